"""Reading curve sets and fits for display: rows, intervals, names and numbers as text."""

import os
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import usual_name
from pvlab.extraction import model_of
from pvlab.quantities import KEY_POINTS, Array, names_of, units_of

_Z95 = 1.959964  # Standard errors either side of an estimate, for a 95 % interval.
_NEVER_NEGATIVE = (*KEY_POINTS, "conductance_shunt", "n", "n_2")  # Beside the five usual parameters.
_AFTER_FILE = ": "  # The reader's labels are a file's name, this, and the sweep's name or count.


def as_set(dataset: Any, name: str, needs: str | None = None) -> xr.Dataset:
    """Check an argument, and return it with its ``curve`` dimension, which ``isel(curve=3)`` drops."""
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


def as_drawable(fits: Any, model: CurveModel | None) -> xr.Dataset:
    """Check fits whose curves are to be drawn. A stored fit of a `CurveModel` gets its model back."""
    fits = as_set(fits, "fits", "p_mp").copy()
    fits.encoding["model"] = model_of(fits, model)
    return fits


def is_pooled(curves: xr.Dataset, fits: xr.Dataset) -> bool:
    """Tell whether one fit stands for all the curves. Otherwise fit k belongs to curve k."""
    shown, fitted = curves.sizes["curve"], fits.sizes["curve"]
    if 1 < fitted < shown:
        raise ValueError(f"there are {shown} curves and only {fitted} fits; select the same curves from both")
    return fitted < shown


def is_ok(fits: xr.Dataset) -> np.ndarray:
    """Tell which rows hold a fit."""
    return fits["ok"].values.astype(bool) if "ok" in fits else np.ones(fits.sizes["curve"], bool)


def column(dataset: xr.Dataset, name: str) -> Array:
    """Return a variable's values, all NaN if there is no such variable."""
    return dataset[name].values.astype(float) if name in dataset else np.full(dataset.sizes["curve"], np.nan)


def spread(count: int, most: int) -> list[int]:
    """Return at most `most` indices, evenly over ``range(count)``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def units(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's units; empty for a pure number."""
    found = str(dataset[name].attrs.get("units", units_of(name)))
    return "" if found == "1" else found


def _as_density(name: str, unit: str) -> str:
    """Write Isc as Jsc, and so on, if the unit is that of a current density."""
    return re.sub(r"^I(?=sc|mp|ph|0)", "J", name) if unit.endswith("A/cm²") else name


def symbol(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's symbol, for the head of a narrow column."""
    stem = usual_name(name) or name.removeprefix("measured_")  # So photocurrent_2 is Iph2.
    count = name.removeprefix(f"{stem}_") if name.startswith(f"{stem}_") else ""
    return _as_density(names_of(stem).symbol + count, units(dataset, name))


def column_heading(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's symbol, with its units on a second line."""
    return f"{symbol(dataset, name)}\n{units(dataset, name)}"


def title(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's name in words, without saying whether it was measured."""
    return _as_density(names_of(name.removeprefix("measured_")).title, units(dataset, name))


def heading(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's name in words, with its units."""
    text = f"Measured {title(dataset, name)}" if name.startswith("measured_") else title(dataset, name)
    return f"{text} ({unit})" if (unit := units(dataset, name)) else text


def interval(fits: xr.Dataset, name: str) -> tuple[Array, Array]:
    """Return the ends of the 95 % interval, NaN where there is no standard error.

    It is symmetric in what the fit works in: the logarithm of the saturation current and the shunt
    conductance. So none of pvlab's own parameters gets a negative end, and the shunt
    resistance may reach inf.
    """
    value = fits[name].values.astype(float)
    if name == "resistance_shunt" and "conductance_shunt_stderr" in fits:  # It bounds an infinite one too.
        low, high = interval(fits, "conductance_shunt")
        with np.errstate(divide="ignore"):
            return 1 / high, 1 / low
    half = _Z95 * column(fits, f"{name}_stderr")
    with np.errstate(all="ignore"):
        if name.startswith("saturation_current"):
            return value * np.exp(-half / value), value * np.exp(half / value)
        if name == "resistance_shunt":
            return value / (1 + half / value), value / np.maximum(1 - half / value, 0)
        return np.maximum(
            value - half, 0 if usual_name(name) or name in _NEVER_NEGATIVE else -np.inf
        ), value + half


def number(value: float, digits: int = 4) -> str:
    """Write a number to so many significant digits, without an exponent up to a million; a dash for NaN."""
    if np.isnan(value):
        return "–"
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{digits + 6}g}" if 1 <= abs(rounded) < 1e6 else f"{rounded:.{digits}g}"


def _with_zeros(value: float, digits: int) -> str:
    """Write a value as `number` does, but with the trailing zeros that count."""
    has_decimals = abs(value) < 10 ** (digits - 1) * 0.95  # A larger one may round up to a whole number.
    return f"{value:#.{digits}g}".replace(".e", "e") if has_decimals else number(value, digits)


def with_error(value: float, error: float, most_digits: int = 6) -> tuple[str, str]:
    """Return a value down to the second digit of its standard error, and "± error" if there is one."""
    if not (np.isfinite(value) and 0 < error < np.inf):
        return number(value, max(most_digits - 1, 3)), ""
    digits = int(np.floor(np.log10(abs(value) or error)) - np.floor(np.log10(error))) + 2
    text = _with_zeros(value, min(max(digits, 3), most_digits))
    spread = _with_zeros(error, 2 if digits <= most_digits else 1)
    if "e" not in text and spread[1:] == "e-05":  # 0.00003 is no longer than 3e-05, and matches the value.
        spread = f"{float(spread):.5f}"
    return text, f"± {spread}"


def interval_text(low: float, high: float) -> str:
    """Write an interval with as many digits as tell its ends apart, and nothing if it is unknown."""
    digits = int(np.clip(np.log10(high / (high - low)) + 2.5, 4, 8)) if 0 < high - low < high else 4
    return "" if np.isnan(low + high) else f"{number(low, digits)} to {number(high, digits)}"


def printable(text: Any, width: int | None = None) -> str:
    """Return one line without control or direction characters, cut in the middle to `width`."""
    line = " ".join(str(text).split())
    if width and len(line) > width:
        line = f"{line[: width // 2]}…{line[len(line) - (width - 1) // 2 :]}"
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Cn") else c for c in line)


def texts(dataset: xr.Dataset, name: str) -> list[str]:
    """Return a text variable, with empty text for each row that has none."""
    values = dataset[name].values.tolist() if name in dataset else [""] * dataset.sizes["curve"]
    return ["" if value is None or value != value else str(value) for value in values]


def curve_numbers(dataset: xr.Dataset) -> np.ndarray:
    """Return the rows' positions, unless a ``curve`` coordinate keeps their places in a larger set."""
    numbers = dataset["curve"].values
    return numbers if numbers.dtype.kind in "iu" else np.arange(len(numbers))


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its rows' numbers as a coordinate, so that a selection keeps them."""
    return dataset.assign_coords(curve=curve_numbers(dataset))


def full_labels(dataset: xr.Dataset) -> list[str]:
    """Return each row's label, starting with its file's path where the command has recorded that."""
    labels = texts(dataset, "label")
    if "file" not in dataset:
        return labels
    files = texts(dataset, "file")
    starts = {file: os.path.basename(file) + _AFTER_FILE for file in set(files)}
    return [
        (file + _AFTER_FILE + (label + _AFTER_FILE).removeprefix(starts[file])).rstrip(_AFTER_FILE)
        for file, label in zip(files, labels, strict=True)
    ]


def shared_start(labels: list[str]) -> str:
    """Return the file's name that all these labels start with, or else their folder, with what ends it."""
    shared = os.path.commonprefix([label + _AFTER_FILE for label in labels])
    found = re.match(rf".+?{_AFTER_FILE}|.*[/\\]", shared)
    return found[0] if found else ""


def own_labels(dataset: xr.Dataset, start: str | None = None) -> list[str]:
    """Return the labels without the `start` that they share with others, or else among themselves."""
    labels = full_labels(dataset)
    start = shared_start(labels) if start is None else start
    return [f"{label}{_AFTER_FILE}".removeprefix(start).removesuffix(_AFTER_FILE) for label in labels]


def short_labels(dataset: xr.Dataset, start: str | None = None, width: int = 60) -> list[str]:
    """Return the `own_labels`, ready to be shown.

    A label that only counts the file's curves from 1 is left out, so that each curve has one number.
    """
    counted = zip(own_labels(dataset, start), curve_numbers(dataset).tolist(), strict=True)
    return ["" if label == str(number + 1) else printable(label, width) for label, number in counted]


def source(dataset: xr.Dataset) -> str:
    """Return the name of the file or the folder that all rows come from; empty if there is none."""
    shared = shared_start(full_labels(dataset)).removesuffix(_AFTER_FILE)
    return printable(Path(shared).name if "file" in dataset else shared, 80)


def curve_name(curves: xr.Dataset, index: int, width: int = 80) -> str:
    """Return one curve's number, label and conditions. A file that all curves share is left out."""
    start = shared_start(full_labels(curves.isel(curve=[0, -1]))) if curves.sizes["curve"] > 1 else ""
    details = short_labels(numbered(curves).isel(curve=[index]), start, width)
    for name, digits in (("irradiance", 4), ("temperature", 3)):
        if np.isfinite(value := column(curves, name)[index]):
            details.append(f"{number(value, digits)} {units(curves, name)}")
    name = f"Curve {curve_numbers(curves)[index]}"
    return f"{name}: {', '.join(filter(None, details))}" if any(details) else name
