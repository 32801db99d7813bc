"""Estimate the two noise levels from the fit's residuals and, where there is one, the voltage ramp.

The variance of a residual is ``sigma_i**2 + (dI/dV)**2 * sigma_v**2``: the plateau shows the first
term and the steep part the second. They are found by restricted maximum likelihood, alternating with
the fit. Where the voltages lie on an even ramp, their scatter about it gives ``sigma_v`` far better.
"""

import math

from pvlab.extraction._engine.algebra import (
    RESIDUAL,
    SHARE,
    SPARE,
    VOLTAGE,
    Theta,
    internal,
    solve,
    vectorised,
)
from pvlab.extraction._engine.regression import EXACT, ROUGH, minimise
from pvlab.quantities import Array

# A weak normal prior on ln q about 0, where both sensors err by the same fraction of their range.
# It only matters when the curve says next to nothing of one noise level.
PRIOR_VARIANCE = 16.0
LOG_Q_LIMIT = 24.0
_KNOWN = 1e9  # A known variance counts as this many observations.


@vectorised
def ramp_scatter(work: Array, n: int, intercept: float, slope: float, inner: float) -> float:
    """The variance of the voltages about their line, or NaN if they are no ramp.

    `inner` is the variance over the middle of the sweep, to which the given line was fitted. Points more than
    4.5 of those deviations out are skipped, since tracers often distort the first and last few.
    """
    count = sum_x = sum_y = xx = xy = yy = lagged = 0.0
    limit, middle = 4.5**2 * inner + 1e-28, work[SPARE, n // 2]
    for j in range(n):
        off = work[VOLTAGE, j] - intercept - slope * work[SPARE, j]
        keep = 1.0 if off * off < limit else 0.0
        x, y = keep * (work[SPARE, j] - middle), keep * off
        work[RESIDUAL, j] = y
        count, sum_x, sum_y = count + keep, sum_x + x, sum_y + y
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    for j in range(n - 1):
        lagged += work[RESIDUAL, j] * work[RESIDUAL, j + 1]
    curved = lagged > yy * (0.2 + 3.0 / math.sqrt(n)) and inner > 1e-24
    if n < 12 or curved or not inner < (0.01 * slope * n) ** 2:
        return math.nan
    xx, xy, yy = xx - sum_x * sum_x / count, xy - sum_x * sum_y / count, yy - sum_y * sum_y / count
    return abs(yy - xy * xy / xx) / (count - 2.0)


@vectorised
def components(work: Array, n: int, inverse: Array) -> tuple[float, float, float, float, float]:
    """Sums that split the residuals between the two sensors, allowing for each point's leverage.

    Returns the squared residuals and the degrees of freedom that fall to the current, the same for the
    voltage, and the degrees of freedom weighted by the product of the two shares.
    """
    squares_i = dof_i = squares_v = dof_v = mixed = 0.0
    for j in range(n):
        a, b, c, d, e = work[0, j], work[1, j], work[2, j], work[3, j], work[4, j]
        half = (
            a * (0.5 * inverse[0, 0] * a + inverse[0, 1] * b + inverse[0, 2] * c + inverse[0, 3] * d)
            + b * (0.5 * inverse[1, 1] * b + inverse[1, 2] * c + inverse[1, 3] * d)
            + c * (0.5 * inverse[2, 2] * c + inverse[2, 3] * d)
            + d * (0.5 * inverse[3, 3] * d)
            + e * (inverse[0, 4] * a + inverse[1, 4] * b + inverse[2, 4] * c + inverse[3, 4] * d)
            + e * (0.5 * inverse[4, 4] * e)
        )
        free = 1.0 - 2.0 * half if half < 0.4999 else 2e-4
        share, square = work[SHARE, j], work[RESIDUAL, j] ** 2
        squares_i, dof_i = squares_i + (1.0 - share) * square, dof_i + (1.0 - share) * free
        squares_v, dof_v = squares_v + share * square, dof_v + share * free
        mixed += share * (1.0 - share) * free
    return squares_i, dof_i, squares_v, dof_v, mixed


@internal
def ratio_score(
    squares_i: float, dof_i: float, squares_v: float, dof_v: float, mixed: float
) -> tuple[float, float]:
    """The change of ln q that the sums of `components` ask for, and its precision."""
    balance = dof_i * dof_v / (dof_i + dof_v)
    information = balance - mixed
    if not information > 1e-9:
        return 0.0, 0.0
    excess = math.log((squares_v / dof_v + 1e-300) / (squares_i / dof_i + 1e-300))
    return excess * balance / information, 0.5 * information


@internal
def settle_noise(
    work: Array, n: int, theta: Theta, var_i: float, var_v: float, small: Array
) -> tuple[Theta, float, float, int]:
    """Alternate between the fit and the noise ratio, with one variance known or both NaN.

    Returns the parameters, q, by how many standard deviations the residuals alone disagree with that q,
    and the iterations spent.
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
        if var_i >= 0.0:
            squares_i, own_i = squares_i + _KNOWN * var_i * (1.0 + q), own_i + _KNOWN
        if var_v >= 0.0:
            squares_v, own_v = squares_v + _KNOWN * var_v * (1.0 + q) / q, own_v + _KNOWN
        change, precision = ratio_score(squares_i, own_i, squares_v, own_v, mixed)
        step = (precision * change - log_q / PRIOR_VARIANCE) / (precision + 1.0 / PRIOR_VARIANCE)
        if step * last < 0.0:
            reach = 0.6 * abs(last)
        last = min(max(step, -reach, -LOG_Q_LIMIT - log_q), reach, LOG_Q_LIMIT - log_q)
        log_q += last
        if abs(last) < 0.03:
            break
    return theta, math.exp(log_q), strain, spent
