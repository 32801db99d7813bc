"""Screen and scale a curve, and find starting values without sorting it."""

import math

from pvlab.extraction._engine.algebra import CURRENT, SPARE, VOLTAGE, Theta, internal, vectorised
from pvlab.extraction._engine.layout import BROKEN, DARK, FEW, OK
from pvlab.extraction._engine.regression import MAX_ITERATIONS, ROUGH, minimise
from pvlab.quantities import Array

MIN_POINTS = 6


@vectorised
def line(work: Array, n: int, x_row: int, y_row: int, low: float, high: float) -> Theta:
    """Least squares over the points with ``low <= x <= high``.

    Returns their number, the intercept, the slope, and the residual and total sums of squares.
    """
    count = sum_x = sum_y = 0.0
    for j in range(n):
        inside = 1.0 if (work[x_row, j] >= low) & (work[x_row, j] <= high) else 0.0
        count, sum_x, sum_y = count + inside, sum_x + inside * work[x_row, j], sum_y + inside * work[y_row, j]
    mean_x, mean_y = sum_x / count, sum_y / count
    xx = xy = yy = 0.0
    for j in range(n):
        inside = 1.0 if (work[x_row, j] >= low) & (work[x_row, j] <= high) else 0.0
        x, y = inside * (work[x_row, j] - mean_x), inside * (work[y_row, j] - mean_y)
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    slope = xy / xx
    return count, mean_y - slope * mean_x, slope, max(yy - slope * xy, 0.0), yy


@internal
def load(voltage: Array, current: Array, work: Array) -> tuple[int, int, float, float]:
    """Copy a curve's points into the workspace, scaled, with their positions in SPARE.

    Returns the status, the number of points and the two scales.
    """
    n, generating, broken = 0, 0, False
    scale_v = scale_i = extent = highest = 0.0
    end = len(voltage)
    while end > 0 and (math.isnan(voltage[end - 1]) or math.isnan(current[end - 1])):
        end -= 1
    for j in range(end):
        v, i = voltage[j], current[j]
        if not (abs(v) < math.inf and abs(i) < math.inf):
            broken |= not (math.isnan(v) and math.isnan(i))
            continue
        work[VOLTAGE, n], work[CURRENT, n], work[SPARE, n] = v, i, j
        n += 1
        extent, highest = max(extent, abs(i)), max(highest, v)
        if v > 0.0 and i > 0.0:
            generating, scale_v, scale_i = generating + 1, max(scale_v, v), max(scale_i, i)
    if broken:
        return BROKEN, n, 1.0, 1.0

    distinct = 0
    for j in range(n):
        new = True
        for seen in range(distinct):
            new &= work[0, seen] != work[VOLTAGE, j]
        if new:
            work[0, distinct] = work[VOLTAGE, j]
            distinct += 1
            if distinct == MIN_POINTS:
                break
    if distinct < MIN_POINTS:
        return FEW, n, 1.0, 1.0
    # A sensor's offset can pass for a tiny photocurrent, but not for one with a real Voc.
    if generating < 3 or scale_i < (1e-3 if scale_v < 0.5 * highest else 1e-7) * extent:
        return DARK, n, 1.0, 1.0
    inverse_v, inverse_i = 1.0 / scale_v, 1.0 / scale_i
    for j in range(n):
        work[VOLTAGE, j] *= inverse_v
        work[CURRENT, j] *= inverse_i
    return OK, n, scale_v, scale_i


@internal
def asymptote_start(work: Array, n: int, intercept: float, slope: float) -> Theta:
    """Start from the plateau's line: the log of the gap below it is linear in voltage and current.

    Returns NaN for b if that regression gives no diode.
    """
    shunt = -slope if slope < 0.0 else 0.0
    top = intercept if slope < 0.0 else 1.0
    widest = 0.0
    for j in range(n):
        widest = max(widest, top - shunt * work[VOLTAGE, j] - work[CURRENT, j])
    w = wv = wi = wy = vv = vi = ii = vy = iy = 0.0
    for j in range(n):
        v, i = work[VOLTAGE, j], work[CURRENT, j]
        gap = top - shunt * v - i
        if gap > 0.03 * min(widest, 1.0) and v > 0.0:
            weight, y = min(gap, 0.5) ** 2, math.log(gap)
            w, wv, wi, wy = w + weight, wv + weight * v, wi + weight * i, wy + weight * y
            vv, vi, ii = vv + weight * v * v, vi + weight * v * i, ii + weight * i * i
            vy, iy = vy + weight * v * y, iy + weight * i * y
    vv, vi, ii = vv - wv * wv / w, vi - wv * wi / w, ii - wi * wi / w
    vy, iy = vy - wv * wy / w, iy - wi * wy / w
    b = (vy * ii - iy * vi) / (vv * ii - vi * vi)
    rs = (iy * vv - vy * vi) / (vy * ii - iy * vi)
    if not (b > 0.0 and rs >= 0.0 and rs * shunt < 0.9):
        b, rs = vy / vv, 0.0
    s = 1.0 / (1.0 - shunt * rs)
    log_d = (wy - b * (wv + rs * wi)) / w + b + math.log(s)
    return top * s, log_d, rs, shunt * s, b if 1.0 < b < 200.0 else math.nan


@internal
def blind_start(work: Array, n: int, attempt: int) -> Theta:
    """One of four typical shapes, drawn through the last generating point."""
    b, rs = ((20.0, 0.03), (8.0, 0.3), (4.0, 0.05), (45.0, 0.15))[attempt]
    last = 1.0
    for j in range(n):
        if abs(work[VOLTAGE, j] - 1.0) < 1e-9:
            last = min(last, max(work[CURRENT, j], 0.0))
    return 1.0, math.log(max(1.0 - last, 0.02)) - b * rs * last, rs, 0.01, b


@internal
def first_fit(work: Array, n: int, intercept: float, slope: float, small: Array) -> tuple[Theta, float, int]:
    """A rough optimum from the curve's own start, or from blind ones if that fails or fits poorly."""
    best, lowest, spent = (1.0, 0.0, 0.0, 0.0, 20.0), math.inf, 0
    for attempt in range(-1, 4):
        theta = asymptote_start(work, n, intercept, slope) if attempt < 0 else blind_start(work, n, attempt)
        if math.isnan(theta[4]):
            continue
        theta, cost, iterations = minimise(work, n, theta, 1.0, ROUGH, n > 0, small)
        spent += iterations
        if cost < lowest:
            best, lowest = theta, cost
        if lowest < n * 3e-3**2 and iterations < MAX_ITERATIONS and 2.0 < best[4] < 150.0:
            break
    return best, lowest, spent
