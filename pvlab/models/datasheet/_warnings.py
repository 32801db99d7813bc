"""What a fitted model misses of its datasheet."""

import numpy as np

from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF, TITLES
from pvlab.models.datasheet._search import predict
from pvlab.models.datasheet._solver import Sheet
from pvlab.models.datasheet.inputs import Notes

PLAUSIBLE_IDEALITY = (0.7, 2.5)
_REMEDY = ', but the model "pvsyst" meets it'


def warn_of_misses(model: str, given: Sheet, found: Sheet, warnings: Notes) -> None:
    """Compare the model's figures with the `given` ones, which are NaN where the datasheet has none."""
    beta, wanted = found["beta_voc"], given["beta_voc"]
    if model == "cec":
        text = "beta_voc is not met: Adjust makes it {:.4g} V/K, against the datasheet's {:.4g} V/K" + _REMEDY
        warnings.add(np.abs(beta / wanted - 1) > 0.25, text, beta, wanted)
        raised = 100 * (found["i_sc"] / given["i_sc"] - 1)
        text = "i_sc is raised by {:.2g} %, from {:.5g} to {:.5g} A, for the sake of gamma_pmp"
        warnings.add(raised > 1e-4, text, raised, given["i_sc"], found["i_sc"])
    else:
        text = (
            "beta_voc is not met: the nearest that physical parameters through these key points give is "
            "{:.4g} V/K, against the datasheet's {:.4g} V/K"
        )
        warnings.add(np.abs(beta / wanted - 1) > 1e-6, text + _REMEDY, beta, wanted)

    remedy = "" if model == "pvsyst" else _REMEDY
    gamma, wanted, warming = found["gamma_pmp"], given["gamma_pmp"], HOT - TEMPERATURE_REF
    error = 100 * ((100 + warming * gamma) / (100 + warming * wanted) - 1)
    text = (
        f"gamma_pmp is not met: the {TITLES[model]} model's is {{:.3g}} %/K against the datasheet's "
        f"{{:.3g}} %/K, so its power at {HOT:g} °C is off by {{:+.1f}} %"
    )
    warnings.add(np.abs(error) > 0.5, text + remedy, gamma, wanted, error)
    efficiency, wanted = found["low_light_efficiency"], given["low_light_efficiency"]
    text = "low_light_efficiency is not met: the model's is {:.3f} against the datasheet's {:.3f}"
    warnings.add(np.abs(efficiency - wanted) > 0.002, text + remedy, efficiency, wanted)

    n, (low, high) = found["gamma_ref"], PLAUSIBLE_IDEALITY
    text = (
        f"the ideality factor {{:.3g}} is implausible (outside {low} to {high}): check the key points, "
        "and that all {:g} cells are in series"
    )
    warnings.add((n < low) | (n > high), text, n, given["cells_in_series"])
    if model == "pvsyst":
        moved = 100 * (found["v_mp"] / given["v_mp"] - 1)
        text = "v_mp is moved by {:+.2g} %, at the same power, for the sake of low_light_efficiency"
        warnings.add(np.abs(moved) > 1e-3, text, moved)
        text = "so square a curve gains in dim light ({:.0f} % at 200 W/m²), as few modules do: give "
        gains = np.isnan(wanted) & (efficiency > 1.02)
        warnings.add(gains, text + "low_light_efficiency", 100 * efficiency)
        _warn_of_bending(found, warnings)


def _warn_of_bending(found: Sheet, warnings: Notes) -> None:
    """A large mu_gamma bends Voc away from the datasheet's line, outside the range that it is fitted to."""
    for temperature in (-10.0, 85.0):
        line = found["v_oc"] + (temperature - TEMPERATURE_REF) * found["beta_voc"]
        error = 100 * (predict("pvsyst", found, IRRADIANCE_REF, temperature)["v_oc"] / line - 1)
        text = f"the model is fitted from {TEMPERATURE_REF:g} to {HOT:g} °C, and at {temperature:g} °C "
        warnings.add(np.abs(error) > 5, text + "its v_oc is {:+.1f} % off the datasheet's line", error)
        warnings.add(np.isnan(error), text + "it gives no curve")
