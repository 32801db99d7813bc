"""One loaded curve to parameters, noise levels and covariance.

`small` holds four 6 by 6 matrices: the normal equations, two for scratch, and the covariance of theta.
Kernels pass ``n * 0`` and ``n > 0`` where 0 and True would do, because numba compiles a callee anew for
every literal argument.
"""

import math

from pvlab.extraction._engine import layout as at
from pvlab.extraction._engine.algebra import (
    CURRENT,
    SPARE,
    VOLTAGE,
    Theta,
    gram,
    internal,
    sandwich,
    solve,
)
from pvlab.extraction._engine.correlation import drifts, largest, mostly_misfit
from pvlab.extraction._engine.regression import B_HIGH, B_LOW, EXACT, FINE, MAX_ITERATIONS, evaluate, minimise
from pvlab.extraction._engine.start import first_fit, line
from pvlab.extraction._engine.variance import ramp_scatter, settle_noise
from pvlab.quantities import Array

# Misfit at the knee passes for voltage noise, and each turn of the estimate would weigh the knee less. So
# where misfit outweighs noise, sigma_v/Voc is held to at most 0.3 times sigma_i/Isc.
_MISFIT_Q = 0.09


@internal
def to_theta(physical: Array, scale_v: float, scale_i: float) -> Theta:
    """The engine's parameters from (iph, i0, rs, g, a)."""
    iph, i0, rs, g, a = physical[0], physical[1], physical[2], physical[3], physical[4]
    b, ohm = scale_v / a, scale_v / scale_i
    return (iph + i0) / scale_i, math.log(i0 / scale_i) + b, rs / ohm, g * ohm, b


@internal
def _store(theta: Theta, scaled: Array, record: Array, covariance: Array, jacobian: Array) -> None:
    """Write the parameters, and the covariance of (iph, ln i0, rs, g, a), in physical units."""
    k, log_d, rs, g, b = theta
    scale_v, scale_i = record[at.SCALE_V], record[at.SCALE_I]
    i0, ohm = math.exp(log_d - b) * scale_i, scale_v / scale_i
    record[0], record[1], record[2], record[3], record[4] = (
        k * scale_i - i0,
        i0,
        rs * ohm,
        g / ohm,
        scale_v / b,
    )
    for row in range(5):
        for column in range(5):
            jacobian[row, column] = 0.0
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 4] = scale_i, -i0, i0
    jacobian[1, 1], jacobian[1, 4] = 1.0, -1.0
    jacobian[2, 2], jacobian[3, 3], jacobian[4, 4] = ohm, 1.0 / ohm, -scale_v / (b * b)
    sandwich(jacobian, scaled, covariance)


@internal
def _likeliest(
    work: Array, n: int, theta: Theta, settings: Array, ramp: float, flags: int, record: Array, small: Array
) -> tuple[Theta, float, float, float, int]:
    """The likelihood fit, with each noise level as given or as estimated; records the two levels.

    `ramp` is the variance of the voltages about their ramp, or NaN. Returns the
    parameters, q, the sum of squares, the variance of a distance, and the last stage's iterations.
    """
    var_v = (settings[at.GIVEN_V] / record[at.SCALE_V]) ** 2
    var_i = (settings[at.GIVEN_I] / record[at.SCALE_I]) ** 2
    known_v, known_i = var_v >= 0.0, var_i >= 0.0
    fresh = n > 0  # Whether the workspace's projections may belong to other parameters.
    if var_v == 0.0 or var_i == 0.0 or (known_v and known_i):
        q = 0.0 if var_v == 0.0 else 1e12 if var_i == 0.0 else min(var_v / var_i, 1e12)
    else:
        unknown = not (known_v or known_i)
        on_ramp = unknown and ramp >= 0.0
        first = theta
        theta, q, strain, spent = settle_noise(work, n, first, var_i, ramp if on_ramp else var_v, small)
        fresh = on_ramp and abs(strain) > 3.0
        if fresh:  # The residuals show another voltage noise than the ramp does.
            free, free_q, _, more = settle_noise(work, n, first, var_i, var_v, small)
            spent += more
            if not (strain > 0.0 and mostly_misfit(work, n)):
                theta, q, on_ramp = free, free_q, False
        if (
            unknown
            and not on_ramp
            and q > _MISFIT_Q
            and not flags & at.IGNORE_ORDER
            and mostly_misfit(work, n)
        ):
            theta, q, fresh = first, _MISFIT_Q, n > 0
        record[at.ITERATIONS] += spent
        record[at.USED_RAMP] = on_ramp
        var_v = ramp if on_ramp else var_v
    theta, cost, iterations = minimise(work, n, theta, q, FINE, fresh, small)

    if var_i > 0.0:
        level = var_i * (1.0 + q)
    elif var_v > 0.0 and (known_v or (cost > n * EXACT and q > 1e-9)):
        level = var_v * (1.0 + q) / q
    else:
        level = cost / (n - 5.0)
    record[at.SIGMA_V] = record[at.SCALE_V] * math.sqrt(level * q / (1.0 + q))
    record[at.SIGMA_I] = record[at.SCALE_I] * math.sqrt(level / (1.0 + q))
    return theta, q, cost, level, iterations


@internal
def _covariance(
    work: Array, n: int, cost: float, level: float, trusted: bool, record: Array, small: Array, bank: Array
) -> float:
    """Put the likelihood fit's covariance in ``small[3]``; return the variance of a distance behind it.

    `level` is that variance by the given noise, and counts if `trusted` and the residuals agree.
    """
    dof, noisy = n - 5.0, n * EXACT < cost < math.inf
    seen = cost / dof
    record[at.EXCESS] = seen > level * (1.0 + 4.0 * math.sqrt(2.0 / dof))
    if not trusted:
        # Student's t, on the degrees of freedom left to each sensor, keeps 1.96 errors at 95 %.
        each = 1.0 / max(0.5 * dof, 1.0)
        level = seen * (1.0 + each * (1.21 + each * (1.44 + 2.8 * each))) ** 2
    elif record[at.EXCESS]:
        level = seen
    for j in range(n):
        work[SPARE, j] = work[0, j]  # The likelihood's weights, for `_refit`.
    record[at.WORST] = largest(work, n) / math.sqrt(seen) if noisy else 0.0
    widened = noisy and drifts(work, n, bank, small, small[3])
    record[at.WIDENED] = widened
    singular = math.isnan(solve(small[0], 0.0, n * 0, small[2]))
    if singular or not widened:
        for row in range(5):
            for column in range(5):
                small[3, row, column] = math.nan if singular else level * small[2, row, column]
    return level


@internal
def _refit(
    work: Array,
    n: int,
    best: Theta,
    q: float,
    level: float,
    settings: Array,
    record: Array,
    small: Array,
) -> tuple[Theta, int]:
    """Fit again with the caller's metric or start, and carry the likelihood fit's covariance over."""
    scale_v, scale_i = record[at.SCALE_V], record[at.SCALE_I]
    theta, lowest, own_metric = best, math.inf, settings[at.METRIC_RATIO] >= 0.0
    if own_metric:
        q = (settings[at.METRIC_RATIO] * scale_i / scale_v) ** 2
    if settings[4] > 0.0:
        lowest = evaluate(work, n, best, q, FINE, n > 0, small[0]) + n * EXACT
        k, log_d, rs, g, b = to_theta(settings, scale_v, scale_i)
        theta, record[at.ITERATIONS] = (k, log_d, rs, g, min(max(b, B_LOW), B_HIGH)), 0.0
    while True:
        theta, cost, iterations = minimise(work, n, theta, q, FINE, n > 0, small)
        if lowest == math.inf or (iterations < MAX_ITERATIONS and cost <= 2.0 * lowest):
            break
        theta, lowest, record[at.LOST] = best, math.inf, True
    record[at.LOCAL] = cost > 1.001 * lowest
    if record[at.WIDENED] or not own_metric:
        for row in range(5):
            for column in range(5):
                small[3, row, column] += (theta[row] - best[row]) * (theta[column] - best[column])
    elif not math.isnan(solve(small[0], 0.0, n * 0, small[2]) + small[3, 0, 0]):
        # The metric's weights are not the noise's, which calls for the sandwich estimator.
        for j in range(n):
            factor = math.sqrt(level) * work[0, j] / work[SPARE, j]
            for row in range(5):
                work[row, j] *= factor
        gram(work, n, small[1])
        sandwich(small[2], small[1], small[3])
    return theta, iterations


@internal
def fit_loaded(
    work: Array,
    n: int,
    settings: Array,
    flags: int,
    record: Array,
    covariance: Array,
    small: Array,
    bank: Array,
) -> int:
    """Screen and fit the curve in the workspace; fill its record and covariance, and return its status."""
    v, i, position = n * 0 + VOLTAGE, n * 0 + CURRENT, n * 0 + SPARE
    _, at_zero, slope, off_line, spread = line(work, n, v, i, -math.inf, math.inf)
    if spread < 1e-20 * n:
        return at.FLAT
    if slope > 0.0 and off_line < 0.5 * spread:
        return at.REVERSED
    if off_line < 1e-14 * spread:
        return at.STRAIGHT
    count, intercept, tilt, off_plateau, _ = line(work, n, v, i, -math.inf, 0.5)
    if count > 3.0 and abs(intercept) < 2.0 * math.sqrt(off_plateau / (count - 2.0)):
        return at.DARK
    margin = 0.1 * (work[SPARE, n - 1] - work[SPARE, 0])
    count, origin, pace, off_ramp, swing = line(
        work, n, position, v, work[SPARE, 0] + margin, work[SPARE, n - 1] - margin
    )
    if off_ramp > 0.4 * swing and not flags & at.SORTED:
        return at.UNSORTED
    ramp = ramp_scatter(work, n, origin, pace, off_ramp / (count - 2.0)) if flags & at.USE_RAMP else math.nan

    theta, _, spent = first_fit(work, n, intercept, tilt, small)
    record[at.ITERATIONS] = spent
    theta, q, cost, level, iterations = _likeliest(work, n, theta, settings, ramp, flags, record, small)
    record[at.ITERATIONS] += iterations
    trusted = settings[at.GIVEN_V] + settings[at.GIVEN_I] > 0.0 and not flags & at.WEIGHTS_ONLY
    level = _covariance(work, n, cost, level, trusted, record, small, bank)
    if settings[at.METRIC_RATIO] >= 0.0 or settings[4] > 0.0:
        theta, iterations = _refit(work, n, theta, q, level, settings, record, small)
        record[at.ITERATIONS] += iterations
    squares = evaluate(work, n, theta, 0.0, FINE, n > 0, small[0])
    record[at.RMSE] = record[at.SCALE_I] * math.sqrt(squares / n)
    _store(theta, small[3], record, covariance, small[1])

    if not (off_line - squares) * (n - 5.0) > 30.0 * squares:  # An F test: no better than a line.
        noise = math.sqrt(off_line / n)
        if off_line < 2.0 * squares and abs(slope) < max(4.0 * noise, 0.2 * at_zero):
            return at.FLAT if at_zero > 2.0 * noise else at.DARK
        if slope > 0.0:
            return at.REVERSED
        if off_line < 0.01 * spread:
            return at.STRAIGHT
    return at.OK if iterations < MAX_ITERATIONS and squares < math.inf else at.DIVERGED
