"""Tables that pvlab saved, back to Datasets; also after a spreadsheet or pandas has had them."""

import math
import os
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import check_padding
from pvlab.io.storage import _undescribed
from pvlab.io.storage._cells import from_cells, from_lists
from pvlab.io.storage._csv_writer import DESCRIBED, POINTS, POSITION
from pvlab.io.storage._description import Description, Field, blanks
from pvlab.io.storage._undescribed import Table

_SEPARATOR = re.compile("[,;\t]")
_HEADING = re.compile(rf'[,;\t]"?{DESCRIBED}( \{{|"?([,;\t\r]|$))')
Positions = dict[str, np.ndarray]


def holds_stored(head: str) -> bool:
    """Return True if a text that starts with `head` is a table that pvlab saved."""
    line = head.partition("\n")[0].lstrip("\ufeff").rstrip("\r")
    names = [name.strip('"') for name in _SEPARATOR.split(line)]
    return bool(_HEADING.search(line)) or _undescribed.is_ours(names)


def _table(path: str | os.PathLike[str]) -> tuple[Table, bool]:
    """Return the cells of each column, and whether their numbers may have decimal commas."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as stream:
            separator = (_SEPARATOR.findall(stream.readline()) or [","])[0]
        cells = pd.read_csv(path, sep=separator, header=None, dtype=object, na_filter=False).to_numpy()
    except UnicodeDecodeError:
        raise ValueError('it is not in UTF-8; from a spreadsheet, save it as "CSV UTF-8"') from None
    names = [name for name in cells[0] if name]  # pandas writes its own index under no name
    if len(set(names)) < len(names):
        raise ValueError(f"it has two columns {max(names, key=names.count)!r}")
    with open(path, "rb") as raw:
        raw.seek(-1, os.SEEK_END)
        if cells[-1, -1] == "" and cells[0, -1].startswith(DESCRIBED) and raw.read() not in b"\r\n":
            raise ValueError("its last row is cut short")
    rows = cells[1:][(cells[1:] != "").any(axis=1)]
    return {name: rows[:, k] for k, name in enumerate(cells[0]) if name}, separator != ","


def _description(table: Table) -> Description:
    """Take the table's own description out of it, or else guess one."""
    names = [name for name in table if name.split(" ")[0] == DESCRIBED]
    found = {x.removeprefix(f"{DESCRIBED} ") for name in names for x in (name, *set(table.pop(name)))}
    found = {text for text in found if text.startswith("{")}
    described = Description.from_json(found.pop()) if len(found) == 1 else None  # several: joined files
    marks = from_cells(table.get("per_area", np.array([], object)), bool)
    if described is None or ("per_area" not in described.fields and not marks.all()):
        return _undescribed.guess(table, released=not names)
    numbering = {POSITION, "point", "per_area", *described.rows, *(dim + POSITION for dim in described.rows)}
    added = {
        name: _undescribed.guess_field(name, table, described.rows, bool(marks.any()))
        for name in table
        if name not in described.fields and name not in numbering and described.rows
    }
    return replace(described, fields={k: x for k, x in described.fields.items() if k in table} | added)


def _positions(table: Table, description: Description) -> tuple[Positions, dict[str, int], Positions]:
    """Return each row's position on each dimension, the sizes, and the old numbers if rows were moved."""
    dims, sizes = description.rows, dict(description.sizes)
    positions, renumbered = {}, {}
    for dim in dims:
        key = dim + POSITION if dim + POSITION in table else dim
        if key not in table:
            raise ValueError(f"it has no column {key!r}")
        cells = table[key] if key in description.fields else from_cells(table[key], np.int64)
        if len(dims) == 1:
            positions[dim], labels = np.arange(len(cells)), cells
        else:
            positions[dim], labels = pd.factorize(cells, sort=key not in description.fields)
        if dims == POINTS and dim == "point":
            sizes[dim] = max(len(labels), 0 if dim in description.fields else sizes.get(dim, 0))
            continue
        sizes[dim] = len(labels)
        if dim not in description.fields and not np.array_equal(labels, np.arange(len(labels))):
            renumbered[dim] = labels
    _check_rows(positions, sizes)
    return positions, sizes, renumbered


def _check_rows(positions: Positions, sizes: dict[str, int]) -> None:
    """Refuse a table in which a combination of the dimensions is missing, or stands twice."""
    dims, shape = list(positions), [sizes[dim] for dim in positions]
    if dims == POINTS:
        check_padding(sizes["curve"], sizes["point"])
    elif math.prod(shape) > len(positions[dims[0]]):
        raise ValueError(f"it lacks rows: there must be one for each {' and '.join(dims)}")
    if len(dims) > 1 and pd.Index(np.ravel_multi_index(list(positions.values()), shape)).has_duplicates:
        raise ValueError(
            f"two rows have the same {' and '.join(dims)}; files that were joined need new numbers"
        )


def _values(cells: np.ndarray, field: Field, positions: Positions, sizes: dict[str, int]) -> np.ndarray:
    """Read a variable from its column."""
    down = [dim for dim in field.dims if dim in positions]
    across = [dim for dim in field.dims if dim not in positions]
    shape, width = [sizes[dim] for dim in down], math.prod(sizes[dim] for dim in across)
    place = (
        np.ravel_multi_index([positions[dim] for dim in down], shape) if down else np.zeros(len(cells), int)
    )
    places, first, which = np.unique(place, return_index=True, return_inverse=True)
    if (cells != cells[first][which]).any():
        raise ValueError(f"it differs between the rows of one {' and '.join(down) or 'table'}")
    check_padding(math.prod(shape), width)
    found = from_lists(cells[first], field.dtype, width) if across else from_cells(cells[first], field.dtype)
    values = blanks((math.prod(shape), width), found.dtype)
    values[places] = found.reshape(len(places), width)
    order = [(down + across).index(dim) for dim in field.dims]
    return values.reshape([sizes[dim] for dim in down + across]).transpose(order)


def _flat_values(cells: np.ndarray, field: Field, order: np.ndarray, sizes: dict[str, int]) -> np.ndarray:
    """Read a variable that runs down its own column."""
    shape = [sizes[dim] for dim in field.dims]
    if len(cells) < math.prod(shape):
        raise ValueError("it lacks rows")
    return from_cells(cells[order[: math.prod(shape)]], field.dtype).reshape(shape)


def _flat_order(table: Table) -> np.ndarray:
    """Return the order in which the rows were saved, for a table whose variables run down their columns."""
    numbers = from_cells(table.get(POSITION, np.array([], object)), np.int64)
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))):
        raise ValueError("it lacks rows")
    return np.argsort(numbers)


def _dataset(table: Table, decimal_commas: bool) -> xr.Dataset:
    if {"curve", "voltage", "current"} <= set(table) and "point" not in table:
        curves = pd.Series(table["curve"])
        table["point"] = np.array(curves.groupby(curves).cumcount().astype(str), object)
    description = _description(table)
    if description.rows:
        positions, sizes, renumbered = _positions(table, description)
        values_of = partial(_values, positions=positions, sizes=sizes)
    else:
        values_of, renumbered = partial(_flat_values, order=_flat_order(table), sizes=description.sizes), {}
    variables = {}
    for name, field in description.fields.items():
        cells = table[name]
        if decimal_commas and np.dtype(field.dtype).kind in "fM":  # The commas of a list stay.
            cells = np.array([x if x[:1] == "[" else x.replace(",", ".") for x in cells], object)
        try:
            variables[name] = xr.Variable(field.dims, values_of(cells, field), field.attrs, fastpath=True)
        except ValueError as error:
            raise ValueError(f"column {name!r}: {error}") from None
    coords = {name: variables.pop(name) for name in description.coords if name in variables}
    return xr.Dataset(variables, coords | renumbered, description.attrs)


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read the Dataset in a table that pvlab saved."""
    try:
        return _dataset(*_table(path))
    except ValueError as error:
        raise ValueError(f"{path} is not a table as pvlab saved it: {error}") from None
