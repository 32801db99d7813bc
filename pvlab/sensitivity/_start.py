"""A starting value from an active subspace, and a local search from it."""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array, check_count, check_switches
from pvlab.quantities import Array
from pvlab.sensitivity._box import Box, Function, FunctionOnCube, Ranges

_STEP = 1e-8  # Of finite differences on the cube: the square root of a float's precision.
_RESTARTS = 20  # A bound on the runs of one search, in case the point keeps creeping.
_SETTLED = 1e-5  # On the cube. A run that moves the point less than this has found nothing new.


def _surface(active: Array, values: Array, degree: int) -> Array:
    """Fit a polynomial in the active variables by least squares, and return its values at the samples."""
    variables = range(active.shape[1])
    terms = [list(term) for d in range(degree + 1) for term in combinations_with_replacement(variables, d)]
    design = np.column_stack([active[:, term].prod(axis=1) for term in terms])
    return design @ np.linalg.lstsq(design, values)[0]


def _nearest_to_centre(directions: Array, target: Array) -> Array:
    """Return the shortest x in the cube with ``directions.T @ x == target``, which must be reachable."""
    from scipy.optimize import lsq_linear

    size, weight = len(directions), 1e6  # The weight makes the equations hold to about 1e-12.
    matrix = np.vstack([weight * directions.T, np.eye(size)])
    right = np.concatenate([weight * target, np.zeros(size)])
    return lsq_linear(matrix, right, bounds=(-1, 1), method="bvls", tol=1e-15, max_iter=100 * size).x


def _point(box: Box, x: Array, **attrs: Any) -> xr.Dataset:
    return xr.Dataset(dict(zip(box.names, box.to_inputs(x), strict=True)), attrs=attrs)


def starting_value(subspace: xr.Dataset, *, dimensions: int = 2, degree: int = 2) -> xr.Dataset:
    """Choose a point from which to minimise a function, given its active subspace.

    A polynomial in the active variables is fitted to the sampled values. Its minimum is sought among
    the samples, so it never extrapolates. Of the points in the box that have those active variables,
    the one nearest to the centre is returned. The function is not evaluated again.

    Parameters
    ----------
    subspace : xarray.Dataset
        A result of `active_subspace`.
    dimensions : int
        The number of active variables.
    degree : int
        The polynomial's total degree.

    Returns
    -------
    xarray.Dataset
        One value for each input, in its own units. ``attrs`` hold the polynomial's ``predicted`` value
        there, and ``r_squared``, the share of the variance that it explains.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, section 2.6.

    Examples
    --------
    >>> from pvlab.sensitivity import active_subspace, starting_value
    >>> subspace = active_subspace(lambda a, b: (a + b - 0.6) ** 2, {"a": (0, 1), "b": (0, 1)})
    >>> start = starting_value(subspace, dimensions=1)
    >>> round(start["a"].item(), 2), round(start["b"].item(), 2)
    (0.3, 0.3)
    """
    if not isinstance(subspace, xr.Dataset) or "active_variable" not in subspace:
        raise ValueError("subspace must be a result of active_subspace")
    box, values = Box.of(subspace), subspace["value"].values
    check_count("dimensions", dimensions, 1)
    check_count("degree", degree, 1)
    if dimensions > len(box.names):
        raise ValueError(f"dimensions is {dimensions}, but the box has only {len(box.names)}")
    if len(values) < (needed := 2 * math.comb(dimensions + degree, degree)):
        raise ValueError(
            f"a polynomial of degree {degree} in {dimensions} variables needs {needed} samples, "
            f"not {len(values)}"
        )
    active = subspace["active_variable"].values[:, :dimensions]
    surface = _surface(active, values, degree)
    best = surface.argmin()
    return _point(
        box,
        _nearest_to_centre(subspace["eigenvector"].values[:, :dimensions], active[best]),
        method="starting_value",
        predicted=float(surface[best]),
        r_squared=float(1 - np.var(values - surface) / np.var(values)),
    )


def _read_start(box: Box, start: Mapping[Any, Any]) -> Array:
    if not isinstance(start, Mapping) or any(np.size(start.get(name, ())) != 1 for name in box.names):
        raise ValueError(f"start must map each of {', '.join(box.names)} to one value")
    inputs = np.array([as_array(start[name]).item() for name in box.names])
    for name, value, low, high in zip(box.names, inputs, box.low, box.high, strict=True):
        if not low <= value <= high:
            raise ValueError(f"the start's {name} is {value:g}, outside the box's {low:g} to {high:g}")
    return box.to_cube(inputs).clip(-1, 1)


def _search(cube: FunctionOnCube, first: Array, iterations: int) -> Any:
    """Run SLSQP once. Its tolerance is absolute, so the function is scaled by its first slope."""
    from scipy import optimize

    offset = cube.values(first[None])
    scale = np.abs(cube.slopes(first[None], _STEP, offset)).max() or 1.0

    def value(x: Array) -> float:
        return (cube.values(x[None]) - offset)[0] / scale

    def slope(x: Array) -> Array:
        return cube.slopes(x[None], _STEP)[0] / scale

    options = {"maxiter": iterations, "ftol": 1e-12}
    bounds = optimize.Bounds(-1, 1)
    return optimize.minimize(value, first, jac=slope, method="SLSQP", bounds=bounds, options=options)


def minimize(
    function: Function,
    box: Ranges,
    start: Mapping[Any, Any],
    *,
    gradient: Function | None = None,
    iterations: int = 1000,
    vectorized: bool = True,
) -> xr.Dataset:
    """Search the box for a local minimum, with SciPy's SLSQP on the cube [-1, 1]^m.

    Parameters
    ----------
    function : callable
        Takes the inputs as keyword arguments, each a 1-D array, and returns one value for each point.
    box : dict
        Maps each input's name to ``(low, high)``, or to ``(low, high, "log")`` if it is uniform in its
        logarithm.
    start : mapping
        A result of `starting_value`, or any mapping from the inputs' names to a point in the box.
    gradient : callable, optional
        Takes the function's arguments, and returns the partial derivatives in the inputs' own units, by name
        or in the box's order. By default they come from finite differences.
    iterations : int
        The most iterations that the search may take.
    vectorized : bool
        False if the function takes one point at a time.

    Returns
    -------
    xarray.Dataset
        One value for each input. ``attrs`` hold the function's ``value`` there, its ``start_value``, the
        ``iterations`` taken, and ``converged`` (1 or 0).

    Examples
    --------
    >>> from pvlab.sensitivity import minimize
    >>> found = minimize(lambda a: (a - 0.25) ** 2, {"a": (0, 1)}, {"a": 0.9})
    >>> round(found["a"].item(), 4), found.attrs["converged"]
    (0.25, 1)
    """
    check_switches(vectorized=vectorized)
    cube = FunctionOnCube(function, Box.read(box), vectorized, gradient)
    check_count("iterations", iterations, 1)
    x = _read_start(cube.box, start)
    value = start_value = cube.values(x[None])[0]
    used, succeeded, settled = 0, False, False
    # A run from a steep slope stops early, so each is followed by another until the point stays put.
    for _ in range(_RESTARTS):
        found = _search(cube, x, iterations - used)
        used += found.nit
        succeeded |= found.success
        reached = cube.values(found.x[None])[0]
        settled = reached >= value or np.abs(found.x - x).max() < _SETTLED
        if reached < value:
            x, value = found.x, reached
        if settled or used >= iterations:
            break
    return _point(
        cube.box,
        x,
        method="minimize",
        value=float(value),
        start_value=float(start_value),
        iterations=int(used),
        converged=int(succeeded and settled),
    )
