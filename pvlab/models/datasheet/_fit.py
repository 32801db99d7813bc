"""A De Soto, CEC or PVsyst model from a datasheet, without starting values."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_choice
from pvlab.curves import is_half_cut, per_curve
from pvlab.diode import current, key_points
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF, TITLES, UNITS, on_curve, spread
from pvlab.models._messages import Outcome, finding
from pvlab.models.checks import outside
from pvlab.models.datasheet import _cec, _pvsyst, inputs
from pvlab.models.datasheet._export import ARGUMENTS, FIT_NAMES
from pvlab.models.datasheet._solver import Sheet, curve_at, efficiency_of, gamma_of, least_t, predict, take
from pvlab.quantities import KEY_POINTS, PARAMETERS, thermal_voltage

_COMPARED = ("beta_voc", "gamma_pmp", "low_light_efficiency")  # A result holds the model's and the given.
_UNITS = UNITS | {"beta_voc": "V/K", "gamma_pmp": "%/K", "rated_power": "W", "i_sc": "A"}
_LEAST_SATURATION = 1e-280  # Of Isc. A smaller saturation current would underflow when the cells are cold.

PLAUSIBLE_IDEALITY = (0.7, 2.5)
_SOLVED = 1e-6  # A value that is met to this share is met: the rest is the solver's tolerance.

_LARGEST_ADJUST = 0.25  # Of beta_voc. The CEC model always misses it, by a median tenth on the CEC list.
_HOT_POWER_MARGIN = 0.5  # % of the power at 65 °C, which is less than a measurement would show
_EFFICIENCY_MARGIN = 0.002  # Datasheets round the low-light efficiency to about this.
_LIKELY_EFFICIENCY = 1.02  # Few modules gain more than this at 200 W/m².
_BENDING_MARGIN = 5.0  # % of Voc, at the ends of a module's working range. That is one module in a string.


def fit_datasheet(
    v_mp: Any,
    i_mp: Any,
    v_oc: Any,
    i_sc: Any,
    alpha_sc: Any = None,
    beta_voc: Any = None,
    cells_in_series: Any = None,
    *,
    gamma_pmp: Any = None,
    model: str = "desoto",
    low_light_efficiency: Any = None,
    rated_power: Any = None,
    EgRef: Any = 1.121,
    dEgdT: Any = -0.0002677,
    label: Any = None,
) -> xr.Dataset:
    """Fit a module model to one datasheet or to many, at 1000 W/m² and 25 °C.

    The curve passes through the three key points, has its maximum power at `v_mp`, and has no negative
    resistance. Whatever else of the datasheet it misses, and whatever had to be assumed because it is
    None or NaN, is said in ``warning``. Each argument but `model` takes one value, or one for each module.
    A value may also be text with its unit, such as ``"-0.28 %/K"`` or ``"3.2 mA/K"``.

    Parameters
    ----------
    v_mp : float or array_like
        The voltage at maximum power, in V.
    i_mp : float or array_like
        The current at maximum power, in A.
    v_oc : float or array_like
        The open-circuit voltage, in V.
    i_sc : float or array_like
        The short-circuit current, in A.
    alpha_sc : float or array_like, optional
        The temperature coefficient of `i_sc`, in A/K.
    beta_voc : float or array_like, optional
        The temperature coefficient of `v_oc`, in V/K.
    cells_in_series : int or array_like, optional
        The count of cells, with two half-cut cells as one. It sets the ideality factor ``n``, and changes no
        prediction.
    gamma_pmp : float or array_like, optional
        The temperature coefficient of the maximum power in %/K, taken as its mean slope from 25 to 65 °C.
    model : {"desoto", "cec", "pvsyst"}
        "desoto" meets `beta_voc` where it can. "cec" meets `gamma_pmp` instead, and may raise `i_sc` by
        up to 5 % for it. "pvsyst" meets both, and `low_light_efficiency`: use it to predict power.
    low_light_efficiency : float or array_like, optional
        The efficiency at 200 W/m² over that at 1000 W/m², at 25 °C: 0.97 or ``"97 %"``.
    rated_power : float or array_like, optional
        The nameplate's power in W. It is not fitted, but becomes the rating of `to_model`'s result.
    EgRef : float or array_like
        The band gap in eV. The default is pvlib's, for silicon. The PVsyst model fits one of its own.
    dEgdT : float or array_like
        The band gap's relative temperature coefficient, in 1/K.
    label : str or array_like, optional
        The names of the modules.

    Returns
    -------
    xarray.Dataset
        A fit on ``curve``, with the model's further parameters under pvlib's names. The key points,
        ``beta_voc``, ``gamma_pmp`` and ``low_light_efficiency`` are the model's, and ``beta_voc_datasheet``
        and so on are the inputs. ``rmse`` is taken over the three points. Standard errors and noise levels
        are NaN, since a datasheet holds no scatter. A bad row has ``ok`` false, a ``reason`` and NaN
        parameters.

    See Also
    --------
    pvlab.models.datasheet.to_pvlib : The result as arguments of pvlib's functions.
    pvlab.models.datasheet.to_model : One row as a `ModuleModel`.

    References
    ----------
    .. [1] W. De Soto, S. A. Klein and W. A. Beckman, Solar Energy 80 (2006), 78-88.
    .. [2] A. P. Dobos, Journal of Solar Energy Engineering 134 (2012), doi:10.1115/1.4005759. The CEC model
       is rebuilt without this paper.

    Examples
    --------
    >>> import pvlab
    >>> sheet = pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, "0.05 %/K", "-0.31 %/K", cells_in_series=60)
    >>> print(f"{sheet.resistance_series.item():.2f} Ω, n = {sheet.n.item():.2f}")
    0.33 Ω, n = 0.96
    """
    values = {name: value for name, value in locals().items() if name not in ("model", "label")}
    check_choice("model", model, TITLES)
    given, outcome = inputs.columns_of(**values)
    count = len(given["v_mp"])
    with np.errstate(all="ignore"):
        inputs.check_values(given, outcome)
        inputs.check_extras(given, model, outcome)
        sheet = inputs.with_assumptions(given, model, outcome)
        found = _solve(model, sheet, outcome)
        _warn_of_misses(model, given, found, outcome)

    parameters = {FIT_NAMES[name]: found[name] for name in FIT_NAMES}
    errors = current([np.zeros(count), sheet["v_mp"], sheet["v_oc"]], *(parameters[x] for x in PARAMETERS))
    errors[:2] -= sheet["i_sc"], sheet["i_mp"]
    unknown = (*(f"{name}_stderr" for name in (*PARAMETERS, "n", *KEY_POINTS)), "sigma_v", "sigma_i")
    held = ("alpha_sc", "cells_in_series", *(() if model == "pvsyst" else ("EgRef", "dEgdT")))
    variables = {
        **({} if label is None else {"label": per_curve(label, "label", count, str)}),
        **parameters,
        **{name: found[name] for name in KEY_POINTS},
        "alpha_sc": sheet["alpha_sc"],
        "beta_voc": found["beta_voc"],
        "beta_voc_datasheet": given["beta_voc"],
        **{name: sheet[name] for name in held},
        "irradiance": np.full(count, IRRADIANCE_REF),
        "temperature": np.full(count, TEMPERATURE_REF),
        **{name: np.full(count, np.nan) for name in unknown},
        "rmse": np.sqrt(np.mean(errors**2, axis=0)),
        "ok": outcome.ok,
        **outcome.columns(),
        **{name: found[name] for name in ARGUMENTS[model] if name not in (*FIT_NAMES, *held)},
        **{name: found[name] for name in _COMPARED},
        **{f"{name}_datasheet": given[name] for name in (*_COMPARED, "i_sc")},
        "rated_power": given["rated_power"],
    }
    result = xr.Dataset(on_curve(variables), attrs={"method": "datasheet", "model": model})
    for name, variable in result.variables.items():
        variable.attrs["units"] = _UNITS.get(str(name).removesuffix("_datasheet"), variable.attrs["units"])
    return result


def _solve(model: str, sheet: Sheet, outcome: Outcome) -> Sheet:
    """Return the model's parameters under pvlib's names, and its figures. Refused rows are NaN."""
    sound = take(sheet, outcome.ok)
    found = _spread(curve_at(sound, least_t(sound, sound["beta_voc"])), outcome.ok)
    inputs.check_coefficients(sheet, np.abs(found["beta_voc"] / sheet["beta_voc"] - 1) > _SOLVED, outcome)
    solved = (found["I_o_ref"] > _LEAST_SATURATION * sheet["i_sc"]) & np.isfinite(found["beta_voc"])
    current, voltage = sheet["i_mp"] / sheet["i_sc"], sheet["v_mp"] / sheet["v_oc"]
    outcome.refuse(~solved, "knee_too_sharp", current=current, voltage=voltage)
    if model != "desoto":
        found = _spread((_cec if model == "cec" else _pvsyst).fit(take(sheet, outcome.ok)), outcome.ok)
    found["gamma_ref"] = found["a_ref"] / (sheet["cells_in_series"] * thermal_voltage(TEMPERATURE_REF))
    found["gamma_pmp"] = gamma_of(model, found, sheet)
    found["low_light_efficiency"] = efficiency_of(model, found, sheet)
    outcome.refuse(np.isnan(found["gamma_pmp"]) & (model != "desoto"), "no_model", title=TITLES[model])
    found = _spread(take(found, outcome.ok), outcome.ok)
    return found | key_points(**{FIT_NAMES[name]: found[name] for name in list(FIT_NAMES)[:5]})


def _spread(values: Sheet, rows: np.ndarray) -> Sheet:
    return {name: spread(column, rows) for name, column in values.items()}


# What a fitted model misses of its datasheet.


def _warn_of_misses(model: str, given: Sheet, found: Sheet, outcome: Outcome) -> None:
    """Compare the model's figures with the `given` ones, which are NaN where the datasheet has none."""
    remedy = "" if model == "pvsyst" else finding("pvsyst_meets_it", model="pvsyst")

    def warn(rows: np.ndarray, code: str, name: str, **values: object) -> None:
        outcome.warn(rows, code, value=found[name], wanted=given[name], **values)

    margin, cause = _SOLVED, "the nearest that physical parameters through these key points give is"
    if model == "cec":
        margin, cause = _LARGEST_ADJUST, "Adjust makes it"
    missed = np.abs(found["beta_voc"] / given["beta_voc"] - 1) > margin
    warn(missed, "beta_voc_missed", "beta_voc", cause=cause, remedy=remedy)
    raised = found["i_sc"] / given["i_sc"] - 1
    warn(raised > _SOLVED, "i_sc_raised", "i_sc", percent=100 * raised)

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
    outcome.warn(np.abs(moved) > _SOLVED, "v_mp_moved", percent=100 * moved)
    gains = np.isnan(given["low_light_efficiency"]) & (efficiency > _LIKELY_EFFICIENCY)
    outcome.warn(gains, "gains_in_dim_light", percent=100 * efficiency)
    # A large mu_gamma bends Voc away from the datasheet's line, outside the range that it is fitted to.
    for temperature in (-10.0, 85.0):
        line = found["v_oc"] + (temperature - TEMPERATURE_REF) * found["beta_voc"]
        error = 100 * (predict("pvsyst", found, IRRADIANCE_REF, temperature)["v_oc"] / line - 1)
        outcome.warn(np.abs(error) > _BENDING_MARGIN, "v_oc_bends", at=temperature, percent=error)
        outcome.warn(np.isnan(error), "no_curve_there", at=temperature)
