"""Options of `fit_curves` as they are typed, at the command line or in the workbench."""

import re
from collections.abc import Mapping
from typing import Any

import pvlab
from pvlab.findings import Finding

METHOD_TITLES = {
    "nsed": "distance scaled by the noise",
    "ed": "plain distance in V and A",
    "cd": "least squares in current",
    "ramp": "for an exact voltage ramp",
    "spr": "series-to-parallel ratio",
    "oa": "oblique asymptote",
    "tslls": "two-step linear least squares",
    "rf": "reduced form",
    "rf_datasheet": "reduced form, key points only",
    "cc": "co-content",
    "lse": "Ayang's least squares",
}


# The hints of `read_curves`. Each has the type of its value, a few words of help, and then its flags if they
# are not simply its name.
Described = Mapping[str, tuple[Any, ...]]
CONDITION_HINTS: Described = {
    "cells_in_series": (int, "With a temperature, gives the ideality n.", "--cells-in-series", "--cells"),
    "temperature": (float, "Cell temperature in °C."),
    "irradiance": (float, "In W/m²."),
}
READING_HINTS: Described = {
    "area": (float, "In cm², to turn a current density into A."),
    "voltage_column": (list[str], "Name, or number from 1. There may be several."),
    "current_column": (list[str], "Name, or number from 1. There may be several."),
    "curve_column": (str, "The column that tells curves apart, or none."),
    "voltage_unit": (str, "V or mV."),
    "current_unit": (str, "A, mA, uA, mA/cm2, A/cm2, A/m2 and the like."),
    "sign": (int, "1 or -1: multiplies the file's current."),
    "compliance": (float, "Current limit, in the file's unit; inf keeps every point."),
    "split_sweeps": (bool, "Whether to split a curve where its voltage turns back."),
    "layout": (str, "columns or rows: the way in which a curve runs."),
    "sheet": (str, "Name, or number from 1, of a workbook's sheet."),
    "separator": (str, "One of , ; | : tab space."),
    "decimal": (str, "Decimal mark: . or ,"),
    "encoding": (str, "Such as utf-16 or cp1252."),
    "skip_rows": (int, "Lines to skip at the top."),
    "day_first": (bool, "Whether 01/02/2024 is 1 February."),
}


def _refusal(wording: str, **values: str) -> ValueError:
    return ValueError(Finding("bad_option", wording, **values))


def parse_model(model: Any) -> Any:
    """Read ``"substrings(2)"`` as ``model=``. A `CurveModel`, "single" and "double" stay as they are."""
    is_circuit = isinstance(model, str) and model not in ("single", "double")
    return pvlab.circuits.named(model) if is_circuit else model


def parse_fixed(text: str, by_symbol: Mapping[str, str] | None = None) -> dict[str, float] | None:
    """Read ``"n=1.2, resistance_series=0.3"`` as ``fixed=``. `fit_curves` checks the names and the values.

    `by_symbol` gives the parameter for each further name that is allowed, in lower case.
    """
    fixed: dict[str, float] = {}
    # An entry ends only where a name or the end follows, so that "0,3" is refused as one number.
    for entry in filter(None, re.split(r"[,;\s]+(?=[^\W\d]|$)", re.sub(r"\s*=\s*", "=", text.strip()))):
        name, equals, value = entry.partition("=")
        name = (by_symbol or {}).get(name.lower(), name)
        if not (name and equals):
            raise _refusal("{fixed:name} takes NAME=VALUE without a unit, as in n=1.2, not {x!r}", x=entry)
        if name in fixed:
            raise _refusal("{fixed:name} {x} is given twice", x=name)
        try:
            fixed[name] = float(value)
        except ValueError:
            raise _refusal(
                "{fixed:name} {x} must be a number without a unit, not {y!r}", x=name, y=value
            ) from None
    return fixed or None


def parse_voltage_range(text: str) -> tuple[float | None, float | None] | None:
    """Read ``"0 0.6"``, ``"0 to 0.6"`` or ``"0, none"`` as ``voltage_range=``."""
    if not text.strip():
        return None
    try:
        ends = re.split(r",?\s+(?:to\s+)?", text.strip())
        low, high = (None if end.lower() == "none" else float(end) for end in ends)
    except ValueError:
        wording = "{voltage_range:name} takes two voltages in V, as in 0 0.6 or 0 none, not {text!r}"
        raise _refusal(wording, text=text) from None
    return low, high
