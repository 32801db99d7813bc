"""``pool=True``: one parameter set for repeated sweeps of one device.

Repeats show how the noise behaves, which one sweep cannot. The model for it has, in each reading, white
noise of fixed size; in the voltage also white noise proportional to the reading; and in the current an
autoregressive drift, of the sensor's gain or of the light, that starts afresh with each sweep. Its six
numbers are found by restricted maximum likelihood, and the parameters by generalised least squares.
"""

import math

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.driver import project_rows
from pvlab.extraction._regress import no_settings, regress, warn_undetermined
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import inverse, linearised, summarise
from pvlab.extraction.inputs import physical
from pvlab.quantities import Array

_RARE = 1e-3  # Significance level of the tests for structured noise and for misfit.


@kernel(_nrt=False)
def _whiten(
    columns: Array, load: Array, white: Array, memory: float, first: np.ndarray, out: Array, state: Array
) -> float:
    """Kalman-filter white noise plus a unit drift out of the columns; return the log determinant."""
    log_determinant, variance = 0.0, 1.0
    for j in range(len(columns)):
        keep = 0.0 if first[j] else memory
        variance = keep * keep * (variance - 1.0) + 1.0
        total = load[j] ** 2 * variance + white[j]
        scale, gain = 1.0 / math.sqrt(total), variance * load[j] / total
        for c in range(6):
            surprise = columns[j, c] - load[j] * keep * state[c]
            out[j, c], state[c] = surprise * scale, keep * state[c] + gain * surprise
        variance *= white[j] / total
        log_determinant += math.log(total)
    return log_determinant


class _Linearisation:
    """The residuals and their gradient about one parameter set, ready for any noise model."""

    def __init__(self, voltage: Array, current: Array, first: np.ndarray, row: Array, sigmas: Array) -> None:
        _, x = project_rows(voltage[None], current[None], row[None], sigmas[:1] / sigmas[1])
        f, h, gradient = linearised(row, x[0])
        self.columns = np.column_stack([gradient, current - f + h * (voltage + row[2] * current - x[0])])
        self.first, self.feet = first, x[0]
        from_v, from_i = sigmas[0] * h, sigmas[1] * (1 + row[2] * h)
        self.white = np.stack([from_i**2, from_v**2, (from_v * voltage / voltage.max()) ** 2])
        self.gain_drift, self.light_drift = from_i * f / row[0], sigmas[1]

    def whitened(self, noise: Array) -> tuple[Array, float]:
        """The columns under one noise model, and the log determinant of its covariance.

        `noise` holds the logs of the three white variances, of the drift's size and of its change from
        point to point, and then the light's share of the drift. The data set these nearly independently.
        """
        *variances, size, change = np.exp(noise[:5])
        load = size * (self.gain_drift * (1 - noise[5]) + self.light_drift * noise[5])
        out = np.empty_like(self.columns)
        memory = size / math.hypot(size, change)
        return out, _whiten(self.columns, load, variances @ self.white, memory, self.first, out, np.zeros(6))

    def deviance(self, noise: Array) -> float:
        """Minus twice the restricted log likelihood, with the overall scale profiled out."""
        columns, log_determinant = self.whitened(noise)
        normal = columns.T @ columns
        scale = np.sqrt(np.diag(normal))
        logs = 2 * np.log(np.diag(np.linalg.cholesky(normal / np.outer(scale, scale))) * scale)
        return log_determinant + logs[:5].sum() + (len(columns) - 5) * logs[5]


def _bounded_step(row: Array, columns: Array) -> Array:
    """One least-squares step from `row` that keeps rs and g from going negative."""
    from scipy.optimize import lsq_linear

    scale = np.linalg.norm(columns[:, :5], axis=0)
    triangle = np.linalg.qr(columns / np.append(scale, 1.0)).R
    lowest = np.array([-np.inf, -np.inf, -row[2], -row[3], -np.inf]) * scale
    step = lsq_linear(triangle[:5, :5], triangle[:5, 5], (lowest, np.inf), method="bvls").x / scale
    moved = row + step
    moved[1] = row[1] * np.exp(step[1])
    moved[2:4] = np.where(moved[2:4] > 1e-12 * row[2:4], moved[2:4], 0.0)
    return moved


def _generalised(
    voltage: Array, current: Array, first: np.ndarray, plain: Table
) -> tuple[Array, Array] | None:
    """Parameters and covariance under the fitted noise model; None where the plain fit should stand."""
    from scipy.optimize import minimize
    from scipy.stats import chi2

    row, sigmas = plain.values[0, :5], np.array([plain.sigma_v[0], plain.sigma_i[0]])
    local = _Linearisation(voltage, current, first, row, sigmas)
    bounds = [(-16.0, 6.0)] * 3 + [(-8.0, 6.0), (-12.0, 6.0), (0.0, 1.0)]
    white = local.deviance(np.array([0, 0, -30, -30, 0, 0.0]))
    best = min(
        (
            minimize(
                lambda noise: local.deviance(noise) - white, guess, bounds=bounds, options={"ftol": 1e-8}
            )
            for guess in ([-2, -1, -1, 0, -1.5, 0.0], [-2, -1, -1, 0, -5, 1.0])
        ),
        key=lambda result: result.fun,
    )
    if -best.fun < chi2.isf(_RARE, 4):
        return None
    for _ in range(4):
        row = _bounded_step(row, local.whitened(best.x)[0])
        if not physical(row[None])[0]:
            return None
        local = _Linearisation(voltage, current, first, row, sigmas)

    # What the sweeps' residuals have in common is misfit, which no number of repeats averages away.
    columns, _ = local.whitened(best.x)
    variance = (columns[:, 5] ** 2).sum() / (len(columns) - 5)
    parts = np.array_split(columns[np.argsort(local.feet), 5], min(25, len(first) // first.sum()))
    if not sum(part.sum() ** 2 / len(part) for part in parts) < variance * chi2.isf(_RARE, len(parts)):
        return None
    # The drift's size rests on one draw a sweep, for which Student's t widens the intervals about so.
    return row, variance * (1 + 1.5 / (first.sum() - 1)) * inverse(columns[:, :5].T @ columns[:, :5])


def joined(voltage: Array, current: Array, each: Table) -> tuple[Array, Array, np.ndarray]:
    """The points of the sweeps that could be fitted alone, and which of them begin a sweep."""
    used = np.isfinite(voltage) & np.isfinite(current) & each.ok[:, None]
    return voltage[used], current[used], (used.cumsum(1) == 1)[used]


def pooled_fit(voltage: Array, current: Array, first: np.ndarray) -> Table:
    """The likeliest parameters for the joined sweeps, as a table of one row."""
    table = regress(voltage[None], current[None], no_settings(1), "residual")
    if not (table.ok[0] and table.rmse[0] > 1e-10 * table.values[0, 0] and first.sum() > 1):
        return table
    try:
        found = _generalised(voltage, current, first, table)
    except np.linalg.LinAlgError:  # A parameter is undetermined, of which the table already warns.
        found = None
    if found is not None:
        table.values, table.errors = summarise(found[0][None], found[1][None])
        squares, _ = project_rows(voltage[None], current[None], found[0][None], np.zeros(1))
        table.rmse, table.noise_method[0] = np.sqrt(squares / len(voltage)), "repeats"
        # The plain fit's doubts came from the drift that this one has accounted for.
        table.warning[0], table.stderr_widened[0] = "", True
        warn_undetermined(table, voltage.max(keepdims=True), current.max(keepdims=True))
    return table
