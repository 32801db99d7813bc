"""The compiled single diode as a model to screen against, and which of its fits are worth screening."""

import numpy as np

from pvlab.diode.gradients import linearised
from pvlab.extraction._engine import driver
from pvlab.extraction._engine.records import Options, Settings, Status
from pvlab.extraction._screen.misfit import Fit, Residuals
from pvlab.extraction._uncertainty import summarise
from pvlab.extraction.inputs import unpack
from pvlab.quantities import Array

_LEAST_NOISE = 1e-7  # Of Isc. Less is the rounding of an exact curve.
# A sweep reaches beyond the power quadrant if it goes below these shares of Isc or Voc.
FORWARD, REVERSE = -0.05, -0.02
_SPARSE = 50  # Points. Among fewer, a departure can hide in the fit, and leaves no pattern in the residuals.
# A fit has taken a departure for noise if it finds this many times the noise that the voltage's ramp or the
# current's plateau shows.
_EXCESS_NOISE = 1.6
# Of the noise of the current, both relative to the curve's size. Without a ramp to compare with, a voltage
# noise above the second value is unusual. One below the first hides nothing.
_SLIGHT_VOLTAGE_NOISE, _UNUSUAL_VOLTAGE_NOISE = 0.2, 2.0


def single_diode(voltage: Array, current: Array) -> Fit:
    """Return the function that fits a free single diode, with estimated noise, to points of these rows."""

    def fit(rows: np.ndarray, chosen: np.ndarray) -> Residuals:
        v, i = voltage[rows], current[rows]
        chosen_v, chosen_i = np.where(chosen, v, np.nan), np.where(chosen, i, np.nan)
        found = driver.regress(chosen_v, chosen_i, Settings.full(len(v), np.nan), Options(find_drift=False))
        circuit = found["circuit"].copy()
        circuit[(found["status"] != Status.OK.value) & (found["status"] != Status.DIVERGED.value)] = np.nan
        sigma_v, sigma_i = found["sigma_v"], np.maximum(found["sigma_i"], _LEAST_NOISE * found["scale_i"])
        key_points, _ = summarise(circuit, found["covariance"])

        # At the diode voltage x of the nearest point, the model's current is f and falls at the rate h.
        x = driver.project(v, i, circuit, sigma_v / sigma_i).diode_voltage
        f, h, gradient = linearised(unpack(circuit[:, None]), x)
        rs = circuit["resistance_series"][:, None]
        deviation = np.hypot(sigma_v[:, None] * h, sigma_i[:, None] * (1 + rs * h))
        z = (i - f + h * (v + rs * i - x)) / deviation
        return Residuals(z, -gradient / deviation[..., None], key_points["i_sc"], key_points["v_oc"])

    return fit


def suspect(results: np.ndarray) -> np.ndarray:
    """Tell for each of the engine's results whether the model may miss some of the points.

    This is only there for speed: screening takes about twenty times as long as a fit.
    """
    points, drifts = results["points"], results["widened"]
    beyond_quadrant = (results["lowest_i"] < FORWARD) | (results["lowest_v"] < REVERSE)
    # Normal noise gives under one curve in 2,000 a residual so large.
    has_outlier = results["worst_outlier"] ** 2 > 4 * np.log(points + 1) + 5

    sigma_v, sigma_i = results["sigma_v"] / results["scale_v"], results["sigma_i"] / results["scale_i"]
    by_ramp = np.maximum(_EXCESS_NOISE * results["ramp_scatter"], _SLIGHT_VOLTAGE_NOISE * sigma_i)
    excess_v = sigma_v > np.where(np.isnan(by_ramp), _UNUSUAL_VOLTAGE_NOISE * sigma_i, by_ramp)
    excess_i = sigma_i > _EXCESS_NOISE * results["plateau_scatter"]

    # Where the residuals drift anyway, no single point is left out, so only the ends can be.
    misses_ends = beyond_quadrant & (drifts | excess_i | (points < _SPARSE))
    misses_points = (has_outlier | excess_v) & ~drifts
    return misses_ends | misses_points | (results["status"] != Status.OK.value)
