"""The points that a fit used, for plots and for every later step that should use the same."""

import xarray as xr

from pvlab.extraction._reasons import CODES, decode
from pvlab.extraction.fit import fit_curves
from pvlab.extraction.inputs import as_curve_set


def left_out(curves: xr.Dataset, fits: xr.Dataset | None = None) -> xr.DataArray:
    """For each point, why the fit left it out: a code of `FLAGS`, or "" if it did not.

    Parameters
    ----------
    curves
        A curve set, or one curve of it.
    fits
        The fit of these curves, row for row or pooled; it may have been stored. By default they are fitted.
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
    """The curves, with NaN for both readings of each point that `left_out` names."""
    kept = left_out(curves, fits) == ""
    return curves.assign({name: curves[name].where(kept) for name in ("voltage", "current")})
