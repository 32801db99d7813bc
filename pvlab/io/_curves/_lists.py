"""Tables whose cells hold whole lists: of voltages, of currents, or of pairs of both."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from heapq import nlargest
from itertools import groupby, zip_longest
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import TOTAL, Dialect, is_number, is_remark, is_text, numbers, split
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._raw import LEAST_POINTS, Raw, described
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.columns import Plan, make_plan
from pvlab.io._tables.header import ELECTRIC, is_units
from pvlab.io._times import is_time
from pvlab.io._units import parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand

_MOST_SERIES = 4  # in one cell
_ITEM = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|-?\b(?:[nN]a[nN]|NA|None|null|inf)\b)")
_TYPE = re.compile(r"\b(?:float|int)\d+|shape=\([\d, ]*\)")  # in what numpy prints
_LABELLED = re.compile(r"""\W*([^\W\d][^=:,;\t"]{0,60}?)"? ?[=:,;\t] *(?="|[\w.]*[(\[{])""")
_BRACKETED = re.compile(r"\[(?:[^][]|\[[^][]*\])*\]")


def _series(cell: str) -> list[list[str]]:
    """The lists in a cell: one in "[0.0, 0.1]" or "0,0;0,1", two in "V*I#0*9.1#2*9.0", none in words."""
    cell = _TYPE.sub("", cell).strip(",;| ")
    if "." not in cell and "(" not in cell[1:] and re.search(r"[\s;|#]", cell):
        cell = re.sub(r"(?<=\d),(?=\d)", ".", cell)
    parts = _ITEM.split(re.sub(r"([,;|]) ?(?=\1)", r"\1nan", cell))
    items, gaps = parts[1::2], parts[2:-1:2]
    if not items or not all(gaps):
        return []
    gaps = list(map(str.strip, gaps))
    if len(set(gaps)) < 2 or "..." in cell:
        return [items]
    for size in range(2, _MOST_SERIES + 1):  # point after point
        if len(items) % size == 0 and len(items) > 2 * size and gaps[size:] == gaps[:-size]:
            return [items[k::size] for k in range(size)]
    size = next(k for k, gap in enumerate(gaps, 1) if gap != gaps[0])  # list after list
    if len(items) % size or len(items) > size * _MOST_SERIES:
        return []
    regular = all(gap == gaps[0] for k, gap in enumerate(gaps, 1) if k % size)
    return [items[k : k + size] for k in range(0, len(items), size)] if regular else []


def _cells(line: str, separator: str) -> list[str]:
    """A line's cells. Brackets hold a list together as quotes do."""
    if '"' not in line and "[" in line and separator != "\t":
        line = _BRACKETED.sub(lambda match: f'"{match[0]}"' if len(match[0]) > 20 else match[0], line)
    return split(line, separator)


def _lists(cells: Sequence[str]) -> dict[int, list[list[str]]]:
    """The cells that hold lists, by column."""
    found = {k: _series(cell) for k, cell in enumerate(cells) if len(cell) > 12 and not is_time(cell)}
    return {k: series for k, series in found.items() if series and len(series[0]) >= LEAST_POINTS}


def _header(text: Sequence[str], lists: dict[int, list[list[str]]], separator: str) -> tuple[list[str], int]:
    """The names above the first row with lists, and the line after them."""
    names: list[str] = []
    end = 0
    for at, line in enumerate(text[:5000]):
        cells = _cells(line, separator)
        if _lists(cells).keys() >= lists.keys():
            return names, end or at
        if len(cells) > max(lists) and not any(is_number(cell) or is_time(cell) for cell in cells):
            units = end == at > 0 and is_units(cells)
            names = (
                [f"{a} [{b}]" if parse_unit(b) else a for a, b in zip_longest(names, cells, fillvalue="")]
                if units
                else cells
            )
            end = at + 1
    return names, end


def _series_names(header: str, cell: str, count: int) -> list[Name]:
    """Names for the lists of one cell, from words in it or above it."""
    for text in (cell[:60], header, cell):
        words = dict.fromkeys(re.findall(r"(?<![\d.])[^\W\d]\w*(?: ?\([^\W\d][^()]*\))?", text))
        names = [name for name in map(understand, words) if name.role in ELECTRIC or name.result == "power"]
        if len(names) == count:
            return names
    return [Name("")] * count


def _labelled(line: str) -> tuple[Name, list[str]] | None:
    """Name and items of a line such as "Voltage = [0, 0.1, ...]"."""
    match = _LABELLED.match(line)
    if match and (name := understand(match[1])).role in ELECTRIC and name.rank > 0 and "..." not in line:
        series = _series(line[match.end() :])
        return (name, series[0]) if len(series) == 1 and len(series[0]) >= LEAST_POINTS else None
    return None


def find_labelled(text: Sequence[str]) -> int | None:
    """Where lines begin that each name and list a voltage or a current, if there are such."""
    lists = {
        at: found[0].role
        for at, line in enumerate(text[:50])
        if len(line) > 20 and (found := _labelled(line))
    }
    return min(lists) if "voltage" in lists.values() and len(set(lists.values())) > 1 else None


def labelled_raws(lines: Lines, log: Log) -> Iterator[Raw]:
    """One sweep for each list of currents, with the voltages on the same side of it as for the first."""
    named = (found for _, text in lines.rest() if (found := _labelled(text)))
    runs = (list(run) for _, run in groupby(named, lambda found: found[0].role == "voltage"))
    for pair in zip(runs, runs, strict=False):
        voltages, currents = sorted(pair, key=lambda run: run[0][0].role != "voltage")
        for k, (current, i) in enumerate(currents):
            voltage, v = voltages[k if len(voltages) == len(currents) else -1]
            if len(v) != len(i):
                raise ValueError(f"{excerpt(current.text)!r} lists {len(i)} currents for {len(v)} voltages")
            yield Raw(numbers(v), numbers(i), voltage, current, current.tag)


class ListTable(NamedTuple):
    """How to read such a table. The plan counts the lists of a cell that holds several after all columns."""

    at: int
    separator: str
    names: list[Name]
    places: dict[int, tuple[int, int]]  # for a column of the plan: the cell, and which of its lists
    interleaved: bool  # One list holds voltages and currents in turn.
    plan: Plan

    def _points(self, cells: list[str], column: int, line: int) -> np.ndarray:
        cell, which = self.places[column]
        text = cells[cell] if cell < len(cells) else ""
        if "..." in text and len(_ITEM.findall(text)) > 2:
            shown = excerpt(text, 40)
            raise ValueError(f"the list in line {line} was cut short with '...' ({shown!r}); save it whole")
        series = _series(text)
        if self.interleaved and series:
            series = [series[0][::2], series[0][1::2]]
        return numbers(series[which] if which < len(series) else [])

    def _raw(self, cells: list[str], v: int, i: int, line: int) -> Raw:
        """A row's sweep. A damaged one has no points, and costs the other rows none."""
        voltage, current = self._points(cells, v, line), self._points(cells, i, line)
        raw = Raw(voltage, current, self.plan.names[v], self.plan.names[i], power=self.plan.power)
        if len(raw.v) != len(raw.i):
            raw.fault = Finding(
                "damaged_list",
                "line {line} lists {v} voltages and {i} currents",
                line=line,
                v=len(raw.v),
                i=len(raw.i),
            )
        elif not len(raw.v) and any(_ITEM.search(cell) for cell in cells[self.places[v][0] :][:1]):
            raw.fault = Finding("damaged_list", "the list in line {line} is irregular", line=line)
        if raw.fault:
            raw.v = raw.i = np.empty(0)
        return raw

    def raws(self, lines: Lines, log: Log) -> Iterator[Raw]:
        """One sweep for each row and pair of lists."""
        for note in self.plan.notes:
            log(note)
        listed = {cell for cell, _ in self.places.values()}
        names = [Name("", "other") if k in listed else name for k, name in enumerate(self.names)]
        heading = lines.text[self.at - 1] if self.at else ""
        sound, fault = False, None
        for line, text in lines.rest():
            if text == heading or is_remark(text) or not re.search(r"\w", text):
                continue
            cells = _cells(text, self.separator) or [""]
            words = [cells[k] for k in listed if k < len(cells) and re.fullmatch(r"\D*[^\W\d]\D*", cells[k])]
            if text.count(self.separator) < min(listed) or TOTAL.match(cells[0]) or any(map(is_text, words)):
                continue  # A row that merely lacks its points keeps its place.
            for v, i in self.plan.channels:
                raw = self._raw(cells, v, i, line)
                sound |= len(raw.v) > 0
                if raw.fault and not fault:
                    fault = raw.fault
                    log(
                        Finding(
                            "not_read", "not read as points: rows with damaged lists; {first}", first=fault
                        )
                    )
                raw.name = raw.current.tag if len(self.plan.channels) > 1 else ""
                described(raw, names, cells, None)
                traced = [k for k in self.plan.conditions if k in self.places]
                raw.columns += [(self.plan.names[k], self._points(cells, k, line)) for k in traced]
                yield raw
        if fault and not sound:
            raise ValueError(fault)


def _table(text: Sequence[str], cells: list[str], separator: str, hints: Hints) -> ListTable | None:
    lists = _lists(cells)
    header, at = _header(text, lists, separator)
    header += [""] * (len(cells) - len(header))
    if interleaved := [len(series) for series in lists.values()] == [1]:
        lists = {k: [items[:-1:2], items[1::2]] for k, (items,) in lists.items()}
    names, places = [Name("", "other")] * len(header), {}
    for k, series in lists.items():
        if len(series) == 1:
            names[k], places[k] = understand(header[k]), (k, 0)
        else:
            places |= {len(names) + which: (k, which) for which in range(len(series))}
            names += _series_names(header[k], cells[k], len(series))
    # The lists of this row, stood on end, make a table like any other.
    count = min(len(series[0]) for series in lists.values())
    columns = [lists[places[k][0]][places[k][1]] if k in places else [""] * count for k in range(len(names))]
    rows = [list(row) for row in zip(*columns, strict=False)][:20_000]
    try:
        plan = make_plan(names, rows, Dialect("\t"), replace(hints, curve_column=None))
    except ValueError:
        if {"voltage"} < {name.role for name in names} & set(ELECTRIC) and not interleaved:
            raise
        return None
    return ListTable(at, separator, list(map(understand, header)), places, interleaved, plan)


def find_lists(text: Sequence[str], separators: str, hints: Hints) -> ListTable | None:
    """How to read the text, if its longest lines hold lists of points."""
    found = []
    for line in nlargest(3, text, key=len) if max(map(len, text), default=0) > 40 else ():
        for separator in separators:
            cells = _cells(line, separator) if separator in line or separator == "\t" else []
            counts = [len(series) for series in _lists(cells).values()]
            if sum(counts) > 1 or (counts and len(cells) > 1):
                found.append((sum(counts), len(cells), cells, separator))
    return _table(text, *max(found, key=lambda item: item[:2])[2:], hints) if found else None
