"""Read curve sets from files, as instruments and people save them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import check_padding
from pvlab.findings import Finding, as_attributes, as_finding
from pvlab.io import sets
from pvlab.io._cells.files import Text, frame_text, kind_of, members, texts
from pvlab.io._curves.readings import is_read_well, read_sweeps
from pvlab.io._fixed import fixed_sets
from pvlab.io._messages import NoTableError, Record, in_file, renamed, say
from pvlab.io._tables.advice import with_advice
from pvlab.io.hints import Hints, check_hints
from pvlab.io.sets import Sweep
from pvlab.io.sources import Source, expand
from pvlab.io.storage import store

Inputs = Sequence[Source | Text]  # A file, or a DataFrame as text.
Items = Iterator[Sweep | xr.Dataset]

_SET_SIZE = 4096


@contextmanager
def _named(source: Source, record: Record) -> Iterator[None]:
    """Put the file's name before an error. A file that was only found is skipped if it holds no curves."""
    try:
        yield
    except ValueError as error:
        cause = as_finding(error)
        if not cause.startswith(source.name):  # The readers of fixed layouts name the whole path.
            cause = renamed(cause, str(source.path), source.name)
        if cause.values.keys() == {"text"}:  # Plain text has no code to lose.
            cause = as_finding(cause.removeprefix(f"{source.name}: "))
        named = cause if cause.startswith(source.name) else in_file(source.name, cause)
        if not (source.found and isinstance(error, NoTableError)):
            raise (NoTableError if isinstance(error, NoTableError) else ValueError)(named) from None
        record.add(source.name, say("skipped", cause=named.values.get("statement", named)))


def _tables(whole: str, sheets: Iterable[Text], hints: Hints, record: Record, found: bool = False) -> Items:
    """Yield the sweeps of a text file, a DataFrame or a workbook's sheets. Sheets without any are skipped."""
    points, skipped, refusal = 0, [], None
    for text in sheets:
        name = f"{whole} [{text.name}]" if text.name else whole
        advised = partial(with_advice, hints=hints, attempt=partial(is_read_well, text), text=text)
        try:
            for sweep in read_sweeps(text, hints, partial(record.add, name)):
                sweep.label = f"{name}: {sweep.label}" if sweep.label else name
                points += len(sweep.voltage)
                yield sweep
        except NoTableError as error:
            skipped.append((name, cause := as_finding(error)))
            is_fatal = not (found or points or refusal)  # Unless a later sheet holds curves.
            refusal = refusal or in_file(name, advised(cause) if is_fatal else cause)
        except ValueError as error:
            raise ValueError(in_file(name, advised(as_finding(error)))) from None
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
    """Return the files that are named, or the DataFrames that are given, each with a name."""
    frames = given if isinstance(given, list | tuple) else [given]
    if not frames or not all(isinstance(frame, pd.DataFrame | pd.Series) for frame in frames):
        return expand(given)
    names = [f"table {k + 1}" for k in range(len(frames))] if len(frames) > 1 else ["table"]
    return [frame_text(pd.DataFrame(x))._replace(name=name) for x, name in zip(frames, names, strict=True)]


def _items(sources: Inputs, size: int, hints: Hints, record: Record) -> Items:
    """Yield the sweeps and stored sets of all sources. Odd numbers in them draw no warnings from numpy."""
    next_quietly, count = np.errstate(all="ignore")(next), 0
    for source in sources:
        if isinstance(source, Text):
            items = _tables(source.name, [source._replace(name="")], hints, record)
        else:
            items = _read(source, hints, size, record)
        while (item := next_quietly(items, None)) is not None:
            count += 1
            yield item
    if not count:
        skipped = (in_file(x[0], y.values["cause"]) for y, x in record.files.items() if y.code == "skipped")
        raise ValueError(say("no_curves", example=next(skipped, sources[0].name)))


def _sets(sources: Inputs, size: int, hints: Hints, record: Record) -> Iterator[xr.Dataset]:
    """Yield the curve sets. Advice on a mix of densities and amperes is tried on the files that it names."""
    try:
        yield from sets.gathered(_items(sources, size, hints, record), size)
    except ValueError as error:
        if (cause := as_finding(error)).code != "densities_and_amperes" or hints.area is not None:
            raise
        both = [source for source in sources if source.name in cause] or sources
        raise ValueError(with_advice(cause, hints, lambda x: all(_sets(both, size, x, Record())))) from None


def file_items(path: Path, hints: Hints, size: int, inferred: list[Finding]) -> Items:
    """Yield a file's sweeps or stored sets, for `sets.gathered`. At their end, `inferred` gets its lines."""
    record = Record()
    yield from _items(expand([path]), size, hints, record)
    inferred += record.findings()


def read_curves(path: Any, **hints: Any) -> xr.Dataset:
    """Read I-V curves from a file, a list of files, a folder, a pattern or a DataFrame.

    It reads delimited text, xlsx, xls and ods workbooks, zip and gzip archives of these, pvlab's own
    files, and the Sandia, NREL and ivcurves layouts. Columns, units, signs and conditions are inferred.
    All other parameters are optional hints, given by keyword, that override what would be inferred.

    Parameters
    ----------
    path : str, os.PathLike, pandas.DataFrame or a list of these
        A file, a folder, or a pattern such as ``"runs/*.csv"``. A DataFrame is read like a sheet.
    cells_in_series : int or array_like
        The number of cells in series: one value, or one for each curve.
    temperature : float or array_like
        The cell temperature in °C: one value, or one for each curve.
    irradiance : float or array_like
        The irradiance in W/m²: one value, or one for each curve. With one value, sweeps that the file
        names dark get 0 W/m².
    area : float
        The illuminated area in cm². It turns a current density into amperes.
    voltage_column : str, int or a list of these
        The columns of voltages, by name or by number, counted from 1.
    current_column : str, int or a list of these
        The columns of currents, by name or by number, counted from 1.
    curve_column : str or int
        The column that tells curves apart, or ``"none"``.
    voltage_unit : str
        The unit of the file's voltages, such as ``"mV"``.
    current_unit : str
        The unit of the file's currents, such as ``"mA"`` or ``"mA/cm2"``.
    sign : {1, -1}
        Multiplies the file's current, so that generated current is positive.
    compliance : float
        Points whose current reaches this limit, in the file's unit, are left out. ``inf`` keeps all.
    split_sweeps : bool
        False keeps points in one curve where the voltage turns back. True also cuts the curves of a table
        that has one curve in each row.
    layout : {"columns", "rows"}
        The way in which a curve runs.
    sheet : str or int
        A sheet's name, or its number, counted from 1. By default, every sheet with curves is read.
    separator : str
        What stands between the cells: one of ``, ; | :``, ``"tab"`` or ``"space"``.
    decimal : {".", ","}
        The decimal mark.
    encoding : str
        The text's encoding, such as ``"cp1252"``.
    skip_rows : int
        The number of lines to pass over at the top.
    day_first : bool
        Whether 01/02/2024 is in February.

    Returns
    -------
    xarray.Dataset
        A curve set (see `pvlab.make_curves`). ``label`` names each curve's file and sweep, ``notes``
        counts the points left out, and ``attrs["inferred"]`` has one line for each inference and for what
        was not used. ``doubts`` is there if something speaks against the way in which a curve was read,
        and the fit warns of it. A current density without an area stays in A/cm².

    Raises
    ------
    ValueError
        If a file is ambiguous, damaged or beyond a limit. The message names the cause and any hints with
        which the file can be read, and shows its first lines.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvlab
    >>> table = pd.DataFrame({"U (V)": [0, 0.3, 0.5, 0.55, 0.6], "I (mA)": [-35, -34.8, -32, -25, 0.2]})
    >>> curves = pvlab.read_curves(table, temperature=25)
    >>> curves["current"].values.round(4).tolist()
    [[0.035, 0.0348, 0.032, 0.025, -0.0002]]
    """
    known, sources, record = check_hints(hints), _inputs(path), Record()
    for source in sources:  # A stored set states its size, so one that is too large is refused unread.
        if isinstance(source, Source) and source.path.suffix == ".nc":
            with _named(source._replace(found=False), record), store.open_stored(source.path) as stored:
                count, width = (stored.sizes.get(name, 0) for name in ("curve", "point"))
                check_padding(count, width, advice=sets.IN_PIECES)
    curves = sets.concatenated(sets.with_hinted_conditions(_sets(sources, _SET_SIZE, known, record), known))
    return curves.assign_attrs(as_attributes("inferred", record.findings(), "\n"))


def iter_curves(paths: Any, size: int = _SET_SIZE, **hints: Any) -> Iterator[xr.Dataset]:
    """Read the curves of `pvlab.read_curves` in pieces, so that large files fit in memory.

    Memory does not grow with the number of curves, except for a table whose curves stand side by side
    or are interleaved, and for JSON and pvlab's own CSV.

    Parameters
    ----------
    paths : str, os.PathLike, pandas.DataFrame or a list of these
        Files, folders or patterns, as for `pvlab.read_curves`.
    size : int
        The most curves in one set.
    **hints : object
        The hints of `pvlab.read_curves`.

    Returns
    -------
    iterator of xarray.Dataset
        Curve sets, in the order of the files. Each set's ``attrs["inferred"]`` has the lines that are new.

    Examples
    --------
    >>> import pandas as pd
    >>> from pvlab.io import iter_curves
    >>> table = pd.DataFrame({"V": [0, 0.3, 0.5, 0.55, 0.6] * 3, "I": [3.5, 3.48, 3.2, 2.5, 0] * 3})
    >>> table["curve"] = ["a"] * 5 + ["b"] * 5 + ["c"] * 5
    >>> [part["label"].values.tolist() for part in iter_curves(table, size=2)]
    [['table: a', 'table: b'], ['table: c']]
    """
    if not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"size must be a whole number of curves, at least 1, not {size!r}")
    known, record = check_hints(hints), Record()
    parts = sets.with_hinted_conditions(_sets(_inputs(paths), int(size), known, record), known)

    def pieces() -> Iterator[xr.Dataset]:
        shown = 0
        for curves, _ in pairwise(chain(parts, [xr.Dataset()])):  # A file's last lines add to the record.
            yield curves.assign_attrs(as_attributes("inferred", record.findings()[shown:], "\n"))
            shown = len(record.files)

    return pieces()
