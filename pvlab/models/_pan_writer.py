"""A module model as a PAN file: refitted to what that format can hold, with the cost of doing so."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvlab.io.storage.store import atomic_path
from pvlab.models import _recombination
from pvlab.models._auxiliary import (
    HOT,
    IRRADIANCE_REF,
    RECOMBINATION,
    SHUNT_EXPONENT,
    TEMPERATURE_REF,
    five_parameters,
)
from pvlab.models._messages import finding, has_code
from pvlab.models._pan import BAND_GAPS, KEY_FIELDS, Pan, currents
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, thermal_voltage

# The conditions of the refit and of its cost: W/m² and °C. The first is the reference.
_GRID = np.array([(g, t) for g in (1000, 100, 200, 400, 600, 800, 1100) for t in (25, 15, 50, HOT)], float).T
_WEIGHTS = np.outer([1, 1, 1, 1, 20], [30] + [1] * (_GRID.shape[1] - 1))  # Power counts most, and the rating.


def _points(values: dict[str, float], cells: int) -> Array:
    """The key points of a PVsyst model on (key point, condition)."""
    iph, i0, rs, g, a = five_parameters("pvsyst", values, cells, *_GRID)
    five = dict(zip(PARAMETERS, (iph, i0, rs, 1 / g, a), strict=True))
    term = {name: values[name] for name in RECOMBINATION if name in values}
    return np.array(list(_recombination.key_points(**five, **term).values()))


def _refit(values: dict[str, float], cells: int, wanted: Array, gap: float) -> dict[str, float]:
    """The PVsyst model nearest to `wanted` that has the band gap `gap`, and keeps Isc, Voc and alpha_sc."""
    from scipy.optimize import least_squares

    i_sc, v_oc = wanted[:2, 0]
    ohm, unit_gamma = v_oc / i_sc, v_oc / (cells * thermal_voltage(TEMPERATURE_REF))
    held = {name: values[name] for name in RECOMBINATION if name in values}
    held["alpha_sc"] = values["alpha_sc"] * (1 - values.get("Adjust", 0) / 100)
    held |= {"EgRef": gap, "R_sh_exp": values.get("R_sh_exp", SHUNT_EXPONENT)}

    def model(x: Array) -> dict[str, float]:
        knee, mu, series, leak, dark = x
        found = held | {"gamma_ref": knee * unit_gamma, "R_s": series * ohm}
        found |= {
            "mu_gamma": mu * found["gamma_ref"],
            "R_sh_ref": ohm / leak,
            "R_sh_0": ohm / leak * np.exp(dark),
        }
        return found | currents(found, cells, i_sc, v_oc)

    def residuals(x: Array) -> Array:
        return np.ravel(_WEIGHTS * np.log(_points(model(x), cells) / wanted))

    start, scale = [0.04, 0.0, 0.05, 0.02, 1.5], [0.01, 1e-3, 0.03, 0.02, 1.0]
    bounds = [0.005, -0.012, 0.0, 1e-7, -2.0], [0.4, 0.012, 0.5, 0.5, 0.99 * held["R_sh_exp"]]
    start[-1] = min(start[-1], bounds[1][-1] / 2)
    return model(least_squares(residuals, start, bounds=bounds, x_scale=scale, ftol=1e-6).x)


def _text(values: dict[str, float], cells: int, technology: str, label: str, rated: float | None) -> str:
    points = _points(values, cells)
    rating, hot = (dict(zip(KEY_POINTS, points[:, k], strict=True)) for k in (0, 3))
    warming = HOT - TEMPERATURE_REF
    numbers = {
        "NCelS": cells,
        "NCelP": 1,
        "GRef": IRRADIANCE_REF,
        "TRef": TEMPERATURE_REF,
        "PNom": rated or rating["p_mp"],
        **{field: rating[name] for name, field in KEY_FIELDS.items()},
        "muISC": 1000 * values["alpha_sc"],
        "muVocSpec": 1000 * (hot["v_oc"] - rating["v_oc"]) / warming,
        "muPmpReq": 100 * (hot["p_mp"] / rating["p_mp"] - 1) / warming,
        "RShunt": values["R_sh_ref"],
        "Rp_0": values["R_sh_0"],
        "Rp_Exp": values["R_sh_exp"],
        "RSerie": values["R_s"],
        "Gamma": values["gamma_ref"],
        "muGamma": values["mu_gamma"],
        **({"D2MuTau": values["d2mutau"]} if "d2mutau" in values else {}),
    }
    for name in ("RShunt", "Rp_0"):  # PVsyst writes these as whole numbers.
        numbers[name] = round(numbers[name]) if numbers[name] > 100 else numbers[name]
    lines = [
        "Version=7.2",
        "PVObject_Commercial=pvCommercial",
        f"  Model={' '.join(label.replace(',', ' ').replace('=', ' ').split())}",
        "  DataSource=pvlab",
        "End of PVObject pvCommercial",
        f"Technol={technology}",
        # Never as 1e-05, which pvlib's reader takes for text.
        *(
            f"{name}={np.format_float_positional(x, 7, fractional=False, trim='-')}"
            for name, x in numbers.items()
        ),
    ]
    return "\n".join(["PVObject_=pvModule", *(f"  {line}" for line in lines), "End of PVObject pvModule", ""])


def _likeliest(values: dict[str, float], volts_per_cell: float) -> str:
    """The technology that has the model's own band gap, or else the usual one for its voltage."""
    usual = "mtSiMono" if volts_per_cell < 0.78 else "mtCdTe" if volts_per_cell < 1 else "mtuCSi_aSiH"
    return next((name for name, gap in BAND_GAPS.items() if gap == values["EgRef"]), usual)


def write_pan(model: Any, path: str | PathLike[str], technology: str | None) -> pd.DataFrame:
    """Write a `ModuleModel`, and return the errors in % of the file's key points against the model's."""
    values, cells, about = model.parameters, model.cells_in_series, model.details.attrs
    if technology is not None and technology not in BAND_GAPS:
        raise ValueError(f"technology must be one of {', '.join(BAND_GAPS)}, not {technology!r}")
    if cells is None:
        raise ValueError(finding("pan_needs_cells"))
    if model.details["i_sc"].attrs.get("units") != "A":
        raise ValueError("a PAN file holds a module's currents in A, and this model's are per area")
    wanted = np.array(list(model.predict(*_GRID).values()))

    source = Pan(about.get("pan_text", ""), path)
    if source.text and technology in (None, source.word("Technol")) and source.parameters() == values:
        text, technology = source.text, source.word("Technol")  # With all the fields that no model holds
    else:
        technology = technology or _likeliest(values, wanted[1, 0] / cells)
        if model.model != "pvsyst" or values["EgRef"] != BAND_GAPS[technology]:
            values = _refit(values, cells, wanted, BAND_GAPS[technology])
        text = _text(values, cells, technology, about.get("label", Path(path).stem), model.rated_power)
    errors = 100 * (_points(Pan(text, path).parameters(), cells) / wanted - 1)
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\r\n")
    if has_code(model.warnings, "cells_in_series_assumed"):
        warnings.warn(finding("pan_cells_guessed", cells=cells, path=str(path)), stacklevel=3)

    cost = pd.DataFrame(
        {"rms": np.sqrt(np.mean(errors**2, 1)), "worst": np.abs(errors).max(1)}, list(KEY_POINTS)
    )
    if cost["worst"].max() > 0.1:
        others = cost["worst"].drop("p_mp")
        changes = dict(cost.loc["p_mp"], name=others.idxmax(), other=others.max())
        warnings.warn(finding("pan_refitted", path=str(path), technology=technology, **changes), stacklevel=3)
    return cost
