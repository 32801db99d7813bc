"""Morris's one-at-a-time screening, through SALib."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_count, check_switches
from pvlab.sensitivity._box import Box, Function, FunctionOnCube, Ranges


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
    function : callable
        Takes the inputs as keyword arguments, each a 1-D array, and returns one value for each point.
    box : dict
        Maps each input's name to ``(low, high)``, or to ``(low, high, "log")`` if it is uniform in its
        logarithm.
    trajectories : int
        The number of elementary effects for each of the m inputs. A trajectory costs m + 1 evaluations.
    levels : int
        The even number p of grid values for each input. The step is ``p/(2*(p - 1))`` of the range.
    vectorized : bool
        False if the function takes one point at a time.
    seed : int or numpy.random.Generator
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    xarray.Dataset
        On ``parameter``, in the function's units: ``mu_star``, the mean absolute effect;
        ``mu_star_margin``, half of its 95 % bootstrap interval; ``mu``, the mean effect; ``sigma``,
        their standard deviation, which shows curvature or interaction.

    Examples
    --------
    >>> from pvlab.sensitivity import morris
    >>> morris(lambda a, b: a - 2 * b, {"a": (0, 1), "b": (0, 1)}, trajectories=10)["mu_star"].values.round(3)
    array([1., 2.])
    """
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    check_switches(vectorized=vectorized)
    cube = FunctionOnCube(function, Box.read(box), vectorized)
    check_count("trajectories", trajectories, 2)
    check_count("levels", levels, 2)
    if levels % 2:
        raise ValueError(f"levels must be even, or the steps leave the grid; {levels} is odd")
    names = cube.box.names
    inputs = {"num_vars": len(names), "names": names, "bounds": [[-1.0, 1.0]] * len(names)}
    rng = np.random.default_rng(seed)
    sampling, resampling = rng.integers(1, 2**32, size=2).tolist()
    x = sample(inputs, trajectories, num_levels=levels, seed=sampling)
    found = analyze(inputs, x, cube.values(x), num_resamples=400, num_levels=levels, seed=resampling)
    keys = {"mu_star": "mu_star", "mu_star_margin": "mu_star_conf", "mu": "mu", "sigma": "sigma"}
    return xr.Dataset(
        {name: ("parameter", np.array(found[key], dtype=float)) for name, key in keys.items()}
        | cube.box.variables(),
        attrs={"method": "morris", "trajectories": trajectories, "levels": levels},
    )
