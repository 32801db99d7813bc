"""The ways to read a text."""

from collections.abc import Iterator

from pvlab.io._cells.dialect import Dialect, sniff
from pvlab.io._cells.files import Text
from pvlab.io._cells.lines import Lines
from pvlab.io._curves import _rows as rows
from pvlab.io._curves._columns import Raw, raw_sweeps
from pvlab.io._curves._convert import Converter
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.locate import first_start, numbers_in
from pvlab.io._tables.scan import read_blocks
from pvlab.io.hints import Hints
from pvlab.io.sets import Sweep


def _raw_sweeps(lines: Lines, dialect: Dialect, hints: Hints, log: Log) -> Iterator[list[Raw]]:
    by_rows = hints.layout == "rows" or (hints.layout is None and hints.current_column is None)
    if by_rows and (lists := rows.find_lists(lines, hints)):
        log("one curve a row, with lists of points in its cells")
        return rows.row_sweeps(lists[0], lines, lists[1], lists[2], hints)
    start = first_start(lines.text, dialect, hints)
    if not start.header and start.at and numbers_in(above := lines.text[start.at - 1], dialect) > 1:
        log(f"not read as a point: line {lines.numbers[start.at - 1]} ({excerpt(above, 40)!r})")
    if by_rows and (found := rows.find_rows(lines, start, dialect, hints, log)):
        log("one curve a row; layout='columns' overrides this")
        return rows.row_sweeps(found[0], lines, found[1], dialect, hints)
    return raw_sweeps(read_blocks(lines, start, dialect, hints, log), dialect, lines.ended, hints, log)


def read_sweeps(text: Text, hints: Hints, log: Log) -> Iterator[Sweep]:
    """The sweeps of a text or a sheet."""
    lines = Lines(text.chunks(), hints.skip_rows)
    dialect = sniff(lines.text, hints, text.separator)
    batches = _raw_sweeps(lines, dialect, hints, log)
    if text.separator is None:
        log(dialect.describe())
    return Converter(hints, log).sweeps(batches)
