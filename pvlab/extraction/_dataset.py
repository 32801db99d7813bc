"""A table of fits, with what the curves' conditions add to it, as the Dataset that users get."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._version import __version__
from pvlab.curves import is_per_area
from pvlab.extraction._fixed import SECOND, Fixed, volts_per_ideality
from pvlab.extraction._shape import DEFECTS
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import by_name
from pvlab.extraction.flags import BITS, spelled
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, units_of

CARRIED = ("irradiance", "temperature", "cells_in_series", "area", "time", "label", "module", "notes")
_SAME_PARAMETER = {"n": "nNsVth", "nNsVth": "n", "resistance_shunt": "conductance_shunt"}
_SAME_PARAMETER |= {"n_2": "nNsVth_2", "nNsVth_2": "n_2"}
_ONE_CELL = 3.5  # V: above any one cell's Voc, and below that of any module with bypass diodes.
_CM2 = 1e-4  # m²


def _incident_power(curves: xr.Dataset, per_area: bool) -> Array | float:
    """The light on each device in W, or in W/cm² if its current is a density; NaN where unknown."""
    known = curves.variables
    if "irradiance" not in known or not (per_area or "area" in known):
        return np.nan
    power = known["irradiance"].values * _CM2 * (1.0 if per_area else known["area"].values)
    return np.where(power > 0, power, np.nan)


def _name_kinks(table: Table, curves: xr.Dataset) -> None:
    """A single cell has no bypass diode, and so no steps from shading."""
    if not (stepped := table.has("steps")).any():
        return
    single = np.fmin(table.values["v_oc"], table.measured["v_oc"]) < _ONE_CELL
    if "cells_in_series" in curves.variables:
        cells = curves.variables["cells_in_series"].values
        single = np.where(np.isnan(cells), single, cells == 1)
    for row in np.flatnonzero(stepped & single):
        table.flags[row] ^= BITS["steps"] | BITS["kink"]
        for texts in (table.warning, table.reason):
            texts[row] = texts[row].replace(DEFECTS["steps"], DEFECTS["kink"])


def _doubt_conditions(table: Table, curves: xr.Dataset) -> None:
    _name_kinks(table, curves)
    if "irradiance" in curves.variables:
        table.warn(
            table.ok & ~table.has("no_light") & (curves.variables["irradiance"].values <= 0),
            "dark",
            "dark sweep, by its stated irradiance: the photocurrent is stray light or an offset",
        )
    if "doubts" in curves.variables:
        doubts = curves.variables["doubts"].values.astype(object)
        doubted = np.array([isinstance(text, str) and text != "" for text in doubts], bool)
        table.warn(doubted, "doubtful_reading", doubts[doubted])


def _spelled(flags: np.ndarray) -> np.ndarray:
    return np.fromiter(map(spelled, flags.tolist()), object, len(flags))


def to_dataset(table: Table, curves: xr.Dataset, fixed: Fixed, options: dict[str, str | int]) -> xr.Dataset:
    """The fit as users see it, with the conditions of `curves` (one row a row of `table`)."""
    values, errors = by_name(table.values, table.errors)
    names = [*PARAMETERS, *KEY_POINTS, "conductance_shunt"]
    if second_pass := "nNsVth_2" in values:
        names += ["saturation_current_2", "nNsVth_2", "current_offset"]
    if (per_unit := volts_per_ideality(curves)) is not None:
        values["n"], errors["n"] = values["nNsVth"] / per_unit, errors["nNsVth"] / per_unit
        names.insert(len(PARAMETERS), "n")
        if second_pass:
            values["n_2"], errors["n_2"] = values["nNsVth_2"] / per_unit, errors["nNsVth_2"] / per_unit
            names.insert(-1, "n_2")
        table.warn(
            (values["n"] + 2 * errors["n"] < 0.5) | (values["n"] - 2 * errors["n"] > 8),
            "implausible_ideality",
            "implausible ideality factor: check cells_in_series and the voltage's unit",
        )
    for name, given in fixed.items():  # As given, and not through a reciprocal or a product.
        values[name] = np.where(
            values["saturation_current_2"] > 0 if name in SECOND else table.ok, given, values[name]
        )
        for same in errors.keys() & {name, _SAME_PARAMETER.get(name, name)}:
            errors[same] = np.where(np.isnan(values[same]), np.nan, 0.0)
    _doubt_conditions(table, curves)

    columns: dict[str, np.ndarray]
    columns = {name: values[name] for name in names} | {f"{name}_stderr": errors[name] for name in names}
    for name in ("sigma_v", "sigma_i", "rmse", "ok", "reason", "warning", "method", "noise_method"):
        columns[name] = getattr(table, name)
    for name in ("stderr_widened", "points", "iterations"):
        columns[name] = getattr(table, name)
    if second_pass:
        columns["second_diode_supported"] = values["saturation_current_2"] > 0
        columns |= {name: values[name] for name in ("second_diode_p_value", "sigma_i_relative")}
    per_area = is_per_area(curves)
    light = _incident_power(curves, per_area)
    for suffix, measured in (("", table.measured), ("_stderr", table.measured_errors)):
        columns |= {f"measured_{name}{suffix}": measured[name] for name in KEY_POINTS}
        columns[f"fill_factor{suffix}"] = measured["fill_factor"]
        columns[f"efficiency{suffix}"] = measured["p_mp"] / light
    columns |= {"points_left_out": table.points_left_out, "left_out": table.left_out}
    columns["flags"] = _spelled(table.flags)

    # fastpath keeps text as Python strings, and spares a pandas round trip for each column.
    variables: dict[Any, xr.Variable] = {
        name: xr.Variable(
            ("curve",),
            np.ascontiguousarray(column),
            {"units": units_of(name, per_area=per_area)},
            fastpath=True,
        )
        for name, column in columns.items()
    }
    variables |= {name: curves.variables[name].copy() for name in CARRIED if name in curves.data_vars}
    attrs = {"pvlab_version": __version__, **options}
    # The public constructor aligns and copies each variable, which takes longer than to fit 30 curves.
    fits = xr.Dataset._construct_direct(variables, set(), {"curve": len(table.ok)}, attrs)
    coords = {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)}
    return fits.assign_coords(coords) if coords else fits
