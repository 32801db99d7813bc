"""Curves at another irradiance and temperature."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab._arguments import check_choice
from pvlab.curves import per_curve
from pvlab.models import checks
from pvlab.models._auxiliary import DOCUMENTS, on_curve, quadratic_terms
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN, Sweeps
from pvlab.models.translation import _iec as iec
from pvlab.models.translation._own import Adapted, Diode, adapt, bright_rows, is_thin_film
from pvlab.quantities import Array, units_of

METHODS = ("model", "iec60891_1", "iec60891_2")

_LEAST_ROWS = 50  # With fewer, a smooth part of their errors would be mostly noise.
_KEPT = ("label", "time", "module", "file", "notes", "cells_in_series", "area")  # Whatever the conditions

# A curve's Isc and Voc in % of the model's. Outside the possible range the curve is not of this module or
# not of these conditions. Outside the usual range, more than sensors and ageing are at work.
_POSSIBLE_ISC, _USUAL_ISC = (1, 150), (80, 115)
_POSSIBLE_VOC, _USUAL_VOC = (25, 100 + round(100 * VOC_MARGIN)), (93, 107)
# A string seems to have one more module if its Voc is high by this share of a module's, and by this share of
# its own, which a sensor's error in temperature does not explain.
_ONE_MORE_MODULE, _BEYOND_SENSOR = 0.6, 0.04
_FAR_FACTOR, _FAR_KELVIN = 3, 50  # In irradiance and in temperature. Further, the model decides the result.
_FAR_FOR_THIN_FILM = 0.3  # In ln(irradiance). Beyond it a rating's model of a thin film errs by over 1 %.
_SPAN_OF_A_RATING = ((200, 1100), (0, 75))  # W/m² and °C, within which a model from a rating holds
_BEYOND_SHARE, _BEYOND_KELVIN = 0.3, 15  # How far beyond its data a model still holds, in irradiance and K


class Translation(NamedTuple):
    """How the curves of a set get to the target conditions."""

    model: ModuleModel
    sweeps: Sweeps
    adapted: Adapted  # The model, adapted to each curve
    method: str
    target: tuple[Array, Array]  # Each curve's irradiance and temperature
    inferred: dict[str, np.ndarray]  # The curves whose irradiance, or whose temperature, was not measured

    def _coefficients(self) -> dict[str, Array]:
        """Return an IEC procedure's coefficients for one module, as columns with a row a curve."""
        if self.method == "model":
            return {}
        targets, rows = np.unique(self.target, axis=1, return_inverse=True)
        found = [iec.coefficients(self.model, int(self.method[-1]), tuple(target)) for target in targets.T]
        return {name: np.array([c[name] for c in found])[rows.reshape(-1, 1)] for name in found[0]}

    def _points(self, coefficients: dict[str, Array]) -> tuple[Array, Array]:
        """Return one module's translated voltages and currents."""
        sweeps, adapted = self.sweeps, self.adapted
        start = sweeps.irradiance[:, None], sweeps.temperature[:, None]
        end = self.target[0][:, None], self.target[1][:, None]
        if self.method == "model":
            moved = adapted.moved(Diode.of(self.model, *end))
            voltage, current = adapted.carry(sweeps.voltage, sweeps.current, moved)
        else:
            c = coefficients | {"R_s": coefficients["R_s"] + adapted.own.series - adapted.nominal.series}
            i_sc = sweeps.points["i_sc"][:, None]
            shift, current = iec.corrected(int(self.method[-1]), c, sweeps.current, i_sc, start, end)
            voltage = sweeps.voltage + adapted.share * shift
        # What the model is known to miss is no trait of the curve. Removing it leaves Voc as it is.
        surplus = _known_misfit(self.model, *end) - _known_misfit(self.model, *start)
        return voltage * (1 - surplus * current / self.model.predict(*end)["i_mp"]), current

    def curves(self) -> xr.Dataset:
        """Return the translated curve set."""
        sweeps, source, coefficients = self.sweeps, self.sweeps.curves, self._coefficients()
        voltage, current = self._points(coefficients)
        known = sweeps.ok[:, None] & np.isfinite(voltage + current)
        kept = [name for name in _KEPT if name in source]
        result = source[["voltage", "current", *kept]].transpose("curve", "point")
        for name, values, count in (
            ("voltage", voltage, sweeps.series),
            ("current", current, sweeps.parallel),
        ):
            result[name] = result[name].copy(data=np.where(known, values * count[:, None], np.nan))
        given = (source["voltage"] + source["current"]).count("point").values
        faults = given - np.isfinite(sweeps.voltage + sweeps.current).sum(axis=1)
        result.update(on_curve({"points_left_out": faults}))
        for name, now in zip(("irradiance", "temperature"), self.target, strict=True):
            result.update(on_curve({name: now, f"source_{name}": getattr(sweeps, name)}, units_of(name)))
        where = "each curve's own target"
        if not np.ptp(self.target, axis=1).any():
            where = f"{self.target[0][0]:g} W/m² and {self.target[1][0]:g} °C"
            result = result.assign_attrs({name: x.item(0) for name, x in coefficients.items()})
        told = f"{source.attrs.get('description', '')} Translated to {where} by the method {self.method!r}."
        return result.assign_attrs(translation=self.method, description=told.strip())


def _known_misfit(model: ModuleModel, irradiance: Any, temperature: Any) -> Any:
    """Return the smooth part of the model's error in Pmp on its measurements, held constant beyond them."""
    rows = bright_rows(model)
    if "p_mp_error" not in rows or len(rows) < _LEAST_ROWS:
        return 0.0
    light, heat, error = rows[["irradiance", "temperature", "p_mp_error"]].to_numpy().T

    def quadratic(g: Any, t: Any) -> Array:
        return quadratic_terms(np.clip(g, light.min(), light.max()), np.clip(t, heat.min(), heat.max()))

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
    curves : xarray.Dataset
        A curve set with ``irradiance`` and cell ``temperature``. Where one is missing it is inferred as by
        `ModuleModel.conditions`, with a warning, since it then absorbs a loss of current or of voltage.
    model : ModuleModel
        The model of one sound module of this type, from any source.
    irradiance : float or array_like
        The target irradiance in W/m², for all curves or for each.
    temperature : float or array_like
        The target cell temperature in °C, for all curves or for each.
    method : {"model", "iec60891_1", "iec60891_2"}
        "model" moves each point with the model's curve, adapted to the measured one. The others are that
        standard's procedures, with coefficients derived from the model and each curve's extra series
        resistance. The standard's text was not consulted.
    modules_in_series : int or array_like, optional
        The modules in each curve's string. By default the count follows from ``cells_in_series``, or else
        from Voc, with a warning.
    strings_in_parallel : int or array_like, optional
        The strings that each curve measures. By default the count follows from Isc, with a warning.

    Returns
    -------
    xarray.Dataset
        A curve set at the target, with ``source_irradiance``, ``source_temperature`` and each curve's
        ``warning``. A curve that cannot be translated is NaN and has a ``reason``. A tracer's dropouts,
        spikes and clamped readings are NaN too, and ``points_left_out`` counts them. An IEC procedure's
        coefficients are attributes, if all curves have one target.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.models.datasheet import to_model
    >>> model = to_model(pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60))
    >>> curves = pvlab.simulate(**model.parameters_at(800, 50), irradiance=800, temperature=50)
    >>> at_stc = pvlab.translate(curves, model)
    >>> print(f"{(at_stc.voltage * at_stc.current).max().item():.0f} W")
    270 W
    """
    plan = prepare(curves, model, method, (irradiance, temperature), modules_in_series, strings_in_parallel)
    return plan.curves().assign(on_curve(plan.sweeps.report()))


def prepare(
    curves: xr.Dataset, model: ModuleModel, method: str, target: iec.Conditions, series: Any, parallel: Any
) -> Translation:
    """Fill in the curves' conditions, check the curves against the model, and adapt the model to each."""
    check_choice("method", method, METHODS)
    sweeps = Sweeps(curves, model, series, parallel)
    target = _targets(*target, count=len(sweeps.ok))

    no_light, no_heat = np.isnan(sweeps.irradiance), np.isnan(sweeps.temperature)
    light, heat = sweeps.implied_conditions(model, sweeps.temperature)
    sweeps.refuse_impossible(np.where(no_light, light, np.nan), np.where(no_heat, heat, np.nan))
    sweeps.warn(no_light, "irradiance_inferred")
    sweeps.warn(no_heat, "temperature_inferred")
    sweeps.irradiance, sweeps.temperature = np.where(no_light, light, sweeps.irradiance), heat

    v_oc = 100 * sweeps.points["v_oc"] / model.predict(light, heat)["v_oc"]
    _compare_ends(sweeps, 100 * light / sweeps.irradiance, v_oc)
    _warn_of_distance(sweeps, model, target)
    adapted = adapt(sweeps, model)
    sweeps.warn(sweeps.stepped, "stepped" if method == "model" else "stepped_for_iec", method="model")
    return Translation(
        model, sweeps, adapted, method, target, {"irradiance": no_light, "temperature": no_heat}
    )


def _compare_ends(sweeps: Sweeps, i_sc: Array, v_oc: Array) -> None:
    """Refuse or warn of the curves whose Isc or Voc, given in % of the model's, is far from 100."""
    sweeps.refuse(i_sc > _POSSIBLE_ISC[1], "i_sc_far_too_high", limit=_POSSIBLE_ISC[1] - 100)
    sweeps.refuse(i_sc < _POSSIBLE_ISC[0], "i_sc_far_too_low", limit=_POSSIBLE_ISC[0])
    sweeps.refuse(v_oc > _POSSIBLE_VOC[1], "v_oc_far_too_high", limit=_POSSIBLE_VOC[1] - 100)
    sweeps.refuse(v_oc < _POSSIBLE_VOC[0], "v_oc_far_too_low", limit=_POSSIBLE_VOC[0])
    sweeps.warn(v_oc > _USUAL_VOC[1], "v_oc_high", limit=_USUAL_VOC[1] - 100)
    sweeps.warn(
        v_oc / 100 - 1 > np.maximum(_ONE_MORE_MODULE / sweeps.series, _BEYOND_SENSOR), "longer_string"
    )
    sweeps.warn(v_oc < _USUAL_VOC[0], "v_oc_low", limit=100 - _USUAL_VOC[0])
    low, high = _USUAL_ISC
    sweeps.warn(checks.outside(i_sc, _USUAL_ISC), "i_sc_differs", above=high - 100, below=100 - low)


def _targets(irradiance: Any, temperature: Any, count: int) -> tuple[Array, Array]:
    light = per_curve(irradiance, "the target irradiance", count)
    heat = per_curve(temperature, "the target temperature", count)
    if not np.isfinite(light + heat).all():
        raise ValueError("the target irradiance and temperature must be finite for every curve")
    if light.min() <= checks.MOST_SUNS:
        raise ValueError(
            f"the target irradiance must be in W/m² and above {checks.MOST_SUNS}, not {light.min():g}"
        )
    checks.check_temperature(heat)
    return light, heat


def _warn_of_distance(sweeps: Sweeps, model: ModuleModel, target: iec.Conditions) -> None:
    """Warn of the curves that are translated far, or from or to conditions where the model may not hold."""
    distance = np.abs(np.log(sweeps.irradiance / target[0]))
    far = (distance > np.log(_FAR_FACTOR)) | (np.abs(sweeps.temperature - target[1]) > _FAR_KELVIN)
    sweeps.warn(far, "translated_far", factor=_FAR_FACTOR, kelvin=_FAR_KELVIN)
    if model.method in DOCUMENTS:
        sweeps.warn(is_thin_film(model) & (distance > _FAR_FOR_THIN_FILM), "thin_film")
        span, what = checks.span_of(_SPAN_OF_A_RATING), "where a model from a rating holds"
    else:
        fitted = [model.details[name].values[model.details["used"]] for name in ("irradiance", "temperature")]
        span, what = checks.span_of(fitted), "the conditions that the model was fitted to"
    irradiances = (1 - _BEYOND_SHARE) * span.values["dim"], (1 + _BEYOND_SHARE) * span.values["bright"]
    temperatures = span.values["cold"] - _BEYOND_KELVIN, span.values["hot"] + _BEYOND_KELVIN
    beyond = checks.outside(np.array([sweeps.irradiance, target[0]]), irradiances)
    beyond |= checks.outside(np.array([sweeps.temperature, target[1]]), temperatures)
    sweeps.warn(beyond.any(axis=0), "beyond_the_model", what=what, span=span)
