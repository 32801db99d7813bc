"""Random parameter sets with a fit's uncertainty, to carry it into whatever is computed from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_count
from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import usual_name
from pvlab.extraction.solver.law import is_reciprocal, is_saturation
from pvlab.quantities import Array


def coordinate_name(name: str) -> str:
    """Name the coordinate in which a parameter's errors are nearest to normal."""
    if name == "resistance_shunt":
        return "conductance_shunt"
    return f"inverse_{name}" if is_reciprocal(name) else f"log_{name}" if is_saturation(name) else name


def _converted(values: Array, names: Sequence[str], of_saturation: Any) -> Array:
    """Convert between parameters and those coordinates, on the last axis."""
    reciprocal, saturation = [is_reciprocal(x) for x in names], [is_saturation(x) for x in names]
    with np.errstate(all="ignore"):
        return np.where(reciprocal, 1 / values, np.where(saturation, of_saturation(values), values))


def normal_draws(mean: Array, covariance: Array, low: Array, high: Array, count: int, seed: Any) -> Array:
    """Draw from a normal distribution for each row, within bounds, and return (row, draw, coordinate).

    A draw beyond a bound moves onto it, and the other coordinates follow as their covariance says. A fit with
    that bound would have done the same. Cutting off one coordinate alone would break the correlations.
    """
    is_known = np.isfinite(covariance.sum((1, 2)))
    covariance = np.where(is_known[:, None, None], covariance, 0.0)
    variance = covariance.diagonal(0, 1, 2)
    scale = np.sqrt(np.where(variance > 0, variance, 1.0))
    squares, vectors = np.linalg.eigh(covariance / scale[:, None] / scale[:, :, None])
    root = (vectors * np.sqrt(squares.clip(0))[:, None] * (scale * (variance > 0))[:, :, None]).mT
    found = mean[:, None] + np.random.default_rng(seed).standard_normal((len(mean), count, len(low))) @ root
    with np.errstate(invalid="ignore"):
        for k in np.tile(
            np.flatnonzero(np.isfinite(low) | np.isfinite(high)), 3
        ):  # One move can undo another.
            excess = np.nan_to_num(found[..., k] - found[..., k].clip(low[k], high[k]))
            found -= excess[..., None] * (covariance[:, k] / scale[:, [k]] ** 2)[:, None]
    return np.where(is_known[:, None, None], found.clip(low, high), np.nan)


def draws(
    fits: xr.Dataset, count: int = 1000, *, seed: Any = 0, model: CurveModel | None = None
) -> xr.Dataset:
    """Draw parameter sets that scatter as the fit's errors say, with their correlations.

    The parameters of a diode are correlated by over 0.99, so their standard errors alone say nothing of what
    is computed from them. Compute it for each draw instead, and look at its spread.

    Parameters
    ----------
    fits : xarray.Dataset
        A result of ``pvlab.fit_curves(..., covariance=True)``. It may have been stored.
    count : int
        The number of draws for each curve.
    seed : int or numpy.random.Generator
        Anything that `numpy.random.default_rng` takes.
    model : CurveModel, optional
        The fit's model, for its bounds. It is needed only if the fit was stored and loaded.

    Returns
    -------
    xarray.Dataset
        The parameters on ``(curve, draw)``. They are NaN for a curve that failed, or has an infinite error.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(9.0, 2e-10, 0.35, 400.0, 1.62, sigma_v=0.02, sigma_i=0.005)
    >>> fits = pvlab.fit_curves(curves, covariance=True)
    >>> power = pvlab.key_points(**pvlab.draws(fits, 4000))["p_mp"]
    >>> print(f"{power.std():.2f} W, and the fit says {fits.p_mp_stderr.item():.2f} W")
    0.05 W, and the fit says 0.05 W
    """
    check_count("count", count)
    if "covariance" not in fits:
        raise ValueError("this fit has no covariance; fit the curves with covariance=True")
    whole = fits if "curve" in fits.dims else fits.expand_dims("curve")
    by_coordinate = {coordinate_name(str(name)): str(name) for name in whole if name != "conductance_shunt"}
    names = [by_coordinate[label] for label in whole["parameter"].values.tolist()]
    model = model or fits.encoding.get("model")
    # Only the photocurrent of a dark sweep may be negative among the usual parameters.
    usual = {name: (0.0 if usual_name(name) else -np.inf, np.inf) for name in names}
    bounds = usual | (model.bounds if model else {}) | {"photocurrent": (-np.inf, np.inf)}
    low, high = np.sort(_converted(np.array([bounds[name] for name in names]).T, names, np.log), axis=0)
    mean = _converted(np.column_stack([whole[name].values for name in names]), names, np.log)
    found = _converted(normal_draws(mean, whole["covariance"].values, low, high, count, seed), names, np.exp)
    result = xr.Dataset(
        {name: (("curve", "draw"), found[..., k], whole[name].attrs) for k, name in enumerate(names)},
        {name: coord for name, coord in whole.coords.items() if coord.dims == ("curve",)},
    )
    return result if whole is fits else result.isel(curve=0)
