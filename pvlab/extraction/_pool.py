"""``pool=True``: one parameter set for repeated sweeps of one device.

Repeats show how the noise behaves, which one sweep cannot. The model for it has, in each reading, white
noise of fixed size; in the voltage also white noise proportional to the reading; and in the current an
autoregressive drift, of the sensor's gain or of the light, that starts afresh with each sweep. Its six
numbers are found by restricted maximum likelihood, and the parameters by generalised least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.driver import project
from pvlab.extraction._engine.records import CIRCUIT, Circuit, Settings
from pvlab.extraction._fixed import free
from pvlab.extraction._regress import regress, warn_undetermined
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import inverse, linearised, summarise
from pvlab.extraction.inputs import physical
from pvlab.quantities import Array

_RARE = 1e-3  # Significance level of the tests for structured noise and for misfit.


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


@kernel(_nrt=False)
def whiten(
    columns: Array, load: Array, white: Array, memory: float, first: np.ndarray, out: Array, state: Array
) -> float:
    """Kalman-filter white noise plus a unit drift out of the columns; return the log determinant."""
    log_determinant, variance = 0.0, 1.0
    for j in range(len(columns)):
        keep = 0.0 if first[j] else memory
        variance = keep * keep * (variance - 1.0) + 1.0
        total = load[j] ** 2 * variance + white[j]
        scale, gain = 1.0 / math.sqrt(total), variance * load[j] / total
        for c in range(len(state)):
            surprise = columns[j, c] - load[j] * keep * state[c]
            out[j, c], state[c] = surprise * scale, keep * state[c] + gain * surprise
        variance *= white[j] / total
        log_determinant += math.log(total)
    return log_determinant


class _Linearisation:
    """The residuals about one circuit and their gradient by the free parameters, for any noise model."""

    def __init__(
        self,
        voltage: Array,
        current: Array,
        first: np.ndarray,
        circuit: np.ndarray,
        is_free: np.ndarray,
        plain: FitTable,
    ) -> None:
        sigma_v, sigma_i, rs = plain.sigma_v.item(), plain.sigma_i.item(), circuit["resistance_series"]
        (x,) = project(voltage[None], current[None], circuit, plain.sigma_v / sigma_i).diode_voltage
        f, h, gradient = linearised(circuit, x)
        residual = current - f + h * (voltage + rs * current - x)
        self.columns = np.ascontiguousarray(np.column_stack([gradient[:, is_free], residual]))
        self.circuit, self.first, self.feet = circuit, first, x
        from_v, from_i = sigma_v * h, sigma_i * (1 + rs * h)
        self.white = np.stack([from_i**2, from_v**2, (from_v * voltage / voltage.max()) ** 2])
        self.gain_drift, self.light_drift = from_i * f / circuit["photocurrent"], sigma_i

    def _filtered(self, noise: _Noise) -> tuple[Array, float]:
        variances = np.exp([noise.log_variance_i, noise.log_variance_v, noise.log_variance_proportional])
        size, change = np.exp([noise.log_drift, noise.log_change])
        load = size * (self.gain_drift * (1 - noise.light_share) + self.light_drift * noise.light_share)
        out, state = np.empty_like(self.columns), np.zeros(self.columns.shape[1])
        memory = size / math.hypot(size, change)
        return out, whiten(self.columns, load, variances @ self.white, memory, self.first, out, state)

    def whitened(self, noise: _Noise) -> tuple[Array, Array]:
        """The gradient and the residual, with the noise made white."""
        columns, _ = self._filtered(noise)
        return columns[:, :-1], columns[:, -1]

    def deviance(self, noise: _Noise) -> float:
        """Minus twice the restricted log likelihood, with the overall scale profiled out."""
        columns, log_determinant = self._filtered(noise)
        normal = columns.T @ columns
        scale = np.sqrt(np.diag(normal))
        *log_pivots, log_cost = 2 * np.log(
            np.diag(np.linalg.cholesky(normal / np.outer(scale, scale))) * scale
        )
        return log_determinant + sum(log_pivots) + (len(columns) - len(log_pivots)) * log_cost


def _bounded_step(circuit: np.ndarray, is_free: np.ndarray, gradient: Array, residual: Array) -> np.ndarray:
    """One least-squares step that keeps rs and g from going negative."""
    from scipy.optimize import lsq_linear

    iph, i0, rs, g, a = circuit.item()
    scale = np.linalg.norm(gradient, axis=0)
    Q, R = np.linalg.qr(gradient / scale)
    lowest = np.array([-np.inf, -np.inf, -rs, -g, -np.inf])[is_free] * scale
    step = np.zeros(5)
    step[is_free] = lsq_linear(R, Q.T @ residual, (lowest, np.inf), method="bvls").x / scale
    d_iph, d_log_i0, d_rs, d_g, d_a = step
    rs, g = (x + dx if x + dx > 1e-12 * x else 0.0 for x, dx in ((rs, d_rs), (g, d_g)))
    return Circuit.full(1, (iph + d_iph, i0 * np.exp(d_log_i0), rs, g, a + d_a))


def _generalised(
    voltage: Array, current: Array, first: np.ndarray, is_free: np.ndarray, plain: FitTable
) -> tuple[np.ndarray, Array] | None:
    """The circuit and covariance under the fitted noise model; None where the plain fit should stand."""
    from scipy.optimize import Bounds, minimize
    from scipy.stats import chi2

    local = _Linearisation(voltage, current, first, Circuit.full(1, plain.values[CIRCUIT]), is_free, plain)
    white = local.deviance(_WHITE)

    def excess(noise: Array) -> float:
        return local.deviance(_Noise(*noise)) - white

    bounds = Bounds(_LOWEST, _HIGHEST)
    found = [minimize(excess, guess, bounds=bounds, options={"ftol": 1e-8}) for guess in _GUESSES]
    best = min(found, key=lambda result: result.fun)
    if -best.fun < chi2.isf(_RARE, 4):
        return None
    noise = _Noise(*best.x)
    for _ in range(4):
        circuit = _bounded_step(local.circuit, is_free, *local.whitened(noise))
        if not physical(circuit).all():
            return None
        local = _Linearisation(voltage, current, first, circuit, is_free, plain)

    # What the sweeps' residuals have in common is misfit, which no number of repeats averages away.
    gradient, residual = local.whitened(noise)
    variance = (residual**2).sum() / (len(residual) - is_free.sum())
    parts = np.array_split(residual[np.argsort(local.feet)], min(25, len(first) // first.sum()))
    if not sum(part.sum() ** 2 / len(part) for part in parts) < variance * chi2.isf(_RARE, len(parts)):
        return None
    # The drift's size rests on one draw a sweep, for which Student's t widens the intervals about so.
    variance *= 1 + 1.5 / (first.sum() - 1)
    covariance = np.zeros((5, 5))
    covariance[np.ix_(is_free, is_free)] = variance * inverse(gradient.T @ gradient)
    return circuit, covariance


def joined(voltage: Array, current: Array, each: FitTable) -> tuple[Array, Array, np.ndarray]:
    """The points of the sweeps that could be fitted alone, and which of them begin a sweep."""
    used = np.isfinite(voltage) & np.isfinite(current) & each.ok[:, None]
    return voltage[used], current[used], (used.cumsum(1) == 1)[used]


def pooled_fit(voltage: Array, current: Array, first: np.ndarray, fixed: np.ndarray) -> FitTable:
    """The likeliest parameters for the joined sweeps, as a table of one row."""
    settings, (is_free,) = Settings.full(1, np.nan), free(fixed)
    settings["fixed"] = fixed
    table = regress(voltage[None], current[None], settings, "residual")
    if not (table.ok[0] and table.rmse[0] > 1e-10 * table.values["photocurrent"][0] and first.sum() > 1):
        return table
    try:
        found = _generalised(voltage, current, first, is_free, table) if is_free.any() else None
    except np.linalg.LinAlgError:  # A parameter is undetermined, of which the table already warns.
        found = None
    if found is not None:
        circuit, covariance = found
        table.values, table.errors = summarise(circuit, covariance[None])
        squares = project(voltage[None], current[None], circuit, 0.0).squares
        table.rmse, table.noise_method[0] = np.sqrt(squares / len(voltage)), "repeats"
        # The plain fit's doubts came from the drift that this one has accounted for.
        table.warning.clear(0)
        table.stderr_widened[0] = True
        warn_undetermined(table, fixed, voltage.max(keepdims=True), current.max(keepdims=True))
    return table
