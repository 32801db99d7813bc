"""Voltage and current among columns whose names do not tell.

A dead pixel traces no curve, but it takes its place among the others and has no say in how they are read.
"""

from itertools import combinations, permutations

import numpy as np

from pvlab.io._messages import NoTableError, say
from pvlab.io._tables import shapes
from pvlab.io._tables.shapes import LEAST_SWEEP, at_zero, correlation, droop, has_knee, is_stepped
from pvlab.quantities import Array

Columns = dict[int, Array]

_FEW = 8  # Among fewer columns, every combination is tried.
_MANY = 200  # A table with more columns holds currents alone, and is not searched for powers.
_SAME = 0.99999  # Columns with a higher correlation are one quantity, rounded in two ways.
_DEAD = 0.05  # A pixel is dead if it gives less than this share of the best pixel's current at 0 V.
_SAME_SWEEP = 0.2  # Share of their span by which the voltages of pixels that were swept alike may differ.


def _is_label(x: Array) -> bool:
    """Return True if the values stay the same over whole sweeps, as a curve's number or irradiance does."""
    known = x[np.abs(x) < shapes.OVERFLOW]
    return bool(np.count_nonzero(np.diff(known)) <= len(known) / LEAST_SWEEP)


def _without_powers(columns: Columns) -> Columns:
    """Leave out the products of two other columns: of any two among a few, or two nearby among many."""
    order, powers = list(columns), set()
    for at, p in enumerate(order if 2 < len(order) < _MANY else ()):
        near = order if len(order) < _FEW else {order[0], *order[max(at - 2, 0) : at]}
        for a, b in combinations([k for k in near if k != p and k not in powers], 2):
            is_copy = max(abs(correlation(columns[p], columns[k])) for k in (a, b)) > _SAME
            if is_copy or not shapes.power_ratio(columns[p], columns[a], columns[b]) > 0:
                continue
            # Two currents that are flat over the same voltages multiply to something like a third.
            if not all(shapes.is_lit(columns[order[0]], columns[k]) for k in (p, a, b)):
                powers.add(p)
                break
    return {k: x for k, x in columns.items() if k not in powers or len(columns) - len(powers) < 2}


def with_dead_pixels(currents: list[int], columns: Columns) -> list[int]:
    """Add to the currents of some pixels the columns that give next to nothing throughout."""
    strongest = max(np.nanmax(np.abs(columns[k])) for k in currents)
    return [k for k, x in columns.items() if k in currents or np.nanmax(np.abs(x)) < shapes.FAINT * strongest]


def related_columns(known: Array, columns: Columns, is_voltage: bool) -> list[int]:
    """Return the columns that may be the currents of a known voltage, or the voltage of a known current."""
    likeness = {k: abs(correlation(known, x)) for k, x in columns.items() if not _is_label(x)}
    related = [k for k in likeness if likeness[k] > shapes.RELATED]
    related = [k for k in related if not shapes.is_counter(columns[k])] or related
    if not is_voltage or not related:
        return related
    related = [k for k in related if likeness[k] < _SAME] or related
    kept = _without_powers({-1: known} | {k: columns[k] for k in related})
    return [k for k in related if k in kept]


def _two_columns(columns: Columns) -> tuple[int, int]:
    """Order two columns as voltage and current. A source steps the voltage, and the current starts flat."""
    (a, first), (b, second) = columns.items()
    if abs(correlation(first, second)) < shapes.RELATED and not _is_label(second):
        raise NoTableError(say("no_curve"))
    if is_stepped(second) and not is_stepped(first):
        return (a, b) if shapes.is_plainly_current(second, first) else (b, a)
    if not shapes.is_plainly_current(first, second):
        return a, b
    if is_stepped(first):
        raise ValueError(say("stepped_current"))
    return b, a


def _is_sweep(v: Array, i: Array) -> bool:
    """Return True if the first column is a voltage, and the second a current with a knee."""
    # Voltages in uneven steps, as read off a plot, run one way and have no knee from row to row.
    is_uneven = shapes.is_ramp(v) and not has_knee(np.arange(len(v), dtype=float), v)
    is_voltage = is_stepped(v) or (is_uneven and droop(v, i) < droop(i, v))
    return is_voltage and not is_stepped(i) and has_knee(v, i)


def _side_by_side(columns: Columns) -> list[tuple[int, int]]:
    """Return the channels if voltages and currents take turns."""
    order = list(columns)
    pairs = list(zip(order[::2], order[1::2], strict=False)) if len(order) % 2 == 0 else []
    sound = [(v, i) for v, i in pairs if _is_sweep(columns[v], columns[i])]

    def is_failed_pixel(v: Array, i: Array) -> bool:
        own, other = (np.array([np.nanmin(x), np.nanmax(x)]) for x in (v, columns[sound[0][0]]))
        best = max(abs(at_zero(columns[a], columns[b])) for a, b in sound)
        is_swept_alike = np.abs(own - other).max() < _SAME_SWEEP * np.ptp(other)
        return bool(is_swept_alike and (len(sound) > 1 or abs(at_zero(v, i)) < _DEAD * best))

    failed = [(columns[v], columns[i]) for v, i in pairs if (v, i) not in sound]
    return pairs if sound and all(is_failed_pixel(*pair) for pair in failed) else []


def _shared_voltage(columns: Columns) -> list[tuple[int, int]]:
    """Return the channels if the first column is a voltage, and most of the others are currents."""
    first, *others = columns
    v = columns[first]
    currents = [k for k in others if has_knee(v, columns[k])]
    rest = [columns[k] for k in others if k not in currents and not _is_label(columns[k])]
    # A stepped column may be the true voltage, beside a clock in the first.
    if not (is_stepped(v) or shapes.is_ramp(v)) or any(is_stepped(columns[k]) for k in others):
        return []
    is_one_way = len({correlation(v, columns[k]) > 0 for k in currents}) == 1
    are_i_and_j = len(currents) == 2 and shapes.proportion(columns[currents[0]], columns[currents[1]]) > 0
    if len(currents) <= max(len(rest), 1) or not is_one_way or are_i_and_j:
        return []
    return [(first, k) for k in with_dead_pixels(currents, {k: columns[k] for k in others})]


def _without_clocks(columns: Columns) -> Columns:
    """Leave out the third of three columns if it counts the points, or is a clock that was running."""
    first, *others = columns
    clocks = [k for k, x in columns.items() if is_stepped(x) and 0 < x[-1] / 2 < x[0] < x[-1]]
    if shapes.is_counter(columns[first]) and any(is_stepped(columns[k]) for k in others):
        clocks = [first]
    return {k: x for k, x in columns.items() if len(columns) != 3 or [k] != clocks}


def guess_channels(every: Columns) -> list[tuple[int, int]]:
    """Return the pairs of voltage and current columns, where the numbers allow only one choice."""
    varying = {k: x for k, x in every.items() if not _is_label(x)}
    columns = _without_clocks(_without_powers(varying if len(varying) > 1 else every))
    # A column of zeros is no label, but the current of an input that was not connected.
    with_zeros = {k: x for k, x in every.items() if k in columns or (k - 1 in columns and not x.any())}
    for found in (with_zeros, columns) if len(columns) > 2 else ():
        if channels := _side_by_side(found) or _shared_voltage(found):
            return channels
    if len(columns) == 2:
        return [_two_columns(columns)]
    # Only a file that may hold curves stops the reading of a folder.
    may_hold_curves = any(
        len(v) >= LEAST_SWEEP and has_knee(v, i) and (is_stepped(v) or shapes.shape_of(v, i) != "scatter")
        for v, i in permutations(list(columns.values())[:_FEW], 2)
    )
    raise (ValueError if may_hold_curves else NoTableError)(say("unnamed_columns", count=len(columns)))
