"""The posterior of one curve's parameters, and which of them the curve can determine."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from pvlab._arguments import check_switches
from pvlab.diode.curve_model import CurveModel
from pvlab.inference._circuit import fit_circuit
from pvlab.inference._cloning import cloning_dataset
from pvlab.inference._fisher import fisher_covariance
from pvlab.inference._fitted import fit_likelihood
from pvlab.inference._priors import Prior
from pvlab.inference._results import posterior_dataset
from pvlab.inference._sampling import Options, Target, check_clones, run_chains
from pvlab.inference._targets import curve_target
from pvlab.inference._verdicts import Facts, finished, left_open
from pvlab.quantities import Array


def _prepared(
    curves: xr.Dataset,
    curve: int,
    model: str | CurveModel,
    likelihood: str,
    prior: Prior | None,
    levels: tuple[float | None, ...],
    widen: bool,
    screen: bool | None,
) -> tuple[Callable[[int], Target], Facts, Array]:
    """Return the posterior for any number of clones, what the fit has shown, and the Fisher variances."""
    sigma_v, sigma_i, relative, sigma_e = levels
    if model == "single":
        if relative is not None:
            raise ValueError(
                'sigma_i_relative belongs to dark sweeps, which need model="double" or a CurveModel'
            )
        fitted = fit_likelihood(curves, curve, likelihood, prior, sigma_v, sigma_i, sigma_e, widen, screen)
        return partial(curve_target, fitted), fitted.facts, np.diag(fisher_covariance(fitted, 0)[1]).copy()
    if likelihood != "nsed" or sigma_e is not None:
        raise ValueError("the irradiance likelihoods and sigma_e are for the single diode only")
    check_switches(widen=widen, screen=screen)
    stated = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_i_relative": relative}
    circuit = fit_circuit(curves, curve, model, prior, stated, widen, screen)
    return circuit.target, circuit.facts, circuit.fisher


def posterior(
    curves: xr.Dataset,
    curve: int = 0,
    *,
    model: str | CurveModel = "single",
    likelihood: str = "nsed",
    prior: Prior | None = None,
    sigma_v: float | None = None,
    sigma_i: float | None = None,
    sigma_i_relative: float | None = None,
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
    curves : xarray.Dataset
        A curve set.
    curve : int
        The position of the curve in the set.
    model : {"single", "double"} or CurveModel
        "double" has two diodes, ordered by ideality, whether or not the curve supports the second. It and a
        `CurveModel` also take dark sweeps, and have the likelihood "nsed" only.
    likelihood : {"nsed", "irradiance", "log_irradiance"}
        "nsed" takes normal noise in voltage and current. The other two take both as exact, with normal or
        log-normal noise in the effective irradiance E. That is the set's ``effective_irradiance`` on
        ``(curve, point)``, or else 1, and the results hold at E = 1.
    prior : dict, optional
        By name, ``(low, high)`` for a uniform prior or ``(low, high, mean, sd)`` for a truncated normal one.
        The names are ``i_sc`` (A), ``saturation_current`` (A) or ``log_saturation_current`` (ln of A),
        ``nNsVth`` (V), ``resistance_series`` (Ω), and ``resistance_shunt`` (Ω) or ``conductance_shunt`` (S).
        The default is very wide, and flat in Isc, ln I0, nNsVth, Rs and the conductance. Other models
        take the names of their own parameters, so ``photocurrent`` in place of ``i_sc``. Their default is
        flat in the logarithm of an ideality, and in the largest current that a diode carries.
    sigma_v : float, optional
        The standard deviation of the voltage's noise in V. Noise that is not given is estimated.
    sigma_i : float, optional
        The standard deviation of the current's noise in A.
    sigma_i_relative : float, optional
        The standard deviation of a dark sweep's further noise, as a fraction of the current.
    sigma_e : float, optional
        The standard deviation of the noise in E or in ln E, under an irradiance likelihood.
    widen : bool
        Widen the intervals if the residuals are correlated, uneven, or larger than the stated noise.
    screen : bool, optional
        Leave out the points that `pvlab.fit_curves` leaves out. This is the default, unless the likelihood
        uses a reading of E at each point.
    sampler : {"dram", "mh", "emcee", "mixture"}
        See `pvlab.inference.sample`. "dram" takes one point at a time, which is quick only for the compiled
        single diode. For any other model, "mixture" takes its place.
    chains : int, optional
        The number of chains, 4 by default. For emcee it is the number of walkers, at least 24 by default.
    draws : int, optional
        The number of draws that each chain keeps. By default it keeps 1,000, and a run that cannot be
        trusted is redone up to 16 times as long ("mixture": 4 times; "emcee": never).
    thin : int
        The number of steps from one kept draw to the next.
    warmup : int, optional
        The number of steps that each chain first discards. By default it is a quarter of the later steps.
    level : float
        The probability of the interval from ``lower`` to ``upper``.
    seed : int
        Sets the random numbers. The same seed gives the same draws on any number of threads.
    workers : int, optional
        The number of threads. By default there is one for each core.
    progress : bool
        Show a progress bar on stderr.

    Returns
    -------
    xarray.Dataset
        The draws are on ``(chain, draw)``: the five parameters, ``conductance_shunt``, the five key points,
        and ``n`` where cells and temperature are known. Another model has its own free parameters and
        derived quantities. If the single diode's noise was sampled, ``noise_variance`` is that
        of E, or a factor on the squares of the attributes ``sigma_v`` and ``sigma_i``. Summaries, diagnostics
        and verdicts are those of `pvlab.inference.sample`, and ``extrapolated`` marks the key points beyond
        the sweep. Among the attributes, ``warning`` says what speaks against the model, ``widening`` is the
        most that a parameter's interval grew, and ``points_left_out`` counts the screened points.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, chapters 3 and 4.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(5.0, 5e-8, 0.3, 250.0, 1.15, points=60, sigma_v=2e-3, sigma_i=4e-4)
    >>> draws = pvlab.posterior(curves, progress=False)
    >>> print(f"{draws['resistance_series'].median().item():.2f} Ω")
    0.30 Ω
    """
    sampler = "mixture" if sampler == "dram" and model != "single" else sampler
    options = Options(sampler, chains, draws, thin, warmup, level, seed, workers, progress)
    levels = sigma_v, sigma_i, sigma_i_relative, sigma_e
    target, facts, _ = _prepared(curves, curve, model, likelihood, prior, levels, widen, screen)
    return finished(posterior_dataset(run_chains({1: target(1)}, options)[1], options, facts.remarks), facts)


def estimability(
    curves: xr.Dataset,
    curve: int = 0,
    *,
    model: str | CurveModel = "single",
    likelihood: str = "nsed",
    clones: Sequence[int] = (1, 10, 40),
    prior: Prior | None = None,
    sigma_v: float | None = None,
    sigma_i: float | None = None,
    sigma_i_relative: float | None = None,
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

    A quantity is "estimable" if its posterior variance falls as 1/k with k copies of the data, and the one
    real copy already determines it by the rules of `pvlab.fit_curves`. A key point beyond the sweep is "not
    estimable". Chains that cannot be trusted give "undecided".

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    curve : int
        The position of the curve in the set.
    model : {"single", "double"} or CurveModel
        "double" has two diodes, ordered by ideality, whether or not the curve supports the second. It and a
        `CurveModel` also take dark sweeps, and have the likelihood "nsed" only.
    likelihood : {"nsed", "irradiance", "log_irradiance"}
        "nsed" takes normal noise in voltage and current. The other two take both as exact, with normal or
        log-normal noise in the effective irradiance E. That is the set's ``effective_irradiance`` on
        ``(curve, point)``, or else 1, and the results hold at E = 1.
    clones : sequence of int
        The numbers k of copies of the data. The largest must be at least 10, and 1 is always added.
    prior : dict, optional
        By name, ``(low, high)`` for a uniform prior or ``(low, high, mean, sd)`` for a truncated normal one.
        The names are ``i_sc`` (A), ``saturation_current`` (A) or ``log_saturation_current`` (ln of A),
        ``nNsVth`` (V), ``resistance_series`` (Ω), and ``resistance_shunt`` (Ω) or ``conductance_shunt`` (S).
        The default is very wide, and flat in Isc, ln I0, nNsVth, Rs and the conductance. Other models
        take the names of their own parameters, so ``photocurrent`` in place of ``i_sc``. Their default is
        flat in the logarithm of an ideality, and in the largest current that a diode carries.
    sigma_v : float, optional
        The standard deviation of the voltage's noise in V. Noise that is not given is estimated.
    sigma_i : float, optional
        The standard deviation of the current's noise in A.
    sigma_i_relative : float, optional
        The standard deviation of a dark sweep's further noise, as a fraction of the current.
    sigma_e : float, optional
        The standard deviation of the noise in E or in ln E, under an irradiance likelihood.
    widen : bool
        Widen the intervals if the residuals are correlated, uneven, or larger than the stated noise.
    screen : bool, optional
        Leave out the points that `pvlab.fit_curves` leaves out. This is the default, unless the likelihood
        uses a reading of E at each point.
    sampler : {"dram", "mh", "emcee", "mixture"}
        See `pvlab.inference.sample`. "dram" takes one point at a time, which is quick only for the compiled
        single diode. For any other model, "mixture" takes its place.
    chains : int, optional
        The number of chains, 4 by default. For emcee it is the number of walkers, at least 24 by default.
    draws : int, optional
        The number of draws that each chain keeps. By default it keeps 1,000, and a run that cannot be
        trusted is redone up to 16 times as long ("mixture": 4 times; "emcee": never).
    thin : int
        The number of steps from one kept draw to the next.
    warmup : int, optional
        The number of steps that each chain first discards. By default it is a quarter of the later steps.
    level : float
        The probability of the interval from ``lower`` to ``upper``.
    seed : int
        Sets the random numbers. The same seed gives the same draws on any number of threads.
    workers : int, optional
        The number of threads. By default there is one for each core.
    progress : bool
        Show a progress bar on stderr.

    Returns
    -------
    xarray.Dataset
        The quantities of `pvlab.posterior` on ``(clones, chain, draw)``, with ``verdict``, ``reason`` and
        the rest of what `pvlab.inference.clone` gives. ``fisher_variance`` is the diagonal of the inverse
        Fisher information, to which k times ``variance`` tends.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, sections 3.6 and 4.6.

    Examples
    --------
    This module's shunt is too weak to see.

    >>> import pvlab
    >>> curves = pvlab.simulate(5.0, 5e-8, 0.3, 1e6, 1.15, points=60, sigma_v=2e-3, sigma_i=4e-4)
    >>> report = pvlab.estimability(curves, clones=[10], progress=False)
    >>> report["verdict"].sel(quantity=["resistance_series", "resistance_shunt"]).values.tolist()
    ['estimable', 'not estimable']
    """
    sampler = "mixture" if sampler == "dram" and model != "single" else sampler
    options = Options(sampler, chains, draws, thin, warmup, level, seed, workers, progress)
    counts, levels = check_clones(clones), (sigma_v, sigma_i, sigma_i_relative, sigma_e)
    target, facts, fisher = _prepared(curves, curve, model, likelihood, prior, levels, widen, screen)
    runs = run_chains({k: target(k) for k in counts}, options)
    return finished(cloning_dataset(runs, options, left_open(runs[1], facts, level), fisher), facts)
