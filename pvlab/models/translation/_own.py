"""Translation by the model, adapted to each curve so that the curve keeps its defects.

The model gives a curve its diode factor and the laws by which parameters follow the conditions. The curve
gives its own photocurrent, saturation current and two resistances, from Isc, Voc, Pmp and the slope of its
plateau. What that curve still misses, such as a step, is carried along in proportion to Isc.
"""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pvlab.models import _recombination as equation
from pvlab.models._model import ModuleModel
from pvlab.models._sweeps import VOC_MARGIN, Sweeps
from pvlab.quantities import KEY_POINTS, Array

_ROUNDS = 25
_OPENING_ROUNDS = 4  # With the series resistance alone, since a large one tilts the plateau too
_LEG_MISFIT = 0.003  # Of Voc: how far a sound curve's steep leg may lie from its model's
# A softer knee costs 2.3 times as much power as the series resistance that lowers the leg as far.
_KNEE = 2.3 / (2.3 - 1)
_CONFIRMED = 0.15  # How closely the leg and Pmp agree on an extra resistance, if nothing else differs
IRREGULAR = 0.025  # The misfit from which a curve counts as stepped or distorted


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
        """The model's curves."""
        five = model.parameters_at(irradiance, temperature).values()
        iph, i0, rs, rsh, a = (np.reshape(x, (-1, 1)) for x in five)
        return cls(iph, i0, rs, 1 / rsh, a, model.recombination)

    def solve(self, function: Any, *arguments: Array) -> Any:
        """The equation's ``current``, ``voltage`` or ``key_points`` on these curves."""
        with np.errstate(divide="ignore"):
            return function(
                *arguments,
                photocurrent=self.photocurrent,
                saturation_current=self.saturation_current,
                resistance_series=self.series,
                resistance_shunt=1 / self.conductance,
                nNsVth=self.nNsVth,
                **self.recombination,
            )

    def through(self, i_sc: Array, v_oc: Array) -> Self:
        """With the photocurrent and saturation current that give these ends."""
        iph, i0 = equation.through(
            i_sc, v_oc, self.series, self.conductance, self.nNsVth, **self.recombination
        )
        return self._replace(photocurrent=np.abs(iph), saturation_current=np.maximum(i0, 1e-100))


class Adapted(NamedTuple):
    """The model's curves at the measured conditions, and those adapted to the measurements."""

    nominal: Diode
    own: Diode
    share: Array  # Of the model's cells that generate
    misfit: Array  # How far the points lie from any single diode's curve, in units of Isc and Voc
    series_doubt: Array  # Ω: what Pmp alone would add to the own series resistance

    @property
    def irregular(self) -> np.ndarray:
        """The stepped or distorted curves. They keep the model's resistances, and are only stretched."""
        return self.misfit > IRREGULAR

    def moved(self, target: Diode) -> Diode:
        """The own curves at the conditions of `target`. Their extra resistances stay as they are."""
        nominal, own = self.nominal, self.own
        return own._replace(
            photocurrent=own.photocurrent * target.photocurrent / nominal.photocurrent,
            saturation_current=own.saturation_current
            * target.saturation_current
            / nominal.saturation_current,
            conductance=np.maximum(own.conductance + target.conductance - nominal.conductance, 0),
            nNsVth=own.nNsVth * target.nNsVth / nominal.nNsVth,
        )

    def carry(self, voltage: Array, current: Array, moved: Diode) -> tuple[Array, Array]:
        """Measured points, carried from the own curves to the `moved` ones.

        Voltages are stretched so that 0, Vmp and Voc keep their meaning.
        """
        before, after = self.own.solve(equation.key_points), moved.solve(equation.key_points)
        v = voltage / self.share
        beyond = (v - before["v_mp"]) / (before["v_oc"] - before["v_mp"])
        stretched = np.where(
            beyond > 0,
            after["v_mp"] + beyond * (after["v_oc"] - after["v_mp"]),
            v * after["v_mp"] / before["v_mp"],
        )
        gain = after["i_sc"] / before["i_sc"]
        reshaped = moved.solve(equation.current, stretched) - gain * self.own.solve(equation.current, v)
        return stretched * self.share, gain * current + np.where(self.irregular, 0.0, reshaped)


def _middle(voltage: Array, current: Array, chosen: np.ndarray) -> tuple[Array, Array]:
    """The median voltage and current of the chosen points: on a falling curve, a point of it."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # None chosen gives NaN.
        v, i = (np.nanmedian(np.where(chosen, x, np.nan), axis=1, keepdims=True) for x in (voltage, current))
    return v, i


def _matched(start: Diode, v: Array, i: Array, points: dict[str, Array]) -> Diode:
    """`start` with the two resistances that give the measured Pmp and the plateau's slope."""
    i_sc, v_oc, i_mp, v_mp, p_mp = (points[name] for name in KEY_POINTS)
    near, far = (_middle(v, i, (v >= low * v_mp) & (v < (low + 0.36) * v_mp)) for low in (0, 0.36))
    own = start
    for index in range(_ROUNDS):
        surplus = own.solve(equation.key_points)["p_mp"] - p_mp
        series = np.clip(own.series + surplus / i_mp**2, 0, 0.97 * v_oc / i_sc)
        own = own._replace(series=series).through(i_sc, v_oc)
        if index < _OPENING_ROUNDS:
            continue
        above_near, above_far = (current - own.solve(equation.current, at) for at, current in (near, far))
        leak = np.nan_to_num((above_near - above_far) / (far[0] - near[0]))
        conductance = np.clip(own.conductance + leak, 0, 0.9 / (v_oc / i_sc - own.series))
        own = own._replace(conductance=conductance).through(i_sc, v_oc)
        if index > _OPENING_ROUNDS and not np.any(np.abs(surplus) > 1e-6 * p_mp):
            break
    return own


def _misfit(own: Diode, v: Array, i: Array, points: dict[str, Array]) -> Array:
    """The distance from `own`, in units of Isc and Voc, within which nine tenths of the points lie."""
    i_sc, v_oc = points["i_sc"], points["v_oc"]
    v = np.where((v > 0) & (v < v_oc), v, np.nan)
    up = np.abs(i - own.solve(equation.current, v)) / i_sc
    across = np.abs(v - own.solve(equation.voltage, np.where(i < 0.95 * i_sc, i, np.nan))) / v_oc
    distance = np.sort(np.fmin(up, across), axis=1)  # NaN goes last.
    return np.take_along_axis(distance, 9 * np.isfinite(distance).sum(axis=1, keepdims=True) // 10, axis=1)


def is_thin_film(model: ModuleModel) -> bool:
    """Whether the fill factor is a thin film's, whose response to light a rating foretells poorly."""
    points = model.predict(1000, 25)
    return bool(points["p_mp"] < 0.72 * points["i_sc"] * points["v_oc"])


def bright_rows(model: ModuleModel) -> pd.DataFrame:
    """The measurements behind a model, without those in weak light, where outdoor sensors scatter most."""
    rows = model.details.to_dataframe().query("used")
    return rows[rows["irradiance"] > 0.25 * rows["irradiance"].max()]


def _shape_scatter(model: ModuleModel) -> float:
    """The share by which a sound curve's fill factor may differ from the model's."""
    if model.method in ("datasheet", "pan"):
        return 0.03 if is_thin_film(model) else 0.01
    rows = bright_rows(model)
    modelled = model.predict(rows["irradiance"], rows["temperature"])
    ours, theirs = (x["p_mp"] / (x["i_sc"] * x["v_oc"]) for x in (modelled, rows))
    return max(2 * float(np.sqrt(np.mean((ours / theirs - 1) ** 2))), 0.002)


def adapt(sweeps: Sweeps, model: ModuleModel) -> Adapted:
    """Adapt the model to each curve, at that curve's conditions."""
    nominal = Diode.of(model, sweeps.irradiance, sweeps.temperature)
    points = {name: values[:, None] for name, values in sweeps.points.items()}
    # Much less voltage means bypassed cells, and not a leakier diode. In a string they count for less.
    share = points["v_oc"] / nominal._replace(photocurrent=points["i_sc"]).solve(equation.key_points)["v_oc"]
    share = np.where(share < 1 - np.maximum(VOC_MARGIN / sweeps.series[:, None], 0.02), share, 1.0)
    points = {name: values if name.startswith("i") else values / share for name, values in points.items()}
    v, i = np.where(
        np.isfinite(sweeps.voltage + sweeps.current), [sweeps.voltage / share, sweeps.current], np.nan
    )
    ends = points["i_sc"], points["v_oc"]
    matched = _matched(nominal.through(*ends), v, i, points)

    # Power that is lost at the knee, with the steep leg still in place, is not lost in a series resistance.
    leg_voltage, leg_current = _middle(v, i, np.abs(i / points["i_sc"] - 0.45) < 0.25)
    lifted = (leg_voltage - matched.solve(equation.voltage, leg_current)) / leg_current  # Ω
    extra = matched.series - nominal.series
    at_knee = _KNEE * np.fmax(lifted - _LEG_MISFIT * points["v_oc"] / leg_current, 0)
    extra = np.maximum(extra - at_knee, np.minimum(extra, 0))
    # Nor is a difference that sound curves show too, which translation would only magnify.
    weight = np.abs(extra) * points["i_mp"] / points["v_mp"] / _shape_scatter(model) - 1
    if model.method in ("datasheet", "pan"):  # Their scatter is a guess, which the leg can overrule.
        weight = np.fmax(weight, 2 - np.abs(lifted) / (_CONFIRMED * np.fmax(extra, 1e-12)))
    extra *= np.clip(weight, 0, 1)

    misfit = _misfit(matched, v, i, points)
    regular = ~(misfit > IRREGULAR)
    own = nominal._replace(
        series=nominal.series + regular * extra,
        conductance=np.where(regular, matched.conductance, nominal.conductance),
    ).through(*ends)
    return Adapted(nominal, own, share, misfit, regular * (matched.series - own.series))
