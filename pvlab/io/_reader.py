"""Read curve sets from files, as instruments and people save them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import check_padding
from pvlab.findings import Finding, as_attributes, as_finding
from pvlab.io import sets
from pvlab.io._cells.files import Text, frame_text, kind_of, members, texts
from pvlab.io._curves.advice import with_advice
from pvlab.io._curves.readings import read_sweeps
from pvlab.io._fixed import fixed_sets
from pvlab.io._messages import NoTableError, Record, in_file, say
from pvlab.io.hints import Hints, check_hints
from pvlab.io.sets import Sweep
from pvlab.io.sources import Source, expand
from pvlab.io.storage import store


class _Frame(NamedTuple):
    frame: pd.DataFrame
    name: str


_Item = TypeVar("_Item")
Inputs = Sequence[Source | _Frame]
Items = Iterator[Sweep | xr.Dataset]

_SET_SIZE = 4096


@contextmanager
def _named(source: Source, record: Record) -> Iterator[None]:
    """Put the file's name before an error. A file that was only found is skipped if it holds no curves."""
    try:
        yield
    except ValueError as error:
        cause, path = as_finding(error), str(source.path)
        is_named = "statement" in cause.values
        if not is_named and path in cause:  # The readers of fixed layouts name the whole path.
            cause = as_finding(cause.replace(path, source.name).removeprefix(f"{source.name}: "))
        kind = NoTableError if isinstance(error, NoTableError) else ValueError
        if not source.found or kind is ValueError:
            raise kind(
                cause if is_named or cause.startswith(source.name) else in_file(source.name, cause)
            ) from None
        record.add(source.name, say("skipped", cause=cause.values["statement"] if is_named else cause))


def _tables(
    whole: str, sheets: Iterable[Text], hints: Hints, record: Record, may_skip: bool = False
) -> Items:
    """Yield the sweeps of a text file, a DataFrame or a workbook's sheets. Sheets without any are skipped."""
    points, skipped, refusal = 0, [], None
    for text in sheets:
        name = f"{whole} [{text.name}]" if text.name else whole
        try:
            for sweep in read_sweeps(text, hints, partial(record.add, name)):
                sweep.label = f"{name}: {sweep.label}" if sweep.label else name
                points += len(sweep.voltage)
                yield sweep
        except NoTableError as error:
            skipped.append((name, cause := as_finding(error)))
            refusal = refusal or in_file(
                name, cause if may_skip or points else with_advice(cause, text, hints)
            )
        except ValueError as error:
            raise ValueError(in_file(name, with_advice(as_finding(error), text, hints))) from None
    if not points:
        raise NoTableError(refusal or say("empty"))
    for name, cause in skipped:
        record.add(name, say("skipped", cause=cause))


def _read(source: Source, hints: Hints, size: int, record: Record, packed: bool = False) -> Items:
    with _named(source, record):
        kind = kind_of(source.path, hints)
        if (parts := fixed_sets(source, kind, hints, size, record)) is not None:
            yield from parts
        elif kind in ("zip", "gzip"):
            if packed:
                raise NoTableError("it is an archive inside an archive; unpack it first")
            for member in members(source, kind):
                yield from _read(member, hints, size, record, packed=True)
        else:
            yield from _tables(source.name, texts(source.path, kind, hints), hints, record, source.found)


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
    item = None
    for source in sources:
        if isinstance(source, _Frame):
            items = _tables(source.name, [frame_text(source.frame)], hints, record)
        else:
            items = _read(source, hints, size, record)
        for item in items:
            yield item
    if item is None:
        skipped = [
            in_file(file, x.values["cause"]) for x, (file, *_) in record.files.items() if x.code == "skipped"
        ]
        raise ValueError(say("no_curves", example=skipped[0] if skipped else sources[0].name))


def _sets(sources: Inputs, size: int, hints: Hints, record: Record) -> Iterator[xr.Dataset]:
    return sets.with_hinted_conditions(sets.gathered(_items(sources, size, hints, record), size), hints)


def _quietly(items: Iterator[_Item]) -> Iterator[_Item]:
    """Without numpy's warnings while an item is made. The caller's own code keeps them."""
    while True:
        with np.errstate(all="ignore"):
            item = next(items, None)
        if item is None:
            return
        yield item


def file_items(path: Path, hints: Hints, size: int, inferred: list[Finding]) -> Items:
    """One file's sweeps or stored sets, for `sets.gathered`. At their end, `inferred` gets its lines."""
    record = Record()
    yield from _quietly(_items(expand([path]), size, hints, record))
    inferred += record.findings()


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
        counts the points left out, and ``attrs["inferred"]`` has one line for each inference. ``doubts``
        is there if something speaks against the way a curve was read; the fit warns of it. A current
        density without an area stays in A/cm².

    Raises
    ------
    ValueError
        If a file is ambiguous, damaged or beyond a limit. The message names the hint that settles it.
    """
    known, sources, record = check_hints(hints), _inputs(path), Record()
    for source in sources:  # A stored set states its size, so one that is too large is refused unread.
        if isinstance(source, Source) and source.path.suffix == ".nc":
            with _named(source._replace(found=False), record), store.open_stored(source.path) as stored:
                check_padding(*(stored.sizes.get(x, 0) for x in ("curve", "point")), advice=sets.IN_PIECES)
    with np.errstate(all="ignore"):
        curves = sets.concatenated(_sets(sources, _SET_SIZE, known, record))
    return curves.assign_attrs(as_attributes("inferred", record.findings(), "\n"))


def iter_curves(paths: Any, size: int = _SET_SIZE, **hints: Any) -> Iterator[xr.Dataset]:
    """The curves of `read_curves`, in order, in sets of at most `size`.

    Memory does not grow with the number of curves, except for a table whose curves stand side by side
    or are interleaved, and for JSON and pvlab's own CSV.
    Each set's ``attrs["inferred"]`` has the lines that are new.
    """
    if not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"size must be a whole number of curves, at least 1, not {size!r}")
    record = Record()
    parts = _quietly(_sets(_inputs(paths), int(size), check_hints(hints), record))

    def pieces() -> Iterator[xr.Dataset]:
        curves, shown = next(parts, None), 0
        while curves is not None:
            after = next(parts, None)  # A file's last lines may still add to the record.
            yield curves.assign_attrs(as_attributes("inferred", record.findings()[shown:], "\n"))
            curves, shown = after, len(record.files)

    return pieces()
