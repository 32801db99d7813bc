"""A module model as a PAN file: refitted to what that format can hold, with the cost of doing so."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvlab._arguments import check_choice
from pvlab.io.storage.store import atomic_path
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, SHUNT_EXPONENT, TEMPERATURE_REF
from pvlab.models._messages import finding, has_code
from pvlab.models._pan import BAND_GAPS, KEY_FIELDS, PARAMETER_FIELDS, Pan, currents
from pvlab.quantities import KEY_POINTS, Array, thermal_voltage

# The conditions of the refit and of its cost: W/m² and °C. The first is the reference.
_GRID = np.array([(g, t) for g in (1000, 100, 200, 400, 600, 800, 1100) for t in (25, 15, 50, HOT)], float).T
# Power counts most among the key points. Among the conditions the rating does, and then its hot counterpart,
# which gives the file's temperature coefficients.
_WEIGHTS = np.outer([1, 1, 1, 1, 20], [30, 1, 1, 2] + [1] * (_GRID.shape[1] - 4))
_NOTICEABLE = 0.1  # %. A smaller change of a key point is less than the rounding of a datasheet.
# Rp_0 over RShunt. Makers' files have 2 to 4, so a refit leans to the middle value, and stays within the
# outer two. It leaves the middle by a factor of e only to gain as much as 1 % of error in one Pmp.
_LEAST_DARK, _USUAL_DARK, _MOST_DARK, _DARK_WEIGHT = 1.0, 3.0, 10.0, 0.2
_LEAST_LEAK = 1e-3  # Of Isc, through the shunt at Voc. Less would change no key point by over 0.1 %.
# The Voc of a cell in V below which it is taken for crystalline silicon, and for CdTe. Above is a tandem.
_SILICON_BELOW, _CDTE_BELOW = 0.78, 1.0


def _points(model: Any, values: dict[str, float] | None = None) -> Array:
    """Return the key points on (key point, condition) of `model`, or of the PVsyst model of `values`."""
    model = model if values is None else replace(model, model="pvsyst", parameters=values)
    return np.array(list(model.predict(*_GRID).values()))


def _refit(model: Any, gap: float) -> dict[str, float]:
    """Return the PVsyst model nearest to `model` that has this band gap and a plausible shunt in the dark.

    It keeps Isc, Voc and alpha_sc. The unknowns are scaled by Isc and Voc, so that any module has like ones.
    """
    from scipy.optimize import least_squares

    values, cells, wanted = model.parameters, model.cells_in_series, _points(model)
    i_sc, v_oc = wanted[:2, 0]
    ohm, unit_gamma = v_oc / i_sc, v_oc / (cells * thermal_voltage(TEMPERATURE_REF))
    held = model.recombination | {"alpha_sc": values["alpha_sc"] * (1 - values.get("Adjust", 0) / 100)}
    held |= {"EgRef": gap, "R_sh_exp": values.get("R_sh_exp", SHUNT_EXPONENT)}

    def parameters(x: Array) -> dict[str, float]:
        knee, mu, series, leak, dark = x
        found = held | {"gamma_ref": knee * unit_gamma, "mu_gamma": mu * knee * unit_gamma}
        found |= {"R_s": series * ohm, "R_sh_ref": ohm / leak, "R_sh_0": dark * ohm / leak}
        return found | currents(found, cells, i_sc, v_oc)

    def residuals(x: Array) -> Array:
        misses = _WEIGHTS * np.log(_points(model, parameters(x)) / wanted)
        return np.append(misses, _DARK_WEIGHT * np.log(x[-1] / _USUAL_DARK))

    start, scale = [0.04, 0.0, 0.05, 0.02, _USUAL_DARK], [0.01, 1e-3, 0.03, 0.02, 3.0]
    bounds = [0.005, -0.012, 0.0, _LEAST_LEAK, _LEAST_DARK], [0.4, 0.012, 0.5, 0.5, _MOST_DARK]
    return parameters(least_squares(residuals, start, bounds=bounds, x_scale=scale, ftol=1e-6).x)


def _text(model: Any, values: dict[str, float], technology: str, label: str) -> str:
    """Return the PAN file of `model` with these PVsyst parameters."""
    points = _points(model, values)
    rating, hot = (dict(zip(KEY_POINTS, points[:, k], strict=True)) for k in (0, 3))
    warming = HOT - TEMPERATURE_REF
    numbers = {
        "NCelS": model.cells_in_series,
        "NCelP": 1,
        "GRef": IRRADIANCE_REF,
        "TRef": TEMPERATURE_REF,
        "PNom": model.rated_power or rating["p_mp"],
        **{field: rating[name] for name, field in KEY_FIELDS.items()},
        "muISC": 1000 * values["alpha_sc"],
        "muVocSpec": 1000 * (hot["v_oc"] - rating["v_oc"]) / warming,
        "muPmpReq": 100 * (hot["p_mp"] / rating["p_mp"] - 1) / warming,
        **{field: values[name] for name, field in PARAMETER_FIELDS.items() if name in values},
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
    ]
    for name, x in numbers.items():  # Never as 1e-05, which pvlib's reader takes for text.
        lines.append(f"{name}={np.format_float_positional(x, 7, fractional=False, trim='-')}")
    return "\n".join(["PVObject_=pvModule", *(f"  {line}" for line in lines), "End of PVObject pvModule", ""])


def _likeliest(model: Any) -> str:
    """Return the technology that has the model's own band gap, or else the usual one for its voltage."""
    volts = _points(model)[1, 0] / model.cells_in_series
    usual = "mtSiMono" if volts < _SILICON_BELOW else "mtCdTe" if volts < _CDTE_BELOW else "mtuCSi_aSiH"
    return next((name for name, gap in BAND_GAPS.items() if gap == model.parameters["EgRef"]), usual)


def _contents(model: Any, path: str | PathLike[str], technology: str | None) -> Pan:
    """Return the file that the model was read from if nothing has changed, and otherwise a new one."""
    values, source = model.parameters, Pan(model.details.attrs.get("pan_text", ""), path)
    if source.text and technology in (None, source.word("Technol")) and source.parameters() == values:
        return source  # With all the fields that no model holds
    technology = technology or _likeliest(model)
    if model.model != "pvsyst" or values["EgRef"] != BAND_GAPS[technology]:
        values = _refit(model, BAND_GAPS[technology])
    return Pan(_text(model, values, technology, model.details.attrs.get("label", Path(path).stem)), path)


def write_pan(model: Any, path: str | PathLike[str], technology: str | None) -> pd.DataFrame:
    """Write a `ModuleModel`, and return the errors in % of the file's key points against the model's."""
    check_choice("technology", technology or "mtSiMono", BAND_GAPS)
    if model.cells_in_series is None:
        raise ValueError(finding("pan_needs_cells"))
    if model.details["i_sc"].attrs.get("units") != "A":
        raise ValueError("a PAN file holds a module's currents in A, and this model's are per area")
    pan = _contents(model, path, technology)
    errors = pd.DataFrame(100 * (_points(model, pan.parameters()) / _points(model) - 1), list(KEY_POINTS))
    cost = pd.DataFrame({"rms": (errors**2).mean(axis=1) ** 0.5, "worst": errors.abs().max(axis=1)})
    with atomic_path(path) as temporary:
        temporary.write_text(pan.text, encoding="utf-8", newline="\r\n")
    if has_code(model.warnings, "cells_in_series_assumed"):
        warnings.warn(finding("pan_cells_guessed", cells=model.cells_in_series, path=str(path)), stacklevel=3)
    if cost["worst"].max() > _NOTICEABLE:
        others, about = cost["worst"].drop("p_mp"), {"path": str(path), "technology": pan.word("Technol")}
        changes = dict(cost.loc["p_mp"], name=others.idxmax(), other=others.max())
        warnings.warn(finding("pan_refitted", **about, **changes), stacklevel=3)
    return cost
