"""The verdict of data cloning (Zaharatos, thesis, sections 3.6 and 4.6).

With the likelihood raised to the power k, the posterior variance of an estimable quantity falls as
1/k. That of an inestimable one levels off at what the prior leaves.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pvlab.findings import Finding
from pvlab.inference._results import ESTIMABLE, INESTIMABLE, UNDECIDED, Verdict, chain_dataset, with_verdicts
from pvlab.inference._sampling import Chains, Options
from pvlab.quantities import Array

# The variance goes as k**-decay. The decay is 1 if estimable and 0 if not, so the line is drawn halfway.
MIN_DECAY = 0.5
# The last stretch spans at least this factor in k. It is shorter and noisier than the whole, so it has only
# to show that the fall goes on.
_LAST_STRETCH, MIN_LAST_DECAY = 4, 0.25
# A variance within this factor of the Fisher information's has reached it. A limit of the domain at the
# optimum alone cuts a variance by 2.75.
FISHER_FACTOR = 3.0


def cloning_dataset(
    runs: Mapping[int, Chains], options: Options, left_open: Mapping[str, Finding], fisher: Array | None
) -> xr.Dataset:
    """Put the runs on ``(clones, chain, draw)``, with a verdict and its reason for each quantity.

    `left_open` names the quantities that the data as measured leave open, whatever cloning does, and why.
    `fisher` holds the variances from the Fisher information. A variance that has come down to that over k
    needs no other proof: it may have fallen little only because the prior held it small at k = 1.
    """
    result = chain_dataset(runs, options)
    clones, variance = np.array(list(runs)), result["stderr"].values ** 2
    before = np.flatnonzero(_LAST_STRETCH * clones <= clones[-1])[-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        result["variance"] = (("clones", "quantity"), variance)
        result["standardised_variance"] = (("clones", "quantity"), variance / variance[0])
        decay = np.log(variance[0] / variance[-1]) / np.log(clones[-1])
        last_decay = np.log(variance[before] / variance[-1]) / np.log(clones[-1] / clones[before])
        over_fisher = clones[-1] * variance[-1] / (np.nan if fisher is None else fisher)
    result["decay"] = ("quantity", decay)
    if fisher is not None:
        result["fisher_variance"] = ("quantity", fisher)
    faults = [(k, run.mixing.fault) for k, run in runs.items() if run.mixing.fault]

    def judge(index: int, name: str) -> Verdict:
        if name in left_open:
            return INESTIMABLE, left_open[name]
        if faults:
            k, fault = faults[0]
            return UNDECIDED, Finding(fault.code, "at k = {k}, {fault}", k=k, fault=fault)
        if 1 / FISHER_FACTOR < over_fisher[index] < FISHER_FACTOR:
            return ESTIMABLE, None
        if not decay[index] >= MIN_DECAY:
            return INESTIMABLE, Finding("slow_decay", "its variance does not fall as 1/k")
        if not last_decay[index] >= MIN_LAST_DECAY:
            return INESTIMABLE, Finding("levels_off", "its variance levels off")
        return ESTIMABLE, None

    return with_verdicts(result, (judge(index, name) for index, name in enumerate(runs[1].units)))
