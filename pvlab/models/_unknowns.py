"""The joint fit's unknowns: scaled, so that a 1 mA cell and a 1500 V string behave alike."""

from typing import Any, NamedTuple

import numpy as np

from pvlab.models._auxiliary import BAND_GAP_SLOPE, IRRADIANCE_REF, TEMPERATURE_REF, five_parameters
from pvlab.models._landmarks import STEP, landmarks_of, log_slopes, nudged, stacked
from pvlab.quantities import Array, thermal_voltage


class Unknown(NamedTuple):
    """One unknown, named after the parameter that it chiefly sets."""

    typical: float
    spread: float  # Generous, about `typical`: it settles only what the data leave open.
    low: float
    high: float


# With I = Isc and V = Voc, roughly, at reference conditions:
UNKNOWNS = {
    "I_L_ref": Unknown(0.0, 1.0, -3.0, 3.0),  # ln(I_L_ref/I)
    "alpha_sc": Unknown(5e-4, 1e-3, -8e-3, 8e-3),  # alpha_sc/I
    "I_o_ref": Unknown(1.0, 1.0, 0.2, 3.0),  # a*ln(I_L_ref/I_o_ref)/V, which is nearly free of a
    "a_ref": Unknown(np.log(0.045), 0.5, np.log(0.008), 0.0),  # ln(a/V)
    "EgRef": Unknown(1.9, 0.6, 0.0, 10.0),  # The band gap times the diode factor, over V per cell
    "R_s": Unknown(0.06, 0.15, 0.0, 2.0),  # R_s*I/V
    "R_sh_ref": Unknown(0.02, 0.15, 1e-7, 2.0),  # V/(I*R_sh_ref); pvlib loses digits beyond the bound
    "mu_gamma": Unknown(0.0, 2e-3, -8e-3, 8e-3),  # mu_gamma/gamma_ref
    "R_sh_0": Unknown(np.log(4.0), 1.5, -3.0, 9.0),  # ln(R_sh_0 over the shunt in endless light)
    "R_sh_exp": Unknown(np.log(5.5), 0.5, 0.0, 3.0),  # ln(R_sh_exp)
}


class Scaling(NamedTuple):
    """What turns a vector of unknowns into a module."""

    model: str
    cells: int
    current: float  # A
    voltage: float  # V

    @property
    def names(self) -> list[str]:
        """The model's unknowns, in the order of its vector."""
        return list(UNKNOWNS)[: 7 if self.model == "desoto" else 10]


def module_values(scaling: Scaling, x: Any) -> dict[str, Any]:
    """Return pvlib's parameters for the unknowns `x`."""
    model, cells, current, voltage = scaling
    scaled = dict(zip(scaling.names, x, strict=True))
    a = voltage * np.exp(scaled["a_ref"])
    n = a / (cells * thermal_voltage(TEMPERATURE_REF))
    photocurrent, gap = current * np.exp(scaled["I_L_ref"]), scaled["EgRef"] * voltage / cells
    shunt = voltage / (current * scaled["R_sh_ref"])
    values = {
        "I_L_ref": photocurrent,
        "alpha_sc": current * scaled["alpha_sc"],
        "I_o_ref": photocurrent * np.exp(-scaled["I_o_ref"] * voltage / a),
        "R_s": scaled["R_s"] * voltage / current,
        "R_sh_ref": shunt,
    }
    if model == "desoto":
        return values | {"a_ref": a, "EgRef": gap / n, "dEgdT": BAND_GAP_SLOPE}
    exponent = np.exp(scaled["R_sh_exp"])
    decay = np.exp(-exponent)
    shunts = {"R_sh_0": shunt / (decay + (1 - decay) * np.exp(-scaled["R_sh_0"])), "R_sh_exp": exponent}
    return values | shunts | {"gamma_ref": n, "mu_gamma": n * scaled["mu_gamma"], "EgRef": gap}


def unknowns_of(scaling: Scaling, values: dict[str, float]) -> Array:
    """Return the unknowns for pvlib's parameters. This undoes `module_values`."""
    model, cells, current, voltage = scaling
    per_ideality = cells * thermal_voltage(TEMPERATURE_REF)
    a = values["a_ref"] if model == "desoto" else values["gamma_ref"] * per_ideality
    x = [
        np.log(values["I_L_ref"] / current),
        values["alpha_sc"] / current,
        a * np.log(values["I_L_ref"] / values["I_o_ref"]) / voltage,
        np.log(a / voltage),
        values["EgRef"] * cells / voltage * (a / per_ideality if model == "desoto" else 1),
        values["R_s"] * current / voltage,
        voltage / (current * values["R_sh_ref"]),
    ]
    if model == "desoto":
        return np.array(x)
    decay = np.exp(-values["R_sh_exp"])
    dark_over_bright = (1 - decay) / max(values["R_sh_ref"] / values["R_sh_0"] - decay, 1e-12)
    return np.array(
        [*x, values["mu_gamma"] / values["gamma_ref"], *np.log([dark_over_bright, values["R_sh_exp"]])]
    )


def value_gradients(scaling: Scaling, x: Array) -> dict[str, Array]:
    """Return the gradient of each of pvlib's parameters in the unknowns."""
    return {name: np.imag(value) / STEP for name, value in module_values(scaling, nudged(x)).items()}


def log_landmarks(scaling: Scaling, x: Array, conditions: Array) -> Array:
    """Return ln(landmarks) on (curve, 6), at the irradiances and temperatures in the rows of `conditions`."""
    with np.errstate(all="ignore"):  # The optimizer retreats from a step that gives NaN.
        five = five_parameters(scaling.model, module_values(scaling, x), scaling.cells, *conditions)
        return np.log(landmarks_of(stacked(five)))


def jacobian(scaling: Scaling, x: Array, conditions: Array) -> Array:
    """Return the derivatives of `log_landmarks` on (curve, 6, unknown)."""
    values = module_values(scaling, nudged(x))
    return log_slopes(five_parameters(scaling.model, values, scaling.cells, *conditions[:, :, None]))


def voc_coefficient(scaling: Scaling, x: Array) -> tuple[float, Array]:
    """Return dVoc/dT in V/K at reference conditions, and its gradient in the unknowns."""
    conditions = np.array([[IRRADIANCE_REF] * 2, [TEMPERATURE_REF - 0.5, TEMPERATURE_REF + 0.5]])
    v_oc = np.exp(log_landmarks(scaling, x, conditions)[:, 1]) * [-1, 1]
    return v_oc.sum(), v_oc @ jacobian(scaling, x, conditions)[:, 1]
