"""Conditions and results that a file states beside its table: area, irradiance, temperature and so on."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from pvlab.io._cells.dialect import COMMENT, is_number, quantity, split
from pvlab.io._messages import excerpt
from pvlab.io._tables.header import ELECTRIC, joined_rows
from pvlab.io._times import is_time
from pvlab.io._units import Unit, parse_unit
from pvlab.io.names import Name, understand

# Each condition's role among the headings, and the name of its hint.
CONDITIONS = {role: role for role in ("area", "irradiance", "temperature")} | {"cells": "cells_in_series"}
RESULTS = ("i_sc", "v_oc", "p_mp")
_ROLES = (*CONDITIONS, *RESULTS, "compliance", "time")
ACCOUNTED = ("area", "irradiance")  # An efficiency hangs on these, so no statement of one is dropped unsaid.
UNUSED = "unused"
_MAX_LINES = 2000  # Above a table.
_MAX_FACTS = 12  # About one quantity.
_KEY_THEN_VALUE = re.compile(r"(.*?[^\d\s.,+-]|.*m\^?-?2)\s+([-+]?\.?\d.*)")
_NUMBERED_KEY = re.compile(r"\D+ \d(?: ?[(\[].*)?")  # "Temperature 2 (°C)"
_SIDES = re.compile(
    r"(?<![\w.])(\d+(?:\.\d+)?) ?([cm]?m)? ?[x×*] ?(\d+(?:\.\d+)?) ?([cm]?m)(?:\^?2|²)?(?!\w)"
)
_UNCERTAINTY = re.compile(r"(?<=\d) ?(?:±|\+/?-) ?\d+(?:\.\d+)?(?: ?%)?")
_NO_AREA = re.compile(r"\W?(?:[cmµu]?m|inch(?:es)?|x|×|by)\b(?!\^?-?2)", re.I)  # after a length
_MONITOR = re.compile(r"\W*(?:monitor|ref(?:erence|erenz)?\.?)[ _-]?(?:cell|zelle|diode|device|sensor)", re.I)
_VALUE_THEN_KEY = re.compile(r"([-+]?[\d.,]+\s*\S*)\s+(\D.*)")


class Fact(NamedTuple):
    """One statement. It has several values if it is a row of a summary, whose `heads` name the sweeps.

    A result has the rank 1 if it is plainly that of a sweep here, and not a rating or a setting.
    """

    key: str
    values: tuple[float | str, ...]
    unit: Unit | None
    rank: float
    heads: tuple[str, ...] = ()


Facts = dict[str, tuple[Fact, ...]]


@lru_cache(maxsize=256)  # The files of one instrument share most lines.
def _cells(line: str, separator: str) -> tuple[str, ...]:
    """Return a line's keys, values and units in their order, whatever stands between them."""
    if comment := COMMENT.match(line):
        line = line[comment.end() :]
    if separator != "," or re.search(r"[:=]\s*-?\d+,\d+\s*(?:[^\d\s,.]|,*$)", line):
        line = re.sub(r"(?<![\d.,])(\d+),(\d+)(?![\d.]|,\d)", _decimal_point, line)
    line = re.sub(r'"(-?\d+),(\d+)([^",]*)"', r"\1.\2\3", line)
    line = re.sub(r"(?<![\d.,])([1-9]),(000|\d{3}(?=\.\d|\s*W))", r"\1\2", line) if separator != "," else line
    line = re.sub(r"\[([-\d., ]+)\]", r"\1", line)
    line = _UNCERTAINTY.sub("", _SIDES.sub(_area, line))
    cells = []
    for cell in re.split(r"[\t;,|=]|(?<!\d):|:(?!\d)|\s{2,}", line):
        cell = cell.strip(" \"'")
        numbered = _NUMBERED_KEY.fullmatch(cell[:200]) and not line.endswith(cell)
        while cell and not numbered and not is_number(cell) and not is_time(cell) and len(cell) < 200:
            parts = _VALUE_THEN_KEY.fullmatch(cell)
            if parts and not is_number(parts[1]):
                parts = re.fullmatch(r"([-+]?[\d.]+)\s+(.*)", cell)
            if not (parts := parts or _KEY_THEN_VALUE.fullmatch(cell)):
                break
            cells.append(parts[1])
            cell = parts[2]
        if cell:
            cells.append(cell)
    return tuple(cells)


def _decimal_point(match: re.Match[str]) -> str:
    """Write a decimal comma as a point. "1,000 W/m²" is a thousand."""
    thousand = len(match[2]) == 3 and match[1] == "1" and re.match(r"\s*W", match.string[match.end() :])
    return match[1] + ("" if thousand else ".") + match[2]


def _area(sides: re.Match[str]) -> str:
    """Write two sides, such as "4 x 4 mm", as their area."""
    same = sides[2] in (None, sides[4])
    return f"{float(sides[1]) * float(sides[3]):g} {sides[4]}2" if same else "?"


def _statement(name: Name, cells: Sequence[str], heads: Sequence[str] = ()) -> Iterator[tuple[str, Fact]]:
    """Yield what a key says, given the cells that follow it."""
    values: list[float | str] = []
    unit = name.unit
    others: Sequence[str] = ()
    for at, cell in enumerate(cells):
        if name.role == "time" and is_time(cell):
            values.append(cell)
        elif name.role != "time" and (found := quantity(cell)) and found[0] == found[0]:
            if values and unit and found[1] and found[1].kind != unit.kind:
                others = cells[at : at + 2]  # "at 25 °C, 1000 W/m²"
                break
            values.append(found[0])
            unit = found[1] or unit
        elif values or not parse_unit(cell):
            unit = unit or parse_unit(cell)
            if name.role == "area" and not unit and _NO_AREA.match(cell):
                return
            break
        else:
            unit = parse_unit(cell)
    if unit and unit != name.unit:
        name = understand(f"{name.text} [{unit.name or '%'}]")
    role = name.result if name.result in RESULTS else name.role
    is_accounted = (unit and unit.kind in ACCOUNTED) or re.search("area|irradia|intensit", name.text, re.I)
    if name.odd_unit or role not in _ROLES:
        role = UNUSED if is_accounted and role != "summary" else ""
    if values and role:
        named = tuple(heads[-len(values) :]) if 0 <= len(heads) - len(values) <= 1 else ()
        rank = bool(name.result) if role in RESULTS else name.rank
        yield role, Fact(excerpt(name.text), tuple(values), unit, rank, named)
        yield from _statement(understand("at"), others)


def _declared_units(cells: Sequence[str]) -> Iterator[tuple[str, Fact]]:
    """Yield the units that a line gives the columns: "Units: V, mA" or "Y axis: Current (mA)"."""
    listed = re.search("unit|einheit|unidad", cells[0], re.I)
    for cell in cells[:8]:
        name = understand(cell)
        if name.unit and name.role in ELECTRIC and name.rank > 0 and (listed or not parse_unit(cell)):
            side = "voltage" if name.role == "voltage" else "current"
            yield f"{side}_unit", Fact(excerpt(" ".join(cells)), (), name.unit, 0)


def _summary(names: list[str], rows: list[list[str]]) -> Iterator[tuple[str, Fact]]:
    """Yield what a table of results says, whose rows each belong to one sweep."""
    heads = [f"{names[0]} {row[0]}" if is_number(row[0]) else row[0] for row in rows]
    for key, *cells in zip(names, *rows, strict=False) if rows else ():
        for role, fact in _statement(understand(key), cells, heads):
            if len(fact.values) == len(rows) or not any(cells[1:]):
                yield role, fact if len(rows) > 1 else fact._replace(heads=())


def _in_line(cells: Sequence[str], heads: Sequence[str]) -> Iterator[tuple[str, Fact]]:
    """Yield what one line states. Any of its words may be a key."""
    yield from _statement(understand("at"), cells[:3])
    for at, cell in enumerate(cells[:200]):
        if not is_number(cell) and (not parse_unit(cell) or cell.lower() == "ns"):
            yield from _statement(understand(cell), cells[at + 1 :], heads)
    # The value may come first, but "2. Area" is a heading.
    if len(cells) == 2 and is_number(cells[0]) and cells[0][-1] != "." and not parse_unit(cells[1]):
        yield from _statement(understand(cells[1]), cells[:1])
    if cells and not any(map(is_number, cells)):
        yield from _declared_units(cells)


def _statements(lines: Iterable[str], separator: str) -> Iterator[tuple[str, Fact]]:
    """Yield what each line states, and each summary: a line of names, perhaps one of units, and values."""
    heads: Sequence[str] = ()
    names, rows = list[str](), list[list[str]]()
    for line in (line[:100_000] for line in lines):
        cells, row = _cells(line, separator), split(line, separator)[:200]
        yield from _in_line(cells, heads)
        if rows and (len(row), sum(map(is_number, row))) != (len(rows[0]), sum(map(is_number, rows[0]))):
            yield from _summary(names, rows)
            names, rows = [], []
        is_words = len(cells) > 1 and not any(is_number(cell) or is_time(cell) for cell in cells)
        fits_names = names and len(row) >= len(names) - 1 and (len(names) > 2 or all(map(is_number, row)))
        are_units = len(row) <= len(names) and sum(map(bool, map(parse_unit, row))) >= len(row) / 2
        if is_words and are_units:
            names = joined_rows(names, row)
        elif is_words:
            names, heads = row, cells
        elif fits_names and row:
            rows.append(row)
        else:
            names = []
    yield from _summary(names, rows)


def _monitor_lines(lines: Sequence[str]) -> Iterator[bool]:
    """Say for each line if it is about a monitor cell: in its section, or starting with it or its serial."""
    in_section, serials = False, set[str]()
    for line in lines:
        monitor = _MONITOR.match(line)
        if re.fullmatch(r"\s*\[[^][]*\]\W*", line):
            in_section = bool(monitor)
        if monitor:
            serials.update(re.findall(r"\w*\d[-/]\d\w*|[^\W\d]+-?\d{3,}", line[:500]))
        has_serial = serials and serials.intersection(re.findall(r"[\w/-]+", line[:100])[:2])
        yield bool(in_section or has_serial or (monitor and any(map(str.isdigit, line))))


def read_facts(lines: Sequence[str], separator: str) -> Facts:
    """Return the statements about each quantity, the best ranked first.

    Areas and irradiances that are not plainly the device's stand under `UNUSED`.
    """
    lines = lines[-_MAX_LINES:]
    are_monitors = np.fromiter(_monitor_lines(lines), bool)
    found = list(_statements(compress(lines, ~are_monitors), separator))
    of_monitors = _statements(compress(lines, are_monitors), separator)
    found += [(UNUSED, fact) for role, fact in of_monitors if role in (*ACCOUNTED, UNUSED)]
    facts: Facts = {}
    for role, fact in sorted(found, key=lambda item: -item[1].rank):
        # A "power density" that is not a round setting is the device's output.
        is_output = role == "irradiance" and fact.rank < 0 and not float(fact.values[0]).is_integer()
        role = UNUSED if is_output else role
        facts[role] = (*facts.get(role, ()), fact)[:_MAX_FACTS]
    return facts


def read_row(names: Sequence[Name], cells: Sequence[str]) -> Facts:
    """Return the results among the cells of a row that holds one sweep."""
    facts: Facts = {}
    for name, cell in zip(names, cells, strict=False):
        for role, fact in _statement(name, [cell]) if name.result in RESULTS else ():
            facts[role] = (*facts.get(role, ()), fact)
    return facts
