"""One curve from raw points to parameters, noise levels and covariance; and a block of curves."""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.algebra import (
    CURRENT,
    OFFSET,
    RESIDUAL,
    ROWS,
    SPARE,
    VOLTAGE,
    Theta,
    gram,
    internal,
    solve,
)
from pvlab.extraction._engine.correlation import BANK_SIZE, looks_correlated, widen
from pvlab.extraction._engine.regression import B_HIGH, B_LOW, MAX_ITERATIONS, evaluate, minimise
from pvlab.extraction._engine.start import (
    DARK,
    DIVERGED,
    FLAT,
    OK,
    REVERSED,
    STRAIGHT,
    UNSORTED,
    asymptote_start,
    blind_start,
    line,
    load,
)
from pvlab.extraction._engine.variance import (
    LOG_Q_LIMIT,
    PRIOR_VARIANCE,
    components,
    ramp_scatter,
    ratio_score,
)
from pvlab.quantities import Array

ROUGH, FINE = 1e-3, 1e-10  # Convergence: the share of the sum that a further step may promise.
EXACT = 1e-26  # A mean squared distance below this is rounding, not noise.

# Columns of a curve's settings; NaN means "not given". Columns 0-4 are the start.
GIVEN_V, GIVEN_I, METRIC_RATIO = range(5, 8)
# Columns of a curve's record. Columns 0-4 are (iph, i0, rs, g, a).
STATUS, POINTS, ITERATIONS, SIGMA_V, SIGMA_I, RMSE, WORST = range(5, 12)
USED_RAMP, WIDENED, EXCESS, LOCAL, SCALE_V, SCALE_I = range(12, 18)


@internal
def _scaled(physical: Array, scale_v: float, scale_i: float) -> Theta:
    iph, i0, rs, g, a = physical[0], physical[1], physical[2], physical[3], physical[4]
    b, ohm = scale_v / a, scale_v / scale_i
    return (iph + i0) / scale_i, math.log(i0 / scale_i) + b, rs / ohm, g * ohm, b


@internal
def _first_fit(work: Array, n: int, q: float, small: Array) -> tuple[Theta, float, int]:
    """A rough optimum from the curve's own start, or from blind ones if that fails or fits poorly."""
    _, intercept, slope, _, _ = line(work, n, n * 0 + VOLTAGE, n * 0 + CURRENT, -math.inf, 0.5)
    best, lowest, spent = (1.0, 0.0, 0.0, 0.0, 20.0), math.inf, 0
    for attempt in range(-1, 4):
        theta = asymptote_start(work, n, intercept, slope) if attempt < 0 else blind_start(work, n, attempt)
        if math.isnan(theta[4]):
            continue
        theta, cost, iterations = minimise(work, n, theta, q, ROUGH, n > 0, small)
        spent += iterations
        if cost < lowest:
            best, lowest = theta, cost
        if lowest < n * 3e-3**2 and iterations < MAX_ITERATIONS and 2.0 < best[4] < 150.0:
            break
    return best, lowest, spent


@internal
def _settle_noise(
    work: Array, n: int, theta: Theta, dof_i: float, var_i: float, dof_v: float, var_v: float, small: Array
) -> tuple[Theta, float, float, int]:
    """Alternate between the fit and the noise ratio, given outside observations of either variance.

    Returns the parameters, q, the spent iterations, and by how many standard deviations the residuals
    alone disagree with that q.
    """
    log_q, last, spent, strain, reach = 0.0, 0.0, 0, 0.0, 4.0
    for turn in range(40):
        q = math.exp(log_q)
        theta, cost, iterations = minimise(work, n, theta, q, ROUGH, turn == 0, small)
        spent += iterations
        if not n * EXACT < cost < math.inf or math.isnan(solve(small[0], 0.0, n * 0, small[2])):
            break
        squares_i, own_i, squares_v, own_v, mixed = components(work, n, small[2])
        change, precision = ratio_score(squares_i, own_i, squares_v, own_v, mixed)
        strain = change * math.sqrt(precision)
        if dof_i + dof_v > 0.0:
            squares_i += dof_i * var_i * (1.0 + q)
            squares_v += dof_v * var_v * (1.0 + q) / q
            change, precision = ratio_score(squares_i, own_i + dof_i, squares_v, own_v + dof_v, mixed)
        step = (precision * change - log_q / PRIOR_VARIANCE) / (precision + 1.0 / PRIOR_VARIANCE)
        if step * last < 0.0:
            reach = 0.6 * abs(last)
        last = min(max(step, -reach, -LOG_Q_LIMIT - log_q), reach, LOG_Q_LIMIT - log_q)
        log_q += last
        if abs(last) < 0.03:
            break
    return theta, math.exp(log_q), strain, spent


@internal
def _store(theta: Theta, scaled: Array, record: Array, covariance: Array, jacobian: Array) -> None:
    """Write the parameters, and the covariance of (iph, ln i0, rs, g, a), in physical units."""
    k, log_d, rs, g, b = theta
    scale_v, scale_i = record[SCALE_V], record[SCALE_I]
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
    _sandwich(jacobian, scaled, covariance)


@internal
def _sandwich(bread: Array, filling: Array, out: Array) -> None:
    """``out = bread @ filling @ bread.T`` on the leading 5 by 5 blocks."""
    for row in range(5):
        for column in range(5):
            out[row, column] = 0.0
        for inner in range(5):
            product = 0.0
            for other in range(5):
                product += bread[row, other] * filling[other, inner]
            for column in range(5):
                out[row, column] += product * bread[column, inner]


@internal
def _fit(
    work: Array,
    n: int,
    settings: Array,
    flags: int,
    record: Array,
    covariance: Array,
    small: Array,
    bank: Array,
) -> int:
    scale_v, scale_i = record[SCALE_V], record[SCALE_I]
    zero, yes = n * 0, n > 0  # Not literals, for each of which numba would compile the callee anew.
    scaled = small[3]

    _, at_zero, slope, off_line, spread = line(work, n, zero + VOLTAGE, zero + CURRENT, -math.inf, math.inf)
    if spread < 1e-20 * n:
        return FLAT
    if slope > 0.0 and off_line < 0.9 * spread:
        return REVERSED
    if off_line < 1e-14 * spread:
        return STRAIGHT
    first, last = work[SPARE, 0], work[SPARE, n - 1]
    margin = 0.1 * (last - first)
    count, origin, pace, off_ramp, swing = line(
        work, n, zero + SPARE, zero + VOLTAGE, first + margin, last - margin
    )
    if off_ramp > 0.4 * swing and not flags & 2:
        return UNSORTED

    # The likelihood fit, with the noise levels as given or as estimated.
    var_v, var_i = (settings[GIVEN_V] / scale_v) ** 2, (settings[GIVEN_I] / scale_i) ** 2
    known_v, known_i = var_v >= 0.0, var_i >= 0.0
    fixed = (known_v and known_i) or var_v == 0.0 or var_i == 0.0
    q = 0.0 if var_v == 0.0 else min(var_v / var_i, 1e12) if known_v and known_i else 1e12
    theta, cost, spent = _first_fit(work, n, 1.0, small)
    dof_v, dof_i = 1e9 if known_v else 0.0, 1e9 if known_i else 0.0
    if cost < math.inf and not fixed:
        if flags & 1 and not (known_v or known_i):
            dof_v, var_v = ramp_scatter(work, n, origin, pace, off_ramp / (count - 2.0))
        while True:
            settled, q, strain, more = _settle_noise(
                work, n, theta, dof_i, var_i if known_i else 0.0, dof_v, var_v if dof_v else 0.0, small
            )
            spent += more
            if known_v or dof_v == 0.0 or abs(strain) < 3.0:
                break
            dof_v = 0.0  # The scatter about the ramp is not the noise that the residuals show.
        theta = settled
    theta, cost, iterations = minimise(work, n, theta, q, FINE, fixed or cost == math.inf, small)
    spent += iterations
    converged = iterations < MAX_ITERATIONS

    dof = n - 5.0
    seen = cost / dof
    if var_i > 0.0:
        level = var_i * (1.0 + q)
    elif var_v > 0.0 and dof_v > 0.0 and cost > n * EXACT:
        level = (cost + dof_v * var_v * (1.0 + q) / q) / (dof + dof_v)
    else:
        level = seen
    record[SIGMA_V], record[SIGMA_I] = (
        scale_v * math.sqrt(level * q / (1.0 + q)),
        scale_i * math.sqrt(level / (1.0 + q)),
    )
    record[USED_RAMP] = dof_v > 0.0 and not known_v
    record[EXCESS] = math.sqrt(seen / level) if seen > level * (1.0 + 4.0 * math.sqrt(2.0 / dof)) else 1.0
    if not (var_i > 0.0 and var_v >= 0.0) or flags & 4:
        # Student's t, on the degrees of freedom left to each sensor, keeps 1.96 errors at 95 %.
        each = 1.0 / max(0.5 * dof, 1.0)
        level = seen * (1.0 + each * (1.21 + each * (1.44 + 2.8 * each))) ** 2
    elif record[EXCESS] > 1.0:
        level = seen
    worst = 0.0
    for j in range(n):
        worst = max(worst, abs(work[RESIDUAL, j]))
        work[SPARE, j] = work[0, j]
    record[WORST] = worst / math.sqrt(seen) if cost > n * EXACT else 0.0
    widened = (
        n * EXACT < cost < math.inf and looks_correlated(work, n) and widen(work, n, bank, small, scaled)
    )
    record[WIDENED] = widened
    singular = math.isnan(solve(small[0], 0.0, zero, small[2]))
    for row in range(5):
        for column in range(5):
            if singular or not widened:
                scaled[row, column] = math.nan if singular else level * small[2, row, column]

    # A second fit, if the caller chose the metric or the start. Its errors follow from the first's.
    own_metric, own_start = settings[METRIC_RATIO] >= 0.0, settings[4] > 0.0
    if own_metric or own_start:
        likeliest, lowest = theta, cost
        if own_metric:
            q = (settings[METRIC_RATIO] * scale_i / scale_v) ** 2
        if own_start:
            k, log_d, rs, g, b = _scaled(settings, scale_v, scale_i)
            theta, spent = (k, log_d, rs, g, min(max(b, B_LOW), B_HIGH)), 0
        theta, cost, iterations = minimise(work, n, theta, q, FINE, yes, small)
        spent, converged = spent + iterations, iterations < MAX_ITERATIONS
        record[LOCAL] = not own_metric and cost > 1.001 * lowest + n * EXACT
        if widened or not own_metric:
            for row in range(5):
                for column in range(5):
                    scaled[row, column] += (theta[row] - likeliest[row]) * (theta[column] - likeliest[column])
        elif not singular and not math.isnan(solve(small[0], 0.0, zero, small[2])):
            for j in range(n):
                factor = math.sqrt(level) * work[0, j] / work[SPARE, j]
                for row in range(5):
                    work[row, j] *= factor
            gram(work, n, small[1])
            _sandwich(small[2], small[1], scaled)

    squares = evaluate(work, n, theta, 0.0, yes, small[0])
    record[ITERATIONS], record[RMSE] = spent, scale_i * math.sqrt(squares / n)
    _store(theta, scaled, record, covariance, small[1])
    if not (off_line - squares) * dof > 30.0 * squares:  # An F test of the knee against a line.
        noise = math.sqrt(off_line / n)
        if converged or off_line < 0.5 * squares or off_line > 0.5 * spread:
            if abs(slope) < max(4.0 * noise, 0.2 * at_zero):
                return FLAT if at_zero > 2.0 * noise else DARK
            if off_line < 0.01 * spread:
                return STRAIGHT
    return OK if converged and squares < math.inf else DIVERGED


@kernel(_nrt=False)
def _fit_rows(
    voltage: Array,
    current: Array,
    settings: Array,
    flags: int,
    records: Array,
    covariances: Array,
    work: Array,
    small: Array,
    bank: Array,
) -> None:
    for c in range(len(voltage)):
        status, n, scale_v, scale_i = load(voltage[c], current[c], work)
        records[c, POINTS], records[c, SCALE_V], records[c, SCALE_I] = n, scale_v, scale_i
        if status == OK:
            status = _fit(work, n, settings[c], flags, records[c], covariances[c], small, bank)
        records[c, STATUS] = status


def _workspace(points: int) -> Array:
    return np.zeros((ROWS, points + 8))


class Solution(NamedTuple):
    """One record a curve, and the covariance of (iph, ln i0, rs, g, a)."""

    records: Array
    covariances: Array


def regress(
    voltage: Array, current: Array, settings: Array, *, use_ramp: bool = True, trust_noise: bool = True
) -> Solution:
    """Fit each row. Unless `trust_noise`, given noise levels set the weights but not the errors."""

    def run(voltage: Array, current: Array, settings: Array, flags: int) -> Solution:
        found = Solution(np.zeros((len(voltage), SCALE_I + 1)), np.full((len(voltage), 5, 5), np.nan))
        inputs = (np.require(x, float, ["C", "W"]) for x in (voltage, current, settings))
        scratch = _workspace(voltage.shape[1]), np.zeros((4, 6, 6)), np.zeros(BANK_SIZE)
        _fit_rows(*inputs, flags, *found, *scratch)
        return found

    flags = (1 if use_ramp else 0) + (0 if trust_noise else 4)
    found = run(voltage, current, settings, flags)
    # Misfit only shows as correlation when neighbouring points are neighbours on the curve.
    rows = np.flatnonzero(found.records[:, STATUS] == UNSORTED)
    if rows.size:
        order = np.argsort(np.where(np.isnan(current[rows]), np.nan, voltage[rows]), axis=1, kind="stable")
        v, i = (np.take_along_axis(x[rows], order, axis=1) for x in (voltage, current))
        found.records[rows], found.covariances[rows] = run(v, i, settings[rows], flags & 4 | 2)
    return found


@kernel(_nrt=False)
def _project_rows(
    voltage: Array,
    current: Array,
    physical: Array,
    ratio: Array,
    sums: Array,
    feet: Array,
    work: Array,
    normal: Array,
) -> None:
    for c in range(len(voltage)):
        scale_v, scale_i = physical[c, 4], physical[c, 0] + physical[c, 1]
        n = 0
        for j in range(voltage.shape[1]):
            if abs(voltage[c, j]) + abs(current[c, j]) < math.inf:
                work[VOLTAGE, n], work[CURRENT, n], work[SPARE, n] = (
                    voltage[c, j] / scale_v,
                    current[c, j] / scale_i,
                    j,
                )
                n += 1
        theta, q = _scaled(physical[c], scale_v, scale_i), (ratio[c] * scale_i / scale_v) ** 2
        if n > 0 and abs(theta[0] + theta[1] + theta[2] + theta[3] + q) < math.inf:
            sums[c] = evaluate(work, n, theta, q, n > 0, normal) / (1.0 + q) * scale_i**2
            for j in range(n):
                foot = work[VOLTAGE, j] + theta[2] * work[CURRENT, j] + work[OFFSET, j]
                feet[c, int(work[SPARE, j])] = foot * scale_v


def project_rows(voltage: Array, current: Array, physical: Array, ratio: Array) -> tuple[Array, Array]:
    """Each row's sum of squared distances in A², and the diode voltages of its projected points."""
    sums, feet = np.full(len(voltage), np.nan), np.full(voltage.shape, np.nan)
    inputs = (np.require(x, float, ["C", "W"]) for x in (voltage, current, physical, ratio))
    _project_rows(*inputs, sums, feet, _workspace(voltage.shape[1]), np.zeros((6, 6)))
    return sums, feet
