"""Points that a model does not describe, although nothing shows them to be wrong.

The model is fitted to the power quadrant, and is then asked to predict the rest. Near its fit any model is
linear in its parameters, so the tests need no more than the residuals and their derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvlab.extraction._digits import significant
from pvlab.extraction._grid import lowest, median
from pvlab.extraction._reasons import Why
from pvlab.quantities import Array

_FEWEST = 8  # Points in the power quadrant. Fewer leave no freedom to judge the others by.
_BATCH_POINTS = 50_000  # Screened at a time, which keeps the derivatives within a few megabytes.
_REVERSE = -0.01  # Of Voc. Nearer to 0 V, a negative voltage may be the noise of a reading at short circuit.
# Of Isc. Below the first current a point lies past Voc. A departure shows best below the second, so those
# points are also tested on their own.
_FORWARD, _FAR_FORWARD = -0.005, -0.3
_PLATEAU = 0.9  # Of Isc. Above this, the residuals show the noise of the current, and below of the voltage.
_DARK = -1e3  # Of Isc. Beside such a forward current, the photocurrent is an offset.
_CANDIDATE = 2.5  # Standard deviations. A point further out is tested against a fit that has not seen it.
_MEDIAN_SIZE = 0.674  # Of normal noise, in standard deviations.
# The chance that normal noise puts a point of a curve beyond its limit. It is low, as real noise
# has wider tails.
_FALSE_POINT = 1e-4
_FALSE_GROUP = 5e-3  # The chance that a group which follows the model fails one test.
_DRIFT = 2.0  # Standard errors. Neighbouring residuals that correlate by more show misfit or drift.
# Leaving points out was wrong if the model then misses the measured Isc or Voc by more than it did before,
# and by more than this share. Less is within any tracer's calibration.
_KEY_POINT_GAP = 0.01


class Residuals(NamedTuple):
    """A model's fit to some points of each row, seen from all points."""

    z: Array  # On (row, point): the distance in standard deviations. NaN for a missing point or a failed fit.
    jacobian: Array  # On (row, point, parameter): its derivatives by the free parameters, in any units.
    i_sc: Array  # The model's, for each row, in A and V.
    v_oc: Array


# Takes the numbers of some rows and, for each of them, a mask of the points to fit.
Fit = Callable[[np.ndarray, np.ndarray], Residuals]


def _total(values: Array, chosen: np.ndarray) -> Array:
    return np.sum(values, axis=1, where=chosen, keepdims=True)


def _count(chosen: np.ndarray) -> np.ndarray:
    return chosen.sum(1, keepdims=True)


def _refit(found: Residuals, chosen: np.ndarray) -> tuple[Array, Array]:
    """Fit the linearised model to the chosen points. Return every point's residual and leverage."""
    used = np.where(chosen[..., None], np.nan_to_num(found.jacobian), 0.0)
    scale = np.sqrt(np.einsum("cpk,cpk->ck", used, used)).clip(1e-150)[:, None]
    used, jacobian = np.nan_to_num(used / scale), found.jacobian / scale
    # A little damping keeps the parameters finite that the points do not determine.
    spread = jacobian @ np.linalg.inv(used.mT @ used + 1e-12 * np.eye(used.shape[-1]))
    step = used.mT @ np.where(chosen, found.z, 0.0)[..., None]
    return found.z - (spread @ step)[..., 0], np.einsum("cpk,cpk->cp", spread, jacobian)


def _studentised(found: Residuals, chosen: np.ndarray) -> Array:
    """Return the size of each residual in its own standard deviations, given a fit of the chosen points.

    With the leverage h, a fitted point's residual has the variance 1 - h, and any other's 1 + h.
    """
    leverage = _refit(found, chosen)[1]
    return np.abs(found.z) / np.sqrt(np.where(chosen, 1 - leverage, 1 + leverage).clip(1e-4))


def drifts(z: Array, chosen: np.ndarray) -> np.ndarray:
    """Tell, as a column, whether the residuals of the chosen points are more than independent noise."""
    correlation = _total(z[:, 1:] * z[:, :-1], chosen[:, 1:] & chosen[:, :-1]) / _total(z**2, chosen)
    return correlation * np.sqrt(_count(chosen)) > _DRIFT


def _freedom(chosen: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of the noise on the plateau or the steep part, given its points."""
    return np.maximum(_count(chosen) - 3, 3)


def _lone_points(fit: Fit, rows: np.ndarray, inner: np.ndarray, steep: np.ndarray) -> np.ndarray:
    """Find the few points far from a model that follows all others to within their noise."""
    from scipy.special import stdtrit

    size = _studentised(fit(rows, inner), inner)
    typical = median(np.where(inner, size, np.nan))[:, None] / _MEDIAN_SIZE
    lone = inner & (size > _CANDIDATE * np.fmin(typical, 1.0))
    lone &= _count(inner & ~lone) >= _FEWEST
    # Without the candidates the noise seems too small. So a second round has the sound ones back.
    for _ in range(2):
        if (some := np.flatnonzero(lone.any(1))).size:
            rest, parts = (inner & ~lone)[some], (steep[some], ~steep[some])
            found, tail = fit(rows[some], rest), 0.5 * _FALSE_POINT / _count(rest)
            limit = np.where(parts[0], *(-stdtrit(_freedom(rest & part), tail) for part in parts))
            lone[some] &= (_studentised(found, rest) > limit) & ~drifts(found.z, rest)
    return lone


def group_departs(
    found: Residuals, inner: np.ndarray, group: np.ndarray, variance: Array, freedom: np.ndarray
) -> np.ndarray:
    """Tell, as a column, whether a group of points departs from the model that the `inner` ones show.

    A gradual departure has no single outlier. So there are two F tests: of how far the group pulls the fit
    from the inner points, and of the squares that are left to the group itself.
    """
    from scipy.special import fdtri

    alone, together, count = _refit(found, inner)[0], _refit(found, inner | group)[0], _count(group)
    pull = _total(together**2, inner) - _total(alone**2, inner)
    # Noise may be larger at the ends of a sweep, so the group is allowed twice the variance.
    tests = (pull, count.clip(max=found.jacobian.shape[-1] - 1)), (0.5 * _total(together**2, group), count)
    passes = [x <= variance * terms * fdtri(terms, freedom, 1 - _FALSE_GROUP) for x, terms in tests]
    return ~np.all(passes, axis=0) & (count > 0) & np.isfinite(variance)


def _choose(fit: Fit, rows: np.ndarray, v: Array, i: Array) -> np.ndarray:
    """Return a `Why` for each point of these rows, whose readings are in units of Voc and Isc."""

    def past(current: float) -> np.ndarray:
        return (v >= lowest(np.where((i < current) & (v > 0), v, np.nan))[:, None]) & (i < -_FORWARD)

    forward, far, reverse, steep = past(_FORWARD), past(_FAR_FORWARD), v < _REVERSE, i < _PLATEAU
    inner = np.isfinite(v) & ~forward & ~reverse
    lone = _lone_points(fit, rows, inner, steep)
    why = lone * np.uint8(Why.OFF_MODEL)
    if not (some := np.flatnonzero((forward | reverse).any(1))).size:
        return why

    inner, forward, far, reverse, steep = (x[some] for x in (inner & ~lone, forward, far, reverse, steep))
    found = fit(rows[some], inner)
    mean_square = _total(found.z**2, inner) / (_count(inner) - found.jacobian.shape[-1])
    variance, freedom = np.maximum(mean_square, 1.0), _freedom(inner & steep)
    # A departure that shows far out has begun nearer, where it is too small to see and still biases the fit.
    # So all points past Voc go together.
    departs = group_departs(found, inner, forward, variance, freedom)
    departs |= group_departs(found, inner | forward & ~far, far, variance, freedom)
    why[some] += (forward & departs) * np.uint8(Why.PAST_V_OC)
    departs = group_departs(found, inner | forward & ~departs, reverse, variance, _freedom(inner & ~steep))
    why[some] += (reverse & departs) * np.uint8(Why.REVERSE_BIAS)
    return why


def off_model(voltage: Array, current: Array, fit: Fit, i_sc: Array, v_oc: Array) -> np.ndarray:
    """Return a `Why` for each point: why the model should go without it, or `Why.KEPT`.

    The curves are NaN-padded rows from which the faults of the tracer are gone. `i_sc` and `v_oc` are their
    measured values, or NaN. A row keeps all its points if leaving some out would move the model from these.
    """

    def miss(rows: np.ndarray, left_out: np.ndarray) -> Array:
        found = fit(rows, present[rows] & (left_out == Why.KEPT))
        gap = np.fmax(np.abs(found.i_sc / i_sc[rows] - 1), np.abs(found.v_oc / v_oc[rows] - 1))
        return np.where(np.isnan(found.i_sc), np.inf, gap)  # A fit that fails is furthest of all.

    why, present = np.zeros(voltage.shape, np.uint8), np.isfinite(voltage + current)
    generating = present & (voltage > 0) & (current > 0)
    with np.errstate(all="ignore"):
        v, i = (
            np.where(present, x, np.nan) / np.max(x, axis=1, where=generating, initial=0, keepdims=True)
            for x in (significant(voltage), significant(current))
        )
        lit = np.flatnonzero((generating.sum(1) >= _FEWEST) & (lowest(i) > _DARK))
        size = _BATCH_POINTS // max(voltage.shape[1], 1) + 1
        for start in range(0, len(lit), size):
            rows = lit[start : start + size]
            why[rows] = _choose(fit, rows, v[rows], i[rows])
            # If the choice was wrong, the first points past Voc come back to hold the model, and then all.
            for comes_back in (i > _FAR_FORWARD) & (i < -_FORWARD), present:
                if (rows := rows[why[rows].any(1)]).size:
                    rows = rows[miss(rows, why[rows]) > np.fmax(miss(rows, 0 * why[rows]), _KEY_POINT_GAP)]
                    why[rows] *= ~comes_back[rows]
    return why
