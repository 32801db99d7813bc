"""Functions of the single-diode parameters to study, with their exact gradients."""

import math
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab._jit import kernel
from pvlab.curves import points
from pvlab.diode import key_points
from pvlab.extraction.inputs import one_curve
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, Array, Parameters
from pvlab.sensitivity._box import Function

_BLOCK = 10_000  # Sets of parameters in one thread's task.
# `curve_box` reads Isc from the points below this share of Voc, where a diode draws next to nothing.
_NEAR_SHORT_CIRCUIT = 0.25
_NEAR_OPEN_CIRCUIT = 0.5  # Of Isc. Once the current is this low, the voltage is within about 10 % of Voc.
_PMAX_INPUTS = ("i_sc", *PARAMETERS[1:])


def _physical(names: tuple[str, ...], *values: Any) -> Array:
    """Check the five inputs, and return them broadcast and stacked on the first axis."""
    stacked = np.array(np.broadcast_arrays(*map(as_array, values)))
    minima = np.fmin.reduce(stacked.reshape(5, -1), axis=1, initial=np.inf)
    for name, lowest in zip(names, minima.tolist(), strict=True):
        may_be_zero = name in ("photocurrent", "resistance_series")
        if lowest < 0 or (lowest == 0 and not may_be_zero):
            raise ValueError(f"{name} must be {'zero or ' * may_be_zero}positive, not {lowest:g}")
    return stacked


def _maximum_power_point(isc: Array, i0: Array, rs: Array, rsh: Array, a: Array) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        photocurrent = isc + i0 * np.expm1(isc * rs / a) + isc * rs / rsh
    if np.isinf(photocurrent).any():
        raise ValueError("no finite photocurrent drives i_sc through so large a resistance_series")
    return key_points(photocurrent, i0, rs, rsh, a)


def pmax(
    i_sc: Any, saturation_current: Any, resistance_series: Any, resistance_shunt: Any, nNsVth: Any
) -> Any:
    """Return the maximum power, given the short-circuit current in place of the photocurrent.

    Parameters
    ----------
    i_sc : float or array_like
        The short-circuit current in A. The photocurrent follows from it.
    saturation_current : float or array_like
        In A.
    resistance_series : float or array_like
        In Ω.
    resistance_shunt : float or array_like
        In Ω.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.

    Returns
    -------
    float or numpy.ndarray
        The maximum power in W. All arguments broadcast.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, equation 5.10.

    Examples
    --------
    >>> from pvlab.sensitivity import pmax
    >>> print(f"{pmax(8.0, 5e-10, 0.2, 400.0, 1.62):.0f} W")
    238 W
    """
    inputs = _physical(_PMAX_INPUTS, i_sc, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return _maximum_power_point(*inputs)["p_mp"]


def pmax_gradient(
    i_sc: Any, saturation_current: Any, resistance_series: Any, resistance_shunt: Any, nNsVth: Any
) -> dict[str, Any]:
    """Return the exact partial derivatives of `pmax`.

    The power is stationary in V at its maximum, so each is Vmp times that of the current at fixed V.

    Parameters
    ----------
    i_sc : float or array_like
        The short-circuit current in A. The photocurrent follows from it.
    saturation_current : float or array_like
        In A.
    resistance_series : float or array_like
        In Ω.
    resistance_shunt : float or array_like
        In Ω.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.

    Returns
    -------
    dict
        The derivative by each argument's name, in W per unit of that argument. All arguments broadcast.

    Examples
    --------
    An ohm in series costs Imp squared.

    >>> from pvlab.sensitivity import pmax_gradient
    >>> print(f"{pmax_gradient(8.0, 5e-10, 0.2, 400.0, 1.62)['resistance_series']:.0f} W/Ω")
    -56 W/Ω
    """
    inputs = _physical(_PMAX_INPUTS, i_sc, saturation_current, resistance_series, resistance_shunt, nNsVth)
    isc, i0, rs, rsh, a = inputs
    found = _maximum_power_point(*inputs)
    v, i = found["v_mp"], found["i_mp"]
    # With D(x) = i0*exp(x/a) + x/rsh at the diode voltage x, the curve is I = isc + D(x_sc) - D(x).
    x_sc, x = isc * rs, v + i * rs
    grown_sc, grown = np.exp(x_sc / a), np.exp(x / a)
    slope_sc, slope = i0 * grown_sc / a + 1 / rsh, i0 * grown / a + 1 / rsh
    partials = (
        1 + rs * slope_sc,
        grown_sc - grown,
        isc * slope_sc - i * slope,
        (x - x_sc) / rsh**2,
        i0 * (x * grown - x_sc * grown_sc) / a**2,
    )
    return {name: v * d / (1 + rs * slope) for name, d in zip(_PMAX_INPUTS, partials, strict=True)}


@kernel
def _log_squares(voltage: Array, current: Array, inputs: Array, out: Array) -> None:
    """For each row of parameters, the log objective and then its five partial derivatives."""
    for row in range(len(inputs)):
        iph, i0, rs = inputs[row, 0], inputs[row, 1], inputs[row, 2]
        g, a = 1.0 / inputs[row, 3], inputs[row, 4]
        # Currents are counted in units of exp(shift), so that no corner of a wide box overflows.
        log_i0, shift = math.log(i0), 0.0
        for k in range(len(voltage)):
            shift = max(shift, (voltage[k] + current[k] * rs) / a + log_i0)
        unit = math.exp(-shift)
        squares = by_iph = by_i0 = by_rs = by_rsh = by_a = 0.0
        for k in range(len(voltage)):
            x = voltage[k] + current[k] * rs
            diode = math.exp(x / a + log_i0 - shift)
            residual = (iph + i0 - g * x - current[k]) * unit - diode
            squares += residual * residual
            by_iph += residual * unit
            by_i0 += residual * (unit - diode / i0)
            by_rs -= residual * (diode / a + g * unit) * current[k]
            by_rsh += residual * x * g * g * unit
            by_a += residual * diode * x / (a * a)
        out[row, 0] = math.log(squares) + 2.0 * shift
        for column, total in enumerate((by_iph, by_i0, by_rs, by_rsh, by_a)):
            out[row, column + 1] = 2.0 * total / squares


def _fittable_points(curves: xr.Dataset, index: int | None) -> tuple[Array, Array]:
    voltage, current = points(one_curve(curves, index, "index"))
    if len(voltage) <= len(PARAMETERS):
        raise ValueError(f"the curve has {len(voltage)} points; five parameters need at least 6")
    return voltage.astype(float), current.astype(float)


def log_objective(curves: xr.Dataset, index: int | None = None) -> tuple[Function, Function]:
    """Build the calibration objective of one curve, and its exact gradient.

    The objective is the natural logarithm of the sum of squared residuals, in A², of the single-diode
    equation at the measured points.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    index : int, optional
        The position of the curve to study, if the set holds several.

    Returns
    -------
    function : callable
        Takes the five parameters of `pvlab.current`, which broadcast, and returns the objective.
    gradient : callable
        Takes the same, and returns the partial derivatives by name.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, equation 2.14.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.sensitivity import log_objective
    >>> objective, gradient = log_objective(pvlab.simulate(8.0, 5e-10, 0.2, 400.0, 1.62, sigma_i=0.002))
    >>> objective(8.0, 5e-10, [0.1, 0.2, 0.3], 400.0, 1.62).argmin().item()
    1
    """
    voltage, current = _fittable_points(curves, index)

    def evaluate(parameters: Parameters) -> Array:
        stacked = _physical(PARAMETERS, *parameters)
        inputs = stacked.reshape(5, -1).T.copy()
        out = np.empty((len(inputs), 6))
        run_threads(
            lambda part: _log_squares(voltage, current, inputs[part], out[part]), blocks(len(out), _BLOCK)
        )
        return out.T.reshape(6, *stacked.shape[1:])

    def function(*values: Any, **named: Any) -> Any:
        return evaluate(Parameters(*values, **named))[0]

    def gradient(*values: Any, **named: Any) -> dict[str, Any]:
        return dict(zip(PARAMETERS, evaluate(Parameters(*values, **named))[1:], strict=True))

    return function, gradient


def curve_box(curves: xr.Dataset, index: int | None = None) -> dict[str, tuple[Any, ...]]:
    """Build a box for the five parameters, scaled to one curve so that it suits a cell or a string.

    With R = Voc/Isc: the photocurrent is 0.8 to 1.2 times Isc; Voc/nNsVth is 10 to 35, and the
    saturation current Isc·exp(-35) to Isc·exp(-10); the series resistance is 0 to 0.25 R, and the
    shunt resistance 3 R to 10,000 R. The saturation current and the shunt are on log scales.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set. The sweep must come near both short circuit and open circuit.
    index : int, optional
        The position of the curve to study, if the set holds several.

    Returns
    -------
    dict
        The range of each parameter, in the form that `active_subspace` and the other methods take.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.sensitivity import curve_box
    >>> low, high = curve_box(pvlab.simulate(8.0, 5e-10, 0.2, 400.0, 1.62))["photocurrent"]
    >>> print(f"{low:.1f} to {high:.1f} A")
    6.4 to 9.6 A
    """
    voltage, current = _fittable_points(curves, index)
    generating = (voltage > 0) & (current > 0)
    if generating.sum() < 3:
        raise ValueError("the curve generates no power; its current must be positive when generating")
    v_oc = float(voltage[generating].max())
    near_short = np.abs(voltage) < _NEAR_SHORT_CIRCUIT * v_oc
    i_sc = float(np.median(current[near_short])) if near_short.any() else 0.0
    if i_sc <= 0 or current[voltage >= v_oc].min() > _NEAR_OPEN_CIRCUIT * i_sc:
        raise ValueError("the sweep does not come near both short and open circuit; give a box of your own")
    resistance = v_oc / i_sc
    return {
        "photocurrent": (0.8 * i_sc, 1.2 * i_sc),
        "saturation_current": (i_sc * math.exp(-35), i_sc * math.exp(-10), "log"),
        "resistance_series": (0.0, 0.25 * resistance),
        "resistance_shunt": (3 * resistance, 1e4 * resistance, "log"),
        "nNsVth": (v_oc / 35, v_oc / 10),
    }
