"""What bare numbers show: which column is swept, where sweeps turn, and where a meter clipped them."""

from itertools import pairwise

import numpy as np

from pvlab.quantities import Array

OVERFLOW = 1e30  # Meters write 9.9e37 where they have no reading.


def _known(*columns: Array) -> list[Array]:
    keep = np.logical_and.reduce([np.abs(column) < OVERFLOW for column in columns])
    return [column[keep] for column in columns]


def is_stepped(x: Array) -> bool:
    """Whether the values move in steps of about one size, as a source sets them."""
    steps = np.abs(np.diff(_known(x)[0]))
    if len(steps) < 2:
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.25 * usual) > 0.75)


def is_counter(x: Array) -> bool:
    """Whether the values count up in ones."""
    return len(x) > 2 and x[0] in (0, 1) and bool(np.mean(np.diff(x) == 1) > 0.8)


def is_ramp(x: Array) -> bool:
    """Whether the values run one way, or there and back, over a good part of their size."""
    (x,) = _known(x)
    return len(x) > 3 and np.ptp(x) > 0.5 * np.abs(x).max() and np.abs(np.diff(x)).sum() < 2.3 * np.ptp(x)


def correlation(x: Array, y: Array) -> float:
    """Pearson's coefficient; 0 if either is constant."""
    x, y = _known(x, y)
    if len(x) < 3:
        return 0.0
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 0 else 0.0


def has_knee(voltage: Array, current: Array) -> bool:
    """Whether the current is flat over one half of the sweep and moves one way over the other."""
    v, i = _known(voltage, current)
    if abs(correlation(v, i)) < 0.3:
        return False
    order = np.argsort(v)
    low, middle, high = np.interp(np.linspace(v.min(), v.max(), 3), v[order], i[order])
    return bool(abs(middle - low) < 0.35 * abs(high - low) and abs(high - low) > 0.5 * np.ptp(i))


def is_lit(voltage: Array, current: Array) -> bool:
    """Whether the numbers trace a light curve. A power or a load's resistance starts from zero."""
    v, i = _known(voltage, current)
    return has_knee(v, i) and bool(abs(at_zero(v, i)) > 0.5 * np.median(np.abs(i)))


def droop(x: Array, y: Array) -> float:
    """The share of y lost halfway to the end of x, in the quadrant that generates power; NaN without one.

    It is small for current against voltage, and larger the other way round.
    """
    x, y = _known(x, y)
    for sign_x, sign_y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        inside = (sign_x * x >= 0) & (sign_y * y >= 0)
        a, b = sign_x * x[inside], sign_y * y[inside]
        if len(a) > 4 and correlation(a, b) < -0.3:
            order = np.argsort(a)
            return float(1 - np.interp(a.max() / 2, a[order], b[order]) / b.max())
    return np.nan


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
    # A running median hides single stray readings. Points in no order look like noise, and stay together.
    smooth = v.copy()
    smooth[1:-1] = np.maximum(np.minimum(v[:-2], v[1:-1]), np.minimum(np.maximum(v[:-2], v[1:-1]), v[2:]))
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


def sweep_bounds(v: Array, split: bool) -> list[tuple[int, int]]:
    """First and end of each sweep among voltages that may have gaps."""
    known = np.flatnonzero(np.abs(v) < OVERFLOW)
    cuts = _sweep_starts(v[known])[1:] if split else []
    return list(pairwise([0, *known[cuts].tolist(), len(v)] if cuts else [0, len(v)]))


def padding(v: Array, i: Array) -> np.ndarray | None:
    """The points at exactly 0 V and 0 A that fill up a short sweep; None if there are none."""
    if len(v) < 3 or np.count_nonzero(i) == len(i):
        return None
    zero = (v == 0) & (i == 0)
    count = np.count_nonzero(zero)
    jump = zero[-1] and abs(v[-2]) > 0.5 * np.fmax.reduce(np.abs(v))  # A dark sweep may end there.
    return zero if (count > 1 or jump) and count < len(v) else None


def at_zero(v: Array, i: Array) -> float:
    """The current at the voltage nearest to zero."""
    return float(i[np.argmin(np.abs(v))]) if len(v) else np.nan


def is_load_convention(v: Array, i: Array) -> bool:
    """Whether generated current is negative. Light or dark, it then rises with the voltage."""
    centred = v - v.sum() / len(v)
    spread, level = centred @ centred, i.sum() / len(i)
    change = (centred @ i) / spread * (v[v.argmax()] - v[v.argmin()]) if spread > 0 else 0.0
    return bool(change > 0 if abs(change) > 0.1 * abs(level) else level < 0)


def has_swapped_leads(v: Array, i: Array) -> bool:
    """Whether a falling curve generates its power at negative voltage and current."""
    if -v[v.argmin()] <= v[v.argmax()]:
        return False
    return bool(at_zero(v, i) < -0.02 * np.abs(i).max() and np.mean((v < 0) & (i < 0)) > 0.3)


def folded(v: Array, i: Array) -> Array | None:
    """For a light curve saved as absolute values, the signs that undo it; else None."""
    lowest, last = int(i.argmin()), int(v.argmax())
    if i[lowest] < 0 or i[last] < 2 * i[lowest] + 0.1 * (short := at_zero(v, i)):
        return None
    beyond = v > v[lowest]
    if i[lowest] > 0.3 * short or v[lowest] < 0.3 * v[last] or np.count_nonzero(beyond) < 2:
        return None
    if correlation(v[v >= v[lowest]], i[v >= v[lowest]]) < 0.8 or correlation(v[~beyond], i[~beyond]) > -0.3:
        return None
    signs = np.where(beyond, -1.0, 1.0)
    others = np.delete(np.argsort(v), np.flatnonzero(np.argsort(v) == lowest))
    signs[lowest] = 1.0 if np.interp(v[lowest], v[others], (signs * i)[others]) >= 0 else -1.0
    return signs


def clipped(v: Array, i: Array) -> np.ndarray | None:
    """The points where a steep forward current stops dead at one value; None if it does not."""
    limit = i[i.argmin()]
    if limit >= 0 or -limit < 0.05 * i.max():
        return None
    flat = i < limit * 0.998
    count = np.count_nonzero(flat)
    if count < 2 or (count == 2 and np.ptp(i[flat]) > -2e-4 * limit):
        return None
    start = v[flat].min()
    before = np.flatnonzero((i > 0.9 * limit) & (v < start))
    if not len(before) or not flat[v > start].all():
        return None
    nearest = before[np.argmax(v[before])]
    expected = (i[nearest] - limit) / (start - v[nearest]) * (v.max() - start)
    if expected < -0.02 * limit:
        return None
    # The band may reach a little way down the slope; the plateau's own scatter says how far.
    level = np.median(i[flat])
    return i <= level + max(5 * np.median(np.abs(i[flat] - level)), -3e-4 * level)
