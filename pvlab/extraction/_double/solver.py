"""Bounded least squares for two diodes, by variable projection.

In the diode voltage ``x = v + rs*i``, with ``b = 1/nNsVth``, the model and its slope are::

    f(x) = iph - i0*(exp(b*x) - 1) - i0_2*(exp(b_2*x) - 1) - g*x,        h = -f'(x)

A reading's residual is its noise-scaled distance from the tangent at the model's nearest point x::

    r = w*(i - f(x) - h*offset),    offset = x - (v + rs*i),    1/w**2 = var_i*(1 + rs*h)**2 + var_v*h**2

The implicit residual of the literature has ``offset = 0`` and ``1/w**2 = var_i``.

Two exponentials trade against each other along a curved valley, down which Gauss-Newton steps crawl. But f is
linear in iph, i0, i0_2 and g. So only rs, b and b_2 take such steps, within a trust region, and the linear
four are then solved for anew. A parameter whose two bounds are equal is fixed: one diode is ``i0_2 = 0``.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.algebra import exp, internal, vectorised
from pvlab.quantities import Array

# A circuit's entries, and then the residual's row. For each plain int numba would compile a callee anew.
IPH, I0, RS, G, B, I0_2, B_2, R = cast(list[int], np.arange(8))
SIZE = 7
_MAX_ITERATIONS = 200


class Problem(NamedTuple):
    """Readings in V and A, their variances, and the bounds of the circuit."""

    voltage: Array
    current: Array
    var_v: float
    var_i: Array
    low: Array
    high: Array
    implicit: bool = False


class State(NamedTuple):
    """A circuit, and each reading's nearest point of it."""

    circuit: Array
    offset: Array
    h: Array
    w: Array
    J: Array  # The derivatives of r, one row a parameter, and in the last row r itself.


class _Work(NamedTuple):
    normal: Array  # ``J @ J.T``
    tableau: Array
    step: Array
    low: Array  # The bounds of the step.
    high: Array
    held: Array  # 1 for the parameters that sit on a bound.


@vectorised
def _project(problem: Problem, state: State) -> bool:
    """Move the offsets to the nearest points by Newton's method; return whether all got there."""
    iph, i0, rs, g, b, i0_2, b_2 = state.circuit
    voltage, current, var_v, var_i = problem.voltage, problem.current, problem.var_v, problem.var_i
    offset, slope, sharpest = state.offset, state.h, max(b, b_2)
    for _ in range(100):
        moved = 0.0
        for j in range(len(voltage)):
            x = voltage[j] + rs * current[j] + offset[j]
            d, d_2 = i0 * exp(b * x), i0_2 * exp(b_2 * x)
            h, curvature = b * d + b_2 * d_2 + g, b * b * d + b_2 * b_2 * d_2
            off_i = iph - (d - i0) - (d_2 - i0_2) - g * x - current[j]
            off_v, along = offset[j] - rs * off_i, 1.0 + rs * h
            gauss = var_i[j] * along * along + var_v * h * h
            newton = gauss + curvature * (var_i[j] * off_v * rs - var_v * off_i)
            t = sharpest * (var_v * off_i * h - var_i[j] * off_v * along)
            t /= newton if newton > 0.25 * gauss else 0.25 * gauss
            t = t if t < 2.0 else 2.0  # Never leap far up the exponential.
            offset[j] += t / sharpest
            slope[j] = h + curvature * t / sharpest * (1.0 + 0.5 * t)
            moved += t * t * t * t
        if moved < 1e-13:
            return True
    return False


@vectorised
def _linearise(problem: Problem, state: State, normal: Array) -> None:
    """Fill in J and the normal equations, for the offsets, slopes and weights as they are."""
    iph, i0, rs, g, b, i0_2, b_2 = state.circuit
    J, w, n = state.J, state.w, len(state.w)
    # Several short loops: the compiler does not vectorise one that writes many arrays.
    for j in range(n):
        J[G, j] = problem.voltage[j] + rs * problem.current[j] + state.offset[j]
    for j in range(n):
        J[I0, j], J[I0_2, j] = exp(b * J[G, j]) - 1.0, exp(b_2 * J[G, j]) - 1.0
    for j in range(n):
        f = iph - i0 * J[I0, j] - i0_2 * J[I0_2, j] - g * J[G, j]
        J[R, j] = problem.current[j] - f - state.h[j] * state.offset[j]
        J[RS, j] = problem.current[j] if problem.implicit else f
    for j in range(n):
        d, d_2 = i0 * (J[I0, j] + 1.0), i0_2 * (J[I0_2, j] + 1.0)
        J[RS, j] *= b * d + b_2 * d_2 + g
        J[IPH, j], J[B, j], J[B_2, j] = -1.0, d * J[G, j], d_2 * J[G, j]
    for row in range(SIZE + 1):
        for j in range(n):
            J[row, j] *= w[j]
        for column in range(row + 1):
            total = 0.0
            for j in range(n):
                total += J[row, j] * J[column, j]
            normal[row, column] = normal[column, row] = total


@vectorised
def _evaluate(problem: Problem, state: State, normal: Array) -> float:
    """Bring the state up to date with its circuit, and return the sum of squares, or inf."""
    if not (problem.implicit or _project(problem, state)):
        return math.inf
    rs = state.circuit[RS]
    for j in range(len(state.w)):
        h = state.h[j]
        state.w[j] = 1.0 / math.sqrt(problem.var_i[j] * (1.0 + rs * h) ** 2 + problem.var_v * h * h)
    _linearise(problem, state, normal)
    return normal[R, R] if normal[R, R] >= 0.0 else math.inf


@internal
def _slope(normal: Array, step: Array, p: int) -> float:
    """Half the derivative of the linearised sum of squares by one parameter, after the step."""
    total = normal[p, R]
    for other in range(SIZE):
        total += normal[p, other] * step[other]
    return total


@internal
def _bounded_step(normal: Array, work: _Work) -> float:
    """The least ``|r + step @ J|**2`` within the step's bounds, by active sets; return what it gains."""
    tableau, step, low, high, held = work.tableau, work.step, work.low, work.high, work.held
    for p in range(SIZE):
        step[p], held[p] = 0.0, low[p] == high[p] or not normal[p, p] > 0.0
    for _ in range(3 * SIZE):
        for p in range(SIZE):
            for column in range(SIZE):
                tableau[p, column] = normal[p, column]
            tableau[p, p] *= 1.0 + 1e-14
            tableau[p, R] = -_slope(normal, step, p)
        for p in range(SIZE):  # Gauss-Jordan elimination of the free parameters.
            for row in range(SIZE):
                if row != p and not (held[p] or held[row]):
                    factor = tableau[row, p] / tableau[p, p]
                    for column in range(SIZE + 1):
                        tableau[row, column] -= factor * tableau[p, column]
        reach, blocked = 1.0, -1
        for p in range(SIZE):
            move = tableau[p, R] = 0.0 if held[p] else tableau[p, R] / tableau[p, p]
            room = (high[p] if move > 0.0 else low[p]) - step[p]
            if abs(room) < reach * abs(move):
                reach, blocked = abs(room / move), p
        for p in range(SIZE):
            step[p] += reach * tableau[p, R]
        if blocked >= 0:
            step[blocked], held[blocked] = high[blocked] if tableau[blocked, R] > 0.0 else low[blocked], True
            continue
        strongest, released = 1e-14 * normal[R, R], -1
        for p in range(SIZE):
            slope = _slope(normal, step, p)
            inward = step[p] < high[p] if slope < 0.0 else step[p] > low[p]
            if held[p] and inward and slope * slope > strongest * normal[p, p]:
                strongest, released = slope * slope / normal[p, p], p
        if released < 0:
            break
        held[released] = False
    gain = 0.0
    for p in range(SIZE):
        gain -= step[p] * (normal[p, R] + _slope(normal, step, p))
    return gain


@internal
def _solve_linear(problem: Problem, state: State, work: _Work) -> None:
    """Give the circuit the best linear parameters for its other three."""
    circuit = state.circuit
    for p in (IPH, I0, G, I0_2):  # From 0, since a start's currents may be out by many decades.
        circuit[p] = min(max(0.0, problem.low[p]), problem.high[p])
    for _ in range(2):  # The second turn recovers the digits that the normal equations lose.
        _linearise(problem, state, work.normal)
        for p in range(SIZE):
            work.low[p], work.high[p] = problem.low[p] - circuit[p], problem.high[p] - circuit[p]
        for p in (RS, B, B_2):
            work.low[p] = work.high[p] = 0.0
        gain = _bounded_step(work.normal, work)
        for p in range(SIZE):
            circuit[p] = problem.high[p] if work.step[p] == work.high[p] != 0.0 else circuit[p] + work.step[p]
            circuit[p] = min(max(circuit[p], problem.low[p]), problem.high[p])
        if gain < (1.0 - 1e-10) * work.normal[R, R]:
            break


@internal
def _copy(source: State, target: State) -> None:
    for p in range(SIZE):
        target.circuit[p] = source.circuit[p]
    for j in range(len(source.w)):
        target.offset[j], target.h[j], target.w[j] = source.offset[j], source.h[j], source.w[j]


@kernel
def _minimise(problem: Problem, best: State, cold: bool, tolerance: float) -> tuple[float, int]:
    circuit, low, high, n = best.circuit, problem.low, problem.high, len(best.w)
    trial = State(np.empty(SIZE), np.empty(n), np.empty(n), np.empty(n), np.empty((SIZE + 1, n)))
    normal, vectors = np.empty((SIZE + 1, SIZE + 1)), np.empty((4, SIZE))
    work = _Work(
        np.empty(normal.shape), np.empty(normal.shape), vectors[0], vectors[1], vectors[2], vectors[3]
    )
    for p in range(SIZE):
        circuit[p] = min(max(circuit[p], low[p]), high[p])
    if cold:
        _solve_linear(problem, best, work)
    cost, radius, iterations = _evaluate(problem, best, normal), 0.4, 0
    ohm = math.inf  # The least resistance of the diode itself: the scale of a step in rs.
    for reading in problem.current:
        ohm = min(ohm, 1.0 / (circuit[B] * abs(reading)))
    while iterations < _MAX_ITERATIONS and cost < math.inf:
        for p in range(SIZE):
            work.low[p], work.high[p] = low[p] - circuit[p], high[p] - circuit[p]
        for p in (I0, I0_2):  # A step of b changes these by a factor, which no linear bound can follow.
            free = math.inf if low[p] < circuit[p] < high[p] else 0.0
            work.low[p], work.high[p] = -free, free
        for p in (RS, B, B_2):
            reach = radius * (circuit[p] + ohm if p == RS else circuit[p])
            work.low[p], work.high[p] = max(work.low[p], -reach / (1.0 + radius)), min(work.high[p], reach)
        gain = _bounded_step(normal, work)
        # One step is always tried: it may free a diode that sits on a bound.
        if iterations and not gain > tolerance * (cost + 1e-3):
            break
        iterations += 1
        _copy(best, trial)
        taken = 0.0
        for p in (RS, B, B_2):
            trial.circuit[p] = min(max(circuit[p] + work.step[p], low[p]), high[p])
            taken = max(taken, abs(work.step[p]) / (circuit[p] + ohm if p == RS else circuit[p]))
        _solve_linear(problem, trial, work)
        trial_cost = _evaluate(problem, trial, work.normal)
        if not cost - trial_cost > 0.25 * gain:
            radius = 0.3 * taken
        elif cost - trial_cost > 0.6 * gain:
            radius = min(max(radius, 2.5 * taken), 1.0)
        if trial_cost < cost:
            cost = trial_cost
            _copy(trial, best)
            for row in range(SIZE + 1):
                for column in range(SIZE + 1):
                    normal[row, column] = work.normal[row, column]
        if radius < 1e-10:
            break
    return _evaluate(problem, best, normal), iterations


class Optimum(NamedTuple):
    """Where a minimisation ended."""

    state: State
    cost: float
    iterations: int


def _state(circuit: Array, n: int) -> State:
    rows = np.zeros((SIZE + 4, n))
    return State(circuit, rows[0], rows[1], rows[2], rows[3:])


def minimise(problem: Problem, start: Array, tolerance: float, near: State | None = None) -> Optimum:
    """Descend from the circuit `start` until a step promises less than `tolerance` of the sum of squares.

    With `near`, a fit of the same readings that lends its weights, only rs, b and b_2 of the start count.
    """
    best = _state(start.copy(), len(problem.voltage))
    if near is not None:
        best.offset[:], best.h[:], best.w[:] = near.offset, near.h, near.w
    return Optimum(best, *_minimise(problem, best, near is not None, tolerance))


def evaluate(problem: Problem, circuit: Array) -> Optimum:
    """The residuals of a circuit as it is."""
    return minimise(problem._replace(low=circuit, high=circuit), circuit, math.inf)


def unfitted(problem: Problem) -> State:
    """What a first fit can borrow: the weights of the implicit residual."""
    state = _state(np.zeros(SIZE), len(problem.voltage))
    state.w[:] = problem.var_i**-0.5
    return state
