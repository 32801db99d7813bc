"""Files whose layout needs no inference: pvlab's own, Sandia's, NREL's and the ivcurves benchmark's."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.findings import as_finding, from_attributes
from pvlab.io import _limits as limits
from pvlab.io import nrel, sets
from pvlab.io._cells.text import SAMPLE_BYTES, open_text
from pvlab.io._messages import NoTableError, Record, options, renamed, say
from pvlab.io.hints import Hints
from pvlab.io.layouts import ivcurves, sandia
from pvlab.io.sources import Source
from pvlab.io.storage import csv_file, store

_POINTS = ("voltage", "current")
_TITLE_LINES = 6  # So many lines may stand above a fixed layout.
_NARROWEST = 7  # Cells in a row. Sandia's layout has so many, and NREL's has more.
# The hints that such a layout leaves no room for, and what pvlab's own table says of each anyway.
_AS_STORED = {
    "voltage_column": "voltage",
    "current_column": "current",
    "curve_column": "curve",
    "voltage_unit": "V",
    "current_unit": "A",
    "sign": 1,
    "layout": "columns",
}


def _slices(curves: xr.Dataset, size: int) -> Iterator[xr.Dataset]:
    if "curve" not in curves.dims and "point" in curves.dims:  # one curve, picked from a set
        curves = curves.expand_dims("curve")
    if any(name not in curves or set(curves[name].dims) != {"curve", "point"} for name in _POINTS):
        raise NoTableError(say("no_stored_curves"))
    if not curves.sizes["curve"]:
        raise NoTableError("it holds no curves")
    units = curves["voltage"].attrs.get("units", "V"), curves["current"].attrs.get("units", "A")
    if units not in (("V", "A"), ("V", "A/cm²")):
        raise ValueError(f"its curves are in {units[0]} and {units[1]}, not in V and A")
    limits.check_points(curves.sizes["point"])
    size = max(min(size, sets.PIECE_VALUES // max(curves.sizes["point"], 1)), 1)
    for start in range(0, curves.sizes["curve"], size):
        part = curves.isel(curve=slice(start, start + size))
        yield part.transpose("curve", "point", ...).load().drop_encoding()


def _stored(source: Source, size: int) -> Iterator[xr.Dataset]:
    with store.open_stored(source.path) as curves:
        yield from _slices(curves, size)


def _retyped(
    chunks: Callable[[Path, int], Iterator[xr.Dataset]], source: Source, skip: int, hints: Hints, size: int
) -> Iterator[xr.Dataset]:
    """Yield a layout's sets. A copy is read if the file has a title to blank out, or a hinted encoding."""
    if not skip and not hints.encoding:
        yield from chunks(source.path, size)
        return
    with tempfile.TemporaryDirectory(prefix="pvlab-") as folder:
        copy = Path(folder, "copy")
        with open_text(source.path, hints.encoding) as text, copy.open("w", encoding="utf-8") as out:
            out.writelines("\n" for _ in islice(text, skip))
            shutil.copyfileobj(text, out)
        try:
            yield from chunks(copy, size)
        except ValueError as error:
            raise ValueError(renamed(as_finding(error), str(copy), source.name)) from None


def _completed(
    parts: Iterator[xr.Dataset], source: Source, stored: bool, hints: Hints, record: Record
) -> Iterator[xr.Dataset]:
    """Yield the sets of a fixed layout with labels and notes, and in amperes if the area is given."""
    if given := {hint: ... for hint in _AS_STORED if getattr(hints, hint) is not None}:
        raise ValueError(say("hint_does_not_apply", hints=options(**given)))
    count = 0
    for curves in parts:
        start, count = count, count + curves.sizes["curve"]
        for statement in from_attributes(curves.attrs, "inferred", "\n"):
            record.add(source.name, statement)
        curves.attrs.pop("inferred_findings", None)
        labels = [f"{source.name}: {k + 1}" for k in range(start, count)]
        for name, texts in (("label", labels), ("notes", [""] * len(labels))):
            if name not in curves:
                curves[name] = ("curve", texts, {"units": "1"})
        if not stored:  # A point that lacks one of its numbers is no point; the layout's note counts it.
            whole = np.isfinite(curves["voltage"].values + curves["current"].values)
            for name in _POINTS:
                curves[name] = curves[name].copy(data=np.where(whole, curves[name].values, np.nan))
        if hints.area is not None and is_per_area(curves):
            curves["current"] = (curves["current"] * hints.area).assign_attrs(units="A")
        yield curves


def _published(head: str, source: Source, hints: Hints, size: int) -> Iterator[xr.Dataset] | None:
    """Return the sets of a text that starts with `head`, if it has a data set's layout."""
    if ivcurves.looks_like(head):
        return _slices(ivcurves.read(source.path), size)
    if re.match(r'\s*(?:\[\s*)?\{\s*"|\s*<[?!a-zA-Z][^>]*>\s*<', head):
        raise NoTableError(say("other_json"))
    top = head[: SAMPLE_BYTES // 4].split("\n", _TITLE_LINES + 20)
    wide = any(max(map(line.count, ",;\t")) + 1 >= _NARROWEST for line in top[:-1])
    for skip in range(_TITLE_LINES if wide else 1) if hints.layout is None else ():
        for layout in (sandia, nrel):
            # Below a title, only a header with rows under it is proof enough.
            if (not skip or len(top) > skip + 5) and layout.looks_like("\n".join(top[skip:])):
                return _retyped(layout.chunks, source, skip, hints, size)
    return None


def fixed_sets(
    source: Source, kind: str, hints: Hints, size: int, record: Record
) -> Iterator[xr.Dataset] | None:
    """Return the file's sets, if it has one of these layouts."""
    parts, stored = None, kind == "netcdf"
    if stored:
        parts = _stored(source, size)
    elif kind == "zip" and nrel.is_archive(source.path):
        parts = nrel.chunks(source.path, size)
    elif kind == "text":
        with open_text(source.path, hints.encoding) as text:
            head = text.read(SAMPLE_BYTES)
        if stored := csv_file.holds_stored(head):
            if all(getattr(hints, name) in (None, value) for name, value in _AS_STORED.items()):
                hints = replace(hints, **dict.fromkeys(_AS_STORED))
            elif "per_area" not in head.partition("\n")[0]:
                return None  # A hint overrides the file, so it is read like any other table.
            parts = _slices(csv_file.read(source.path), size)
        else:
            parts = _published(head, source, hints, size)
    return None if parts is None else _completed(parts, source, stored, hints, record)
