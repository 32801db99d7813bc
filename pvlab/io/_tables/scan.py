"""Parse the rows of a table, and of the named tables below it, a piece at a time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, TOTAL, is_number, is_remark, is_text, number, split
from pvlab.io._cells.lines import Lines
from pvlab.io._messages import Log, NoTableError, excerpt, first_few, say
from pvlab.io._tables.channels import report_unused
from pvlab.io._tables.header import CURRENTS, DEPTH, cells_of, check_unread_header
from pvlab.io._tables.plan import Plan, make_plan
from pvlab.io._tables.table import LEAST_ROWS, Table, places_of_numbers
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

Columns = dict[int, np.ndarray]  # By their place in the table: numbers, or text for the plan's keys.

_SUMMARY_ROWS = 40  # A summary beside a table stands next to its first rows.
_strip = np.frompyfunc(str.strip, 1, 1)


class Block(NamedTuple):
    """Rows that follow each other, with the text between them and the rows before."""

    text: list[str]
    plan: Plan | None  # None for the last block, which has only text.
    columns: Columns
    is_fresh: bool = True  # False if the rows go on from the block before, with no line between.


class Unread:
    """The lines with numbers that a reading passes over, so that none is left out unsaid."""

    def __init__(self, table: Table | None = None) -> None:
        """Start with the tables in this table's preamble. Shorter runs of numbers there are settings."""
        self.runs: list[tuple[int, int, str]] = []  # The first line's number, the last's, the first's text.
        self.is_open = False
        if table is None:
            return
        for at, line in enumerate(table.preamble):
            self.see(table.line_numbers[at], line, len(places_of_numbers(line, table.dialect)) > 1)
        # A line just above rows without names may be a point that was misjudged.
        last = self.runs[-1:] if self.is_open and not table.header[0] else []
        self.runs = [run for run in self.runs if run[1] - run[0] + 1 >= LEAST_ROWS or run in last]

    def see(self, line_number: int, line: str, has_numbers: bool) -> None:
        """Take the next line. One without numbers ends a run."""
        if has_numbers and self.is_open:
            self.runs[-1] = self.runs[-1][0], line_number, self.runs[-1][2]
        elif has_numbers:
            self.runs.append((line_number, line_number, excerpt(line, 40) if len(self.runs) < 20 else ""))
        self.is_open = has_numbers

    def rows(self, lines: Lines, is_row: Callable[[str], bool], log: Log) -> Iterator[tuple[int, str]]:
        """Yield the rows among the lines that are left, with their numbers, and then record the others."""
        for line_number, line in lines.rest():
            is_total = TOTAL.match(re.split("[,;|\t]", line, maxsplit=1)[0])
            is_wanted = re.search(r"\w", line) and not (is_remark(line) or is_total) and is_row(line)
            self.see(line_number, line, not is_wanted and bool(re.search(r"(?<![^\s,;|])[-+]?\d", line)))
            if is_wanted:
                yield line_number, line
        self.report(log)

    def report(self, log: Log) -> None:
        """Record the lines."""
        spans = [f"lines {a} to {b}" if b > a else f"line {a} ({text!r})" for a, b, text in self.runs]
        if spans:
            log(say("not_read", lines=first_few(spans, 8)))


class _Parser:
    """Tells the rows of one table from other lines, and parses them."""

    def __init__(self, table: Table, hints: Hints) -> None:
        if not table.rows and len(table.text) > limits.MAX_PREAMBLE_LINES:
            raise NoTableError(say("long_preamble", limit=limits.MAX_PREAMBLE_LINES))
        if not table.rows:
            raise NoTableError(say("no_table" if table.text else "no_table.empty"))
        limits.check_columns(len(table.names))
        if len(table.rows) < LEAST_ROWS and len(table.sample) < LEAST_ROWS:
            raise NoTableError(say("no_table.short", rows=LEAST_ROWS))
        if not table.header[0] and (hints.voltage_column is None or hints.current_column is None):
            check_unread_header(table.preamble, len(table.rows[0]))
        # Whole sweeps have to tell which column is which if there are no names, or if only some of the
        # columns in a current's unit seem to be named for samples.
        roles = {x.role in CURRENTS for x in table.names if x.unit and x.unit.kind in CURRENTS and not x.rank}
        rows = table.rows if table.is_named(hints) and len(roles) < 2 else table.sample
        self.table, self.plan = table, make_plan(table.header[0], rows, table.dialect, hints)
        self.separator, self.width = table.dialect.separator, len(self.plan.names)
        self.is_commented = bool(COMMENT.match(table.text[table.at]))
        self.full_row = table.text[table.at]
        self.planned = {*self.plan.numeric, *self.plan.keys, *self.plan.others}
        self.unplanned: set[int] = set()  # Columns whose numbers begin below the rows that were planned from.
        above = table.text[len(table.preamble) : table.at]
        self.remarks = [line for line in above[1:] if COMMENT.match(line) and re.search("[:=]", line)]
        self.heading = [line for line in above if line not in self.remarks]

    def _cells(self, line: str) -> list[str]:
        """Split a line. Where spaces align several sweeps, a short row's cells go by their positions."""
        cells = split(line, self.separator)
        if self.separator != " " or len(self.plan.channels) == 1:
            return cells
        if len(cells) >= self.width:
            self.full_row = line
            return cells
        spans = [match.span() for match in re.finditer(r"\S+", self.full_row)]
        cells = [""] * len(spans)
        for match in re.finditer(r"\S+", line):
            under = [k for k, (a, b) in enumerate(spans) if a < match.end() and match.start() < b]
            if len(under) != 1 or cells[under[0]]:
                return []
            cells[under[0]] = match[0]
        return cells

    def is_row(self, line: str) -> bool:
        """Return True if a line is a row of this table, though some of its numbers may be missing."""
        plan, cells = self.plan, self._cells(line)
        written = len(cells) if self.separator == " " else line.count(self.separator) + 1
        if not cells or written < plan.least_cells or any(map(is_number, cells[self.width :][:1])):
            return False
        if (COMMENT.match(line) and not self.is_commented) or TOTAL.match(cells[0]):
            return False
        # Among numbered curves, one may have a name. The name of a result starts a summary.
        roles = ("", "id") if plan.names[0].role == "id" else ()
        if plan.starts_with_number and is_text(cells[0]) and understand(cells[0]).role not in roles:
            return False
        cells += [""] * (self.width - len(cells))
        self.unplanned.update(k for k in {*range(len(cells))} - self.planned if is_number(cells[k]))
        has_point = any(is_number(cells[v]) and not is_text(cells[i]) for v, i in plan.channels)
        return has_point or not any(is_text(cells[k]) for k in plan.numeric)

    def count_rows(self, lines: Lines) -> int:
        """Count the rows ahead. Lines that differ only in their digits are judged once."""
        count, size = 0, 64
        while piece := lines.text[lines.at + count : lines.at + count + size]:
            forms = "\n".join(piece).encode(errors="replace").translate(None, b"0123456789+-").split(b"\n")
            examples = dict(zip(forms, piece, strict=True))
            if other := next((line for line in examples.values() if not self.is_row(line)), None):
                first = forms.index(forms[piece.index(other)])
                return count + next((k for k in range(first, len(piece)) if not self.is_row(piece[k])), first)
            count, size = count + len(piece), 4 * size
        return count

    def _at_once(self, rows: list[str]) -> Columns:
        """Parse rows in compiled code. Raises ValueError if any is irregular."""
        plan, text = self.plan, "\n".join(rows)
        is_ragged = self.separator == " " and len(text.split()) != self.width * len(rows)
        has_commas = self.table.dialect.decimal == ","
        if is_ragged or f'{self.separator} "' in text or (has_commas and self.separator == ","):
            raise ValueError
        load = partial(np.loadtxt, delimiter=self.separator.strip(" ") or None, comments=None, quotechar='"')
        pointed = text.replace(".", "x").replace(",", ".").split("\n") if has_commas else rows
        values = load(pointed, usecols=plan.numeric, ndmin=2)
        if len(values) != len(rows):
            raise ValueError
        keys = _strip(load(rows, dtype=object, usecols=plan.keys, ndmin=2).T) if plan.keys else ()
        return dict(zip((*plan.numeric, *plan.keys), (*values.T, *keys), strict=True))

    def _one_by_one(self, rows: list[str], line_numbers: np.ndarray) -> Columns:
        """Parse rows cell by cell, with their marks for missing numbers and any units."""
        plan, dialect = self.plan, self.table.dialect
        table, values = [self._cells(row) + [""] * self.width for row in rows], []
        for line, cells in zip(line_numbers, table, strict=False):
            try:
                values.append([number(cells[k], dialect, plan.names[k].unit) for k in plan.numeric])
            except ValueError as error:
                cause, wording = as_finding(error), "line {line}: {cause}"
                raise ValueError(Finding(cause.code, wording, line=line, cause=cause)) from None
        columns = dict(zip(plan.numeric, np.array(values, float).T, strict=True))
        return columns | {k: np.array(cells_of(table, k), object) for k in plan.keys}

    def parse(self, rows: list[str], line_numbers: np.ndarray) -> Iterator[Columns]:
        """Parse rows. An irregular one slows only the few hundred around it."""
        try:
            yield self._at_once(rows)
        except ValueError:
            if len(rows) < 400:
                yield self._one_by_one(rows, line_numbers)
                return
            for start in range(0, len(rows), size := len(rows) // 8):
                yield from self.parse(rows[start : start + size], line_numbers[start:])

    def text_beside(self) -> list[str]:
        """Return the lines of a summary that stands beside the first rows, whatever its title."""
        table, names = self.table, self.plan.names
        rows = [split(line, self.separator) for line in table.text[table.at : table.at + _SUMMARY_ROWS]]
        rows = [row for row in rows if any(map(is_number, row))]

        def is_logged(k: int) -> bool:
            cells = cells_of(rows, k)
            words = [cell for cell in cells if is_text(cell) and not is_time(cell)]
            return bool(names[k].role) and all(cells) and len(set(words)) <= len(words) / 2

        others = [k for k in sorted({*range(self.width)} - {*self.plan.numeric}) if not is_logged(k)]
        rows = [split(line, self.separator) for line in self.heading] + rows if others else []
        sides = ([row[k] for k in others if k < len(row) and row[k]] + row[self.width :] for row in rows)
        return [self.separator.join(side) for side in sides if any(map(is_text, side))]

    def resumes(self, lines: Lines, between: list[str]) -> bool:
        """Return True if the table goes on at the next line, after the lines `between`."""
        dialect = self.table.dialect
        have_points = [
            self.is_row(line) and not set(self.plan.numeric).isdisjoint(places_of_numbers(line, dialect))
            for line in lines.ahead(LEAST_ROWS + 1)
        ]
        if not have_points[0]:
            return False
        is_brief = len(between) < LEAST_ROWS
        if is_brief and all(COMMENT.match(line) or places_of_numbers(line, dialect) for line in between):
            return True  # A comment, or a damaged row.
        cells = split(between[-1], self.separator)
        names_a_quantity = any(len(cell) > 1 and understand(cell).role not in ("", "id") for cell in cells)
        is_another_header = names_a_quantity and len(cells) > 1 and not any(map(is_number, cells))
        return not is_another_header and sum(have_points) >= LEAST_ROWS


def _next_rows(parser: _Parser, lines: Lines, hints: Hints, unread: Unread) -> tuple[_Parser, list[str]]:
    """Move on to the next rows: of this table, or of a named one. Return their parser and the text passed."""
    text: list[str] = []
    in_other_table = unread.is_open = False
    dialect, heading = parser.table.dialect, parser.heading
    while lines.fill():
        line = lines.text[lines.at]
        if heading and text[-len(heading) :] == heading:
            del text[-len(heading) :]
            if parser.is_row(line):
                break
        if text and any(map(is_text, split(text[-1][:2000], dialect.separator))):
            above = text[-DEPTH:]
            table = replace(parser.table, text=above + lines.ahead(_SUMMARY_ROWS), at=len(above))
            places, places_above = (set(places_of_numbers(x, dialect)) for x in (line, text[-1]))
            if places - places_above and table.is_named(hints):
                parser = _Parser(table, hints)
                return parser, parser.text_beside() + text[: len(text) - table.header[1]] + parser.remarks
            in_other_table &= bool(places_above)
        if text and not in_other_table:
            if parser.resumes(lines, text):
                break
            in_other_table = parser.is_row(line)
        places = set(places_of_numbers(line, dialect))
        unread.see(lines.numbers[lines.at], line, len(places) > 1 or bool(places & {*parser.plan.numeric}))
        text += lines.take(1)
        del text[: -limits.MAX_PREAMBLE_LINES]
    return parser, text


def read_blocks(table: Table, hints: Hints, log: Log) -> Iterator[Block]:
    """Yield the rows of a table and of the named tables below it, and last the text after them."""
    parser, lines, unread = _Parser(table, hints), table.lines(table.at), Unread(table)
    text = parser.text_beside() + table.preamble + parser.remarks
    while lines.fill():
        is_fresh = True
        while lines.fill() and (count := parser.count_rows(lines)):
            line_numbers = lines.numbers[lines.at :]
            for columns in parser.parse(lines.take(count), line_numbers):
                yield Block(text, parser.plan, columns, is_fresh)
                text, is_fresh = [], False
        report_unused([Name("")] * (max(parser.unplanned, default=0) + 1), sorted(parser.unplanned), log)
        parser, passed = _next_rows(parser, lines, hints, unread)
        text = text + passed
    unread.report(log)
    yield Block(text, None, {})
