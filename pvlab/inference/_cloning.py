"""The verdict of data cloning (Zaharatos, thesis, sections 3.6 and 4.6).

With the likelihood raised to the power k, the posterior variance of an estimable quantity falls as
1/k. That of an inestimable one levels off at what the prior leaves.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pvlab.inference._diagnostics import UNDECIDED, Chains, chain_dataset
from pvlab.quantities import Array

ESTIMABLE, INESTIMABLE = "estimable", "not estimable"

# The variance goes as k**-decay: 1 if estimable, 0 if not, so the line is drawn halfway. The last
# stretch is shorter and noisier, and has only to show that the fall goes on.
MIN_DECAY = 0.5
MIN_LAST_DECAY = 0.25
FISHER_FACTOR = 3.0  # A limit of the domain at the optimum alone cuts a variance by 2.75.


def cloning_dataset(
    runs: Mapping[int, Chains],
    level: float,
    units: Mapping[str, str] | None = None,
    too_wide: Mapping[str, str] | None = None,
    fisher_variance: Array | None = None,
) -> xr.Dataset:
    """The runs on ``(clones, chain, draw)``, with a verdict and its reason for each quantity.

    `too_wide` names the quantities that the uncloned data leave open whatever cloning does, and why.
    A variance that has reached its limit, `fisher_variance` over k, needs no other proof: the prior
    may have held it small at k = 1.
    """
    result = chain_dataset(runs, level, units)
    clones, variance = np.array(list(runs)), result["stderr"].values ** 2
    before = np.flatnonzero(4 * clones <= clones[-1])[-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        standardised = variance / variance[0]
        decay, last = (
            np.log(variance[i] / variance[-1]) / np.log(clones[-1] / clones[i]) for i in (0, before)
        )
    settled = np.zeros(len(decay), dtype=bool)
    if fisher_variance is not None:
        result["fisher_variance"] = ("quantity", fisher_variance)
        limit = fisher_variance / clones[-1]
        settled = (variance[-1] < FISHER_FACTOR * limit) & (limit < FISHER_FACTOR * variance[-1])
    doubts = [f"at k = {k}, {run.mixing.doubt}" for k, run in runs.items() if run.mixing.doubt]

    def judge(index: int, name: str) -> tuple[str, str]:
        if too_wide and name in too_wide and not runs[1].mixing.doubt:
            return INESTIMABLE, too_wide[name]
        if doubts:
            return UNDECIDED, doubts[0]
        if settled[index]:
            return ESTIMABLE, ""
        if not decay[index] >= MIN_DECAY:
            return INESTIMABLE, "its variance does not fall as 1/k"
        if not last[index] >= MIN_LAST_DECAY:
            return INESTIMABLE, "its variance levels off"
        return ESTIMABLE, ""

    verdicts, reasons = zip(*(judge(index, name) for index, name in enumerate(runs[1].names)), strict=True)
    return result.assign(
        variance=(("clones", "quantity"), variance),
        standardised_variance=(("clones", "quantity"), standardised),
        decay=("quantity", decay),
        verdict=("quantity", list(verdicts)),
        reason=("quantity", list(reasons)),
    )
