"""Names, units and constants that the whole library shares."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BOLTZMANN = 1.380649e-23  # J/K
CHARGE = 1.602176634e-19  # C
ZERO_CELSIUS = 273.15  # K
_MISSING_MARK = -999.0  # °C. Loggers write -999 or -9999 for a temperature that they did not read.


class Parameters(NamedTuple):
    """The five parameters of the single-diode equation, in pvlib's order.

    Attributes
    ----------
    photocurrent : float
        The current that the light generates, in A.
    saturation_current : float
        The diode's saturation current, in A.
    resistance_series : float
        The series resistance, in Ω. It may be 0.
    resistance_shunt : float
        The shunt resistance, in Ω. It may be infinite.
    nNsVth : float
        The ideality factor times the cells in series times the thermal voltage, in V.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.quantities import Parameters
    >>> module = Parameters(8.0, 5e-10, 0.2, 400.0, 1.62)
    >>> print(f"{pvlab.current(30.0, *module):.2f} A")
    7.78 A
    """

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    nNsVth: float


# A named tuple describes each field as "Alias for field number ...". Take the class's own words instead.
for _field, _words in re.findall(r"(\w+) : float\n +(.+)", Parameters.__doc__ or ""):
    getattr(Parameters, _field).__doc__ = _words


class FitError(ValueError):
    """A method cannot fit one curve. In a batch, the message becomes that curve's ``reason``.

    Examples
    --------
    >>> from pvlab.extraction.sampled import sampled_key_points
    >>> sampled_key_points([0.0, 0.6], [1.0, 0.0])
    Traceback (most recent call last):
    pvlab.quantities.FitError: too few points...
    """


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
    "resistance_shunt_lower_limit": "Ω",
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
    """Return the thermal voltage kT/q.

    Parameters
    ----------
    temperature : float or array_like
        The temperature in °C. It must lie above absolute zero, except that -999 or less, which loggers
        write for a missing reading, gives NaN.

    Returns
    -------
    float or array_like
        The thermal voltage in V, with the labels of `temperature` if it has any.

    Examples
    --------
    >>> from pvlab.quantities import thermal_voltage
    >>> print(f"{thermal_voltage(25.0):.5f} V")
    0.02569 V
    """
    kelvin = temperature + ZERO_CELSIUS
    if np.count_nonzero(kelvin <= 0):
        check_above_absolute_zero(temperature)
        kelvin = kelvin * np.where(kelvin > 0, 1.0, np.nan)
    return BOLTZMANN * kelvin / CHARGE


def check_above_absolute_zero(temperature: Any) -> None:
    """Refuse temperatures in °C that are impossible, and are not a logger's mark for a missing reading."""
    celsius = np.ma.compressed(temperature)
    if (impossible := celsius[(celsius <= -ZERO_CELSIUS) & (celsius > _MISSING_MARK)]).size:
        raise ValueError(f"temperature reaches {impossible.min():g} °C, below absolute zero")


class Names(NamedTuple):
    """What a quantity is called where people read it."""

    symbol: str  # At the head of a narrow column, and in a sentence.
    math: str  # In a figure, as matplotlib's mathtext.
    title: str  # Where there is room for words.


_NAMES = {
    "photocurrent": Names("Iph", "$I_L$", "Photocurrent"),
    "saturation_current": Names("I0", "$I_0$", "Saturation current"),
    "resistance_series": Names("Rs", "$R_s$", "Series resistance"),
    "resistance_shunt": Names("Rsh", "$R_{sh}$", "Shunt resistance"),
    "conductance_shunt": Names("Gsh", "$G_{sh}$", "Shunt conductance"),
    "nNsVth": Names("nNsVth", "$nN_sV_{th}$", "nNsVth"),
    "n": Names("n", "$n$", "Ideality factor"),
    "saturation_current_2": Names("I02", "$I_{02}$", "Saturation current 2"),
    "nNsVth_2": Names("nNsVth2", "$n_2N_sV_{th}$", "nNsVth 2"),
    "n_2": Names("n2", "$n_2$", "Ideality factor 2"),
    "current_offset": Names("offset", "offset", "Current offset"),
    "i_sc": Names("Isc", "$I_{sc}$", "Isc"),
    "v_oc": Names("Voc", "$V_{oc}$", "Voc"),
    "i_mp": Names("Imp", "$I_{mp}$", "Imp"),
    "v_mp": Names("Vmp", "$V_{mp}$", "Vmp"),
    "p_mp": Names("Pmp", "$P_{mp}$", "Pmp"),
    "fill_factor": Names("FF", "FF", "Fill factor"),
    "efficiency": Names("Efficiency", "Efficiency", "Efficiency"),
    "rmse": Names("rmse", "rmse", "rmse"),
    "sigma_v": Names("sigma_v", r"$\sigma_V$", "Voltage noise"),
    "sigma_i": Names("sigma_i", r"$\sigma_I$", "Current noise"),
    "sigma_i_relative": Names("scatter", "scatter", "Relative current noise"),
    "noise_variance": Names("noise_variance", "noise variance", "Noise variance"),
}


def names_of(name: str) -> Names:
    """Return the symbol and the title of a variable. One that pvlab does not know keeps its own name."""
    return _NAMES.get(name) or Names(name, name, name.replace("_", " ").capitalize())
