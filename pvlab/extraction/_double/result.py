"""Circuits of `solver` and their covariances as a table's values and errors, and a fit's curve."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.diode.equation import SECOND_DIODE, current, key_points
from pvlab.extraction._double.solver import B_2, I0, I0_2, IPH, RS, B, G
from pvlab.extraction._uncertainty import QUANTITIES
from pvlab.extraction.flags import has_flag
from pvlab.quantities import PARAMETERS, Array

ESTIMATES = np.dtype(
    [
        (name, float)
        for name in (*QUANTITIES, *SECOND_DIODE, "current_offset", "sigma_i_relative", "second_diode_p_value")
    ]
)


def parameters(circuits: Array) -> dict[str, Array]:
    """The arguments of `pvlab.current`, from one circuit a row."""
    iph, i0, rs, g, b, i0_2, b_2 = circuits.T
    with np.errstate(divide="ignore"):
        values = (iph, i0, rs, 1 / g, 1 / b, i0_2, np.where(i0_2 > 0, 1 / b_2, np.nan))
    return dict(zip((*PARAMETERS, *SECOND_DIODE), values, strict=True))


def _key_point_gradients(circuits: Array, key: dict[str, Array]) -> dict[str, Array]:
    """The key points' derivatives by the circuit, from those of the current at a fixed voltage."""
    iph, i0, rs, g, b, i0_2, b_2 = circuits.T

    def at(x: Array) -> tuple[Array, Array, Array]:
        """V, dI/dV and dI/d(circuit) at the diode voltage x."""
        e, e_2 = np.expm1(b * x), np.expm1(b_2 * x)
        d, d_2 = i0 * (e + 1), i0_2 * (e_2 + 1)
        f, h = iph - i0 * e - i0_2 * e_2 - g * x, b * d + b_2 * d_2 + g
        gradient = np.stack([np.ones_like(x), -e, -h * f, -x, -d * x, -e_2, -d_2 * x])
        return x - rs * f, -h / (1 + rs * h), gradient / (1 + rs * h)

    _, slope_oc, at_oc = at(key["v_oc"])
    x, step = key["v_mp"] + rs * key["i_mp"], 1e-4 / b
    (v_0, slope_0, at_0), (v, slope, at_mp), (v_1, slope_1, at_1) = at(x - step), at(x), at(x + step)
    # The maximum keeps  I + V*dI/dV = 0.
    v_mp = -(v_1 * at_1 - v_0 * at_0) / (2 * slope * (v_1 - v_0) + v * (slope_1 - slope_0))
    return {
        "i_sc": at(rs * key["i_sc"])[2],
        "v_oc": -at_oc / slope_oc,
        "i_mp": at_mp + slope * v_mp,
        "v_mp": v_mp,
        "p_mp": v * at_mp,
    }


def summarise(circuits: Array, covariances: Array, dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and first-order standard errors, as records of `ESTIMATES`. A dark sweep has no key points."""
    values, errors = np.full((2, len(circuits)), np.nan, ESTIMATES)
    spread = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    for records, source in ((values, circuits), (errors, spread)):
        records["photocurrent"] = np.where(dark, 0.0, source[:, IPH])
        records["current_offset"] = np.where(dark, source[:, IPH], 0.0)
        records["saturation_current"], records["saturation_current_2"] = source[:, I0], source[:, I0_2]
        records["resistance_series"], records["conductance_shunt"] = source[:, RS], source[:, G]
    for name, p in (("nNsVth", B), ("nNsVth_2", B_2)):
        values[name], errors[name] = 1 / circuits[:, p], spread[:, p] / circuits[:, p] ** 2
    absent = circuits[:, I0_2] == 0
    values["nNsVth_2"][absent] = errors["nNsVth_2"][absent] = errors["saturation_current_2"][absent] = np.nan
    if (lit := ~dark).any():
        key = key_points(**parameters(circuits[lit]))
        for name, gradient in _key_point_gradients(circuits[lit], key).items():
            variance = np.einsum("jc,cjk,kc->c", gradient, covariances[lit], gradient)
            values[name][lit], errors[name][lit] = key[name], np.sqrt(np.abs(variance))
    return values, errors


def fitted_current(fits: xr.Dataset, voltage: Any) -> Any:
    """The current in A that a fit gives at a voltage in V, as the instrument would read it.

    It takes in a second diode, and a dark sweep's offset and sign. For several curves pass a DataArray, such
    as ``curves.voltage``; one curve, selected with ``isel``, takes any array.
    """
    names = (*PARAMETERS, *SECOND_DIODE, "current_offset")
    given: dict[str, Any] = {name: fits[name] for name in names if name in fits}
    given["sign"] = 1 - 2 * has_flag(fits, "sign_reversed") if "flags" in fits else xr.DataArray(1)
    if not isinstance(voltage, xr.DataArray):
        if fits["nNsVth"].size != 1:
            raise ValueError("give the voltage as a DataArray, or select one curve of the fit with isel")
        given, voltage = {name: x.item() for name, x in given.items()}, as_array(voltage)
    sign, offset = given.pop("sign"), given.pop("current_offset", 0.0)
    # The offset is a photocurrent of either sign.
    return sign * (current(voltage + given["resistance_series"] * offset, **given) + offset)
