"""Landmarks: the six numbers by which a module model is compared with a curve.

They are Isc, Voc, Imp and Vmp, then the current at half of Voc and the voltage at half of Isc. The
last two carry the slopes of the curve's two legs; a matrix of key points lacks them.
"""

from typing import Any

import numpy as np

from pvlab._jit import kernel
from pvlab.diode.gradients import key_point_gradients, linearised
from pvlab.diode.kernels import current_at, key_points_of, voltage_at
from pvlab.quantities import Array

LANDMARKS = ("i_sc", "v_oc", "i_mp", "v_mp", "i_half", "v_half")
STEP = 1e-30  # Of the complex-step derivative, which has no rounding error to balance


@kernel
def landmarks_of(five: Array) -> Array:
    """Return the landmarks on (curve, 6) of parameters on (curve, 5), with the shunt as a conductance."""
    out = np.empty((len(five), 6))
    for k in range(len(out)):
        iph, i0, rs, g, a = five[k, 0], five[k, 1], five[k, 2], five[k, 3], five[k, 4]
        i_sc, v_oc, i_mp, v_mp, _ = key_points_of(iph, i0, rs, g, a)
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = i_sc, v_oc, i_mp, v_mp
        out[k, 4] = current_at(0.5 * v_oc, iph, i0, rs, g, a)
        out[k, 5] = voltage_at(0.5 * i_sc, iph, i0, rs, g, a)
    return out


def stacked(five: tuple[Any, ...]) -> np.ndarray:
    """Return the five parameters, broadcast and stacked on a last axis."""
    return np.stack(np.broadcast_arrays(*five), axis=-1)


def nudged(values: Array) -> np.ndarray:
    """Return `values` as a column for each of them, in which that one has taken a complex step."""
    return values[:, None] + 1j * STEP * np.eye(len(values))


def log_slopes(five: tuple[Any, ...]) -> Array:
    """Return d ln(landmark) / d value on (curve, 6, value), given the five parameters of `nudged` values.

    Each of the five is on (curve, value), or broadcasts to that.
    """
    both = stacked(five)
    here = both[:, 0].real.copy()  # Contiguous, as the kernel is compiled for
    marks = landmarks_of(here)
    gradients = _gradients(here, marks) / (STEP * marks[:, :, None])
    gradients[:, :, 1] /= here[:, 1:2]  # They were by ln(i0).
    return gradients @ both.imag.mT


def _gradients(five: Array, marks: Array) -> Array:
    """Return the gradients of the landmarks `marks` on (curve, 6, 5), as in `pvlab.diode.gradients`."""
    (i_sc, v_oc, _, _, i_half, v_half), circuit = marks.T[:, :, None], five.T[:, :, None]
    rs, found = circuit[2], key_point_gradients(five)[1]
    # The first half-way point follows Voc in voltage, and the second follows Isc in current.
    _, h, change = linearised(circuit, v_oc / 2 + rs * i_half)
    d_ihalf = (change[:, 0] - h * found[:, 1] / 2) / (1 + rs * h)
    _, h, change = linearised(circuit, v_half + rs * i_sc / 2)
    d_vhalf = (change[:, 0] - (1 + rs * h) * found[:, 0] / 2) / h
    return np.hstack([found[:, :4], d_ihalf[:, None], d_vhalf[:, None]])
