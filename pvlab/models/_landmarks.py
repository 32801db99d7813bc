"""Landmarks: the six numbers by which a module model is compared with a curve.

They are Isc, Voc, Imp and Vmp, then the current at half of Voc and the voltage at half of Isc. The
last two carry the slopes of the curve's two legs; a matrix of key points lacks them.
"""

from typing import Any

import numpy as np

from pvlab._jit import kernel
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
    return _log_derivatives(here, landmarks_of(here)) @ both.imag.mT / STEP


def _log_derivatives(five: Array, marks: Array) -> Array:
    """Return d ln(landmark) / d parameter on (curve, 6, 5), by implicit differentiation."""
    _, i0, rs, g, a = five.T
    i_sc, v_oc, i_mp, v_mp, i_half, v_half = marks.T
    zero = np.zeros_like(a)

    def at(v: Array, i: Array) -> tuple[Array, Array, Array]:
        """Return dI/dparameter at a fixed voltage, -dV/dI, and the diode's own conductance."""
        x = v + i * rs
        grown = np.exp(x / a)
        diode = i0 * grown / a
        partial = np.array([zero + 1, 1 - grown, -(diode + g) * i, -x, diode * x / a])
        return partial / (1 + rs * (diode + g)), rs + 1 / (diode + g), diode

    d_isc = at(zero, i_sc)[0]
    di, resistance, _ = at(v_oc, zero)
    d_voc = di * resistance
    di, resistance, _ = at(0.5 * v_oc, i_half)
    d_ihalf = di - 0.5 * d_voc / resistance
    di, resistance, _ = at(v_half, 0.5 * i_sc)
    d_vhalf = (di - 0.5 * d_isc) * resistance

    # The maximum power point keeps V = I*(rs + 1/s), where s is the conductance of diode and shunt.
    di, resistance, diode = at(v_mp, i_mp)
    s, x = diode + g, v_mp + i_mp * rs
    ds = np.array([zero, diode / i0, diode * i_mp / a, zero + 1, -diode * (1 + x / a) / a])
    ds += diode / a * rs * di
    dr = -ds / s**2
    dr[2] += 1
    d_vmp = (di * resistance + i_mp * dr) / (2 + i_mp * diode / (a * s**3 * resistance))
    d_imp = di - d_vmp / resistance
    return np.array([d_isc, d_voc, d_imp, d_vmp, d_ihalf, d_vhalf]).transpose(2, 0, 1) / marks[:, :, None]
