"""Key points read from the samples of one curve, as the published methods need them.

The papers take the key points as given, so these rules are pvlab's choice: a line for Isc, a parabola for
Voc and a cubic for the maximum power point. They are plain on purpose, and do not look for faulty readings,
so that a comparison shows each method as its users would run it. The ``measured_*`` values of a fit come
from the more careful `pvlab.extraction._measured`.
"""

import math
from typing import Any

import numpy as np

from pvlab._arguments import as_array
from pvlab.quantities import Array, FitError

_MIN_POINTS = 5  # One for each parameter.
# Of Voc: where the line for Isc ends. Up to the first value a real device's diode carries next to nothing.
# The second serves sweeps that start late or have few points.
_LINE_ENDS = (0.3, 0.5)
# Of Voc, and of the first voltage. Over a shorter base, the line's slope would be extrapolated noise.
_SHORTEST_LINE, _SHORTEST_LINE_FROM_START = 0.02, 0.25
_MAX_GAP_TO_OPEN_CIRCUIT = 0.3  # Of Isc. From a larger current, the parabola would have to span the knee.
# Of Isc: the least and the greatest difference within which currents count as one node of the parabola.
_SAME_CURRENT, _WIDEST_NODE = 0.005, 0.06
# Of Voc, to either side of the largest power. Over less, the power changes by less than typical noise.
_PEAK_HALF_WIDTHS = (0.01, 0.02, 0.04, 0.08, 0.16)


def sorted_samples(voltage: Any, current: Any) -> tuple[Array, Array]:
    """Return one curve as two float arrays in rising voltage, or raise `FitError` if it cannot be one."""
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
    """Fit the line ``I = Isc - E*V`` to the first 30 % of a sorted curve. Return Isc in A and E in S.

    Where those samples are too few or too close together to give a slope, it takes the first 50 %.
    """
    end = voltage[np.abs(current).argmin()]
    if not end > 0:
        raise FitError("the current is nearest zero at zero or negative voltage: not an illuminated curve")
    for share in _LINE_ENDS:
        count = voltage.searchsorted(share * end, side="right")
        v, i = voltage[:count], current[:count]
        if count >= 2 and v[-1] - v[0] > max(_SHORTEST_LINE * end, _SHORTEST_LINE_FROM_START * v[0]):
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
    """Return Voc in V, from the parabola V(I) through the three samples nearest zero current.

    Samples at almost one current, as pile up at the end of a capacitive sweep, count as their mean:
    a parabola through three of them would follow their noise.
    """
    distance = np.abs(current)
    least = distance.min()
    if least > _MAX_GAP_TO_OPEN_CIRCUIT * i_sc:
        raise FitError(f"no point near open circuit: the least current is {least / i_sc:.0%} of Isc")
    # To extrapolate, the nodes need a wider base; but not so wide that V(I) is no parabola over it.
    same = min(max(_SAME_CURRENT * i_sc, 0.5 * least), _WIDEST_NODE * i_sc)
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
    """Return Imp in A and Vmp in V, from the cubic P(V) over the five samples around the largest power.

    On a dense or noisy curve the window widens until it reaches 1 % of Voc to either side and holds
    the cubic's maximum.
    """
    power = np.where(voltage > 0, voltage * current, -np.abs(voltage * current))
    peak = int(power.argmax())
    if peak in (0, len(power) - 1):
        raise FitError("the largest power is at an end of the sweep, so the maximum is not on the curve")
    # Where the five samples around the peak begin.
    five = min(max(peak - 2, 0), len(power) - 5)
    for half_width in v_oc * np.array(_PEAK_HALF_WIDTHS):
        first, last = voltage.searchsorted((voltage[peak] - half_width, voltage[peak] + half_width))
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


def four_key_points(voltage: Any, current: Any) -> tuple[float, float, float, float]:
    """Return Isc, Voc, Imp and Vmp, as `sampled_key_points` describes."""
    v, i = sorted_samples(voltage, current)
    i_sc, _ = short_circuit_line(v, i)
    v_oc = open_circuit_voltage(v, i, i_sc)
    return i_sc, v_oc, *maximum_power_point(v, i, v_oc)


def sampled_key_points(voltage: Any, current: Any) -> dict[str, float]:
    """Read the key points of one sampled curve, each from a local fit to the samples near it.

    Isc comes from a line through the samples below 30 % of Voc, Voc from a parabola through the three
    samples nearest 0 A, and the maximum power point from a cubic around the largest power. The published
    methods start from these values. Faulty readings are not looked for.

    Parameters
    ----------
    voltage : array_like
        At least five finite voltages in V, in any order.
    current : array_like
        The current at each voltage, in A. It is positive when generating.

    Returns
    -------
    dict of float
        ``i_sc`` and ``i_mp`` in A, ``v_oc`` and ``v_mp`` in V, and ``p_mp`` in W.

    Raises
    ------
    FitError
        The samples do not cover short circuit, the maximum power point and open circuit.

    Examples
    --------
    >>> import numpy as np
    >>> import pvlab
    >>> from pvlab.extraction.sampled import sampled_key_points
    >>> voltage = np.linspace(0, 22, 100)
    >>> found = sampled_key_points(voltage, pvlab.current(voltage, 5.0, 5e-9, 0.3, 300.0, 1.05))
    >>> print(f"{found['i_sc']:.3f} A, {found['v_oc']:.2f} V, {found['p_mp']:.1f} W")
    4.995 A, 21.74 V, 80.8 W
    """
    i_sc, v_oc, i_mp, v_mp = four_key_points(voltage, current)
    return {"i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp, "p_mp": i_mp * v_mp}
