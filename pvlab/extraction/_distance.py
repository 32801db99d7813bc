"""The three metrics of Batzelis et al. (2022, doi:10.1109/JPHOTOV.2022.3159390) for given parameters."""

from typing import Any

import xarray as xr

from pvlab.extraction._engine.driver import project
from pvlab.extraction.inputs import as_curve_set, non_negative, parameter_rows, physical, samples


def distance_sum(curves: xr.Dataset, fits: Any, ratio: Any) -> xr.DataArray:
    """Sum of squared distances from each curve's points to its model (eqs. 3, 4 and 13).

    ``S = sum(((V - Vk)/ratio)**2 + (I - Ik)**2)``, where ``(Vk, Ik)`` is the nearest point of the model.

    Parameters
    ----------
    curves
        A curve set.
    fits
        A fit, or the five parameters.
    ratio
        In V/A, one value or one a curve: 0 for the current distance, 1 for the Euclidean distance and
        ``sigma_v/sigma_i`` for the noise-scaled one.

    Returns
    -------
    xarray.DataArray
        On ``curve``, in A²; NaN where the parameters are missing or unphysical.
    """
    voltage, current = samples(as_curve_set(curves))
    rows = parameter_rows(fits, "fits", len(voltage))
    rows[~physical(rows)] = float("nan")
    sums = project(voltage, current, rows, non_negative(ratio, "ratio", len(voltage))).squares
    return xr.DataArray(sums, dims="curve", attrs={"units": "A²"})
