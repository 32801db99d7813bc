"""Arithmetic for the inner loops: a vectorisable exponential and 6 by 6 least squares."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pvlab._jit import kernel
from pvlab.quantities import Array

Theta = tuple[float, float, float, float, float]

# Rows of the workspace. Rows 0-4 hold the Jacobian.
RESIDUAL, SHARE, VOLTAGE, CURRENT, OFFSET, DIODE, SPARE = range(5, 12)
ROWS = 12

# Internal kernels cannot be called from Python, which saves compile time. Sums may be reordered, as
# vector instructions need, but NaN and inf keep their meaning.
internal = kernel(no_cpython_wrapper=True, _nrt=False)
inlined = kernel(no_cpython_wrapper=True, _nrt=False, fastmath={"contract"}, forceinline=True)
vectorised = kernel(no_cpython_wrapper=True, _nrt=False, fastmath={"contract", "reassoc", "nsz", "arcp"})


@intrinsic
def _power_of_two(_context: Any, _exponent: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], ir.IntType(32)), ir.IntType(32)(1023))
        bits = builder.shl(builder.zext(biased, ir.IntType(64)), ir.IntType(64)(52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), generate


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
    return (low + y4 * (middle + y4 * high)) * _power_of_two(whole)  # type: ignore[call-arg]


@vectorised
def gram(work: Array, n: int, out: Array) -> None:
    """Inner products of the Jacobian's rows and the residual: the normal equations, bordered."""
    s00 = s01 = s02 = s03 = s04 = s05 = s11 = s12 = s13 = s14 = s15 = 0.0
    s22 = s23 = s24 = s25 = s33 = s34 = s35 = s44 = s45 = s55 = 0.0
    for j in range(n):
        a, b, c, d, e, r = work[0, j], work[1, j], work[2, j], work[3, j], work[4, j], work[5, j]
        s00, s01, s02, s03 = s00 + a * a, s01 + a * b, s02 + a * c, s03 + a * d
        s04, s05, s11, s12 = s04 + a * e, s05 + a * r, s11 + b * b, s12 + b * c
        s13, s14, s15, s22 = s13 + b * d, s14 + b * e, s15 + b * r, s22 + c * c
        s23, s24, s25, s33 = s23 + c * d, s24 + c * e, s25 + c * r, s33 + d * d
        s34, s35, s44, s45 = s34 + d * e, s35 + d * r, s44 + e * e, s45 + e * r
        s55 += r * r
    upper = (s00, s01, s02, s03, s04, s05, s11, s12, s13, s14, s15, s22, s23, s24, s25, s33, s34, s35)
    corner = (s44, s45, s55)
    index = 0
    for row in range(6):
        for column in range(row, 6):
            out[row, column] = out[column, row] = upper[index] if index < 18 else corner[index - 18]
            index += 1


@internal
def solve(normal: Array, damping: float, held: int, out: Array) -> float:
    """Sweep the bordered normal equations over the parameters whose bit is not set in `held`.

    Leaves the inverse in ``out[:5, :5]``, the regression of each other column on the free ones in
    their rows, and the remaining sum of squares in ``out[5, 5]``. Returns the determinant, or NaN if
    the equations are singular.
    """
    for row in range(6):
        for column in range(6):
            out[row, column] = normal[row, column]
    for k in range(5):
        if not held >> k & 1:
            out[k, k] *= 1.0 + damping
    determinant = 1.0
    for k in range(5):
        if held >> k & 1:
            continue
        pivot = out[k, k]
        if not pivot > 1e-15 * normal[k, k]:
            return math.nan
        determinant *= pivot
        inverse = 1.0 / pivot
        out[k, k] = 1.0
        for column in range(6):
            out[k, column] *= inverse
        for row in range(6):
            if row != k:
                factor = out[row, k]
                out[row, k] = 0.0
                for column in range(6):
                    out[row, column] -= factor * out[k, column]
    return determinant


@internal
def sandwich(bread: Array, filling: Array, out: Array) -> None:
    """``out = bread @ filling @ bread.T`` on the leading 5 by 5 blocks."""
    for row in range(5):
        for column in range(5):
            out[row, column] = 0.0
        for inner in range(5):
            product = 0.0
            for other in range(5):
                product += bread[row, other] * filling[other, inner]
            for column in range(5):
                out[row, column] += product * bread[column, inner]
