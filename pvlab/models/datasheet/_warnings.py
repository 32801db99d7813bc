"""What a fitted model misses of its datasheet."""

import numpy as np

from pvlab.curves import is_half_cut
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF, TITLES
from pvlab.models._messages import Outcome, finding
from pvlab.models.checks import outside
from pvlab.models.datasheet._solver import Sheet, predict

PLAUSIBLE_IDEALITY = (0.7, 2.5)
SOLVED = 1e-6  # A value that is met to this share is met: the rest is the solver's tolerance.

_LARGEST_ADJUST = 0.25  # Of beta_voc. The CEC model always misses it, by a median tenth on the CEC list.
_HOT_POWER_MARGIN = 0.5  # % of the power at 65 °C, which is less than a measurement would show
_EFFICIENCY_MARGIN = 0.002  # Datasheets round the low-light efficiency to about this.
_LIKELY_EFFICIENCY = 1.02  # Few modules gain more than this at 200 W/m².
_BENDING_MARGIN = 5.0  # % of Voc, at the ends of a module's working range. That is one module in a string.


def warn_of_misses(model: str, given: Sheet, found: Sheet, outcome: Outcome) -> None:
    """Compare the model's figures with the `given` ones, which are NaN where the datasheet has none."""
    remedy = "" if model == "pvsyst" else finding("pvsyst_meets_it", model="pvsyst")

    def warn(rows: np.ndarray, code: str, name: str, **values: object) -> None:
        outcome.warn(rows, code, value=found[name], wanted=given[name], **values)

    margin, cause = SOLVED, "the nearest that physical parameters through these key points give is"
    if model == "cec":
        margin, cause = _LARGEST_ADJUST, "Adjust makes it"
    missed = np.abs(found["beta_voc"] / given["beta_voc"] - 1) > margin
    warn(missed, "beta_voc_missed", "beta_voc", cause=cause, remedy=remedy)
    raised = found["i_sc"] / given["i_sc"] - 1
    warn(raised > SOLVED, "i_sc_raised", "i_sc", percent=100 * raised)

    hot_power, wanted_power = (100 + (HOT - TEMPERATURE_REF) * x["gamma_pmp"] for x in (found, given))
    error = 100 * (hot_power / wanted_power - 1)
    missed = np.abs(error) > _HOT_POWER_MARGIN
    warn(missed, "gamma_pmp_missed", "gamma_pmp", title=TITLES[model], error=error, remedy=remedy)
    missed = np.abs(found["low_light_efficiency"] - given["low_light_efficiency"]) > _EFFICIENCY_MARGIN
    warn(missed, "low_light_missed", "low_light_efficiency", remedy=remedy)

    n, cells, (low, high) = found["gamma_ref"], given["cells_in_series"], PLAUSIBLE_IDEALITY
    outcome.warn(outside(n, (low, high)), "ideality_implausible", value=n, low=low, high=high, cells=cells)
    count = np.nan_to_num(cells).astype(int)
    about = {"cells": count, "volts": given["v_oc"] / cells, "cells_in_series": count // 2}
    outcome.warn(is_half_cut(given["v_oc"], cells), "half_cut", **about)
    if model == "pvsyst":
        _warn_of_side_effects(given, found, outcome)


def _warn_of_side_effects(given: Sheet, found: Sheet, outcome: Outcome) -> None:
    """Warn of what the PVsyst model gave up, or assumed, in order to meet its datasheet."""
    moved, efficiency = found["v_mp"] / given["v_mp"] - 1, found["low_light_efficiency"]
    outcome.warn(np.abs(moved) > SOLVED, "v_mp_moved", percent=100 * moved)
    gains = np.isnan(given["low_light_efficiency"]) & (efficiency > _LIKELY_EFFICIENCY)
    outcome.warn(gains, "gains_in_dim_light", percent=100 * efficiency)
    # A large mu_gamma bends Voc away from the datasheet's line, outside the range that it is fitted to.
    for temperature in (-10.0, 85.0):
        line = found["v_oc"] + (temperature - TEMPERATURE_REF) * found["beta_voc"]
        error = 100 * (predict("pvsyst", found, IRRADIANCE_REF, temperature)["v_oc"] / line - 1)
        outcome.warn(np.abs(error) > _BENDING_MARGIN, "v_oc_bends", at=temperature, percent=error)
        outcome.warn(np.isnan(error), "no_curve_there", at=temperature)
