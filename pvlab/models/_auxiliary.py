"""The auxiliary equations: a module's parameters -> the five parameters at a condition.

They are pvlib's ``calcparams_desoto``, ``calcparams_cec`` and ``calcparams_pvsyst``, in a form that also
takes complex parameters, so that they can be differentiated to rounding error.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pvlab.quantities import ZERO_CELSIUS, thermal_voltage, units_of

IRRADIANCE_REF = 1000.0  # W/m²
TEMPERATURE_REF = 25.0  # °C
HOT = 65.0  # °C. A datasheet's gamma_pmp is the mean slope from TEMPERATURE_REF to here.
LOW_LIGHT = 200.0  # W/m²
SHUNT_EXPONENT = 5.5  # PVsyst's conventional R_sh_exp
BAND_GAP_SLOPE = -0.0002677  # 1/K. It only rescales the band gap, so no data can fit both.
TITLES = {"desoto": "De Soto", "cec": "CEC", "pvsyst": "PVsyst"}
DOCUMENTS = {"datasheet": "a datasheet", "pan": "a PAN file"}  # The methods that rest on no measurements
MODELS = ("desoto", "pvsyst")  # What measurements are fitted to: they cannot tell CEC's from De Soto's.
RECOMBINATION = ("d2mutau", "NsVbi")  # PVsyst's term for thin films, as pvlib's bishop88 names it

UNITS = {
    "I_L_ref": "A",
    "alpha_sc": "A/K",
    "Adjust": "%",
    "I_o_ref": "A",
    "a_ref": "V",
    "gamma_ref": "1",
    "mu_gamma": "1/K",
    "EgRef": "eV",
    "dEgdT": "1/K",
    "R_s": "Ω",
    "R_sh_ref": "Ω",
    "R_sh_0": "Ω",
    "R_sh_exp": "1",
    "d2mutau": "V",
    "NsVbi": "V",
}


def fill_factor(points: Any) -> Any:
    """Return the fill factor of key points."""
    return points["i_mp"] * points["v_mp"] / (points["i_sc"] * points["v_oc"])


def quadratic_terms(irradiance: Any, temperature: Any) -> np.ndarray:
    """Return the six terms of a quadratic in ln(irradiance) and temperature, on a last axis."""
    e, t = np.log(irradiance / IRRADIANCE_REF), (temperature - TEMPERATURE_REF) / 25
    return np.stack([e**0, e, t, e * e, e * t, t * t], axis=-1)


def spread(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return an array that has `values` in the rows of a mask, and NaN in the others."""
    column = np.full((len(rows), *values.shape[1:]), np.nan)
    column[rows] = values
    return column


def on_curve(columns: Mapping[str, Any], units: str = "", *, per_area: bool = False) -> dict[str, Any]:
    """Return columns as a Dataset's variables on ``curve``, in these `units` or else each in its own."""
    own = {name: units or units_of(name, per_area=per_area) for name in columns}
    return {name: ("curve", values, {"units": own[name]}) for name, values in columns.items()}


def five_parameters(
    model: str, values: Mapping[str, Any], cells: Any, irradiance: Any, temperature: Any
) -> tuple[Any, Any, Any, Any, Any]:
    """Photocurrent, saturation current, series resistance, shunt *conductance* and nNsVth.

    `values` has pvlib's names; `irradiance` is in W/m² and `temperature` in °C.
    """
    suns, warming = irradiance / IRRADIANCE_REF, temperature - TEMPERATURE_REF
    ratio = (temperature + ZERO_CELSIUS) / (TEMPERATURE_REF + ZERO_CELSIUS)
    vth, vth_ref = thermal_voltage(temperature), thermal_voltage(TEMPERATURE_REF)
    if model != "pvsyst":
        a = values["a_ref"] * ratio
        exponent = values["EgRef"] * (1 / vth_ref - (1 + values["dEgdT"] * warming) / vth)
        conductance = suns / values["R_sh_ref"]
    else:
        gamma = values["gamma_ref"] + values["mu_gamma"] * warming
        a = gamma * cells * vth
        exponent = values["EgRef"] / gamma * (1 / vth_ref - 1 / vth)
        decay = np.exp(-values["R_sh_exp"])
        base = (values["R_sh_ref"] - values["R_sh_0"] * decay) / (1 - decay)
        base = base * (np.real(base) > 0)
        conductance = 1 / (base + (values["R_sh_0"] - base) * np.exp(-values["R_sh_exp"] * suns))
    alpha = values["alpha_sc"] * (1 - values["Adjust"] / 100) if model == "cec" else values["alpha_sc"]
    photocurrent = suns * (values["I_L_ref"] + alpha * warming)
    return photocurrent, values["I_o_ref"] * ratio**3 * np.exp(exponent), values["R_s"], conductance, a
