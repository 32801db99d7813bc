"""Users' lists of datasheets and logger tables, under the library's names and units."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pvlab import io
from pvlab.io import nrel
from pvlab.models.datasheet.inputs import QUANTITY, unit_factor
from pvlab.models.logger import LOGGED
from pvlab.quantities import units_of

# Headings in lower case, without spaces and punctuation. The library's own name comes first.
_KEY_POINTS = {
    "v_mp": r"vmp|[vu]mpp?(ref|stc)?|(mpp|maximumpower)voltage",
    "i_mp": r"imp|impp?(ref|stc)?|(mpp|maximumpower)current",
    "v_oc": r"voc|[vu]oc?o?(ref|stc)?|opencircuitvoltage",
    "i_sc": r"isc|isco?(ref|stc)?|shortcircuitcurrent",
}
_DATASHEET = {
    **_KEY_POINTS,
    "alpha_sc": r"alphasc|(alpha|α)(i|i?sc)?|(mu|tc|tk)isc",
    "beta_voc": r"betavoc|(beta|β)(v|v?oc)?|(mu|tc|tk)[vu]oc",
    "cells_in_series": r"cellsinseries|ns|n?cells|ncels",
    "EgRef": r"egref",
    "dEgdT": r"degdt",
    "label": r"label|name|(module|model)(name)?",
}
_LOGGER = {
    "irradiance": r"irradiance|(effective|poa)irradiance|irr|g|g?poa(global)?|gti",
    "temperature": r"temperature|t(emp(erature)?)?(c|cell|m|mod|module|back)?|(cell|module)temp(erature)?",
    **_KEY_POINTS,
}
_BRACKETS = re.compile(r"[(\[（［]\s*(.*?)\s*[)\]）］]")
_CONDITION_UNITS = {
    "irradiance": {"w/m2": 1.0, "wm-2": 1.0, "kw/m2": 1e3, "mw/cm2": 10.0},
    "temperature": dict.fromkeys(("°c", "ºc", "℃", "c", "degc"), 1.0),
}


def _name_and_unit(heading: str) -> tuple[str, str]:
    units = [text for text in _BRACKETS.findall(heading) if text.upper() != "STC"]
    return _BRACKETS.sub("", heading).strip(), units[0] if units else ""


def _factor(name: str, unit: str) -> float | None:
    """What turns a logged value in `unit` into the library's unit; None if nothing does."""
    if not unit:
        return 1.0
    if name in _CONDITION_UNITS:
        return _CONDITION_UNITS[name].get(re.sub(r"[\s^]", "", unit.lower().replace("²", "2")))
    return unit_factor(name, unit)


def _find_columns(
    table: pd.DataFrame, patterns: Mapping[str, str], chosen: Mapping[str, str] | None, path: Any
) -> dict[str, tuple[pd.Series, str]]:
    """Each quantity's column, and the unit that its heading states."""
    chosen = chosen or {}
    if unknown := sorted(set(chosen) - set(patterns)):
        raise ValueError(f"columns can name {', '.join(patterns)}, not {', '.join(unknown)}")
    headings = [str(heading).strip() for heading in table.columns]
    parts = [_name_and_unit(heading) for heading in headings]
    keys = [re.sub(r"[\W_]", "", stem.lower()) for stem, _ in parts]
    found = {}
    for name, pattern in patterns.items():
        if name in chosen:
            hits = [k for k, heading in enumerate(headings) if chosen[name] in (heading, parts[k][0])]
            if not hits:
                raise ValueError(f"{path} has no column {chosen[name]!r}; it has {', '.join(headings)}")
        else:
            hits = [k for k, key in enumerate(keys) if re.fullmatch(pattern, key)]
            hits = [k for k in hits if keys[k] == pattern.partition("|")[0]] or hits
        if len(hits) > 1 and name != "label":
            twins = " and ".join(repr(headings[k]) for k in hits)
            raise ValueError(f"{path}: {twins} could each be {name}; rename the one that is not")
        if hits:
            found[name] = table.iloc[:, hits[0]], parts[hits[0]][1]
    return found


def read_datasheets(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read a list of datasheets, one a row, for ``pvlab.fit_datasheet(**table)``.

    Headings may be `fit_datasheet`'s argument names, the CEC list's, or usual ones such as ``Vmpp``, with a
    unit in brackets: ``beta_voc (%/K)``. Values under such a heading come back as text with that unit.
    `columns` maps an argument's name to any other heading; `hints` go to `pvlab.io.read_table`.
    """
    table = io.read_table(path, **hints)
    if table.empty:
        raise ValueError(f"{path} has no rows")
    sheets = {}
    for name, (values, unit) in _find_columns(table, _DATASHEET, columns, path).items():
        if name == "label":
            values = values.astype(object).fillna("").map(str)
        elif unit and name not in ("cells_in_series", "EgRef", "dEgdT"):
            bare = pd.to_numeric(values, errors="coerce").notna()
            values = values.astype(object).mask(bare, values.map(str) + f" {unit}")
        sheets[name] = values
    if not sheets.keys() & _KEY_POINTS:
        raise ValueError(
            f"{path} is no list of datasheets: it needs the columns {', '.join(list(_DATASHEET)[:6])}, "
            f"and has {', '.join(map(str, table.columns))}"
        )
    if "label" not in sheets and re.fullmatch(r"(Unnamed: 0)?", str(table.columns[0])):
        sheets["label"] = table.iloc[:, 0].map(str)  # A DataFrame's index, as pandas writes it.
    listed = pd.DataFrame(sheets)
    listed.attrs = table.attrs
    return listed


def read_logger(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read a logger's table, for `pvlab.models.logger.fit_logger`.

    Returns ``irradiance`` in W/m², ``temperature`` in °C, ``i_mp`` in A, ``v_mp`` in V and, if logged,
    ``i_sc`` and ``v_oc``. Every row is kept, and what is not a number becomes NaN. Headings may be these
    names or usual ones such as ``POA`` and ``Tmod``, with a unit in brackets. `columns` maps a name to any
    other heading; `hints` go to `pvlab.io.read_table`. NREL's outdoor layout is recognised, and gives its
    back-surface temperature.
    """
    with Path(path).open("rb") as stream:
        head = stream.read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")
    table = nrel.read_key_points(path) if nrel.looks_like(head) else io.read_table(path, **hints)
    found = _find_columns(table, _LOGGER, columns, path)
    if missing := [name for name in LOGGED if name not in found]:
        raise ValueError(
            f"{path} has no column for {', '.join(missing)} among {', '.join(map(str, table.columns))}; "
            f"name it with columns={{{missing[0]!r}: <heading>}}"
        )
    logged = {}
    for name, (values, unit) in found.items():
        if (factor := _factor(name, unit)) is None:
            raise ValueError(f"{path}: column {values.name!r} must be in {units_of(name)}, not {unit}")
        numbers = pd.to_numeric(values, errors="coerce").astype(float)
        numbers = numbers.where(numbers > -999) * factor
        for row, cell in values[numbers.isna()].dropna().items():
            match = QUANTITY.fullmatch(cell) if isinstance(cell, str) else None
            if match and match[2] and (own := _factor(name, match[2].strip())):
                numbers[row] = float(match[1]) * own
        if values.notna().any() and numbers.isna().all() and name in LOGGED:
            raise ValueError(f"{path}: column {values.name!r} has no values, only {values.dropna().iloc[0]}")
        logged[name] = numbers
    return pd.DataFrame(logged)
