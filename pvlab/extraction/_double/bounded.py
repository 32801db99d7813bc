"""The least-squares problem as the literature's benchmarks pose it: within bounds, and with no verdict."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.diode.equation import SECOND_DIODE
from pvlab.extraction._double import search
from pvlab.extraction._double.request import check_model
from pvlab.extraction._double.result import parameters
from pvlab.extraction._double.solver import B_2, SIZE, B, G, Optimum, Problem, minimise
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction._fixed import volts_per_ideality
from pvlab.extraction.inputs import as_curve_set, samples
from pvlab.quantities import PARAMETERS, Array, units_of

_POSITIONS = {name: p for p, name in enumerate((*PARAMETERS, *SECOND_DIODE))} | {"n": B, "n_2": B_2}
_OBJECTIVES = ("exact", "implicit")


def _box(bounds: Mapping[str, tuple[float, float]], per_ideality: float, top: float) -> tuple[Array, Array]:
    """The lowest and the highest circuit, for a curve that reaches the voltage `top`."""
    low, high = np.zeros(SIZE), np.full(SIZE, np.inf)
    low[[B, B_2]], high[[B, B_2]] = B_LOW / top, B_HIGH / top
    for name, pair in bounds.items():
        if name not in _POSITIONS:
            raise ValueError(f"unknown bound {name!r}; choose from {', '.join(_POSITIONS)}")
        if np.shape(pair) != (2,) or not (0 <= pair[0] <= pair[1] and pair[0] < np.inf):
            raise ValueError(f"the bounds of {name} must be (low, high), with 0 <= low <= high, not {pair!r}")
        p, ends = _POSITIONS[name], np.array(pair, float) * (per_ideality if name in ("n", "n_2") else 1.0)
        if np.isnan(ends).any():
            raise ValueError(f"bounds on {name} need the curves' cells_in_series and temperature")
        if p in (G, B, B_2):
            with np.errstate(divide="ignore"):
                ends = (1 / ends[::-1]).clip(low[p], high[p])
        low[p], high[p] = ends
    return low, high


def _optimum(problem: Problem, two: bool) -> Optimum:
    """The best of the default search and of a grid of idealities, either way round."""
    best = search.one_diode(problem)
    if not two:
        return search.refine(search.without_second(problem), best, 1e-13)
    found = [search.two_diodes(problem, best)]
    start = best.state.circuit.copy()
    for pair in product((0.4, 0.8, 1.2, 2.0), repeat=2):
        start[[B, B_2]] = best.state.circuit[B] * np.array(pair)
        found.append(minimise(problem, start, search.FINE, best.state))
    return search.refine(problem, min(found, key=lambda fit: fit.cost), 1e-13)


def fit_within_bounds(
    curves: xr.Dataset,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    model: str = "double",
    objective: str = "exact",
) -> xr.Dataset:
    """The least rms residual of the current within bounds, for comparison with published optima.

    Every point counts alike. There are no standard errors, and a second diode is given whether or not the
    data support it; `fit_curves` has both.

    Parameters
    ----------
    curves
        A curve set.
    bounds
        ``(low, high)`` for any parameter, or for ``n`` and ``n_2`` if the curves state cells and temperature.
    model
        "single" or "double". The diodes are ordered by ideality, unless their bounds forbid it.
    objective
        "exact" solves the equation for the current. "implicit" puts the measured current into its right side.

    Returns
    -------
    xarray.Dataset
        On ``curve``: the parameters, and the objective as ``rmse``.
    """
    check_model(model)
    if objective not in _OBJECTIVES:
        raise ValueError(f"unknown objective {objective!r}; choose from {', '.join(_OBJECTIVES)}")
    curves = as_curve_set(curves)
    count, size = curves.sizes["curve"], SIZE if model == "double" else len(PARAMETERS)
    per_ideality = volts_per_ideality(curves)
    circuits, rmse = np.empty((count, SIZE)), np.empty(count)
    for row, (voltage, current) in enumerate(zip(*samples(curves), strict=True)):
        known = np.isfinite(voltage) & np.isfinite(current)
        voltage, current = voltage[known], current[known]
        if len(np.unique(voltage)) <= size or not (voltage.max() > 0 and np.ptp(current) > 0):
            raise ValueError(
                f"curve {row} needs over {size} points, some in forward bias, and a varying current"
            )
        box = _box(bounds or {}, np.nan if per_ideality is None else per_ideality[row], voltage.max())
        sigma = 1e-9 * np.ptp(current)  # Any small one will do: it only tells the solver what is rounding.
        problem = Problem(
            voltage, current, 0.0, np.full(len(voltage), sigma**2), *box, objective == "implicit"
        )
        best = _optimum(problem, model == "double")
        circuits[row] = best.state.circuit
        # The solver's residuals are distances along the current, each over sigma.
        rmse[row] = sigma * np.sqrt(best.cost / len(voltage))
    found = dict(list(parameters(circuits).items())[:size])
    if per_ideality is not None:
        found |= {
            name.replace("nNsVth", "n"): x / per_ideality for name, x in found.items() if "nNsVth" in name
        }
    per_area = is_per_area(curves)
    return xr.Dataset(
        {
            name: ("curve", x, {"units": units_of(name, per_area=per_area)})
            for name, x in (found | {"rmse": rmse}).items()
        },
        {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)},
        {"model": model, "objective": objective},
    )
