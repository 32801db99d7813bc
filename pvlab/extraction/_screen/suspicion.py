"""Which fits show a sign that screening may find something. All others keep their points at no cost."""

import numpy as np

from pvlab.extraction._engine.records import Status

_SLIGHT = 0.003  # Of the curve's size: real devices and tracers miss the model by less.


def suspect(results: np.ndarray) -> np.ndarray:
    """For each of the engine's results, whether its curve is worth screening."""
    standout, points = results["standout"], results["points"]
    # One curve in 300 with normal noise has such a point.
    stray = standout**2 > 2 * np.log(points + 1) + 8
    outer = (results["lowest_i"] < -0.05) | (results["lowest_v"] < -0.02) | (results["at_highest"] > 2)
    misfit = outer | (standout > 9) | (results["worst_residual"] > _SLIGHT)
    # A fault on the steep part can pass for noise in the voltage.
    ratio = results["sigma_v"] * results["scale_i"] - 2 * results["sigma_i"] * results["scale_v"]
    absorbed = ~results["used_ramp"] & np.where(
        results["has_ramp"], ratio > -np.inf, (ratio > 0) & (points < 200)
    )
    return np.where(results["widened"], misfit, stray) | absorbed | (results["status"] != Status.OK.value)
