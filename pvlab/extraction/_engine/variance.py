"""Estimate the two noise levels from the fit's residuals and, where there is one, the voltage ramp.

The variance of a residual is ``sigma_i**2 + (dI/dV)**2 * sigma_v**2``: the plateau shows the first
term and the steep part the second. They are found by restricted maximum likelihood, alternating with
the fit. The scatter about an even ramp enters as further observations of ``sigma_v``.
"""

import math

from pvlab.extraction._engine.algebra import RESIDUAL, SHARE, SPARE, VOLTAGE, internal, vectorised
from pvlab.quantities import Array

# A weak normal prior on ln q about 0, where both sensors err by the same fraction of their range.
# It only matters when the curve says next to nothing of one noise level.
PRIOR_VARIANCE = 16.0
LOG_Q_LIMIT = 24.0


@vectorised
def ramp_scatter(work: Array, n: int, intercept: float, slope: float, inner: float) -> tuple[float, float]:
    """Degrees of freedom and variance of the voltages about a line; (0, 0) if they are no ramp.

    `inner` is the variance over the middle of the sweep, to which the line was fitted. Points more than
    4.5 of those deviations out are skipped, since tracers often distort the first and last few.
    """
    count = total = lagged = 0.0
    limit = 4.5**2 * inner + 1e-28
    for j in range(1, n):
        here = work[VOLTAGE, j] - intercept - slope * work[SPARE, j]
        before = work[VOLTAGE, j - 1] - intercept - slope * work[SPARE, j - 1]
        keep = 1.0 if here * here < limit else 0.0
        count, total = count + keep, total + keep * here * here
        lagged += keep * here * before if before * before < limit else 0.0
    curved = lagged > total * (0.2 + 3.0 / math.sqrt(n)) and inner > 1e-24
    if n < 12 or curved or not inner < (0.01 * slope * n) ** 2:
        return 0.0, 0.0
    return count - 2.0, total / (count - 2.0)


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
