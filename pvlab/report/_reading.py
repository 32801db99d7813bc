"""Reading curve sets and fits for display: rows, intervals, names and numbers as text."""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab.extraction import left_out
from pvlab.quantities import Array, names_of, units_of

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


def is_left_out(curves: xr.Dataset, fits: xr.Dataset | None, indices: list[int]) -> np.ndarray:
    """Which points of these curves their fit left out."""
    chosen = curves.isel(curve=indices).transpose("curve", ...)
    if "is_left_out" in chosen:  # Curves that were thinned or taken from a pool carry it.
        return chosen["is_left_out"].values == 1
    if fits is not None and "left_out" in fits:
        with suppress(ValueError):  # A fit may be drawn over other curves than its own.
            if is_pooled(curves, fits):
                return left_out(curves, fits).values[indices] != ""
            return left_out(chosen, fits.isel(curve=indices)).values != ""
    return np.zeros(chosen["voltage"].shape, bool)


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices, evenly over ``range(count)``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def units(dataset: xr.Dataset, name: str) -> str:
    """A variable's units; empty for a pure number."""
    found = str(dataset[name].attrs.get("units", units_of(name)))
    return "" if found == "1" else found


def as_density(title: str, unit: str) -> str:
    """Isc as Jsc, and so on, if the unit is that of a current density."""
    return re.sub(r"^I(?=sc|mp|ph|0)", "J", title) if unit.endswith("A/cm²") else title


def heading(dataset: xr.Dataset, name: str) -> str:
    """A variable's name in words, with its units."""
    plain, unit = name.removeprefix("measured_"), units(dataset, name)
    title = as_density(names_of(plain).title, unit)
    return "Measured " * (plain != name) + (f"{title} ({unit})" if unit else title)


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
        if name.startswith("saturation_current"):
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


class Tally(NamedTuple):
    """Messages that differ only in their numbers."""

    wording: str  # of the first
    curves: int
    first: int
    pattern: str  # with # for each number
    alike: bool  # even in their numbers


def tally(dataset: xr.Dataset, name: str) -> list[Tally]:
    """The messages of a text variable, the commonest first."""
    if name not in dataset:
        return []
    texts = dataset[name].values.tolist()
    firsts = dict(zip(texts[::-1], curve_numbers(dataset)[::-1].tolist(), strict=True))
    found: dict[str, Tally] = {}
    for text, times in Counter(texts).items():
        for message in text.split("; ") if text and isinstance(text, str) else ():
            pattern = re.sub(r"(?<!\w)-?\d+([.,]\d+)*(e[-+]?\d+)?", "#", message)
            pattern = re.sub(r"# point\b", "# points", pattern)
            entry = found.get(pattern) or Tally(message, 0, firsts[text], pattern, True)
            alike = entry.alike and message == entry.wording
            found[pattern] = entry._replace(curves=entry.curves + times, alike=alike)
    return sorted(found.values(), key=lambda entry: -entry.curves)
