"""One loaded curve to parameters, noise levels and covariance."""

import math
from typing import NamedTuple

from pvlab.extraction._engine.algebra import (
    K,
    Theta,
    add,
    fill,
    internal,
    normal_equations,
    sandwich,
    solve,
)
from pvlab.extraction._engine.correlation import drifts, largest, looks_correlated, mostly_misfit
from pvlab.extraction._engine.lines import fit_line
from pvlab.extraction._engine.model import (
    current_squares,
    evaluate,
    fix,
    forget_projections,
    to_circuit,
    to_theta,
)
from pvlab.extraction._engine.records import ROUNDING, Options, Points, Result, Settings, Status, Work
from pvlab.extraction._engine.regression import EXACT, FINE, MAX_ITERATIONS, Optimum, admissible, minimise
from pvlab.extraction._engine.start import first_fit
from pvlab.extraction._engine.variance import ramp_variance, settle_noise, standout

# Misfit at the knee passes for voltage noise, and each turn of the estimate would weigh the knee less. So
# where misfit outweighs noise, sigma_v/Voc is held to at most 0.3 times sigma_i/Isc.
_MISFIT_Q = 0.09


class _Noise(NamedTuple):
    """The noise that a fit was weighted for."""

    q: float
    variance: float  # Of a distance r.


@internal
def _likeliest(
    points: Points,
    n: int,
    first: Optimum,
    ramp: float,
    settings: Settings,
    options: Options,
    work: Work,
    result: Result,
) -> tuple[Optimum, _Noise]:
    """The likelihood fit from `first`, with each noise level as given or as estimated.

    `ramp` is the variance of the voltages about their ramp, or NaN.
    """
    var_v = (settings.sigma_v / result.scale_v) ** 2
    var_i = (settings.sigma_i / result.scale_i) ** 2
    known_v, known_i = var_v >= 0.0, var_i >= 0.0
    if var_v == 0.0 or var_i == 0.0 or (known_v and known_i):
        theta, q = first.theta, 0.0 if var_v == 0.0 else 1e12 if var_i == 0.0 else min(var_v / var_i, 1e12)
        forget_projections(points, n)
    else:
        unknown = not (known_v or known_i)
        on_ramp = unknown and ramp >= 0.0
        theta, q, strain, exact, spent = settle_noise(
            points, n, first, var_i, ramp if on_ramp else var_v, work
        )
        if on_ramp and abs(strain) > 3.0:  # The residuals show another voltage noise than the ramp does.
            off_ramp = settle_noise(points, n, Optimum(first.theta, math.nan, 0), var_i, var_v, work)
            spent += off_ramp.iterations
            # An exact ramp is only given up for a voltage noise that leaves the residuals white.
            misfit = mostly_misfit(points, n) or (exact and looks_correlated(points, n, work.unknowns))
            if not (strain > 0.0 and misfit):
                theta, q, on_ramp = off_ramp.theta, off_ramp.q, False
            forget_projections(points, n)
        if unknown and not on_ramp and q > _MISFIT_Q and options.trust_order and mostly_misfit(points, n):
            theta, q = first.theta, _MISFIT_Q
            forget_projections(points, n)
        result.iterations += spent
        result.used_ramp = on_ramp
        var_v = ramp if on_ramp else var_v
    best = minimise(points, n, theta, q, FINE, work, math.nan)

    if var_i > 0.0:
        variance = var_i * (1.0 + q)
    elif var_v > 0.0 and (known_v or (best.cost > n * EXACT and q > 1e-9)):
        variance = var_v * (1.0 + q) / q
    else:
        variance = best.cost / (n - work.unknowns)
    result.sigma_v = result.scale_v * math.sqrt(variance * q / (1.0 + q))
    result.sigma_i = result.scale_i * math.sqrt(variance / (1.0 + q))
    return best, _Noise(q, variance)


@internal
def _covariance(
    points: Points, n: int, cost: float, stated: float, trusted: bool, drift: bool, work: Work, result: Result
) -> float:
    """Put the likelihood fit's covariance in ``work.covariance``; return the variance of r behind it.

    Unless the residuals drift, it is ``variance * inverse(JJ)``. `stated` is that variance by the given
    noise, and counts if `trusted` and the residuals agree.
    """
    dof, noisy = n - work.unknowns, n * EXACT < cost < math.inf
    seen = cost / dof
    result.exceeds_noise = seen > stated * (1.0 + 4.0 * math.sqrt(2.0 / dof))
    if trusted:
        variance = seen if result.exceeds_noise else stated
    else:
        # Student's t, on the degrees of freedom left to each sensor, keeps 1.96 errors at 95 %.
        each = 1.0 / max(0.5 * dof, 1.0)
        variance = seen * (1.0 + each * (1.21 + each * (1.44 + 2.8 * each))) ** 2
    if noisy:
        result.worst_residual = largest(points, n)
        result.worst_distance = result.worst_residual / math.sqrt(seen)
        result.standout = result.worst_distance
        if result.worst_distance > 3.5 or n < 150:  # Among many points none has the leverage to hide.
            solve(work.normal, 0.0, work.held, work.solved)
            result.standout = standout(points, n, work.solved.inverse, points.likeliest_weight)
    for j in range(n):
        points.likeliest_weight[j] = -points.J[K, j]
    result.widened = noisy and drift and drifts(points, n, work)
    if math.isnan(solve(work.normal, 0.0, work.held, work.solved)):
        fill(work.covariance, math.nan)
    elif not result.widened:
        fill(work.covariance, 0.0)
        add(work.covariance, variance, work.solved.inverse)
    return variance


@internal
def _refit(
    points: Points, n: int, best: Theta, noise: _Noise, settings: Settings, work: Work, result: Result
) -> Optimum:
    """Fit again with the caller's metric or start, and carry the covariance over from `best`."""
    own_metric = settings.metric_ratio >= 0.0
    q = (settings.metric_ratio * result.scale_i / result.scale_v) ** 2 if own_metric else noise.q
    theta, lowest = best, math.inf
    if settings.start.nNsVth > 0.0:
        forget_projections(points, n)
        lowest = evaluate(points, n, best, q, FINE, work.fixed, work.normal) + n * EXACT
        theta = admissible(to_theta(settings.start, result.scale_v, result.scale_i), work.fixed)
        result.iterations = 0
    while True:
        forget_projections(points, n)
        theta, cost, iterations = minimise(points, n, theta, q, FINE, work, math.nan)
        if lowest == math.inf or (iterations < MAX_ITERATIONS and cost <= 2.0 * lowest):
            break
        theta, lowest, result.start_was_lost = best, math.inf, True
    result.start_was_local = cost > 1.001 * lowest

    covariance = work.covariance
    if result.widened or not own_metric:
        for row in range(5):
            for column in range(5):
                covariance[row, column] += (theta[row] - best[row]) * (theta[column] - best[column])
    elif not math.isnan(solve(work.normal, 0.0, work.held, work.solved) + covariance[K, K]):
        # The metric's weights are not the noise's, which calls for the sandwich estimator:
        # inverse(JJ) @ J @ diag(var(r)) @ J.T @ inverse(JJ).
        for j in range(n):
            deviation = math.sqrt(noise.variance) * -points.J[K, j] / points.likeliest_weight[j]
            for row in range(5):
                points.J[row, j] *= deviation
        normal_equations(points, n, work.trial)
        sandwich(work.solved.inverse, work.trial.JJ, covariance)
    return Optimum(theta, cost, iterations)


@internal
def fit_loaded(points: Points, settings: Settings, options: Options, work: Work, result: Result) -> Status:
    """Check the shape of the curve in `points`, fit it, and fill its result."""
    n, voltage, current, position = result.points, points.voltage, points.current, points.position
    line = fit_line(voltage, current, n, -math.inf, math.inf)
    if line.total_squares < 1e-20 * n:
        return Status.FLAT
    if line.slope > 0.0 and line.residual_squares < 0.5 * line.total_squares:
        return Status.REVERSED
    if line.residual_squares < 1e-14 * line.total_squares:
        return Status.STRAIGHT
    plateau = fit_line(voltage, current, n, -math.inf, 0.5)
    scatter = result.plateau_scatter = math.sqrt(plateau.residual_squares / (plateau.points - 2.0))
    if plateau.points > 3.0 and abs(plateau.intercept) < 2.0 * scatter:
        return Status.DARK
    margin = 0.1 * (position[n - 1] - position[0])
    middle = fit_line(position, voltage, n, position[0] + margin, position[n - 1] - margin)
    if middle.residual_squares > 0.4 * middle.total_squares and not options.is_sorted:
        return Status.UNSORTED
    ramp = ramp_variance(points, n, middle) if options.use_ramp else math.nan
    result.ramp_scatter = 0.0 if middle.residual_squares < ROUNDING * n else math.sqrt(ramp)

    fix(settings.fixed, result.scale_v, result.scale_i, work)
    first = first_fit(points, n, plateau, work)
    result.iterations = first.iterations
    fit, noise = _likeliest(points, n, first, ramp, settings, options, work, result)
    result.iterations += fit.iterations
    trusted = settings.sigma_v + settings.sigma_i > 0.0 and options.trust_noise
    variance = _covariance(points, n, fit.cost, noise.variance, trusted, options.find_drift, work, result)
    if settings.metric_ratio >= 0.0 or settings.start.nNsVth > 0.0:
        fit = _refit(points, n, fit.theta, _Noise(noise.q, variance), settings, work, result)
        result.iterations += fit.iterations
    squares = current_squares(points, n, fit.theta)
    result.rmse = result.scale_i * math.sqrt(squares / n)
    to_circuit(fit.theta, work, result)

    # An F test: no better than a line.
    if not (line.residual_squares - squares) * (n - work.unknowns) > 30.0 * squares:
        scatter = math.sqrt(line.residual_squares / n)
        if line.residual_squares < 2.0 * squares and abs(line.slope) < max(
            4.0 * scatter, 0.2 * line.intercept
        ):
            return Status.FLAT if line.intercept > 2.0 * scatter else Status.DARK
        if line.slope > 0.0:
            return Status.REVERSED
        if line.residual_squares < 0.01 * line.total_squares:
            return Status.STRAIGHT
    return Status.OK if fit.iterations < MAX_ITERATIONS and squares < math.inf else Status.DIVERGED
