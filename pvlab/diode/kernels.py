"""Scalar solvers of the single-diode equation, for use inside other kernels.

They take ``(iph, i0, rs, g, a)``: pvlib's order, with the shunt as a conductance. They check nothing.
Current and voltage are both explicit in the diode voltage ``x = V + I*rs``, so each solves for it.
"""

import math

from pvlab._jit import kernel


@kernel
def _root(p: float, q: float, c: float) -> float:
    """The u with ``p*expm1(u) + q*u = c``, for p, q >= 0."""
    if p == 0.0:
        return c / q
    if q == 0.0:
        return -math.inf if c <= -p else math.log1p(c / p)
    # The left side is convex and rising. Each term alone bounds the root from above.
    u = min(c / (p + q), (c + p) / q)
    if u > 1.0 and (u > 30.0 or p * 1e13 > c):
        u = min(u, math.log(1.0 + c / p))
    for _ in range(200):
        grown = p * (math.exp(u) - 1.0 if abs(u) > 0.5 else math.expm1(u))
        curvature = grown + p
        slope = curvature + q
        excess = grown + q * u - c
        step = excess * slope / max(slope * slope - 0.5 * excess * curvature, 0.5 * slope * slope)
        u -= step
        if not abs(step) > 1e-6 * min(1.0, abs(u)) + 1e-15 * abs(u):  # Halley's step cubes the error.
            break
    return u


@kernel
def current_at(v: float, iph: float, i0: float, rs: float, g: float, a: float) -> float:
    """Current in A at the voltage `v`."""
    if rs == 0.0:
        return iph - (i0 * math.expm1(v / a) if i0 != 0.0 else 0.0) - g * v
    u = _root(rs * i0, a * (1.0 + rs * g), v + rs * iph)
    diode = i0 * (math.exp(u) - 1.0 if abs(u) > 0.5 else math.expm1(u)) if i0 != 0.0 else 0.0
    slope = (diode + i0) / a + g
    # This blend of the diode's and the resistor's currents cancels the rounding error of u.
    return (iph - diode - g * a * u + slope * (a * u - v)) / (1.0 + rs * slope)


@kernel
def voltage_at(i: float, iph: float, i0: float, rs: float, g: float, a: float) -> float:
    """Voltage in V at the current `i`; -inf for a current that a device without shunt cannot pass."""
    return a * _root(i0, a * g, iph - i) - i * rs


@kernel
def key_points_of(
    iph: float, i0: float, rs: float, g: float, a: float
) -> tuple[float, float, float, float, float]:
    """``(i_sc, v_oc, i_mp, v_mp, p_mp)``."""
    if math.isnan(iph + i0 + rs + g + a):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    if iph == 0.0:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    i_sc = current_at(0.0, iph, i0, rs, g, a)
    u_oc = _root(i0, a * g, iph)
    # In u = x/a, dP/dV = 0 reads  f*(1 + 2*r*s) = u*s,  with f the current and s = -df/du.
    r, q = rs / a, g * a
    low, high = i_sc * r, u_oc
    u = u_oc - math.log(1.0 + max(0.85 * u_oc - 1.8 * low, 0.0))
    if not low < u < high:
        u = 0.5 * (low + high)
    s = q
    for _ in range(200):
        diode = i0 * (math.exp(u) - 1.0 if u > 0.5 else math.expm1(u))
        e = diode + i0
        f, s = iph - diode - q * u, e + q
        h = f * (1.0 + 2.0 * r * s) - u * s
        h1 = -2.0 * s * (1.0 + r * s) + e * (2.0 * r * f - u)
        h2 = e * (2.0 * r * f - u - 3.0 - 6.0 * r * s)
        step = -h * h1 / max(h1 * h1 - 0.5 * h * h2, 0.5 * h1 * h1)
        if abs(step) <= 2e-6 * min(1.0, u):
            u += step
            s += e * step * (1.0 + 0.5 * step)
            break
        if h > 0.0:
            low = u
        else:
            high = u
        u = u + step if low < u + step < high else 0.5 * (low + high)
    i_mp = u * s / (1.0 + 2.0 * r * s)
    v_mp = a * u - rs * i_mp
    return i_sc, a * u_oc, i_mp, v_mp, i_mp * v_mp
