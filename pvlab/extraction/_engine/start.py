"""Check and scale a curve, and find starting values without sorting it."""

import math

from pvlab.extraction._engine.algebra import Theta, internal
from pvlab.extraction._engine.lines import Line
from pvlab.extraction._engine.model import forget_projections
from pvlab.extraction._engine.records import TIE, Points, Result, Status, Work
from pvlab.extraction._engine.regression import MAX_ITERATIONS, ROUGH, Optimum, admissible, minimise
from pvlab.quantities import Array

MIN_POINTS = 6  # At different voltages: one more than there are parameters.
_ZERO = 1e-30  # In V or A. A reading of zero is not positive, whatever its last bit.
_FEWEST_GENERATING = 3  # Points with a positive voltage and current, without which a curve is dark.
# A photocurrent under this share of the largest current is a sensor's offset, if it also vanishes in the
# lower half of the sweep. Under the second share it is one in any case.
_OFFSET, _CERTAIN_OFFSET = 1e-3, 1e-7

# A point shows the diode if it lies below the plateau's line by this share of the widest gap. Nearer ones
# are mostly noise. The weights stop growing at the second gap, so that points far past Voc do not dominate.
_SMALLEST_GAP, _FULL_WEIGHT_GAP = 0.03, 0.5
_TYPICAL_SHAPES = ((20.0, 0.03), (8.0, 0.3), (4.0, 0.05), (45.0, 0.15))  # (b, rs)
# No further start is tried after a fit with a smaller rms distance than this, and a b that a device can have.
_GOOD_FIT, _PLAUSIBLE_B = 3e-3, (2.0, 150.0)


@internal
def _enough_voltages(voltage: Array, n: int) -> bool:
    """Whether the first n voltages hold `MIN_POINTS` different ones."""
    distinct = 0
    for j in range(n):
        earlier = j - 1
        while earlier >= 0 and abs(voltage[earlier] - voltage[j]) > TIE * abs(voltage[j]) + _ZERO:
            earlier -= 1
        distinct += earlier < 0
        if distinct == MIN_POINTS:
            return True
    return False


@internal
def load(voltage: Array, current: Array, points: Points, result: Result) -> Status:
    """Copy a curve's readings into `points`, scaled; put their number and the scales in the result."""
    n, generating, broken = 0, 0, False
    scale_v = scale_i = largest_i = highest_v = 0.0
    lowest_v = lowest_i = math.inf
    end = len(voltage)
    while end > 0 and (math.isnan(voltage[end - 1]) or math.isnan(current[end - 1])):
        end -= 1
    for j in range(end):
        v, i = voltage[j], current[j]
        if not (abs(v) < math.inf and abs(i) < math.inf):
            broken |= not (math.isnan(v) and math.isnan(i))
            continue
        points.voltage[n], points.current[n], points.position[n] = v, i, j
        n += 1
        largest_i, highest_v = max(largest_i, abs(i)), max(highest_v, v)
        lowest_v, lowest_i = min(lowest_v, v), min(lowest_i, i)
        if v > _ZERO and i > _ZERO:
            generating, scale_v, scale_i = generating + 1, max(scale_v, v), max(scale_i, i)
    result.points, result.scale_v, result.scale_i = n, 1.0, 1.0
    if broken:
        return Status.BROKEN
    if not _enough_voltages(points.voltage, result.points):
        return Status.FEW
    offset = _OFFSET if scale_v < 0.5 * highest_v else _CERTAIN_OFFSET
    if generating < _FEWEST_GENERATING or scale_i < offset * largest_i:
        return Status.DARK
    result.scale_v, result.scale_i = scale_v, scale_i
    inverse_v, inverse_i = 1.0 / scale_v, 1.0 / scale_i
    for j in range(n):
        points.voltage[j] *= inverse_v
        points.current[j] *= inverse_i
    result.lowest_v, result.lowest_i = lowest_v * inverse_v, lowest_i * inverse_i
    return Status.OK


@internal
def _asymptote_start(points: Points, n: int, plateau: Line) -> Theta:
    """Start from the plateau's line: the log of the gap below it is linear in voltage and current.

    With ``s = 1 + rs*g`` the line is ``(k - g*v)/s``, and ``ln(s*gap) = log_d + b*(v + rs*i - 1)``.
    Returns NaN for b if that regression gives no diode.
    """
    shunt = -plateau.slope if plateau.slope < 0.0 else 0.0
    top = plateau.intercept if plateau.slope < 0.0 else 1.0
    widest = 0.0
    for j in range(n):
        widest = max(widest, top - shunt * points.voltage[j] - points.current[j])
    # Weighted sums for the regression of y = ln(gap) on v and i.
    w = wv = wi = wy = vv = vi = ii = vy = iy = 0.0
    for j in range(n):
        v, i = points.voltage[j], points.current[j]
        gap = top - shunt * v - i
        if gap > _SMALLEST_GAP * min(widest, 1.0) and v > _ZERO:
            weight, y = min(gap, _FULL_WEIGHT_GAP) ** 2, math.log(gap)
            w, wv, wi, wy = w + weight, wv + weight * v, wi + weight * i, wy + weight * y
            vv, vi, ii = vv + weight * v * v, vi + weight * v * i, ii + weight * i * i
            vy, iy = vy + weight * v * y, iy + weight * i * y
    vv, vi, ii = vv - wv * wv / w, vi - wv * wi / w, ii - wi * wi / w
    vy, iy = vy - wv * wy / w, iy - wi * wy / w
    b = (vy * ii - iy * vi) / (vv * ii - vi * vi)
    rs = (iy * vv - vy * vi) / (vy * ii - iy * vi)
    if not (b > 0.0 and rs >= 0.0):
        b, rs = vy / vv, 0.0
    s = 1.0 / (1.0 - shunt * rs)
    log_d = (wy - b * (wv + rs * wi)) / w + b + math.log(s)
    return Theta(top * s, log_d, rs, shunt * s, b if b > 0.0 else math.nan)


@internal
def _blind_start(points: Points, n: int, b: float, rs: float) -> Theta:
    """A curve of the given shape, drawn through the last generating point."""
    last = 1.0
    for j in range(n):
        if abs(points.voltage[j] - 1.0) < TIE:
            last = min(last, max(points.current[j], 0.0))
    diode = max(1.0 - last, 0.02)  # Some diode current, even if the sweep ends on the plateau.
    return Theta(k=1.0, log_d=math.log(diode) - b * rs * last, rs=rs, g=0.01, b=b)


@internal
def first_fit(points: Points, n: int, plateau: Line, work: Work) -> Optimum:
    """A rough optimum at q = 1, from the curve's own start, or from blind ones if that fits poorly.

    Its cost is NaN unless `points` and ``work.normal`` belong to it.
    """
    best = admissible(Theta(k=1.0, log_d=0.0, rs=0.0, g=0.0, b=20.0), work.fixed)
    lowest, spent = math.inf, 0
    for attempt in range(-1, len(_TYPICAL_SHAPES)):
        if attempt < 0:
            theta = _asymptote_start(points, n, plateau)
        else:
            b, rs = _TYPICAL_SHAPES[attempt]
            theta = _blind_start(points, n, b, rs)
        if math.isnan(theta.b):
            continue
        forget_projections(points, n)
        found = minimise(points, n, admissible(theta, work.fixed), 1.0, ROUGH, work, math.nan)
        spent += found.iterations
        if found.cost < lowest:
            best, lowest = found.theta, found.cost
        plausible = _PLAUSIBLE_B[0] < best.b < _PLAUSIBLE_B[1]
        if lowest < n * _GOOD_FIT**2 and found.iterations < MAX_ITERATIONS and plausible:
            return Optimum(best, lowest if found.cost == lowest else math.nan, spent)
    return Optimum(best, math.nan, spent)
