"""Pick the curves of an experiment, and score fits against known parameters with Monte Carlo errors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.diode import key_points
from pvlab.quantities import PARAMETERS
from pvlab.report.claims import Rule, verdict

SYMBOLS = {
    "photocurrent": "Iph",
    "saturation_current": "ln Is",
    "nNsVth": "a",
    "resistance_series": "Rs",
    "resistance_shunt": "Rsh",
    "p_mp": "Pmp",
}
_RESAMPLES = 100  # A standard error is then known to 7 % of itself.
_OUTCOMES = {"reproduced": "holds", "differs": "does not hold", "inconclusive": "is too close to call"}


def select(curves: xr.Dataset, **labels: Any) -> xr.Dataset:
    """The curves whose variables equal `labels`, without padding that all of them share."""
    chosen = np.ones(curves.sizes["curve"], bool)
    for name, value in labels.items():
        chosen &= curves[name].values == value
        if not chosen.any():
            known = ", ".join(map(str, pd.unique(curves[name].values)))
            raise ValueError(f"no curve has {name} {value!r}; the set has {known}")
    return curves.isel(curve=chosen).dropna("point", how="all", subset=["voltage"])


def draw(curves: xr.Dataset, count: int, seed: int) -> xr.Dataset:
    """`count` random curves of each ``module``, or all that it has, in their first order."""
    if not isinstance(count, int) or count < 1:
        raise ValueError(f"the number of curves to draw must be whole and positive, not {count!r}")
    rng, modules = np.random.default_rng(seed), curves["module"].values
    drawn = [rng.permutation(np.flatnonzero(modules == name))[:count] for name in pd.unique(modules)]
    return curves.isel(curve=np.sort(np.concatenate(drawn)))


def true_values(curves: xr.Dataset) -> pd.DataFrame:
    """The five parameters and ``p_mp`` of each curve of `pvlab.simulate`."""
    true = pd.DataFrame({name: curves[f"true_{name}"].values for name in PARAMETERS})
    return true.assign(p_mp=key_points(*true.to_numpy().T)["p_mp"])


def percent_errors(fits: xr.Dataset, curves: xr.Dataset) -> pd.DataFrame:
    """Relative errors in %, one row a curve and one column for each of `SYMBOLS`; NaN for a failed fit.

    The saturation current is compared as ln(Is / 1 A), as Batzelis et al. do.
    """
    true, found = true_values(curves), pd.DataFrame({name: fits[name].values for name in SYMBOLS})
    found.loc[~fits["ok"].values] = np.nan
    for table in (true, found):
        table["saturation_current"] = np.log(table["saturation_current"])
    return (100 * (found / true[list(SYMBOLS)] - 1)).rename(columns=SYMBOLS)


def rms(errors: pd.DataFrame) -> pd.Series:
    """Root mean square of each column, over the values that it has."""
    return (errors**2).mean() ** 0.5


def rms_uncertainty(errors: pd.DataFrame, other: pd.DataFrame | None = None) -> pd.Series:
    """Monte Carlo standard error of ``rms(errors)``, or of its ratio to ``rms(other)``, as a share of it.

    Two methods that saw the same curves err together, so their ratio is known better than either rms.
    """
    with np.errstate(invalid="ignore"):  # An infinite error leaves the uncertainty unknown.
        shares = errors**2 / (errors**2).mean()
        if other is not None:
            shares -= other**2 / (other**2).mean()
        return 0.5 * shares.sem()


def monte_carlo(statistic: Callable[[Any], Any], trials: Any) -> dict[str, Any]:
    """``statistic(trials)`` and its standard error, as the ``ours`` and ``error`` of a claim.

    `trials` is a table or an array whose rows are independent. The error is the scatter of the statistic
    over resampled rows (the bootstrap). It is infinite where the trials cannot tell it.
    """
    ours, count = np.asarray(statistic(trials), float), len(trials)
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    again = np.array([statistic(trials.take(rows, axis=0)) for rows in picks], float)
    with np.errstate(invalid="ignore"):
        error = (again - again[0]).std(axis=0, ddof=1)  # The shift makes that of equal values exactly 0.
    return {"ours": ours[()], "error": np.where(np.isnan(error) | (count < 2), np.inf, error)[()]}


def percent_true(hits: Any) -> dict[str, Any]:
    """The share in % of independent trials (rows) that are true, in the form of `monte_carlo`.

    The error counts one more hit and one more miss, since a run without a miss does not rule one out.
    """
    hits = np.asarray(hits, bool)
    likely = (hits.sum(axis=0) + 1) / (len(hits) + 2)
    return {"ours": 100 * hits.mean(axis=0), "error": 100 * np.sqrt(likely * (1 - likely) / len(hits))}


def outcome(rule: Rule, found: dict[str, Any]) -> str:
    """The verdict on a result of `monte_carlo`, in words that end a sentence of a conclusion."""
    return _OUTCOMES[verdict(rule, **found)]
