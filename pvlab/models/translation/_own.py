"""Translation by the model, adapted to each curve so that the curve keeps its defects.

The model gives a curve its diode factor and the laws by which parameters follow the conditions. The curve
gives its own photocurrent, saturation current and two resistances, from Isc, Voc, Pmp and the slope of its
plateau. Those would take a step for a resistance, so a stepped curve's resistances come from the circuit of
substrings. What the adapted curve still misses, such as that step, is carried along in proportion to Isc.
"""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pvlab.curves import make_curves
from pvlab.models import _recombination as equation
from pvlab.models._auxiliary import DOCUMENTS, fill_factor
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN, Sweeps
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array

_ROUNDS = 25  # Of matching the resistances, which usually takes under ten
_OPENING_ROUNDS = 4  # With the series resistance alone, since a large one tilts the plateau too
_LEG_MISFIT = 0.003  # Of Voc: how far a sound curve's steep leg may lie from its model's
# A softer knee costs 2.3 times as much power as the series resistance that lowers the leg as far.
_KNEE = 2.3 / (2.3 - 1)
_CONFIRMED = 0.15  # How closely the leg and Pmp agree on an extra resistance, if nothing else differs
_PLATEAU = 0.72  # Of Vmp. Up to here the diode draws almost nothing, and the slope is the shunt's.
_PARTS = 4  # Of the plateau. A shunt tilts all of them, and a small step only one or two.
_LEG = (0.2, 0.7)  # Of Isc. The steep leg is read here, clear of the knee and of points that pile up at Voc.
_THIN_FILM = 0.72  # The fill factor that crystalline modules exceed, and that most thin films do not
_WEAK_LIGHT = 0.25  # Of the brightest measurement. Below it an outdoor sensor's spectral error grows.
_LEAST_BYPASSED = 0.02  # Of a string's Voc. A smaller loss is within the error of a temperature sensor.
# The share by which a sound curve's fill factor may differ from a model's: from a rating of a crystalline
# module, from one of a thin film, and at the least, which is a good tracer's repeatability.
_RATED_SCATTER, _THIN_FILM_SCATTER, _LEAST_SCATTER = 0.01, 0.03, 0.002


class Diode(NamedTuple):
    """One single-diode curve a row; each parameter is a column."""

    photocurrent: Array
    saturation_current: Array
    series: Array  # Ω
    conductance: Array  # S
    nNsVth: Array
    recombination: dict[str, float]

    @classmethod
    def of(cls, model: ModuleModel, irradiance: Any, temperature: Any) -> Self:
        """Return the model's curves at these conditions."""
        five = model.parameters_at(irradiance, temperature).values()
        iph, i0, rs, rsh, a = (np.reshape(x, (-1, 1)) for x in five)
        return cls(iph, i0, rs, 1 / rsh, a, model.recombination)

    def solve(self, function: Any, *arguments: Array) -> Any:
        """Return the equation's ``current``, ``voltage`` or ``key_points`` on these curves."""
        with np.errstate(divide="ignore"):
            five = self.photocurrent, self.saturation_current, self.series, 1 / self.conductance, self.nNsVth
            return function(*arguments, **dict(zip(PARAMETERS, five, strict=True)), **self.recombination)

    def through(self, i_sc: Array, v_oc: Array) -> Self:
        """Return the curves with the photocurrent and saturation current that give these ends."""
        others = self.series, self.conductance, self.nNsVth
        iph, i0 = equation.through(i_sc, v_oc, *others, **self.recombination)
        return self._replace(photocurrent=np.abs(iph), saturation_current=np.maximum(i0, 1e-100))


class Adapted(NamedTuple):
    """The model's curves at the measured conditions, and those adapted to the measurements."""

    nominal: Diode
    own: Diode
    share: Array  # Of the model's cells that generate
    unconfirmed: Array  # Ω: a further series resistance that the curve may have

    def moved(self, target: Diode) -> Diode:
        """Return the own curves at the conditions of `target`. Their extra resistances stay as they are."""
        nominal, own, names = self.nominal, self.own, ("photocurrent", "saturation_current", "nNsVth")
        scaled = {name: getattr(own, name) * getattr(target, name) / getattr(nominal, name) for name in names}
        conductance = np.maximum(own.conductance + target.conductance - nominal.conductance, 0)
        return own._replace(**scaled, conductance=conductance)

    def carry(self, voltage: Array, current: Array, moved: Diode) -> tuple[Array, Array]:
        """Carry measured points from the own curves to the `moved` ones.

        Voltages are stretched so that 0, Vmp and Voc keep their meaning.
        """
        before, after = self.own.solve(equation.key_points), moved.solve(equation.key_points)
        v = voltage / self.share
        beyond = (v - before["v_mp"]) / (before["v_oc"] - before["v_mp"])
        on_leg = after["v_mp"] + beyond * (after["v_oc"] - after["v_mp"])
        stretched = np.where(beyond > 0, on_leg, v * after["v_mp"] / before["v_mp"])
        gain = after["i_sc"] / before["i_sc"]
        modelled = self.own.solve(equation.current, v)
        reshaped = moved.solve(equation.current, stretched) - gain * modelled
        # Below a step, the current is a share of the own curve's, and so is its change of shape.
        reshaped *= 1 - np.clip(modelled - current, 0, before["i_sc"]) / before["i_sc"]
        return stretched * self.share, gain * current + reshaped


def _middle(voltage: Array, current: Array, chosen: np.ndarray) -> tuple[Array, Array]:
    """Return the median voltage and current of the chosen points, which is a point of a falling curve."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # None chosen gives NaN.
        v, i = (np.nanmedian(np.where(chosen, x, np.nan), axis=1, keepdims=True) for x in (voltage, current))
    return v, i


def _matched(start: Diode, v: Array, i: Array, points: dict[str, Array]) -> Diode:
    """Return `start` with the two resistances that give the measured Pmp and the plateau's least slope."""
    i_sc, v_oc, i_mp, v_mp, p_mp = (points[name] for name in KEY_POINTS)
    parts = (np.floor(_PARTS * v / (_PLATEAU * v_mp)) == part for part in range(_PARTS))
    at, current = map(np.hstack, zip(*(_middle(v, i, part) for part in parts), strict=True))
    own = start
    for index in range(_ROUNDS):
        surplus = own.solve(equation.key_points)["p_mp"] - p_mp
        # Each resistance stays short of the one that would leave the diode no current.
        series = np.clip(own.series + surplus / i_mp**2, 0, 0.97 * v_oc / i_sc)
        own = own._replace(series=series).through(i_sc, v_oc)
        if index < _OPENING_ROUNDS:
            continue
        slopes = -np.diff(current - own.solve(equation.current, at)) / np.diff(at)
        leak = np.nan_to_num(np.fmin.reduce(slopes, axis=1, keepdims=True))
        conductance = np.clip(own.conductance + leak, 0, 0.9 / (v_oc / i_sc - own.series))
        own = own._replace(conductance=conductance).through(i_sc, v_oc)
        if index > _OPENING_ROUNDS and not np.any(np.abs(surplus) > 1e-6 * p_mp):
            break
    return own


def _of_substrings(nominal: Diode, v: Array, i: Array, stepped: np.ndarray) -> tuple[Array, Array, Array]:
    """Return the stepped curves' extra series resistance, their extra conductance, and the former's error.

    Only what lies beyond the 95 % error counts. A curve that the circuit cannot describe has large errors,
    and so keeps the model's resistances.
    """
    from pvlab.extraction import fit_curves

    fixed = {"nNsVth": nominal.nNsVth[stepped, 0]}
    fits = fit_curves(make_curves(v[stepped], i[stepped]), model="substrings", fixed=fixed, screen=False)

    def beyond_error(name: str, usual: Array) -> Array:
        extra, error = fits[name].values[:, None] - usual[stepped], 2 * fits[f"{name}_stderr"].values[:, None]
        return np.nan_to_num(extra - np.clip(extra, -error, error))

    error = np.fmin(2 * fits["resistance_series_stderr"].values[:, None], nominal.series[stepped])
    return (
        beyond_error("resistance_series", nominal.series),
        beyond_error("conductance_shunt", nominal.conductance),
        error,
    )


def is_thin_film(model: ModuleModel) -> bool:
    """Return True if the fill factor is a thin film's, whose response to light a rating foretells poorly."""
    return bool(fill_factor(model.predict(1000, 25)) < _THIN_FILM)


def bright_rows(model: ModuleModel) -> pd.DataFrame:
    """Return the measurements behind a model, without those in weak light."""
    rows = model.details.to_dataframe().query("used")
    return rows[rows["irradiance"] > _WEAK_LIGHT * rows["irradiance"].max()]


def _shape_scatter(model: ModuleModel) -> float:
    """Return the share by which a sound curve's fill factor may differ from the model's."""
    if model.method in DOCUMENTS:
        return _THIN_FILM_SCATTER if is_thin_film(model) else _RATED_SCATTER
    rows = bright_rows(model)
    errors = fill_factor(model.predict(rows["irradiance"], rows["temperature"])) / fill_factor(rows) - 1
    return max(2 * float(np.sqrt(np.mean(errors**2))), _LEAST_SCATTER)


def _confirmed(extra: Array, lifted: Array, allowed: Array, drop: Array, model: ModuleModel) -> Array:
    """Return the part of an `extra` series resistance, found from Pmp alone, that is really one.

    `lifted` is the resistance that the steep leg lacks of it, and `allowed` what a sound leg may lack, all in
    Ω. `drop` is Imp/Vmp, which turns a resistance into a share of the power.
    """
    # Power that is lost at the knee, with the steep leg still in place, is not lost in a series resistance.
    extra = np.maximum(extra - _KNEE * np.fmax(lifted - allowed, 0), np.minimum(extra, 0))
    # Nor is a difference that sound curves show too, which translation would only magnify.
    weight = np.abs(extra) * drop / _shape_scatter(model) - 1
    if model.method in DOCUMENTS:  # Their scatter is a guess, which the leg can overrule.
        weight = np.fmax(weight, 2 - np.abs(lifted) / (_CONFIRMED * np.fmax(extra, 1e-12)))
    return extra * np.clip(weight, 0, 1)


def adapt(sweeps: Sweeps, model: ModuleModel) -> Adapted:
    """Adapt the model to each curve, at that curve's conditions."""
    nominal = Diode.of(model, sweeps.irradiance, sweeps.temperature)
    points = {name: values[:, None] for name, values in sweeps.points.items()}
    # Much less voltage means bypassed cells, and not a leakier diode. In a string they count for less.
    share = points["v_oc"] / nominal._replace(photocurrent=points["i_sc"]).solve(equation.key_points)["v_oc"]
    share = np.where(share < 1 - np.maximum(VOC_MARGIN / sweeps.series[:, None], _LEAST_BYPASSED), share, 1.0)
    points = {name: values if name.startswith("i") else values / share for name, values in points.items()}
    known = np.isfinite(sweeps.voltage + sweeps.current)
    v, i = np.where(known, [sweeps.voltage / share, sweeps.current], np.nan)
    ends = points["i_sc"], points["v_oc"]
    matched = _matched(nominal.through(*ends), v, i, points)

    leg_voltage, leg_current = _middle(v, i, (i > _LEG[0] * ends[0]) & (i < _LEG[1] * ends[0]))
    lifted = (leg_voltage - matched.solve(equation.voltage, leg_current)) / leg_current
    allowed, drop = _LEG_MISFIT * points["v_oc"] / leg_current, points["i_mp"] / points["v_mp"]
    extra = _confirmed(matched.series - nominal.series, lifted, allowed, drop, model)

    leak, unconfirmed = matched.conductance - nominal.conductance, matched.series - nominal.series - extra
    if (stepped := sweeps.stepped & sweeps.ok).any():
        extra[stepped], leak[stepped], unconfirmed[stepped] = _of_substrings(nominal, v, i, stepped)
    own = nominal._replace(series=nominal.series + extra, conductance=nominal.conductance + leak)
    return Adapted(nominal, own.through(*ends), share, unconfirmed)
