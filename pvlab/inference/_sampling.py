"""Seeded chains, in parallel, for any density."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pvlab import parallel
from pvlab._arguments import check_choice, check_count, check_level, check_switches
from pvlab.inference._diagnostics import Mixing, mixing
from pvlab.inference._metropolis import metropolis_chain
from pvlab.inference._mixture import mixture_chains
from pvlab.quantities import Array

SAMPLERS = ("dram", "mh", "emcee", "mixture")
_DRAWS = 1000  # In a chain, unless the user says otherwise.
# A run that cannot be trusted is redone so many times as long. Steps in Python are too slow for much of that.
_LENGTHENINGS = {"dram": (1, 4, 16), "mh": (1, 4, 16), "emcee": (1,), "mixture": (1, 4)}
_LEAST_CLONES = 10  # With fewer, the fall of a variance is lost in the chains' own scatter.
# Each try at a first point jumps a little less far, so the last lies at 5e-6 of a jump from the start.
_START_TRIES, _START_SHRINKAGE = 400, 0.97


class Target(NamedTuple):
    """A density, and where to begin.

    ``density(point)`` is its logarithm, and ``density.many(points)`` that of each row. If it
    ``is_compiled``, then ``density.drive(walk)`` feeds `_metropolis.advance` without Python.
    """

    density: Any
    start: Array  # One point to scatter the chains about, or one a chain.
    factor: Array  # Of the first proposal's covariance.
    quantities: Callable[[Array], Mapping[str, Array]]  # From draws on (parameter, chain, draw).
    units: Mapping[str, str]  # Of the quantities that have one.


class Chains(NamedTuple):
    """The draws of one density, with their diagnostics."""

    units: dict[str, str]  # Of each quantity, by its name, in the order of `values`.
    values: Array  # (quantity, chain, draw)
    acceptance: Array  # (chain,)
    mixing: Mixing
    thin: int


@dataclass(frozen=True)
class Options:
    """How to sample. `pvlab.inference.sample` describes each field."""

    sampler: str
    chains: int | None
    draws: int | None
    thin: int
    warmup: int | None
    level: float
    seed: int
    workers: int | None
    progress: bool

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, SAMPLERS)
        check_level(self.level)
        check_switches(progress=self.progress)
        for name, least in {"chains": 1, "draws": 1, "thin": 1, "warmup": 0, "seed": 0, "workers": 1}.items():
            if getattr(self, name) is not None or name in ("thin", "seed"):
                check_count(name, getattr(self, name), least)


def check_clones(clones: Sequence[int]) -> list[int]:
    """Return the numbers of clones in rising order, from 1."""
    given = np.ravel(clones)
    if given.dtype.kind not in "iu" or given.min(initial=1) < 1:
        raise ValueError(f"clones must be whole numbers of at least 1, not {clones!r}")
    if given.max(initial=1) < _LEAST_CLONES:
        raise ValueError(
            f"clones must reach at least {_LEAST_CLONES} to show a decay, and {clones!r} does not"
        )
    return sorted({1, *given.tolist()})


def _first_point(target: Target, chain: int, rng: Any) -> Array:
    """Return the chain's own start, or a jump from the common one to where the density is not zero."""
    for attempt in range(_START_TRIES):
        if target.start.ndim == 2:
            point = target.start[chain].copy()
        else:
            jump = _START_SHRINKAGE**attempt * target.factor @ rng.standard_normal(len(target.start))
            point = target.start + jump
        if math.isfinite(value := target.density(point)):
            return point
    raise ValueError(f"the log density is {value} at the start; begin where it is finite")


def _ensemble(target: Target, options: Any, rng: Any) -> tuple[Array, Array]:
    """Sample with emcee's stretch move. Its walkers are the chains."""
    import emcee

    size = target.start.shape[-1]
    if options.chains < 2 * size:
        raise ValueError(f"emcee needs at least {2 * size} chains for {size} parameters")
    first = np.array([_first_point(target, chain, rng) for chain in range(options.chains)])
    # The move is affine invariant, but emcee refuses an ensemble that is thin in raw units.
    centre, factor = first[0], target.factor
    sampler = emcee.EnsembleSampler(
        options.chains, size, lambda white: target.density.many(centre + white @ factor.T), vectorize=True
    )
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(np.linalg.solve(factor, (first - centre).T).T, random_state=random_state)
    if options.warmup:
        state = sampler.run_mcmc(state, options.warmup, store=False)
    kept, moves, before = [], np.zeros(options.chains), state.coords.copy()
    steps = options.draws * options.thin
    for step, now in enumerate(sampler.sample(state, iterations=steps, store=False), start=1):
        moves += (now.coords != before).any(axis=1)
        before = now.coords.copy()
        if step % options.thin == 0:
            kept.append(before)
    return centre + np.stack(kept, axis=1) @ factor.T, moves / steps


def _task(task: tuple[Target, Any, int, int]) -> tuple[Array, Array]:
    """Run one chain or one ensemble. Return the draws on (chain, draw, parameter), and the acceptance."""
    target, options, clones, chain = task
    rng = np.random.default_rng([options.seed, clones, chain])
    if options.sampler == "emcee":
        return _ensemble(target, options, rng)
    if options.sampler == "mixture":
        return mixture_chains(
            target.density, np.atleast_2d(target.start).mean(0), target.factor, options, rng
        )
    draws, acceptance = metropolis_chain(
        target.density,
        _first_point(target, chain, rng),
        target.factor,
        dram=options.sampler == "dram",
        warmup=options.warmup,
        draws=options.draws,
        thin=options.thin,
        rng=rng,
    )
    return draws[None], np.array([acceptance])


def _run_once(targets: Mapping[int, Target], options: Any) -> dict[int, Chains]:
    each = 1 if options.sampler in ("emcee", "mixture") else options.chains
    results = parallel.run(
        _task,
        [(target, options, clones, chain) for clones, target in targets.items() for chain in range(each)],
        workers=options.workers,
        scheduler="" if options.workers == 1 else None,
        progress="chains" if options.progress else None,
    )
    runs = {}
    for (clones, target), part in zip(targets.items(), parallel.blocks(len(results), each), strict=True):
        draws, acceptance = map(np.concatenate, zip(*results[part], strict=True))
        quantities = target.quantities(np.moveaxis(draws, -1, 0))
        values = np.stack(list(quantities.values()))
        units = {name: target.units.get(name, "1") for name in quantities}
        runs[clones] = Chains(units, values, acceptance, mixing(values), options.thin)
    return runs


def run_chains(targets: Mapping[int, Target], options: Options) -> dict[int, Chains]:
    """Sample the target of each number of clones. Without `draws`, untrusted runs are redone longer."""
    start = next(iter(targets.values())).start
    default = max(24, 4 * start.shape[-1]) if options.sampler == "emcee" else 4
    chains = options.chains or (len(start) if start.ndim == 2 else default)
    if start.ndim == 2 and len(start) != chains:
        raise ValueError(f"start has {len(start)} rows for {chains} chains")
    draws = options.draws or _DRAWS
    runs: dict[int, Chains] = {}
    for longer in (1,) if options.draws else _LENGTHENINGS[options.sampler]:
        thin = options.thin * longer
        warmup = draws * thin // 4 if options.warmup is None else options.warmup
        left = {k: target for k, target in targets.items() if k not in runs or runs[k].mixing.fault}
        runs |= _run_once(left, replace(options, chains=chains, draws=draws, thin=thin, warmup=warmup))
    return runs
