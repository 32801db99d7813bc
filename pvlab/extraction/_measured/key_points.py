"""Each key point of a prepared sweep, from a polynomial through the points near it.

The coordinates straighten a knee, so that ten points will do. With `top` a current just above those points:

    Isc:  I against V,       Voc:  V against log(1 - I/top),       Pmp:  sqrt(top - I) against V.
"""

import math

from pvlab.extraction._engine.algebra import internal
from pvlab.extraction._measured.polynomial import Window, evaluate, fit_polynomial
from pvlab.extraction._measured.sweep import GROSS, ZERO
from pvlab.quantities import Array

_REACH_V_OC = 0.1  # Of Isc: a sweep that ends below this reaches open circuit,
_FURTHEST_V_OC = 0.03  # if that lies within this share of its last voltage.
_SAME = 0.01  # Of Isc or Voc: closer points are one node of a polynomial.
# How far from 0 A each further node for Voc may lie, as a factor on 1 - I/top; the plateau misleads.
_FURTHEST_NODE = (math.inf, math.inf, 15.0, 7.0, 3.0)


@internal
def short_circuit(
    v: Array, i: Array, n: int, zero: int, span: float, noise: float, window: Window
) -> tuple[float, float]:
    """Isc and its error, from the points within a fifth of `span` of 0 V, or fewer where the curve bends."""
    reach = 0.2 * span
    least, nodes, node = max(zero - 2, 0), 0, -math.inf
    first = least
    while least < n and nodes < 4:
        if v[least] - node > _SAME * span:
            nodes, node = nodes + 1, v[least]
        least += 1
    if nodes < 3:
        return math.nan, math.nan
    while True:
        start, end = first, least
        while start and v[start - 1] > -0.5 * reach:  # Reverse bias may break down.
            start -= 1
        while end < n and v[end] < reach:
            end += 1
        count, start = end - start, max(start, 0)
        for j in range(count):
            window.x[j], window.y[j] = v[start + j], i[start + j]
        size = abs(i[least - 1])
        degree, scatter = fit_polynomial(window, count, 2 if count > 6 else 1, noise, GROSS * size)
        if scatter < 3.0 * noise + 1e-4 * size or count == least - first:
            value, _, _, error, _ = evaluate(window.terms, degree, 0.0)
            return value, error * scatter
        reach *= 0.5


@internal
def _near_open_circuit(
    v: Array, i: Array, first: int, last: int, end: int, top: float, skip: float, window: Window
) -> tuple[int, int]:
    """Put the points around `last` in the window, but none within `skip` of 0 A. Count points and nodes."""
    # A deficit, 1 - I/top, and its inverse are equally far from 0 A.
    below, above, nodes, low, high = last, last + 1, 0, math.inf, -math.inf
    while nodes < 5 and (below >= first or above < end):
        left = top / (top - i[below]) if below >= first else math.inf
        right = 1.0 - i[above] / top if above < end else math.inf
        if min(left, right) > _FURTHEST_NODE[nodes]:
            break
        current = i[below] if left < right else i[above]
        below, above = below - (left < right), above + (left >= right)
        if abs(current) > skip and not low - _SAME * top < current < high + _SAME * top:
            nodes, low, high = nodes + 1, min(low, current), max(high, current)
    wide, count = 1.6 if low < 0.0 else 2.0, 0
    for j in range(first, end):
        near = -(wide - 1.0) * top < i[j] < top - top / wide and abs(v[j] - v[last]) < 0.06 * v[last]
        if (near or low <= i[j] <= high) and abs(i[j]) > skip:
            window.x[count], window.y[count] = math.log(1.0 - i[j] / top), v[j]
            count += 1
    return count, nodes


@internal
def open_circuit(
    v: Array, i: Array, n: int, last: int, level: float, noise: float, window: Window
) -> tuple[float, float]:
    """Voc and its error, where `last` is the last point that generates.

    Readings that end the sweep at one current are the tracer's limit. A reading of 0 A may be that limit,
    or a dropout, and counts only if it lies where the other points lead.
    """
    band = ZERO * level + 4.0 * noise
    lowest, first_zero, last_zero = i[last], math.inf, -math.inf
    for j in range(last + 1, n):
        lowest = min(lowest, i[j])
        if abs(i[j]) <= band:
            first_zero, last_zero = min(first_zero, v[j]), v[j]
    if lowest > _REACH_V_OC * level:
        return math.nan, math.nan
    end = n
    while end > last + 1 and i[end - 1] < lowest + 2.0 * band:
        end -= 1
    limited = end < n and v[n - 1] - v[end] > 2.0 * _SAME * v[last]
    end = end if limited else n

    first, top = last, i[last]
    while first and (v[first - 1] > 0.75 * v[last] or last - first < 2):
        first -= 1
        top = max(top, i[first])
    top = 1.02 * top + 5.0 * noise
    unverifiable = first_zero == v[n - 1] and i[last] > 0.4 * top  # The rest ends too far from it.
    skip = band if first_zero < math.inf and not (limited or unverifiable) else -1.0
    while True:
        count, nodes = _near_open_circuit(v, i, first, last, end, top, skip, window)
        value = error = math.nan
        if nodes >= 2:
            degree = min(nodes - 1, 3 if lowest < -band or (skip < 0.0 and i[end - 1] < band) else 2)
            # A few points cannot show the voltage's noise, so it is taken to be like the current's.
            assumed = 0.8 * v[last] * noise / level if count <= 5 else 0.0
            degree, scatter = fit_polynomial(window, count, degree, assumed, GROSS * v[last])
            value, slope, _, error, _ = evaluate(window.terms, degree, 0.0)
            blur = abs(slope) * noise / top  # The current's noise, in volts. It also biases the polynomial.
            error = math.hypot(error * max(scatter, blur), 0.3 * blur)
            nearest = math.inf
            for j in range(count if count <= 3 else 0):
                nearest = min(nearest, abs(window.y[j] - value))
            error = min(error if nodes > 2 else math.inf, 0.25 * nearest + max(assumed, 0.002 * value))
        astray = max(last_zero - value, value - first_zero)
        if skip < 0.0 or astray > 3.0 * error + 0.2 * abs(value - v[last]):
            break
        skip = -1.0
    if lowest <= band:  # However coarse the points, Voc lies between these two.
        after = last + 1
        while after < n - 1 and i[after] > (-band if lowest < -band else 0.5 * band):
            after += 1
        after = min(after, n - 1)
        gap, slack = v[after] - v[last], _SAME * v[last]
        if value > v[after] + slack and lowest >= -band:
            value = v[after]
        elif not v[last] - slack < value < v[after] + slack and gap > slack:
            value, error = v[last] + gap * i[last] / (i[last] - min(i[after], 0.0)), 0.4 * gap
    return (value, error) if 0.0 < value < (1.0 + _FURTHEST_V_OC) * v[n - 1] else (math.nan, math.nan)


@internal
def best_sample(v: Array, i: Array, end: int, level: float, avoid: tuple[int, int], above: float) -> int:
    """The point of most power before `end`, or 0 for none.

    Only those count outside the span `avoid`, and after which the power could exceed `above`.
    """
    best, most, j = 0, 0.0, end - 1
    while j > 0 and 1.1 * level * v[j] > most:
        if v[j] * i[j] > most and v[j + 1] * i[j] > above and not avoid[0] <= j <= avoid[1]:
            best, most = j, v[j] * i[j]
        j -= 1
    return best


@internal
def power_peak(
    v: Array, i: Array, n: int, best: int, noise: float, window: Window
) -> tuple[float, float, float, float, int, int]:
    """The peak of power about point `best`: Pmp, Vmp, their errors, and the first and last point used."""
    depth = min(0.06 + 8.0 * noise / i[best], 0.3)
    floor, same = (1.0 - depth) * v[best] * i[best], _SAME * v[best]
    first = last = best
    dense = v[best + 1] - v[best - 1] < 6.0 * same  # Then one low point is noise, not a valley.
    while first > 1 and (
        v[first - 1] * i[first - 1] > floor or (dense and v[first - 2] * i[first - 2] > floor)
    ):
        first -= 1
    while last < n - 2 and (
        v[last + 1] * i[last + 1] > floor or (dense and v[last + 2] * i[last + 2] > floor)
    ):
        last += 1
    nodes, node, j = 0, -math.inf, first
    while j <= last and nodes < 5:
        if v[j] - node > same:
            nodes, node = nodes + 1, v[j]
        j += 1
    while first or last < n - 1:  # Widen to five nodes, on both sides of the peak.
        left = v[best] - v[first - 1] if first else math.inf
        right = v[last + 1] - v[best] if last < n - 1 and i[last] > 0.0 else math.inf
        if last == best and right < math.inf:
            left = math.inf
        elif first == best and first:
            right = math.inf
        elif nodes >= 5 or left == right == math.inf:
            break
        if left < 1.2 * right:
            first -= 1
            nodes += v[first + 1] - v[first] > 0.3 * same
        else:
            last += 1
            nodes += v[last] - v[last - 1] > 0.3 * same
    if nodes < 3:
        return math.nan, math.nan, math.nan, math.nan, first, last

    count, top, first = last + 1 - first, i[best], max(first, 0)
    for j in range(first, last + 1):
        top = max(top, i[j])
    top += 0.01 * i[best] + 10.0 * noise
    for j in range(count):
        window.x[j], window.y[j] = v[first + j], math.sqrt(top - i[first + j])
    per_ampere = 0.5 / math.sqrt(top - i[best])
    least = (1.25 if count <= 6 else 1.0) * noise  # A few points cannot show the voltage's share.
    degree, scatter = fit_polynomial(
        window, count, min(nodes - 1, 4), least * per_ampere, GROSS * i[best] * per_ampere
    )

    # A falling current bounds the power, and the sample itself must do where a corner defeats the polynomial.
    power, voltage = v[best] * i[best], v[best]
    room = max(v[best + 1] * i[best], v[best] * i[best - 1]) - power
    power_error, voltage_error = math.hypot(0.4 * room, noise * voltage), 0.25 * (v[best + 1] - v[best - 1])
    low, high, x = v[first], v[last], v[best]
    for _ in range(30):  # Newton's method on dP/dV, kept within a bracket.
        y, dy, ddy, error, slope_error = evaluate(window.terms, degree, x)
        current, slope = top - y * y, -2.0 * y * dy
        rise, bend = current + x * slope, 2.0 * slope - 2.0 * x * (dy * dy + y * ddy)
        step = -rise / bend
        if bend < 0.0 and abs(step) < 1e-4 * x:
            gain, slack = x * current - power, 4.0 * noise * x
            if (count > 12 or gain < room + slack) and (count > 6 or gain > -slack - 0.01 * power):
                power, voltage = x * current + 0.5 * rise * step, x + step
                power_error = 2.0 * x * abs(y) * error * scatter
                voltage_error = -2.0 * scatter * math.hypot(x * y * slope_error, (y + x * dy) * error) / bend
            break
        low, high = (x, high) if rise > 0.0 else (low, x)
        x = x + step if bend < 0.0 and low < x + step < high else 0.5 * (low + high)
        if high - low < 1e-5 * x and not v[0] < x - same < x + same < v[n - 1]:
            power = math.nan  # It peaks at an end of the sweep.
            break
    # Noise can draw a peak just before the end of a sweep whose power still rises.
    inside = min(voltage - v[0], v[n - 1] - voltage) > min(2.0 * voltage_error, 0.1 * voltage)
    falls = power / voltage - i[n - 1] > 5.0 * noise and power > max(v[0] * i[0], v[n - 1] * i[n - 1])
    if not (inside and falls):
        power = math.nan
    return power, voltage, power_error, voltage_error, first, last
