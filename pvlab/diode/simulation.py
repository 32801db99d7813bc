"""Synthetic curves with known parameters and noise."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array, check_count
from pvlab.curves import make_curves
from pvlab.diode.curve_model import CurveModel
from pvlab.diode.equation import SECOND_DIODE, current, voltage
from pvlab.quantities import PARAMETERS, units_of


def simulate(
    photocurrent: Any = None,
    saturation_current: Any = None,
    resistance_series: Any = None,
    resistance_shunt: Any = None,
    nNsVth: Any = None,
    *,
    model: CurveModel | None = None,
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

    Each parameter and each noise level takes one value for all curves, or one for each.

    Parameters
    ----------
    photocurrent : float or array_like
        In A, zero or positive.
    saturation_current : float or array_like
        In A, zero or positive.
    resistance_series : float or array_like
        In Ω. It may be 0.
    resistance_shunt : float or array_like
        In Ω. It may be infinite.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.
    model : CurveModel, optional
        A circuit in place of the diodes. Give each of its parameters by name.
    saturation_current_2 : float or array_like, optional
        The saturation current of a second diode, in A.
    nNsVth_2 : float or array_like, optional
        The second diode's nNsVth, in V. It may be NaN where `saturation_current_2` is 0, as in a fit.
    curves : int, optional
        The number of curves. By default it is the length of the parameters.
    points : int
        The number of points in a curve.
    sigma_v : float or array_like
        The standard deviation of the noise in the voltage readings, in V.
    sigma_i : float or array_like
        The standard deviation of the noise in the current readings, in A.
    sigma_i_relative : float or array_like
        The standard deviation of further noise in the current, as a fraction of that current.
    jitter_v : float or array_like
        The standard deviation of the device's real voltage about the ramp, in V. The current follows it.
    span : tuple of float
        The first and the last voltage, as fractions of Voc.
    voltage_range : tuple of float, optional
        The first and the last voltage in V, in place of `span`. A dark curve has no Voc, and needs this.
    seed : int or numpy.random.Generator
        Anything that `numpy.random.default_rng` takes.
    **conditions
        The other parameters of `model`. The rest is passed to `pvlab.make_curves`: `irradiance`,
        `temperature`, `cells_in_series` and so on.

    Returns
    -------
    xarray.Dataset
        A curve set. It also holds ``true_<name>`` for each parameter, for `sigma_v`, for `sigma_i`, and
        for `sigma_i_relative` if there is such noise.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(8.0, 5e-10, [0.2, 0.4], 400.0, 1.62, points=50, sigma_i=0.004)
    >>> curves["current"].shape, curves["true_resistance_series"].values
    ((2, 50), array([0.2, 0.4]))
    """
    usual = (
        photocurrent,
        saturation_current,
        resistance_series,
        resistance_shunt,
        nNsVth,
        saturation_current_2,
        nNsVth_2,
    )
    parameters = {
        name: x for name, x in zip((*PARAMETERS, *SECOND_DIODE), usual, strict=True) if x is not None
    }
    if model is None and (missing := [name for name in PARAMETERS if name not in parameters]):
        raise TypeError(f"simulate needs {missing[0]}")
    if model is not None:
        if not isinstance(model, CurveModel):
            raise ValueError(
                f"model must be a CurveModel, not {model!r}; a second diode needs only its parameters"
            )
        parameters |= {name: conditions[name] for name in model.arguments if name in conditions}
        conditions = {name: x for name, x in conditions.items() if name not in model.parameters}
    noise = {
        "sigma_v": sigma_v,
        "sigma_i": sigma_i,
        "sigma_i_relative": sigma_i_relative,
        "jitter_v": jitter_v,
    }
    given = {name: as_array(x).ravel() for name, x in (parameters | noise).items()}
    count = max(map(len, given.values())) if curves is None else curves
    check_count("curves", count, 0)
    check_count("points", points)
    if any(len(x) not in (1, count) for x in given.values()):
        raise ValueError(f"each parameter and noise level needs one value or {count}, one a curve")
    if not all(((given[name] >= 0) & (given[name] < np.inf)).all() for name in noise):
        raise ValueError(f"{', '.join(noise)} must be finite, and zero or positive")
    if (ends := as_array(span if voltage_range is None else voltage_range)).shape != (2,):
        raise ValueError("span and voltage_range must each be two numbers: the first voltage and the last")
    given = {name: np.broadcast_to(x, count)[:, None] for name, x in given.items()}
    parameters = {name: given[name] for name in parameters}

    rng = np.random.default_rng(seed)
    noise_v, noise_i = rng.standard_normal((2, count, points))
    if voltage_range is not None:
        unit = np.ones((count, 1))
    else:
        unit = model.key_points(**parameters)["v_oc"] if model else voltage(0.0, **parameters)
    real = unit * np.linspace(ends[0], ends[1], points)
    if given["jitter_v"].any():
        real += given["jitter_v"] * rng.standard_normal((count, points))
    exact = (model.current if model else current)(real, **parameters)
    noise_i *= np.hypot(given["sigma_i"], given["sigma_i_relative"] * exact)
    result = make_curves(real + given["sigma_v"] * noise_v, exact + noise_i, **conditions)
    units = model.units_of if model else units_of
    relative = ["sigma_i_relative"] if given["sigma_i_relative"].any() else []
    for name in (*(model.parameters if model else parameters), "sigma_v", "sigma_i", *relative):
        result[f"true_{name}"] = ("curve", given[name][:, 0].copy(), {"units": units(name)})
    result.encoding["model"] = model  # For `pvlab.compare`. It stays in memory, and is never stored.
    return result
