"""The PVsyst model from a datasheet, in two steps that do not disturb each other.

At 25 °C a curve through the key points, and the shunt in the dark, set the low-light efficiency. At
65 °C the datasheet's lines give Voc and Pmp. Voc makes the saturation current explicit in the diode
factor, which leaves a search for the factor that meets Pmp; mu_gamma and EgRef follow from the two.
"""

import numpy as np

from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, SHUNT_EXPONENT, TEMPERATURE_REF, five_parameters
from pvlab.models.datasheet._solver import (
    Sheet,
    curve_at,
    efficiency_of,
    finite_shunt,
    least_t,
    points_of,
    root,
    take,
)
from pvlab.quantities import Array, thermal_voltage

# Without a low-light efficiency; docs/datasheets.md says how these were chosen.
_SOFTENING = 0.2  # Of the way from De Soto's curve, whose diode factor is low, to the softest one
_DARK_RATIO = 5.0  # R_sh_0 / R_sh_ref
_FLOOR = ((0.5, 0.78), (0.0, 0.97))  # Fill factors, and the least efficiency that is assumed at each

_DARKEST = 200.0  # The ratio runs from 1 to here. Beyond exp(5.5) the shunt would miss R_sh_ref.
_SHIFTS = (0.97, 1.03)  # Of Vmp, at the same power
_WARMING = HOT - TEMPERATURE_REF


def _cool(sheet: Sheet) -> Sheet:
    """Return a model for 25 °C, with the sheet's ``log_ratio`` of the shunts and ``shift`` of Vmp."""
    sheet = sheet | {"v_mp": sheet["v_mp"] * sheet["shift"], "i_mp": sheet["i_mp"] / sheet["shift"]}
    t = (1 - _SOFTENING) * least_t(sheet, sheet["beta_voc"]) + _SOFTENING * least_t(sheet)
    curve, cells = curve_at(sheet, t), sheet["cells_in_series"]
    shunt = finite_shunt(curve["R_sh_ref"], sheet["v_oc"], sheet["i_sc"])
    return curve | {
        "cells_in_series": cells,
        "gamma_ref": curve["a_ref"] / (cells * thermal_voltage(TEMPERATURE_REF)),
        "mu_gamma": np.zeros_like(t),
        "R_sh_ref": shunt,
        "R_sh_0": shunt * np.exp(sheet["log_ratio"]),
        "R_sh_exp": np.full_like(t, SHUNT_EXPONENT),
    }


def _dim_miss(row: Sheet, values: Sheet) -> Array:
    return efficiency_of("pvsyst", values, row) - row["low_light_efficiency"]


def _miss_by_ratio(log_ratio: Array, row: Sheet) -> Array:
    return _dim_miss(row, row | {"R_sh_0": row["R_sh_ref"] * np.exp(log_ratio)})


def _miss_by_shift(shift: Array, row: Sheet) -> Array:
    return _dim_miss(row, _cool(row | {"shift": shift}))


def _meet_low_light(sheet: Sheet) -> Sheet:
    """Return the model at 25 °C that meets the low-light efficiency.

    The shunt in the dark does that if it can. A curve too square to have a shunt needs its Vmp moved too.
    """
    shift, log_ratio = (np.full_like(sheet["v_oc"], x) for x in (1.0, np.log(_DARK_RATIO)))
    sheet = sheet | {"shift": shift, "log_ratio": log_ratio}
    usual, given = _cool(sheet), sheet["low_light_efficiency"]
    floor = np.interp(sheet["v_mp"] * sheet["i_mp"] / (sheet["v_oc"] * sheet["i_sc"]), *_FLOOR)
    sheet["low_light_efficiency"] = np.where(np.isnan(given), floor, given)
    off = ~np.isnan(given) | (_dim_miss(sheet, usual) < 0)
    log_ratio[off] = root(_miss_by_ratio, 0.0, np.log(_DARKEST), take(sheet | usual, off))
    off = ~np.isnan(given) & (np.abs(_miss_by_ratio(log_ratio, sheet | usual)) > 1e-3)  # Still missed
    rows = take(sheet, off)
    least = np.clip(rows["i_mp"] / (0.96 * rows["i_sc"]), _SHIFTS[0], 1)  # Imp must stay well below Isc.
    shift[off] = root(_miss_by_shift, least, _SHIFTS[1], rows)
    return _cool(sheet)


def _hot(log_growth: Array, row: Sheet) -> tuple[Array, ...]:
    """Return the five parameters that meet Voc at 65 °C, with the diode factor grown by exp(log_growth)."""
    a, v_oc = row["a"] * np.exp(log_growth), row["hot_v_oc"]
    return row["iph"], (row["iph"] - row["g"] * v_oc) / np.expm1(v_oc / a), row["rs"], row["g"], a


def fit(sheet: Sheet) -> Sheet:
    """Return the parameters under pvlib's names, and the model's ``beta_voc``."""
    values = _meet_low_light(sheet)
    cells = sheet["cells_in_series"]
    # Without a band gap, so that what the saturation current must grow by beyond this gives EgRef.
    iph, i0, rs, g, a = five_parameters("pvsyst", values | {"EgRef": 0.0}, cells, IRRADIANCE_REF, HOT)
    state = sheet | {"iph": iph, "rs": rs, "g": g, "a": a}
    state["hot_v_oc"] = sheet["v_oc"] + _WARMING * sheet["beta_voc"]
    state["hot_p_mp"] = sheet["v_mp"] * sheet["i_mp"] * (1 + _WARMING * sheet["gamma_pmp"] / 100)
    # The diode factor may fall to a fifth, or grow fivefold.
    log_growth = root(lambda x, row: points_of(*_hot(x, row))["p_mp"] / row["hot_p_mp"] - 1, -1.6, 1.6, state)

    gamma = values["gamma_ref"] * np.exp(log_growth)
    cooling = 1 / thermal_voltage(TEMPERATURE_REF) - 1 / thermal_voltage(HOT)
    return values | {
        "mu_gamma": (gamma - values["gamma_ref"]) / _WARMING,
        "EgRef": gamma * np.log(_hot(log_growth, state)[1] / i0) / cooling,
        "beta_voc": sheet["beta_voc"],
    }
