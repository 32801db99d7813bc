"""Residuals that are like their neighbours, and what follows for a fit's errors and for a test between fits.

The models of drift, their odds and the quick tests are those of `_engine.correlation`, which gives the
reasons. Each model is white noise plus a first-order autoregressive drift. A Kalman filter makes the
residuals and the Jacobian white under it, and the results of least squares are averaged by the models'
restricted likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine import correlation, driver
from pvlab.extraction.solver.algebra import Basis, orthonormal
from pvlab.extraction.solver.distance import Fit
from pvlab.quantities import Array

NEGLIGIBLE = 1e-3  # Of the noise's variance. Smaller residuals are rounding, and decide nothing.


def likeness(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the rows whose residuals look correlated, and whose steep part shows mostly misfit."""
    found = driver.likeness(fit.residual, fit.voltage_share, fit.points, fit.free.sum(1))
    is_noisy = (fit.cost > NEGLIGIBLE * fit.points) & (fit.cost < np.inf)
    return found[:, 0] & is_noisy, found[:, 1] & is_noisy


@kernel(_nrt=False)
def _filter(
    columns: Array, load: Array, white: Array, memory: float, first: np.ndarray, out: Array, state: Array
) -> None:
    """Take white noise plus ``load`` times a unit drift out of the columns, which lie on (point, column).

    The drift starts afresh at the points in `first`. The last column of `out` gets each point's variance.
    """
    variance = 1.0
    for j in range(len(columns)):
        keep = 0.0 if first[j] else memory
        variance = keep * keep * (variance - 1.0) + 1.0
        total = out[j, -1] = load[j] ** 2 * variance + white[j]
        scale, gain = 1.0 / math.sqrt(total), variance * load[j] / total
        for c in range(len(state)):
            surprise = columns[j, c] - load[j] * keep * state[c]
            out[j, c], state[c] = surprise * scale, keep * state[c] + gain * surprise
        variance *= white[j] / total


def whiten(rows: Array, load: Array, white: Array, memory: Array, first: np.ndarray) -> tuple[Array, Array]:
    """Return `rows` made white under each model, on (model, row, point), and the log determinant of each."""
    columns, state = np.ascontiguousarray(rows.T), np.zeros(len(rows))
    out = np.empty((len(memory), len(columns), len(rows) + 1))
    for m, one in enumerate(memory.tolist()):
        _filter(columns, load[m], white[m], one, first, out[m], state)
    return out[..., :-1].mT, np.log(out[..., -1]).sum(1)


def _products(fit: Fit, rows: Array) -> tuple[Array, Array]:
    """Whiten each curve's rows under white noise and under each drift; return products and determinants."""
    kinds = np.repeat(correlation.DRIFT_KINDS, correlation.DRIFT_LENGTHS, axis=0)
    visible, white_on_plateau, on_steep_part = np.vstack([(0.0, 1.0, 0.0), kinds]).T[:, :, None]
    steps = np.append(0, np.tile(np.linspace(0, 1, correlation.DRIFT_LENGTHS), len(correlation.DRIFT_KINDS)))
    share = fit.voltage_share
    # Flicker is a share of the current. So is the noise of a dark sweep, in which it therefore shows alike.
    level = 1.0 if fit.dark else fit.current / fit.current.max(1, keepdims=True)
    plateau, products, determinants = np.sqrt(np.abs(1 - share)) * level, [], []
    for c, n in enumerate(fit.points):
        length = (correlation.LONGEST_DRIFT * n) ** steps
        size = np.sqrt(visible * (1 + correlation.ABSORBED * length[:, None] / n))
        load = size * (plateau[c, :n] + on_steep_part * (1 - plateau[c, :n]))
        white = share[c, :n] + white_on_plateau * (1 - share[c, :n])
        out, determinant = whiten(rows[c, :, :n], load, white, np.exp(-1 / length), np.arange(n) == 0)
        products.append(out @ out.mT)
        determinants.append(determinant)
    return np.array(products), np.array(determinants)


class _Solved(NamedTuple):
    """Generalised least squares along a `Basis`, on (curve, model). The first model is white noise."""

    inverse: Array
    step: Array
    cost: Array
    weight: Array  # The model's probability.


def _solve(fit: Fit, basis: Basis, products: Array, log_determinant: Array) -> _Solved:
    lost = (basis.is_lost[:, None] * np.eye(basis.is_lost.shape[1]))[:, None]
    normal, slope = products[..., :-1, :-1] + lost, products[..., :-1, -1]
    inverse = np.linalg.inv(normal) - lost
    step = (inverse @ slope[..., None])[..., 0]
    cost = products[..., -1, -1] - (step * slope).sum(2) + NEGLIGIBLE**2 * fit.points[:, None]
    dof = fit.points - (~basis.is_lost).sum(1)
    deviance = log_determinant + np.linalg.slogdet(normal).logabsdet + dof[:, None] * np.log(cost)
    weight = np.exp((deviance.min(1, keepdims=True) - deviance) / 2)
    weight[:, 0] *= correlation.ODDS_FOR_WHITE * (weight.shape[1] - 1)
    return _Solved(inverse, step, cost, weight / weight.sum(1, keepdims=True))


def _with_residual(basis: Basis, fit: Fit) -> Array:
    return np.concatenate([basis.rows, fit.jacobian[:, -1:]], axis=1)


def covariance_under_drift(fit: Fit) -> tuple[Array, np.ndarray]:
    """Return the coordinates' expected squared error under drift, and where drift is likelier than not."""
    basis = orthonormal(fit.jacobian[:, :-1])
    solved = _solve(fit, basis, *_products(fit, _with_residual(basis, fit)))
    inverse, step, cost, weight = (x[:, 1:] for x in solved)
    dof = fit.points - fit.free.sum(1)
    spread = inverse * (cost / np.maximum(dof - 2, 1)[:, None])[..., None, None]
    terms = np.stack([spread, step[..., None] * step[..., None, :]])
    # Each term moves the fitted curve by a sum of squares, its trace, which the residuals' own sum bounds.
    is_misfit = np.repeat([kind[-1] > 0 for kind in correlation.DRIFT_KINDS], correlation.DRIFT_LENGTHS)
    most = fit.cost[:, None] * np.where(is_misfit, correlation.HIDDEN_MISFIT, correlation.HIDDEN_FLICKER)
    allowed = np.fmin(1.0, most / np.trace(terms, axis1=-2, axis2=-1))
    average = np.einsum("tcm,tcmjk->cjk", allowed * weight / weight.sum(1, keepdims=True), terms)
    # All models hold the noise ratio fixed, though few points on the steep part may have set it.
    allowance = fit.cost / dof / np.maximum((fit.voltage_share.sum(1) - 2) / correlation.FEW_ON_STEEP, 1)
    average += allowance[:, None, None] * np.eye(average.shape[1])
    return basis.root.mT @ average @ basis.root, solved.weight[:, 0] < 0.5


def p_value(simple: Fit, rich: Fit, added: np.ndarray, level: float) -> Array:
    """Tell how often noise alone would let `added` more parameters improve a fit so much.

    Both fits must have the same weights. A richer model can take up any slow wave in the residuals, so the F
    test is made under each model of drift, unless white noise already gives a p-value above `level`.
    """
    from scipy.special import fdtrc

    def f_test(before: Array, after: Array, rows: np.ndarray | slice) -> Array:
        extra, dof = added[rows, None], (rich.points - rich.free.sum(1))[rows, None]
        return fdtrc(extra, dof, np.maximum(before / after - 1, 0) * dof / extra)

    def inner_basis(fit: Fit) -> Basis:
        """A parameter on its bound takes no step."""
        is_inside = (fit.low < fit.coordinates) & (fit.coordinates < fit.high)
        return orthonormal(fit.jacobian[:, :-1] * is_inside[..., None])

    def cost_after_step(fit: Fit) -> Array:
        gain = ((inner_basis(fit).rows @ fit.residual[..., None]) ** 2).sum(1)
        return (fit.cost + NEGLIGIBLE * fit.points)[:, None] - gain

    p = f_test(cost_after_step(simple), cost_after_step(rich), slice(None))[:, 0]
    is_overwhelming = (p < 1e-30) & ~likeness(rich)[0]  # No drift that leaves white residuals can undo this.
    if (rows := (p <= level) & ~is_overwhelming).any():
        fits = simple[rows], rich[rows]
        bases = [inner_basis(fit) for fit in fits]
        before, after = (
            _solve(fit, basis, *_products(fits[1], _with_residual(basis, fit)))
            for fit, basis in zip(fits, bases, strict=True)
        )
        p[rows] = np.maximum(p[rows], (after.weight * f_test(before.cost, after.cost, rows)).sum(1))
    return p
