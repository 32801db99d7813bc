"""Key points read from the samples of one curve, without a model."""

import math
from typing import Any

import numpy as np

from pvlab._arguments import as_array
from pvlab.quantities import Array, FitError

_MIN_POINTS = 5
_MAX_GAP_TO_OPEN_CIRCUIT = 0.3  # Of Isc: Voc is not extrapolated from a larger current.
_SAME_CURRENT = 0.005  # Of Isc.
_MIN_PEAK_REACH = 0.01  # Of Voc, to either side of the largest power.


def sorted_samples(voltage: Any, current: Any) -> tuple[Array, Array]:
    """One curve as two float arrays in rising voltage; `FitError` if it cannot be one."""
    v, i = as_array(voltage), as_array(current)
    if v.ndim != 1 or v.shape != i.shape:
        raise FitError(f"voltage and current must be 1-D and of one length, not {v.shape} and {i.shape}")
    if len(v) < _MIN_POINTS:
        raise FitError(f"too few points: {len(v)}, where at least {_MIN_POINTS} are needed")
    if not (np.isfinite(v).all() and np.isfinite(i).all()):
        raise FitError("voltage and current must be finite")
    if not ((v > 0) & (i > 0)).any():
        raise FitError("no point generates power: current must be positive at positive voltage")
    order = np.argsort(v, kind="stable")
    return v[order], i[order]


def short_circuit_line(voltage: Array, current: Array) -> tuple[float, float]:
    """Isc in A and E in S of the line ``I = Isc - E*V`` through the first 30 % of a sorted curve.

    Where those samples are too few or too close together to give a slope, it takes the first 50 %.
    """
    end = voltage[np.abs(current).argmin()]
    if not end > 0:
        raise FitError("the current is nearest zero at zero or negative voltage: not an illuminated curve")
    for share in (0.3, 0.5):
        count = voltage.searchsorted(share * end, side="right")
        v, i = voltage[:count], current[:count]
        if count >= 2 and v[-1] - v[0] > max(0.02 * end, 0.25 * v[0]):
            break
    else:
        raise FitError("too few points near short circuit to find Isc")
    v_mean, i_mean = v.sum() / count, i.sum() / count
    centred = v - v_mean
    slope = float(centred @ (i_mean - i) / (centred @ centred))
    i_sc = float(i_mean + slope * v_mean)
    if not i_sc > 0:
        raise FitError("the short-circuit current is not positive")
    return i_sc, slope


def open_circuit_voltage(voltage: Array, current: Array, i_sc: float) -> float:
    """Voc in V, from the parabola V(I) through the three samples nearest zero current.

    Samples at almost one current, as pile up at the end of a capacitive sweep, count as their mean:
    a parabola through three of them would follow their noise.
    """
    distance = np.abs(current)
    least = distance.min()
    if least > _MAX_GAP_TO_OPEN_CIRCUIT * i_sc:
        raise FitError(f"no point near open circuit: the least current is {least / i_sc:.0%} of Isc")
    # To extrapolate, the nodes need a wider base; but not so wide that V(I) is no parabola over it.
    same = min(max(_SAME_CURRENT * i_sc, 0.5 * least), 0.06 * i_sc)
    nodes = []
    for _ in range(3):
        group = (np.abs(current - current[distance.argmin()]) <= same) & (distance < np.inf)
        if not (count := np.count_nonzero(group)):
            raise FitError("too few different currents to find Voc")
        nodes.append((float(voltage[group].sum() / count), float(current[group].sum() / count)))
        distance[group] = np.inf
    (v0, i0), (v1, i1), (v2, i2) = nodes
    slope = (v1 - v0) / (i1 - i0)
    bend = ((v2 - v1) / (i2 - i1) - slope) / (i2 - i0)
    v_oc = v0 - slope * i0 + bend * i0 * i1
    if not v_oc > 0:
        raise FitError("the open-circuit voltage is not positive")
    return v_oc


def maximum_power_point(voltage: Array, current: Array, v_oc: float) -> tuple[float, float]:
    """Imp in A and Vmp in V, from the cubic P(V) over the five samples around the largest power.

    On a dense or noisy curve the window widens until it reaches 1 % of Voc to either side and holds
    the cubic's maximum.
    """
    power = np.where(voltage > 0, voltage * current, -np.abs(voltage * current))
    peak = int(power.argmax())
    if peak in (0, len(power) - 1):
        raise FitError("the largest power is at an end of the sweep, so the maximum is not on the curve")
    five = min(max(peak - 2, 0), len(power) - 5)
    for reach in (_MIN_PEAK_REACH * v_oc * factor for factor in (1, 2, 4, 8, 16)):
        first, last = voltage.searchsorted((voltage[peak] - reach, voltage[peak] + reach))
        window = slice(min(first, five), max(last, five + 5))
        width = voltage[window][-1] - voltage[window][0]
        if not width > 0:
            continue
        x = (voltage[window] - voltage[peak]) / width
        coefficients, _, rank, _ = np.linalg.lstsq(np.vander(x, 4), power[window], rcond=1e-4)
        c3, c2, c1, c0 = coefficients.tolist()
        radicand = c2 * c2 - 3 * c3 * c1
        if rank < 4 or radicand <= 0 or math.sqrt(radicand) == c2:
            continue
        top = c1 / (math.sqrt(radicand) - c2)  # The root of dP/dx at which P bends down.
        if x[0] <= top <= x[-1]:
            v_mp = float(voltage[peak] + top * width)
            return (((c3 * top + c2) * top + c1) * top + c0) / v_mp, v_mp
    raise FitError("the samples around the largest power show no maximum")


def sampled_key_points(voltage: Any, current: Any) -> dict[str, float]:
    """Key points of one sampled curve, each from a local fit to the samples near it.

    Parameters
    ----------
    voltage, current
        Finite samples in V and A, in any order; current is positive when generating.

    Returns
    -------
    dict
        ``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp`` in A, V and W.

    Raises
    ------
    FitError
        The samples do not cover short circuit, the maximum power point and open circuit.
    """
    v, i = sorted_samples(voltage, current)
    i_sc, _ = short_circuit_line(v, i)
    v_oc = open_circuit_voltage(v, i, i_sc)
    i_mp, v_mp = maximum_power_point(v, i, v_oc)
    return {"i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp, "p_mp": i_mp * v_mp}
