"""Which columns pair up as voltage and current: by the hints, else the names, else the numbers."""

import re
from collections.abc import Sequence

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import Dialect, is_text, numbers
from pvlab.io._messages import NoTableError, excerpt
from pvlab.io._tables._guess import guess_channels, is_label, without_powers
from pvlab.io._tables._hinted import chosen
from pvlab.io._tables.header import ELECTRIC, SHAPE_ROWS, Rows, cells_of, numeric_columns
from pvlab.io._tables.shapes import correlation, is_counter, is_lit, is_stepped
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.quantities import Array

_SHORT = re.compile(r"[A-Za-z]{1,2}[ _]?\d*")


def listed(names: Sequence[Name], columns: Sequence[int]) -> str:
    shown = [repr(excerpt(names[k].text, 40)) if names[k].text else f"column {k + 1}" for k in columns[:4]]
    return ", ".join(shown) + (f" and {len(columns) - 4} more" if len(columns) > 4 else "")


def best_ranked(names: Sequence[Name], columns: list[int]) -> list[int]:
    top = max((names[k].rank for k in columns), default=0)
    return [k for k in columns if names[k].rank == top]


def _currents(names: Sequence[Name], numeric: list[int], rows: Rows) -> list[int]:
    """The current columns, without those that repeat another as a density or in other units."""
    found = [k for k in numeric if names[k].role in ELECTRIC[1:]]
    counters = [k for k in found if not names[k].unit and is_counter(numbers(cells_of(rows, k)))]
    found = best_ranked(names, [k for k in found if k not in counters] or found)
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
        Finding(
            "unpaired_columns",
            "the voltages {voltages} do not pair up with the currents {currents}; "
            "choose with {voltage_column:option} and {current_column:option}",
            voltages=listed(names, voltages),
            currents=listed(names, currents),
        )
    )


def _guessed(
    names: Sequence[Name],
    usable: list[int],
    voltages: list[int],
    currents: list[int],
    rows: Rows,
    dialect: Dialect,
) -> list[tuple[int, int]]:
    """Channels where voltage or current has no name."""

    def values(k: int) -> Array:
        return numbers(cells_of(rows, k), dialect)

    def may_be_either(k: int) -> bool:
        if names[k].role in ("", "id") and (voltages or not names[k].unit):
            return True
        # Pixels called "P1" or "G", and a current misnamed "Jsc", show what they are by their shape.
        doubtful = _SHORT.fullmatch(names[k].text) or names[k].role == "i_sc"
        return bool(voltages and k not in voltages and doubtful and is_lit(v, values(k)))

    v = values((voltages or currents)[0]) if voltages or currents else np.empty(0)
    free = {k: values(k) for k in usable if may_be_either(k)}
    known = [k for k, name in enumerate(names) if name.text]
    has = f"; its columns are {listed(names, known)}" if known else ""
    results = sum(name.role in ("summary", "i_sc", "v_oc") for name in names)
    if not voltages and (results > 2 if currents else results or len(free) < 2):
        raise NoTableError(
            Finding(
                "no_columns",
                "no columns of voltage and current found{has}; "
                "name them with {voltage_column:option} and {current_column:option}",
                has=has,
            )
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
    raise NoTableError(
        Finding(
            "no_column",
            f"no {missing} column found{{has}}; name it with {{{missing}_column:option}}",
            has=has,
        )
    )


def _admit_samples(names: list[Name], rows: Rows) -> None:
    """Columns such as "V_ref" and "I_ref" belong to a sample, not a monitor, if they hold a sweep."""
    groups: dict[str, dict[str, int]] = {}
    for k, name in enumerate(names):
        groups.setdefault(name.tag.lower(), {})[
            name.alternative[0] if name.alternative and name.role == "other" else name.role
        ] = k
    for group in groups.values():
        if "voltage" not in group or not names[group["voltage"]].alternative:
            continue
        if "density" in group or (
            "current" in group and is_stepped(numbers(cells_of(rows, group["voltage"])))
        ):
            for k in group.values():
                if (alternative := names[k].alternative) and names[k].role == "other":
                    names[k] = names[k]._replace(role=alternative[0], rank=alternative[1])


def _named_voltages(names: Sequence[Name], usable: list[int], currents: list[int], rows: Rows) -> list[int]:
    """The voltage columns: those named like the currents if each has one, else the best-ranked."""
    found = [k for k in usable if names[k].role == "voltage"]
    if len(currents) == 1:  # A source's voltage may be listed again as a node's.
        best_last = sorted(found, key=lambda k: (names[k].rank, -k))
        found = sorted({tuple(cells_of(rows, k)): k for k in best_last}.values())
    tags = {names[k].tag.lower() for k in currents}
    alike = [k for k in found if names[k].tag.lower() in tags]
    covered = "" not in tags and {names[k].tag.lower() for k in alike} == tags
    return alike if covered and len(alike) == len(tags) > 0 else best_ranked(names, found)


def _channels(names: list[Name], sample: Rows, dialect: Dialect, hints: Hints) -> list[tuple[int, int]]:
    rows = sample[:SHAPE_ROWS]
    numeric = numeric_columns(rows)
    # Named columns count though their first cells are empty, if they are one of many pairs or the only one.
    blank = [
        k for k, x in enumerate(names) if x.role in ELECTRIC and not any(map(is_text, cells_of(rows, k)))
    ]
    numeric = sorted({*numeric, *blank}) if len(blank) != 3 else numeric

    voltages, currents = chosen(hints, "voltage_column", names), chosen(hints, "current_column", names)
    if set(voltages) & set(currents):
        raise ValueError(
            Finding("bad_hint", "{voltage_column:name} and {current_column:name} name the same column")
        )
    for k in voltages + currents:
        if k not in numeric:
            raise ValueError(f"{listed(names, [k])} holds no numbers, but {excerpt(cells_of(rows, k)[0])!r}")
    if voltages and currents:
        if len(voltages) not in (1, len(currents)):
            raise ValueError(
                Finding(
                    "bad_hint",
                    "{voltage_column:name} must name one column, or as many as {current_column:name}",
                )
            )
        return list(zip(voltages * (len(currents) // len(voltages)), currents, strict=True))
    usable = [k for k in numeric if k not in voltages + currents]
    named_currents = _currents(names, usable, rows)
    named_voltages = _named_voltages(names, usable, currents or named_currents, rows)
    if (voltages or named_voltages) and (currents or named_currents):
        try:  # A hint for one side picks its pairs from those that the names give.
            every = _pairs(names, sorted(named_voltages + voltages), sorted(named_currents + currents))
        except ValueError:
            every = []
        channels = [(v, i) for v, i in every if v in voltages or i in currents]
        if len(channels) < max(len(voltages + currents), 1):
            return _pairs(names, voltages or named_voltages, currents or named_currents)
        return channels
    return _guessed(names, usable, voltages or named_voltages, currents or named_currents, sample, dialect)


def _swept(channels: list[tuple[int, int]], rows: Rows) -> list[tuple[int, int]]:
    """Without a grounded contact, which simulators list too: a current, but 0 V throughout."""
    if len(channels) < 2:
        return channels
    kept = [
        (v, i)
        for v, i in channels
        if numbers(cells_of(rows, v)).any() or not np.ptp(numbers(cells_of(rows, i))) > 0
    ]
    return kept or channels


def find_channels(names: list[Name], sample: Rows, dialect: Dialect, hints: Hints) -> list[tuple[int, int]]:
    """Pairs of voltage and current columns. Names that prove to be a sample's get their role."""
    _admit_samples(names, sample[:SHAPE_ROWS])
    channels = _channels(names, sample, dialect, hints)
    hinted = hints.voltage_column is not None or hints.current_column is not None
    return channels if hinted else _swept(channels, sample[:SHAPE_ROWS])
