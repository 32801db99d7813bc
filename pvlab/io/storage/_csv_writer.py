"""Datasets as plain tables. docs/storage.md gives the layouts."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.io.storage._cells import to_cells, to_list
from pvlab.io.storage._description import FORMAT, TEXT_KINDS, Description, Field, is_blank, to_text
from pvlab.quantities import units_of

DESCRIBED = "pvlab"  # the last column
POSITION = "_position"  # ends the name of a column that numbers a dimension whose coordinate repeats
POINTS = ["curve", "point"]
_PER_AREA = {units_of(name, per_area=True) for name in ("current", "p_mp", "resistance_series")}
# A table has a row for each combination of its dimensions, unless that makes it both too long for a
# spreadsheet and this many times longer than its largest variable, and so mostly repeats.
_SPREADSHEET_ROWS = 1_000_000
_MOST_REPEATS = 32


def _row_dims(description: Description) -> list[str]:
    """Return the dimensions that run down the table. None do where the table would be huge or lose values."""
    sizes, fields = description.sizes, description.fields
    if all(name in fields and set(fields[name].dims) == set(POINTS) for name in ("voltage", "current")):
        dims = POINTS
    else:
        dims = ["curve"] if "curve" in sizes or not sizes else list(sizes)
    rows = math.prod(sizes.get(dim, 1) for dim in dims)
    largest = max((math.prod(sizes[dim] for dim in x.dims) for x in fields.values()), default=0)
    is_huge = rows > max(_SPREADSHEET_ROWS, _MOST_REPEATS * largest)
    loses_values = rows == 0 and largest > 0
    return [] if is_huge or loses_values else dims


def _flat_table(piece: xr.Dataset) -> dict[str, pd.Series]:
    """Run each variable down its own column, last dimension fastest."""
    cells = {str(name): to_cells(x.values, str(name)).ravel() for name, x in piece.variables.items()}
    columns = {POSITION: np.arange(max(map(len, cells.values()), default=0))} | cells
    # As objects, integers and flags stay what they are above the empty cells.
    return {
        name: pd.Series(x, dtype=object if x.dtype.kind in "biu" else None) for name, x in columns.items()
    }


def _positions(piece: xr.Dataset, dims: list[str]) -> dict[str, np.ndarray]:
    """Return each row's position on each dimension. Padding gets no rows, but every curve gets one."""
    kept = np.ones([piece.sizes.get(dim, 1) for dim in dims], bool)
    if dims == POINTS:
        kept[:, 1:] = False
        for x in piece.variables.values():
            if "point" in x.dims:
                filled = xr.Variable(x.dims, ~is_blank(x.values))
                filled = filled.any([dim for dim in x.dims if dim not in POINTS])
                kept[: None if "curve" in x.dims else 1] |= filled.set_dims(POINTS).values
        kept = np.logical_or.accumulate(kept[:, ::-1], axis=1)[:, ::-1]
    return dict(zip(dims, np.nonzero(kept), strict=True))


def _column(name: str, variable: xr.Variable, positions: dict[str, np.ndarray]) -> np.ndarray:
    """Return a variable's cell in each row. Any further dimensions make a list in the cell."""
    down = [dim for dim in variable.dims if dim in positions]
    values = np.moveaxis(variable.values, variable.get_axis_num(down), range(len(down)))
    if len(down) == variable.ndim:
        cells = to_cells(values, name)
    else:
        shape = values.shape[: len(down)]
        cells = np.array([to_list(values[at], name) for at in np.ndindex(shape)], object).reshape(shape)
    count = len(next(iter(positions.values())))
    return cells[tuple(positions[str(dim)] for dim in down)] if down else np.repeat(cells, count)


def _table(piece: xr.Dataset, dims: list[str], first: int) -> dict[str, np.ndarray]:
    """Return the columns: the dimensions, the variables, then what only `load` needs."""
    positions = _positions(piece, dims)
    numbered = {dim: at + first * (dim == "curve") for dim, at in positions.items()}
    columns = {dim: at for dim, at in numbered.items() if dims != POINTS or dim != "point"}
    columns |= {str(name): _column(str(name), x, positions) for name, x in piece.variables.items()}
    if "per_area" not in piece and any(str(x.attrs.get("units")) in _PER_AREA for x in piece.values()):
        columns["per_area"] = np.ones(len(positions[dims[0]]), bool)
    for dim in dims:
        if dim not in piece.variables:
            columns.setdefault(dim, numbered[dim])
        elif len(dims) > 1 and not (dim in piece.indexes and piece.indexes[dim].is_unique):
            columns[dim + POSITION] = numbered[dim]
    # The findings' JSON is long, and is not meant for people, so it must not push other columns out of sight.
    return dict(sorted(columns.items(), key=lambda column: column[0] == "findings"))


def _has_text(field: Field, dims: list[str]) -> bool:
    return np.dtype(field.dtype).kind in TEXT_KINDS or bool(dims and set(field.dims) - set(dims))


def write(path: Path, description: Description, pieces: Iterable[xr.Dataset]) -> None:
    """Write a Dataset that comes in pieces, one after the other on ``curve``."""
    if odd := [x for x in description.fields if x.split(" ")[0] == DESCRIBED]:
        raise ValueError(f"a CSV keeps the name {odd[0]!r} for itself; rename it, or save as .nc")
    dims = _row_dims(description)
    described, first = replace(description, rows=dims).to_json(), 0
    with_text = any(_has_text(x, dims) for x in description.fields.values())
    with path.open("w", encoding="utf-8", newline="") as stream:
        for piece in pieces:
            table = pd.DataFrame(_table(piece, dims, first) if dims else _flat_table(piece))
            if with_text and len(table):
                table[DESCRIBED] = ["." if first else described] + ["."] * (len(table) - 1)
            else:  # A table of numbers stays one, so that pandas can still average it.
                table[f"{DESCRIBED} {described}"] = FORMAT
            # The csv module quotes a carriage return only if the lines end in one.
            text = (x.values for x in piece.variables.values() if x.dtype.kind in TEXT_KINDS)
            ending = "\r\n" if any("\r" in "".join(to_text(x, "").flat) for x in text) else "\n"
            table.to_csv(stream, index=False, header=not first, lineterminator=ending)
            first += piece.sizes.get("curve", 0)
