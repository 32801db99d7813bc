"""How the curve of a single diode moves with its parameters.

The current is ``i = f(x)`` at the diode voltage ``x = v + rs*i``, and ``h = -f'(x)`` is the conductance of
diode and shunt. All gradients are by ``(iph, ln i0, rs, g, a)``. When these change, each point obeys::

    (1 + rs*h)*di + h*dv = df - h*i*drs
"""

import math
from collections.abc import Iterable

import numpy as np

from pvlab._jit import kernel
from pvlab.diode.kernels import key_points_of
from pvlab.quantities import Array


def linearised(five: Iterable[Array], x: Array) -> tuple[Array, Array, Array]:
    """Return f, h and the gradient of the right side above, on a last axis (eqs. 7 and 8 of Batzelis et al.).

    `five` holds ``(iph, i0, rs, g, a)``, which broadcast with the diode voltages `x`.
    """
    iph, i0, _, g, a = five
    diode = i0 * np.exp(x / a)
    f, h = iph + i0 - diode - g * x, diode / a + g
    return f, h, np.stack([np.ones_like(x), i0 - diode, -h * f, -x, diode * x / a**2], axis=-1)


@kernel(no_cpython_wrapper=True, _nrt=False)
def _chain(i0: float, a: float, x: float, by_f: float, by_h: float, by_rs: float, out: Array) -> None:
    """Put into `out` the gradient of a quantity that changes by ``by_f*df + by_h*dh + by_rs*drs`` at x."""
    diode = i0 * math.exp(x / a)
    out[0], out[1], out[2] = by_f, by_f * (i0 - diode) + by_h * diode / a, by_rs
    out[3], out[4] = by_h - by_f * x, (by_f * x - by_h * (1.0 + x / a)) * diode / (a * a)


@kernel(_nrt=False)
def _differentiate(five: Array, points: Array, gradients: Array) -> None:
    for k in range(len(five)):
        i0, rs, g, a, out = five[k, 1], five[k, 2], five[k, 3], five[k, 4], gradients[k]
        i_sc, v_oc, i, v, p_mp = key_points_of(five[k, 0], i0, rs, g, a)
        points[k, 0], points[k, 1], points[k, 2], points[k, 3], points[k, 4] = i_sc, v_oc, i, v, p_mp
        # At short circuit dv is 0, and at open circuit di and i are.
        h = i0 * math.exp(rs * i_sc / a) / a + g
        _chain(i0, a, rs * i_sc, 1.0 / (1.0 + rs * h), 0.0, -h * i_sc / (1.0 + rs * h), out[0])
        _chain(i0, a, v_oc, 1.0 / (i0 * math.exp(v_oc / a) / a + g), 0.0, 0.0, out[1])

        x = v + rs * i
        diode = i0 * math.exp(x / a)
        h = diode / a + g
        along = 1.0 + rs * h
        # The maximum keeps  i*(1 + 2*rs*h) = x*h,  so it moves by  dx = x_f*df + x_h*dh + x_rs*drs.
        lever = 2.0 * rs * i - x
        stiffness = 2.0 * h * along - lever * diode / (a * a)
        x_f, x_h, x_rs = (1.0 + 2.0 * rs * h) / stiffness, lever / stiffness, 2.0 * i * h / stiffness
        # Then  di = df - h*dx  and  dv = dx - rs*di - i*drs.  The power changes as at a fixed voltage.
        _chain(i0, a, x, 1.0 - h * x_f, -h * x_h, -h * x_rs, out[2])
        _chain(i0, a, x, along * x_f - rs, along * x_h, along * x_rs - i, out[3])
        _chain(i0, a, x, v / along, 0.0, -v * h * i / along, out[4])


def key_point_gradients(five: Array) -> tuple[Array, Array]:
    """Return the five key points on (curve, 5), and their gradients on (curve, key point, parameter).

    `five` has a row ``(iph, i0, rs, g, a)`` for each curve.
    """
    points, gradients = np.empty((len(five), 5)), np.empty((len(five), 5, 5))
    _differentiate(np.array(five, order="C"), points, gradients)
    return points, gradients
