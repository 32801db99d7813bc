"""What the fixed layouts share: clean rows of text in, curve sets out."""

import io
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import make_curves
from pvlab.findings import Finding, RowFindings, as_columns
from pvlab.quantities import Array, units_of

PathLike = str | os.PathLike[str]
Notes = tuple[Finding, ...]  # What is wrong with one curve.
MAX_LINE = 1 << 22  # Characters. A row of NREL's has about 3,000.
_CONDITIONS = ("irradiance", "temperature", "cells_in_series", "time", "label")  # What `make_curves` takes
_UNITS = {"temperature_back": "°C", "irradiance_change": "W/m²", "effective_irradiance": "W/m²"}
_QUOTED_NUMBER = re.compile(r'(?<![^,])" *([-+]?[\d.]+(?:,[\d.]+)+) *"(?=[,\r\n]|$)')


def _ungrouped(quoted: re.Match[str], where: str) -> str:
    """Return a quoted number without its thousands marks, which would otherwise shift every later column."""
    if not re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*", quoted[1]):
        raise ValueError(f"{where}: the comma in {quoted[0][:40]} is ambiguous; save numbers as in 1234.5")
    return quoted[1].replace(",", "")


def rows(text: IO[str], name: str) -> Iterator[tuple[int, str]]:
    """Yield numbered comma-separated lines, with what a spreadsheet adds undone.

    That is blank rows, quotes, trailing separators, and tabs or semicolons with decimal commas. Without
    a `name` the text is only being recognised, and its numbers are not checked.
    """
    separator = ""
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise ValueError(f"{name}: line {number} is longer than the limit of {MAX_LINE:,} characters")
        if name and separator == "," and '"' in line:
            line = _QUOTED_NUMBER.sub(partial(_ungrouped, where=f"{name}: line {number}"), line)
        line = line.replace('"', "").rstrip(",;\t\n\r \x1a\0").lstrip("\ufeff")
        if not line:
            continue
        if not separator:
            first = re.search(r"[,;\t]", line)
            separator = first[0] if first else ","
        yield number, line if separator == "," else line.replace(",", ".").replace(separator, ",")


def _number(field: Any) -> float:
    try:
        return float(field)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def numbers(fields: Sequence[Any]) -> Array:
    """Return fields as numbers, NaN where one is not."""
    try:
        return np.fromiter(map(float, fields), float, len(fields))
    except (TypeError, ValueError, OverflowError):
        return np.fromiter(map(_number, fields), float, len(fields))


def number_rows(lines: Sequence[str]) -> list[Array]:
    """Return the `numbers` of each line. All are parsed as one column, which is several times faster."""
    ends = np.cumsum([line.count(",") + 1 if line else 0 for line in lines])
    text = ",".join(filter(None, lines)).replace("\0", "?")  # pandas 2 would end a number at a NUL.
    column = io.BytesIO(text.encode(errors="replace"))
    with suppress(ValueError):
        table = pd.read_csv(
            column, sep=";", lineterminator=",", header=None, dtype=float, skip_blank_lines=False
        )
        if table.shape == (ends[-1], 1):
            return np.split(table[0].to_numpy(copy=True), ends[:-1])
    return [numbers(line.split(",") if line else []) for line in lines]


def checked_pairs(voltage: Array, current: Array) -> tuple[Array, Array, Notes]:
    """Return one curve's points and a note on their faults. Lists that cannot be paired give no points."""
    if len(voltage) != len(current):
        wording = "no points read: the file has {voltages} voltages and {currents} currents"
        note = Finding("unpaired_points", wording, voltages=len(voltage), currents=len(current))
        return np.empty(0), np.empty(0), (note,)
    if missing := np.count_nonzero(~np.isfinite(voltage + current)):
        wording = "{missing} of {points} points are missing or not numbers"
        return voltage, current, (Finding("missing_points", wording, missing=missing, points=len(voltage)),)
    return voltage, current, ()


def curve_set(voltage: Any, current: Any, columns: Mapping[str, Any], notes: Sequence[Notes]) -> xr.Dataset:
    """Return a curve set with a file's `columns` on ``curve``, and with each curve's notes.

    The variable ``findings`` is added only if there is a note.
    """
    curves = make_curves(voltage, current, **{name: columns[name] for name in _CONDITIONS if name in columns})
    texts = as_columns(notes=RowFindings(notes))
    for name, values in {**columns, **texts, "notes": texts["notes"].astype(str)}.items():
        if name not in _CONDITIONS and (name != "findings" or any(notes)):
            curves[name] = ("curve", np.array(values), {"units": _UNITS.get(name) or units_of(name)})
    return curves
