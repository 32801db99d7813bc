"""From a row of readings to a sweep in rising voltage, rid of lone faults, with its noise."""

import math

from pvlab.extraction._engine.algebra import internal
from pvlab.quantities import Array

MIN_POINTS = 5
ZERO = 1e-3  # Of Isc: with the noise, a smaller current reads as 0 A.
GROSS = 0.005  # Of Isc or Voc: a smaller deviation is never an outlier.
_DARK = 1e-3  # Of the forward current: a smaller photocurrent is an offset.
_OVERFLOW = 1e30  # Instruments write 9.9e37 for a reading out of range.


@internal
def readings(voltage: Array, current: Array, v: Array, i: Array) -> int:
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


@internal
def turning_point(v: Array, n: int) -> int:
    """Where a sweep that goes there and back turns, or 0."""
    if n < 2 * MIN_POINTS or (v[n // 2] - v[0]) * (v[n - 1] - v[n // 2]) > 0.0:
        return 0
    turn, path = 0, 0.0
    for j in range(1, n):
        path += abs(v[j] - v[j - 1])
        if abs(v[j] - v[0]) > abs(v[turn] - v[0]):
            turn = j
    span = abs(v[turn] - v[0])
    there_and_back = abs(v[n - 1] - v[0]) < 0.2 * span and path < max(2.5, 0.08 * n) * span
    return turn if there_and_back and MIN_POINTS <= turn < n - MIN_POINTS else 0


@internal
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


@internal
def _median(values: Array, count: int) -> float:
    """The lower median of the first few values, by rank."""
    found = math.inf
    for j in range(count):
        rank = 0
        for k in range(count):
            rank += values[k] <= values[j]
        found = min(found, values[j] if 2 * rank >= count else math.inf)
    return found


@internal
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


@internal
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


@internal
def prepare(v: Array, i: Array, n: int, scratch: Array) -> tuple[int, int, int, float, float, float]:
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
    n = _drop_outliers(v, i, n, level, min(GROSS * level + 6.0 * jitter, 0.5 * level), slack)
    while zero and v[min(zero, n) - 1] >= 0.0:
        zero -= 1
    noise = _plateau_noise(v, i, zero, min(max(lit // 2 - 2, 2), 24, n - zero - 2), scratch)
    noise = min(noise, 3.0 * jitter + 0.002 * level)
    last, band = n - 1, ZERO * level + 4.0 * noise
    while last and (i[last] <= band or i[last - 1] < -band):
        last -= 1
    is_lit = n >= MIN_POINTS and last > zero and level > max(5.0 * noise, -_DARK * i[n - 1])
    return n if is_lit else 0, zero, last, opening, level, noise
