"""Checks of the curves, conditions and options that a model is given. Each error names its cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.curves import check_conditions, is_half_cut, per_curve
from pvlab.findings import Finding
from pvlab.models._messages import finding
from pvlab.quantities import ZERO_CELSIUS, Array, check_above_absolute_zero

MOST_SUNS = 2  # An irradiance that never exceeds this number is in suns or kW/m².
STEEPEST_BETA = -0.012  # Of Voc per K, which is three times silicon's. A steeper beta_voc is not in V/K.
_HOTTEST = 200.0  # °C. No module works above this, and none works below it in kelvin.


def outside(values: Any, limits: tuple[Any, Any]) -> Any:
    """Return True where `values` lie below the first limit or above the second. NaN lies nowhere."""
    return (values < limits[0]) | (values > limits[1])


def check_temperature(celsius: Any) -> None:
    """Refuse temperatures that no working module has in °C."""
    if np.any(celsius > _HOTTEST):
        raise ValueError(f"a temperature of {np.nanmax(celsius):g} looks like kelvin; give it in °C")
    if np.any(celsius <= -ZERO_CELSIUS):
        raise ValueError(f"a temperature of {np.nanmin(celsius):g} °C is below absolute zero")


def curve_set(curves: Any) -> xr.Dataset:
    """Return `curves` on (curve, point), after checking that they are a curve set and not empty."""
    from pvlab.extraction.inputs import as_curve_set

    if not (curves := as_curve_set(curves)).sizes["curve"]:
        raise ValueError("there are no curves")
    check_conditions(curves)
    return curves


def measured_conditions(irradiance: Array, temperature: Array) -> tuple[Array, Array]:
    """Return measured conditions with NaN for each that cannot be used, and refuse ones in other units.

    A logger's mark such as -9999 stands for a missing reading. A few readings that are too hot are a sensor's
    faults, but if most are, the unit is wrong.
    """
    irradiance = np.where((irradiance > 0) & np.isfinite(irradiance), irradiance, np.nan)
    if (most := np.fmax.reduce(irradiance, initial=np.nan)) <= MOST_SUNS:
        raise ValueError(f"irradiance is at most {most:g}, which looks like suns or kW/m²; give it in W/m²")
    check_above_absolute_zero(temperature)
    if (possible := temperature > -ZERO_CELSIUS).any():
        check_temperature(np.median(temperature[possible]))
    return irradiance, np.where(possible & (temperature <= _HOTTEST), temperature, np.nan)


def span_of(conditions: Any) -> Finding:
    """Return the range of the irradiances and of the temperatures in the two rows of `conditions`."""
    (dim, cold), (bright, hot) = np.min(conditions, axis=1), np.max(conditions, axis=1)
    return finding("span", dim=dim, bright=bright, cold=cold, hot=hot)


def has_back_temperature(data: Any) -> bool:
    """Whether a Dataset's temperature is the back surface's, as in NREL's files, and not the cells'."""
    back = data.get("temperature_back")
    return back is not None and bool(data.get("temperature", back).equals(back))


def cell_count(values: Any) -> int:
    """Return the one number of cells in series among `values`. NaN and None stand for unknown."""
    counts = np.unique(per_curve(values, "cells_in_series", np.size(values)))
    counts = counts[~np.isnan(counts)]
    if counts.size == 0:
        raise ValueError(finding("cells_missing"))
    if counts.size > 1:
        raise ValueError(f"cells_in_series differs between rows ({listed(counts)}); fit one module at a time")
    check_conditions(xr.Dataset({"cells_in_series": counts[0]}))
    return int(counts[0])


def equal_columns(given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return equally long columns. A single value serves every row, and None and masked entries are NaN."""
    arrays = {name: np.atleast_1d(np.nan if values is None else values) for name, values in given.items()}
    for name, values in arrays.items():
        if values.ndim > 1:
            raise ValueError(f"{name} must be one value or a 1-D array, not {values.ndim}-D")
    lengths = {name: len(values) for name, values in arrays.items() if len(values) != 1}
    if len(set(lengths.values())) > 1:
        told = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the columns differ in length: {told}")
    unmasked = (as_array(x, object) if np.ma.is_masked(x) else x for x in arrays.values())
    return dict(zip(arrays, np.broadcast_arrays(*unmasked), strict=True))


def listed(values: Any, shown: int = 5) -> str:
    """Return the first few of some names or counts, for a message."""
    more = ["..."] if len(values) > shown else []
    return ", ".join(str(value).removesuffix(".0") for value in (*values[:shown], *more))


def half_cut(v_oc: float, cells: int) -> list[Finding]:
    """Return the advice to count half-cut cells once, if this module needs it."""
    advice = finding("half_cut", cells=cells, volts=v_oc / cells, cells_in_series=cells // 2)
    return [advice] if is_half_cut(v_oc, cells) else []
