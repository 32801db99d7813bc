"""Other people's fits, for the benchmarks and as the tests' references.

Each one-curve fit takes voltage and current in rising voltage and returns the five parameters in pvlib's
order. None uses pvlab's numerics. The iterative ones start from pvlib's ``fit_sandia_simple``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pvlib.ivtools.sde import fit_sandia_simple
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares

from pvlab.curves import points
from pvlab.models.checks import cell_count
from pvlab.quantities import KEY_POINTS, Array


def _scaled_problem(voltage: Array, current: Array, start: Any) -> tuple[Array, Callable[[Array], Array]]:
    """Starting values of order one in (Iph, ln I0, Rs, 1/Rsh, a), and the way back to parameters."""
    iph, i0, rs, rsh, a = fit_sandia_simple(voltage, current) if start is None else start
    ampere, volt = current.max(), voltage.max()
    scale = np.array([ampere, 20.0, 0.1 * volt / ampere, 0.01 * ampere / volt, 0.05 * volt])

    def parameters(scaled: Array) -> Array:
        iph, log_i0, rs, g, a = scaled * scale
        return np.array([iph, ampere * np.exp(log_i0), rs, 1 / g, a])

    first = np.array([iph, np.log(i0 / ampere), rs, 1 / rsh, a]) / scale
    first[2:4] = np.maximum(first[2:4], 0.01)
    return first, parameters


def scipy_least_squares(voltage: Array, current: Array, start: Any = None) -> Array:
    """The current distance: scipy's bounded ``least_squares`` on pvlib's current."""
    first, parameters = _scaled_problem(voltage, current, start)
    found = least_squares(
        lambda scaled: (i_from_v(voltage, *parameters(scaled)) - current) / current.max(),
        first,
        bounds=([0, -np.inf, 0, 0, 0], np.inf),
        gtol=1e-14,
    )
    return parameters(found.x)


def odrpack_fit(
    voltage: Array, current: Array, sigma_v: float, sigma_i: float, start: Any = None, **options: Any
) -> Array:
    """ODRPACK95's orthogonal distance regression on pvlib's current, told the noise levels."""
    from odrpack import odr_fit

    first, parameters = _scaled_problem(voltage, current, start)
    found = odr_fit(
        lambda v, scaled: i_from_v(v, *parameters(scaled)),
        voltage,
        current,
        first,
        weight_x=sigma_v**-2,
        weight_y=sigma_i**-2,
        # A step relative to the reading vanishes at the point near 0 V.
        scale_delta=np.full(len(voltage), 1 / voltage.max()),
        **{"maxit": 200, **options},
    )
    return parameters(found.beta)


def pvlib_inputs(
    curves: xr.Dataset, alpha_sc: float, beta_voc: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """``ivcurves`` and ``specs`` for ``fit_desoto_sandia`` and ``fit_pvsyst_sandia``.

    The set must carry its key points. The coefficients are in A/K and V/K.
    """
    samples = curves[["voltage", "current"]]
    voltage, current = zip(*(points(samples, k) for k in range(curves.sizes["curve"])), strict=True)
    ivcurves = {
        "v": voltage,
        "i": current,
        "ee": curves["irradiance"].values,
        "tc": curves["temperature"].values,
    }
    specs = {
        "cells_in_series": cell_count(curves["cells_in_series"]),
        "alpha_sc": alpha_sc,
        "beta_voc": beta_voc,
    }
    return ivcurves | {name: curves[name].values for name in KEY_POINTS[:4]}, specs
