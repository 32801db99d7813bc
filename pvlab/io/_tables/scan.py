"""Walk through a text and parse its tables, a piece at a time."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pvlab.findings import Finding, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, TOTAL, Dialect, is_number, is_text, number, split
from pvlab.io._cells.lines import LOOKAHEAD, Lines
from pvlab.io._messages import Log, NoTableError, excerpt
from pvlab.io._tables._hinted import names_a_table
from pvlab.io._tables.columns import Plan, make_plan
from pvlab.io._tables.header import DEPTH, ELECTRIC, SHAPE_ROWS, check_unread_header, with_cell_units
from pvlab.io._tables.locate import LEAST_ROWS, MAX_PREAMBLE, Start, named_start, numbers_in, sample_rows
from pvlab.io.hints import Hints
from pvlab.io.names import understand
from pvlab.quantities import Array

_strip = np.frompyfunc(str.strip, 1, 1)
_TOO_FEW = f"it holds fewer than {LEAST_ROWS} rows of numbers, too few for a curve"
_FOOTER_ROWS = 20  # The last lines are read one by one: a total or a summary may look like data.


class Block(NamedTuple):
    """Rows of one table. `context` is the text since the rows before; the last block has only that."""

    context: list[str]
    plan: Plan | None
    values: Array  # one column for each of plan.numeric
    keys: np.ndarray  # one column of text for each of plan.keys
    fresh: bool = True  # whether other lines came before these rows


class _Table:
    """Parses the rows of one table."""

    def __init__(self, plan: Plan, dialect: Dialect, first: str) -> None:
        self.plan, self.dialect, self.numeric = plan, dialect, plan.numeric
        self.units = [plan.names[k].unit for k in self.numeric]
        place = {column: k for k, column in enumerate(self.numeric)}
        self.pairs = [(place[v], place[i]) for v, i in plan.channels]
        self.width = len(plan.names)
        self.commented = bool(COMMENT.match(first))
        self.full = first

    def _placed(self, line: str) -> list[str] | None:
        """A short row of a table aligned by spaces, each cell under the one it overlaps in a full row."""
        spans = [match.span() for match in re.finditer(r"\S+", self.full)]
        cells = [""] * len(spans)
        for match in re.finditer(r"\S+", line):
            under = [k for k, (a, b) in enumerate(spans) if a < match.end() and match.start() < b]
            if len(under) != 1 or cells[under[0]]:
                return None
            cells[under[0]] = match[0]
        return cells

    def row(self, line: str) -> tuple[list[float | None], list[str]] | None:
        """A row's numbers and keys; None for a line that is not a sound row of this table."""
        cells: list[str] | None = split(line, self.dialect.separator)
        if not cells or (len(cells) > self.width and is_number(cells[self.width])):
            return None
        if not is_number(cells[0]):
            if (COMMENT.match(line) and not self.commented) or TOTAL.match(cells[0]):
                return None
            # Among numbered curves, one may have a name. A result's name starts a summary.
            named = self.plan.names[0].role == "id" and understand(cells[0]).role in ("", "id")
            if self.plan.starts_with_number and is_text(cells[0]) and not named:
                return None
        if self.dialect.separator == " ":
            if len(cells) >= self.width:
                self.full = line
            elif len(self.pairs) > 1 and not (cells := self._placed(line)):
                return None
        written = len(cells) if self.dialect.separator == " " else line.count(self.dialect.separator) + 1
        if written < self.plan.least:
            return None
        cells += [""] * (self.width - len(cells))
        values = [
            number(cells[k], self.dialect, unit) for k, unit in zip(self.numeric, self.units, strict=True)
        ]
        if None in values and not any(
            values[v] is not None and values[i] is not None and is_number(cells[self.numeric[v]])
            for v, i in self.pairs
        ):
            return None
        return values, [cells[k] for k in self.plan.keys]

    def has_rows(self, lines: Lines) -> bool:
        """Whether enough of the coming lines are rows."""
        rows = filter(None, map(self.row, lines.ahead(LOOKAHEAD)))
        return len(list(islice(rows, LEAST_ROWS))) == LEAST_ROWS

    def at_once(self, lines: list[str]) -> tuple[Array, np.ndarray] | None:
        """Parse regular rows in compiled code; None if any is irregular."""
        separator, text = self.dialect.separator, "\n".join(lines)
        if separator == " ":
            regular = len(text.split()) == self.width * len(lines)
        else:
            count = lines[0].count(separator)
            regular = text.count(separator) == count * len(lines) and self.row(lines[0]) is not None
        if (
            not regular
            or f'{separator} "' in text
            or (not self.commented and any(f"\n{mark}" in text for mark in "#%!/"))
        ):
            return None
        load = partial(
            np.loadtxt, delimiter=separator.strip(" ") or None, comments=None, quotechar='"', ndmin=2
        )
        pointed = lines
        if self.dialect.decimal == ",":
            if separator == ",":
                return None
            pointed = text.replace(".", "x").replace(",", ".").split("\n")
        checked = [0] * (self.plan.starts_with_number and 0 not in self.numeric)
        try:
            values = load(pointed, usecols=self.numeric + checked)[:, : len(self.numeric)]
            keys: Any = np.empty((len(lines), 0), object)
            if self.plan.keys:
                keys = _strip(load(lines, dtype=object, usecols=self.plan.keys))
        except ValueError:
            return None
        return (values, keys) if len(values) == len(keys) == len(lines) else None

    def one_by_one(self, lines: Lines, count: int) -> tuple[Array, np.ndarray]:
        """Parse up to `count` rows, and stop before the first line that is none."""
        rows: list[tuple[list[float | None], list[str]]] = []
        for line in lines.ahead(count):
            try:
                row = self.row(line)
            except ValueError as error:
                cause, at = as_finding(error), lines.numbers[lines.at + len(rows)]
                raise ValueError(Finding(cause.code, "line {line}: {cause}", line=at, cause=cause)) from None
            if row is None:
                break
            rows.append(row)
        values = np.array([row[0] for row in rows], float).reshape(len(rows), len(self.numeric))
        return values, np.array([row[1] for row in rows], object).reshape(len(rows), len(self.plan.keys))

    def pieces(self, lines: Lines) -> Iterator[tuple[Array, np.ndarray]]:
        """The rows up to the next other line. Pieces grow, so that a failed attempt costs little."""
        size = 32
        while left := lines.fill():
            count = min(size, left - _FOOTER_ROWS)
            piece = self.at_once(lines.ahead(count)) if count > 8 else None
            if piece is None:
                count = min(size, left, 1024)
                piece = self.one_by_one(lines, count)
            size = min(4 * size, 1 << 17) if size <= 4 * count else size
            lines.at += len(piece[0])
            yield piece
            if len(piece[0]) < count:
                return

    def beside(self, lines: list[str]) -> list[str]:
        """What the first rows hold outside the table's own columns, such as a summary."""
        own = {*self.numeric, *(k for k in self.plan.keys if self.plan.names[k].role)}
        logged = ("other", "time", *ELECTRIC)
        others = [k for k, name in enumerate(self.plan.names) if k not in own and name.role not in logged]
        found = []
        for cells in (split(line, self.dialect.separator) for line in lines if others):
            side = [cells[k] for k in others if k < len(cells) and cells[k]] + cells[self.width :]
            if any(map(is_text, side)):
                found.append(self.dialect.separator.join(side))
        return found


def _resumes(table: _Table, lines: Lines, skipped: list[str]) -> bool:
    """Whether the table goes on here, after lines that were not its rows."""

    def rows(candidates: list[str]) -> int:
        return sum(
            bool(row and np.isfinite(np.array(row[0], float)).any()) for row in map(table.row, candidates)
        )

    if not rows(lines.ahead(1)):
        return False
    cells = split(skipped[-1], table.dialect.separator)
    if len(skipped) < LEAST_ROWS and all(
        COMMENT.match(line) or numbers_in(line, table.dialect) for line in skipped
    ):
        return True
    quantities = any(understand(cell).role not in ("", "id") and len(cell) > 1 for cell in cells)
    if quantities and len(cells) > 1 and not any(map(is_number, cells)):
        return False  # The header of a table of something else.
    return rows(lines.ahead(LEAST_ROWS + 1)) >= LEAST_ROWS


def _plan_at(lines: Lines, start: Start, dialect: Dialect, hints: Hints) -> Plan:
    rows = sample_rows(lines.text, start.at, dialect)
    limits.check_columns(max(map(len, rows), default=0))
    # Without names, the shape of whole sweeps has to tell.
    if not rows or not (start.named or names_a_table(with_cell_units(start.header, rows), rows, hints)):
        count = 20_000 // (1 + len(lines.text[start.at]) // 200)
        rows = sample_rows(lines.text, start.at, dialect, max(count, SHAPE_ROWS))
    if len(rows) < LEAST_ROWS:
        raise NoTableError(_TOO_FEW)
    if not start.header and (hints.voltage_column is None or hints.current_column is None):
        check_unread_header(lines.text[max(start.at - 2, 0) : start.at], len(rows[0]))
    return make_plan(start.header, rows, dialect, hints)


def _without_heading(above: list[str], depth: int) -> tuple[list[str], list[str]]:
    """The lines above a table's rows, parted into context and header. A comment may stand between."""
    context, heading = above[: len(above) - depth], above[len(above) - depth :]
    remarks = [line for line in heading[1:] if COMMENT.match(line) and re.search("[:=]", line)]
    return context + remarks, [line for line in heading if line not in remarks]


def read_blocks(lines: Lines, start: Start, dialect: Dialect, hints: Hints, log: Log) -> Iterator[Block]:
    """Every table from `start` on. Text between rows is passed on, and logged if it holds numbers."""
    context, heading = _without_heading(lines.take(start.at), start.depth)
    table = _Table(_plan_at(lines, start, dialect, hints), dialect, lines.text[lines.at])
    if not table.has_rows(lines):
        raise NoTableError(_TOO_FEW)
    context = table.beside(heading + lines.ahead(40)) + context
    passed: list[tuple[int, str]] = []
    while True:
        for count, (values, keys) in enumerate(table.pieces(lines)):
            yield Block(context, table.plan, values, keys, fresh=not count)
            context = []
        foreign = False
        while lines.fill():
            if context and heading and context[-len(heading) :] == heading:
                del context[-len(heading) :]
                if lines.fill() and table.row(lines.text[lines.at]):
                    break
            if context and any(map(is_text, split(context[-1][:2000], dialect.separator))):
                window = context[-DEPTH:] + lines.ahead(SHAPE_ROWS)
                if found := named_start(window, len(context[-DEPTH:]), dialect, hints):
                    context, heading = _without_heading(context, found.depth)
                    plan = _plan_at(lines, found._replace(at=lines.at), dialect, hints)
                    table = _Table(plan, dialect, lines.text[lines.at])
                    break
                foreign &= numbers_in(context[-1], dialect) > 0
            if context and not foreign:
                if _resumes(table, lines, context):
                    break
                foreign = table.row(lines.text[lines.at]) is not None
            line = lines.take(1)[0]
            context = context[-MAX_PREAMBLE:] if len(context) > 2 * MAX_PREAMBLE else context
            context.append(line)
            cells = split(line[:2000], dialect.separator)
            if not COMMENT.match(line) and any(is_number(cells[k]) for k in table.numeric if k < len(cells)):
                passed.append(
                    (lines.numbers[lines.at - 1], excerpt(line, 40)) if len(passed) < 3 else passed[0]
                )
        else:
            break
    if passed:
        shown = ", ".join(f"line {number} ({line!r})" for number, line in passed[:3])
        more = f" and {len(passed) - 3:,} more lines with numbers" if len(passed) > 3 else ""
        log(Finding("not_read", "not read as points: {lines}", lines=shown + more))
    yield Block(context, None, np.empty((0, 0)), np.empty((0, 0), object))
