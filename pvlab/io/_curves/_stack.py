"""Rows of voltages with rows of currents under them: which row is which, by its name or its numbers."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import (
    TOTAL,
    Dialect,
    is_number,
    is_remark,
    is_text,
    number,
    numbers,
    quantity,
    split,
)
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import LEAST_POINTS, Raw, described
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.columns import Power
from pvlab.io._tables.header import ELECTRIC, cells_of
from pvlab.io._tables.preamble import CONDITIONS, RESULTS, Facts, read_facts
from pvlab.io._tables.shapes import correlation, droop, has_knee, is_lit, is_stepped, power_ratio
from pvlab.io._times import is_time
from pvlab.io.names import Name, understand
from pvlab.quantities import Array


def _role_of(cells: Sequence[str]) -> Name | None:
    """The voltage or current that a row's leading cells name."""
    words = [cell for cell in cells if is_text(cell)]
    for text in (" ".join(words[-2:]), *reversed(words)):
        name = understand(text)
        if name.role in ELECTRIC and (name.rank > 0 or len(words) == 1 < len(text)):
            return name._replace(tag="") if len(cells) > len(words) or len(words) > 1 else name
    return None


def _rises_like(values: Array, ramp: Array) -> bool:
    stretched = np.interp(np.linspace(0, 1, len(values)), np.linspace(0, 1, len(ramp)), ramp)
    return correlation(values, stretched) > 0.98


def number_span(row: list[str]) -> slice:
    """The longest run of numbers in a row. The cells around it describe the curve."""
    runs = [list(run) for text, run in groupby(range(len(row)), lambda k: is_text(row[k])) if not text]
    longest = max(runs, key=len, default=[len(row)])
    start = next((k for k in longest if k < len(row) and is_number(row[k])), longest[0])
    return slice(start, longest[-1] + 1 if longest[-1] + 1 < len(row) else None)


def _shared_span(span: slice, first: list[str], second: list[str]) -> slice:
    """The span of two named rows: over the first's gaps, and without numbers that describe both."""
    start, stop = span.start, span.stop
    while start and is_number(second[min(start, len(second)) - 1]) and _role_of(first[: start - 1]):
        start -= 1
    while start + LEAST_POINTS < len(first) and [first[start]] == second[start : start + 1]:
        if not number(first[start]):
            break
        start += 1
    return slice(start, None if stop and stop < len(second) and is_number(second[stop]) else stop)


def _has_corner(first: list[str], below: list[list[str]], dialect: Dialect) -> bool:
    """Whether a 0 only fills the place above a column of times, as a matrix of numbers needs."""
    if len(below) < 2 or number(first[0], dialect) != 0:
        return False
    times, currents = (numbers(cells_of(below, k), dialect) for k in (0, 1))
    return bool((np.diff(times) > 0).all() and np.mean(np.abs(times - currents) > 0.5 * times) > 0.5)


class _Row(NamedTuple):
    line: int
    values: Array
    around: list[str]  # the cells before the numbers, then those after them
    name: Name | None  # the voltage or current that they name
    label: str  # the last cell before the numbers
    is_voltage: bool = False
    facts: Facts | None = None  # from the lines between the rows above it
    time: str = ""  # that stands alone on the line above it

    @property
    def count_known(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values)))


def _matched(voltages: list[_Row], others: Iterable[_Row]) -> Iterator[_Row]:
    """Rows of voltages, each ahead of its currents: one for one if they are as many, else under the last."""
    if len(voltages) > 1:
        others = list(others)
        if len(named := [row for row in others if row.name]) == len(voltages):
            return chain.from_iterable(zip(voltages, named, strict=True))
    return chain(voltages, others)


class Stack:
    """Rows of voltages, each with rows of currents, and perhaps of powers or conditions, under it."""

    def __init__(self, first: list[str], below: list[list[str]], dialect: Dialect) -> None:
        # The first row may lack the cells that stand above the other rows' times.
        stamps = max((len(list(takewhile(is_time, row))) for row in below if len(row) > 2), default=0)
        first = [""] * max(stamps - number_span(first).start, 0) + first
        self.dialect, self.span = dialect, number_span(first)
        if below and _role_of(below[0][: self.span.start]):
            self.span = _shared_span(self.span, first, below[0])
        elif not self.span.start and _has_corner(first, below, dialect):
            self.span = slice(1, self.span.stop)
        self.first = self.row(0, first)
        self.below = [x for x in (self.row(0, row) for row in below) if x.count_known >= LEAST_POINTS]
        self.current = Name("")  # of the rows without a name
        if self.first.name and self.first.name.role != "voltage" and not any(x.name for x in self.below):
            self.current, self.first = self.first.name._replace(tag=""), self.first._replace(name=None)
        self.ranks: dict[bool, int] = {}  # the best, for voltages and for currents
        for name in (row.name for row in (self.first, *self.below) if row.name):
            self.ranks[name.role == "voltage"] = max(name.rank, self.ranks.get(name.role == "voltage", 0))
        second = self.below[0] if self.below else self.first
        self.swapped = self._has_currents_first(second)
        voltages = (row for row in self.below if row.name and row.name.role == "voltage")
        self.ramp = next(voltages, second) if self.swapped else self.first  # the first voltages
        # Later voltages are known by the same label, or else by their numbers.
        self.marked = self.ramp.label and self.first.label != second.label and not is_time(self.ramp.label)
        self.repeats = not self.span.start or self._has_more_voltages()

    def _has_currents_first(self, second: _Row) -> bool:
        if self.first.name:
            return self.first.name.role != "voltage"
        a, b = self._paired(self.first.values, second.values)
        return droop(b, a) < 0.04 and droop(a, b) > 2 * abs(droop(b, a)) and not is_stepped(a)

    def _has_more_voltages(self) -> bool:
        """Whether one row in six runs like the first voltages, as a lone dead cell's currents may too."""
        rows, ramp = self.below[:12], self.ramp.values
        sizes = [np.nanmax(np.abs(x.values)) for x in rows if _rises_like(x.values, ramp)]
        return 6 * sum(0.3 < size / np.nanmax(np.abs(ramp)) < 3 for size in sizes) >= len(rows)

    @staticmethod
    def _paired(a: Array, b: Array) -> tuple[Array, Array]:
        return a[: len(b)], b[: len(a)]

    def row(self, line: int, cells: list[str]) -> _Row:
        lead = cells[: self.span.start]
        around = lead + (cells[self.span.stop :] if self.span.stop else [])
        values, name = numbers(cells[self.span], self.dialect), _role_of(lead)
        if len(values) and not name and (unit := (quantity(cells[self.span.start]) or (0, None))[1]):
            name = Name("", unit.kind, unit._replace(scale=1.0)) if unit.kind in ELECTRIC else None
        return _Row(line, values, around, name, lead[-1] if lead else "")

    def is_named(self) -> bool:
        """Whether the first rows say that they are a voltage and a current."""
        roles = {row.name.role == "voltage" for row in self.below[:3] if row.name}
        return self.first.name is not None and (self.first.name.role != "voltage") in roles

    def knees(self) -> list[bool]:
        """For each row at hand, whether it traces a curve against the first voltages."""
        rows = [row for row in (self.first, *self.below) if row is not self.ramp]
        return [has_knee(*self._paired(self.ramp.values, row.values)) for row in rows]

    def _is_voltage(self, row: _Row) -> bool:
        if row.name:
            return row.name.role == "voltage"
        if self.marked and row.label == self.ramp.label:
            return True
        return self.repeats and _rises_like(row.values, self.ramp.values)

    def _has_points(self, row: _Row) -> bool:
        if row.name:
            return row.name.role != "voltage" or row.count_known > 1
        # Among rows that are named as currents, a short one without a name is a title or a summary.
        return row.count_known > (self.ramp.count_known / 2 if False in self.ranks else 1)

    def _rows(self, lines: Lines, log: Log) -> Iterator[_Row]:
        """The rows with points, with what the other lines above them state."""
        context: list[str] = []
        facts: Facts = {}
        passed, above = 0, lines.text[lines.at - 1] if lines.at else ""
        texts = (item for item in lines.rest() if not is_remark(item[1]))
        for count, (line, text) in enumerate(texts):
            cells = split(text, self.dialect.separator)
            row = self.row(line, cells) if count else self.first
            if count and row.around and TOTAL.match(row.around[0]):
                log(Finding("not_used", "not used: the row {row!r}", row=excerpt(row.around[0])))
            elif row.name and 0 < row.name.rank < self.ranks.get(row.name.role == "voltage", 0) - 1:
                log(Finding("not_used", "not used: the row {row!r}", row=excerpt(row.name.text)))
            elif not count or self._has_points(row):
                if context:
                    facts, context = facts | read_facts(context, self.dialect.separator), []
                is_voltage = self._is_voltage(row) if count else not self.swapped
                time = above if is_time(above) else ""
                yield row._replace(is_voltage=is_voltage, facts=facts, time=time)
            elif len(cells) == 1 or any(map(is_time, row.around)):
                log(Finding("empty_rows", "rows without points were left out"))
            else:
                context = [*context[-40:], text]
                if (passed := passed + 1) < 4:
                    log(
                        Finding(
                            "not_read",
                            "not read as points: line {line} ({text!r})",
                            line=line,
                            text=excerpt(" ".join(cells), 40),
                        )
                    )
            above = text

    def _in_order(self, rows: Iterator[_Row]) -> Iterator[_Row]:
        """With each row of voltages ahead of its currents."""
        waiting: list[_Row] = []
        for is_voltage, run in groupby(rows, lambda row: row.is_voltage):
            if is_voltage != self.swapped:
                waiting = list(run)
                continue
            voltages, others = (run, waiting) if self.swapped else (waiting, run)  # noqa: B031
            yield from _matched(list(voltages), others)
            waiting = []
        yield from (row for row in waiting if not row.name)

    def _raw(self, voltage: _Row, row: _Row) -> Raw:
        v, name = voltage.values, row.name
        if np.isfinite(row.values[len(v) :]).any():
            raise ValueError(f"line {row.line} has {len(row.values)} currents for {len(v)} voltages")
        i = np.concatenate([row.values[: len(v)], np.full(max(len(v) - len(row.values), 0), np.nan)])
        raw = Raw(v, i, voltage.name or Name(""), name or self.current, name.tag if name else "")
        raw.between, cells = row.facts or {}, row.around
        if name:  # A block's time or name may stand on its first row alone.
            cells = [own or above for own, above in zip_longest(cells, voltage.around, fillvalue="")]
            cells = ["" if is_text(x) and understand(x).role in ELECTRIC else x for x in cells]
        heads = [
            head
            if head.role in ("time", *CONDITIONS) or head.result in RESULTS
            else Name("" if name else head.text, "id")
            for head in map(understand, self.first.around)
        ]
        raw.time = voltage.time if self.repeats or name else ""
        return described(raw, heads, cells, self.dialect)

    def _adds_to(self, raw: Raw | None, v: Array, row: _Row, log: Log) -> bool:
        """Whether a row is no current, but a power or a condition of the sweep above. If so, it is noted."""
        name = understand(row.label) if is_text(row.label) and not is_time(row.label) else Name(row.label)
        v, x = self._paired(v, row.values)
        rises = abs(x[np.argmin(np.nan_to_num(np.abs(v), nan=np.inf))]) < 0.9 * np.fmax.reduce(np.abs(x))
        if raw and rises and (ratio := power_ratio(x, v, raw.i[: len(x)])) > 0:
            raw.power = Power(name, ratio)
            log(Finding("power_rows", "rows that are the voltage times the current were taken for powers"))
        elif name.role in ("", "id") or (len(row.label) < 4 and is_lit(v, x)):  # A pixel may be "P1".
            return False
        elif raw and name.role in CONDITIONS:
            raw.columns.append((name, x))
        else:
            log(Finding("not_used", "not used: the row {row!r}", row=excerpt(row.label)))
        return True

    def raws(self, lines: Lines, log: Log) -> Iterator[Raw]:
        """One sweep for each row of currents."""
        voltage, unused = self.ramp, False
        held: Raw | None = None
        for row in self._in_order(self._rows(lines, log)):
            if not row.is_voltage and not row.name and self._adds_to(held, voltage.values, row, log):
                continue
            if held:
                yield held
            if row.is_voltage and unused and not row.name:
                raise ValueError(
                    f"line {row.line} looks like voltages, as does the row above; start each row with V or I"
                )
            voltage, unused = row if row.is_voltage else voltage, row.is_voltage
            held = None if row.is_voltage else self._raw(voltage, row)
        if held:
            yield held
