"""Read curve sets from files, as instruments and people save them."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import is_per_area
from pvlab.io import _limits as limits
from pvlab.io import nrel, sets
from pvlab.io._cells.files import Text, frame_text, kind_of, members, texts
from pvlab.io._cells.text import SAMPLE_BYTES, open_text
from pvlab.io._curves.readings import read_sweeps
from pvlab.io._messages import NoTableError, Record
from pvlab.io.hints import Hints, check_hints
from pvlab.io.layouts import ivcurves, sandia
from pvlab.io.sets import Sweep
from pvlab.io.sources import Source, expand
from pvlab.io.storage import store


class _Frame(NamedTuple):
    frame: pd.DataFrame
    name: str


Inputs = Sequence[Source | _Frame]
Items = Iterator[Sweep | xr.Dataset]

_SET_SIZE = 4096
_TITLE_LINES = 6  # that may stand above a fixed layout
_TEXT_HINTS = (
    "voltage_column",
    "current_column",
    "curve_column",
    "voltage_unit",
    "current_unit",
    "sign",
    "layout",
)


@contextmanager
def _named(name: str, record: Record, optional: bool, path: str = "") -> Iterator[None]:
    """Put the file's name before an error. Something optional that holds no curves is skipped."""
    try:
        yield
    except ValueError as error:
        cause = str(error).replace(path, name) if path else str(error)
        if optional and isinstance(error, NoTableError):
            cause = cause.removeprefix(f"{name}: ")
            record.add(name, f"skipped: {cause}")
            record.skipped = record.skipped or [f"{name}: {cause}"]
            return
        kind = NoTableError if isinstance(error, NoTableError) else ValueError
        raise kind(cause if cause.startswith(name) else f"{name}: {cause}") from None


def _tables(whole: str, sheets: Iterable[Text], hints: Hints, record: Record) -> Iterator[Sweep]:
    """The sweeps of a text file, a DataFrame or a workbook's sheets."""
    count, causes = 0, []
    for text in sheets:
        name = f"{whole} [{text.name}]" if text.name else whole
        try:
            with _named(name, record, optional=False):
                for sweep in read_sweeps(text, hints, partial(record.add, name)):
                    sweep.label = f"{name}: {sweep.label}" if sweep.label else name
                    count += len(sweep.voltage)
                    yield sweep
        except NoTableError as error:
            causes.append((name, str(error)))
    if not count:
        raise NoTableError(causes[0][1] if causes else "it holds no points")
    for name, cause in causes:
        record.add(name, f"skipped: {cause.removeprefix(name + ': ')}")


def _slices(curves: xr.Dataset, size: int) -> Iterator[xr.Dataset]:
    if not {"voltage", "current"} <= set(curves.variables) or any(
        set(curves[name].dims) != {"curve", "point"} for name in ("voltage", "current")
    ):
        raise NoTableError(
            "it holds no voltage and current on (curve, point); open stored fits with pvlab.load"
        )
    if not curves.sizes["curve"]:
        raise NoTableError("it holds no curves")
    units = curves["voltage"].attrs.get("units", "V"), curves["current"].attrs.get("units", "A")
    if units not in (("V", "A"), ("V", "A/cm²")):
        raise ValueError(f"its curves are in {units[0]} and {units[1]}, not in V and A")
    limits.check_points(curves.sizes["point"])
    size = max(min(size, sets.PIECE_VALUES // max(curves.sizes["point"], 1)), 1)
    for start in range(0, curves.sizes["curve"], size):
        yield (
            curves.isel(curve=slice(start, start + size))
            .transpose("curve", "point", ...)
            .load()
            .drop_encoding()
        )


def _stored(source: Source, size: int) -> Iterator[xr.Dataset]:
    with store.open_stored(source.path) as curves:
        yield from _slices(curves, size)


def _retyped(
    chunks: Callable[[Path, int], Iterator[xr.Dataset]], source: Source, skip: int, hints: Hints, size: int
) -> Iterator[xr.Dataset]:
    """A layout's sets. It reads a copy if the file has a title to blank out, or a hinted encoding."""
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
            raise ValueError(str(error).replace(str(copy), source.name)) from None


def _fixed_layout(source: Source, kind: str, hints: Hints, size: int) -> Iterator[xr.Dataset] | None:
    """The file's sets, if it has one of the layouts that need no inference."""
    if kind == "netcdf":
        return _stored(source, size)
    if kind == "zip" and nrel.is_archive(source.path):
        return nrel.chunks(source.path, size)
    if kind != "text":
        return None
    with open_text(source.path, hints.encoding) as text:
        head = text.read(SAMPLE_BYTES)
    if ivcurves.looks_like(head):
        return _slices(ivcurves.read(source.path), size)
    if re.match(r'\s*(?:\[\s*)?\{\s*"|\s*<[?!a-zA-Z][^>]*>\s*<', head):
        raise NoTableError(
            "it is JSON or XML, but not in the ivcurves layout; load it and call pvlab.make_curves"
        )
    top = head[: SAMPLE_BYTES // 4].split("\n", _TITLE_LINES + 20)
    for skip in range(_TITLE_LINES) if hints.layout is None else ():
        for layout in (sandia, nrel):
            # Below a title, only a header with rows under it is proof enough.
            if (not skip or len(top) > skip + 5) and layout.looks_like("\n".join(top[skip:])):
                return _retyped(layout.chunks, source, skip, hints, size)
    return None


def _completed(
    parts: Iterator[xr.Dataset], source: Source, stored: bool, hints: Hints, record: Record
) -> Iterator[xr.Dataset]:
    """Sets of a fixed layout, with labels and notes, and in amperes if the area is given."""
    for hint in _TEXT_HINTS:
        if getattr(hints, hint) is not None:
            raise ValueError(f"{hint}= does not apply: this file's layout fixes its columns, units and sign")
    count = 0
    for curves in parts:
        start, count = count, count + curves.sizes["curve"]
        for line in str(curves.attrs.get("inferred", "")).splitlines():
            record.add(source.name, line)
        if "label" not in curves:
            curves["label"] = (
                "curve",
                [f"{source.name}: {k + 1}" for k in range(start, count)],
                {"units": "1"},
            )
        if "notes" not in curves:
            curves["notes"] = ("curve", np.full(count - start, ""), {"units": "1"})
        if not stored:  # A point that lacks one of its numbers is no point; the layout's note counts it.
            whole = np.isfinite(curves["voltage"].values + curves["current"].values)
            for name in ("voltage", "current"):
                curves[name] = curves[name].copy(data=np.where(whole, curves[name].values, np.nan))
        if hints.area is not None and is_per_area(curves):
            curves["current"] = (curves["current"] * hints.area).assign_attrs(units="A")
        yield curves


def _read(source: Source, hints: Hints, size: int, record: Record, packed: bool = False) -> Items:
    with _named(source.name, record, source.found, str(source.path)):
        kind = kind_of(source.path, hints)
        if (parts := _fixed_layout(source, kind, hints, size)) is not None:
            yield from _completed(parts, source, kind == "netcdf", hints, record)
        elif kind in ("zip", "gzip"):
            if packed:
                raise NoTableError("it is an archive inside an archive; unpack it first")
            for member in members(source, kind):
                yield from _read(member, hints, size, record, packed=True)
        else:
            yield from _tables(source.name, texts(source.path, kind, hints), hints, record)


def _inputs(given: Any) -> Inputs:
    """The files that are named or, with a name for each, the DataFrames that are given."""
    frames = given if isinstance(given, list | tuple) else [given]
    if not frames or not all(isinstance(frame, pd.DataFrame | pd.Series) for frame in frames):
        return expand(given)
    return [
        _Frame(pd.DataFrame(frame), f"table {k}" if len(frames) > 1 else "table")
        for k, frame in enumerate(frames, 1)
    ]


def _items(sources: Inputs, size: int, hints: Hints, record: Record) -> Items:
    empty = True
    for source in sources:
        if isinstance(source, _Frame):
            items: Items = _tables(source.name, [frame_text(source.frame)], hints, record)
        else:
            items = _read(source, hints, size, record)
        for item in items:
            empty = False
            yield item
    if empty:
        example = f", for example {record.skipped[0]}" if record.skipped else f": {sources[0].name}"
        raise ValueError(f"no file holds an I-V curve{example}")


def _sets(sources: Inputs, size: int, hints: Hints, record: Record) -> Iterator[xr.Dataset]:
    return sets.with_hinted_conditions(sets.gathered(_items(sources, size, hints, record), size), hints)


def file_items(path: Path, hints: Hints, size: int, inferred: list[str]) -> Items:
    """One file's sweeps or stored sets, for `sets.gathered`. At their end, `inferred` gets its lines."""
    record = Record()
    items = _items(expand([path]), size, hints, record)
    while True:
        with np.errstate(all="ignore"):
            item = next(items, None)
        if item is None:
            break
        yield item
    inferred += record.text().splitlines()


def read_curves(path: Any, **hints: Any) -> xr.Dataset:
    """Read I-V curves from a file, a list of files, a folder, a pattern or a DataFrame.

    It reads delimited text, xlsx, xls and ods workbooks, zip and gzip archives of these, pvlab's own
    files, and the Sandia, NREL and ivcurves layouts. A hint overrides what would be inferred.

    Parameters
    ----------
    path
        A path, a pattern such as ``"runs/*.csv"``, or a list of them. A DataFrame, or a list of them, is
        read by the same rules as a sheet.
    cells_in_series, temperature, irradiance
        One value, or one a curve; °C and W/m².
    area
        In cm². It turns a current density into amperes.
    voltage_column, current_column
        A name or a number counted from 1, or a list of them.
    curve_column
        The column that tells curves apart, or ``"none"``.
    voltage_unit, current_unit
        Such as ``"mV"``, ``"mA"`` or ``"mA/cm2"``.
    sign
        1 or -1: multiplies the file's current, so that generated current is positive.
    compliance
        Leave out points whose current reaches this, in the file's unit. ``inf`` keeps all.
    split_sweeps
        False keeps rows together where the voltage turns back or starts again.
    layout
        ``"columns"`` or ``"rows"``: the way a curve runs.
    sheet
        A name or a number counted from 1. By default every sheet with curves is read.
    separator, decimal, encoding, skip_rows
        The text's dialect, and lines to pass over at its top.
    day_first
        Whether 01/02/2024 is in February.

    Returns
    -------
    xarray.Dataset
        A curve set (see `pvlab.make_curves`). ``label`` names each curve's file and sweep, ``notes``
        counts the points left out, and ``attrs["inferred"]`` has one line for each inference. A current
        density without an area stays in A/cm².

    Raises
    ------
    ValueError
        If a file is ambiguous, damaged or beyond a limit. The message names the hint that settles it.
    """
    known, sources, record = check_hints(hints), _inputs(path), Record()
    for source in sources:  # A stored set states its size, so one that is too large is refused unread.
        if isinstance(source, Source) and source.path.suffix == ".nc":
            with (
                _named(source.name, record, False, str(source.path)),
                store.open_stored(source.path) as stored,
            ):
                sets.check_padded(stored.sizes.get("curve", 0), stored.sizes.get("point", 0))
    with np.errstate(all="ignore"):
        curves = sets.concatenated(_sets(sources, _SET_SIZE, known, record))
    return curves.assign_attrs(inferred=record.text())


def iter_curves(paths: Any, size: int = _SET_SIZE, **hints: Any) -> Iterator[xr.Dataset]:
    """The curves of `read_curves`, in order, in sets of at most `size`.

    Memory does not grow with the number of curves, except for a table whose curves stand side by side
    or are interleaved, and for JSON. Each set's ``attrs["inferred"]`` has the lines that are new.
    """
    if not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"size must be a whole number of curves, at least 1, not {size!r}")
    record, shown = Record(), set[str]()
    parts = _sets(_inputs(paths), int(size), check_hints(hints), record)

    def following() -> xr.Dataset | None:
        with np.errstate(all="ignore"):
            return next(parts, None)

    def pieces() -> Iterator[xr.Dataset]:
        curves = following()
        while curves is not None:
            after = following()  # A file's last lines may still add to the record.
            lines = zip(record.lines, record.text().splitlines(), strict=True)
            yield curves.assign_attrs(inferred="\n".join(text for line, text in lines if line not in shown))
            shown.update(record.lines)
            curves = after

    return pieces()
