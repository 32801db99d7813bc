"""Scalar solvers of the two-diode equation, as `kernels` has them for one.

They take ``(iph, i0, rs, g, a, i0_2, a_2)`` and check nothing. Where ``i0_2`` is 0, ``a_2`` may be NaN.
"""

import math

from pvlab._jit import kernel
from pvlab.diode import kernels


@kernel
def _diodes(x: float, i0: float, a: float, i0_2: float, a_2: float) -> tuple[float, float, float]:
    """The current through both diodes at the diode voltage x, and its first two derivatives."""
    first, second = i0 * math.expm1(x / a) if i0 != 0.0 else 0.0, i0_2 * math.expm1(x / a_2)
    slope, slope_2 = (first + i0) / a, (second + i0_2) / a_2
    return first + second, slope + slope_2, slope / a + slope_2 / a_2


@kernel
def _root(i0: float, a: float, i0_2: float, a_2: float, q: float, c: float) -> float:
    """The x at which the diodes' current plus ``q*x`` is c, for q >= 0."""
    if q == 0.0 and c <= -(i0 + i0_2):
        return -math.inf
    # The left side is convex and rising, so Newton's method falls to the root from any bound above it.
    x = c / (i0 / a + i0_2 / a_2 + q)
    if c > 0.0:
        x = min(x, a * math.log1p(c / i0), a_2 * math.log1p(c / i0_2))
    for _ in range(200):
        diodes, slope, _ = _diodes(x, i0, a, i0_2, a_2)
        step = (diodes + q * x - c) / (slope + q)
        x -= step
        if not abs(step) > 1e-9 * min(a, a_2, abs(x)) + 1e-15 * abs(x):
            break
    return x


@kernel
def current_at(
    v: float, iph: float, i0: float, rs: float, g: float, a: float, i0_2: float, a_2: float
) -> float:
    """Current in A at the voltage `v`."""
    if i0_2 == 0.0:
        return kernels.current_at(v, iph, i0, rs, g, a)
    x = v if rs == 0.0 else _root(rs * i0, a, rs * i0_2, a_2, 1.0 + rs * g, v + rs * iph)
    diodes, slope, _ = _diodes(x, i0, a, i0_2, a_2)
    if rs == 0.0:
        return iph - diodes - g * v
    # This blend of the diodes' and the resistor's currents cancels the rounding error of x.
    return (iph - diodes - g * x + (slope + g) * (x - v)) / (1.0 + rs * (slope + g))


@kernel
def voltage_at(
    i: float, iph: float, i0: float, rs: float, g: float, a: float, i0_2: float, a_2: float
) -> float:
    """Voltage in V at the current `i`; -inf for a current that a device without shunt cannot pass."""
    if i0_2 == 0.0:
        return kernels.voltage_at(i, iph, i0, rs, g, a)
    return _root(i0, a, i0_2, a_2, g, iph - i) - i * rs


@kernel
def key_points_of(
    iph: float, i0: float, rs: float, g: float, a: float, i0_2: float, a_2: float
) -> tuple[float, float, float, float, float]:
    """``(i_sc, v_oc, i_mp, v_mp, p_mp)``."""
    if i0_2 == 0.0:
        return kernels.key_points_of(iph, i0, rs, g, a)
    if math.isnan(iph + i0 + rs + g + a + i0_2 + a_2):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    i_sc, v_oc = current_at(0.0, iph, i0, rs, g, a, i0_2, a_2), _root(i0, a, i0_2, a_2, g, iph)
    # dP/dV = 0 reads  f*(1 + 2*rs*h) = x*h,  with f the current and h = -df/dx.
    low, high = i_sc * rs, v_oc
    x, h = 0.2 * low + 0.8 * high, g
    for _ in range(200):
        diodes, slope, curvature = _diodes(x, i0, a, i0_2, a_2)
        f, h = iph - diodes - g * x, slope + g
        excess = f * (1.0 + 2.0 * rs * h) - x * h
        step = excess / (2.0 * h * (1.0 + rs * h) + curvature * (x - 2.0 * rs * f))
        if abs(step) <= 1e-14 * x:
            break
        low, high = (x, high) if excess > 0.0 else (low, x)
        x = x + step if low < x + step < high else 0.5 * (low + high)
    i_mp = x * h / (1.0 + 2.0 * rs * h)
    v_mp = x - rs * i_mp
    return i_sc, v_oc, i_mp, v_mp, i_mp * v_mp
