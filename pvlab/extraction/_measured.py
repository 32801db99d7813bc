"""Key points of measured curves, from their points alone.

A sweep is put in order of voltage and rid of lone readings that break its fall. Each key point then comes
from a polynomial through the points near it, in coordinates that straighten a knee, so that ten points
will do. With `top` a current just above those points:

    Isc:  I against V,       Voc:  V against log(1 - I/top),       Pmp:  sqrt(top - I) against V.
"""

import math

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._local import Window, evaluate, fit_polynomial, make_window
from pvlab.quantities import Array

MEASURED = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
_I_SC, _V_OC, _I_MP, _V_MP, _P_MP, _FILL_FACTOR = range(len(MEASURED))

_MIN_POINTS = 5
_REACH_I_SC = 0.1  # Of Voc: a sweep that starts below this reaches short circuit.
_REACH_V_OC = 0.1  # Of Isc: a sweep that ends below this reaches open circuit,
_FURTHEST_V_OC = 0.03  # if that lies within this share of its last voltage.
_DARK = 1e-3  # Of the forward current: a smaller photocurrent is an offset.
_OVERFLOW = 1e30  # Instruments write 9.9e37 for a reading out of range.
_ZERO = 1e-3  # Of Isc: with the noise, a smaller current reads as 0 A.
_GROSS = 0.005  # Of Isc or Voc: a smaller deviation is never an outlier.
_SAME = 0.01  # Of Isc or Voc: closer points are one node of a polynomial.

_step = kernel(_nrt=False, no_cpython_wrapper=True)


@_step
def _order(v: Array, i: Array, n: int) -> bool:
    """Put a sweep in rising voltage, by Shell's sort, and tell whether it needed sorting."""
    if v[0] > v[n - 1]:
        for j in range(n // 2):
            k = n - 1 - j
            v[j], v[k], i[j], i[k] = v[k], v[j], i[k], i[j]
    descents = far = 0
    for j in range(n - 1):
        descents += v[j + 1] < v[j]
        far += v[j] - v[j + 1] > 0.1 * (v[n - 1] - v[0])
    gap = 0 if descents == 0 else 1 if far == 0 and n < 1000 else n // 3 | 1
    while gap:
        for j in range(gap, n):
            voltage, current, k = v[j], i[j], j
            while k >= gap and v[k - gap] > voltage:
                v[k], i[k] = v[k - gap], i[k - gap]
                k -= gap
            v[k], i[k] = voltage, current
        gap = 0 if gap == 1 else gap // 3 | 1
    return descents > 0


@_step
def _median(values: Array, count: int) -> float:
    """The lower median of the first few values, by rank."""
    found = math.inf
    for j in range(count):
        rank = 0
        for k in range(count):
            rank += values[k] <= values[j]
        found = min(found, values[j] if 2 * rank >= count else math.inf)
    return found


@_step
def _drop_outliers(v: Array, i: Array, n: int, level: float, tolerance: float, slack: float) -> int:
    """Remove dropouts and spikes, and return the number of points left.

    Where the current rises, the one of the two points that contradicts more of its neighbours goes. If both
    contradict many, the light changed, and both stay. A rise counts if it exceeds `tolerance` and `slack`
    times its depth below `level`, since noise in the voltage reorders the points of the steep part.
    """
    rises = 0
    for j in range(n - 1):
        rises += i[j + 1] - i[j] > tolerance + slack * max(level - i[j + 1], 0.0)
    kept = 1 if rises else n
    for j in range(kept, n):
        limit, keep = tolerance + slack * max(level - i[j], 0.0), True
        while kept and i[j] - i[kept - 1] > limit:
            low = kept - 1
            against_low = against_high = 0
            for k in range(5):
                against_low += j + k < n and i[j + k] - i[low] > 0.5 * limit
                against_high += k <= low and i[j] - i[low - k] > 0.5 * limit
            if against_low == against_high == 5 and max(i[low - 1] - i[low], i[j] - i[j + 1]) < limit:
                break
            if against_low == against_high and low and j + 1 < n:  # The further from their chord goes.
                slope = (i[j + 1] - i[low - 1]) / (v[j + 1] - v[low - 1])
                middle = i[low - 1] + slope * (0.5 * (v[low] + v[j]) - v[low - 1])
                against_low += i[low] + i[j] < 2.0 * middle
            if against_low <= against_high:
                keep = False
                break
            kept -= 1
        if keep:
            v[kept], i[kept] = v[j], i[j]
            kept += 1
    # A dropout at the very end breaks no fall, but no device falls as steeply.
    fall = (i[kept - 2] - i[kept - 1]) / level
    if kept > 1 and fall > 0.3 and fall * v[kept - 1] > 60.0 * (v[kept - 1] - v[kept - 2]):
        kept -= 1
    return kept


@_step
def _short_circuit(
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
        degree, scatter = fit_polynomial(window, count, 2 if count > 6 else 1, noise, _GROSS * size)
        if scatter < 3.0 * noise + 1e-4 * size or count == least - first:
            value, _, _, error, _ = evaluate(window.terms, degree, 0.0)
            return value, error * scatter
        reach *= 0.5


@_step
def _near_open_circuit(
    v: Array, i: Array, first: int, last: int, end: int, top: float, skip: float, window: Window
) -> tuple[int, int]:
    """Put the points around `last` in the window, but none within `skip` of 0 A. Count points and nodes."""
    # A deficit, 1 - I/top, and its inverse are equally far from 0 A.
    below, above, nodes, low, high = last, last + 1, 0, math.inf, -math.inf
    while nodes < 5 and (below >= first or above < end):
        left = top / (top - i[below]) if below >= first else math.inf
        right = 1.0 - i[above] / top if above < end else math.inf
        if min(left, right) > (
            math.inf if nodes < 2 else 15.0 if nodes < 3 else 7.0 if nodes < 4 else 3.0
        ):  # The plateau says nothing of Voc.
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


@_step
def _open_circuit(
    v: Array, i: Array, n: int, last: int, level: float, noise: float, window: Window
) -> tuple[float, float]:
    """Voc and its error, where `last` is the last point that generates.

    Readings that end the sweep at one current are the tracer's limit. A reading of 0 A may be that limit,
    or a dropout, and counts only if it lies where the other points lead.
    """
    band = _ZERO * level + 4.0 * noise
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
    skip = band if first_zero < math.inf and not limited else -1.0
    while True:
        count, nodes = _near_open_circuit(v, i, first, last, end, top, skip, window)
        value = error = math.nan
        if nodes >= 2:
            degree = min(nodes - 1, 3 if lowest < -band or (skip < 0.0 and i[end - 1] < band) else 2)
            # A few points cannot show the voltage's noise, so it is taken to be like the current's.
            assumed = 0.8 * v[last] * noise / level if count <= 5 else 0.0
            degree, scatter = fit_polynomial(window, count, degree, assumed, _GROSS * v[last])
            value, slope, _, error, _ = evaluate(window.terms, degree, 0.0)
            blur = abs(slope) * noise / top  # The current's noise, in volts. It also biases the polynomial.
            error = math.hypot(error * max(scatter, blur), 0.3 * blur)
            nearest = math.inf
            for j in range(count if count <= 3 else 0):
                nearest = min(nearest, abs(window.y[j] - value))
            error = min(error if nodes > 2 else math.inf, 0.25 * nearest + max(assumed, 0.002 * value))
        if skip < 0.0 or max(last_zero - value, value - first_zero) > 3.0 * error + 0.2 * abs(
            value - v[last]
        ):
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


@_step
def _power_peak(
    v: Array, i: Array, n: int, best: int, noise: float, window: Window
) -> tuple[float, float, float, float, int, int]:
    """The peak of power about point `best`: Pmp, Vmp, their errors, and the first and last point used."""
    depth = min(0.06 + 8.0 * noise / i[best], 0.3)
    floor, same = (1.0 - depth) * v[best] * i[best], _SAME * v[best]
    first = last = best
    while first > 1 and (v[first - 1] * i[first - 1] > floor or v[first - 2] * i[first - 2] > floor):
        first -= 1
    while last < n - 2 and (v[last + 1] * i[last + 1] > floor or v[last + 2] * i[last + 2] > floor):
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
        window, count, min(nodes - 1, 4), least * per_ampere, _GROSS * i[best] * per_ampere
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
            if count > 12 or x * current < power + room + 3.0 * noise * x:
                power, voltage = x * current + 0.5 * rise * step, x + step
                power_error = 2.0 * x * y * error * scatter
                voltage_error = -2.0 * scatter * math.hypot(x * y * slope_error, (y + x * dy) * error) / bend
            break
        low, high = (x, high) if rise > 0.0 else (low, x)
        x = x + step if bend < 0.0 and low < x + step < high else 0.5 * (low + high)
        if high - low < 1e-5 * x and not v[0] < x - same < x + same < v[n - 1]:
            power = math.nan  # It peaks at an end of the sweep.
            break
    # Noise can draw a peak just before the end of a sweep whose power still rises.
    inside = min(voltage - v[0], v[n - 1] - voltage) > min(2.0 * voltage_error, 0.1 * voltage)
    if not (
        inside and power / voltage - i[n - 1] > 5.0 * noise and power > max(v[0] * i[0], v[n - 1] * i[n - 1])
    ):
        power = math.nan
    return power, voltage, power_error, voltage_error, first, last


@_step
def _plateau_noise(v: Array, i: Array, first: int, count: int, scratch: Array) -> float:
    """The noise of the current, from how far `count` points lie off the chords of their neighbours."""
    first, total = max(first, 0), 0.0
    for k in range(count):
        j = first + k
        before, after = v[j + 1] - v[j] + 1e-30, v[j + 2] - v[j + 1] + 1e-30
        off = before * (i[j + 1] - i[j + 2]) + after * (i[j + 1] - i[j])
        scratch[k] = abs(off) / math.sqrt(2.0 * (before * before + before * after + after * after))
        total += scratch[k]
    used = count
    for _ in range(3):  # The edge of a step, or the knee, is no noise.
        limit, counted, total, used = 3.5 * total / used, used, 0.0, 0
        for k in range(count):
            total += scratch[k] if scratch[k] <= limit else 0.0
            used += scratch[k] <= limit
        if used == counted:
            break
    return 1.27 * total / used


@_step
def _prepare(v: Array, i: Array, n: int, scratch: Array) -> tuple[int, int, int, float, float, float]:
    """Order and clean a sweep in place.

    Returns the number of points left, which is 0 for a dark sweep; the first point from 0 V on; the last
    that generates; the lowest voltage before cleaning; and the plateau's current and noise.
    """
    slack = 0.3 if _order(v, i, n) else 0.05
    zero = lit = 0
    for j in range(n):
        zero += v[j] < 0.0
        lit += (v[j] >= 0.0) & (i[j] > 0.0)
    if lit < 3:
        return 0, 0, 0, 0.0, 0.0, 0.0

    # The plateau's level and its steps from point to point, by medians, which outliers do not move.
    count, opening = min(max(2 * lit // 3, 3), 12, n - zero - 1), v[0]
    for j in range(count):
        scratch[j] = i[zero + j]
    level = _median(scratch, min(count, 8))
    for j in range(count):
        scratch[j] = abs(i[zero + j + 1] - i[zero + j])
    jitter = _median(scratch, count)
    n = _drop_outliers(v, i, n, level, min(_GROSS * level + 6.0 * jitter, 0.5 * level), slack)
    while zero and v[min(zero, n) - 1] >= 0.0:
        zero -= 1
    noise = _plateau_noise(v, i, zero, min(max(lit // 2 - 2, 2), 24, n - zero - 2), scratch)
    noise = min(noise, 3.0 * jitter + 0.002 * level)
    last, band = n - 1, _ZERO * level + 4.0 * noise
    while last and (i[last] <= band or i[last - 1] < -band):
        last -= 1
    is_lit = n >= _MIN_POINTS and last > zero and level > max(5.0 * noise, -_DARK * i[n - 1])
    return n if is_lit else 0, zero, last, opening, level, noise


@_step
def _best_sample(v: Array, i: Array, end: int, level: float, avoid: tuple[int, int], above: float) -> int:
    """The point of most power before `end`, or 0 for none.

    Only those count outside the span `avoid`, and after which the power could exceed `above`.
    """
    best, most, j = 0, 0.0, end - 1
    while j > 0 and 1.1 * level * v[j] > most:
        if v[j] * i[j] > most and v[j + 1] * i[j] > above and not avoid[0] <= j <= avoid[1]:
            best, most = j, v[j] * i[j]
        j -= 1
    return best


@_step
def _readings(voltage: Array, current: Array, v: Array, i: Array) -> int:
    """Copy the points at which both readings are numbers, and count them."""
    n = 0
    for j in range(len(voltage)):
        v[j], i[j] = voltage[j], current[j]
        n += abs(voltage[j]) + abs(current[j]) < _OVERFLOW
    if n < len(voltage):
        n = 0
        for j in range(len(voltage)):
            if abs(voltage[j]) + abs(current[j]) < _OVERFLOW:
                v[n], i[n] = voltage[j], current[j]
                n += 1
    return n


@_step
def _turn(v: Array, n: int) -> int:
    """Where a sweep that goes there and back turns, or 0."""
    if n < 2 * _MIN_POINTS or (v[n // 2] - v[0]) * (v[n - 1] - v[n // 2]) > 0.0:
        return 0
    turn, path = 0, 0.0
    for j in range(1, n):
        path += abs(v[j] - v[j - 1])
        if abs(v[j] - v[0]) > abs(v[turn] - v[0]):
            turn = j
    span = abs(v[turn] - v[0])
    there_and_back = abs(v[n - 1] - v[0]) < 0.2 * span and path < max(2.5, 0.08 * n) * span
    return turn if there_and_back and _MIN_POINTS <= turn < n - _MIN_POINTS else 0


@kernel(_nrt=False)
def _measure(voltage: Array, current: Array, v: Array, i: Array, window: Window, found: Array) -> None:
    """Fill ``found[curve, direction, key point]`` with a value and its error, where the sweep gives one."""
    for c in range(len(voltage)):
        turn = 0
        for direction in range(2):
            if direction and not turn:
                break
            n = _readings(voltage[c], current[c], v, i)
            if direction:
                n -= turn
                for j in range(n):
                    v[j], i[j] = v[turn + j], i[turn + j]
            else:
                turn = _turn(v, n)
                n = turn + 1 if turn else n
            if n < _MIN_POINTS:
                continue
            n, zero, last, opening, level, noise = _prepare(v, i, n, window.y)
            end = min(last + 1, n - 1)
            best = _best_sample(v, i, end, level, (n, n), 0.0)
            if not (best and level > 0.5 * i[best]):
                continue

            out = found[c, direction]
            v_oc, out[_V_OC, 1] = _open_circuit(v, i, n, last, level, noise, window)
            out[_V_OC, 0], span = v_oc, v_oc if v_oc > v[last] else v[last]
            if opening <= _REACH_I_SC * span:
                out[_I_SC, 0], out[_I_SC, 1] = _short_circuit(v, i, n, zero, span, noise, window)
            most = 0.0
            for _ in range(2):  # Between coarse points, another step may hide a higher peak.
                power, v_mp, power_error, v_error, first, final = _power_peak(v, i, n, best, noise, window)
                if not power > most:
                    break
                out[_P_MP, 0], out[_P_MP, 1], most = power, power_error, power
                out[_V_MP, 0], out[_V_MP, 1] = v_mp, v_error
                out[_I_MP, 0], out[_I_MP, 1] = (
                    power / v_mp,
                    math.hypot(power_error, power / v_mp * v_error) / v_mp,
                )
                best = _best_sample(v, i, end, level, (first, final), most)
                if not best:
                    break


def measured_key_points(voltage: Array, current: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The values and the standard errors of `MEASURED`, by name, for curves in NaN-padded rows.

    A value that a sweep does not reach is NaN, as are all those of a dark curve. A sweep that goes there and
    back gives the mean of its two directions, with an error of at least half their difference.
    """
    voltage, current = (np.ascontiguousarray(x, float).view() for x in (voltage, current))
    voltage.flags.writeable = current.flags.writeable = False  # One compiled version serves every input.
    count, width = voltage.shape
    v, i = np.empty((2, width))
    found = np.full((count, 2, len(MEASURED), 2), np.nan)
    _measure(voltage, current, v, i, make_window(width), found)
    (values, errors), (back, back_errors) = found.transpose(1, 3, 2, 0)
    if not np.isnan(back).all():
        spread = 0.5 * np.maximum(np.hypot(errors, back_errors), np.abs(values - back))
        errors = np.where(np.isnan(spread), np.fmax(errors, back_errors), spread)
        values = 0.5 * (np.fmax(values, back) + np.fmin(values, back))
    factors = [_I_SC, _V_OC, _P_MP]
    values[_FILL_FACTOR] = values[_P_MP] / (values[_I_SC] * values[_V_OC])
    errors[_FILL_FACTOR] = values[_FILL_FACTOR] * np.sqrt(((errors[factors] / values[factors]) ** 2).sum(0))
    return dict(zip(MEASURED, values, strict=True)), dict(zip(MEASURED, errors, strict=True))
