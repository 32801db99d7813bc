"""PVsyst's text PAN files: the model that their fields describe, and the file that holds a model.

PVsyst publishes no specification; the meanings here are those that real files bear out.
"""

import math
import re
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvlab._arguments import check_choice
from pvlab.findings import Finding
from pvlab.io.storage.store import atomic_path
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, SHUNT_EXPONENT, TEMPERATURE_REF
from pvlab.models._messages import finding, has_code
from pvlab.models._recombination import through
from pvlab.quantities import KEY_POINTS, Array, thermal_voltage

# In eV. The format has no field for a band gap: it follows from the technology.
BAND_GAPS = {
    "mtSiMono": 1.12,
    "mtSiPoly": 1.12,
    "mtHIT": 1.12,
    "mtCIS": 1.03,
    "mtCdTe": 1.5,
    "mtuCSi_aSiH": 1.7,
}
KEY_FIELDS = {"i_sc": "Isc", "v_oc": "Voc", "i_mp": "Imp", "v_mp": "Vmp"}
PARAMETER_FIELDS = {"R_sh_ref": "RShunt", "R_sh_0": "Rp_0", "R_sh_exp": "Rp_Exp", "R_s": "RSerie"}
PARAMETER_FIELDS |= {"gamma_ref": "Gamma", "mu_gamma": "muGamma", "d2mutau": "D2MuTau"}
MODEL_FIELDS = ("RShunt", "RSerie", "Gamma", "NCelS")  # Without these a file is only a datasheet.
DARK_SHUNT_RATIO = 4  # Rp_0 over RShunt, as PVsyst sets it for crystalline silicon
_BUILT_IN = 0.9  # V. PVsyst's built-in voltage of one junction, in its recombination term
_LARGEST = 1 << 20  # Bytes; a PAN file has a few thousand.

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


class Pan:
    """The ``name=value`` lines of a PAN file.

    pvlib's ``read_panond`` needs a known encoding and exact indentation, which edited files lack.
    """

    def __init__(self, text: str, path: Any) -> None:
        self.text, self.path = text, path
        pairs = re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text, re.MULTILINE)
        self._fields = {name.lower(): value.strip() for name, value in reversed(pairs)}

    def word(self, name: str) -> str:
        """Return a field's text, which is empty if the file has no such field."""
        return str(self._fields.get(name.lower(), ""))

    def number(self, name: str, default: float | None = None) -> float:
        """Return a field's value. Without a `default` the field must be there."""
        if not (text := self.word(name)):
            if default is None:
                raise ValueError(f"{self.path} has no {name}")
            return default
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
            raise ValueError(f"{self.path}: {name} is {text!r}, not a number")
        return float(text.replace(",", "."))

    def positive(self, name: str, default: float | None = None) -> float:
        """Return the value of a field that must be above zero."""
        if (value := self.number(name, default)) <= 0:
            raise ValueError(f"{self.path}: {name} must be positive, not {value:g}")
        return value

    def datasheet(self) -> dict[str, Any]:
        """Return what the file has of `fit_datasheet`'s arguments. A coefficient of zero stands for none."""
        reference = self.number("GRef", IRRADIANCE_REF), self.number("TRef", TEMPERATURE_REF)
        if reference != (IRRADIANCE_REF, TEMPERATURE_REF):
            text = "{} is rated at {:g} W/m² and {:g} °C; only 1000 W/m² and 25 °C are supported"
            raise ValueError(text.format(self.path, *reference))
        return {
            "label": self.word("Model") or Path(self.path).stem,
            **{name: self.positive(field) for name, field in KEY_FIELDS.items() if self.word(field)},
            "alpha_sc": self.number("muISC", np.nan) / 1000,
            "beta_voc": -abs(self.number("muVocSpec", 0)) / 1000 or np.nan,  # Some files drop its sign.
            "gamma_pmp": self.number("muPmpReq", 0) or np.nan,
            "cells_in_series": self.number("NCelS", np.nan),
            "low_light_efficiency": 1 + (self.number("RelEffic200", 0) or np.nan) / 100,
            "rated_power": self.number("PNom", 0) or np.nan,
        }

    def cut_short(self) -> list[Finding]:
        """Return a warning if the file is not whole."""
        whole = re.search(r"End of PVObject pvModule\s*\Z", self.text, re.IGNORECASE)
        return [] if whole else [finding("pan_cut_short")]

    def assumptions(self) -> list[Finding]:
        """Return a warning of each value that `parameters` has to assume."""
        usual = {"muISC": 0, "Rp_0": f"{DARK_SHUNT_RATIO} times RShunt", "Rp_Exp": SHUNT_EXPONENT}
        absent = [name for name in usual if not self.word(name)]
        notes = [finding("pan_assumed", name=name, value=usual[name]) for name in absent]
        technology = self.word("Technol")
        return notes if technology in BAND_GAPS else [*notes, finding("pan_technology", name=technology)]

    def parameters(self) -> dict[str, float]:
        """Return the PVsyst model's parameters under pvlib's names."""
        i_sc, v_oc, cells = (self.positive(name) for name in ("Isc", "Voc", "NCelS"))
        if not cells.is_integer():
            raise ValueError(f"{self.path}: NCelS must be a whole number, not {cells:g}")
        shunt = self.positive("RShunt")
        values = {
            "alpha_sc": self.number("muISC", 0) / 1000,
            "gamma_ref": self.positive("Gamma"),
            "mu_gamma": self.number("muGamma", 0),
            "EgRef": BAND_GAPS.get(self.word("Technol"), BAND_GAPS["mtSiMono"]),
            "R_s": self.number("RSerie"),
            "R_sh_ref": shunt,
            "R_sh_0": self.positive("Rp_0", DARK_SHUNT_RATIO * shunt),
            "R_sh_exp": self.positive("Rp_Exp", SHUNT_EXPONENT),
        }
        if d2mutau := self.number("D2MuTau", 0):
            junctions = math.floor(v_oc / cells / _BUILT_IN) + 1  # Each gives less than its built-in voltage.
            values |= {"d2mutau": d2mutau, "NsVbi": cells * junctions * _BUILT_IN}
        values |= currents(values, cells, i_sc, v_oc)
        if not (values["I_L_ref"] > 0 and values["I_o_ref"] > 0 and values["R_s"] >= 0 and d2mutau >= 0):
            fields = ", ".join(MODEL_FIELDS)
            raise ValueError(f"{self.path}: no diode passes through Isc and Voc with its {fields}")
        return values


def currents(values: dict[str, float], cells: float, i_sc: float, v_oc: float) -> dict[str, float]:
    """Return ``I_L_ref`` and ``I_o_ref``, which a file does not hold, from Isc and Voc."""
    # pvlib's shunt at 1000 W/m² is R_sh_ref, unless what is left there of the dark shunt is larger.
    shunt = max(values["R_sh_ref"], values["R_sh_0"] * math.exp(-values["R_sh_exp"]))
    a = values["gamma_ref"] * cells * thermal_voltage(TEMPERATURE_REF)
    term = {name: values[name] for name in ("d2mutau", "NsVbi") if name in values}
    with np.errstate(all="ignore"):
        iph, i0 = through(i_sc, v_oc, values["R_s"], 1 / shunt, a, **term)
    return {"I_L_ref": float(iph), "I_o_ref": float(i0)}


def read_pan(path: str | PathLike[str]) -> Pan | None:
    """Return the PAN file at `path`, or None if neither its name nor its first line says that it is one."""
    named = Path(path).suffix.lower() == ".pan"
    if not named and not Path(path).is_file():
        return None
    with Path(path).open("rb") as stream:
        data = stream.read(_LARGEST)
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = text.removeprefix("ï»¿")  # A byte-order mark that an editor took for text
    kind = re.match(r"\s*PVObject_\s*=\s*(\w*)", text)
    if kind and kind[1] != "pvModule":
        raise ValueError(f"{path} is a PVsyst file of a {kind[1]}, not of a module")
    if kind:
        return Pan(re.sub(r"\r\n?", "\n", text).replace("\0", "").rstrip("\x1a"), path)
    if not named:
        return None
    if re.search(rb"[\x00-\x08\x0e-\x1f]", data):
        raise ValueError(
            f"{path} is in the binary PAN format of old PVsyst versions, and only the text format is read: "
            "save it again from a current PVsyst"
        )
    raise ValueError(f"{path} is no PAN file: it does not begin with PVObject_=pvModule")


# Writing. A model is refitted to what the format can hold, and the cost of doing so is reported.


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
