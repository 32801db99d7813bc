"""Estimate the two noise levels from the fit's residuals and, where there is one, the voltage ramp.

The variance of a current residual is ``sigma_i**2 + (dI/dV)**2 * sigma_v**2`` (eq. 19): the plateau shows the
first term and the steep part the second. They are found by restricted maximum likelihood, alternating with
the fit. Where the voltages lie on an even ramp, their scatter about it gives ``sigma_v`` far better.
"""

import math
from typing import NamedTuple

from pvlab.extraction._engine.algebra import LOG_D, RS, B, G, K, Theta, inlined, internal, solve, vectorised
from pvlab.extraction._engine.lines import EVEN, Line, fit_ramp
from pvlab.extraction._engine.model import forget_projections
from pvlab.extraction._engine.records import ROUNDING, Matrix, Points, Work
from pvlab.extraction._engine.regression import EXACT, ROUGH, Optimum, minimise
from pvlab.quantities import Array

# A weak normal prior on ln q about 0, where both sensors err by the same fraction of their range.
# It only matters when the curve says next to nothing of one noise level.
PRIOR_VARIANCE = 16.0
LOG_Q_LIMIT = 24.0  # There one noise level is 6e-6 of the other, which is as good as none.
_KNOWN = 1e9  # A known variance counts as this many observations.
# The search for ln q takes steps of at most the first size, and ends with one under the second. That is
# 1.5 % of the noise ratio, which a few hundred points only give to 10 %.
LONGEST_STEP, SETTLED_STEP = 4.0, 0.03
NO_INFORMATION = 1e-9  # In degrees of freedom. With less, one sensor's noise does not show in the residuals.

_FEWEST_ON_RAMP = 12  # Points. The scatter of fewer says too little of the voltage noise.
# A ramp is bent if the deviations of neighbours correlate by more than the first number, with a margin of the
# second number of standard errors. Its scatter is then no noise.
_BENT_CORRELATION, _BENT_MARGIN = 0.2, 3.0


class Split(NamedTuple):
    """The squared residuals and the degrees of freedom that fall to each sensor."""

    squares_i: float
    dof_i: float
    squares_v: float
    dof_v: float
    dof_mixed: float  # Weighted by the product of the two sensors' shares.
    dof_v_twice: float  # Weighted by the square of the voltage's share.


class Settled(NamedTuple):
    """A fit and a noise ratio that agree."""

    theta: Theta
    q: float
    score: float  # By how many standard deviations the residuals alone ask for a larger q.
    negligible: bool  # The voltage noise is too small to show in the residuals.
    iterations: int


@internal
def ramp_variance(points: Points, n: int, middle: Line) -> float:
    """The variance of the voltage noise by the ramp, or NaN if that is short, bent or uneven."""
    ramp = fit_ramp(points, n, middle)
    exact = ramp.middle_variance <= ROUNDING
    bent = ramp.correlation > _BENT_CORRELATION + _BENT_MARGIN / math.sqrt(n) and not exact
    even = ramp.middle_variance < (EVEN * middle.slope * n) ** 2
    return ramp.variance if n >= _FEWEST_ON_RAMP and even and not bent else math.nan


@inlined
def _freedom(J: Array, j: int, C: Matrix) -> float:
    """One less the leverage of point j, which is ``J[:, j] @ C @ J[:, j]``."""
    k, d, s, g, b = J[K, j], J[LOG_D, j], J[RS, j], J[G, j], J[B, j]
    half_leverage = (
        k * (0.5 * C[K, K] * k + C[K, LOG_D] * d + C[K, RS] * s + C[K, G] * g + C[K, B] * b)
        + d * (0.5 * C[LOG_D, LOG_D] * d + C[LOG_D, RS] * s + C[LOG_D, G] * g + C[LOG_D, B] * b)
        + s * (0.5 * C[RS, RS] * s + C[RS, G] * g + C[RS, B] * b)
        + g * (0.5 * C[G, G] * g + C[G, B] * b)
        + b * (0.5 * C[B, B] * b)
    )
    return 1.0 - 2.0 * half_leverage if half_leverage < 0.4999 else 2e-4  # Never zero, for it divides.


@vectorised
def worst_studentised(points: Points, n: int, C: Matrix, scratch: Array) -> float:
    """The largest residual in its own standard deviations, with the noise from the residuals' mean size."""
    total = worst = 0.0
    for j in range(n):
        scratch[j] = points.residual[j] ** 2 / _freedom(points.J, j, C)
    for j in range(n):
        total += math.sqrt(scratch[j])
    for j in range(n):
        worst = max(worst, scratch[j])
    return math.sqrt(worst * 2.0 / math.pi) * n / total


@vectorised
def _split(points: Points, n: int, C: Matrix) -> Split:
    """Share the residuals out between the sensors."""
    squares_i = dof_i = squares_v = dof_v = dof_mixed = dof_v_twice = 0.0
    for j in range(n):
        free = _freedom(points.J, j, C)
        share, square = points.share[j], points.residual[j] ** 2
        squares_i, dof_i = squares_i + (1.0 - share) * square, dof_i + (1.0 - share) * free
        squares_v, dof_v = squares_v + share * square, dof_v + share * free
        dof_mixed, dof_v_twice = dof_mixed + share * (1.0 - share) * free, dof_v_twice + share * share * free
    return Split(squares_i, dof_i, squares_v, dof_v, dof_mixed, dof_v_twice)


@internal
def _ratio_score(split: Split) -> tuple[float, float]:
    """The change of ln q that would give both sensors the same mean square, and its precision."""
    balance = split.dof_i * split.dof_v / (split.dof_i + split.dof_v)
    information = balance - split.dof_mixed
    if not information > NO_INFORMATION:
        return 0.0, 0.0
    excess = math.log((split.squares_v / split.dof_v + 1e-300) / (split.squares_i / split.dof_i + 1e-300))
    return excess * balance / information, 0.5 * information


@internal
def _score_of_voltage_noise(split: Split) -> float:
    """Test ``sigma_v = 0``: by how many standard deviations are the residuals larger on the steep part?

    This score depends on the pattern of the voltage's shares and not on their size. So it still works on an
    exact ramp, where the shares are too small for `_ratio_score`.
    """
    dof, squares = split.dof_i + split.dof_v, split.squares_i + split.squares_v
    excess = split.squares_v * dof / squares - split.dof_v
    return max(excess, 0.0) / math.sqrt(2.0 * (split.dof_v_twice - split.dof_v**2 / dof))


@internal
def settle_noise(points: Points, n: int, first: Optimum, var_i: float, var_v: float, work: Work) -> Settled:
    """From the first fit, alternate between fit and noise ratio, with one variance known or both NaN."""
    log_q, last, spent, score, longest = 0.0, 0.0, 0, 0.0, LONGEST_STEP
    theta, known, negligible = first.theta, first.cost, False
    if math.isnan(known):
        forget_projections(points, n)
    for _ in range(40):
        q = math.exp(log_q)
        theta, cost, iterations = minimise(points, n, theta, q, ROUGH, work, known)
        spent, known = spent + iterations, math.nan
        if not n * EXACT < cost < math.inf or math.isnan(solve(work.normal, 0.0, work.held, work.solved)):
            break
        split = _split(points, n, work.solved.inverse)
        change, precision = _ratio_score(split)
        negligible = precision == 0.0 and q < 1.0
        score = _score_of_voltage_noise(split) if negligible else change * math.sqrt(precision)
        squares_i, dof_i, squares_v, dof_v, dof_mixed, dof_v_twice = split
        if var_i >= 0.0:
            squares_i, dof_i = squares_i + _KNOWN * var_i * (1.0 + q), dof_i + _KNOWN
        if var_v >= 0.0:
            squares_v, dof_v = squares_v + _KNOWN * var_v * (1.0 + q) / q, dof_v + _KNOWN
        change, precision = _ratio_score(Split(squares_i, dof_i, squares_v, dof_v, dof_mixed, dof_v_twice))
        step = (precision * change - log_q / PRIOR_VARIANCE) / (precision + 1.0 / PRIOR_VARIANCE)
        if step * last < 0.0:  # The last step went too far, so shorter ones must follow.
            longest = 0.6 * abs(last)
        last = min(max(step, -longest, -LOG_Q_LIMIT - log_q), longest, LOG_Q_LIMIT - log_q)
        log_q += last
        if abs(last) < SETTLED_STEP:
            break
    return Settled(theta, math.exp(log_q), score, negligible, spent)
