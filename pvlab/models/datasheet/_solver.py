"""The curves through a datasheet's key points, and the one among them that is nearest to beta_voc.

Currents are in units of Isc and voltages in units of Voc. Three points and dP/dV = 0 leave one degree
of freedom, taken here as ``t = (Voc - Vmp - Imp*Rs)/a``. With ``s = (Voc - Isc*Rs)/a``,
``w = 2*Vmp - 1`` and ``phi = 1 - (1 + t)*exp(-t)``, the four conditions reduce to::

    s*exp(-t) + exp(-s) = 1 + (1 - Vmp/Imp)*phi/w

which has one root s > t for every t > 0, and all five parameters are explicit in s and t. As t falls,
a rises, Rs and the shunt conductance fall, and beta_voc steepens. De Soto's fit is thus the least t at
which neither resistance is negative and beta_voc is not too steep, and bisection cannot miss it.
All of this needs 1/2 < Imp, Vmp < 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pvlab._jit import kernel
from pvlab.models._auxiliary import TEMPERATURE_REF
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import ZERO_CELSIUS, Array, thermal_voltage

Sheet = dict[str, Array]  # Named columns, one value a module


_KELVIN = TEMPERATURE_REF + ZERO_CELSIUS
_BLOCK = 4000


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
def _beta(j: float, g: float, a: float, alpha: float, growth: float) -> float:
    """dVoc/dT of De Soto's model; `growth` is d ln(I0)/dT."""
    return (alpha + j * (growth * math.expm1(-1.0 / a) + 1.0 / (a * _KELVIN))) / (j / a + g)


@kernel
def _least(i_mp: Array, v_mp: Array, alpha: Array, growth: Array, beta: Array, out: Array) -> None:
    for k in range(len(out)):
        low, high = 0.0, 32.0
        for _ in range(48):
            t = 0.5 * (low + high)
            j, rs, g, a = _member(t, i_mp[k], v_mp[k])
            if a > 0.0 and rs >= 0.0 and g >= 0.0 and _beta(j, g, a, alpha[k], growth[k]) >= beta[k]:
                high = t
            else:
                low = t
        out[k, 0] = high


@kernel
def _members(i_mp: Array, v_mp: Array, alpha: Array, growth: Array, t: Array, out: Array) -> None:
    for k in range(len(out)):
        j, rs, g, a = _member(t[k], i_mp[k], v_mp[k])
        # What is left of a resistance that reached its bound is rounding error.
        rs, g = rs if rs > 1e-9 else 0.0, g if g > 1e-9 else 0.0
        out[k, 0] = g - j * math.expm1(-1.0 / a)
        out[k, 1] = j * math.exp(-1.0 / a)
        out[k, 2], out[k, 3], out[k, 4] = rs, g, a
        out[k, 5] = _beta(j, g, a, alpha[k], growth[k])


def _run(loop: Callable[..., None], outputs: int, sheet: Sheet, last: Any) -> Array:
    gap = sheet["EgRef"] * (1 - sheet["dEgdT"] * _KELVIN) / thermal_voltage(TEMPERATURE_REF)
    i, v = sheet["i_sc"], sheet["v_oc"]
    inputs = (sheet["i_mp"] / i, sheet["v_mp"] / v, sheet["alpha_sc"] / i, (3 + gap) / _KELVIN, last + 0 * i)
    out = np.empty((len(i), outputs))
    run_threads(lambda part: loop(*(x[part] for x in inputs), out[part]), blocks(len(out), _BLOCK))
    return out.T


def least_t(sheet: Sheet, beta_voc: Any = -np.inf) -> Array:
    """The least t at which no resistance is negative and De Soto's dVoc/dT is no steeper than `beta_voc`."""
    return _run(_least, 1, sheet, beta_voc / sheet["v_oc"])[0]


def curve_at(sheet: Sheet, t: Any) -> Sheet:
    """The curve at `t`, as pvlib's De Soto parameters, with that model's ``beta_voc``."""
    iph, i0, rs, g, a, beta = _run(_members, 6, sheet, t)
    i, v = sheet["i_sc"], sheet["v_oc"]
    found = {"I_L_ref": iph * i, "I_o_ref": i0 * i, "R_s": rs * v / i, "R_sh_ref": v / i / g, "a_ref": a * v}
    return found | {name: sheet[name] for name in ("alpha_sc", "EgRef", "dEgdT")} | {"beta_voc": beta * v}


def finite_shunt(shunt: Any, v_oc: Any, i_sc: Any) -> Any:
    """`shunt`, or one too large to matter: two solvers of pvlib fail at inf, and one loses digits near it."""
    return np.minimum(shunt, 1e7 * v_oc / i_sc)
