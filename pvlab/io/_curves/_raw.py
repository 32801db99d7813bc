"""A sweep as the file has it, before any unit, sign or condition is worked out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, is_number, is_text, numbers
from pvlab.io._tables.columns import Power
from pvlab.io._tables.preamble import CONDITIONS, Fact, Facts, read_row, value_for
from pvlab.io._tables.shapes import OVERFLOW
from pvlab.io._times import is_time
from pvlab.io.names import Name, beside_points
from pvlab.quantities import Array

LEAST_POINTS = 5  # that show a row or a list to be a sweep


@dataclass(slots=True)
class Raw:
    """A sweep in the file's own units and sign, with NaN where a number is missing."""

    v: Array
    i: Array
    voltage: Name
    current: Name
    name: str = ""
    place: tuple[int, int] = (0, 1)  # which of how many sweeps side by side
    columns: list[tuple[Name, Array]] = field(default_factory=list)  # conditions logged with the points
    time: str = ""
    clock: Name = Name("")  # the time's column
    facts: Facts = field(default_factory=dict)
    between: Facts = field(default_factory=dict)  # from lines between the rows of earlier sweeps and its own
    power: Power | None = None
    per_density: float = np.nan  # its current over the density that the file lists too
    fault: Finding | None = None  # why its points could not be read

    def stated(self, fact: Fact) -> float | str | None:
        """The fact's value for this sweep; None if it has several, and does not say which."""
        return value_for(fact, self.current.tag or self.voltage.tag or self.name, *self.place)

    def possible(self, fact: Fact) -> tuple[float | str, ...]:
        """Those of the fact's values that may be this sweep's."""
        own = self.stated(fact)
        return fact.values if own is None else (own,)

    def points(self) -> tuple[Array, Array, int]:
        """The points that have both numbers, and how many others there are before the curve's end."""
        if len(self.v) and np.abs(np.concatenate([self.v, self.i])).max() < 999:  # the usual case
            return self.v, self.i, 0
        good_v, good_i = np.abs(self.v) < OVERFLOW, np.abs(self.i) < OVERFLOW
        for good, x in ((good_v, self.v), (good_i, self.i)):
            if len(x) and np.fmin.reduce(x) <= -999:
                marks = np.isin(x, (-999, -9999, -99999))
                good &= ~marks | (np.abs(x[good & ~marks]).max(initial=0) > 500)
        good = good_v & good_i
        if good.all():
            return self.v, self.i, 0
        either = np.flatnonzero(good_v | good_i)
        return self.v[good], self.i[good], int((either[-1] + 1 if len(either) else 0) - good.sum())


def described(raw: Raw, names: Sequence[Name], cells: Sequence[str], dialect: Dialect | None) -> Raw:
    """Add what the row's other cells say: its name, time, conditions and results."""
    labels, times = [], []
    for name, cell in zip(map(beside_points, names), cells, strict=False):
        if name.role in CONDITIONS and not name.odd_unit and not is_time(cell):
            raw.columns.append((name, numbers([cell], dialect)))
        elif name.role == "time" or is_time(cell):
            times.append(cell)
            raw.clock = raw.clock if raw.clock.text else name
        elif cell and (name.role == "id" or (not name.role and is_text(cell))):
            labels.append(f"{name.text} {cell}" if is_number(cell) else cell)
    raw.columns.sort(key=lambda column: column[0].rank)
    raw.facts = raw.facts | read_row(names, cells)
    raw.time = " ".join(times) or raw.time
    raw.name = " ".join([*labels, raw.name]).strip() or raw.time
    return raw
