"""Tables of any quantities, such as a datasheet list or a logger's record, as DataFrames."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pvlab.findings import as_attributes, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import TOTAL, Dialect, is_number, is_remark, is_text, quantity, split
from pvlab.io._cells.files import Text, kind_of, texts
from pvlab.io._messages import Log, NoTableError, excerpt, first_few, in_file, say
from pvlab.io._tables.advice import with_advice
from pvlab.io._tables.header import aligned, is_units, numeric_columns
from pvlab.io._tables.table import Table, open_table, places_of_numbers, stretches
from pvlab.io._times import day_order, is_time, parse_time
from pvlab.io.hints import TABLE_HINTS, Hints, check_hints
from pvlab.io.sources import expand

_NAMED_SHARE = 0.7  # A header names at least this share of the columns. A title above a table names fewer.
_TYPICAL_ROWS = 9  # So many rows show how wide a table is.
_HEADER_LINES = 4  # Names, units, and keys for programs, as in SAM's lists.


def _main_table(top: Table) -> Table:
    """Return the table with the most cells among those under a row that can name their columns."""
    filled = [sum(map(bool, top.cells(at))) for at in range(min(len(top.text), 1000))]
    starts = []
    for (text_at, places_above), (at, places) in pairwise(stretches(top)):
        if places and not places_above and at < len(filled):
            names = max(filled[max(at - _HEADER_LINES + 1, text_at) : at])
            width = max(np.median(filled[at : at + _TYPICAL_ROWS]), filled[at])
            if names > 1 and names >= _NAMED_SHARE * width:
                starts.append(at)
    if not starts:
        raise NoTableError(say("no_names" if top.text else "no_table.empty"))
    largest, _ = max(pairwise([*starts, len(filled)]), key=lambda run: sum(filled[run[0] : run[1]]))
    # The same header may stand on every page.
    return replace(top, at=next(at for at in starts if top.cells(at - 1) == top.cells(largest - 1)))


def _titles(table: Table) -> tuple[list[str], int]:
    """Return the columns' names, with any row of units joined to them, and the line on which they stand."""
    above: list[tuple[list[str], int]] = []
    for at in range(max(table.at - _HEADER_LINES, 0), table.at):
        cells = aligned(table.text[at], table.rows, table.dialect.separator)
        if places_of_numbers(table.text[at], table.dialect):
            above.clear()
        elif cells and "".join(cells).strip("-=_* "):  # A rule under the names is not one of them.
            above.append((cells, at))
    if not above:
        raise ValueError(say("split_cells.header", header=excerpt(table.text[table.at - 1])))
    for (names, at), (units, _) in pairwise(above):
        if is_units(units) and not is_units(names):
            bare = (re.sub(r"(?i)^units?$", "", unit.strip("()[]- ")) for unit in units)
            pairs = zip_longest(names, bare, fillvalue="")
            return [f"{name} ({unit})" if unit else name for name, unit in pairs], at
    return max(reversed(above), key=lambda row: len(set(row[0])))


def _column(name: str, cells: tuple[str, ...], dialect: Dialect, hints: Hints, log: Log) -> Any:
    """Convert cells to numbers or times, or leave them as text.

    Among numbers, a cell that is none, or has a unit, stays as it is.
    """
    if "_" not in "".join(cells) and (dialect.decimal == "." or "." not in "".join(cells)):
        with suppress(ValueError):  # The usual case: nothing but plain numbers.
            return np.array(cells if dialect.decimal == "." else [x.replace(",", ".") for x in cells], float)
    values: dict[str, Any] = {}
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if distinct and all(map(is_time, distinct[:20])):
        day_first = day_order(distinct) if hints.day_first is None else hints.day_first
        try:
            values = {cell: parse_time(cell, day_first) for cell in distinct}
        except ValueError as error:
            log(say("left_as_text", column=name, cause=as_finding(error)))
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


def _rows(table: Table, width: int, heading: list[str], log: Log) -> list[list[str]]:
    """Return the rows up to the end of the text, or up to the names of another table."""
    separator, numeric = table.dialect.separator, numeric_columns(table.rows)
    rows, passed = [], []
    for at, line in table.lines(table.at).rest():
        if line in heading or is_remark(line) or not (cells := split(line, separator)):
            continue
        among_numbers = [cells[k] for k in numeric if k < len(cells)]
        has_number = any(map(is_number, among_numbers))
        if not has_number and sum(map(is_text, among_numbers)) >= max(2, len(numeric)):
            log(say("not_read.table", line=at))
            break
        lacks_cells = len(cells) < width and separator == " "
        has_split_cell = len(cells) > width and separator in ", " and is_number(cells[width])
        if TOTAL.match(cells[0]) or (not has_number and (separator == " " or separator not in line)):
            passed.append(f"line {at}")
        elif lacks_cells or has_split_cell:
            raise ValueError(say("split_cells", line=at, cells=len(cells), names=width))
        else:
            rows.append(cells)
    if passed:
        log(say("not_read.rows", lines=first_few(passed, 5)))
    return rows


@np.errstate(all="ignore")
def _frame(text: Text, hints: Hints) -> pd.DataFrame:
    table = _main_table(open_table(text, hints, least=1))
    limits.check_columns(max(map(len, table.rows)))
    names, names_at = _titles(table)
    inferred = [as_finding(text.flaw)] if text.flaw else []
    rows = _rows(table, len(names), table.text[names_at : table.at], inferred.append)
    columns, seen = {}, Counter[str]()
    for k, (name, *cells) in enumerate(zip_longest(names, *rows, fillvalue="")):
        if name or any(cells):
            name = name or f"Unnamed: {k}"
            key = f"{name}.{seen[name]}" if seen[name] else name
            seen[name] += 1
            columns[key] = _column(name, tuple(cells), table.dialect, hints, inferred.append)
    frame = pd.DataFrame(columns)
    frame.attrs = as_attributes("inferred", inferred, "\n") | {"preamble": "\n".join(table.text[:names_at])}
    return frame


def _is_table(text: Text, hints: Hints) -> bool:
    return not _frame(text, hints).empty


def _texts(path: Any, hints: Hints) -> Iterator[Text]:
    """Open the text of one file, or each of its sheets. Other kinds of file have none."""
    source, *others = expand(path)
    if others or source.found:
        raise ValueError("a table is read from one file, not from a folder or a pattern")
    kind = kind_of(source.path, hints)
    if kind in ("text", "workbook"):
        yield from texts(source.path, kind, hints)


def read_cells(path: Any, **hints: Any) -> Iterator[list[list[str]]]:
    """Yield the first rows of each sheet as text, with decimal points; `hints` as for `read_table`."""
    known = check_hints(hints, TABLE_HINTS)
    for top in (open_table(text, known, least=1) for text in _texts(path, known)):
        mark = re.compile(rf"(?<=\d)[{top.dialect.decimal}](?=\d)")
        yield [[mark.sub(".", cell) for cell in top.cells(at)] for at in range(len(top.text))]


def read_table(path: Any, **hints: Any) -> pd.DataFrame:
    """Read a table with named columns from a text file or a workbook, in any usual dialect.

    Parameters
    ----------
    path : str or os.PathLike
        One file.
    **hints : object
        ``sheet``, ``separator``, ``decimal``, ``encoding``, ``skip_rows`` and ``day_first``, as for
        `pvlab.read_curves`. Without ``sheet``, the first sheet that holds a table is read.

    Returns
    -------
    pandas.DataFrame
        Names are trimmed, and a row of units is joined to them: ``Voc (V)``. Units are not converted.
        ``attrs["preamble"]`` has the text above the names, and ``attrs["inferred"]`` what was left out.

    Raises
    ------
    ValueError
        If the file holds no such table, or its cells cannot be told apart.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from pvlab.io import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "matrix.csv")
    ...     _ = path.write_text("My module\\nG;Isc\\nW/m2;A\\n1000;5,25\\n200;1,04\\n")
    ...     read_table(path).to_dict("list")
    {'G (W/m2)': [1000.0, 200.0], 'Isc (A)': [5.25, 1.04]}
    """
    known, causes = check_hints(hints, TABLE_HINTS), []
    try:
        for text in _texts(path, known):
            try:
                return _frame(text, known)
            except ValueError as error:
                cause = with_advice(as_finding(error), known, partial(_is_table, text), text)
                if not isinstance(error, NoTableError):
                    raise ValueError(cause) from None
                causes.append(text.flaw or cause)
        raise ValueError(causes[0] if causes else "it is neither text nor a workbook")
    except ValueError as error:
        raise ValueError(in_file(str(path), as_finding(error))) from None
