"""Rows of voltages with rows of currents under them: which row is which, by its name or its numbers."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby, takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from pvlab.io._cells.dialect import TOTAL, Dialect, is_number, is_remark, is_text, numbers, quantity, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import Raw, described
from pvlab.io._messages import Log, excerpt, say
from pvlab.io._tables import shapes
from pvlab.io._tables.channels import LIKE_A_PIXEL
from pvlab.io._tables.header import ELECTRIC, as_written, numbers_of
from pvlab.io._tables.preamble import CONDITIONS, Facts, read_facts
from pvlab.io._tables.scan import Unread
from pvlab.io._times import is_time
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

_ALIKE = 0.98  # Two ramps of voltage have a higher correlation, even if one slows down towards Voc.
_LONGEST_BLOCK = 6  # Rows. A block may hold V, I and P, as measured and as corrected.
_SAME_SIZE = 3  # The voltages of the sweeps in one file differ by less than this factor.
_PLATEAU = 0.9  # A current has more than this share of its largest value at 0 V, and a power has less.


def _role_of(cells: Sequence[str], labels: frozenset[str] = frozenset()) -> Name | None:
    """Return the voltage or current that a row's leading cells name. Other rows have these `labels`."""
    words = [cell for cell in cells if is_text(cell)]
    for name in map(understand, (" ".join(words[-2:]), *reversed(words))):
        name = as_written(name, labels) if name.role in ELECTRIC else name
        if name.role in ELECTRIC and (name.rank > 0 or (name.unit and len(words) == 1)):
            return name._replace(tag="") if len(cells) > 1 else name
    return None


def _rises_like(values: Array, ramp: Array) -> bool:
    stretched = np.interp(np.linspace(0, 1, len(values)), np.linspace(0, 1, len(ramp)), ramp)
    return shapes.correlation(values, stretched) > _ALIKE


def _equally_long(a: Array, b: Array) -> tuple[Array, Array]:
    return a[: len(b)], b[: len(a)]


def number_span(row: list[str]) -> slice:
    """Return the longest run of numbers in a row. The cells around it describe the curve."""
    runs = [list(run) for text, run in groupby(range(len(row)), lambda k: is_text(row[k])) if not text]
    longest = max(runs, key=len, default=[len(row)])
    start = next((k for k in longest if k < len(row) and is_number(row[k])), longest[0])
    return slice(start, longest[-1] + 1 if longest[-1] + 1 < len(row) else None)


def _points_span(first: list[str], below: list[list[str]], dialect: Dialect) -> slice:
    """Return the cells that hold the points, judged by the first row and those below it."""
    span, second = number_span(first), below[0] if below else []
    start, stop = span.start, span.stop
    if _role_of(second[:start]):  # Two named rows.
        while start and is_number(second[min(start, len(second)) - 1]) and _role_of(first[: start - 1]):
            start -= 1  # The first row has a gap here.
        while start + shapes.LEAST_POINTS < len(first) and [first[start]] == second[start : start + 1]:
            if not numbers([first[start]])[0]:
                break
            start += 1  # A number that both rows start with describes them.
        return slice(start, None if stop and stop < len(second) and is_number(second[stop]) else stop)
    # A 0 may only fill the corner above a column of times, as a matrix of numbers needs.
    times, currents = (numbers_of(below, k, dialect) for k in (0, 1))
    are_times = len(below) > 1 and (np.diff(times) > 0).all() and np.median(abs(currents / times - 1)) > 1 / 2
    return slice(1, stop) if not start and are_times and numbers(first[:1], dialect)[0] == 0 else span


class _Row(NamedTuple):
    line: int
    values: Array
    around: list[str]  # The cells before the numbers, then those after them.
    name: Name | None  # The voltage or current that these name.
    label: str  # The last cell before the numbers.
    is_voltage: bool = False
    facts: Facts = {}  # What the lines between the rows above it state.
    time: str = ""  # A time that stands alone on the line above it.

    @property
    def points(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values)))


class Stack:
    """Rows of voltages, each with rows of currents, and perhaps of powers or conditions, under it."""

    def __init__(self, first: list[str], below: list[list[str]], dialect: Dialect) -> None:
        # The first row may lack the cells that stand above the other rows' times.
        stamps = max((len(list(takewhile(is_time, row))) for row in below if len(row) > 2), default=0)
        first = [""] * max(stamps - number_span(first).start, 0) + first
        self.dialect, self.span = dialect, _points_span(first, below, dialect)
        self.labels = frozenset(row[0] for row in below if row)
        self.first = self._row(0, first)
        self.below = [x for x in (self._row(0, row) for row in below) if x.points >= shapes.LEAST_POINTS]
        self.current = Name("")  # Names the rows that have no name, as "Current (A)" in the corner does.
        if self.first.name and self.first.name.role != "voltage" and not any(x.name for x in self.below):
            self.current, self.first = self.first.name._replace(tag=""), self.first._replace(name=None)
        names = sorted((row.name for row in (self.first, *self.below) if row.name), key=lambda x: x.rank)
        self.best_rank = {name.role == "voltage": name.rank for name in names}
        second = self.below[0] if self.below else self.first
        a, b = _equally_long(self.first.values, second.values)
        starts_with_current = shapes.is_plainly_current(a, b) and not shapes.is_stepped(a)
        self.is_swapped = self.first.name.role != "voltage" if self.first.name else starts_with_current
        voltages = (row for row in self.below if row.name and row.name.role == "voltage")
        self.ramp = next(voltages, second) if self.is_swapped else self.first  # The first voltages.
        # Later voltages are known by the same label, or else by their numbers.
        self.is_marked = self.ramp.label and self.first.label != second.label
        self.has_more_voltages = not self.span.start or self._ramps_recur()

    def _ramps_recur(self) -> bool:
        """Return True if each block has a row like the first voltages. A lone dead cell's may be one too."""
        rows, ramp = self.below[: 2 * _LONGEST_BLOCK], self.ramp.values
        sizes = [np.nanmax(abs(x.values)) / np.nanmax(abs(ramp)) for x in rows if _rises_like(x.values, ramp)]
        return bool(sum(1 / _SAME_SIZE < x < _SAME_SIZE for x in sizes) >= len(rows) / _LONGEST_BLOCK)

    def _row(self, line: int, cells: list[str]) -> _Row:
        lead = cells[: self.span.start]
        around = lead + (cells[self.span.stop :] if self.span.stop else [])
        values, name = numbers(cells[self.span], self.dialect), _role_of(lead, self.labels)
        if len(values) and not name and (unit := (quantity(cells[self.span.start]) or (0, None))[1]):
            name = Name("", unit.kind, unit._replace(scale=1.0)) if unit.kind in ELECTRIC else None
        return _Row(line, values, around, name, lead[-1] if lead else "")

    def is_named(self) -> bool:
        """Return True if the first rows say that they are a voltage and a current."""
        roles = {row.name.role == "voltage" for row in self.below[:3] if row.name}
        return self.first.name is not None and (self.first.name.role != "voltage") in roles

    def traces_curves(self) -> bool:
        """Return True if the first voltages are a sweep, and a row at hand traces a curve against them."""
        ramp, rows = self.ramp.values, [row for row in (self.first, *self.below) if row is not self.ramp]
        return shapes.is_ramp(ramp) and any(shapes.has_knee(*_equally_long(ramp, x.values)) for x in rows)

    def _is_voltage(self, row: _Row) -> bool:
        if row.name:
            return row.name.role == "voltage"
        has_the_label = bool(self.is_marked and row.label == self.ramp.label)
        return has_the_label or (self.has_more_voltages and _rises_like(row.values, self.ramp.values))

    def _has_points(self, row: _Row) -> bool:
        if row.name:
            return row.name.role != "voltage" or row.points > 1
        # Among rows that are named as currents, a short one without a name is a title or a summary.
        return row.points > (self.ramp.points / 2 if False in self.best_rank else 1)

    def _rows(self, lines: Lines, preamble: Facts, log: Log) -> Iterator[_Row]:
        """Yield the rows with points, each with what the other lines above it state."""
        between, facts, unread = list[str](), Facts(), Unread()
        above = lines.text[lines.at - 1] if lines.at else ""
        for count, (line, text) in enumerate(item for item in lines.rest() if not is_remark(item[1])):
            cells = split(text, self.dialect.separator)
            row = self._row(line, cells) if count else self.first
            best = self.best_rank.get(row.name.role == "voltage", 0) if row.name else 0
            is_second_best = row.name and 0 < row.name.rank < best - 1
            if is_second_best or (count and row.around and TOTAL.match(row.around[0])):
                log(say("not_used.row", row=excerpt(row.name.text if row.name else row.around[0])))
            elif not count or self._has_points(row):
                if between:  # A line between curves speaks of the next only if such a line starts the file.
                    stated, between = read_facts(between[-40:], self.dialect.separator), []
                    facts = facts | {role: stated[role] for role in stated.keys() & preamble.keys()}
                unread.is_open = False
                is_voltage = self._is_voltage(row) if count else not self.is_swapped
                yield row._replace(is_voltage=is_voltage, facts=facts, time=above if is_time(above) else "")
            elif len(cells) == 1 or any(map(is_time, row.around)):
                log(say("empty_rows"))
            else:
                between.append(text)
                unread.see(line, text, has_numbers=True)
            above = text
        unread.report(log)

    def _in_order(self, rows: Iterator[_Row]) -> Iterator[_Row]:
        """Put each row of voltages ahead of its currents. As many V rows as I rows pair up in turn."""
        waiting: list[_Row] = []
        for is_voltage, run in groupby(rows, lambda row: row.is_voltage):
            if is_voltage != self.is_swapped:
                waiting = list(run)
                continue
            voltages, others = (list(run), iter(waiting)) if self.is_swapped else (waiting, run)  # noqa: B031
            held, waiting = list(others) if len(voltages) > 1 else [], []
            named = [row for row in held if row.name]
            pair_up = len(named) == len(voltages) > 1
            yield from chain(*zip(voltages, named, strict=True)) if pair_up else chain(voltages, held, others)
        yield from (row for row in waiting if not row.name)

    def _raw(self, voltage: _Row, row: _Row, log: Log) -> Raw:
        v, name, cells = voltage.values, row.name, row.around
        if np.isfinite(row.values[len(v) :]).any():
            raise ValueError(say("unequal_lengths", line=row.line, v=len(v), i=len(row.values)))
        i = np.concatenate([row.values[: len(v)], np.full(max(len(v) - len(row.values), 0), np.nan)])
        raw = Raw(v, i, voltage.name or Name(""), name or self.current, name.tag if name else "")
        raw.facts, raw.time = row.facts, voltage.time if self.has_more_voltages or name else ""
        if name:  # A block's time or name may stand on its first row alone.
            cells = [own or above for own, above in zip_longest(cells, voltage.around, fillvalue="")]
            cells = ["" if is_text(x) and understand(x).role in ELECTRIC else x for x in cells]
        # Beside the voltages stand the names of the other columns. The first may name the voltages instead.
        heads = list(map(understand, self.first.around))
        for k, head in enumerate(heads):
            if head.role not in ("time", *CONDITIONS) and (name or not k or not head.role):
                heads[k] = Name("" if name else head.text, "id")
        return described(raw, heads, cells, self.dialect, log)

    def _adds_to(self, raw: Raw | None, v: Array, row: _Row, log: Log) -> bool:
        """Take a row that is no current as a power or a condition of the sweep above. False for a current."""
        name = Name(row.label) if is_time(row.label) else understand(row.label)
        name = as_written(name, self.labels) if name.role in ELECTRIC else name
        v, x = _equally_long(v, row.values)
        at_zero = x[np.fmin(np.abs(v), np.inf).argmin()]
        rises = abs(at_zero) < _PLATEAU * np.fmax.reduce(np.abs(x))
        if raw and rises and (ratio := shapes.power_ratio(x, v, raw.i[: len(x)])) > 0:
            raw.repeats = {name._replace(result="power"): ratio}
            log(say("power_rows"))
        elif name.role in ("", "id") or (LIKE_A_PIXEL.fullmatch(row.label) and shapes.is_lit(v, x)):
            return False
        elif raw and name.role in CONDITIONS:
            raw.columns.append((name, x))
        else:
            log(say("not_used.row", row=excerpt(row.label)))
        return True

    def raws(self, lines: Lines, preamble: Facts, log: Log) -> Iterator[Raw]:
        """Yield one sweep for each row of currents."""
        voltage, lacks_current = self.ramp, False
        held: Raw | None = None  # The rows below may still add to it.
        for row in self._in_order(self._rows(lines, preamble, log)):
            if not row.is_voltage and not row.name and self._adds_to(held, voltage.values, row, log):
                continue
            if held:
                yield held
            if row.is_voltage and lacks_current and not row.name:
                raise ValueError(say("two_voltages", line=row.line))
            voltage, lacks_current = row if row.is_voltage else voltage, row.is_voltage
            held = None if row.is_voltage else self._raw(voltage, row, log)
        if held:
            yield held
