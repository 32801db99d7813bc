"""Faults of the tracer: readings that break from their neighbours. No model is fitted or assumed.

All that is taken for granted is that a device's curve is continuous and does not rise with voltage. It may
have corners and steps. Each sweep is searched for five things, in this order:

1. a separately measured Voc that disagrees with the sweep;
2. a tail in which one reading stands still at a limit while the other moves on;
3. a short run of points that lies off every way in which the points on its two sides could be joined;
4. a short run at either end that the rest does not lead to;
5. a start near short circuit that lies off the plateau and settles quickly.

Currents are in units of Isc here, and voltages in units of Voc.
"""

import math

import numpy as np

from pvlab.extraction._reasons import Why
from pvlab.extraction._screen.polynomial import evaluate, fit_polynomial
from pvlab.extraction._screen.sweep import Noise, Sweep, beyond, inner, off_chord, quantile, rising_sweep
from pvlab.quantities import Array

_FEWEST_TO_JUDGE = 8  # Points. Among fewer, each one carries the shape of the curve.
_PASSES = 8  # Faults that lie close together hide each other, and come to light one pass after another.

# The least break that counts as a fault, of Isc and of Voc. Light and temperature move real curves by nearly
# as much.
_LEAST_CURRENT, _LEAST_VOLTAGE = 0.004, 0.0013
_OVER_NOISE = 6.0  # Standard deviations. Noise alone never gives as much.
# In Isc/Voc: the slope of a usual curve far past Voc, and twice that at Voc. It turns a break in voltage
# into one in current.
_SLOPE = 24.0
# A break must also exceed the median scatter of its neighbours this many times. That is 7 standard
# deviations, which leaves room for the error of a median of so few.
_OVER_SCATTER = 10.0
_NEIGHBOURS = 8  # On each side, or a sixth of the points of a short sweep.
_CERTAIN = 25.0  # Times the least break. Neighbours that scatter enough to excuse it are faulty themselves.

# The longest burst: this share of the points, within these counts. A longer run is the curve's own shape.
_BURST_SHARE, _BURST_POINTS = 0.1, (5, 2000)
# Of Voc. Below the knee, one point between neighbours further apart may be all that shows of a shelf.
_SHELF_WIDTH, _KNEE = 0.05, 0.8
_END_WIDTH = 0.09  # Of Voc: the widest faulty run at an end. One lit substring of six is 0.1 wide.
# Voc/nNsVth. The bend of a curve grows at most by the factor e over Voc/35, and its slope to 35 Isc/Voc.
_SHARPEST_KNEE = 35.0
_SHELF_SLOPE = 3.0  # In Isc/Voc. A gentler stretch is a shelf, which may end in a leg as steep as any.

_NOISE_BAND = 4.0  # Standard deviations, within which a reading stands still.
_ZERO = 0.005  # Of Isc. Within this, and the noise, a current reads as 0 A.
_HIGHEST_LIMIT = 0.05  # Of Isc. A level tail at a larger current is the shelf of a shaded substring.
_LEAST_HELD = 0.01  # Of Isc or Voc: how far a reading must have been held back. Rounding does less.
_LEAST_ADVANCE = 0.005  # Of Voc or Isc: how far the other reading must have moved on, beyond its noise.

_REFERENCE = (0.15, 0.35)  # Of Voc from the first point: the plateau after a transient and before the knee.
_LEAST_TRANSIENT = 0.01  # Of Isc. Mismatch between the cells of a sound module gives up to that.
_HALF_LIFE = 0.06  # Of Voc. Within this a transient has fallen to half, and a step from shading has not.
_FASTEST_FADING = 0.1  # A transient that falls below this share from one point to the next has ended.
_REVERSE_BIAS = -0.05  # Of Voc. A smooth departure that begins below this may be the device's breakdown.

# Of Voc: the least and the greatest disagreement of a separately measured Voc. Temperature can do the first
# between two readings, and no voltmeter's gain is further off than the second.
_SEPARATE_GAP = (0.003, 0.03)
_STEEP_BEND = 0.1  # Of Voc. A line through the currents i1 and i2 misses Voc by up to this times i1*i2.
_REGULAR_STEP = 0.15  # A step within this share of the one before belongs to the same ramp.

_KEPT, _SPIKE, _CLAMPED = Why.KEPT.value, Why.SPIKE.value, Why.CLAMPED.value


@inner
def _least_break(current: float, noise: Noise) -> float:
    """Return the least fault at this current. The lower the current, the steeper the curve."""
    depth = max(1.0 - current, 0.0)
    slope = _SLOPE * depth / (1.0 + depth)
    in_voltage = slope * max(_LEAST_VOLTAGE, _OVER_NOISE * noise.v)
    return math.sqrt(max(_LEAST_CURRENT, _OVER_NOISE * noise.i) ** 2 + in_voltage**2)


@inner
def _break_limit(
    v: Array, i: Array, before: int, after: int, current: float, noise: Noise, spare: Array
) -> float:
    """Return the break that the scatter of the points below `before` and above `after` cannot explain."""
    scatter, count = spare[0, : 2 * min(_NEIGHBOURS, len(v) // 6 + 2)], 0
    for step in range(1, len(scatter) + 1):  # At an end of the sweep, all neighbours come from one side.
        for j in (before - step, after + step):
            if 0 < j < len(v) - 1 and count < len(scatter):
                scatter[count] = off_chord(v, i, j) / _least_break(0.5 * (i[j - 1] + i[j + 1]), noise)
                count += 1
    factor = min(max(_OVER_SCATTER * quantile(scatter[:count], 0.5), 1.0), _CERTAIN)
    return factor * _least_break(current, noise)


@inner
def _line(x: Array, y: Array, one: int, other: int, at: float) -> float:
    """Return y at x = `at` on the line through two points."""
    width = x[other] - x[one]
    return y[one] + (y[other] - y[one]) * (at - x[one]) / width if width else y[one]


@inner
def _held_from(held: Array, moving: Array, tolerance: float, moving_noise: float) -> int:
    """Return where the tail begins in which one reading is held at a limit, or the length if none is."""
    first = len(held) - 1
    while first > 1 and abs(held[first - 1] - held[-1]) <= tolerance:
        first -= 1
    # Repeated readings of one point stand still too, but in both quantities.
    advance = _LEAST_ADVANCE + 2.0 * _NOISE_BAND * moving_noise
    if abs(moving[-1] - moving[first]) <= advance:
        return len(held)
    # Had it gone on as before, the held reading would have passed the limit.
    least, sign = _LEAST_HELD + 3.0 * tolerance, 1.0 if held[-1] > held[0] else -1.0
    base = min(beyond(held, first - 1, -1, least), beyond(moving, first - 1, -1, advance))
    overshoot = sign * (_line(moving, held, first - 1, base, moving[-1]) - held[-1])
    return first if overshoot > least else len(held)


@inner
def _run_break(v: Array, i: Array, start: int, stop: int, margin: int, least: float) -> float:
    """Return how far all points of a run lie from any curve that could join the points on its two sides.

    Those two are taken `margin` points away from the run.

    Whether it bulges, sags or has a corner, such a curve lies between their chord and the two lines that
    continue the sweep from either side. The search stops as soon as the answer is below `least`.
    """
    before, after = max(start - 1 - margin, 0), min(stop + margin, len(v) - 1)
    base = 0.4 * (v[after] - v[before])  # Over a shorter base, a line's slope would be noise.
    left, right = beyond(v, before, -1, base), beyond(v, after, 1, base)
    low, high = min(i[before], i[after]), max(i[before], i[after])
    found = math.inf
    for j in range(stop - 1, start - 1, -1):
        chord = _line(v, i, before, after, v[j])
        from_left, from_right = _line(v, i, before, left, v[j]), _line(v, i, after, right, v[j])
        lowest, highest = min(chord, from_left, from_right), max(chord, from_left, from_right)
        found = min(found, max(max(lowest, low) - i[j], i[j] - min(highest, high)))
        if found <= least:
            break
    # If the current rises from one side to the other by even more, the fault is rather in one of those.
    return found if found > i[after] - i[before] else 0.0


@inner
def _first_broken_run(
    v: Array, i: Array, start: int, longest: int, noise: Noise, spare: Array
) -> tuple[int, int]:
    """Return the bounds of the first faulty run from `start` on that has sound points on both sides."""
    least, zero = _least_break(1.0, noise), _ZERO + _NOISE_BAND * noise.i
    for j in range(start, len(v) - 1):
        # A run begins with a point that the two before it do not lead to. That is rare, so a test
        # without a division comes first.
        earlier = max(j - 2, 0)
        base = v[j - 1] - v[earlier]
        if abs((i[j] - i[j - 1]) * base - (i[j - 1] - i[earlier]) * (v[j] - v[j - 1])) < least * base:
            continue
        jump_in = abs(i[j] - _line(v, i, j - 1, earlier, v[j]))
        if jump_in <= _least_break(i[j - 1], noise):
            continue
        # The first and the last point cannot be checked from both sides, so they vouch for no long run.
        for stop in range(j + 1, max(min(j + 1 + longest, len(v) - 1) if j > 1 else 0, j + 2)):
            size, current = _run_break(v, i, j, stop, 0, least), min(i[j - 1], i[stop])
            # Noise in the voltage could scatter a run as far, but would not make it drop to 0 A and return.
            reads_zero = max(abs(i[j]), abs(i[stop - 1])) < zero < i[stop] - least
            if size > least and reads_zero and i[j - 1] > _least_break(0.0, noise):
                return j, stop
            # It ends with a point that the two after it do not lead to.
            jump_out = abs(i[stop - 1] - _line(v, i, stop, min(stop + 1, len(v) - 1), v[stop - 1]))
            size = min(size, 2.0 * jump_in, 2.0 * jump_out)  # Doubled, as they are twice as noisy.
            if size > least and (stop - j > 1 or (v[stop] - v[j - 1] > _SHELF_WIDTH and v[j] < _KNEE)):
                # Where the current keeps falling, this may be a shelf between two knees. And a sound run
                # seems broken if a point beside it is faulty.
                rises = max(i[j] - i[j - 1], i[stop] - i[stop - 1]) > least
                size = min(size, _run_break(v, i, j, stop, 1, least)) if rises else 0.0
            if size > least and size > _break_limit(v, i, j - 1, stop, current, noise, spare):
                return j, stop
            # Only a clear jump begins a long burst. Noise would make the search grow with the square of n.
            if stop - j == _NEIGHBOURS and abs(i[j] - i[j - 1]) < _least_break(i[j - 1], noise):
                break
    return len(v), len(v)


@inner
def _breaks_off(v: Array, i: Array, j: int, end: int, inward: int, noise: Noise, spare: Array) -> bool:
    """Tell whether the points from j to the end break off from the rest, which begins at j + `inward`."""
    edge = j + inward
    step = abs(v[j] - v[edge])
    near = beyond(v, edge, inward, 0.4 * step)
    miss = i[j] - _line(v, i, edge, near, v[j])
    if near == edge or abs(miss) <= _least_break(i[edge], noise):
        return False
    # An extrapolation has twice the noise of one reading.
    before, after = (edge, len(v)) if inward < 0 else (0, edge)
    limit = 2.0 * _break_limit(v, i, before, after, i[edge], noise, spare)
    if (i[edge] - i[j]) * inward > limit:
        return True  # The current rises with voltage.
    if abs(v[j] - v[end]) > _END_WIDTH:
        return False

    base = abs(v[near] - v[edge])
    far = beyond(v, near, inward, 0.4 * base)
    bend = abs(i[edge] - _line(v, i, near, far, v[edge])) * max(step / base, 1.0) ** 2
    growth = math.exp(_SHARPEST_KNEE * step)
    if abs(miss) <= max(limit, _LEAST_CURRENT * growth) + bend * (1.0 + growth):
        return False
    if j == end:
        on_shelf = abs(i[near] - i[edge]) < _SHELF_SLOPE * base
        return not (inward < 0 and on_shelf and i[edge] - i[j] < _SHARPEST_KNEE * step)
    # Past a corner, the outer points lead back to the edge. Past a jump, they miss it as it misses them.
    missed_back = i[edge] - _line(v, i, j, j - inward, v[edge])
    return missed_back * miss < 0.0 and abs(missed_back) > limit


@inner
def _broken_end(v: Array, i: Array, inward: int, longest: int, noise: Noise, spare: Array) -> int:
    """Count the faulty points at the low end, for `inward` = 1, or at the high end, for -1."""
    end, length = 0 if inward > 0 else len(v) - 1, longest
    while length and not _breaks_off(v, i, end + (length - 1) * inward, end, inward, noise, spare):
        length -= 1
    return length


@inner
def _unsettled(v: Array, i: Array, noise: Noise, spare: Array) -> int:
    """Count the first points that lie off the line of the plateau, and fade quickly into it."""
    first, last = beyond(v, 0, 1, _REFERENCE[0]), beyond(v, 0, 1, _REFERENCE[1])
    is_settled = abs(i[0] - _line(v, i, first, last, v[0])) < 0.5 * _LEAST_TRANSIENT
    if is_settled or v[0] < _REVERSE_BIAS or last - first < 4:
        return 0
    for j in range(last - first):
        spare[0, j] = 1.0
    plateau = fit_polynomial(v[first:last], i[first:last], spare[0], 1, noise.i, spare[1:])
    expected, slope, _, error, _ = evaluate(plateau, v[0])
    size = i[0] - expected
    if not abs(size) > max(_LEAST_TRANSIENT, _OVER_NOISE * math.hypot(plateau.scatter, error)):
        return 0
    previous, in_noise = 1.0, plateau.scatter / abs(size)
    for j in range(1, first):
        left = (i[j] - expected - slope * (v[j] - v[0])) / size  # The share of the transient that is left.
        if previous > 0.5 and v[j] - v[0] > _HALF_LIFE:
            return 0
        if left < min(max(_FASTEST_FADING * previous, in_noise), 0.5):
            return j
        previous = left
    return first if previous < 0.5 else 0


@inner
def _remove(sweep: Sweep, n: int, start: int, stop: int, code: int, why: np.ndarray) -> int:
    """Mark a run among the first n points of a sweep, close the gap, and return how many points remain."""
    position, v, i = sweep.position, sweep.v, sweep.i
    for j in range(start, stop):
        why[position[j]] = code
    for j in range(stop, n if stop > start else 0):
        k = j - stop + start
        position[k], v[k], i[k] = position[j], v[j], i[j]
    return n - stop + start


@inner
def _search(sweep: Sweep, why: np.ndarray, spare: Array) -> int:
    """Take the faulty points out of a sweep, and mark them as clamped or as spikes. Count the others."""
    v, i, noise, n = sweep.v, sweep.i, sweep.noise, len(sweep.v)
    longest = min(max(int(_BURST_SHARE * n), _BURST_POINTS[0]), _BURST_POINTS[1])
    if i[n - 1] < _HIGHEST_LIMIT:
        # A tail at 0 A may also be a dropout, which `_name` decides.
        band = _NOISE_BAND * noise.i
        code = _CLAMPED if abs(i[n - 1]) > _ZERO + band else _SPIKE
        n = _remove(sweep, n, _held_from(i[:n], v[:n], band, noise.v), n, code, why)
    n = _remove(sweep, n, _held_from(v[:n], i[:n], 0.0, noise.i), n, _CLAMPED, why)
    start = 1
    while start < n and n >= _FEWEST_TO_JUDGE:
        start, stop = _first_broken_run(v[:n], i[:n], start, longest, noise, spare)
        n = _remove(sweep, n, start, stop, _SPIKE, why)
    # The ends are judged from one side only, so they wait until that side is clear of faults.
    if n == len(v):
        n = _remove(sweep, n, n - _broken_end(v, i, -1, longest, noise, spare), n, _SPIKE, why)
        count = max(_broken_end(v, i, 1, longest, noise, spare), _unsettled(v, i, noise, spare))
        n = _remove(sweep, n, 0, min(count, n), _SPIKE, why)
    return n


@inner
def _rough_v_oc(sweep: Sweep) -> tuple[float, float]:
    """Return where a line through the last generating points meets 0 A, and how far that may be off."""
    v, i, last = sweep.v, sweep.i, len(sweep.v) - 1
    while last and i[last] <= _ZERO + _NOISE_BAND * sweep.noise.i:
        last -= 1
    base = beyond(i, last, -1, 0.7 * i[last] + _NOISE_BAND * _ZERO)
    # The extrapolation and the reading that it is compared with have twice the noise of one reading.
    noise = (
        2.0 * _NOISE_BAND * (sweep.noise.v + abs(_line(i, v, last, base, i[last] + sweep.noise.i) - v[last]))
    )
    return _line(i, v, last, base, 0.0), math.hypot(noise, _STEEP_BEND * i[last] * i[base])


@inner
def _name(voltage: Array, current: Array, order: np.ndarray, sweep: Sweep, why: np.ndarray) -> None:
    """Tell dropouts, clamped readings and transients from spikes. `sweep` has the sound points."""
    v_oc, zero, leading = _rough_v_oc(sweep)[0], _ZERO + _NOISE_BAND * sweep.noise.i, True
    for j in order:
        leading &= why[j] != _KEPT
        if why[j] == _SPIKE and abs(current[j]) <= zero * sweep.amps:
            # A load that cannot sink current reads 0 A past Voc. Anywhere else, 0 A is a dropout.
            at_limit = voltage[j] / sweep.volts > v_oc - _LEAST_ADVANCE and sweep.i[-1] > -zero
            why[j] = _CLAMPED if at_limit else Why.DROPOUT.value
        elif why[j] == _SPIKE and leading:
            why[j] = Why.TRANSIENT.value


@inner
def _stands_apart(voltage: Array, current: Array, j: int, near: int, far: int, zero: float) -> bool:
    """Tell whether the reading j is at 0 A, and is off the ramp of the two measured next to it."""
    step, ramp_step = voltage[j] - voltage[near], voltage[near] - voltage[far]
    return abs(current[j]) <= zero and abs(step - ramp_step) > _REGULAR_STEP * abs(ramp_step)


@inner
def without_faults(
    voltage: Array, current: Array, order: np.ndarray, sweep: Sweep, why: np.ndarray, spare: Array
) -> Sweep:
    """Mark the faults of a sweep in `why`, and return the sweep without them. The given one is spoiled.

    `voltage`, `current` and `why` are its whole row, and `order` holds its positions there as measured.
    `spare` is the block that `rising_sweep` was given.
    """
    if len(order) < _FEWEST_TO_JUDGE or math.isnan(sweep.noise.i):
        return sweep
    position, zero = sweep.position, (_ZERO + _NOISE_BAND * sweep.noise.i) * sweep.amps
    for end, inward, others in ((0, 1, order[1:]), (-1, -1, order[:-1])):
        j, near = order[end], order[end + inward]
        if _stands_apart(voltage, current, j, near, order[end + 2 * inward], zero):
            sweep = rising_sweep(voltage, current, others, position, spare)
            v_oc, error = _rough_v_oc(sweep)
            gap, near_gap = abs(voltage[j] / sweep.volts - v_oc), abs(voltage[near] / sweep.volts - v_oc)
            # Two readings at 0 A that both miss Voc are dropouts, or are clamped.
            is_alone = abs(current[near]) > zero or near_gap < 0.5 * gap
            if is_alone and max(error, _SEPARATE_GAP[0]) < gap < _SEPARATE_GAP[1] * v_oc:
                why[j], order = Why.SEPARATE_V_OC.value, others
                break
            sweep = rising_sweep(voltage, current, order, position, spare)

    for _ in range(_PASSES):
        if len(sweep.v) < _FEWEST_TO_JUDGE or math.isnan(sweep.noise.i):
            break
        sound = _search(sweep, why, spare[2:])
        if sound in (0, len(sweep.v)):
            break
        sweep = rising_sweep(voltage, current, sweep.position[:sound], sweep.position, spare)
    if 0 < len(sweep.v) < len(order):
        _name(voltage, current, order, sweep, why)
    return sweep
