"""A weighted least-squares polynomial through a few neighbouring points, with its error.

It is built from polynomials that are orthogonal over those points (Forsythe's recurrence)::

    q[0] = 1,   q[k+1] = (x - shift[k]) q[k] - norm[k]/norm[k-1] q[k-1],   norm[k] = sum(weight q[k]**2)

Each coefficient is then independent of the others, so the highest can be tested and dropped at no cost.
"""

import math
from typing import NamedTuple

from pvlab.extraction._screen.sweep import inner
from pvlab.quantities import Array

_SIGNIFICANT = 2.0  # Standard errors. A highest coefficient below this only adds noise, and is dropped.
# The terms that a polynomial lacks are judged by its highest one, which counts as this many further points.
_TRUNCATION = 0.3
_STUDENT = 1.2  # Student's t for 95 % is about 1 + 1.2/dof times the normal distribution's 1.96.


class Polynomial(NamedTuple):
    """A fitted polynomial."""

    shift: Array  # This and the next two have one value a term.
    norm: Array
    coefficient: Array
    scatter: float  # The standard deviation of a point of weight 1, including the error of interpolation.


@inner
def fit_polynomial(x: Array, y: Array, weight: Array, degree: int, noise: float, spare: Array) -> Polynomial:
    """Fit a polynomial of at most this degree. Its scatter is never taken to be less than `noise`."""
    count, residual, q, previous = len(x), spare[0], spare[1], spare[2]
    shifts, norms, coefficients = spare[3], spare[4], spare[5]
    for j in range(count):
        residual[j], q[j], previous[j] = y[j], 1.0, 0.0
    squares = 0.0
    for k in range(degree + 1):
        norm = moment = product = squares = 0.0
        for j in range(count):
            norm += weight[j] * q[j] * q[j]
            moment += weight[j] * q[j] * q[j] * x[j]
            product += weight[j] * q[j] * residual[j]
        shift, coefficient, ratio = moment / norm, product / norm, norm / norms[k - 1] if k else 0.0
        shifts[k], norms[k], coefficients[k] = shift, norm, coefficient
        for j in range(count):
            residual[j] -= coefficient * q[j]
            squares += weight[j] * residual[j] ** 2
            q[j], previous[j] = (x[j] - shift) * q[j] - ratio * previous[j], q[j]

    # The slope of a straight line says nothing of the bend that it lacks.
    freedom, highest = count - degree - 1, norms[degree] * coefficients[degree] ** 2 if degree > 1 else 0.0
    scatter = math.sqrt((squares + _TRUNCATION * highest) / (freedom + _TRUNCATION))
    scatter *= 1.0 + _STUDENT / freedom if freedom else 1.0
    is_needless = degree > 1 and freedom >= 3 and highest < _SIGNIFICANT**2 * max(squares / freedom, noise**2)
    return Polynomial(shifts, norms, coefficients[: degree + 1 - is_needless], max(scatter, noise))


@inner
def evaluate(polynomial: Polynomial, x: float) -> tuple[float, float, float, float, float]:
    """Return the value, the slope and the second derivative at x, and the errors of the first two."""
    shifts, norms, coefficients, scatter = polynomial
    value = slope = bend = value_variance = slope_variance = 0.0
    q, dq, ddq, p, dp, ddp, weight = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0  # p is the q of the term before.
    for k in range(len(coefficients)):
        u, ratio, weight, coefficient = x - shifts[k], norms[k] * weight, 1.0 / norms[k], coefficients[k]
        value, slope, bend = value + coefficient * q, slope + coefficient * dq, bend + coefficient * ddq
        value_variance += weight * q * q
        slope_variance += weight * dq * dq
        ddq, ddp = u * ddq + 2.0 * dq - ratio * ddp, ddq
        dq, dp = u * dq + q - ratio * dp, dq
        q, p = u * q - ratio * p, q
    return value, slope, bend, scatter * math.sqrt(value_variance), scatter * math.sqrt(slope_variance)
