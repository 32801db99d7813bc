"""The kind of a file, the members of an archive, and the texts that a file holds."""

import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from pvlab.io import _limits as limits
from pvlab.io._cells import _sheets as sheets
from pvlab.io._cells.lines import text_chunks
from pvlab.io._cells.text import SAMPLE_BYTES, detect_encoding, open_text
from pvlab.io._messages import NoTableError, excerpt
from pvlab.io.hints import Hints
from pvlab.io.sources import Source, is_hidden, natural

_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF; export the points as CSV",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PAR1": "a Parquet file; load it with pandas and call pvlab.make_curves",
    b"MATLAB": "a MATLAB file; load it with scipy.io and call pvlab.make_curves",
}


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None


def kind_of(path: Path, hints: Hints) -> str:
    """By content, not by name: text, workbook, netcdf, zip or gzip."""
    if not path.is_file():
        raise ValueError("it is not a plain file; save the data to one first")
    with path.open("rb") as stream:
        head = stream.read(SAMPLE_BYTES)
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return "netcdf"
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with _unpacking(), zipfile.ZipFile(path) as archive:
            if sheets.is_workbook(archive):
                return "workbook"
            if {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
                raise NoTableError(
                    "it is an office document, but not an .xlsx workbook; save it as .xlsx or CSV"
                )
            unpacked = sum(info.file_size for info in archive.infolist())
        limits.check_size(unpacked, limits.MAX_ARCHIVE_BYTES, "the archive, unpacked,")
        return "zip"
    for signature, what in _SIGNATURES.items():
        if head.startswith(signature):
            raise NoTableError(f"it is {what}")
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 2 + 0.02 * len(head)
    if controls and not hints.encoding and not detect_encoding(head).startswith(("utf-16", "utf-32")):
        raise NoTableError("it is a binary file, not text; export the points as CSV")
    limits.check_size(path.stat().st_size, limits.MAX_FILE_BYTES, "the file")
    return "text"


def _copy(stream: IO[bytes] | gzip.GzipFile, target: Path) -> None:
    with target.open("wb") as out:
        while block := stream.read(1 << 20):
            limits.check_size(out.tell() + len(block), limits.MAX_FILE_BYTES, "the file, unpacked,")
            out.write(block)


def members(source: Source, kind: str) -> Iterator[Source]:
    """The files of a zip or gzip archive, each unpacked in turn under one temporary name."""
    with tempfile.TemporaryDirectory(prefix="pvlab-") as folder, _unpacking():
        target = Path(folder, "member")
        if kind == "gzip":
            with gzip.open(source.path) as packed:
                _copy(packed, target)
            yield source._replace(path=target)
            return
        with zipfile.ZipFile(source.path) as archive:
            for info in sorted(archive.infolist(), key=lambda info: natural(info.filename)):
                if not info.is_dir() and not is_hidden(PurePosixPath(info.filename).parts):
                    limits.check_packing(info)
                    limits.check_size(
                        info.file_size, limits.MAX_FILE_BYTES, f"{excerpt(info.filename)}, unpacked,"
                    )
                    with archive.open(info) as stream:
                        _copy(stream, target)
                    yield Source(target, f"{source.name}/{excerpt(info.filename, 200)}", found=True)


def texts(path: Path, kind: str, hints: Hints) -> Iterator[tuple[str, Iterator[str]]]:
    """The sheets of a workbook, or the one text of a text file, with their names."""
    if kind == "workbook":
        yield from sheets.sheets(path, hints.sheet)
    else:
        with open_text(path, hints.encoding) as text:
            yield "", text_chunks(text)
