"""A table in a text, and the one way to find it.

A table may begin wherever the numbers of a line stand in other places than those of the line above. What is
left to decide is which of these tables a reader wants.
"""

import re
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby, pairwise, repeat

import numpy as np

from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, Dialect, is_number, is_remark, is_text, sniff, split
from pvlab.io._cells.files import Text
from pvlab.io._cells.lines import Lines
from pvlab.io._messages import excerpt
from pvlab.io._tables.channels import SHAPE_ROWS, names_voltage_and_current
from pvlab.io._tables.header import ELECTRIC, numbers_of, numeric_columns, read_header, with_cell_units
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

LEAST_ROWS = 3  # One or two rows under "Voltage, Current" are settings or results.
_FAR = 3  # A first row with so many times the largest number below it holds settings, and is no point.
_DIGITS = re.compile(r"-?\d+")


def places_of_numbers(line: str, dialect: Dialect) -> list[int]:
    """Return the columns in which a line holds numbers. A comment holds none."""
    start = line if '"' in line else line[:4000]  # A quoted cell must not be cut.
    cells = [] if is_remark(line) else split(start, dialect.separator)[:100]
    return [k for k, cell in enumerate(cells) if is_number(cell)]


@dataclass(frozen=True)
class Table:
    """A preamble, the names of the columns, and rows. Print it to see the lines as the reader does.

    It holds only the start of its text, about a megabyte. `lines` gives all rows, a piece at a time.
    """

    text: list[str]  # The lines that are not blank.
    line_numbers: np.ndarray
    at: int  # The place of the first row in `text`.
    dialect: Dialect
    source: Text
    is_whole: bool  # True if `text` is the whole text.
    cursors: Iterator[Lines]  # Each starts at the top of the text.

    def __str__(self) -> str:
        shown = []
        for at in range(max(self.at - 1, 0) if self.rows else 0, len(self.text))[:3]:
            cells = [f"[{k}] {excerpt(cell, 20)}" for k, cell in enumerate(self.cells(at), 1)]
            shown.append(f"line {self.line_numbers[at]} as {' '.join(cells[:8])}" + " …" * (len(cells) > 8))
        return ", ".join(shown)

    def cells(self, at: int) -> list[str]:
        """Return the cells of a line."""
        return split(self.text[at], self.dialect.separator)

    def lines(self, at: int) -> Lines:
        """Return all lines of the text from this one on."""
        lines = next(self.cursors)
        lines.take(at)
        return lines

    def first_rows(self, count: int) -> list[list[str]]:
        """Return the rows among the first `count` lines. A single other line does not end them."""
        rows: list[list[str]] = []
        misses = 0
        for line in self.text[self.at : self.at + count]:
            cells = split(line, self.dialect.separator)
            is_shifted = bool(rows and cells) and is_text(cells[0]) and not is_text(rows[0][0])
            has_number = not is_remark(line) and any(map(is_number, cells))
            if has_number and not is_shifted:
                rows.append(cells)
                misses = 0
            elif not COMMENT.match(line):
                misses += 1 if len(cells) < 2 or has_number else 2  # A header ends the rows at once.
                if misses > 1:
                    break
        return rows

    @cached_property
    def rows(self) -> list[list[str]]:
        """Enough rows to show which columns hold numbers."""
        return self.first_rows(SHAPE_ROWS)

    @cached_property
    def sample(self) -> list[list[str]]:
        """Enough rows to show the shape of whole sweeps: 20,000, and fewer if they are wide."""
        return self.first_rows(max(20_000 // (1 + len(self.text[self.at]) // 200), SHAPE_ROWS))

    def column(self, k: int) -> Array:
        """Return the numbers of the sample in this column, counted from 0."""
        return numbers_of(self.sample, k, self.dialect)

    @cached_property
    def header(self) -> tuple[list[Name], int]:
        """The names above the rows, if there are any, and the number of lines that they take."""
        if not self.rows or max(map(len, self.rows)) > limits.MAX_COLUMNS:
            return [], 0
        return read_header(self.text[max(self.at - 40, 0) : self.at], self.rows, self.dialect)

    @cached_property
    def names(self) -> list[Name]:
        """A name for each column. It is empty where the file gives none."""
        return with_cell_units(self.header[0], self.rows) if self.rows else []

    @property
    def preamble(self) -> list[str]:
        """The lines above the names."""
        return self.text[: self.at - self.header[1]]

    def is_named(self, hints: Hints) -> bool:
        """Return True if the file or a hint names a voltage and a current among the columns."""
        if len(numeric_columns(self.rows)) < 2 or not names_voltage_and_current(self.names, self.rows, hints):
            return False
        for name, cell in zip(self.names, self.rows[0], strict=False):
            first = understand(cell) if is_text(cell) else Name("")
            if first.role == "voltage" and (not first.unit or name.role == "voltage"):
                return False  # The first row is itself a header, with numbers in it.
        voltages = [k for k, name in enumerate(self.names) if name.role == "voltage"]
        filled = sum(any(k < len(row) and is_number(row[k]) for k in voltages) for row in self.rows)
        return (filled if voltages else len(self.rows)) >= LEAST_ROWS


def open_table(source: Text, hints: Hints, least: int = 2) -> Table:
    """Return a text as the table that starts on its first line. A row holds at least `least` numbers."""
    head = Lines(source.chunks(), hints.skip_rows)
    again = (copy(head) if head.ended else Lines(source.chunks(), hints.skip_rows) for _ in repeat(None))
    dialect = sniff(head.text, hints, source.separator, least)
    return Table(head.text, head.numbers, 0, dialect, source, head.ended, chain([copy(head)], again))


def stretches(top: Table) -> Iterator[tuple[int, list[int]]]:
    """Yield each line at which the numbers change places, with their places. The text's end comes last."""
    known: dict[str, list[int]] = {}

    def places(at: int) -> list[int]:
        pattern = _DIGITS.sub("0", top.text[at][:300])  # Most rows differ in their digits alone.
        if pattern not in known:
            known[pattern] = places_of_numbers(top.text[at], top.dialect)
        return known[pattern]

    end = min(len(top.text), limits.MAX_PREAMBLE_LINES)
    yield from ((next(lines), found) for found, lines in groupby(range(end), places))
    yield end, []


def _with_columns(table: Table, columns: set[int], hints: Hints) -> Table:
    """Return the table that is left when all other columns are emptied. The preamble stays as it is."""
    lines, separator = [""] * table.line_numbers[-1], table.dialect.separator
    for at, number in enumerate(table.line_numbers):
        kept = (cell if k in columns else "" for k, cell in enumerate(table.cells(at)))
        cells = (f'"{cell}"' if separator in cell else cell for cell in kept)
        lines[number - 1] = table.text[at] if at < table.at - table.header[1] else separator.join(cells)
    return next(curve_tables(open_table(Text("", lambda: iter(["\n".join(lines)]), separator), hints), hints))


def side_by_side(table: Table, hints: Hints) -> list[Table]:
    """Part a table from the named ones that begin lower down beside it, so that each is read on its own."""
    every = {*range(max((line.count(table.dialect.separator) for line in table.text), default=0) + 1)}
    taken = {k for k, name in enumerate(table.names) if name.role in ELECTRIC}
    has_room = taken and len(every - taken) > 1 and table.dialect.separator != " "
    is_free = hints.voltage_column is None and hints.current_column is None
    for at, places in stretches(table) if has_room and is_free and table.is_whole else ():
        heads = table.cells(at - 1) if at > table.at else []
        own = {k for k in set(places) - taken if k < len(heads) and heads[k] and is_text(heads[k])}
        names_voltage = "voltage" in (understand(heads[k]).role for k in own)
        if names_voltage and len(own) > 1 and (lower := _with_columns(table, own, hints)).is_named(hints):
            upper, *later = side_by_side(_with_columns(table, every - own, hints), hints)
            return [upper, *side_by_side(lower, hints), *later]
    return [table]


def _is_row_with_gaps(line: str, table: Table) -> bool:
    """Return True if a line is like the table's first row, but for missing numbers."""
    cells, full = split(line, table.dialect.separator), table.rows[0]
    is_alike = [*map(is_text, cells)] == [*map(is_text, full[: len(cells)])]
    return is_alike and table.dialect.separator in line and any(map(is_number, cells))


def _starts_with_settings(table: Table) -> bool:
    """Return True if the first row holds round numbers far from the other rows', or the count of these."""
    if not all(re.fullmatch(r"\d+([.,]\d)?", cell) for cell in table.rows[0]):
        return False
    first, *rest = table.sample
    if len(rest) < 2 * LEAST_ROWS:
        return False
    is_far = any(x[0] > _FAR * np.fmax.reduce(abs(x[1:]), initial=0) for x in map(table.column, (0, 1)))
    return is_far or (first[0] == str(len(rest)) and not all(row[0].isdecimal() for row in rest))


def _main_table(top: Table, found: list[tuple[int, list[int]]]) -> Table:
    """Return the table with the most numbers, or an earlier one of the same width."""
    runs: list[tuple[int, int, int]] = []  # The first line, the end, and the numbers in a row.
    for (at, places), (end, _) in pairwise(found):
        start, last, width = runs[-1] if runs else (0, -1, 0)
        # Once a table has its first rows, later ones may have gaps, or a summary beside them.
        if len(places) > 1 and last == at and (at - start >= LEAST_ROWS or width == len(places)):
            runs[-1] = start, end, width
        elif len(places) > 1:
            runs.append((at, end, len(places)))
    if not runs:
        return replace(top, at=len(top.text))
    largest, _, width = max(runs, key=lambda run: (run[1] - run[0]) * run[2])
    at = min([largest, *(start for start, end, own in runs if own == width and end - start >= LEAST_ROWS)])
    table = replace(top, at=at)
    while at and _is_row_with_gaps(top.text[at - 1], table):
        at -= 1
    table = replace(top, at=at) if at < table.at else table
    return replace(top, at=at + 1) if not table.header[0] and _starts_with_settings(table) else table


def curve_tables(top: Table, hints: Hints) -> Iterator[Table]:
    """Yield the tables that may hold curves, the likeliest first.

    That is the first whose columns are named as voltage and current, or else the one with the most numbers.
    It has no rows if the text has none. The others follow in the text's order, one of each form.
    """
    found: list[tuple[int, list[int]]] = []
    for at, places in (search := stretches(top)):
        has_new_number = not found or not set(places) <= set(found[-1][1])
        found.append((at, places))
        if places and has_new_number and (first := replace(top, at=at)).is_named(hints):
            break
    else:
        first = _main_table(top, found)
    yield first
    seen = [places for at, places in found if at == first.at]
    for (at, places), (end, _) in pairwise(chain(found, search)):
        if len(places) > 1 and end - at >= LEAST_ROWS and places not in seen:
            seen.append(places)
            yield replace(top, at=at)
