"""Which columns pair up as voltage and current: by the hints, else by the names, else by the numbers.

A channel is one such pair. Columns are counted from 0.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, is_text
from pvlab.io._messages import Log, NoTableError, excerpt, first_few, say
from pvlab.io._tables._guess import Columns, guess_channels, related_columns, with_dead_pixels
from pvlab.io._tables.header import CURRENTS, ELECTRIC, Rows, cells_of, numbers_of, numeric_columns
from pvlab.io._tables.shapes import correlation, is_counter, is_lit, proportion
from pvlab.io.hints import Hints
from pvlab.io.names import Name, understand
from pvlab.quantities import Array

Channels = list[tuple[int, int]]
SHAPE_ROWS = 12  # So many rows show which columns hold numbers.
PLAIN_RANK = understand("Current").rank  # Set, corrected and fitted values rank lower.
LIKE_A_PIXEL = re.compile(r"[A-Za-z]{1,2}[ _]?\d*")  # Such as "P1" or "G".
_SWEPT = 0.9  # A swept voltage's correlation with the row's number. A monitor's only wavers.


def listed(names: Sequence[Name], columns: Sequence[int], count: int = 4) -> str:
    """List columns for a message, by name or else by number."""
    shown = [repr(excerpt(names[k].text, 40)) if names[k].text else f"column {k + 1}" for k in columns]
    return first_few(shown, count)


def report_unused(names: Sequence[Name], columns: Sequence[int], log: Log) -> None:
    """Record the columns of numbers that were not used. Currents come first, as they may hold curves."""
    if columns:
        currents_first = sorted(columns, key=lambda k: names[k].role not in CURRENTS)
        log(say("not_used", columns=listed(names, currents_first, 20)))


def best_ranked(names: Sequence[Name], columns: list[int]) -> list[int]:
    """Keep the columns whose names rank highest, as a measured value does above a set one."""
    top = max((names[k].rank for k in columns), default=0)
    return [k for k in columns if names[k].rank == top]


def _matches(wanted: Any, names: Sequence[Name]) -> list[int]:
    """Find the columns with that name, in any case and with or without its unit, or with that number."""

    def plain(text: str) -> str:
        return re.sub(r"\s", "", text).casefold()

    texts = [name.text for name in names] if isinstance(wanted, str) else []
    for forms in (texts, map(plain, texts), (plain(re.split(r"[(\[/]", text)[0]) for text in texts)):
        if found := [k for k, form in enumerate(forms) if form and form in (wanted, plain(wanted))]:
            return found
    return [int(wanted) - 1] if str(wanted).isdecimal() and 0 < int(wanted) <= len(names) else []


def _each(hint: Any) -> list[Any]:
    return [] if hint is None else list(hint) if isinstance(hint, list | tuple) else [hint]


def hinted_columns(hints: Hints, hint: str, names: Sequence[Name]) -> list[int]:
    """Return the columns that a hint picks."""
    columns = []
    for wanted in _each(getattr(hints, hint)):
        if not (found := _matches(wanted, names)):
            wording = f"{{{hint}:option}} matches no column; counted from 1, they are {{names}}"
            every = listed(names, range(len(names)), 20)
            raise ValueError(Finding("bad_hint", wording, names=every, **{hint: wanted}))
        columns += found
    return columns


def names_voltage_and_current(names: Sequence[Name], rows: Rows, hints: Hints) -> bool:
    """Return True if the file, or a hint in words, names columns of numbers as voltage and as current."""
    numeric = set(numeric_columns(rows))
    for hint, roles in ((hints.voltage_column, ("voltage",)), (hints.current_column, CURRENTS)):
        found = [k for k, name in enumerate(names) if name.role in roles]
        worded = [wanted for wanted in _each(hint) if not str(wanted).isdecimal()]
        if not numeric.intersection(_matches(worded[0], names) if worded else found):
            return False
    return True


def _named_currents(names: Sequence[Name], usable: list[int], rows: Rows) -> list[int]:
    """Return the current columns, without those that repeat another as a density or in other units."""
    found = [k for k in usable if names[k].role in CURRENTS]
    counters = [k for k in found if not names[k].unit and is_counter(numbers_of(rows, k))]
    top = best_ranked(names, [k for k in found if k not in counters] or found)
    # Ranks decide between columns of one sweep. A plain current with a voltage of its own is another sweep.
    apart = {x.tag for x in names if x.role == "voltage"} - {"", *(names[k].tag for k in top)}
    found = [k for k in found if k in top or (names[k].tag in apart and names[k].rank >= PLAIN_RANK)]
    best: dict[str, Name] = {}  # For each sweep's name. A stated unit wins, then a current over a density.
    for name in sorted((names[k] for k in found), key=lambda x: (x.unit is None, x.role == "density")):
        best.setdefault(name.tag.lower(), name)
    kinds = {(tag, name.role, name.unit) for tag, name in best.items()}
    return [k for k in found if (names[k].tag.lower(), names[k].role, names[k].unit) in kinds]


def _named_voltages(names: Sequence[Name], usable: list[int], currents: list[int], rows: Rows) -> list[int]:
    """Return the voltage columns: those named like the currents if each has one, else the best ranked."""
    found = [k for k in usable if names[k].role == "voltage"]
    if len(currents) == 1:  # A simulator may list a source's voltage again as a node's.
        best_last = sorted(found, key=lambda k: (names[k].rank, -k))
        found = sorted({tuple(cells_of(rows, k)): k for k in best_last}.values())
    tags = {names[k].tag.lower() for k in currents}
    alike = [k for k in found if names[k].tag.lower() in tags]
    one_each = "" not in tags and sorted(names[k].tag.lower() for k in alike) == sorted(tags)
    return alike if one_each and alike else best_ranked(names, found)


def _pairs(names: Sequence[Name], voltages: list[int], currents: list[int]) -> Channels:
    """Give each current its voltage: the only one, the one of the same name, or the one to its left."""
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
    shown = {"voltages": listed(names, voltages), "currents": listed(names, currents)}
    raise ValueError(say("unpaired_columns", **shown))


def _samples(names: Sequence[Name], columns: Columns, v: Array, currents: list[int]) -> list[int]:
    """Return the columns that are samples, although a name such as "P1", "Jsc" or "Max" seems to mean more.

    Such a column traces a light curve of its own, and has the unit of the known `currents`, or stands among
    columns whose names mean nothing. A dead "P2" goes with a working "P1".
    """
    peers = currents or [k for k in columns if not names[k].role]
    units = {names[k].unit for k in peers}
    pixels = [k for k in columns if LIKE_A_PIXEL.fullmatch(names[k].text) or names[k].role == "i_sc"]
    alike = [k for k in columns if names[k].unit in units or (k in pixels and not currents)]
    lit = [k for k in alike if is_lit(v, columns[k])]
    lit = [k for k in lit if not any(abs(proportion(columns[k], columns[i])) > 0 for i in currents[:1])]
    stems = {k: re.sub(r"\d", "", names[k].text) for k in alike}
    return [k for k in alike if k in lit or (k in pixels and stems[k] in map(stems.get, lit))]


def _by_shape(names: Sequence[Name], columns: Columns, voltages: list[int], currents: list[int]) -> Channels:
    """Find the channels where the voltage or the current has no name."""
    known = voltages + currents
    free = [k for k in columns if names[k].role in ("", "id") and (voltages or not names[k].unit)]
    free += _samples(names, columns, columns[known[0]], []) if voltages else []
    candidates = {k: columns[k] for k in sorted(free) if k not in known}
    results = sum(name.role in ("summary", "i_sc", "v_oc") for name in names)
    is_summary = results > 2 if currents else results or len(candidates) < 2
    if not voltages and is_summary:
        raise NoTableError(say("no_columns"))
    if not known:
        return guess_channels(candidates)
    related = related_columns(columns[known[0]], candidates, is_voltage=bool(voltages))
    is_series = len({names[k].text[:-1] for k in candidates}) == 1 and all(names[k].text[1:] for k in related)
    if voltages and related and (len(related) > 1 or is_series):  # Beside one current may stand its error.
        related = with_dead_pixels(related, candidates)
    if related and (voltages or len(related) == 1):
        return _pairs(names, voltages or related, currents or related)
    raise NoTableError(say("no_column", missing="current" if voltages else "voltage"))


def _admit_samples(names: list[Name], rows: Rows) -> None:
    """Give columns such as "V_ref" and "I_ref" their roles if they hold a sweep, as a monitor's do not."""
    samples = {
        k: name._replace(role=name.alternative[0], rank=name.alternative[1])
        for k, name in enumerate(names)
        if name.role == "other" and name.alternative
    }
    for v in (k for k in samples if samples[k].role == "voltage"):
        group = {k: x for k, x in (dict(enumerate(names)) | samples).items() if x.tag == samples[v].tag}
        roles = {name.role for name in group.values()}
        is_swept = abs(correlation(np.arange(len(rows), dtype=float), numbers_of(rows, v))) > _SWEPT
        if "density" in roles or ("current" in roles and is_swept):
            names[:] = [group.get(k, name) for k, name in enumerate(names)]


def _hinted(names: list[Name], numeric: list[int], rows: Rows, hints: Hints) -> tuple[list[int], list[int]]:
    """Return the voltage and current columns that the hints pick, if these can be meant."""
    voltages, currents = (hinted_columns(hints, hint, names) for hint in ("voltage_column", "current_column"))
    if set(voltages) & set(currents):
        raise ValueError(say("bad_hint.same"))
    for k in set(voltages + currents) - set(numeric):
        raise ValueError(say("bad_hint.text", column=listed(names, [k]), cell=excerpt(cells_of(rows, k)[0])))
    if voltages and currents and len(voltages) not in (1, len(currents)):
        raise ValueError(say("bad_hint.count"))
    return voltages, currents


def _is_grounded(v: int, i: int, rows: Rows) -> bool:
    """Return True for a grounded contact, which simulators list too: it has a current, but stays at 0 V."""
    return not numbers_of(rows, v).any() and bool(np.ptp(numbers_of(rows, i)) > 0)


def find_channels(names: list[Name], sample: Rows, dialect: Dialect, hints: Hints) -> Channels:
    """Return the pairs of voltage and current columns. Names that prove to be a sample's get their role."""
    rows = sample[:SHAPE_ROWS]
    _admit_samples(names, rows)
    # Named columns count though their first cells are empty, if they are one of many pairs or the only one.
    named = [k for k, name in enumerate(names) if name.role in ELECTRIC]
    named = [k for k in named if not any(map(is_text, cells_of(rows, k)))]
    numeric = sorted({*numeric_columns(rows), *(named if len(named) != 3 else ())})
    voltages, currents = _hinted(names, numeric, rows, hints)
    if voltages and currents:
        return list(zip(voltages * (len(currents) // len(voltages)), currents, strict=True))
    hinted = voltages + currents
    usable = [k for k in numeric if k not in hinted]
    other_currents = _named_currents(names, usable, rows)
    other_voltages = _named_voltages(names, usable, currents or other_currents, rows)
    sides = voltages or other_voltages, currents or other_currents
    are_samples = all(sides) and not hinted and len(sides[0]) == 1 and not names[sides[1][0]].rank
    columns = {k: numbers_of(sample, k, dialect) for k in numeric if are_samples or not all(sides)}
    if not all(sides):
        return _by_shape(names, columns, *sides)
    if are_samples:
        sides = sides[0], sorted({*sides[1], *_samples(names, columns, columns[sides[0][0]], sides[1])})
    if hinted:  # A hint for one side picks its pairs from those that the names give, if they give any.
        with suppress(ValueError):
            every = _pairs(names, sorted(other_voltages + voltages), sorted(other_currents + currents))
            if len(picked := [(v, i) for v, i in every if v in hinted or i in hinted]) >= len(hinted):
                return picked
        return _pairs(names, *sides)
    channels = _pairs(names, *sides)
    return [pair for pair in channels if not _is_grounded(*pair, rows)] or channels
