"""PVsyst's text PAN files: their fields, and the model that these describe.

PVsyst publishes no specification; the meanings here are those that real files bear out.
"""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pvlab.findings import Finding
from pvlab.models._auxiliary import IRRADIANCE_REF, SHUNT_EXPONENT, TEMPERATURE_REF
from pvlab.models._messages import finding
from pvlab.models._recombination import through
from pvlab.quantities import thermal_voltage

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
        notes = [
            finding("pan_assumed", name=name, value=x) for name, x in usual.items() if not self.word(name)
        ]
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
            raise ValueError(
                f"{self.path}: no diode passes through Isc and Voc with its {', '.join(MODEL_FIELDS)}"
            )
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
