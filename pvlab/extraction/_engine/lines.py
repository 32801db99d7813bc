"""Straight lines through a curve's points, and the ramp of voltage against position (section IV-A)."""

import math
from typing import NamedTuple

from pvlab.extraction._engine.algebra import vectorised
from pvlab.extraction._engine.records import ROUNDING, Points
from pvlab.quantities import Array

EVEN = 0.01  # The middle of an even ramp stays within this share (rms) of the voltage range from its line.
_OFF_RAMP = 4.5  # Standard deviations from that line. Noise takes one point in 150,000 further.


class Line(NamedTuple):
    """A least-squares line."""

    points: float
    intercept: float
    slope: float
    residual_squares: float
    total_squares: float  # About the mean.


class Ramp(NamedTuple):
    """The line of voltage against position, through the points that lie on it."""

    intercept: float
    slope: float
    variance: float  # Of those points about it: eq. 23, on their degrees of freedom.
    middle_variance: float  # Of the middle of the sweep, about its own line.
    span: float  # The voltage range, by the middle's line.
    limit: float  # How far from the middle's line a point of the ramp may lie.
    correlation: float  # Of neighbours' deviations from the middle's line. A bent ramp makes it large.


@vectorised
def fit_line(x: Array, y: Array, n: int, low: float, high: float) -> Line:
    """Least squares over those of the first n points with ``low <= x <= high``."""
    count = sum_x = sum_y = 0.0
    for j in range(n):
        inside = 1.0 if (x[j] >= low) & (x[j] <= high) else 0.0
        count, sum_x, sum_y = count + inside, sum_x + inside * x[j], sum_y + inside * y[j]
    mean_x, mean_y = sum_x / count, sum_y / count
    xx = xy = yy = 0.0
    for j in range(n):
        inside = 1.0 if (x[j] >= low) & (x[j] <= high) else 0.0
        dx, dy = inside * (x[j] - mean_x), inside * (y[j] - mean_y)
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    slope = xy / xx
    return Line(count, mean_y - slope * mean_x, slope, max(yy - slope * xy, 0.0), yy)


@vectorised
def fit_ramp(points: Points, n: int, middle: Line) -> Ramp:
    """Extend the line through the middle of the sweep to all points that lie near it.

    Tracers often distort the first and last few. The deviations, or 0, are left in ``points.residual``.
    """
    position, deviation = points.position, points.residual
    middle_variance = middle.residual_squares / (middle.points - 2.0)
    span = abs(middle.slope) * (position[n - 1] - position[0])
    limit, centre = _OFF_RAMP * math.sqrt(max(middle_variance, ROUNDING * span**2)), position[n // 2]
    count = sum_x = sum_y = xx = xy = yy = lagged = 0.0
    for j in range(n):
        off = points.voltage[j] - middle.intercept - middle.slope * position[j]
        keep = 1.0 if abs(off) <= limit else 0.0
        x, y = keep * (position[j] - centre), keep * off
        deviation[j] = y
        count, sum_x, sum_y = count + keep, sum_x + x, sum_y + y
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    for j in range(n - 1):
        lagged += deviation[j] * deviation[j + 1]
    correlation = lagged / yy
    xx, xy, yy = xx - sum_x * sum_x / count, xy - sum_x * sum_y / count, yy - sum_y * sum_y / count
    tilt = xy / xx
    return Ramp(
        intercept=middle.intercept + (sum_y - tilt * sum_x) / count - tilt * centre,
        slope=middle.slope + tilt,
        variance=abs(yy - tilt * xy) / (count - 2.0),
        middle_variance=middle_variance,
        span=span,
        limit=limit,
        correlation=correlation,
    )
