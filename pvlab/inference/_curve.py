"""The posterior of one curve's parameters, and which of them the curve can determine."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pvlab.inference._cloning import cloning_dataset
from pvlab.inference._diagnostics import check_level, posterior_dataset
from pvlab.inference._fisher import fisher_covariance
from pvlab.inference._priors import Prior
from pvlab.inference._problem import Problem, fit_problem
from pvlab.inference._sampling import Options, check_clones, run_chains
from pvlab.inference._targets import curve_target
from pvlab.inference._verdicts import left_open, with_limits


def _finished(result: xr.Dataset, problem: Problem, options: Options) -> xr.Dataset:
    return with_limits(result, problem).assign_attrs(problem.attrs | options.attrs())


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
    screen: bool | None = None,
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
        The noise's standard deviations, where known, in V, A and units of E. Otherwise the noise is
        sampled too.
    widen
        Widen the posterior when the residuals are correlated, uneven, or larger than the stated noise.
    screen
        Leave out the points that `pvlab.fit_curves` leaves out; the attribute ``points_left_out`` counts
        them. On by default, unless the likelihood uses a reading of E at each point.
    sampler, chains, draws, thin, warmup, level, seed, workers, progress
        As for `pvlab.inference.sample`.

    Returns
    -------
    xarray.Dataset
        On ``(chain, draw)``: the five parameters, ``conductance_shunt``, ``n`` where cells and
        temperature are known, the five key points, and ``noise_variance`` if it was sampled (that of
        E, or a factor on the squares of the attributes ``sigma_v`` and ``sigma_i``). Summaries,
        diagnostics and verdicts are those of `pvlab.inference.sample`. ``extrapolated`` marks the key
        points beyond the sweep. The attribute ``widening`` is the most that a parameter's interval grew,
        and ``warning`` says what speaks against the model.
    """
    options = Options(sampler, chains, draws, thin, warmup, seed, workers, progress)
    options.check()
    check_level(level)
    noise = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_e": sigma_e}
    problem = fit_problem(curves, curve, likelihood, prior, **noise, widen=widen, screen=screen)
    run = run_chains({1: curve_target(problem, 1)}, options)[1]
    return _finished(posterior_dataset(run, level, problem.units(run.names)), problem, options)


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
    screen: bool | None = None,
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
    the one real copy already determines it, by the rules of `pvlab.fit_curves`. A key point beyond
    the sweep is not estimable. Chains that cannot be trusted give "undecided".

    Parameters
    ----------
    clones
        The values of k, the largest at least 10. 1 is always among them.
    curves, curve, likelihood, prior, sigma_v, sigma_i, sigma_e, widen, screen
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
    problem = fit_problem(curves, curve, likelihood, prior, **noise, widen=widen, screen=screen)
    runs = run_chains({k: curve_target(problem, k) for k in counts}, options)
    fisher = np.diag(fisher_covariance(problem, 0)[1]).copy()
    too_wide = left_open(runs[1], problem, level)
    result = cloning_dataset(runs, level, problem.units(runs[1].names), too_wide, fisher)
    return _finished(result, problem, options)
