"""Compiled arithmetic on a linearised fit, which both the noise and the verdict need for every curve."""

import math

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._double.solver import RS, SIZE, Problem, R, State
from pvlab.quantities import Array

summing = kernel(fastmath={"contract", "reassoc", "arcp"})


@kernel
def free(problem: Problem, state: State, off_bounds: bool) -> np.ndarray:
    """The parameters that are not fixed and move the curve; with `off_bounds`, only those within theirs."""
    found, count = np.empty(SIZE, np.int64), 0
    for p in range(SIZE):
        low, high = problem.low[p], problem.high[p]
        moves = state.J[p, 0] != 0.0 or state.J[p, len(state.w) // 2] != 0.0
        if moves and (low < state.circuit[p] < high if off_bounds else low < high):
            found[count] = p
            count += 1
    return found[:count]


@summing
def standardised(problem: Problem, state: State, parameters: np.ndarray) -> tuple[Array, Array]:
    """The parameters' rows of J and then r, under the problem's noise; and the current's share of that."""
    n = len(state.w)
    rows, share = np.empty((len(parameters) + 1, n)), np.empty(n)
    for j in range(n):
        from_i = problem.var_i[j] * (1.0 + state.circuit[RS] * state.h[j]) ** 2
        variance = from_i + problem.var_v * state.h[j] ** 2
        share[j], factor = from_i / variance, 1.0 / (state.w[j] * math.sqrt(variance))
        for row, p in enumerate(parameters):
            rows[row, j] = state.J[p, j] * factor
        rows[-1, j] = state.J[R, j] * factor
    return rows, share


@summing
def regress(rows: Array) -> tuple[float, Array, Array]:
    """Regress the last row on the others, which become orthonormal, by the Gram-Schmidt process.

    Returns the sum of squares that remains, the coefficients, and a triangular `root` with ``root.T @ root``
    the inverse of the normal matrix. What is undetermined comes out huge, and finite.
    """
    size, n = rows.shape
    taken, squares = np.zeros((size, size)), 0.0  # Each new row, in terms of the old ones.
    for row in range(size):
        taken[row, row], removed = 1.0, 1e-300
        for earlier in range(row):
            overlap = 0.0
            for j in range(n):
                overlap += rows[row, j] * rows[earlier, j]
            for j in range(n):
                rows[row, j] -= overlap * rows[earlier, j]
            for column in range(row):
                taken[row, column] -= overlap * taken[earlier, column]
            removed += overlap * overlap
        squares = 0.0
        for j in range(n):
            squares += rows[row, j] * rows[row, j]
        factor = 1.0 / math.sqrt(squares + 1e-24 * removed) if row < size - 1 else -1.0
        for j in range(n):
            rows[row, j] *= factor
        for column in range(size):
            taken[row, column] *= factor
    return squares, taken[-1, :-1], taken[:-1, :-1]


@summing
def correlated(residual: Array) -> bool:
    """A quick, liberal test of whether residuals are like their neighbours, near or far."""
    n = len(residual)
    length = max(n // 25, 2)
    total = near = far = block = last = 0.0
    for j in range(n):
        r = residual[j]
        total, near, block, last = total + r * r, near + r * last, block + r, r
        if (j + 1) % length == 0:
            far, block = far + block * block / length, 0.0
    blocks, shift = n // length, 5.0  # Each fitted parameter lowers both statistics.
    z_near = (n * near / total + shift) / math.sqrt(n)
    return max(z_near, (n * far / total - blocks + shift) / math.sqrt(2.0 * blocks)) > 2.0
