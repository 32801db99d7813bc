"""The covariance of a fit's coordinates, and from it the standard errors of all that is reported."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvlab.diode import terminals
from pvlab.extraction._engine.correlation import CLIPPED, OUTLIER
from pvlab.extraction._engine.curve import EXCEEDED, student_factor
from pvlab.extraction.solver import drift, noise
from pvlab.extraction.solver.algebra import orthonormal
from pvlab.extraction.solver.distance import Fit, evaluate
from pvlab.quantities import Array

_AT_BOUND = 1e-3  # Of the range between a parameter's two bounds.
_DERIVED_STEP = 1e-6  # Of a coordinate's size, for the finite differences of a derived quantity.
_PEAK_STEP = 1e-3  # Of Voc, for the finite differences about the maximum power point.


class Covariance(NamedTuple):
    """The covariance of the coordinates on (curve, coordinate, coordinate), and how it came about."""

    matrix: Array
    widened: np.ndarray  # The residuals drift, and the matrix allows for it.
    exceeds_noise: np.ndarray  # The residuals are clearly larger than the fit's noise.
    variance: Array  # Of the weighted residuals, as the matrix has it if it is not widened.


def _clipped(fit: Fit) -> Fit:
    """Cut the largest residuals back, by a scale that they do not inflate."""
    limit, jacobian = np.inf, fit.jacobian.copy()
    for _ in range(4):
        limit = CLIPPED * np.minimum(np.abs(fit.residual), limit).sum(1, keepdims=True) / fit.points[:, None]
    jacobian[:, -1] = fit.residual.clip(-limit, limit)
    return replace(fit, jacobian=jacobian, cost=(jacobian[:, -1] ** 2).sum(1))


def with_slopes_off_bounds(fit: Fit) -> Fit:
    """Take the derivatives one standard error inside, where a parameter lies at an end of its range.

    A bound often marks a symmetry, as between two equal substrings. The curve then changes with the square of
    the distance d from the bound, so its slope vanishes there, and the first-order error comes out huge.

    That error falls as 1/d, so the product of d and the error is the same at any d. Its square root is the
    distance at which the two are equal, and that is where we take the slopes.
    """
    room, inward = fit.high - fit.low, np.sign((fit.low + fit.high) / 2 - fit.coordinates)
    gap = np.minimum(fit.coordinates - fit.low, fit.high - fit.coordinates)
    is_at_end = (gap < _AT_BOUND * room) & np.isfinite(room) & ~fit.law.linear & ~fit.law.reciprocal
    if not (rows := is_at_end.sum(1) > 0).any():
        return fit
    distance = 10 * _AT_BOUND * room
    for _ in range(2):
        inside = evaluate(
            replace(fit, coordinates=fit.coordinates + np.where(is_at_end, inward * distance, 0))
        )
        error = np.linalg.norm(orthonormal(inside.jacobian[:, :-1]).root, axis=1)
        distance = np.sqrt(distance * error).clip(_AT_BOUND * room, room / 2)
    inside.jacobian[:, -1] = fit.residual
    return replace(fit, jacobian=inside.jacobian).where(rows & (inside.cost < np.inf), fit)


def covariance(fit: Fit, is_trusted: np.ndarray) -> Covariance:
    """Return the covariance of a likelihood fit.

    Where `is_trusted`, the fit's noise counts as exact unless the residuals clearly exceed it.
    """
    dof = fit.points - fit.free.sum(1)
    seen, root = fit.cost / dof, orthonormal(fit.jacobian[:, :-1]).root
    exceeds, factor = seen > 1 + EXCEEDED * np.sqrt(2 / dof), student_factor.py_func(np.maximum(dof, 2))
    variance = np.where(is_trusted, np.where(exceeds, seen, 1.0), seen * factor**2)
    matrix = root.mT @ root * variance[:, None, None]
    widened, is_misfit = drift.likeness(fit)
    if (rows := np.flatnonzero(widened)).size:
        wider, drifts = drift.covariance_under_drift(noise.as_seen(fit[rows]))
        widened[rows] = drifts | is_misfit[rows]
        matrix[widened] = wider[widened[rows]]
    # A stray point or two can hide a drift, so the test is repeated with the largest residuals cut back.
    has_outlier = (fit.residual**2).max(1) > OUTLIER**2 * fit.cost / fit.points
    if (rows := np.flatnonzero(has_outlier & ~widened)).size:
        clipped = _clipped(fit[rows])
        wider, drifts = drift.covariance_under_drift(clipped)
        widened[rows] = drifts = drifts & drift.likeness(clipped)[0]
        as_white_noise = (
            root[rows].mT @ root[rows] * ((fit.cost[rows] - clipped.cost) / dof[rows])[:, None, None]
        )
        matrix[rows[drifts]] = (wider + as_white_noise)[drifts]
    return Covariance(matrix, widened, exceeds, variance)


def _is_plain_saturation(fit: Fit) -> np.ndarray:
    """Return a mask of the free saturation currents whose coordinate is no logarithm."""
    return fit.free & fit.law.linear & fit.law.saturation


def carried_over(likeliest: Fit, found: Covariance, other: Fit) -> Covariance:
    """Return the covariance of a fit with other weights than those of the noise.

    That calls for the sandwich estimator. Under drift, its distance from the likelihood fit is added instead.
    """
    basis, shift = orthonormal(other.jacobian[:, :-1]), other.coordinates - likeliest.coordinates
    deviation = np.sqrt(found.variance)[:, None] * np.nan_to_num(other.weight / likeliest.weight)
    influence = basis.root.mT @ basis.rows * deviation[:, None]
    # A saturation current moves, and is uncertain, by a factor.
    by_factor = _is_plain_saturation(other) & (other.coordinates * likeliest.coordinates > 0)
    factor = np.where(by_factor, other.coordinates / likeliest.coordinates, 1.0)
    shift = np.nan_to_num(np.where(by_factor, other.coordinates * np.log(factor), shift))
    shifted = found.matrix * factor[:, None] * factor[:, :, None] + shift[:, None] * shift[:, :, None]
    return found._replace(matrix=np.where(found.widened[:, None, None], shifted, influence @ influence.mT))


def _key_points(fit: Fit) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the key points, and their derivatives by the coordinates.

    All follow from the derivatives of the current at a fixed voltage. We take those at five points: short
    circuit, open circuit, and the maximum power point with a neighbour on each side. The neighbours give the
    shift of Vmp, from the condition that ``I + V*dI/dV`` stays 0 at the maximum.
    """
    law, rs = fit.law, fit.law.resistance(fit.coordinates)
    key = terminals.key_points(law.junction(fit.coordinates), rs)
    x_mp, step = key["v_mp"] + rs * key["i_mp"], _PEAK_STEP * key["v_oc"]
    x = np.hstack([rs * key["i_sc"], key["v_oc"], x_mp - step, x_mp, x_mp + step])
    f, h, _ = law.along(x, fit.coordinates, fit.span)
    _, gradient = fit.gradient(x, np.ones(len(law.names), bool))
    if law.series is not None:
        gradient[:, law.series] -= h * f
    gradient = np.where(fit.free[..., None], gradient, 0.0) / (1 + rs * h)[:, None]
    at_sc, at_oc, at_below, at_mp, at_above = gradient.transpose(2, 0, 1)
    _, slope_oc, slope_below, slope_mp, slope_above = (-h / (1 + rs * h)).T[..., None]
    _, _, v_below, v_mp, v_above = (x - rs * f).T[..., None]
    stiffness = 2 * slope_mp * (v_above - v_below) + v_mp * (slope_above - slope_below)
    of_v_mp = (v_below * at_below - v_above * at_above) / stiffness
    gradients = (at_sc, -at_oc / slope_oc, at_mp + slope_mp * of_v_mp, of_v_mp, v_mp * at_mp)
    lit = np.nan if fit.dark else 1.0
    return {name: x[:, 0] * lit for name, x in key.items()}, dict(zip(key, gradients, strict=True))


def _derived(fit: Fit) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the model's derived quantities, and their derivatives by the coordinates."""
    derive, step = (
        fit.law.model.derive,
        _DERIVED_STEP * fit.size * np.where(fit.coordinates < fit.high, 1, -1),
    )
    values = derive(fit.law.values(fit.coordinates))
    moved = [derive(fit.law.values(fit.coordinates + step * unit)) for unit in np.eye(step.shape[1])]
    changes = {name: np.column_stack([each[name] - values[name] for each in moved]) for name in values}
    return values, {name: np.where(fit.free, change / step, 0.0) for name, change in changes.items()}


def quantities(fit: Fit, matrix: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the parameters, key points and derived quantities, and their first-order standard errors.

    The shunt is given as ``conductance_shunt``. Parameters that the data cannot separate get infinite errors.
    """
    law, values, errors = fit.law, {}, {}
    for found, gradients in (_key_points(fit), _derived(fit)):
        for name, gradient in gradients.items():
            values[name] = found[name]
            errors[name] = (
                np.sqrt(np.abs(np.einsum("cj,cjk,ck->c", gradient, matrix, gradient))) + 0 * found[name]
            )
    spread = np.sqrt(np.abs(matrix.diagonal(0, 1, 2)))
    spread[orthonormal(fit.jacobian[:, :-1]).inseparable & fit.free] = np.inf
    plain = law.values(fit.coordinates)
    slope = np.where(law.reciprocal, plain**2, np.where(law.logarithmic, plain, 1.0))
    for k, name in enumerate(law.model.parameters):
        if name == "resistance_shunt":
            values["conductance_shunt"], errors["conductance_shunt"] = fit.coordinates[:, k], spread[:, k]
        else:
            values[name], errors[name] = (
                plain[:, k],
                np.where(fit.free[:, k], slope[:, k] * spread[:, k], 0.0),
            )
    return values, errors


def in_normal_coordinates(fit: Fit, matrix: Array) -> Array:
    """Convert a covariance to the logarithms of saturation currents. Inseparable parameters get NaN."""
    slope = np.where(_is_plain_saturation(fit), 1 / fit.coordinates, 1.0)
    slope[orthonormal(fit.jacobian[:, :-1]).inseparable & fit.free] = np.nan
    return matrix * slope[:, None] * slope[:, :, None]


def akaike(fit: Fit) -> Array:
    """Return Akaike's information criterion, from the density of the currents given the voltages.

    The noise's overall size takes its likeliest value. Its two levels count as parameters, or three in the
    dark.
    """
    log_variances = np.where(fit.used, -2 * np.log(fit.weight * np.abs(fit.stretch)), 0.0).sum(1)
    deviance = log_variances + fit.points * (1 + np.log(2 * np.pi * fit.cost / fit.points))
    return deviance + 2 * (fit.free.sum(1) + 2 + fit.dark)
