"""The synthetic sets that the notebooks on Batzelis et al. 2022 share.

``python -m pvlab.pipeline.synthetic NAME`` makes one of the `STAGES` at the end of this file.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pvlab
from pvlab.curves import labelled
from pvlab.datasets.batzelis import noise_case
from pvlab.pipeline._data import EXTERNAL, SYNTHETIC, Stages, main
from pvlab.quantities import PARAMETERS, units_of


def reference_sets(module: str, model: str, irradiance: list[float], temperature: list[float]) -> xr.Dataset:
    """Fit a model to the module's mPERT matrix; its parameters at each condition are sets 1, 2, and so on."""
    matrices = pd.read_csv(EXTERNAL / "mpert.csv")
    matrix = matrices[matrices["module"] == module]
    if matrix.empty:
        raise ValueError(f"mpert.csv has no module {module!r}, only {', '.join(matrices['module'].unique())}")
    if np.ndim(irradiance) != 1 or np.shape(irradiance) != np.shape(temperature):
        raise ValueError("irradiance and temperature must be lists of one length, with one value a set")
    fitted = pvlab.fit_matrix(matrix, cells_in_series=int(matrix["cells_in_series"].iloc[0]), model=model)
    conditions = {"irradiance": np.array(irradiance, float), "temperature": np.array(temperature, float)}
    found = fitted.parameters_at(**conditions)
    # Five digits, so that rounding in the fit on another machine does not reach the curves.
    rounded = {name: [float(f"{x:.5g}") for x in found[name]] for name in PARAMETERS}
    return xr.Dataset(
        {name: ("set", values, {"units": units_of(name)}) for name, values in (conditions | rounded).items()},
        coords={"set": np.arange(1, len(irradiance) + 1)},
        attrs={"description": f"a {model} model fitted to the mPERT matrix of {module}", "module": module},
    )


def _sets() -> dict[int, dict[str, Any]]:
    sets = pvlab.load(SYNTHETIC / "reference_sets.nc")
    return {int(k): {name: float(sets[name].sel(set=k)) for name in PARAMETERS} for k in sets["set"].values}


def noise_curves(
    curves: int, points: list[int], sigma_v: list[float], sigma_i: list[float], seed: int
) -> xr.Dataset:
    """Simulate set 1 with each number of points. A curve draws its noise levels uniformly from the ranges."""
    if np.shape(sigma_v) != (2,) or np.shape(sigma_i) != (2,):
        raise ValueError("sigma_v and sigma_i must each be a range: [lowest, highest]")
    ranges, parts = {"sigma_v": sigma_v, "sigma_i": sigma_i}, []
    for count in points:
        rng = np.random.default_rng([seed, count])
        levels: dict[str, Any] = {
            name: rng.uniform(low, high, curves) for name, (low, high) in ranges.items()
        }
        part = labelled(pvlab.simulate(**_sets()[1] | levels, points=count, seed=rng), resolution=count)
        parts.append(part.pad(point=(0, max(points) - count), keep_attrs=True))
    return xr.concat(parts, "curve")


def _cases(sets: list[int], cases: dict[str, dict[str, Any]], seed: int, **sizes: Any) -> xr.Dataset:
    if not isinstance(cases, dict) or not cases:
        raise ValueError("cases must name at least one set of noise levels")
    known = _sets()
    parts = [
        noise_case(known[number], number, cases, case, seed, **sizes) for number in sets for case in cases
    ]
    return xr.concat(parts, "curve")


def ratio_curves(curves: int, points: int, cases: dict[str, dict[str, float]], seed: int) -> xr.Dataset:
    """Simulate every parameter ``set`` under every ``case`` of noise levels."""
    return _cases(list(_sets()), cases, seed, curves=curves, points=points)


def jitter_curves(curves: int, points: int, cases: dict[str, dict[str, float]], seed: int) -> xr.Dataset:
    """Simulate set 1 under every ``case``, in which the device's real voltage may scatter about the ramp."""
    return _cases([1], cases, seed, curves=curves, points=points)


STAGES: Stages = {f.__name__: f for f in (reference_sets, noise_curves, ratio_curves, jitter_curves)}

if __name__ == "__main__":
    main(STAGES)
