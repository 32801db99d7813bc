"""Hints for a file that was refused. Each is tried on the file before it is suggested."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, permutations
from typing import Any

from pvlab.findings import Finding, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.files import Text
from pvlab.io._curves.readings import MOST_PAIRED, choose_reading
from pvlab.io._messages import advised, options
from pvlab.io._tables.header import ELECTRIC, numeric_columns
from pvlab.io._tables.shapes import droop, has_knee, is_lit, is_plainly_current, is_stepped
from pvlab.io._tables.table import Table, curve_tables, open_table
from pvlab.io.hints import Hints

Given = dict[str, Any]

_MOST_WAYS = 3  # So many ways are tried for one cause, and so many causes are settled one after another.
_UNITS = {"voltage": ("V", "mV"), "current": ("A", "mA", "mA/cm2"), "density": ("A/m2", "mA/cm2", "uA/cm2")}
_ABOUT_UNITS = ("unknown_unit", "wrong_unit", "large_voltage", "large_density", "large_current")
_ABOUT_COLUMNS = (
    *("no_columns", "no_column", "no_curve", "unnamed_columns", "unpaired_columns", "stepped_current"),
    *("header_not_aligned", "shapeless", "contradicted"),
)


def _column_pairs(table: Table) -> list[Given]:
    """Return the pairs of columns that look most like an I-V curve, counted from 1."""
    columns = {k: table.column(k) for k in numeric_columns(table.rows)[:MOST_PAIRED]}

    def merit(v: int, i: int) -> tuple[bool, ...]:
        x, y = columns[v], columns[i]
        is_named, is_flatter = table.names[v].role == "voltage", droop(x, y) < droop(y, x)
        is_curve = has_knee(x, y) and not is_plainly_current(x, y)
        return is_curve, is_lit(x, y), is_named, is_stepped(x), is_flatter and not is_stepped(x)

    merits = {pair: merit(*pair) for pair in permutations(columns, 2)}
    best = [pair for pair in merits if merits[pair] == max(merits.values())]
    best.sort(key=lambda pair: abs(columns[pair[0]]).min())  # A voltage comes nearer to zero than a clock.
    # Numbers that trace no curve are not suggested against names that say what they are.
    best = [x for x in best if merits[x][0] or all(table.names[k].role in ("", *ELECTRIC) for k in x)]
    return [{"voltage_column": v + 1, "current_column": i + 1} for v, i in best]


def _remedies(cause: Finding, table: Table) -> list[Given]:
    """Return the hints that may settle a cause, the likeliest first."""
    if cause.code in _ABOUT_UNITS:
        side = cause.values["side"]
        return [{f"{side.replace('density', 'current')}_unit": unit} for unit in _UNITS[side]]
    if cause.code in _ABOUT_COLUMNS:
        # Columns that are picked by number lose the units of a header that does not line up with them.
        return [pair | dict(cause.values.get("units", ())) for pair in _column_pairs(table)]
    if cause.code == "too_many_points":
        return [{"curve_column": k + 1} for k, name in enumerate(table.names) if name.role not in _UNITS]
    return [{"skip_rows": limits.MAX_PREAMBLE_LINES}] if cause.code == "long_preamble" else []


def _ways(cause: Finding, text: Text, hints: Hints, given: Given, depth: int) -> Iterator[tuple[bool, Given]]:
    """Yield hints with which the text is read, each after whether its curves are then free of doubts."""
    table = next(curve_tables(open_table(text, replace(hints, **given)), hints))
    for remedy in _remedies(cause, table)[:_MOST_WAYS]:
        try:
            reading = choose_reading(text, replace(hints, **given | remedy))
        except ValueError as error:
            if depth < _MOST_WAYS and as_finding(error) != cause:
                yield from _ways(as_finding(error), text, hints, given | remedy, depth + 1)
        else:
            has_doubts = reading.is_ruled_out or any(item.sweep.doubts for item in reading.first)
            yield not has_doubts, given | remedy


def with_advice(cause: Finding, text: Text, hints: Hints) -> Finding:
    """Add to the cause of a refusal the hints that work, and the first lines as the reader sees them."""
    with suppress(ValueError):  # A text that cannot be opened has no lines to show.
        ways = list(_ways(cause, text, hints, {}, 1))
        best = (options(**given) for is_sound, given in ways if is_sound or not any(x for x, _ in ways))
        top = open_table(text, hints)
        table = next(curve_tables(top, hints))
        return advised(cause, list(islice(best, _MOST_WAYS)), str(table if table.rows else top))
    return cause
