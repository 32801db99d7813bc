"""The kind of a file, the members of an archive, and the texts that a file holds."""

import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import pandas as pd

from pvlab.io import _limits as limits
from pvlab.io._cells import _sheets as sheets
from pvlab.io._cells.lines import text_chunks
from pvlab.io._cells.text import SAMPLE_BYTES, detect_encoding, open_text
from pvlab.io._messages import NoTableError, excerpt
from pvlab.io.hints import Hints
from pvlab.io.sources import Source, is_hidden, natural

Signature = bytes | tuple[bytes, ...]

_AS_FRAME = "and give read_curves the DataFrame"
# Text may hold a few control characters, such as a printer's escapes. Random bytes hold 8 % of them.
_MOST_CONTROL_SHARE = 0.02
_STRAY_CONTROLS = 2  # That even the shortest text may hold
# The first bytes of the files that pvlab reads, and of those for which it can only give advice.
_KINDS: dict[Signature, str] = {
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "netcdf",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"\x1f\x8b": "gzip",
}
_SIGNATURES: dict[Signature, str] = {
    b"%PDF": "a PDF; export the points as CSV",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
    b"PAR1": f"a Parquet file; load it with pandas.read_parquet, {_AS_FRAME}",
    b"ARROW1": f"a Feather file; load it with pandas.read_feather, {_AS_FRAME}",
    b"MATLAB": f"a MATLAB file; load it with scipy.io.loadmat, {_AS_FRAME} of its arrays",
    b"SQLite format 3": f"an SQLite database; load it with pandas.read_sql, {_AS_FRAME}",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): f"an R data file; load it with pyreadr, {_AS_FRAME}",
    # R packs its files so, and other programs their text.
    (b"BZh91AY", b"\xfd7zXZ"): f"packed with bzip2 or xz; unpack it, or load R data with pyreadr {_AS_FRAME}",
}


class Text(NamedTuple):
    """A text file, a sheet or a DataFrame, as lines of text."""

    name: str  # of a sheet among several
    chunks: Callable[[], Iterator[str]]  # from the top, each time that it is called
    separator: str | None = None  # where the source fixes it
    flaw: str = ""  # why cells may be missing


@contextmanager
def unpacking(cause: str = "it is damaged or cut short") -> Iterator[None]:
    """Turn whatever a damaged archive raises into a ValueError that states this `cause`."""
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"{cause} ({error})") from None


def _kind_of_zip(path: Path) -> str:
    """Return "workbook" for a spreadsheet, which is a zip too, and "zip" for an archive of files."""
    with unpacking(), zipfile.ZipFile(path) as archive:
        if sheets.is_workbook(archive):
            return "workbook"
        if {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
            raise NoTableError("it is an office document, but not a workbook; save the points as CSV")
        unpacked = sum(info.file_size for info in archive.infolist())
    limits.check_size(unpacked, limits.MAX_ARCHIVE_BYTES, "the archive, unpacked,")
    return "zip"


def kind_of(path: Path, hints: Hints) -> str:
    """Return text, workbook, netcdf, zip or gzip, going by the file's content and not by its name."""
    if not path.is_file():
        raise ValueError("it is not a plain file; save the data to one first")
    with path.open("rb") as stream:
        head = stream.read(SAMPLE_BYTES)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _kind_of_zip(path)
    if kind := next((kind for signature, kind in _KINDS.items() if head.startswith(signature)), None):
        return kind
    if what := next((what for signature, what in _SIGNATURES.items() if head.startswith(signature)), None):
        raise NoTableError(f"it is {what}")
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    looks_binary = controls > _STRAY_CONTROLS + _MOST_CONTROL_SHARE * len(head)
    if looks_binary and not hints.encoding and not detect_encoding(head).startswith(("utf-16", "utf-32")):
        raise NoTableError(
            f"it is a binary file, not text; export the points as CSV, or load them {_AS_FRAME}"
        )
    limits.check_size(path.stat().st_size, limits.MAX_FILE_BYTES, "the file")
    return "text"


def _copy(stream: IO[bytes] | gzip.GzipFile, target: Path) -> None:
    with target.open("wb") as out:
        while block := stream.read(1 << 20):
            limits.check_size(out.tell() + len(block), limits.MAX_FILE_BYTES, "the file, unpacked,")
            out.write(block)


def members(source: Source, kind: str) -> Iterator[Source]:
    """Yield the files of a zip or gzip archive, each unpacked in turn under one temporary name."""
    with tempfile.TemporaryDirectory(prefix="pvlab-") as folder, unpacking():
        target = Path(folder, "member")
        if kind == "gzip":
            with gzip.open(source.path) as packed:
                _copy(packed, target)
            yield source._replace(path=target)
            return
        with zipfile.ZipFile(source.path) as archive:
            for info in sorted(archive.infolist(), key=lambda info: natural(info.filename)):
                if not info.is_dir() and not is_hidden(PurePosixPath(info.filename).parts):
                    limits.check_member(info, excerpt(info.filename))
                    with archive.open(info) as stream:
                        _copy(stream, target)
                    yield Source(target, f"{source.name}/{excerpt(info.filename, 200)}", found=True)


def texts(path: Path, kind: str, hints: Hints) -> Iterator[Text]:
    """Yield the sheets of a workbook, or the one text of a text file."""

    def chunks() -> Iterator[str]:
        with open_text(path, hints.encoding) as text:
            yield from text_chunks(text)

    if kind == "text":
        yield Text("", chunks)
        return
    for name, rows, flaw in sheets.sheets(path, hints.sheet):
        yield Text(name, partial(sheets.sheet_chunks, rows), "\t", flaw)


def frame_text(frame: pd.DataFrame) -> Text:
    """Return a DataFrame as the sheet that would hold it."""
    return Text("", lambda: sheets.row_chunks(sheets.frame_rows(frame)), "\t")
