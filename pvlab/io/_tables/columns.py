"""Which columns of a table hold voltage, current, conditions and the curves' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pvlab.io._cells.dialect import Dialect, is_text, numbers, quantity
from pvlab.io._messages import NoTableError, excerpt
from pvlab.io._tables._guess import guess_channels, is_label, without_powers
from pvlab.io._tables.header import ELECTRIC, numeric_columns
from pvlab.io._tables.preamble import CONDITIONS
from pvlab.io._tables.shapes import correlation, is_counter, is_lit, is_stepped, power_ratio
from pvlab.io._times import is_serial_date, is_time
from pvlab.io._units import parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name, beside_points, understand
from pvlab.quantities import Array

SHAPE_ROWS = 12  # rows that show which columns hold numbers
Rows = Sequence[list[str]]
_LIKE_UNITS = {"a": "b", "m2": "m1"}  # Beside the second, the first is a sample's name.
_SHORT = re.compile(r"[A-Za-z]{1,2}[ _]?\d*")


class Power(NamedTuple):
    """A column or row of powers, and its numbers over the product of the voltage's and the current's."""

    name: Name
    ratio: float


@dataclass(frozen=True)
class Plan:
    """How to read a table. Columns are counted from 0."""

    names: tuple[Name, ...]
    channels: tuple[tuple[int, int], ...]  # voltage and current
    conditions: tuple[int, ...]
    keys: tuple[int, ...]  # read as text; each may tell curves apart
    least: int  # a row with fewer cells is damaged
    starts_with_number: bool
    notes: tuple[str, ...]
    power: Power | None = field(default=None, compare=False)

    @property
    def numeric(self) -> list[int]:
        return sorted({*self.conditions, *(column for pair in self.channels for column in pair)})


def _column(rows: Rows, k: int) -> list[str]:
    return [row[k] if k < len(row) else "" for row in rows]


def _listed(names: Sequence[Name], columns: Sequence[int]) -> str:
    shown = [repr(excerpt(names[k].text, 40)) if names[k].text else f"column {k + 1}" for k in columns[:4]]
    return ", ".join(shown) + (f" and {len(columns) - 4} more" if len(columns) > 4 else "")


def _matches(wanted: Any, names: Sequence[Name]) -> list[int]:
    """The columns with that name, in any case and with or without its unit, or with that number."""

    def plain(text: str) -> str:
        return re.sub(r"\s", "", text).casefold()

    if isinstance(wanted, str):
        texts = [name.text for name in names]
        for forms in (texts, map(plain, texts), (plain(re.split(r"[(\[/]", text)[0]) for text in texts)):
            if found := [k for k, form in enumerate(forms) if form and form in (wanted, plain(wanted))]:
                return found
    return [int(wanted) - 1] if str(wanted).isdecimal() and 0 < int(wanted) <= len(names) else []


def _each(hint: Any) -> list[Any]:
    return [] if hint is None else list(hint) if isinstance(hint, list | tuple) else [hint]


def chosen(hints: Hints, hint: str, names: Sequence[Name]) -> list[int]:
    """The columns that a hint picks."""
    columns = []
    for wanted in _each(getattr(hints, hint)):
        if not (found := _matches(wanted, names)):
            every = ", ".join(repr(excerpt(name.text, 30)) for name in names[:20] if name.text)
            raise ValueError(
                f"{hint}={wanted!r} matches no column; there are {len(names)}, counted from 1"
                + (f": {every}" if every else "")
            )
        columns += found
    return columns


def with_cell_units(names: Sequence[Name], rows: Rows) -> list[Name]:
    """A name for every column, with the unit that is typed in its cells or fills the next column."""
    first = rows[0]
    result = [*names, *[Name("")] * (max(map(len, rows)) - len(names))]
    for k, cell in enumerate(first):
        found = quantity(cell) if result[k].unit is None else None
        if not found:
            continue
        unit = found[1]
        if (
            not unit
            and len(after := set(_column(rows, k + 1))) == 1
            and is_text(first[k + 1 :][0] if after != {""} else "")
        ):
            told = result[k + 1].text.lower()
            unit = parse_unit(first[k + 1]) if not told or "unit" in told or "einheit" in told else None
        if unit and unit.name:
            result[k] = understand(f"{result[k].text} [{unit.name}]".strip())
            if result[k].rank <= 0:
                result[k] = result[k]._replace(tag="")
    texts = {name.text.lower() for name in result}
    samples = {unit for unit, sibling in _LIKE_UNITS.items() if sibling in texts}
    return [Name(name.text) if name.text.lower() in samples else name for name in result]


def names_a_table(names: Sequence[Name], rows: Rows, hints: Hints) -> bool:
    """Whether both a voltage and a current column are named, by the file or by a hint."""
    numeric = set(numeric_columns(rows))
    for hint, roles in ((hints.voltage_column, ELECTRIC[:1]), (hints.current_column, ELECTRIC[1:])):
        found = [k for k, name in enumerate(names) if name.role in roles]
        worded = [wanted for wanted in _each(hint) if not str(wanted).isdecimal()]
        if not numeric.intersection(_matches(worded[0], names) if worded else found):
            return False
    return True


def _best(names: Sequence[Name], columns: list[int]) -> list[int]:
    top = max((names[k].rank for k in columns), default=0)
    return [k for k in columns if names[k].rank == top]


def _currents(names: Sequence[Name], numeric: list[int], rows: Rows) -> list[int]:
    """The current columns, without those that repeat another as a density or in other units."""
    found = [k for k in numeric if names[k].role in ELECTRIC[1:]]
    counters = [k for k in found if not names[k].unit and is_counter(numbers(_column(rows, k)))]
    found = _best(names, [k for k in found if k not in counters] or found)
    twins: dict[str, list[int]] = {}
    for k in found:
        twins.setdefault(names[k].tag.lower(), []).append(k)
    kept = []
    for group in twins.values():
        best = min(group, key=lambda k: (names[k].unit is None, names[k].role == "density"))
        kept += [k for k in group if (names[k].role, names[k].unit) == (names[best].role, names[best].unit)]
    return sorted(kept)


def _pairs(names: Sequence[Name], voltages: list[int], currents: list[int]) -> list[tuple[int, int]]:
    if len(voltages) > 1 == len(currents):
        same = [k for k in voltages if names[k].tag.lower() == names[currents[0]].tag.lower()]
        if len(same) == len({names[k].unit for k in same}) > 0:
            voltages = same[:1]
    if len(voltages) == 1:
        return [(voltages[0], k) for k in currents]
    by_tag = {names[k].tag.lower(): k for k in voltages}
    if len(by_tag) == len(voltages) and {names[k].tag.lower() for k in currents} == by_tag.keys():
        return [(by_tag[names[k].tag.lower()], k) for k in currents]
    if len(voltages) == len(currents):
        return list(zip(voltages, currents, strict=True))
    owners = np.searchsorted(voltages, currents) - 1
    if set(owners) == set(range(len(voltages))):
        return [(voltages[owner], k) for owner, k in zip(owners, currents, strict=True)]
    raise ValueError(
        f"the voltages {_listed(names, voltages)} do not pair up with the currents "
        f"{_listed(names, currents)}; choose with voltage_column= and current_column="
    )


def _guessed(
    names: Sequence[Name], free: dict[int, Array], voltages: list[int], currents: list[int], v: Array
) -> list[tuple[int, int]]:
    """Channels where voltage or current has no name. `free` are the columns that might be either."""
    known = [k for k, name in enumerate(names) if name.text]
    has = f"; its columns are {_listed(names, known)}" if known else ""
    results = sum(name.role in ("summary", "i_sc", "v_oc") for name in names)
    if not voltages and (results > 2 if currents else results or len(free) < 2):
        raise NoTableError(
            f"no columns of voltage and current found{has}; "
            "name them with voltage_column= and current_column="
        )
    if not voltages and not currents:
        return guess_channels(free)
    related = [k for k, x in free.items() if abs(correlation(v, x)) > 0.25 and not is_label(x)]
    related = [k for k in related if not is_counter(free[k])] or related
    if voltages and related:
        related = [k for k in related if abs(correlation(v, free[k])) < 0.99999] or related
        kept = without_powers({voltages[0]: v} | {k: free[k] for k in related})
        return _pairs(names, voltages, [k for k in related if k in kept])
    if len(related) == 1:
        return _pairs(names, related, currents)
    missing = "current" if voltages else "voltage"
    raise NoTableError(f"no {missing} column found{has}; name it with {missing}_column=")


def _check_split_decimals(names: Sequence[Name], rows: Rows, dialect: Dialect) -> None:
    named = sum(bool(name.text) for name in names)
    if (
        dialect.separator == ","
        and named < len(names)
        and len(names) > 3
        and not any("." in c for r in rows for c in r)
    ):
        raise ValueError(
            f"the row {excerpt(','.join(rows[-1]))!r} seems to use commas both between columns and as "
            "decimal marks; save the file with semicolons or tabs between columns"
        )


def _keys(names: list[Name], rows: Rows, numeric: list[int], used: set[int], hints: Hints) -> list[int]:
    """Columns that may tell curves apart. Whether they do, the voltages decide later."""
    keys = []
    for k, name in enumerate(names):
        cells = _column(rows, k)
        if k in used or not cells[0]:
            continue
        if name.role in ("", "other") and all(is_time(cell) for cell in cells if cell):
            names[k] = name = name._replace(role="time")
        steady = len(set(cells[:3]) - {""}) == 1
        start = numbers(cells[:1])[0]
        elapsed = (
            k in numeric and not steady and not (start > 6e8 or (is_serial_date(start) and not name.unit))
        )
        if name.role == "id" or (name.role == "time" and not elapsed) or (name.role == "" and steady):
            keys.append(k)
    if hints.curve_column is not None:
        wanted = [] if str(hints.curve_column).lower() == "none" else chosen(hints, "curve_column", names)
        keys = [*wanted, *(k for k in keys if names[k].role == "time" and k not in wanted)]
        for k in wanted:
            names[k] = names[k]._replace(
                role=names[k].role if names[k].role in ("time", *CONDITIONS) else "id", rank=9
            )
    return sorted(keys, key=lambda k: names[k].role == "")[:16]


def _conditions(names: Sequence[Name], rows: Rows, used: set[int], channels: int) -> list[int]:
    found = []
    for role in CONDITIONS:
        columns = []
        for k in (k for k, name in enumerate(names) if name.role == role and k not in used):
            cells = _column(rows, k)
            # A bare "t" that starts near zero or keeps rising is a time.
            x = numbers(cells)
            clock = names[k].text.lower() == "t" and (x[0] < 5 or (np.diff(x) > 0).all())
            if not clock and not names[k].odd_unit and numeric_columns([[cell] for cell in cells]):
                columns.append(k)
        columns = _best(names, columns)
        found += columns if len(columns) == channels else columns[:1]
    return found


def _admit_samples(names: list[Name], rows: Rows) -> None:
    """Columns such as "V_ref" and "I_ref" belong to a sample, not a monitor, if they hold a sweep."""
    groups: dict[str, dict[str, int]] = {}
    for k, name in enumerate(names):
        groups.setdefault(name.tag.lower(), {})[
            name.aside[0] if name.aside and name.role == "other" else name.role
        ] = k
    for group in groups.values():
        if "voltage" not in group or not names[group["voltage"]].aside:
            continue
        if "density" in group or (
            "current" in group and is_stepped(numbers(_column(rows, group["voltage"])))
        ):
            for k in group.values():
                if (aside := names[k].aside) and names[k].role == "other":
                    names[k] = names[k]._replace(role=aside[0], rank=aside[1])


def _channels(names: list[Name], sample: Rows, dialect: Dialect, hints: Hints) -> list[tuple[int, int]]:
    """Pairs of voltage and current: by the hints, else by the names, else by the numbers."""
    rows = sample[:SHAPE_ROWS]
    numeric = numeric_columns(rows)
    # Named columns count though their first cells are empty, if they are one of many pairs or the only one.
    blank = [k for k, x in enumerate(names) if x.role in ELECTRIC and not any(map(is_text, _column(rows, k)))]
    usable = numeric = sorted({*numeric, *blank}) if len(blank) != 3 else numeric

    voltages, currents = chosen(hints, "voltage_column", names), chosen(hints, "current_column", names)
    if set(voltages) & set(currents):
        raise ValueError("voltage_column= and current_column= name the same column")
    for k in voltages + currents:
        if k not in numeric:
            raise ValueError(f"{_listed(names, [k])} holds no numbers, but {excerpt(_column(rows, k)[0])!r}")
    usable = [k for k in usable if k not in voltages + currents]
    named_currents = _currents(names, usable, rows)
    named_voltages = [k for k in usable if names[k].role == "voltage"]
    if len(currents or named_currents) == 1:  # A source's voltage may be listed again as a node's.
        named_voltages = sorted(
            {
                tuple(_column(rows, k)): k for k in sorted(named_voltages, key=lambda k: (names[k].rank, -k))
            }.values()
        )
    tags = {names[k].tag.lower() for k in currents or named_currents}
    alike = [k for k in named_voltages if names[k].tag.lower() in tags]
    covered = "" not in tags and {names[k].tag.lower() for k in alike} == tags
    named_voltages = alike if covered and len(alike) == len(tags) > 0 else _best(names, named_voltages)
    if voltages and currents and len(voltages) not in (1, len(currents)):
        raise ValueError("voltage_column= must name one column, or as many as current_column=")
    if voltages and currents:
        return list(zip(voltages * (len(currents) // len(voltages)), currents, strict=True))
    if (voltages or named_voltages) and (currents or named_currents):
        try:  # A hint for one side picks its pairs from those that the names give.
            every = _pairs(names, sorted(named_voltages + voltages), sorted(named_currents + currents))
        except ValueError:
            every = []
        channels = [(v, i) for v, i in every if v in voltages or i in currents]
        if len(channels) < max(len(voltages + currents), 1):
            return _pairs(names, voltages or named_voltages, currents or named_currents)
        return channels
    voltages, currents = voltages or named_voltages, currents or named_currents
    free = [k for k in usable if names[k].role in ("", "id") and (voltages or not names[k].unit)]
    values = {k: numbers(_column(sample, k), dialect) for k in {*free, *(voltages or currents)[:1]}}
    known = values[(voltages or currents)[0]] if voltages or currents else np.empty(0)
    for k in set(usable).difference(voltages, free) if voltages else ():
        # Pixels called "P1" or "G", and a current misnamed "Jsc", show what they are by their shape.
        doubtful = _SHORT.fullmatch(names[k].text) or names[k].role == "i_sc"
        if doubtful and is_lit(known, x := numbers(_column(sample, k), dialect)):
            free.append(k)
            values[k] = x
    return _guessed(names, {k: values[k] for k in sorted(free)}, voltages, currents, known)


def _swept(channels: list[tuple[int, int]], rows: Rows) -> list[tuple[int, int]]:
    """Without a grounded contact, which simulators list too: a current, but 0 V throughout."""
    if len(channels) < 2:
        return channels
    kept = [
        (v, i)
        for v, i in channels
        if numbers(_column(rows, v)).any() or not np.ptp(numbers(_column(rows, i))) > 0
    ]
    return kept or channels


def _power(names: Sequence[Name], channel: tuple[int, int], rows: Rows, dialect: Dialect) -> Power | None:
    for k, name in enumerate(names):
        if name.witness == "power" and name.unit and k not in channel:
            ratio = power_ratio(*(numbers(_column(rows, column), dialect) for column in (k, *channel)))
            if ratio > 0:
                return Power(name, ratio)
    return None


def make_plan(header: Sequence[Name], sample: Rows, dialect: Dialect, hints: Hints) -> Plan:
    """Decide how to read a table from its names and its first rows."""
    rows = sample[:SHAPE_ROWS]
    names, numeric = with_cell_units(header, rows), numeric_columns(rows)
    if header:
        _check_split_decimals(names, rows, dialect)
    _admit_samples(names, rows)
    channels = _channels(names, sample, dialect, hints)
    if hints.voltage_column is None and hints.current_column is None:
        channels = _swept(channels, rows)
    voltages, currents = (list(dict.fromkeys(side)) for side in zip(*channels, strict=True))
    used = {*voltages, *currents}
    names = [name if k in used else beside_points(name) for k, name in enumerate(names)]
    conditions = _conditions(names, rows, used, len(channels))
    keys = _keys(names, rows, numeric, used, hints) if len(names) < 200 or hints.curve_column else []
    for k in currents:
        if names[k].role == "i_sc" and (aside := names[k].aside) and aside[0]:  # "Jsc" over a sweep is a J.
            names[k] = names[k]._replace(role=aside[0])
        if names[k].role not in ELECTRIC and len(currents) > 1:
            names[k] = names[k]._replace(tag=names[k].text if not names[k].unit else names[k].tag)
    by_shape = not any(names[k].role in ELECTRIC for k in used) and hints.voltage_column is None
    notes = [f"voltage from {_listed(names, voltages)}; current from {_listed(names, currents)}"]
    notes[0] += ", judged by the numbers alone" if by_shape else ""
    kinds = [name.unit.kind if name.unit else name.role for name in names]
    if unused := [k for k in numeric if k not in used and kinds[k] in ELECTRIC]:
        notes.append(f"not used: {_listed(names, unused)}")
    least = min(max(pair) for pair in channels) + 1
    while len(channels) == 1 and least in numeric[:200] and all(_column(rows, least)):
        least += 1
    power = _power(names, channels[0], rows, dialect) if len(channels) == 1 else None
    return Plan(
        tuple(names),
        tuple(channels),
        tuple(conditions),
        tuple(keys),
        least,
        0 in numeric,
        tuple(notes),
        power,
    )
