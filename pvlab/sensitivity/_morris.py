"""Morris's one-at-a-time screening, through SALib."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.sensitivity._box import Box, Function, Problem, Ranges, check_count


def morris(
    function: Function,
    box: Ranges,
    *,
    trajectories: int = 200,
    levels: int = 100,
    vectorized: bool = True,
    seed: Any = 0,
) -> xr.Dataset:
    """Rank a function's inputs by their elementary effects.

    An elementary effect is the change in the function when one input moves by about half of its range,
    divided by that fraction: for a linear function, the change from ``low`` to ``high``.

    Parameters
    ----------
    function, box, vectorized
        See `pvlab.sensitivity`.
    trajectories
        Elementary effects an input. A trajectory costs m + 1 evaluations.
    levels
        The even number p of grid values an input. The step is ``p/(2*(p - 1))`` of the range.
    seed
        Anything that ``numpy.random.default_rng`` takes.

    Returns
    -------
    xarray.Dataset
        On ``parameter``, in the function's units: ``mu_star``, the mean absolute effect;
        ``mu_star_margin``, half of its 95 % bootstrap interval; ``mu``, the mean effect; ``sigma``,
        their standard deviation, which shows curvature or interaction.
    """
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    problem = Problem(function, Box.read(box), vectorized)
    check_count("trajectories", trajectories, 2)
    check_count("levels", levels, 2)
    if levels % 2:
        raise ValueError(f"levels must be even, or the steps leave the grid; {levels} is odd")
    names = problem.box.names
    cube = {"num_vars": len(names), "names": names, "bounds": [[-1.0, 1.0]] * len(names)}
    rng = np.random.default_rng(seed)
    sampling, resampling = rng.integers(1, 2**32, size=2).tolist()
    x = sample(cube, trajectories, num_levels=levels, seed=sampling)
    found = analyze(cube, x, problem.values(x), num_resamples=400, num_levels=levels, seed=resampling)
    keys = {"mu_star": "mu_star", "mu_star_margin": "mu_star_conf", "mu": "mu", "sigma": "sigma"}
    return xr.Dataset(
        {name: ("parameter", np.array(found[key], dtype=float)) for name, key in keys.items()}
        | problem.box.variables(),
        attrs={"method": "morris", "trajectories": trajectories, "levels": levels},
    )
