"""The noise in a curve's readings, and the distances by which Batzelis et al. (2022) weigh it."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_switches
from pvlab.curves import is_per_area, make_curves
from pvlab.extraction import inputs
from pvlab.extraction._engine.driver import project
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction.fit import fit_curves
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
    curves = inputs.as_curve_set(curves)
    if method != "paper":
        fits = fit_curves(curves, noise=method, screen=screen)
        return fits[["sigma_v", "sigma_i", "noise_method"]].drop_attrs(deep=False)
    sigma_v, sigma_i = map(median, window_estimates(*inputs.samples(curves)))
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
    sigma_v, sigma_i = window_estimates(*inputs.samples(make_curves(np.ravel(voltage), np.ravel(current))))
    if np.isnan(sigma_v).all():
        raise ValueError("the NE method needs at least 20 points on an even voltage ramp")
    return sigma_v[0], sigma_i[0]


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
    voltage, current = inputs.samples(inputs.as_curve_set(curves))
    inputs.check_one_diode(fits, "fits")
    rows = inputs.parameter_rows(fits, "fits", len(voltage))
    rows[~inputs.physical(rows)] = float("nan")
    sums = project(voltage, current, rows, inputs.non_negative(ratio, "ratio", len(voltage))).squares
    return xr.DataArray(sums, dims="curve", attrs={"units": "A²"})
