"""A curve's posterior in coordinates that a random walk crosses quickly.

The shunt conductance g is the parameter that data most often leave open, and the others follow it
linearly. So the first four coordinates are the kernels' parameters less ``shear*g``, which frees
them from it. The fifth is g, or ln g under a prior on the resistance, which piles up at the least
g. The sixth, unless the noise is known, is the logarithm of its standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab.inference import _kernels as kernels
from pvlab.inference._metropolis import Walk
from pvlab.inference._problem import Problem, Scale
from pvlab.inference._residuals import inverse_root
from pvlab.inference._sampling import Target
from pvlab.quantities import Array


class CurveDensity(NamedTuple):
    """The compiled density with its data; see `kernels.log_density`."""

    data: kernels.Data
    prior: Array
    shear: Array
    shrink: Array
    offset: Array
    sigma: float
    clones: float
    scale: Scale

    def _model(self) -> kernels.Model:  # With scratch space of its own, for each chain's thread.
        return (*self[:7], np.empty(10), np.empty((0, 7)))

    def __call__(self, point: Array) -> float:
        return kernels.log_density(point, self._model())

    def many(self, points: Array) -> Array:
        out = np.empty(len(points))
        kernels.log_densities(points, self._model(), out)
        return out

    def drive(self, walk: Walk) -> None:
        kernels.drive(self._model(), walk)

    def quantities(self, draws: Array) -> dict[str, Array]:
        g = np.exp(draws[4]) if self.prior[4, 0] == kernels.RECIPROCAL else draws[4]
        p = [*(draws[k] + self.shear[k] * g for k in range(4)), g]
        found = self.scale.quantities(np.array(p).clip(*self.prior.T[1:3, :, None, None]))
        return found | ({"noise_variance": np.exp(2 * draws[5])} if len(draws) == 6 else {})


def _prior_precision(problem: Problem) -> Array:
    """Roughly how tightly the prior holds each parameter: one over a standard deviation."""
    function, low, high, _, spread = problem.prior.T
    p = problem.optimum
    with np.errstate(divide="ignore"):
        slope = np.select(
            [function == kernels.EXPONENTIAL, function == kernels.RECIPROCAL], [np.exp(p), p**-2], 1
        )
    return np.hypot(math.sqrt(12) / (high - low), slope / spread)


def curve_target(problem: Problem, clones: int) -> Target:
    """The posterior with `clones` copies of the data, and a proposal from its curvature."""
    variance, count = problem.variance(5), problem.points
    weight = clones / variance
    # Against a limit the density falls exponentially, at the rate of the likelihood's slope.
    push = weight * problem.slope
    design = np.vstack(
        [math.sqrt(weight) * problem.jacobian, np.diag(np.hypot(_prior_precision(problem), push))]
    )
    root = inverse_root(design)
    spread = float(np.linalg.norm(root[4]))
    shear = root @ root[4] / spread**2
    g = problem.optimum[4]
    start = [*(problem.optimum - shear * g)[:4], g]
    if problem.prior[4, 0] == kernels.RECIPROCAL:
        start[4], spread = math.log(g), min(spread / g, 1.0)
    spreads = [0.0, 0.0, 0.0, 0.0, spread]
    if problem.noise.sigma is None:
        start.append(0.5 * math.log(problem.variance(0)))
        spreads.append(1 / math.sqrt(2 * clones * count))
    factor = np.diag(spreads)
    factor[:4, :4] = inverse_root(design[:, :4])
    noise = (problem.noise.shrink, problem.noise.offset, math.sqrt(variance))
    density = CurveDensity(problem.data, problem.prior, shear, *noise, float(clones), problem.scale)
    return Target(density, np.array(start), 2.38 / math.sqrt(len(start)) * factor, density.quantities)
