"""Step 3a of Hansen's method (SAND2015-2065): initial values, for many curves at once.

Arrays are on (curve, point), in rising voltage and padded with NaN. Equation numbers are the report's.
"""

import numpy as np

from pvlab.models.module._measure import by_voltage
from pvlab.quantities import Array

_END_INTERVALS = 5  # At each end the spline follows the noise, and the trapezoid rule takes over.


def anchored(voltage: Array, current: Array, i_sc: Array, v_oc: Array) -> tuple[Array, Array]:
    """Curves from (0, Isc) through their distinct voltages in the first quadrant to (Voc, 0)."""
    v, i = by_voltage(voltage, current)
    gap = 1e-3 * v_oc[:, None]  # A shorter step from an end would turn noise into a steep slope.
    inside = (
        (v > gap) & (v < v_oc[:, None] - gap) & (i > 0) & ~(np.diff(v, axis=1, prepend=-np.inf) < 1e-3 * gap)
    )
    zero = np.zeros_like(v_oc)
    return by_voltage(
        np.column_stack([zero, np.where(inside, v, np.nan), v_oc]), np.column_stack([i_sc, i, zero])
    )


def spline_areas(x: Array, y: Array) -> Array:
    """The integral over each interval of Schumaker's shape-preserving quadratic spline.

    The spline is written from its well-known form; Schumaker's paper (1983) was not opened. The
    first and last intervals, which lack a slope at one end, give NaN.
    """
    width, rise = np.diff(x, axis=1), np.diff(y, axis=1)
    chord, length = rise / width, np.hypot(width, rise)
    inner = ((length * chord)[:, :-1] + (length * chord)[:, 1:]) / (length[:, :-1] + length[:, 1:])
    inner[chord[:, :-1] * chord[:, 1:] <= 0] = 0.0
    slopes = np.pad(inner, ((0, 0), (1, 1)), constant_values=np.nan)
    left, right = slopes[:, :-1], slopes[:, 1:]
    # One more knot in each interval: in the middle at an inflection, else where convexity is kept.
    curved = (left - chord) * (right - chord) < 0
    before = width * np.where(curved, (right - chord) / np.where(curved, right - left, 1.0), 0.5)
    after = width - before
    middle = 2 * chord - (before * left + after * right) / width
    first = before * (y[:, :-1] + before * (2 * left + middle) / 6)
    return first + after * (y[:, 1:] - after * (2 * right + middle) / 6)


def cocontent_shunt(v: Array, i: Array) -> Array:
    """Rsh in Ω by regression of the co-content on principal components (appendix C); NaN if it fails."""
    known = np.isfinite(v)
    count = known.sum(axis=1, keepdims=True)
    i_sc, v_oc = i[:, :1], np.nanmax(v, axis=1, keepdims=True)
    x, y = v / v_oc, 1 - i / i_sc
    index = np.arange(v.shape[1] - 1)
    at_ends = (index < _END_INTERVALS) | (index >= count - 1 - _END_INTERVALS)
    areas = np.where(at_ends, np.diff(x, axis=1) * (y[:, 1:] + y[:, :-1]) / 2, spline_areas(x, y))
    cocontent = np.pad(np.cumsum(areas, axis=1), ((0, 0), (1, 0)))

    def centred(values: Array) -> Array:
        return np.where(known, values - np.nanmean(values, axis=1, keepdims=True), 0.0)

    x_spread = np.nanstd(x, axis=1, keepdims=True)
    x, y = centred(x) / x_spread, centred(y) / np.nanstd(y, axis=1, keepdims=True)
    # The principal components of two standardized variables are their sum and their difference.
    first, second = (x + y) / np.sqrt(2), (x - y) / np.sqrt(2)
    design = np.stack([first, second, first * second, first**2, second**2, known], axis=1)
    normal = design @ design.mT
    solvable = np.linalg.cond(normal) < 1e13
    normal[~solvable] = np.eye(6)
    gamma = np.linalg.solve(normal, design @ centred(cocontent)[:, :, None])[:, :, 0]
    c4 = gamma[:, 2:5].sum(axis=1) / (2 * x_spread**2 * v_oc / i_sc)[:, 0]  # Of V², as in eq. C25.
    return np.where(solvable, 1 / (2 * c4), np.nan)


def slopes(v: Array, i: Array) -> Array:
    """dI/dV from five points at unequal steps (eq. 29); NaN at the two points of each end."""
    width = v.shape[1]
    padded_v, padded_i = (np.pad(x, ((0, 0), (2, 2)), constant_values=np.nan) for x in (v, i))
    steps = {k: padded_v[:, k : k + width] - v for k in (0, 1, 3, 4)}
    total = np.zeros_like(v)
    for k, step in steps.items():  # The derivative of Lagrange's polynomial at its middle node.
        term = (padded_i[:, k : k + width] - i) / step
        for other in steps.keys() - {k}:
            term *= steps[other] / (steps[other] - step)
        total += term
    return total


def _mean_where(values: Array, chosen: np.ndarray) -> Array:
    return np.where(chosen, values, 0.0).sum(axis=1) / chosen.sum(axis=1)


def initial_values(voltage: Array, current: Array, i_sc: Array, v_oc: Array, a: Array) -> Array:
    """IL, I0, Rs and Rsh, then Rsh from the mean slope below Voc/2 (eq. E8), on (curve, 5).

    `a` is each curve's nNsVth in V. Values may be negative or NaN: step 3b filters those.
    """
    with np.errstate(all="ignore"):
        v, i = anchored(voltage, current, i_sc, v_oc)
        rsh = cocontent_shunt(v, i)
        i0 = (i_sc - v_oc / rsh) * np.exp(-v_oc / a)  # Eq. 28
        slope, share = slopes(v, i), v / v_oc[:, None]
        diode = -(slope + 1 / rsh[:, None])
        each = (a[:, None] * np.log(diode * (a / i0)[:, None]) - v) / i_sc[:, None]  # Eq. 36, for Rs
        rs = _mean_where(each, (share > 0.5) & (share < 0.9) & (diode > 0))
        photocurrent = i_sc + i0 * np.expm1(rs * i_sc / a) + rs * i_sc / rsh  # Eq. 37
        from_slope = -1 / _mean_where(slope, (share < 0.5) & np.isfinite(slope))
    return np.column_stack([photocurrent, i0, rs, rsh, from_slope])
