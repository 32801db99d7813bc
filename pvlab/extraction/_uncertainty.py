"""From the covariance of ``(iph, ln i0, rs, g, a)`` to standard errors; and the Cramér-Rao bound."""

import math
from typing import Any

import numpy as np

from pvlab._jit import kernel
from pvlab.diode.equation import current
from pvlab.diode.kernels import key_points_of
from pvlab.extraction.inputs import parameter_rows, physical
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array

# The columns of `summarise`.
QUANTITIES = (*PARAMETERS[:3], "conductance_shunt", PARAMETERS[4], *KEY_POINTS)


@kernel(_nrt=False)
def _summarise(rows: Array, covariances: Array, values: Array, errors: Array, gradients: Array) -> None:
    for c in range(len(rows)):
        iph, i0, rs, g, a = rows[c, 0], rows[c, 1], rows[c, 2], rows[c, 3], rows[c, 4]
        keys = key_points_of(iph, i0, rs, g, a)
        # Differentiate the implicit equation at short circuit, open circuit and maximum power.
        for row, (v, i) in enumerate(((0.0, keys[0]), (keys[1], 0.0), (keys[3], keys[2]))):
            x = v + rs * i
            diode = i0 * math.exp(x / a)
            h = diode / a + g
            f = (1.0, i0 - diode, 0.0, -x, diode * x / (a * a))  # Of the current, at fixed x.
            dh = (0.0, diode / a, 0.0, 1.0, -diode * (1.0 + x / a) / (a * a))
            for p in range(5):
                total = -h * i if p == 2 else f[p]
                if row < 2:
                    gradients[row, p] = total / (h if row else 1.0 + rs * h)
                    continue
                # The maximum keeps  i*(1 + 2*rs*h) - x*h = 0.
                lever = 2.0 * rs * i - x
                pull = f[p] * (1.0 + 2.0 * rs * h) + lever * dh[p] + (2.0 * i * h if p == 2 else 0.0)
                dx = pull / (2.0 * h * (1.0 + rs * h) - lever * diode / (a * a))
                gradients[2, p] = f[p] - h * dx
                gradients[3, p] = dx - rs * gradients[2, p] - (i if p == 2 else 0.0)
                gradients[4, p] = v * total / (1.0 + rs * h)
        for k in range(5):
            variance = 0.0
            for p in range(5):
                for other in range(5):
                    variance += gradients[k, p] * covariances[c, p, other] * gradients[k, other]
            values[c, k], values[c, 5 + k] = rows[c, k], keys[k]
            errors[c, k], errors[c, 5 + k] = math.sqrt(abs(covariances[c, k, k])), math.sqrt(abs(variance))
        errors[c, 1] *= i0


def summarise(rows: Array, covariances: Array) -> tuple[Array, Array]:
    """Values and first-order standard errors of `QUANTITIES`, from rows of ``(iph, i0, rs, g, a)``."""
    values, errors = np.empty((2, len(rows), len(QUANTITIES)))
    _summarise(np.array(rows, order="C"), np.array(covariances, order="C"), values, errors, np.empty((5, 5)))
    return values, errors


def by_name(values: Array, errors: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns of `summarise` by name, with the shunt as a resistance too."""
    found, spread = (dict(zip(QUANTITIES, table.T, strict=True)) for table in (values, errors))
    g = found["conductance_shunt"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found["resistance_shunt"] = 1 / g
        spread["resistance_shunt"] = np.where(g == 0, np.inf, spread["conductance_shunt"] / g**2)
    return found, spread


def at_diode_voltage(row: Array, x: Array) -> tuple[Array, Array, Array]:
    """At diode voltages `x`: the current, minus its slope in x, and the diode's forward current."""
    iph, i0, _, g, a = row
    diode = i0 * np.exp(x / a)
    return iph + i0 - diode - g * x, diode / a + g, diode


def linearised(row: Array, x: Array) -> tuple[Array, Array, Array]:
    """The first two of `at_diode_voltage`, and the implicit equation's gradient.

    The gradient, on the last axis, is by ``(iph, ln i0, rs, g, a)`` at fixed voltage and current.
    """
    _, i0, _, _, a = row
    f, h, diode = at_diode_voltage(row, x)
    return f, h, np.stack([np.ones_like(x), i0 - diode, -h * f, -x, diode * x / a**2], axis=-1)


def inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix whose diagonal spans many orders of magnitude."""
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.inv(matrix / scale) / scale


def cramer_rao(voltage: Any, parameters: Any, sigma_v: float, sigma_i: float) -> dict[str, float]:
    """The least standard errors that an unbiased fit of one curve can have.

    Parameters
    ----------
    voltage
        The true voltages of the points, in V. The fit is taken not to know them.
    parameters
        The five true parameters: a mapping, or a sequence in pvlib's order.
    sigma_v, sigma_i
        Standard deviations of independent normal noise, in V and A.

    Returns
    -------
    dict
        The bound for each parameter and key point, in its own units.
    """
    rows = parameter_rows(parameters, "parameters", 1)
    voltage = np.ravel(np.asarray(voltage, dtype=float))
    if not physical(rows)[0]:
        raise ValueError("parameters must be finite, with positive currents and no negative resistance")
    if not (np.isfinite(voltage).all() and len(np.unique(voltage)) >= 5):
        raise ValueError("voltage must hold at least five distinct, finite values")
    if not (sigma_v >= 0 and sigma_i >= 0 and sigma_v + sigma_i > 0):
        raise ValueError("sigma_v and sigma_i must be zero or positive, and not both zero")
    iph, i0, rs, g, a = rows[0]
    _, h, gradient = linearised(
        rows[0], voltage + rs * current(voltage, iph, i0, rs, 1 / g if g else np.inf, a)
    )
    gradient /= np.hypot(sigma_i * (1 + rs * h), sigma_v * h)[:, None]
    _, bounds = by_name(*summarise(rows, inverse(gradient.T @ gradient)[None]))
    return {name: float(bounds[name][0]) for name in (*PARAMETERS, *KEY_POINTS, "conductance_shunt")}
