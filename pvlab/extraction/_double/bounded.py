"""The least-squares problem as the literature's benchmarks pose it: within bounds, and with no verdict."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from pvlab._arguments import check_choice
from pvlab.curves import is_per_area
from pvlab.extraction._double import search
from pvlab.extraction._double.search import B_2, I0_2, TWO_DIODES, B, G
from pvlab.extraction._fixed import volts_per_ideality
from pvlab.extraction.inputs import as_curve_set, samples
from pvlab.extraction.solver.descent import FINE, minimise
from pvlab.extraction.solver.distance import Fit
from pvlab.extraction.solver.noise import under
from pvlab.extraction.solver.start import pose
from pvlab.quantities import PARAMETERS, Array, units_of

_COLUMNS = {name: k for k, name in enumerate(TWO_DIODES.parameters)} | {"n": B, "n_2": B_2}
# The two diodes' B over the single diode's. Bounds may ask for either order, so both are tried.
_SPLITS = (*search.SPLITS, *product((0.4, 0.8, 1.2, 2.0), repeat=2))
_TOLERANCE = 1e-13  # Published optima have seven digits.
_ROUNDING = 1e-9  # A second diode that lowers the sum of squares by less than this share of it is none.


def _within(fit: Fit, bounds: Mapping[str, tuple[float, float]], per_ideality: Array | None) -> Fit:
    """Narrow the fit's bounds to the user's."""
    low, high = fit.low.copy(), fit.high.copy()
    for name, pair in bounds.items():
        if name not in _COLUMNS:
            raise ValueError(f"unknown bound {name!r}; choose from {', '.join(_COLUMNS)}")
        if np.shape(pair) != (2,) or not (0 <= pair[0] <= pair[1] and pair[0] < np.inf):
            raise ValueError(f"the bounds of {name} must be (low, high), with 0 <= low <= high, not {pair!r}")
        k, ends = _COLUMNS[name], np.array(pair, float)[:, None]
        if name in ("n", "n_2"):
            if per_ideality is None or np.isnan(per_ideality).any():
                raise ValueError(f"bounds on {name} need the curves' cells_in_series and temperature")
            ends = ends * per_ideality
        low[:, k], high[:, k] = (1 / ends[::-1]).clip(low[:, k], high[:, k]) if k in (G, B, B_2) else ends
    return replace(fit, low=low, high=high)


def _optimum(fit: Fit, two_diodes: bool) -> Fit:
    one = minimise(search.one_diode(fit), _TOLERANCE)
    if not two_diodes:
        return one
    two = search.two_diodes(replace(one, low=fit.low, high=fit.high), _SPLITS, FINE)
    two, _ = search.ordered(minimise(two, _TOLERANCE))
    # Two equal diodes, or one without current, are a single diode. Rounding must not choose among those
    # forms.
    is_single = (two.cost > (1 - _ROUNDING) * one.cost) & (fit.low[:, I0_2] == 0)
    return one.where(is_single, two)


@np.errstate(all="ignore")
def fit_within_bounds(
    curves: xr.Dataset,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    model: str = "double",
    objective: str = "exact",
) -> xr.Dataset:
    """Find the least rms residual of the current within bounds, to compare with published optima.

    Every point counts alike. There are no standard errors, and a second diode is given whether or not the
    data support it; `pvlab.fit_curves` has both.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    bounds : dict, optional
        ``(low, high)`` for any parameter, in its unit, or for ``n`` and ``n_2`` if the curves state their
        cells and temperature.
    model : {"double", "single"}
        The diodes are ordered by ideality, unless their bounds forbid it.
    objective : {"exact", "implicit"}
        "exact" solves the equation for the current. "implicit" puts the measured current into its right side.

    Returns
    -------
    xarray.Dataset
        On ``curve``: the parameters, and the objective in A as ``rmse``.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import fit_within_bounds
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3)
    >>> found = fit_within_bounds(curves, {"resistance_series": (0, 0.25)}, model="single")
    >>> found.resistance_series.item()
    0.25
    """
    check_choice("model", model, ("single", "double"))
    if objective not in ("exact", "implicit"):
        raise ValueError(f"unknown objective {objective!r}; choose from exact, implicit")
    curves = as_curve_set(curves)
    (voltage, current), per_ideality = samples(curves), volts_per_ideality(curves)
    names = TWO_DIODES.parameters if model == "double" else PARAMETERS
    for row, known in enumerate(np.isfinite(voltage + current)):
        v, i = voltage[row, known], current[row, known]
        if len(np.unique(v)) <= len(names) or not (v.max() > 0 and np.ptp(i) > 0):
            raise ValueError(
                f"curve {row} needs over {len(names)} points, some in forward bias, and a varying current"
            )
    free = np.full((len(voltage), len(TWO_DIODES.parameters)), np.nan)
    fit = pose(search.TwoDiodes(), voltage, current, np.ones_like(free), free, dark=False)
    sigma = 1e-9 * np.ptp(
        fit.current, axis=1
    )  # Any small one will do: it only tells the solver what is rounding.
    fit = replace(under(fit, np.outer(sigma**2, [0, 1, 0])), implicit=objective == "implicit")
    best = _optimum(_within(fit, bounds or {}, per_ideality), model == "double")

    values = best.law.values(best.coordinates)
    values[values[:, I0_2] == 0, B_2] = np.nan
    found = dict(zip(names, values.T, strict=False))
    if per_ideality is not None:
        found |= {
            name.replace("nNsVth", "n"): x / per_ideality for name, x in found.items() if "nNsVth" in name
        }
    found["rmse"], per_area = sigma * np.sqrt(best.cost / best.points), is_per_area(curves)
    return xr.Dataset(
        {name: ("curve", x, {"units": units_of(name, per_area=per_area)}) for name, x in found.items()},
        {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)},
        {"model": model, "objective": objective},
    )
