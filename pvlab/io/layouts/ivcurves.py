"""The JSON layout of Sandia's ivcurves benchmark (https://github.com/cwhanse/ivcurves)."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.io._cells.text import open_text
from pvlab.io.layouts.rows import PathLike, checked_pairs, curve_set, numbers
from pvlab.quantities import KEY_POINTS, ZERO_CELSIUS, Array

_COLDEST_KELVIN = 100  # No module is measured below 100 K, and few above 100 °C.


def looks_like(head: str) -> bool:
    """Return True if a file that begins with `head` has this layout."""
    return head.lstrip("\ufeff \t\r\n").startswith("{") and '"IV Curves"' in head


def read(path: PathLike) -> xr.Dataset:
    """Read a file in the ivcurves layout, whose numbers may be strings and whose temperatures are in K.

    Returns
    -------
    xarray.Dataset
        A curve set with each curve's ``Index`` as its label, and the file's own key points.
    """
    with open_text(path) as text:
        try:
            document = json.load(text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"{path} is not valid JSON, or is cut short: {error}") from None
    entries = document.get("IV Curves") if isinstance(document, dict) else None
    if not isinstance(entries, list) or not entries or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError(f'{path} holds no list of curves under "IV Curves"')

    def points(entry: dict, key: str) -> Array:
        return numbers(entry[key] if isinstance(entry.get(key), list) else [])

    def column(key: str) -> Array:
        return numbers([entry.get(key) for entry in entries])

    pairs = [checked_pairs(points(entry, "Voltages"), points(entry, "Currents")) for entry in entries]
    voltage, current, notes = zip(*pairs, strict=True)
    if not any(map(len, voltage)):
        raise ValueError(f'{path}: no curve has lists of "Voltages" and "Currents" of equal length')
    kelvin = column("Temperature")
    if (kelvin < _COLDEST_KELVIN).any():
        raise ValueError(
            f"{path}: this layout's Temperature is in K, but {np.nanmin(kelvin):g} looks like °C"
        )
    stamps = [str(entry.get("Datetime")) for entry in entries]
    time = pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    time = time.where(time != pd.Timestamp(0))  # the benchmark's filler for "no time"
    optional = {
        "irradiance": column("Irradiance"),
        "temperature": np.round(kelvin - ZERO_CELSIUS, 10),
        "cells_in_series": numbers([document.get("cells_in_series")]),
        "time": time,
        **{name: column(name) for name in KEY_POINTS},
    }
    known = {name: values for name, values in optional.items() if pd.notna(values).any()}
    known["label"] = [str(entry.get("Index", number)) for number, entry in enumerate(entries, 1)]
    inferred = "ivcurves JSON layout; temperature converted from K"
    return curve_set(voltage, current, known, notes).assign_attrs(inferred=inferred)
