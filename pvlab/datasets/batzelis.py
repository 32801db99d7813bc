"""Synthetic curves at three ratios of voltage noise to current noise, after Batzelis et al. 2022.

The paper's Tables I and II were not available to us, so the module and the noise levels are stand-ins.
"""

from typing import Any

import xarray as xr

from pvlab.curves import labelled
from pvlab.diode.simulation import simulate
from pvlab.quantities import Parameters

# NREL's 36-cell module mSi460A8 at 1000 W/m² and 50 °C: set 1 of the stage `reference_sets`.
MODULE = Parameters(5.1722, 1.399e-6, 0.24781, 543.42, 1.3178)._asdict()
# The noise in V and A. Each case is named for the ratio of the two.
CASES = {
    "low": {"sigma_v": 2.1e-3, "sigma_i": 500e-6},
    "normal": {"sigma_v": 2.1e-3, "sigma_i": 300e-6},
    "high": {"sigma_v": 2.1e-3, "sigma_i": 160e-6},
}


def noise_case(
    parameters: dict[str, Any], number: int, cases: dict[str, Any], case: str, seed: int, **sizes: Any
) -> xr.Dataset:
    """Simulate the parameter set of this `number` under one of the `cases`, with its own random stream."""
    levels = cases[case]
    if not isinstance(levels, dict) or not set(levels) <= {"sigma_v", "sigma_i", "jitter_v"}:
        raise ValueError(f"case {case!r} must give sigma_v, sigma_i or jitter_v, and nothing else")
    curves = simulate(**parameters | sizes | levels, seed=[seed, number, list(cases).index(case)])
    curves = labelled(curves, true_jitter_v=float(levels.get("jitter_v", 0.0)), set=number, case=str(case))
    curves["true_jitter_v"].attrs["units"] = "V"
    return curves
