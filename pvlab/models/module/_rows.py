"""The rows of a module fit: one a curve or matrix entry, each used or with a reason why not."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.models import checks
from pvlab.models._landmarks import LANDMARKS
from pvlab.quantities import Array, units_of

CONDITIONS = ("irradiance", "temperature")


def cells_of(data: Any, cells_in_series: Any) -> int:
    """The number of cells in series, after checking that the data are of one module."""
    if "module" in data:
        checks.check_one_module(data["module"])
    return checks.cell_count(data.get("cells_in_series") if cells_in_series is None else cells_in_series)


def numeric_columns(table: Any, names: tuple[str, ...]) -> Array:
    """Numeric columns on (name, row); a single value serves every row."""
    columns = []
    for name in names:
        try:
            columns.append(pd.Series(np.atleast_1d(table[name])).to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be one column of numbers: {error}") from None
    lengths = {len(column) for column in columns}
    if 0 in lengths:
        raise ValueError("there are no measurements to fit")
    if len(lengths - {1}) > 1:
        raise ValueError(f"the columns differ in length: {', '.join(map(str, sorted(lengths)))}")
    return np.array(np.broadcast_arrays(*columns))


def completed(table: Any) -> Any:
    """`table`, with ``i_mp`` or ``v_mp`` worked out from ``p_mp`` if only that one is missing."""
    for absent, other in (("i_mp", "v_mp"), ("v_mp", "i_mp")):
        if absent not in table and other in table and "p_mp" in table:
            power, factor = numeric_columns(table, ("p_mp", other))
            with np.errstate(divide="ignore", invalid="ignore"):
                return {**table, absent: power / factor}
    return table


def left_out(reason: np.ndarray) -> list[str]:
    """A warning for each kind of unusable condition."""
    texts, counts = np.unique(reason[reason != ""], return_counts=True)
    return [
        f"{text} in {n} of {len(reason)} measurements, which are left out"
        for text, n in zip(texts, counts, strict=True)
    ]


def screen(reason: np.ndarray, marks: Array) -> np.ndarray:
    """Add to `reason` the rows whose key points no generating module has."""
    i_sc, v_oc, i_mp, v_mp = marks.T[:4]
    found = np.select(
        [~np.isfinite(marks).all(axis=1), (marks <= 0).any(axis=1), i_mp >= i_sc, v_mp >= v_oc],
        [
            "a key point is missing",
            "a key point is not positive",
            "i_mp is not below i_sc",
            "v_mp is not below v_oc",
        ],
        "",
    )
    reason = np.where(reason == "", found, reason)
    if (reason != "").all():
        raise ValueError(f"no measurement can be used; most often, {pd.Series(reason).mode()[0]}")
    return reason


def make_details(data: Array, reason: np.ndarray, *, per_area: bool = False) -> xr.Dataset:
    """Conditions and landmarks on ``curve``, with which are used and why not."""
    like = {"i_half": "current", "v_half": "voltage"}
    variables = {
        name: ("curve", values, {"units": units_of(like.get(name, name), per_area=per_area)})
        for name, values in zip((*CONDITIONS, *LANDMARKS), data, strict=False)
    }
    variables["p_mp"] = ("curve", data[4] * data[5], {"units": units_of("p_mp", per_area=per_area)})
    return with_reasons(xr.Dataset(variables), reason)


def with_reasons(details: xr.Dataset, reason: np.ndarray) -> xr.Dataset:
    """`details` with these reasons; a row without one is used."""
    plain = {"units": "1"}
    return details.assign(used=("curve", reason == "", plain), reason=("curve", reason.astype(str), plain))


def rows_in_use(details: xr.Dataset) -> tuple[Array, Array]:
    """The conditions (2, curve) and landmarks (curve, 4 or 6) of the rows in use."""
    rows = np.array([details[name].values for name in (*CONDITIONS, *LANDMARKS) if name in details])
    rows = rows[:, details["used"].values]
    return rows[:2], rows[2:].T
