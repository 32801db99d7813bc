"""A table of fits, with what the curves' conditions add to it, as the Dataset that users get."""

from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from pvlab._version import __version__
from pvlab.curves import is_per_area
from pvlab.diode.curve_model import CurveModel
from pvlab.extraction._diagnosis import warn_implausible_ideality
from pvlab.extraction._draws import coordinate_name
from pvlab.extraction._fixed import SECOND, Fixed, idealities, volts_per_ideality
from pvlab.extraction._shape import DEFECTS
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import by_name
from pvlab.extraction.flags import FLAGS
from pvlab.findings import Finding, RowFindings, as_columns, findings_of
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, units_of

# The variables of a curve set that its fit repeats, as it does the reader's notes.
CARRIED = ("irradiance", "temperature", "cells_in_series", "area", "time", "label", "module")
# Fixing one of these fixes the other, which is the same parameter in other terms.
_SAME_PARAMETER = {"n": "nNsVth", "nNsVth": "n", "resistance_shunt": "conductance_shunt"}
_SAME_PARAMETER |= {"n_2": "nNsVth_2", "nNsVth_2": "n_2"}
_WITHOUT_ERRORS = ("second_diode_p_value", "sigma_i_relative")
_OF_THE_INPUT = ("doubtful_reading", "doubtful_irradiance")
_ONE_CELL = 3.5  # V: above any one cell's Voc, and below that of any module with bypass diodes.
_M2_PER_CM2 = 1e-4
_LIMIT = "resistance_shunt_lower_limit"
_Z_95 = 1.96  # Standard errors, from a value to either end of its 95 % interval.
_NO_KEY_POINTS = Finding("no_key_points", "the fitted parameters give no maximum power point")


def check_names(model: CurveModel) -> None:
    """Refuse a model whose quantities would take the place of other variables of its fit."""
    taken = {
        *CARRIED,
        *_WITHOUT_ERRORS,
        *(field.name for field in fields(FitTable)),
        "flags",
        "findings",
        "notes",
        "curve",
    }
    taken |= {"conductance_shunt", "current_offset", "fill_factor", "efficiency", "parameter", "draw", _LIMIT}
    for name in (*model.parameters, *model.derived):
        if name in taken or name.startswith("measured_") or name.endswith("_stderr"):
            raise ValueError(
                f"{model.name} has a quantity {name!r}, which a fit uses for something else; rename it"
            )


def _incident_power(curves: xr.Dataset, per_area: bool) -> Array | float:
    """Return the light on each device in W, or in W/cm² if its current is a density; NaN where unknown."""
    known = curves.variables
    if "irradiance" not in known or not (per_area or "area" in known):
        return np.nan
    power = known["irradiance"].values * _M2_PER_CM2 * (1.0 if per_area else known["area"].values)
    return np.where(power > 0, power, np.nan)


def _name_kinks(table: FitTable, curves: xr.Dataset) -> None:
    """Call the steps of a single cell a kink, since it has no bypass diode that shading could switch."""
    if not (stepped := table.has("steps")).any():
        return
    single = np.fmin(table.values["v_oc"], table.measured["v_oc"]) < _ONE_CELL
    if "cells_in_series" in curves.variables:
        cells = curves.variables["cells_in_series"].values
        single = np.where(np.isnan(cells), single, cells == 1)
    for row in np.flatnonzero(stepped & single):
        for rows in (table.warning.rows, table.reason.rows):
            rows[row] = tuple(DEFECTS["kink"] if found.code == "steps" else found for found in rows[row])


def _model_columns(table: FitTable, curves: xr.Dataset, fixed: Fixed) -> dict[str, np.ndarray]:
    """Return the model's parameters and key points, and then their standard errors."""
    values, errors = by_name(table.values, table.errors)
    if (volts := volts_per_ideality(curves)) is not None:
        for n, product in idealities(values).items():
            values[n], errors[n] = values[product] / volts, errors[product] / volts
            if n == "n":
                warn_implausible_ideality(
                    table, values[n], errors[n], curves.variables["cells_in_series"].values
                )
    # A fixed value comes back as given, not through a reciprocal or a product.
    for name, given in fixed.items():
        is_optional = name in SECOND and "second_diode_p_value" in values
        values[name] = np.where(
            values["saturation_current_2"] > 0 if is_optional else table.ok, given, values[name]
        )
        for same in errors.keys() & {name, _SAME_PARAMETER.get(name, name)}:
            errors[same] = np.where(np.isnan(values[same]), np.nan, 0.0)
    last = (*KEY_POINTS, "conductance_shunt", *SECOND, "current_offset")
    own = [name for name in values if name not in (*last, *_WITHOUT_ERRORS)]
    names = [name for name in dict.fromkeys([*PARAMETERS, "n", *own, *last]) if name in values]
    columns = {name: values[name] for name in names} | {f"{name}_stderr": errors[name] for name in names}
    if "conductance_shunt" in values:
        largest = np.maximum(values["conductance_shunt"], 0) + _Z_95 * errors["conductance_shunt"]
        columns[_LIMIT] = 1 / np.where(table.shunt_unseen & (largest > 0), largest, np.nan)
    return columns


def _flags(findings: tuple[Finding, ...]) -> str:
    """Return the codes of these findings that are flags, in the order of `FLAGS`."""
    codes = {finding.code for finding in findings}
    return " ".join(code for code in FLAGS if code in codes)


def _finding_columns(table: FitTable, curves: xr.Dataset) -> dict[str, np.ndarray]:
    """Add what the curves' conditions and their reader say, and return all findings as text and as data."""
    _name_kinks(table, curves)
    of_reader = RowFindings(findings_of(curves, "doubts"))
    table.measurement_ok &= ~of_reader.any()
    for row in np.flatnonzero(of_reader.any()):
        for cause in of_reader.rows[row]:
            table.warning.add(row, Finding("doubtful_reading", "{cause}", cause=cause))

    flags = table.warning.map(_flags)
    for row in np.flatnonzero(~table.ok):
        reasons, warnings = table.reason.rows[row], table.warning.rows[row]
        flags[row] = f"not_fitted {_flags(reasons + warnings)}".rstrip()
        # Without a fit there is nothing to warn of, except that the file or the sensor may be wrong.
        table.warning.rows[row] = tuple(found for found in warnings if found.code in _OF_THE_INPUT)
    notes = {"notes": RowFindings(findings_of(curves, "notes"))} if "notes" in curves.variables else {}
    return as_columns(reason=table.reason, warning=table.warning, **notes) | {"flags": flags}


def _assembled(parts: dict[str, tuple[Any, ...]], count: int, attrs: dict[str, Any]) -> xr.Dataset:
    """Make a Dataset of `count` curves from the dimensions, values and attributes of each variable.

    xarray's public constructor aligns and copies each variable, which takes longer than fitting 30 curves.
    We therefore try its private one first, and do without it if a new xarray has changed it.
    """
    try:
        variables: Any = {
            name: xr.Variable(dims, np.asarray(values, order="C"), about, fastpath=True)
            for name, (dims, values, about) in parts.items()
        }
        return xr.Dataset._construct_direct(variables, coord_names=set(), dims={"curve": count}, attrs=attrs)
    except (AttributeError, TypeError):
        return xr.Dataset(parts, attrs=attrs)


def with_covariance(fits: xr.Dataset, table: FitTable, parameters: tuple[str, ...]) -> xr.Dataset:
    """Add the covariance of these parameters, which are the first of the table's model."""
    labels, size = np.array([coordinate_name(name) for name in parameters], object), len(parameters)
    dims = ("curve", "parameter", "other_parameter")
    covariance = xr.DataArray(table.covariance[:, :size, :size], dict.fromkeys(dims[1:], labels), dims)
    return fits.assign(covariance=covariance)


def to_dataset(
    table: FitTable, curves: xr.Dataset, fixed: Fixed, options: dict[str, str | int], model: CurveModel | None
) -> xr.Dataset:
    """Return the fit as users see it. `curves` has a row for each of `table`, and gives its conditions."""
    if (lacks_power := table.ok & ~np.isfinite(table.values["p_mp"])).any():
        table.fail(lacks_power & ~table.has("no_light"), _NO_KEY_POINTS)

    columns = _model_columns(table, curves, fixed)
    texts = _finding_columns(table, curves)
    columns |= {name: getattr(table, name) for name in ("sigma_v", "sigma_i", "rmse", "aic", "ok")}
    columns["measurement_ok"] = table.measurement_ok
    columns |= {name: texts.pop(name) for name in ("reason", "warning")}
    for name in ("method", "noise_method", "stderr_widened", "points", "iterations"):
        columns[name] = getattr(table, name)
    if "second_diode_p_value" in (table.values.dtype.names or ()):
        columns["second_diode_supported"] = columns["saturation_current_2"] > 0
    columns |= {
        name: table.values[name] for name in _WITHOUT_ERRORS if name in (table.values.dtype.names or ())
    }
    per_area = is_per_area(curves)
    light = _incident_power(curves, per_area)
    for suffix, measured in (("", table.measured), ("_stderr", table.measured_errors)):
        columns |= {f"measured_{name}{suffix}": measured[name] for name in KEY_POINTS}
        columns[f"fill_factor{suffix}"] = measured["fill_factor"]
        columns[f"efficiency{suffix}"] = measured["p_mp"] / light
    columns |= {"points_left_out": table.points_left_out, "left_out": table.left_out}
    columns["flags"] = texts.pop("flags")

    units = model.units_of if model else units_of
    parts: dict[str, Any] = {
        name: (("curve",), x, {"units": units(name, per_area=per_area)}) for name, x in columns.items()
    }
    carried = {name: curves.variables[name] for name in CARRIED if name in curves.data_vars}
    parts |= {name: (x.dims, x.values.copy(), x.attrs) for name, x in carried.items()}
    parts |= {name: (("curve",), x, {"units": "1"}) for name, x in texts.items()}  # The long texts come last.
    fits = _assembled(parts, len(table.ok), {"pvlab_version": __version__, **options})
    coords = {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)}
    if model:  # For `fitted_current`. A Dataset's encoding stays with it in memory, and is never stored.
        fits.encoding["model"] = model
    return fits.assign_coords(coords) if coords else fits
