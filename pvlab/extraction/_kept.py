"""The points that a fit used, for plots and for every later step that should use the same."""

import xarray as xr

from pvlab.extraction._reasons import CODES, decode
from pvlab.extraction.fit import fit_curves
from pvlab.extraction.inputs import as_curve_set


def left_out(curves: xr.Dataset, fits: xr.Dataset | None = None) -> xr.DataArray:
    """Tell for each point why the fit left it out.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set, or one curve of it.
    fits : xarray.Dataset, optional
        The fit of these curves, row for row or pooled; it may have been stored. By default they are fitted.

    Returns
    -------
    xarray.DataArray
        On ``(curve, point)``: a code of `FLAGS`, or "" for a point that the fit used.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import left_out
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3)
    >>> curves["current"][0, 40] = 0.0
    >>> left_out(curves).values[0, 39:42].tolist()
    ['', 'dropout', '']
    """
    whole = as_curve_set(curves)
    count, width = whole["current"].shape
    if fits is None:
        fits = fit_curves(whole[["voltage", "current"]])
    texts = [""] * count
    if "left_out" in fits:
        texts = [sweep for text in fits["left_out"].values.flat for sweep in str(text).split("|")]
    if len(texts) != count:
        raise ValueError(f"the fit is of {len(texts)} curves, and the set holds {count}")
    found = xr.DataArray(CODES[decode(texts, width)], whole["current"].coords, ("curve", "point"), "left_out")
    return found if "curve" in curves.dims else found.isel(curve=0)


def screened(curves: xr.Dataset, fits: xr.Dataset | None = None) -> xr.Dataset:
    """Return the curves without the points that their fit left out.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set, or one curve of it.
    fits : xarray.Dataset, optional
        The fit of these curves, as for `left_out`. By default they are fitted.

    Returns
    -------
    xarray.Dataset
        The curves, with NaN for both readings of each point that was left out.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import screened
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, points=100, sigma_i=1e-3)
    >>> curves["current"][0, 40] = 0.0
    >>> screened(curves).current.count().item()
    99
    """
    kept = left_out(curves, fits) == ""
    return curves.assign({name: curves[name].where(kept) for name in ("voltage", "current")})
