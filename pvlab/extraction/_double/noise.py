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

from pvlab.extraction._double.linear import correlated, free, regress, standardised, summing
from pvlab.extraction._double.solver import IPH, RS, B, Problem, R, State
from pvlab.quantities import Array

_ROUNDING = 1e-9**2  # A curve without noise is given this part of the variances that are guessed for it.
_VOLTAGE, _FLOOR, _RELATIVE = range(3)  # The terms.


class Noise(NamedTuple):
    """Standard deviations in V, in A, and as a fraction of the current. Among given ones, NaN is unknown."""

    sigma_v: float
    sigma_i: float
    relative: float


def weighted(problem: Problem, noise: Noise, squared_current: Array) -> Problem:
    """The problem under this noise, given the square of the true current."""
    var_i = noise.sigma_i**2 + noise.relative**2 * squared_current
    return Problem(problem.voltage, problem.current, noise.sigma_v**2, var_i, problem.low, problem.high)


@summing
def _terms(problem: Problem, state: State, dark: bool) -> tuple[Array, Array, Array]:
    """Each point's residual in the current, its degrees of freedom, and what the three variances multiply."""
    rows, _ = standardised(problem, state, free(problem, state, np.False_))
    regress(rows)
    n = len(state.w)
    residual, dof, terms = np.empty(n), np.empty(n), np.empty((3, n))
    for j in range(n):
        h, distance, leverage = state.h[j], state.J[R, j] / state.w[j], 0.0
        for row in range(len(rows) - 1):
            leverage += rows[row, j] ** 2
        along = 1.0 + state.circuit[RS] * h
        current = problem.current[j] - h * state.offset[j] - distance - dark * state.circuit[IPH]
        residual[j], dof[j] = distance / along, max(1.0 - leverage, 1e-3)
        terms[_VOLTAGE, j], terms[_FLOOR, j], terms[_RELATIVE, j] = (h / along) ** 2, 1.0, current**2
    return residual, dof, terms


@summing
def _variance(variances: Array, terms: Array, j: int) -> float:
    return variances[0] * terms[0, j] + variances[1] * terms[1, j] + variances[2] * terms[2, j]


@summing
def _levels(residual: Array, dof: Array, terms: Array, guess: Array, known: Array) -> tuple[Array, bool]:
    """The variances that are NaN in `known`; and whether the residuals, scaled by them, are correlated.

    Each is scaled until its share of the squares equals its share of the degrees of freedom. It starts from
    the proportions of `guess`, at which it also gets a tenth of an observation, to keep it off zero.
    """
    n = len(residual)
    squares, variances, logarithm = np.empty(n), np.empty(3), 0.0
    for j in range(n):
        squares[j] = residual[j] ** 2 + _ROUNDING * _variance(guess, terms, j)
        logarithm += math.log(squares[j] / _variance(guess, terms, j)) / n
    scale = 3.56 * math.exp(logarithm)  # A normal variance, from the geometric mean of the squares.
    for k in range(3):
        variances[k] = scale * guess[k] if math.isnan(known[k]) else max(known[k], _ROUNDING * guess[k])
    for _ in range(30):
        settled = True
        for k in range(3):
            if math.isnan(known[k]):
                old, seen, expected = variances[k], 0.0, 0.0
                for j in range(n):
                    weight = 1.0 / _variance(variances, terms, j)
                    share = old * terms[k, j] * weight
                    seen, expected = seen + share * squares[j] * weight, expected + share * dof[j]
                variances[k] = (old * seen + 0.1 * min(scale * guess[k], 10.0 * old)) / (expected + 0.1)
                settled &= abs(variances[k] - old) < 0.003 * old
        if settled:
            break
    for j in range(n):
        squares[j] = residual[j] / math.sqrt(_variance(variances, terms, j))
    return variances, correlated(squares)


def estimate(problem: Problem, state: State, given: Noise, dark: bool) -> tuple[Noise, Problem, Problem]:
    """The noise to fit with, the problem under it, and under the noise that best describes the residuals.

    Only misfit parts the two.
    """
    residual, dof, terms = _terms(problem, state, dark)
    squared = terms[_RELATIVE]
    if dark:
        guess = np.array([0.1 / state.circuit[B] ** 2, np.sort(squared)[len(squared) // 5] + 1e-60, 1.0])
    else:  # Both sensors err by the same fraction of their range.
        guess = np.array([problem.voltage.max() ** 2, squared.max(), 0.0])
    known, covering = np.square(given), _RELATIVE if dark else _FLOOR
    variances, alike = _levels(residual, dof, terms, guess, known)
    noise = Noise(*map(math.sqrt, variances.tolist()))
    seen = weighted(problem, noise, squared)
    if not (alike and math.isnan(known[covering])):
        return noise, seen, seen
    rough_terms = 4 * terms[:, 1:-1] + terms[:, :-2] + terms[:, 2:]
    known, _ = _levels(np.diff(residual, 2), np.ones(len(dof) - 2), rough_terms, guess, known)
    known[covering] = np.nan
    noise = Noise(*map(math.sqrt, _levels(residual, dof, terms, guess, known)[0].tolist()))
    return noise, weighted(problem, noise, squared), seen
