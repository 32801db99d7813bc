"""The layouts in which a cell or a line holds a whole list: of voltages, of currents, or of pairs of both."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from heapq import nlargest
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_number, numbers, split
from pvlab.io._cells.files import Text
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import Found, Raw, described
from pvlab.io._curves._rows import row_batches, rows_under_voltages
from pvlab.io._messages import Log, excerpt, say
from pvlab.io._tables.channels import report_unused
from pvlab.io._tables.header import ELECTRIC, is_units, joined_rows
from pvlab.io._tables.plan import Plan, make_plan
from pvlab.io._tables.preamble import Facts
from pvlab.io._tables.scan import Unread
from pvlab.io._tables.shapes import LEAST_POINTS, shape_of
from pvlab.io._tables.table import Table, curve_tables, open_table
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

_MOST_SERIES = 4  # One cell may hold voltages, currents, powers and times.
_SHORTEST_ROW = 40  # Characters. A shorter line has no room for two lists of points.
_LONGEST_NIGHT = 50  # Megabytes of rows without lists that are searched.
_ITEM = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|-?\b(?:[nN]a[nN]|NA|None|null|inf)\b)")
_TYPE = re.compile(r"\b(?:float|int)\d+|shape=\([\d, ]*\)")  # In what numpy prints.
_LABELLED = re.compile(r"""\W*([^\W\d][^=:,;\t"]{0,60}?)"? ?[=:,;\t] *(?="|[\w.]*[(\[{])""")
_BRACKETED = re.compile(r"\[(?:[^][]|\[[^][]*\])*\]")


def _series(cell: str) -> list[list[str]]:
    """Return the lists in a cell: one in "[0.0, 0.1]" or "0,0;0,1", two in "V*I#0*9.1#2*9.0"."""
    cell = _TYPE.sub("", cell).strip(",;| ")
    if "." not in cell and "(" not in cell[1:] and re.search(r"[\s;|#]", cell):
        cell = re.sub(r"(?<=\d),(?=\d)", ".", cell)
    parts = _ITEM.split(re.sub(r"([,;|]) ?(?=\1)", r"\1nan", cell))
    items, gaps = parts[1::2], list(map(str.strip, parts[2:-1:2]))
    if not items or not all(parts[2:-1:2]):
        return []
    if len(set(gaps)) < 2 or "..." in cell:
        return [items]
    for size in range(2, _MOST_SERIES + 1):  # Point after point: the gaps repeat.
        if len(items) % size == 0 and len(items) > 2 * size and gaps[size:] == gaps[:-size]:
            return [items[k::size] for k in range(size)]
    size = next(k for k, gap in enumerate(gaps, 1) if gap != gaps[0])  # List after list.
    is_regular = len(items) % size == 0 and all(gap == gaps[0] for k, gap in enumerate(gaps, 1) if k % size)
    lists = [items[k : k + size] for k in range(0, len(items), size)]
    return lists if is_regular and len(lists) <= _MOST_SERIES else []


def _as_row(line: str) -> str:
    """Rewrite a line such as "Voltage = [0, 0.1, 0.2]" as a row of cells. Other lines stay as they are."""
    match = _LABELLED.match(line)
    is_named = match and understand(match[1]).role in ELECTRIC and "..." not in line
    series = _series(line[match.end() :]) if match and is_named else []
    return "\t".join([match[1], *series[0]]) if match and len(series) == 1 else line


def lists_on_lines(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find lines that each name and list a voltage or a current. They are read as rows."""
    if all(_as_row(line) == line for line in table.text[:50]):
        return None
    text = Text("", lambda: (_as_row(line) for _, line in table.lines(0).rest()), "\t")
    hints = replace(hints, skip_rows=None)
    return rows_under_voltages(next(curve_tables(open_table(text, hints), hints)), hints, log)


def _cells(line: str, separator: str) -> list[str]:
    """Return a line's cells. Brackets hold a list together as quotes do."""
    if '"' not in line and "[" in line and separator != "\t":
        line = _BRACKETED.sub(lambda match: f'"{match[0]}"' if len(match[0]) > 20 else match[0], line)
    return split(line, separator)


def _lists(cells: Sequence[str]) -> dict[int, list[list[str]]]:
    """Return the cells that hold lists, by column."""
    found = {k: _series(cell) for k, cell in enumerate(cells) if len(cell) > 12 and not is_time(cell)}
    return {k: series for k, series in found.items() if series and len(series[0]) >= LEAST_POINTS}


def _header(text: Sequence[str], columns: set[int], separator: str) -> tuple[list[str], int]:
    """Return the names above the first row with lists in these columns, and the line after the names."""
    names, end = list[str](), 0
    for at, cells in enumerate(_cells(line, separator) for line in text[:5000]):
        if _lists(cells).keys() >= columns:
            return names, end or at
        if len(cells) > max(columns) and not any(is_number(cell) or is_time(cell) for cell in cells):
            are_units = end == at > 0 and is_units(cells)
            names, end = joined_rows(names, cells) if are_units else cells, at + 1
    return names, end


def _series_names(header: str, cell: str, count: int) -> list[Name]:
    """Name the lists of one cell by the words in it or above it."""
    for text in (cell[:60], header, cell):
        words = dict.fromkeys(re.findall(r"(?<![\d.])[^\W\d]\w*(?: ?\([^\W\d][^()]*\))?", text))
        names = [name for name in map(understand, words) if name.role in ELECTRIC or name.result == "power"]
        if len(names) == count:
            return names
    return [Name("")] * count


class _Listing(NamedTuple):
    """How to read a table with lists. The lists of a cell that holds several count as further columns."""

    header: list[str]
    separator: str
    places: dict[int, tuple[int, int]]  # For each column of the plan: the cell, and which of its lists.
    is_in_turn: bool  # One list holds voltages and currents in turn.

    def items(self, cells: list[str], column: int) -> list[str]:
        """Return one of a row's lists."""
        k, which = self.places[column]
        cell = cells[k] if k < len(cells) else ""
        if "..." in cell and _ITEM.search(cell):
            raise ValueError(say("shortened_list", text=excerpt(cell, 40)))
        series = _series(cell) + [[]] * _MOST_SERIES
        return series[0][which::2] if self.is_in_turn else series[which]

    def raws(self, plan: Plan, lines: Lines, facts: Facts, log: Log) -> Iterator[Raw]:
        """Yield a sweep for each row and pair of lists. A damaged one has no points, and keeps its place."""
        columns = {k for k, _ in self.places.values()}
        names = [Name("", "other") if k in columns else understand(x) for k, x in enumerate(self.header)]
        has_points, fault = False, None

        def is_row(line: str) -> bool:
            cells = _cells(line, self.separator)
            has_all_cells = line.count(self.separator) >= max(columns) or _lists(cells)
            return bool(has_all_cells) and cells != self.header

        for line, text in Unread().rows(lines, is_row, log):
            cells = _cells(text, self.separator)
            lists = {k: numbers(self.items(cells, k)) for k in plan.numeric}
            for v, i in plan.channels:
                raw = Raw(lists[v], lists[i], plan.names[v], plan.names[i], repeats=plan.repeats)
                if len(raw.v) != len(raw.i):
                    raw.fault = say("unequal_lengths", line=line, v=len(raw.v), i=len(raw.i))
                    raw.v = raw.i = np.empty(0)
                has_points, fault = has_points or len(raw.v) > 0, fault or raw.fault
                raw.name = raw.current.tag if len(plan.channels) > 1 else ""
                described(raw, names, cells, None, log)
                raw.columns += [(plan.names[k], lists[k]) for k in plan.conditions]
                yield raw
        if fault and not has_points:
            raise ValueError(fault)
        if fault:
            log(say("not_read.lists", first=fault))


def _found_in(table: Table, cells: list[str], separator: str, hints: Hints, log: Log) -> Found | None:
    """Plan from the cells of one row. Stood on end, its lists make a table like any other."""
    counts = {k: len(series) for k, series in _lists(cells).items()}
    header, at = _header(table.text, set(counts), separator)
    titles = header + [""] * len(cells)
    listing = _Listing(header, separator, {}, is_in_turn=list(counts.values()) == [1])
    names = [Name("", "other")] * max(len(header), len(cells))
    for k, count in counts.items():
        if (count := count + listing.is_in_turn) == 1:
            names[k], listing.places[k] = understand(titles[k]), (k, 0)
        else:
            listing.places.update({len(names) + which: (k, which) for which in range(count)})
            names += _series_names(titles[k], cells[k], count)
    items = {k: listing.items(cells, k) for k in listing.places}
    count = min(*map(len, items.values()), 20_000)
    rows = [[items[k][n] if k in items else "" for k in range(len(names))] for n in range(count)]
    try:
        plan = make_plan(names, rows, Dialect("\t"), replace(hints, curve_column=None))
    except ValueError:
        if {"voltage"} < {name.role for name in names} & set(ELECTRIC):
            raise
        return None
    v, i = plan.channels[0]
    if listing.is_in_turn and shape_of(numbers(items[v][:count]), numbers(items[i][:count])) != "light":
        return None
    log(say("layout.lists"))
    log(plan.statement)
    report_unused(plan.names, plan.others, log)
    table = replace(table, at=at, dialect=Dialect(separator))
    batches = row_batches(partial(listing.raws, plan), table, hints, log)
    return Found(batches, table.dialect, plan.names[v].role == "voltage")


def lists_in_cells(table: Table, hints: Hints, log: Log, more: Sequence[str] = ()) -> Found | None:
    """Find one curve in each row of a table whose longest lines, or the `more` lines, hold lists."""
    found = []
    long_lines = [line for line in more or table.text if len(line) > _SHORTEST_ROW]
    for line in nlargest(3, long_lines, key=len) if hints.layout != "columns" else ():
        for separator in table.source.separator or hints.separator or ",;\t|":
            cells = _cells(line, separator) if separator in line or separator == "\t" else []
            count = sum(map(len, _lists(cells).values()))
            if count > 1 or (count and len(cells) > 1):
                found.append((count, len(cells), cells, separator))
    return _found_in(table, *max(found, key=lambda item: item[:2])[2:], hints, log) if found else None


def lists_after_a_night(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find lists that begin far down a long text, as those of a wide log do after a night."""
    chunks = () if table.is_whole else islice(table.source.chunks(), 1, _LONGEST_NIGHT)
    longest = max(chain.from_iterable(chunk.split("\n") for chunk in chunks), key=len, default="")
    return lists_in_cells(table, hints, log, [longest])
