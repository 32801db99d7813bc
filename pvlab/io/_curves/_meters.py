"""What a meter and its program do to a sweep: its sign, its order, padding and a compliance limit."""

import re

import numpy as np

from pvlab.io._tables.shapes import at_zero, correlation, has_knee, is_lit
from pvlab.quantities import Array

AT_LIMIT = 0.998  # A source holds its current within this share of the compliance limit.
_CLEAR = 0.1  # Share of a sweep's current. A change by less may be noise or drift.
_OFFSET = 0.02  # Share of the largest current. A meter's offset stays below it.
_NEAR_VOC = 0.3  # Share of Isc. The reading nearest to Voc has less, even in coarse steps.
_STEEP = 0.8  # Past Voc, the current's correlation with the voltage is higher than this.
_RIPPLE = 3e-4  # Share of the limit by which the readings of a clipped current differ.
_NOISE_WIDTHS = 5  # Clipped readings lie within so many times their median deviation.
_REVERSE = re.compile("rev|back|(?<![a-z])(?:rv|bw)", re.I)  # A dark sweep shows its order only by its name.


def padding(v: Array, i: Array) -> np.ndarray | None:
    """Return the points at exactly 0 V and 0 A that fill up a short sweep, or None if there are none."""
    if len(v) < 3 or np.count_nonzero(i) == len(i):
        return None
    is_zero = (v == 0) & (i == 0)
    count = np.count_nonzero(is_zero)
    ends_with_jump = is_zero[-1] and abs(v[-2]) > np.fmax.reduce(np.abs(v)) / 2  # A dark sweep walks there.
    return is_zero if (count > 1 or ends_with_jump) and count < len(v) else None


def is_in_measured_order(v: Array, i: Array, name: str) -> bool:
    """Return True if a current runs against the voltages that it shares with a forward sweep."""
    if len(v) < 3 or (abs(i[0] - i[len(i) // 2]) > abs(i[-1] - i[len(i) // 2])) == (v[0] > v[-1]):
        return False  # The usual case: the current changes most towards the high voltages.
    is_mirrored = not has_knee(v, i) and has_knee(v, i[::-1]) and np.isfinite(v + i).all()
    return bool(is_mirrored and (is_lit(v, i[::-1]) or _REVERSE.search(name)))


def is_load_convention(v: Array, i: Array) -> bool:
    """Return True if generated current is negative. Light or dark, it then rises with the voltage."""
    centred = v - v.sum() / len(v)
    spread, level = centred @ centred, i.sum() / len(i)
    change = (centred @ i) / spread * (v[v.argmax()] - v[v.argmin()]) if spread > 0 else 0.0
    return bool(change > 0 if abs(change) > _CLEAR * abs(level) else level < 0)


def has_swapped_leads(v: Array, i: Array) -> bool:
    """Return True if a falling curve generates its power at negative voltage and current."""
    if -v[v.argmin()] <= v[v.argmax()]:
        return False
    return bool(at_zero(v, i) < -_OFFSET * np.abs(i).max() and np.mean((v < 0) & (i < 0)) > 1 / 3)


def signs_of_absolute(v: Array, i: Array) -> Array | None:
    """Return the signs of a light curve that was saved as absolute values, or None for any other curve."""
    lowest, last = int(i.argmin()), int(v.argmax())
    if i[lowest] < 0 or i[last] < 2 * i[lowest] + _CLEAR * (short := at_zero(v, i)):
        return None
    beyond, from_lowest = v > v[lowest], v >= v[lowest]
    dips_to_zero = i[lowest] <= _NEAR_VOC * short and v[lowest] >= v[last] / 3
    rises_again = beyond.sum() > 1 and correlation(v[from_lowest], i[from_lowest]) >= _STEEP
    if not (dips_to_zero and rises_again):
        return None
    signs = np.where(beyond, -1.0, 1.0)
    others = (order := np.argsort(v))[order != lowest]
    signs[lowest] = 1.0 if np.interp(v[lowest], v[others], (signs * i)[others]) >= 0 else -1.0
    return signs


def clipped(v: Array, i: Array) -> np.ndarray | None:
    """Return the points where a steep forward current stops dead at one value, or None if it does not."""
    limit = i[i.argmin()]
    if limit >= 0 or -limit < _CLEAR / 2 * i.max():
        return None
    is_flat = i < limit * AT_LIMIT
    count = np.count_nonzero(is_flat)
    if count < 2 or (count == 2 and np.ptp(i[is_flat]) > -_RIPPLE * limit):
        return None
    start = v[is_flat].min()
    before = np.flatnonzero((i > (1 - _CLEAR) * limit) & (v < start))
    if not len(before) or not is_flat[v > start].all():
        return None
    nearest = before[np.argmax(v[before])]
    further_fall = (i[nearest] - limit) / (start - v[nearest]) * (v.max() - start)  # Had it gone on.
    if further_fall < -_OFFSET * limit:
        return None
    # The band may reach a little way down the slope. The plateau's own scatter says how far.
    level = np.median(i[is_flat])
    return i <= level + max(_NOISE_WIDTHS * np.median(np.abs(i[is_flat] - level)), -_RIPPLE * level)
