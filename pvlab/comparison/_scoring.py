"""Score fits against the points and against the truth."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.comparison._running import Run
from pvlab.curves import is_per_area
from pvlab.diode.equation import SECOND_DIODE, key_points
from pvlab.extraction import cramer_rao, fitted_current
from pvlab.extraction.inputs import samples
from pvlab.quantities import KEY_POINTS, PARAMETERS, units_of

_NOISE = ("sigma_v", "sigma_i", "sigma_i_relative")
_NOT_SCORED = (*_NOISE, "jitter_v", "n")  # The ideality factor is nNsVth in other terms.
_SAME_RAMP = 6  # Standard deviations of the voltage's noise, within which readings share one true voltage.


def _truth_and_bounds(curves: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the true values and their Cramér-Rao bounds, with a row for each curve that has them."""
    per_curve = curves.drop_dims("point")
    stated = {str(name)[5:]: x.values for name, x in per_curve.items() if str(name).startswith("true_")}
    known = pd.DataFrame(stated, range(curves.sizes["curve"]))
    truth, model = known.drop(columns=list(_NOT_SCORED), errors="ignore"), curves.encoding.get("model")
    circuits = truth.drop(columns=list(KEY_POINTS), errors="ignore")
    if model:
        conditions = [name for name in model.arguments if name not in truth and name in curves]
        circuits = circuits.assign(**{name: curves[name].values for name in conditions})
    elif set(circuits) not in ({*PARAMETERS}, {*PARAMETERS, *SECOND_DIODE}):
        return truth, pd.DataFrame()  # We do not know which circuit has made these curves.
    if "p_mp" not in truth:
        truth["p_mp"] = (model.key_points if model else key_points)(**circuits)["p_mp"]
    noise = known.reindex(columns=_NOISE).fillna({"sigma_i_relative": 0})
    return truth, _bounds(curves, circuits, noise, model)


def _bounds(curves: xr.Dataset, circuits: pd.DataFrame, noise: pd.DataFrame, model: Any) -> pd.DataFrame:
    """Return each curve's bounds. Repeated sweeps share one calculation, at their mean voltages."""
    voltage, current = samples(curves)
    voltage = np.ma.masked_array(voltage, ~np.isfinite(voltage + current))
    noise_is_stated = noise.notna().all(axis=1)
    setups = circuits.join(noise)[noise_is_stated]
    found: dict[int, dict[str, float]] = {}
    for _, repeats in setups.groupby([*setups, voltage.count(axis=1)[setups.index]], dropna=False):
        rows = repeats.index.to_numpy()
        circuit, levels = dict(circuits.loc[rows[0]]), dict(noise.loc[rows[0]])
        allowed = _SAME_RAMP * levels["sigma_v"]
        is_one_ramp = np.ma.allclose(voltage[rows], voltage[rows].mean(axis=0), atol=allowed)
        for same in [rows] if is_one_ramp else rows[:, None]:
            with suppress(ValueError):  # There is no bound without noise, or with too few points.
                bound = cramer_rao(voltage[same].mean(axis=0), circuit, **levels, model=model)
                found |= dict.fromkeys(same, bound)
    return pd.DataFrame.from_dict(found, orient="index")


def _by_curve(curves: xr.Dataset, runs: list[Run], quantities: list[str], keep: Any) -> xr.Dataset:
    """Join one method's runs, and return each curve's estimate and rmse, with NaN where it has failed."""
    parts, times = zip(*runs, strict=True)
    fits = xr.concat(parts, "curve") if len(parts) > 1 else parts[0]
    if "p_mp" not in fits:
        fits["p_mp"] = key_points(*(fits[name] for name in PARAMETERS))["p_mp"]
    # Every point counts, also those that the method has left out.
    residual = fitted_current(fits, curves["voltage"]) - curves["current"]
    mean_square, _ = _mean(residual**2, np.isfinite(curves["voltage"] + curves["current"]), "point")
    estimate = [fits.get(name, np.nan * fits["ok"]) for name in quantities]
    scores = xr.Dataset({"estimate": (("quantity", "curve"), estimate), "curve_rmse": np.sqrt(mean_square)})
    scores = scores.where(fits["ok"])
    for name in ("ok", "reason", *([keep] if isinstance(keep, str) else keep)):
        if name in fits:
            scores["method_used" if name == "method" else name] = fits[name]
    # The clock also counts waiting, and the processors' time counts all threads.
    clock, processors = np.sum(times, axis=0) / fits.sizes["curve"]
    return scores.reset_coords(drop=True).assign(seconds=max(clock, processors), cpu_seconds=processors)


def _mean(values: xr.DataArray, chosen: Any, dim: str = "curve") -> tuple[Any, Any]:
    """Return the mean of the chosen values and its standard error. A NaN among them is not passed over."""
    count = chosen.sum(dim)
    mean = values.where(chosen, 0).sum(dim, skipna=False) / count
    squares = ((values - mean) ** 2).where(chosen, 0).sum(dim, skipna=False)
    return mean, np.sqrt(squares / (count - 1) / count)


def _errors(scores: xr.Dataset, chosen: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each method's errors over the chosen curves, with their Monte Carlo standard errors."""
    # The difference would be NaN where an infinite shunt resistance has rightly been found.
    error = (scores["estimate"] - scores["truth"]).where(scores["estimate"] != scores["truth"], 0)
    found = {"rmse": scores["curve_rmse"].where(chosen).median("curve")}
    found["bias"], found["bias_stderr"] = _mean(error, chosen)
    for name, values in (("rms_error", error), ("error_over_bound", error / scores["bound"])):
        square, uncertainty = _mean(values**2, chosen)
        found[name] = np.sqrt(square)
        found[f"{name}_stderr"] = (uncertainty / (2 * found[name])).where(uncertainty != 0, 0)
    return found


def score_case(curves: xr.Dataset, runs: list[list[Run]], keep: Any) -> xr.Dataset:
    """Score all methods on one case. `runs` has a list for each method, which covers the curves in order."""
    (truth, bound), count = _truth_and_bounds(curves), curves.sizes["curve"]
    quantities = list(dict.fromkeys([*PARAMETERS, *truth, "p_mp"]))
    scores = xr.concat([_by_curve(curves, own, quantities, keep) for own in runs], "method", data_vars="all")
    for name, table in (("truth", truth), ("bound", bound)):
        scores[name] = ("curve", "quantity"), table.reindex(range(count), columns=quantities).to_numpy(float)

    ok = scores["ok"]
    # A method that fits nothing would leave no curve in common, and so has no say.
    common = (ok | ~ok.any("curve")).all("method") & ok.any("method")
    scores.update(_errors(scores, ok) | {"failed": (~ok).sum("curve"), "common": common, "curves": count})
    scores.update({f"common_{name}": x for name, x in _errors(scores, ok & common).items()})

    model = curves.encoding.get("model")
    units = partial(model.units_of if model else units_of, per_area=is_per_area(curves))
    scores["units"] = "quantity", np.array([units(name) for name in quantities], object)
    scores["rmse_units"] = units("rmse")
    scores["data"] = curves.attrs.get("data", "synthetic" if truth.size else "measured")
    return scores.assign_coords(curve=range(count), quantity=quantities)
