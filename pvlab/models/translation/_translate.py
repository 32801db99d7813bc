"""Curves at another irradiance and temperature."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab.curves import per_curve
from pvlab.models import checks
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN, Sweeps, implied_conditions, read_sweeps, refuse_impossible
from pvlab.models.translation import _iec as iec
from pvlab.models.translation._own import Adapted, Diode, adapt, bright_rows, is_thin_film
from pvlab.quantities import Array, units_of

METHODS = ("model", "iec60891_1", "iec60891_2")

_LEAST_ROWS = 50  # With fewer, a smooth part of their errors would be mostly noise.
_KEPT = ("label", "time", "module", "file", "notes", "cells_in_series", "area")  # Whatever the conditions


class Translation(NamedTuple):
    """How the curves of a set get to the target conditions."""

    model: ModuleModel
    sweeps: Sweeps
    method: str
    target: tuple[Array, Array]  # Each curve's irradiance and temperature

    def coefficients(self) -> dict[str, Array]:
        """Those of an IEC procedure for one module, as columns with a row a curve."""
        if self.method == "model":
            return {}
        targets, rows = np.unique(self.target, axis=1, return_inverse=True)
        found = [iec.coefficients(self.model, int(self.method[-1]), tuple(target)) for target in targets.T]
        return {name: np.array([c[name] for c in found])[rows.reshape(-1, 1)] for name in found[0]}

    def points(self, own: Adapted) -> tuple[Array, Array]:
        """One module's translated voltages and currents, with the model adapted to the curves as `own`."""
        sweeps = self.sweeps
        start = sweeps.irradiance[:, None], sweeps.temperature[:, None]
        end = self.target[0][:, None], self.target[1][:, None]
        if self.method == "model":
            moved = own.moved(Diode.of(self.model, *end))
            voltage, current = own.carry(sweeps.voltage, sweeps.current, moved)
        else:
            c = self.coefficients()
            c["R_s"] = c["R_s"] + own.own.series - own.nominal.series
            measured = sweeps.voltage / own.share, sweeps.current, sweeps.points["i_sc"][:, None]
            voltage, current = iec.corrected(int(self.method[-1]), c, *measured, start, end)
            voltage = voltage * own.share
        # What the model is known to miss is no trait of the curve. Removing it leaves Voc as it is.
        surplus = _known_misfit(self.model, *end) - _known_misfit(self.model, *start)
        return voltage * (1 - surplus * current / self.model.predict(*end)["i_mp"]), current


def _known_misfit(model: ModuleModel, irradiance: Any, temperature: Any) -> Any:
    """The smooth part of the model's error in Pmp on its own measurements, held constant beyond them."""
    rows = bright_rows(model)
    if "p_mp_error" not in rows or len(rows) < _LEAST_ROWS:
        return 0.0
    light, heat, error = rows[["irradiance", "temperature", "p_mp_error"]].to_numpy().T

    def quadratic(g: Any, t: Any) -> Array:
        e, t = (
            np.log(np.clip(g, light.min(), light.max()) / 1000),
            (np.clip(t, heat.min(), heat.max()) - 25) / 25,
        )
        return np.stack([e**0, e, t, e * e, e * t, t * t], axis=-1)

    design = quadratic(light, heat)
    # The ridge keeps at zero what the measured conditions do not span.
    terms = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ error)
    return quadratic(irradiance, temperature) @ terms


def translate(
    curves: xr.Dataset,
    model: ModuleModel,
    irradiance: Any = 1000,
    temperature: Any = 25,
    method: str = "model",
    *,
    modules_in_series: Any = None,
    strings_in_parallel: Any = None,
) -> xr.Dataset:
    """Translate measured curves, point by point, to another irradiance and cell temperature.

    A curve keeps its own defects: lost current or voltage, series resistance, a shunt, a step.

    Parameters
    ----------
    curves
        A curve set with ``irradiance`` and cell ``temperature``. Where one is missing it is inferred as by
        `ModuleModel.conditions`, with a warning, since it then absorbs a loss of current or of voltage.
    model
        Of one sound module of this type, by any route.
    irradiance, temperature
        The target, in W/m² and °C: one number, or one a curve.
    method
        "model" moves each point with the model's curve, adapted to the measured one. "iec60891_1" and
        "iec60891_2" are that standard's procedures, with coefficients derived from the model and each
        curve's extra series resistance. The standard's text was not consulted.
    modules_in_series, strings_in_parallel
        One number, or one a curve. By default the first follows from ``cells_in_series``, and otherwise
        both from Voc and Isc, with a warning.

    Returns
    -------
    xarray.Dataset
        A curve set at the target, with ``source_irradiance``, ``source_temperature`` and each curve's
        ``warning``. A curve that cannot be translated is NaN and has a ``reason``. A tracer's dropouts,
        spikes and clamped readings are NaN too, and ``points_left_out`` counts them. An IEC procedure's
        coefficients are attributes, if all curves have one target.
    """
    target = irradiance, temperature
    plan, _ = prepare(curves, model, method, target, modules_in_series, strings_in_parallel)
    return as_curves(plan, adapt_and_remark(plan)).assign(plan.sweeps.outcome())


def prepare(
    curves: xr.Dataset, model: ModuleModel, method: str, target: iec.Conditions, series: Any, parallel: Any
) -> tuple[Translation, dict[str, np.ndarray]]:
    """Check the curves against the model, and fill in their conditions. Also gives which were inferred."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    sweeps = read_sweeps(curves, model, series, parallel)
    target = _targets(*target, count=len(sweeps.reason))

    no_light, no_heat = np.isnan(sweeps.irradiance), np.isnan(sweeps.temperature)
    light, heat = implied_conditions(model, sweeps.points, sweeps.temperature)
    refuse_impossible(sweeps, np.where(no_light, light, np.nan), np.where(no_heat, heat, np.nan))
    sweeps.remark(no_light, "irradiance is inferred from Isc, so a loss of current cannot be seen")
    sweeps.remark(no_heat, "temperature is inferred from Voc, so a loss of voltage cannot be seen")
    sweeps.irradiance, sweeps.temperature = np.where(no_light, light, sweeps.irradiance), heat

    current, voltage = light / sweeps.irradiance, sweeps.points["v_oc"] / model.predict(light, heat)["v_oc"]
    either = "the model is of another module, or the count of modules or the temperature is wrong"
    sweeps.refuse(
        current > 1.5,
        "its Isc is over 50 % above the model's: the model is of another module, or the count of strings, "
        "the irradiance or a unit is wrong",
    )
    sweeps.refuse(
        current < 0.01,
        "its Isc is under 1 % of the model's: it is covered, or a unit of current is wrong",
    )
    sweeps.refuse(voltage > 1 + VOC_MARGIN, f"its Voc is over 12 % above the model's: {either}")
    sweeps.refuse(voltage < 0.25, f"its Voc is under a quarter of the model's: {either}")
    sweeps.remark(voltage > 1.07, f"Voc is over 7 % above the model's: {either}")
    sweeps.remark(
        voltage > 1 + np.maximum(0.6 / sweeps.series, 0.04),
        "Voc suits a longer string: check the count of modules, since one too few hides a loss",
    )
    sweeps.remark(
        voltage < 0.93, f"Voc is over 7 % below the model's: cells are bypassed or degraded, {either}"
    )
    sweeps.remark(
        np.abs(current - 0.975) > 0.175,
        "Isc is over 15 % above or 20 % below the model's: check the irradiance, and that the model "
        "is of this module",
    )
    _remark_on_distance(sweeps, model, target)
    return Translation(model, sweeps, method, target), {"irradiance": no_light, "temperature": no_heat}


def _targets(irradiance: Any, temperature: Any, count: int) -> tuple[Array, Array]:
    light = per_curve(irradiance, "the target irradiance", count)
    heat = per_curve(temperature, "the target temperature", count)
    if not np.isfinite(light + heat).all():
        raise ValueError("the target irradiance and temperature must be finite for every curve")
    if light.min() <= 2:
        raise ValueError(f"the target irradiance must be in W/m² and above 2, not {light.min():g}")
    checks.check_temperature(heat)
    return light, heat


def _remark_on_distance(sweeps: Sweeps, model: ModuleModel, target: iec.Conditions) -> None:
    far = np.abs(np.log(sweeps.irradiance / target[0])) > np.log(3)
    sweeps.remark(
        far | (np.abs(sweeps.temperature - target[1]) > 50),
        "translated far, by over a factor of 3 in irradiance or 50 K, so the result leans on the model",
    )
    fitted = (
        model.details[["irradiance", "temperature"]].to_dataarray().values[:, model.details["used"].values]
    )
    (dim, cold), (bright, hot) = fitted.min(axis=1), fitted.max(axis=1)
    span = "the conditions that the model was fitted to"
    if model.method in ("datasheet", "pan"):
        dim, bright, cold, hot, span = 200, 1100, 0, 75, "where a model from a rating holds"
        sweeps.remark(
            is_thin_film(model) & (np.abs(np.log(sweeps.irradiance / target[0])) > 0.3),
            "this seems a thin film, whose response to light a rating gives only to several per cent",
        )

    def outside(light: Any, heat: Any) -> Any:
        return (light < 0.7 * dim) | (light > 1.3 * bright) | (heat < cold - 15) | (heat > hot + 15)

    sweeps.remark(
        outside(sweeps.irradiance, sweeps.temperature) | outside(*target),
        f"the curve or the target lies far beyond {span}: {dim:.0f} to {bright:.0f} W/m², "
        f"{cold:.0f} to {hot:.0f} °C",
    )


def adapt_and_remark(plan: Translation) -> Adapted:
    """The model adapted to each curve, with a warning on those that it cannot follow."""
    sweeps = plan.sweeps
    own = adapt(sweeps, plan.model)
    outcome = (
        "that is kept in proportion to the light"
        if plan.method == "model"
        else "an IEC procedure can miss its power by over 10 %, so use the method 'model'"
    )
    sweeps.remark(
        own.irregular[:, 0], f"the curve is stepped or distorted, as by shade or mismatch; {outcome}"
    )
    return own


def as_curves(plan: Translation, own: Adapted) -> xr.Dataset:
    """The translated curve set."""
    sweeps, source = plan.sweeps, plan.sweeps.curves
    voltage, current = plan.points(own)
    known = (sweeps.reason == "")[:, None] & np.isfinite(voltage + current)
    result = source[["voltage", "current", *(name for name in _KEPT if name in source)]].transpose(
        "curve", "point"
    )
    for name, values, count in (("voltage", voltage, sweeps.series), ("current", current, sweeps.parallel)):
        result[name] = result[name].copy(data=np.where(known, values * count[:, None], np.nan))
    given = (source["voltage"] + source["current"]).count("point").values
    faults = given - np.isfinite(sweeps.voltage + sweeps.current).sum(axis=1)
    result["points_left_out"] = ("curve", faults, {"units": "1"})
    for name, now in zip(("irradiance", "temperature"), plan.target, strict=True):
        result[name] = ("curve", now, {"units": units_of(name)})
        result[f"source_{name}"] = ("curve", getattr(sweeps, name), {"units": units_of(name)})
    where = "each curve's own target"
    if not np.ptp(plan.target, axis=1).any():
        where = f"{plan.target[0][0]:g} W/m² and {plan.target[1][0]:g} °C"
        result = result.assign_attrs({name: x.item(0) for name, x in plan.coefficients().items()})
    told = f"Translated to {where} by the method {plan.method!r}."
    description = f"{source.attrs.get('description', '')} {told}".strip()
    return result.assign_attrs(translation=plan.method, description=description)
