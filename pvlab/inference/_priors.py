"""Priors and domains of the five parameters, from a user's units to those of the kernels."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pvlab.inference._kernels import EXPONENTIAL, LINEAR, RECIPROCAL
from pvlab.quantities import Array

Prior = Mapping[str, Sequence[float]]

# A prior's name: the parameter it sets, and the function of that parameter in which it is stated.
_STATED = {
    "i_sc": (0, LINEAR),
    "log_saturation_current": (1, LINEAR),
    "saturation_current": (1, EXPONENTIAL),
    "nNsVth": (2, RECIPROCAL),
    "resistance_series": (3, LINEAR),
    "conductance_shunt": (4, LINEAR),
    "resistance_shunt": (4, RECIPROCAL),
}

# One row a parameter: the function, the parameter's own two limits, and the normal's mean and
# standard deviation. The default is flat, and so wide that it binds only at Rs = 0 and G = 0.
_DEFAULT = np.array(
    [
        [LINEAR, 0.01, 100.0, 0.0, math.inf],
        [LINEAR, -200.0, 5.0, 0.0, math.inf],
        [RECIPROCAL, 0.5, 200.0, 0.0, math.inf],
        [LINEAR, 0.0, 2.0, 0.0, math.inf],
        [LINEAR, 0.0, 10.0, 0.0, math.inf],
    ]
)


def _numbers(name: str, given: Sequence[float]) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape not in ((2,), (4,)) or not np.isfinite(values).all():
        raise ValueError(f"the prior of {name} must be finite (low, high) or (low, high, mean, sd)")
    low, high, mean, spread = (*values, 0.0, math.inf)[:4]
    if not (low < high and spread > 0):
        raise ValueError(f"the prior of {name} needs low < high, and a positive sd")
    may_be_zero = name in ("resistance_series", "conductance_shunt")
    if name != "log_saturation_current" and not (low >= 0 if may_be_zero else low > 0):
        raise ValueError(f"the prior of {name} must begin {'at or ' * may_be_zero}above zero, not at {low:g}")
    return np.array([low, high, mean, spread])


def prior_rows(prior: Prior | None, volt: float, ampere: float) -> Array:
    """The kernels' table for `prior`, on a curve whose units are `volt` and `ampere`."""
    rows = _DEFAULT.copy()
    if prior is not None and not isinstance(prior, Mapping):
        raise ValueError("prior must map names to ranges, as {'resistance_series': (0, 1)} does")
    units = {"nNsVth": volt, "conductance_shunt": ampere / volt, "i_sc": ampere, "saturation_current": ampere}
    taken: dict[int, str] = {}
    for name, given in (prior or {}).items():
        if name not in _STATED:
            raise ValueError(f"a prior can be set on {', '.join(_STATED)}, not on {name!r}")
        index, function = _STATED[name]
        if taken.setdefault(index, name) != name:
            raise ValueError(f"set a prior on {taken[index]} or on {name}, not on both")
        values = _numbers(name, given)
        if name == "log_saturation_current":
            values[:3] -= math.log(ampere)
        else:
            values /= units.get(name, volt / ampere)
        if function != LINEAR:
            values[:2] = np.log(values[:2]) if function == EXPONENTIAL else 1 / values[1::-1]
        rows[index] = function, *values
    return rows
