"""From curves or a matrix of key points to a module model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_switches
from pvlab.curves import is_per_area
from pvlab.models import checks
from pvlab.models._auxiliary import IRRADIANCE_REF, MODELS, UNITS, five_parameters
from pvlab.models._landmarks import LANDMARKS, landmarks_of, stacked
from pvlab.models._model import ModuleModel
from pvlab.models.module import _joint as joint
from pvlab.models.module import _rows as rows
from pvlab.models.module import _uncertainty as uncertainty
from pvlab.models.module._contradictions import without_contradictions
from pvlab.models.module._rows import CONDITIONS
from pvlab.models.module._unknowns import UNKNOWNS, Scaling, module_values
from pvlab.quantities import Array, units_of

MATRIX_COLUMNS = (*CONDITIONS, *LANDMARKS[:4])

_SHUNT_EXPONENT = 5.5  # PVsyst's convention, which stands unless the data speak against it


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
) -> ModuleModel:
    """Fit one module model to curves at many irradiances and temperatures.

    Parameters
    ----------
    curves
        A curve set of one module, with ``irradiance`` (effective, in W/m²), ``temperature`` (of the
        cells, in °C) and ``cells_in_series``. A curve that cannot be used is left out, with its
        reason in the result's ``details``.
    model
        "desoto" or "pvsyst".
    method
        "joint" fits all parameters at once, robustly and with standard errors. "sandia" is the
        sequential method of Hansen (SAND2015-2065), for the De Soto model.
    alpha_sc, beta_voc
        Temperature coefficients of Isc in A/K and of Voc in V/K; estimated if None. The joint fit
        holds `alpha_sc`, and takes `beta_voc` as one more measurement, good to 2 %, unless the
        data contradict it.
    n, max_iterations, tolerance
        For the Sandia method: a known diode factor, in place of step 2; the limit on updates of a
        curve (100); and the relative error of Imp, Vmp and Pmp at which they stop (2e-5).
    screen
        Leave out the points that `pvlab.fit_curves` screens out. By default the joint method does, and
        the Sandia method, as published, keeps every point.

    Warns
    -----
    UserWarning
        A parameter is undetermined, a curve lacks its conditions, a given coefficient contradicts
        the data, an input may be in other units, or the model fits poorly.
    """
    from pvlab.extraction import screened
    from pvlab.models.module._measure import measure

    check_switches(screen=screen)
    _check_choice("model", model, MODELS)
    _check_choice("method", method, ("joint", "sandia"))
    options = {"n": n, "max_iterations": max_iterations, "tolerance": tolerance}
    checks.check_sandia_options(model, method, options)
    if not isinstance(curves, xr.Dataset) or "voltage" not in curves or "current" not in curves:
        raise ValueError(
            "curves must be a curve set from make_curves or read_curves; fit_matrix takes key points"
        )
    if missing := [name for name in (*CONDITIONS, "cells_in_series") if name not in curves]:
        raise ValueError(f"the curves lack {' and '.join(missing)}, which a module model needs")
    if "curve" not in curves.dims:
        curves = curves.expand_dims("curve")
    conditions = np.broadcast_to(rows.numeric_columns(curves, CONDITIONS), (2, curves.sizes["curve"]))
    cells = rows.cells_of(curves, None)
    reason = checks.unusable_conditions(*conditions)
    notes = rows.left_out(reason)
    if checks.has_back_temperature(curves):
        notes.append("temperature is the back surface's; the cells are some 3 K warmer at 1000 W/m²")
    if screen and method == "sandia":  # Its steps read the points themselves.
        curves = screened(curves)
    marks, stderr, failure = measure(curves, screen=method == "joint" and screen is not False)
    reason = rows.screen(np.where(reason == "", failure, reason), marks)
    details = rows.make_details(np.vstack([conditions, marks.T]), reason, per_area=is_per_area(curves))
    if method == "joint":
        return _warned(_fit_jointly(details, stderr, model, cells, alpha_sc, beta_voc, notes))
    return _warned(_fit_in_steps(details, curves, cells, alpha_sc, beta_voc, notes, options))


def fit_matrix(
    table: Any,
    cells_in_series: int | None = None,
    model: str = "pvsyst",
    *,
    alpha_sc: float | None = None,
    beta_voc: float | None = None,
    power_weight: float = joint.POWER_WEIGHT,
) -> ModuleModel:
    """Fit a module model to key points at many conditions, such as an IEC 61853-1 matrix.

    Parameters
    ----------
    table
        A DataFrame, a Dataset or a mapping of columns: ``irradiance`` in W/m², ``temperature`` of
        the cells in °C, ``i_sc`` and ``i_mp`` in A, ``v_oc`` and ``v_mp`` in V. ``p_mp`` in W
        may stand in for ``i_mp`` or ``v_mp``.
    cells_in_series
        Needed unless the table has such a column.
    model, alpha_sc, beta_voc
        As for `fit_module`, whose joint method this is.
    power_weight
        How much an error in Pmp counts, against 1 for one in a key point, where the model cannot meet
        them all. 30 suits a model that is to predict only power.

    Warns
    -----
    UserWarning
        As `fit_module`; and of rows that contradict the rest, which are left out.
    """
    _check_choice("model", model, MODELS)
    if not hasattr(table, "keys"):
        raise ValueError(f"table must be a DataFrame or a mapping of columns, not {type(table).__name__}")
    if not 0 <= power_weight < np.inf:
        raise ValueError(f"power_weight must be zero or positive, not {power_weight!r}")
    table = rows.completed(table)
    if missing := [name for name in MATRIX_COLUMNS if name not in table]:
        raise ValueError(f"the table lacks {', '.join(missing)}; it needs {', '.join(MATRIX_COLUMNS)}")
    data = rows.numeric_columns(table, MATRIX_COLUMNS)
    cells = rows.cells_of(table, cells_in_series)
    reason = checks.unusable_conditions(*data[:2])
    notes = rows.left_out(reason)
    reason = rows.screen(reason, data[2:].T)
    no_stderr = np.zeros((len(reason), 4))

    def fit(reason: np.ndarray) -> ModuleModel:
        details = rows.make_details(data, reason)
        return _fit_jointly(details, no_stderr, model, cells, alpha_sc, beta_voc, [*notes], power_weight)

    return _warned(without_contradictions(fit, reason))


def _warned(model: ModuleModel) -> ModuleModel:
    for note in model.warnings:
        warnings.warn(note, stacklevel=3)
    return model


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def _checked_size(
    details: xr.Dataset, cells: int, alpha_sc: Any, beta_voc: Any, notes: list[str]
) -> tuple[float, float]:
    """The module's rough Isc and Voc, after checking the cell count and coefficients against them."""
    conditions, marks = rows.rows_in_use(details)
    i_sc, v_oc, i_mp, v_mp = marks.T[:4]
    current, voltage = checks.reference_size(conditions, i_sc, v_oc, cells)
    at_one_sun = i_sc * IRRADIANCE_REF / conditions[0]
    square = i_mp * v_mp > 0.55 * i_sc * v_oc  # Else Isc does not follow IL.
    notes += checks.odd_conditions(conditions) + checks.half_cut(voltage, cells)
    notes += checks.check_coefficient(
        "alpha_sc", alpha_sc, conditions[:, square], at_one_sun[square], current
    )
    notes += checks.check_coefficient("beta_voc", beta_voc, conditions, v_oc, voltage)
    return current, voltage


def _merge_narrow(conditions: Array, marks: Array) -> bool:
    """Make one value of a condition that varies no more than its sensor errs, in place.

    Fitted as it is, such scatter would read as a confident slope of zero. Returns whether any
    value changed.
    """
    (irradiance, temperature), before = conditions, conditions.copy()
    if temperature.std() < 2:
        temperature[:] = temperature.mean()
    if np.log(irradiance).std() < 0.03:
        marks[:, ::2] *= (irradiance.mean() / irradiance)[:, None]
        irradiance[:] = irradiance.mean()
    return not np.allclose(conditions, before, rtol=1e-12, atol=1e-12)


def _fit_jointly(
    details: xr.Dataset,
    own_stderr: Array,
    model: str,
    cells: int,
    alpha_sc: Any,
    beta_voc: Any,
    notes: list[str],
    power_weight: float = joint.POWER_WEIGHT,
) -> ModuleModel:
    scaling = Scaling(model, cells, *_checked_size(details, cells, alpha_sc, beta_voc, notes))
    conditions, marks = rows.rows_in_use(details)
    span = "irradiance {:.0f} to {:.0f} W/m², temperature {:.0f} to {:.0f} °C"
    span = span.format(*np.percentile(conditions, [0, 100], axis=1).T.ravel())
    merged = _merge_narrow(conditions, marks)
    contradicted = any(note.startswith("beta_voc") for note in notes)  # It would only bend the rest.
    problem = joint.Problem(
        scaling,
        conditions,
        np.log(marks),
        own_stderr[details["used"].values],
        None if contradicted else beta_voc,
        floor=1e-3 if merged else 1e-9,
        power_weight=power_weight,
    )

    names = np.array(scaling.names)
    x = np.array([UNKNOWNS[name].typical for name in names])
    free, held = np.ones(len(x), dtype=bool), {}
    if alpha_sc is not None:
        free, held["alpha_sc"] = names != "alpha_sc", alpha_sc
        x[~free] = alpha_sc / scaling.current
    solution = joint.solve(problem, x, free)
    stderr, covariance = uncertainty.standard_errors(problem, solution, free)
    exponent = module_values(scaling, solution.x).get("R_sh_exp")
    if exponent and abs(np.log(exponent / _SHUNT_EXPONENT)) < 2 * stderr["R_sh_exp"] / exponent:
        free, held["R_sh_exp"] = free & (names != "R_sh_exp"), _SHUNT_EXPONENT
        solution = joint.refine(problem, solution._replace(x=np.where(free, solution.x, x)), free)
        stderr, covariance = uncertainty.standard_errors(problem, solution, free)
    values = module_values(scaling, solution.x) | held

    open_names = uncertainty.undetermined(problem, solution, stderr)
    notes += uncertainty.explain(open_names, scaling, values["R_sh_ref"], stderr["R_sh_ref"], span)
    stderr |= dict.fromkeys(open_names, np.inf)
    notes += checks.poor_fit(joint.residuals(problem, solution.x)[:, :4], solution.weight)

    weight = np.zeros(details.sizes["curve"])
    weight[details["used"].values] = solution.weight
    outlier = details["used"].values & (weight == 0)
    reason = np.where(outlier, "an outlier, or far noisier than the others", details["reason"].values)
    details = rows.with_reasons(details, reason).assign(weight=("curve", weight, {"units": "1"}))
    fitted = _finish(model, "joint", cells, values, stderr, notes, details, alpha_sc, beta_voc)
    return replace(fitted, covariance=covariance)


def _fit_in_steps(
    details: xr.Dataset,
    curves: xr.Dataset,
    cells: int,
    alpha_sc: Any,
    beta_voc: Any,
    notes: list[str],
    options: dict[str, Any],
) -> ModuleModel:
    from pvlab.models.module._sandia import fit_sandia

    _checked_size(details, cells, alpha_sc, beta_voc, notes)
    used, per_area = details["used"].values, is_per_area(curves)
    voltage, current = (
        curves[name].transpose("curve", "point").values[used] for name in ("voltage", "current")
    )
    options = {name: value for name, value in options.items() if value is not None}
    values, steps = fit_sandia(
        voltage, current, *rows.rows_in_use(details), cells, alpha_sc, beta_voc, **options
    )
    reason = details["reason"].values.astype(object)
    reason[used] = steps["reason"].values
    for name, column in steps.drop_vars("reason").items():
        filled = np.full(len(used), np.nan if column.dtype.kind == "f" else 0, dtype=column.dtype)
        filled[used] = column.values
        quantity = str(name).removeprefix("initial_").removeprefix("slope_")
        details[name] = ("curve", filled, {"units": units_of(quantity, per_area=per_area)})
    details = rows.with_reasons(details, reason).assign_attrs(steps.attrs)
    unphysical = sum(text.startswith(("initial", "updated")) for text in steps["reason"].values)
    if unphysical > used.sum() / 4:
        notes.append(
            f"{unphysical} of {used.sum()} curves get unphysical parameters, as when outliers have bent "
            "the diode factor or the curves are sparse or noisy; compare with the joint method"
        )
    conditions, marks = rows.rows_in_use(details)
    modelled = landmarks_of(stacked(five_parameters("desoto", values, cells, *conditions)))
    notes += checks.poor_fit(np.log(modelled / marks)[:, :4])
    return _finish("desoto", "sandia", cells, values, {}, notes, details, alpha_sc, beta_voc)


def _finish(
    model: str,
    method: str,
    cells: int,
    values: dict[str, Any],
    stderr: dict[str, float],
    notes: list[str],
    details: xr.Dataset,
    alpha_sc: Any,
    beta_voc: Any,
) -> ModuleModel:
    given = {"given_alpha_sc": alpha_sc, "given_beta_voc": beta_voc}
    details.attrs |= {name: float(value) for name, value in given.items() if value is not None}
    parameters = {name: float(values[name]) for name in UNITS if name in values}
    stderr = {name: stderr[name] for name in UNITS if name in stderr}
    fitted = ModuleModel(model, method, cells, parameters, stderr, tuple(notes), details)

    irradiance, temperature = (details[name].values for name in CONDITIONS)
    scored = (checks.unusable_conditions(irradiance, temperature) == "") & (details["p_mp"].values > 0)
    error = np.full(len(scored), np.nan)
    power = fitted.predict(irradiance[scored], temperature[scored])["p_mp"]
    error[scored] = power / details["p_mp"].values[scored] - 1
    details["p_mp_error"] = ("curve", error, {"units": "1"})
    details.attrs["p_mp_rms"] = float(np.sqrt(np.mean(error[details["used"].values] ** 2)))
    return fitted
