"""Curve sets: I-V sweeps as an ``xarray.Dataset`` on ``(curve, point)``."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array, check_switches, has_mask
from pvlab.quantities import Array, check_above_absolute_zero, units_of

MAX_PADDED_VALUES = 500_000_000  # Voltage and current then take 8 GB, about all that a laptop can spare.
_MAX_SPARSE_VALUES = 100_000_000  # For a set that is over nine tenths padding, and so wastes that memory.
_HOTTEST = 200.0  # °C. No working cell is hotter, and no usual temperature in kelvin is lower.
_LEAST_CELL_VOC = 0.42  # V. Every working cell gives more, and half of a silicon cell's Voc is less.
_FEWEST_HALF_CUT = 12  # Cells. No smaller module is built in two halves.
HALF_CUT = (
    "cells_in_series = {cells} gives an implausible {volts:.2f} V a cell at open circuit. A half-cut module "
    "of {cells} cells has {cells_in_series} in series: count them once, with {cells_in_series:option}"
)


def is_half_cut(v_oc: Any, cells: Any) -> Any:
    """Return True where a module's reference `v_oc` in V shows that its cells lie in two parallel halves.

    Counting each half cell also halves the ideality factor, to about 0.5.
    """
    return (cells >= _FEWEST_HALF_CUT) & (v_oc / cells <= _LEAST_CELL_VOC)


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
    """Return a new 2-D array or, if the curves differ in length, a list with an array for each."""
    try:
        try:
            array = as_array(values).copy()
        except ValueError:
            rows = [as_array(row) for row in values]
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


def _readings(voltage: Any, current: Any) -> tuple[Array, Array]:
    """Return voltage and current as two arrays of one shape, with a row for each curve."""
    v, i = _rows(voltage, "voltage"), _rows(current, "current")
    if len(v) == 1 and len(i) > 1:
        check_padding(len(i), len(v[0]))
        v = np.repeat(v, len(i), axis=0)
    if len(v) != len(i):
        raise ValueError(f"voltage holds {len(v)} curves and current {len(i)}")
    is_ragged = isinstance(v, list) or isinstance(i, list)
    for index in range(len(v) if is_ragged else min(len(v), 1)):
        if len(v[index]) != len(i[index]):
            raise ValueError(f"curve {index} has {len(v[index])} voltages and {len(i[index])} currents")
    v, i = _padded(v), _padded(i)
    if has_mask(voltage) or has_mask(current):  # A fit skips a point only if both its readings are NaN.
        masked = np.isnan(v) | np.isnan(i)
        v[masked] = i[masked] = np.nan
    return v, i


def per_curve(values: Any, name: str, count: int, dtype: Any = float) -> np.ndarray:
    """Return `count` values, given one for all curves or one for each. None and masked numbers are NaN."""
    try:
        array = as_array(values, dtype)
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
    voltage : array_like
        In V, in measured order: one curve (1-D), many (2-D), or a list of curves of unequal length. One row
        of voltages may serve many rows of currents.
    current : array_like
        In A, positive when generating, in the same shape. A point that is masked in the voltage or in the
        current is left out: both its readings become NaN.
    irradiance : float or array_like, optional
        In W/m². This and the next four take one value for all curves, or one for each. A value that is NaN
        or masked is unknown.
    temperature : float or array_like, optional
        The cell temperature in °C.
    cells_in_series : int or array_like, optional
        The number of cells in series.
    time : datetime or array_like, optional
        When each curve was measured.
    label : str or array_like, optional
        A name for each curve.
    per_area : bool
        True if the current is a density in A/cm². Results are then per cm², and are labelled so.

    Returns
    -------
    xarray.Dataset
        ``voltage`` and ``current`` on ``(curve, point)``, padded with NaN, and the rest on ``curve``.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.make_curves([[0, 10, 20], [0, 15]], [[8, 7.9, 7.8], [4, 3.9]], irradiance=[1000, 500])
    >>> curves["current"].values.tolist()
    [[8.0, 7.9, 7.8], [4.0, 3.9, nan]]
    """
    check_switches(per_area=per_area)
    variables: dict[str, Any] = {
        name: (("curve", "point"), rows, {"units": units_of(name, per_area=per_area)})
        for name, rows in zip(("voltage", "current"), _readings(voltage, current), strict=True)
    }
    count = len(variables["voltage"][1])
    for name, values, dtype in (
        ("irradiance", irradiance, float),
        ("temperature", temperature, float),
        ("cells_in_series", cells_in_series, float),
        ("label", label, str),
    ):
        if values is not None:
            variables[name] = ("curve", per_curve(values, name, count, dtype), {"units": units_of(name)})
    if time is not None:  # A time has no units attribute: netCDF keeps its encoding there.
        variables["time"] = ("curve", per_curve(time, "time", count, "datetime64[ns]"))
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
        check_above_absolute_zero(celsius)
        if celsius.size and np.median(celsius) > _HOTTEST:
            raise ValueError(f"temperature is {np.median(celsius):g}, which looks like kelvin; give it in °C")


def labelled(curves: xr.Dataset, **labels: Any) -> xr.Dataset:
    """Add variables on ``curve``. Each is one value for all the curves, or has a value for each."""
    size = curves.sizes["curve"]
    return curves.assign({k: ("curve", np.full(size, x), {"units": units_of(k)}) for k, x in labels.items()})


def is_per_area(curves: xr.Dataset) -> bool:
    """Return True if the set's current is a density in A/cm²."""
    return curves["current"].attrs.get("units") == units_of("current", per_area=True)


def points(curves: xr.Dataset, index: int = 0) -> tuple[Array, Array]:
    """Return the points of one curve in measured order, without padding or missing points.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set, or one curve selected from it.
    index : int
        The position of the curve in the set.

    Returns
    -------
    voltage : numpy.ndarray
        In V.
    current : numpy.ndarray
        In A.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.curves import points
    >>> points(pvlab.make_curves([[0, 10, 20], [0, 15]], [[8, 7.9, 7.8], [4, 3.9]]), 1)
    (array([ 0., 15.]), array([4. , 3.9]))
    """
    one = curves.isel(curve=index) if "curve" in curves.dims else curves
    voltage, current = one["voltage"].values, one["current"].values
    known = np.isfinite(voltage) & np.isfinite(current)
    return voltage[known], current[known]
