"""Each curve's power at standard conditions, with its uncertainty, against the module's rating."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN
from pvlab.models.translation._own import IRREGULAR, Adapted, Diode, bright_rows, is_thin_film
from pvlab.models.translation._translate import Translation, adapt_and_remark, as_curves, prepare
from pvlab.quantities import KEY_POINTS, Array, units_of

VERDICTS = ("meets", "within uncertainty", "no loss seen", "below", "no verdict")

_STC = (IRRADIANCE_REF, TEMPERATURE_REF)
_MOST = 1.15  # Of its rating, which no module exceeds
# How far conditions inferred from a sound module may be off, since its Isc and Voc are not just the model's
_INFERRED = {"irradiance": 3.0, "temperature": 5.0}  # %, K


def check_rating(
    curves: xr.Dataset,
    model: ModuleModel,
    *,
    rating: float | None = None,
    tolerance: float | None = None,
    irradiance_error: float = 3.0,
    temperature_error: float = 2.0,
    tracer_error: float = 1.0,
    method: str = "model",
    modules_in_series: Any = None,
    strings_in_parallel: Any = None,
) -> xr.Dataset:
    """Compare each curve's measured power, translated to 1000 W/m² and 25 °C, with the rating.

    Every error and uncertainty here is the half-width of a 95 % interval.

    Parameters
    ----------
    curves, model, method, modules_in_series, strings_in_parallel
        As for `pvlab.translate`.
    rating
        Of one module, in W. By default the model's ``rated_power``, or else its own power.
    tolerance
        How far below its rating a module may lie, in %. By default a PAN file's, or else 0.
    irradiance_error, temperature_error, tracer_error
        Of the irradiance in %, of the cell temperature in K, and of the tracer's power in %.

    Returns
    -------
    xarray.Dataset
        The translated curve set. On ``curve`` it has the key points at standard conditions, the whole
        string's ``rated_power``, the ``deviation`` from it, a ``verdict``, and the ``uncertainty`` of
        ``p_mp`` with its parts ``uncertainty_irradiance``, ``_temperature``, ``_tracer`` and
        ``_translation``. ``deviation_i_sc``, ``_v_oc`` and ``_fill_factor`` compare with the model.
        Deviations and uncertainties are in %.
    """
    from pvlab.extraction import fit_curves

    stated = {
        "irradiance_error": irradiance_error,
        "temperature_error": temperature_error,
        "tracer_error": tracer_error,
    }
    for name, value in (stated | {"tolerance": tolerance or 0}).items():
        if not 0 <= value < 50:
            raise ValueError(
                f"{name} must be from 0 to 50 {'K' if name.startswith('temp') else '%'}, not {value:g}"
            )
    if rating is not None and not 0 < rating < np.inf:
        raise ValueError(f"rating must be positive, in W, not {rating:g}")
    plan, inferred = prepare(curves, model, method, _STC, modules_in_series, strings_in_parallel)
    sweeps, nominal = plan.sweeps, model.predict(*_STC)
    rating = rating or model.rated_power or float(nominal["p_mp"])
    if tolerance is None:
        tolerance = abs(min(float(model.details.attrs.get("tolerance_low", 0)), 0))
    sweeps.remark(
        abs(rating / nominal["p_mp"] - 1) > 0.2,
        f"the rating of {rating:g} W is far from the model's {nominal['p_mp']:.4g} W; give one module's",
    )

    own = adapt_and_remark(plan)
    result = as_curves(plan, own)
    fits = fit_curves(result[["voltage", "current"]], screen=False)
    points = {name: fits[f"measured_{name}"].values for name in KEY_POINTS}
    sweeps.refuse(np.isnan(points["p_mp"]), "the translated sweep ends before its maximum of power")
    light_error, heat_error = (
        np.where(inferred[name], error, stated[f"{name}_error"]) for name, error in _INFERRED.items()
    )
    modules = sweeps.series * sweeps.parallel
    parts = {
        "irradiance": light_error * _sensitivity(plan, own, brighter=0.01),
        "temperature": heat_error * _sensitivity(plan, own, warmer=1.0),
        "tracer": np.hypot(tracer_error, 200 * sweeps.p_mp_error),
        "translation": _translation_error(plan, own, points["p_mp"] / modules),
    }
    parts = {name: np.where(sweeps.reason == "", part, np.nan) for name, part in parts.items()}
    uncertainty = np.sqrt(sum(part**2 for part in parts.values()))

    rated = rating * modules
    share, limit = points["p_mp"] / rated, 1 - tolerance / 100
    low, high = share * (1 - uncertainty / 100), share * (1 + uncertainty / 100)
    blind = inferred["irradiance"] | inferred["temperature"]
    too_good = points["p_mp"] > _MOST * modules * max(rating, nominal["p_mp"])
    sweeps.remark(
        too_good, "no verdict on a power over 15 % above the rating: the model or a sensor is wrong"
    )
    verdict = np.select(
        [np.isnan(low) | too_good, high < limit, blind, low >= limit],
        ["no verdict", "below", "no loss seen", "meets"],
        "within uncertainty",
    )
    ratios = {
        "": share,
        "_i_sc": np.where(inferred["irradiance"], np.nan, points["i_sc"] / sweeps.parallel / nominal["i_sc"]),
        "_v_oc": np.where(inferred["temperature"], np.nan, points["v_oc"] / sweeps.series / nominal["v_oc"]),
        "_fill_factor": fits["fill_factor"].values * nominal["i_sc"] * nominal["v_oc"] / nominal["p_mp"],
    }
    percent = {f"deviation{name}": 100 * (ratio - 1) for name, ratio in ratios.items()}
    percent |= {"uncertainty": uncertainty} | {f"uncertainty_{name}": part for name, part in parts.items()}
    plain = {"verdict": verdict, "modules_in_series": sweeps.series, "strings_in_parallel": sweeps.parallel}
    plain |= {f"{name}_inferred": rows for name, rows in inferred.items()}
    units = {name: units_of(name, per_area=is_per_area(result)) for name in KEY_POINTS}
    result = result.assign(
        {name: ("curve", points[name], {"units": units[name]}) for name in KEY_POINTS}
        | {"rated_power": ("curve", rated, {"units": units["p_mp"]})}
        | {name: ("curve", values, {"units": "%"}) for name, values in percent.items()}
        | {name: ("curve", values, {"units": "1"}) for name, values in plain.items()}
        | sweeps.outcome()
    )
    stated |= {f"{name}_inferred_error": _INFERRED[name] for name, rows in inferred.items() if rows.any()}
    return result.assign_attrs(stated, rating=float(rating), tolerance=float(tolerance))


def _peak_power(plan: Translation, own: Adapted, moved: Diode) -> Array:
    """The power of the measured maximum power point, carried to the `moved` curves."""
    voltage, current = own.carry(
        plan.sweeps.points["v_mp"][:, None], plan.sweeps.points["i_mp"][:, None], moved
    )
    return (voltage * current)[:, 0]


def _sensitivity(plan: Translation, own: Adapted, brighter: float = 0.0, warmer: float = 0.0) -> Array:
    """The change of the translated power, in %, if the sensors had read this much more."""
    target, light, heat = Diode.of(plan.model, *_STC), plan.sweeps.irradiance, plan.sweeps.temperature
    misread = own._replace(nominal=Diode.of(plan.model, light * np.exp(brighter), heat + warmer))
    power, other = (_peak_power(plan, x, x.moved(target)) for x in (own, misread))
    return 100 * np.abs(np.log(other / power))


def _model_error(model: ModuleModel, light: Array, heat: Array) -> Array:
    """How far off, as a fraction, the model's ratio of power at these and at standard conditions may be."""
    distance = np.abs(np.log(light / IRRADIANCE_REF))
    if model.covariance is None:
        guessed = model.method == "datasheet" and (
            model.model == "desoto" or any(note.startswith("gamma_pmp is not") for note in model.warnings)
        )
        correction = np.abs(model.predict(light, heat)["p_mp"] / model.predict(light, 25)["p_mp"] - 1)
        return np.hypot(
            (0.25 if guessed else 0.1) * correction,
            (0.06 if is_thin_film(model) else 0.02) * (distance + distance**2),
        )
    ends = [model.predict(*at, stderr=True) for at in ((light, heat), _STC)]
    rows = bright_rows(model)
    misfit = np.where(
        light >= rows["irradiance"].min(),
        np.mean(rows["p_mp_error"] ** 2),
        model.details.attrs["p_mp_rms"] ** 2,
    )
    variance = misfit + sum((x["p_mp_stderr"] / x["p_mp"]) ** 2 for x in ends)
    return 2 * np.sqrt(variance) * np.minimum(1, 5 * distance + np.abs(heat - TEMPERATURE_REF) / 10)


def _translation_error(plan: Translation, own: Adapted, power: Array) -> Array:
    """The translation's own error in %: the model's, and that of not knowing what kind a defect is.

    `power` is one module's, as the chosen method gave it.
    """
    light, heat = plan.sweeps.irradiance, plan.sweeps.temperature
    moved, gain = own.moved(Diode.of(plan.model, *_STC)), IRRADIANCE_REF / light
    by_model = _peak_power(plan, own, moved)
    # A tilted plateau may be mismatch or a passing cloud, which grow with the light as a shunt does not.
    tilt = (own.own.conductance - own.nominal.conductance) * (gain[:, None] - 1)
    tilted = _peak_power(plan, own, moved._replace(conductance=np.maximum(moved.conductance + tilt, 0)))
    drop = own.series_doubt[:, 0] * plan.sweeps.points["i_mp"] / plan.sweeps.points["v_mp"]
    # A modest loss of Voc may be in every cell, and then grows with heat, or be that of a few bypassed ones.
    lost = np.abs(plan.sweeps.points["v_oc"] / plan.model.predict(light, heat)["v_oc"] - 1)
    warming = np.abs(heat - TEMPERATURE_REF)
    parts = (
        _model_error(plan.model, light, heat),
        power / by_model - 1,
        tilted / by_model - 1,
        drop * (gain - 1),
        np.minimum(lost, VOC_MARGIN) * warming / 150,
        2 * np.minimum(own.misfit[:, 0], IRREGULAR) * (np.abs(np.log(gain)) + warming / 50),
    )
    return 100 * np.linalg.norm(parts, axis=0)
