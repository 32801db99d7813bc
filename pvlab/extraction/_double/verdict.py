"""Whether a richer model is needed, and the covariance of a fit, when the residuals may drift.

A second diode can take up any slow wave in the residuals, so a test that assumes independent noise finds one
in most curves with drift. Here the residuals are white noise plus a first-order autoregressive drift, on a
grid of strengths and lengths, as in `_engine.correlation`. Under each such model both fits are linearised,
whitened and solved again, which gives an F test. Its p-values are averaged by the models' restricted
likelihood.
"""

from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._double.noise import correlated, free_columns, inverse_root
from pvlab.extraction._double.solver import RS, SIZE, Problem, R, State
from pvlab.extraction._pool import whiten
from pvlab.quantities import Array

# The p-value below which the second diode is supported. The search for it, and the estimated noise, make the
# nominal p-value too small. Simulated single diodes set this level; notebook 17 measures it on others.
LEVEL = 0.01
_STRENGTHS = (0.15, 0.7, 0.99)  # The drift's part of the variance.
_LENGTHS = 5  # From one point to three sweeps, evenly in their logarithm.
_ODDS_FOR_WHITE = 3.0  # Before seeing the residuals.
_HIDDEN = 10.0  # The most drift that a fit may have absorbed, over the sum of squares that it left.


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


@kernel(_nrt=False)
def _whiten_each(
    columns: Array, drifts: _Drifts, first: np.ndarray, state: Array, out: Array, log_determinant: Array
) -> None:
    for m in range(len(out)):
        log_determinant[m] = whiten(
            columns, drifts.load[m], drifts.white[m], drifts.memory[m], first, out[m], state
        )


class _Solved(NamedTuple):
    """Generalised least squares, with one row a model of the residuals."""

    weight: Array  # The model's probability.
    cost: Array
    step: Array
    root: Array  # Of the inverse of the normal matrix.


def _solve(columns: Array, drifts: _Drifts | None) -> _Solved:
    """Regress the last column on the others, under each model, or for white noise alone."""
    n, size = columns.shape
    out, log_determinant, prior = columns[None], np.zeros(1), np.ones(1)
    if drifts is not None:
        count = len(drifts.memory)
        out, log_determinant, prior = np.empty((count, n, size)), np.empty(count), np.ones(count)
        prior[0] = _ODDS_FOR_WHITE * (count - 1)
        _whiten_each(columns, drifts, np.arange(n) == 0, np.zeros(size), out, log_determinant)
    normal = out.swapaxes(1, 2) @ out
    root = inverse_root(normal[:, :-1, :-1])
    explained = normal[:, -1:, :-1] @ root
    # Residuals far below the noise, which is then rounding or was given, decide nothing.
    cost = np.maximum(normal[:, -1, -1] - (explained**2).sum((1, 2)), 0.0) + 1e-3 * n
    deviance = log_determinant - 2 * np.linalg.slogdet(root)[1] + (n - size + 1) * np.log(cost)
    weight = prior * np.exp(0.5 * (deviance.min() - deviance))
    return _Solved(weight / weight.sum(), cost, (root @ explained.swapaxes(1, 2))[..., 0], root)


def _columns(problem: Problem, state: State, rows: np.ndarray) -> tuple[Array, Array]:
    """Rows of J and then r, as columns under the problem's noise; and the current's share of the variance."""
    from_i = problem.var_i * (1 + state.circuit[RS] * state.h) ** 2
    variance = from_i + problem.var_v * state.h**2
    columns = state.J[[*rows, R]] / (state.w * np.sqrt(variance))
    return np.ascontiguousarray(columns.T), from_i / variance


def _off_bounds(problem: Problem, state: State) -> np.ndarray:
    rows = free_columns(problem, state)
    return rows[((problem.low < state.circuit) & (state.circuit < problem.high))[rows]]


def p_value(problem: Problem, simple: State, rich: State, added: int) -> float:
    """How often noise alone would let `added` more parameters improve a fit so much."""
    from scipy.special import fdtrc

    null, _ = _columns(problem, simple, _off_bounds(problem, simple))
    columns, share = _columns(problem, rich, _off_bounds(problem, rich))
    dof = len(share) - len(free_columns(problem, rich))

    def under(drifts: _Drifts | None) -> float:
        before, after = _solve(null, drifts), _solve(columns, drifts)
        ratio = np.maximum(before.cost / after.cost - 1, 0.0)
        return float(after.weight @ fdtrc(added, dof, ratio * dof / added))

    white = under(None)
    if white > LEVEL or (white < 1e-30 and not correlated(columns[:, -1])):
        return white
    return max(white, under(_drifts(share)))


def covariance(problem: Problem, state: State, trusted: bool) -> tuple[Array, bool]:
    """The covariance of a likelihood fit, and whether drift widened it.

    With `trusted`, the problem's noise counts as exact unless the residuals clearly exceed it.
    """
    rows = free_columns(problem, state)
    columns, share = _columns(problem, state, rows)
    J, residual = columns[:, :-1], columns[:, -1]
    dof, cost, normal = len(residual) - len(rows), residual @ residual, J.T @ J
    found = _solve(columns, _drifts(share)) if correlated(residual) and cost > 1e-3 * dof else None
    if widened := found is not None and found.weight[0] < 0.5:
        assert found is not None
        spread = found.root @ found.root.swapaxes(1, 2) * (found.cost / max(dof - 2, 1))[:, None, None]
        terms = np.stack([spread, found.step[:, :, None] * found.step[:, None, :]])
        # Each term moves the fitted curve by a sum of squares, which the residuals' own sum bounds.
        moved = np.abs((terms * normal).sum((2, 3))) + 1e-300
        part = np.einsum("tm,tmjk->jk", found.weight * np.minimum(1.0, _HIDDEN * cost / moved), terms)
    else:
        root = inverse_root(normal)
        exact = trusted and cost / dof < 1 + 4 * np.sqrt(2 / dof)
        # Student's t, on the degrees of freedom left to each sensor, keeps 1.96 errors at 95 %.
        part = root @ root.T * (1.0 if exact else cost / dof * (1 + 2.4 / dof + 8 / dof**2) ** 2)
    whole = np.zeros((SIZE, SIZE))
    whole[np.ix_(rows, rows)] = part
    return whole, widened


def sandwich(noisy: Problem, state: State) -> Array:
    """The covariance of a fit whose weights are not those of the noise of `noisy`."""
    rows = free_columns(noisy, state)
    J = state.J[rows]
    variance = noisy.var_i * (1 + state.circuit[RS] * state.h) ** 2 + noisy.var_v * state.h**2
    root = inverse_root(J @ J.T)
    influence = np.zeros((SIZE, len(variance)))
    influence[rows] = root @ (root.T @ J) * (state.w * np.sqrt(variance))
    return influence @ influence.T
