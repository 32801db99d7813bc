"""Results too many to hold: blocks of rows on disk, joined into one file a few thousand rows at a time."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvlab.io.storage.store import atomic_path, csv_table, stamped, stored_attributes, stored_kind
from pvlab.quantities import units_of

Columns = dict[str, np.ndarray]
_BLANK = {"f": np.nan, "O": "", "M": np.datetime64("NaT", "ns")}  # for other kinds, 0 or False
_ROWS_A_WRITE = 8192


def columns_of(dataset: xr.Dataset) -> Columns:
    """The variables on ``curve``. Text is held as objects: one long message must not widen every row."""
    columns = {str(name): x.values for name, x in dataset.data_vars.variables.items() if x.dims == ("curve",)}
    kinds: dict[str, Any] = {"U": object, "S": object, "T": object, "M": "datetime64[ns]"}
    return {name: x.astype(kinds.get(x.dtype.kind, x.dtype)) for name, x in columns.items()}


def _storable(text: Any) -> str:
    """Text that netCDF and CSV can hold, even from a damaged label or a file name that is not UTF-8."""
    return str(text).encode(errors="replace").decode().replace("\0", "?")


def write_block(path: Path, columns: Columns, about: dict[str, Any]) -> None:
    """Store columns and a JSON description atomically, without pickle and much faster than netCDF."""
    text = {name: list(map(_storable, x)) for name, x in columns.items() if x.dtype.kind == "O"}
    numeric = {name: x for name, x in columns.items() if name not in text}
    records = np.rec.fromarrays(list(numeric.values()), [(name, x.dtype) for name, x in numeric.items()])
    described = json.dumps(
        {"order": list(columns), "text": text, "about": about}, default=lambda x: x.tolist()
    )
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, records=records, described=np.frombuffer(described.encode(), np.uint8))


def read_block(path: Path) -> tuple[Columns, dict[str, Any]]:
    """What `write_block` stored."""
    with path.open("rb") as stream, np.load(stream) as stored:
        records, described = stored["records"], json.loads(stored["described"].tobytes())
    text = described["text"]
    columns = {x: np.array(text[x], object) if x in text else records[x] for x in described["order"]}
    return columns, described["about"]


@dataclass
class Blocks:
    """Stored blocks in order, and what they hold together. Their columns may differ."""

    paths: list[Path] = field(default_factory=list)
    rows: int = 0
    dtypes: dict[str, np.dtype] = field(default_factory=dict)
    per_area: set[bool] = field(default_factory=set)
    attrs: dict[str, Any] | None = None

    def add(self, path: Path, columns: Columns, about: dict[str, Any]) -> None:
        """Append a stored block; `about` may give its ``attrs``, of which the common ones are kept."""
        self.paths.append(path)
        self.rows += len(columns["ok"])
        dtypes = {
            name: np.result_type(x.dtype, self.dtypes.get(name, x.dtype)) for name, x in columns.items()
        }
        # The order of the columns is that of the fullest block.
        order = dtypes | self.dtypes if len(dtypes) > len(self.dtypes) else self.dtypes | dtypes
        self.dtypes = {name: (self.dtypes | dtypes)[name] for name in order}
        if "attrs" in about:
            self.per_area.add(bool(columns["per_area"][0]))
            earlier = about["attrs"] if self.attrs is None else self.attrs
            self.attrs = {name: x for name, x in earlier.items() if about["attrs"].get(name) == x}

    def dataset(self, parts: Iterable[Columns]) -> xr.Dataset:
        """Some of the blocks as one Dataset, with every column."""
        parts, variables = list(parts), {}
        for name, dtype in self.dtypes.items():
            if name == "per_area" and len(self.per_area) < 2:  # the units say it
                continue
            blank = _BLANK.get(dtype.kind, 0)
            values = [x[name] if name in x else np.full(len(x["ok"]), blank, dtype) for x in parts]
            units = dict.fromkeys(units_of(name, per_area=flag) for flag in sorted(self.per_area))
            attrs = {} if dtype.kind == "M" else {"units": " or ".join(units)}
            variables[name] = xr.Variable("curve", np.concatenate(values, dtype=dtype), attrs)
        return xr.Dataset(variables, attrs=self.attrs)

    def pieces(self) -> Iterator[xr.Dataset]:
        """All rows in order, a few thousand at a time, numbered by the coordinate ``curve``."""
        first, held, count = 0, [], 0
        for number, path in enumerate(self.paths, 1):
            held.append(read_block(path)[0])
            count += len(held[-1]["ok"])
            if count >= _ROWS_A_WRITE or number == len(self.paths):
                yield self.dataset(held).assign_coords(curve=np.arange(first, first + count))
                first, held, count = first + count, [], 0

    def write(self, path: Path, attrs: dict[str, Any]) -> None:
        """Write all rows as `pvlab.save` would, but not atomically."""
        if stored_kind(path) == ".csv":
            with path.open("w", encoding="utf-8", newline="") as stream:
                for number, piece in enumerate(self.pieces()):
                    csv_table(piece).to_csv(stream, index=False, header=number == 0, lineterminator="\n")
            return
        import h5netcdf
        import h5py

        with h5netcdf.File(path, "w") as file:
            file.dimensions = {"curve": self.rows}
            file.attrs.update(stamped((self.attrs or {}) | attrs))
            for piece in self.pieces():
                first = int(piece["curve"][0])
                for name, variable in piece.items():
                    values, about = _encoded(variable.values)
                    if first == 0:
                        dtype = h5py.string_dtype() if values.dtype.kind == "O" else values.dtype
                        created = file.create_variable(name, ("curve",), dtype)
                        created.attrs.update(stored_attributes(variable.attrs | about))
                    file.variables[name][first : first + len(values)] = values


def _encoded(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Flags and times in the form from which xarray restores them."""
    if values.dtype.kind == "b":
        return values.astype(np.int8), {"dtype": "bool"}
    if values.dtype.kind == "M":
        about = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
        return values.view(np.int64), about
    return values, {}
