"""Each key point of a sweep, from a polynomial through the points near it.

Readings at nearly one voltage are first averaged into a *node*, whose weight is their number. A cluster then
cannot pass for a stretch of the curve, and the scatter of the nodes shows how well the polynomial follows it.

The coordinates straighten a knee, so that ten points will do. With `top` a current just above those points:

    Isc:  I against V,       Voc:  V against log(1 - I/top),       Pmp:  sqrt(top - I) against V.

Currents are in units of about Isc here, and voltages in units of about Voc.
"""

import math
from typing import NamedTuple

from pvlab.extraction._screen.polynomial import evaluate, fit_polynomial
from pvlab.extraction._screen.sweep import Noise, Sweep, count_below, extremes, inner
from pvlab.quantities import Array

# Of Voc: the width of a node. Averaging over it lowers a knee by at most `LEAST_ERROR`. It is no round
# number, so that round voltage steps do not fall on its edge.
_NODE_WIDTH = 0.00317
_NODE_PER_NOISE = 5.0  # A node is at least so many standard deviations wide, so that noise splits no cluster.
LEAST_ERROR = 1e-5  # Of the value.
_DISTINCT = 0.0113  # Of Voc or Isc. Nodes that lie closer may differ by noise alone, and add no degree.
_ENOUGH = 5  # Distinct nodes, which determine a quartic.

_PLATEAU_WIDTH = 0.21  # Of Voc. Up to here a sound curve is straight. Half of it is used in reverse bias.
# A plateau whose nodes scatter by more than this many times the noise has a bend or a step, and a narrower
# part of it is used.
_BENT = 3.0

# For Voc, `top` is the second value times the largest current within the first share of Voc, plus noise.
_KNEE_WIDTH, _TOP_MARGIN = 0.25, 1.02
# All nodes with |log(1 - I/top)| below the first value, and within the second share of Voc, are used for Voc.
_STEEP_PART, _STEEP_WIDTH = 0.6, 0.06
# How far out, in that logarithm, the first to the fifth distinct node may lie if those are too few. Near the
# plateau the logarithm depends on the choice of `top`, and such a node would do more harm than good.
_FURTHEST_NODE = (math.inf, math.inf, 2.7, 2.0, 1.1)
_WAY_ERROR = 0.25  # A value is known to this share of the way to it from the nearest node, however coarse.
_DEFEATED = 0.002  # Of Voc. Rounded voltages can part the polynomial and the nearest nodes by nearly this.
_ABSCISSA_BIAS = 0.3  # Of the current's noise.
_EXTRAPOLATION_BIAS = 0.1  # Of the way beyond the last node. A bend too slight to show may add up to that.

# Of Pmp. Nodes whose power is within the first value of the best one's are used, or within the second if the
# peak is a corner that a quartic cannot follow so far.
_PEAK_DEPTHS = (0.06, 0.005)
_PEAK_SLOPE = 1.3  # In Isc/Voc: the rms slope of those nodes, by which the voltage's noise enters.
_DEPTH_PER_NOISE = 8.0  # Noise widens that by so many standard deviations.
_FALLS = 2.0  # Standard deviations by which the power at both ends must lie below a peak.
_CONVERGED = 1e-4  # Of Vmp: the last step of Newton's method.
_UNIFORM = 0.4  # The standard error given to a value that is known only to lie in a range, as a share of it.


class Nodes(NamedTuple):
    """A sweep's nodes, in rising voltage."""

    v: Array
    i: Array
    weight: Array
    noise: Noise


@inner
def nodes_of(sweep: Sweep, weight: Array) -> Nodes:
    """Average the readings of a sweep into nodes, which take their place."""
    v, i, width, count, j = sweep.v, sweep.i, max(_NODE_WIDTH, _NODE_PER_NOISE * sweep.noise.v), 0, 0
    while j < len(v):
        start, sum_v, sum_i, j = j, v[j], i[j], j + 1
        while j < len(v) and v[j] - v[start] <= width:
            sum_v, sum_i, j = sum_v + v[j], sum_i + i[j], j + 1
        share = 1.0 / (j - start)
        v[count], i[count], weight[count], count = share * sum_v, share * sum_i, j - start, count + 1
    return Nodes(v[:count], i[:count], weight[:count], sweep.noise)


@inner
def _distinct(x: Array, first: int, stop: int, apart: float) -> int:
    """Count the nodes of a window that lie more than `apart` from the last one counted, up to `_ENOUGH`."""
    count, counted = 0, math.inf
    for j in range(first, stop):
        if abs(x[j] - counted) > apart:
            count, counted = count + 1, x[j]
            if count == _ENOUGH:
                break
    return count


@inner
def short_circuit(nodes: Nodes, spare: Array) -> tuple[float, float]:
    """Return Isc and its error, from as much of the plateau as a parabola follows."""
    v, i, weight, (_, noise) = nodes
    zero, width, value, error = min(count_below(v, 0.0), len(v) - 1), _PLATEAU_WIDTH, math.nan, math.inf
    while True:
        # The window has at least three distinct nodes, and one of them in reverse bias if there is one.
        first, stop = max(zero - 1, 0), zero
        while stop < len(v) and _distinct(v, first, stop, _DISTINCT) < 3:
            stop += 1
        narrowest = stop - first
        while first and v[first - 1] > -0.5 * width:
            first -= 1
        while stop < len(v) and v[stop] < max(v[0], 0.0) + width:
            stop += 1
        distinct = _distinct(v, first, stop, _DISTINCT)
        degree = 2 if distinct == _ENOUGH else min(distinct - 1, 1)
        line = fit_polynomial(v[first:stop], i[first:stop], weight[first:stop], degree, noise, spare)
        at_zero, _, _, uncertainty, _ = evaluate(line, 0.0)
        # A narrower window is only better if its longer extrapolation does not cost more than it gains.
        if degree and uncertainty < error:
            # Before a late start a parabola may turn over, but a device's curve is at most level at 0 V.
            start = max(v[first], 0.0)
            at_start, slope, _, _, _ = evaluate(line, start)
            value, error = max(at_zero, at_start - 0.5 * slope * start), uncertainty
        if not line.scatter > _BENT * max(noise, LEAST_ERROR) or stop - first == narrowest:
            return value, error
        width *= 0.5


@inner
def open_circuit(nodes: Nodes, spare: Array) -> tuple[float, float]:
    """Return Voc and its error, from the nodes on the steep part."""
    v, i, weight, (voltage_noise, noise) = nodes
    last = len(v) - 1  # The last node that generates power.
    while last and i[last] <= 3.0 * noise:
        last -= 1
    knee = max(last - 2, 0)
    while knee and v[knee - 1] > v[last] - _KNEE_WIDTH:
        knee -= 1
    top, x = _TOP_MARGIN * extremes(i[knee:])[1] + 5.0 * noise, spare[0]

    first = stop = last + 1
    apart, distinct = _DISTINCT + 4.0 * noise / top, 0
    while first > knee or stop < len(v):  # The window grows by whichever next node is nearer to 0 A.
        goes_down = stop == len(v) or (first > knee and abs(i[first - 1]) < abs(i[stop]))
        j = first - 1 if goes_down else stop
        x[j] = math.log(1.0 - i[j] / top)
        is_near = abs(x[j]) < _STEEP_PART and abs(v[j] - v[last]) < _STEEP_WIDTH
        is_needed = distinct < _ENOUGH and abs(x[j]) < _FURTHEST_NODE[distinct]
        if not (is_near or is_needed):
            break
        first, stop = min(first, j), max(stop, j + 1)
        distinct = _distinct(x, first, stop, apart) if distinct < _ENOUGH else distinct
    if stop - first < 2:
        return math.nan, math.nan

    distinct = max(distinct, 2)
    degree = min(distinct - 1, 3 if i[stop - 1] < 3.0 * noise else 2)  # A cubic extrapolates badly.
    least, greatest = extremes(x[first:stop])
    blur = noise / top * (v[stop - 1] - v[first]) / (greatest - least)  # The current's noise, in volts.
    voltage_noise = math.hypot(voltage_noise, blur)
    curve = fit_polynomial(x[first:stop], v[first:stop], weight[first:stop], degree, voltage_noise, spare[1:])
    value, _, _, error, _ = evaluate(curve, 0.0)

    # Where a corner or too few nodes defeat the polynomial, a line through the two nodes at 0 A does better.
    j = min(last + 1, len(v) - 1)
    x_before, x_after = math.log(1.0 - i[j - 1] / top), math.log(1.0 - i[j] / top)
    on_line = v[j] - x_after * (v[j] - v[j - 1]) / (x_after - x_before)
    line_error = math.hypot(_WAY_ERROR * min(abs(on_line - v[j]), abs(on_line - v[j - 1])), voltage_noise)
    if line_error < error and abs(value - on_line) > max(2.0 * line_error, _DEFEATED):
        # If the others lead to a lower Voc, the last node may as well have been held at 0 A.
        value, error = on_line, max(line_error, 0.5 * _DEFEATED, on_line - value)
    elif distinct == 2:  # A line through two nodes cannot show its error, and a parabola overstates it.
        error = max(error, min(line_error, _WAY_ERROR * _STEEP_WIDTH))
    elif distinct == 3:
        error = min(error, line_error)
    # The noise of the current is in the abscissa, so part of it is a bias that does not average out.
    bias = _ABSCISSA_BIAS * blur + _EXTRAPOLATION_BIAS * max(value - v[-1], 0.0)
    return value, math.hypot(error, bias)


@inner
def _peak_window(nodes: Nodes, best: int, depth: float) -> tuple[int, int]:
    """Return the bounds of the nodes around the best one that describe its peak."""
    v, i, _, (_, noise) = nodes
    floor = ((1.0 - depth) * i[best] - _DEPTH_PER_NOISE * noise) * v[best]
    first, stop = max(best - 1, 0), min(best + 2, len(v))
    # To bridge a gap beside the peak, the nodes need a base of like width.
    apart = max(_DISTINCT, 0.3 * max(v[best] - v[first], v[stop - 1] - v[best]))
    while first and v[first - 1] * i[first - 1] > floor:
        first -= 1
    while stop < len(v) and v[stop] * i[stop] > floor:
        stop += 1
    while _distinct(v, first, stop, apart) < _ENOUGH:
        below = v[best] - v[first - 1] if first else math.inf
        above = v[stop] - v[best] if stop < len(v) and i[stop - 1] > 0.0 else math.inf
        if below == above == math.inf:
            break
        first, stop = (first - 1, stop) if below < above else (first, stop + 1)
    return first, stop


@inner
def _peak(nodes: Nodes, best: int, depth: float, spare: Array) -> tuple[float, float, float, float]:
    """Return the power and the voltage of the peak near the best node, and then their errors."""
    (v, i, weight, levels), (first, stop) = nodes, _peak_window(nodes, best, depth)
    noise = math.hypot(levels.i, _PEAK_SLOPE * levels.v * i[best] / v[best])
    top, root = extremes(i[first:stop])[1] + 0.01 * i[best] + 10.0 * levels.i, spare[0]
    for j in range(first, stop):
        root[j - first] = math.sqrt(top - i[j])
    degree, root_noise = _distinct(v, first, stop, _DISTINCT) - 1, 0.5 * noise / root[best - first]
    curve = fit_polynomial(v[first:stop], root, weight[first:stop], degree, root_noise, spare[1:])

    low, high, x, sampled = v[first], v[stop - 1], v[best], v[best] * i[best]
    for _ in range(30 if degree > 1 else 0):  # Newton's method on dP/dV, kept within a bracket.
        y, dy, ddy, error, slope_error = evaluate(curve, x)
        current, slope = top - y * y, -2.0 * y * dy
        rise, bend = current + x * slope, 2.0 * slope - 2.0 * x * (dy * dy + y * ddy)
        step = -rise / bend
        if bend < 0.0 and abs(step) < _CONVERGED * x:
            power = x * current + 0.5 * rise * step
            voltage_error = -2.0 * math.hypot(x * y * slope_error, (y + x * dy) * error) / bend
            # Far from any node, the polynomial's own error may be small by chance.
            power_error = max(2.0 * x * abs(y) * error, _WAY_ERROR * (power - sampled))
            return power, x + step, power_error, max(voltage_error, _WAY_ERROR * abs(x - v[best]))
        low, high = (x, high) if rise > 0.0 else (low, x)
        x = x + step if bend < 0.0 and low < x + step < high else 0.5 * (low + high)
    # A corner has defeated the polynomial, and the node itself must do. A current that falls leaves only so
    # much room for more power between it and its neighbours.
    before, after = max(best - 1, 0), min(best + 1, len(v) - 1)
    room = max(v[after] * i[best], v[best] * i[before]) - sampled
    return sampled, v[best], math.hypot(_UNIFORM * room, noise * v[best]), _UNIFORM * (v[after] - v[before])


@inner
def maximum_power(nodes: Nodes, spare: Array) -> tuple[float, float, float, float]:
    """Return Pmp, Vmp and their errors; or NaN if the power is highest at an end of the sweep."""
    v, i, _, (_, noise) = nodes
    best, most, unknown = 0, 0.0, (math.nan, math.nan, math.nan, math.nan)
    for j in range(count_below(v, 0.0), len(v)):
        if v[j] * i[j] > most:
            best, most = j, v[j] * i[j]
    if most == 0.0:
        return unknown
    peak = _peak(nodes, best, _PEAK_DEPTHS[0], spare)
    if peak[2] > noise:  # With all that averaging, an error above one reading's is a sign of misfit.
        narrow = _peak(nodes, best, _PEAK_DEPTHS[1], spare)
        peak = narrow if narrow[2] < peak[2] else peak
    power, voltage, power_error, _ = peak
    # Noise can draw a peak just before the end of a sweep whose power still rises.
    power_falls = power - max(max(v[0], 0.0) * i[0], v[-1] * i[-1]) > _FALLS * min(power_error, noise)
    current_falls = i[-1] < max(power / voltage - 5.0 * noise, 0.5 * power / voltage)
    return peak if power_falls and current_falls and v[0] < voltage < v[-1] else unknown
