"""A least-squares polynomial through a few neighbouring points, with its error.

It is built from polynomials that are orthogonal over those points (Forsythe's recurrence)::

    q[0] = 1,   q[k+1] = (x - shift[k]) q[k] - norm[k]/norm[k-1] q[k-1],   norm[k] = sum(q[k]**2)

Each coefficient is then independent of the others, so the highest can be tested and dropped at no cost.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab.extraction._engine.algebra import internal, vectorised
from pvlab.quantities import Array

_TERM = np.dtype([("shift", float), ("norm", float), ("coefficient", float)])
_MAX_DEGREE = 4
_SIGNIFICANT = 2.0  # Standard errors, for the highest coefficient.


class Window(NamedTuple):
    """The points to fit, and room for the fit."""

    x: Array
    y: Array
    residual: Array
    basis: Array
    terms: np.ndarray


def make_window(size: int) -> Window:
    """Room for `size` points."""
    x, y, residual = np.empty((3, size))
    return Window(x, y, residual, np.empty((_MAX_DEGREE + 2, size)), np.zeros(_MAX_DEGREE + 1, _TERM))


@vectorised
def fit_polynomial(window: Window, count: int, degree: int, noise: float, gross: float) -> tuple[int, float]:
    """Fit the first `count` points. Returns the degree kept and the standard deviation to give a point.

    That deviation is the scatter about the polynomial of one degree less, so that it holds the error of
    interpolation too. It is at least `noise`, and is widened as Student's t is where points are few.
    A point that is off by more than `gross`, and by far more than the rest, is left out.
    """
    x, y, r, q, terms = window
    while True:
        for j in range(count):
            r[j], q[0, j], q[1, j] = y[j], 0.0, 1.0  # Row k + 1 holds q[k].
        norm, moment, product, cost = float(count), 0.0, 0.0, 0.0
        for j in range(count):
            moment += x[j]
            product += y[j]
        kept, ratio = 0, 0.0
        while True:
            shift, coefficient = moment / norm, product / norm
            term = terms[kept]
            term.shift, term.norm, term.coefficient = shift, norm, coefficient
            if kept == degree:
                break
            norm = moment = product = 0.0
            for j in range(count):
                left = r[j] - coefficient * q[kept + 1, j]
                following = (x[j] - shift) * q[kept + 1, j] - ratio * q[kept, j]
                r[j], q[kept + 2, j] = left, following
                norm += following * following
                moment += following * following * x[j]
                product += following * left
            ratio = norm / term.norm
            kept += 1
        worst = 0.0
        for j in range(count):
            r[j] -= coefficient * q[degree + 1, j]
            cost += r[j] * r[j]
        spare = count - degree - 1
        if spare < 2 or cost < gross * gross:
            break
        culprit = 0
        for j in range(count):
            free = 1.0
            for k in range(degree + 1):
                free -= q[k + 1, j] * q[k + 1, j] / terms[k].norm
            saved = r[j] * r[j] / (free + 1e-9)  # What the cost falls by without this point.
            if saved > worst:
                worst, culprit = saved, j
        limit = 4.0 + 30.0 / (spare - 1) ** 2
        if not worst > max(limit * limit * (cost - worst) / (spare - 1), gross * gross):
            break
        count -= 1
        x[culprit], y[culprit] = x[count], y[count]

    last = coefficient * coefficient * norm
    if degree == 1:
        return degree, max(math.sqrt(cost / spare) * (1.0 + 1.0 / spare) if spare else 0.0, noise)
    scatter = (
        math.sqrt((cost + 0.3 * last) / (spare + 0.3)) * (1.0 + 1.2 / spare)
        if spare
        else math.sqrt(0.5 * last)
    )
    if spare >= 3 and last < _SIGNIFICANT**2 * cost / spare:
        degree -= 1
    return degree, max(scatter, noise)


@internal
def evaluate(terms: np.ndarray, degree: int, x: float) -> tuple[float, float, float, float, float]:
    """The value, slope and second derivative at `x`; then the errors of the first two for unit noise."""
    value = slope = bend = value_variance = slope_variance = 0.0
    q, dq, ddq, p, dp, ddp, weight = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0  # p is the q before.
    for k in range(degree + 1):
        term = terms[k]
        ratio, weight, u = term.norm * weight, 1.0 / term.norm, x - term.shift
        value += term.coefficient * q
        slope += term.coefficient * dq
        bend += term.coefficient * ddq
        value_variance += weight * q * q
        slope_variance += weight * dq * dq
        ddq, ddp = u * ddq + 2.0 * dq - ratio * ddp, ddq
        dq, dp = u * dq + q - ratio * dp, dq
        q, p = u * q - ratio * p, q
    return value, slope, bend, math.sqrt(value_variance), math.sqrt(slope_variance)
