"""From what the user names (files, folders, patterns) to files."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._messages import excerpt, in_file


class Source(NamedTuple):
    """A file to read. One that was only found, in a folder or by a pattern, may be passed over."""

    path: Path
    name: str
    found: bool = False


def natural(path: Any) -> list[Any]:
    """Sorts "run2" before "run10"."""
    parts = re.split(r"(\d{1,18})", str(path))
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def is_hidden(parts: Iterable[str]) -> bool:
    """Whether a path's parts name something that a system or an open workbook left behind."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part not in (".", "..") for part in parts)


def _walk(folder: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not is_hidden([name])]
        yield from (Path(root, name) for name in files if not is_hidden([name]))


def expand(paths: Any) -> list[Source]:
    """The files, in order, each with a name that tells it from the others."""
    is_one = isinstance(paths, str | bytes) or hasattr(paths, "read") or not isinstance(paths, Iterable)
    files: list[tuple[Path, bool]] = []
    for given in [paths] if is_one else paths:
        if not isinstance(given, str | os.PathLike) or not str(given):
            raise ValueError(f"expected a path, a pattern or a list of them, not {excerpt(repr(given))}")
        path = Path(given).expanduser()
        if path.exists() and not path.is_dir():
            files.append((path, False))
            continue
        if not path.exists() and not re.search(r"[*?\[]", str(path)):
            raise FileNotFoundError(in_file(str(path), Finding("not_found", "no such file or folder")))
        matches = _walk(path) if path.is_dir() else map(Path, glob.iglob(str(path), recursive=True))
        found = list(islice(filter(Path.is_file, matches), limits.MAX_FILES + 1))
        if len(found) > limits.MAX_FILES:
            raise ValueError(f"{path} holds more than the limit of {limits.MAX_FILES:,} files")
        if not found:
            cause = "the folder holds no files" if path.is_dir() else "no file matches"
            raise FileNotFoundError(in_file(str(path), Finding("not_found", cause)))
        files += [(match, True) for match in sorted(found, key=natural)]
    if not files:
        raise ValueError("the list of files is empty")
    names = [path.name for path, _ in files]
    if len(set(names)) < len(names):
        common = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path, _ in files])
        names = [Path(os.path.relpath(path, common)).as_posix() for path, _ in files]
    return [Source(path, excerpt(name, 200), found) for (path, found), name in zip(files, names, strict=True)]
