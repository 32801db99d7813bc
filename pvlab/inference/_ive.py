"""The I-V-E surface: the single-diode equation at an effective irradiance E = Isc/Isc0.

Zaharatos, thesis, eqs. 4.1 and 4.2. Only the photocurrent depends on E. Every function takes the
short-circuit current at E = 1, in A, in place of the photocurrent, then the other four parameters
as `pvlab.current` does. All arguments broadcast.
"""

from typing import Any

import numpy as np
import xarray as xr

from pvlab import diode
from pvlab._arguments import check_count, check_switches
from pvlab.curves import make_curves


def supply(voltage: Any, current: Any, i0: Any, rs: Any, rsh: Any, a: Any) -> Any:
    """Return the photocurrent in A that puts a point on the curve."""
    x = voltage + np.multiply(current, rs)
    return current + i0 * np.expm1(x / a) + x / rsh


def ive_current(voltage: Any, effective_irradiance: Any, i_sc: Any, *others: Any) -> Any:
    """Return the current at a voltage and an effective irradiance (g_I). All arguments broadcast.

    Parameters
    ----------
    voltage : float or array_like
        In V.
    effective_irradiance : float or array_like
        E, the short-circuit current over that at E = 1.
    i_sc : float or array_like
        The short-circuit current at E = 1, in A.
    *others : float or array_like
        The saturation current in A, the series and the shunt resistance in Ω, and nNsVth in V.

    Returns
    -------
    float or array_like
        The current in A.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, equations 4.1 and 4.2.

    Examples
    --------
    >>> from pvlab.inference import ive_current
    >>> print(f"{ive_current(0.0, 0.5, 0.12, 2.2e-8, 0.33, 187.5, 0.0385):.3f}")
    0.060
    """
    return diode.current(voltage, supply(0.0, np.multiply(effective_irradiance, i_sc), *others), *others)


def ive_voltage(current: Any, effective_irradiance: Any, i_sc: Any, *others: Any) -> Any:
    """Return the voltage at a current and an effective irradiance (g_V). All arguments broadcast.

    Parameters
    ----------
    current : float or array_like
        In A, positive when generating.
    effective_irradiance : float or array_like
        E, the short-circuit current over that at E = 1.
    i_sc : float or array_like
        The short-circuit current at E = 1, in A.
    *others : float or array_like
        The saturation current in A, the series and the shunt resistance in Ω, and nNsVth in V.

    Returns
    -------
    float or array_like
        The voltage in V.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, equations 4.1 and 4.2.

    Examples
    --------
    >>> from pvlab.inference import ive_voltage
    >>> print(f"{ive_voltage(0.0, 1.0, 0.12, 2.2e-8, 0.33, 187.5, 0.0385):.3f}")
    0.596
    """
    return diode.voltage(current, supply(0.0, np.multiply(effective_irradiance, i_sc), *others), *others)


def ive_irradiance(voltage: Any, current: Any, i_sc: Any, *others: Any) -> Any:
    """Return the effective irradiance at which a voltage gives a current (g_E). All arguments broadcast.

    Parameters
    ----------
    voltage : float or array_like
        In V.
    current : float or array_like
        In A, positive when generating.
    i_sc : float or array_like
        The short-circuit current at E = 1, in A.
    *others : float or array_like
        The saturation current in A, the series and the shunt resistance in Ω, and nNsVth in V.

    Returns
    -------
    float or array_like
        E. It is NaN for a point below the dark curve, which no light can give.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, equations 4.1 and 4.2.

    Examples
    --------
    >>> from pvlab.inference import ive_irradiance
    >>> print(f"{ive_irradiance(0.0, 0.06, 0.12, 2.2e-8, 0.33, 187.5, 0.0385):.3f}")
    0.500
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
    """Simulate exact points at E = 1, evenly spaced from 0 V to Voc, each with a noisy reading of E.

    Parameters
    ----------
    i_sc : float
        The short-circuit current at E = 1, in A.
    *others : float
        The saturation current in A, the series and the shunt resistance in Ω, and nNsVth in V.
    sigma_e : float
        The standard deviation of the readings of E.
    log_normal : bool
        Put the noise into ln E. `sigma_e` is then the standard deviation of that.
    curves : int
        The number of curves.
    points : int
        The number of points in a curve.
    seed : int or numpy.random.Generator
        Anything that `numpy.random.default_rng` takes.
    **conditions
        Passed to `pvlab.make_curves`.

    Returns
    -------
    xarray.Dataset
        A curve set that also holds ``effective_irradiance`` on ``(curve, point)``.

    Examples
    --------
    >>> from pvlab.inference import simulate_ive
    >>> simulate_ive(0.12, 2.2e-8, 0.33, 187.5, 0.0385, sigma_e=1e-3)["effective_irradiance"].shape
    (1, 50)
    """
    check_switches(log_normal=log_normal)
    check_count("curves", curves)
    check_count("points", points)
    if not sigma_e >= 0:
        raise ValueError(f"sigma_e must be zero or positive, not {sigma_e!r}")
    voltage = np.linspace(0.0, ive_voltage(0.0, 1.0, i_sc, *others), points)
    current = ive_current(voltage, 1.0, i_sc, *others)
    noise = sigma_e * np.random.default_rng(seed).standard_normal((curves, points))
    readings = np.exp(noise) if log_normal else 1.0 + noise
    result = make_curves(voltage, np.tile(current, (curves, 1)), **conditions)
    return result.assign(effective_irradiance=(("curve", "point"), readings, {"units": "1"}))
