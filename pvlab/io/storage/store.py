"""Store curve sets and results as netCDF or CSV. A write that fails leaves the old file."""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab._version import __version__
from pvlab.quantities import units_of

FORMAT = 1
_TEXT = ("file", "label", "module", "name", "case", "reason", "warning", "notes", "method", "noise_method")
# A spreadsheet runs a cell that starts with = + - or @, unless an apostrophe comes first.
_FORMULA = r"'*\s*[-=+@\t]"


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
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_target(path)
    target = Path(os.path.realpath(path))  # write through a link, not over it
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.partial{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def stored_kind(path: str | os.PathLike[str]) -> str:
    """``".nc"`` or ``".csv"``, from the name."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".csv"):
        raise ValueError(f"{path}: the name must end in .nc (netCDF) or .csv")
    return suffix


def stored_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as netCDF holds them: text, numbers and arrays as they are, the rest as JSON."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    native = (str, int, float, np.number, np.ndarray)
    return {
        name: value
        if isinstance(value, native) and not isinstance(value, bool)
        else json.dumps(value, default=plain, ensure_ascii=False)
        for name, value in attrs.items()
    }


def stamped(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A file's attributes, with the format and the version that made its contents."""
    return {"pvlab_version": __version__} | stored_attributes(attrs) | {"pvlab_format": FORMAT}


def csv_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row a curve (for a curve set, one a point), with no text that a spreadsheet would run."""
    if not dataset.dims:
        dataset = dataset.expand_dims("curve")
    table = dataset.to_dataframe().reset_index()
    if {"point", "voltage", "current"} <= set(table):
        # The first point stays even if empty, so that a curve without points is not lost.
        kept = table["voltage"].notna() | table["current"].notna() | ~table["curve"].duplicated()
        table = table[kept].drop(columns="point")
    if "per_area" not in table and any("cm²" in str(x.attrs.get("units")) for x in dataset.values()):
        table["per_area"] = True
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "timedelta"]):
        # The csv module would leave a carriage return unquoted, and so split the row.
        text = table[name].fillna("").astype(str).str.replace(r"\r\n?", "\n", regex=True)
        table[name] = text.mask(text.str.match(_FORMULA), "'" + text)
    return table


def save(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a curve set or a result, atomically.

    Parameters
    ----------
    dataset
        Any Dataset of numbers, flags, times and text.
    path
        ``.nc`` keeps everything: units, attributes (those that netCDF has no type for as JSON
        text), ``pvlab_format`` and ``pvlab_version``. Equal data give equal bytes. ``.csv`` holds
        the values at full precision, one row a curve, or one a point for a curve set.
    """
    if not isinstance(dataset, xr.Dataset):
        raise ValueError(f"save takes an xarray.Dataset, not {type(dataset).__name__}")
    kind = stored_kind(path)
    with atomic_path(path) as temporary:
        if kind == ".csv":
            csv_table(dataset).to_csv(temporary, index=False, lineterminator="\n")
            return
        stored = dataset.drop_encoding().copy()
        stored.attrs = stamped(dataset.attrs)
        for variable in stored.variables.values():
            variable.attrs = stored_attributes(variable.attrs)
            if variable.dtype.kind == "M":  # netCDF keeps the encoding of a time under this name
                variable.attrs.pop("units", None)
        # The netCDF writer cannot share a file between the processes of a cluster.
        stored.compute().to_netcdf(temporary, engine="h5netcdf")


def open_stored(path: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Open a netCDF file without reading its values. The caller closes it."""
    with open(path, "rb") as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    try:
        dataset = xr.open_dataset(Path(path), engine=engine, decode_timedelta=False, **options)
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(f"{path} is not a netCDF file, or is damaged or cut short ({error})") from None
    found = dataset.attrs.get("pvlab_format", FORMAT)
    if str(found) != str(FORMAT):
        dataset.close()
        raise ValueError(
            f"{path} has pvlab_format {found}, and pvlab {__version__} reads format {FORMAT}: upgrade pvlab"
        )
    return dataset


def _load_csv(path: str | os.PathLike[str]) -> xr.Dataset:
    def unescaped(text: str) -> str:
        return text[1:] if re.match("'" + _FORMULA, text) else text

    try:
        missing = {name: ["", "nan", "NaN"] for name in pd.read_csv(path, nrows=0) if name not in _TEXT}
        table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=missing)
        if "curve" not in table:
            raise ValueError("it has no column 'curve'; for an instrument's file use read_curves")
        if "time" in table:
            table["time"] = pd.to_datetime(table["time"], format="ISO8601").astype("datetime64[ns]")
    except ValueError as error:
        raise ValueError(f"{path} is not a table that pvlab saved: {error}") from None
    per_area = "per_area" in table and table["per_area"].all()
    rows = table.drop(columns="per_area") if per_area else table
    dataset = xr.Dataset()
    if {"voltage", "current"} <= set(rows):
        rows = rows.assign(point=rows.groupby("curve").cumcount())
        for name in ("voltage", "current"):
            wide = rows.pivot(index="curve", columns="point", values=name).loc[rows["curve"].unique()]
            dataset[name] = (("curve", "point"), wide.to_numpy(float))
        rows = rows[rows["point"] == 0].drop(columns=["point", "voltage", "current"])
    for name, column in rows.drop(columns="curve").items():
        values = column.to_numpy()
        if values.dtype.kind == "O":
            values = np.array([unescaped(str(text)) for text in column.fillna("")], dtype=str)
        dataset[name] = ("curve", values)
    for key, variable in dataset.items():
        if variable.dtype.kind != "M":
            variable.attrs["units"] = units_of(str(key), per_area=per_area)
    if not np.array_equal(rows["curve"], np.arange(len(rows))):
        dataset = dataset.assign_coords(curve=rows["curve"].to_numpy())
    return dataset


def load(path: str | os.PathLike[str], *, chunks: int | None = None) -> xr.Dataset:
    """Read what `save` wrote. Nothing in the file is executed.

    Parameters
    ----------
    path
        A ``.nc`` or ``.csv`` file. A netCDF file of a newer ``pvlab_format`` is refused.
    chunks
        Leave a netCDF file on disk, as Dask arrays of this many curves; `pvlab.fit_curves` then
        fits it lazily. By default the whole file is read and closed.
    """
    if Path(path).suffix.lower() == ".csv":
        dataset = _load_csv(path)
        return dataset if chunks is None else dataset.chunk(curve=chunks)
    if chunks is not None:
        return open_stored(path).chunk(curve=chunks)
    with open_stored(path) as dataset:
        return dataset.load().drop_encoding()


def checksum(path: Path) -> str:
    """A file's SHA-256, in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
