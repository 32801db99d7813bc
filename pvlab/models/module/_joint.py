"""The joint fit: every parameter of a module model at once, from the landmarks of all curves.

The residuals are logarithms of measured over modelled landmarks. They hold noise, which is
correlated within a curve (a wrong irradiance moves all its currents) and averages out over curves,
and the model's misfit, which is smooth in the conditions and does not. The fit estimates both and
weights by their sum. Where the model holds, that is generalized least squares; where it does not,
the weights pass over to fixed ones that favour the maximum power, and the standard errors widen.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import fdtri

from pvlab.models._auxiliary import quadratic_terms
from pvlab.models._unknowns import UNKNOWNS, Scaling, jacobian, log_landmarks, voc_coefficient
from pvlab.quantities import Array

# What counts under misfit: each key point once, the two slopes less, and the maximum power most.
_IMPORTANCE = np.diag([1, 1, 1, 1, 0.3, 0.3])
_POWER = np.array([0, 0, 1, 1, 0, 0])  # ln(Pmp) among the logarithms of the landmarks
POWER_WEIGHT = 3.0
_ASSUMED = 5e-3  # The relative error of data too few to show their own.
_BETA_ERROR = 0.02  # The relative standard error of a given beta_voc.
_OPENING_ROUNDS = 3
_ROUNDS = 12


class Observations(NamedTuple):
    """The data of a joint fit."""

    scaling: Scaling
    conditions: Array  # Irradiance in W/m² and temperature in °C, on (2, curve)
    observed: Array  # ln(landmarks) on (curve, 4 or 6)
    stderr: Array  # Relative, of each curve's own key points, on (curve, 4); 0 where unknown
    beta_voc: float | None
    floor: float  # The least relative error that the landmarks are believed to have
    power_weight: float  # Of an error in Pmp, against 1 for one in a key point


class Solution(NamedTuple):
    """A joint fit in the scaled unknowns."""

    x: Array
    weight: Array  # Of each curve, from 1 down to 0 for an outlier
    covariance: Array  # Of the residuals of one curve: noise plus misfit
    inflation: float  # Of the parameters' variance, because that covariance is itself an estimate


def residuals(given: Observations, x: Array) -> Array:
    """ln(model/measured) on (curve, landmark)."""
    modelled = log_landmarks(given.scaling, x, given.conditions)
    return modelled[:, : given.observed.shape[1]] - given.observed


def whitening(covariance: Array) -> Array:
    """The matrix that gives residuals with this covariance unit variance."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))).T


def beta_residual(given: Observations, x: Array) -> tuple[Array, Array]:
    """A given beta_voc as one more observation: its weighted residual and Jacobian (0 or 1 rows)."""
    if given.beta_voc is None:
        return np.empty(0), np.empty((0, len(x)))
    beta, gradient = voc_coefficient(given.scaling, x)
    error = _BETA_ERROR * abs(given.beta_voc)
    return np.array([beta - given.beta_voc]) / error, gradient[None] / error


def _shape(given: Observations) -> Array:
    """The covariance, up to a factor, that weights the landmarks by their importance."""
    rows = np.vstack([_IMPORTANCE, given.power_weight * _POWER])[:, : given.observed.shape[1]]
    return np.linalg.inv(rows.T @ rows)


def _minimize(given: Observations, now: Solution, free: np.ndarray, tolerance: float) -> Array:
    """Weighted least squares in the `free` unknowns, until a step gains less than `tolerance`."""
    typical, spread, low, high = np.array([UNKNOWNS[name] for name in given.scaling.names])[free].T
    white, root = whitening(now.covariance), np.sqrt(now.weight)[:, None]

    def filled(z: Array) -> Array:
        x = now.x.copy()
        x[free] = z
        return x

    def function(z: Array) -> Array:
        data = root * residuals(given, filled(z)) @ white.T
        return np.concatenate([data.ravel(), beta_residual(given, filled(z))[0], (z - typical) / spread])

    def derivative(z: Array) -> Array:
        x = filled(z)
        data = root[:, :, None] * (white @ jacobian(given.scaling, x, given.conditions)[:, : len(white)])
        rows = np.vstack([data.reshape(-1, len(x)), beta_residual(given, x)[1]])
        return np.vstack([rows[:, free], np.diag(1 / spread)])

    options = {"x_scale": spread, "ftol": tolerance, "xtol": 1e-13, "gtol": None, "max_nfev": 100}
    return filled(least_squares(function, now.x[free], derivative, (low, high), **options).x)


def _smooth_basis(conditions: Array, root: Array) -> Array:
    """Orthonormal columns that span the weighted quadratics in ln(irradiance) and temperature."""
    basis, size, _ = np.linalg.svd(root * quadratic_terms(*conditions), full_matrices=False)
    return basis[:, size > 1e-8 * size[0]]


def _error_model(
    given: Observations, errors: Array, weight: Array, unknowns: int
) -> tuple[Array, Array, float]:
    """Split the residuals into noise and misfit.

    Returns the covariance of one curve's residuals; that with the misfit counted once for each
    curve that shares it, which is what weights the fit; and a `Solution`'s inflation.
    """
    count, root = errors.shape[1], np.sqrt(weight)[:, None]
    errors, shape, curves = root * errors, _shape(given), np.count_nonzero(weight)
    floor, importance = given.floor**2 * shape, np.linalg.inv(shape)
    basis = _smooth_basis(given.conditions, root)
    smooth = basis.T @ errors
    noise_freedom = curves - basis.shape[1]
    if noise_freedom < 2 * count:  # Too few curves to tell the two apart.
        freedom = curves * count - unknowns
        variance = np.sum(errors @ importance * errors) / freedom if freedom > 2 else _ASSUMED**2
        return variance * shape + floor, variance * shape + floor, 1.0
    rough = errors - basis @ smooth
    noise = rough.T @ rough / noise_freedom + floor
    # The fit has absorbed part of the smooth residual. The rest is misfit as far as it exceeds chance.
    freedom = max(smooth.size - unknowns, smooth.size // 3)
    spare = noise_freedom - count + 1
    chance = fdtri(freedom, spare, 0.999) * freedom * noise_freedom / spare
    share = max(0.0, 1 - chance / max(np.sum((smooth @ whitening(noise).T) ** 2), 1e-300))
    misfit = share * np.sum(smooth @ importance * smooth) / freedom * shape
    return noise + misfit * len(smooth) / curves, noise + misfit, (noise_freedom / spare) ** 2


def _distances(errors: Array, covariance: Array) -> Array:
    """Each curve's distance from the model, in units of the median distance."""
    distance = np.linalg.norm(errors @ whitening(covariance).T, axis=1)
    return distance / max(float(np.median(distance)), 1.0)


def refine(given: Observations, near: Solution, free: np.ndarray) -> Solution:
    """Converge in the `free` unknowns with the weights of a solution that is `near`."""
    return near._replace(x=_minimize(given, near, free, 1e-7))


def solve(given: Observations, x: Array, free: np.ndarray) -> Solution:
    """Fit the `free` unknowns from the start `x`, alternating with the weights.

    A curve has full weight up to four times the median distance from the model, and none from twelve.
    """
    curves, count = given.observed.shape
    now = Solution(x, np.ones(curves), _ASSUMED**2 * _shape(given), 1.0)
    for _ in range(_OPENING_ROUNDS):  # Cauchy's weights find the bulk of the curves from a poor start.
        distance = _distances(residuals(given, x), now.covariance)
        x = _minimize(given, now._replace(x=x, weight=1 / (1 + distance**2)), free, 0.1)
    yardstick = now.covariance
    for index in range(_ROUNDS):
        errors = residuals(given, x)
        # A curve whose own noise exceeds the common scatter, as a dim one's may, counts for less.
        own = np.mean(given.stderr**2 / np.diag(now.covariance)[:4], axis=1)
        weight = 1 / np.maximum(1, own / max(1, np.percentile(own, 25)))
        if curves * count >= 3 * free.sum():  # An outlier shows only where the others could do without it.
            # Distances are measured against the core alone, or outliers would stretch their own yardstick.
            scaled = np.sqrt(weight)[:, None] * errors
            core = weight * (_distances(scaled, yardstick) < 3)
            yardstick = _error_model(given, errors, core, free.sum())[0]
            weight *= np.clip((12 - _distances(scaled, yardstick)) / 8, 0, 1) ** 2
        weight[weight < 1e-3] = 0.0
        _, covariance, inflation = _error_model(given, errors, weight, free.sum())
        white = whitening(now.covariance)
        change = np.abs(white @ covariance @ white.T - np.eye(count)).max()
        settled = index > 0 and change < 0.05 and np.abs(weight - now.weight).max() < 0.05
        now = Solution(x, weight, covariance, inflation)
        if settled:
            break
        x = _minimize(given, now, free, 1e-2)
    return refine(given, now._replace(x=x), free)
