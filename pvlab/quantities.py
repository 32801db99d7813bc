"""Names, units and constants that the whole library shares."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BOLTZMANN = 1.380649e-23  # J/K
CHARGE = 1.602176634e-19  # C
ZERO_CELSIUS = 273.15  # K


class Parameters(NamedTuple):
    """The five parameters in pvlib's order: ``pvlab.current(voltage, *parameters)``."""

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    nNsVth: float


class FitError(ValueError):
    """A method cannot fit one curve. In a batch the message becomes that curve's ``reason``."""


PARAMETERS = Parameters._fields
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")

UNITS = {
    "voltage": "V",
    "current": "A",
    "irradiance": "W/m²",
    "temperature": "°C",
    "photocurrent": "A",
    "saturation_current": "A",
    "resistance_series": "Ω",
    "resistance_shunt": "Ω",
    "conductance_shunt": "S",
    "nNsVth": "V",
    "saturation_current_2": "A",
    "nNsVth_2": "V",
    "current_offset": "A",
    "i_sc": "A",
    "v_oc": "V",
    "i_mp": "A",
    "v_mp": "V",
    "p_mp": "W",
    "sigma_v": "V",
    "sigma_i": "A",
    "rmse": "A",
}
_PER_AREA = {"A": "A/cm²", "W": "W/cm²", "Ω": "Ω·cm²", "S": "S/cm²"}


@cache
def units_of(name: str, *, per_area: bool = False) -> str:
    """Units of a variable or its ``_stderr``; "1" for counts, flags and text."""
    units = UNITS.get(name.removeprefix("measured_").removesuffix("_stderr"), "1")
    return _PER_AREA.get(units, units) if per_area else units


def thermal_voltage(temperature: Any) -> Any:
    """kT/q in V, at a temperature in °C."""
    return BOLTZMANN * (temperature + ZERO_CELSIUS) / CHARGE
