"""Each curve's power at standard conditions, with its uncertainty, against the module's rating."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.findings import Finding
from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF, fill_factor, on_curve
from pvlab.models._messages import has_code
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN, Sweeps
from pvlab.models.translation._own import Adapted, Diode, bright_rows, is_thin_film
from pvlab.models.translation._translate import Translation, prepare
from pvlab.quantities import KEY_POINTS, Array

VERDICTS = ("meets", "within uncertainty", "no loss seen", "below", "no verdict")

_STC = (IRRADIANCE_REF, TEMPERATURE_REF)
_LARGEST_SURPLUS = 15  # % above its rating, which no module exceeds
_RATING_MARGIN = 0.2  # A rating further than this share from the model's power is likely a whole string's.
_LARGEST_ERROR = 50  # % or K. A larger stated error or tolerance is a mistake.
# How far conditions inferred from a sound module may be off, since its Isc and Voc are not just the model's
_INFERRED = {"irradiance": 3.0, "temperature": 5.0}  # %, K
# The 95 % errors of a model without a covariance. They are judgement, checked on NREL's mPERT matrices. The
# first two are shares of the correction for temperature, and the others multiply L + L², L = |ln(G/1000)|.
_GAMMA_ERROR, _GUESSED_GAMMA_ERROR = 0.1, 0.25
_LOW_LIGHT_ERROR, _THIN_FILM_ERROR = 0.02, 0.06
# A step too small to be named passes for a resistance. In simulations the power then errs by up to this many
# times the single diode's rms residual, times L. Noise counts, since a step may hide in it. For a large step,
# the second share of the power is enough.
_STEP_OVER_MISFIT, _LARGEST_STEP_ERROR = 7.0, 0.05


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
    curves : xarray.Dataset
        A curve set with ``irradiance`` and cell ``temperature``. Where one is missing it is inferred as by
        `ModuleModel.conditions`, with a warning, since it then absorbs a loss of current or of voltage.
    model : ModuleModel
        The model of one sound module of this type, from any source.
    rating : float, optional
        One module's rated power in W. By default it is the model's ``rated_power``, or else its own power.
    tolerance : float, optional
        How far below its rating a module may lie, in %. By default it is a PAN file's, or else 0.
    irradiance_error : float
        The error of the measured irradiance, in %.
    temperature_error : float
        The error of the measured cell temperature, in K.
    tracer_error : float
        The error of the tracer's power, in %.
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
        The translated curve set. On ``curve`` it has the key points at standard conditions, the whole
        string's ``rated_power``, the ``deviation`` from it, a ``verdict``, and the ``uncertainty`` of
        ``p_mp`` with its parts ``uncertainty_irradiance``, ``_temperature``, ``_tracer`` and
        ``_translation``. ``deviation_i_sc``, ``_v_oc`` and ``_fill_factor`` compare with the model.
        Deviations and uncertainties are in %. Each curve's ``warning`` includes the model's own warnings.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.models.datasheet import to_model
    >>> model = to_model(pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60))
    >>> curves = pvlab.simulate(**model.parameters_at(800, 50), irradiance=800, temperature=50)
    >>> from pvlab.models.translation import check_rating
    >>> checked = check_rating(curves, model, rating=300)
    >>> print(f"{checked.deviation.item():.0f} ± {checked.uncertainty.item():.0f} %:", checked.verdict.item())
    -10 ± 4 %: below
    """
    from pvlab.extraction import fit_curves

    stated = {"irradiance": irradiance_error, "temperature": temperature_error, "tracer": tracer_error}
    settings = {f"{name}_error": error for name, error in stated.items()}
    _check_settings(rating, settings | {"tolerance": tolerance or 0})
    plan = prepare(curves, model, method, _STC, modules_in_series, strings_in_parallel)
    sweeps, inferred, power = plan.sweeps, plan.inferred, float(model.predict(*_STC)["p_mp"])
    rating = rating or model.rated_power or power
    if tolerance is None:
        tolerance = abs(min(float(model.details.attrs.get("tolerance_low", 0)), 0))
    sweeps.warn(abs(rating / power - 1) > _RATING_MARGIN, "rating_differs", rated=rating, power=power)
    for found in model.warnings:
        sweeps.warn(True, "of_model", found=found)

    result = plan.curves()
    fits = fit_curves(result[["voltage", "current"]], screen=False)
    points = {name: fits[f"measured_{name}"].values for name in KEY_POINTS}
    sweeps.refuse(np.isnan(points["p_mp"]), "ends_before_maximum")
    modules = sweeps.series * sweeps.parallel
    measured = points["p_mp"] / modules
    percent = {"deviation": 100 * (measured / rating - 1), **_deviations(plan, points)}
    percent |= _uncertainties(plan, measured, stated)

    limit, margin = rating * (1 - tolerance / 100), measured * percent["uncertainty"] / 100
    too_good = measured > (1 + _LARGEST_SURPLUS / 100) * rating
    sweeps.warn(too_good, "too_good", limit=_LARGEST_SURPLUS)
    verdicts = {  # The first that applies is given.
        "no verdict": np.isnan(margin) | too_good,
        "below": measured + margin < limit,
        "no loss seen": inferred["irradiance"] | inferred["temperature"],
        "meets": measured - margin >= limit,
    }
    plain = {"verdict": np.select(list(verdicts.values()), list(verdicts), "within uncertainty")}
    plain |= {"modules_in_series": sweeps.series, "strings_in_parallel": sweeps.parallel}
    plain |= {f"{name}_inferred": rows for name, rows in inferred.items()}
    result.update(on_curve(points, per_area=is_per_area(result)))
    result.update(on_curve({"rated_power": rating * modules}, result["p_mp"].attrs["units"]))
    result.update(on_curve(percent, "%") | on_curve(plain | sweeps.report()))
    settings |= {f"{name}_inferred_error": _INFERRED[name] for name, rows in inferred.items() if rows.any()}
    return result.assign_attrs(settings, rating=float(rating), tolerance=float(tolerance))


def _check_settings(rating: float | None, sizes: dict[str, float]) -> None:
    for name, value in sizes.items():
        if not 0 <= value < _LARGEST_ERROR:
            unit = "K" if name == "temperature_error" else "%"
            wording = f"{{{name}:name}} must be from 0 to {_LARGEST_ERROR} {unit}, not {value:g}"
            raise ValueError(Finding("bad_option", wording))
    if rating is not None and not 0 < rating < np.inf:
        raise ValueError(f"rating must be positive, in W, not {rating:g}")


def _deviations(plan: Translation, points: dict[str, Array]) -> dict[str, Array]:
    """Return how far the translated Isc, Voc and fill factor lie from the model's, in %.

    An inferred condition makes Isc or Voc equal to the model's, so that deviation is NaN.
    """
    sweeps, nominal = plan.sweeps, plan.model.predict(*_STC)
    ratios = {
        "i_sc": np.where(
            plan.inferred["irradiance"], np.nan, points["i_sc"] / sweeps.parallel / nominal["i_sc"]
        ),
        "v_oc": np.where(
            plan.inferred["temperature"], np.nan, points["v_oc"] / sweeps.series / nominal["v_oc"]
        ),
        "fill_factor": fill_factor(points) / fill_factor(nominal),
    }
    return {f"deviation_{name}": 100 * (ratio - 1) for name, ratio in ratios.items()}


def _uncertainties(plan: Translation, power: Array, stated: dict[str, float]) -> dict[str, Array]:
    """Return the uncertainty of one module's translated `power` and its four parts, in %."""
    errors = {name: np.where(plan.inferred[name], _INFERRED[name], stated[name]) for name in _INFERRED}
    parts = {
        "irradiance": errors["irradiance"] * _sensitivity(plan, brighter=0.01),
        "temperature": errors["temperature"] * _sensitivity(plan, warmer=1.0),
        "tracer": np.hypot(stated["tracer"], 200 * plan.sweeps.p_mp_error),
        "translation": _translation_error(plan, power),
    }
    parts = {f"uncertainty_{name}": np.where(plan.sweeps.ok, part, np.nan) for name, part in parts.items()}
    return {"uncertainty": np.linalg.norm(list(parts.values()), axis=0), **parts}


def _peak_power(sweeps: Sweeps, adapted: Adapted, moved: Diode) -> Array:
    """Return the power of the measured maximum power point, carried to the `moved` curves."""
    voltage, current = adapted.carry(sweeps.points["v_mp"][:, None], sweeps.points["i_mp"][:, None], moved)
    return (voltage * current)[:, 0]


def _sensitivity(plan: Translation, brighter: float = 0.0, warmer: float = 0.0) -> Array:
    """Return the change of the translated power, in %, if the sensors had read this much more."""
    target, light, heat = Diode.of(plan.model, *_STC), plan.sweeps.irradiance, plan.sweeps.temperature
    misread = plan.adapted._replace(nominal=Diode.of(plan.model, light * np.exp(brighter), heat + warmer))
    power, other = (_peak_power(plan.sweeps, x, x.moved(target)) for x in (plan.adapted, misread))
    return 100 * np.abs(np.log(other / power))


def _model_error(model: ModuleModel, light: Array, heat: Array) -> Array:
    """Return the relative error of the model's ratio of power at these and at standard conditions."""
    distance = np.abs(np.log(light / IRRADIANCE_REF))
    if model.covariance is None:
        unmet = model.model == "desoto" or has_code(model.warnings, "gamma_pmp_assumed", "gamma_pmp_missed")
        of_heat = _GUESSED_GAMMA_ERROR if model.method == "datasheet" and unmet else _GAMMA_ERROR
        of_light = _THIN_FILM_ERROR if is_thin_film(model) else _LOW_LIGHT_ERROR
        correction = np.abs(model.predict(light, heat)["p_mp"] / model.predict(light, 25)["p_mp"] - 1)
        return np.hypot(of_heat * correction, of_light * (distance + distance**2))
    ends, rows = [model.predict(*at, stderr=True) for at in ((light, heat), _STC)], bright_rows(model)
    is_bright = light >= rows["irradiance"].min()
    misfit = np.where(is_bright, np.mean(rows["p_mp_error"] ** 2), model.details.attrs["p_mp_rms"] ** 2)
    variance = misfit + sum((x["p_mp_stderr"] / x["p_mp"]) ** 2 for x in ends)
    # Within 20 % in irradiance and 10 K of the target, the model's errors at the two ends partly cancel.
    return 2 * np.sqrt(variance) * np.minimum(1, distance / 0.2 + np.abs(heat - TEMPERATURE_REF) / 10)


def _translation_error(plan: Translation, power: Array) -> Array:
    """Return the translation's error in %: the model's, and that of not knowing what kind a defect is.

    `power` is one module's, as the chosen method gave it.
    """
    own, light, heat = plan.adapted, plan.sweeps.irradiance, plan.sweeps.temperature
    moved, gain = own.moved(Diode.of(plan.model, *_STC)), IRRADIANCE_REF / light
    by_model = _peak_power(plan.sweeps, own, moved)
    # A tilted plateau may be mismatch or a passing cloud, which grow with the light as a shunt does not.
    tilt = (own.own.conductance - own.nominal.conductance) * (gain[:, None] - 1)
    tilted = _peak_power(
        plan.sweeps, own, moved._replace(conductance=np.maximum(moved.conductance + tilt, 0))
    )
    drop = own.unconfirmed[:, 0] * plan.sweeps.points["i_mp"] / plan.sweeps.points["v_mp"]
    # A modest loss of Voc may be in every cell, and then grows with heat, or be that of a few bypassed ones.
    lost = np.abs(plan.sweeps.points["v_oc"] / plan.model.predict(light, heat)["v_oc"] - 1)
    warming = np.abs(heat - TEMPERATURE_REF)
    step = np.fmin(_STEP_OVER_MISFIT * plan.sweeps.misfit, _LARGEST_STEP_ERROR)
    parts = (
        _model_error(plan.model, light, heat),
        power / by_model - 1,  # An IEC procedure's difference from the default method
        tilted / by_model - 1,
        drop * (gain - 1),  # If the loss at the knee were all series resistance
        np.minimum(lost, VOC_MARGIN) * warming / 150,  # A loss in every cell doubles over about 150 K.
        step * (np.abs(np.log(gain)) + warming / 50),
    )
    return 100 * np.linalg.norm(parts, axis=0)
