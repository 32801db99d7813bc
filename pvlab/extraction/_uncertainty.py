"""From the covariance of ``(iph, ln i0, rs, g, a)`` to standard errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.diode.kernels import key_points_of
from pvlab.extraction._engine.records import CIRCUIT
from pvlab.extraction.inputs import unpack
from pvlab.quantities import KEY_POINTS, Array

QUANTITIES = (*CIRCUIT, *KEY_POINTS)
_ESTIMATES = np.dtype([(name, float) for name in QUANTITIES])
_IPH, _LOG_I0, _RS, _G, _A = range(5)  # The rows of a covariance.


@kernel(no_cpython_wrapper=True, _nrt=False)
def _stderr(
    covariance: Array, i0: float, a: float, x: float, by_f: float, by_h: float, by_rs: float
) -> float:
    """The standard error of a quantity that changes by ``by_f*df + by_h*dh + by_rs*drs``.

    df and dh are the changes that the parameters make in f and h, at the diode voltage x.
    """
    diode = i0 * math.exp(x / a)
    gradient = (
        by_f,
        by_f * (i0 - diode) + by_h * diode / a,
        by_rs,
        by_h - by_f * x,
        (by_f * x - by_h * (1.0 + x / a)) * diode / (a * a),
    )
    variance = 0.0
    for row in range(5):
        for column in range(5):
            variance += gradient[row] * covariance[row, column] * gradient[column]
    return math.sqrt(abs(variance))


@kernel(_nrt=False)
def _summarise(covariances: Array, values: np.ndarray, errors: np.ndarray) -> None:
    """Add the key points to the circuits in `values`, and fill `errors`.

    The current is ``i = f(x)`` at the diode voltage ``x = v + rs*i``, and ``h = -f'(x)``. At a fixed voltage
    it changes by ``(df - h*i*drs) / (1 + rs*h)``, which gives the errors of i_sc and p_mp.
    """
    for c in range(len(values)):
        value, error, C = values[c], errors[c], covariances[c]
        i0, a = value.saturation_current, value.nNsVth
        rs, g = value.resistance_series, value.conductance_shunt
        i_sc, v_oc, i, v, p_mp = key_points_of(value.photocurrent, i0, rs, g, a)
        value.i_sc, value.v_oc, value.i_mp, value.v_mp, value.p_mp = i_sc, v_oc, i, v, p_mp
        error.photocurrent = math.sqrt(abs(C[_IPH, _IPH]))
        error.saturation_current = math.sqrt(abs(C[_LOG_I0, _LOG_I0])) * i0
        error.resistance_series = math.sqrt(abs(C[_RS, _RS]))
        error.conductance_shunt = math.sqrt(abs(C[_G, _G]))
        error.nNsVth = math.sqrt(abs(C[_A, _A]))

        h = i0 * math.exp(rs * i_sc / a) / a + g
        error.i_sc = _stderr(C, i0, a, rs * i_sc, 1.0, 0.0, -h * i_sc) / (1.0 + rs * h)
        h = i0 * math.exp(v_oc / a) / a + g
        error.v_oc = _stderr(C, i0, a, v_oc, 1.0, 0.0, 0.0) / h

        x = v + rs * i
        diode = i0 * math.exp(x / a)
        h = diode / a + g
        along = 1.0 + rs * h
        error.p_mp = _stderr(C, i0, a, x, v, 0.0, -v * h * i) / along
        # The maximum keeps  i*(1 + 2*rs*h) = x*h,  so it moves by  dx = x_f*df + x_h*dh + x_rs*drs.
        lever = 2.0 * rs * i - x
        stiffness = 2.0 * h * along - lever * diode / (a * a)
        x_f, x_h, x_rs = (1.0 + 2.0 * rs * h) / stiffness, lever / stiffness, 2.0 * i * h / stiffness
        # Then  di = df - h*dx  and  dv = dx - rs*di - i*drs.
        error.i_mp = _stderr(C, i0, a, x, 1.0 - h * x_f, -h * x_h, -h * x_rs)
        error.v_mp = _stderr(C, i0, a, x, along * x_f - rs, along * x_h, along * x_rs - i)


def summarise(circuits: np.ndarray, covariances: Array) -> tuple[np.ndarray, np.ndarray]:
    """Values and first-order standard errors, as records with the fields `QUANTITIES`."""
    values, errors = np.empty((2, len(circuits)), _ESTIMATES)
    values[CIRCUIT] = circuits
    _summarise(np.array(covariances, order="C"), values, errors)
    return values, errors


def numbers(records: np.ndarray) -> Array:
    """A view of contiguous records of floats as a matrix, for arithmetic on all fields alike."""
    return records.view(float).reshape(len(records), records.itemsize // 8)


def by_name(values: np.ndarray, errors: np.ndarray) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the fields of records of values and of errors, with the shunt as a resistance too."""
    return with_shunt_resistance(*({name: x[name] for name in x.dtype.names or ()} for x in (values, errors)))


def with_shunt_resistance(
    found: dict[str, Array], spread: dict[str, Array]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Add the shunt's resistance and its error to the values and errors that have its conductance."""
    if (g := found.get("conductance_shunt")) is None:
        return found, spread
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found["resistance_shunt"] = 1 / g
        spread["resistance_shunt"] = np.where(g == 0, np.inf, spread["conductance_shunt"] / g**2)
    return found, spread


class Tangent(NamedTuple):
    """The model at given diode voltages x (eqs. 7 and 8 of Batzelis et al.)."""

    f: Array  # The current.
    h: Array  # Minus its slope in x.
    gradient: Array  # Of ``f(v + rs*i)`` by (iph, ln i0, rs, g, a), on the last axis.


def linearised(circuit: Any, x: Array) -> Tangent:
    """The model of a `Circuit`, or of an array of them that broadcasts with `x`."""
    iph, i0, _, g, a = unpack(circuit)
    diode = i0 * np.exp(x / a)
    f, h = iph + i0 - diode - g * x, diode / a + g
    return Tangent(f, h, np.stack([np.ones_like(x), i0 - diode, -h * f, -x, diode * x / a**2], axis=-1))
