"""Measured curves beside a model of their module: key points, modules in a string, and conditions."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import is_half_cut, is_per_area, per_curve
from pvlab.findings import Finding
from pvlab.models import checks
from pvlab.models._auxiliary import on_curve
from pvlab.models._messages import Outcome, finding, has_code, tally
from pvlab.quantities import KEY_POINTS, Array, units_of

Model = Any  # A ModuleModel. It imports this module, and so cannot be named here.

VOC_MARGIN = 0.12  # Neither a sensor nor ageing moves Voc by this share of the model's.

_USUAL_TEMPERATURE = 40.0  # °C. It stands in for a missing one while the modules of a string are counted.
_STRING_MARGIN = 0.15  # Isc shows a count of strings if it is within this share of a whole multiple.
_MOST_STRINGS = 8  # Ten times the model's Isc is more likely a wrong unit than ten strings.
_LONGEST_WITHOUT_TEMPERATURE = 4  # Modules. Temperature can change a longer string's Voc by half a module's.
_HALF = (0.42, 0.58)  # A Voc in this range of what the cell count promises means that it counts half cells.
_STRING_OF_TWO = 1.7  # Times one module's Voc, which two weak modules still reach
_BRIGHTEST = 1800.0  # W/m², which sunlight does not reach even at the edge of a cloud
_POSSIBLE_TEMPERATURES, _USUAL_TEMPERATURES = (-45.0, 110.0), (-10.0, 80.0)  # °C, of cells in the sun


class Sweeps(Outcome):
    """A curve set in the terms of one module, with each curve's warnings or its reason for being refused.

    Attributes
    ----------
    curves : xarray.Dataset
        The curve set as it was given.
    series, parallel : ndarray
        Each curve's modules in series and strings in parallel.
    voltage, current : ndarray
        One module's readings on (curve, point). A tracer's faults are NaN.
    irradiance, temperature : ndarray
        Each curve's conditions, which are NaN where they were not measured.
    p_mp_error : ndarray
        The relative standard error of each measured Pmp.
    stepped : ndarray
        Whether the fit found steps, or another shape that no single diode draws.
    misfit : ndarray
        The rms residual of the single diode's fit, over Isc. It is NaN where none fits.
    """

    def __init__(self, curves: xr.Dataset, model: Model, series: Any, parallel: Any) -> None:
        """Measure the curves. `series` and `parallel` are the counts that the user gave, or None."""
        from pvlab.extraction import has_flag

        self.curves = curves = checks.curve_set(curves).compute()
        super().__init__(count := curves.sizes["curve"])
        _check_model(model, curves)
        given = (per_curve(curves.get(name), name, count) for name in ("irradiance", "temperature"))
        self.irradiance, self.temperature = checks.measured_conditions(*given)

        readings, fits = fitted_readings(curves)
        points = {name: fits[f"measured_{name}"].values for name in KEY_POINTS}
        self.warn(np.isnan(points["i_sc"] + points["v_oc"]), "ends_extrapolated")
        self.warn(checks.has_back_temperature(curves), "back_temperature")
        points |= {name: fits[f"measured_{name}"].fillna(fits[name]).values for name in ("i_sc", "v_oc")}
        self.refuse(np.isnan(points["p_mp"]), "no_maximum")
        self.refuse(~(points["i_sc"] * points["v_oc"] > points["p_mp"]), "ends_too_far")
        self.stepped = has_flag(fits, "steps", "s_shape", "kink", "rising").values
        self.misfit = fits["rmse"].values / points["i_sc"]
        self.p_mp_error = np.nan_to_num(fits["measured_p_mp_stderr"].values / points["p_mp"])

        self._points, self.series, self.parallel = points, np.ones(count), np.ones(count)
        temperature = np.nan_to_num(self.temperature, nan=_USUAL_TEMPERATURE)
        parallel = self._count_strings(model, temperature) if parallel is None else parallel
        self.parallel = _counts(parallel, "strings_in_parallel", count)
        series = self._count_modules(model, temperature) if series is None else series
        self.series = _counts(series, "modules_in_series", count)
        self.voltage = readings["voltage"].values / self.series[:, None]
        self.current = readings["current"].values / self.parallel[:, None]

    @property
    def points(self) -> dict[str, Array]:
        """One module's measured key points. A curve that was refused has NaN."""
        sizes = {"i": self.parallel, "v": self.series, "p": self.parallel * self.series}
        return {name: np.where(self.ok, x / sizes[name[0]], np.nan) for name, x in self._points.items()}

    def _count_strings(self, model: Model, temperature: Array) -> int:
        """Return the strings in parallel that the typical curve's Isc shows."""
        ratio = _typical(self.points["i_sc"] / model.predict(self.irradiance, temperature)["i_sc"])
        count = round(ratio)
        is_multiple = 1 < count <= _MOST_STRINGS and abs(ratio / count - 1) < _STRING_MARGIN
        self.warn(is_multiple, "strings_counted", count=count)
        return count if is_multiple else 1

    def _count_modules(self, model: Model, temperature: Array) -> Any:
        """Return the modules in series that the curves' cell counts state, or else that their Voc shows."""
        irradiance = 1000 * self.points["i_sc"] / model.predict(1000, temperature)["i_sc"]
        ratios = self.points["v_oc"] / model.predict(irradiance, temperature)["v_oc"]
        cells = per_curve(self.curves.get("cells_in_series"), "cells_in_series", len(ratios))
        stated, ratio = cells / _known_cells(model), _typical(ratios)
        if np.isfinite(stated).all():
            if not checks.outside(_typical(ratios / stated), _HALF):
                stated = stated / 2
                self.warn(True, "half_cells_counted")
            whole = np.maximum(np.round(stated), 1)
            self.refuse(stated != whole, "other_cell_count", cells=cells, of_model=model.cells_in_series)
            counts_one_module_of_a_string = (whole == 1).all() and ratio > _STRING_OF_TWO
            if not counts_one_module_of_a_string:
                return whole
        count = max(round(ratio), 1)
        if count > _LONGEST_WITHOUT_TEMPERATURE and np.isnan(self.temperature).all():
            raise ValueError(finding("count_needed", ratio=ratio))
        self.warn(count > 1, "modules_counted", count=count)
        return count

    def implied_conditions(self, model: Model, temperature: Any = np.nan) -> tuple[Array, Array]:
        """Return the irradiance at which the model has each curve's Isc, and the temperature.

        Where `temperature` is NaN, it becomes the one at which the model has the curve's Voc.
        """
        points, free = self.points, np.isnan(temperature) & self.ok
        light, heat = np.full(len(free), 1000.0), np.where(free, _USUAL_TEMPERATURE, temperature)
        for _ in range(6):  # Isc is nearly proportional to the one, and Voc nearly linear in the other.
            light = light * points["i_sc"] / model.predict(light, heat)["i_sc"]
            here, warmer = (model.predict(light, heat + step)["v_oc"] for step in (0, 1))
            heat = np.where(free, np.clip(heat + (points["v_oc"] - here) / (warmer - here), -80, 150), heat)
        return light, heat

    def refuse_impossible(self, irradiance: Array, temperature: Array) -> None:
        """Give up the curves whose inferred conditions no module meets. NaN stands for one not inferred."""
        (coldest, hottest), (low, high) = _POSSIBLE_TEMPERATURES, _USUAL_TEMPERATURES
        self.refuse(irradiance > _BRIGHTEST, "impossible_irradiance", limit=_BRIGHTEST)
        self.refuse(temperature < coldest, "impossible_temperature", side="below", limit=coldest)
        self.refuse(temperature > hottest, "impossible_temperature", side="above", limit=hottest)
        self.warn(checks.outside(temperature, (low, high)), "unusual_temperature", low=low, high=high)

    def report(self, stacklevel: int = 3) -> dict[str, Any]:
        """Warn once of each finding and return the result's columns, or raise if no curve is left."""
        self.require_any("curve")
        columns = self.columns()
        total, counted = len(self.ok), "{count} of {total} curves: " * (len(self.ok) > 1)
        for findings, wording in ((self.reasons, "left out: {found}"), (self.warnings, "{found}")):
            for found, count in tally(findings).items():
                told = Finding(found.code, counted + wording, found=found, count=count, total=total)
                warnings.warn(told, stacklevel=stacklevel)
        return columns


def _check_model(model: Model, curves: xr.Dataset) -> None:
    if not hasattr(model, "parameters_at"):
        hint = "pvlab.load_model and pvlab.models.datasheet.to_model give one"
        raise ValueError(f"model must be a ModuleModel, not {type(model).__name__}; {hint}")
    if is_per_area(curves) != (model.details["i_sc"].attrs.get("units") == units_of("i_sc", per_area=True)):
        raise ValueError("of the curves and the model, one is in A and the other in A/cm²")


def fitted_readings(curves: xr.Dataset, screen: bool = True) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the readings with NaN for a tracer's faults, and their single-diode fits.

    Points that only the single diode could not follow stay among the readings.
    """
    from pvlab.extraction import fit_curves, left_out

    readings = curves[["voltage", "current"]].compute()
    # Only the stated light tells a module at night from one with an open contact.
    states_light = "irradiance" in curves and curves["irradiance"].dims == ("curve",)
    light = {"irradiance": curves["irradiance"].compute()} if states_light else {}
    fits = fit_curves(readings.assign(light), screen=screen)
    if not fits["points_left_out"].any():
        return readings, fits
    return readings.where(left_out(readings, fits).isin(["", "reverse_bias", "past_v_oc", "off_model"])), fits


def _counts(given: Any, name: str, count: int) -> Array:
    values = per_curve(given, name, count)
    if not np.all((values >= 1) & (values == np.floor(values)) & np.isfinite(values)):
        raise ValueError(f"{name} must be a whole number of at least 1, not {given!r}")
    return values


def _typical(ratios: Array) -> float:
    return float(np.nanmedian(ratios)) if np.isfinite(ratios).any() else 1.0


def _known_cells(model: Model) -> float:
    """Return the model's cells in series, with two half cells as one; NaN if its datasheet gave no count."""
    if model.cells_in_series is None or has_code(model.warnings, "cells_in_series_assumed"):
        return np.nan
    has_halves = is_half_cut(model.predict(1000, 25)["v_oc"], model.cells_in_series)
    return model.cells_in_series / (2 if has_halves else 1)


def conditions(curves: xr.Dataset, model: Model, series: Any, parallel: Any) -> xr.Dataset:
    """Do the work of `ModuleModel.conditions`."""
    sweeps = Sweeps(curves, model, series, parallel)
    irradiance, temperature = sweeps.implied_conditions(model)
    sweeps.refuse_impossible(irradiance, temperature)
    irradiance, temperature = np.where(sweeps.ok, [irradiance, temperature], np.nan)
    columns = {"irradiance": irradiance, "temperature": temperature} | sweeps.report(stacklevel=4)
    coords = {name: x for name, x in sweeps.curves.coords.items() if x.dims == ("curve",)}
    return xr.Dataset(on_curve(columns), coords)
