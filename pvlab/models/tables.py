"""Users' lists of datasheets and logger tables, under the library's names and units."""

import re
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pvlab import io
from pvlab.findings import Finding, as_finding
from pvlab.io import nrel
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._headings import BRACKETS, by_columns, quantity_of, unit_of
from pvlab.models._pan import read_pan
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
    "gamma_pmp": r"gammapmp|gamma(r|mp|pdc)|(mu|tc|tk)pm(pp?|ax)(req)?",
    "low_light_efficiency": r"lowlightefficiency",
    "rated_power": r"ratedpower",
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
# An inverter's headings, tried where the maximum power point has none of its own
_INVERTER = {
    "i_mp": r"idc|ipv|(dc|pv|array|string)current|currentdc",
    "v_mp": r"[vu](dc|pv)|(dc|pv|array|string)voltage|voltagedc",
    "p_mp": r"pmp|p(mpp|max|dc|pv)|(dc|pv|array|string|mpp|maximum)power|powerdc",
}
_CONDITION_UNITS = {
    "irradiance": {"w/m2": 1.0, "wm-2": 1.0, "kw/m2": 1e3, "mw/cm2": 10.0},
    "temperature": dict.fromkeys(("°c", "ºc", "℃", "c", "degc"), 1.0),
}


def _name_and_unit(heading: str) -> tuple[str, str]:
    units = [text for text in BRACKETS.findall(heading) if text.upper() != "STC"]
    return BRACKETS.sub("", heading).strip(), units[0] if units else ""


def _factor(name: str, unit: str) -> float | None:
    """What turns a logged value in `unit` into the library's unit; None if nothing does."""
    if not unit:
        return 1.0
    if name in _CONDITION_UNITS:
        return _CONDITION_UNITS[name].get(re.sub(r"[\s^]", "", unit.lower().replace("²", "2")))
    return unit_factor("rated_power" if name == "p_mp" else name, unit)


def _find_columns(
    table: pd.DataFrame, patterns: Mapping[str, str], chosen: Mapping[str, str] | None, path: Any
) -> dict[str, tuple[pd.Series, str]]:
    """Each quantity's column, and the unit that its heading states."""
    chosen = chosen or {}
    if unknown := sorted(set(chosen) - set(patterns)):
        wording = "{columns:name} can name {known}, not {unknown}"
        raise ValueError(Finding("unknown_quantity", wording, known=list(patterns), unknown=unknown))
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


def _datasheet_table(path: Any, chosen: Mapping[str, str], hints: dict[str, Any]) -> pd.DataFrame:
    """A table with a module in each row, whichever way the file has them."""
    table, failure = None, None
    try:
        table = io.read_table(path, **hints)
        named = _find_columns(table, _DATASHEET, chosen, path)
        if len({*named, *map(quantity_of, map(str, table.columns))} & _KEY_POINTS.keys()) > 1:
            return table
    except ValueError as error:
        failure = error
    with suppress(ValueError):
        for rows in io.read_cells(path, **hints):
            if (turned := by_columns(rows)) is not None:
                turned.attrs["inferred"] = "read with one module in each column"
                return turned
    if failure or table is None:
        raise ValueError(as_finding(failure or ""))
    return table


def _with_sandia_coefficients(table: pd.DataFrame) -> pd.DataFrame:
    """Sandia's list has the currents' coefficients in 1/K, and none of power but those of Imp and Vmp."""
    named = {_name_and_unit(str(heading))[0]: heading for heading in table.columns}
    if not {"Aisc", "Aimp", "Bvoco", "Bvmpo", "Vmpo"} <= named.keys():
        return table
    a, b, v_mp = (pd.to_numeric(table[named[name]], errors="coerce") for name in ("Aimp", "Bvmpo", "Vmpo"))
    warming = HOT - TEMPERATURE_REF
    table = table.rename(columns={named["Aisc"]: "alpha_sc (1/K)", named["Bvoco"]: "beta_voc"})
    gamma = 100 * (a + b / v_mp * (1 + a * warming))
    return table.drop(columns=[named["Aimp"], named["Bvmpo"]]).assign(gamma_pmp=gamma)


def _datasheet_columns(table: pd.DataFrame, chosen: Mapping[str, str], path: Any) -> dict[str, pd.Series]:
    """Each quantity's column: by its usual name or, failing that, by the words of its heading."""
    found = {name: column for name, (column, _) in _find_columns(table, _DATASHEET, chosen, path).items()}
    taken = {column.name for column in found.values()}
    for name in _DATASHEET:
        hits = [heading for heading in table if heading not in taken and quantity_of(str(heading)) == name]
        if hits and name not in found:
            if len(hits) > 1 and name in (*_KEY_POINTS, "alpha_sc", "beta_voc"):
                twins = " and ".join(map(repr, hits))
                raise ValueError(f"{path}: {twins} could each be {name}; rename the one that is not")
            found[name] = table[hits[0]]
    if not found.keys() & _KEY_POINTS:
        raise ValueError(
            f"{path} is no list of datasheets: it needs the columns {', '.join(_KEY_POINTS)}, "
            f"and has {', '.join(map(str, table.columns))}"
        )
    if not found.keys() & {"alpha_sc", "beta_voc"}:  # Else a matrix would pass for datasheets.
        for name, reference in (("irradiance", IRRADIANCE_REF), ("temperature", TEMPERATURE_REF)):
            for column, _ in _find_columns(table, {name: _LOGGER[name]}, None, path).values():
                if (pd.to_numeric(column, errors="coerce").dropna() != reference).any():
                    raise ValueError(
                        f"{path} has rows whose {name} is not {reference:g} {units_of(name)}, so they are no "
                        "datasheets; pvlab module and fit_matrix fit measurements"
                    )
    return {name: found[name] for name in _DATASHEET if name in found}


def read_datasheets(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read datasheets, one a row of the result, for ``pvlab.fit_datasheet(**table)``.

    The file is a table with a module in each row or in each column, or a PAN file. Headings may be
    `fit_datasheet`'s argument names, those of the CEC or Sandia lists, or usual ones such as ``Vmpp``, with
    a unit in brackets: ``beta_voc (%/K)``. Values under such a heading come back as text with that unit.
    `columns` maps an argument's name to any other heading; `hints` go to `pvlab.io.read_table`.
    ``attrs["inferred"]`` says what was left out.
    """
    if isinstance(path, str | PathLike) and (pan := read_pan(path)) is not None:
        return pd.DataFrame([pan.datasheet()]).dropna(axis="columns")
    table = _with_sandia_coefficients(_datasheet_table(path, columns or {}, hints))
    if table.empty:
        raise ValueError(f"{path} has no rows")
    found, sheets = _datasheet_columns(table, columns or {}, path), {}
    if "label" not in found and re.fullmatch(r"(Unnamed: 0)?", str(table.columns[0])):
        found["label"] = table.iloc[:, 0]  # A DataFrame's index, as pandas writes it.
    for name, values in found.items():
        if name == "label":
            values = values.astype(object).fillna("").map(str)
        elif name == "cells_in_series":
            values = values.replace(r"^(\d+)\s*(\(|\[|cells|pcs).*", r"\1", regex=True)  # 144 (6 x 24)
        elif (unit := unit_of(str(values.name))) and name not in ("EgRef", "dEgdT"):
            bare = pd.to_numeric(values.replace("^[−–]", "-", regex=True), errors="coerce").notna()
            values = values.astype(object).mask(bare, values.map(str) + f" {unit}")
        sheets[name] = values
    notes = [table.attrs.get("inferred", "")]
    if unread := [str(x) for x in table if x not in {column.name for column in found.values()}]:
        notes.append(
            f"not used: {', '.join(unread[:8])}" + f" and {len(unread) - 8} more" * (len(unread) > 8)
        )
    listed = pd.DataFrame(sheets)
    listed.attrs = table.attrs | {"inferred": "\n".join(filter(None, notes))}
    return listed


def read_logger(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read a logger's table, for `pvlab.models.logger.fit_logger`.

    Returns ``irradiance`` in W/m², ``temperature`` in °C, ``i_mp`` in A, ``v_mp`` in V and, if logged,
    ``i_sc`` and ``v_oc``. Every row is kept, and what is not a number becomes NaN. Headings may be these
    names or usual ones such as ``POA`` and ``Tmod``, with a unit in brackets. `columns` maps a name to any
    other heading; `hints` go to `pvlab.io.read_table`. NREL's outdoor layout is recognised, and gives its
    back-surface temperature. A column of power, ``p_mp``, may stand in for current or voltage.
    """
    with Path(path).open("rb") as stream:
        head = stream.read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")
    table = nrel.read_key_points(path) if nrel.looks_like(head) else io.read_table(path, **hints)
    chosen = dict(columns or {})
    power = {"p_mp": chosen.pop("p_mp")} if "p_mp" in chosen else {}
    found = _find_columns(table, _LOGGER, chosen, path)
    for name, pattern in _INVERTER.items():
        if name not in found and not {"i_mp", "v_mp"} <= found.keys():
            found |= _find_columns(table, {name: pattern}, power if name in power else {}, path)
    missing = [name for name in LOGGED if name not in found]
    if missing and not ("p_mp" in found and missing in (["i_mp"], ["v_mp"])):
        wording = "{file} has no column for {missing} among {headings}; name it with {columns:option}"
        values = {"file": str(path), "missing": missing, "headings": list(map(str, table.columns))}
        raise ValueError(Finding("no_column", wording, columns={missing[0]: "<heading>"}, **values))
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
    for name in missing:  # An idle array has neither power nor current.
        other, watts = logged["v_mp" if name == "i_mp" else "i_mp"], logged.pop("p_mp")
        logged[name] = (watts / other).mask(other == 0, 0.0)
    return pd.DataFrame(logged)
