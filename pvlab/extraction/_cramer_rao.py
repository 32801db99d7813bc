"""The Cramér-Rao bound: the best accuracy that a sweep allows."""

from typing import Any

import numpy as np

from pvlab.diode.equation import current
from pvlab.extraction._uncertainty import by_name, inverse, linearised, summarise
from pvlab.extraction.inputs import check_one_diode, non_negative, parameter_rows, physical
from pvlab.quantities import KEY_POINTS, PARAMETERS


def cramer_rao(voltage: Any, parameters: Any, sigma_v: float, sigma_i: float) -> dict[str, float]:
    """Find the least standard errors that an unbiased fit of one curve can have.

    Parameters
    ----------
    voltage : array_like
        The true voltages of the points, in V. The fit is taken not to know them. Masked ones are left out.
    parameters : mapping or sequence
        The five true parameters, by name or in pvlib's order. A second diode is refused.
    sigma_v : float
        The standard deviation of independent normal noise in the voltage, in V.
    sigma_i : float
        The same for the current, in A.

    Returns
    -------
    dict
        The bound for each parameter, each key point and ``conductance_shunt``, in its own unit.

    Examples
    --------
    >>> import numpy as np
    >>> from pvlab.extraction import cramer_rao
    >>> bound = cramer_rao(np.linspace(0, 38, 200), (8.0, 5e-10, 0.2, 400.0, 1.62), 0.01, 0.004)
    >>> print(f"{bound['resistance_series']:.4f} Ω")
    0.0022 Ω
    """
    check_one_diode(parameters, "parameters")
    rows = parameter_rows(parameters, "parameters", 1)
    voltage = np.ma.asarray(voltage, float).compressed()
    if not physical(rows)[0]:
        raise ValueError("parameters must be finite, with positive currents and no negative resistance")
    if not (np.isfinite(voltage).all() and len(np.unique(voltage)) >= 5):
        raise ValueError("voltage must hold at least five distinct, finite values")
    if not non_negative(sigma_v, "sigma_v", 1) + non_negative(sigma_i, "sigma_i", 1) > 0:
        raise ValueError("sigma_v and sigma_i must be zero or positive, and not both zero")
    iph, i0, rs, g, a = rows[0]
    _, h, gradient = linearised(
        rows[0], voltage + rs * current(voltage, iph, i0, rs, 1 / g if g else np.inf, a)
    )
    gradient /= np.hypot(sigma_i * (1 + rs * h), sigma_v * h)[:, None]
    _, bounds = by_name(*summarise(rows, inverse(gradient.T @ gradient)[None]))
    return {name: float(bounds[name][0]) for name in (*PARAMETERS, *KEY_POINTS, "conductance_shunt")}
