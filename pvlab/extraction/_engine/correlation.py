"""Widen the covariance when neighbouring residuals are correlated.

Misfit and flickering light make residuals drift, and the fit absorbs much of the drift, so the usual
standard errors can be too small by a factor of ten. Here the residuals are modelled as white noise
plus a first-order autoregressive drift, on a grid of correlation lengths and strengths. A Kalman filter
gives each model's restricted likelihood and generalised least-squares solution. The result is
the expected squared error of the reported estimate, averaged over the models by likelihood.

At point j the residual is ``load[j]*u[j] + e[j]``, where the drift u has the correlation ``exp(-1/length)``
from point to point, and e is white. `_reset` gives the length and the variance of u, and `_advance`
the load and the variance of e.
"""

import math
from typing import NamedTuple

from pvlab.extraction._engine.algebra import (
    LOG_D,
    RS,
    SINGULAR,
    B,
    G,
    K,
    add,
    exp,
    inlined,
    internal,
    normal_equations,
    solve,
    vectorised,
)
from pvlab.extraction._engine.records import DRIFT_MODELS, Filters, Matrix, Normal, Points, Vector, Work
from pvlab.extraction._engine.regression import EXACT
from pvlab.quantities import Array


class DriftKind(NamedTuple):
    """A kind of drift. Variances are relative to the white variance on the steep part."""

    visible: float  # The variance of the drift that the fit leaves.
    white: float  # The white variance on the plateau.
    on_steep: float  # How much of the drift shows on the steep part.


class _Point(NamedTuple):
    """A point as the filters see it."""

    columns: tuple[float, ...]  # Its five rows of J, and r.
    share: float  # As in `Points`.
    plateau: float  # How much of a flicker shows in r.


DRIFT_KINDS = (
    # Misfit, which shows along the whole curve.
    *(DriftKind(visible, white=1.0, on_steep=1.0) for visible in (0.15, 2.0, 40.0)),
    # The same, but stronger on the steep part, where the fit hides most of it.
    *(DriftKind(visible, white=1.0, on_steep=2.5) for visible in (2.0, 40.0)),
    # Flicker, which only moves the current.
    *(
        DriftKind(visible, white, on_steep=0.0)
        for visible, white in ((0.5, 0.003), (1.5, 0.003), (0.8, 0.15))
    ),
)
# Each kind comes in this many correlation lengths, from one point to three sweeps, evenly in their logarithm.
DRIFT_LENGTHS = DRIFT_MODELS // len(DRIFT_KINDS)
LONGEST_DRIFT = 3.0  # Sweeps. One sweep cannot tell longer drifts apart.
# The fit absorbs part of a drift: this many times what it leaves, for each sweep of correlation length.
ABSORBED = 10.0
ODDS_FOR_WHITE = 10.0  # Before seeing the residuals. They keep white noise from passing for drift.
# The most drift that the fit may have absorbed, as a multiple of the sum of squares that it left. A smooth
# misfit passes for a random walk, which unchecked would leave even Pmp uncertain by many times the misfit.
HIDDEN_MISFIT, HIDDEN_FLICKER = 6.0, 20.0
# All models hold the noise ratio fixed, though few points on the steep part may have set it. The white
# covariance is therefore added in full up to this many degrees of freedom there, and in proportion beyond.
FEW_ON_STEEP = 4.0

# The quick test lets the filters run from this many standard deviations, which about 3 % of white residuals
# reach. Its long range is this share of the sweep.
_QUICK_TEST, _LONG_RANGE = 2.2, 1 / 25
_SHIFT_PER_PARAMETER = 0.8  # Each fitted parameter lowers the correlation of white residuals by this over n.

# The residuals of the steep part are misfit if neighbours correlate by more than the first number, and by the
# second number of standard errors.
_MISFIT_CORRELATION, _MISFIT_SIGNIFICANCE = 0.4, 1.8
# Where the residuals of the whole curve correlate by more than the first number, the second is enough.
_MISFIT_THROUGHOUT, _LEAST_MISFIT_CORRELATION = 0.5, 0.1

OUTLIER = 3.5  # In rms residuals. A larger residual may hide a drift.
CLIPPED = 2.6  # In mean absolute residuals, or two standard deviations: what outliers are cut back to.

_R = B + 1  # The residual's column in the filters, after those of the parameters.


@internal
def largest(points: Points, n: int) -> float:
    """The largest residual's size."""
    worst = 0.0
    for j in range(n):
        worst = max(worst, abs(points.residual[j]))
    return worst


@internal
def mostly_misfit(points: Points, n: int) -> bool:
    """Whether the residuals put down to voltage noise are too like their neighbours to be noise."""
    count = total = near = all_total = all_near = 0.0
    for j in range(n - 1):
        here, after, share = points.residual[j], points.residual[j + 1], points.share[j]
        if (here - after) ** 2 > EXACT:  # A repeated point says nothing.
            square = 0.5 * (here * here + after * after)
            count, total, near = count + share, total + share * square, near + share * here * after
            all_total, all_near = all_total + square, all_near + here * after
    if all_near > _MISFIT_THROUGHOUT * all_total:
        return near > total * _LEAST_MISFIT_CORRELATION
    return near > total * max(_MISFIT_CORRELATION, _MISFIT_SIGNIFICANCE / math.sqrt(count))


@internal
def looks_correlated(points: Points, n: int, unknowns: float) -> bool:
    """A quick, liberal test at a short and a long range, which spares most white residuals the filters."""
    memory = 1.0 - min(1.0 / (_LONG_RANGE * n), 0.5)
    total = near = far = trail = last = 0.0
    for j in range(n):
        r = points.residual[j]
        total, near, far = total + r * r, near + r * last, far + r * trail
        last, trail = r, r + memory * trail
    shift = _SHIFT_PER_PARAMETER * unknowns
    z_near = (n * near / total + shift) / math.sqrt(n)
    z_far = (n * far / total + shift / (1.0 - memory)) * math.sqrt((1.0 - memory * memory) / n)
    return max(z_near, z_far) > _QUICK_TEST


@internal
def _reset(filters: Filters, n: int) -> None:
    """Set the filters up for a curve of n points."""
    for step in range(DRIFT_LENGTHS):
        length = math.exp(math.log(LONGEST_DRIFT * n) * step / (DRIFT_LENGTHS - 1))
        rho = math.exp(-1.0 / length)
        m = step
        for kind in DRIFT_KINDS:
            filters.variance[m] = kind.visible * (1.0 + ABSORBED * length / n)
            filters.renewal[m] = filters.variance[m] * (1.0 - rho * rho)
            filters.rho[m], filters.white[m], filters.on_steep[m] = rho, kind.white, kind.on_steep
            filters.determinant[m], filters.log_determinant[m] = 1.0, 0.0
            m += DRIFT_LENGTHS
    for row in range(6):
        for m in range(DRIFT_MODELS):
            filters.state[row, m] = 0.0
        for column in range(row + 1):
            for m in range(DRIFT_MODELS):
                filters.products[row, column, m] = 0.0


@inlined
def _observe(state: Array, column: int, m: int, value: float, load: float, gain: float, rho: float) -> float:
    """Advance one filter's state, and return the part of `value` that it had not predicted."""
    surprise = value - load * state[column, m]
    state[column, m] = rho * (state[column, m] + gain * surprise)
    return surprise


@inlined
def _read(points: Points, j: int) -> _Point:
    """What the filters take from point j."""
    J, share = points.J, points.share[j]
    columns = J[K, j], J[LOG_D, j], J[RS, j], J[G, j], J[B, j], points.residual[j]
    return _Point(columns, share, math.sqrt(abs(1.0 - share)) * points.current[j])


@inlined
def _advance(filters: Filters, m: int, point: _Point) -> tuple[tuple[float, ...], float, float]:
    """Take filter m past a point. Returns the surprise in each column, its variance, and the inverse of that.

    At a point, ``r = load*u + e``: the drift u is autoregressive, and e has the variance `white`.
    """
    (k, d, s, g, b, r), share, plateau = point
    load = plateau + filters.on_steep[m] * (1.0 - plateau)
    white = share + filters.white[m] * (1.0 - share)
    state, variance, rho = filters.state, filters.variance[m], filters.rho[m]
    total = load * load * variance + white
    weight = 1.0 / total
    filters.variance[m] = rho * rho * white * (variance * weight) + filters.renewal[m]
    gain = load * (variance * weight)
    surprise = (
        _observe(state, K, m, k, load, gain, rho),
        _observe(state, LOG_D, m, d, load, gain, rho),
        _observe(state, RS, m, s, load, gain, rho),
        _observe(state, G, m, g, load, gain, rho),
        _observe(state, B, m, b, load, gain, rho),
        _observe(state, _R, m, r, load, gain, rho),
    )
    return surprise, total, weight


@vectorised
def _filter(points: Points, n: int, filters: Filters) -> None:
    """Whiten J and r under every model of drift, and sum their products.

    Points go in pairs, which halves the traffic to the sums. An odd last one has a partner of no weight.
    """
    products = filters.products
    for j in range(0, n, 2):
        first, second = _read(points, j), _read(points, min(j + 1, n - 1))
        paired = 1.0 if j + 1 < n else 0.0
        for m in range(DRIFT_MODELS):
            x, total_x, weight_x = _advance(filters, m, first)
            y, total_y, weight_y = _advance(filters, m, second)
            filters.determinant[m] *= total_x * (paired * total_y + (1.0 - paired))
            for row in range(6):
                weighted_x, weighted_y = weight_x * x[row], paired * weight_y * y[row]
                for column in range(6):
                    if column <= row:
                        products[row, column, m] += weighted_x * x[column] + weighted_y * y[column]
        if j % 64 == 62:  # Before the product can leave the range of a float.
            for m in range(DRIFT_MODELS):
                filters.log_determinant[m] += math.log(filters.determinant[m])
                filters.determinant[m] = 1.0


@vectorised
def _solve_all(filters: Filters, held: Vector) -> None:
    """Solve each model's least squares, by sweeping its products on the free parameters.

    That leaves minus the inverse in their rows, minus the step in the residual's row, and the least cost in
    the corner. Their determinant joins ``filters.determinant``, which a singular model makes NaN.
    """
    A, column, reciprocal = filters.products, filters.column, filters.reciprocal
    for p in range(5):
        for m in range(DRIFT_MODELS):
            filters.smallest[p, m] = SINGULAR * A[p, p, m]
    for p in range(5):
        free = math.isnan(held[p])
        for row in range(6):
            for m in range(DRIFT_MODELS):
                column[row, m] = A[max(row, p), min(row, p), m]
        for m in range(DRIFT_MODELS):
            pivot = column[p, m] if column[p, m] > filters.smallest[p, m] else math.nan
            reciprocal[m] = 1.0 / pivot if free else 0.0
            filters.determinant[m] *= pivot if free else 1.0
            column[p, m] = -1.0
        for row in range(6):
            for other in range(row + 1):
                keep = 0.0 if row == p or other == p else 1.0
                for m in range(DRIFT_MODELS):
                    change = column[row, m] * column[other, m] * reciprocal[m]
                    A[row, other, m] = keep * A[row, other, m] - change


@vectorised
def _average(filters: Filters, best: float, dof: float, plain: Normal, covariance: Matrix) -> float:
    """Sum the models' expected squared errors, weighted by likelihood over `best`; return all weight."""
    A, spread, shift = filters.products, filters.spread, filters.shift
    for m in range(DRIFT_MODELS):
        spread[m] = shift[m] = 0.0
    # Each term moves the fitted curve by a sum of squares, which the residuals' own sum bounds.
    for row in range(5):
        for column in range(row + 1):
            JJ = plain.JJ[row, column] * (1.0 if row == column else 2.0)
            for m in range(DRIFT_MODELS):
                spread[m] -= JJ * A[row, column, m]
                shift[m] += JJ * A[_R, row, m] * A[_R, column, m]
    total = 0.0
    for m in range(DRIFT_MODELS):
        weight = exp(filters.likelihood[m] - best) if filters.likelihood[m] > -math.inf else 0.0
        variance = A[_R, _R, m] / max(dof - 2.0, 1.0)
        bound = plain.cost * (HIDDEN_MISFIT if filters.on_steep[m] else HIDDEN_FLICKER)
        spread[m] = weight * variance * min(1.0, bound / (variance * spread[m]))
        shift[m] = weight * min(1.0, bound / (shift[m] + 1e-300))
        filters.likelihood[m], total = weight, total + weight
    for row in range(5):
        for column in range(row + 1):
            square = 0.0
            for m in range(DRIFT_MODELS):
                term = shift[m] * A[_R, row, m] * A[_R, column, m] - spread[m] * A[row, column, m]
                square += term if filters.likelihood[m] > 0.0 else 0.0
            covariance[row, column] = covariance[column, row] = square
    return total


@internal
def _widen(points: Points, n: int, work: Work) -> bool:
    """Put the covariance under drift in ``work.covariance``; return whether drift is likelier than not.

    A model's restricted log likelihood is ``-(ln det V + ln det JJ + dof*ln cost)/2``, with V the residuals'
    covariance, and JJ and the least cost from the whitened columns. If that model holds, the reported
    estimate has the expected squared error ``variance*inverse + outer(step, step)``.
    """
    filters, plain, solved, covariance = work.filters, work.normal, work.solved, work.covariance
    dof, inverse = n - work.unknowns, solved.inverse
    white = -0.5 * (math.log(solve(plain, 0.0, work.held, solved)) + dof * math.log(solved.cost))
    if math.isnan(white):  # No covariance exists, and the quick test's word stands.
        return True
    _reset(filters, n)
    _filter(points, n, filters)
    _solve_all(filters, work.held)
    best = white
    for m in range(DRIFT_MODELS):
        deviance = math.log(filters.determinant[m]) + dof * math.log(filters.products[_R, _R, m])
        likelihood = -0.5 * (filters.log_determinant[m] + deviance)
        filters.likelihood[m] = likelihood if abs(likelihood) < math.inf else -math.inf
        best = max(best, filters.likelihood[m])
    total = _average(filters, best, dof, plain, covariance)
    steep = 0.0
    for j in range(n):
        steep += points.share[j]
    allowance = solved.cost / dof * FEW_ON_STEEP / max(steep - 2.0, FEW_ON_STEEP)
    for row in range(5):
        for column in range(5):
            covariance[row, column] = covariance[row, column] / total + allowance * inverse[row, column]
    return total > ODDS_FOR_WHITE * DRIFT_MODELS * math.exp(white - best)


@vectorised
def _even_out(points: Points, n: int) -> None:
    """Weigh the steep part's rows down until its residuals are no larger than the plateau's.

    Under misfit the fit keeps weights that the residuals contradict; the errors must follow the residuals.
    """
    steepest = 1e-300
    for j in range(n):
        steepest = max(steepest, points.share[j])
    factor = 1.0 / steepest  # On the variance that falls to the voltage.
    for _ in range(10):
        count = squares_v = squares = 0.0
        for j in range(n):
            weight = 1.0 / (1.0 + (factor - 1.0) * points.share[j])
            share, square = factor * points.share[j] * weight, points.residual[j] ** 2 * weight
            count, squares_v, squares = count + share, squares_v + share * square, squares + square
        factor *= squares_v / count * (n - count) / (squares - squares_v)
        if not 1.0 < factor < math.inf:
            return
    for j in range(n):
        weight = 1.0 / (1.0 + (factor - 1.0) * points.share[j])
        points.share[j] *= factor * weight
        points.residual[j] *= math.sqrt(weight)
        for row in range(5):
            points.J[row, j] *= math.sqrt(weight)


@internal
def _clip_outliers(points: Points, n: int) -> None:
    """Cut the largest residuals back, by a scale that they do not inflate."""
    residual, limit = points.residual, math.inf
    for _ in range(4):
        total = 0.0
        for j in range(n):
            total += min(abs(residual[j]), limit)
        limit = CLIPPED * total / n
    for j in range(n):
        residual[j] = min(max(residual[j], -limit), limit)


@internal
def drifts(points: Points, n: int, work: Work) -> bool:
    """Whether the residuals of the fit in ``work.normal`` drift; if so, ``work.covariance`` allows for it.

    An outlier or two can hide a drift, so the test is then repeated with the largest residuals cut back.
    The residuals and their part of ``work.normal`` may be overwritten, and after a drift was found the
    Jacobian too.
    """
    if looks_correlated(points, n, work.unknowns):
        certain = mostly_misfit(points, n)
        if certain:
            _even_out(points, n)
            normal_equations(points, n, work.normal)
        if _widen(points, n, work) or certain:
            return True
    squares = work.normal.cost
    if largest(points, n) ** 2 * n < OUTLIER**2 * squares:
        return False
    _clip_outliers(points, n)
    normal_equations(points, n, work.normal)
    if not (looks_correlated(points, n, work.unknowns) and _widen(points, n, work)):
        return False
    solve(work.normal, 0.0, work.held, work.solved)
    # What was cut off counts as white noise on top.
    add(work.covariance, (squares - work.normal.cost) / (n - work.unknowns), work.solved.inverse)
    return True
