"""From curves or a matrix of key points to a module model."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_choice, check_switches
from pvlab.curves import is_per_area
from pvlab.models import checks
from pvlab.models._auxiliary import MODELS, SHUNT_EXPONENT, UNITS, spread
from pvlab.models._landmarks import LANDMARKS
from pvlab.models._messages import finding
from pvlab.models._model import ModuleModel
from pvlab.models._unknowns import UNKNOWNS, Scaling, module_values
from pvlab.models.module import _joint as joint
from pvlab.models.module import _uncertainty as uncertainty
from pvlab.models.module._irradiance import choose_irradiance
from pvlab.models.module._measure import measure
from pvlab.models.module._plausibility import checked_size
from pvlab.models.module._rows import CONDITIONS, LEAST_WARMING, Measurements, completed, numeric_columns
from pvlab.quantities import Array

_LEAST_DIMMING = 0.03  # The rms of ln(irradiance) below which it varies no more than its sensor errs
_LEAST_OPTIONS = {"n": 0.1, "max_iterations": 1, "tolerance": 0}  # Of the Sandia method

# Rows. IEC 61853-1 has 22. Among many more, a few of low weight neither bend the fit nor deserve a name.
_LARGEST_MATRIX = 60
_LEAST_WEIGHT = 0.25  # That of a row eight times as far from the model as the median one
_SAME_TEMPERATURE = 5.0  # K. A matrix's temperatures are multiples of this, and are held closer than it.


def fit_module(
    curves: xr.Dataset,
    model: str = "desoto",
    method: str = "joint",
    alpha_sc: float | None = None,
    beta_voc: float | None = None,
    *,
    n: float | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    screen: bool | None = None,
    irradiance: str = "auto",
) -> ModuleModel:
    """Fit one module model to curves at many irradiances and temperatures.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set of one module, with ``irradiance`` (effective, in W/m²), ``temperature`` (of the
        cells, in °C) and ``cells_in_series``.
    model : {"desoto", "pvsyst"}
        The equations by which the five parameters follow the conditions.
    method : {"joint", "sandia"}
        "joint" fits all parameters at once, robustly and with standard errors. "sandia" is the
        sequential method of Hansen [1]_, for the De Soto model.
    alpha_sc : float, optional
        The temperature coefficient of Isc in A/K. The fit holds it if it is given, and else estimates it.
    beta_voc : float, optional
        The temperature coefficient of Voc in V/K. The joint fit takes it as one more measurement, good to
        2 %, unless the data contradict it.
    n : float, optional
        For the Sandia method, a known diode factor in place of its step 2.
    max_iterations : int, optional
        For the Sandia method, the limit on the updates of one curve. The default is 100.
    tolerance : float, optional
        For the Sandia method, the relative error of Imp, Vmp and Pmp at which the updates stop. The default
        is 2e-5.
    screen : bool, optional
        Leave out the points that `pvlab.fit_curves` screens out. By default the joint method does, and also
        leaves out stepped curves. The Sandia method, as published, keeps every point.
    irradiance : {"auto", "sensor", "i_sc"}
        Where each curve's irradiance comes from. "sensor" believes the curves' ``irradiance``. "i_sc" takes
        it from each curve's current, scaled to the sensor in strong light, and can then not fit `alpha_sc`.
        "auto" does so, with a warning, only if the two disagree by more than their noise.

    Returns
    -------
    ModuleModel
        The model. A curve that could not be used is left out, with its reason in ``details``.

    Warns
    -----
    UserWarning
        A parameter is undetermined, a curve lacks its conditions, a given coefficient contradicts
        the data, the sensor disagrees with Isc, an input may be in other units, or the model fits poorly.

    References
    ----------
    .. [1] C. Hansen, "Parameter Estimation for Single Diode Models of Photovoltaic Modules", SAND2015-2065.

    Examples
    --------
    >>> import numpy as np, pvlab
    >>> from pvlib.pvsystem import calcparams_desoto
    >>> light, heat = (x.ravel() for x in np.meshgrid([200.0, 600, 1000], [15.0, 35, 65]))
    >>> five = calcparams_desoto(light, heat, 0.004, 1.55, 9.0, 2e-10, R_sh_ref=400.0, R_s=0.3)
    >>> curves = pvlab.simulate(*five, irradiance=light, temperature=heat, cells_in_series=60)
    >>> print(f"{pvlab.fit_module(curves).parameters['R_s']:.3f} Ω")
    0.300 Ω
    """
    from pvlab.extraction import has_flag, screened
    from pvlab.models.module._sandia import fit_sandia

    check_switches(screen=screen)
    options = _sandia_options(model, method, n=n, max_iterations=max_iterations, tolerance=tolerance)
    curves = checks.curve_set(curves)
    if missing := [name for name in (*CONDITIONS, "cells_in_series") if name not in curves]:
        raise ValueError(f"the curves lack {' and '.join(missing)}, which a module model needs")
    conditions = np.broadcast_to(numeric_columns(curves, CONDITIONS), (2, curves.sizes["curve"]))
    rows = Measurements(curves, conditions, None, alpha_sc=alpha_sc, beta_voc=beta_voc)
    rows.per_area = is_per_area(curves)
    if checks.has_back_temperature(curves):
        rows.note("back_temperature")
    if screen and method == "sandia":  # Its steps read the points themselves.
        curves = screened(curves)
    screening = method == "joint" and screen is not False
    marks, stderr, fits = measure(curves, screening)
    rows.refuse(has_flag(fits, "dark", "no_light").values, "dark")
    rows.refuse(has_flag(fits, "steps", "rising").values & screening, "not_one_diode")
    rows.refuse(~fits["ok"].values, "curve_not_fitted", reason=fits["reason"].values)
    rows.take_landmarks(marks, stderr)
    # The photocurrent is in proportion to the light even where large resistances keep Isc from being so.
    choose_irradiance(rows, marks[:, 0] * (fits["photocurrent"] / fits["i_sc"]).values, irradiance)
    return _warned(_fit_jointly(rows, model) if method == "joint" else fit_sandia(rows, curves, **options))


def fit_matrix(
    table: Any,
    cells_in_series: int | None = None,
    model: str = "pvsyst",
    *,
    alpha_sc: float | None = None,
    beta_voc: float | None = None,
    power_weight: float = joint.POWER_WEIGHT,
    irradiance: str = "auto",
) -> ModuleModel:
    """Fit a module model to key points at many conditions, such as an IEC 61853-1 matrix.

    This is the joint method of `fit_module`.

    Parameters
    ----------
    table : pandas.DataFrame, xarray.Dataset or mapping
        The columns ``irradiance`` in W/m², ``temperature`` of the cells in °C, ``i_sc`` and ``i_mp`` in A,
        and ``v_oc`` and ``v_mp`` in V. ``p_mp`` in W may stand in for ``i_mp`` or ``v_mp``.
    cells_in_series : int, optional
        The count of cells, which is needed unless the table has such a column.
    model : {"pvsyst", "desoto"}
        The equations by which the five parameters follow the conditions.
    alpha_sc : float, optional
        The temperature coefficient of Isc in A/K. The fit holds it if it is given, and else estimates it.
    beta_voc : float, optional
        The temperature coefficient of Voc in V/K. The joint fit takes it as one more measurement, good to
        2 %, unless the data contradict it.
    power_weight : float
        How much an error in Pmp counts, against 1 for one in a key point, where the model cannot meet
        them all. 30 suits a model that is to predict only power.
    irradiance : {"auto", "sensor", "i_sc"}
        As for `fit_module`, except that "auto" believes a table of up to 60 rows. That is a laboratory's
        matrix, in which an Isc out of proportion to the light is a trait of the module.

    Returns
    -------
    ModuleModel
        The model. A row that could not be used is left out, with its reason in ``details``.

    Warns
    -----
    UserWarning
        As `fit_module` does, and of rows that contradict the rest, which are left out.

    Examples
    --------
    >>> import numpy as np, pvlab
    >>> from pvlib.pvsystem import calcparams_desoto
    >>> light, heat = (x.ravel() for x in np.meshgrid([200.0, 600, 1000], [15.0, 35, 65]))
    >>> five = calcparams_desoto(light, heat, 0.004, 1.55, 9.0, 2e-10, R_sh_ref=400.0, R_s=0.3)
    >>> table = {"irradiance": light, "temperature": heat, **pvlab.key_points(*five)}
    >>> print(f"{pvlab.fit_matrix(table, 60, 'desoto').parameters['R_s']:.3f} Ω")
    0.300 Ω
    """
    check_choice("model", model, MODELS)
    if not hasattr(table, "keys"):
        raise ValueError(f"table must be a DataFrame or a mapping of columns, not {type(table).__name__}")
    if not 0 <= power_weight < np.inf:
        raise ValueError(f"power_weight must be zero or positive, not {power_weight!r}")
    data = numeric_columns(completed(table), (*CONDITIONS, *LANDMARKS[:4]))
    rows = Measurements(table, data[:2], cells_in_series, alpha_sc=alpha_sc, beta_voc=beta_voc)
    rows.take_landmarks(data[2:].T, np.zeros_like(data[2:].T))
    if len(rows.ok) > _LARGEST_MATRIX or irradiance not in ("auto", "sensor"):
        choose_irradiance(rows, data[2], irradiance)
    return _warned(_without_contradictions(rows, model, power_weight))


def _warned(model: ModuleModel) -> ModuleModel:
    for note in model.warnings:
        warnings.warn(note, stacklevel=3)
    return model


def _sandia_options(model: str, method: str, **options: Any) -> dict[str, Any]:
    """Return those options of the Sandia method that were given, after checking the model and the method."""
    check_choice("model", model, MODELS)
    check_choice("method", method, ("joint", "sandia"))
    if method == "sandia" and model != "desoto":
        raise ValueError(finding("desoto_only", method="joint"))
    options = {name: value for name, value in options.items() if value is not None}
    for name, value in options.items():
        if method != "sandia":
            raise ValueError(finding("sandia_only", name=name, method="sandia"))
        if not isinstance(value, int | float | np.number) or not _LEAST_OPTIONS[name] <= value < np.inf:
            raise ValueError(f"{name} must be a number of at least {_LEAST_OPTIONS[name]}, not {value!r}")
    return options


def _merge_narrow(conditions: Array, marks: Array) -> bool:
    """Make one value, in place, of a condition that varies no more than its sensor errs.

    Fitted as it is, such scatter would read as a confident slope of zero. Return True if any value changed.
    """
    (irradiance, temperature), before = conditions, conditions.copy()
    if temperature.std() < LEAST_WARMING:
        temperature[:] = temperature.mean()
    if np.log(irradiance).std() < _LEAST_DIMMING:
        marks[:, ::2] *= (irradiance.mean() / irradiance)[:, None]
        irradiance[:] = irradiance.mean()
    return not np.allclose(conditions, before, rtol=1e-12, atol=1e-12)


def _fit_jointly(rows: Measurements, model: str, power_weight: float = joint.POWER_WEIGHT) -> ModuleModel:
    """Fit all parameters at once, find those that the data leave open, and refuse the outliers."""
    scaling = Scaling(model, rows.cells, *checked_size(rows))
    conditions, marks = rows.in_use()
    span = checks.span_of(conditions)
    # Rows that were moved to a common condition are good to no more than 0.1 %.
    floor = 1e-3 if _merge_narrow(conditions, marks) else 1e-9
    contradicted = [note.values["name"] for note in rows.notes if note.code == "coefficient_contradicted"]
    beta_voc = None if "beta_voc" in contradicted else rows.given.get("beta_voc")  # It would bend the rest.
    own_errors = rows.stderr[rows.ok]
    data = joint.Observations(scaling, conditions, np.log(marks), own_errors, beta_voc, floor, power_weight)

    names, held = np.array(scaling.names), {}
    start = np.array([UNKNOWNS[name].typical for name in names])
    if "alpha_sc" in rows.given:
        held["alpha_sc"] = rows.given["alpha_sc"]
        start[names == "alpha_sc"] = held["alpha_sc"] / scaling.current
    free = ~np.isin(names, list(held))
    solution = joint.solve(data, start, free)
    stderr, covariance = uncertainty.standard_errors(data, solution, free)
    # PVsyst's conventional exponent of the shunt stands, unless the data differ by two standard errors.
    exponent = module_values(scaling, solution.x).get("R_sh_exp")
    if exponent and abs(np.log(exponent / SHUNT_EXPONENT)) < 2 * stderr["R_sh_exp"] / exponent:
        free, held["R_sh_exp"] = free & (names != "R_sh_exp"), SHUNT_EXPONENT
        solution = joint.refine(data, solution._replace(x=np.where(free, solution.x, start)), free)
        stderr, covariance = uncertainty.standard_errors(data, solution, free)
    values = module_values(scaling, solution.x) | held

    undetermined = uncertainty.undetermined(scaling, values, stderr)
    rows.notes += uncertainty.explain(undetermined, scaling, values["R_sh_ref"], stderr["R_sh_ref"], span)
    stderr = {name: np.inf if name in undetermined else stderr[name] for name in UNITS if name in stderr}
    rows.check_fit(joint.residuals(data, solution.x), solution.weight)
    weight = np.nan_to_num(spread(solution.weight, rows.ok))
    rows.refuse(weight == 0, "outlier")
    return rows.as_model(model, "joint", values, {"weight": weight}, stderr=stderr, covariance=covariance)


# The rows of a small matrix that contradict the rest are found, left out and named.


def _without_contradictions(rows: Measurements, equations: str, power_weight: float) -> ModuleModel:
    """Return the joint fit of the model `equations`, with the rows left out that contradict the rest.

    Two groups of rows may contradict only each other. A matrix is measured one temperature at a time, so
    if the rest agree without the rows of one temperature, those are taken to be at fault.
    """

    def far_from(model: ModuleModel) -> np.ndarray:
        return rows.ok & (model.details["weight"].values < _LEAST_WEIGHT)

    def without(chosen: np.ndarray | bool) -> ModuleModel:
        others = deepcopy(rows)
        others.refuse(chosen, "contradicts")
        return _fit_jointly(others, equations, power_weight)

    def named(chosen: np.ndarray) -> str:
        light, heat = rows.conditions
        names = [f"{k + 1} ({light[k]:g} W/m², {heat[k]:g} °C)" for k in np.flatnonzero(chosen)]
        return f"row{'s' * (len(names) > 1)} {', '.join(names)}"

    suspects = far_from(first := without(False))
    if len(suspects) > _LARGEST_MATRIX or not suspects.any():
        return first
    model = by_weight = without(suspects)
    level = np.round(rows.conditions[1] / _SAME_TEMPERATURE)
    for group in (rows.ok & (level == value) for value in np.unique(level[rows.ok])):
        is_rival = 1 < group.sum() <= suspects.sum() and not (group & suspects).any()
        if is_rival and (far_from(rival := without(group)) == group).all():
            model = rival
            break
    left_out = rows.ok & ~model.details["used"].values
    before = 100 * np.sqrt(np.mean(first.details["p_mp_error"].values[rows.ok] ** 2))
    errors = {"before": before, "after": 100 * model.details.attrs["p_mp_rms"]}
    code = "rows_contradict" if left_out.sum() > 1 else "row_contradicts"
    note = finding(code, rows=named(left_out), **errors)
    note = note if model is by_weight else finding("other_rows_fit", found=note, rows=named(suspects))
    return replace(model, warnings=(note, *model.warnings))
