"""A small table's cells as they stand, for layouts whose names are not in one row."""

import re
from collections.abc import Iterator
from typing import Any

from pvlab.io._cells.dialect import sniff, split
from pvlab.io._cells.files import kind_of, texts
from pvlab.io._cells.lines import Lines
from pvlab.io.hints import TABLE_HINTS, check_hints
from pvlab.io.sources import expand


def read_cells(path: Any, **hints: Any) -> Iterator[list[list[str]]]:
    """The first rows of each sheet as text, with decimal points; `hints` as for `read_table`."""
    known = check_hints(hints, TABLE_HINTS)
    source = expand(path)[0]
    if (kind := kind_of(source.path, known)) not in ("text", "workbook"):
        return
    for text in texts(source.path, kind, known):
        lines = Lines(text.chunks(), known.skip_rows).text
        dialect = sniff(lines, known, text.separator, least=1)
        rows = [split(line, dialect.separator) for line in lines]
        if dialect.decimal == ",":
            rows = [[re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in row] for row in rows]
        yield rows
