"""From a row of readings to sweeps in rising voltage, with their size and their noise.

The search for faults and the measured key points both begin here. Whichever way the tracer swept, they then
see the same numbers.

These kernels run on every curve, and making arrays would double their time. So they work in `spare`, a block
of rows as long as the sweep. A function uses its first rows, and hands the others on.
"""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.quantities import Array

inner = kernel(no_cpython_wrapper=True, _nrt=False)  # For kernels that only other kernels call.

FEWEST_POINTS = 5  # A shorter sweep shows neither a plateau nor a knee.
_FEWEST_GENERATING = 3
# A sweep goes there and back if it ends this near its first voltage, as a share of its span, and travels at
# most this many spans. Noise adds to the travel of a long sweep, and points in random order travel a third
# of the span each.
_BACK_AT_START, _MOST_TRAVEL, _TRAVEL_PER_POINT = 0.2, 2.5, 0.08
# A photocurrent is real if it exceeds this many times its noise and this share of the forward current.
# A smaller one is an offset of the ammeter.
_LIGHT_OVER_NOISE, _LIGHT_OVER_FORWARD = 5.0, 1e-3
_PLATEAU_SAMPLES = 9  # Their median is the plateau's current. Four of them may be faulty.
_RISING = 2.0  # Times that current. No device's curve rises so high over two thirds of its points.
# The steep part lies above this share of Voc, and between these shares of the current there. That keeps out
# the knee, the shelves of a shaded module, and readings that are clamped at 0 A.
_STEEP_FROM, _STEEP_CURRENTS = 0.8, (0.05, 0.9)
_ASYMPTOTE = 1.1  # Isc is about this many times the current there.
_USUAL_VOLTAGE_NOISE = 0.001  # Of Voc. This is assumed where neither the steep part nor a ramp shows it.
_MOST_VOLTAGE_NOISE = 0.005  # Of Voc. An estimate above this comes from faults on the steep part.
_NOISE_SAMPLES = 24  # They give the noise to about 20 %.
_NOT_NOISE = 3.0  # Standard deviations. A point further from its neighbours is a fault, a step or the knee.
_OVER_SMALLEST, _USUAL_NOISE = 10.0, 0.003  # A factor, and a share of the curve's size; see `_scatter`.
_LOWER_QUARTILE, _MEAN_SIZE = 0.319, 0.798  # Of the size of normal noise, in standard deviations.
_COARSEST_ROUNDING = 0.003  # Of Voc, as a standard deviation. Coarser steps are setpoints, and are exact.
_EQUAL = 1e-9  # Of the curve's size. Readings that differ by less do so only in their last bits.


class Noise(NamedTuple):
    """The standard deviations of one reading, in units of about Voc and Isc."""

    v: float
    i: float  # NaN if the sweep is not lit.


class Sweep(NamedTuple):
    """The readings of one direction in rising voltage, scaled so that Isc and Voc are near 1."""

    position: np.ndarray  # Of each reading in its row.
    v: Array
    i: Array
    volts: float  # The scales, in V and A.
    amps: float
    noise: Noise
    rounding: Noise  # The part of it that comes from rounding.


@inner
def quantile(values: Array, share: float) -> float:
    """Return the least of a few values that is at or above this share of them."""
    found = math.inf
    for j in range(len(values)):
        rank = 0
        for k in range(len(values)):
            rank += values[k] <= values[j]
        found = min(found, values[j] if rank >= share * len(values) else math.inf)
    return found


@inner
def extremes(x: Array) -> tuple[float, float]:
    """Return the least and the greatest value."""
    least, greatest = math.inf, -math.inf
    for j in range(len(x)):
        least, greatest = min(least, x[j]), max(greatest, x[j])
    return least, greatest


@inner
def beyond(x: Array, start: int, step: int, distance: float) -> int:
    """Walk from `start` to the first point over `distance` away in x. Return `start` if there is none."""
    k = start + step
    while 0 <= k < len(x) and abs(x[k] - x[start]) <= distance:
        k += step
    return k if 0 <= k < len(x) else start


@inner
def count_below(x: Array, limit: float) -> int:
    """Count the values below a limit. In a rising sequence, that is the position of the first other one."""
    count = 0
    for j in range(len(x)):
        count += x[j] < limit
    return count


@inner
def _sort(keys: Array, carried: np.ndarray, sign: int) -> None:
    """Sort two arrays by the first, with Shell's method. Equal keys go by the second, times `sign`."""
    descents = 0
    for k in range(1, len(keys)):
        descents += keys[k] < keys[k - 1]
    gap = descents // 3 | 1 if descents else 0
    while gap:
        for j in range(gap, len(keys)):
            key, value, k = keys[j], carried[j], j
            while k >= gap and (keys[k - gap], sign * carried[k - gap]) > (key, sign * value):
                keys[k], carried[k], k = keys[k - gap], carried[k - gap], k - gap
            keys[k], carried[k] = key, value
        gap = 0 if gap == 1 else gap // 3 | 1


@inner
def off_chord(v: Array, i: Array, j: int) -> float:
    """Return how far point j lies from the chord of its neighbours, in the current of one reading.

    The distance holds the noise of three readings, so it is scaled down to that of one.
    """
    width = v[j + 1] - v[j - 1]
    share = (v[j] - v[j - 1]) / width if width > _EQUAL else 0.5
    distance = i[j] - (1.0 - share) * i[j - 1] - share * i[j + 1]
    return abs(distance) / math.sqrt(1.0 + share**2 + (1.0 - share) ** 2)


@inner
def _rounding_error(x: Array, may_be_setpoints: bool) -> float:
    """Return the standard deviation that rounding gives these readings, or 0 if they show no rounding.

    Rounded readings repeat, and move by different multiples of one step. Setpoints that were repeated on
    purpose move by equal amounts, but so does a rounded current that falls slowly.
    """
    ties, least_move, least_change, previous = 0, 1.0, 1.0, math.inf
    for j in range(1, len(x)):
        ties += abs(x[j] - x[j - 1]) <= _EQUAL
    for j in range(1, len(x) if ties else 0):
        move = abs(x[j] - x[j - 1])
        if move > _EQUAL:
            least_change = min(least_change, abs(move - previous) if abs(move - previous) > _EQUAL else 1.0)
            least_move, previous = min(least_move, move), move
    return (
        min(least_move, least_change) / math.sqrt(12.0)
        if (least_change if may_be_setpoints else least_move) < 1.0
        else 0.0
    )


@inner
def _scatter(x: Array, y: Array, spare: Array) -> float:
    """Estimate the noise of y along a smooth curve, of which a quarter of the points may be faulty."""
    count = len(x) - 2
    distances = spare[0, : min(count, _NOISE_SAMPLES)]
    for k in range(len(distances)):
        distances[k] = off_chord(x, y, 1 + k * count // len(distances))
    # Among a few distances the smallest are small by chance, so the start is at least the fourth. But one
    # fault spoils three of them, so it is never far above both the smallest and a tracer's usual noise.
    fourth = quantile(distances, min(max(0.25, 4.0 / len(distances)), 1.0))
    noise = min(fourth, max(_OVER_SMALLEST * extremes(distances)[0], _USUAL_NOISE)) / _LOWER_QUARTILE
    for _ in range(3):  # The mean of the distances that are noise is a more precise estimate.
        total, used = 0.0, 0
        for distance in distances:
            if distance <= _NOT_NOISE * noise + _EQUAL:
                total, used = total + distance, used + 1
        noise = total / used / _MEAN_SIZE
    return noise * (1.0 + 1.0 / used)  # As Student's t does, this allows for the error of the estimate.


@inner
def _voltage_noise(v: Array, i: Array, current_noise: float, spare: Array) -> float:
    """Estimate the noise of the voltage on the steep part, where it is about linear in log(Isc - I)."""
    # The voltages are stored by falling current, because sorting by voltage would sort their noise too.
    first, count, x, y = count_below(v, _STEEP_FROM), 0, spare[0], spare[1]
    for j in range(first, len(v)):
        if _STEEP_CURRENTS[0] * i[first] < i[j] < _STEEP_CURRENTS[1] * i[first]:
            x[count], y[count], count = math.log(_ASYMPTOTE - i[j] / i[first]), v[j], count + 1
    if count < FEWEST_POINTS:
        # Too few points lie there. But if the voltages step evenly, their scatter about those steps is noise.
        for j in range(len(v)):
            x[j] = j
        on_ramp = _scatter(x[: len(v)], v, spare[2:])
        return max(current_noise, on_ramp if on_ramp < _MOST_VOLTAGE_NOISE else _USUAL_VOLTAGE_NOISE)
    _sort(x[:count], y[:count], 1)
    # The current's noise scatters the voltage too. It counts twice, as the curve is flatter near the knee.
    from_current = 2.0 * (current_noise * (y[count - 1] - y[0]) / (_STEEP_CURRENTS[1] * i[first])) ** 2
    variance = _scatter(x[:count], y[:count], spare[2:]) ** 2 - from_current
    return min(math.sqrt(max(variance, 0.0)), _MOST_VOLTAGE_NOISE)


@inner
def directions(voltage: Array, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the positions of a row's readings into the way out, and the way back if there is one."""
    n = len(position)
    if n >= 2 * FEWEST_POINTS:
        start, middle, end = voltage[position[0]], voltage[position[n // 2]], voltage[position[n - 1]]
        if (middle - start) * (end - middle) < 0.0:
            span, travel, arrives, leaves = 0.0, 0.0, 0, 0
            for k in range(1, n):
                travel += abs(voltage[position[k]] - voltage[position[k - 1]])
                distance = abs(voltage[position[k]] - 0.5 * (start + end))
                if distance >= span:
                    span, arrives, leaves = distance, k if distance > span else arrives, k
            returns = abs(end - start) < _BACK_AT_START * span
            in_order = travel < max(_MOST_TRAVEL, _TRAVEL_PER_POINT * n) * span
            if returns and in_order and min(arrives + 1, n - leaves) >= FEWEST_POINTS:
                return position[: arrives + 1], position[leaves:]
    return position, position[:0]


@inner
def rising_sweep(
    voltage: Array, current: Array, order: np.ndarray, position: np.ndarray, spare: Array
) -> Sweep:
    """Sort and scale the readings at the positions in `order`. Faulty ones move neither scales nor noise.

    The result lives in `position` and in the first two rows of `spare`.
    """
    n, unknown = len(order), Noise(math.nan, math.nan)
    position, v, i = position[:n], spare[0, :n], spare[1, :n]
    # A falling sweep is turned round first, so that readings at equal voltages have one order either way.
    sign = -1 if voltage[order[0]] > voltage[order[-1]] else 1
    for k in range(n):
        position[k] = order[k if sign > 0 else n - 1 - k]
        v[k] = voltage[position[k]]
    _sort(v, position, sign)
    generating_v, generating_i, count = spare[2], spare[3], 0
    for k in range(n):
        i[k] = current[position[k]]
        generating_v[count], generating_i[count] = v[k], i[k]
        count += (v[k] >= 0.0) & (i[k] > 0.0)
    if n < FEWEST_POINTS or count < _FEWEST_GENERATING:
        return Sweep(position, v, i, 1.0, 1.0, unknown, unknown)

    # The generating points in the lower half of the voltages stand for the plateau.
    volts, plateau, first = (
        generating_v[count - 2],
        spare[4, :_PLATEAU_SAMPLES],
        count_below(v, generating_v[0]),
    )
    lower = count_below(generating_v[:count], 0.5 * (generating_v[0] + volts))
    for k in range(_PLATEAU_SAMPLES):
        plateau[k] = generating_i[k * lower // _PLATEAU_SAMPLES]
    amps = quantile(plateau, 0.5)
    for k in range(n):
        v[k], i[k] = v[k] * (1.0 / volts), i[k] * (1.0 / amps)
    falls = generating_i[2 * count // 3] < _RISING * amps

    # The noise is read from half of the generating points. One fault spoils three distances, so a short sweep
    # gives up to seven points.
    rounding_v, stop = _rounding_error(v, True), first + max(count // 2 + 1, min(2 * n // 3, 7), 4)
    rounding = Noise(rounding_v if rounding_v < _COARSEST_ROUNDING else 0.0, _rounding_error(i, False))
    noise = max(_scatter(v[first:stop], i[first:stop], spare[2:]), rounding.i)
    shows_light = _LIGHT_OVER_NOISE * noise < 1.0 and _LIGHT_OVER_FORWARD * max(i[-1], i[-2]) > -1.0
    if not (volts > 0.0 and shows_light and falls):
        return Sweep(position, v, i, volts, amps, unknown, rounding)
    levels = Noise(max(_voltage_noise(v, i, noise, spare[2:]), rounding.v), noise)
    return Sweep(position, v, i, volts, amps, levels, rounding)
