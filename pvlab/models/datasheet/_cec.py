"""The CEC model (Dobos 2012, doi:10.1115/1.4005759) from a datasheet, rebuilt without the paper.

It is De Soto's with a sixth parameter: Isc follows ``alpha_sc*(1 - Adjust/100)``, and Voc is to follow
``beta_voc*(1 + Adjust/100)``. On any curve through the key points that condition is linear in Adjust,
which leaves a search along those curves for the one that meets gamma_pmp. If even the curve without a
shunt loses too little when hot, Isc is raised, as in NREL's SAM, but by no more than is needed.
"""

import numpy as np

from pvlab.models.datasheet._solver import Sheet, curve_at, gamma_of, least_t, root, take
from pvlab.quantities import Array

_LARGEST_RAISE = 1.05  # Of Isc; SAM's limit
_SEARCHED = 2.5  # In t, beyond the least: to about a tenth of the largest ideality factor


def _adjusted(sheet: Sheet, t: Array) -> Sheet:
    curve = curve_at(sheet, t)
    a, beta = curve["a_ref"], sheet["beta_voc"]
    conductance = curve["I_o_ref"] * np.exp(sheet["v_oc"] / a) / a + 1 / curve["R_sh_ref"]  # At Voc
    adjust = (curve["beta_voc"] - beta) / (beta + sheet["alpha_sc"] / conductance)
    return curve | {"Adjust": 100 * adjust, "beta_voc": beta * (1 + adjust)}


def _miss(t: Array, sheet: Sheet) -> Array:
    return gamma_of("cec", _adjusted(sheet, t), sheet) - sheet["gamma_pmp"]


def _miss_when_raised(factor: Array, sheet: Sheet) -> Array:
    raised = sheet | {"i_sc": factor * sheet["i_sc"]}
    return _miss(least_t(raised), raised)


def fit(sheet: Sheet) -> Sheet:
    """Return the parameters under pvlib's names, and the model's ``beta_voc``."""
    t = least_t(sheet)
    shallow = _miss(t, sheet) > 0
    t[~shallow] = root(_miss, t[~shallow], t[~shallow] + _SEARCHED, take(sheet, ~shallow))

    square = shallow & np.isinf(curve_at(sheet, t)["R_sh_ref"])
    sheet = sheet | {"i_sc": sheet["i_sc"].copy()}
    sheet["i_sc"][square] *= root(_miss_when_raised, 1.0, _LARGEST_RAISE, take(sheet, square))
    t[square] = least_t(take(sheet, square))
    return _adjusted(sheet, t)
