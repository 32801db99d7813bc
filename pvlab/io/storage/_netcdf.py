"""Datasets to netCDF-4 and back."""

import io
import json
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from pvlab.findings import as_finding
from pvlab.io.storage._description import TEXT_KINDS, Description, Field, check_format, from_text, to_text

_GROUP = "pvlab_description"
_FINE = "_nanoseconds"  # netCDF4 reads no time finer than a microsecond, so the rest is a variable of its own
_NO_TIME = np.iinfo(np.int64).min
_SPANS = {"D": "days", "h": "hours", "m": "minutes", "s": "seconds", "ms": "milliseconds"}
_SPANS |= {"us": "microseconds", "ns": "nanoseconds"}
# By these attributes a netCDF reader would change the values, so only the description holds them.
_DIRECTIVES = {"scale_factor", "add_offset", "_FillValue", "missing_value", "dtype", "coordinates"}


class _SteadyFile:
    """A file whose writes never fail, since HDF5 crashes the process after one that does.

    From the first failure on it continues in memory, and keeps the error for the caller to raise.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.error: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _leave_disk(self, error: OSError) -> None:
        self.error, position = error, self._stream.tell()
        self._stream.seek(0)
        self._stream = io.BytesIO(self._stream.read())
        self._stream.seek(position)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            try:
                rest = rest[self._stream.write(rest) :]
            except OSError as error:
                self._leave_disk(error)
        return len(whole)

    def truncate(self, size: int) -> int:
        try:
            self._stream.truncate(size)
        except OSError as error:
            self._leave_disk(error)
        return size


def _native(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return attributes for netCDF: text, numbers and rows of numbers as they are, and the rest as JSON."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    def held(value: Any) -> Any:
        if isinstance(value, str):
            return str(value)
        numbers = np.asarray(value if isinstance(value, int | float | np.generic | np.ndarray) else None)
        if numbers.dtype.kind in "iuf" and numbers.ndim < 2 and numbers.size:
            return value
        return json.dumps(value, default=plain, ensure_ascii=False)

    return {str(name): held(value) for name, value in attrs.items() if name not in _DIRECTIVES}


def _encoded(name: str, values: np.ndarray) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Return the variables that hold `values` in a file, with the attributes that decode them."""
    kind = values.dtype.kind
    if kind in TEXT_KINDS:
        return {name: (to_text(values, name), {})}
    if kind == "b":
        return {name: (values.astype(np.int8), {"dtype": "bool"})}
    if kind == "m":
        return {name: (values.astype(np.int64), {"units": _SPANS[np.datetime_data(values.dtype)[0]]})}
    if kind != "M":
        return {name: (values, {"_FillValue": values.dtype.type(np.nan)} if kind == "f" else {})}
    coarse = values.astype("datetime64[us]")
    about = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    encoded = {name: (coarse.astype(np.int64), about | {"_FillValue": _NO_TIME})}
    if (fine := np.where(np.isnat(values), 0, (values - coarse).astype(np.int64))).any():
        encoded[name + _FINE] = (fine.astype(np.int16), {"long_name": f"nanoseconds to add to {name}"})
    return encoded


def _store(file: Any, name: str, field: Field, values: np.ndarray, first: int) -> None:
    """Write a piece of a variable, from position `first` on ``curve``."""
    import h5py

    for key, (held, decoding) in _encoded(name, values).items():
        if key not in file.variables:
            # Padding that is never written takes no room in a variable that is stored in chunks.
            sizes = zip(field.dims, held.shape, strict=True)
            is_padded = any(dim != "curve" and file.dimensions[dim].size > size for dim, size in sizes)
            options = {
                "fillvalue": decoding.pop("_FillValue", None),
                "compression": "gzip" if is_padded else None,
            }
            dtype = h5py.string_dtype() if held.dtype.kind == "O" else held.dtype
            created = file.create_variable(key, field.dims, dtype, **options)
            created.attrs.update(_native(field.attrs if key == name else {}) | decoding)
        if held.size:
            starts = [first if dim == "curve" else 0 for dim in field.dims]
            place = tuple(slice(start, start + size) for start, size in zip(starts, held.shape, strict=True))
            file.variables[key][place] = held


def _fill(stream: _SteadyFile, description: Description, pieces: Iterable[xr.Dataset]) -> None:
    """Write all pieces to an open file, and stop at its first error."""
    import h5netcdf

    with h5netcdf.File(stream, "w") as file:
        file.dimensions = description.sizes
        file.attrs.update(_native(description.stamped_attrs()))
        if others := [name for name in description.coords if name not in description.sizes]:
            file.attrs["coordinates"] = " ".join(name for name in others if " " not in name)
        first = 0
        for piece in pieces:
            for name, field in description.fields.items():
                if stream.error:
                    return
                _store(file, name, field, piece.variables[name].values, first)
            first += piece.sizes.get("curve", 0)
        file.create_group(_GROUP).attrs["json"] = description.to_json()


def write(path: Path, description: Description, pieces: Iterable[xr.Dataset]) -> None:
    """Write a Dataset that comes in pieces, one after the other on ``curve``."""
    if odd := [name for name in (*description.fields, *description.sizes) if "/" in name or not name]:
        raise ValueError(f"netCDF cannot hold the name {odd[0]!r}; rename it, or save as .csv")
    # Ctrl-C inside a write would be a failed write, so HDF5 works in a thread, which gets no signals.
    with path.open("w+b", buffering=0) as disk, ThreadPoolExecutor(1) as thread:
        stream = _SteadyFile(disk)
        try:
            thread.submit(_fill, stream, description, pieces).result()
        except KeyboardInterrupt as interrupt:
            stream.error = interrupt
    if stream.error:
        raise stream.error


def _description_in(path: str | os.PathLike[str]) -> Description | None:
    import h5py

    with h5py.File(path, "r") as file:
        return Description.from_json(file[_GROUP].attrs["json"]) if _GROUP in file else None


def _attrs(found: Mapping[str, Any], described: Mapping[str, Any]) -> dict[str, Any]:
    """Give attributes their described types, unless another program has since changed them."""
    held = _native(described)
    same = [name for name in described if name not in found or _equal(found[name], held.get(name))]
    return {**described, **found} | {name: described[name] for name in same}


def _equal(one: Any, other: Any) -> bool:
    return str(np.ravel(one).tolist()) == str(np.ravel(other).tolist())


def _restored(stored: xr.Dataset, description: Description, text: bool) -> xr.Dataset:
    """Give the stored variables their own types. Only times and, if asked, text are read for that."""
    variables = dict(stored.variables)
    for name, (dtype, dims, attrs) in description.fields.items():
        if name not in variables:
            continue
        kind, found = np.dtype(dtype).kind, variables[name].attrs
        found.pop("_FillValue", None)
        if kind in "Mm":
            values = variables[name].values.astype(np.int64)
            values = values.astype("datetime64[us]").astype(dtype) if kind == "M" else values.astype(dtype)
            if name + _FINE in variables and name + _FINE not in description.fields:
                values = values + variables.pop(name + _FINE).values.astype("timedelta64[ns]")
            variables[name], found = xr.Variable(dims, values), {}
        elif kind in TEXT_KINDS and text:
            values = from_text(np.asarray(variables[name].values), dtype)
            variables[name] = xr.Variable(dims, values, fastpath=True)
        variables[name].attrs = _attrs(found, attrs)
    coords = {name: variables.pop(name) for name in description.coords if name in variables}
    restored = xr.Dataset(variables, coords, _attrs(stored.attrs, description.attrs))
    restored.set_close(stored.close)
    return restored


def open_stored(path: str | os.PathLike[str], *, text: bool = False) -> xr.Dataset:
    """Open a netCDF file without reading its values. The caller closes it.

    With `text`, text is read at once, and has the type with which it was saved.
    """
    with open(path, "rb") as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    try:
        description = _description_in(path) if engine == "h5netcdf" else None
        decode: Any = dict.fromkeys(description.fields, False) if description else True
        decoding = {"decode_timedelta": False, "decode_times": decode, "mask_and_scale": decode}
        stored = xr.open_dataset(Path(path), engine=engine, **decoding)
        check_format(stored.attrs)
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        if as_finding(error).code == "newer_format":
            raise ValueError(f"{path}: {error}") from None
        raise ValueError(f"{path} is not a netCDF file, or is damaged or cut short ({error})") from None
    return _restored(stored, description, text) if description else stored
