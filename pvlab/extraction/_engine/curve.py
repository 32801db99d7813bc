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
from pvlab.extraction._engine.lines import Line, fit_line
from pvlab.extraction._engine.model import (
    current_squares,
    deviance,
    evaluate,
    fix,
    forget_projections,
    to_circuit,
    to_theta,
)
from pvlab.extraction._engine.records import (
    ROUNDING,
    TIE,
    Circuit,
    Options,
    Points,
    Result,
    Settings,
    Status,
    Work,
)
from pvlab.extraction._engine.regression import EXACT, FINE, MAX_ITERATIONS, Optimum, admissible, minimise
from pvlab.extraction._engine.start import first_fit
from pvlab.extraction._engine.variance import ramp_variance, settle_noise, worst_studentised

# Misfit at the knee passes for voltage noise, and each turn of the estimate would weigh the knee less. So
# where misfit outweighs noise, sigma_v/Voc is held to at most 0.3 times sigma_i/Isc.
MISFIT_Q = 0.09
REFUTED = 3.0  # Standard deviations by which the residuals must contradict the ramp's voltage noise.
EXCEEDED = 4.0  # Standard deviations by which they must exceed the given noise.
# Beyond these values of q, one noise level is as good as zero, and cannot give the other.
_LEAST_Q, _MOST_Q = 1e-9, 1e12
# Among this many points none has the leverage to hide, so leverage only matters for a point that already lies
# this many standard deviations out.
_MANY_POINTS, _FAR_OUT = 150, 3.5
# As multiples of the cost of the engine's own fit: a given start that ends above the first has found a local
# optimum, and one that ends above the second is given up.
_LOCAL_OPTIMUM, _LOST = 1.001, 2.0

_PLATEAU_END = 0.5 + TIE  # Of Voc. Up to there the diode of a usual device carries no current.
_LIT = 2.0  # Standard deviations by which the plateau of a lit curve lies above zero.
_RAMP_ENDS = 0.1  # The share of the points at each end of a sweep that a tracer may distort.
# Points are not in the order of a sweep if a ramp leaves this share of the voltages' variance. It leaves all
# of it of a shuffled sweep, or of one there and back, and far less of any that runs one way.
_UNSORTED = 0.4
_BEATS_LINE = 30.0  # The F statistic, times its three further parameters, by which a diode must beat a line.
# A line is flat if it falls by less than this many standard deviations of its noise, or than this share.
_FLAT_NOISE, _FLAT_FALL = 4.0, 0.2
_STRAIGHT = 0.01  # The most of the currents' variance that the line of a straight curve leaves.


class _Noise(NamedTuple):
    """The noise that a fit was weighted for."""

    q: float
    variance: float  # Of a distance r.


@internal
def _unknown_noise(
    points: Points, n: int, first: Optimum, ramp: float, trust_order: bool, work: Work, result: Result
) -> tuple[Theta, float]:
    """A rough fit and its q, when neither noise level is given.

    The voltage noise is the scatter about the ramp, unless there is no ramp or the residuals refute that.
    """
    on_ramp = ramp >= 0.0
    found = settle_noise(points, n, first, math.nan, ramp, work)
    result.iterations += found.iterations
    if on_ramp and abs(found.score) > REFUTED:
        off_ramp = settle_noise(points, n, Optimum(first.theta, math.nan, 0), math.nan, math.nan, work)
        result.iterations += off_ramp.iterations
        # An exact ramp is only given up for a voltage noise that leaves the residuals white.
        misfit = mostly_misfit(points, n) or (found.negligible and looks_correlated(points, n, work.unknowns))
        on_ramp = found.score > 0.0 and misfit
        found = found if on_ramp else off_ramp
        forget_projections(points, n)
    result.used_ramp = on_ramp
    if not on_ramp and found.q > MISFIT_Q and trust_order and mostly_misfit(points, n):
        forget_projections(points, n)
        return first.theta, MISFIT_Q
    return found.theta, found.q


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
        q = 0.0 if var_v == 0.0 else _MOST_Q if var_i == 0.0 else min(var_v / var_i, _MOST_Q)
        theta = first.theta
        forget_projections(points, n)
    elif known_v or known_i:
        theta, q, _, _, spent = settle_noise(points, n, first, var_i, var_v, work)
        result.iterations += spent
    else:
        theta, q = _unknown_noise(points, n, first, ramp, options.trust_order, work, result)
        var_v = ramp if result.used_ramp else var_v
    best = minimise(points, n, theta, q, FINE, work, math.nan)

    if var_i > 0.0:
        variance = var_i * (1.0 + q)
    elif var_v > 0.0 and (known_v or (best.cost > n * EXACT and q > _LEAST_Q)):
        variance = var_v * (1.0 + q) / q
    else:
        variance = best.cost / (n - work.unknowns)
    result.sigma_v = result.scale_v * math.sqrt(variance * q / (1.0 + q))
    result.sigma_i = result.scale_i * math.sqrt(variance / (1.0 + q))
    return best, _Noise(q, variance)


@internal
def student_factor(dof: float) -> float:
    """The factor on a standard error that keeps 1.96 of them at 95 %, for at least 2 degrees of freedom.

    It is a series for Student's t over 1.96, on the half of the degrees of freedom that each sensor has.
    """
    each = 2.0 / dof
    return 1.0 + each * (1.21 + each * (1.44 + 2.8 * each))


@internal
def _covariance(
    points: Points, n: int, cost: float, stated: float, trusted: bool, drift: bool, work: Work, result: Result
) -> float:
    """Put the likelihood fit's covariance in ``work.covariance``; return the variance of r behind it.

    Unless the residuals drift, it is ``variance * inverse(JJ)``. `stated` is that variance by the given
    noise, and counts if `trusted` and the residuals agree.
    """
    dof, noisy = n - work.unknowns, n * EXACT < cost < math.inf
    seen = max(cost / dof, EXACT)  # The errors of an exact curve must not follow its rounding.
    result.exceeds_noise = seen > stated * (1.0 + EXCEEDED * math.sqrt(2.0 / dof))
    if trusted:
        variance = seen if result.exceeds_noise else stated
    else:
        variance = seen * student_factor(max(dof, 2.0)) ** 2
    if noisy:
        result.worst_distance = largest(points, n) / math.sqrt(seen)
        result.worst_outlier = result.worst_distance
        if result.worst_distance > _FAR_OUT or n < _MANY_POINTS:
            solve(work.normal, 0.0, work.held, work.solved)
            result.worst_outlier = worst_studentised(points, n, work.solved.inverse, points.likeliest_weight)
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
def _from_start(
    points: Points, n: int, best: Theta, q: float, start: Circuit, work: Work, result: Result
) -> Optimum:
    """Fit from the caller's start, or from `best` if there is none or it leads nowhere near an optimum."""
    forget_projections(points, n)
    if start.nNsVth > 0.0:
        lowest = evaluate(points, n, best, q, FINE, work.fixed, work.normal) + n * EXACT
        theta = admissible(to_theta(start, result.scale_v, result.scale_i), work.fixed)
        forget_projections(points, n)
        found, result.iterations = minimise(points, n, theta, q, FINE, work, math.nan), 0
        if lowest == math.inf or (found.iterations < MAX_ITERATIONS and found.cost <= _LOST * lowest):
            result.start_was_local = found.cost > _LOCAL_OPTIMUM * lowest
            return found
        result.start_was_lost = True
        forget_projections(points, n)
    return minimise(points, n, best, q, FINE, work, math.nan)


@internal
def _refit(
    points: Points, n: int, best: Theta, noise: _Noise, settings: Settings, work: Work, result: Result
) -> Optimum:
    """Fit again with the caller's metric or start, and carry the covariance over from `best`."""
    own_metric = settings.metric_ratio >= 0.0
    q = (settings.metric_ratio * result.scale_i / result.scale_v) ** 2 if own_metric else noise.q
    found = _from_start(points, n, best, q, settings.start, work, result)
    theta, covariance = found.theta, work.covariance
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
    return found


@internal
def _shape_without_diode(line: Line, squares: float) -> Status:
    """What a curve is whose fit, with these squared current distances, is no better than its line."""
    scatter = math.sqrt(line.residual_squares / line.points)
    as_good_as_fit = line.residual_squares < 2.0 * squares
    if as_good_as_fit and abs(line.slope) < max(_FLAT_NOISE * scatter, _FLAT_FALL * line.intercept):
        return Status.FLAT if line.intercept > _LIT * scatter else Status.DARK
    if line.slope > 0.0:
        return Status.REVERSED
    return Status.STRAIGHT if line.residual_squares < _STRAIGHT * line.total_squares else Status.OK


@internal
def fit_loaded(points: Points, settings: Settings, options: Options, work: Work, result: Result) -> Status:
    """Check the shape of the curve in `points`, fit it, and fill its result."""
    n, voltage, current, position = result.points, points.voltage, points.current, points.position
    line = fit_line(voltage, current, n, -math.inf, math.inf)
    if line.total_squares < ROUNDING * n:
        return Status.FLAT
    if line.residual_squares < ROUNDING * line.total_squares:
        return Status.REVERSED if line.slope > 0.0 else Status.STRAIGHT
    plateau = fit_line(voltage, current, n, -math.inf, _PLATEAU_END)
    result.plateau_scatter = math.sqrt(plateau.residual_squares / (plateau.points - 2.0))
    if plateau.points > 3.0 and abs(plateau.intercept) < _LIT * result.plateau_scatter:
        return Status.DARK
    margin = _RAMP_ENDS * (position[n - 1] - position[0])
    middle = fit_line(position, voltage, n, position[0] + margin, position[n - 1] - margin)
    if middle.residual_squares > _UNSORTED * middle.total_squares and not options.is_sorted:
        return Status.UNSORTED
    ramp = ramp_variance(points, n, middle) if options.use_ramp else math.nan
    result.ramp_scatter = 0.0 if middle.residual_squares < ROUNDING * n else math.sqrt(ramp)

    fix(settings.fixed, result.scale_v, result.scale_i, work)
    first = first_fit(points, n, plateau, work)
    result.iterations = first.iterations
    fit, noise = _likeliest(points, n, first, ramp, settings, options, work, result)
    result.iterations += fit.iterations
    result.deviance = deviance(points, n, fit.theta, fit.cost * result.scale_i**2)
    trusted = settings.sigma_v + settings.sigma_i > 0.0 and options.trust_noise
    variance = _covariance(points, n, fit.cost, noise.variance, trusted, options.find_drift, work, result)
    if settings.metric_ratio >= 0.0 or settings.start.nNsVth > 0.0:
        fit = _refit(points, n, fit.theta, _Noise(noise.q, variance), settings, work, result)
        result.iterations += fit.iterations
    squares = current_squares(points, n, fit.theta)
    result.rmse = result.scale_i * math.sqrt(squares / n)
    to_circuit(fit.theta, work, result)

    beats_line = (line.residual_squares - squares) * (n - work.unknowns) > _BEATS_LINE * squares
    shape = Status.OK if beats_line else _shape_without_diode(line, squares)
    converged = fit.iterations < MAX_ITERATIONS and squares < math.inf
    return Status.DIVERGED if shape == Status.OK and not converged else shape
