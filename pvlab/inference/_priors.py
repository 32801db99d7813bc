"""A user's priors for any model, and those of the single diode in the units of its kernels."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pvlab._arguments import as_array
from pvlab.diode.model_function import usual_name
from pvlab.inference._kernels import EXPONENTIAL, LINEAR, RECIPROCAL, Priors
from pvlab.quantities import Array

Prior = Mapping[str, Sequence[float]]

# The single diode's parameters in the kernels' order, each with the power of it that they hold. 0 is its log.
KERNEL_POWERS = {
    "i_sc": 1,
    "saturation_current": 0,
    "nNsVth": -1,
    "resistance_series": 1,
    "resistance_shunt": -1,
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


class Stated(NamedTuple):
    """A truncated normal prior on a power of a parameter."""

    power: int  # 1 for the parameter itself, -1 for its reciprocal, and 0 for its logarithm.
    low: float
    high: float
    mean: float = 0.0
    spread: float = math.inf

    @property
    def limits(self) -> Array:
        """The limits of the parameter itself."""
        ends = np.array([self.low, self.high])
        return ends**self.power if self.power else np.exp(ends)

    def log_density(self, value: Array, power: int) -> Array:
        """Return the log density at the parameter's `value`, per unit of another `power` of it."""
        stated = value**self.power if self.power else np.log(value)
        slope = 0.0 if power == self.power else (self.power - power) * np.log(value)
        return slope - 0.5 * ((stated - self.mean) / self.spread) ** 2


def _checked(name: str, power: int, given: Sequence[float]) -> Stated:
    try:
        values = as_array(given)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape not in ((2,), (4,)) or not np.isfinite(values).all():
        raise ValueError(f"the prior of {name} must be finite (low, high) or (low, high, mean, sd)")
    prior = Stated(power, *values)
    if not (prior.low < prior.high and prior.spread > 0):
        raise ValueError(f"the prior of {name} needs low < high, and a positive sd")
    may_be_zero = name in ("resistance_series", "conductance_shunt")
    if prior.low < 0 if may_be_zero else prior.low <= 0 and (usual_name(name) or name == "i_sc"):
        raise ValueError(
            f"the prior of {name} must begin {'at or ' * may_be_zero}above zero, not at {prior.low:g}"
        )
    return prior


def stated_priors(prior: Prior | None, parameters: Sequence[str]) -> dict[int, Stated]:
    """Check a user's priors, and return each under the position of its parameter."""
    if prior is not None and not isinstance(prior, Mapping):
        raise ValueError("prior must map names to ranges, as {'resistance_series': (0, 1)} does")
    known = {name: (k, 1) for k, name in enumerate(parameters)}
    known |= {f"log_{x}": (k, 0) for k, x in enumerate(parameters) if usual_name(x) == "saturation_current"}
    if "resistance_shunt" in known:
        known["conductance_shunt"] = (parameters.index("resistance_shunt"), -1)
    found, taken = {}, dict[int, str]()
    for name, given in (prior or {}).items():
        if name not in known:
            raise ValueError(f"a prior can be set on {', '.join(known)}, not on {name!r}")
        index, power = known[name]
        if taken.setdefault(index, name) != name:
            raise ValueError(f"set a prior on {taken[index]} or on {name}, not on both")
        found[index] = _checked(name, power, given)
    return found


def scaled_priors(prior: Prior | None, volt: float, ampere: float) -> Priors:
    """Convert a prior on the single diode to the kernels' units, in which `volt` and `ampere` are 1."""
    rows, units = _DEFAULT.copy(), (ampere, ampere, volt, volt / ampere, volt / ampere)
    for index, (power, *given) in stated_priors(prior, list(KERNEL_POWERS)).items():
        values, held = np.array(given) / units[index] ** power, list(KERNEL_POWERS.values())[index]
        if power == 0:
            values[:3] -= math.log(ampere)
        function = LINEAR if power == held else RECIPROCAL if held else EXPONENTIAL
        if function != LINEAR:
            values[:2] = np.log(values[:2]) if function == EXPONENTIAL else 1 / values[1::-1]
        rows[index] = function, *values
    return Priors(*rows.T.copy())
