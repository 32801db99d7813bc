"""Which fits show a sign that screening may find something. All others keep their points at no cost."""

import numpy as np

from pvlab.extraction._engine.records import Status
from pvlab.extraction._screen.judge import SLIGHT


def suspect(results: np.ndarray) -> np.ndarray:
    """For each of the engine's results, whether its curve is worth screening."""
    standout, points, large = results["standout"], results["points"], results["worst_residual"] > SLIGHT
    # Normal noise gives one curve in 2,000 such a point. Without a ramp the weights are less sure.
    stray = (standout**2 > 2 * np.log(points + 1) + 11) & (results["has_ramp"] | large | (standout > 6))
    ends = (results["lowest_i"] < -0.05) | (results["lowest_v"] < -0.02) | (results["at_highest"] > 2)
    misfit = ends | large | (standout > np.where(results["has_ramp"], 5, 7.5))
    # Among few points, a fault on the steep part can pass for noise in the voltage.
    noisy = results["sigma_v"] * results["scale_i"] > 2 * results["sigma_i"] * results["scale_v"]
    absorbed = np.where(results["has_ramp"], ~results["used_ramp"], noisy & (points < 200))
    return np.where(results["widened"], misfit, stray) | absorbed | (results["status"] != Status.OK.value)
