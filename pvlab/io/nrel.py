"""NREL's outdoor I-V files, alone or in their zip (Marion et al. 2014, NREL/TP-5200-61610).

Two lines describe the site and a third names 42 columns, the last of which counts the pairs. Each row
then goes on with that many currents and that many voltages. The reader has met a real file only with
its pairs cut off, so it trusts neither order: each row's pairs are checked against its Isc and Voc.
"""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.curves import make_curves
from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._cells.text import open_text
from pvlab.io._times import day_order, parse_time
from pvlab.io.layouts.rows import Notes, PathLike, checked_pairs, number_rows, numbers, rows, with_columns
from pvlab.io.names import understand
from pvlab.io.sets import concatenated
from pvlab.quantities import KEY_POINTS, Array

_MISSING = -9999  # NREL's mark for a missing value
_NAMED = 42  # Columns with a heading. The last of them counts the pairs.
# The position of each column that is read, counted from 0.
_COLUMNS = {
    "irradiance": 1,
    "temperature_back": 3,
    "i_sc": 5,
    "v_oc": 13,
    "i_mp": 9,
    "v_mp": 11,
    "p_mp": 7,
    "irradiance_change": 17,
}
# A sweep's largest current and voltage lie within a factor of 1.25 of its Isc and Voc. That allows for a
# sweep that stops early. Swapped lists cannot match, since Voc in V is at least 3 times Isc in A.
_MATCH = math.log(1.25)
_VOTING_ROWS = 1000  # These settle the order for rows that cannot show it. They span days, so some are lit.
_ROWS_A_BATCH = 256  # Their pairs are parsed together, which is several times faster.
_CUT_OFF = "line {line} announces {pairs:g} pairs and holds {held} of their values"


class _Row(NamedTuple):
    """One sweep, before it is known which half of its values holds the currents."""

    stamp: str
    values: Array  # those of _COLUMNS
    first: Array
    second: Array
    notes: Notes
    currents_first: bool | None = None  # None: neither order matches the row's Isc and Voc


def _header(lines: Iterator[tuple[int, str]]) -> tuple[str, list[str]] | None:
    """Return the module's name and the column names; None for another layout."""
    before = ""
    for _, line in islice(lines, 3):
        names = line.lower().split(",")
        if (
            len(names) > max(_COLUMNS.values())
            and names[0].startswith("time")
            and any("pairs" in name for name in names)
        ):
            return before.split(",")[0].strip(), names
        if before.lower().startswith("pv module identifier"):
            return line.split(",")[0].strip(), next(lines, (0, ""))[1].lower().split(",")
        before = line
    return None


def looks_like(head: str) -> bool:
    """Return True if a file that begins with `head` has this layout."""
    return _header(rows(io.StringIO(head, None), "")) is not None


def _open_table(text: IO[str], name: str) -> tuple[str, Iterator[tuple[int, str]]]:
    """Return the module's name and the rows of data."""
    lines = rows(text, name)
    if (header := _header(lines)) is None:
        raise ValueError(f"{name} does not begin with the three header lines of NREL's outdoor layout")
    module, names = header
    if len(names) < _NAMED or any("pairs" in column for column in names[_NAMED:]):
        raise ValueError(f"{name} names {len(names)} columns, and NREL's outdoor layout has {_NAMED}")
    quantities = [understand(heading).quantity for heading in names]
    for quantity, expected in _COLUMNS.items():
        found = [index for index, other in enumerate(quantities) if other == quantity]
        if found and expected not in found:
            raise ValueError(
                f"{name}: {names[found[0]].strip()!r} is column {found[0] + 1}, and NREL's outdoor layout "
                f"has it as column {expected + 1}; restore the original order"
            )

    # Files joined end to end would otherwise pass one module's curves off as another's.
    def data() -> Iterator[tuple[int, str]]:
        for number, line in lines:
            if line[:20].lower() == "pv module identifier":
                raise ValueError(f"{name}: a second header begins at line {number}; keep one module a file")
            yield number, line

    return module, data()


def _split(line: str) -> tuple[list[str], Array]:
    """Return a row's 42 named fields and the rest of it, and the values of _COLUMNS."""
    fields = line.split(",", _NAMED)
    if len(fields) < _NAMED:
        fields.pop()  # the row may end inside a number
    fields += [""] * (_NAMED + 1 - len(fields))
    values = numbers([fields[index] for index in _COLUMNS.values()])
    values[values == _MISSING] = np.nan
    return fields, values


def _times(stamps: list[str]) -> np.ndarray:
    """Read ISO times as NREL writes them, or as a spreadsheet respells them; NaT where they are ambiguous."""
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce").to_numpy("datetime64[ns]", copy=True)
    if (others := np.flatnonzero(np.isnat(times))).size:
        day_first = day_order(stamps[index] for index in others)
        for index in others:
            with suppress(ValueError):
                times[index] = parse_time(stamps[index], day_first)
    return times


def _notes(row: _Row, time: np.datetime64) -> Notes:
    """Return a row's notes, followed by one on the conditions that it lacks."""
    conditions = {"time": time, "irradiance": row.values[0], "temperature": row.values[1]}
    if lacking := [name for name, value in conditions.items() if value != value]:  # NaN or NaT
        return (*row.notes, Finding("unreadable_conditions", "no readable {names}", names=lacking))
    return row.notes


def _count_fault(line: int, count: float, pairs: Array) -> Finding | None:
    """Say what is wrong if a row does not hold as many pairs as it announces."""
    if not (count >= 1 and count.is_integer()):
        return Finding("no_pair_count", "line {line} gives no number of pairs", line=line)
    counts = {"line": line, "pairs": count, "held": len(pairs)}
    if len(pairs) < 2 * count:
        return Finding("pairs_cut_off", "pairs cut off: " + _CUT_OFF, **counts)
    if (pairs[2 * int(count) :] != _MISSING).any():
        return Finding(
            "extra_values", "line {line} announces {pairs:g} pairs and holds {held} values", **counts
        )
    return None


def _parse(line: int, fields: list[str], values: Array, pairs: Array) -> _Row:
    """Halve a row's list of values, and tell by its Isc and Voc which half holds the currents."""
    (count,) = numbers(fields[_NAMED - 1 : _NAMED])
    if fault := _count_fault(line, count, pairs):
        return _Row(fields[0], values, np.empty(0), np.empty(0), (fault,))
    pairs[pairs == _MISSING] = np.nan
    first, second, notes = checked_pairs(*pairs[: 2 * int(count)].reshape(2, -1))
    largest = np.fmax.reduce(first), np.fmax.reduce(second)
    isc_and_voc = values[2:4]
    with np.errstate(all="ignore"):
        direct, swapped = np.abs(np.log(np.divide((largest, largest[::-1]), isc_and_voc))).max(axis=1)
    if min(direct, swapped) < _MATCH:
        return _Row(fields[0], values, first, second, notes, bool(direct <= swapped))
    if np.isfinite(isc_and_voc).all():
        notes = (Finding("pairs_mismatch", "the pairs do not match the row's Isc and Voc"),)
    return _Row(fields[0], values, first, second, notes)


def _parsed(lines: Iterator[tuple[int, str]]) -> Iterator[_Row]:
    while batch := [(number, *_split(line)) for number, line in islice(lines, _ROWS_A_BATCH)]:
        pairs = number_rows([fields[_NAMED] for _, fields, _ in batch])
        yield from (_parse(*row, own) for row, own in zip(batch, pairs, strict=True))


def _usual_order(sample: list[_Row], name: str) -> bool:
    """Return True if the currents come first in most rows; an error when no row can tell."""
    if votes := [row.currents_first for row in sample if row.currents_first is not None]:
        return 2 * sum(votes) >= len(votes)
    if not sample:
        raise ValueError(f"{name} has the header of NREL's outdoor layout but no rows")
    if any(len(row.first) for row in sample):
        raise ValueError(
            f"{name}: the I-V pairs match the rows' Isc and Voc neither as n currents then n voltages, "
            "nor the other way round"
        )
    if cut := [note for row in sample for note in row.notes if note.code == "pairs_cut_off"]:
        wording = (
            "{file}: the I-V pairs were cut off, as a spreadsheet does on saving (" + _CUT_OFF + "); "
            "use the file from NREL's zip, or pvlab.io.nrel.read_key_points for the key points alone"
        )
        raise ValueError(Finding("pairs_cut_off", wording, file=name, **cut[0].values))
    raise ValueError(f"{name} holds no I-V pairs: {sample[0].notes[0]}")


def _file_chunks(text: IO[str], name: str, size: int) -> Iterator[xr.Dataset]:
    module, lines = _open_table(text, name)
    parsed = _parsed(lines)
    sample = list(islice(parsed, _VOTING_ROWS))
    usual = _usual_order(sample, name)
    inferred = (
        f"NREL's outdoor layout; {'currents' if usual else 'voltages'} come first, going by Isc and Voc\n"
        "temperature is the back surface's; the cells are up to about 3 °C warmer"
    )
    stream = chain(sample, parsed)
    while batch := list(islice(stream, size)):
        current, voltage = [], []
        for row in batch:
            direct = usual if row.currents_first is None else row.currents_first
            current.append(row.first if direct else row.second)
            voltage.append(row.second if direct else row.first)
        columns = dict(zip(_COLUMNS, np.transpose([row.values for row in batch]), strict=True))
        stamps = [row.stamp.strip()[:40] for row in batch]
        times = _times(stamps)
        curves = make_curves(
            voltage,
            current,
            columns.pop("irradiance"),
            columns["temperature_back"],
            time=times,
            label=[f"{module} {stamp}".strip() for stamp in stamps],
        )
        notes = list(map(_notes, batch, times))
        curves = with_columns(curves, columns | {"module": [module] * len(batch)}, notes)
        curves["temperature_back"].attrs["units"] = "°C"
        curves["irradiance_change"].attrs["units"] = "W/m²"
        yield curves.assign_attrs(inferred=inferred)


@contextmanager
def _archive(path: PathLike) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"{path} is not a zip file, or is damaged or cut short ({error})") from None


def _tables(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return the members that may be modules' files, by name."""
    found = {PurePosixPath(info.filename.replace("\\", "/")): info for info in archive.infolist()}
    return [found[at] for at in sorted(found) if at.suffix.lower() == ".csv" and not at.name.startswith(".")]


def _open_member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[str]:
    """Open a member as text, without unpacking it to disk. zipfile reads no more than its declared size."""
    limits.check_member(info, f"{archive.filename}: {info.filename}")
    return open_text(archive.open(info))


def _members(archive: zipfile.ZipFile) -> Iterator[zipfile.ZipInfo]:
    """Yield the members that have this layout."""
    for info in _tables(archive):
        with _open_member(archive, info) as text:
            found = looks_like(text.read(1 << 14))
        if found:
            yield info


def is_archive(path: PathLike) -> bool:
    """Return True if `path` is a zip that holds a file of this layout."""
    if not zipfile.is_zipfile(path):
        return False
    with _archive(path) as archive:
        return any(_members(archive))


def chunks(path: PathLike, size: int, member: str | None = None) -> Iterator[xr.Dataset]:
    """Yield the curves of a file or a zip, in sets of at most `size`; see `read`."""
    if member is None and Path(path).suffix.lower() != ".zip" and not zipfile.is_zipfile(path):
        with open_text(path) as text:
            yield from _file_chunks(text, str(path), size)
        return
    with _archive(path) as archive:
        if member is None:
            chosen = list(_members(archive))
        else:
            names = {PurePosixPath(info.filename.replace("\\", "/")).stem: info for info in _tables(archive)}
            chosen = [info for name, info in names.items() if name.lower() == member.lower()]
            if not chosen:
                raise ValueError(
                    f"{path} holds no {member}.csv, but {', '.join(list(names)[:40]) or 'no CSV'}"
                )
        if not chosen:
            raise ValueError(f"{path} holds no CSV file in NREL's outdoor layout")
        limits.check_size(
            sum(info.file_size for info in chosen), limits.MAX_ARCHIVE_BYTES, f"{path}, unpacked,"
        )
        for info in chosen:
            with _open_member(archive, info) as text:
                yield from _file_chunks(text, f"{path}: {info.filename}", size)


def read(path: PathLike, member: str | None = None) -> xr.Dataset:
    """Read one of NREL's outdoor files, or their zip.

    Parameters
    ----------
    path : str or os.PathLike
        A ``<Site>_<module>.csv`` file, or a zip of them.
    member : str, optional
        The one file to read from a zip, such as ``"Cocoa_mSi460A8"``. By default all are read.

    Returns
    -------
    xarray.Dataset
        A curve set with ``time`` (local standard), ``module``, the file's own key points and
        ``irradiance_change`` during the sweep in W/m². Both ``temperature`` and ``temperature_back``
        are the back surface's. A damaged row keeps its place, and ``notes`` says what is wrong.

    References
    ----------
    Marion et al. (2014), report NREL/TP-5200-61610.

    Examples
    --------
    A made-up file with one sweep of three points:

    >>> from pathlib import Path
    >>> from pvlab.io import nrel
    >>> named = "2012-06-01T12:00:00,800,,45,,2.2,,34,,2.0,,17,,21" + "," * 28
    >>> lines = ["PV module identifier", "mSi", "Time" + ",x" * 40 + ",pairs", named + "3,2.2,2.0,0,0,17,21"]
    >>> _ = Path("Cocoa_mSi.csv").write_text("\\n".join(lines))
    >>> curves = nrel.read("Cocoa_mSi.csv")
    >>> curves["voltage"].values, curves["irradiance"].values
    (array([[ 0., 17., 21.]]), array([800.]))
    """
    return concatenated(chunks(path, 4096, member))


def read_key_points(path: PathLike) -> pd.DataFrame:
    """Read the named columns of one of NREL's outdoor files, with or without its pairs.

    Parameters
    ----------
    path : str or os.PathLike
        A ``<Site>_<module>.csv`` file, also one whose rows a spreadsheet has cut off.

    Returns
    -------
    pandas.DataFrame
        One row a sweep: ``time`` (local standard), ``irradiance`` in W/m², ``temperature_back`` in °C
        and the five key points in A, V and W. A missing value is NaN.

    Examples
    --------
    A made-up file with one sweep, whose pairs are missing:

    >>> from pathlib import Path
    >>> from pvlab.io import nrel
    >>> named = "2012-06-01T12:00:00,800,,45,,2.2,,34,,2.0,,17,,21" + "," * 28
    >>> lines = ["PV module identifier", "mSi", "Time" + ",x" * 40 + ",pairs", named + "180"]
    >>> _ = Path("Cocoa_mSi.csv").write_text("\\n".join(lines))
    >>> nrel.read_key_points("Cocoa_mSi.csv")[["irradiance", "i_sc", "v_oc", "p_mp"]]
       irradiance  i_sc  v_oc  p_mp
    0       800.0   2.2  21.0  34.0
    """
    stamps, values = [], []
    with open_text(path) as text:
        for _, line in _open_table(text, str(path))[1]:
            fields, row = _split(line)
            stamps.append(fields[0].strip())
            values.append(row)
    if not stamps:
        raise ValueError(f"{path} has the header of NREL's outdoor layout but no rows")
    table = pd.DataFrame(np.array(values), columns=list(_COLUMNS)).assign(time=_times(stamps))
    return table[["time", "irradiance", "temperature_back", *KEY_POINTS]]
