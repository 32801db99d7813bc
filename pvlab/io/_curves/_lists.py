"""The layouts in which a cell or a line holds a whole list: of voltages, of currents, or of pairs of both."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from heapq import nlargest
from itertools import chain, groupby, islice, zip_longest

import numpy as np

from pvlab.io._cells.dialect import TOTAL, Dialect, is_number, is_remark, is_text, numbers, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import Found, Raw, described
from pvlab.io._curves._rows import row_batches
from pvlab.io._messages import Log, excerpt, say
from pvlab.io._tables.channels import listed
from pvlab.io._tables.header import ELECTRIC, is_units
from pvlab.io._tables.plan import Plan, make_plan
from pvlab.io._tables.preamble import Facts
from pvlab.io._tables.shapes import LEAST_POINTS, shape_of
from pvlab.io._tables.table import Table
from pvlab.io._times import is_time
from pvlab.io._units import parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

Places = dict[int, tuple[int, slice | int]]  # For each list: its cell, and which of the cell's lists it is.

_MOST_SERIES = 4  # One cell may hold voltages, currents, powers and times.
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


def _labelled(line: str) -> tuple[Name, list[str]] | None:
    """Return the name and the items of a line such as "Voltage = [0, 0.1, 0.2]"."""
    match = _LABELLED.match(line)
    if match and (name := understand(match[1])).role in ELECTRIC and name.rank > 0 and "..." not in line:
        series = _series(line[match.end() :])
        return (name, series[0]) if len(series) == 1 and len(series[0]) >= LEAST_POINTS else None
    return None


def _labelled_raws(lines: Lines, facts: Facts, log: Log) -> Iterator[Raw]:
    """Yield a sweep for each list of currents, with the voltages on the same side of it as for the first."""
    named = ((*found, line) for line, text in lines.rest() if (found := _labelled(text)))
    runs = (list(run) for _, run in groupby(named, lambda found: found[0].role == "voltage"))
    for pair in zip(runs, runs, strict=False):
        voltages, currents = sorted(pair, key=lambda run: run[0][0].role != "voltage")
        for k, (current, i, line) in enumerate(currents):
            voltage, v, _ = voltages[k if len(voltages) == len(currents) else -1]
            if len(v) != len(i):
                raise ValueError(say("unequal_lengths", line=line, v=len(v), i=len(i)))
            yield Raw(numbers(v), numbers(i), voltage, current, current.tag)


def lists_on_lines(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find lines that each name and list a voltage or a current."""
    roles = {at: found[0].role for at, line in enumerate(table.text[:50]) if (found := _labelled(line))}
    if hints.layout == "columns" or not {"voltage"} < set(roles.values()):
        return None
    log(say("layout.lines"))
    batches = row_batches(_labelled_raws, replace(table, at=min(roles)), hints, log, is_listing=False)
    return Found(batches, table.dialect, is_named=True)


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
            with_units = [
                f"{a} [{b}]" if parse_unit(b) else a for a, b in zip_longest(names, cells, fillvalue="")
            ]
            names, end = with_units if end == at > 0 and is_units(cells) else cells, at + 1
    return names, end


def _series_names(header: str, cell: str, count: int) -> list[Name]:
    """Name the lists of one cell by the words in it or above it."""
    for text in (cell[:60], header, cell):
        words = dict.fromkeys(re.findall(r"(?<![\d.])[^\W\d]\w*(?: ?\([^\W\d][^()]*\))?", text))
        names = [name for name in map(understand, words) if name.role in ELECTRIC or name.result == "power"]
        if len(names) == count:
            return names
    return [Name("")] * count


def _items(cells: list[str], place: tuple[int, slice | int], line: int) -> list[str]:
    """Return one of a row's lists. A slice picks from a list that holds voltages and currents in turn."""
    (cell,), which = cells[place[0] :][:1] or [""], place[1]
    if "..." in cell and len(_ITEM.findall(cell)) > 2:
        raise ValueError(say("shortened_list", line=line, text=excerpt(cell, 40)))
    series = _series(cell) + [[]] * _MOST_SERIES
    return series[0][which] if isinstance(which, slice) else series[which]


def _listed_raws(
    header: list[str], places: Places, plan: Plan, separator: str, lines: Lines, facts: Facts, log: Log
) -> Iterator[Raw]:
    """Yield a sweep for each row and pair of lists. A damaged one has no points, and keeps its place."""
    columns = {cell for cell, _ in places.values()}
    names = [Name("", "other") if k in columns else understand(text) for k, text in enumerate(header)]
    has_points, fault = False, None
    for line, text in lines.rest():
        cells = _cells(text, separator) or [""]
        has_words = any(
            is_text(x) and re.fullmatch(r"\D*[^\W\d]\D*", x) for k in columns for x in cells[k:][:1]
        )
        is_short = text.count(separator) < min(columns) or not re.search(r"\w", text)
        if has_words or is_short or cells == header or is_remark(text) or TOTAL.match(cells[0]):
            continue
        lists = {k: numbers(_items(cells, places[k], line)) for k in plan.numeric}
        for v, i in plan.channels:
            raw = Raw(lists[v], lists[i], plan.names[v], plan.names[i], power=plan.power)
            if len(raw.v) != len(raw.i):
                raw.fault = say("unequal_lengths", line=line, v=len(raw.v), i=len(raw.i))
                raw.v = raw.i = np.empty(0)
            elif not len(raw.v) and any(map(_ITEM.search, cells[places[v][0] :][:1])):
                raw.fault = say("irregular_list", line=line)
            has_points, fault = has_points or len(raw.v) > 0, fault or raw.fault
            raw.name = raw.current.tag if len(plan.channels) > 1 else ""
            described(raw, names, cells, None, log).columns += [
                (plan.names[k], lists[k]) for k in plan.conditions
            ]
            yield raw
    if fault and not has_points:
        raise ValueError(fault)
    if fault:
        log(say("not_read", lines=f"rows with damaged lists; {fault}"))


def _found_in(table: Table, cells: list[str], separator: str, hints: Hints, log: Log) -> Found | None:
    """Plan from one row with lists. Stood on end, its lists make a table like any other."""
    lists = _lists(cells)
    header, at = _header(table.text, set(lists), separator)
    titles = header + [""] * (len(cells) - len(header))
    is_in_turn = [len(series) for series in lists.values()] == [1]
    found: list[tuple[Name, tuple[int, slice | int]]] = []
    for k, series in lists.items():
        picks = [slice(0, -1, 2), slice(1, None, 2)] if is_in_turn else range(len(series))
        own = _series_names(titles[k], cells[k], len(picks)) if len(picks) > 1 else [understand(titles[k])]
        found += [(name, (k, pick)) for name, pick in zip(own, picks, strict=True)]
    # Lists keep their cells' places among the columns, so that a hint can pick them by number.
    spare = iter(range(len(titles), len(titles) + len(found)))
    by_column = {
        (next(spare) if is_in_turn or len(lists[x[0]]) > 1 else x[0]): (name, x) for name, x in found
    }
    places = {k: place for k, (_, place) in by_column.items()}
    names = [by_column[k][0] if k in places else Name("", "other") for k in range(max(places) + 1)]
    items = {k: _items(cells, places[k], 0) if is_in_turn else lists[x[0]][x[1]] for k, x in places.items()}  # type: ignore[index]
    count = min(*map(len, items.values()), 20_000)
    rows = [[items[k][n] if k in items else "" for k in range(len(names))] for n in range(count)]
    try:
        plan = make_plan(names, rows, Dialect("\t"), replace(hints, curve_column=None))
    except ValueError:
        if {"voltage"} < {name.role for name in names} & set(ELECTRIC) and not is_in_turn:
            raise
        return None
    v, i = plan.channels[0]
    if is_in_turn and shape_of(numbers(items[v]), numbers(items[i])) != "light":
        return None
    for statement in (say("layout.lists"), plan.statement):
        log(statement)
    if plan.others:
        log(say("not_used", columns=listed(plan.names, plan.others, 20)))
    table = replace(table, at=at, dialect=Dialect(separator))
    reader = partial(_listed_raws, header, places, plan, separator)
    return Found(row_batches(reader, table, hints, log), table.dialect, plan.names[v].role == "voltage")


def lists_in_cells(table: Table, hints: Hints, log: Log, more: Sequence[str] = ()) -> Found | None:
    """Find one curve in each row of a table whose longest lines, or the `more` lines, hold lists."""
    found = []
    for line in nlargest(3, more or table.text, key=len) if hints.layout != "columns" else ():
        for separator in table.source.separator or hints.separator or ",;\t|":
            cells = (
                _cells(line, separator) if len(line) > 40 and (separator in line or separator == "\t") else []
            )
            count = sum(map(len, _lists(cells).values()))
            if count > 1 or (count and len(cells) > 1):
                found.append((count, len(cells), cells, separator))
    return _found_in(table, *max(found, key=lambda item: item[:2])[2:], hints, log) if found else None


def lists_after_a_night(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find lists that begin far down a long text, as those of a wide log do after a night."""
    chunks = () if table.is_whole else islice(table.source.chunks(), 1, _LONGEST_NIGHT)
    longest = max(chain.from_iterable(chunk.split("\n") for chunk in chunks), key=len, default="")
    return lists_in_cells(table, hints, log, [longest])
