"""Levenberg-Marquardt on the distances, within bounds: the loop of the paper's figure 5."""

import math
from itertools import product
from typing import NamedTuple

from pvlab.extraction._engine.algebra import LOG_D, RS, B, G, K, Theta, inlined, internal, solve
from pvlab.extraction._engine.model import constrained, evaluate, forget_projections
from pvlab.extraction._engine.records import Circuit, Normal, Points, Vector, Work

# Voc/nNsVth of real devices is 5 to 60. The limits keep hopeless fits finite.
B_LOW, B_HIGH = 0.2, 300.0
MAX_ITERATIONS = 400
ROUGH, FINE = 1e-3, 1e-10  # Convergence: the share of the cost that a further step may promise.
EXACT = 1e-26  # A mean squared distance below this is rounding, not noise.
# A fit that runs out of iterations has converged all the same if a step promises less than the first
# share of one point's variance, or the second of the cost. It is creeping along a flat valley, within the
# standard errors. With a stricter limit, rounding would decide whether sweeps of few points converge.
_CREEPING_VARIANCE, _CREEPING_COST = 0.1, 1e-4
# Marquardt's damping, as a share of the diagonal. It starts at the first value when a step is rejected, and
# at the second no step can lower the cost any more.
_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e12
_LARGEST_B_FACTOR = 3.0  # For one step. The model is far from linear in b.

_ACTIVE_SETS = tuple(product((False, True), repeat=3))  # Which of b, g and rs sit on a bound; none first.


class Optimum(NamedTuple):
    """Where a minimisation ended."""

    theta: Theta
    cost: float
    iterations: int  # MAX_ITERATIONS if it did not converge.


@internal
def admissible(start: Theta, fixed: Circuit) -> Theta:
    """A start that has the fixed values, and b within its limits unless that is fixed."""
    k, log_d, rs, g, b = start
    if not math.isnan(fixed.saturation_current):
        b = log_d - math.log(fixed.saturation_current)  # This keeps the start's open-circuit voltage.
    return constrained(Theta(k, log_d, rs, g, min(max(b, B_LOW), B_HIGH)), fixed)


@inlined
def _promised(normal: Normal, damping: float, step: Vector) -> float:
    """The decrease in cost that a step promises: ``-step @ (2*Jr + (JJ + damping*diag(JJ)) @ step)``."""
    promised = 0.0
    for row in range(5):
        pull = 2.0 * normal.Jr[row] + damping * normal.JJ[row, row] * step[row]
        for column in range(5):
            pull += normal.JJ[row, column] * step[column]
        promised -= step[row] * pull
    return promised


@internal
def _bounded_step(theta: Theta, damping: float, work: Work) -> tuple[Theta, float]:
    """Where the best damped step leads, and the decrease in cost that it promises.

    It keeps ``rs >= 0`` and ``g >= 0``, and b within its limits and near its present value.
    """
    k, log_d, rs, g, b = theta
    step, held, bounded = work.solved.step, work.held, work.bounded
    b_low = max(b / _LARGEST_B_FACTOR, B_LOW) if math.isnan(held[B]) else b
    b_high = min(b * _LARGEST_B_FACTOR, B_HIGH) if math.isnan(held[B]) else b
    b_bound = b_high
    best, gain = theta, -math.inf
    for b_active, g_active, rs_active in _ACTIVE_SETS:
        interior = not (b_active or g_active or rs_active)
        if (b_active and held[B] == 0.0) or (g_active and held[G] == 0.0) or (rs_active and held[RS] == 0.0):
            continue
        bounded[K], bounded[LOG_D] = held[K], held[LOG_D]
        bounded[RS] = -rs if rs_active else held[RS]
        bounded[G] = -g if g_active else held[G]
        bounded[B] = b_bound - b if b_active else held[B]
        if math.isnan(solve(work.normal, damping, bounded, work.solved)):
            continue
        if interior and step[B] < 0.0:
            b_bound = b_low
        new_b = b_bound if b_active else b + step[B]
        trial = Theta(k + step[K], log_d + step[LOG_D], rs + step[RS], g + step[G], new_b)
        if trial.rs < 0.0 or trial.g < 0.0 or not b_low <= trial.b <= b_high:
            continue
        promised = _promised(work.normal, damping, step)
        if promised > gain:
            best, gain = trial, promised
        if interior:
            break
    return constrained(best, work.fixed), gain


@internal
def minimise(
    points: Points, n: int, theta: Theta, q: float, tolerance: float, work: Work, cost: float
) -> Optimum:
    """Minimise the cost from an admissible `theta` until a step promises less than `tolerance` of it.

    The projections in `points` must be those of `theta`, or forgotten. `cost` is NaN, unless `points` and
    ``work.normal`` already belong to `theta` and `q`. Afterwards they belong to the optimum.
    """
    if math.isnan(cost):
        cost = evaluate(points, n, theta, q, tolerance, work.fixed, work.normal)
    if cost == math.inf:
        return Optimum(theta, cost, MAX_ITERATIONS)
    damping, rejected = 0.0, False
    iterations, gain = 0, math.inf
    while iterations < MAX_ITERATIONS:
        trial, gain = _bounded_step(theta, damping, work)
        small_gain = abs(gain) <= tolerance * cost + n * 1e-30  # The second term is the cost's rounding.
        needlessly_damped = damping >= 0.1 * _LEAST_DAMPING and not rejected  # A longer step may gain more.
        if (small_gain and not needlessly_damped) or damping > _MOST_DAMPING:
            break
        iterations += 1
        trial_cost = (
            evaluate(points, n, trial, q, tolerance, work.fixed, work.trial) if gain > 0.0 else math.inf
        )
        rejected = not trial_cost < cost
        if rejected:
            damping = max(8.0 * damping, _LEAST_DAMPING)
            forget_projections(points, n)
            continue
        # The usual rule: damp less if the step kept three quarters of its promise, and more if under one.
        quality = (cost - trial_cost) / gain
        damping *= 0.1 if quality > 0.75 else 1.0 if quality > 0.25 else 2.0
        theta, cost, work.normal = trial, trial_cost, work.trial
    if iterations == MAX_ITERATIONS and 0.0 <= gain < max(_CREEPING_VARIANCE / n, _CREEPING_COST) * cost:
        iterations -= 1
    if rejected:
        cost = evaluate(points, n, theta, q, tolerance, work.fixed, work.normal)
    return Optimum(theta, cost, iterations)
