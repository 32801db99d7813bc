"""The posterior of one curve's parameters, and which of them the curve can determine."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pvlab.inference._cloning import cloning_dataset
from pvlab.inference._diagnostics import Chains, check_level, posterior_dataset
from pvlab.inference._fisher import fisher_covariance
from pvlab.inference._priors import Prior
from pvlab.inference._problem import Problem, fit_problem
from pvlab.inference._sampling import Options, check_clones, run_chains
from pvlab.inference._targets import curve_target


def _finished(result: xr.Dataset, problem: Problem, options: Options) -> xr.Dataset:
    """Add the attributes, and run an interval up to a lower limit of Rs or G where that is shorter.

    A central interval could never hold Rs = 0 or a missing shunt.
    """
    ohm, at = problem.scale.volt / problem.scale.ampere, result["quantity"].values.tolist().index
    lower, upper = result["lower"].values, result["upper"].values
    limits = {"resistance_series": problem.prior[3, 1] * ohm, "conductance_shunt": problem.prior[4, 1] / ohm}
    for name, limit in limits.items():
        low, high = lower[..., at(name)], upper[..., at(name)]
        top = np.quantile(result[name].values, result.attrs["level"], axis=(-2, -1))
        shorter = top - limit < high - low
        low[...], high[...] = np.where(shorter, limit, low), np.where(shorter, top, high)
    g, shunt = at("conductance_shunt"), at("resistance_shunt")
    with np.errstate(divide="ignore"):
        lower[..., shunt], upper[..., shunt] = 1 / upper[..., g], 1 / lower[..., g]
    return result.assign_attrs(problem.attrs | options.attrs())


def posterior(
    curves: xr.Dataset,
    curve: int = 0,
    *,
    likelihood: str = "nsed",
    prior: Prior | None = None,
    sigma_v: float | None = None,
    sigma_i: float | None = None,
    sigma_e: float | None = None,
    widen: bool = True,
    sampler: str = "dram",
    chains: int | None = None,
    draws: int | None = None,
    thin: int = 10,
    warmup: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Draw from the posterior of one curve's parameters and key points. No start is needed.

    Parameters
    ----------
    curves, curve
        A curve set, and the position of the curve in it.
    likelihood
        "nsed": normal noise in voltage and current. "irradiance" or "log_irradiance": exact voltage
        and current, and normal or log-normal noise in the effective irradiance E, which is the set's
        ``effective_irradiance`` on ``(curve, point)``, or else 1. Results then hold at E = 1.
    prior
        ``(low, high)`` for a uniform prior, or ``(low, high, mean, sd)`` for a truncated normal, by
        name: ``i_sc``, ``saturation_current`` or ``log_saturation_current`` (ln of A), ``nNsVth``,
        ``resistance_series``, ``resistance_shunt`` or ``conductance_shunt``. The default is flat
        in Isc, ln I0, nNsVth, Rs >= 0 and the conductance >= 0, and very wide.
    sigma_v, sigma_i, sigma_e
        The noise's standard deviations, where known, in V, A and units of E. Otherwise the size of
        the noise is sampled too, and the ratio of sigma_v to sigma_i is that of `pvlab.fit_curves`.
    widen
        Widen the posterior when the residuals are correlated, uneven, or larger than the stated noise.
    sampler, chains, draws, thin, warmup, level, seed, workers, progress
        As for `pvlab.inference.sample`.

    Returns
    -------
    xarray.Dataset
        On ``(chain, draw)``: the five parameters, ``conductance_shunt``, ``n`` where cells and
        temperature are known, the five key points, and ``noise_variance`` if it was sampled (that of
        E, or a factor on the squares of the attributes ``sigma_v`` and ``sigma_i``). Summaries,
        diagnostics and verdicts are those of `pvlab.inference.sample`. The attribute ``widening`` is
        the most that a parameter's interval grew, and ``warning`` says what speaks against the model.
    """
    options = Options(sampler, chains, draws, thin, warmup, seed, workers, progress)
    options.check()
    check_level(level)
    noise = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_e": sigma_e}
    problem = fit_problem(curves, curve, likelihood, prior, **noise, widen=widen)
    run = run_chains({1: curve_target(problem, 1)}, options)[1]
    return _finished(posterior_dataset(run, level, problem.units(run.names)), problem, options)


def _too_wide(run: Chains, problem: Problem) -> dict[str, str]:
    """The quantities that the curve as measured leaves open, and why.

    Cloning sharpens any maximum, even one that the noise alone has made, so it cannot find these.
    """
    draws = dict(zip(run.names, run.values, strict=True))
    ohm = problem.scale.volt / problem.scale.ampere
    # Zero is a fair value of these two, so a tenth of the curve's own scale is the least yardstick.
    least = {"resistance_series": 0.1 * ohm, "conductance_shunt": 0.1 / ohm}
    reasons = {
        name: "the curve leaves it uncertain by more than a third of its size"
        for name, values in draws.items()
        if name not in ("saturation_current", "resistance_shunt", "noise_variance")
        and 3 * values.std() > max(values.mean(), least.get(name, 0.0))
    }
    if np.log(draws["saturation_current"]).std() > math.log(10):
        reasons["saturation_current"] = "the curve leaves it uncertain by more than a factor of ten"
    g = draws["conductance_shunt"]
    if 3 * g.std() > g.mean() - problem.prior[4, 1] / ohm:
        reasons["resistance_shunt"] = "the curve gives it a lower limit only"
    return reasons


def estimability(
    curves: xr.Dataset,
    curve: int = 0,
    *,
    likelihood: str = "nsed",
    clones: Sequence[int] = (1, 10, 40),
    prior: Prior | None = None,
    sigma_v: float | None = None,
    sigma_i: float | None = None,
    sigma_e: float | None = None,
    widen: bool = True,
    sampler: str = "dram",
    chains: int | None = None,
    draws: int | None = None,
    thin: int = 10,
    warmup: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Tell which parameters and key points one curve can determine, by data cloning.

    A quantity is "estimable" when its posterior variance falls as 1/k with k copies of the data, and
    the one real copy already holds it within a third of its size (the saturation current: within a
    factor of ten). Chains that cannot be trusted give "undecided".

    Parameters
    ----------
    clones
        The values of k, the largest at least 10. 1 is always among them.
    curves, curve, likelihood, prior, sigma_v, sigma_i, sigma_e, widen
        As for `pvlab.posterior`.
    sampler, chains, draws, thin, warmup, level, seed, workers, progress
        As for `pvlab.inference.sample`.

    Returns
    -------
    xarray.Dataset
        The quantities of `pvlab.posterior` on ``(clones, chain, draw)``, with ``verdict``, ``reason``
        and the rest of `pvlab.inference.clone`. ``fisher_variance``, the diagonal of the inverse
        Fisher information, is what k times ``variance`` tends to.
    """
    options = Options(sampler, chains, draws, thin, warmup, seed, workers, progress)
    options.check()
    check_level(level)
    counts = check_clones(clones)
    noise = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_e": sigma_e}
    problem = fit_problem(curves, curve, likelihood, prior, **noise, widen=widen)
    runs = run_chains({k: curve_target(problem, k) for k in counts}, options)
    fisher = np.diag(fisher_covariance(problem, 0)[1]).copy()
    result = cloning_dataset(runs, level, problem.units(runs[1].names), _too_wide(runs[1], problem), fisher)
    return _finished(result, problem, options)
