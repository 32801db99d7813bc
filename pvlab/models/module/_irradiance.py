"""The irradiance of each measurement: the sensor's reading, or what the module's own current shows.

Outdoors a sensor and a module see different spectra and angles, most of all in weak light. A fit that
believes the sensor then bends the diode factor and the series resistance to explain currents that are
merely mislabelled. The module's current is a better measure of the light that it took in, and needs the
sensor only for its scale.
"""

import numpy as np

from pvlab._arguments import check_choice
from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._regression import regression
from pvlab.models.module._plausibility import check_coefficient
from pvlab.models.module._rows import Measurements
from pvlab.quantities import Array

_TYPICAL_ALPHA = 5e-4  # Of Isc per K. Nearly all modules lie within this much of it.
_STRONG, _WEAK = 0.8, 0.5  # Of 1000 W/m², or of the brightest light if that is less
_TWILIGHT = 0.1  # Of the same. Below it the sun is low, and one diode no longer describes a module.
# Shares of the irradiance. Each 1 % of bias in weak light costs about 8 % of the series resistance, so little
# is borne. Scatter averages out, and the joint fit copes with this much.
_LARGEST_BIAS, _LARGEST_SCATTER = 0.005, 0.04
_SIGNIFICANT = 3  # Standard errors, so that a good sensor's noise is seldom taken for a bias


def choose_irradiance(rows: Measurements, current: Array, source: str) -> None:
    """Put the irradiance that `current` shows in place of the sensor's, if `source` calls for that.

    `current` is each row's photocurrent, or else its Isc. `source` is "auto", "sensor" or "i_sc".
    """
    check_choice("irradiance", source, ("auto", "sensor", "i_sc"))
    sensor, warming = rows.conditions[0].copy(), rows.conditions[1] - TEMPERATURE_REF
    level = min(IRRADIANCE_REF, np.quantile(sensor[rows.ok], 0.98, method="lower"))  # Spikes aside
    strong = rows.ok & (sensor >= _STRONG * level)
    at_25 = np.where(current > 0, current, np.nan) / (1 + _TYPICAL_ALPHA * warming)
    size = IRRADIANCE_REF * float(np.median((at_25 / sensor)[strong]))  # The current at 1000 W/m² and 25 °C
    # Light counts as weak by the current, since a choice by a noisy sensor would itself make a bias.
    weak = rows.ok & (at_25 / size < _WEAK * level / IRRADIANCE_REF)

    excess = np.log(sensor / IRRADIANCE_REF * size / at_25)
    bias, scatter, allowed = 0.0, _scatter(excess[rows.ok]), np.inf
    if weak.any():
        bias, scatter = np.median(excess[weak]), max(scatter, _scatter(excess[weak]))
        # The error of a difference of two medians, each of which has 1.25 times that of a mean
        noise = 1.25 * np.hypot(*(_scatter(excess[x]) / np.sqrt(x.sum()) for x in (weak, strong)))
        by_alpha = _TYPICAL_ALPHA * abs(np.median(warming[strong]) - np.median(warming[weak]))
        allowed = by_alpha + max(_LARGEST_BIAS, _SIGNIFICANT * noise)
    disagrees = abs(bias) > allowed or scatter > _LARGEST_SCATTER
    sizes = {"bias": 100 * np.expm1(bias), "scatter": 100 * scatter}
    if source == "sensor" and disagrees:
        rows.note("sensor_disagrees", **sizes, irradiance="auto")
    elif source == "i_sc" or disagrees:
        alpha = _take_from_current(rows, current, size, level)
        rows.note("irradiance_from_i_sc", **sizes, level=level, alpha=100 * alpha)


def _scatter(values: Array) -> float:
    """Return the standard deviation that the bulk of the values has."""
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _take_from_current(rows: Measurements, current: Array, size: float, level: float) -> float:
    """Set each row's irradiance from its `current`, and return the relative alpha_sc that this assumes.

    `size` is roughly the current at reference conditions. The result agrees with the sensor at `level`.
    """
    sensor, warming = rows.conditions[0].copy(), rows.conditions[1] - TEMPERATURE_REF
    if "alpha_sc" in rows.given:
        check_coefficient(rows, "alpha_sc", size, np.nan, np.nan)  # The data can no longer confirm it.
    alpha = rows.given.get("alpha_sc", _TYPICAL_ALPHA * size) / size
    shown = np.where(current > 0, IRRADIANCE_REF * current / size / (1 + alpha * warming), np.nan)
    # The sensor may drift within strong light too, so the two are matched on a line.
    strong = rows.ok & (shown >= _STRONG * level)
    offset = regression(np.log(sensor / shown)[strong], 1.0, shown[strong] / level - 1)[0]
    rows.sensor, rows.conditions[0] = sensor, shown * np.exp(offset)
    rows.refuse(rows.conditions[0] < _TWILIGHT * level, "twilight", limit=_TWILIGHT * level)
    return alpha
