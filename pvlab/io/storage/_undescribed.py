"""Guess the description of a table that has none: one of release 0.1.0, or one whose description was cut."""

import re

import numpy as np
import pandas as pd

from pvlab.io.storage._cells import FLAGS, from_cells
from pvlab.io.storage._csv_writer import POINTS, POSITION
from pvlab.io.storage._description import Description, Field
from pvlab.quantities import units_of

Table = dict[str, np.ndarray]

_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})")
_NUMBER = re.compile(r"(-?((0|[1-9]\d*)([.,]\d+)?([eE][-+]\d+)?|inf)|nan|NaN)?")

# What the tables of release 0.1.0 leave unsaid about its results.
_TEXT = {"file", "label", "module", "name", "case", "reason", "warning", "notes", "method", "noise_method"}
_TEXT |= {"unit", "verdict", "quantity", "parameter", "other", "flags", "left_out", "doubts"}
_UNITS = {"area": "cm²", "temperature_back": "°C", "irradiance_change": "W/m²", "EgRef": "eV", "dEgdT": "1/K"}
_UNITS |= {"alpha_sc": "A/K", "beta_voc": "V/K", "beta_voc_datasheet": "V/K", "effective_irradiance": "W/m²"}
_NUMBERED = {"curve", "point", "chain", "draw", "replicate", "sample"}
_LABELLED = {"clones", "quantity", "other", "parameter", "direction", "dimension", "bound"}
_COORDS = {"unit"}
_DIMS = {
    name: dims.split()
    for dims, names in {
        "clones": "steps_per_draw",
        "clones chain": "acceptance",
        "clones quantity": "estimate stderr lower upper autocorrelation_time effective_size r_hat variance "
        "standardised_variance",
        "quantity": "unit verdict reason decay fisher_variance",
        "quantity other": "covariance",
        "parameter": "low high scale first_order total error mu mu_star mu_star_margin sigma",
        "parameter other": "second_order",
        "direction": "eigenvalue largest_share",
        "bound direction": "eigenvalue_range",
        "parameter direction": "eigenvector",
        "bound parameter direction": "eigenvector_range",
        "replicate parameter direction": "eigenvector_replicate",
        "dimension": "gap subspace_error",
        "bound dimension": "subspace_error_range",
        "sample": "value",
        "sample direction": "active_variable",
        "sample parameter": "point gradient",
    }.items()
    for name in names.split()
}


def is_ours(names: list[str]) -> bool:
    """Return True for pvlab's headings. ``curve,voltage,current`` alone could be anyone's, in any units."""
    if names[:3] == ["curve", "voltage", "current"]:
        marks = ({"per_area"}, {"true_photocurrent"}, {"label", "notes"}, {"module", "notes"})
        return any(mark <= set(names) for mark in marks)
    return names[0] == "curve" and {"photocurrent", "photocurrent_stderr", "ok", "reason"} <= set(names)


def _units(name: str, per_area: bool) -> str:
    return _UNITS.get(name) or units_of(name.removeprefix("true_"), per_area=per_area)


def _dtype(name: str, cells: np.ndarray) -> str:
    """Guess a column's type. A number is only what pandas writes for one, so that "007" stays text."""
    found = set(cells)
    if name == "findings":
        return "|O"
    if name in _TEXT:
        return "<U1"
    if name == "time" and not any(map(_NUMBER.fullmatch, found - {""})):
        return "<M8[ns]"
    if found - {""} and all(x.lower() in FLAGS for x in found):
        return "|b1"
    if _units(name, False) != "1":
        return "<f8"
    if found and all(map(_WHOLE.fullmatch, found)):
        return "<i8"
    return "<f8" if all(map(_NUMBER.fullmatch, found)) else "<U1"


def _varies_on(cells: np.ndarray, dims: list[str], table: Table) -> list[str]:
    """Return the fewest of `dims` that determine the cells."""
    for dim in reversed(dims):
        others = [x for x in dims if x != dim]
        groups = [table[x] for x in others] or [np.zeros(len(cells))]
        if (pd.Series(cells).groupby(groups).nunique() <= 1).all():
            dims = others
    return dims


def guess_field(name: str, table: Table, rows: list[str], per_area: bool) -> Field:
    """Guess the type, dimensions and units of the variable in a column."""
    cells, units = table[name], _units(name, per_area)
    if name in rows:
        dims = [name]
    elif rows == POINTS:
        of_each_point = name in ("voltage", "current") or "point" in _varies_on(cells, POINTS, table)
        dims = rows if of_each_point else ["curve"]
    elif "curve" in rows:
        dims = rows
    elif name in set(table.get("quantity", ())) and "draw" in rows:
        dims = [dim for dim in rows if dim in ("clones", "chain", "draw")]
        units = table["unit"][table["quantity"] == name][0] if "unit" in table else units
    else:
        known, varying = [dim for dim in _DIMS.get(name, ()) if dim in rows], _varies_on(cells, rows, table)
        return Field(_dtype(name, cells), tuple(known if set(varying) <= set(known) else varying), {})
    dtype = _dtype(name, cells)
    return Field(dtype, tuple(dims), {} if "M" in dtype or name in rows else {"units": units})


def guess(table: Table, released: bool) -> Description:
    """Guess the description of a table. `released` says that it is of release 0.1.0, and never had one."""
    if "curve" in table:
        rows = POINTS if {"voltage", "current"} <= set(table) else ["curve"]
    else:
        rows = [name for name in table if name in (_NUMBERED | _LABELLED) - {"point"}]
    if not rows or POSITION in table:
        raise ValueError(
            "it has no column 'curve' and no description; for an instrument's file use read_curves"
        )
    marks = set(from_cells(table.get("per_area", np.array([], object)), bool))
    if released and "area" in table and any(table["area"]) and marks == {True}:
        marks = {False}  # Release 0.1.0 took the area's own unit for that of a density.
    if len(marks) > 1 and rows == POINTS:
        raise ValueError("it holds both currents and current densities")
    skipped = {dim + POSITION for dim in rows} | ({"per_area"} if len(marks) < 2 else set())
    skipped |= {dim for dim in _NUMBERED & set(rows) if all(map(_WHOLE.fullmatch, set(table[dim])))}
    fields = {name: guess_field(name, table, rows, marks == {True}) for name in table if name not in skipped}
    for name, field in fields.items() if len(marks) > 1 else ():
        if "units" in field.attrs:
            field.attrs["units"] = " or ".join(dict.fromkeys(_units(name, flag) for flag in (False, True)))
    coords = [name for name in fields if name in rows or (name in _COORDS and "quantity" in rows)]
    return Description({}, fields, coords, {}, rows)
