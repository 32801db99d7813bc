"""The co-content (CC) method: one linear regression on the integral of the curve.

Ortiz-Conde, García Sánchez and Muci, "New method to extract the model parameters of solar cells from the
explicit analytic solutions of their illuminated I-V characteristics", Solar Energy Materials and Solar
Cells 90 (2006) 352-361. Rebuilt without the paper; the regression follows Hansen, SAND2015-2065,
appendix C. Passing the curve through Isc and Voc, and the treatment of bounds, are pvlab's choice.

With ``y = Isc - I`` the model gives, exactly, ``∫ y dV = c1*V + c2*y + c3*V*y + c4*V² + c5*y²``.
"""

import math
from typing import Any

import numpy as np

from pvlab.extraction.physical import physical
from pvlab.extraction.sampled import open_circuit_voltage, short_circuit_line, sorted_samples
from pvlab.quantities import Array, FitError, Parameters

# Of Voc. The integral starts at (0, Isc), so a sample practically at 0 V would only repeat that point.
_ZERO_VOLTAGE = 0.001


def _from_co_content(v: Array, y: Array, content: Array, i_sc: float, v_oc: float) -> Parameters:
    """Regress the co-content on its five terms, and convert the coefficients to parameters.

    The regression works in units of Isc and Voc, so that its columns are of like size on any device.
    """
    x, z = v / v_oc, y / i_sc
    columns = np.column_stack([x, z, x * z, x * x, z * z])
    coefficients, _, rank, _ = np.linalg.lstsq(columns, content / (i_sc * v_oc), rcond=1e-10)
    if rank < 5:
        raise FitError("CC cannot tell its five terms apart on these points")
    c1, c2, _, c4, c5 = coefficients.tolist()
    c4, c5 = max(c4, 0.0), max(c5, 0.0)  # They carry the signs of 1/Rsh and Rs.
    g, rs = 2 * c4, 4 * c5 / (1 + math.sqrt(1 + 16 * c4 * c5))
    a = c2 + c1 * rs
    if not a > 0:
        raise FitError("CC gives a negative nNsVth")
    if not rs < 1:
        raise FitError("CC gives a series resistance above Voc/Isc")
    # The saturation current and the photocurrent are those that make the curve meet Isc and Voc.
    diode_oc = (1 + rs * g - g) / -math.expm1((rs - 1) / a)
    i0 = diode_oc * math.exp(-1 / a)
    iph = diode_oc - i0 + g
    return physical("CC", iph * i_sc, i0 * i_sc, rs * v_oc / i_sc, g * i_sc / v_oc, a * v_oc)


def _fit_through(voltage: Array, current: Array, i_sc: float, v_oc: float) -> Parameters:
    """Integrate a sorted curve by the trapezoid rule, and fit it with the given Isc and Voc."""
    forward = voltage > _ZERO_VOLTAGE * v_oc
    v, y = np.append(0.0, voltage[forward]), np.append(0.0, i_sc - current[forward])
    content = np.cumsum(np.diff(v) * (y[1:] + y[:-1]) / 2)
    return _from_co_content(v[1:], y[1:], content, i_sc, v_oc)


def fit(voltage: Any, current: Any) -> Parameters:
    """Estimate the five parameters of one sampled curve, in V and A.

    The integral is the trapezoid rule's, from (0, Isc). A resistance or conductance that comes out
    negative is taken as 0. The terms y and V*y are almost collinear, so noise or a coarse grid spoils
    nNsVth far more than the shunt.

    Raises
    ------
    FitError
        The samples give no Isc or Voc, or the coefficients describe no diode.
    """
    v, i = sorted_samples(voltage, current)
    i_sc, _ = short_circuit_line(v, i)
    return _fit_through(v, i, i_sc, open_circuit_voltage(v, i, i_sc))
