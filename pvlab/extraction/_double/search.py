"""The best one diode and the best two, from starts that the curve itself suggests."""

from dataclasses import replace

import numpy as np

from pvlab.diode.curve_model import CurveModel
from pvlab.extraction.solver.descent import ROUGH, minimise, solve_linear
from pvlab.extraction.solver.distance import Fit
from pvlab.extraction.solver.law import Law
from pvlab.quantities import Array

IPH, I0, RS, G, B, I0_2, B_2 = range(7)  # The coordinates, with G = 1/Rsh and B = 1/nNsVth.
# The two diodes' B over the single diode's: an even split, a soft diode added, and a sharp one added.
SPLITS = ((1.3, 0.6), (1.03, 0.15), (2.5, 0.9))
# Shapes of one diode: its B times the highest voltage, and its Rs over the slope dV/dI there. They stand for
# a usual cell, a soft one, and one whose series resistance dominates.
_SHAPES = ((20.0, 0.3), (10.0, 0.05), (30.0, 0.8))


def double(
    x: Array,
    photocurrent: Array,
    saturation_current: Array,
    resistance_shunt: Array,
    nNsVth: Array,
    saturation_current_2: Array,
    nNsVth_2: Array,
) -> Array:
    diodes = saturation_current * np.expm1(x / nNsVth) + saturation_current_2 * np.expm1(x / nNsVth_2)
    return photocurrent - diodes - x / resistance_shunt


class _TwoDiodeModel(CurveModel):
    def __reduce__(self) -> str:
        """Travel by name, so that a cluster's worker knows it for the same object."""
        return "TWO_DIODES"


TWO_DIODES = _TwoDiodeModel(double, start=lambda voltage, current: {})  # The search below finds the starts.


class TwoDiodes(Law):
    """The law of `TWO_DIODES`, with its derivatives written out, which is quicker than finite differences."""

    def __init__(self) -> None:
        super().__init__(TWO_DIODES, np.linspace(0, 1, 3)[None], np.ones((1, 7)))

    def along(self, x: Array, coordinates: Array, span: Array) -> tuple[Array, Array, Array]:
        iph, i0, _, g, b, i0_2, b_2 = coordinates.T[:, :, None]
        first, second = i0 * np.exp(b * x), i0_2 * np.exp(b_2 * x)
        current = (iph + i0 + i0_2) - first - second - g * x
        first, second = b * first, b_2 * second
        return current, first + second + g, b * first + b_2 * second

    def gradient(self, x: Array, coordinates: Array, size: Array, wanted: np.ndarray) -> tuple[Array, Array]:
        iph, i0, _, g, b, i0_2, b_2 = coordinates.T[:, :, None]
        first, second, back = np.exp(b * x), np.exp(b_2 * x), -x
        columns = (1.0, 1 - first, 0.0, back, i0 * back * first, 1 - second, i0_2 * back * second)
        gradient = np.empty((len(x), wanted.sum(), x.shape[1]))
        for row, k in enumerate(np.flatnonzero(wanted)):
            gradient[:, row] = columns[k]
        return iph + i0 * columns[I0] + i0_2 * columns[I0_2] + g * back, gradient


def without_second(fit: Fit) -> Fit:
    return fit.holding(I0_2, 0.0).holding(B_2, fit.low[:, B])


def ordered(fit: Fit) -> tuple[Fit, np.ndarray]:
    """Put the diode with the lower ideality first, and a diode without current last.

    Also returns a mask of the rows that are now in that order. In the others the bounds forbid it.
    """
    now, other_way = fit.coordinates, [IPH, I0_2, RS, G, B_2, I0, B]
    swapped = replace(fit, coordinates=now[:, other_way], jacobian=fit.jacobian[:, [*other_way, -1]])
    is_backwards = (now[:, I0_2] > 0) & ((now[:, B] < now[:, B_2]) | (now[:, I0] == 0))
    may_swap = ((fit.low <= swapped.coordinates) & (swapped.coordinates <= fit.high)).all(1)
    is_in_order = ~is_backwards | may_swap
    return fit.where(~(is_backwards & may_swap), swapped), is_in_order


def best_of(fit: Fit, starts: list[tuple[Array, Array, Array]], tolerance: float = ROUGH) -> Fit:
    """Return the best optimum from these (Rs, B, B_2). One whose diodes cannot be put in order loses."""
    count = len(fit.cost)
    tried = fit[np.tile(np.arange(count), len(starts))]
    tried.coordinates[:, [RS, B, B_2]] = np.vstack([np.column_stack(start) for start in starts])
    tried.coordinates = tried.coordinates.clip(tried.low, tried.high)
    tried, in_order = ordered(minimise(solve_linear(tried), tolerance))
    best = np.lexsort((tried.cost.reshape(-1, count), ~in_order.reshape(-1, count)), axis=0)[0]
    return tried[best * count + np.arange(count)]


def one_diode(fit: Fit) -> Fit:
    """Return a rough fit of the first diode alone."""
    # The slope dV/dI at the top is that over the highest tenth of the points, or three.
    rows, by_voltage = np.arange(len(fit.cost)), np.where(fit.used, fit.voltage, -np.inf).argsort(1)
    highest, lower = by_voltage[:, -1], by_voltage[rows, -np.maximum(3, fit.points // 10)]
    top, fall = fit.voltage[rows, highest], np.abs(fit.current[rows, lower] - fit.current[rows, highest])
    slope = np.where(fall > 0, (top - fit.voltage[rows, lower]) / fall, 0.0)
    starts = [(share * slope, sharpness / top, 0 * top) for sharpness, share in _SHAPES]
    return best_of(without_second(fit), starts)


def two_diodes(one: Fit, splits: tuple[tuple[float, ...], ...] = SPLITS, tolerance: float = ROUGH) -> Fit:
    """Return a fit of both diodes, from a fit of one that has been given the bounds for two."""
    rs, b = one.coordinates[:, RS], one.coordinates[:, B]
    return best_of(one, [(rs, b * first, b * second) for first, second in splits], tolerance)
