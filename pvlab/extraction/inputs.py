"""Turn what a user passes into plain arrays with one row a curve."""

from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.curves import per_curve
from pvlab.extraction._engine.records import CIRCUIT, Circuit
from pvlab.findings import Finding
from pvlab.quantities import PARAMETERS, Array

# A lit device's saturation current is far below this share of its photocurrent. That shows which way round
# a five by five table of parameters lies.
_LARGEST_SATURATION = 0.01


def as_curve_set(curves: Any) -> xr.Dataset:
    """Check a curve set and put it on ``(curve, point)``. One curve selected with ``isel`` is a set too."""
    if not isinstance(curves, xr.Dataset) or not {"voltage", "current"} <= set(curves.variables):
        raise ValueError(
            "curves must be a curve set with voltage and current, as make_curves and read_curves return"
        )
    if "curve" not in curves.dims:
        curves = curves.expand_dims("curve")
    for name in ("voltage", "current"):
        if set(curves.variables[name].dims) != {"curve", "point"}:
            raise ValueError(f"{name} must lie on (curve, point), not on {curves[name].dims}")
        units = curves.variables[name].attrs.get("units")
        if units not in (None, *(("V",) if name == "voltage" else ("A", "A/cm²"))):
            raise ValueError(f"{name} is in {units}; convert it to {'V' if name == 'voltage' else 'A'}")
    in_order = curves.variables["voltage"].dims == curves.variables["current"].dims == ("curve", "point")
    return curves if in_order else curves.transpose("curve", "point", ...)


def one_curve(curves: Any, position: Any, name: str = "curve") -> xr.Dataset:
    """Select the curve at `position`, which the user gave as `name`. None asks for the set's only curve."""
    curves = as_curve_set(curves)
    if not (count := curves.sizes["curve"]):
        raise ValueError("the curve set is empty")
    if position is None and count > 1:
        wording = f"the set holds {{count}} curves; choose one with {{{name}:name}}"
        raise ValueError(Finding("several_curves", wording, count=count))
    if position is not None and not (isinstance(position, Integral) and -count <= int(position) < count):
        raise ValueError(f"{name} must be a position from 0 to {count - 1}, not {position!r}")
    return curves.isel(curve=[position or 0]).compute()


def samples(curves: xr.Dataset) -> tuple[Array, Array]:
    """Voltage and current as 2-D arrays."""
    return np.asarray(curves.variables["voltage"], float), np.asarray(curves.variables["current"], float)


def non_negative(values: Any, name: str, count: int) -> Array:
    """As `per_curve`, for a noise level or ratio."""
    array = per_curve(values, name, count)
    if (bad := array[(array < 0) | np.isinf(array)]).size:
        raise ValueError(f"{name} must be finite and zero or positive, not {bad[0]:g}")
    return array


def parameter_rows(source: Any, name: str, count: int) -> np.ndarray:
    """Return a `Circuit` for each curve, from a fit, a mapping or five values in pvlib's order."""
    try:
        columns = [source[key] for key in PARAMETERS] if hasattr(source, "keys") else list(source)
    except (KeyError, TypeError):
        columns = []
    if len(columns) != 5:
        raise ValueError(f"{name} must be a fit, or hold {', '.join(PARAMETERS)}")
    rows = np.empty(count, Circuit.dtype)
    for field, column in zip(CIRCUIT, columns, strict=True):
        rows[field] = per_curve(column, name, count)
    is_square = not hasattr(source, "keys") and all(np.size(column) == 5 for column in columns)
    if is_square and (rows["saturation_current"] > _LARGEST_SATURATION * rows["photocurrent"]).any():
        raise ValueError(f"{name} seems to have a row for each curve; transpose it, or name its columns")
    with np.errstate(divide="ignore"):
        rows["conductance_shunt"] = 1 / rows["conductance_shunt"]  # It was given as a resistance.
    return rows


def check_one_diode(source: Any, name: str) -> None:
    """Refuse parameters with a second diode, for a calculation that knows only the first."""
    if "parameters" in getattr(source, "attrs", ()):
        raise ValueError(
            f"{name} is a fit of {source.attrs['model']}, and this calculation is for a single diode"
        )
    if hasattr(source, "keys") and (as_array(source.get("saturation_current_2", 0.0)) > 0).any():
        raise ValueError(f"{name} has a second diode, and this calculation is for a single diode")


def unpack(circuits: Any) -> tuple[Array, ...]:
    """``(iph, i0, rs, g, a)``, from records that have the fields of a `Circuit`."""
    return tuple(circuits[name] for name in CIRCUIT)


def physical(circuits: np.ndarray) -> np.ndarray:
    """Return a mask of the circuits that describe a real, lit device."""
    iph, i0, rs, g, a = columns = np.array(unpack(circuits))
    return np.isfinite(columns).all(0) & (iph > 0) & (i0 > 0) & (rs >= 0) & (g >= 0) & (a > 0)
