"""Seeded chains, in parallel, for any density."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from pvlab import parallel
from pvlab.inference._diagnostics import Chains, mixing
from pvlab.inference._metropolis import metropolis_chain
from pvlab.quantities import Array

SAMPLERS = ("dram", "mh", "emcee")
_DRAWS = 1000
_LENGTHENINGS = (1, 4, 16)


class Target(NamedTuple):
    """A density, and where to begin.

    ``density(point)`` is its logarithm, and ``density.drive(walk)`` feeds `metropolis.advance`.
    """

    density: Any
    start: Array  # One point to scatter the chains about, or one a chain.
    factor: Array  # Of the first proposal's covariance.
    quantities: Callable[[Array], Mapping[str, Array]]  # From draws on (parameter, chain, draw).


class Options(NamedTuple):
    """How to sample; see `pvlab.inference.sample`."""

    sampler: str
    chains: int | None
    draws: int | None
    thin: int
    warmup: int | None
    seed: int
    workers: int | None
    progress: bool

    def check(self) -> None:
        if self.sampler not in SAMPLERS:
            raise ValueError(f"sampler must be one of {', '.join(SAMPLERS)}, not {self.sampler!r}")
        for name, least in {"chains": 1, "draws": 1, "thin": 1, "warmup": 0, "seed": 0, "workers": 1}.items():
            value = getattr(self, name)
            if value is None and name not in ("thin", "seed"):
                continue
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")

    def attrs(self) -> dict[str, Any]:
        return {"sampler": self.sampler, "seed": self.seed}


def check_clones(clones: Sequence[int]) -> list[int]:
    """The numbers of clones in rising order, from 1."""
    given = np.ravel(clones)
    if given.dtype.kind not in "iu" or given.min(initial=1) < 1:
        raise ValueError(f"clones must be whole numbers of at least 1, not {clones!r}")
    if given.max(initial=1) < 10:
        raise ValueError(f"clones must reach at least 10 to show a decay, and {clones!r} does not")
    return sorted({1, *given.tolist()})


def _first_point(target: Target, chain: int, rng: Any) -> Array:
    """The chain's own start, or a jump from the common one to where the density is not zero."""
    for attempt in range(400):
        if target.start.ndim == 2:
            point = target.start[chain].copy()
        else:
            point = target.start + 0.97**attempt * target.factor @ rng.standard_normal(len(target.start))
        if math.isfinite(value := target.density(point)):
            return point
    raise ValueError(f"the log density is {value} at the start; begin where it is finite")


def _ensemble(target: Target, options: Any, rng: Any) -> tuple[Array, Array]:
    """emcee's stretch move; its walkers are the chains."""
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
    """Draws on (chain, draw, parameter) and the acceptance, of one chain or one ensemble."""
    target, options, clones, chain = task
    rng = np.random.default_rng([options.seed, clones, chain])
    if options.sampler == "emcee":
        return _ensemble(target, options, rng)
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
    each = 1 if options.sampler == "emcee" else options.chains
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
        runs[clones] = Chains(tuple(quantities), values, acceptance, mixing(values), options.thin)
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
    # emcee's steps are Python's, too slow to multiply unasked.
    for longer in (1,) if options.draws or options.sampler == "emcee" else _LENGTHENINGS:
        thin = options.thin * longer
        warmup = draws * thin // 4 if options.warmup is None else options.warmup
        left = {k: target for k, target in targets.items() if k not in runs or runs[k].mixing.doubt}
        runs |= _run_once(left, options._replace(chains=chains, draws=draws, thin=thin, warmup=warmup))
    return runs
