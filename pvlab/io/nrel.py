"""NREL's outdoor I-V files, alone or in their zip (Marion et al. 2014, NREL/TP-5200-61610).

Two lines describe the site and a third names 42 columns, the last of which counts the pairs. Each row
then goes on with that many currents and that many voltages. The reader has met a real file only with
its pairs cut off, so it trusts neither order: each row's pairs are checked against its Isc and Voc.
"""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._cells.files import unpacking
from pvlab.io._cells.text import open_text
from pvlab.io._times import day_order, parse_time
from pvlab.io.layouts.rows import Notes, PathLike, checked_pairs, curve_set, number_rows, numbers, rows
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
_TOO_MANY = "line {line} announces {pairs:g} pairs and holds {held} values"


class _Row(NamedTuple):
    """One sweep, before it is known which half of its values holds the currents."""

    stamp: str
    values: Array  # those of _COLUMNS
    halves: Array  # on (2, pair)
    notes: Notes
    currents_first: bool | None = None  # None: neither order matches the row's Isc and Voc


def _header(lines: Iterator[tuple[int, str]]) -> tuple[str, list[str]] | None:
    """Return the module's name and the column names; None for another layout."""
    before = ""
    for _, line in islice(lines, 3):
        names = line.lower().split(",")
        from_time_to_pairs = names[0].startswith("time") and any("pairs" in name for name in names)
        if from_time_to_pairs and len(names) > max(_COLUMNS.values()):
            return before.split(",")[0].strip(), names
        if before.lower().startswith("pv module identifier"):
            return line.split(",")[0].strip(), next(lines, (0, ""))[1].lower().split(",")
        before = line
    return None


def looks_like(head: str) -> bool:
    """Return True if a file that begins with `head` has this layout."""
    return _header(rows(io.StringIO(head, None), "")) is not None


def _open_table(text: IO[str], name: str) -> tuple[str, Iterator[tuple[int, list[str], Array]]]:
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
    return module, _data_rows(lines, name)


def _data_rows(lines: Iterator[tuple[int, str]], name: str) -> Iterator[tuple[int, list[str], Array]]:
    """Yield each row's line number, its 42 named fields with the rest as one more, and its _COLUMNS."""
    number = 0
    for number, line in lines:
        # Files joined end to end would otherwise pass one module's curves off as another's.
        if line[:20].lower() == "pv module identifier":
            raise ValueError(f"{name}: a second header begins at line {number}; keep one module a file")
        fields = line.split(",", _NAMED)
        if len(fields) < _NAMED:
            fields.pop()  # the row may end inside a number
        fields += [""] * (_NAMED + 1 - len(fields))
        values = numbers([fields[index] for index in _COLUMNS.values()])
        yield number, fields, np.where(values == _MISSING, np.nan, values)
    if not number:
        raise ValueError(f"{name} has the header of NREL's outdoor layout but no rows")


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


def _parse(line: int, fields: list[str], values: Array, pairs: Array) -> _Row:
    """Halve a row's list of values, and tell by its Isc and Voc which half holds the currents."""
    (count,) = numbers(fields[_NAMED - 1 : _NAMED])

    def without_pairs(code: str, wording: str, **counts: float) -> _Row:
        return _Row(fields[0], values, np.empty((2, 0)), (Finding(code, wording, line=line, **counts),))

    if not (count >= 1 and count.is_integer()):
        return without_pairs("no_pair_count", "line {line} gives no number of pairs")
    if len(pairs) < 2 * count:
        return without_pairs("pairs_cut_off", "pairs cut off: " + _CUT_OFF, pairs=count, held=len(pairs))
    if (pairs[2 * int(count) :] != _MISSING).any():
        return without_pairs("extra_values", _TOO_MANY, pairs=count, held=len(pairs))
    halves = np.where(pairs == _MISSING, np.nan, pairs)[: 2 * int(count)].reshape(2, -1)
    notes, largest, isc_and_voc = checked_pairs(*halves)[2], np.fmax.reduce(halves, axis=1), values[2:4]
    with np.errstate(all="ignore"):
        direct, swapped = np.abs(np.log(np.divide((largest, largest[::-1]), isc_and_voc))).max(axis=1)
    if min(direct, swapped) < _MATCH:
        return _Row(fields[0], values, halves, notes, bool(direct <= swapped))
    if np.isfinite(isc_and_voc).all():
        notes = (Finding("pairs_mismatch", "the pairs do not match the row's Isc and Voc"),)
    return _Row(fields[0], values, halves, notes)


def _parsed(lines: Iterator[tuple[int, list[str], Array]]) -> Iterator[_Row]:
    while batch := list(islice(lines, _ROWS_A_BATCH)):
        pairs = number_rows([fields[_NAMED] for _, fields, _ in batch])
        yield from (_parse(*row, own) for row, own in zip(batch, pairs, strict=True))


def _usual_order(sample: list[_Row], name: str) -> bool:
    """Return True if the currents come first in most rows; an error when no row can tell."""
    if votes := [row.currents_first for row in sample if row.currents_first is not None]:
        return 2 * sum(votes) >= len(votes)
    if any(row.halves.size for row in sample):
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
        direct = [usual if row.currents_first is None else row.currents_first for row in batch]
        current = [row.halves[0 if first else 1] for row, first in zip(batch, direct, strict=True)]
        voltage = [row.halves[1 if first else 0] for row, first in zip(batch, direct, strict=True)]
        stamps = [row.stamp.strip()[:40] for row in batch]
        columns = dict(zip(_COLUMNS, np.transpose([row.values for row in batch]), strict=True))
        columns |= {"temperature": columns["temperature_back"], "time": _times(stamps)}
        columns |= {"module": [module] * len(batch), "label": [f"{module} {x}".strip() for x in stamps]}
        notes = list(map(_notes, batch, columns["time"]))
        yield curve_set(voltage, current, columns, notes).assign_attrs(inferred=inferred)


def _members(path: PathLike, member: str | None = None) -> Iterator[tuple[str, IO[str]]]:
    """Yield the name and the text of a zip's `member`, or else of each one that has this layout.

    Nothing is unpacked to disk, and zipfile reads no more than a member's declared size.
    """
    with zipfile.ZipFile(path) as archive:
        files = {PurePosixPath(info.filename.replace("\\", "/")): info for info in archive.infolist()}
        tables = [at for at in sorted(files) if at.suffix.lower() == ".csv" and not at.name.startswith(".")]
        if member is not None:
            held = ", ".join(at.stem for at in tables[:40]) or "no CSV"
            if not (tables := [at for at in tables if at.stem.lower() == member.lower()][-1:]):
                raise ValueError(f"{path} holds no {member}.csv, but {held}")
        unpacked = sum(files[at].file_size for at in tables)
        limits.check_size(unpacked, limits.MAX_ARCHIVE_BYTES, f"{path}, unpacked,")
        for at in tables:
            limits.check_member(files[at], f"{path}: {at}")
            with open_text(archive.open(files[at])) as text:
                if member is not None or looks_like(text.read(1 << 14)):
                    text.seek(0)
                    yield f"{path}: {at}", text


def is_archive(path: PathLike) -> bool:
    """Return True if the zip at `path` holds a file of this layout."""
    with unpacking():
        return any(_members(path))


def chunks(path: PathLike, size: int, member: str | None = None) -> Iterator[xr.Dataset]:
    """Yield the curves of a file or a zip, in sets of at most `size`; see `read`."""
    if member is None and Path(path).suffix.lower() != ".zip" and not zipfile.is_zipfile(path):
        with open_text(path) as text:
            yield from _file_chunks(text, str(path), size)
        return
    name = None
    with unpacking(f"{path} is not a zip file, or is damaged or cut short"):
        for name, table in _members(path, member):
            yield from _file_chunks(table, name, size)
    if name is None:
        raise ValueError(f"{path} holds no CSV file in NREL's outdoor layout")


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
    with open_text(path) as text:
        lines = _open_table(text, str(path))[1]
        stamps, values = zip(*((fields[0].strip(), row) for _, fields, row in lines), strict=True)
    table = pd.DataFrame(np.array(values), columns=list(_COLUMNS)).assign(time=_times(list(stamps)))
    return table[["time", "irradiance", "temperature_back", *KEY_POINTS]]
