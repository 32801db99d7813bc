"""Curves of a shaded module, from pvlib alone."""

import numpy as np
from pvlib.pvsystem import v_from_i

from pvlab.quantities import PARAMETERS

MODULE = dict(zip(PARAMETERS, (9.0, 2e-10, 0.35, 400.0, 1.62), strict=True))


def shaded(shares, module=MODULE, points=200, real=False):
    """Return an even sweep to Voc, of substrings that get these shares of the light.

    A bypass diode drops 0.5 V. In a `real` module it follows Shockley's law, and a shunt grows in the shade.
    """
    light, i_0, series, shunt, thermal = (float(module[name]) for name in PARAMETERS)
    n = len(shares)

    def voltage_at(current):
        total = 0.0
        for share in shares:
            own_shunt = shunt / n / (share if real else 1)
            drop = 0.035 * np.log1p(np.maximum(current - share * light, 0) / 1e-5) if real else 0.5
            total += np.maximum(
                v_from_i(current, share * light, i_0, series / n, own_shunt, thermal / n), -drop
            )
        return total

    voltage = np.linspace(0, voltage_at(0.0), points)
    low, high = np.full(points, -0.01 * light), np.full(points, 1.1 * light)
    for _ in range(36):
        middle = (low + high) / 2
        is_low = voltage_at(middle) > voltage
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return voltage, low
