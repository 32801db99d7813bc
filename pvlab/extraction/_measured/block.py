"""All that a block of curves shows without a model: the faults of the tracer, and the key points."""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._digits import significant
from pvlab.extraction._measured import key_points
from pvlab.extraction._reasons import Why
from pvlab.extraction._screen.faults import without_faults
from pvlab.extraction._screen.sweep import Sweep, count_below, directions, inner, rising_sweep
from pvlab.quantities import Array

MEASURED = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
_I_SC, _V_OC, _I_MP, _V_MP, _P_MP, _FILL_FACTOR = range(len(MEASURED))

_OVERFLOW = 1e30  # In V or A. Instruments write 9.9e37 for a reading out of range.
# A sweep reaches short circuit if it starts below this share of Voc, and open circuit if it ends below this
# share of Isc. A longer extrapolation would need a model.
_REACHES = 0.1
# Times the highest voltage. A Voc beyond the first value lies on a shelf that the sweep did not finish. One
# within the second was reached, whatever currents were read there.
_FURTHEST_V_OC, _AT_V_OC = 1.03, 1.005
_SPARE = (10, 24)  # The rows that the kernels work in, and their least length.


class Readings(NamedTuple):
    """What `examine` finds."""

    faults: np.ndarray  # A `Why` for each point: its fault, or `Why.KEPT`.
    values: dict[str, Array]  # Of `MEASURED`, by name.
    errors: dict[str, Array]  # Their standard errors.


@inner
def _put(found: Array, value: float, error: float, unit: float) -> None:
    if value > 0.0 and error < math.inf:
        found[0], found[1] = value * unit, max(error, key_points.LEAST_ERROR * value) * unit


@inner
def _measure_sweep(sweep: Sweep, ends: tuple[float, float, bool], found: Array, spare: Array) -> None:
    """Fill ``found[key point]`` with a value and its error, for each one that the sweep reaches.

    `ends` has the lowest and the highest voltage in V, and whether the current came near 0 A. They include
    the faulty readings, which still show how far the sweep went.
    """
    (lowest_v, highest_v, nears_zero), volts, amps = ends, sweep.volts, sweep.amps
    nodes, spare = key_points.nodes_of(sweep, spare[0]), spare[1:]
    p_mp, v_mp, p_error, v_error = key_points.maximum_power(nodes, spare)
    _put(found[_P_MP], p_mp, p_error, volts * amps)
    _put(found[_V_MP], v_mp, v_error, volts)
    _put(found[_I_MP], p_mp / v_mp, math.hypot(p_error, p_mp / v_mp * v_error) / v_mp, amps)
    # Readings that are all rounded the same way gain nothing from averaging, so their rounding is added.
    v_oc, error = key_points.open_circuit(nodes, spare)
    ends_at_v_oc = nodes.v[-1] * volts < v_oc * volts < _AT_V_OC * highest_v
    if ends_at_v_oc or (nears_zero and v_oc * volts < _FURTHEST_V_OC * highest_v):
        _put(found[_V_OC], v_oc, math.hypot(error, sweep.rounding.v), volts)
    if lowest_v <= _REACHES * (found[_V_OC, 0] if found[_V_OC, 0] > 0.0 else highest_v):
        i_sc, error = key_points.short_circuit(nodes, spare)
        _put(found[_I_SC], i_sc, math.hypot(error, sweep.rounding.i), amps)


@kernel(_nrt=False)
def _examine(
    voltage: Array, current: Array, faults: np.ndarray, found: Array, positions: np.ndarray, spare: Array
) -> None:
    """Fill `faults`, and ``found[curve, direction, key point]`` with a value and its error."""
    for row in range(len(voltage)):
        v, i, usable, count = voltage[row], current[row], positions[0], 0
        for j in range(len(v)):
            size, usable[count] = abs(v[j]) + abs(i[j]), j
            count += size < _OVERFLOW
            faults[row, j] = Why.SPIKE.value if _OVERFLOW <= size < math.inf else Why.KEPT.value
        for direction, order in enumerate(directions(v, usable[:count])):
            if len(order):
                sweep = rising_sweep(v, i, order, positions[1], spare)
                ends = v[sweep.position[0]], v[sweep.position[-1]], count_below(sweep.i, _REACHES) > 0
                sweep = without_faults(v, i, order, sweep, faults[row], spare)
                if sweep.noise.i >= 0.0:
                    _measure_sweep(sweep, ends, found[row, direction], spare[2:])


def examine(voltage: Array, current: Array) -> Readings:
    """Find the faults of the tracer in NaN-padded rows of curves, and the key points of the other readings.

    Neither depends on the direction of a sweep, except that only a fault at its start is called a transient.
    A value that a sweep does not reach is NaN, as are all those of a dark curve. A sweep that goes there and
    back gives the mean of its two directions, with an error of at least half their difference.
    """
    faults, found = np.empty(voltage.shape, np.uint8), np.full((len(voltage), 2, len(MEASURED), 2), np.nan)
    width = max(voltage.shape[1], _SPARE[1])
    room = np.empty((2, width), np.int64), np.empty((_SPARE[0], width))
    _examine(significant(voltage), significant(current), faults, found, *room)
    (values, errors), (back, back_errors) = found.transpose(1, 3, 2, 0)
    if not np.isnan(back).all():
        spread = 0.5 * np.maximum(np.hypot(errors, back_errors), np.abs(values - back))
        errors = np.where(np.isnan(spread), np.fmax(errors, back_errors), spread)
        values = 0.5 * (np.fmax(values, back) + np.fmin(values, back))

    if faults.any():
        # A separately measured Voc is reported as it was read, with an error that reaches the sweep's own.
        rows, points = np.nonzero(faults == Why.SEPARATE_V_OC.value)
        gap = voltage[rows, points] - values[_V_OC, rows]
        values[_V_OC, rows] += gap
        errors[_V_OC, rows] = np.hypot(errors[_V_OC, rows], 0.5 * gap)

    factors = [_I_SC, _V_OC, _P_MP]
    values[_FILL_FACTOR] = values[_P_MP] / (values[_I_SC] * values[_V_OC])
    errors[_FILL_FACTOR] = values[_FILL_FACTOR] * np.sqrt(((errors[factors] / values[factors]) ** 2).sum(0))
    return Readings(faults, *(dict(zip(MEASURED, x, strict=True)) for x in (values, errors)))
