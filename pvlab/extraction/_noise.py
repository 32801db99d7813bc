"""Estimate the noise of the voltage and current readings from a curve alone."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import is_per_area, make_curves
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction.fit import fit_curves
from pvlab.extraction.inputs import as_curve_set, samples
from pvlab.quantities import Array, units_of


def estimate_noise(curves: xr.Dataset, method: str = "auto", *, screen: bool | None = None) -> xr.Dataset:
    """Standard deviations of the noise in voltage and in current, for each curve.

    Parameters
    ----------
    method
        "paper": the NE method of Batzelis et al. (2022, section IV), the median over windows of the
        scatter about the voltage ramp and about the plateau. It needs an even ramp.
        "residual": from the fit's residuals r, with ``var(r) = sigma_i**2 + (dI/dV)**2 * sigma_v**2``.
        It works on any grid, and counts the model's misfit as noise.
        "combined" or "auto": the residuals and the scatter about the ramp in one likelihood; the
        residuals alone where there is no even ramp or the two disagree.
    screen
        As for `fit_curves`: by default faulty readings are not counted as noise. "paper" takes every point.

    Returns
    -------
    xarray.Dataset
        ``sigma_v`` in V, ``sigma_i`` in A and the ``noise_method`` used, on ``curve``. NaN and an empty
        name mark a curve to which the method does not apply.
    """
    curves = as_curve_set(curves)
    if method != "paper":
        fits = fit_curves(curves, noise=method, screen=screen)
        return fits[["sigma_v", "sigma_i", "noise_method"]].drop_attrs(deep=False)
    sigma_v, sigma_i = map(median, window_estimates(*samples(curves)))
    used = np.where(np.isfinite(sigma_v + sigma_i), "paper", "").astype(object)
    found = {"sigma_v": sigma_v, "sigma_i": sigma_i, "noise_method": used}
    per_area = is_per_area(curves)
    return xr.Dataset(
        {
            name: ("curve", values, {"units": units_of(name, per_area=per_area)})
            for name, values in found.items()
        }
    )


def noise_windows(voltage: Any, current: Any) -> tuple[Array, Array]:
    """The estimates whose medians the NE method takes, for one curve in measured order.

    Returns sigma_v in V from 36 windows (10 to 90 % of the sweep) and sigma_i in A from 55 (0 to 50 %).
    A window with fewer than three points gives NaN.
    """
    sigma_v, sigma_i = window_estimates(*samples(make_curves(np.ravel(voltage), np.ravel(current))))
    if np.isnan(sigma_v).all():
        raise ValueError("the NE method needs at least 20 points on an even voltage ramp")
    return sigma_v[0], sigma_i[0]
