"""From what the user names (files, folders, patterns, archives) to files of a known kind."""

import glob
import gzip
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from pvlab.io import _limits as limits
from pvlab.io import nrel
from pvlab.io._cells import workbook
from pvlab.io._cells.lines import excerpt, text_chunks
from pvlab.io._cells.text import SAMPLE_BYTES, detect_encoding, open_text
from pvlab.io._limits import NoTableError
from pvlab.io.hints import Hints

_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF; export the points as CSV",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PAR1": "a Parquet file; load it with pandas and call pvlab.make_curves",
    b"MATLAB": "a MATLAB file; load it with scipy.io and call pvlab.make_curves",
}


class Source(NamedTuple):
    """A file to read. One that was only found, in a folder or by a pattern, may be passed over."""

    path: Path
    name: str
    found: bool = False


def _natural(path: Any) -> list[Any]:
    """Sorts "run2" before "run10"."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d{1,18})", str(path))
    ]


def _is_hidden(parts: Iterable[str]) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part not in (".", "..") for part in parts)


def _walk(folder: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not _is_hidden([name])]
        yield from (Path(root, name) for name in files if not _is_hidden([name]))


def expand(paths: Any) -> list[Source]:
    """The files, in order, each with a name that tells it from the others."""
    several = (
        isinstance(paths, Iterable) and not isinstance(paths, str | bytes) and not hasattr(paths, "read")
    )
    files: list[tuple[Path, bool]] = []
    for given in paths if several else [paths]:
        if not isinstance(given, str | os.PathLike) or not str(given):
            raise ValueError(f"expected a path, a pattern or a list of them, not {excerpt(repr(given))}")
        path = Path(given).expanduser()
        if path.exists() and not path.is_dir():
            files.append((path, False))
            continue
        if not path.exists() and not re.search(r"[*?\[]", str(path)):
            raise FileNotFoundError(f"{path}: no such file or folder")
        matches = _walk(path) if path.is_dir() else map(Path, glob.iglob(str(path), recursive=True))
        found = list(islice(filter(Path.is_file, matches), limits.MAX_FILES + 1))
        if len(found) > limits.MAX_FILES:
            raise ValueError(f"{path} holds more than the limit of {limits.MAX_FILES:,} files")
        if not found:
            raise FileNotFoundError(
                f"{path}: " + ("the folder holds no files" if path.is_dir() else "no file matches")
            )
        files += [(match, True) for match in sorted(found, key=_natural)]
    if not files:
        raise ValueError("the list of files is empty")
    names = [path.name for path, _ in files]
    if len(set(names)) < len(names):
        common = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path, _ in files])
        names = [Path(os.path.relpath(path, common)).as_posix() for path, _ in files]
    return [Source(path, excerpt(name, 200), found) for (path, found), name in zip(files, names, strict=True)]


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None


def kind_of(path: Path, hints: Hints) -> str:
    """By content, not by name: text, workbook, netcdf, nrel_zip, zip or gzip."""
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
            if workbook.is_workbook(archive):
                return "workbook"
            if {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
                raise NoTableError(
                    "it is an office document, but not an .xlsx workbook; save it as .xlsx or CSV"
                )
            unpacked = sum(info.file_size for info in archive.infolist())
        limits.check_size(unpacked, limits.MAX_ARCHIVE_BYTES, "the archive, unpacked,")
        return "nrel_zip" if nrel.is_archive(path) else "zip"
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
            for info in sorted(archive.infolist(), key=lambda info: _natural(info.filename)):
                if not info.is_dir() and not _is_hidden(PurePosixPath(info.filename).parts):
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
        yield from workbook.sheets(path, hints.sheet)
    else:
        with open_text(path, hints.encoding) as text:
            yield "", text_chunks(text)
