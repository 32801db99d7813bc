"""The series-to-parallel ratio (SPR) method: explicit, from the key points, with one resistance.

Cannizzaro, Di Piazza, Luna and Vitale, "Generalized classification of PV modules by simplified
single-diode models", IEEE ISIE 2014. Rebuilt without the paper: both branches are derived from the
three key points and dP/dV = 0.
"""

import math
from typing import Any

from pvlab.extraction.physical import check_key_points, physical
from pvlab.extraction.sampled import four_key_points
from pvlab.quantities import FitError, Parameters


def from_key_points(i_sc: float, v_oc: float, i_mp: float, v_mp: float) -> Parameters:
    """Estimate the five parameters from the key points by the series-to-parallel ratio (SPR) method.

    Three points and dP/dV = 0 give four equations, so the method keeps only one of the two resistances.
    With ``gi = Imp/Isc`` and ``gv = Vmp/Voc`` the ratio is ``(1 - gi)*exp(gi*(1 - gv)/(gv*(1 - gi)))``.
    At 1 or above the result has no shunt, and below 1 it has no series resistance.

    Parameters
    ----------
    i_sc : float
        Short-circuit current, in A.
    v_oc : float
        Open-circuit voltage, in V.
    i_mp : float
        Current at the maximum power point, in A.
    v_mp : float
        Voltage at the maximum power point, in V.

    Returns
    -------
    pvlab.quantities.Parameters
        The five parameters. Either ``resistance_shunt`` is infinite or ``resistance_series`` is 0.

    Raises
    ------
    FitError
        Imp or Vmp is not between half of Isc or Voc and all of it, or the result is unphysical.

    References
    ----------
    Cannizzaro, Di Piazza, Luna and Vitale, "Generalized classification of PV modules by simplified
    single-diode models", IEEE ISIE 2014.

    Examples
    --------
    >>> from pvlab.extraction import spr
    >>> found = spr.from_key_points(i_sc=3.8, v_oc=21.1, i_mp=3.5, v_mp=17.1)
    >>> print(f"Rs = {found.resistance_series:.3f} ohm, Rsh = {found.resistance_shunt}")
    Rs = 0.102 ohm, Rsh = inf
    """
    check_key_points(i_sc, v_oc, i_mp, v_mp)
    gi, gv = i_mp / i_sc, v_mp / v_oc
    log_gap = math.log1p(-gi)
    log_ratio = log_gap + gi * (1 - gv) / (gv * (1 - gi))
    if log_ratio >= 0:
        rs, g = v_oc / i_mp * gv * (1 - gi) * log_ratio / ((1 - gi) * log_gap + gi), 0.0
    else:
        from scipy.special import lambertw

        l1 = (1 - gv) * (2 * gi - 1) / ((1 - gi) * (gi + gv - 1))
        w = float(lambertw(-l1 * math.exp(log_ratio - l1), -1).real)
        rs, g = 0.0, i_sc / v_oc * (w + l1) / (gv / (1 - gi) * w + l1)
    # The diode's currents at open circuit and at maximum power: their ratio gives nNsVth.
    diode_oc, diode_mp = i_sc - g * v_oc, i_sc - i_mp - g * v_mp
    if not (0 < diode_mp < diode_oc and v_mp + i_mp * rs < v_oc):
        raise FitError("SPR finds no diode that passes through the key points")
    a = (v_oc - v_mp - i_mp * rs) / math.log(diode_oc / diode_mp)
    return physical("SPR", i_sc, diode_oc * math.exp(-v_oc / a), rs, g, a)


def fit(voltage: Any, current: Any) -> Parameters:
    """Apply `from_key_points` to the key points of one sampled curve, in V and A."""
    return from_key_points(*four_key_points(voltage, current))
