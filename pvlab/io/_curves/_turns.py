"""Where one sweep ends and the next begins, told from the numbers."""

from itertools import pairwise

import numpy as np

from pvlab.findings import Finding
from pvlab.io._messages import Log
from pvlab.io._tables.shapes import OVERFLOW, SCATTER, disorder, without_strays
from pvlab.io.hints import Hints
from pvlab.quantities import Array

_NOISE = 0.005  # `disorder` that two sweeps at other conditions exceed
_LEVELS = 100  # of voltage, at which pieces are compared


def _turning_points(v: Array, least: float) -> list[int]:
    """Ends of the legs of a zigzag: a reversal counts once it exceeds `least`."""
    moving = np.flatnonzero(np.diff(v))
    rising = v[moving + 1] > v[moving]
    extremes = [0, *(moving[:-1][rising[1:] != rising[:-1]] + 1).tolist(), len(v) - 1]
    turns, direction = [0], 0
    low = high = peak = float(v[0])
    at = 0
    for index, value in zip(extremes, v[extremes].tolist(), strict=True):
        if direction == 0:
            low, high = min(low, value), max(high, value)
            if high - low > least:
                direction, peak, at = (1 if value == high else -1), value, index
        elif (value - peak) * direction > 0:
            peak, at = value, index
        elif (peak - value) * direction > least:
            turns.append(at)
            direction, peak, at = -direction, value, index
    return [*turns, len(v) - 1]


def _after_apex(v: Array, start: int, end: int, rising: bool) -> int:
    """Where the next sweep starts. Points that repeat the turning voltage are shared out evenly."""
    near = v[start : end + 1] if rising else -v[start : end + 1]
    top = np.flatnonzero(near >= near.max() - 0.3 * np.median(np.abs(np.diff(near))))
    return start + int(top[(len(top) - 1) // 2]) + 1


def _sweep_starts(v: Array) -> list[int]:
    """Where the voltage turns round or jumps back to begin another sweep. The first start is 0."""
    steps = v[1:] - v[:-1]
    if len(v) < 8 or np.abs(steps).sum() <= 1.1 * abs(v[-1] - v[0]):
        return [0]
    smooth = np.concatenate([v[:1], without_strays(v), v[-1:]])
    # Points in no order look like noise, and stay together.
    noise = np.median(np.abs(np.diff(steps)))
    turns = _turning_points(smooth, max(0.15 * np.ptp(smooth), 0.1 * np.abs(smooth).max(), 5 * noise))
    legs = []
    for start, end in pairwise(turns):
        leg = smooth[start : end + 1]
        low, high = leg.min(), leg.max()
        if np.count_nonzero(np.abs(leg - (low + high) / 2) < 0.45 * (high - low)) >= min(
            3, len(leg) / 4 + 0.5
        ):
            legs.append((start, end))
    starts = [0]
    for (first, end), (start, last) in pairwise(legs):
        if start == end:
            cut = _after_apex(v, (first + end) // 2, (start + last + 1) // 2, smooth[end] > smooth[first])
        else:
            cut = end + int(np.argmax(np.abs(steps[end : start + 1]))) + 1
        if cut > starts[-1]:
            starts.append(cut)
    return starts


def are_fragments(spans: Array, whole: float | Array) -> bool:
    """Whether most stretches of rows, with these spans of voltage, cover only a part of their whole."""
    return bool(np.mean(spans < 0.7 * whole) > 0.5)


def _are_parts(v: Array, starts: list[int]) -> bool:
    """Whether pieces are parts of one sweep, and not each a sweep over the same voltages."""
    if are_fragments(np.maximum.reduceat(v, starts) - np.minimum.reduceat(v, starts), np.ptp(v)):
        return True
    # In the order of the voltage, sweeps take turns and parts do not. Readings at one level count once,
    # and those that pile up at the ends not at all.
    levels = np.round(_LEVELS * (v - v.min()) / np.ptp(v)).astype(int)
    inside = np.flatnonzero(np.abs(levels / _LEVELS - 0.5) < 0.47)
    pieces = np.searchsorted(starts, inside, side="right") - 1
    pieces = np.unique(levels[inside] * len(starts) + pieces) % len(starts)
    others = len(pieces) - np.bincount(pieces, minlength=1).max()
    return bool(np.count_nonzero(np.diff(pieces)) < 0.85 * others)


def _fill_gaps(v: Array, starts: list[int]) -> bool:
    """Whether pieces run the same way, each at voltages that the others leave out."""
    inside = np.sort(v[np.abs(v - v.min() - 0.45 * np.ptp(v)) < 0.4 * np.ptp(v)])
    one_way = len({piece[-1] > piece[0] for piece in np.split(v, starts[1:])}) == 1
    return one_way and len(inside) > 8 and np.quantile(np.diff(inside), 0.3) > 0.3 * np.diff(inside).mean()


def _are_one(v: Array, starts: list[int], scatter: float, timed: bool) -> bool:
    """Whether pieces are the points of one sweep, out of order. `scatter` is their `disorder` together."""
    if not _are_parts(v, starts):
        return timed and scatter < _NOISE and _fill_gaps(v, starts)
    low, high = np.minimum.reduceat(v, starts), np.maximum.reduceat(v, starts)
    # Clouds and noise scatter a sweep, but the sweeps of other devices would each start near 0 V.
    return scatter < SCATTER or (timed and int(np.count_nonzero(low < 0.1 * high)) < 2)


def sweep_bounds(v: Array, i: Array, hints: Hints, log: Log, timed: bool = False) -> list[tuple[int, int]]:
    """First and end of each sweep among points that may have gaps. Points out of order stay one sweep.

    `timed` says that the points share a time of their own, which speaks for one sweep.
    """
    known = np.flatnonzero(np.abs(v) < OVERFLOW)
    starts = _sweep_starts(v[known]) if hints.split_sweeps is not False else [0]
    if len(starts) > 1 and _are_one(v[known], starts, disorder(v, i), timed):
        starts = [0]
        log(Finding("out_of_order", "points out of order that trace one curve were kept together"))
    elif len(starts) > 1:
        log(
            Finding(
                "split_sweeps",
                "a new sweep starts where the voltage turns back; {split_sweeps:option} overrides this",
                split_sweeps=False,
            )
        )
    return list(pairwise([0, *known[starts[1:]].tolist(), len(v)]))


def padding(v: Array, i: Array) -> np.ndarray | None:
    """The points at exactly 0 V and 0 A that fill up a short sweep; None if there are none."""
    if len(v) < 3 or np.count_nonzero(i) == len(i):
        return None
    zero = (v == 0) & (i == 0)
    count = np.count_nonzero(zero)
    jump = zero[-1] and abs(v[-2]) > 0.5 * np.fmax.reduce(np.abs(v))  # A dark sweep may end there.
    return zero if (count > 1 or jump) and count < len(v) else None
