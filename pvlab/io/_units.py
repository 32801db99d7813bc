"""The one table of units, and the ways in which files spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from pvlab.quantities import ZERO_CELSIUS


class Unit(NamedTuple):
    """A unit, and how a value in it is brought to the base unit of its kind.

    The kinds and their base units are voltage (V), current (A), power (W), density (A/cm²), area (cm²),
    irradiance (W/m²), temperature (°C) and percent (%). Temperature coefficients are of the kinds voltage/K,
    current/K, power/K and percent/K. Units of the kinds time and other are recognised but not converted.
    """

    kind: str
    name: str
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, value: Any) -> Any:
        """Return a value, or an array of them, in the base unit."""
        return value * self.scale + self.offset


_LONGEST_UNIT = 40  # Characters. "milliamperes per sq. cm" has 23, and longer text is not worth parsing.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_AREAS = {"cm": 1.0, "mm": 1e-2, "m": 1e4, "um": 1e-8, "in": 6.4516}  # cm² in the square of each length
_PERCENTS = {"%": 1.0, "pct": 1.0, "ppm": 1e-4, "1": 100.0, "": 100.0}  # In a coefficient such as 1/K

# Applied in this order to text in lower case, these leave one spelling of each unit.
_SPELLINGS = (
    (r"\bvs\b.*|[\s^{}$*·⋅._()\[\]â]", ""),  # Punctuation, LaTeX, and the reference in "V vs. Ag/AgCl"
    ("μ|micro|мк|微", "u"),
    ("mill?i|毫|м", "m"),
    ("вт", "w"),
    ("в|伏特?", "v"),
    ("а|安培?", "a"),
    ("с(?=m)", "c"),
    ("−", "-"),
    ("amp(?:ere|ère|erio)?s?", "a"),
    ("volt(?:io)?s?", "v"),
    ("watts?", "w"),
    ("(?<=[av])dc$|(?<=w)p$", ""),  # Vdc, and watts peak
    ("per", "/"),
    ("(?:sq|q)([cm]?m|in)$", r"\g<1>2"),
    ("(?<=m)[?\ufffd]+$", "2"),  # A raised 2 that a wrong encoding has destroyed
    ("deg(?:rees?)?|grad|[º˚'?\ufffd]+(?=[cf]$)|o(?=c$)|\u030a", "°"),
)
# These are a symbol and its unit, as in "U (V)" and "P (W)", or a voltage "Ua". They are not µV, pW and µA.
_SYMBOL_WITH_UNIT = re.compile(r"\W*(?:u[\s_(\[]+v|p[\s_(\[]+w|(?-i:U_?a$))", re.I)
_ELECTRIC = re.compile(r"([kmunp]?)([vaw])(?:/?(cm|mm|m)-?2|/(cm))?")
_PER_KELVIN = re.compile(r"([^/]*)/°?[kc]")
_FIXED = {
    "°?c|°?celsius": Unit("temperature", "°C"),
    "°?k|kelvin": Unit("temperature", "K", 1.0, -ZERO_CELSIUS),
    "°?f|°?fahrenheit": Unit("temperature", "°F", 5 / 9, -160 / 9),
    "suns?": Unit("irradiance", "suns", 1000.0),
    "%suns?": Unit("irradiance", "% sun", 10.0),
    "%|pct": Unit("percent", "%"),
    "[mun]?s|secs?|seconds?|min|h|hours?": Unit("time", "s"),
    "[km]?(?:ohms?|ω)(?:cm2)?|k?hz|nm|ev|[mk]?[aw]h|[munp]f|m/s|lux": Unit("other", ""),
}


def _electric(text: str) -> Unit | None:
    """Return volts, amperes or watts with their prefix. The last two may be per area."""
    if not (match := _ELECTRIC.fullmatch(text)):
        return None
    prefix, base, length = match[1], match[2], match[3] or match[4]
    scale, name = _PREFIXES[prefix], prefix.replace("u", "µ") + base.upper()
    if not length:
        return Unit({"v": "voltage", "a": "current", "w": "power"}[base], name, scale)
    if base == "a":
        return Unit("density", f"{name}/{length}²", scale / _AREAS[length])
    return Unit("irradiance", f"{name}/{length}²", scale * 1e4 / _AREAS[length]) if base == "w" else None


def _per_kelvin(numerator: str) -> Unit | None:
    """Return the unit of a temperature coefficient, given what stands before its "/K"."""
    if numerator in _PERCENTS:
        return Unit("percent/K", f"{numerator or 1}/K", _PERCENTS[numerator])
    unit = _electric(numerator)
    return unit and Unit(f"{unit.kind}/K", f"{unit.name}/K", unit.scale)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that `text` spells, or None. Case is ignored, since many instruments write "MA"."""
    if len(text) > _LONGEST_UNIT or _SYMBOL_WITH_UNIT.match(text):
        return None
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    if match := _PER_KELVIN.fullmatch(text):
        return _per_kelvin(match[1])
    if text.endswith("2") and text[:-1] in _AREAS:
        return Unit("area", f"{text[:-1]}²", _AREAS[text[:-1]])
    fixed = (unit for pattern, unit in _FIXED.items() if re.fullmatch(pattern, text))
    return _electric(text) or next(fixed, None)
