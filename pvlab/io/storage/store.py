"""Store curve sets and results as netCDF or CSV. A write that fails leaves the old file."""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from pvlab.io.storage import _csv_writer, _netcdf, csv_file
from pvlab.io.storage._description import Description
from pvlab.io.storage._netcdf import open_stored as open_stored

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot take a new file, before any work is spent on that file."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is {'a folder' if target.is_dir() else 'not a plain file'}")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"cannot write {path}: permission denied")


@contextmanager
def atomic_path(path: str | os.PathLike[str], folder: Path | None = None) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block succeeds.

    It lies beside `path`, or in a `folder` on the same file system.
    """
    check_target(path)
    target = Path(os.path.realpath(path))  # write through a link, not over it
    name = f".{target.stem[:40]}.{secrets.token_hex(4)}.partial{Path(path).suffix}"
    temporary = (folder or target.parent) / name
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def stored_kind(path: str | os.PathLike[str]) -> str:
    """Return ``".nc"`` or ``".csv"``, going by the name."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".csv"):
        raise ValueError(f"{path}: the name must end in .nc (netCDF) or .csv")
    return suffix


def write_pieces(
    path: str | os.PathLike[str],
    description: Description,
    pieces: Iterable[xr.Dataset],
    folder: Path | None = None,
) -> None:
    """Write a Dataset that comes in pieces on ``curve``, atomically. For `folder`, see `atomic_path`."""
    write = _csv_writer.write if stored_kind(path) == ".csv" else _netcdf.write
    with atomic_path(path, folder) as temporary:
        write(temporary, description, pieces)


def save(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a curve set or a result, atomically, so that `load` gives it back as it is.

    Parameters
    ----------
    dataset : xarray.Dataset
        Any Dataset of numbers, flags, times and text.
    path : str or os.PathLike
        ``.nc`` is netCDF-4. ``.csv`` is a plain table at full precision, one row a curve, or one a
        point for a curve set; its last column describes the others. Equal data give equal bytes.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk. An older file of that name stays.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvlab
    >>> pvlab.save(pvlab.make_curves([0.0, 0.5, 0.6], [3.0, 2.8, 0.0]), "curves.csv")
    >>> pd.read_csv("curves.csv")[["curve", "voltage", "current"]]
       curve  voltage  current
    0      0      0.0      3.0
    1      0      0.5      2.8
    2      0      0.6      0.0
    """
    if not isinstance(dataset, xr.Dataset):
        raise ValueError(f"save takes an xarray.Dataset, not {type(dataset).__name__}")
    stored_kind(path)
    check_target(path)
    dataset = dataset.compute()
    write_pieces(path, Description.of(dataset), [dataset])


def load(path: str | os.PathLike[str], *, chunks: int | None = None) -> xr.Dataset:
    """Read what `save` wrote. Nothing in the file is executed.

    Parameters
    ----------
    path : str or os.PathLike
        A ``.nc`` or ``.csv`` file. One of a newer ``pvlab_format`` is refused.
    chunks : int, optional
        Leave a netCDF file on disk, as Dask arrays of this many curves; `pvlab.fit_curves` then
        fits it lazily. By default the whole file is read and closed.

    Returns
    -------
    xarray.Dataset
        What was saved, with the attributes ``pvlab_format`` and ``pvlab_version`` added.

    Examples
    --------
    >>> import pvlab
    >>> pvlab.save(pvlab.make_curves([0.0, 0.5, 0.6], [3.0, 2.8, 0.0]), "curves.nc")
    >>> current = pvlab.load("curves.nc")["current"]
    >>> current.values, current.units
    (array([[3. , 2.8, 0. ]]), 'A')
    """
    if Path(path).suffix.lower() == ".csv":
        dataset = csv_file.read(path)
        return dataset if chunks is None else dataset.chunk(curve=chunks)
    if chunks is not None:
        stored = open_stored(path)
        chunked = stored.chunk(curve=chunks)
        chunked.set_close(stored.close)
        return chunked
    with open_stored(path, text=True) as dataset:
        return dataset.load().drop_encoding()


def checksum(path: Path) -> str:
    """Return a file's SHA-256, in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
