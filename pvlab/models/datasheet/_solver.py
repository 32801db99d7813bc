"""The curves through a datasheet's key points, and the one among them that is nearest to beta_voc.

Currents are in units of Isc and voltages in units of Voc. Three points and dP/dV = 0 leave one degree
of freedom, taken here as ``t = (Voc - Vmp - Imp*Rs)/a``. With ``s = (Voc - Isc*Rs)/a``,
``w = 2*Vmp - 1`` and ``phi = 1 - (1 + t)*exp(-t)``, the four conditions reduce to::

    s*exp(-t) + exp(-s) = 1 + (1 - Vmp/Imp)*phi/w

which has one root s > t for every t > 0, and all five parameters are explicit in s and t. As t falls,
a rises, Rs and the shunt conductance fall, and beta_voc steepens. The answer is therefore the least t at
which neither resistance is negative and beta_voc is not too steep, and bisection cannot miss it.
"""

import math

from pvlab._jit import kernel
from pvlab.quantities import Array


@kernel
def _member(t: float, i_mp: float, v_mp: float) -> tuple[float, float, float, float]:
    """``(j, rs, g, a)`` of the curve at `t`; j is the diode's current at open circuit."""
    decay = math.exp(-t)
    phi = 1.0 - (1.0 + t) * decay
    w = 2.0 * v_mp - 1.0
    right = 1.0 + (1.0 - v_mp / i_mp) * phi / w
    s = right / decay  # Above the root of a convex function, so Newton's steps fall straight to it.
    for _ in range(100):
        tail = math.exp(-s)
        step = (s * decay + tail - right) / (decay - tail)
        s -= step
        if not step > 1e-9 * s:
            break
    a = (i_mp + v_mp - 1.0) / (i_mp * s - t)
    slope = i_mp / (w + a * t)
    j = slope * w / phi
    return j, (1.0 - v_mp - a * t) / i_mp, slope - j * decay / a, a


@kernel
def _beta(j: float, g: float, a: float, alpha: float, growth: float, kelvin: float) -> float:
    """dVoc/dT of De Soto's model; `growth` is d ln(I0)/dT."""
    return (alpha + j * (growth * math.expm1(-1.0 / a) + 1.0 / (a * kelvin))) / (j / a + g)


@kernel
def solve(
    i_mp: Array, v_mp: Array, alpha: Array, beta: Array, growth: Array, kelvin: float, out: Array
) -> None:
    """Fill each row of `out` with ``(iph, i0, rs, g, a, beta)``. Needs 1/2 < i_mp, v_mp < 1."""
    for k in range(len(out)):
        low, high = 0.0, 32.0
        for _ in range(48):
            t = 0.5 * (low + high)
            j, rs, g, a = _member(t, i_mp[k], v_mp[k])
            if a > 0.0 and rs >= 0.0 and g >= 0.0 and _beta(j, g, a, alpha[k], growth[k], kelvin) >= beta[k]:
                high = t
            else:
                low = t
        j, rs, g, a = _member(high, i_mp[k], v_mp[k])
        # What is left of a resistance that reached its bound is rounding error, and a shunt of 1e16 Ω
        # is beyond other solvers.
        rs, g = rs if rs > 1e-9 else 0.0, g if g > 1e-9 else 0.0
        out[k, 0] = g - j * math.expm1(-1.0 / a)
        out[k, 1] = j * math.exp(-1.0 / a)
        out[k, 2], out[k, 3], out[k, 4] = rs, g, a
        out[k, 5] = _beta(j, g, a, alpha[k], growth[k], kelvin)
