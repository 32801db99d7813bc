"""``pool=True``: one parameter set for repeated sweeps of one device.

Repeats show how the noise behaves, which one sweep cannot. The model for it has, in each reading, white
noise of fixed size; in the voltage also white noise proportional to the reading; and in the current an
autoregressive drift, of the sensor's gain or of the light, that starts afresh with each sweep. Its six
numbers are found by restricted maximum likelihood, and the parameters by generalised least squares.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction import _modelled
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import numbers
from pvlab.extraction.solver.algebra import bounded_step, orthonormal, stepped
from pvlab.extraction.solver.distance import Fit, evaluate
from pvlab.extraction.solver.drift import whiten
from pvlab.quantities import Array

_STEPS = 4  # Of generalised least squares. They start within a few standard errors of their optimum.
_STRETCHES = 25  # The most parts of the curve in which the sweeps' residuals are searched for common misfit.
_RARE = 1e-3  # Significance level of the tests for structured noise and for misfit.
_STILL_HOLD = ("one_diode", "series_unreliable")  # Warnings that allowing for drift does not remove.


class _Noise(NamedTuple):
    """A noise model, relative to the plain fit's noise. The data set these nearly independently."""

    log_variance_i: float
    log_variance_v: float
    log_variance_proportional: float  # Of the voltage noise that grows with the reading.
    log_drift: float  # The drift's size.
    log_change: float  # Its change from point to point.
    light_share: float  # The part of the drift that is the light's, and not the gain's.


_WHITE = _Noise(0.0, 0.0, log_variance_proportional=-30.0, log_drift=-30.0, log_change=0.0, light_share=0.0)
_LOWEST = _Noise(-16.0, -16.0, -16.0, log_drift=-8.0, log_change=-12.0, light_share=0.0)
_HIGHEST = _Noise(6.0, 6.0, 6.0, log_drift=6.0, log_change=6.0, light_share=1.0)
_GUESSES = (
    _Noise(-2.0, -1.0, -1.0, log_drift=0.0, log_change=-1.5, light_share=0.0),
    _Noise(-2.0, -1.0, -1.0, log_drift=0.0, log_change=-5.0, light_share=1.0),
)


class _Repeats:
    """The residuals of a fit to joined sweeps, and their Jacobian, under any noise model."""

    def __init__(self, fit: Fit, first: np.ndarray) -> None:
        """`fit` has one row without padding, and `first` marks the points that begin a sweep."""
        self.rows, self.first = fit.jacobian[0] / fit.weight, first
        self.is_free = np.append(fit.free[0], True)  # The residual's row comes last.
        (sigma_v, sigma_i, _), (voltage,) = np.sqrt(fit.variances[0]), fit.voltage
        from_v, from_i = sigma_v * fit.conductance[0], sigma_i * fit.stretch[0]
        self.white = np.stack([from_i**2, from_v**2, (from_v * voltage / voltage.max()) ** 2])
        self.gain_drift, self.light_drift = from_i * fit.modelled[0] / fit.modelled.max(), sigma_i

    def whitened(self, noise: _Noise, rows: np.ndarray | slice = slice(None)) -> tuple[Array, Array]:
        """Return the Jacobian and the residual with the noise made white, and its log determinant."""
        variances = np.exp([noise.log_variance_i, noise.log_variance_v, noise.log_variance_proportional])
        size, change = np.exp([noise.log_drift, noise.log_change])
        load = size * (self.gain_drift * (1 - noise.light_share) + self.light_drift * noise.light_share)
        memory = np.array([size / math.hypot(size, change)])
        return whiten(self.rows[rows], load[None], (variances @ self.white)[None], memory, self.first)

    def deviance(self, noise: _Noise) -> float:
        """Return minus twice the restricted log likelihood, with the overall scale profiled out."""
        (rows,), (log_determinant,) = self.whitened(noise, self.is_free)
        normal = rows @ rows.T
        scale = np.sqrt(np.diag(normal))
        *log_pivots, log_cost = 2 * np.log(
            np.diag(np.linalg.cholesky(normal / np.outer(scale, scale))) * scale
        )
        return log_determinant + sum(log_pivots) + (rows.shape[1] - len(log_pivots)) * log_cost


def _likeliest_noise(repeats: _Repeats) -> _Noise | None:
    """Return the noise model of the sweeps, or None if white noise explains them."""
    from scipy.optimize import Bounds, minimize
    from scipy.stats import chi2

    def excess(noise: Array) -> float:
        return repeats.deviance(_Noise(*noise)) - white

    try:
        white, bounds = repeats.deviance(_WHITE), Bounds(_LOWEST, _HIGHEST)
        found = [minimize(excess, guess, bounds=bounds, options={"ftol": 1e-8}) for guess in _GUESSES]
    except np.linalg.LinAlgError:  # A parameter is undetermined, of which the table already warns.
        return None
    best = min(found, key=lambda result: result.fun)
    return _Noise(*best.x) if -best.fun >= chi2.isf(_RARE, 4) else None


def _generalised(fit: Fit, first: np.ndarray, noise: _Noise) -> tuple[Fit, Array] | None:
    """Return the fit and its covariance under a noise model, or None if the sweeps have misfit in common."""
    from scipy.stats import chi2

    for _ in range(_STEPS):
        jacobian, _ = _Repeats(fit, first).whitened(noise)
        step, _ = bounded_step(jacobian, fit.low - fit.coordinates, fit.high - fit.coordinates)
        fit = evaluate(
            replace(
                fit,
                coordinates=np.where(fit.free, stepped(fit.coordinates, step, fit.low, fit.high), fit.low),
            )
        )
    jacobian, _ = _Repeats(fit, first).whitened(noise)
    residual, sweeps = jacobian[0, -1], first.sum()
    variance = (residual**2).sum() / (len(residual) - fit.free.sum())
    # What the sweeps' residuals have in common is misfit, which no number of repeats averages away.
    parts = np.array_split(residual[np.argsort(fit.x[0])], min(_STRETCHES, len(first) // sweeps))
    common = sum(part.sum() ** 2 / len(part) for part in parts)
    if not (fit.cost[0] < np.inf and common < variance * chi2.isf(_RARE, len(parts))):
        return None
    # The drift's size rests on one draw a sweep, for which Student's t widens the intervals about so.
    root = orthonormal(jacobian[:, :-1]).root
    return fit, root.mT @ root * variance * (1 + 1.5 / (sweeps - 1))


def allow_for_repeats(table: FitTable, fit: Fit, first: np.ndarray) -> None:
    """Replace the plain fit of joined sweeps in `table`, if the repeats show more than white noise."""
    noise = _likeliest_noise(_Repeats(fit, first)) if fit.free.any() else None
    if noise is None or (found := _generalised(fit, first, noise)) is None:
        return
    absent = np.isnan(numbers(table.values)), np.isnan(numbers(table.errors))  # Such as a second diode.
    _modelled.fill(table, *found)
    numbers(table.values)[absent[0]], numbers(table.errors)[absent[1]] = np.nan, np.nan
    table.noise_method[0], table.stderr_widened[0] = "repeats", True
    # The plain fit's warnings came from the drift that this one has accounted for.
    table.warning.rows[0] = tuple(finding for finding in table.warning.rows[0] if finding.code in _STILL_HOLD)
    diagnosis.warn_undetermined(table, _modelled.undetermined(found[0], table))
