"""The I-V-E surface: the single-diode equation at an effective irradiance E = Isc/Isc0.

Zaharatos, thesis, eqs. 4.1 and 4.2. Only the photocurrent depends on E. Every function takes the
short-circuit current at E = 1, in A, in place of the photocurrent, then the other four parameters
as `pvlab.current` does. All arguments broadcast.
"""

from typing import Any

import numpy as np
import xarray as xr

from pvlab import diode
from pvlab.curves import make_curves


def supply(voltage: Any, current: Any, i0: Any, rs: Any, rsh: Any, a: Any) -> Any:
    """The photocurrent in A that puts a point on the curve."""
    x = voltage + np.multiply(current, rs)
    return current + i0 * np.expm1(x / a) + x / rsh


def ive_current(voltage: Any, effective_irradiance: Any, i_sc: Any, *others: Any) -> Any:
    """g_I: the current in A at a voltage in V and an effective irradiance."""
    return diode.current(voltage, supply(0.0, np.multiply(effective_irradiance, i_sc), *others), *others)


def ive_voltage(current: Any, effective_irradiance: Any, i_sc: Any, *others: Any) -> Any:
    """g_V: the voltage in V at a current in A and an effective irradiance."""
    return diode.voltage(current, supply(0.0, np.multiply(effective_irradiance, i_sc), *others), *others)


def ive_irradiance(voltage: Any, current: Any, i_sc: Any, *others: Any) -> Any:
    """g_E: the effective irradiance at which a voltage in V gives a current in A.

    NaN for a point below the dark curve, which no light reaches.
    """
    light = supply(voltage, current, *others)
    with np.errstate(invalid="ignore"):
        unreachable = 0 * np.sqrt(light)
    return diode.current(0.0, light + unreachable, *others) / i_sc


def simulate_ive(
    i_sc: float,
    *others: float,
    sigma_e: float,
    log_normal: bool = False,
    curves: int = 1,
    points: int = 50,
    seed: Any = 0,
    **conditions: Any,
) -> xr.Dataset:
    """Exact points at E = 1, evenly spaced from 0 V to Voc, each with a noisy reading of E.

    `sigma_e` is the standard deviation of E, or of ln E with `log_normal`. `conditions` go to
    `pvlab.make_curves`. The curve set holds ``effective_irradiance`` on ``(curve, point)``.
    """
    if not sigma_e >= 0:
        raise ValueError(f"sigma_e must be zero or positive, not {sigma_e!r}")
    voltage = np.linspace(0.0, ive_voltage(0.0, 1.0, i_sc, *others), points)
    current = ive_current(voltage, 1.0, i_sc, *others)
    noise = sigma_e * np.random.default_rng(seed).standard_normal((curves, points))
    readings = np.exp(noise) if log_normal else 1.0 + noise
    result = make_curves(voltage, np.tile(current, (curves, 1)), **conditions)
    return result.assign(effective_irradiance=(("curve", "point"), readings, {"units": "1"}))
