"""The oblique asymptote (OA) method: explicit, from the line at short circuit and three points.

Toledo and Blanes, "Geometric properties of the single-diode photovoltaic model and a new very simple
method for parameters extraction", Renewable Energy 72 (2014) 125-133. Rebuilt without the paper; the
three points and the treatment of bounds are pvlab's choice.

The model is exactly ``I = K - E*V - exp(b + c*V + d*I)``. The line ``K - E*V`` is its asymptote towards
negative voltage, and the logarithm of the gap below that line is linear in V and I.
"""

import math
from typing import Any

import numpy as np

from pvlab.extraction import sampled
from pvlab.extraction.physical import physical
from pvlab.quantities import Array, FitError, Parameters

# Of the span from Vmp to Voc. The third point is the sample nearest the middle of that span. Beyond this
# distance it all but coincides with one of the other two, and adds no equation.
_FURTHEST_FROM_MIDDLE = 0.45


def from_asymptote(method: str, k: float, e: float, b: float, c: float, d: float) -> Parameters:
    """Convert the curve ``I = k - e*V - exp(b + c*V + d*I)`` to parameters. Errors name the `method`."""
    if not (c > 0 and e * d < c and b < math.log(k)):
        raise FitError(f"{method} finds no diode: the gap below the short-circuit line is not exponential")
    s = c / (c - e * d)  # This is 1 + Rs/Rsh.
    return physical(method, (k - math.exp(b)) * s, math.exp(b) * s, d / c, e * s, 1 / c)


def _through_points(k: float, e: float, v: Array, i: Array) -> Parameters:
    """Pass the curve with the asymptote ``k - e*V`` through three points.

    If that needs a negative Rs, then Rs is 0 and the curve meets only the outer two.
    """
    gap = k - e * v - i
    if not (gap > 0).all():
        raise FitError("OA needs the knee of the curve to lie below the line at short circuit")
    log_gap = np.log(gap)
    (v1, v2), (i1, i2), (y1, y2) = (x[1:] - x[0] for x in (v, i, log_gap))
    # Twice the signed area of the points' triangle. It is negative, beyond rounding, if the curve bulges.
    area = v1 * i2 - v2 * i1
    if not area < 1e-9 * v2 * i2:
        raise FitError("OA needs the curve to bend between the maximum power point and open circuit")
    d = max((v1 * y2 - v2 * y1) / area, 0.0)
    c = (y2 - d * i2) / v2
    return from_asymptote("OA", k, e, log_gap[0] - c * v[0] - d * i[0], c, d)


def fit(voltage: Any, current: Any) -> Parameters:
    """Estimate the five parameters of one sampled curve, in V and A.

    The line at short circuit stands for the asymptote; if noise makes it rise, it is taken as level (no
    shunt). The three points are the maximum power point, open circuit and the sample midway between
    them. If they ask for a negative series resistance, it is 0.

    Raises
    ------
    FitError
        The samples do not give the three points, or no diode passes through them.
    """
    v, i = sampled.sorted_samples(voltage, current)
    i_sc, slope = sampled.short_circuit_line(v, i)
    v_oc = sampled.open_circuit_voltage(v, i, i_sc)
    i_mp, v_mp = sampled.maximum_power_point(v, i, v_oc)
    middle = np.abs(v - (v_mp + v_oc) / 2).argmin()
    if not abs(v[middle] - (v_mp + v_oc) / 2) < _FURTHEST_FROM_MIDDLE * (v_oc - v_mp):
        raise FitError("OA needs a sample between the maximum power point and open circuit")
    points = np.array([v_mp, v[middle], v_oc]), np.array([i_mp, i[middle], 0.0])
    return _through_points(i_sc, max(slope, 0.0), *points)
