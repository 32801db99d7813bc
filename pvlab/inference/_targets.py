"""A curve's posterior in coordinates that a random walk crosses quickly.

The shunt conductance g is the parameter that data most often leave open, and the others follow it
linearly. So the first four coordinates are the kernels' parameters less ``shear*g``, which frees
them from it. The fifth is g, or ln g under a prior on the resistance, which piles up at the least
g. The sixth, unless the noise is known, is the logarithm of its standard deviation, under a flat
prior. The seventh, where few points leave it open, is that of sigma_v/sigma_i; it costs the sixth
a degree of freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab.inference import _kernels as kernels
from pvlab.inference._fitted import FittedCurve, Scale, residual_table
from pvlab.inference._kernels import LOG_SIGMA, G
from pvlab.inference._metropolis import BEST_JUMP, Walk
from pvlab.inference._residuals import inverse_root
from pvlab.inference._sampling import Target
from pvlab.quantities import Array


class CurveDensity(NamedTuple):
    """The compiled density with its data; see `kernels.log_density`."""

    model: kernels.Model
    scale: Scale
    is_compiled: bool = True

    def _own(self) -> kernels.Model:  # Each chain's thread needs scratch space of its own.
        return self.model._replace(scratch=np.empty((2, 5)))

    def __call__(self, point: Array) -> float:
        return kernels.log_density(point, self._own())

    def many(self, points: Array) -> Array:
        out = np.empty(len(points))
        kernels.log_densities(points, self._own(), out)
        return out

    def drive(self, walk: Walk) -> None:
        kernels.drive(self._own(), walk)

    def quantities(self, draws: Array) -> dict[str, Array]:
        prior = self.model.prior
        g = np.exp(draws[G]) if prior.stated_in[G] == kernels.RECIPROCAL else draws[G]
        p = np.array([*(draws[k] + self.model.shear[k] * g for k in range(G)), g])
        found = self.scale.quantities(p.clip(prior.low[:, None, None], prior.high[:, None, None]))
        return found | ({"noise_variance": np.exp(2 * draws[LOG_SIGMA])} if len(draws) > LOG_SIGMA else {})


def _steepness(fitted: FittedCurve) -> Array:
    """Return (dI/dV)**2 at each point."""
    _, log_i0, b, rs, g = fitted.optimum
    feet = residual_table(fitted.optimum, fitted.data)[:, kernels.FOOT]
    conductance = b * np.exp(log_i0 + b * feet) + g
    return (conductance / (1 + rs * conductance)) ** 2


def _prior_precision(fitted: FittedCurve) -> Array:
    """Return roughly how tightly the prior holds each parameter, as one over a standard deviation."""
    function, low, high, _, spread = fitted.prior
    p = fitted.optimum
    with np.errstate(divide="ignore"):
        slope = np.select(
            [function == kernels.EXPONENTIAL, function == kernels.RECIPROCAL], [np.exp(p), p**-2], 1
        )
    return np.hypot(math.sqrt(12) / (high - low), slope / spread)


def curve_target(fitted: FittedCurve, clones: int) -> Target:
    """Return the posterior with `clones` copies of the data, and a first proposal from its curvature.

    The numbers here only set where the chains begin and how far they first jump. They do not change the
    density.
    """
    variance, count = fitted.variance(5), fitted.points
    weight = clones / variance
    # Against a limit the density falls exponentially, at the rate of the likelihood's slope.
    push = weight * fitted.slope
    design = np.vstack(
        [math.sqrt(weight) * fitted.jacobian, np.diag(np.hypot(_prior_precision(fitted), push))]
    )
    root = inverse_root(design)
    spread = float(np.linalg.norm(root[G]))
    shear = root @ root[G] / spread**2
    g = fitted.optimum[G]
    start = [*(fitted.optimum - shear * g)[:G], g]
    if fitted.prior.stated_in[G] == kernels.RECIPROCAL:
        start[G], spread = math.log(g), min(spread / g, 1.0)
    spreads = [0.0, 0.0, 0.0, 0.0, spread]
    data, noise = fitted.data, fitted.noise
    if noise.sigma is None:
        start.append(0.5 * math.log(fitted.variance(0)))
        spreads.append(1 / math.sqrt(2 * clones * count))
    if fitted.samples_ratio and clones == 1:  # Clones are compared with the Fisher information at one ratio.
        ratio = data.sigma_v / data.sigma_i
        start.append(math.log(ratio if fitted.ramp_freedom else np.clip(ratio, 0.01, 50.0)))
        spreads.append(2.5 / math.sqrt(count))
    factor = np.diag(spreads)
    factor[:G, :G] = inverse_root(design[:, :G])
    model = kernels.Model(
        data=data,
        prior=fitted.prior,
        shear=shear,
        shrink=fitted.shrink,
        offset=fitted.offset,
        sigma=math.sqrt(variance),
        clones=float(clones),
        steepness=_steepness(fitted),
        ramp_freedom=fitted.ramp_freedom,
        scratch=np.empty((2, 5)),
        no_table=np.empty((0, kernels.COLUMNS)),
    )
    density = CurveDensity(model, fitted.scale)
    factor *= BEST_JUMP / math.sqrt(len(start))
    return Target(density, np.array(start), factor, density.quantities, fitted.facts.units)
