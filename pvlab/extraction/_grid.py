"""Whether a sweep's voltages lie on an even ramp, and the paper's noise estimates where they do."""

from typing import Any

import numpy as np

from pvlab.extraction._engine.driver import Ramps, ramps
from pvlab.quantities import Array

MIN_RAMP_POINTS = 20  # With fewer, each tenth of the sweep holds under two points.
# The NE method's windows run between any two of these edges. For sigma_v they are shares of the points, and
# leave out the ends of the sweep, which tracers distort. For sigma_i they are shares of the voltage range,
# and cover the plateau.
_RAMP_EDGES, _PLATEAU_EDGES = np.linspace(0.1, 0.9, 9), np.linspace(0, 0.5, 11)
_FEWEST_IN_WINDOW = 3  # Points. A line through two leaves no scatter.


def _progress(known: np.ndarray) -> Array:
    """How far along its sweep each point is, from 0 to just under 1."""
    return (known.cumsum(1) - 0.5) / known.sum(1, keepdims=True)


def lowest(values: Array) -> Array:
    """Each row's least value, NaN aside."""
    return np.fmin.reduce(values, axis=1, initial=np.inf)


def extent(values: Array) -> Array:
    """Each row's range, NaN aside."""
    return np.fmax.reduce(values, axis=1, initial=-np.inf) - lowest(values)


def find_ramps(voltage: Array, current: Array) -> Ramps:
    """Each row's ramp, from the middle 80 % of its sweep. A row of few points is no even ramp."""
    known = np.isfinite(voltage) & np.isfinite(current)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = ramps(voltage, current, middle=known & (np.abs(_progress(known) - 0.5) < 0.4))
    return found._replace(even=found.even & (known.sum(1) >= MIN_RAMP_POINTS))


def _window_moments(x: Array, y: Array, known: np.ndarray, progress: Array, edges: Array) -> list[Array]:
    """Count and centred sums (xx, xy, yy) between every pair of `edges`, one column a window."""
    rows, bins = len(x), len(edges) + 1
    index = (np.searchsorted(edges, progress) + bins * np.arange(rows)[:, None])[known]
    x, y = x[known], y[known]
    low, high = np.triu_indices(len(edges), 1)
    sums: list[Any] = []
    for term in (None, x, y, x * x, x * y, y * y):
        running = np.bincount(index, term, rows * bins).reshape(rows, bins).cumsum(1)
        sums.append(running[:, high] - running[:, low])
    n, sx, sy, sxx, sxy, syy = sums
    n = np.where(n >= _FEWEST_IN_WINDOW, n, np.nan)
    return [n, sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n]


def window_estimates(voltage: Array, current: Array) -> tuple[Array, Array]:
    """The NE method's sigma_v in 36 windows and sigma_i in 55, for each row; NaN off an even ramp."""
    known = np.isfinite(voltage) & np.isfinite(current)
    line, on_ramp, even = find_ramps(voltage, current)
    with np.errstate(invalid="ignore", divide="ignore"):
        progress = _progress(known)
        position = np.broadcast_to(np.arange(voltage.shape[1], dtype=float), voltage.shape)
        n, xx, xy, yy = _window_moments(position, voltage - line, known, progress, _RAMP_EDGES)
        sigma_v = np.sqrt(np.maximum(yy - xy * xy / xx, 0.0) / n)  # Eq. 23.

        steady = np.where(on_ramp, line, np.where(known, voltage, np.nan))  # Noise must not pick the window.
        progress = np.maximum((steady - lowest(steady)[:, None]) / extent(steady)[:, None], 1e-12)
        plateau = known & (progress < _PLATEAU_EDGES[-1])
        level = np.where(plateau, current, 0.0).sum(1, keepdims=True) / plateau.sum(1, keepdims=True)
        n, xx, xy, yy = _window_moments(voltage, current - level, plateau, progress, _PLATEAU_EDGES)
        xx = xx - n * median(sigma_v)[:, None] ** 2  # Less the spread that is voltage noise.
        sigma_i = np.sqrt(np.maximum(yy - xy * xy / np.where(xx > 0, xx, np.nan), 0.0) / n)  # Eqs. 24, 25.
    sigma_v[~even], sigma_i[~even] = np.nan, np.nan
    return sigma_v, sigma_i


def median(values: Array) -> Array:
    """Each row's median, NaN aside."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(1)
    rows = np.arange(len(ordered))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
