"""Sampling and data cloning of a user's own log density."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import xarray as xr
from numba.extending import is_jitted

from pvlab._arguments import as_array
from pvlab._jit import kernel
from pvlab.inference._cloning import cloning_dataset
from pvlab.inference._metropolis import Walk, advance
from pvlab.inference._results import RESERVED, posterior_dataset
from pvlab.inference._sampling import Options, Target, check_clones, run_chains
from pvlab.quantities import Array

LogDensity = Callable[..., float]
Derived = Mapping[str, Callable[[Array], Array]]


@kernel
def _flat(point: Array, *args: Any) -> float:
    return 0.0


@numba.njit(nogil=True)  # Takes functions, so it cannot be cached; it compiles quickly.
def _drive(likelihood: LogDensity, prior: LogDensity, args: tuple, clones: int, walk: Walk) -> None:
    going = True
    while going:
        value = prior(walk.trial, *args)
        going = advance(value + clones * likelihood(walk.trial, *args) if value > -math.inf else value, walk)


class _Density(NamedTuple):
    """``prior + clones*likelihood``. The likelihood is not called where the prior is zero."""

    likelihood: LogDensity
    prior: LogDensity | None
    args: tuple
    clones: int

    def __call__(self, point: Array) -> float:
        value = self.prior(point.copy(), *self.args) if self.prior else 0.0
        if value > -math.inf:
            value = value + self.clones * self.likelihood(point.copy(), *self.args)
        if not isinstance(value, float) and np.size(value) != 1:
            raise ValueError(f"a log density must return one number, not {np.size(value)}")
        return value if isinstance(value, float) else float(np.ravel(value)[0])

    def many(self, points: Array) -> Array:
        return np.array([self(point) for point in points])

    @property
    def is_compiled(self) -> bool:
        return is_jitted(self.likelihood) and is_jitted(self.prior or _flat)

    def drive(self, walk: Walk) -> None:
        _drive(self.likelihood, self.prior or _flat, self.args, self.clones, walk)


def _named(names: Sequence[str], derived: Derived, draws: Array) -> dict[str, Array]:
    quantities = dict(zip(names, draws, strict=True))
    for name, function in derived.items():
        quantities[name] = as_array(function(draws))
        if quantities[name].shape != draws.shape[1:] or not np.isfinite(quantities[name]).all():
            raise ValueError(f"the derived quantity {name!r} must give one finite number a draw")
    return quantities


def _factor(proposal: Any, start: Array) -> Array:
    """Return the Cholesky factor of the proposal's covariance. By default a jump is a tenth of the start."""
    size = start.shape[-1]
    if proposal is None:
        magnitude = np.abs(np.atleast_2d(start)).max(axis=0)
        return np.diag(0.1 * np.where(magnitude > 0, magnitude, 1.0))
    given = as_array(proposal)
    if given.shape in ((), (size,)) and np.isfinite(given).all() and (given > 0).all():
        return np.diag(np.broadcast_to(given, size))
    if given.shape == (size, size) and np.isfinite(given).all() and np.allclose(given, given.T, atol=0):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(given)
    raise ValueError(
        f"proposal must be one or {size} positive standard deviations, or a {size} by {size} covariance"
    )


def _target(
    density: _Density, start: Any, proposal: Any, names: Sequence[str] | None, derived: Derived | None
) -> Target:
    start = np.atleast_1d(as_array(start)).copy()
    if start.ndim > 2 or not start.size or not np.isfinite(start).all():
        raise ValueError("start must be finite: one value a parameter, or one row of them a chain")
    size = start.shape[-1]
    names = [f"theta_{k + 1}" for k in range(size)] if names is None else np.ravel(names).tolist()
    if len(names) != size:
        raise ValueError(f"{len(names)} names were given for {size} parameters")
    taken = [*RESERVED, *names, *(derived or {})]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise ValueError(f"the name {twice[0]!r} is already taken in the result; choose another")
    return Target(density, start, _factor(proposal, start), partial(_named, names, derived or {}), {})


def sample(
    log_density: LogDensity,
    start: Any,
    *,
    args: tuple = (),
    names: Sequence[str] | None = None,
    derived: Derived | None = None,
    proposal: Any = None,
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
    """Draw from a density of your own by Markov chain Monte Carlo.

    Parameters
    ----------
    log_density : callable
        ``log_density(point, *args)`` gives the logarithm of the density up to a constant, and -inf outside
        its support. If it is compiled with ``numba.njit``, the chains run in parallel.
    start : array_like
        One value for each parameter, about which the chains are scattered, or one row of them for each chain.
    args : tuple
        Further arguments, passed after the point.
    names : sequence of str, optional
        The parameters' names. By default they are ``theta_1``, ``theta_2`` and so on.
    derived : dict, optional
        Further quantities by name, such as ``lambda x: x[0] * x[1]``. Each function is called once with all
        draws, as an array on ``(parameter, chain, draw)``, so it must work element by element.
    proposal : float or array_like, optional
        The standard deviations or the covariance of a jump. By default a jump is a tenth of `start`. "mh"
        keeps it, "dram" adapts it during the warm-up, and the other two only begin with it.
    sampler : {"dram", "mh", "emcee", "mixture"}
        Adaptive Metropolis with delayed rejection, random-walk Metropolis-Hastings, emcee's stretch move, or
        independent proposals from a mixture that the warm-up fits to the density.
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
        Each quantity is on ``(chain, draw)``, and ``acceptance`` on ``chain``. On ``quantity`` are
        ``estimate`` (the median), ``stderr``, ``lower``, ``upper``, ``autocorrelation_time`` (in draws),
        ``effective_size``, ``r_hat``, ``verdict`` ("converged" or "undecided") and ``reason``.

    Examples
    --------
    >>> from pvlab.inference import sample
    >>> draws = sample(lambda x: -0.5 * (x[0] - 3) ** 2, [1.0], names=["a"], thin=2, progress=False)
    >>> round(draws["a"].mean().item()), round(draws["a"].std().item()), draws["verdict"].item()
    (3, 1, 'converged')
    """
    options = Options(sampler, chains, draws, thin, warmup, level, seed, workers, progress)
    target = _target(_Density(log_density, None, tuple(args), 1), start, proposal, names, derived)
    return posterior_dataset(run_chains({1: target}, options)[1], options, {})


def clone(
    log_likelihood: LogDensity,
    log_prior: LogDensity,
    start: Any,
    *,
    clones: Sequence[int] = (1, 10, 40),
    args: tuple = (),
    names: Sequence[str] | None = None,
    derived: Derived | None = None,
    proposal: Any = None,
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
    """Tell which parameters of a likelihood of your own are estimable, by data cloning.

    This samples ``log_prior + k*log_likelihood`` for each k. A prior that excludes a rival solution, or
    chains that never find it, will hide an inestimable parameter. Use a wide prior, and start the chains
    far apart.

    Parameters
    ----------
    log_likelihood : callable
        ``log_likelihood(point, *args)`` gives the logarithm of the likelihood, up to a constant.
    log_prior : callable
        The same for the prior, which must have a finite integral.
    start : array_like
        One value for each parameter, about which the chains are scattered, or one row of them for each chain.
    clones : sequence of int
        The numbers k of copies of the data. The largest must be at least 10, and 1 is always added.
    args : tuple
        Further arguments, passed after the point.
    names : sequence of str, optional
        The parameters' names. By default they are ``theta_1``, ``theta_2`` and so on.
    derived : dict, optional
        Further quantities by name, such as ``lambda x: x[0] * x[1]``. Each function is called once with all
        draws, as an array on ``(parameter, chain, draw)``, so it must work element by element.
    proposal : float or array_like, optional
        The standard deviations or the covariance of a jump. By default a jump is a tenth of `start`. "mh"
        keeps it, "dram" adapts it during the warm-up, and the other two only begin with it.
    sampler : {"dram", "mh", "emcee", "mixture"}
        Adaptive Metropolis with delayed rejection, random-walk Metropolis-Hastings, emcee's stretch move, or
        independent proposals from a mixture that the warm-up fits to the density.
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
        What `sample` gives, along ``clones``, with ``variance`` and ``standardised_variance`` (relative to
        k = 1). On ``quantity`` are ``decay`` (the variance goes as ``k**-decay``), ``verdict``
        ("estimable", "not estimable" or "undecided") and ``reason``.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, section 3.6.

    Examples
    --------
    The likelihood knows nothing of the second parameter.

    >>> from pvlab.inference import clone
    >>> found = clone(lambda x: -5 * x[0] ** 2, lambda x: -x @ x, [1, 1], clones=[10], thin=3, progress=False)
    >>> found["verdict"].values.tolist()
    ['estimable', 'not estimable']
    """
    options = Options(sampler, chains, draws, thin, warmup, level, seed, workers, progress)
    targets = {
        k: _target(_Density(log_likelihood, log_prior, tuple(args), k), start, proposal, names, derived)
        for k in check_clones(clones)
    }
    return cloning_dataset(run_chains(targets, options), options, {}, None)
