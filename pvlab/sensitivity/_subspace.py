"""The active subspace of a function, with bootstrap ranges."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_count, check_level, check_switches
from pvlab.findings import Finding, as_attributes
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import Array
from pvlab.sensitivity._box import Box, Function, FunctionOnCube, Ranges

_CHECKED_POINTS = 25  # Enough for most of them to miss any kink, at little cost.
_WRONG_GRADIENT = 0.01  # Relative. A mistaken unit or factor is larger, and would show in the eigenvalues.
_REPLICATES_PER_TASK = 25  # Fixed, so that the random numbers do not depend on the number of threads.
_DOMINANT_SHARE = 0.25  # Of an eigenvalue. If one sample supplies more, the mean rests on a handful.
_NEGLIGIBLE = 1e-9  # Of the first eigenvalue: below it lies the error of finite differences.


def _check_gradient(cube: FunctionOnCube, x: Array, values: Array, slopes: Array, step: float) -> None:
    """Refuse a gradient that most points contradict; a few may sit on a kink or a sharp bend."""
    fine = cube.differences(x, values, step)
    truncation = np.abs(cube.differences(x, values, 2 * step) - fine)
    rounding = 100 * np.finfo(float).eps * np.abs(values).max() / step
    wrong = np.abs(slopes - fine) > _WRONG_GRADIENT * np.abs(fine) + 3 * truncation + rounding
    if names := np.compress(wrong.mean(axis=0) > 0.5, cube.box.names).tolist():
        wording = (
            "the gradient disagrees with finite differences in {names}: give derivatives in the inputs' own "
            "units, also on a log scale ({check_gradient:option} skips this test)"
        )
        raise ValueError(Finding("wrong_gradient", wording, names=names, check_gradient=False))


def _eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors, largest first. A value that rounding made negative becomes 0."""
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1].clip(0), vectors[..., ::-1]


def _resampled_matrices(slopes: Array, replicates: int, rng: np.random.Generator) -> Array:
    """Return bootstrap replicates of C. Each weights a sample by how often it was drawn."""
    count = len(slopes)
    rows = np.ascontiguousarray(slopes.T)

    def resample(task: tuple[slice, np.random.Generator]) -> list[Array]:
        part, own = task
        draws = (own.integers(count, size=count) for _ in range(part.start, part.stop))
        return [(rows * np.bincount(drawn, minlength=count)) @ rows.T / count for drawn in draws]

    parts = blocks(replicates, _REPLICATES_PER_TASK)
    return np.concatenate(run_threads(resample, zip(parts, rng.spawn(len(parts)), strict=True)))


def _subspace_errors(vectors: Array, replicated: Array) -> Array:
    """Return the sine of the largest angle between the estimate and each replicate, for each dimension."""
    overlap = vectors.T @ replicated
    errors = np.empty((len(replicated), len(vectors) - 1))
    for n in range(1, len(vectors)):
        errors[:, n - 1] = np.linalg.norm(overlap[:, :n, n:], ord=2, axis=(1, 2))
    return errors


def _heavy_tail(share: Array) -> list[Finding]:
    """Return a warning about the first eigenvalue that one sample dominates, if there is one."""
    wording = (
        "one sample supplies {share:.0%} of eigenvalue {number}, so neither it nor its bootstrap range can "
        "be trusted: take more {samples:name}, narrow the box or use a log scale"
    )
    dominated = np.flatnonzero(share > _DOMINANT_SHARE)
    return [Finding("heavy_tail", wording, share=share[k], number=k + 1) for k in dominated[:1]]


def active_subspace(
    function: Function,
    box: Ranges,
    *,
    gradient: Function | None = None,
    samples: int = 1000,
    replicates: int = 1000,
    level: float = 0.99,
    step: float = 1e-6,
    check_gradient: bool = True,
    vectorized: bool = True,
    seed: Any = 0,
) -> xr.Dataset:
    """Find the directions along which a function changes most, on average over a box.

    With the box of m inputs mapped to the cube [-1, 1]^m, they are the eigenvectors of
    ``C = mean(∇f ∇fᵀ)``, which is estimated by Monte Carlo.

    Parameters
    ----------
    function : callable
        Takes the inputs as keyword arguments, each a 1-D array, and returns one value for each point.
    box : dict
        Maps each input's name to ``(low, high)``, or to ``(low, high, "log")`` if it is uniform in its
        logarithm.
    gradient : callable, optional
        Takes the function's arguments, and returns the partial derivatives in the inputs' own units, by name
        or in the box's order. By default they come from finite differences.
    samples : int
        The number of uniform random points. Without a gradient, each costs m + 1 evaluations.
    replicates : int
        The number of bootstrap resamplings of those points.
    level : float
        The share of the replicates that each ``_range`` holds.
    step : float
        The step of the finite differences, on the cube. Raise it for a function with numerical noise.
    check_gradient : bool
        Compare `gradient` with finite differences at a few points, and refuse it if it is wrong.
    vectorized : bool
        False if the function takes one point at a time.
    seed : int or numpy.random.Generator
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    xarray.Dataset
        On ``direction`` (1 is the most active): ``eigenvalue``, in the function's units squared;
        ``eigenvector``, also on ``parameter``, with its largest component positive; ``largest_share``,
        the part of the eigenvalue that its largest sample supplies. On ``dimension``: ``gap``, the
        drop to the next eigenvalue over the first; ``subspace_error``, the bootstrap's mean sine of
        the angle to the estimate. ``eigenvalue_range``, ``eigenvector_range`` and
        ``subspace_error_range`` on ``bound``; ``eigenvector_replicate`` on ``replicate``.
        On ``sample``: ``value``, ``active_variable``, and ``point`` and ``gradient`` on the cube.

    Warns
    -----
    RuntimeWarning
        When one sample supplies over a quarter of an eigenvalue. The text is also in ``attrs["warning"]``.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, sections 2.3 and 5.2.

    Examples
    --------
    >>> from pvlab.sensitivity import active_subspace
    >>> found = active_subspace(lambda a, b: (3 * a + 4 * b) ** 2, {"a": (0, 1), "b": (0, 1)})
    >>> found["eigenvector"].sel(direction=1).values.round(3)
    array([0.6, 0.8])
    """
    check_switches(check_gradient=check_gradient, vectorized=vectorized)
    cube = FunctionOnCube(function, Box.read(box), vectorized, gradient)
    size = len(cube.box.names)
    check_count("samples", samples, size + 1)
    check_count("replicates", replicates, 2)
    check_level(level)
    if not 1e-12 <= step <= 0.5:
        raise ValueError(f"step must lie between 1e-12 and 0.5, not {step}")

    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (samples, size))
    values = cube.values(x)
    slopes = cube.slopes(x, step, values)
    if gradient is not None and check_gradient:
        few = slice(_CHECKED_POINTS)
        _check_gradient(cube, x[few], values[few], slopes[few], step)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = slopes.T @ slopes / samples
    if not np.isfinite(matrix).all():
        raise ValueError("the squared gradient overflows; rescale the function or take its logarithm")
    if not matrix.any():
        raise ValueError("the gradient is zero at every sample: the function is flat, or too coarse for step")

    eigenvalues, vectors = _eigenpairs(matrix)
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(size)])
    replicated_values, replicated = _eigenpairs(_resampled_matrices(slopes, replicates, rng))
    replicated = replicated * np.where((replicated * vectors).sum(axis=1, keepdims=True) < 0, -1, 1)
    errors = _subspace_errors(vectors, replicated)

    share = np.full(size, np.nan)
    real = eigenvalues > _NEGLIGIBLE * eigenvalues[0]
    share[real] = ((slopes @ vectors[:, real]) ** 2).max(axis=0) / (samples * eigenvalues[real])
    for warning in (found := _heavy_tail(share)):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)

    tails = [(1 - level) / 2, (1 + level) / 2]
    return xr.Dataset(
        {
            "eigenvalue": ("direction", eigenvalues),
            "eigenvalue_range": (("bound", "direction"), np.quantile(replicated_values, tails, axis=0)),
            "eigenvector": (("parameter", "direction"), vectors),
            "eigenvector_range": (
                ("bound", "parameter", "direction"),
                np.quantile(replicated, tails, axis=0),
            ),
            "eigenvector_replicate": (("replicate", "parameter", "direction"), replicated),
            "largest_share": ("direction", share),
            "gap": ("dimension", -np.diff(eigenvalues) / eigenvalues[0]),
            "subspace_error": ("dimension", errors.mean(axis=0)),
            "subspace_error_range": (("bound", "dimension"), np.quantile(errors, tails, axis=0)),
            "value": ("sample", values),
            "active_variable": (("sample", "direction"), x @ vectors),
            "point": (("sample", "parameter"), x),
            "gradient": (("sample", "parameter"), slopes),
            **cube.box.variables(),
        },
        coords={
            "direction": np.arange(1, size + 1),
            "dimension": np.arange(1, size),
            "bound": ["lower", "upper"],
        },
        attrs={
            "method": "active_subspace",
            "gradient": "finite differences" if gradient is None else "given",
            "level": level,
            **as_attributes("warning", found),
        },
    )
