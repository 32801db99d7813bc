"""A curve set in the form that pvlib's module fits take, for comparisons with them."""

from typing import Any

import xarray as xr

from pvlab.curves import points
from pvlab.models.checks import cell_count
from pvlab.quantities import KEY_POINTS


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
