"""Where a table begins, among preambles and summaries."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, Dialect, is_number, is_remark, is_text, numbers, split
from pvlab.io._messages import NoTableError
from pvlab.io._tables._hinted import names_a_table
from pvlab.io._tables.header import SHAPE_ROWS, cells_of, read_header, with_cell_units
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

MAX_PREAMBLE = 5000  # lines
LEAST_ROWS = 3
_BARE = re.compile(r"[-+\d\s.,;|eE]+")


class Start(NamedTuple):
    """Where a table's numbers begin among some lines, and how many lines above are its header."""

    at: int
    depth: int
    header: list[Name]
    named: bool = False  # The header, or a hint, names a voltage and a current.


def numbers_in(line: str, dialect: Dialect) -> int:
    """How many numbers a line holds; none if it is a comment."""
    return 0 if is_remark(line) else sum(map(is_number, split(line[:2000], dialect.separator)))


def sample_rows(text: Sequence[str], at: int, dialect: Dialect, count: int = SHAPE_ROWS) -> list[list[str]]:
    """The first rows of the run of numbers at `at`, passing over single other lines."""
    rows: list[list[str]] = []
    misses = 0
    for line in text[at : at + count]:
        cells = split(line, dialect.separator)
        shifted = bool(rows and cells) and is_text(cells[0]) and not is_text(rows[0][0])
        if not shifted and numbers_in(line, dialect):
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
    if max(map(len, rows)) > limits.MAX_COLUMNS:
        return None
    header, depth = read_header(text[max(at - 40, 0) : at], rows, dialect)
    names = with_cell_units(header, rows)
    if not names_a_table(names, rows, hints) or any(
        understand(cell).role == "voltage" and (not understand(cell).unit or name.role == "voltage")
        for name, cell in zip(names, rows[0], strict=False)
        if is_text(cell)
    ):
        return None
    # A row or two under such names are settings or results, unless each row is a whole curve.
    swept = [k for k, name in enumerate(names) if name.role == "voltage"]
    filled = (
        sum(any(k < len(row) and is_number(row[k]) for k in swept) for row in rows) if swept else len(rows)
    )
    return Start(at, depth, header, named=True) if filled >= LEAST_ROWS or len(swept) > 4 else None


def first_start(text: Sequence[str], dialect: Dialect, hints: Hints) -> Start:
    """The first table with named columns or, failing that, the main run of numbers."""
    runs: list[list[int]] = []  # first line, length, numbers in a row
    for at in range(min(len(text), MAX_PREAMBLE)):
        settled = runs and runs[-1][1] > SHAPE_ROWS and sum(runs[-1][:2]) == at
        # A wide row may start with a name or a time.
        if settled and _BARE.fullmatch(text[at], 40 if len(text[at]) > 200 else 0):
            runs[-1][1] += 1
            continue
        if start := named_start(text, at, dialect, hints):
            return start
        count = numbers_in(text[at], dialect)
        if runs and count > 1 and sum(runs[-1][:2]) == at and (runs[-1][1] > 2 or count == runs[-1][2]):
            runs[-1][1] += 1
        elif count > 1:
            runs.append([at, 1, count])
    if not runs:
        if len(text) > MAX_PREAMBLE:
            raise NoTableError(
                Finding(
                    "long_preamble",
                    "no table of numbers in the first {limit:,} lines; skip more with {skip_rows:option}",
                    limit=MAX_PREAMBLE,
                )
            )
        raise NoTableError("it is empty" if not text else "it holds no rows with two or more numbers")
    longest = max(runs, key=lambda run: run[1] * run[2])
    at = next(run[0] for run in runs if run is longest or (run[2] == longest[2] and run[1] >= LEAST_ROWS))
    rows = sample_rows(text, at, dialect)
    if max(map(len, rows)) > limits.MAX_COLUMNS:  # Only curves along the rows can be so wide.
        return Start(at, 0, [])
    while at and _has_gaps(text[at - 1], rows[0], dialect):
        at -= 1
    header, depth = read_header(text[max(at - 40, 0) : at], rows, dialect)
    if not header and _is_summary(text, at, dialect):
        at += 1
    return Start(at, depth, header)


def other_starts(text: Sequence[str], first: Start, dialect: Dialect) -> Iterator[Start]:
    """The first table of each other form: text and numbers in other places than in the rows at `first`."""

    def form(line: str) -> tuple[bool, ...]:
        return tuple(map(is_text, split(line[:2000], dialect.separator)))

    seen, mark = {form(text[first.at])}, dialect.separator.strip(" ") or None
    for at, (above, line) in enumerate(pairwise(["?", *text[:MAX_PREAMBLE]])):
        same = _BARE.fullmatch(above) and len(above.split(mark)) == len(line.split(mark))
        if same or (own := form(line)) in seen or own == form(above):
            continue
        if at + 1 < len(text) and own[:1] != form(text[at + 1])[:1]:  # a header with numbers in it
            continue
        if numbers_in(line, dialect) > 1 and len(rows := sample_rows(text, at, dialect)) >= LEAST_ROWS:
            seen.add(own)
            header, depth = read_header(text[max(at - 40, 0) : at], rows, dialect)
            yield Start(at, depth, header)


def _has_gaps(line: str, full: list[str], dialect: Dialect) -> bool:
    """Whether a line is a row like `full`, but for missing numbers."""
    cells = split(line, dialect.separator)
    alike = all(is_text(a) == is_text(b) for a, b in zip(cells, full, strict=False))
    return alike and dialect.separator in line and len(cells) <= len(full) and any(map(is_number, cells))


def _is_summary(text: Sequence[str], at: int, dialect: Dialect) -> bool:
    """Whether the first of some bare rows is no point: round numbers far from the rest, or their count."""
    first = split(text[at], dialect.separator)
    if not all(re.fullmatch(r"\d+([.,]\d)?", cell) for cell in first):
        return False
    rest = sample_rows(text, at + 1, dialect, MAX_PREAMBLE)
    if len(rest) < 2 * LEAST_ROWS:
        return False
    columns = [numbers(cells_of(rest, k)) for k in range(min(len(first), 2))]
    far = [
        x > np.fmax.reduce(c, initial=0) + 2 * np.fmax.reduce(np.abs(c), initial=0)
        for x, c in zip(numbers(first), columns, strict=False)
    ]
    return any(far) or (first[0] == str(len(rest)) and not all(map(str.isdecimal, (row[0] for row in rest))))
