"""Widen the covariance when neighbouring residuals are correlated.

Misfit and flickering light make residuals drift, and the fit absorbs much of the drift, so the usual
standard errors can be too small by a factor of ten. Here the residuals are modelled as white noise
plus a first-order autoregressive drift, on a grid of correlation lengths and strengths. A Kalman filter
gives each grid member's restricted likelihood and generalised least-squares solution. The result is
the expected squared error of the reported estimate, averaged over the members by likelihood.
"""

import math

import numpy as np

from pvlab.extraction._engine.algebra import RESIDUAL, SHARE, internal, solve, vectorised
from pvlab.quantities import Array

# Each model is (drift variance, white variance on the plateau, the drift's reach into the steep part),
# relative to the white variance on the steep part.
_MODELS = np.array(
    [
        # Misfit, which shows along the whole curve.
        *[(strength, 1.0, 1.0) for strength in (0.3, 3.0, 30.0, 300.0, 3000.0)],
        # Flicker, which only moves the current.
        *[(1.0, 0.003, 0.0), (4.0, 0.003, 0.0), (2.0, 0.1, 0.0)],
    ]
)
_LENGTHS = 6  # Correlation lengths from one point to the whole sweep, evenly in their logarithm.
MEMBERS = len(_MODELS) * _LENGTHS
_ODDS_FOR_WHITE = 10.0  # Before seeing the residuals.

# Offsets into the flat filter bank, which holds one value a member in each of these rows.
_RHO, _DRIFT, _WHITE, _REACH, _VARIANCE, _PRODUCT, _LOG_DET, _LOAD, _GAIN, _WEIGHT = (
    MEMBERS * row for row in range(10)
)
_STATE, _SURPRISE, _NORMAL = MEMBERS * 10, MEMBERS * 16, MEMBERS * 22
BANK_SIZE = MEMBERS * (22 + 21)


@internal
def looks_correlated(work: Array, n: int) -> bool:
    """A quick, liberal test at a short and a long range, which spares most white residuals the filters."""
    memory = 1.0 - min(25.0 / n, 0.5)
    total = near = far = trail = last = 0.0
    for j in range(n):
        r = work[RESIDUAL, j]
        total, near, far = total + r * r, near + r * last, far + r * trail
        last, trail = r, r + memory * trail
    # Fitting five parameters shifts both statistics down.
    z_near = (n * near / total + 4.0) / math.sqrt(n)
    z_far = (n * far / total + 4.0 / (1.0 - memory)) * math.sqrt((1.0 - memory * memory) / n)
    return max(z_near, z_far) > 1.8


@vectorised
def _filter(work: Array, n: int, bank: Array) -> None:
    """Run all members' Kalman filters side by side over the Jacobian and the residual."""
    for index in range(BANK_SIZE):
        bank[index] = 0.0
    for m in range(MEMBERS):
        model = m // _LENGTHS
        bank[_RHO + m] = math.exp(-math.exp(-math.log(n) * (m % _LENGTHS) / (_LENGTHS - 1)))
        bank[_DRIFT + m] = bank[_VARIANCE + m] = _MODELS[model, 0]
        bank[_WHITE + m], bank[_REACH + m], bank[_PRODUCT + m] = _MODELS[model, 1], _MODELS[model, 2], 1.0
    for j in range(n):
        share = work[SHARE, j]
        plateau = math.sqrt(abs(1.0 - share))
        for m in range(MEMBERS):
            load = plateau + bank[_REACH + m] * (1.0 - plateau)
            white = share + bank[_WHITE + m] * (1.0 - share)
            variance, keep = bank[_VARIANCE + m], bank[_RHO + m] ** 2
            total = load * load * variance + white
            weight = 1.0 / total
            bank[_LOAD + m], bank[_WEIGHT + m], bank[_GAIN + m] = load, weight, variance * load * weight
            bank[_VARIANCE + m] = keep * variance * white * weight + bank[_DRIFT + m] * (1.0 - keep)
            bank[_PRODUCT + m] *= total
        for row in range(6):
            value, at = work[row, j], np.uint64(row * MEMBERS)  # Unsigned: no check for negative indices.
            for m in range(MEMBERS):
                state = bank[at + np.uint64(_STATE + m)]
                surprise = value - bank[_LOAD + m] * state
                bank[at + np.uint64(_SURPRISE + m)] = surprise
                bank[at + np.uint64(_STATE + m)] = bank[_RHO + m] * (state + bank[_GAIN + m] * surprise)
        target = np.uint64(_NORMAL)
        for row in range(6):
            first = np.uint64(_SURPRISE + row * MEMBERS)
            for column in range(row, 6):
                second = np.uint64(_SURPRISE + column * MEMBERS)
                for m in range(MEMBERS):
                    lane = np.uint64(m)
                    bank[target + lane] += bank[first + lane] * bank[second + lane] * bank[_WEIGHT + m]
                target += np.uint64(MEMBERS)
        if j % 64 == 63 or j == n - 1:
            for m in range(MEMBERS):
                bank[_LOG_DET + m] += math.log(bank[_PRODUCT + m])
                bank[_PRODUCT + m] = 1.0


@internal
def widen(work: Array, n: int, bank: Array, small: Array, out: Array) -> bool:
    """Put the covariance under drift in `out`; return whether drift is likelier than white noise.

    ``small[0]`` holds the fit's normal equations.
    """
    normal, swept = small[1], small[2]
    dof = n - 5.0
    best = -0.5 * (math.log(solve(small[0], 0.0, n * 0, swept)) + dof * math.log(swept[5, 5]))
    white, total = _ODDS_FOR_WHITE * MEMBERS, 0.0
    _filter(work, n, bank)
    for row in range(5):
        for column in range(5):
            out[row, column] = 0.0
    for m in range(MEMBERS):
        at = _NORMAL + m
        for row in range(6):
            for column in range(row, 6):
                normal[row, column] = normal[column, row] = bank[at]
                at += MEMBERS
        determinant = solve(normal, 0.0, n * 0, swept)
        likelihood = -0.5 * (bank[_LOG_DET + m] + math.log(determinant) + dof * math.log(swept[5, 5]))
        if not abs(likelihood) < math.inf:
            continue
        fade, weight = math.exp(min(best - likelihood, 0.0)), math.exp(min(likelihood - best, 0.0))
        best, white, total = max(best, likelihood), white * fade, total * fade + weight
        variance = swept[5, 5] / max(dof - 2.0, 1.0)
        for row in range(5):
            for column in range(5):
                square = variance * swept[row, column] + swept[row, 5] * swept[column, 5]
                out[row, column] = fade * out[row, column] + weight * square
    for row in range(5):
        for column in range(5):
            out[row, column] /= total
    return total > white
