"""Tables in which a curve runs along a row."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_number, is_remark, is_text, numbers, quantity, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._columns import Raw
from pvlab.io._curves._turns import sweep_bounds
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.header import ELECTRIC
from pvlab.io._tables.locate import Start, sample_rows
from pvlab.io._tables.preamble import CONDITIONS, Facts, read_facts
from pvlab.io._tables.shapes import correlation, has_knee, is_ramp, is_stepped
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

_LEAST_POINTS = 5
_LIST_MARKS = re.compile(r"[\s;|#,]+")


def _described(raw: Raw, names: Sequence[Name], cells: Sequence[str], dialect: Dialect) -> Raw:
    """Add what the row's other cells say: its name, time and conditions."""
    labels, times = [], []
    for name, cell in zip(names, cells, strict=False):
        if name.role in CONDITIONS:
            raw.columns.append((name, numbers([cell], dialect)))
        elif name.role == "time" or is_time(cell):
            times.append(cell)
        elif cell and (name.role == "id" or (not name.role and is_text(cell))):
            labels.append(f"{name.text} {cell}" if is_number(cell) else cell)
    raw.columns.sort(key=lambda column: column[0].rank)
    raw.time = " ".join(times)
    raw.name = " ".join([*labels, raw.name]).strip() or raw.time
    return raw


def _rest(lines: Lines, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    while lines.fill():
        line = lines.take(1)[0]
        if not is_remark(line):
            yield lines.numbers[lines.at - 1], split(line, dialect.separator)


def _sides(names: Sequence[Name]) -> tuple[list[int], list[int]]:
    voltages = [k for k, name in enumerate(names) if name.role == "voltage"]
    currents = [k for k, name in enumerate(names) if name.role == "current"]
    return voltages, currents or [k for k, name in enumerate(names) if name.role == "density"]


def _cells(row: list[str], columns: Sequence[int]) -> list[str]:
    return [row[k] if k < len(row) else "" for k in columns]


def _numbered(lines: Lines, names: list[Name], dialect: Dialect) -> Iterator[Raw]:
    """Rows under a header V1, V2, ..., I1, I2, ...."""
    voltages, currents = _sides(names)
    if len(voltages) != len(currents):
        raise ValueError(f"each row has {len(voltages)} voltage columns and {len(currents)} current columns")
    others = [k for k, name in enumerate(names) if name.role not in ELECTRIC]
    voltage, current = names[voltages[0]]._replace(tag=""), names[currents[0]]._replace(tag="")
    for _, row in _rest(lines, dialect):
        v, i = numbers(_cells(row, voltages), dialect), numbers(_cells(row, currents), dialect)
        if np.isfinite(v).any() or (
            len(row) > max(others, default=len(row)) and not any(_cells(row, voltages))
        ):
            yield _described(
                Raw(v, i, voltage, current), [names[k] for k in others], _cells(row, others), dialect
            )


def _list(cell: str) -> list[str]:
    """The items of a cell such as "[0.0, 0.1, 0.2]" or "0,0;0,1;0,2"."""
    cell = cell.strip("[](){} ")
    if "." not in cell and re.search(r"\d,\d", cell) and re.search(r"[\s;|#]", cell):
        cell = re.sub(r"(?<=\d),(?=\d)", ".", cell)
    return [item for item in _LIST_MARKS.split(cell) if item]


def _listed(lines: Lines, names: list[Name], dialect: Dialect) -> Iterator[Raw]:
    """Rows whose voltage and current cells each hold a whole list."""
    (v, *_), (i, *_) = _sides(names)
    for line, row in _rest(lines, dialect):
        voltage, current = (numbers(_list(cell)) for cell in _cells(row, (v, i)))
        if len(voltage) != len(current):
            raise ValueError(f"line {line} lists {len(voltage)} voltages and {len(current)} currents")
        shown = [name if name.role not in ELECTRIC else Name("", "other") for name in names]
        yield _described(Raw(voltage, current, names[v], names[i]), shown, row, dialect)


def _lead(row: list[str]) -> int:
    """How many cells come before a row's numbers."""
    head = row[:50]
    words = [k for k, cell in enumerate(head) if is_text(cell)]
    first = words[-1] + 1 if words else 0
    return next((k for k in range(first, len(head)) if is_number(head[k])), first)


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


def _alternating(lines: Lines, dialect: Dialect, log: Log) -> Iterator[Raw]:
    """A row of voltages, then one or more rows of currents, and perhaps again so."""
    first = split(lines.text[lines.at], dialect.separator)
    lead = _lead(first)
    heads = [understand(cell) for cell in first[:lead]]
    ramp = v = numbers(first[lead:], dialect)
    voltage, unused = Name(""), False
    for count, (line, row) in enumerate(_rest(lines, dialect)):
        name, values = _role_of(row[:lead]), numbers(row[lead:], dialect)
        if np.count_nonzero(np.isfinite(values)) < 2 and not (name and name.role != "voltage"):
            log(f"not read as points: line {line} ({excerpt(' '.join(row), 40)!r})")
            continue
        if name is None and count:
            described = understand(row[lead - 1]).role if lead and is_text(row[lead - 1]) else ""
            if described not in ("", "id") and not is_time(row[lead - 1]):
                log(f"not used: the row {excerpt(row[lead - 1])!r}")
                continue
        if name.role == "voltage" if name else not count or (not lead and _rises_like(values, ramp)):
            if unused:
                raise ValueError(
                    f"line {line} looks like voltages, as does the row above; start each row with V or I"
                )
            unit = (quantity(row[lead]) or (0, None))[1]
            voltage = Name("", "voltage", unit._replace(scale=1.0)) if unit else name or Name("")
            v, unused = values, True
            continue
        if len(values) > len(v):
            raise ValueError(f"line {line} has {len(values)} currents for {len(v)} voltages")
        i = np.concatenate([values, np.full(len(v) - len(values), np.nan)])
        raw = Raw(v, i, voltage, name or Name(""), name.tag if name else "")
        cells = [
            cell if not (name and is_text(cell) and understand(cell).role in ELECTRIC) else ""
            for cell in row[:lead]
        ]
        labelled = [
            head if head.role in ("time", *CONDITIONS) else Name("" if name else head.text, "id")
            for head in heads
        ]
        yield _described(raw, labelled, cells, dialect)
        unused = False


def _runs_along(rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether the first row is a sweep's voltages and the second its currents."""
    lead = _lead(rows[0])
    roles = [_role_of(row[:lead]) for row in rows[:2]]
    v, i = (numbers(row[lead:], dialect) for row in rows[:2])
    if min(len(v), len(i)) < _LEAST_POINTS:
        return False
    if roles[0] and roles[1]:
        return roles[0].role == "voltage" != roles[1].role
    if not is_ramp(v) or not has_knee(v[: len(i)], i[: len(v)]):
        return False
    down = [
        numbers([(row + [""] * (k + 1))[k] for row in rows[bool(lead) :]], dialect) for k in (0, lead + 1)
    ]
    return not (len(rows) > _LEAST_POINTS and is_stepped(down[0]) and has_knee(*down))


def _across(names: list[Name], rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether numbered voltage columns sweep along each row, and not each down its own column."""
    voltages, currents = _sides(names)
    if min(len(voltages), len(currents)) < _LEAST_POINTS:
        return False
    count = min(len(voltages), len(currents))
    sweeps = [[numbers(_cells(row, side[:count]), dialect) for side in (voltages, currents)] for row in rows]
    ramps = [(v, i) for v, i in sweeps if is_ramp(v) and np.nanmin(np.abs(v)) < 0.1 * np.nanmax(np.abs(v))]
    if 2 * len(ramps) <= len(rows):
        return False
    if any(has_knee(v, i) for v, i in ramps):
        return True
    raise ValueError("the curves may run down the columns or along the rows; give layout='columns' or 'rows'")


def _in_halves(row: list[str], dialect: Dialect) -> bool:
    """Whether a bare row holds a curve's voltages and then as many currents."""
    if len(row) % 2 or len(row) < 4 * _LEAST_POINTS or _lead(row):
        return False
    v, i = np.split(numbers(row, dialect), 2)
    return is_ramp(v) and has_knee(v, i)


def find_lists(lines: Lines, hints: Hints) -> tuple[Iterator[Raw], int, Dialect] | None:
    """A reader, the header's place and the dialect, if cells hold lists of points."""
    for at, (line, below) in enumerate(zip(lines.text[:50], lines.text[1:51], strict=False)):
        for separator in (hints.separator or ",;\t") if len(line) < 2000 and len(below) > 20 else "":
            if separator not in line or any(map(is_number, cells := split(line, separator))):
                continue
            names = [understand(cell) for cell in cells]
            voltages, currents = _sides(names)
            if voltages and currents:
                lists = [_list(cell) for cell in _cells(split(below, separator), (voltages[0], currents[0]))]
                if all(len(items) >= _LEAST_POINTS and all(map(is_number, items[:3])) for items in lists):
                    return _listed(lines, names, Dialect(separator)), at + 1, Dialect(separator)
    return None


def find_rows(
    lines: Lines, start: Start, dialect: Dialect, hints: Hints, log: Log
) -> tuple[Iterator[Raw], int] | None:
    """A reader and its first line, if curves run along rows."""
    rows = sample_rows(lines.text, start.at, dialect)
    voltages, currents = _sides(start.header)
    if len(voltages) > 1 and currents and (hints.layout == "rows" or _across(start.header, rows, dialect)):
        return _numbered(lines, start.header, dialect), start.at
    if (voltages and currents and hints.layout is None) or not rows:
        return None
    if not start.header and all(_in_halves(row, dialect) for row in rows[:3]):
        halves = [Name("", role) for role in ELECTRIC[:2] for _ in rows[0][::2]]
        return _numbered(lines, halves, dialect), start.at
    for at in range(max(start.at - 2, 0), start.at + 1):
        count = 2 + min(200, 1_000_000 // len(lines.text[start.at]))
        rows = [split(line, dialect.separator) for line in lines.text[at : at + count]]
        wide = len(rows) > 1 and len(rows[0]) - _lead(rows[0]) > 2
        if wide and (hints.layout == "rows" or _runs_along(rows, dialect)):
            return _alternating(lines, dialect, log), at
    if hints.layout == "rows":
        raise ValueError(
            "layout='rows' needs a row of voltages above rows of currents, or names V1, V2, ..., I1, I2, ..."
        )
    return None


def row_sweeps(
    raws: Iterator[Raw], lines: Lines, at: int, dialect: Dialect, hints: Hints
) -> Iterator[list[Raw]]:
    """The sweeps of a reader that `find_rows` or `find_lists` gave, in batches."""
    facts = read_facts(lines.take(at), dialect.separator)
    counted = enumerate(raws, 1)
    while batch := list(islice(counted, 256)):
        for count, raw in batch:
            raw.name = raw.name or (f"curve {count}" if count + len(batch) > 2 else "")
        yield [part for _, raw in batch for part in _split(raw, facts, hints)]


def _split(raw: Raw, facts: Facts, hints: Hints) -> Iterator[Raw]:
    for first, last in sweep_bounds(raw.v, hints.split_sweeps is not False):
        yield replace(raw, v=raw.v[first:last], i=raw.i[first:last], facts=facts)
