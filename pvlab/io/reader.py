"""Read curve sets and tables from files."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pvlab.curves import make_curves
from pvlab.io.hints import TABLE_HINTS, check_hints
from pvlab.io.text import open_text


def read_table(path: Any, **hints: Any) -> pd.DataFrame:
    """Read a table with named columns."""
    known = check_hints(hints, TABLE_HINTS)
    with open_text(path, known.encoding) as text:
        return pd.read_csv(text, sep=known.separator or ",", decimal=known.decimal or ".")


def read_curves(path: Any, **hints: Any) -> xr.Dataset:
    """Read I-V curves from a file."""
    known = check_hints(hints)
    if Path(path).suffix == ".nc":
        return import_module("pvlab.io.store").load(path)
    with open_text(path, known.encoding) as text:
        head = text.read(1 << 16)
    for name in ("pvlab.io.sandia", "pvlab.io.nrel", "pvlab.io.ivcurves"):
        if find_spec(name) and import_module(name).looks_like(head):
            return import_module(name).read(path)
    table = read_table(path)
    conditions = known.irradiance, known.temperature, known.cells_in_series
    return make_curves(table.iloc[:, 0], table.iloc[:, 1], *conditions, label=Path(path).name)


def iter_curves(paths: Any, size: int = 4096, **hints: Any) -> Iterator[xr.Dataset]:
    """Read curve sets of at most `size` curves, in order."""
    for path in paths if isinstance(paths, list | tuple) else [paths]:
        curves = read_curves(path, **hints)
        for start in range(0, curves.sizes["curve"], size):
            yield curves.isel(curve=slice(start, start + size))
