"""The measured key points of a block of curves."""

import math

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._digits import significant
from pvlab.extraction._measured.key_points import best_sample, open_circuit, power_peak, short_circuit
from pvlab.extraction._measured.polynomial import Window, make_window
from pvlab.extraction._measured.sweep import MIN_POINTS, prepare, readings, turning_point
from pvlab.quantities import Array

MEASURED = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
_I_SC, _V_OC, _I_MP, _V_MP, _P_MP, _FILL_FACTOR = range(len(MEASURED))
_VALUE, _ERROR = range(2)

_REACH_I_SC = 0.1  # Of Voc: a sweep that starts below this reaches short circuit.


@kernel(_nrt=False)
def _measure(voltage: Array, current: Array, v: Array, i: Array, window: Window, found: Array) -> None:
    """Fill ``found[curve, direction, key point]`` with a value and its error, where the sweep gives one."""
    for c in range(len(voltage)):
        turn = 0
        for direction in range(2):
            if direction and not turn:
                break
            n = readings(voltage[c], current[c], v, i)
            if direction:
                n -= turn
                for j in range(n):
                    v[j], i[j] = v[turn + j], i[turn + j]
            else:
                turn = turning_point(v, n)
                n = turn + 1 if turn else n
            if n < MIN_POINTS:
                continue
            n, zero, last, opening, level, noise = prepare(v, i, n, window.y)
            end = min(last + 1, n - 1)
            best = best_sample(v, i, end, level, (n, n), 0.0)
            if not (best and level > 0.5 * i[best]):
                continue

            out = found[c, direction]
            v_oc, out[_V_OC, _ERROR] = open_circuit(v, i, n, last, level, noise, window)
            out[_V_OC, _VALUE], span = v_oc, v_oc if v_oc > v[last] else v[last]
            if opening <= _REACH_I_SC * span:
                out[_I_SC, _VALUE], out[_I_SC, _ERROR] = short_circuit(v, i, n, zero, span, noise, window)
            most = 0.0
            for _ in range(2):  # Between coarse points, another step may hide a higher peak.
                power, v_mp, power_error, v_error, first, final = power_peak(v, i, n, best, noise, window)
                if not power > most:
                    break
                out[_P_MP, _VALUE], out[_P_MP, _ERROR], most = power, power_error, power
                out[_V_MP, _VALUE], out[_V_MP, _ERROR] = v_mp, v_error
                out[_I_MP, _VALUE], out[_I_MP, _ERROR] = (
                    power / v_mp,
                    math.hypot(power_error, power / v_mp * v_error) / v_mp,
                )
                best = best_sample(v, i, end, level, (first, final), most)
                if not best:
                    break


def measured_key_points(voltage: Array, current: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The values and the standard errors of `MEASURED`, by name, for curves in NaN-padded rows.

    A value that a sweep does not reach is NaN, as are all those of a dark curve. A sweep that goes there and
    back gives the mean of its two directions, with an error of at least half their difference.
    """
    voltage, current = significant(voltage), significant(current)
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
