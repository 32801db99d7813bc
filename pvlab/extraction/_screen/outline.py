"""What a sweep shows without a model: its size, its falling outline, and readings that sit at a limit."""

from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._grid import extent, lowest, median
from pvlab.quantities import Array

_FAR = 1e4  # Of the curve's size: readings beyond, such as an overflow's 9.9e37, are taken to lie there.


class Sweeps(NamedTuple):
    """Curves in rows, in measured order, with Isc and Voc near 1."""

    v: Array
    i: Array
    order: np.ndarray  # The positions by rising voltage, missing points last.
    known: np.ndarray
    falling: np.ndarray  # The points of the longest smooth fall.
    zero: Array  # A column: a smaller current reads as 0 A.
    noise: Array  # A column: of the current.
    resolution: Array  # A column: the step of rounded currents, and 0 for others.

    @property
    def points(self) -> np.ndarray:
        """A column: the number of points."""
        return self.known.sum(1, keepdims=True)

    def rows(self, rows: np.ndarray) -> "Sweeps":
        return Sweeps(*(x[rows] for x in self))

    def by_voltage(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(values))[:, None], self.order]

    def as_measured(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_voltage`."""
        out = np.empty_like(values)
        out[np.arange(len(values))[:, None], self.order] = values
        return out


@kernel(_nrt=False)
def _longest_fall(
    current: Array, counts: np.ndarray, tolerance: Array, score: Array, before: np.ndarray, on: np.ndarray
) -> None:
    """Mark in each row the chain of points that never rises and scores best.

    A point scores 1, less the square of the jump to it. So of two points that contradict each other the
    smoother one stays. Noise in the voltage reorders the steep part, where a larger rise is allowed.
    """
    for c in range(len(current)):
        i, n, last = current[c], counts[c], 0
        for j in range(n):
            score[j], before[j] = 1.0, -1
            for k in range(j - 1, max(j - 5 - n // 8, -1), -1):
                if score[j] > k + 2.0:
                    break
                depth = max(1.0 - i[k], 0.0)
                gain = 1.0 - ((i[j] - i[k]) / max(depth, 1.0)) ** 2
                if i[j] - i[k] <= tolerance[c] + 0.05 * depth and score[k] + gain > score[j]:
                    score[j], before[j] = score[k] + gain, k
            last = j if score[j] > score[last] else last
        while n and last >= 0:
            on[c, last], last = True, before[last]


def where(chosen: np.ndarray, values: Array) -> Array:
    """The chosen values, and NaN for the others."""
    return np.where(chosen, values, np.nan)


def highest(values: Array) -> Array:
    """Each row's greatest value, as a column."""
    return -lowest(-values)[:, None]


def _resolution(current: Array) -> Array:
    """The least second difference of each row if the others are its multiples, as rounding makes them."""
    bends = np.abs(np.diff(current, 2, axis=1))
    step = lowest(bends := where(bends > 1e-9, bends))[:, None]
    whole = ~(np.abs(bends / step - np.round(bends / step)) > 0.02).any(1, keepdims=True)
    return np.where(whole & np.isfinite(step), step, 0.0)


def outline(voltage: Array, current: Array) -> Sweeps:
    """Scale the curves by sizes that faulty readings do not move, and find their fall."""
    known = np.isfinite(voltage) & np.isfinite(current)
    order = np.argsort(where(known, voltage), axis=1, kind="stable")
    v, i = (np.take_along_axis(where(known, x), order, 1) for x in (voltage, current))
    generating = where((v >= 0) & (i > 0), i)
    upper = where(generating >= median(generating)[:, None], i)
    level = median(upper)[:, None]
    i = np.clip(i / level, -_FAR, _FAR)
    plateau = where((v >= 0) & (i > 0.7), i)
    noise = 0.6 * np.nan_to_num(median(np.abs(np.diff(plateau, 2, axis=1))))[:, None]

    falling, width = np.zeros_like(known), known.shape[1]
    tolerance = 0.01 + 5 * noise[:, 0]
    _longest_fall(i, known.sum(1), tolerance, np.empty(width), np.empty(width, np.int64), falling)
    zero = 0.005 + 4 * noise
    v = np.clip(v / highest(where(falling & (i > zero) & (v > 0), v)), -_FAR, _FAR)
    ordered = Sweeps(v, i, order, known, falling, zero, noise, _resolution(where(falling, i)))
    v, i, falling = map(ordered.as_measured, (v, i, falling))
    return ordered._replace(v=v, i=i, falling=falling)


def at_limits(sweeps: Sweeps) -> list[np.ndarray]:
    """The points that may be clamped: at the lowest current, at the highest, and at the highest voltage.

    In each group one reading stands still while the other moves on.
    """
    v, i = where(sweeps.falling, sweeps.v), where(sweeps.falling, sweeps.i)
    to_end = sweeps.by_voltage(sweeps.falling)[:, ::-1].cumsum(1)[:, ::-1]
    end = median(where(sweeps.falling & sweeps.as_measured(to_end <= 3), i))[:, None]
    past_knee = v >= lowest(where(i < 0.5 * (1 + end), v))[:, None]
    floor = past_knee & (np.abs(i - end) <= 1e-6 + 4 * sweeps.noise) & (end < sweeps.zero)
    top, last = i == highest(i), v == highest(v)
    return [
        group & ((group.sum(1) >= least) & (extent(where(group, moving)) > span))[:, None]
        for group, least, moving, span in ((floor, 2, v, 0.005), (top, 3, v, 0.005), (last, 2, i, 0.02))
    ]
