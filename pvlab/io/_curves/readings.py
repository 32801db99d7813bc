"""The layouts that a table may have, tried in turn until one gives I-V curves.

A reading is one layout applied to one table. Its first sweeps are checked against the shape of I-V curves
and against the results that the file states. If no reading passes, the likeliest is kept where the file names
its voltage and current, with the objection on its curves. One that rests on the numbers alone is refused.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from pvlab.findings import Finding, as_finding
from pvlab.io._cells.files import Text
from pvlab.io._curves._columns import down_columns
from pvlab.io._curves._convert import Converter
from pvlab.io._curves._lists import lists_after_a_night, lists_in_cells, lists_on_lines
from pvlab.io._curves._raw import Found
from pvlab.io._curves._rows import rows_under_names, rows_under_voltages
from pvlab.io._messages import Log, NoTableError, say
from pvlab.io._tables.advice import column_pairs
from pvlab.io._tables.preamble import RESULTS, read_facts
from pvlab.io._tables.shapes import FAINT, LEAST_POINTS, shape_of
from pvlab.io._tables.table import Table, curve_tables, open_table
from pvlab.io.hints import Hints
from pvlab.io.sets import Sweep

# A layout returns None at once if the table cannot be of its kind.
Layout = Callable[[Table, Hints, Log], Found | None]

LAYOUTS: tuple[Layout, ...] = (
    # Lists come first, because the separator inside a list would pass for the table's.
    lists_on_lines,
    lists_in_cells,
    # Curves along the rows come before columns, because any matrix can also be read down its columns.
    # Names such as V1, V2, ... are better evidence than a row that merely rises.
    rows_under_names,
    rows_under_voltages,
    # The usual layout takes any table.
    down_columns,
    # This one has to read far into the file, so it is tried only when all others have failed.
    lists_after_a_night,
)

_ENOUGH_LIGHT = 16  # Sweeps. So many light curves settle that a reading is right.
_LIGHT_SHARE = 0.25  # Of many sweeps, at least this share generate power. A log has its nights.
_MOST_SWEEPS = 2000  # A log may begin with a long night, so this many sweeps may be checked,
_MOST_POINTS = 500_000  # but no more points than this, as they are held in memory.
_OTHER_TABLES = 6  # No instrument that we know writes more kinds of table into one file.


class Reading:
    """One layout's sweeps, and what a check of the first of them shows."""

    def __init__(self, found: Found, hints: Hints, statements: list[Finding]) -> None:
        self.is_named = found.is_named or hints.layout is not None
        self.statements = statements  # What was inferred so far. It is recorded if the reading is chosen.
        self.error: ValueError | None = None
        self.first: list[Sweep] = []
        self.rest = Converter(hints, statements.append).sweeps(found.batches)
        try:
            self.shapes = self._first_shapes()
        except ValueError as error:
            self.error, self.shapes = error, Counter()
        # If names show that this is the table, only a hint or a better file can mend its error.
        self.is_refused = found.is_named and bool(self.error) and not isinstance(self.error, NoTableError)
        self.is_named &= bool(self.shapes) or self.is_refused
        # The most stated results (Isc, Voc, Pmp) that one sweep bears out.
        self.agreed = max((sweep.agreed for sweep in self.first), default=0)
        self.objection, self.is_ruled_out = self._objection()

    def _first_shapes(self) -> Counter[str]:
        """Take the first sweeps, and count the shapes of those that are not faint."""
        found: list[tuple[float, str]] = []
        points = lit = 0
        for sweep in self.rest:
            self.first.append(sweep)
            v, i = sweep.voltage, sweep.current
            points += max(len(v), 2 * LEAST_POINTS)  # An empty sweep takes memory too.
            if i.any():
                found.append((np.abs(i).max(), shape_of(v, i)))
                lit += found[-1][1] == "light"
            if lit == _ENOUGH_LIGHT or len(found) == _MOST_SWEEPS or points > _MOST_POINTS:
                break
        strongest = max((size for size, _ in found), default=0)
        return Counter(shape for size, shape in found if size >= FAINT * strongest)

    def _objection(self) -> tuple[Finding | None, bool]:
        """Return what speaks against this reading, and whether that rules it out unless it has names."""
        shapes, count = self.shapes, self.shapes.total()
        is_many = count > 3  # A few sweeps may all be of failed devices.
        if not count:
            return say("empty"), True
        if shapes["scatter"] > count / 2 or (is_many and not shapes["light"] + shapes["dark"]):
            return say("shapeless"), True
        against = [tuple(x for x in sweep.doubts if x.code == "contradicted") for sweep in self.first]
        is_borne_out = any(sweep.agreed and not x for sweep, x in zip(self.first, against, strict=True))
        if (results := max(against, key=len)) and not is_borne_out:
            return say("contradicted.all", results=results), len(results) > 1 and not self.agreed
        is_dark = not shapes["light"] or (is_many and shapes["light"] < _LIGHT_SHARE * count)
        return (say("dark") if is_dark else None), False

    def passes(self, earlier: list["Reading"]) -> bool:
        """Return True if nothing speaks against it, and it is as well supported as those tried before."""
        is_supported = self.is_named or self.agreed > 0
        return not self.objection and (is_supported or not any(x.is_named for x in earlier))


def _begin(layout: Layout, table: Table, hints: Hints, *statements: Finding) -> Iterator[Reading]:
    """Yield the layout's reading of the table, if it has one."""
    said = list(statements)
    if found := layout(table, hints, said.append):
        if not table.source.separator:
            said.insert(0, say("dialect", dialect=found.dialect.describe()))
        yield Reading(found, hints, said)


def _other_readings(first: Table, others: Iterator[Table], hints: Hints) -> Iterator[Reading]:
    """Yield readings of the other tables, and of pairs of unnamed columns that give the stated results."""
    for table in islice(others, _OTHER_TABLES):
        yield from _begin(down_columns, table, hints, say("layout.other"))
    is_free = hints.voltage_column is None and hints.current_column is None and not first.is_named(hints)
    states_results = len(read_facts(first.text[: first.at], first.dialect.separator).keys() & RESULTS) > 1
    for pair in column_pairs(first) if is_free and states_results else ():
        paired = replace(hints, **pair)
        yield from (x for x in _begin(down_columns, first, paired, say("layout.results")) if x.agreed > 1)


def choose_reading(text: Text, hints: Hints) -> Reading:
    """Return the first reading that passes its check, or else the likeliest if it may be kept."""
    tables = curve_tables(open_table(text, hints), hints)
    table, tried = next(tables), list[Reading]()
    for reading in chain.from_iterable(_begin(layout, table, hints) for layout in LAYOUTS):
        if reading.passes(tried):
            return reading
        tried.append(reading)
        if reading.is_refused:
            break
    if not tried:
        raise ValueError(say("no_rows", layout="rows"))
    best = min(tried, key=lambda x: (not x.is_named, x.is_ruled_out))
    # A named table that is merely dark is read, and its reading takes in the named tables below it.
    is_settled = table.is_named(hints) if best.is_refused else best.is_named and not best.is_ruled_out
    for other in () if is_settled else _other_readings(table, tables, hints):
        if other.passes(tried) and other.shapes["light"] >= other.shapes.total() / 2:
            return other
    if best.error and not (text.flaw and isinstance(best.error, NoTableError)):
        raise best.error
    if best.is_ruled_out and (text.flaw or not best.is_named):
        is_contradicted = best.objection is not None and best.objection.code == "contradicted"
        raise (ValueError if is_contradicted else NoTableError)(text.flaw or best.objection)
    return best


def is_read_well(text: Text, hints: Hints) -> bool:
    """Return True if nothing speaks against the first sweeps. Raises ValueError if the text is refused."""
    reading = choose_reading(text, hints)
    return not reading.is_ruled_out and not any(sweep.doubts for sweep in reading.first)


def read_sweeps(text: Text, hints: Hints, log: Log) -> Iterator[Sweep]:
    """Yield the sweeps of a text or a sheet, and record what is inferred on the way."""
    reading = choose_reading(text, hints)
    objection = reading.objection if reading.is_ruled_out else None
    reading.statements += [as_finding(x) for x in (text.flaw, objection) if x]
    first, reading.first = iter(reading.first), []
    for sweep in chain(first, reading.rest, [None]):
        for statement in dict.fromkeys(reading.statements):
            log(statement)
        reading.statements.clear()
        if sweep is not None:
            if objection == say("shapeless") and shape_of(sweep.voltage, sweep.current) != "light":
                sweep.doubts = sweep.doubts or (say("shapeless"),)
            yield sweep
