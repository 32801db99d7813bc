"""Synthetic curves with known parameters and noise."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import make_curves
from pvlab.diode.equation import current, voltage
from pvlab.quantities import PARAMETERS, units_of


def simulate(
    photocurrent: Any,
    saturation_current: Any,
    resistance_series: Any,
    resistance_shunt: Any,
    nNsVth: Any,
    *,
    curves: int | None = None,
    points: int = 200,
    sigma_v: Any = 0.0,
    sigma_i: Any = 0.0,
    jitter_v: Any = 0.0,
    span: tuple[float, float] = (0.0, 1.0),
    seed: Any = 0,
    **conditions: Any,
) -> xr.Dataset:
    """Simulate sweeps on an even voltage ramp, with independent normal noise.

    Parameters
    ----------
    photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth
        As for `pvlab.current`; these and the three noise levels take one value, or one a curve.
    curves, points
        The size of the set. `curves` defaults to the length of the parameters.
    sigma_v, sigma_i
        Standard deviations of the measurement noise, in V and A.
    jitter_v
        Standard deviation in V of the device's real voltage about the ramp. The current follows it.
    span
        First and last voltage, as fractions of Voc.
    seed
        Anything that ``numpy.random.default_rng`` takes.
    **conditions
        Passed to `pvlab.make_curves`: irradiance, temperature, cells_in_series.

    Returns
    -------
    xarray.Dataset
        A curve set that also holds ``true_<name>`` for the five parameters, sigma_v and sigma_i.
    """
    given = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    arrays = [np.ravel(np.asarray(x, dtype=float)) for x in (*given, sigma_v, sigma_i, jitter_v)]
    count = max(map(len, arrays)) if curves is None else curves
    if any(len(x) not in (1, count) for x in arrays):
        raise ValueError(f"each parameter and noise level needs one value or {count}, one a curve")
    if not all((x >= 0).all() for x in arrays[5:]):
        raise ValueError("sigma_v, sigma_i and jitter_v must be zero or positive")
    *parameters, sigma_v, sigma_i, jitter_v = (np.broadcast_to(x, count)[:, None] for x in arrays)

    rng = np.random.default_rng(seed)
    noise_v = sigma_v * rng.standard_normal((count, points))
    noise_i = sigma_i * rng.standard_normal((count, points))
    real = voltage(0.0, *parameters) * np.linspace(*span, points)
    if jitter_v.any():
        real += jitter_v * rng.standard_normal((count, points))
    result = make_curves(real + noise_v, current(real, *parameters) + noise_i, **conditions)
    for name, values in zip(
        (*PARAMETERS, "sigma_v", "sigma_i"), (*parameters, sigma_v, sigma_i), strict=True
    ):
        result[f"true_{name}"] = ("curve", values[:, 0].copy(), {"units": units_of(name)})
    return result
