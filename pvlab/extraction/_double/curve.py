"""One sweep to a circuit of one diode or two, its noise and its covariance."""

from typing import NamedTuple

import numpy as np

from pvlab.extraction._diagnosis import DIVERGED
from pvlab.extraction._double import dark, noise, search, verdict
from pvlab.extraction._double.noise import Noise
from pvlab.extraction._double.solver import (
    B_2,
    I0,
    I0_2,
    IPH,
    RS,
    SIZE,
    B,
    G,
    Optimum,
    Problem,
    R,
    evaluate,
    minimise,
)
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.quantities import Array, FitError

RESISTOR = "straight line: the dark sweep shows no diode, as with a resistor or a shorted device"
# With two diodes, the highest diode voltage over nNsVth lies within these limits, or else within a factor of
# 3 of one diode's. A softer diode is a shunt, and a sharper one would only serve the last point.
_SOFTEST, _SHARPEST = 1.0, 60.0


class Task(NamedTuple):
    """What is known or asked of a sweep, whichever of its points are fitted."""

    fixed: Array  # A circuit, with NaN for what is free.
    noise: Noise
    dark: bool
    start: Array | None  # The circuit of the single diode, if there is one.
    current_distance: bool

    @property
    def unknowns(self) -> int:
        """How many parameters are free. In the dark, the offset takes the photocurrent's place."""
        free = np.isnan(self.fixed)
        free[IPH] |= self.dark
        free[B_2] &= self.fixed[I0_2] != 0
        return int(free.sum())


class Fitted(NamedTuple):
    """A sweep's likelihood fit. In the dark, the circuit's photocurrent is the current's offset."""

    problem: Problem  # With the weights and bounds of the fit.
    optimum: Optimum
    noise: Noise
    seen: Problem  # With the noise that best describes the residuals.
    p_value: float  # Of the second diode.

    @property
    def residual(self) -> Array:
        return self.optimum.state.J[R]


def _problem(voltage: Array, current: Array, task: Task) -> Problem:
    """The readings within the widest bounds."""
    low, high = np.zeros(SIZE), np.full(SIZE, np.inf)
    low[[B, B_2]], high[[B, B_2]] = B_LOW / voltage.max(), B_HIGH / voltage.max()
    is_fixed = ~np.isnan(task.fixed)
    low[is_fixed] = high[is_fixed] = task.fixed[is_fixed]
    if task.dark:
        low[IPH], high[IPH] = -np.inf, np.inf
    return Problem(voltage, current, 0.0, np.ones(len(voltage)), low, high)


def _for_two(problem: Problem, one: Optimum) -> Problem:
    """The problem with the limits of two diodes. A fixed ideality bounds the other, to keep their order."""
    low, high, b = problem.low.copy(), problem.high.copy(), one.state.circuit[B]
    top = (one.state.J[G] / one.state.w).max()
    for p in (B, B_2):
        if low[p] < high[p]:
            low[p], high[p] = min(_SOFTEST / top, b / 3), min(max(_SHARPEST / top, 3 * b), high[p])
    if low[B] == high[B]:
        low[B_2], high[B_2] = min(low[B_2], high[B]), min(high[B_2], high[B])
    elif low[B_2] == high[B_2]:
        low[B], high[B] = max(low[B], low[B_2]), max(high[B], low[B_2])
    return problem._replace(low=low, high=high)


def _reweighted(problem: Problem, fit: Optimum, task: Task) -> Fitted:
    """The fit after one more turn of estimating the noise."""
    fitting, problem, seen = noise.estimate(problem, fit.state, task.noise, task.dark)
    fit = search.refine(problem, fit, search.ROUGH)
    if not fit.cost < np.inf:
        raise FitError(DIVERGED)
    return Fitted(problem, fit, fitting, seen, np.nan)


def _held(fit: Fitted, values: dict[int, float]) -> Fitted:
    problem = search.held(fit.problem, values)
    optimum = search.refine(problem, fit.optimum, search.ROUGH)
    return fit._replace(problem=problem, optimum=optimum, seen=search.held(fit.seen, values))


def _without_needless_offset(fit: Fitted) -> Fitted:
    """A dark fit with its offset at 0, unless that lies three standard errors away."""
    plain = _held(fit, {IPH: 0.0})
    return (
        fit
        if plain.optimum.cost - fit.optimum.cost > 9 * max(fit.optimum.cost / len(fit.residual), 1.0)
        else plain
    )


def _one_diode(problem: Problem, task: Task) -> Fitted:
    single = search.without_second(problem)
    if task.dark:
        single = noise.weighted(single, *dark.first_noise(problem.current))
    else:
        scale = Noise(1e-4 * problem.voltage.max(), 1e-3 * problem.current.max(), 0.0)
        single = noise.weighted(single, scale, problem.current)
    first = search.one_diode(single) if task.start is None else minimise(single, task.start, search.ROUGH)
    if not first.cost < np.inf:
        raise FitError(DIVERGED)
    one = _reweighted(single, first, task)
    return _reweighted(one.problem, one.optimum, task) if task.dark else one


def _two_diodes(problem: Problem, one: Fitted, task: Task) -> Fitted:
    """Both diodes, with the p-value of the second."""
    both = _for_two(one.problem._replace(low=problem.low, high=problem.high), one.optimum)
    two = _reweighted(both, search.two_diodes(both, one.optimum), task)
    two = _reweighted(two.problem, two.optimum, task)
    if task.dark:
        two = _without_needless_offset(two)
    circuit = two.optimum.state.circuit
    too_sharp = both.low[B] < both.high[B] <= max(circuit[B], circuit[B_2])
    if too_sharp or search.ordered(both, circuit) is None or not circuit[I0_2] > 0:
        return two._replace(p_value=1.0)
    # The single diode under the same weights, and with the offset as the two have it.
    low, high = one.problem.low.copy(), one.problem.high.copy()
    low[IPH], high[IPH] = two.problem.low[IPH], two.problem.high[IPH]
    null = search.refine(two.problem._replace(low=low, high=high), one.optimum, search.ROUGH)
    if not null.cost < np.inf:
        null = one.optimum
    added = max(int((both.low < both.high)[[I0_2, B_2]].sum()), 1)
    return two._replace(p_value=verdict.p_value(two.seen, null.state, two.optimum.state, added))


def _check_for_diode(fit: Fitted) -> None:
    """Refuse a dark sweep that a resistor and an offset explain."""
    low, high = np.zeros(SIZE), np.zeros(SIZE)
    low[[B, B_2]] = high[[B, B_2]] = fit.problem.low[B]
    low[IPH], high[[IPH, G]] = -np.inf, np.inf
    problem = fit.problem._replace(low=low, high=high)
    line = minimise(problem, low.clip(0), search.ROUGH, fit.optimum.state)
    either = fit.seen._replace(low=np.minimum(low, fit.seen.low), high=np.maximum(high, fit.seen.high))
    # A fit that misses much cannot pass the test, since its residuals drift. A plain bend then counts.
    if not fit.optimum.state.circuit[[I0, I0_2]].any() or not (
        dark.is_bent(problem.voltage, problem.current)
        or verdict.p_value(either, line.state, fit.optimum.state, 3) < 1e-4
    ):
        raise FitError(RESISTOR)


def fit_sweep(voltage: Array, current: Array, task: Task) -> Fitted:
    """The likelihood fit of readings in the order of the sweep: two diodes if they are supported, or one."""
    problem = _problem(voltage, current, task)
    fit = _one_diode(problem, task)
    if task.fixed[I0_2] != 0:
        two = _two_diodes(problem, fit, task)
        fit = two if two.p_value < verdict.LEVEL else fit._replace(p_value=two.p_value)
    if task.dark:
        if not fit.p_value < verdict.LEVEL:
            fit = _without_needless_offset(fit)
        _check_for_diode(fit)
    return fit


class Estimate(NamedTuple):
    """What is reported of a fit."""

    circuit: Array
    covariance: Array
    widened: bool
    at_limit: np.ndarray  # Which parameters ran into a bound.
    rmse: float
    iterations: int


def conclude(fit: Fitted, task: Task) -> Estimate:
    """Converge fully, by the method that was asked for, and find the errors."""
    problem, plain = fit.problem, fit.problem._replace(var_v=0.0)
    best = search.refine(problem, fit.optimum)
    trusted = not np.isnan(task.noise).any()
    covariance, widened = verdict.covariance(fit.seen, best.state, trusted)
    if task.current_distance:
        likeliest, best = best, search.refine(plain, best)
        shift = best.state.circuit - likeliest.state.circuit
        covariance = (
            covariance + np.outer(shift, shift) if widened else verdict.sandwich(plain, problem, best.state)
        )
    circuit = best.state.circuit
    along = (best if task.current_distance else evaluate(plain, circuit)).state
    if not (best.cost < np.inf and np.isfinite(covariance).all()):
        raise FitError(DIVERGED)
    residual = along.J[R] / (along.w * (1 + circuit[RS] * along.h))
    rmse = (residual @ residual / len(residual)) ** 0.5
    at_limit = (problem.low < problem.high) & ((circuit == problem.low) | (circuit == problem.high))
    return Estimate(circuit, covariance, widened, at_limit, rmse, best.iterations)
