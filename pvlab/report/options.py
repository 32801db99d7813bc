"""Options of `fit_curves` as they are typed, at the command line or in the workbench."""

import re


def parse_fixed(text: str) -> dict[str, float] | None:
    """``"n=1.2, resistance_series=0.3"`` as ``fixed=``. `fit_curves` checks the names and the values."""
    fixed: dict[str, float] = {}
    for entry in filter(None, re.split(r"[,;\s]+(?=[^\W\d]|$)", re.sub(r"\s*=\s*", "=", text.strip()))):
        name, equals, value = entry.partition("=")
        if not (name and equals):
            raise ValueError(f"fixed takes NAME=VALUE, as in resistance_series=0.3, not {entry!r}")
        if name in fixed:
            raise ValueError(f"fixed {name} is given twice")
        try:
            fixed[name] = float(value)
        except ValueError:
            raise ValueError(f"fixed {name} must be a number without a unit, not {value!r}") from None
    return fixed or None


def parse_voltage_range(text: str) -> tuple[float | None, float | None] | None:
    """``"0 0.6"``, ``"0 to 0.6"`` or ``"0, none"`` as ``voltage_range=``."""
    if not text.strip():
        return None
    try:
        low, high = (
            None if end.lower() == "none" else float(end)
            for end in re.split(r",?\s+(?:to\s+)?", text.strip())
        )
    except ValueError:
        raise ValueError(
            f"voltage_range takes two voltages in V, as in '0 0.6' or '0 none', not {text!r}"
        ) from None
    return low, high
