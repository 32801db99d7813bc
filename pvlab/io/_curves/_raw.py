"""A sweep as the file has it, before any unit, sign or condition is worked out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, is_number, is_text, numbers
from pvlab.io._messages import Log
from pvlab.io._tables.channels import report_unused
from pvlab.io._tables.plan import Repeats
from pvlab.io._tables.preamble import CONDITIONS, RESULTS, Fact, Facts, read_row
from pvlab.io._tables.shapes import OVERFLOW
from pvlab.io._times import is_time
from pvlab.io.names import Name, beside_points
from pvlab.quantities import Array

NO_READING = (-999, -9999, -99999)  # Loggers write these where they have no reading.


def _words(text: str) -> list[str]:
    return sorted(re.findall(r"[^\W_]+", text.lower()))


@dataclass(slots=True)
class Raw:
    """A sweep in the file's own units and sign, with NaN where a number is missing."""

    v: Array
    i: Array
    voltage: Name
    current: Name
    name: str = ""
    place: tuple[int, int] = (0, 1)  # Which of how many sweeps side by side it is.
    columns: list[tuple[Name, Array]] = field(default_factory=list)  # Conditions logged with the points.
    time: str = ""
    clock: Name = Name("")  # The name of the time's column.
    facts: Facts = field(default_factory=dict)
    repeats: Repeats = field(default_factory=dict)
    fault: Finding | None = None  # Why its points could not be read.

    def stated(self, fact: Fact) -> float | str | None:
        """Return the fact's value for this sweep, or None if it has several and does not say which."""
        if len(set(fact.values)) == 1:
            return fact.values[0]
        own, (position, count) = _words(self.current.tag or self.voltage.tag or self.name), self.place
        by_name = (value for head, value in zip(fact.heads, fact.values, strict=False) if _words(head) == own)
        return next(by_name, fact.values[position] if len(fact.values) == count else None)

    def possible(self, fact: Fact) -> tuple[float | str, ...]:
        """Return those of the fact's values that may be this sweep's."""
        own = self.stated(fact)
        return fact.values if own is None else (own,)

    def points(self) -> tuple[Array, Array, int]:
        """Return the points that have both numbers, and how many others there are before the curve's end."""
        if len(self.v) and np.abs(np.concatenate([self.v, self.i])).max() < -NO_READING[0]:  # The usual case.
            return self.v, self.i, 0
        has_v, has_i = np.abs(self.v) < OVERFLOW, np.abs(self.i) < OVERFLOW
        for has, x in ((has_v, self.v), (has_i, self.i)):
            is_mark = np.isin(x, NO_READING)
            # Among large numbers, such as millivolts, -999 is a reading like any other.
            has &= ~is_mark | (np.abs(x[has & ~is_mark]).max(initial=0) > -NO_READING[0] / 2)
        whole, either = has_v & has_i, np.flatnonzero(has_v | has_i)
        return self.v[whole], self.i[whole], int(either.max(initial=-1) + 1 - whole.sum())


Batches = Iterator[list[Raw]]


class Found(NamedTuple):
    """What a layout finds in a table."""

    batches: Batches  # The sweeps. The text is read only as they are asked for.
    dialect: Dialect
    is_named: bool  # Names or hints tell voltage and current, so the numbers need not.


def described(raw: Raw, names: list[Name], cells: list[str], dialect: Dialect | None, log: Log) -> Raw:
    """Add to a sweep along a row what the row's other cells say: its name, time, conditions and results."""
    labels, times, unused = [], [], []
    for k, (name, cell) in enumerate(zip(map(beside_points, names), cells, strict=False)):
        if name.role in CONDITIONS and not name.odd_unit and not is_time(cell):
            raw.columns.append((name, numbers([cell], dialect)))
        elif name.role == "time" or is_time(cell):
            times.append(cell)
            raw.clock = raw.clock if raw.clock.text else name
        elif cell and (name.role == "id" or (not name.role and is_text(cell))):
            labels.append(f"{name.text} {cell}" if is_number(cell) else cell)
        elif is_number(cell) and name.result not in RESULTS:
            unused.append(k)
    report_unused(names, unused, log)
    raw.facts = raw.facts | read_row(names, cells)
    raw.time = " ".join(times) or raw.time
    raw.name = " ".join([*labels, raw.name]).strip() or raw.time
    return raw
