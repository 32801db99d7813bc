"""``fixed=``: parameters that the user holds at given values."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.curves import per_curve
from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import usual_name
from pvlab.extraction._engine.records import CIRCUIT, Circuit
from pvlab.findings import Finding
from pvlab.quantities import Array, thermal_voltage

Fixed = dict[str, Array]  # By the user's names, one value a curve.
SECOND = ("saturation_current_2", "nNsVth_2", "n_2")
_NEEDS_CONDITIONS = "fixed {name} needs {whose} {cells_in_series:name} and {temperature:name}"


def idealities(parameters: Any) -> dict[str, str]:
    """Return the ideality factors that go with these parameters, each with the name of its nNsVth."""
    return {
        n: volts
        for n, volts in (("n", "nNsVth"), ("n_2", "nNsVth_2"))
        if volts in parameters and n not in parameters
    }


def named(fixed: Any, model: CurveModel) -> dict[str, Any]:
    """Return what the user gave as a dict, after checking that the model has those names."""
    if fixed is None:
        return {}
    if not hasattr(fixed, "keys"):
        raise ValueError(f"fixed must map names to values, as in {{'resistance_series': 0.3}}, not {fixed!r}")
    given, names = dict(fixed), (*model.parameters, *idealities(model.parameters))
    for name in given:
        if name not in names:
            raise ValueError(f"unknown fixed parameter {name!r}; choose from {', '.join(names)}")
    for n, volts in idealities(model.parameters).items():
        if n in given and volts in given:
            raise ValueError(f"fixed holds both {n} and {volts}, which set the same parameter; give one")
    return given


def holds_dark(photocurrent: Any) -> bool:
    """Tell whether a fixed photocurrent is one 0 for all curves, which asks for dark fits."""
    return np.size(photocurrent) == 1 and bool(np.all(photocurrent == 0))


def checked(name: str, value: Any, count: int) -> Array:
    """Return one value a curve. Among values given a curve each, NaN passes: that curve alone will fail."""
    values = per_curve(value, f"fixed {name}", count)
    if name in ("resistance_series", "saturation_current_2") or (
        name == "photocurrent" and holds_dark(value)
    ):
        rule, possible = "finite and zero or positive", np.isfinite(values) & (values >= 0)
    elif name == "resistance_shunt":
        rule, possible = "positive, or inf for no shunt", values > 0
    elif usual_name(name) or name in ("n", "n_2"):
        rule, possible = "finite and positive", np.isfinite(values) & (values > 0)
    else:
        rule, possible = "finite", np.isfinite(values)
    if np.ndim(value):
        possible |= np.isnan(values)
    if not possible.all():
        raise ValueError(f"fixed {name} must be {rule}, not {values[~possible][0]:g}")
    return values


def volts_per_ideality(curves: xr.Dataset) -> Array | None:
    """Return ``nNsVth/n`` for each curve, if the set states its cells and temperature."""
    if "temperature" not in curves.variables or "cells_in_series" not in curves.variables:
        return None
    return curves.variables["cells_in_series"].values * thermal_voltage(
        curves.variables["temperature"].values
    )


def held_values(
    model: CurveModel, fixed: Fixed, curves: xr.Dataset
) -> tuple[Array, list[tuple[np.ndarray, Finding]]]:
    """Return the model's arguments for each curve, with NaN for those to be fitted.

    Also returns each kind of value that some curves lack, as a mask of them and the reason why they must
    fail.
    """
    held, lacking = dict.fromkeys(model.parameters, np.full(curves.sizes["curve"], np.nan)), []
    for name in model.arguments[len(model.parameters) :]:
        if name in curves.variables:
            held[name] = curves.variables[name].values
            reason = Finding("no_condition", "{model} needs this curve's {name}", model=model.name, name=name)
            lacking.append((np.isnan(held[name]), reason))
    for name, values in fixed.items():
        if volts_name := idealities(model.parameters).get(name):
            if (volts := volts_per_ideality(curves)) is None:
                wording = _NEEDS_CONDITIONS + "; without, fix {volts}"
                raise ValueError(
                    Finding("no_condition", wording, name=name, whose="the curves'", volts=volts_name)
                )
            lacking.append(
                (~(volts > 0), Finding("no_condition", _NEEDS_CONDITIONS, name=name, whose="this curve's"))
            )
            held[volts_name] = values * np.where(volts > 0, volts, np.nan)
        else:
            held[name] = values
        lacking.append(
            (np.isnan(values), Finding("fixed_unknown", "fixed {name} is NaN for this curve", name=name))
        )
    return model.table(held), lacking


def as_circuits(held: Array) -> np.ndarray:
    """Return the engine's `Circuit` for each curve, from columns that begin with the usual five."""
    circuits = Circuit.full(len(held), np.nan)
    for name, values in zip(CIRCUIT, held.T, strict=False):
        circuits[name] = 1 / values if name == "conductance_shunt" else values
    return circuits


def free(circuits: np.ndarray) -> np.ndarray:
    """Tell which of (iph, i0, rs, g, a) are not fixed, with one row a curve."""
    return np.column_stack([np.isnan(circuits[name]) for name in CIRCUIT])
