"""Measured curves beside a model of their module: key points, modules in a string, and conditions."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from pvlab.curves import check_conditions, is_per_area, per_curve
from pvlab.models import checks
from pvlab.quantities import KEY_POINTS, ZERO_CELSIUS, Array, units_of

VOC_MARGIN = 0.12  # Neither a sensor nor ageing moves Voc this far from the model's.
_USUAL_TEMPERATURE = 40.0  # °C, to count a string's modules where none was measured
_WORKING = (-45.0, 110.0)  # °C


class Model(Protocol):
    """What this module needs of a `ModuleModel`, which imports it."""

    @property
    def cells_in_series(self) -> int | None: ...
    @property
    def details(self) -> xr.Dataset: ...
    def predict(self, irradiance: Any, temperature: Any) -> dict[str, Any]: ...


@dataclass
class Sweeps:
    """A curve set in the terms of one module: voltages over `series`, and currents over `parallel`.

    Dropouts, spikes and clamped readings are NaN. A curve with a `reason` cannot be used, and has no
    key points.
    """

    curves: xr.Dataset
    voltage: Array
    current: Array
    points: dict[str, Array]  # Measured key points
    p_mp_error: Array  # Relative standard error
    irradiance: Array
    temperature: Array
    series: Array
    parallel: Array
    reason: np.ndarray
    remarks: dict[str, np.ndarray]  # Each warning, and the curves to which it applies

    def refuse(self, rows: np.ndarray, reason: str) -> None:
        """Give up the curves in the mask `rows`."""
        self.reason[rows & (self.reason == "")] = reason
        self.points = {name: np.where(rows, np.nan, values) for name, values in self.points.items()}

    def remark(self, rows: Any, warning: str) -> None:
        """Attach a warning to the curves in the mask `rows`."""
        self.remarks[warning] = np.broadcast_to(rows, self.reason.shape)

    def outcome(self, stacklevel: int = 3) -> dict[str, Any]:
        """The variables ``reason`` and ``warning``. Warns once of each, and raises if no curve is left."""
        ok, count = self.reason == "", len(self.reason)
        reasons, counts = np.unique(self.reason[~ok], return_counts=True)
        if not ok.any():
            raise ValueError(
                f"no curve can be used{'; most often' * (len(reasons) > 1)}: {reasons[counts.argmax()]}"
            )
        applied = {text: rows & ok for text, rows in self.remarks.items() if (rows & ok).any()}
        tally = [(f"left out: {text}", n) for text, n in zip(reasons, counts, strict=True)]
        for text, n in tally + [(text, rows.sum()) for text, rows in applied.items()]:
            warnings.warn(f"{n} of {count} curves: " * (count > 1) + text, stacklevel=stacklevel)
        joined = ["; ".join(text for text, rows in applied.items() if rows[k]) for k in range(count)]
        texts = {"reason": self.reason, "warning": joined}
        return {name: ("curve", np.array(x, dtype=str), {"units": "1"}) for name, x in texts.items()}


def read_sweeps(curves: xr.Dataset, model: Model, series: Any, parallel: Any) -> Sweeps:
    """Measure `curves`, and scale them to one module. Conditions that were not measured are NaN."""
    if not isinstance(curves, xr.Dataset) or "voltage" not in curves or "current" not in curves:
        raise ValueError("curves must be a curve set from make_curves or read_curves")
    if not hasattr(model, "parameters_at"):
        raise ValueError(
            f"model must be a ModuleModel, not {type(model).__name__}; pvlab.load_model and "
            "pvlab.models.datasheet.to_model give one"
        )
    if is_per_area(curves) != (model.details["i_sc"].attrs.get("units") == units_of("i_sc", per_area=True)):
        raise ValueError("of the curves and the model, one is in A and the other in A/cm²")
    curves = curves.compute() if "curve" in curves.dims else curves.compute().expand_dims("curve")
    if not (count := curves.sizes["curve"]):
        raise ValueError("there are no curves")
    check_conditions(curves)
    irradiance, temperature, cells = (
        per_curve(curves.get(name), name, count) for name in ("irradiance", "temperature", "cells_in_series")
    )
    irradiance[~(irradiance > 0) | np.isinf(irradiance)] = np.nan  # Loggers write -9999 for missing.
    temperature[~(temperature > -ZERO_CELSIUS) | (temperature > 200)] = np.nan
    if np.isfinite(irradiance).any():
        checks.check_irradiance(irradiance)

    readings, points, fits = _measured(curves)
    voltage, current = readings["voltage"].values, readings["current"].values
    error = np.nan_to_num(fits["measured_p_mp_stderr"].values / points["p_mp"])
    extrapolated = (fits["measured_i_sc"] + fits["measured_v_oc"]).isnull().values
    reason, ones = np.full(count, "", dtype=object), np.ones(count)
    sweeps = Sweeps(curves, voltage, current, points, error, irradiance, temperature, ones, ones, reason, {})
    sweeps.refuse(
        np.isnan(points["p_mp"]),
        "no maximum of power: it is dark, cut short, too sparse or of the other sign",
    )
    sweeps.refuse(~(points["i_sc"] * points["v_oc"] > points["p_mp"]), "Isc or Voc is too far from the sweep")
    sweeps.remark(extrapolated, "the sweep does not reach Isc or Voc, which a fit supplies")
    sweeps.remark(
        checks.has_back_temperature(curves),
        "temperature is the back surface's; the cells are some 3 K warmer at 1000 W/m²",
    )
    _scale_to_one_module(sweeps, model, cells, series, parallel)
    return sweeps


def true_readings(readings: xr.Dataset, fits: xr.Dataset) -> xr.Dataset:
    """`readings` with NaN for a tracer's faults. Points that only the model could not follow stay."""
    from pvlab.extraction import left_out

    if not fits["points_left_out"].any():
        return readings
    why = left_out(readings, fits)
    lone = why.isin(["spike", "dropout"])
    shape = lone & (lone.sum("point") > 0.15 * readings["current"].count("point"))  # Too many to be faults
    return readings.where(shape | why.isin(["", "reverse_bias", "past_v_oc"]))


def _measured(curves: xr.Dataset) -> tuple[xr.Dataset, dict[str, Array], xr.Dataset]:
    """The readings without a tracer's faults; key points, a fit's only where out of reach; and the fits."""
    from pvlab.extraction import fit_curves

    readings = curves[["voltage", "current"]].transpose("curve", "point")
    fits = fit_curves(readings)
    points = {name: fits[f"measured_{name}"].values for name in KEY_POINTS}
    points |= {name: fits[f"measured_{name}"].fillna(fits[name]).values for name in ("i_sc", "v_oc")}
    return true_readings(readings, fits), points, fits


def _counts(given: Any, name: str, count: int) -> Array:
    values = per_curve(given, name, count)
    if not np.all((values >= 1) & (values == np.floor(values)) & np.isfinite(values)):
        raise ValueError(f"{name} must be a whole number of at least 1, not {given!r}")
    return values


def _typical(ratios: Array) -> float:
    return float(np.nanmedian(ratios)) if np.isfinite(ratios).any() else 1.0


def _known_cells(model: Model) -> float:
    """The model's cells in series, with two half cells as one; NaN if its datasheet gave no count."""
    if model.cells_in_series is None or model.details.attrs.get("cells_assumed"):
        return np.nan
    half_cut = checks.half_cut(model.predict(1000, 25)["v_oc"], model.cells_in_series)
    return model.cells_in_series / (2 if half_cut else 1)


def _scale_to_one_module(sweeps: Sweeps, model: Model, cells: Array, series: Any, parallel: Any) -> None:
    """Divide by the modules in series and the strings in parallel: those given, stated, or else apparent."""
    count, points = len(cells), sweeps.points
    heat = np.where(np.isnan(sweeps.temperature), _USUAL_TEMPERATURE, sweeps.temperature)
    currents = points["i_sc"] / model.predict(sweeps.irradiance, heat)["i_sc"]
    if parallel is None:
        parallel = max(round(ratio := _typical(currents)), 1)
        parallel = parallel if abs(ratio / parallel - 1) < 0.15 and parallel < 9 else 1  # 10 is a wrong unit.
        sweeps.remark(
            parallel > 1, f"taken as {parallel} strings in parallel, from Isc; state the count to be sure"
        )
    sweeps.parallel = _counts(parallel, "strings_in_parallel", count)

    light = 1000 * points["i_sc"] / sweeps.parallel / model.predict(1000, heat)["i_sc"]
    voltages = points["v_oc"] / model.predict(light, heat)["v_oc"]
    stated = cells / _known_cells(model)
    if series is None and np.isfinite(stated).all():
        if 0.42 < _typical(voltages / stated) < 0.58:  # Half-cut cells, counted one by one
            stated = stated / 2
            sweeps.remark(
                True, "cells_in_series is twice what Voc shows, and is taken to count half-cut cells"
            )
        series = np.maximum(np.round(stated), 1)
        for other in np.unique(cells[stated != series]):
            sweeps.refuse(
                cells == other,
                f"it has {other:g} cells in series, and the model's module has {model.cells_in_series}",
            )
        if (series == 1).all() and _typical(voltages) > 1.7:  # The count is that of each module of a string.
            series = None
    if series is None:
        series = max(round(ratio := _typical(voltages)), 1)
        if series > 4 and np.isnan(sweeps.temperature).all():
            raise ValueError(
                f"Voc is about {ratio:.0f} times the model's, and without a temperature it does not tell how "
                "many modules the string has; give modules_in_series"
            )
        sweeps.remark(
            series > 1,
            f"taken as {series} modules in series, from Voc, which cannot show a dead module or a model of "
            "another voltage; state the count to be sure",
        )
    sweeps.series = _counts(series, "modules_in_series", count)

    sweeps.voltage = sweeps.voltage / sweeps.series[:, None]
    sweeps.current = sweeps.current / sweeps.parallel[:, None]
    sizes = {"i": sweeps.parallel, "v": sweeps.series, "p": sweeps.parallel * sweeps.series}
    sweeps.points = {name: values / sizes[name[0]] for name, values in sweeps.points.items()}


def implied_conditions(
    model: Model, points: dict[str, Array], temperature: Any = np.nan
) -> tuple[Array, Array]:
    """The irradiance at which the model has this Isc and, where `temperature` is NaN, that with this Voc."""
    free = np.isnan(temperature) & np.isfinite(points["v_oc"])
    light, heat = np.full(len(free), 1000.0), np.where(free, _USUAL_TEMPERATURE, temperature)
    for _ in range(6):  # Isc is nearly proportional to the one, and Voc nearly linear in the other.
        light = light * points["i_sc"] / model.predict(light, heat)["i_sc"]
        here, warmer = (model.predict(light, heat + step)["v_oc"] for step in (0, 1))
        heat = np.where(free, np.clip(heat + (points["v_oc"] - here) / (warmer - here), -80, 150), heat)
    return light, heat


def refuse_impossible(sweeps: Sweeps, irradiance: Array, temperature: Array) -> None:
    """Give up the curves whose inferred conditions no module meets; NaN stands for one not inferred."""
    other = "so the model is of another module, or the count of modules or strings is wrong"
    sweeps.refuse(irradiance > 1800, f"its Isc would need over 1800 W/m², {other}")
    sweeps.refuse(temperature < _WORKING[0], f"its Voc would need cells below {_WORKING[0]:g} °C, {other}")
    sweeps.refuse(temperature > _WORKING[1], f"its Voc would need cells above {_WORKING[1]:g} °C, {other}")
    sweeps.remark(
        (temperature < -10) | (temperature > 80),
        "Voc implies cells below -10 °C or above 80 °C: check that the model is of this module",
    )


def conditions(curves: xr.Dataset, model: Model, series: Any, parallel: Any) -> xr.Dataset:
    """`ModuleModel.conditions`."""
    sweeps = read_sweeps(curves, model, series, parallel)
    irradiance, temperature = implied_conditions(model, sweeps.points)
    refuse_impossible(sweeps, irradiance, temperature)
    sweeps.remark(
        np.abs(temperature - sweeps.temperature) > 15,
        "Voc implies a temperature over 15 K from the measured one: the sensor, module or model is at fault",
    )
    found = {
        name: ("curve", np.where(sweeps.reason == "", values, np.nan), {"units": units_of(name)})
        for name, values in (("irradiance", irradiance), ("temperature", temperature))
    }
    coords = {name: x for name, x in sweeps.curves.coords.items() if x.dims == ("curve",)}
    return xr.Dataset(found | sweeps.outcome(stacklevel=4), coords)
