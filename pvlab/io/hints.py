"""What the user may say about a file, checked once."""

import difflib
import math
from collections.abc import Mapping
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


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise bad_hint(name, "must be a number, not {given!r}", given=value) from None


def check_hints(given: Mapping[str, Any], allowed: tuple[str, ...] | None = None) -> Hints:
    """Refuse unknown names and impossible values."""
    allowed = allowed or tuple(field.name for field in fields(Hints))
    for name in given:
        if name not in allowed:
            near = [known for known in allowed if name in known] or difflib.get_close_matches(name, allowed)
            advice = f"did you mean {' or '.join(near)}?" if near else f"the hints are {', '.join(allowed)}"
            raise ValueError(f"unknown hint {name!r}; {advice}")
    hints = {name: value for name, value in given.items() if value is not None}
    for name in hints.keys() & {"area", "compliance", "sign", "skip_rows"}:
        hints[name] = _number(name, hints[name])
    if not 0 < hints.get("area", 1) < math.inf:
        raise bad_hint("area", "must be positive, in cm², not {given:g}", given=hints["area"])
    if not hints.get("compliance", 1) > 0:
        raise bad_hint("compliance", "must be a positive current, or inf to keep every point")
    if "skip_rows" in hints:
        if hints["skip_rows"] < 0 or not hints["skip_rows"].is_integer():
            raise bad_hint(
                "skip_rows", "must be a whole number of lines, not {given:g}", given=hints["skip_rows"]
            )
        hints["skip_rows"] = int(hints["skip_rows"])
    if "separator" in hints:
        hints["separator"] = SEPARATORS.get(str(hints["separator"]).lower(), str(hints["separator"]))
        if hints["separator"] not in tuple(",;\t |:"):
            raise bad_hint(
                "separator", "must be one of , ; | : tab or space, not {given!r}", given=hints["separator"]
            )
    for name, kinds, example in (
        ("voltage_unit", ("voltage",), "V or mV"),
        ("current_unit", ("current", "density"), "A, mA, uA, mA/cm2 or A/m2"),
    ):
        unit = parse_unit(hints[name]) if isinstance(hints.get(name), str) else None
        if name in hints and (unit is None or unit.kind not in kinds):
            raise bad_hint(
                name, "must be a unit such as {example}, not {given!r}", example=example, given=hints[name]
            )
    choices: dict[str, tuple[Any, ...]] = {
        "sign": (1, -1),
        "decimal": (".", ","),
        "layout": LAYOUTS,
        "split_sweeps": (True, False),
        "day_first": (True, False),
    }
    for name, options in choices.items():
        if name in hints and hints[name] not in options:
            raise bad_hint(
                name,
                "must be {one!r} or {other!r}, not {given!r}",
                one=options[0],
                other=options[1],
                given=given[name],
            )
    return Hints(**hints)
