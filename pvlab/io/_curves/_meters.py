"""What a meter and its leads do to a sweep: its sign, absolute values, and a compliance limit."""

import numpy as np

from pvlab.io._tables.shapes import at_zero, correlation
from pvlab.quantities import Array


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
