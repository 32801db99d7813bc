"""Voltage and current among columns that have no telling names."""

from itertools import combinations, permutations

import numpy as np

from pvlab.findings import Finding
from pvlab.io._messages import NoTableError
from pvlab.io._tables.shapes import (
    OVERFLOW,
    correlation,
    droop,
    has_knee,
    is_counter,
    is_lit,
    is_ramp,
    is_stepped,
    likeness,
    power_ratio,
)
from pvlab.quantities import Array

_ADVICE = "give {voltage_column:option} and {current_column:option}, counted from 1"


def is_label(x: Array) -> bool:
    """Whether the values stay the same over whole sweeps, as a curve's number or irradiance does."""
    known = x[np.abs(x) < OVERFLOW]
    return bool(np.count_nonzero(np.diff(known)) <= len(known) / 8)


def without_powers(columns: dict[int, Array]) -> dict[int, Array]:
    """The columns but those that are the product of two others: any of a few, or two nearby among many."""
    order, powers = list(columns), set()
    for at, p in enumerate(order if 2 < len(order) < 200 else ()):
        near = order if len(order) < 8 else {order[0], *order[max(at - 2, 0) : at]}
        for a, b in combinations([k for k in near if k != p and k not in powers], 2):
            straight = max(abs(correlation(columns[p], columns[k])) for k in (a, b)) > 0.9999
            if straight or not power_ratio(columns[p], columns[a], columns[b]) > 0:
                continue
            # Two currents that are flat over the same voltages multiply to something like a third.
            if not all(is_lit(columns[order[0]], columns[k]) for k in (p, a, b)):
                powers.add(p)
                break
    return {k: x for k, x in columns.items() if k not in powers or len(columns) - len(powers) < 2}


def _may_be_curves(columns: list[Array]) -> bool:
    """Whether any two of the first columns trace a curve, or sweep after sweep."""
    return len(columns[0]) > 7 and any(
        has_knee(v, i) and (is_stepped(v) or likeness(v, i) != "scatter")
        for v, i in permutations(columns[:8], 2)
    )


def _voltage_first(first: Array, second: Array) -> bool:
    """Which of two columns is the voltage. A source steps it evenly, and the current starts flat."""
    as_given, swapped = droop(first, second), droop(second, first)
    flat_first = swapped < 0.04 and as_given > 2 * abs(swapped)
    flat_second = as_given < 0.04 and swapped > 2 * abs(as_given)
    if is_stepped(second) and not is_stepped(first):
        return flat_second
    if flat_first and is_stepped(first):
        raise ValueError(
            Finding(
                "stepped_current",
                f"the columns have no names, and the first may be a stepped current; {_ADVICE}",
            )
        )
    return not flat_first


def guess_channels(columns: dict[int, Array]) -> list[tuple[int, int]]:
    """Pairs of voltage and current columns, where the numbers leave no doubt."""
    varying = [k for k, x in columns.items() if not is_label(x)]
    if len(columns) > 2 and len(varying) > 1:
        columns = {k: columns[k] for k in varying}
    columns = without_powers(columns)
    found = list(columns)
    if len(found) == 3 and is_counter(columns[found[0]]) and any(is_stepped(columns[k]) for k in found[1:]):
        del found[0]
    # A clock that was running before the sweep began.
    clocks = [k for k in found if is_stepped(x := columns[k]) and 0 < 0.6 * x[-1] < x[0] < x[-1]]
    if len(found) == 3 and len(clocks) == 1:
        found.remove(clocks[0])
    if len(found) < 2:
        raise NoTableError("it has no two columns of numbers that could be voltage and current")
    if len(found) == 2:
        a, b = found
        if abs(correlation(columns[a], columns[b])) < 0.25 and not is_label(columns[b]):
            raise NoTableError(
                Finding(
                    "no_curve",
                    f"no column is named as voltage or current, and the numbers trace no curve; {_ADVICE}",
                )
            )
        return [(a, b) if _voltage_first(columns[a], columns[b]) else (b, a)]

    stepped = [is_stepped(columns[k]) for k in found]
    pairs = list(zip(found[::2], found[1::2], strict=False))
    alternating = stepped == [True, False] * len(pairs)
    # Voltages in uneven steps, as read off a plot, run one way and have no knee from row to row.
    alternating |= len(found) % 2 == 0 and all(
        is_ramp(x := columns[v])
        and not has_knee(np.arange(len(x), dtype=float), x)
        and not is_stepped(columns[i])
        and droop(x, columns[i]) < droop(columns[i], x)
        for v, i in pairs
    )
    if alternating and all(has_knee(columns[v], columns[i]) for v, i in pairs):
        return pairs
    v, others = columns[found[0]], [columns[k] for k in found[1:]]
    if not any(stepped[1:]) and (stepped[0] or is_ramp(v)) and all(has_knee(v, i) for i in others):
        one_way = len({correlation(v, i) > 0 for i in others}) == 1
        if one_way and (len(others) > 2 or correlation(*others) < 0.999999):  # Two may be I and J.
            return [(found[0], k) for k in found[1:]]
    refusal = ValueError if _may_be_curves([columns[k] for k in found]) else NoTableError
    raise refusal(
        Finding(
            "unnamed_columns",
            "{count} columns of numbers have no names that tell voltage and current; " + _ADVICE,
            count=len(found),
        )
    )
