"""The single-diode equation with PVsyst's optional recombination term for thin films.

The term takes ``photocurrent * d2mutau / (NsVbi - x)`` from the current at the diode voltage x. Here
`current`, `voltage` and `key_points` are pvlab's with those two more arguments, and are just them where
`d2mutau` is 0.
"""

from typing import Any

import numpy as np

from pvlab import diode
from pvlab.quantities import KEY_POINTS, Array

_CURRENT, _VOLTAGE, _POWER_SLOPE = 0, 1, 6  # Among the results of pvlib's bishop88


def _point(which: int, target: Any, five: dict[str, Any], **term: float) -> tuple[Any, Any]:
    """Return the current and the voltage at which bishop88's result number `which` equals `target`."""
    from pvlib.singlediode import bishop88
    from scipy.optimize.elementwise import find_root

    zero = 0 * (target + five["photocurrent"] + five["nNsVth"])  # Carries the shape and the labels.
    wanted, *columns = (np.asarray(zero + x, dtype=float) for x in (target, *five.values()))

    def results(x: Array, *columns: Array) -> tuple[Array, ...]:
        named = dict(zip(five, columns, strict=True))
        return bishop88(x, **named, **term, breakdown_voltage=-np.inf, gradients=True)

    def miss(x: Array, wanted: Array, *columns: Array) -> Array:
        return results(x, *columns)[which] - wanted

    pole = term["NsVbi"]
    bracket = (-pole if which == _POWER_SLOPE else -1e6 * pole, pole * (1 - 1e-12))
    with np.errstate(all="ignore"):
        x = find_root(miss, bracket, args=(wanted, *columns), tolerances={"xatol": 1e-14 * pole}).x
        current, voltage = results(x, *columns)[:2]
    return zero + current, zero + voltage


def current(voltage: Any, *, d2mutau: float = 0.0, NsVbi: float = np.inf, **five: Any) -> Any:
    """Return the current in A at a voltage in V."""
    if not d2mutau:
        return diode.current(voltage, **five)
    return _point(_VOLTAGE, voltage, five, d2mutau=d2mutau, NsVbi=NsVbi)[0]


def voltage(current: Any, *, d2mutau: float = 0.0, NsVbi: float = np.inf, **five: Any) -> Any:
    """Return the voltage in V at a current in A."""
    if not d2mutau:
        return diode.voltage(current, **five)
    return _point(_CURRENT, current, five, d2mutau=d2mutau, NsVbi=NsVbi)[1]


def through(
    i_sc: Any, v_oc: Any, rs: Any, g: Any, a: Any, *, d2mutau: float = 0.0, NsVbi: float = np.inf
) -> tuple[Any, Any]:
    """Return the photocurrent and saturation current of the curve with these ends. Both enter linearly.

    `rs` is the series resistance, `g` the shunt's conductance, and `a` is nNsVth.
    """
    x = np.stack([i_sc * rs, v_oc])  # The diode's voltage
    collected, grown = 1 - d2mutau / (NsVbi - x), np.expm1(x / a)
    drawn = np.stack([i_sc, 0 * i_sc]) + g * x
    iph = (drawn[0] * grown[1] - drawn[1] * grown[0]) / (collected[0] * grown[1] - collected[1] * grown[0])
    return iph, (iph * collected[1] - drawn[1]) / grown[1]


def key_points(*, d2mutau: float = 0.0, NsVbi: float = np.inf, **five: Any) -> dict[str, Any]:
    """Return ``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp``."""
    if not d2mutau:
        return diode.key_points(**five)
    term = {"d2mutau": d2mutau, "NsVbi": NsVbi}
    i_mp, v_mp = _point(_POWER_SLOPE, 0.0, five, **term)
    found = (current(0.0, **five, **term), voltage(0.0, **five, **term), i_mp, v_mp, i_mp * v_mp)
    lit = five["photocurrent"] > 0  # In the dark they are zero, and not the solver's rounding error.
    return {name: abs(x) * lit for name, x in zip(KEY_POINTS, found, strict=True)}
