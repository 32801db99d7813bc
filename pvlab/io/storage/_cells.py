"""Values as the cells of a table, and back."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from pvlab.io.storage._description import TEXT_KINDS, blanks, from_text, is_blank, to_text

# A spreadsheet runs a cell that starts with = + - or @, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*\s*[-=+@\t]")
_TIME = re.compile(r"(\d{1,4}-\d\d-\d\d([ T][\d:.]+)?)?")
FLAGS = {"true": True, "false": False, "": False}
_WANTED = {"b": "True or False", "M": "a time such as 2024-01-31 12:00:00", "m": "a duration"}


def to_cells(values: np.ndarray, name: str) -> np.ndarray:
    """Return values for pandas to write, with no text that a spreadsheet would run."""
    if values.dtype.kind not in TEXT_KINDS:
        return values
    cells = ["'" + text if _FORMULA.match(text) else text for text in to_text(values, name).flat]
    return np.array(cells, object).reshape(values.shape)


def from_cells(cells: np.ndarray, dtype: Any) -> np.ndarray:
    """Read a row of strings as values of the type `dtype`."""
    if np.dtype(dtype).kind in TEXT_KINDS:
        text = [x[1:] if x[:1] == "'" and _FORMULA.match(x) else x for x in cells]
        return from_text(np.array(text, object), dtype)
    try:
        return _parsed(cells, np.dtype(dtype))
    except (ValueError, KeyError, OverflowError):
        if len(cells) > 1:  # halving finds the cell to name
            for half in np.array_split(cells, 2):
                from_cells(half, dtype)
        kind = np.dtype(dtype).kind
        wanted = _WANTED.get(kind, "a whole number" if kind in "iu" else "a number")
        raise ValueError(f"{cells[0][:40]!r} is not {wanted}") from None


def _parsed(cells: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "b":
        return np.array([FLAGS[x.lower()] for x in cells], bool)
    if dtype.kind in "iu":
        return np.array([int(x.removesuffix(".0")) for x in cells], dtype)
    if dtype.kind == "m":
        return np.asarray(pd.to_timedelta(cells)).astype(dtype)
    if dtype.kind == "M":
        if not all(map(_TIME.fullmatch, cells)):  # numpy would take a serial date for a year
            raise ValueError
        return np.array(cells.tolist(), dtype)
    return np.where(cells == "", "nan", cells).astype(dtype)


def to_list(values: np.ndarray, name: str) -> str:
    """Write many values as one cell: a JSON list without its padding, or the positions of true flags."""
    flat = to_text(values, name).ravel() if values.dtype.kind in TEXT_KINDS else values.ravel()
    filled = np.flatnonzero(~is_blank(flat))
    flat = filled if flat.dtype.kind == "b" else flat[: filled.max(initial=-1) + 1]
    flat = flat.astype(np.int64) if flat.dtype.kind == "m" else flat
    return json.dumps((flat if flat.dtype.kind in "iufO" else flat.astype(str)).tolist(), ensure_ascii=False)


def from_lists(cells: np.ndarray, dtype: Any, size: int) -> np.ndarray:
    """Read cells that `to_list` wrote, as rows of `size` values."""
    text = np.dtype(dtype).kind in TEXT_KINDS
    rows = blanks((len(cells), size), object if text else dtype)
    for row, cell in zip(rows, cells, strict=True):
        try:
            listed = json.loads(cell or "[]")
            if rows.dtype.kind == "b":
                row[listed] = True
            else:
                row[: len(listed)] = np.array(listed, rows.dtype)
        except (ValueError, TypeError, IndexError, OverflowError):
            raise ValueError(f"{cell[:40]!r} is not a whole list of at most {size:,} values") from None
    return from_text(rows, dtype) if text else rows
