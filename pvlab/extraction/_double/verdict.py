"""Whether a richer model is needed, and the covariance of a fit, when the residuals may drift.

A second diode can take up any slow wave in the residuals, so a test that assumes independent noise finds one
in most curves with drift. Here the residuals are white noise plus a first-order autoregressive drift, on a
grid of strengths and lengths, as in `_engine.correlation`. Under each such model both fits are linearised,
whitened and solved again, which gives an F test. Its p-values are averaged by the models' restricted
likelihood.
"""

from typing import NamedTuple

import numpy as np

from pvlab.extraction._double.linear import correlated, free, regress, standardised
from pvlab.extraction._double.solver import RS, SIZE, Problem, State
from pvlab.extraction._pool import whiten
from pvlab.quantities import Array

# The second diode is supported below this p-value. On simulated single diodes the test then errs less often
# than that under white noise, and up to three times as often under the worst drift tried.
LEVEL = 0.01
BEYOND_DOUBT = 1e-12  # Above this, a second diode may be a fault that it took up, and overrules no screening.
_STRENGTHS = (0.15, 0.7, 0.99)  # The drift's part of the variance.
_LENGTHS = 5  # From one point to three sweeps, evenly in their logarithm.
_ODDS_FOR_WHITE = 3.0  # Before seeing the residuals.
_HIDDEN = 10.0  # The most drift that a fit may have absorbed, over the sum of squares that it left.
_NEGLIGIBLE = 1e-3  # Of the noise's variance. Smaller residuals are rounding, and decide nothing.


class _Drifts(NamedTuple):
    """Models of the residuals ``load*drift + noise``, one a row. The first is white."""

    load: Array
    white: Array  # The variance of the noise.
    memory: Array  # The drift's correlation from one point to the next.


def _drifts(current_share: Array) -> _Drifts:
    """Drifts of the whole residual, and of only that share of it which the current's noise causes."""
    n = len(current_share)
    parts = np.array([strength * share for share in (np.ones(n), current_share) for strength in _STRENGTHS])
    parts = np.vstack([np.zeros(n), np.repeat(parts, _LENGTHS, axis=0)])
    lengths = np.append(1.0, np.tile((3.0 * n) ** np.linspace(0, 1, _LENGTHS), 2 * len(_STRENGTHS)))
    # The longer the drift, the more of it the fit has absorbed.
    return _Drifts(np.sqrt(parts * (1 + 10 * lengths[:, None] / n)), 1 - parts, np.exp(-1 / lengths))


class _Solved(NamedTuple):
    """Generalised least squares, with one row a model of the residuals."""

    weight: Array  # The model's probability.
    cost: Array
    step: Array
    root: Array  # As from `regress`.


def _solve(rows: Array, drifts: _Drifts) -> _Solved:
    """Regress the last row on the others, under each model."""
    (size, n), found = rows.shape, []
    columns, first = np.ascontiguousarray(rows.T), np.arange(n) == 0
    out, state = np.empty_like(columns), np.zeros(size)
    for load, white, memory in zip(*drifts, strict=True):
        found.append((whiten(columns, load, white, memory, first, out, state), *regress(out.T.copy())))
    log_determinant, cost, step, root = map(np.array, zip(*found, strict=True))
    cost += _NEGLIGIBLE * n
    deviance = log_determinant - 2 * np.log(root.diagonal(0, 1, 2)).sum(1) + (n - size + 1) * np.log(cost)
    weight = np.exp(0.5 * (deviance.min() - deviance))
    weight[0] *= _ODDS_FOR_WHITE * (len(weight) - 1)
    return _Solved(weight / weight.sum(), cost, step, root)


def p_value(problem: Problem, simple: State, rich: State, added: int) -> float:
    """How often noise alone would let `added` more parameters improve a fit so much."""
    from scipy.special import fdtrc

    null, _ = standardised(problem, simple, free(problem, simple, True))
    rows, share = standardised(problem, rich, free(problem, rich, True))
    dof = len(share) - len(free(problem, rich, False))
    before, after = (regress(x.copy())[0] + _NEGLIGIBLE * len(share) for x in (null, rows))
    white = float(fdtrc(added, dof, max(before / after - 1, 0.0) * dof / added))
    if white > LEVEL or (white < 1e-30 and not correlated(rows[-1])):
        return white
    drifts = _drifts(share)
    solved = _solve(rows, drifts)
    gain = np.maximum(_solve(null, drifts).cost / solved.cost - 1, 0.0)
    return max(white, float(solved.weight @ fdtrc(added, dof, gain * dof / added)))


def _under_drift(rows: Array, share: Array) -> Array | None:
    """The expected squared error of a fit, averaged over the models; None if white noise is likelier."""
    J, residual = rows[:-1], rows[-1]
    found = _solve(rows, _drifts(share))
    if found.weight[0] > 0.5:
        return None
    variance = found.cost / max(len(share) - len(J) - 2, 1)
    spread = found.root.swapaxes(1, 2) @ found.root * variance[:, None, None]
    terms = np.stack([spread, found.step[:, :, None] * found.step[:, None, :]])
    # Each term moves the fitted curve by a sum of squares, which the residuals' own sum bounds.
    moved = np.stack([((found.root @ J) ** 2).sum((1, 2)) * variance, ((found.step @ J) ** 2).sum(1)])
    allowed = np.minimum(1.0, _HIDDEN * (residual @ residual) / (moved + 1e-300))
    return np.einsum("tm,tmjk->jk", found.weight * allowed, terms)


def _placed(part: Array, parameters: np.ndarray) -> Array:
    """A covariance of all seven parameters, from that of the free ones."""
    whole = np.zeros((SIZE, SIZE))
    whole[parameters[:, None], parameters] = part
    return whole


def covariance(problem: Problem, state: State, trusted: bool) -> tuple[Array, bool]:
    """The covariance of a likelihood fit, and whether drift widened it.

    With `trusted`, the problem's noise counts as exact unless the residuals clearly exceed it.
    """
    parameters = free(problem, state, False)
    rows, share = standardised(problem, state, parameters)
    dof = len(share) - len(parameters)
    seen = rows[-1] @ rows[-1] / dof
    if seen > _NEGLIGIBLE and correlated(rows[-1]) and (part := _under_drift(rows, share)) is not None:
        return _placed(part, parameters), True
    _, _, root = regress(rows)
    exact = trusted and seen < 1 + 4 * (2 / dof) ** 0.5
    # Student's t, on the degrees of freedom left to each sensor, keeps 1.96 errors at 95 %.
    return _placed(
        root.T @ root * (1.0 if exact else seen * (1 + 2.4 / dof + 8 / dof**2) ** 2), parameters
    ), False


def sandwich(weights: Problem, noisy: Problem, state: State) -> Array:
    """The covariance of a fit with the weights of one problem, if the noise is that of another."""
    parameters = free(weights, state, False)
    rows, _ = standardised(weights, state, parameters)
    _, _, root = regress(rows)
    variance = noisy.var_i * (1 + state.circuit[RS] * state.h) ** 2 + noisy.var_v * state.h**2
    influence = root.T @ rows[:-1] * (state.w * np.sqrt(variance))
    return _placed(influence @ influence.T, parameters)
