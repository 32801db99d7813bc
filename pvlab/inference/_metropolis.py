"""Random-walk Metropolis-Hastings, and DRAM, its form with delayed rejection and adaptation.

DRAM is written from the method's known idea; Haario, Laine, Mira and Saksman (2006) was not opened.

numba cannot cache a kernel that takes the density as an argument. So `advance` never calls one: it
is handed the density at the last trial point and writes the next. One compiled sampler then serves
every density, through a loop of two lines that may itself be compiled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.quantities import Array

_STATE = np.dtype([("step", np.int64), ("stage", np.int64), ("here", float), ("first", float)])
_SECOND_STAGE = 1 / 3  # The length of the second try, relative to the first.
_BLOCK = 20_000  # Steps whose random numbers are drawn at once; this bounds the memory.
BEST_JUMP = 2.38  # A walk on a normal density mixes fastest with jumps of 2.38/sqrt(d) standard deviations.


class Walk(NamedTuple):
    """A stretch of a chain in d dimensions, with all its random numbers drawn."""

    trial: Array  # (d,)
    path: Array  # (steps + 1, d)
    jumps: Array  # (steps, stages, d)
    thresholds: Array  # (steps, stages)
    state: np.ndarray  # One `_STATE`; its log densities are the chain's and the rejected first trial's.


@kernel(nogil=False, _nrt=False)  # From Python, giving up the GIL would cost more than the step.
def advance(value: float, walk: Walk) -> bool:
    """Accept or reject the trial point, whose log density is `value`. False when the walk is over."""
    trial, path, jumps, thresholds, states = walk
    if not value < math.inf:
        return False
    state = states[0]
    step, stage, here, first = state.step, state.stage, state.here, state.first
    if stage == 0:
        accepted = value - here > thresholds[step, 0]
    else:  # The reverse path must have rejected the first trial too.
        accepted = value > first and (
            value - here + math.log(math.expm1(first - value) / math.expm1(first - here))
            > thresholds[step, 1]
        )
    if accepted:
        state.here = value
    if accepted or stage + 1 == jumps.shape[1]:
        for k in range(len(trial)):
            path[step + 1, k] = trial[k] if accepted else path[step, k]
        step, stage = step + 1, 0
    else:
        stage, state.first = 1, value
    state.step, state.stage = step, stage
    if step == len(jumps):
        return False
    for k in range(len(trial)):
        trial[k] = path[step, k] + jumps[step, stage, k]
    return True


def _walk(density: Any, point: Array, factor: Array, stages: int, steps: int, rng: Any) -> Array:
    """Return `point` and the `steps` points after it."""
    normal = rng.standard_normal((steps, stages, len(point)))
    thresholds = -rng.standard_exponential((steps, stages))
    if stages == 2:  # The ratio of the chances of the first trial, seen from the two ends.
        normal[:, 1] *= _SECOND_STAGE
        thresholds[:, 1] += np.einsum("ij,ij->i", normal[:, 1], 0.5 * normal[:, 1] - normal[:, 0])
    jumps = (normal.reshape(-1, len(point)) @ factor.T).reshape(normal.shape)
    path = np.empty((steps + 1, len(point)))
    path[0] = point
    trial, state = point + jumps[0, 0], np.array([(0, 0, density(point), 0.0)], _STATE)
    walk = Walk(trial, path, jumps, thresholds, state)
    if getattr(density, "is_compiled", False):
        density.drive(walk)
    else:
        while advance(density(trial), walk):
            pass
    if state["step"].item() < steps:
        raise ValueError(f"the log density is {density(trial)} at {trial.tolist()}; return -inf to refuse it")
    return path


def _moves(path: Array) -> int:
    return int(np.count_nonzero(np.diff(path, axis=0).any(axis=1)))


def _adapted(factor: Array, history: Array) -> Array:
    """Return the proposal's factor that suits `history`. After few moves it stays near the old one."""
    size, moves = history.shape[1], _moves(history)
    if moves <= size:  # Too few for a covariance, so the jumps were too long.
        return factor / (3 if moves else 10)
    weight = moves / (moves + size**2)
    # In the old proposal's own axes the covariance is well conditioned, whatever the units.
    white = (history - history.mean(axis=0)) @ np.linalg.inv(factor).T
    covariance = BEST_JUMP**2 / size * white.T @ white / len(white)
    return factor @ np.linalg.cholesky(weight * covariance + (1 - weight) * np.eye(size))


def metropolis_chain(
    density: Any, point: Array, factor: Array, *, dram: bool, warmup: int, draws: int, thin: int, rng: Any
) -> tuple[Array, float]:
    """Return one chain on ``(draw, parameter)``, and the share of its steps that moved.

    Jumps are ``factor`` times standard normals. DRAM adapts `factor` in growing windows of the
    warm-up and then holds it, so that the draws come from a true Markov chain.
    """
    stages = 2 if dram else 1
    history, window = point[None], 100
    while warmup > 0:
        steps = min(window if dram else _BLOCK, warmup)
        path = _walk(density, point, factor, stages, steps, rng)
        point, warmup, window = path[-1], warmup - steps, min(window * 6 // 5, _BLOCK)
        if dram:
            history = np.concatenate([history[len(history) // 3 :], path[1:]])
            factor = _adapted(factor, history)
    kept, moves, block = [], 0, max(_BLOCK // thin, 1)
    for done in range(0, draws, block):
        path = _walk(density, point, factor, stages, min(block, draws - done) * thin, rng)
        kept.append(path[thin::thin].copy())
        point, moves = path[-1], moves + _moves(path)
    return np.concatenate(kept), moves / (draws * thin)
