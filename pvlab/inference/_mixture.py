"""Metropolis-Hastings with independent proposals, from a mixture that the warm-up fits to the density.

No proposal depends on where a chain is, so the density is evaluated at thousands of them in one call. That is
what makes a density in plain numpy quick. The mixture is fitted by population Monte Carlo (Cappé, Douc,
Guillin, Marin and Robert 2008): draw from it, weight the draws by the density, and fit it to them again. A
poor mixture makes the chains stick, which their diagnostics show.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pvlab.quantities import Array

_FREEDOM = 6  # Each component is a Student's t with these degrees of freedom, whose tails outlast a normal's.
# The first components' widths, over the fit's errors. The wide ones find what those errors do not show.
_FIRST_WIDTHS = np.repeat([1.0, 2.0, 4.0, 8.0], 4)
_MOST_ROUNDS, _LEAST_ROUND = 25, 500  # Of the warm-up, and the draws in each round.
# The effective share of a round's weighted draws. Below the first, the weights are evened out, or the mixture
# would collapse onto a few draws. Above the second, the mixture is good enough.
_LEAST_SHARE, _GOOD_SHARE = 0.15, 0.5
_WIDE_SHARE, _WIDER = 0.2, 2.0  # This share of the proposals goes so many times as far, to guard the tails.
_MEMORY = 5.0  # A component's old shape counts as so many draws, so that one with few draws keeps a shape.


class _Mixture(NamedTuple):
    """Student's t distributions; each field has a row for each of them."""

    share: Array
    centre: Array
    factor: Array  # The Cholesky factor of its scale matrix.

    def draw(self, count: int, rng: Any) -> Array:
        which = rng.choice(len(self.share), count, p=self.share)
        jumps = np.einsum("njk,nk->nj", self.factor[which], rng.standard_normal(self.centre[which].shape))
        return self.centre[which] + jumps * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))

    def log_parts(self, points: Array) -> Array:
        """Return each component's part of the density, up to a constant, on (component, point)."""
        white = (points - self.centre[:, None]) @ np.linalg.inv(self.factor).mT
        height = np.log(self.share) - np.log(self.factor.diagonal(0, 1, 2)).sum(1)
        return height[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p((white**2).sum(2) / _FREEDOM)

    def with_wide_copies(self) -> "_Mixture":
        """Add a wider copy of each component, which reaches what the draws so far have missed."""
        share = np.outer([1 - _WIDE_SHARE, _WIDE_SHARE], self.share).ravel()
        return _Mixture(share, np.vstack([self.centre] * 2), np.vstack([self.factor, _WIDER * self.factor]))

    def refitted(self, points: Array, weights: Array) -> "_Mixture":
        """Take one step of expectation maximisation. The weights add up to the effective number of draws."""
        owned = softmax(self.log_parts(points), axis=0) * weights
        total = owned.sum(1, keepdims=True) + _MEMORY
        centre = (owned @ points + _MEMORY * self.centre) / total
        apart = points - centre[:, None]
        scatter = apart.mT * owned[:, None] @ apart + _MEMORY * self.factor @ self.factor.mT
        return _Mixture(total[:, 0] / total.sum(), centre, np.linalg.cholesky(scatter / total[..., None]))


def _evened_out(log_weights: Array) -> tuple[Array, bool]:
    """Return weights that add up to their effective number, and whether they were good as they came."""
    for power in 0.7 ** np.arange(80):
        weights = softmax(power * log_weights)
        if (effective := 1 / (weights @ weights)) > _LEAST_SHARE * np.isfinite(log_weights).sum():
            break
    return weights * effective, power == 1 and effective > _GOOD_SHARE * len(weights)


def _chain(log_weights: Array, rng: Any) -> np.ndarray:
    """Return which of its proposals a chain is at, after each step. It begins at the first possible one."""
    values, thresholds = log_weights.tolist(), (-rng.standard_exponential(len(log_weights))).tolist()
    here, path = int(np.argmax(log_weights > -np.inf)), []
    for trial, threshold in enumerate(thresholds):
        here = trial if values[trial] - values[here] > threshold else here
        path.append(here)
    return np.array(path)


def mixture_chains(density: Any, start: Array, factor: Array, options: Any, rng: Any) -> tuple[Array, Array]:
    """Return all chains on ``(chain, draw, parameter)``, and the share of each one's steps that moved."""

    def proposals(count: int) -> tuple[Array, Array]:
        wide = mixture.with_wide_copies()
        points = wide.draw(count, rng)  # About the start and in units of `factor`, whatever the scales.
        values = density.many(start + points @ factor.T)
        if not (values < np.inf).all() or (values == -np.inf).all():
            raise ValueError(f"the log density is {values.max()} near the start; begin where it is finite")
        return points, values - logsumexp(wide.log_parts(points), axis=0)

    count, widths = len(_FIRST_WIDTHS), _FIRST_WIDTHS[:, None]
    centres = widths / 2 * rng.standard_normal((count, len(start)))
    mixture = _Mixture(np.full(count, 1 / count), centres, widths[..., None] * np.eye(len(start)))
    for _ in range(_MOST_ROUNDS):
        points, log_weights = proposals(max(options.warmup, _LEAST_ROUND))
        weights, is_good = _evened_out(log_weights)
        if is_good:
            break
        mixture = mixture.refitted(points, weights).refitted(points, weights)
    kept, acceptance = [], []
    for _ in range(options.chains):
        points, log_weights = proposals(options.draws * options.thin + _LEAST_ROUND)
        path = _chain(log_weights, rng)[_LEAST_ROUND - 1 :]  # By then it has forgotten where it began.
        kept.append(start + points[path[options.thin :: options.thin]] @ factor.T)
        acceptance.append(np.mean(np.diff(path) > 0))
    return np.array(kept), np.array(acceptance)
