"""Which fits show a sign that screening may find something. All others keep their points at no cost."""

import numpy as np

from pvlab.extraction._engine.records import Status
from pvlab.extraction._screen.judge import SLIGHT

_SPARSE = 50  # Points.


def suspect(results: np.ndarray) -> np.ndarray:
    """For each of the engine's results, whether its curve is worth screening."""
    standout, points, large = results["standout"], results["points"], results["worst_residual"] > SLIGHT
    on_ramp, sparse = results["ramp_scatter"] >= 0, points < _SPARSE
    # Normal noise gives under one curve in 2,000 such a point. Without a ramp the weights are less sure.
    stray = (standout**2 > 4 * np.log(points + 1) + 5) & (on_ramp | large | (standout > 6))
    ends = (results["lowest_i"] < -0.05) | (results["lowest_v"] < -0.02) | (results["at_highest"] > 2)
    misfit = ends | large | (standout > np.where(on_ramp, 5, 7.5))

    # A fault on the steep part can pass for noise in the voltage or, among few points, in all currents.
    sigma_v, sigma_i = results["sigma_v"] / results["scale_v"], results["sigma_i"] / results["scale_i"]
    by_ramp = np.fmax(np.where(points < 3 * _SPARSE, 1.5, 2.0) * results["ramp_scatter"], 0.2 * sigma_i)
    as_voltage = sigma_v > np.where(on_ramp, by_ramp, 2 * sigma_i)
    as_current = (sigma_i > 1.7 * results["plateau_scatter"]) & (on_ramp | sparse)
    absorbed = (as_voltage | as_current) & (on_ramp | (points < 4 * _SPARSE))
    absorbed |= sparse & (results["lowest_i"] < -0.3)
    return np.where(results["widened"], misfit, stray) | absorbed | (results["status"] != Status.OK.value)
