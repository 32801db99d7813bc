"""Curve sets: I-V sweeps as an ``xarray.Dataset`` on ``(curve, point)``."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.quantities import Array, units_of

MAX_PADDED_VALUES = 500_000_000
_MAX_SPARSE_VALUES = 100_000_000  # of a set that is over nine tenths padding


def check_padding(
    count: int,
    width: int,
    points: int | None = None,
    advice: str = "put the long curves in a set of their own",
) -> None:
    """Refuse `count` curves padded to `width` if they are too many values, or mostly not their `points`."""
    sparse = points is not None and count * width > 10 * points
    if count * width > (limit := _MAX_SPARSE_VALUES if sparse else MAX_PADDED_VALUES):
        raise ValueError(
            f"{count:,} curves padded to the longest ({width:,} points) exceed the limit of {limit:,} values"
            f"{' for a set that is mostly padding' if sparse else ''}; {advice}"
        )


def _rows(values: Any, name: str) -> Array | list[Array]:
    """A 2-D array or, for ragged input, one array a curve."""
    try:
        try:
            array = np.array(values, dtype=float)
        except ValueError:
            rows = [np.asarray(row, dtype=float) for row in values]
            if any(row.ndim != 1 for row in rows):
                raise ValueError("its rows are not all sequences of numbers") from None
            return rows
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be 1-D, 2-D or a list of curves, not {array.ndim}-D")
    return np.atleast_2d(array)


def _padded(rows: Array | list[Array]) -> Array:
    if isinstance(rows, np.ndarray):
        return rows
    width = max(map(len, rows))
    check_padding(len(rows), width, sum(map(len, rows)))
    padded = np.full((len(rows), width), np.nan)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded


def per_curve(values: Any, name: str, count: int, dtype: Any = float) -> np.ndarray:
    """One value or one a curve, as `count` values. As a float, None is NaN."""
    try:
        array = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read: {error}") from None
    if array.ndim > 1 or array.size not in (1, count):
        raise ValueError(f"{name} has {array.size} values for {count} curves")
    return np.broadcast_to(array, count).copy()


def make_curves(
    voltage: Any,
    current: Any,
    irradiance: Any = None,
    temperature: Any = None,
    cells_in_series: Any = None,
    *,
    time: Any = None,
    label: Any = None,
    per_area: bool = False,
) -> xr.Dataset:
    """Build a curve set from arrays.

    Parameters
    ----------
    voltage, current
        In V and A, current positive when generating, in measured order: one curve (1-D), many
        (2-D), or lists of unequal length. One voltage row may serve many current rows.
    irradiance, temperature, cells_in_series, time, label
        One value, or one a curve; W/m² and cell temperature in °C. NaN stands for unknown.
    per_area
        The current is a density in A/cm². Results are then per cm² and labelled so.

    Returns
    -------
    xarray.Dataset
        ``voltage`` and ``current`` on ``(curve, point)``, padded with NaN; the rest on ``curve``.
    """
    v, i = _rows(voltage, "voltage"), _rows(current, "current")
    if len(v) == 1 and len(i) > 1:
        check_padding(len(i), len(v[0]))
        v = np.repeat(v, len(i), axis=0)
    if len(v) != len(i):
        raise ValueError(f"voltage holds {len(v)} curves and current {len(i)}")
    for index in range(min(len(v), 1) if isinstance(v, np.ndarray) and isinstance(i, np.ndarray) else len(v)):
        if len(v[index]) != len(i[index]):
            raise ValueError(f"curve {index} has {len(v[index])} voltages and {len(i[index])} currents")

    variables: dict[str, Any] = {
        name: (("curve", "point"), _padded(rows), {"units": units_of(name, per_area=per_area)})
        for name, rows in (("voltage", v), ("current", i))
    }
    for name, values, dtype in (
        ("irradiance", irradiance, float),
        ("temperature", temperature, float),
        ("cells_in_series", cells_in_series, float),
        ("label", label, str),
    ):
        if values is not None:
            variables[name] = ("curve", per_curve(values, name, len(v), dtype), {"units": units_of(name)})
    if time is not None:  # A time has no units attribute: netCDF keeps its encoding there.
        variables["time"] = ("curve", per_curve(time, "time", len(v), "datetime64[ns]"))
    curves = xr.Dataset(variables)
    check_conditions(curves)
    return curves


def check_conditions(curves: xr.Dataset) -> None:
    """Refuse a cell count or a temperature that cannot be one."""
    if "cells_in_series" in curves:
        cells = np.atleast_1d(curves["cells_in_series"].values)
        bad = cells[(cells < 1) | (np.floor(cells) < cells) | np.isinf(cells)]
        if bad.size:
            raise ValueError(f"cells_in_series must be a whole number of at least 1, not {bad[0]:g}")
    if "temperature" in curves:
        celsius = np.atleast_1d(curves["temperature"].values)
        celsius = celsius[np.isfinite(celsius)]
        if celsius.size and np.median(celsius) > 200:
            raise ValueError(f"temperature is {np.median(celsius):g}, which looks like kelvin; give it in °C")


def is_per_area(curves: xr.Dataset) -> bool:
    """Whether the set's current is a density in A/cm²."""
    return curves["current"].attrs.get("units") == units_of("current", per_area=True)


def points(curves: xr.Dataset, index: int = 0) -> tuple[Array, Array]:
    """Voltage and current of one curve in measured order, without padding or missing points."""
    one = curves.isel(curve=index) if "curve" in curves.dims else curves
    voltage, current = one["voltage"].values, one["current"].values
    known = np.isfinite(voltage) & np.isfinite(current)
    return voltage[known], current[known]
