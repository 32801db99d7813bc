"""Users' lists of datasheets and logger tables, under the library's names and units."""

import re
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvlab import io
from pvlab.findings import Finding
from pvlab.io import nrel
from pvlab.io.columns import Column, find_columns, join_unit_columns, naming_file, numbers_of, with_unit
from pvlab.io.names import BRACKETS, understand
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._makers_tables import CURVE_POINTS, STAND_INS, one_module_a_row
from pvlab.models._pan import read_pan
from pvlab.models.logger import LOGGED
from pvlab.quantities import units_of

_DATASHEET = (
    *(*CURVE_POINTS, "alpha_sc", "beta_voc", "gamma_pmp", "low_light_efficiency", "rated_power"),
    *("cells_in_series", "EgRef", "dEgdT", "label"),
)
_STANDARD = {"irradiance": IRRADIANCE_REF, "temperature": TEMPERATURE_REF}
_LISTED_UNUSED = 8  # Headings; the CEC list has over twenty that a fit does not need.
# An inverter tracks the maximum power point, so its DC input stands in for that.
_INVERTER = {"i_dc": "i_mp", "v_dc": "v_mp", "p_dc": "p_mp"}


def _datasheet_table(path: Any, chosen: Mapping[str, str], hints: dict[str, Any]) -> pd.DataFrame:
    """Return a table with a module in each row, whichever way the file has them."""
    with suppress(ValueError):
        table = io.read_table(path, **hints)
        if len({*chosen, *(understand(heading).quantity for heading in table)} & {*CURVE_POINTS}) > 1:
            return table
    with suppress(ValueError):
        for rows in io.read_cells(path, **hints):
            if (turned := one_module_a_row(rows)) is not None:
                turned.attrs["inferred"] = "read with one module in each column"
                return turned
    return io.read_table(path, **hints)  # This raises its error, or gives headings for the caller's error.


def _with_sandia_coefficients(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the coefficients of Sandia's list: the currents' are in 1/K, and power has none of its own."""
    named = {BRACKETS.sub("", heading).strip(): heading for heading in table.columns}
    if not {"Aisc", "Aimp", "Bvoco", "Bvmpo", "Vmpo"} <= named.keys():
        return table
    a, b, v_mp = (pd.to_numeric(table[named[name]], errors="coerce") for name in ("Aimp", "Bvmpo", "Vmpo"))
    warming = HOT - TEMPERATURE_REF
    table = table.rename(columns={named["Aisc"]: "alpha_sc (1/K)", named["Bvoco"]: "beta_voc"})
    gamma = 100 * (a + b / v_mp * (1 + a * warming))  # The slope of Imp·Vmp between 25 °C and HOT, in %/K
    return table.drop(columns=[named["Aimp"], named["Bvmpo"]]).assign(gamma_pmp=gamma)


def _check_datasheets(table: pd.DataFrame, found: dict[str, Column]) -> None:
    """Refuse a table without key points, and a matrix of measurements, which has the same headings."""
    if not found.keys() & CURVE_POINTS:
        needed, headings = ", ".join(CURVE_POINTS), ", ".join(table.columns)
        raise ValueError(f"it is no list of datasheets: it needs the columns {needed}, and has {headings}")
    if found.keys() & {"alpha_sc", "beta_voc"}:
        return
    for name, column in find_columns(table, _STANDARD).items():
        values = numbers_of(name, column)
        if not np.allclose(values[np.isfinite(values)], _STANDARD[name]):
            raise ValueError(
                f"it has rows whose {name} is not {_STANDARD[name]:g} {units_of(name)}, so they are no "
                "datasheets; pvlab module and fit_matrix fit measurements"
            )


def _as_argument(name: str, column: Column) -> pd.Series:
    """Return a column as `fit_datasheet` takes it, which converts each row's units on its own."""
    if name == "label":
        return column.cells.astype(object).fillna("").map(str)
    if name == "cells_in_series":
        return column.cells.replace(r"^(\d+)\s*(\(|\[|cells|pcs).*", r"\1", regex=True)  # 144 (6 x 24)
    return with_unit(column.cells, column.unit) if column.unit else column.cells


def read_datasheets(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read a list of datasheets, for ``pvlab.fit_datasheet(**table)``.

    Parameters
    ----------
    path : str or os.PathLike
        A table with a module in each row or in each column, or a PAN file. The headings may be the names of
        `fit_datasheet`'s arguments, those of the CEC or Sandia lists, or any in docs/headings.md.
    columns : dict of str to str, optional
        The heading of an argument's column, where it is none of these: ``{"v_oc": "U0"}``.
    **hints
        Passed to `pvlab.io.read_table`.

    Returns
    -------
    pandas.DataFrame
        One row a module, and one column for each argument of `fit_datasheet` that the file gives. A value
        whose unit is stated is text with that unit. ``attrs["inferred"]`` says what was left out.

    Examples
    --------
    >>> from pathlib import Path
    >>> from pvlab.models.tables import read_datasheets
    >>> text = "Name,Vmpp,Impp,Voc,Isc,TC Voc (mV/K)\\nM-60,17.1,3.5,21.1,3.8,-80\\n"
    >>> _ = Path("list.csv").write_text(text)
    >>> read_datasheets("list.csv")
       v_mp  i_mp  v_oc  i_sc    beta_voc label
    0  17.1   3.5  21.1   3.8  -80.0 mV/K  M-60
    """
    if isinstance(path, str | PathLike) and (pan := read_pan(path)) is not None:
        return pd.DataFrame([pan.datasheet()]).dropna(axis="columns")
    table = join_unit_columns(_with_sandia_coefficients(_datasheet_table(path, columns or {}, hints)))
    if table.empty:
        raise ValueError(f"{path} has no rows")
    with naming_file(path):
        found = find_columns(table, _DATASHEET, columns, stand_ins=STAND_INS)
        _check_datasheets(table, found)
    if re.fullmatch(r"(Unnamed: 0)?", first := table.columns[0]):  # A DataFrame's index, as pandas writes it
        found.setdefault("label", Column(first, table[first], ""))
    used = {column.heading for column in found.values()}
    notes = [table.attrs.get("inferred", "")]
    if unused := [heading for heading in table if heading not in used]:
        more = len(unused) - _LISTED_UNUSED
        notes.append(f"not used: {', '.join(unused[:_LISTED_UNUSED])}" + f" and {more} more" * (more > 0))
    listed = pd.DataFrame({name: _as_argument(name, column) for name, column in found.items()})
    listed.attrs = table.attrs | {"inferred": "\n".join(filter(None, notes))}
    return listed


def _logged_columns(table: pd.DataFrame, chosen: Mapping[str, str]) -> dict[str, Column]:
    """Find a log's columns. Power is looked for only where current or voltage is missing."""
    wanted = [*_STANDARD, *CURVE_POINTS]
    without_power = {name: heading for name, heading in chosen.items() if name != "p_mp"}
    found = find_columns(table, wanted, without_power, stand_ins=_INVERTER, optional=("i_sc", "v_oc"))
    missing = [name for name in LOGGED if name not in found]
    if missing in (["i_mp"], ["v_mp"]):
        power = {"p_mp": chosen["p_mp"]} if "p_mp" in chosen else {}
        found |= find_columns(table, ["p_mp"], power, stand_ins=_INVERTER, optional=["p_mp"])
    if missing and "p_mp" not in found:
        wording = "it has no column for {missing} among {headings}; name it with {columns:option}"
        values = {"missing": missing, "headings": list(table.columns), "columns": {missing[0]: "<heading>"}}
        raise ValueError(Finding("no_column", wording, **values))
    return found


def read_logger(path: Any, *, columns: Mapping[str, str] | None = None, **hints: Any) -> pd.DataFrame:
    """Read a logger's table of maximum power points, for `pvlab.models.logger.fit_logger`.

    Parameters
    ----------
    path : str or os.PathLike
        A table with the headings and units of docs/headings.md. A column of power may stand in for current or
        voltage. NREL's outdoor layout is recognised, and gives its back-surface temperature.
    columns : dict of str to str, optional
        The heading of a quantity's column, where it is another: ``{"irradiance": "Pyr east"}``.
    **hints
        Passed to `pvlab.io.read_table`.

    Returns
    -------
    pandas.DataFrame
        ``irradiance`` in W/m², ``temperature`` in °C, ``i_mp`` in A, ``v_mp`` in V and, if they were logged,
        ``i_sc`` in A and ``v_oc`` in V. Every row is kept. Text and values of -999 or less become NaN.

    Examples
    --------
    >>> from pathlib import Path
    >>> from pvlab.models.tables import read_logger
    >>> _ = Path("log.csv").write_text("POA (kW/m2),Tmod (K),Vdc,Pdc\\n0.8,318.15,16,40\\n")
    >>> read_logger("log.csv")
       irradiance  temperature  v_mp  i_mp
    0       800.0         45.0  16.0   2.5
    """
    with Path(path).open("rb") as stream:
        head = stream.read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")
    table = nrel.read_key_points(path) if nrel.looks_like(head) else io.read_table(path, **hints)
    logged = pd.DataFrame()
    with naming_file(path):
        for name, column in _logged_columns(table, columns or {}).items():
            logged[name], filled = numbers_of(name, column), column.cells.dropna()
            if name in LOGGED and len(filled) and logged[name].isna().all():
                raise ValueError(f"column {column.heading!r} has no values, only {filled.iloc[0]}")
    if "p_mp" in logged:
        missing, other = ("v_mp", logged["i_mp"]) if "i_mp" in logged else ("i_mp", logged["v_mp"])
        logged[missing] = (logged.pop("p_mp") / other).mask(other == 0, 0.0)  # An idle array has no power.
    return logged
