"""Tables in which a curve runs along a row."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_number, is_remark, is_text, numbers, quantity, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import Raw, described
from pvlab.io._curves._turns import sweep_bounds
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.columns import Power
from pvlab.io._tables.header import ELECTRIC
from pvlab.io._tables.locate import Start
from pvlab.io._tables.preamble import CONDITIONS, RESULTS, Facts, read_facts
from pvlab.io._tables.shapes import correlation, droop, has_knee, is_lit, is_ramp, is_stepped, power_ratio
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

_LEAST_POINTS = 5
_TOP_LINES = 30  # among which the names or the first voltages are looked for
_AT_VOLTAGE = re.compile(r"[^\d.-]*(-?\d+\.\d+(?: ?m?V)?|-?\d+ ?m?V)\W*")  # "I at 0.5 V", "V_0.50"

RowReader = Callable[[Lines, Log], Iterator[Raw]]


class RowLayout(NamedTuple):
    """A reader, its first line, and whether rows are likelier than columns."""

    raws: RowReader
    at: int
    likely: bool


def _sides(names: Sequence[Name]) -> tuple[list[int], list[int]]:
    voltages = [k for k, name in enumerate(names) if name.role == "voltage"]
    currents = [k for k, name in enumerate(names) if name.role == "current"]
    return voltages, currents or [k for k, name in enumerate(names) if name.role == "density"]


def _cells(row: list[str], columns: Sequence[int]) -> list[str]:
    return [row[k] if k < len(row) else "" for k in columns]


def _numbered(names: list[Name], dialect: Dialect, lines: Lines, log: Log) -> Iterator[Raw]:
    """Rows under a header V1, V2, ..., I1, I2, ...."""
    voltages, currents = _sides(names)
    if len(voltages) != len(currents):
        raise ValueError(f"each row has {len(voltages)} voltage columns and {len(currents)} current columns")
    others = [k for k, name in enumerate(names) if name.role not in ELECTRIC]
    voltage, current = names[voltages[0]]._replace(tag=""), names[currents[0]]._replace(tag="")
    for row in (split(line, dialect.separator) for _, line in lines.rest() if not is_remark(line)):
        v, i = numbers(_cells(row, voltages), dialect), numbers(_cells(row, currents), dialect)
        if np.isfinite(v).any() or (
            len(row) > max(others, default=len(row)) and not any(_cells(row, voltages))
        ):
            yield described(
                Raw(v, i, voltage, current), [names[k] for k in others], _cells(row, others), dialect
            )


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


def _span(row: list[str]) -> slice:
    """The longest run of numbers in a row. The cells around it describe the curve."""
    runs = [list(run) for text, run in groupby(range(len(row)), lambda k: is_text(row[k])) if not text]
    longest = max(runs, key=len, default=[len(row)])
    start = next((k for k in longest if k < len(row) and is_number(row[k])), longest[0])
    return slice(start, longest[-1] + 1 if longest[-1] + 1 < len(row) else None)


def _bare(row: list[str]) -> list[str]:
    """A row of names such as "I at 0.5 V", as the voltages in them."""
    found = [_AT_VOLTAGE.fullmatch(cell) if is_text(cell) else None for cell in row]
    many = sum(map(bool, found)) >= _LEAST_POINTS
    return [match[1] if match and many else cell for match, cell in zip(found, row, strict=True)]


class _Row(NamedTuple):
    line: int
    values: Array
    around: list[str]  # the cells before the numbers, then those after them
    name: Name | None  # the voltage or current that they name
    label: str  # the last cell before the numbers


class _Stack:
    """Rows of voltages, each with rows of currents, and perhaps of powers or conditions, under it."""

    def __init__(self, first: list[str], below: list[list[str]], dialect: Dialect) -> None:
        self.dialect, self.span = dialect, _span(first)
        self.first = self.row(0, first)
        self.below = [x for x in (self.row(0, row) for row in below) if self._is_full(x)]
        second = self.below[0] if self.below else self.first
        self.ranks: dict[bool, int] = {}  # the best, for voltages and for currents
        for name in (row.name for row in (self.first, *self.below) if row.name):
            self.ranks[name.role == "voltage"] = max(name.rank, self.ranks.get(name.role == "voltage", 0))
        a, b = self._paired(self.first.values, second.values)
        self.swapped = (  # The currents stand above their voltages.
            self.first.name.role != "voltage"
            if self.first.name
            else droop(b, a) < 0.04 and droop(a, b) > 2 * abs(droop(b, a)) and not is_stepped(a)
        )
        sides = (row for row in self.below if row.name and row.name.role == "voltage")
        self.ramp = next(sides, second) if self.swapped else self.first
        self.marked = len({self.first.label, second.label}) > 1 and not is_time(self.ramp.label)
        alike = [row for row in self.below[:12] if _rises_like(row.values, self.ramp.values)]
        sizes = [np.nanmax(np.abs(row.values)) / np.nanmax(np.abs(self.ramp.values)) for row in alike]
        self.repeats = not self.span.start or 6 * sum(0.3 < x < 3 for x in sizes) > len(self.below[:12]) - 1

    @staticmethod
    def _paired(a: Array, b: Array) -> tuple[Array, Array]:
        return a[: len(b)], b[: len(a)]

    @staticmethod
    def _is_full(row: _Row) -> bool:
        return bool(np.count_nonzero(np.isfinite(row.values)) >= _LEAST_POINTS)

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

    def _rows(self, lines: Lines, facts: list[Facts], log: Log) -> Iterator[tuple[bool, _Row]]:
        """The rows with points, and whether each holds voltages. What other lines state goes to `facts`."""
        context: list[str] = []
        passed = 0
        texts = (item for item in lines.rest() if not is_remark(item[1]))
        for count, (line, text) in enumerate(texts):
            cells = split(text, self.dialect.separator)
            row = self.row(line, cells) if count else self.first
            if row.name and 0 < row.name.rank < self.ranks.get(row.name.role == "voltage", 0) - 1:
                log(f"not used: the row {excerpt(row.name.text)!r}")
            elif np.count_nonzero(np.isfinite(row.values)) > 1 or (row.name and row.name.role != "voltage"):
                if context:
                    facts.append(read_facts(context, self.dialect.separator))
                    context = []
                yield self._is_voltage(row) if count else not self.swapped, row
            elif any(map(is_time, row.around)) and not any(cells[self.span][:1]) or len(cells) == 1:
                log("rows without points were left out")
            else:
                context = [*context[-40:], text]
                if (passed := passed + 1) < 4:
                    log(f"not read as points: line {line} ({excerpt(' '.join(cells), 40)!r})")

    def _in_order(self, rows: Iterator[tuple[bool, _Row]]) -> Iterator[tuple[bool, _Row]]:
        """With each row of voltages ahead of its currents."""
        waiting: list[tuple[bool, _Row]] = []
        for item in rows:
            if self.swapped and not item[0]:
                waiting.append(item)
            else:
                yield from (item, *waiting)
                waiting = []
        yield from (item for item in waiting if not item[1].name)

    def _raw(self, voltage: _Row, row: _Row) -> Raw:
        v, name = voltage.values, row.name
        if np.isfinite(row.values[len(v) :]).any():
            raise ValueError(f"line {row.line} has {len(row.values)} currents for {len(v)} voltages")
        i = np.concatenate([row.values[: len(v)], np.full(max(len(v) - len(row.values), 0), np.nan)])
        raw = Raw(v, i, voltage.name or Name(""), name or Name(""), name.tag if name else "")
        cells = [
            x if not (name and is_text(x) and understand(x).role in ELECTRIC) else "" for x in row.around
        ]
        heads = [
            head
            if head.role in ("time", *CONDITIONS) or head.witness in RESULTS
            else Name("" if name else head.text, "id")
            for head in map(understand, self.first.around)
        ]
        return described(raw, heads, cells, self.dialect)

    def _adds_to(self, raw: Raw | None, v: Array, row: _Row, log: Log) -> bool:
        """Whether a row is no current, but a power or a condition of the sweep above. If so, it is noted."""
        name = understand(row.label) if is_text(row.label) and not is_time(row.label) else Name(row.label)
        v, x = self._paired(v, row.values)
        from_zero = abs(x[np.argmin(np.nan_to_num(np.abs(v), nan=np.inf))]) < 0.5 * np.fmax.reduce(np.abs(x))
        if raw and from_zero and (ratio := power_ratio(x, v, raw.i[: len(x)])) > 0:
            raw.power = Power(name, ratio)
            log("rows that are the voltage times the current were taken for powers")
        elif name.role in ("", "id") or (len(row.label) < 4 and is_lit(v, x)):  # A pixel may be "P1".
            return False
        elif raw and name.role in CONDITIONS:
            raw.columns.append((name, x))
        else:
            log(f"not used: the row {excerpt(row.label)!r}")
        return True

    def raws(self, lines: Lines, log: Log) -> Iterator[Raw]:
        """One sweep for each row of currents."""
        voltage, unused, between = self.ramp, False, list[Facts]()
        facts: Facts = {}
        held: Raw | None = None
        for is_voltage, row in self._in_order(self._rows(lines, between, log)):
            if not is_voltage and not row.name and self._adds_to(held, voltage.values, row, log):
                continue
            if held:
                yield held
            while between:
                facts = facts | between.pop(0)
            if is_voltage and unused and not row.name:
                raise ValueError(
                    f"line {row.line} looks like voltages, as does the row above; start each row with V or I"
                )
            voltage, unused = row if is_voltage else voltage, is_voltage
            held = None if is_voltage else self._raw(voltage, row)
            if held:
                held.between = facts
        if held:
            yield held


def _sample(text: Sequence[str], at: int, start: Start, dialect: Dialect) -> list[list[str]]:
    """Rows from `at` on: the first, and, as a log may begin at night, some from its main run and all over."""
    count = 2 + min(10, 200_000 // len(text[start.at]))
    places = {
        *range(at, at + count),
        *range(start.at, start.at + 3),
        *range(at, len(text), len(text) // count + 1),
    }
    return [split(text[k], dialect.separator) for k in sorted(places) if at <= k < len(text)]


def _across(names: list[Name], rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether numbered voltage columns sweep along the rows, and not each down its own column."""
    sides = _sides(names)
    count = min(map(len, sides))
    every = [[numbers(_cells(row, side[:count]), dialect) for side in sides] for row in rows]
    sweeps = [(v, i) for v, i in every if np.nan_to_num(i).any()]
    ramps = [(v, i) for v, i in sweeps if is_ramp(v) and np.nanmin(np.abs(v)) < 0.1 * np.nanmax(np.abs(v))]
    return 2 * len(ramps) > len(sweeps) and any(has_knee(v, i) for v, i in ramps)


def _in_halves(row: list[str], dialect: Dialect) -> bool:
    """Whether a row's numbers are a curve's voltages and then as many currents."""
    values = numbers(row[_span(row)], dialect)
    if len(values) % 2 or len(values) < 4 * _LEAST_POINTS:
        return False
    v, i = np.split(values, 2)
    return is_ramp(v) and has_knee(v, i)


def _runs_down(rows: list[list[str]], lead: int, dialect: Dialect) -> bool:
    """Whether the first column is a stepped voltage, and another a current."""
    v, i = (
        numbers([(row + [""] * (k + 1))[k] for row in rows[bool(lead) :]], dialect) for k in (0, lead + 1)
    )
    return len(rows) > _LEAST_POINTS and is_stepped(v) and has_knee(v, i)


def _is_wide(line: str, dialect: Dialect) -> bool:
    return len(split(line[:2000], dialect.separator)) >= _LEAST_POINTS


def row_layouts(text: Sequence[str], start: Start, dialect: Dialect, forced: bool) -> Iterator[RowLayout]:
    """The ways in which curves may run along the rows. If that is `forced`, less evidence will do."""
    top = [*range(max(start.at - 2, 0), min(start.at + 2, len(text))), *range(min(start.at - 2, _TOP_LINES))]
    if not forced and not _is_wide(max(*text[start.at : start.at + 2], text[0], key=len), dialect):
        return
    headers = [(start.header, start.at)] if start.header else []
    for at in top if not all(_sides(start.header)) else ():  # Rows without points may follow the names.
        cells = split(text[at], dialect.separator)
        if 2 * _LEAST_POINTS <= len(cells) < 5000 and all(map(is_text, cells[-_LEAST_POINTS:])):
            headers.append((list(map(understand, cells)), at + 1))
    for names, at in headers:
        if min(map(len, _sides(names))) >= (2 if forced else _LEAST_POINTS):
            likely = forced or _across(names, _sample(text, at, start, dialect), dialect)
            yield RowLayout(partial(_numbered, names, dialect), at, likely)
            return
    if all(_sides(start.header)) and not forced:
        return
    rows = _sample(text, start.at, start, dialect)
    if not start.header and all(_in_halves(row, dialect) for row in rows[:3]):
        span = _span(rows[0])
        halves = [Name("", role) for role in ELECTRIC[:2] for _ in rows[0][span][::2]]
        yield RowLayout(partial(_numbered, [Name("")] * span.start + halves, dialect), start.at, True)
    for at in sorted(top):
        first = _bare(split(text[at], dialect.separator))
        if len(first[_span(first)]) < (3 if forced else _LEAST_POINTS) or at + 1 == len(text):
            continue
        stack = _Stack(first, _sample(text, at + 1, start, dialect), dialect)
        if stack.is_named():
            yield RowLayout(stack.raws, at, True)
        elif at > start.at:
            return
        elif is_ramp(stack.ramp.values) and any(knees := stack.knees()):
            count = 2 + min(200, 1_000_000 // len(text[start.at]))
            down = [split(line, dialect.separator) for line in text[at : at + count]]
            dated = any(map(is_time, stack.below[0].around)) and not any(map(is_time, stack.first.around))
            likely = dated or (knees[0] and not _runs_down(down, stack.span.start, dialect))
            yield RowLayout(stack.raws, at, forced or likely)
        elif forced and at >= start.at - 2:
            yield RowLayout(stack.raws, at, True)


def row_sweeps(
    raws: RowReader, at: int, separator: str, hints: Hints, lines: Lines, log: Log
) -> Iterator[list[Raw]]:
    """The sweeps of a reader that starts at line `at`, in batches."""
    facts = read_facts(lines.take(at), separator)
    counted = enumerate(raws(lines, log), 1)
    while batch := list(islice(counted, 256)):
        for count, raw in batch:
            raw.name = raw.name or (f"curve {count}" if count + len(batch) > 2 else "")
            # A line between curves speaks of the next one only if such a line stands above the first.
            raw.facts = facts | {x: raw.between[x] for x in raw.between.keys() & facts.keys()} | raw.facts
        yield [
            replace(raw, v=raw.v[first:last], i=raw.i[first:last])
            for _, raw in batch
            for first, last in sweep_bounds(raw.v, raw.i, hints, log)
        ]
