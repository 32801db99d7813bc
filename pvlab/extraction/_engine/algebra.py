"""Arithmetic for the inner loops: a vectorisable exponential and least squares in five unknowns."""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.records import Matrix, Normal, Points, Solved, Vector

# Internal kernels cannot be called from Python, which saves compile time. Sums may be reordered, as
# vector instructions need, but NaN and inf keep their meaning.
# Use these three: each further set of options slows the compiler's type inference for all kernels.
internal = kernel(no_cpython_wrapper=True, _nrt=False)
inlined = kernel(no_cpython_wrapper=True, _nrt=False, fastmath={"contract"}, forceinline=True)
vectorised = kernel(no_cpython_wrapper=True, _nrt=False, fastmath={"contract", "reassoc", "nsz", "arcp"})


class Theta(NamedTuple):
    """The engine's parameters, which `model` defines."""

    k: float
    log_d: float
    rs: float
    g: float
    b: float


# Their rows in the Jacobian and in every matrix. For each plain int numba would compile a callee anew.
K, LOG_D, RS, G, B = np.arange(5)

SINGULAR = 1e-15  # A pivot under this share of its diagonal entry is all rounding.


@inlined
def exp(x: float) -> float:
    """``exp(x)`` to rounding, with x held within -700 to 150. Unlike the C library's, it vectorises."""
    x = x if x > -700.0 else -700.0
    x = x if x < 150.0 else 150.0
    whole = np.floor(x * 1.4426950408889634 + 0.5)
    y = x - whole * 0.6931471803691238 - whole * 1.9082149292705877e-10  # ln 2 in two parts
    y2 = y * y
    y4 = y2 * y2
    low = 1.0 + y + y2 * (1 / 2 + y * (1 / 6))
    middle = 1 / 24 + y * (1 / 120) + y2 * (1 / 720 + y * (1 / 5040))
    high = 1 / 40320 + y * (1 / 362880) + y2 * (1 / 3628800 + y * (1 / 39916800)) + y4 * (1 / 479001600)
    power_of_two = np.int64(np.int64(np.int32(whole) + 1023) << 52).view(np.float64)  # Its exponent's bits.
    return (low + y4 * (middle + y4 * high)) * power_of_two


@vectorised
def normal_equations(points: Points, n: int, out: Normal) -> None:
    """The inner products of the Jacobian's rows and the residual."""
    J, residual = points.J, points.residual
    kk = kd = ks = kg = kb = dd = ds = dg = db = ss = sg = sb = gg = gb = bb = 0.0
    kr = dr = sr = gr = br = rr = 0.0
    for j in range(n):  # Two loops, so that the sums stay in registers.
        k, d, s, g, b, r = J[K, j], J[LOG_D, j], J[RS, j], J[G, j], J[B, j], residual[j]
        kk, kd, ks, kg, kb, kr = kk + k * k, kd + k * d, ks + k * s, kg + k * g, kb + k * b, kr + k * r
        dd, ds, dg, db, dr = dd + d * d, ds + d * s, dg + d * g, db + d * b, dr + d * r
    for j in range(n):
        s, g, b, r = J[RS, j], J[G, j], J[B, j], residual[j]
        ss, sg, sb, sr = ss + s * s, sg + s * g, sb + s * b, sr + s * r
        gg, gb, gr = gg + g * g, gb + g * b, gr + g * r
        bb, br = bb + b * b, br + b * r
        rr += r * r
    JJ = (
        (kk, kd, ks, kg, kb),
        (kd, dd, ds, dg, db),
        (ks, ds, ss, sg, sb),
        (kg, dg, sg, gg, gb),
        (kb, db, sb, gb, bb),
    )
    Jr = (kr, dr, sr, gr, br)
    for row in range(5):
        out.Jr[row] = Jr[row]
        for column in range(5):
            out.JJ[row, column] = JJ[row][column]
    out.cost = rr


@internal
def solve(normal: Normal, damping: float, held: Vector, out: Solved) -> float:
    """Solve ``(JJ + damping*diag(JJ)) @ step = -Jr`` by Gauss-Jordan elimination.

    `held` prescribes the step of some parameters, and is NaN for the free ones. The held ones get zero rows
    and columns in the inverse. Returns the determinant over the free ones, or NaN if it is singular.
    """
    JJ, inverse, step = normal.JJ, out.inverse, out.step
    for row in range(5):
        free = math.isnan(held[row])
        step[row] = -normal.Jr[row] if free else held[row]
        for column in range(5):
            inverse[row, column] = JJ[row, column] if free and math.isnan(held[column]) else 0.0
            if free and not math.isnan(held[column]):
                step[row] -= JJ[row, column] * held[column]
        inverse[row, row] *= 1.0 + damping
    determinant, out.cost = 1.0, normal.cost
    for p in range(5):
        if not math.isnan(held[p]):
            continue
        pivot = inverse[p, p]
        if not pivot > SINGULAR * JJ[p, p]:
            return math.nan
        determinant *= pivot
        reciprocal = 1.0 / pivot
        out.cost -= step[p] * (step[p] * reciprocal)
        step[p] *= reciprocal
        inverse[p, p] = 1.0
        for column in range(5):
            inverse[p, column] *= reciprocal
        for row in range(5):
            if row != p:
                factor = inverse[row, p]
                inverse[row, p] = 0.0
                step[row] -= factor * step[p]
                for column in range(5):
                    inverse[row, column] -= factor * inverse[p, column]
    return determinant


@internal
def fill(matrix: Matrix, value: float) -> None:
    """``matrix[:] = value``, which takes longer to compile."""
    for row in range(5):
        for column in range(5):
            matrix[row, column] = value


@internal
def add(matrix: Matrix, factor: float, other: Matrix) -> None:
    """``matrix += factor * other``."""
    for row in range(5):
        for column in range(5):
            matrix[row, column] += factor * other[row, column]


@internal
def sandwich(bread: Matrix, filling: Matrix, out: Matrix) -> None:
    """``out = bread @ filling @ bread.T``."""
    fill(out, 0.0)
    for row in range(5):
        for inner in range(5):
            product = 0.0
            for other in range(5):
                product += bread[row, other] * filling[other, inner]
            for column in range(5):
                out[row, column] += product * bread[column, inner]
