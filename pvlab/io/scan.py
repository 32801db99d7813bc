"""Walk through a text and parse its tables, a piece at a time."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pvlab.io.columns import SHAPE_ROWS, Plan, make_plan, names_a_table, with_cell_units
from pvlab.io.dialect import COMMENT, TOTAL, Dialect, is_number, is_remark, is_text, number, split
from pvlab.io.header import DEPTH, check_unread_header, read_header
from pvlab.io.hints import Hints
from pvlab.io.limits import NoTableError
from pvlab.io.lines import LOOKAHEAD, Lines, Log, excerpt
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

MAX_PREAMBLE = 5000  # lines
_LEAST_ROWS = 3
_strip = np.frompyfunc(str.strip, 1, 1)
_FOOTER_ROWS = 20  # The last lines are read one by one: a total or a summary may look like data.


class Block(NamedTuple):
    """Rows of one table. `context` is the text since the rows before; the last block has only that."""

    context: list[str]
    plan: Plan | None
    values: Array  # one column for each of plan.numeric
    keys: np.ndarray  # one column of text for each of plan.keys
    fresh: bool = True  # whether other lines came before these rows


class Start(NamedTuple):
    """Where a table's numbers begin among some lines, and how many lines above are its header."""

    at: int
    depth: int
    header: list[Name]


def _numbers_in(line: str, dialect: Dialect) -> int:
    return 0 if is_remark(line) else sum(map(is_number, split(line[:2000], dialect.separator)))


def sample_rows(text: Sequence[str], at: int, dialect: Dialect, count: int = SHAPE_ROWS) -> list[list[str]]:
    """The first rows of the run of numbers at `at`, passing over single other lines."""
    rows: list[list[str]] = []
    misses = 0
    for line in text[at : at + count]:
        cells = split(line, dialect.separator)
        shifted = bool(rows and cells) and is_text(cells[0]) and not is_text(rows[0][0])
        if not shifted and _numbers_in(line, dialect):
            rows.append(cells)
            misses = 0
        elif not COMMENT.match(line):
            misses += 1 if len(cells) < 2 or any(map(is_number, cells)) else 2
            if misses > 1:
                break
    return rows


def _may_start(text: Sequence[str], at: int, dialect: Dialect) -> bool:
    """Whether a line has a number in a place where the line above has text."""
    cells = split(text[at][:2000], dialect.separator)
    places = [k for k, cell in enumerate(cells) if is_number(cell)]
    if not places or len(cells) < 2:
        return False
    above = split(text[at - 1][:2000], dialect.separator) if at else []
    return any(k >= len(above) or not is_number(above[k]) for k in places)


def named_start(text: Sequence[str], at: int, dialect: Dialect, hints: Hints) -> Start | None:
    """The table that starts at this line, if its columns are named as voltage and current."""
    if not _may_start(text, at, dialect) or not (rows := sample_rows(text, at, dialect)):
        return None
    header, depth = read_header(text[max(at - 40, 0) : at], rows, dialect)
    names = with_cell_units(header, rows)
    if not names_a_table(names, rows, hints) or any(
        understand(cell).role == "voltage" and not understand(cell).unit for cell in rows[0]
    ):
        return None
    # A row or two under such names are settings or results, unless each row is a whole curve.
    swept = [k for k, name in enumerate(names) if name.role == "voltage"]
    filled = (
        sum(any(k < len(row) and is_number(row[k]) for k in swept) for row in rows) if swept else len(rows)
    )
    return Start(at, depth, header) if filled >= _LEAST_ROWS or len(swept) > 4 else None


def first_start(text: Sequence[str], dialect: Dialect, hints: Hints) -> Start:
    """The first table with named columns or, failing that, the main run of numbers."""
    runs: list[list[int]] = []  # first line, length, numbers in a row
    for at in range(min(len(text), MAX_PREAMBLE)):
        if start := named_start(text, at, dialect, hints):
            return start
        count = _numbers_in(text[at], dialect)
        if runs and count > 1 and sum(runs[-1][:2]) == at and (runs[-1][1] > 2 or count == runs[-1][2]):
            runs[-1][1] += 1
            if runs[-1][1] > LOOKAHEAD:
                break
        elif count > 1:
            runs.append([at, 1, count])
    if not runs:
        if len(text) > MAX_PREAMBLE:
            raise NoTableError(
                f"no table of numbers in the first {MAX_PREAMBLE:,} lines; skip more with skip_rows="
            )
        raise NoTableError("it is empty" if not text else "it holds no rows with two or more numbers")
    longest = max(runs, key=lambda run: run[1] * run[2])
    at = next(run[0] for run in runs if run is longest or (run[2] == longest[2] and run[1] >= _LEAST_ROWS))
    # Rows above that differ only by a gap or by damage belong to the table.
    width = len(split(text[at], dialect.separator))
    while at and (cells := split(text[at - 1], dialect.separator)) and len(cells) <= width:
        if (
            any(map(is_text, cells))
            or not any(map(is_number, cells))
            or dialect.separator not in text[at - 1]
        ):
            break
        at -= 1
    header, depth = read_header(text[max(at - 40, 0) : at], sample_rows(text, at, dialect), dialect)
    return Start(at, depth, header)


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
            if self.plan.starts_with_number and is_text(cells[0]):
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
                raise ValueError(f"line {lines.numbers[lines.at + len(rows)]}: {error}") from None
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
        own = {*self.numeric, *self.plan.keys}
        others = [
            k for k, name in enumerate(self.plan.names) if k not in own and name.role not in ("other", "time")
        ]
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
    if len(skipped) < _LEAST_ROWS and all(
        COMMENT.match(line) or _numbers_in(line, table.dialect) for line in skipped
    ):
        return True
    quantities = any(understand(cell).role not in ("", "id") and len(cell) > 1 for cell in cells)
    if quantities and len(cells) > 1 and not any(map(is_number, cells)):
        return False  # The header of a table of something else.
    return rows(lines.ahead(_LEAST_ROWS + 1)) >= _LEAST_ROWS


def _plan_at(lines: Lines, start: Start, dialect: Dialect, hints: Hints) -> Plan:
    named = names_a_table(start.header, sample_rows(lines.text, start.at, dialect), hints)
    rows = sample_rows(
        lines.text,
        start.at,
        dialect,
        SHAPE_ROWS if named else 20_000 // (1 + len(lines.text[start.at]) // 200),
    )
    if len(rows) < _LEAST_ROWS:
        raise NoTableError(f"it holds fewer than {_LEAST_ROWS} rows of numbers, too few for a curve")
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
    context += table.beside(heading + lines.ahead(40))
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
                foreign = False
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
        log(f"not read as points: {shown}{more}")
    yield Block(context, None, np.empty((0, 0)), np.empty((0, 0), object))
