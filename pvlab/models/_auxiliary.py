"""The auxiliary equations: a module's parameters -> the five parameters at a condition.

They are pvlib's ``calcparams_desoto`` and ``calcparams_pvsyst``, in a form that also takes complex
parameters, so that the joint fit can differentiate them to rounding error. pvlib also clips PVsyst's
shunt in endless light at zero, which no fit here goes below.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pvlab.quantities import ZERO_CELSIUS, thermal_voltage

IRRADIANCE_REF = 1000.0  # W/m²
TEMPERATURE_REF = 25.0  # °C
BAND_GAP_SLOPE = -0.0002677  # 1/K. It only rescales the band gap, so no data can fit both.
MODELS = ("desoto", "pvsyst")

UNITS = {
    "I_L_ref": "A",
    "alpha_sc": "A/K",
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
}


def five_parameters(
    model: str, values: Mapping[str, Any], cells: int, irradiance: Any, temperature: Any
) -> tuple[Any, Any, Any, Any, Any]:
    """Photocurrent, saturation current, series resistance, shunt *conductance* and nNsVth.

    `values` has pvlib's names; `irradiance` is in W/m² and `temperature` in °C.
    """
    suns, warming = irradiance / IRRADIANCE_REF, temperature - TEMPERATURE_REF
    ratio = (temperature + ZERO_CELSIUS) / (TEMPERATURE_REF + ZERO_CELSIUS)
    vth, vth_ref = thermal_voltage(temperature), thermal_voltage(TEMPERATURE_REF)
    if model == "desoto":
        a = values["a_ref"] * ratio
        exponent = values["EgRef"] * (1 / vth_ref - (1 + values["dEgdT"] * warming) / vth)
        conductance = suns / values["R_sh_ref"]
    else:
        gamma = values["gamma_ref"] + values["mu_gamma"] * warming
        a = gamma * cells * vth
        exponent = values["EgRef"] / gamma * (1 / vth_ref - 1 / vth)
        decay = np.exp(-values["R_sh_exp"])
        base = (values["R_sh_ref"] - values["R_sh_0"] * decay) / (1 - decay)
        conductance = 1 / (base + (values["R_sh_0"] - base) * np.exp(-values["R_sh_exp"] * suns))
    photocurrent = suns * (values["I_L_ref"] + values["alpha_sc"] * warming)
    return photocurrent, values["I_o_ref"] * ratio**3 * np.exp(exponent), values["R_s"], conductance, a
