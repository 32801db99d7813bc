"""The layouts in which a curve runs along a row: under names such as V1, V2, ..., or under its voltages."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_text, numbers, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._cuts import sweep_bounds
from pvlab.io._curves._raw import Batches, Found, Raw, described
from pvlab.io._curves._stack import Stack, number_span
from pvlab.io._messages import Log, say
from pvlab.io._tables.channels import SHAPE_ROWS
from pvlab.io._tables.header import ELECTRIC
from pvlab.io._tables.preamble import Facts, read_facts
from pvlab.io._tables.scan import Unread
from pvlab.io._tables.shapes import LEAST_POINTS, has_knee, is_ramp, is_stepped
from pvlab.io._tables.table import LEAST_ROWS, Table
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

RowReader = Callable[[Lines, Facts, Log], Iterator[Raw]]  # It is given the facts of the preamble.

_BATCH_SWEEPS = 256  # So many sweeps together settle what one does not show, such as a unit.
_SAMPLE_CHARACTERS = 200_000  # Fewer rows are looked at if they are very long.
_TOP_LINES = 30  # The names or the first voltages stand among so many lines, or just above the numbers.
_NEAR_ZERO = 0.1  # Share of its largest voltage. A whole sweep has a point nearer to 0 V.
_AT_VOLTAGE = re.compile(r"[^\d.-]*(-?\d+\.\d+(?: ?m?V)?|-?\d+ ?m?V)\W*")  # "I at 0.5 V", "V_0.50"


def row_batches(reader: RowReader, table: Table, hints: Hints, log: Log, is_listing: bool = True) -> Batches:
    """Yield the sweeps that a reader finds from the table's first row on.

    In a listing, one row stays one curve, so that the results line up with the table. Rows that are named
    "V" and "I" are columns on their side, and are cut where the voltage turns back.
    """
    Unread(table).report(log)
    facts = read_facts(table.text[: table.at], table.dialect.separator)
    counted = enumerate(reader(table.lines(table.at), facts, log), 1)
    while batch := list(islice(counted, _BATCH_SWEEPS)):
        raws = []
        for count, raw in batch:
            raw.name = raw.name or (f"curve {count}" if count + len(batch) > 2 else "")
            raw.facts = facts | raw.facts
            is_cut = hints.split_sweeps or not is_listing
            bounds = sweep_bounds(raw.v, raw.i, hints, log) if is_cut else []
            raws += [replace(raw, v=raw.v[a:b], i=raw.i[a:b]) for a, b in bounds] or [raw]
        yield raws


def _wide_lines(table: Table, hints: Hints) -> list[int]:
    """Return the lines that may start curves along the rows: those above the table, and its first two."""
    if not table.rows or hints.layout == "columns" or (not hints.layout and hints.current_column is not None):
        return []
    near = [
        at for at in range(len(table.text))[: table.at + SHAPE_ROWS] if at < _TOP_LINES or at >= table.at - 2
    ]
    least = LEAST_ROWS if hints.layout else LEAST_POINTS
    wide = [at for at in near if len(split(table.text[at][:2000], table.dialect.separator)) >= least]
    return wide[: sum(at < table.at for at in wide) + 2]


def _spread_rows(table: Table, at: int) -> list[list[str]]:
    """Return rows from `at` on: the first and, as a log may begin at night, some from all over."""
    text, count = table.text, min(SHAPE_ROWS, 2 + _SAMPLE_CHARACTERS // len(table.text[table.at]))
    longest = max(range(at, len(text)), key=lambda k: len(text[k]), default=at)
    places = {*range(at, at + count), *range(table.at, table.at + 3), longest}
    places.update(range(at, len(text), len(text) // count + 1))
    return [table.cells(k) for k in sorted(places) if at <= k < len(text)]


def _runs_down(table: Table, v: int, i: int) -> bool:
    """Return True if one column is a stepped voltage, and the other a current."""
    voltage, current = table.column(v)[1:], table.column(i)[1:]  # The first row may hold names.
    return len(voltage) >= LEAST_POINTS and is_stepped(voltage) and has_knee(voltage, current)


def _sides(names: Sequence[Name]) -> tuple[list[int], list[int]]:
    """Return the columns of voltages and of currents. Beside numbered ones, a "DC voltage" is no point."""
    sides = []
    for role in ELECTRIC:
        kinds = {k: re.sub(r"\d+", "", name.text) for k, name in enumerate(names) if name.role == role}
        counts = Counter(kinds.values())
        are_numbered = max(counts.values(), default=0) >= LEAST_POINTS
        sides.append([k for k in kinds if counts[kinds[k]] > 1 or not are_numbered])
    return sides[0], sides[1] or sides[2]


def _picked(row: list[str], columns: Sequence[int]) -> list[str]:
    return [row[k] if k < len(row) else "" for k in columns]


def _named_rows(names: list[Name], dialect: Dialect, lines: Lines, facts: Facts, log: Log) -> Iterator[Raw]:
    voltages, currents = _sides(names)
    others = sorted({*range(len(names))} - {*voltages, *currents})
    other_names = [names[k] for k in others]
    voltage, current = names[voltages[0]]._replace(tag=""), names[currents[0]]._replace(tag="")
    if len(voltages) != len(currents):
        line = lines.numbers[lines.at - 1]
        raise ValueError(say("unequal_lengths", line=line, v=len(voltages), i=len(currents)))

    cells_in = lru_cache(1)(partial(split, separator=dialect.separator))

    def is_row(line: str) -> bool:
        """Return True unless a line is too short or holds words. A row without points keeps its place."""
        cells = cells_in(line)
        own = _picked(cells, voltages)
        is_blank = len(cells) > max(others, default=len(cells)) and not any(own)
        return is_blank or (len(cells) > voltages[:LEAST_POINTS][-1] and not all(map(is_text, own)))

    for _, line in Unread().rows(lines, is_row, log):
        row = cells_in(line)
        v, i = numbers(_picked(row, voltages), dialect), numbers(_picked(row, currents), dialect)
        yield described(Raw(v, i, voltage, current), other_names, _picked(row, others), dialect, log)


def _traces_curves(names: list[Name], rows: list[list[str]], dialect: Dialect) -> Iterator[bool]:
    """Say for each row with a current if it traces a whole curve. Named points may come in any order."""
    voltages, currents = _sides(names)
    sides = voltages[: len(currents)], currents[: len(voltages)]
    for v, i in ([numbers(_picked(row, side), dialect) for side in sides] for row in rows):
        if np.nan_to_num(i).any():
            is_swept = is_ramp(np.sort(v) if names[voltages[0]].text else v)
            yield is_swept and np.nanmin(np.abs(v)) < _NEAR_ZERO * np.nanmax(np.abs(v)) and has_knee(v, i)


def _candidate_names(table: Table, wide: list[int]) -> Iterator[tuple[list[Name], int]]:
    """Yield the names that the points of a row may have, each with the line of the first row."""
    yield table.header[0], table.at
    for at in wide:  # Rows without points, as at night, may stand between the names and the first numbers.
        cells = table.cells(at)
        if 2 * LEAST_POINTS <= len(cells) < 5000 and all(map(is_text, cells[-LEAST_POINTS:])):
            yield list(map(understand, cells)), at + 1
    # Without names, a row holds its voltages and its currents in two halves, or in turn.
    span = number_span(table.rows[0])
    count, is_odd = divmod(len(table.rows[0][span]), 2)
    if not table.header[0] and not is_odd and count >= 2 * LEAST_POINTS:
        lead, v, i = [Name("")] * span.start, [Name("", "voltage")], [Name("", "current")]
        yield from ((lead + v * count + i * count, table.at), (lead + (v + i) * count, table.at))


def rows_under_names(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find one curve in each row under a header V1, V2, ..., I1, I2, ..., or under none."""
    wide = _wide_lines(table, hints)
    for names, at in _candidate_names(table, wide) if wide else ():
        voltages, currents = _sides(names)
        if min(len(voltages), len(currents)) < (2 if hints.layout else LEAST_POINTS):
            continue
        is_named = bool(names[voltages[0]].text)
        traced = list(_traces_curves(names, _spread_rows(table, at), table.dialect))
        # The same names may stand above many sweeps side by side.
        is_along = any(traced) and not _runs_down(table, voltages[0], currents[0])
        if (is_along or hints.layout) if is_named else (is_along and all(traced[:3])):
            log(say("layout.rows", layout="columns"))
            reader = partial(_named_rows, names, table.dialect)
            return Found(row_batches(reader, replace(table, at=at), hints, log), table.dialect, is_named)
    return None


def _voltages_in_names(row: list[str]) -> list[str]:
    """Turn a row of names such as "I at 0.5 V" into the voltages in them."""
    found = [_AT_VOLTAGE.fullmatch(cell) if is_text(cell) else None for cell in row]
    are_many = sum(map(bool, found)) >= LEAST_POINTS
    return [match[1] if match and are_many else cell for match, cell in zip(found, row, strict=True)]


def rows_under_voltages(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find rows of currents under one row of voltages, or each under its own."""
    has_named_columns = all(_sides(table.header[0]))
    wide = _wide_lines(table, hints) if hints.layout or not has_named_columns else []
    for at in (at for at in wide if at + 1 < len(table.text)):
        first = _voltages_in_names(table.cells(at))
        if len(first[number_span(first)]) < (LEAST_ROWS if hints.layout else LEAST_POINTS):
            continue
        stack, rows = Stack(first, _spread_rows(table, at + 1), table.dialect), replace(table, at=at)
        is_second_row = any(table.at <= other < at for other in wide)  # Only names show a start so late.
        is_curve = stack.traces_curves() and not _runs_down(rows, 0, stack.span.start + 1)
        is_forced = hints.layout and at >= table.at - 2
        if stack.is_named() or (not is_second_row and (is_curve or is_forced)):
            log(say("layout.rows", layout="columns"))
            batches = row_batches(stack.raws, rows, hints, log, is_listing=not stack.is_named())
            return Found(batches, table.dialect, stack.is_named())
    return None
