"""Hints for a file that was refused. This is the one place that suggests any, and it tries each first."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import Any

from pvlab.findings import Finding, as_finding
from pvlab.io import _limits as limits
from pvlab.io._cells.files import Text
from pvlab.io._messages import options
from pvlab.io._tables.header import ELECTRIC, numeric_columns
from pvlab.io._tables.shapes import droop, has_knee, is_lit, is_plainly_current, is_stepped
from pvlab.io._tables.table import Table, curve_tables, open_table
from pvlab.io.hints import Hints

Given = dict[str, Any]  # Hints by their names. The value ... leaves an area to the user.
Attempt = Callable[[Hints], bool]  # Reads with these hints. It says if all seems well, or raises ValueError.

_MOST_PAIRED = 6  # Among up to so many columns, every pair is tried as voltage and current.
_ANY_AREA = (
    1e4  # cm². It stands in for the area that only the user knows, and no current is too large for it.
)
_MOST_WAYS = 3  # So many pairs of columns are tried, and so many ways are suggested.
_UNITS = {"voltage": ("V", "mV"), "current": ("A", "mA", "mA/cm2"), "density": ("A/m2", "mA/cm2", "uA/cm2")}
_ABOUT_COLUMNS = ("no_columns", "no_column", "unnamed_columns", "unpaired_columns", "header_not_aligned")
_ABOUT_SHAPES = ("no_curve", "stepped_current", "shapeless", "contradicted")
_REMEDIES: dict[str, list[Given]] = {
    "ambiguous_decimal": [{"decimal": "."}, {"decimal": ","}],
    "densities_and_amperes": [{"area": ...}],
    "long_preamble": [{"skip_rows": limits.MAX_PREAMBLE_LINES}],
    "split_cells": [{"separator": separator} for separator in "\t;,|:"],
}


def column_pairs(table: Table) -> list[Given]:
    """Return the pairs of columns that look most like an I-V curve, counted from 1."""
    columns = {k: table.column(k) for k in numeric_columns(table.rows)[:_MOST_PAIRED]}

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


def _likeliest_table(text: Text, hints: Hints) -> Table:
    top = open_table(text, hints)
    with suppress(ValueError):  # The search itself may meet the number that was refused.
        return next(curve_tables(top, hints))
    return top


def _remedies(cause: Finding, table: Table | None) -> list[Given]:
    """Return the hints that may settle a cause, the likeliest first."""
    if side := cause.values.get("side"):  # The unit of the voltage or of the current is in question.
        return [{f"{side.replace('density', 'current')}_unit": unit} for unit in _UNITS[side]]
    if table and cause.code in _ABOUT_COLUMNS + _ABOUT_SHAPES:
        # Columns that are picked by number lose the units of a header that does not line up with them.
        return [pair | dict(cause.values.get("units", ())) for pair in column_pairs(table)[:_MOST_WAYS]]
    if table and cause.code == "too_many_points":
        return [{"curve_column": k + 1} for k, x in enumerate(table.names[:_MOST_PAIRED]) if not x.unit]
    return _REMEDIES.get(cause.code, [])


def with_advice(cause: Finding, hints: Hints, attempt: Attempt, text: Text | None = None) -> Finding:
    """Add to the cause of a refusal the hints that work, and the text's first lines as the reader sees them.

    The hints under which all seems well are preferred to those under which the file is merely read.
    """

    def ways(cause: Finding, tried: Hints, given: Given) -> Iterator[tuple[bool, Given]]:
        remedies = _remedies(cause, text and _likeliest_table(text, tried))
        for remedy in (remedy for remedy in remedies if not remedy.keys() <= given.keys()):
            more = replace(tried, area=_ANY_AREA) if "area" in remedy else replace(tried, **remedy)
            try:
                yield attempt(more), given | remedy
            except ValueError as error:
                yield from ways(as_finding(error), more, given | remedy)  # There may be a further cause.

    with suppress(ValueError):  # A text that cannot be opened has no lines to show.
        found = list(ways(cause, hints, {}))
        best = [given for is_sound, given in found if is_sound] or [given for _, given in found]
        named = {f"way{k}": options(**given) for k, given in enumerate(best[:_MOST_WAYS])}
        advice = "; it can be read with " + ", or with ".join(f"{{{x}}}" for x in named) if named else ""
        seen = str(_likeliest_table(text, hints)) if text else ""
        wording = "{cause}" + advice + (". The reader sees {seen}" if seen else "")
        return Finding(cause.code, wording, cause=cause, seen=seen, **named)
    return cause
