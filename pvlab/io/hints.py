"""What the user may say about a file, checked once."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pvlab.findings import Finding
from pvlab.io._units import parse_unit

SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "whitespace": " "}
LAYOUTS = ("columns", "rows")
TABLE_HINTS = ("sheet", "separator", "decimal", "encoding", "skip_rows", "day_first")


@dataclass(frozen=True)
class Hints:
    """The hints of `pvlab.read_curves`, which describes them. None leaves a matter to the reader."""

    cells_in_series: Any = None
    temperature: Any = None
    irradiance: Any = None
    area: float | None = None
    voltage_column: Any = None
    current_column: Any = None
    curve_column: str | int | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    sign: int | None = None
    compliance: float | None = None
    split_sweeps: bool | None = None
    layout: str | None = None
    sheet: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    day_first: bool | None = None


def bad_hint(name: str, wording: str, **values: Any) -> ValueError:
    """Make the error for a hint with an impossible value. The wording follows the hint's name."""
    return ValueError(Finding("bad_hint", f"{{{name}:name}} {wording}", **values))


def _is_unit(*kinds: str) -> Callable[[Any], bool]:
    return lambda text: isinstance(text, str) and getattr(parse_unit(text), "kind", "") in kinds


# For each hint with limits: the test of its value, and what the error says that it must be.
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "area": (lambda x: 0 < x < math.inf, "positive, in cm²"),
    "compliance": (lambda x: x > 0, "a positive current, or inf to keep every point"),
    "skip_rows": (lambda x: x >= 0 and x.is_integer(), "a whole number of lines"),
    "separator": (tuple(",;\t |:").__contains__, "one of , ; | : tab or space"),
    "voltage_unit": (_is_unit("voltage"), "a unit such as V or mV"),
    "current_unit": (_is_unit("current", "density"), "a unit such as A, mA, uA, mA/cm2 or A/m2"),
    "sign": ((1, -1).__contains__, "1 or -1"),
    "decimal": ((".", ",").__contains__, "'.' or ','"),
    "layout": (LAYOUTS.__contains__, "'columns' or 'rows'"),
    "split_sweeps": ((True, False).__contains__, "True or False"),
    "day_first": ((True, False).__contains__, "True or False"),
}


def _checked(name: str, given: Any) -> Any:
    """Return a hint's value in the form that the reader uses."""
    value = SEPARATORS.get(str(given).lower(), str(given)) if name == "separator" else given
    try:
        value = float(value) if name in ("area", "compliance", "sign", "skip_rows") else value
    except (TypeError, ValueError):
        raise bad_hint(name, "must be a number, not {given!r}", given=given) from None
    if name in _RULES and not _RULES[name][0](value):
        raise bad_hint(name, "must be {what}, not {given!r}", what=_RULES[name][1], given=given)
    return int(value) if name == "skip_rows" else value


def check_hints(given: Mapping[str, Any], allowed: tuple[str, ...] | None = None) -> Hints:
    """Refuse unknown names and impossible values."""
    allowed = allowed or tuple(field.name for field in fields(Hints))
    for name in (name for name in given if name not in allowed):
        near = [known for known in allowed if name in known] or difflib.get_close_matches(name, allowed)
        advice = f"did you mean {' or '.join(near)}?" if near else f"the hints are {', '.join(allowed)}"
        raise ValueError(f"unknown hint {name!r}; {advice}")
    return Hints(**{name: _checked(name, value) for name, value in given.items() if value is not None})
