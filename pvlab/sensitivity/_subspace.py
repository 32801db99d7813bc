"""The active subspace of a function, with bootstrap ranges."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pvlab.parallel import blocks, run_threads
from pvlab.quantities import Array
from pvlab.sensitivity._box import Box, Function, Problem, Ranges, check_count

_CHECKED_POINTS = 25
_REPLICATES_PER_TASK = 25
_DOMINANT_SHARE = 0.25
_NEGLIGIBLE = 1e-9  # Of the first eigenvalue: below it lies the error of finite differences.


def _check_gradient(problem: Problem, x: Array, values: Array, slopes: Array, step: float) -> None:
    """Refuse a gradient that most points contradict; a few may sit on a kink or a sharp bend."""
    fine = problem.differences(x, values, step)
    truncation = np.abs(problem.differences(x, values, 2 * step) - fine)
    rounding = 100 * np.finfo(float).eps * np.abs(values).max() / step
    wrong = np.abs(slopes - fine) > 0.01 * np.abs(fine) + 3 * truncation + rounding
    if names := [
        name for name, share in zip(problem.box.names, wrong.mean(axis=0), strict=True) if share > 0.5
    ]:
        raise ValueError(
            f"the gradient disagrees with finite differences in {', '.join(names)}: give derivatives in the "
            "inputs' own units, also on a log scale (check_gradient=False skips this test)"
        )


def _eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """Largest first, with the rounding error below zero removed."""
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1].clip(0), vectors[..., ::-1]


def _resampled_matrices(slopes: Array, replicates: int, rng: np.random.Generator) -> Array:
    """Bootstrap replicates of C; each weights a sample by how often it was drawn."""
    count = len(slopes)
    rows = np.ascontiguousarray(slopes.T)

    def resample(task: tuple[slice, np.random.Generator]) -> list[Array]:
        part, own = task
        draws = (own.integers(count, size=count) for _ in range(part.start, part.stop))
        return [
            (rows * np.bincount(drawn, minlength=count).astype(float)) @ rows.T / count for drawn in draws
        ]

    parts = blocks(replicates, _REPLICATES_PER_TASK)
    return np.concatenate(run_threads(resample, zip(parts, rng.spawn(len(parts)), strict=True)))


def _subspace_errors(vectors: Array, replicated: Array) -> Array:
    """Sine of the largest angle between the estimate and each replicate, for each dimension."""
    overlap = vectors.T @ replicated
    errors = np.empty((len(replicated), len(vectors) - 1))
    for n in range(1, len(vectors)):
        errors[:, n - 1] = np.linalg.norm(overlap[:, :n, n:], ord=2, axis=(1, 2))
    return errors


def _tail_warning(share: Array) -> str:
    if not (dominated := np.flatnonzero(share > _DOMINANT_SHARE)).size:
        return ""
    first = dominated[0]
    return (
        f"one sample supplies {share[first]:.0%} of eigenvalue {first + 1}, so neither it nor its bootstrap "
        "range can be trusted: take more samples, narrow the box or use a log scale"
    )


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
    """The directions along which a function changes most, on average over a box.

    With the box mapped to the cube [-1, 1]^m, they are the eigenvectors of ``C = mean(∇f ∇fᵀ)``,
    estimated by Monte Carlo (Zaharatos's thesis, sections 2.3 and 5.2).

    Parameters
    ----------
    function, box, gradient, vectorized
        See `pvlab.sensitivity`. Without a gradient, a sample costs m + 1 evaluations.
    samples, replicates
        Uniform random points, and bootstrap resamplings of them.
    level
        Share of the replicates that each ``_range`` holds.
    step
        Of the finite differences, on the cube. Raise it for a function with numerical noise.
    check_gradient
        Compare `gradient` with finite differences at a few points, and refuse a wrong one.
    seed
        Anything that ``numpy.random.default_rng`` takes.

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
    """
    problem = Problem(function, Box.read(box), vectorized, gradient)
    size = len(problem.box.names)
    check_count("samples", samples, size + 1)
    check_count("replicates", replicates, 2)
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    if not 1e-12 <= step <= 0.5:
        raise ValueError(f"step must lie between 1e-12 and 0.5, not {step}")

    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (samples, size))
    values = problem.values(x)
    slopes = problem.slopes(x, step, values)
    if gradient is not None and check_gradient:
        few = slice(_CHECKED_POINTS)
        _check_gradient(problem, x[few], values[few], slopes[few], step)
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
    if warning := _tail_warning(share):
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
            **problem.box.variables(),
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
            "warning": warning,
        },
    )
