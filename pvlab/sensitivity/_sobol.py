"""Sobol' indices by tensor-product Gauss-Legendre quadrature."""

import warnings
from itertools import combinations

import numpy as np
import xarray as xr

from pvlab._arguments import check_count, check_switches
from pvlab.findings import Finding, as_attributes
from pvlab.parallel import blocks
from pvlab.quantities import Array
from pvlab.sensitivity._box import Box, Function, FunctionOnCube, Ranges

MAX_POINTS = 20_000_000  # The grid and its working copies then take about half a gigabyte.
_BLOCK = 100_000  # Points in one call of the function.
_TOLERANCE = 0.01  # Of the variance. Indices are usually quoted to two decimals.


def _on_grid(cube: FunctionOnCube, nodes: int) -> tuple[Array, Array]:
    """Return the function on the grid, with an axis for each input, and the weights along one axis."""
    abscissas, weights = np.polynomial.legendre.leggauss(nodes)
    grid = np.empty((nodes,) * len(cube.box.names))
    for part in blocks(grid.size, _BLOCK):
        indices = np.unravel_index(np.arange(part.start, part.stop), grid.shape)
        grid.flat[part] = cube.values(abscissas[np.column_stack(indices)])
    return grid, weights / 2


def _decompose(grid: Array, weights: Array) -> dict[str, Array]:
    """Return the mean, the variance, and the indices, which are variances of conditional means."""
    axes = range(grid.ndim)

    def mean(array: Array, given: tuple[int, ...] = ()) -> Array:
        for axis in reversed(range(array.ndim)):
            if axis not in given:
                array = np.tensordot(array, weights, (axis, 0))
        return array

    def explained(*given: int) -> Array:
        return mean(mean(centred, given) ** 2) / variance

    centre = mean(grid)
    centred = grid - centre
    variance = mean(centred**2)
    first = np.array([explained(axis) for axis in axes])
    total = np.array([1 - explained(*(other for other in axes if other != axis)) for axis in axes])
    second = np.full((grid.ndim, grid.ndim), np.nan)
    for i, j in combinations(axes, 2):
        second[i, j] = second[j, i] = explained(i, j) - first[i] - first[j]
    indices = {"first_order": first, "total": total, "second_order": second}
    return {"mean": centre, "variance": variance} | {name: x.clip(0, 1) for name, x in indices.items()}


def sobol_indices(function: Function, box: Ranges, *, nodes: int = 8, vectorized: bool = True) -> xr.Dataset:
    """Share out a function's variance among its inputs, which are independent and uniform.

    The quadrature is exact for polynomials of degree below `nodes` in each input. It therefore gives the
    indices of the polynomial-chaos expansion on the same grid.

    Parameters
    ----------
    function : callable
        Takes the inputs as keyword arguments, each a 1-D array, and returns one value for each point.
    box : dict
        Maps each input's name to ``(low, high)``, or to ``(low, high, "log")`` if it is uniform in its
        logarithm.
    nodes : int
        The number of Gauss-Legendre nodes for each of the m inputs. The function is evaluated at
        ``nodes**m`` points, and at ``(nodes - 1)**m`` more for the error estimate.
    vectorized : bool
        False if the function takes one point at a time.

    Returns
    -------
    xarray.Dataset
        ``first_order`` and ``total`` on ``parameter``; ``second_order`` on ``(parameter, other)``;
        ``mean`` and ``variance``; ``error``, the larger change in an input's two indices from the
        rule with one node fewer.

    Warns
    -----
    RuntimeWarning
        When an ``error`` exceeds 0.01. The text is also in ``attrs["warning"]``.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, section 5.4.4.

    Examples
    --------
    >>> from pvlab.sensitivity import sobol_indices
    >>> sobol_indices(lambda a, b: a + 2 * b, {"a": (0, 1), "b": (0, 1)})["first_order"].values.round(3)
    array([0.2, 0.8])
    """
    check_switches(vectorized=vectorized)
    cube = FunctionOnCube(function, Box.read(box), vectorized)
    names = cube.box.names
    check_count("nodes", nodes, 3)
    if (points := int(nodes) ** len(names)) > MAX_POINTS:
        raise ValueError(
            f"{nodes} nodes in {len(names)} inputs exceed the limit of {MAX_POINTS:,} points; "
            "use fewer nodes, or screen the inputs with morris first"
        )
    grid, weights = _on_grid(cube, nodes)
    if np.ptp(grid) <= 1e-13 * np.abs(grid).max():  # It varies by rounding alone.
        raise ValueError("the function is constant on the grid, so it has no variance to share out")
    with np.errstate(all="ignore"):
        fine, coarse = _decompose(grid, weights), _decompose(*_on_grid(cube, nodes - 1))
    if not 0 < fine["variance"] < np.inf:
        raise ValueError("the variance overflows or underflows; rescale the function or take its logarithm")
    changes = [np.abs(fine[name] - coarse[name]) for name in ("first_order", "total")]
    error = np.nan_to_num(np.maximum(*changes), nan=1.0)  # The coarser grid may see a constant.
    wording = "the indices of {name} change by {change:.2g} from one node fewer: use more {nodes:name}"
    warning = Finding("too_few_nodes", wording, name=names[error.argmax()], change=error.max())
    if is_rough := error.max() > _TOLERANCE:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return xr.Dataset(
        {
            "first_order": ("parameter", fine["first_order"]),
            "total": ("parameter", fine["total"]),
            "second_order": (("parameter", "other"), fine["second_order"]),
            "error": ("parameter", error),
            "mean": fine["mean"],
            "variance": fine["variance"],
            **cube.box.variables(),
        },
        coords={"other": names},
        attrs={"method": "sobol_indices", "points": points}
        | as_attributes("warning", [warning] if is_rough else []),
    )
