"""The Dataset that holds the draws, and its views for pandas and ArviZ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import Finding, RowFindings, as_columns
from pvlab.inference._diagnostics import Mixing
from pvlab.inference._sampling import Chains, Options

ESTIMABLE, INESTIMABLE, UNDECIDED = "estimable", "not estimable", "undecided"
Verdict = tuple[str, Finding | None]  # With its reason, if it needs one.

_STATISTICS = (
    *("estimate", "stderr", "lower", "upper", "autocorrelation_time", "effective_size", "r_hat"),
    *("variance", "standardised_variance", "fisher_variance", "decay", "verdict", "reason", "unit"),
)
RESERVED = ("chain", "draw", "clones", "quantity", "acceptance", "steps_per_draw", "findings", *_STATISTICS)


def chain_dataset(runs: Mapping[int, Chains], options: Options) -> xr.Dataset:
    """Collect the draws, summaries and diagnostics of the run for each number of clones."""
    names, units, level = list(runs[1].units), list(runs[1].units.values()), options.level
    values = np.stack([run.values for run in runs.values()])
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=(2, 3))
    summaries = {"estimate": median, "stderr": values.std(axis=(2, 3)), "lower": lower, "upper": upper}
    for name in Mixing._fields[:3]:
        summaries[name] = np.stack([getattr(run.mixing, name) for run in runs.values()])
    result = xr.Dataset(attrs={"level": level, "sampler": options.sampler, "seed": options.seed})
    for index, name in enumerate(names):
        result[name] = (("clones", "chain", "draw"), values[:, index], {"units": units[index]})
    result["acceptance"] = (("clones", "chain"), np.stack([run.acceptance for run in runs.values()]))
    result["steps_per_draw"] = ("clones", [run.thin for run in runs.values()])
    result = result.assign({name: (("clones", "quantity"), summary) for name, summary in summaries.items()})
    return result.assign_coords(clones=list(runs), quantity=names, unit=("quantity", units))


def with_verdicts(result: xr.Dataset, verdicts: Iterable[Verdict]) -> xr.Dataset:
    """Add each quantity's ``verdict``, and its ``reason`` both as text and in ``findings``."""
    words, reasons = zip(*verdicts, strict=True)
    columns = {"verdict": words} | as_columns(reason=RowFindings((x,) if x else () for x in reasons))
    return result.assign({name: ("quantity", np.array(column, str)) for name, column in columns.items()})


def posterior_dataset(run: Chains, options: Options, remarks: Mapping[str, Finding]) -> xr.Dataset:
    """Put one run on ``(chain, draw)``. If it can be trusted, `remarks` gives some quantities a reason."""
    result, fault = chain_dataset({1: run}, options).isel(clones=0, drop=True), run.mixing.fault
    verdicts = [(UNDECIDED, fault) if fault else ("converged", remarks.get(name)) for name in run.units]
    return with_verdicts(result, verdicts)


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate a result, with one row for each quantity.

    Parameters
    ----------
    result : xarray.Dataset
        From `pvlab.posterior`, `pvlab.estimability`, `maximum_likelihood`, `sample` or `clone`.

    Returns
    -------
    pandas.DataFrame
        The unit, estimate and interval, and any diagnostics and verdict. After data cloning, the estimates
        are those of the data as measured (one clone), and the diagnostics are the worst of all the runs.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(5.0, 5e-8, 0.3, 250.0, 1.15, points=60, sigma_v=2e-3, sigma_i=4e-4)
    >>> from pvlab.inference import maximum_likelihood, summary
    >>> list(summary(maximum_likelihood(curves)))
    ['unit', 'estimate', 'stderr', 'lower', 'upper', 'extrapolated']
    """
    names = [name for name in (*_STATISTICS, "extrapolated") if name in result.data_vars]
    table = result[[name for name in names if "quantity" in result[name].dims]]
    if "clones" in table.dims:
        table = table.drop_vars(["variance", "standardised_variance", "fisher_variance"], errors="ignore")
        table = table.assign(
            autocorrelation_time=table["autocorrelation_time"].max("clones"),
            effective_size=table["effective_size"].min("clones"),
            r_hat=table["r_hat"].max("clones"),
        ).isel(clones=0, drop=True)
    return table.to_dataframe()[["unit", *table.data_vars]]


def to_arviz(result: xr.Dataset, *, clones: int = 1) -> Any:
    """Convert the draws of a fresh or stored result for ArviZ and corner.

    Parameters
    ----------
    result : xarray.Dataset
        From `pvlab.posterior`, `pvlab.estimability`, `sample` or `clone`.
    clones : int
        Which run of data cloning to take. The run with one clone is the posterior.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ works with. Its group ``posterior`` holds each quantity on
        ``(chain, draw)``, with the result's attributes.

    Examples
    --------
    >>> from pvlab.inference import sample, to_arviz
    >>> draws = sample(lambda x: -x @ x, [1.0], names=["a"], draws=100, progress=False)
    >>> to_arviz(draws).posterior["a"].shape
    (4, 100)
    """
    if not (isinstance(result, xr.Dataset) and {"chain", "draw", "quantity"} <= set(result.dims)):
        raise ValueError("to_arviz needs draws: a result of posterior, estimability, sample or clone")
    runs = result["clones"].values.tolist() if "clones" in result.dims else [1]
    if clones not in runs:
        raise ValueError(f"the result has no run with {clones!r} clones; it has {runs}")
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    draws = result[result["quantity"].values.tolist()]
    draws = draws.sel(clones=clones) if "clones" in draws.dims else draws
    draws = draws.reset_coords(drop=True).transpose("chain", "draw").compute()
    draws = draws.assign_coords({dim: range(size) for dim, size in draws.sizes.items()})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=draws)
    return xr.DataTree.from_dict({"posterior": draws})
