"""Whether a sweep's voltages lie on an even ramp, and the paper's noise estimates where they do."""

from typing import Any

import numpy as np

from pvlab.quantities import Array

MIN_RAMP_POINTS = 20


def _line(voltage: Array, used: np.ndarray) -> Array:
    """Each row's least-squares line of voltage against position, through the `used` points."""
    position = np.arange(voltage.shape[1], dtype=float)
    count = used.sum(1, keepdims=True)
    x = position - (position * used).sum(1, keepdims=True) / count
    y = np.where(used, voltage, 0.0)
    slope = (x * y).sum(1, keepdims=True) / (x * x * used).sum(1, keepdims=True)
    return y.sum(1, keepdims=True) / count + slope * x


def _progress(known: np.ndarray) -> Array:
    """How far along its sweep each point is, from 0 to just under 1."""
    return (known.cumsum(1) - 0.5) / known.sum(1, keepdims=True)


def extent(voltage: Array) -> tuple[Array, Array]:
    """Each row's lowest voltage and its range."""
    low = np.fmin.reduce(voltage, axis=1, initial=np.inf)
    return low, np.fmax.reduce(voltage, axis=1, initial=-np.inf) - low


def fit_ramp(voltage: Array, known: np.ndarray) -> tuple[Array, np.ndarray, np.ndarray]:
    """Each row's ramp, the points that lie on it, and whether the row is an even ramp at all.

    It is if the middle 80 % of the sweep stays within 1 % (rms) of the voltage range from a line.
    Points more than 4.5 of those deviations out, as the first and last often are, are off the ramp.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        middle = known & (np.abs(_progress(known) - 0.5) < 0.4)
        line = _line(voltage, middle)
        scatter = np.sqrt((np.where(middle, voltage - line, 0.0) ** 2).sum(1) / (middle.sum(1) - 2))
        _, span = extent(np.where(known, line, np.nan))
        on_ramp = known & (np.abs(voltage - line) <= (4.5 * scatter + 1e-12 * span)[:, None])
        even = (known.sum(1) >= MIN_RAMP_POINTS) & (scatter < 0.01 * span)
        return _line(voltage, on_ramp), on_ramp, even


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
    n = np.where(n >= 3, n, np.nan)
    return [n, sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n]


def window_estimates(voltage: Array, current: Array) -> tuple[Array, Array]:
    """The NE method's sigma_v in 36 windows and sigma_i in 55, for each row; NaN off an even ramp."""
    known = np.isfinite(voltage) & np.isfinite(current)
    line, on_ramp, even = fit_ramp(voltage, known)
    with np.errstate(invalid="ignore", divide="ignore"):
        progress = _progress(known)
        position = np.broadcast_to(np.arange(voltage.shape[1], dtype=float), voltage.shape)
        n, xx, xy, yy = _window_moments(position, voltage - line, known, progress, np.linspace(0.1, 0.9, 9))
        sigma_v = np.sqrt(np.maximum(yy - xy * xy / xx, 0.0) / n)  # Eq. 23.

        steady = np.where(on_ramp, line, np.where(known, voltage, np.nan))  # Noise must not pick the window.
        low, span = extent(steady)
        progress = np.maximum((steady - low[:, None]) / span[:, None], 1e-12)
        plateau = known & (progress < 0.5)
        level = np.where(plateau, current, 0.0).sum(1, keepdims=True) / plateau.sum(1, keepdims=True)
        n, xx, xy, yy = _window_moments(voltage, current - level, plateau, progress, np.linspace(0, 0.5, 11))
        xx = xx - n * median(sigma_v)[:, None] ** 2
        sigma_i = np.sqrt(np.maximum(yy - xy * xy / np.where(xx > 0, xx, np.nan), 0.0) / n)  # Eqs. 24, 25.
    sigma_v[~even], sigma_i[~even] = np.nan, np.nan
    return sigma_v, sigma_i


def median(windows: Array) -> Array:
    """Each row's median over the windows that held enough points."""
    ordered, count = np.sort(windows, axis=1), np.isfinite(windows).sum(1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1).mean(1)
