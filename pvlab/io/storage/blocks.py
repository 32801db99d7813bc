"""Results too many to hold: blocks of rows on disk, joined into one file a few thousand rows at a time."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab.io.storage._description import TEXT_KINDS, Description, Field, blanks
from pvlab.io.storage.store import atomic_path, write_pieces

# The blocks are joined in pieces of at most these sizes, which keeps memory at some tens of megabytes.
_ROWS_A_PIECE = 8192
_VALUES_A_PIECE = 1 << 22  # of a variable that has more dimensions than ``curve``


def _storable(text: Any) -> str:
    """Return text that netCDF and CSV can hold, even from a file name that is not UTF-8."""
    return str(text).encode(errors="replace").decode().replace("\0", "?").replace("\r", "\n")


def _plain(variable: xr.Variable) -> xr.Variable:
    """Put ``curve`` first, and hold text as objects, so that one long message does not widen every row."""
    variable = variable.transpose("curve", ..., missing_dims="ignore") if variable.ndim > 1 else variable
    if variable.dtype.kind not in TEXT_KINDS:
        return variable
    text = np.array(list(map(_storable, variable.values.flat)), object).reshape(variable.shape)
    return xr.Variable(variable.dims, text, variable.attrs, fastpath=True)


def write_block(path: Path, block: xr.Dataset, about: Any) -> None:
    """Store a Dataset and some JSON atomically, without pickle and much faster than netCDF."""
    variables = {name: _plain(x) for name, x in block.variables.items()}
    described = Description.of(xr.Dataset(variables, attrs=block.attrs)).to_json()
    text = {name: x.values.tolist() for name, x in variables.items() if x.dtype.kind == "O"}
    arrays = [np.zeros(0) if name in text else x.values for name, x in variables.items()]
    head = json.dumps({"description": described, "text": text, "about": about}).encode()
    packed = BytesIO()  # On a full disk numpy 2.0 would leave its zip open, to complain at exit.
    np.savez(packed, *arrays, head=np.frombuffer(head, np.uint8))
    with atomic_path(path) as temporary:
        temporary.write_bytes(packed.getbuffer())


def read_block(path: Path) -> tuple[xr.Dataset, Any]:
    """Read what `write_block` stored."""
    with path.open("rb") as stream, np.load(stream) as stored:
        head = json.loads(stored["head"].tobytes())
        description, text = Description.from_json(head["description"]), head["text"]
        variables = {}
        for k, (name, (_, dims, attrs)) in enumerate(description.fields.items()):
            values = np.array(text[name], object) if name in text else stored[f"arr_{k}"]
            variables[name] = xr.Variable(dims, values, attrs, fastpath=True)
    return xr.Dataset(variables, attrs=description.attrs), head["about"]


class _Stretch(NamedTuple):
    """Consecutive rows of a block, which is in a file or in memory."""

    block: Path | xr.Dataset
    start: int
    stop: int

    def is_continued_by(self, block: Path, start: int) -> bool:
        return isinstance(self.block, Path) and (self.block, self.stop) == (block, start)


def _merged(earlier: Field, later: Field, name: str) -> Field:
    """Describe a variable that two blocks hold. Where their units differ, it names both."""
    try:
        dtype = np.result_type(earlier.dtype, later.dtype)
    except TypeError:
        raise ValueError(f"the files hold different kinds of value under {name!r}; fit them apart") from None
    units = {unit for x in (earlier, later) for unit in x.attrs.get("units", "").split(" or ") if unit}
    both = {"units": " or ".join(sorted(units))} if units else {}
    return Field(dtype.str, earlier.dims, earlier.attrs | both)


@dataclass
class Blocks:
    """Rows of blocks, in order. The blocks may differ in their variables and sizes."""

    rows: int = 0
    fields: dict[str, Field] = field(default_factory=dict)
    _attrs: dict[str, Any] | None = None
    _sizes: dict[str, int] = field(default_factory=dict)
    _stretches: list[_Stretch] = field(default_factory=list)
    _seen: set[Path] = field(default_factory=set)

    def add(self, block: Path | xr.Dataset, start: int, stop: int) -> None:
        """Append rows of a block. Of the blocks' attributes, the common ones are kept."""
        self.rows += stop - start
        if isinstance(block, xr.Dataset):
            block = xr.Dataset({name: _plain(x) for name, x in block.variables.items()}, attrs=block.attrs)
            self._describe(block)
        elif block not in self._seen:
            self._seen.add(block)
            self._describe(read_block(block)[0])
        elif self._stretches[-1].is_continued_by(block, start):
            start = self._stretches.pop().start
        self._stretches.append(_Stretch(block, start, stop))

    def _describe(self, block: xr.Dataset) -> None:
        found = Description.of(block)
        fields = {name: _merged(self.fields.get(name, x), x, name) for name, x in found.fields.items()}
        # The order of the variables is that of the fullest block.
        order = fields | self.fields if len(fields) > len(self.fields) else self.fields
        self.fields = order | self.fields | fields
        self._sizes |= {dim: max(size, self._sizes.get(dim, 0)) for dim, size in found.sizes.items()}
        if found.attrs:
            earlier = found.attrs if self._attrs is None else self._attrs
            self._attrs = {k: x for k, x in earlier.items() if repr(found.attrs.get(k)) == repr(x)}

    def _joined(self, parts: list[tuple[xr.Dataset, slice]], sizes: dict[str, int]) -> xr.Dataset:
        variables = {}
        for name, (dtype, dims, attrs) in self.fields.items():
            values, first = blanks(tuple(sizes.get(dim, 0) for dim in dims), dtype), 0
            for block, rows in parts:
                if name in block.variables and "curve" not in dims:
                    values[tuple(map(slice, block.variables[name].shape))] = block.variables[name].values
                elif name in block.variables:
                    own = block.variables[name].values[rows]
                    values[first : first + len(own), *map(slice, own.shape[1:])] = own
                first += rows.stop - rows.start
            variables[name] = xr.Variable(dims, values, attrs, fastpath=True)
        return xr.Dataset(variables, attrs=self._attrs)

    def pieces(self) -> Iterator[xr.Dataset]:
        """Yield all rows in order, with every variable: a few thousand at a time."""
        parts: list[tuple[xr.Dataset, slice]] = []
        sizes: dict[str, int] = {}
        opened: dict[Path, xr.Dataset] = {}
        for source, start, stop in self._stretches:
            if isinstance(source, Path) and source not in opened:
                opened = {source: read_block(source)[0]}
            block = opened[source] if isinstance(source, Path) else source
            own = {str(dim): size for dim, size in block.sizes.items()} | {"curve": stop - start}
            grown = sizes | {dim: max(size, sizes.get(dim, 0)) for dim, size in own.items()}
            grown["curve"] = sizes.get("curve", 0) + stop - start
            is_full = grown["curve"] > _ROWS_A_PIECE or math.prod(grown.values()) > _VALUES_A_PIECE
            if parts and is_full:
                yield self._joined(parts, sizes)
                parts, grown = [], own
            parts.append((block, slice(start, stop)))
            sizes = grown
        yield self._joined(parts, sizes)

    def write(self, path: Path, attrs: dict[str, Any], folder: Path | None = None) -> None:
        """Write all rows as `pvlab.save` would, building the file in `folder`."""
        # Text is loaded at a fixed width, except the findings' JSON, whose longest entry would widen all.
        text = [name for name, x in self.fields.items() if x.dtype == "|O" and name != "findings"]
        fields = self.fields | {name: self.fields[name]._replace(dtype="<U1") for name in text}
        whole = Description(self._sizes | {"curve": self.rows}, fields, attrs=(self._attrs or {}) | attrs)
        write_pieces(path, whole, self.pieces(), folder)
