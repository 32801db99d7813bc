"""Estimate the noise of the voltage and current readings from a curve alone."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_switches
from pvlab.curves import is_per_area, make_curves
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction.fit import fit_curves
from pvlab.extraction.inputs import as_curve_set, samples
from pvlab.quantities import Array, units_of


def estimate_noise(curves: xr.Dataset, method: str = "auto", *, screen: bool | None = None) -> xr.Dataset:
    """Estimate the standard deviations of the noise in voltage and in current, for each curve.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    method : {"auto", "combined", "residual", "paper"}
        "paper" is the NE method of the reference. It takes the median, over windows, of the scatter about
        the voltage ramp and about the current's plateau, so it needs evenly spaced voltages.
        "residual" uses the fit's residuals r, with ``var(r) = sigma_i**2 + (dI/dV)**2 * sigma_v**2``. It
        works on any voltages, and counts the model's misfit as noise.
        "combined" and "auto" put the residuals and the scatter about the ramp into one likelihood. They use
        the residuals alone where there is no even ramp, or where the two disagree.
    screen : bool, optional
        As for `pvlab.fit_curves`: by default, faulty readings are not noise. "paper" takes every point.

    Returns
    -------
    xarray.Dataset
        ``sigma_v`` in V, ``sigma_i`` in A and the ``noise_method`` used, on ``curve``. NaN and an empty
        name mark a curve to which the method does not apply.

    References
    ----------
    Batzelis et al. (2022), doi:10.1109/JPHOTOV.2022.3159390, section IV.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import estimate_noise
    >>> noise = estimate_noise(pvlab.simulate(8.0, 5e-10, 0.2, 400.0, 1.62, sigma_v=0.02, sigma_i=0.004))
    >>> print(f"{noise['sigma_v'].item():.2f} V, {noise['sigma_i'].item():.3f} A")
    0.02 V, 0.004 A
    """
    check_switches(screen=screen)
    curves = as_curve_set(curves)
    if method != "paper":
        fits = fit_curves(curves, noise=method, screen=screen)
        return fits[["sigma_v", "sigma_i", "noise_method"]].drop_attrs(deep=False)
    sigma_v, sigma_i = map(median, window_estimates(*samples(curves)))
    used = np.where(np.isfinite(sigma_v + sigma_i), "paper", "").astype(object)
    found = {"sigma_v": sigma_v, "sigma_i": sigma_i, "noise_method": used}
    per_area = is_per_area(curves)
    return xr.Dataset({x: ("curve", found[x], {"units": units_of(x, per_area=per_area)}) for x in found})


def noise_windows(voltage: Any, current: Any) -> tuple[Array, Array]:
    """Estimate one curve's noise in each window of the NE method, which takes the medians of these.

    Parameters
    ----------
    voltage : array_like
        At least 20 voltages on an even ramp, in V and in measured order.
    current : array_like
        The currents in A.

    Returns
    -------
    sigma_v : numpy.ndarray
        In V, from 36 windows between 10 and 90 % of the sweep. A window of under three points gives NaN.
    sigma_i : numpy.ndarray
        In A, from 55 windows in the first half of the sweep.

    References
    ----------
    Batzelis et al. (2022), doi:10.1109/JPHOTOV.2022.3159390, section IV.

    Examples
    --------
    >>> import numpy as np
    >>> import pvlab
    >>> from pvlab.extraction import noise_windows
    >>> curve = pvlab.simulate(8.0, 5e-10, 0.2, 400.0, 1.62, sigma_v=0.02, sigma_i=0.004).isel(curve=0)
    >>> sigma_v, sigma_i = noise_windows(curve["voltage"], curve["current"])
    >>> print(f"{np.median(sigma_v):.2f} V from {len(sigma_v)} windows")
    0.02 V from 36 windows
    """
    sigma_v, sigma_i = window_estimates(*samples(make_curves(np.ravel(voltage), np.ravel(current))))
    if np.isnan(sigma_v).all():
        raise ValueError("the NE method needs at least 20 points on an even voltage ramp")
    return sigma_v[0], sigma_i[0]
