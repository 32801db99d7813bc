"""Whether chains can be trusted, and the Dataset that holds them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from pvlab.quantities import Array

# A chain is trusted when it is this many autocorrelation times long (emcee's rule), the chains
# together hold this many effective draws, and they agree this well.
MIN_TIMES = 50
MIN_EFFECTIVE = 400
MAX_R_HAT = 1.05

UNDECIDED = "undecided"
_STATISTICS = (
    *("estimate", "stderr", "lower", "upper", "autocorrelation_time", "effective_size", "r_hat"),
    *("variance", "standardised_variance", "fisher_variance", "decay", "verdict", "reason", "unit"),
)
RESERVED = ("chain", "draw", "clones", "quantity", "acceptance", "steps_per_draw", *_STATISTICS)


class Mixing(NamedTuple):
    """Diagnostics of each quantity; the autocorrelation time is in draws."""

    autocorrelation_time: Array
    effective_size: Array
    r_hat: Array
    doubt: str  # Why the chains cannot be trusted; empty when they can.


def _normal_scores(values: Array) -> Array:
    """Each quantity's ranks as normal quantiles, so that a heavy tail cannot mislead."""
    flat = values.reshape(len(values), -1)
    scores = np.empty_like(flat)
    for row, target in zip(flat, scores, strict=True):
        _, position, counts = np.unique(row, return_inverse=True, return_counts=True)
        target[:] = special.ndtri((np.cumsum(counts) - 0.5 * counts) / len(row))[position]
    return scores.reshape(values.shape)


def autocovariance(series: Array) -> Array:
    """At every lag, along the last axis."""
    length = series.shape[-1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(series - series.mean(axis=-1, keepdims=True), size)
    return fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :length] / length


def integrated_time(correlation: Array) -> Array:
    """Sum of an autocorrelation over all lags, by Geyer's initial monotone sequence; at least 1."""
    even = correlation.shape[-1] // 2 * 2
    pairs = correlation[..., 0:even:2] + correlation[..., 1:even:2]
    return np.maximum(2 * np.minimum.accumulate(pairs, axis=-1).clip(0).sum(axis=-1) - 1, 1.0)


def mixing(values: Array) -> Mixing:
    """Diagnose draws on ``(quantity, chain, draw)``, from the ranks of each chain's two halves."""
    count, chains, draws = values.shape
    half = draws // 2
    if half < 2:
        unknown = np.full(count, np.nan)
        return Mixing(unknown, unknown, unknown, f"a chain of {draws} draws cannot be judged")
    scores = _normal_scores(values)[..., : 2 * half].reshape(count, 2 * chains, half)
    covariance = autocovariance(scores).mean(axis=1)
    within = covariance[:, :1]
    total = within + scores.mean(axis=2).var(axis=1, ddof=1)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        time = integrated_time(1 - (within - covariance) / total)
        r_hat = np.sqrt(total / within * (half - 1) / half)[:, 0]
    effective = chains * draws / time
    doubt = ""
    if not np.isfinite(r_hat).all():
        doubt = "a quantity never moved"
    elif draws < MIN_TIMES * time.max():
        doubt = f"a chain is {draws / time.max():.1f} autocorrelation times long, under {MIN_TIMES}"
    elif effective.min() < MIN_EFFECTIVE:
        doubt = f"the effective size is {int(effective.min())}, under {MIN_EFFECTIVE}"
    elif r_hat.max() > MAX_R_HAT:
        doubt = f"the chains disagree: R-hat is {r_hat.max():.2f}, over {MAX_R_HAT}"
    return Mixing(time, effective, r_hat, doubt)


class Chains(NamedTuple):
    """Draws of one density, with their diagnostics."""

    names: tuple[str, ...]
    values: Array  # (quantity, chain, draw)
    acceptance: Array  # (chain,)
    mixing: Mixing
    thin: int


def check_level(level: float) -> None:
    """Refuse a probability for an interval that is not one."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}")


def chain_dataset(
    runs: Mapping[int, Chains], level: float, units: Mapping[str, str] | None = None
) -> xr.Dataset:
    """Draws, summaries and diagnostics of the runs for each number of clones."""
    names = next(iter(runs.values())).names
    unit = [(units or {}).get(name, "1") for name in names]
    values = np.stack([run.values for run in runs.values()])
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=(2, 3))
    summaries = {"estimate": median, "stderr": values.std(axis=(2, 3)), "lower": lower, "upper": upper}
    for name in Mixing._fields[:3]:
        summaries[name] = np.stack([getattr(run.mixing, name) for run in runs.values()])
    return xr.Dataset(
        {
            **{
                name: (("clones", "chain", "draw"), values[:, index], {"units": unit[index]})
                for index, name in enumerate(names)
            },
            "acceptance": (("clones", "chain"), np.stack([run.acceptance for run in runs.values()])),
            "steps_per_draw": ("clones", [run.thin for run in runs.values()]),
            **{name: (("clones", "quantity"), summary) for name, summary in summaries.items()},
        },
        coords={"clones": list(runs), "quantity": list(names), "unit": ("quantity", unit)},
        attrs={"level": level},
    )


def posterior_dataset(run: Chains, level: float, units: Mapping[str, str] | None = None) -> xr.Dataset:
    """One run on ``(chain, draw)``, with the verdict "converged" or "undecided"."""
    result = chain_dataset({1: run}, level, units).isel(clones=0, drop=True)
    doubt = run.mixing.doubt
    result["verdict"] = ("quantity", [UNDECIDED if doubt else "converged"] * len(run.names))
    result["reason"] = ("quantity", [doubt] * len(run.names))
    return result


def summary(result: xr.Dataset) -> pd.DataFrame:
    """One row a quantity, from any result of `pvlab.inference`.

    After data cloning, the estimates are those of the data as measured (one clone), and the
    diagnostics are the worst of all the runs.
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
