"""What any circuit shows at its terminals: the current at a voltage, and the key points.

A circuit is given as its current at the junction voltage ``x = V + I*Rs``, with Rs beside it. All arrays have
one row a curve. Only bisection is used, which needs no derivative and survives a kink. A voltage at which the
current is NaN, as beyond a pole, counts as too far.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvlab.quantities import KEY_POINTS, Array

Junction = Callable[[Array], Array]

_HALVINGS = 56  # They narrow a bracket to the last bit of a float.
_VOLTAGES_TRIED = 1e-3 * 2.0 ** np.arange(25)  # V. Voc is sought from 1 mV to 17 kV.
_POWER_GRID = np.linspace(0, 1, 256)  # Fine enough to pick the higher of two peaks that differ by 0.1 %.


def _bisect(is_before: Callable[[Array], Any], near: Array, far: Array) -> Array:
    """Find where a test that holds at `near` stops holding, on the way to `far`."""
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        before = is_before(middle)
        near, far = np.where(before, middle, near), np.where(before, far, middle)
    return near


def junction_voltage(junction: Junction, rs: Array, voltage: Array) -> Array:
    """Solve ``x - Rs*junction(x) = voltage`` for x, which is NaN where there is no solution."""
    if not rs.any():
        return voltage
    # The current falls with voltage, so x lies between 0 and half of this. The rest is room to spare.
    far = 2 * (voltage + rs * junction(np.zeros_like(rs)))
    x = _bisect(lambda x: (x - rs * junction(x) - voltage) * far < 0, np.zeros_like(far), far)
    is_solved = np.abs(x - rs * junction(x) - voltage) <= 1e-6 * np.abs(far)
    return np.where(rs == 0, voltage, np.where(is_solved, x, np.nan))


def _open_circuit(junction: Junction, rs: Array) -> Array:
    """Return the voltage at which the current first stops being positive, or NaN if it never is or does."""
    generates, far = junction(np.zeros_like(rs)) > 0, np.full_like(rs, np.nan)
    for voltage in _VOLTAGES_TRIED:
        if not (searching := generates & np.isnan(far)).any():
            break
        far[searching & ~(junction(np.full_like(rs, voltage)) > 0)] = voltage
    return _bisect(lambda x: junction(x) > 0, 0 * far, far)


def key_points(junction: Junction, rs: Array) -> dict[str, Array]:
    """Return the key points, each as a column. Of several peaks of power, the highest counts."""

    def power(x: Array) -> Array:
        current = junction(x)
        return (x - rs * current) * current

    v_oc = _open_circuit(junction, rs)
    x_sc = junction_voltage(junction, rs, 0 * v_oc)
    grid = x_sc + (v_oc - x_sc) * _POWER_GRID
    peak = np.nan_to_num(power(grid))[:, 1:-1].argmax(1)[:, None] + 1
    below, above = (np.take_along_axis(grid, peak + side, axis=1) for side in (-1, 1))
    step = 1e-6 * v_oc  # For the slope of the power: far above rounding, and far below the peak's width.
    x_mp = _bisect(lambda x: power(x + step) > power(x - step), below, above)
    i_mp = junction(x_mp)
    found = (junction(x_sc), v_oc, i_mp, x_mp - rs * i_mp, power(x_mp))
    return {name: np.where(np.isnan(v_oc), np.nan, x) for name, x in zip(KEY_POINTS, found, strict=True)}
