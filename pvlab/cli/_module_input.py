"""What ``pvlab module`` and ``pvlab check`` read: curves, or key points under the names that labs use."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import Finding, as_finding
from pvlab.io import load, nrel, read_curves, read_table
from pvlab.io.columns import find_columns, naming_file, numbers_of
from pvlab.io.layouts import ivcurves, sandia
from pvlab.io.names import Name, understand
from pvlab.io.sets import concatenated
from pvlab.models.checks import has_back_temperature
from pvlab.quantities import KEY_POINTS

_NREL_ABOVE_BACK = 3.0  # K by which the cells are warmer than a module's back, at 1000 W/m²
_MATRIX = ("irradiance", "temperature", "cells_in_series", "module", "i_sc", "v_oc", "i_mp", "v_mp")


def _name_a_curve(names: list[Name]) -> bool:
    roles = {name.role for name in names}
    return "voltage" in roles and not roles.isdisjoint(["current", "density"])


def _holds_key_points(table: pd.DataFrame) -> bool:
    """Return True for a table with the key points of one measurement in each row, and False for curves."""
    names = list(map(understand, table.columns))
    if _name_a_curve(names):
        # "Vm" and "Im" are either key points or a curve's measured points, along which Isc does not change.
        isc_varies = any(x.quantity == "i_sc" and 2 * table[x.text].nunique() > len(table) for x in names)
        if not isc_varies or _name_a_curve([name for name in names if name.quantity not in KEY_POINTS]):
            return False
    return len({name.quantity for name in names}.intersection(KEY_POINTS)) > 1


def _matrix(table: pd.DataFrame) -> xr.Dataset:
    """Return a table's key points and conditions on ``curve``, in pvlab's units."""
    found = find_columns(table, _MATRIX)
    if not {"i_mp", "v_mp"} <= found.keys():  # Otherwise the power adds nothing, and must cause no refusal.
        found |= find_columns(table, ["p_mp"])
    matrix = xr.Dataset()
    for name, column in found.items():
        values = column.cells.to_numpy(str) if name == "module" else numbers_of(name, column, strict=True)
        matrix[name] = "curve", values
    return matrix


def _read_nrel(path: Path, hints: dict[str, Any]) -> xr.Dataset:
    """Return the curves of an outdoor file of NREL's, or its key points where the curves were cut off."""
    try:
        next(nrel.chunks(path, 1))
    except ValueError as error:
        if as_finding(error).code == "pairs_cut_off":
            print(f"{path.name}: the I-V pairs were cut off, so its key points are used", file=sys.stderr)
            return nrel.read_key_points(path).rename_axis("curve").to_xarray().drop_vars("curve")
    return read_curves(path, **hints)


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
    if not _holds_key_points(table):
        return read_curves(path, **hints)
    with naming_file(path):
        return _matrix(table)


def read_measurements(paths: list[Path], hints: dict[str, Any]) -> xr.Dataset:
    """Return all the files as one curve set, or as key points on ``curve``."""
    parts = [_read(path, hints) for path in paths]
    if len({"voltage" in part for part in parts}) > 1:
        raise ValueError("some files hold curves and some key points; give one kind")
    return concatenated(parts) if len(parts) > 1 else parts[0]


def select_module(data: xr.Dataset, name: str | None) -> xr.Dataset:
    """Return the rows of the module `name`, which may be None if there is only one."""
    names = list(dict.fromkeys(np.ravel(data["module"].values).tolist())) if "module" in data else []
    listed = ", ".join(map(str, names[:20])) + ", ..." * (len(names) > 20)
    if name is None and len(names) > 1:
        raise ValueError(f"the data hold {len(names)} modules; choose one with --module: {listed}")
    if name is None:
        return data
    if name not in names:
        raise ValueError(f"no module is named {name!r}; the data name {listed or 'none'}")
    return data.isel(curve=data["module"].values == name)


def at_cell_temperature(data: xr.Dataset, above_back: float | None) -> xr.Dataset:
    """Make the cells `above_back` K warmer at 1000 W/m². By default, only a back temperature is raised."""
    if above_back is None and has_back_temperature(data) and "irradiance" in data:
        above_back = _NREL_ABOVE_BACK
    if above_back is None:
        return data
    if "irradiance" not in data or ("temperature" not in data and not has_back_temperature(data)):
        raise ValueError("--cell-above-back needs a measured irradiance and temperature")
    print(f"Cell temperature: the back surface's + {above_back:g} K at 1000 W/m²", file=sys.stderr)
    back = data["temperature_back" if has_back_temperature(data) else "temperature"]
    return data.assign(temperature=back + above_back * data["irradiance"] / 1000)
