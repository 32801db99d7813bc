"""Functions of the single-diode parameters to study, with their exact gradients."""

import math
from typing import Any

import numpy as np
import xarray as xr

from pvlab._jit import kernel
from pvlab.curves import points
from pvlab.diode import key_points
from pvlab.extraction.inputs import one_curve
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, Array
from pvlab.sensitivity._box import Function

_BLOCK = 10_000
_PMAX_INPUTS = ("i_sc", *PARAMETERS[1:])


def _physical(names: tuple[str, ...], *values: Any) -> Array:
    """The five inputs, broadcast and stacked on the first axis."""
    stacked = np.array(np.broadcast_arrays(*values), dtype=float)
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
    """Maximum power in W, with the short-circuit current in place of the photocurrent.

    Parameters
    ----------
    i_sc
        In A. The photocurrent follows from it (eq. 5.10 of Zaharatos's thesis).
    saturation_current, resistance_series, resistance_shunt, nNsVth
        As for `pvlab.current`. All arguments broadcast.
    """
    inputs = _physical(_PMAX_INPUTS, i_sc, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return _maximum_power_point(*inputs)["p_mp"]


def pmax_gradient(
    i_sc: Any, saturation_current: Any, resistance_series: Any, resistance_shunt: Any, nNsVth: Any
) -> dict[str, Any]:
    """The exact partial derivatives of `pmax` by name, in W per unit of each argument.

    The power is stationary in V at its maximum, so each is Vmp times that of the current at fixed V.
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
    """The calibration objective of one curve (eq. 2.14 of Zaharatos's thesis), and its exact gradient.

    The objective is the natural logarithm of the sum of squared residuals, in A², of the single-diode
    equation at the measured points.

    Parameters
    ----------
    curves, index
        A curve set and, if it holds several curves, the position of the one to study.

    Returns
    -------
    function, gradient
        Both take the five parameters of `pvlab.current`, which broadcast. The gradient returns the
        partial derivatives by name.
    """
    voltage, current = _fittable_points(curves, index)

    def evaluate(*parameters: Any) -> Array:
        stacked = _physical(PARAMETERS, *parameters)
        inputs = stacked.reshape(5, -1).T.copy()
        out = np.empty((len(inputs), 6))
        run_threads(
            lambda part: _log_squares(voltage, current, inputs[part], out[part]), blocks(len(out), _BLOCK)
        )
        return out.T.reshape(6, *stacked.shape[1:])

    def function(
        photocurrent: Any, saturation_current: Any, resistance_series: Any, resistance_shunt: Any, nNsVth: Any
    ) -> Any:
        return evaluate(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)[0]

    def gradient(
        photocurrent: Any, saturation_current: Any, resistance_series: Any, resistance_shunt: Any, nNsVth: Any
    ) -> dict[str, Any]:
        found = evaluate(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
        return dict(zip(PARAMETERS, found[1:], strict=True))

    return function, gradient


def curve_box(curves: xr.Dataset, index: int | None = None) -> dict[str, tuple[Any, ...]]:
    """A box for the five parameters, scaled to one curve so that it suits a cell or a string.

    With R = Voc/Isc: the photocurrent is 0.8 to 1.2 times Isc; Voc/nNsVth is 10 to 35, and the
    saturation current Isc·exp(-35) to Isc·exp(-10); the series resistance is 0 to 0.25 R, and the
    shunt resistance 3 R to 10,000 R. The saturation current and the shunt are on log scales.

    Parameters
    ----------
    curves, index
        As for `log_objective`. The sweep must come near both short circuit and open circuit.
    """
    voltage, current = _fittable_points(curves, index)
    generating = (voltage > 0) & (current > 0)
    if generating.sum() < 3:
        raise ValueError("the curve generates no power; its current must be positive when generating")
    v_oc = float(voltage[generating].max())
    near_short = np.abs(voltage) < 0.25 * v_oc
    i_sc = float(np.median(current[near_short])) if near_short.any() else 0.0
    if i_sc <= 0 or current[voltage >= v_oc].min() > 0.5 * i_sc:
        raise ValueError("the sweep does not come near both short and open circuit; give a box of your own")
    resistance = v_oc / i_sc
    return {
        "photocurrent": (0.8 * i_sc, 1.2 * i_sc),
        "saturation_current": (i_sc * math.exp(-35), i_sc * math.exp(-10), "log"),
        "resistance_series": (0.0, 0.25 * resistance),
        "resistance_shunt": (3 * resistance, 1e4 * resistance, "log"),
        "nNsVth": (v_oc / 35, v_oc / 10),
    }
