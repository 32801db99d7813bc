"""Score fits against the points and against the truth."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.diode.equation import SECOND_DIODE, key_points
from pvlab.extraction import cramer_rao, fitted_current
from pvlab.extraction.inputs import samples
from pvlab.quantities import KEY_POINTS, PARAMETERS, units_of

_NOISE = ("sigma_v", "sigma_i", "sigma_i_relative")
_NOT_SCORED = (*_NOISE, "jitter_v", "n")  # The ideality factor is nNsVth in other terms.
_SAME_RAMP = 6  # Standard deviations of the voltage's noise, within which readings share one true voltage.


def truth_of(curves: xr.Dataset) -> xr.Dataset:
    """Return the ``truth`` and the Cramér-Rao ``bound`` on (curve, quantity), with NaN where unknown."""
    stated = {str(name)[5:]: x.values for name, x in curves.items() if str(name).startswith("true_")}
    known = pd.DataFrame(stated, range(curves.sizes["curve"]))
    truth = known.drop(columns=list(_NOT_SCORED), errors="ignore")
    model, bound = curves.encoding.get("model"), pd.DataFrame(index=truth.index)
    parameters = [name for name in truth if name not in KEY_POINTS]
    if model or set(parameters) in ({*PARAMETERS}, {*PARAMETERS, *SECOND_DIODE}):
        conditions = {
            name: curves[name].values
            for name in (model.arguments if model else ())
            if name not in truth and name in curves
        }
        circuits = truth[parameters].assign(**conditions)
        if "p_mp" not in truth:
            truth["p_mp"] = (model.key_points if model else key_points)(**circuits)["p_mp"]
        bound = _bounds(
            curves, circuits, known.reindex(columns=_NOISE).fillna({"sigma_i_relative": 0}), model
        )
    tables = {"truth": truth, "bound": bound.reindex_like(truth)}
    units = [(model.units_of if model else units_of)(name, per_area=is_per_area(curves)) for name in truth]
    variables = {name: (("curve", "quantity"), table.to_numpy(float)) for name, table in tables.items()}
    return xr.Dataset(
        variables | {"units": ("quantity", np.array(units, object))},
        {"quantity": np.array(truth.columns, object)},
    )


def _bounds(curves: xr.Dataset, circuits: pd.DataFrame, noise: pd.DataFrame, model: Any) -> pd.DataFrame:
    """Return each curve's bounds. Repeated sweeps share one calculation, at their mean voltages."""
    voltage, current = samples(curves)
    voltage = np.ma.masked_array(voltage, ~np.isfinite(voltage + current))
    setups, found = circuits.join(noise), {}
    for rows in setups.groupby([*setups, voltage.count(axis=1)], dropna=False).indices.values():
        scatter = np.ma.filled(abs(voltage[rows] - voltage[rows].mean(axis=0)), 0).max(initial=0)
        circuit, levels = dict(circuits.iloc[rows[0]]), dict(noise.iloc[rows[0]])
        for same in [rows] if scatter <= _SAME_RAMP * levels["sigma_v"] + 1e-9 else rows[:, None]:
            with suppress(ValueError):  # There is no bound without stated noise, or with too few points.
                found |= dict.fromkeys(
                    same, cramer_rao(voltage[same].mean(axis=0), circuit, **levels, model=model)
                )
    return pd.DataFrame.from_dict(found, orient="index")


def curve_scores(fits: xr.Dataset, curves: xr.Dataset, quantities: Any, keep: Any) -> xr.Dataset:
    """Return each curve's ``estimate`` and rmse, with NaN where the fit has failed."""
    if "p_mp" not in fits:
        fits = fits.assign(p_mp=key_points(*(fits[name] for name in PARAMETERS))["p_mp"])
    # Every point counts, also those that the method has left out.
    residual = fitted_current(fits, curves["voltage"]) - curves["current"]
    squares, _ = _mean(residual**2, np.isfinite(curves["voltage"] + curves["current"]), "point")
    estimate = pd.DataFrame(
        {name: fits[name].values for name in quantities if name in fits}, range(fits.sizes["curve"])
    ).reindex(columns=quantities)
    labels = {name: "method_used" if name == "method" else name for name in ("ok", "reason", *keep)}
    scores = xr.Dataset({labels[name]: ("curve", fits[name].values) for name in labels if name in fits})
    scores["estimate"] = xr.DataArray(estimate.to_numpy(float), dims=("curve", "quantity")).where(
        scores["ok"]
    )
    return scores.assign(curve_rmse=np.sqrt(squares).where(scores["ok"]))


def _mean(values: xr.DataArray, chosen: Any, dim: str = "curve") -> tuple[Any, Any]:
    """Return the mean of the chosen values and its standard error. A NaN among them is not passed over."""
    count = chosen.sum(dim)
    mean = values.where(chosen, 0).sum(dim, skipna=False) / count
    squares = ((values - mean) ** 2).where(chosen, 0).sum(dim, skipna=False)
    return mean, np.sqrt(squares / (count - 1) / count)


def summary(scores: xr.Dataset, chosen: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each method's errors over the chosen curves, with their Monte Carlo standard errors."""
    # The difference would be NaN where an infinite shunt resistance has rightly been found.
    error = (scores["estimate"] - scores["truth"]).where(scores["estimate"] != scores["truth"], 0)
    found = {"rmse": scores["curve_rmse"].where(chosen).median("curve")}
    found["bias"], found["bias_stderr"] = _mean(error, chosen)
    for name, values in (("rms_error", error), ("error_over_bound", error / scores["bound"])):
        square, uncertainty = _mean(values**2, chosen)
        # The root halves a relative error.
        found[name], found[f"{name}_stderr"] = (
            np.sqrt(square),
            (uncertainty / (2 * np.sqrt(square))).where(uncertainty != 0, 0),
        )
    return found
