"""Options of `fit_curves` as they are typed, at the command line or in the workbench."""

import re
from collections.abc import Mapping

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


def _refusal(wording: str, **values: str) -> ValueError:
    return ValueError(Finding("bad_option", wording, **values))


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
