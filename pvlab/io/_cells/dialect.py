"""Lines to cells, and cells to numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.lines import records
from pvlab.io._units import Unit, parse_unit
from pvlab.io.hints import Hints
from pvlab.quantities import Array

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|DIV|VALUE|NUM|REF|NAME)|%|//|!)+\s*""")
TOTAL = re.compile(r"\W*(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|mittelwert)\W*$", re.I)

_MISSING = re.compile(
    r"|[-–—?*.]+|[+-]?(?:nan|inf(?:inity)?|∞)|n[/.]?a\.?|<na>|null|none|missing|#[a-z/0]+[!?]?|#+"
    r"|over(?:flow|load|range)|ovf|ol|err(?:or)?|-?1[.,]#\w+"
    r"|(?:open|short)(?:[- ]circuit)?",  # a load's resistance
    re.I,
)
_NUMBER = re.compile(
    r"([+-]?)(\d+(?:[.,' ]\d{3}(?!\d))*(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed]([+-]?\d+))?(-?)\s*(.*)", re.I
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_TWO_NUMBERS = re.compile(r'\d"?[\t;,| ]{1,40}"?[-+.]?\d(?!\d?:)')  # but not a date and a clock
_LONGEST_NUMBER = 80  # Characters, with a unit. A longer cell is text.
_SAMPLED_LINES = 24  # Spread over the text, these show its dialect.
_SAMPLED_CHARACTERS = 1000  # Of each line
_SPACES_WEIGHT = 0.6  # Spaces also follow other separators, so they must explain far more digits to win.
_WORD = re.compile(r'"[^"]*"|\S+')


class Dialect(NamedTuple):
    """How a table is written. `grouped` says that the other mark is known to group thousands."""

    separator: str
    decimal: str = "."
    grouped: bool = False

    def describe(self) -> str:
        commas = ", with decimal commas" if self.decimal == "," else ""
        return f"separated by {SEPARATORS.get(self.separator, 'colons')}{commas}"


def is_remark(line: str) -> bool:
    """Return True if a line is a comment. "#1" or "%," may start a row or a header."""
    comment = COMMENT.match(line)
    return comment is not None and comment[0].endswith(" ")


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, trimmed, without empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)] if '"' in line else line.split()
    quoted = '"' in line and line.count('"') % 2 == 0
    cells = next(records([line], separator)) if quoted else line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _digits(text: str, dialect: Dialect | None) -> str | None:
    """Return digits with a decimal point and no grouping; None if the marks make no number."""
    marks = re.findall(r"\D", text)
    if not marks:
        return text
    if len(marks) == 1 and marks[0] in ".,":
        if dialect is None or marks[0] == dialect.decimal or not _GROUPED.fullmatch(text):
            return text.replace(",", ".")
        if not dialect.grouped:
            wording = "{text!r} may hold a decimal mark or a thousands mark"
            raise ValueError(Finding("ambiguous_decimal", wording, text=text))
    whole, fraction = (text, "") if marks[-1] == marks[0] else text.rsplit(marks[-1], 1)
    return re.sub(r"\D", "", whole) + "." + fraction if _GROUPED.fullmatch(whole) else None


def quantity(cell: str, dialect: Dialect | None = None) -> tuple[float, Unit | None] | None:
    """Return the number in a cell and the unit typed beside it. NaN if marked as missing, None for text.

    Without a dialect, a lone point or comma is the decimal mark.
    """
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not cell.isascii():
        cell = re.sub("[−–](?=.)", "-", unicodedata.normalize("NFKC", cell)).replace("’", "'")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _NUMBER.fullmatch(cell.lstrip("'"))
    if not match:
        return (math.nan, None) if _MISSING.fullmatch(cell) else None
    sign, digits, exponent, minus, rest = match.groups()
    unit = parse_unit(rest) if rest else None
    if rest and not unit and not (rest[0] == "#" and " #" in cell):
        return (math.nan, None) if _MISSING.fullmatch(cell) else None
    digits = _digits(digits, None if exponent else dialect)
    return None if digits is None else (float(f"{minus or sign}{digits}e{exponent or 0}"), unit)


def number(cell: str, dialect: Dialect | None = None, unit: Unit | None = None) -> float | None:
    """Like `quantity`, with a unit in the cell converted to `unit`, the column's."""
    comma = dialect is not None and dialect.decimal == ","
    if "_" not in cell and not (comma and "." in cell):
        try:
            return float(cell.replace(",", ".") if comma else cell)
        except ValueError:
            pass
    found = quantity(cell, dialect)
    if found is None:
        return None
    value, own = found
    if own is None or own == unit:
        return value
    if unit is None:
        return own.convert(value)
    return (own.convert(value) - unit.offset) / unit.scale if own.kind == unit.kind else None


@lru_cache(maxsize=256)  # Each step that looks for a table asks about the same first rows.
def is_number(cell: str) -> bool:
    """Return True if a cell holds a number in any dialect."""
    value = number(cell)
    return value is not None and value == value


def is_text(cell: str) -> bool:
    """Return True if a cell holds neither a number nor a mark for a missing one."""
    return number(cell) is None


def numbers(cells: Sequence[str], dialect: Dialect | None = None) -> Array:
    """Return cells as numbers, with NaN for all that are none."""
    if dialect is None or dialect.decimal == ".":
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass
    return np.array([number(cell, dialect) for cell in cells], dtype=float)


def _decimal(cells: list[str]) -> tuple[str, bool]:
    """Return the decimal mark that most cells show, and whether any cell groups thousands."""
    if not any("," in cell or cell.count(".") > 1 for cell in cells):  # the usual case
        return ".", False
    votes, grouped = {".": 0.0, ",": 0.0}, False
    for cell in cells:
        match = _NUMBER.match(cell.lstrip("−("))
        marks = re.findall("[.,]", match[2]) if match else []
        if match and marks:
            grouped |= len(marks) > 1
            if len(marks) == 1 or marks[0] != marks[-1]:
                # In 1,234 the mark may group thousands, so such a cell only breaks a tie.
                votes[marks[-1]] += 1e-6 if _GROUPED.fullmatch(match[2]) and not match[3] else 1
    return max(votes, key=votes.__getitem__), grouped


def sniff(lines: Sequence[str], hints: Hints, known: str | None = None, least: int = 2) -> Dialect:
    """Return the dialect under which most of the text is numbers, in rows that hold at least `least`.

    `known` is the separator, where the source fixes it.
    """
    sample = [line[:_SAMPLED_CHARACTERS] for line in lines[:: len(lines) // _SAMPLED_LINES + 1]]
    table_is_small_part = sum(bool(_TWO_NUMBERS.search(line)) for line in sample) < _SAMPLED_LINES / 2
    if table_is_small_part and len(lines) > _SAMPLED_LINES:
        full = list(filter(_TWO_NUMBERS.search, (line[:_SAMPLED_CHARACTERS] for line in lines)))
        sample += full[:: len(full) // _SAMPLED_LINES + 1]
    best: tuple[float, str, list[str]] = (0.0, known or hints.separator or ",", [])
    for separator in known or hints.separator or SEPARATORS:
        rows = [split(line, separator) for line in sample if separator in line or separator == " "]
        rows = [[cell for cell in row if is_number(cell)] for row in rows if len(row) > 1]
        cells = [cell for row in rows if len(row) >= least for cell in row]
        score = sum(map(len, cells)) * (_SPACES_WEIGHT if separator == " " else 1.0)
        if score > best[0]:
            best = (score, separator, cells)
    if hints.decimal:
        return Dialect(best[1], hints.decimal, grouped=True)
    return Dialect(best[1], *_decimal(best[2]))
