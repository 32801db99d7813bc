"""Priors and domains of the five parameters, from a user's units to those of the kernels."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pvlab._arguments import as_array
from pvlab.inference._kernels import EXPONENTIAL, I_SC, LINEAR, LOG_I0, RECIPROCAL, RS, B, G, Priors
from pvlab.quantities import Array

Prior = Mapping[str, Sequence[float]]

# A prior's name: the parameter it sets, and the function of that parameter in which it is stated.
_STATED = {
    "i_sc": (I_SC, LINEAR),
    "log_saturation_current": (LOG_I0, LINEAR),
    "saturation_current": (LOG_I0, EXPONENTIAL),
    "nNsVth": (B, RECIPROCAL),
    "resistance_series": (RS, LINEAR),
    "conductance_shunt": (G, LINEAR),
    "resistance_shunt": (G, RECIPROCAL),
}

# The default prior, with a row for each parameter and the columns of `Priors`. It is flat, and its limits,
# in units of the curve's largest voltage and current, lie far outside any device except at Rs = 0 and G = 0.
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
        values = as_array(given)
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


def scaled_priors(prior: Prior | None, volt: float, ampere: float) -> Priors:
    """Convert a user's prior to the kernels' units, in which `volt` and `ampere` are 1."""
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
    return Priors(*rows.T.copy())
