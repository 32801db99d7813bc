"""Tables with named columns, such as a datasheet list or a logger's record."""

import re
from collections import Counter
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pvlab.findings import Finding, as_attributes, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import TOTAL, Dialect, is_number, is_remark, is_text, quantity, sniff, split
from pvlab.io._cells.files import kind_of, texts
from pvlab.io._cells.lines import Lines
from pvlab.io._messages import Log, NoTableError, excerpt, in_file
from pvlab.io._tables.header import aligned, is_units, numeric_columns
from pvlab.io._times import day_order, is_time, parse_time
from pvlab.io.hints import TABLE_HINTS, Hints, check_hints
from pvlab.io.sources import expand

_HEAD_LINES = 1000


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _first_row(rows: list[list[str]], numeric: list[bool]) -> int:
    """Where the longest run of rows with numbers begins, under a row that can name its columns."""
    starts = []
    for at in range(1, len(rows)):
        if numeric[at] and not numeric[at - 1]:
            names = max(_filled(rows[k]) for k in range(max(at - 3, 0), at) if not any(numeric[k:at]))
            usual = np.median([_filled(row) for row in rows[at : at + 9]])
            if names > 1 and names >= 0.7 * max(usual, _filled(rows[at])):
                starts.append(at)
    if not starts:
        raise NoTableError("it has no row of column names above rows with numbers")
    longest = max(pairwise([*starts, len(rows)]), key=lambda run: sum(map(_filled, rows[run[0] : run[1]])))[0]
    return next(at for at in starts if rows[at - 1] == rows[longest - 1])


def _find_header(text: list[str], dialect: Dialect) -> tuple[list[str], int, int]:
    """The columns' names, the line they stand on, and the first row below them."""
    rows = [split(line, dialect.separator) for line in text]
    limits.check_columns(max(map(len, rows), default=0))
    numeric = [not is_remark(line) and any(map(is_number, row)) for row, line in zip(rows, text, strict=True)]
    first = _first_row(rows, numeric)
    sample = [row for row in rows[first : first + 12] if any(map(is_number, row))]
    above = [
        (at, cells)
        for at in range(max(first - 4, 0), first)
        if not any(numeric[at:first])
        and (cells := aligned(text[at], sample, dialect.separator))
        and any(cell.strip("-=_* ") for cell in cells)
    ]
    if not above:
        raise ValueError(
            Finding(
                "names_not_aligned",
                "the header {header!r} does not line up with its columns; give {separator:option}",
                header=excerpt(text[first - 1]),
            )
        )
    units = [k for k in range(1, len(above)) if is_units(above[k][1]) and not is_units(above[k - 1][1])]
    if not units:
        at, names_row = max(reversed(above), key=lambda row: len(set(row[1])))
        return names_row, at, first
    at, names_row = above[units[0] - 1]
    pairs = zip_longest(names_row, (cell.strip("()[]- ") for cell in above[units[0]][1]), fillvalue="")
    return (
        [
            f"{name} ({unit})" if unit and unit.lower() not in ("unit", "units") else name
            for name, unit in pairs
        ],
        at,
        first,
    )


def _column(name: str, cells: tuple[str, ...], dialect: Dialect, hints: Hints, log: Log) -> Any:
    """Numbers, times or text. Among numbers, a cell that is none, or has a unit, stays as it is."""
    if "_" not in "".join(cells) and (dialect.decimal == "." or "." not in "".join(cells)):
        try:
            return np.array(
                cells if dialect.decimal == "." else [cell.replace(",", ".") for cell in cells], float
            )
        except ValueError:
            pass
    values: dict[str, Any] = {}
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if distinct and all(map(is_time, distinct[:20])):
        day_first = day_order(distinct) if hints.day_first is None else hints.day_first
        try:
            values = {cell: parse_time(cell, day_first) for cell in distinct}
        except ValueError as error:
            log(
                Finding(
                    "left_as_text",
                    "{column!r} was left as text: {cause}",
                    column=name,
                    cause=as_finding(error),
                )
            )
        if values and all(values.values()):
            return np.array([values.get(cell) for cell in cells], "datetime64[ns]")
    pointed = r"\1." if dialect.decimal == "," else r"\1,"
    for cell in (*distinct, ""):
        found = quantity(cell, dialect)
        values[cell] = found[0] if found and not found[1] else re.sub(r"^([-+]?\d+),(?=\d)", pointed, cell)
    count = sum(isinstance(values[cell], float) for cell in distinct)
    if count == len(distinct):
        return np.array([values[cell] for cell in cells], float)
    if 2 * count >= len(distinct) or all(re.match(r"[-+]?\d+[.,]\d", cell) for cell in distinct[:20]):
        return np.array([values[cell] for cell in cells], object)
    return [cell or None for cell in cells]


def _rows(lines: Lines, width: int, heading: list[str], dialect: Dialect, log: Log) -> list[list[str]]:
    """The rows up to the end, or up to the names of another table."""
    numeric = numeric_columns([split(line, dialect.separator) for line in lines.ahead(9)])
    rows, passed = [], []
    while count := lines.fill():
        for at, line in zip(lines.numbers[lines.at :], lines.take(count), strict=True):
            cells = split(line, dialect.separator)
            if not cells or line in heading or is_remark(line):
                continue
            worded = not any(is_number(cells[k]) for k in numeric if k < len(cells))
            if worded and sum(is_text(cells[k]) for k in numeric if k < len(cells)) > max(
                1, len(numeric) - 1
            ):
                log(Finding("not_read", "line {line} starts another table, which was not read", line=at))
                lines.at, count = len(lines.text), 0
                break
            if TOTAL.match(cells[0]) or (
                worded and (dialect.separator == " " or dialect.separator not in line)
            ):
                passed.append(at)
            elif (len(cells) < width and dialect.separator == " ") or (
                len(cells) > width and dialect.separator in ", " and is_number(cells[width])
            ):
                raise ValueError(
                    f"line {at} has {len(cells)} cells under {width} names; a name or a value is missing, "
                    "or a decimal comma or a space splits a cell"
                )
            else:
                rows.append(cells)
        if not count:
            break
    if passed:
        log(
            Finding(
                "not_read",
                "not read as rows: line {lines}" + " and more" * (len(passed) > 5),
                lines=passed[:5],
            )
        )
    return rows


def _table(lines: Lines, dialect: Dialect, hints: Hints, inferred: list[Finding]) -> pd.DataFrame:
    names, top, first = _find_header(lines.text[:_HEAD_LINES], dialect)
    preamble, heading = lines.take(top), lines.take(first - top)
    rows = _rows(lines, len(names), heading, dialect, inferred.append)
    columns, seen = {}, Counter[str]()
    for k, (name, *cells) in enumerate(zip_longest(names, *rows, fillvalue="")):
        if name or any(cells):
            name = name or f"Unnamed: {k}"
            seen[name] += 1
            key = name if seen[name] == 1 else f"{name}.{seen[name] - 1}"
            columns[key] = _column(name, tuple(cells), dialect, hints, inferred.append)
    table = pd.DataFrame(columns)
    table.attrs = as_attributes("inferred", inferred, "\n") | {"preamble": "\n".join(preamble)}
    return table


def read_table(path: Any, **hints: Any) -> pd.DataFrame:
    """Read a table with named columns from a text file or a workbook, in any usual dialect.

    Parameters
    ----------
    path
        One file.
    **hints
        ``sheet``, ``separator``, ``decimal``, ``encoding``, ``skip_rows`` and ``day_first``, as for
        `pvlab.read_curves`. Without ``sheet``, the first sheet that holds a table is read.

    Returns
    -------
    pandas.DataFrame
        Names are trimmed, and a row of units is joined to them: ``Voc (V)``. Units are not converted.
        ``attrs["preamble"]`` has the text above the names, and ``attrs["inferred"]`` what was left out.
    """
    known = check_hints(hints, TABLE_HINTS)
    source, *others = expand(path)
    if others or source.found:
        raise ValueError(f"{path}: a table is read from one file, not from a folder or a pattern")
    try:
        kind = kind_of(source.path, known)
        if kind not in ("text", "workbook"):
            raise ValueError("it is neither text nor a workbook")
        causes = []
        for text in texts(source.path, kind, known):
            lines = Lines(text.chunks(), known.skip_rows)
            dialect = sniff(lines.text, known, text.separator, least=1)
            try:
                with np.errstate(all="ignore"):
                    return _table(lines, dialect, known, [as_finding(text.flaw)] if text.flaw else [])
            except NoTableError as error:
                causes.append(text.flaw or (str(error) if lines.text else "it is empty"))
        raise ValueError(causes[0] if causes else "it has no sheet")
    except ValueError as error:
        raise ValueError(in_file(str(path), as_finding(error))) from None
