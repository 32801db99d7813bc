"""Synthetic curves with known parameters and noise."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import make_curves
from pvlab.diode.equation import current, second_diode, voltage
from pvlab.quantities import PARAMETERS, units_of


def simulate(
    photocurrent: Any,
    saturation_current: Any,
    resistance_series: Any,
    resistance_shunt: Any,
    nNsVth: Any,
    *,
    saturation_current_2: Any = None,
    nNsVth_2: Any = None,
    curves: int | None = None,
    points: int = 200,
    sigma_v: Any = 0.0,
    sigma_i: Any = 0.0,
    sigma_i_relative: Any = 0.0,
    jitter_v: Any = 0.0,
    span: tuple[float, float] = (0.0, 1.0),
    voltage_range: tuple[float, float] | None = None,
    seed: Any = 0,
    **conditions: Any,
) -> xr.Dataset:
    """Simulate sweeps on an even voltage ramp, with independent normal noise.

    Parameters
    ----------
    photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth
        As for `pvlab.current`; these and the noise levels take one value, or one a curve.
    saturation_current_2, nNsVth_2
        The same for a second diode.
    curves, points
        The size of the set. `curves` defaults to the length of the parameters.
    sigma_v, sigma_i
        Standard deviations of the measurement noise, in V and A.
    sigma_i_relative
        That of further noise in the current, as a fraction of it.
    jitter_v
        Standard deviation in V of the device's real voltage about the ramp. The current follows it.
    span
        First and last voltage, as fractions of Voc.
    voltage_range
        The same in V, in place of `span`. A dark curve has no Voc, and needs it.
    seed
        Anything that ``numpy.random.default_rng`` takes.
    **conditions
        Passed to `pvlab.make_curves`: irradiance, temperature, cells_in_series.

    Returns
    -------
    xarray.Dataset
        A curve set that also holds ``true_<name>`` for the parameters, sigma_v and sigma_i.
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    parameters = dict(zip(PARAMETERS, five, strict=True)) | second_diode(saturation_current_2, nNsVth_2)
    noise = {
        "sigma_v": sigma_v,
        "sigma_i": sigma_i,
        "sigma_i_relative": sigma_i_relative,
        "jitter_v": jitter_v,
    }
    given = {name: np.ravel(np.asarray(x, dtype=float)) for name, x in (parameters | noise).items()}
    count = max(map(len, given.values())) if curves is None else curves
    if any(len(x) not in (1, count) for x in given.values()):
        raise ValueError(f"each parameter and noise level needs one value or {count}, one a curve")
    if not all((given[name] >= 0).all() for name in noise):
        raise ValueError("sigma_v, sigma_i, sigma_i_relative and jitter_v must be zero or positive")
    given = {name: np.broadcast_to(x, count)[:, None] for name, x in given.items()}
    parameters = {name: given[name] for name in parameters}

    rng = np.random.default_rng(seed)
    noise_v, noise_i = rng.standard_normal((2, count, points))
    if voltage_range is None:
        real = voltage(0.0, **parameters) * np.linspace(*span, points)
    else:
        real = np.tile(np.linspace(*voltage_range, points), (count, 1))
    if given["jitter_v"].any():
        real += given["jitter_v"] * rng.standard_normal((count, points))
    exact = current(real, **parameters)
    noise_i *= np.hypot(given["sigma_i"], given["sigma_i_relative"] * exact)
    result = make_curves(real + given["sigma_v"] * noise_v, exact + noise_i, **conditions)
    for name in (*parameters, "sigma_v", "sigma_i"):
        result[f"true_{name}"] = ("curve", given[name][:, 0].copy(), {"units": units_of(name)})
    return result
