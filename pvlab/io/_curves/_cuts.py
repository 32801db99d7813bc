"""Where one sweep ends and the next begins: where a key changes, and where the voltage turns back.

A key is a column of ids, times or conditions. A span is the range of voltage that some points cover.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from pvlab.io._messages import Log, say
from pvlab.io._tables import shapes
from pvlab.io._tables.shapes import FAINT, LEAST_POINTS, LEAST_SWEEP, OVERFLOW, disorder
from pvlab.io.hints import Hints
from pvlab.quantities import Array

_LEAST_TURN = 0.15  # Share of the span. A tracer's ringing turns the voltage back by less.
_LEAST_SPAN = 0.1  # Share of the largest voltage. A tracker that dithers around the MPP spans less.
_NOISE_WIDTHS = 5  # Noise, and points in no order, turn back by fewer times the scatter of the steps.
_WHOLE = 0.7  # Share of the whole span. Stretches that cover less are fragments of a sweep.
_WIDE = 0.25  # Share of the largest voltage. A stretch that spans more may be a sweep.
_TAKING_TURNS = 0.85  # Share of the chances to alternate that sweeps over the same voltages take.
_SAME_CURVE = 0.005  # Two sweeps at other conditions have more `disorder` together than this.
_LEVELS = 100  # Pieces are compared at so many levels of voltage.
_ENDS = 0.04  # Share of the span at each end, where readings pile up and say nothing about the order.


def changing_rows(column: np.ndarray) -> np.ndarray:
    """Return the rows at which a key takes a new value. A cell without a reading repeats the one above."""
    rows = np.flatnonzero(np.abs(column) < OVERFLOW if column.dtype != object else column != "")
    return rows[1:][column[rows[1:]] != column[rows[:-1]]]


def respelled(column: np.ndarray) -> np.ndarray:
    """Spell keys that differ only in spaces as the first of them."""
    firsts: dict[str, str] = {}
    spelled = {key: firsts.setdefault("".join(key.split()), key) for key in dict.fromkeys(column.tolist())}
    return column if len(firsts) == len(spelled) else np.array([spelled[key] for key in column], object)


def is_scattered(column: np.ndarray, v: Array, is_hinted: bool) -> bool:
    """Return True if a key comes back after others, each time with a part of the one sweep that it names."""
    starts = np.concatenate([[0], changing_rows(column)])
    if len(set(column[starts].tolist())) == len(starts):
        return False
    low, high, rows = np.fmin.reduceat(v, starts), np.fmax.reduceat(v, starts), np.diff(starts, append=len(v))
    by_key = pd.DataFrame({"low": low, "high": high, "rows": rows}).groupby(column[starts])
    comes_back = by_key["rows"].transform("size").to_numpy() > 1
    whole = (by_key["high"].transform("max") - by_key["low"].transform("min")).to_numpy()[comes_back]
    are_fragments = _most((high - low)[comes_back] < _WHOLE * whole)
    are_sweeps = _most(whole > _WIDE * np.fmax.reduce(np.abs(v))) and by_key["rows"].sum().median() > 2
    return are_fragments and bool(is_hinted or are_sweeps)


def _most(are_so: np.ndarray) -> bool:
    return bool(np.count_nonzero(are_so) > len(are_so) / 2)


def marks_sweeps(changes: np.ndarray, v: Array, i: Array, is_id: bool) -> bool:
    """Return True if the stretches between a key's changes are sweeps, and not parts of one.

    A clock, a range or a drifting temperature changes within a sweep, so its stretches do not overlap.
    """
    starts = np.concatenate([[0], changes])
    if not len(changes) or np.median(np.diff(starts, append=len(v))) < (2 if is_id else 3):
        return False
    low, high = np.fmin.reduceat(v, starts), np.fmax.reduceat(v, starts)
    span, volts, amps = high - low, np.maximum(high, -low), np.fmax.reduceat(np.abs(i), starts)
    # A night or an unused input has no say. The tail of a sweep that rests at Voc differs by following on.
    is_idle = (amps < FAINT * np.fmax.reduce(amps)) & (span < _LEAST_SPAN * np.fmax.reduce(span))
    follows_on = np.abs(v[changes] - v[changes - 1]) < FAINT * volts[:-1]
    tails = np.count_nonzero(is_idle[1:] & ~is_idle[:-1] & follows_on & (volts[1:] > 0))
    if is_idle.any() and tails <= (~is_idle).sum() / 2 and _most((span > _WHOLE * volts)[~is_idle]):
        return True
    is_wide = span > np.maximum(_WIDE * volts, FAINT * np.fmax.reduce(span))
    shared = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
    overlaps = is_wide[1:] & is_wide[:-1] & (shared > np.minimum(span[1:], span[:-1]) / 2)
    return _most(overlaps) or (is_id and (is_wide.mean() >= 1 / 2 or len(v) > LEAST_POINTS * len(starts)))


def _turning_points(v: Array, least: float) -> list[int]:
    """Return the ends of the legs of a zigzag. A reversal counts once it exceeds `least`."""
    moving = np.flatnonzero(np.diff(v))
    rising = v[moving + 1] > v[moving]
    extremes = [0, *(moving[:-1][rising[1:] != rising[:-1]] + 1).tolist(), len(v) - 1]
    turns, direction, at = [0], 0, 0
    low = high = peak = float(v[0])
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
    """Return where the next sweep starts. Points that repeat the turning voltage are shared out evenly."""
    near = v[start : end + 1] if rising else -v[start : end + 1]
    top = np.flatnonzero(near >= near.max() - np.median(np.abs(np.diff(near))) / 3)
    return start + int(top[(len(top) - 1) // 2]) + 1


def _is_swept(leg: Array) -> bool:
    """Return True if a leg has points between its ends. A jump back to the start has none."""
    low, high = leg.min(), leg.max()
    between = np.count_nonzero(np.abs(leg - (low + high) / 2) < (0.5 - _ENDS) * (high - low))
    return bool(between >= min(3, (len(leg) + 2) / 4))


def _sweep_starts(v: Array) -> list[int]:
    """Return where the voltage turns round or jumps back to begin another sweep. The first start is 0."""
    steps = v[1:] - v[:-1]
    if len(v) < LEAST_SWEEP or np.abs(steps).sum() <= (1 + _LEAST_TURN) * abs(v[-1] - v[0]):
        return [0]
    smooth = np.concatenate([v[:1], shapes.without_strays(v), v[-1:]])
    noise = np.median(np.abs(np.diff(steps)))
    least = max(_LEAST_TURN * np.ptp(smooth), _LEAST_SPAN * np.abs(smooth).max(), _NOISE_WIDTHS * noise)
    legs = [(a, b) for a, b in pairwise(_turning_points(smooth, least)) if _is_swept(smooth[a : b + 1])]
    starts = [0]
    for (first, end), (start, last) in pairwise(legs):
        if start == end:
            cut = _after_apex(v, (first + end) // 2, (start + last + 1) // 2, smooth[end] > smooth[first])
        else:
            cut = end + int(np.argmax(np.abs(steps[end : start + 1]))) + 1
        if cut > starts[-1]:
            starts.append(cut)
    return starts


def _take_turns(v: Array, starts: list[int]) -> bool:
    """Return True if pieces alternate in the order of the voltage, as sweeps do and parts of one do not."""
    levels = np.round(_LEVELS * (v - v.min()) / np.ptp(v)).astype(int)
    inside = np.flatnonzero(np.abs(levels / _LEVELS - 0.5) < 0.5 - _ENDS)
    pieces = np.searchsorted(starts, inside, side="right") - 1
    pieces = np.unique(levels[inside] * len(starts) + pieces) % len(starts)  # Each counts once at a level.
    chances = len(pieces) - np.bincount(pieces, minlength=1).max()
    return bool(np.count_nonzero(np.diff(pieces)) >= _TAKING_TURNS * chances)


def _fill_gaps(v: Array, starts: list[int]) -> bool:
    """Return True if pieces run the same way, each at voltages that the others leave out."""
    share = (v - v.min()) / np.ptp(v)
    steps = np.diff(np.sort(v[(share > _ENDS) & (share < 1 - _LEAST_TURN)]))  # Readings crowd towards Voc.
    is_one_way = len({piece[-1] > piece[0] for piece in np.split(v, starts[1:])}) == 1
    return is_one_way and len(steps) >= LEAST_SWEEP and np.quantile(steps, 1 / 3) > steps.mean() / 3


def _are_one(v: Array, starts: list[int], scatter: float, is_timed: bool) -> bool:
    """Return True if pieces are one sweep's points out of order. `scatter` is their `disorder` together."""
    low, high = np.minimum.reduceat(v, starts), np.maximum.reduceat(v, starts)
    if not _most(high - low < _WHOLE * np.ptp(v)) and _take_turns(v, starts):
        return is_timed and scatter < _SAME_CURVE and _fill_gaps(v, starts)
    # Clouds and noise scatter a sweep, but the sweeps of other devices would each start near 0 V.
    return scatter < shapes.SCATTER or (is_timed and int(np.count_nonzero(low < _LEAST_SPAN * high)) < 2)


def sweep_bounds(v: Array, i: Array, hints: Hints, log: Log, is_timed: bool = False) -> list[tuple[int, int]]:
    """Return the first point and the end of each sweep. Points out of order stay one sweep.

    `is_timed` says that the points share a time of their own, which speaks for one sweep.
    """
    known = np.flatnonzero(np.abs(v) < OVERFLOW)
    starts = _sweep_starts(v[known]) if hints.split_sweeps is not False else [0]
    if len(starts) > 1 and _are_one(v[known], starts, disorder(v, i), is_timed):
        starts = [0]
        log(say("out_of_order"))
    elif len(starts) > 1:
        log(say("split_sweeps", split_sweeps=False))
    return list(pairwise([0, *known[starts[1:]].tolist(), len(v)]))
