"""``fixed=``: parameters that the user holds at given values."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import per_curve
from pvlab.extraction._engine.records import CIRCUIT, Circuit
from pvlab.extraction._table import FitTable
from pvlab.findings import Finding
from pvlab.quantities import PARAMETERS, Array, thermal_voltage

Fixed = dict[str, Array]  # By the user's names, one value a curve.
SECOND = ("saturation_current_2", "nNsVth_2", "n_2")
_NAMES = (*PARAMETERS, "n", *SECOND)


def named(fixed: Any) -> dict[str, Any]:
    """What the user gave, as a dict whose names are checked."""
    if fixed is None:
        return {}
    if not hasattr(fixed, "keys"):
        raise ValueError(f"fixed must map names to values, as in {{'resistance_series': 0.3}}, not {fixed!r}")
    given = dict(fixed)
    for name in given:
        if name not in _NAMES:
            raise ValueError(f"unknown fixed parameter {name!r}; choose from {', '.join(_NAMES)}")
    for n, volts in (("n", "nNsVth"), ("n_2", "nNsVth_2")):
        if n in given and volts in given:
            raise ValueError(f"fixed holds both {n} and {volts}, which set the same parameter; give one")
    return given


def holds_dark(photocurrent: Any) -> bool:
    """Whether a fixed photocurrent is one 0 for all curves, which asks for dark fits."""
    return np.size(photocurrent) == 1 and bool(np.all(photocurrent == 0))


def checked(name: str, value: Any, count: int) -> Array:
    """One value a curve. Among values given a curve each, NaN passes: that curve alone will fail."""
    values = per_curve(value, f"fixed {name}", count)
    if name in ("resistance_series", "saturation_current_2") or (
        name == "photocurrent" and holds_dark(value)
    ):
        rule, possible = "finite and zero or positive", np.isfinite(values) & (values >= 0)
    elif name == "resistance_shunt":
        rule, possible = "positive, or inf for no shunt", values > 0
    else:
        rule, possible = "finite and positive", np.isfinite(values) & (values > 0)
    if np.ndim(value):
        possible |= np.isnan(values)
    if not possible.all():
        raise ValueError(f"fixed {name} must be {rule}, not {values[~possible][0]:g}")
    return values


def volts_per_ideality(curves: xr.Dataset) -> Array | None:
    """``nNsVth/n`` for each curve, if the set states its cells and temperature."""
    if "temperature" not in curves.variables or "cells_in_series" not in curves.variables:
        return None
    return curves.variables["cells_in_series"].values * thermal_voltage(
        curves.variables["temperature"].values
    )


def as_circuits(fixed: Fixed, curves: xr.Dataset) -> np.ndarray:
    """A `Circuit` for each curve, with NaN for what is free."""
    circuits = Circuit.full(curves.sizes["curve"], np.nan)
    for name, values in fixed.items():
        if name in SECOND:
            continue
        if name == "resistance_shunt":
            circuits["conductance_shunt"] = 1 / values
        elif name != "n":
            circuits[name] = values
        elif (volts := volts_per_ideality(curves)) is not None:
            circuits["nNsVth"] = values * np.where(volts > 0, volts, np.nan)
        else:
            missing = [
                f"{{{x}:name}}" for x in ("cells_in_series", "temperature") if x not in curves.variables
            ]
            wording = f"fixed n needs the curves' {' and '.join(missing)}; without, fix nNsVth"
            raise ValueError(Finding("fixed_unknown", wording))
    return circuits


def fail_without_values(table: FitTable, fixed: Fixed, circuits: np.ndarray) -> None:
    """Give up each curve that lacks a value which is to be fixed."""
    if "n" in fixed:
        table.fail(np.isnan(circuits["nNsVth"]), needs_conditions("n"))
    for name, values in fixed.items():
        table.fail(
            np.isnan(values), Finding("fixed_unknown", "fixed {name} is NaN for this curve", name=name)
        )


def needs_conditions(name: str) -> Finding:
    """Return the reason for which a curve fails whose fixed ideality cannot be turned into volts."""
    wording = "fixed {name} needs this curve's {cells_in_series:name} and {temperature:name}"
    return Finding("fixed_unknown", wording, name=name)


def free(circuits: np.ndarray) -> np.ndarray:
    """Which of (iph, i0, rs, g, a) are not fixed, with one row a curve."""
    return np.column_stack([np.isnan(circuits[name]) for name in CIRCUIT])
