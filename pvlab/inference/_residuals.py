"""What a fit's residuals say against the likelihood, and how far the posterior must widen for that.

It serves every model, since it works in an orthonormal basis of what the parameters can do to the residuals.
There the plain covariance is a multiple of 1, and `Noise.shrink` draws a point towards the optimum in each
direction by as much as the estimate is less certain there than it seems.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from pvlab.findings import Finding
from pvlab.quantities import Array

FALSE_ALARM = 1e-3  # The chance that a test of their size faults residuals that obey the likelihood.
# The noise is compared between at most five stretches of the curve, each of at least four points. More
# stretches would each show their variance too poorly.
_STRETCHES, _STRETCH_POINTS = 5, 4

_NO_NOISE = Finding(
    "no_noise", "the curve has no noise, so its intervals mean nothing: state the noise to expect"
)
_CORRELATED = Finding("correlated", "neighbouring residuals are correlated")
_UNEVEN = Finding("uneven_noise", "the residuals vary in size along the curve")


class Noise(NamedTuple):
    """The likelihood to use, once the residuals have been seen."""

    sigma: float | None  # Of the residuals, when it is taken as known.
    warning: Finding | None = None
    shrink: Array | None = None  # None if the likelihood stays as it is.
    excess: float = 1.0  # The residuals' size over a stated noise that they refute.

    def variance(self, squares: float, freedom: int) -> float:
        """Return the residuals' variance: as known, or else from their sum of squares."""
        return squares / freedom if self.sigma is None else self.sigma**2

    def widening(self, root: Array) -> float:
        """Return the largest factor on a parameter's standard error. `root` leads from the basis to them."""
        wider = root if self.shrink is None else root @ np.linalg.inv(self.shrink)
        return float(np.nanmax(np.linalg.norm(wider, axis=1) / np.linalg.norm(root, axis=1)) * self.excess)


def inverse_root(design: Array) -> Array:
    """Return F with ``F @ F.T = inv(design.T @ design)``, without squaring the condition number."""
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-100)
    _, singular, axes = np.linalg.svd(design / norms, full_matrices=False)
    return axes.T / np.maximum(singular, 1e-14) / norms[:, None]


def _under_uneven_noise(basis: Array, errors: Array) -> Array | None:
    """Return the sandwich covariance, if Bartlett's test finds that the noise differs along the curve."""
    free = np.maximum(1 - np.sum(basis**2, axis=1), 0.05)  # The share of each error that the fit leaves.
    parts = np.array_split(np.arange(len(errors)), min(len(errors) // _STRETCH_POINTS, _STRETCHES))
    freedom = np.array([free[part].sum() for part in parts])
    variances = np.array([errors[part] @ errors[part] for part in parts]) / freedom
    pooled = errors @ errors / freedom.sum()
    bartlett = freedom @ np.log(pooled / np.maximum(variances, 1e-12 * pooled))
    bartlett /= 1 + (np.sum(1 / freedom) - 1 / freedom.sum()) / (3 * len(parts) - 3)
    if bartlett <= stats.chi2.isf(FALSE_ALARM, len(parts) - 1):
        return None
    weighted = basis * (errors / free)[:, None]
    return weighted.T @ weighted


def examine(
    basis: Array, errors: Array, under_drift: Array | None, sigma: float | None, floor: float, *, widen: bool
) -> Noise:
    """Test the residuals `errors`, and widen the likelihood for each fault found.

    `basis` is on (point, direction), and `under_drift` is the covariance along it if the residuals drift.
    `sigma` is their stated standard deviation, if any. Below `floor` they are rounding, and not noise.
    """
    freedom = len(errors) - basis.shape[1]
    seen = math.sqrt(errors @ errors / freedom)
    if seen < floor:
        return Noise(sigma) if sigma is not None and sigma >= floor else Noise(floor, _NO_NOISE)

    tests = {_CORRELATED: under_drift, _UNEVEN: _under_uneven_noise(basis, errors)}
    found = {fault: covariance for fault, covariance in tests.items() if covariance is not None}
    faults, stated = list(found), sigma
    if sigma is not None and freedom * (seen / sigma) ** 2 > stats.chi2.isf(FALSE_ALARM, freedom):
        wording = "the residuals are {factor:.3g} times the stated noise"
        faults.insert(0, Finding("exceeds_noise", wording, factor=seen / sigma))
        sigma = None
    if not faults:
        return Noise(sigma)
    if not widen:
        return Noise(stated, Finding("too_narrow", "{faults}: the intervals are too narrow", faults=faults))

    shrink = np.eye(basis.shape[1])
    for covariance in found.values():  # In each direction, the wider of the two.
        factors, axes = np.linalg.eigh(shrink @ covariance @ shrink.T / (sigma or seen) ** 2)
        shrink = axes / np.sqrt(factors.clip(1)) @ axes.T @ shrink
    excess = seen / stated if stated and not sigma else 1.0
    warning = Finding("widened", "{faults}: the intervals are widened for that, and are rough", faults=faults)
    return Noise(sigma, warning, shrink, excess)
