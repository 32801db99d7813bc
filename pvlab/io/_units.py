"""Units as files spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from pvlab.quantities import ZERO_CELSIUS


class Unit(NamedTuple):
    """``value * scale + offset`` is in V, A, A/cm², cm², W/m² or °C, according to `kind`."""

    kind: str
    name: str
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, value: Any) -> Any:
        return value * self.scale + self.offset


_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_AREAS = {"cm": 1.0, "mm": 1e-2, "m": 1e4, "um": 1e-8, "in": 6.4516}
_SPELLINGS = (
    (r"\bvs\b.*|[\s^{}$*·⋅._()\[\]â]", ""),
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
    ("(?<=[av])dc$", ""),
    ("per", "/"),
    ("(?:sq|q)([cm]?m|in)$", r"\g<1>2"),
    ("(?<=m)[?\ufffd]+$", "2"),
    ("deg(?:rees?)?|grad|[º˚'?\ufffd]+(?=[cf]$)|o(?=c$)|\u030a", "°"),
)
_ELECTRIC = re.compile(r"([kmunp]?)([vaw])(?:/?(cm|mm|m)-?2|/(cm))?")
_FIXED = {
    "°?c|°?celsius": Unit("temperature", "°C"),
    "°?k|kelvin": Unit("temperature", "K", 1.0, -ZERO_CELSIUS),
    "°?f|°?fahrenheit": Unit("temperature", "°F", 5 / 9, -160 / 9),
    "suns?": Unit("irradiance", "suns", 1000.0),
    "%suns?": Unit("irradiance", "% sun", 10.0),
    "[mun]?s|secs?|seconds?|min|h|hours?": Unit("time", "s"),
    "%|pct|[km]?(?:ohms?|ω)(?:cm2)?|k?hz|nm|ev|[mk]?[aw]h|[munp]f|m/s|lux": Unit("other", ""),
}


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any case, or None."""
    # "U (V)" is not µV, and "Ua" is not µA.
    if len(text) > 40 or re.match(r"\W*(?:u[\s_(\[]+v|p[\s_(\[]+w|(?-i:U_?a$))", text, re.I):
        return None
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    if match := _ELECTRIC.fullmatch(text):
        prefix, base, length = match[1], match[2], match[3] or match[4]
        scale, name = _PREFIXES[prefix], prefix.replace("u", "µ") + base.upper()
        if not length:
            return Unit({"v": "voltage", "a": "current", "w": "other"}[base], name, scale)
        if base == "a":
            return Unit("density", f"{name}/{length}²", scale / _AREAS[length])
        if base == "w":
            return Unit("irradiance", f"{name}/{length}²", scale * 1e4 / _AREAS[length])
    if text.endswith("2") and text[:-1] in _AREAS:
        return Unit("area", f"{text[:-1]}²", _AREAS[text[:-1]])
    return next((unit for pattern, unit in _FIXED.items() if re.fullmatch(pattern, text)), None)
