"""Tables in which a curve runs along a row."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_remark, is_text, numbers, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import LEAST_POINTS, Raw, described
from pvlab.io._curves._stack import Stack, number_span
from pvlab.io._curves._turns import sweep_bounds
from pvlab.io._messages import Log
from pvlab.io._tables.header import ELECTRIC, cells_of
from pvlab.io._tables.locate import Start
from pvlab.io._tables.preamble import read_facts
from pvlab.io._tables.shapes import has_knee, is_ramp, is_stepped
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

_TOP_LINES = 30  # among which the names or the first voltages are looked for
_AT_VOLTAGE = re.compile(r"[^\d.-]*(-?\d+\.\d+(?: ?m?V)?|-?\d+ ?m?V)\W*")  # "I at 0.5 V", "V_0.50"

RowReader = Callable[[Lines, Log], Iterator[Raw]]


class RowLayout(NamedTuple):
    """A reader, its first line, and whether rows are likelier than columns."""

    raws: RowReader
    at: int
    likely: bool


def _sides(names: Sequence[Name]) -> tuple[list[int], list[int]]:
    """The columns of voltages and of currents. Beside numbered ones, a "DC voltage" is no point."""
    sides = []
    for role in ELECTRIC:
        columns = [k for k, name in enumerate(names) if name.role == role]
        kinds = [re.sub(r"\d+", "", names[k].text) for k in columns]
        counts = Counter(kinds)
        many = max(counts.values(), default=0) >= LEAST_POINTS
        sides.append([k for k, kind in zip(columns, kinds, strict=True) if counts[kind] > 1 or not many])
    return sides[0], sides[1] or sides[2]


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


def _bare(row: list[str]) -> list[str]:
    """A row of names such as "I at 0.5 V", as the voltages in them."""
    found = [_AT_VOLTAGE.fullmatch(cell) if is_text(cell) else None for cell in row]
    many = sum(map(bool, found)) >= LEAST_POINTS
    return [match[1] if match and many else cell for match, cell in zip(found, row, strict=True)]


def _sample(text: Sequence[str], at: int, start: Start, dialect: Dialect) -> list[list[str]]:
    """Rows from `at` on: the first, and, as a log may begin at night, some from its main run and all over."""
    count = 2 + min(10, 200_000 // len(text[start.at]))
    places = {
        *range(at, at + count),
        *range(start.at, start.at + 3),
        *range(at, len(text), len(text) // count + 1),
    }
    places.add(max(range(at, len(text)), key=lambda k: len(text[k]), default=at))
    return [split(text[k], dialect.separator) for k in sorted(places) if at <= k < len(text)]


def _across(names: list[Name], rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether numbered voltage columns sweep along the rows, and not each down its own column."""
    sides = _sides(names)
    count = min(map(len, sides))
    every = [[numbers(_cells(row, side[:count]), dialect) for side in sides] for row in rows]
    sweeps = [(v, i) for v, i in every if np.nan_to_num(i).any()]
    ramps = [(v, i) for v, i in sweeps if is_ramp(v) and np.nanmin(np.abs(v)) < 0.1 * np.nanmax(np.abs(v))]
    return 2 * len(ramps) > len(sweeps) and any(has_knee(v, i) for v, i in ramps)


def _paired_names(rows: list[list[str]], dialect: Dialect) -> list[Name] | None:
    """Names for bare rows that each hold a curve's voltages and currents, in two halves or in turn."""
    span = number_span(rows[0])
    count, odd = divmod(len(rows[0][span]), 2)
    if odd or count < 2 * LEAST_POINTS:
        return None
    sides = [Name("", role) for role in ELECTRIC[:2]]
    values = [numbers(row[number_span(row)], dialect) for row in rows[:3]]
    for in_turn, names in enumerate(([x for x in sides for _ in range(count)], sides * count)):
        pairs = [x.reshape(-1, 2).T if in_turn else x.reshape(2, -1) for x in values if len(x) % 2 == 0]
        if len(pairs) == len(values) and all(is_ramp(v) and has_knee(v, i) for v, i in pairs):
            return [Name("")] * span.start + names
    return None


def _runs_down(rows: list[list[str]], lead: int, dialect: Dialect) -> bool:
    """Whether the first column is a stepped voltage, and another a current."""
    v, i = (numbers(cells_of(rows[bool(lead) :], k), dialect) for k in (0, lead + 1))
    return len(rows) > LEAST_POINTS and is_stepped(v) and has_knee(v, i)


def row_layouts(text: Sequence[str], start: Start, dialect: Dialect, forced: bool) -> Iterator[RowLayout]:
    """The ways in which curves may run along the rows. If that is `forced`, less evidence will do."""
    places = {*range(min(start.at, _TOP_LINES)), *range(max(start.at - 2, 0), min(start.at + 12, len(text)))}
    least = 3 if forced else LEAST_POINTS
    wide = [at for at in sorted(places) if len(split(text[at][:2000], dialect.separator)) >= least]
    before = sum(at < start.at for at in wide)
    top = wide[: before + 2]
    if not top:
        return
    headers = [(start.header, start.at)] if start.header else []
    for at in top if not all(_sides(start.header)) else ():  # Rows without points may follow the names.
        cells = split(text[at], dialect.separator)
        if 2 * LEAST_POINTS <= len(cells) < 5000 and all(map(is_text, cells[-LEAST_POINTS:])):
            headers.append((list(map(understand, cells)), at + 1))
    for names, at in headers:
        if min(map(len, _sides(names))) >= (2 if forced else LEAST_POINTS):
            likely = forced or _across(names, _sample(text, at, start, dialect), dialect)
            yield RowLayout(partial(_numbered, names, dialect), at, likely)
            return
    if all(_sides(start.header)) and not forced:
        return
    rows = _sample(text, start.at, start, dialect)
    if not start.header and (paired := _paired_names(rows, dialect)):
        yield RowLayout(partial(_numbered, paired, dialect), start.at, True)
    for at in top:
        first = _bare(split(text[at], dialect.separator))
        if len(first[number_span(first)]) < least or at + 1 == len(text):
            continue
        stack = Stack(first, _sample(text, at + 1, start, dialect), dialect)
        if stack.is_named():
            yield RowLayout(stack.raws, at, True)
        elif at not in top[: before + 1]:  # Only names show that a table begins a row later.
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
