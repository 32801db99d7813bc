"""Devices and noise that several test files share."""

import numpy as np
from pvlib.pvsystem import i_from_v, singlediode
from scipy.signal import lfilter

import pvlab
from pvlab.quantities import KEY_POINTS, PARAMETERS

MODULE = (5.0, 5e-9, 0.3, 300.0, 1.05)
NOISE = {"sigma_v": 2.2e-3, "sigma_i": 3.5e-4}


def truth(parameters):
    """The parameters by name, with pvlib's key points for them."""
    keys = singlediode(*parameters, method="newton")
    return dict(zip(PARAMETERS, parameters, strict=True)) | {name: float(keys[name]) for name in KEY_POINTS}


def rms_error(fits, name, true):
    return float(np.sqrt(((fits[name] - true[name]) ** 2).mean(skipna=False)))


def coverage(fits, name, true):
    return float((abs(fits[name] - true[name]) <= 1.96 * fits[f"{name}_stderr"]).mean())


def flickering(parameters, sweeps, rng, points=100):
    """Sweeps with 0.1 % of autocorrelated noise on the current and 0.05 % of uniform noise on the voltage."""
    voltage = np.linspace(0, truth(parameters)["v_oc"], points)
    memory = np.exp(-1 / 60)
    shocks = rng.standard_normal((sweeps, points))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return pvlab.make_curves(
        voltage * (1 + rng.uniform(-5e-4, 5e-4, shocks.shape)),
        i_from_v(voltage, *parameters) * (1 + 1e-3 * lfilter([1], [1, -memory], shocks)),
    )
