"""Sampling and data cloning of a user's own log density."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import xarray as xr
from numba.extending import is_jitted

from pvlab._jit import kernel
from pvlab.inference._cloning import cloning_dataset
from pvlab.inference._diagnostics import RESERVED, check_level, posterior_dataset
from pvlab.inference._metropolis import Walk, advance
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

    def drive(self, walk: Walk) -> None:
        prior = self.prior or _flat
        if is_jitted(self.likelihood) and is_jitted(prior):
            _drive(self.likelihood, prior, self.args, self.clones, walk)
            return
        while advance(self(walk.trial), walk):
            pass


def _named(names: Sequence[str], derived: Derived, draws: Array) -> dict[str, Array]:
    quantities = dict(zip(names, draws, strict=True))
    for name, function in derived.items():
        quantities[name] = np.asarray(function(draws), dtype=float)
        if quantities[name].shape != draws.shape[1:] or not np.isfinite(quantities[name]).all():
            raise ValueError(f"the derived quantity {name!r} must give one finite number a draw")
    return quantities


def _factor(proposal: Any, start: Array) -> Array:
    """The Cholesky factor of the proposal's covariance."""
    size = start.shape[-1]
    if proposal is None:
        magnitude = np.abs(np.atleast_2d(start)).max(axis=0)
        return np.diag(0.1 * np.where(magnitude > 0, magnitude, 1.0))
    given = np.asarray(proposal, dtype=float)
    if np.isfinite(given).all():
        if given.shape in ((), (size,)) and (given > 0).all():
            return np.diag(np.broadcast_to(given, size))
        if given.shape == (size, size) and np.allclose(given, given.T, atol=0):
            try:
                return np.linalg.cholesky(given)
            except np.linalg.LinAlgError:
                pass
    raise ValueError(
        f"proposal must be one or {size} positive standard deviations, or a {size} by {size} covariance"
    )


def _target(
    density: _Density, start: Any, proposal: Any, names: Sequence[str] | None, derived: Derived | None
) -> Target:
    start = np.atleast_1d(np.array(start, dtype=float, order="C"))
    if start.ndim > 2 or not start.size or not np.isfinite(start).all():
        raise ValueError("start must be finite: one value a parameter, or one row of them a chain")
    size = start.shape[-1]
    names = [f"theta_{k + 1}" for k in range(size)] if names is None else np.ravel(names).tolist()
    if len(names) != size:
        raise ValueError(f"{len(names)} names were given for {size} parameters")
    taken = [*RESERVED, *names, *(derived or {})]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise ValueError(f"the name {twice[0]!r} is already taken in the result; choose another")
    return Target(density, start, _factor(proposal, start), partial(_named, names, derived or {}))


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
    """Draw from a density by Markov chain Monte Carlo.

    Parameters
    ----------
    log_density, args
        ``log_density(point, *args)``, up to a constant; -inf outside its support. One compiled with
        ``numba.njit`` runs free of the GIL, so that its chains run in parallel.
    start
        One value a parameter, about which the chains are scattered, or one row a chain.
    names, derived
        The parameters' names, and further quantities by name, such as ``lambda x: x[0] * x[1]``.
    proposal
        Standard deviations or covariance of a jump; a tenth of `start` by default. "mh" keeps it,
        "dram" adapts it during the warm-up, and "emcee" only scatters its walkers with it.
    sampler
        "dram", "mh" (random-walk Metropolis-Hastings) or "emcee".
    chains
        4 by default; for emcee, the walkers, at least 24 by default.
    draws, thin, warmup
        Each chain discards `warmup` steps (a quarter of the rest by default), then keeps `draws`
        points `thin` steps apart. Without `draws` it keeps 1,000, and a run of "dram" or "mh" that
        cannot be trusted is redone 4 and then 16 times as long.
    level
        Probability of the interval from ``lower`` to ``upper``.
    seed, workers, progress
        The result depends on `seed`, and not on the number of threads.

    Returns
    -------
    xarray.Dataset
        Each quantity on ``(chain, draw)``; ``acceptance`` on ``chain``; and on ``quantity``:
        ``estimate`` (the median), ``stderr``, ``lower``, ``upper``, ``autocorrelation_time`` (in
        draws), ``effective_size``, ``r_hat``, ``verdict`` ("converged" or "undecided") and ``reason``.
    """
    options = Options(sampler, chains, draws, thin, warmup, seed, workers, progress)
    options.check()
    check_level(level)
    target = _target(_Density(log_density, None, tuple(args), 1), start, proposal, names, derived)
    return posterior_dataset(run_chains({1: target}, options)[1], level).assign_attrs(options.attrs())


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
    """Diagnose estimability by data cloning: sample ``log_prior + k*log_likelihood`` for each k.

    A prior that excludes a rival solution, or chains that never find it, will hide an inestimable
    parameter. Use a wide prior, and start the chains far apart.

    Parameters
    ----------
    log_likelihood, log_prior
        Both are called as ``function(point, *args)``. The prior must be proper.
    clones
        The values of k, the largest at least 10. 1 is always among them.
    start, args, names, derived, proposal
        As for `sample`.
    sampler, chains, draws, thin, warmup, level, seed, workers, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        What `sample` gives, along ``clones``, with ``variance`` and ``standardised_variance`` (over
        that at k = 1). On ``quantity``: ``decay`` (the variance goes as ``k**-decay``), ``verdict``
        ("estimable", "not estimable" or "undecided") and ``reason``.
    """
    options = Options(sampler, chains, draws, thin, warmup, seed, workers, progress)
    options.check()
    check_level(level)
    targets = {
        k: _target(_Density(log_likelihood, log_prior, tuple(args), k), start, proposal, names, derived)
        for k in check_clones(clones)
    }
    return cloning_dataset(run_chains(targets, options), level).assign_attrs(options.attrs())
