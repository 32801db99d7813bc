"""What ``pvlab module`` and ``pvlab check`` read: curves, or key points under the names that labs use."""

import re
import sys
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import Finding, as_finding
from pvlab.io import load, nrel, read_curves, read_table
from pvlab.io.layouts import ivcurves, sandia
from pvlab.io.names import understand
from pvlab.io.sets import concatenated
from pvlab.models.checks import has_back_temperature

_KEY_POINTS = {
    "i_sc": r"i ?sc|short circuit current",
    "v_oc": r"[vu] ?oc|open circuit voltage",
    "i_mp": r"i ?(?:mpp?|pmax|max)|current at (?:mpp|pmax|max(?:imum)? power)",
    "v_mp": r"[vu] ?(?:mpp?|pmax|max)|voltage at (?:mpp|pmax|max(?:imum)? power)",
    "p_mp": r"p ?(?:mpp?|max|m)|(?:max(?:imum)?|peak|mpp) power",
}
_WATTS = {"mw": 1e-3, "kw": 1e3}
_HINTS = (
    *("voltage_column", "current_column", "curve_column", "voltage_unit", "current_unit"),
    *("sheet", "separator", "decimal", "encoding", "skip_rows"),
)
_NREL_ABOVE_BACK = 3.0  # K at 1000 W/m²
_ROLES = {"irradiance": "irradiance", "temperature": "temperature", "cells": "cells_in_series"}


def _meaning(header: str) -> tuple[str | None, int]:
    """pvlab's name for a column, if it has one, and the column's rank among those of that name."""
    words = " ".join(re.findall(r"[a-z]+", unicodedata.normalize("NFKC", header).lower()))
    for name, pattern in _KEY_POINTS.items():
        if re.fullmatch(rf"(?:{pattern})(?: in)?(?: [mk]?[avw]p?| amps?| volts?| watts?)?", words):
            return name, 0
    if words in ("module", "module name", "module id"):
        return "module", 0
    known = understand(header)
    return _ROLES.get(known.role), known.rank


def _numbers(column: pd.Series, header: str, name: str, path: Path) -> np.ndarray:
    """A column in pvlab's units."""
    values = pd.to_numeric(column, errors="coerce")
    if (text := column[values.isna() & column.notna()]).size:
        raise ValueError(f"{path}: column {header!r} holds {text.iloc[0]!r}, which is not a number")
    if name == "p_mp":
        last_word = re.findall("[a-z]+", header.lower())[-1]
        return values.to_numpy(float, na_value=np.nan) * _WATTS.get(last_word.removesuffix("p"), 1.0)
    unit, kind = understand(header).unit, {"i": "current", "v": "voltage"}.get(name.split("_")[0], name)
    numbers = values.to_numpy(float, na_value=np.nan)
    return unit.convert(numbers) if unit and unit.kind == kind else numbers


def _matrix(table: pd.DataFrame, path: Path) -> xr.Dataset | None:
    """The key points in a table; None if it holds curves, or nothing known."""
    headers = [str(header) for header in table.columns]
    meanings = [_meaning(header) for header in headers]
    roles = {understand(header).role for header, (name, _) in zip(headers, meanings, strict=True) if not name}
    if len({name for name, _ in meanings} & _KEY_POINTS.keys()) < 2 or {"voltage", "current"} <= roles:
        return None
    columns: dict[str, Any] = {}
    names = dict.fromkeys(name for name, _ in meanings if name)
    if {"i_mp", "v_mp"} <= names.keys():  # Then the power adds nothing, and must cause no refusal.
        names.pop("p_mp", None)
    for name in names:
        best = max(rank for other, rank in meanings if other == name)
        found = [k for k, meaning in enumerate(meanings) if meaning == (name, best)]
        if len(found) > 1:
            raise ValueError(
                f"{path}: both {headers[found[0]]!r} and {headers[found[1]]!r} could be {name}; keep one"
            )
        column = table.iloc[:, found[0]]
        values = column.to_numpy(str) if name == "module" else _numbers(column, headers[found[0]], name, path)
        columns[name] = ("curve", values)
    return xr.Dataset(columns)


def _read_nrel(path: Path, hints: dict[str, Any]) -> xr.Dataset:
    """The curves of an outdoor file of NREL's, or its key points where the curves were cut off."""
    try:
        return read_curves(path, **hints)
    except ValueError:
        if not nrel.pairs_are_cut_off(path):
            raise
    print(f"{path.name}: the I-V pairs were cut off, so its key points are used", file=sys.stderr)
    return xr.Dataset({name: ("curve", x.to_numpy()) for name, x in nrel.read_key_points(path).items()})


def _read(path: Path, hints: dict[str, Any]) -> xr.Dataset:
    if path.suffix.lower() == ".nc":
        return load(path)
    if not path.is_file() or any(name.endswith(("_column", "_unit")) for name in hints):
        return read_curves(path, **hints)
    with path.open("rb") as stream:
        head = stream.read(1 << 16).decode("utf-8-sig", errors="replace")
    if nrel.looks_like(head):
        return _read_nrel(path, hints)
    if sandia.looks_like(head) or ivcurves.looks_like(head):  # Curves whose rows also carry key points.
        return read_curves(path, **hints)
    try:
        table = read_table(path, **hints)
    except ValueError as as_table:
        try:
            return read_curves(path, **hints)
        except ValueError as as_curves:
            errors = {"table": as_finding(as_table), "curves": as_finding(as_curves)}
            raise ValueError(
                Finding("unreadable", "as a table, {table}. As curves, {curves}", **errors)
            ) from None
    matrix = _matrix(table, path)
    return read_curves(path, **hints) if matrix is None else matrix


def read_measurements(paths: list[Path], hints: dict[str, Any]) -> xr.Dataset:
    """All the files as one curve set, or as key points on ``curve``."""
    parts = [_read(path, hints) for path in paths]
    if len({"voltage" in part for part in parts}) > 1:
        raise ValueError("some files hold curves and some key points; give one kind")
    return concatenated(parts) if len(parts) > 1 else parts[0]


def select_module(data: xr.Dataset, name: str | None) -> xr.Dataset:
    """The rows of the module `name`, which may be None if there is only one."""
    names = list(dict.fromkeys(np.ravel(data["module"].values).tolist())) if "module" in data else []
    listed = ", ".join(map(str, names[:20])) + ", ..." * (len(names) > 20)
    if name is None and len(names) > 1:
        raise ValueError(f"the data hold {len(names)} modules; choose one with --module: {listed}")
    if name is None:
        return data
    if name not in names:
        raise ValueError(f"no module is named {name!r}; the data name {listed or 'none'}")
    return data.isel(curve=data["module"].values == name)


def reading_hints(options: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's options that are hints for reading, and are given."""
    return {name: options[name] for name in _HINTS if options.get(name) is not None}


def at_cell_temperature(data: xr.Dataset, above_back: float | None) -> xr.Dataset:
    """`data` with the cells `above_back` K warmer at 1000 W/m²; by default only where it is the back's."""
    if above_back is None and has_back_temperature(data) and "irradiance" in data:
        above_back = _NREL_ABOVE_BACK
    if above_back is None:
        return data
    if "irradiance" not in data or ("temperature" not in data and not has_back_temperature(data)):
        raise ValueError("--cell-above-back needs a measured irradiance and temperature")
    print(f"Cell temperature: the back surface's + {above_back:g} K at 1000 W/m²", file=sys.stderr)
    back = data["temperature_back" if has_back_temperature(data) else "temperature"]
    return data.assign(temperature=back + above_back * data["irradiance"] / 1000)
