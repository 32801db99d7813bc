"""A datasheet's values in V, A and K, and the reasons for which one is refused."""

from typing import Any

import numpy as np
import pandas as pd

from pvlab.io.columns import value_of
from pvlab.models._messages import Outcome
from pvlab.models.checks import equal_columns, outside
from pvlab.quantities import Array

_COEFFICIENT_OF = {"alpha_sc": "i_sc", "beta_voc": "v_oc"}
_EXTRAS = ("gamma_pmp", "low_light_efficiency", "rated_power")
_OPTIONAL = ("alpha_sc", "beta_voc", "cells_in_series", *_EXTRAS)
_GAMMA_PER_BETA = 1.35  # Both in %/K; the median of the CEC list
_TYPICAL_ALPHA, _TYPICAL_BETA = 0.05, -0.3  # %/K, of crystalline silicon
_TYPICAL_CELL_VOC = 0.7  # V

_BAND_GAPS = (0.3, 10.0)  # eV. A number outside these is in joules, or is something else.
_STEEPEST_GAP_SLOPE = 0.002  # 1/K, which is seven times silicon's. A steeper one is in %/K.
_GAMMAS = (-1.2, -0.03)  # %/K. The CEC list runs from -0.68 to -0.17.
_EFFICIENCIES = (0.5, 1.2)  # At 200 W/m², over that at 1000 W/m². Real modules have 0.7 to 1.05.
_RATING_MARGIN = 0.1  # A rating further than this share from v_mp * i_mp is not of this module.

# Temperature coefficients in %/K. Of the CEC list, 99 % have alpha_sc from -0.02 to 0.14 and beta_voc from
# -0.44 to -0.24.
_ALPHA_RARE, _ALPHA_UNUSUAL, _ALPHA_IMPOSSIBLE = 0.15, 0.25, 1.0
_BETAS_USUAL, _BETAS_POSSIBLE = (-0.5, -0.15), (-1.2, -0.03)
# The bare numbers that would be ordinary coefficients if they were in %/K or in 1/K
_LEAST_ALPHA_IN_PERCENT, _FLATTEST_BETA_IN_PERCENT = 0.02, -0.24
_BETAS_AS_FRACTIONS = (-0.006, -0.001)


def columns_of(**given: Any) -> tuple[dict[str, Array], Outcome]:
    """Return equally long columns of floats, and refuse each row that holds something else.

    A key point must come before its temperature coefficient, which may be a percentage of it. An
    unreadable one of the extras becomes inf, for `check_extras` to judge.
    """
    columns = equal_columns(given)
    count = max(map(len, columns.values()))
    indexes = [x.index for x in given.values() if isinstance(x, pd.Series) and len(x) == count]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("the pandas Series have different indexes; align them first")
    sheet: dict[str, Array] = {}
    outcome = Outcome(count)
    for name, values in columns.items():
        try:
            sheet[name] = values.astype(float)
        except (TypeError, ValueError):
            wholes = sheet.get(_COEFFICIENT_OF.get(name, name), np.full(count, np.nan))
            sheet[name] = np.array([_number(name, *row) for row in zip(values, wholes, strict=True)])
            is_unreadable = np.isinf(sheet[name]) & (name not in _EXTRAS)
            outcome.refuse(is_unreadable, "unreadable", name=name, value=values)
    return sheet, outcome


def _number(name: str, value: Any, whole: float) -> float:
    """Return the value of text such as ``-80 mV/K``, or inf if it has none. A percentage is of `whole`."""
    try:
        return np.nan if pd.isna(value) else value_of(name, str(value), whole)
    except ValueError:
        return np.inf


def check_values(sheet: dict[str, Array], outcome: Outcome) -> None:
    """Refuse the rows that no single-diode curve can meet."""

    def require(name: str, rule: str, broken: np.ndarray) -> None:
        outcome.refuse(broken, "out_of_range", name=name, rule=rule, value=sheet[name])

    for name, values in sheet.items():
        outcome.refuse(np.isnan(values) & (name not in _OPTIONAL), "missing", name=name)
        require(name, "finite", np.isinf(values) & (name not in _EXTRAS))
    for name in ("v_mp", "i_mp", "v_oc", "i_sc", "EgRef"):
        require(name, "positive", sheet[name] <= 0)
    for name, end, unit in (("i_mp", "i_sc", "A"), ("v_mp", "v_oc", "V")):
        part, whole = sheet[name], sheet[end]
        about = {"name": name, "value": part, "unit": unit, "end": end, "whole": whole}
        outcome.refuse(part >= whole, "peak_misplaced", rule="below", **about)
        outcome.refuse(part <= whole / 2, "peak_misplaced", rule="above half of", **about)
    cells = sheet["cells_in_series"]
    require("beta_voc", "negative", sheet["beta_voc"] >= 0)
    require("cells_in_series", "a whole number of at least 1", (cells < 1) | (np.floor(cells) < cells))
    require("EgRef", "a band gap in eV", outside(sheet["EgRef"], _BAND_GAPS))
    require("dEgdT", "in 1/K (silicon: -0.00027)", np.abs(sheet["dEgdT"]) > _STEEPEST_GAP_SLOPE)


def check_extras(sheet: dict[str, Array], model: str, outcome: Outcome) -> None:
    """Put NaN in place of each extra that cannot be right. That fails the row only if `model` fits it."""

    def require(name: str, rule: str, broken: np.ndarray, *, fitted: bool) -> None:
        tell, consequence = (outcome.refuse, "") if fitted else (outcome.warn, ", and is left out")
        values, about = sheet[name], {"name": name, "consequence": consequence}
        tell(np.isinf(values), "extra_unreadable", **about)
        tell(np.isfinite(values) & broken, "extra_out_of_range", value=values, rule=rule, **about)
        sheet[name] = np.where(broken, np.nan, values)

    gamma, efficiency, rated = (sheet[name] for name in _EXTRAS)
    efficiency[efficiency >= 100 * _EFFICIENCIES[0]] /= 100  # These are in per cent.
    meaning = "the efficiency at 200 W/m² over that at 1000 W/m², about 0.97"
    far_from_power = np.abs(rated / (sheet["v_mp"] * sheet["i_mp"]) - 1) >= _RATING_MARGIN
    require("gamma_pmp", "in %/K, and about -0.35", outside(gamma, _GAMMAS), fitted=model != "desoto")
    require("low_light_efficiency", meaning, outside(efficiency, _EFFICIENCIES), fitted=model == "pvsyst")
    require("rated_power", "near v_mp*i_mp", far_from_power, fitted=False)


def with_assumptions(sheet: dict[str, Array], model: str, outcome: Outcome) -> dict[str, Array]:
    """Return `sheet` with a typical value for whatever `model` needs and it lacks, and warn of each."""
    sheet = dict(sheet)

    def assume(name: str, value: Any, factor: Any = 1.0) -> None:
        missing = np.isnan(sheet[name])
        outcome.warn(missing, f"{name}_assumed", value=value)
        sheet[name] = np.where(missing, value * factor, sheet[name])

    beta_percent = np.nan_to_num(sheet["gamma_pmp"] / _GAMMA_PER_BETA, nan=_TYPICAL_BETA)
    assume("alpha_sc", _TYPICAL_ALPHA, sheet["i_sc"] / 100)
    assume("beta_voc", beta_percent, sheet["v_oc"] / 100)
    if model != "desoto":
        assume("gamma_pmp", _GAMMA_PER_BETA * 100 * sheet["beta_voc"] / sheet["v_oc"])
    if model == "pvsyst":
        assume("cells_in_series", np.ceil(sheet["v_oc"] / _TYPICAL_CELL_VOC))
    return sheet


def check_coefficients(sheet: dict[str, Array], missed: np.ndarray, outcome: Outcome) -> None:
    """Refuse a temperature coefficient that is plainly in another unit, and warn of an unusual one.

    A number is plainly wrong when no module has it, or when it is rare as it stands but ordinary if read
    in another unit. `missed` marks the rows whose beta_voc no physical curve meets.
    """
    alpha, percent = sheet["alpha_sc"], 100 * sheet["alpha_sc"] / sheet["i_sc"]
    in_percent = (np.abs(percent) > _ALPHA_RARE) & (np.abs(alpha) >= _LEAST_ALPHA_IN_PERCENT)
    impossible = np.abs(percent) > _ALPHA_IMPOSSIBLE
    outcome.refuse(impossible | in_percent, "alpha_sc_in_other_units", value=alpha, percent=percent)
    outcome.warn(np.abs(percent) > _ALPHA_UNUSUAL, "alpha_sc_unusual", value=alpha, percent=percent)

    beta, percent = sheet["beta_voc"], 100 * sheet["beta_voc"] / sheet["v_oc"]
    steepest, flattest = _BETAS_POSSIBLE
    in_percent = missed & (percent < _BETAS_USUAL[0]) & (beta <= _FLATTEST_BETA_IN_PERCENT)
    as_fraction = (percent > flattest) & ~outside(beta, _BETAS_AS_FRACTIONS)
    outcome.refuse((percent < steepest) | in_percent, "beta_voc_too_steep", value=beta, percent=percent)
    outcome.refuse(as_fraction, "beta_voc_too_flat", value=beta, percent=percent)
    outcome.warn(outside(percent, _BETAS_USUAL), "beta_voc_unusual", value=beta, percent=percent)
