"""The three metrics of Batzelis et al. (2022, doi:10.1109/JPHOTOV.2022.3159390) for given parameters."""

from typing import Any

import xarray as xr

from pvlab.extraction._engine.driver import project
from pvlab.extraction.inputs import (
    as_curve_set,
    check_one_diode,
    non_negative,
    parameter_rows,
    physical,
    samples,
)


def distance_sum(curves: xr.Dataset, fits: Any, ratio: Any) -> xr.DataArray:
    """Sum the squared distances from each curve's points to its single-diode model.

    The sum is ``sum(((V - Vk)/ratio)**2 + (I - Ik)**2)``, where ``(Vk, Ik)`` is the model's nearest point.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    fits : xarray.Dataset, mapping or sequence
        A fit, or the five parameters by name or in pvlib's order. Each parameter is one value for all
        curves, or one for each. A second diode is refused.
    ratio : float or array_like
        In V/A: 0 for the current distance, 1 for the Euclidean distance, and ``sigma_v/sigma_i`` for the
        noise-scaled distance.

    Returns
    -------
    xarray.DataArray
        The sums on ``curve``, in A². They are NaN where the parameters are missing or unphysical.

    References
    ----------
    Batzelis et al. (2022), doi:10.1109/JPHOTOV.2022.3159390, equations 3, 4 and 13.

    Examples
    --------
    Each of these 200 points lies 0.01 A above the model.

    >>> import pvlab
    >>> from pvlab.extraction import distance_sum
    >>> module = (8.0, 5e-10, 0.2, 400.0, 1.62)
    >>> curves = pvlab.simulate(*module)
    >>> curves["current"] += 0.01
    >>> distance_sum(curves, module, ratio=0).values.round(6)
    array([0.02])
    """
    voltage, current = samples(as_curve_set(curves))
    check_one_diode(fits, "fits")
    rows = parameter_rows(fits, "fits", len(voltage))
    rows[~physical(rows)] = float("nan")
    sums = project(voltage, current, rows, non_negative(ratio, "ratio", len(voltage))).squares
    return xr.DataArray(sums, dims="curve", attrs={"units": "A²"})
