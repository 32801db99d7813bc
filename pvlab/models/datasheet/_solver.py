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
from pvlab.diode import key_points
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, LOW_LIGHT, TEMPERATURE_REF, five_parameters
from pvlab.parallel import in_blocks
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
def _least(i_mp: Array, v_mp: Array, alpha: Array, growth: Array, beta: Array) -> Array:
    low, high = np.zeros(len(beta)), np.full(len(beta), 32.0)
    for k in range(len(beta)):
        for _ in range(48):
            t = 0.5 * (low[k] + high[k])
            j, rs, g, a = _member(t, i_mp[k], v_mp[k])
            if a > 0.0 and rs >= 0.0 and g >= 0.0 and _beta(j, g, a, alpha[k], growth[k]) >= beta[k]:
                high[k] = t
            else:
                low[k] = t
    return high


@kernel
def _members(i_mp: Array, v_mp: Array, alpha: Array, growth: Array, t: Array) -> Array:
    out = np.empty((len(t), 5))
    for k in range(len(t)):
        j, rs, g, a = _member(t[k], i_mp[k], v_mp[k])
        # What is left of a resistance that reached its bound is rounding error.
        rs, g = rs if rs > 1e-9 else 0.0, g if g > 1e-9 else 0.0
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = j, rs, g, a
        out[k, 4] = _beta(j, g, a, alpha[k], growth[k])
    return out


def _run(loop: Callable[..., Array], sheet: Sheet, last: Any) -> Array:
    """Call a kernel with the sheet in units of Isc and Voc, and with one `last` argument of its own."""
    gap = sheet["EgRef"] * (1 - sheet["dEgdT"] * _KELVIN) / thermal_voltage(TEMPERATURE_REF)
    i, v = sheet["i_sc"], sheet["v_oc"]
    inputs = (sheet["i_mp"] / i, sheet["v_mp"] / v, sheet["alpha_sc"] / i, (3 + gap) / _KELVIN, last + 0 * i)
    return in_blocks(loop, _BLOCK, *inputs)


def least_t(sheet: Sheet, beta_voc: Any = -np.inf) -> Array:
    """The least t at which no resistance is negative and De Soto's dVoc/dT is no steeper than `beta_voc`."""
    return _run(_least, sheet, beta_voc / sheet["v_oc"])


def curve_at(sheet: Sheet, t: Any) -> Sheet:
    """The curve at `t`, as pvlib's De Soto parameters, with that model's ``beta_voc``."""
    j, rs, g, a, beta = _run(_members, sheet, t).T
    iph, i0 = g - j * np.expm1(-1 / a), j * np.exp(-1 / a)
    i, v = sheet["i_sc"], sheet["v_oc"]
    found = {"I_L_ref": iph * i, "I_o_ref": i0 * i, "R_s": rs * v / i, "R_sh_ref": v / i / g, "a_ref": a * v}
    return found | {name: sheet[name] for name in ("alpha_sc", "EgRef", "dEgdT")} | {"beta_voc": beta * v}


def finite_shunt(shunt: Any, v_oc: Any, i_sc: Any) -> Any:
    """`shunt`, or one too large to matter: two solvers of pvlib fail at inf, and one loses digits near it."""
    return np.minimum(shunt, 1e7 * v_oc / i_sc)


# What the three models' fits share: their predictions, and a search in one unknown for many modules.


def take(sheet: Sheet, rows: np.ndarray) -> Sheet:
    """Return the columns of some of the modules."""
    return {name: values[rows] for name, values in sheet.items()}


def points_of(iph: Array, i0: Array, rs: Array, g: Array, a: Array) -> Sheet:
    """Return the key points, with the shunt as a conductance; NaN where the parameters are not physical."""
    physical = (iph > 0) & (i0 > 0) & (a > 0) & np.isfinite(iph + i0 + a)
    return key_points(*(np.where(physical, x, np.nan) for x in (iph, i0, rs, 1 / g, a)))


def predict(model: str, values: Sheet, irradiance: float, temperature: float) -> Sheet:
    """Return the key points of modules whose `values` have pvlib's names."""
    return points_of(*five_parameters(model, values, values.get("cells_in_series"), irradiance, temperature))


def gamma_of(model: str, values: Sheet, sheet: Sheet) -> Array:
    """Return the mean slope of Pmp from 25 to 65 °C, in %/K."""
    ratio = predict(model, values, IRRADIANCE_REF, HOT)["p_mp"] / (sheet["v_mp"] * sheet["i_mp"])
    return 100 * (ratio - 1) / (HOT - TEMPERATURE_REF)


def efficiency_of(model: str, values: Sheet, sheet: Sheet) -> Array:
    """Return the efficiency at 200 W/m² over that at 1000 W/m², at 25 °C."""
    ratio = predict(model, values, LOW_LIGHT, TEMPERATURE_REF)["p_mp"] / (sheet["v_mp"] * sheet["i_mp"])
    return ratio * IRRADIANCE_REF / LOW_LIGHT


def root(miss: Callable[[Array, Sheet], Array], low: Any, high: Any, sheet: Sheet) -> Array:
    """Return each module's x from `low` to `high` at which ``miss(x, sheet)`` is 0, or the better end."""
    from scipy.optimize.elementwise import find_root

    def of_rows(x: Array, rows: Array) -> Array:  # scipy passes only the rows that have not converged.
        return miss(x, take(sheet, rows.astype(int)))

    if not (rows := np.arange(len(sheet["v_oc"]))).size:
        return np.empty(0)
    found = find_root(of_rows, (low, high), args=(rows,), tolerances={"xatol": 1e-10, "fatol": 1e-9})
    low_miss, high_miss = np.abs(found.f_bracket)
    return np.where(found.success, found.x, np.where(high_miss < low_miss, *found.bracket[::-1]))
