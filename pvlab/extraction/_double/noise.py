"""The noise of one sweep, from the residuals of a fit.

A residual in the current has the variance ``sigma_v**2*(dI/dV)**2 + sigma_i**2 + (relative*I)**2``. The
last term belongs to dark sweeps alone. The levels are found by restricted maximum likelihood.

Misfit would pass for whichever noise is largest where it lies, and the fit would then give up on that part of
the curve. So where neighbouring residuals are alike, the levels come from their second differences, which
smooth misfit does not reach. What is left is put down to the term that covers the whole curve: `sigma_i` in
the light, and `relative` in the dark.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._double.solver import IPH, RS, SIZE, B, Problem, R, State
from pvlab.quantities import Array

_ROUNDING = 1e-9  # Of the current. A curve without noise is given this much.


class Noise(NamedTuple):
    """Standard deviations in V, in A, and as a fraction of the current. Among given ones, NaN is unknown."""

    sigma_v: float
    sigma_i: float
    relative: float


def weighted(problem: Problem, noise: Noise, current: Array) -> Problem:
    """The problem under this noise, if `current` is the true one."""
    return problem._replace(var_v=noise.sigma_v**2, var_i=noise.sigma_i**2 + (noise.relative * current) ** 2)


def model_current(problem: Problem, state: State) -> Array:
    """The model's current at each reading's nearest point."""
    return problem.current - state.h * state.offset - state.J[R] / state.w


def free_columns(problem: Problem, state: State) -> np.ndarray:
    """The parameters that are not fixed and move the curve."""
    return np.flatnonzero((problem.low < problem.high) & state.J[:SIZE].any(1))


def inverse_root(normal: Array) -> Array:
    """The L with ``L @ L.T`` the inverse of each matrix. What is undetermined comes out huge, and finite."""
    scale = np.sqrt(np.diagonal(normal, axis1=-2, axis2=-1))[..., None]
    values, vectors = np.linalg.eigh(normal / (scale * scale.swapaxes(-1, -2)))
    return vectors / (scale * np.sqrt(np.maximum(values, 1e-16))[..., None, :])


def correlated(residual: Array) -> bool:
    """A quick, liberal test of whether residuals are like their neighbours, near or far."""
    n = len(residual)
    if not (total := residual @ residual):
        return False
    length = max(n // 25, 2)
    sums = residual[: n - n % length].reshape(-1, length).sum(1)
    # Each fitted parameter lowers both statistics.
    near = (n * (residual[1:] @ residual[:-1]) / total + 5) / math.sqrt(n)
    far = (n * (sums @ sums) / total / length - len(sums) + 5) / math.sqrt(2 * len(sums))
    return bool(max(near, far) > 2.0)


@kernel(_nrt=False, fastmath={"reassoc", "arcp"})
def _settle(squares: Array, dof: Array, terms: Array, variances: Array, free: np.ndarray) -> None:
    """Scale each free variance until its share of the squares equals its share of the degrees of freedom.

    Each also gets a tenth of an observation at its first value, which keeps it off zero.
    """
    first = (variances[0], variances[1], variances[2])
    for _ in range(30):
        for k in range(3):
            if free[k]:
                seen = expected = 0.0
                for j in range(len(squares)):
                    total = (
                        variances[0] * terms[0, j] + variances[1] * terms[1, j] + variances[2] * terms[2, j]
                    )
                    share = variances[k] * terms[k, j] / total
                    seen, expected = seen + share * squares[j] / total, expected + share * dof[j]
                prior = min(first[k], 10.0 * variances[k])
                variances[k] = (variances[k] * seen + 0.1 * prior) / (expected + 0.1)


def _levels(squares: Array, dof: Array, terms: Array, guess: Array, known: Array) -> Array:
    """The variances of the three terms, where `known` is NaN. `guess` holds their likely proportions."""
    free = np.isnan(known)
    relative = squares / (guess @ terms)
    variances = np.where(free, guess * 2 * np.partition(relative, len(dof) // 2)[len(dof) // 2], known)
    _settle(squares, dof, terms, variances, free)
    return variances


def estimate(problem: Problem, state: State, given: Noise, dark: bool) -> tuple[Noise, Noise]:
    """The noise to fit with, and the noise that best describes the residuals. Only misfit parts them."""
    along = 1 + state.circuit[RS] * state.h
    residual = state.J[R] / (state.w * along)
    current = model_current(problem, state) - state.circuit[IPH] * dark
    terms = np.stack([(state.h / along) ** 2, np.ones_like(along), current**2])
    if dark:
        guess = np.array([0.1 / state.circuit[B] ** 2, np.quantile(terms[2], 0.2) + 1e-60, 1.0])
    else:  # Both sensors err by the same fraction of their range.
        guess = np.array([problem.voltage.max() ** 2, terms[2].max(), 0.0])
    rounding, known = _ROUNDING**2 * guess, np.array(given) ** 2
    J = state.J[free_columns(problem, state)]
    dof = np.maximum(1 - ((inverse_root(J @ J.T).T @ J) ** 2).sum(0), 1e-3)
    squares = residual**2 + rounding @ terms
    seen = fitting = _levels(squares, dof, terms, guess, known)
    covering = 2 if dark else 1
    if np.isnan(known[covering]) and correlated(residual / np.sqrt((seen + rounding) @ terms)):
        rough_terms = 4 * terms[:, 1:-1] + terms[:, :-2] + terms[:, 2:]
        rough = np.diff(residual, 2) ** 2 + rounding @ rough_terms
        known = _levels(rough, np.ones_like(rough), rough_terms, guess, known)
        known[covering] = np.nan
        fitting = _levels(squares, dof, terms, guess, known)
    return Noise(*np.sqrt(np.maximum(fitting, rounding))), Noise(*np.sqrt(np.maximum(seen, rounding)))
