"""Reading curve sets and fits for display: rows, intervals, names and numbers as text."""

import re
import unicodedata
from typing import Any

import numpy as np
import xarray as xr

from pvlab.quantities import Array, units_of

TITLES = {
    "photocurrent": "Photocurrent",
    "saturation_current": "Saturation current",
    "resistance_series": "Series resistance",
    "resistance_shunt": "Shunt resistance",
    "conductance_shunt": "Shunt conductance",
    "nNsVth": "nNsVth",
    "n": "Ideality factor",
    "i_sc": "Isc",
    "v_oc": "Voc",
    "i_mp": "Imp",
    "v_mp": "Vmp",
    "p_mp": "Pmp",
    "rmse": "rmse",
    "sigma_v": "Voltage noise",
    "sigma_i": "Current noise",
}
_Z95 = 1.959964


def as_set(dataset: Any, name: str, needs: str | None = None) -> xr.Dataset:
    """`dataset` with its ``curve`` dimension, which ``isel(curve=3)`` drops."""
    if not isinstance(dataset, xr.Dataset):
        raise ValueError(f"{name} must be an xarray.Dataset, not {type(dataset).__name__}")
    if needs and needs not in dataset:
        known = ", ".join(map(str, dataset.data_vars))
        raise ValueError(f"there is no {needs!r} in {name}, only {known}")
    if "curve" not in dataset.dims:
        return dataset.expand_dims("curve")
    if not dataset.sizes["curve"]:
        raise ValueError(f"{name} is empty")
    return dataset


def is_pooled(curves: xr.Dataset, fits: xr.Dataset) -> bool:
    """Whether one fit stands for all the curves. Otherwise fit k belongs to curve k."""
    shown, fitted = curves.sizes["curve"], fits.sizes["curve"]
    if 1 < fitted < shown:
        raise ValueError(f"there are {shown} curves and only {fitted} fits; select the same curves from both")
    return fitted < shown


def is_ok(fits: xr.Dataset) -> np.ndarray:
    """Which rows hold a fit."""
    return fits["ok"].values.astype(bool) if "ok" in fits else np.ones(fits.sizes["curve"], bool)


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices, evenly over ``range(count)``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def units(dataset: xr.Dataset, name: str) -> str:
    """A variable's units; empty for a pure number."""
    found = str(dataset[name].attrs.get("units", units_of(name)))
    return "" if found == "1" else found


def heading(dataset: xr.Dataset, name: str) -> str:
    """A variable's name in words, with its units."""
    title = TITLES.get(name, name.replace("_", " ").capitalize())
    return f"{title} ({units(dataset, name)})" if units(dataset, name) else title


def interval(fits: xr.Dataset, name: str) -> tuple[Array, Array]:
    """The ends of the 95 % interval, NaN where there is no standard error.

    It is symmetric in what the fit works in: the logarithm of the saturation current and the shunt
    conductance. So no end is negative, and the shunt resistance may reach inf.
    """
    value = fits[name].values.astype(float)
    if name == "resistance_shunt" and "conductance_shunt_stderr" in fits:  # It bounds an infinite one too.
        low, high = interval(fits, "conductance_shunt")
        with np.errstate(divide="ignore"):
            return 1 / high, 1 / low
    half = _Z95 * fits[f"{name}_stderr"].values if f"{name}_stderr" in fits else np.full_like(value, np.nan)
    with np.errstate(all="ignore"):
        if name == "saturation_current":
            return value * np.exp(-half / value), value * np.exp(half / value)
        if name == "resistance_shunt":
            return value / (1 + half / value), value / np.maximum(1 - half / value, 0)
        return np.maximum(value - half, 0), value + half


def number(value: float, digits: int = 4) -> str:
    """A number for reading: a dash for none."""
    if np.isnan(value):
        return "–"
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{digits + 6}g}" if 1 <= abs(rounded) < 1e6 else f"{rounded:.{digits}g}"


def printable(text: Any, width: int | None = None) -> str:
    """One line without control or direction characters, cut in the middle to `width`."""
    line = " ".join(str(text).split())
    if width and len(line) > width:
        line = f"{line[: width // 2]}…{line[len(line) - (width - 1) // 2 :]}"
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Cn") else c for c in line)


def text_at(dataset: xr.Dataset, name: str, index: int) -> str:
    """One curve's label, reason, warning or notes; empty where there is none."""
    if name not in dataset:
        return ""
    value = dataset[name].values[index]
    return "" if value is None or value != value else str(value)


def conditions(dataset: xr.Dataset, index: int) -> str:
    """One curve's irradiance and temperature, as far as they are known."""
    return ", ".join(
        f"{number(value, digits)} {units(dataset, name)}"
        for name, digits in (("irradiance", 4), ("temperature", 3))
        if name in dataset and np.isfinite(value := float(dataset[name].values[index]))
    )


def curve_numbers(dataset: xr.Dataset) -> np.ndarray:
    """The rows' positions, unless a ``curve`` coordinate keeps their places in a larger set."""
    numbers = dataset["curve"].values
    return numbers if numbers.dtype.kind in "iu" else np.arange(len(numbers))


def curve_name(curves: xr.Dataset, index: int, width: int = 80) -> str:
    """One curve's number, label and conditions."""
    number = curve_numbers(curves)[index]
    label = text_at(curves, "label", index).removesuffix(f": {number + 1}")  # The reader's own count.
    detail = ", ".join(filter(None, (printable(label, width), conditions(curves, index))))
    return f"Curve {number}: {detail}" if detail else f"Curve {number}"


def tally(dataset: xr.Dataset, name: str) -> list[tuple[str, int, int]]:
    """Each message of a text variable, with how many curves have it and the first of them.

    Messages that differ only in their numbers count as one, under the first one's wording.
    """
    if name not in dataset:
        return []
    found: dict[str, tuple[str, int, int]] = {}
    for index, text in enumerate(dataset[name].values.tolist()):
        for message in text.split("; ") if text and isinstance(text, str) else ():
            kind = re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "#", message)
            wording, count, first = found.get(kind) or (message, 0, int(curve_numbers(dataset)[index]))
            found[kind] = (wording, count + 1, first)
    return sorted(found.values(), key=lambda entry: -entry[1])
