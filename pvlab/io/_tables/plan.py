"""The plan of a table: which columns hold points, conditions and the names of the curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, is_text, numbers
from pvlab.io._messages import excerpt, say
from pvlab.io._tables.channels import SHAPE_ROWS, best_ranked, find_channels, hinted_columns, listed
from pvlab.io._tables.header import ELECTRIC, Rows, cells_of, numbers_of, numeric_columns, with_cell_units
from pvlab.io._tables.preamble import CONDITIONS
from pvlab.io._tables.shapes import power_ratio, proportion
from pvlab.io._times import is_serial_date, is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, beside_points
from pvlab.quantities import Array

# For a column or row of powers, the ratio of its numbers to the voltage's times the current's. For one of
# densities, their ratio to the current's.
Repeats = dict[Name, float]

_FIRST_EPOCH = 6e8  # Seconds from 1970 to 1989. A smaller time that changes in a sweep has no date.
_COLDEST_T = 5  # °C. A column "t" that starts below this is taken for a time in seconds.
_ROUNDING = 0.02  # A current and its density, each rounded, are in proportion within this share.


@dataclass
class Plan:
    """How to read a table whose curves run down its columns. These are counted from 0."""

    names: list[Name]
    channels: list[tuple[int, int]]  # Each is a voltage and a current.
    conditions: list[int]
    keys: list[int]  # Each may tell curves apart, and is read as text.
    curve_columns: list[int]  # The keys that a hint names.
    others: list[int]  # Columns of numbers that hold neither points, conditions nor times.
    least_cells: int  # A row with fewer is damaged.
    starts_with_number: bool
    statement: Finding  # Says which columns hold the points.
    repeats: Repeats = field(compare=False)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that are read as numbers."""
        return sorted({*self.conditions, *(column for pair in self.channels for column in pair)})


def _keys(names: list[Name], rows: Rows, free: list[int], numeric: list[int]) -> list[int]:
    """Return the columns that may tell curves apart. Whether they do, the voltages decide later."""
    keys = []
    for k in free:
        name, cells = names[k], cells_of(rows, k)
        if not cells[0]:
            continue
        if name.role in ("", "other") and all(is_time(cell) for cell in cells if cell):
            names[k] = name = name._replace(role="time")
        is_steady = len(set(cells[:3]) - {""}) == 1
        start = numbers(cells[:1])[0]
        is_dated = k not in numeric or start > _FIRST_EPOCH or (is_serial_date(start) and not name.unit)
        may_vary = (name.role == "id" and all(cells)) or (name.role == "time" and is_dated)
        if may_vary or (name.role in ("", "id", "time") and is_steady):
            keys.append(k)
    return sorted(keys, key=lambda k: names[k].role == "")[:16]


def _conditions(names: Sequence[Name], rows: Rows, free: list[int], channels: int) -> list[int]:
    """Return for each condition its best column, or one column for each channel."""

    def is_usable(k: int) -> bool:
        x = numbers_of(rows, k)
        is_clock = names[k].text.lower() == "t" and (x[0] < _COLDEST_T or (np.diff(x) > 0).all())
        return not is_clock and not names[k].odd_unit

    found = []
    for role in CONDITIONS:
        columns = best_ranked(names, [k for k in free if names[k].role == role and is_usable(k)])
        found += columns if len(columns) == channels else columns[:1]
    return found


def _repeats(names: Sequence[Name], v: int, i: int, column: Callable[[int], Array]) -> Repeats:
    """Return the columns that repeat the current as a power or a density, as they may show its unit."""
    ratios = {}
    for k, name in enumerate(names):
        if name.result == "power" and name.unit and k not in (v, i):
            ratios[name] = power_ratio(column(k), column(v), column(i))
        elif name.role == "density" and k != i and not names[i].unit:
            ratios[name] = abs(proportion(column(k), column(i), _ROUNDING))
    return {name: ratio for name, ratio in ratios.items() if ratio > 0}


def _sweep_names(names: list[Name], currents: list[int]) -> None:
    """Complete the names of the columns that proved to be currents."""
    for k in currents:
        if names[k].role == "i_sc" and (role := (*names[k].alternative, "")[0]):  # "Jsc" over a sweep is J.
            names[k] = names[k]._replace(role=role)
        if names[k].role not in ELECTRIC and len(currents) > 1 and not names[k].unit:
            names[k] = names[k]._replace(tag=names[k].text)


def make_plan(heading: Sequence[Name], sample: Rows, dialect: Dialect, hints: Hints) -> Plan:
    """Decide how to read a table, from its header and its first rows."""
    rows = sample[:SHAPE_ROWS]
    names, numeric = with_cell_units(heading, rows), numeric_columns(rows)
    lacks_names = heading and len(names) > 3 and not all(name.text for name in names)
    if lacks_names and dialect.separator == "," and not any("." in cell for row in rows for cell in row):
        raise ValueError(say("split_decimals", row=excerpt(",".join(rows[-1]))))
    channels = find_channels(names, sample, dialect, hints)
    voltages, currents = (list(dict.fromkeys(side)) for side in zip(*channels, strict=True))
    used = {*voltages, *currents}
    _sweep_names(names, currents)
    names = [name if k in used else beside_points(name) for k, name in enumerate(names)]
    free = [k for k in range(len(names)) if k not in used]
    conditions = _conditions(names, rows, [k for k in numeric if k not in used], len(channels))
    keys, wanted = _keys(names, rows, free, numeric), []
    if hints.curve_column is not None:
        if str(hints.curve_column).lower() != "none":
            wanted = [k for k in hinted_columns(hints, "curve_column", names) if k not in used]
        keys = [*wanted, *(k for k in keys if names[k].role == "time" and k not in wanted)]
    taken = {*conditions, *(k for k in keys if names[k].role == "time")}
    starts_later = {k for k in free if names[k].text and not any(map(is_text, cells_of(rows, k)))}
    others = [k for k in free if k not in taken and (k in numeric or k in starts_later)]

    least = min(max(pair) for pair in channels) + 1
    while len(channels) == 1 and least in numeric[:200] and all(cells_of(rows, least)):
        least += 1
    is_guessed = not any(names[k].role in ELECTRIC for k in used) and hints.voltage_column is None
    shown = {"voltage": listed(names, voltages), "current": listed(names, currents)}
    statement = say("columns.guessed" if is_guessed else "columns", **shown)
    repeats = (
        {} if channels[1:] else _repeats(names, *channels[0], partial(numbers_of, rows, dialect=dialect))
    )
    return Plan(names, channels, conditions, keys, wanted, others, least, 0 in numeric, statement, repeats)
