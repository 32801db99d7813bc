"""Sobol' indices by tensor-product Gauss-Legendre quadrature."""

import warnings
from itertools import combinations

import numpy as np
import xarray as xr

from pvlab.parallel import blocks
from pvlab.quantities import Array
from pvlab.sensitivity._box import Box, Function, Problem, Ranges, check_count

MAX_POINTS = 20_000_000
_BLOCK = 100_000
_TOLERANCE = 0.01


def _on_grid(problem: Problem, nodes: int) -> tuple[Array, Array]:
    """The function on the grid, one axis an input, and the weights along one axis."""
    abscissas, weights = np.polynomial.legendre.leggauss(nodes)
    grid = np.empty((nodes,) * len(problem.box.names))
    for part in blocks(grid.size, _BLOCK):
        indices = np.unravel_index(np.arange(part.start, part.stop), grid.shape)
        grid.flat[part] = problem.values(abscissas[np.column_stack(indices)])
    return grid, weights / 2


def _decompose(grid: Array, weights: Array) -> dict[str, Array]:
    """Mean, variance, and the indices as variances of conditional means."""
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
    """The shares of a function's variance that its inputs explain, for independent uniform inputs.

    The rule is exact for polynomials of degree below `nodes` in each input, and so gives the indices
    of the polynomial-chaos expansion on the same grid (Zaharatos's thesis, section 5.4.4).

    Parameters
    ----------
    function, box, vectorized
        See `pvlab.sensitivity`.
    nodes
        Gauss-Legendre nodes an input. The function is evaluated at ``nodes**m`` points, and at
        ``(nodes - 1)**m`` more for the error estimate.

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
    """
    problem = Problem(function, Box.read(box), vectorized)
    names = problem.box.names
    check_count("nodes", nodes, 3)
    if (points := int(nodes) ** len(names)) > MAX_POINTS:
        raise ValueError(
            f"{nodes} nodes in {len(names)} inputs exceed the limit of {MAX_POINTS:,} points; "
            "use fewer nodes, or screen the inputs with morris first"
        )
    grid, weights = _on_grid(problem, nodes)
    if np.ptp(grid) <= 1e-13 * np.abs(grid).max():
        raise ValueError("the function is constant on the grid, so it has no variance to share out")
    with np.errstate(all="ignore"):
        fine, coarse = _decompose(grid, weights), _decompose(*_on_grid(problem, nodes - 1))
    if not 0 < fine["variance"] < np.inf:
        raise ValueError("the variance overflows or underflows; rescale the function or take its logarithm")
    changes = [np.abs(fine[name] - coarse[name]) for name in ("first_order", "total")]
    error = np.nan_to_num(np.maximum(*changes), nan=1.0)  # The coarser grid may see a constant.
    warning = ""
    if error.max() > _TOLERANCE:
        warning = (
            f"the indices of {names[error.argmax()]} change by {error.max():.2g} between {nodes - 1} and "
            f"{nodes} nodes: use more nodes"
        )
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return xr.Dataset(
        {
            "first_order": ("parameter", fine["first_order"]),
            "total": ("parameter", fine["total"]),
            "second_order": (("parameter", "other"), fine["second_order"]),
            "error": ("parameter", error),
            "mean": fine["mean"],
            "variance": fine["variance"],
            **problem.box.variables(),
        },
        coords={"other": names},
        attrs={"method": "sobol_indices", "points": points, "warning": warning},
    )
