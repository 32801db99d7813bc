"""The plan of a table: which columns hold points, conditions and the curves' names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, numbers
from pvlab.io._messages import excerpt
from pvlab.io._tables._channels import best_ranked, find_channels, listed
from pvlab.io._tables._hinted import chosen
from pvlab.io._tables.header import ELECTRIC, SHAPE_ROWS, Rows, cells_of, numeric_columns, with_cell_units
from pvlab.io._tables.preamble import CONDITIONS
from pvlab.io._tables.shapes import power_ratio
from pvlab.io._times import is_serial_date, is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, beside_points


class Power(NamedTuple):
    """A column or row of powers, and its numbers over the product of the voltage's and the current's."""

    name: Name
    ratio: float


@dataclass(frozen=True)
class Plan:
    """How to read a table. Columns are counted from 0."""

    names: tuple[Name, ...]
    channels: tuple[tuple[int, int], ...]  # voltage and current
    conditions: tuple[int, ...]
    keys: tuple[int, ...]  # read as text; each may tell curves apart
    least: int  # a row with fewer cells is damaged
    starts_with_number: bool
    notes: tuple[Finding, ...]
    power: Power | None = field(default=None, compare=False)
    per_density: float = field(default=np.nan, compare=False)  # the current over a density beside it

    @property
    def numeric(self) -> list[int]:
        return sorted({*self.conditions, *(column for pair in self.channels for column in pair)})


def _check_split_decimals(names: Sequence[Name], rows: Rows, dialect: Dialect) -> None:
    named = sum(bool(name.text) for name in names)
    if (
        dialect.separator == ","
        and named < len(names)
        and len(names) > 3
        and not any("." in c for r in rows for c in r)
    ):
        raise ValueError(
            f"the row {excerpt(','.join(rows[-1]))!r} seems to use commas both between columns and as "
            "decimal marks; save the file with semicolons or tabs between columns"
        )


def _keys(names: list[Name], rows: Rows, numeric: list[int], used: set[int], hints: Hints) -> list[int]:
    """Columns that may tell curves apart. Whether they do, the voltages decide later."""
    keys = []
    for k, name in enumerate(names):
        cells = cells_of(rows, k)
        if k in used or not cells[0]:
            continue
        if name.role in ("", "other") and all(is_time(cell) for cell in cells if cell):
            names[k] = name = name._replace(role="time")
        steady = len(set(cells[:3]) - {""}) == 1
        start = numbers(cells[:1])[0]
        elapsed = (
            k in numeric and not steady and not (start > 6e8 or (is_serial_date(start) and not name.unit))
        )
        if name.role == "id" or (name.role == "time" and not elapsed) or (name.role == "" and steady):
            keys.append(k)
    if hints.curve_column is not None:
        wanted = [] if str(hints.curve_column).lower() == "none" else chosen(hints, "curve_column", names)
        keys = [*wanted, *(k for k in keys if names[k].role == "time" and k not in wanted)]
        for k in wanted:
            names[k] = names[k]._replace(
                role=names[k].role if names[k].role in ("time", *CONDITIONS) else "id", rank=9
            )
    return sorted(keys, key=lambda k: names[k].role == "")[:16]


def _conditions(names: Sequence[Name], rows: Rows, used: set[int], channels: int) -> list[int]:
    found = []
    for role in CONDITIONS:
        columns = []
        for k in (k for k, name in enumerate(names) if name.role == role and k not in used):
            cells = cells_of(rows, k)
            # A bare "t" that starts near zero or keeps rising is a time.
            x = numbers(cells)
            clock = names[k].text.lower() == "t" and (x[0] < 5 or (np.diff(x) > 0).all())
            if not clock and not names[k].odd_unit and numeric_columns([[cell] for cell in cells]):
                columns.append(k)
        columns = best_ranked(names, columns)
        found += columns if len(columns) == channels else columns[:1]
    return found


def _power(names: Sequence[Name], channel: tuple[int, int], rows: Rows, dialect: Dialect) -> Power | None:
    for k, name in enumerate(names):
        if name.result == "power" and name.unit and k not in channel:
            ratio = power_ratio(*(numbers(cells_of(rows, column), dialect) for column in (k, *channel)))
            if ratio > 0:
                return Power(name, ratio)
    return None


def _per_density(names: Sequence[Name], current: int, rows: Rows, dialect: Dialect) -> float:
    for k, name in enumerate(names):
        if name.role == "density" and k != current and names[current].unit is None:
            i, j = (numbers(cells_of(rows, column), dialect) for column in (current, k))
            if np.allclose(i, (ratio := i @ j / (j @ j)) * j, rtol=0.02, atol=0.01 * np.abs(i).max()):
                return abs(float(ratio))
    return np.nan


def make_plan(header: Sequence[Name], sample: Rows, dialect: Dialect, hints: Hints) -> Plan:
    """Decide how to read a table from its names and its first rows."""
    rows = sample[:SHAPE_ROWS]
    names, numeric = with_cell_units(header, rows), numeric_columns(rows)
    if header:
        _check_split_decimals(names, rows, dialect)
    channels = find_channels(names, sample, dialect, hints)
    voltages, currents = (list(dict.fromkeys(side)) for side in zip(*channels, strict=True))
    used = {*voltages, *currents}
    names = [name if k in used else beside_points(name) for k, name in enumerate(names)]
    conditions = _conditions(names, rows, used, len(channels))
    keys = _keys(names, rows, numeric, used, hints) if len(names) < 200 or hints.curve_column else []
    for k in currents:
        if (
            names[k].role == "i_sc" and (alternative := names[k].alternative) and alternative[0]
        ):  # "Jsc" over a sweep is a J.
            names[k] = names[k]._replace(role=alternative[0])
        if names[k].role not in ELECTRIC and len(currents) > 1:
            names[k] = names[k]._replace(tag=names[k].text if not names[k].unit else names[k].tag)
    by_shape = not any(names[k].role in ELECTRIC for k in used) and hints.voltage_column is None
    wording = "voltage from {voltage}; current from {current}" + (
        ", judged by the numbers alone" if by_shape else ""
    )
    notes = [Finding("columns", wording, voltage=listed(names, voltages), current=listed(names, currents))]
    kinds = [name.unit.kind if name.unit else name.role for name in names]
    if unused := [k for k in numeric if k not in used and kinds[k] in ELECTRIC]:
        notes.append(Finding("not_used", "not used: {columns}", columns=listed(names, unused)))
    least = min(max(pair) for pair in channels) + 1
    while len(channels) == 1 and least in numeric[:200] and all(cells_of(rows, least)):
        least += 1
    power = _power(names, channels[0], rows, dialect) if len(channels) == 1 else None
    return Plan(
        tuple(names),
        tuple(channels),
        tuple(conditions),
        tuple(keys),
        least,
        0 in numeric,
        tuple(notes),
        power,
        _per_density(names, currents[0], rows, dialect) if len(channels) == 1 else np.nan,
    )
