"""Widen the covariance when neighbouring residuals are correlated.

Misfit and flickering light make residuals drift, and the fit absorbs much of the drift, so the usual
standard errors can be too small by a factor of ten. Here the residuals are modelled as white noise
plus a first-order autoregressive drift, on a grid of correlation lengths and strengths. A Kalman filter
gives each grid member's restricted likelihood and generalised least-squares solution. The result is
the expected squared error of the reported estimate, averaged over the members by likelihood.
"""

import math

import numpy as np

from pvlab.extraction._engine.algebra import (
    CURRENT,
    RESIDUAL,
    SHARE,
    gram,
    inlined,
    internal,
    solve,
    vectorised,
)
from pvlab.quantities import Array

# Each model is (visible drift variance, white variance on the plateau, the drift's reach into the steep
# part). The variances are relative to the white variance on the steep part.
_MODELS = np.array(
    [
        # Misfit, which shows along the whole curve.
        *[(strength, 1.0, 1.0) for strength in (0.15, 2.0, 40.0)],
        # The same, but stronger on the steep part, where the fit hides most of it.
        *[(strength, 1.0, 2.5) for strength in (2.0, 40.0)],
        # Flicker, which only moves the current.
        *[(0.5, 0.003, 0.0), (1.5, 0.003, 0.0), (0.8, 0.15, 0.0)],
    ]
)
_LENGTHS = 6  # Correlation lengths from one point to three sweeps, evenly in their logarithm.
MEMBERS = len(_MODELS) * _LENGTHS
_ODDS_FOR_WHITE = 10.0  # Before seeing the residuals.
# The most drift that the fit may have absorbed, as a multiple of the sum of squares that it left. A smooth
# misfit passes for a random walk, which unchecked would leave even Pmp uncertain by many times the misfit.
_HIDDEN_MISFIT, _HIDDEN_FLICKER = 6.0, 20.0

# Offsets into the flat filter bank, which holds one value a member in each of these rows.
_RHO, _DRIFT, _WHITE, _REACH, _VARIANCE, _PRODUCT, _LOG_DET = range(0, 7 * MEMBERS, MEMBERS)
_STATE, _NORMAL, BANK_SIZE = (MEMBERS * row for row in (7, 7 + 6, 7 + 6 + 21))


@internal
def largest(work: Array, n: int) -> float:
    """The largest residual's size."""
    worst = 0.0
    for j in range(n):
        worst = max(worst, abs(work[RESIDUAL, j]))
    return worst


@internal
def mostly_misfit(work: Array, n: int) -> bool:
    """Whether the residuals put down to voltage noise are too like their neighbours to be noise."""
    count = total = near = all_total = all_near = 0.0
    for j in range(n - 1):
        here, after, share = work[RESIDUAL, j], work[RESIDUAL, j + 1], work[SHARE, j]
        if here != after:  # A repeated point says nothing.
            square = 0.5 * (here * here + after * after)
            count, total, near = count + share, total + share * square, near + share * here * after
            all_total, all_near = all_total + square, all_near + here * after
    # Few such residuals must be very alike, unless the rest of the curve shows misfit too.
    return near > total * (0.1 if all_near > 0.5 * all_total else max(0.4, 1.8 / math.sqrt(count)))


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
    return max(z_near, z_far) > 2.2


@inlined
def _observe(bank: Array, at: int, value: float, load: float, gain: float, rho: float) -> float:
    """Advance one filter's state, and return the part of `value` that it had not predicted."""
    state = bank[at]
    surprise = value - load * state
    bank[at] = rho * (state + gain * surprise)
    return surprise


@inlined
def _add(bank: Array, at: int, weight: float, first: float, second: float, third: float) -> None:
    bank[at] += weight * first
    bank[at + MEMBERS] += weight * second
    bank[at + 2 * MEMBERS] += weight * third


@vectorised
def _filter(work: Array, n: int, bank: Array) -> None:
    """Run all members' Kalman filters side by side over the Jacobian and the residual."""
    for index in range(BANK_SIZE):
        bank[index] = 0.0
    for m in range(MEMBERS):
        model = m // _LENGTHS
        length = math.exp(math.log(3.0 * n) * (m % _LENGTHS) / (_LENGTHS - 1))
        bank[_RHO + m] = math.exp(-1.0 / length)
        # The longer the drift, the more of it the fit has absorbed.
        bank[_DRIFT + m] = bank[_VARIANCE + m] = _MODELS[model, 0] * (1.0 + 10.0 * length / n)
        bank[_WHITE + m], bank[_REACH + m], bank[_PRODUCT + m] = _MODELS[model, 1], _MODELS[model, 2], 1.0
    for j in range(n):
        share = work[SHARE, j]
        plateau = math.sqrt(abs(1.0 - share)) * work[CURRENT, j]
        values = (work[0, j], work[1, j], work[2, j], work[3, j], work[4, j], work[5, j])
        for m in range(MEMBERS):
            load = plateau + bank[_REACH + m] * (1.0 - plateau)
            white = share + bank[_WHITE + m] * (1.0 - share)
            variance, rho = bank[_VARIANCE + m], bank[_RHO + m]
            total = load * load * variance + white
            weight = 1.0 / total
            bank[_VARIANCE + m] = rho * rho * variance * white * weight + bank[_DRIFT + m] * (1.0 - rho * rho)
            bank[_PRODUCT + m] *= total
            # Written out, since the compiler only vectorises a loop that holds no other.
            gain = variance * load * weight
            a = _observe(bank, _STATE + m, values[0], load, gain, rho)
            b = _observe(bank, _STATE + MEMBERS + m, values[1], load, gain, rho)
            c = _observe(bank, _STATE + 2 * MEMBERS + m, values[2], load, gain, rho)
            d = _observe(bank, _STATE + 3 * MEMBERS + m, values[3], load, gain, rho)
            e = _observe(bank, _STATE + 4 * MEMBERS + m, values[4], load, gain, rho)
            r = _observe(bank, _STATE + 5 * MEMBERS + m, values[5], load, gain, rho)
            _add(bank, _NORMAL + m, weight, a * a, b * a, b * b)
            _add(bank, _NORMAL + 3 * MEMBERS + m, weight, c * a, c * b, c * c)
            _add(bank, _NORMAL + 6 * MEMBERS + m, weight, d * a, d * b, d * c)
            _add(bank, _NORMAL + 9 * MEMBERS + m, weight, d * d, e * a, e * b)
            _add(bank, _NORMAL + 12 * MEMBERS + m, weight, e * c, e * d, e * e)
            _add(bank, _NORMAL + 15 * MEMBERS + m, weight, r * a, r * b, r * c)
            _add(bank, _NORMAL + 18 * MEMBERS + m, weight, r * d, r * e, r * r)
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
    if math.isnan(best):  # No covariance exists, and the quick test's word stands.
        return True
    white, total = _ODDS_FOR_WHITE * MEMBERS, 0.0
    _filter(work, n, bank)
    for row in range(5):
        for column in range(5):
            out[row, column] = 0.0
    for m in range(MEMBERS):
        at = _NORMAL + m
        for row in range(6):
            for column in range(row + 1):
                normal[row, column] = normal[column, row] = bank[at]
                at += MEMBERS
        determinant = solve(normal, 0.0, n * 0, swept)
        likelihood = -0.5 * (bank[_LOG_DET + m] + math.log(determinant) + dof * math.log(swept[5, 5]))
        if not abs(likelihood) < math.inf:
            continue
        fade, weight = math.exp(min(best - likelihood, 0.0)), math.exp(min(likelihood - best, 0.0))
        best, white, total = max(best, likelihood), white * fade, total * fade + weight
        variance = swept[5, 5] / max(dof - 2.0, 1.0)
        # Each term moves the fitted curve by a sum of squares, which the residuals' own sum bounds.
        spread = shift = 0.0
        for row in range(5):
            for column in range(5):
                spread += small[0, row, column] * variance * swept[row, column]
                shift += small[0, row, column] * swept[row, 5] * swept[column, 5]
        bound = small[0, 5, 5] * (_HIDDEN_MISFIT if bank[_REACH + m] else _HIDDEN_FLICKER)
        variance, shift = variance * min(1.0, bound / spread), min(1.0, bound / (shift + 1e-300))
        for row in range(5):
            for column in range(5):
                square = variance * swept[row, column] + shift * swept[row, 5] * swept[column, 5]
                out[row, column] = fade * out[row, column] + weight * square
    # All members hold the noise ratio fixed, though few points on the steep part may have set it.
    steep = 0.0
    for j in range(n):
        steep += work[SHARE, j]
    solve(small[0], 0.0, n * 0, swept)
    allowance = swept[5, 5] / dof * 4.0 / max(steep - 2.0, 4.0)
    for row in range(5):
        for column in range(5):
            out[row, column] = out[row, column] / total + allowance * swept[row, column]
    return total > white


@vectorised
def _even_out(work: Array, n: int) -> None:
    """Weigh the steep part's rows down until its residuals are no larger than the plateau's.

    Under misfit the fit keeps weights that the residuals contradict; the errors must follow the residuals.
    """
    steepest = 1e-300
    for j in range(n):
        steepest = max(steepest, work[SHARE, j])
    factor = 1.0 / steepest if steepest > 1e-20 else 1.0  # On the variance that falls to the voltage.
    for _ in range(10):
        count = squares_v = squares = 0.0
        for j in range(n):
            weight = 1.0 / (1.0 + (factor - 1.0) * work[SHARE, j])
            share, square = factor * work[SHARE, j] * weight, work[RESIDUAL, j] ** 2 * weight
            count, squares_v, squares = count + share, squares_v + share * square, squares + square
        factor *= squares_v / count * (n - count) / (squares - squares_v)
        if not 1.0 < factor < math.inf:
            return
    for j in range(n):
        weight = 1.0 / (1.0 + (factor - 1.0) * work[SHARE, j])
        work[SHARE, j] *= factor * weight
        for row in range(6):
            work[row, j] *= math.sqrt(weight)


@internal
def drifts(work: Array, n: int, bank: Array, small: Array, out: Array) -> bool:
    """Whether the residuals drift; if so, `out` gets the covariance. ``small[0]`` is the normal equations.

    A stray point or two can hide a drift, so the test is then repeated with the largest residuals cut back
    to about two standard deviations. The residuals and their part of ``small[0]`` may be overwritten, and
    after a drift was found the Jacobian too.
    """
    if looks_correlated(work, n):
        certain = mostly_misfit(work, n)
        if certain:
            _even_out(work, n)
            gram(work, n, small[0])
        if widen(work, n, bank, small, out) or certain:
            return True
    squares, limit = small[0, 5, 5], math.inf
    if largest(work, n) ** 2 * n < 3.5**2 * squares:
        return False
    for _ in range(4):
        total = 0.0
        for j in range(n):
            total += min(abs(work[RESIDUAL, j]), limit)
        limit = 2.6 * total / n
    for j in range(n):
        work[RESIDUAL, j] = min(max(work[RESIDUAL, j], -limit), limit)
    gram(work, n, small[0])
    if not (looks_correlated(work, n) and widen(work, n, bank, small, out)):
        return False
    solve(small[0], 0.0, n * 0, small[2])
    for row in range(5):  # The strays count as white noise on top.
        for column in range(5):
            out[row, column] += (squares - small[0, 5, 5]) / (n - 5.0) * small[2, row, column]
    return True
