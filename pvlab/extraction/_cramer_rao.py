"""The Cramér-Rao bound: the best accuracy that a sweep allows."""

from typing import Any

import numpy as np

from pvlab.diode.equation import current
from pvlab.extraction._uncertainty import by_name, inverse, linearised, summarise
from pvlab.extraction.inputs import parameter_rows, physical
from pvlab.quantities import KEY_POINTS, PARAMETERS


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
