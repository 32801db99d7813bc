"""What a stored file says of its Dataset, so that it comes back whole: dimensions, types, attributes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvlab._version import __version__
from pvlab.findings import Finding

FORMAT = 1
TEXT_KINDS = "OUST"
_BLANKS = {"f": np.nan, "c": np.nan, "M": "NaT", "m": "NaT"} | dict.fromkeys(TEXT_KINDS, "")


class Field(NamedTuple):
    """A variable without its values."""

    dtype: str
    dims: tuple[str, ...]
    attrs: dict[str, Any]


@dataclass
class Description:
    """A Dataset without its values. `rows` are the dimensions that run down a table."""

    sizes: dict[str, int]
    fields: dict[str, Field]
    coords: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Description":
        """Return the description of a Dataset."""
        if odd := [name for name in (*dataset.variables, *dataset.dims) if not isinstance(name, str)]:
            raise ValueError(f"cannot save {odd[0]!r}: the names of variables and dimensions must be text")
        fields = {
            str(name): Field(_dtype(x), tuple(map(str, x.dims)), dict(x.attrs))
            for name, x in dataset.variables.items()
        }
        sizes = {str(dim): size for dim, size in dataset.sizes.items()}
        return cls(sizes, fields, list(map(str, dataset.coords)), dict(dataset.attrs))

    def stamped_attrs(self) -> dict[str, Any]:
        """Return the attributes, with the format and the version that made the contents."""
        return {"pvlab_version": __version__} | self.attrs | {"pvlab_format": FORMAT}

    def to_json(self) -> str:
        """Return one line of ASCII, which no change of encoding can harm."""
        fields = {name: [x.dtype, x.dims, _tagged(x.attrs)] for name, x in self.fields.items()}
        whole = vars(self) | {"fields": fields, "attrs": _tagged(self.stamped_attrs())}
        return json.dumps(whole, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Description":
        """Read what `to_json` wrote."""
        try:
            whole = json.loads(text, object_hook=_untagged)
            check_format(whole["attrs"])
            fields = {
                name: Field(dtype, tuple(dims), dict(attrs))
                for name, (dtype, dims, attrs) in whole["fields"].items()
            }
            return cls(whole["sizes"], fields, whole["coords"], whole["attrs"], whole["rows"])
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
            raise ValueError("pvlab's description in it is damaged or cut short") from None


def check_format(attrs: Mapping[str, Any]) -> None:
    """Refuse the attributes of a file that a later pvlab wrote in another format."""
    if str(found := attrs.get("pvlab_format", FORMAT)) != str(FORMAT):
        wording = "it has pvlab_format {found}, and pvlab {version} reads format {own}: upgrade pvlab"
        raise ValueError(Finding("newer_format", wording, found=found, version=__version__, own=FORMAT))


def _dtype(variable: xr.Variable) -> str:
    dtype = variable.values.dtype
    return "T" if dtype.kind == "T" else dtype.str


def _tagged(value: Any) -> Any:
    """Return an attribute as JSON holds it. ``{"@": [type, contents]}`` stands for a type that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        held_as = {"M": str, "S": str, "c": str, "m": np.int64}.get(value.dtype.kind, value.dtype)
        return {"@": [value.dtype.str, _tagged(value.astype(held_as).tolist())]}
    if isinstance(value, tuple):
        return {"@": ["tuple", _tagged(list(value))]}
    if isinstance(value, list):
        return list(map(_tagged, value))
    if not isinstance(value, Mapping):
        return value if isinstance(value, str | int | float | None) else str(value)
    if all(isinstance(key, str) and key != "@" for key in value):
        return {key: _tagged(x) for key, x in value.items()}
    return {"@": ["dict", [_tagged(list(pair)) for pair in value.items()]]}


def _untagged(found: dict[str, Any]) -> Any:
    if list(found) != ["@"]:
        return found
    kind, contents = found["@"]
    if kind in ("tuple", "dict"):
        return tuple(contents) if kind == "tuple" else dict(contents)
    return np.array(contents, kind)[()]


def blanks(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return an array of what stands for no value: NaN, NaT, empty text, 0 or False."""
    return np.full(shape, _BLANKS.get(np.dtype(dtype).kind, 0), dtype)


def is_blank(values: np.ndarray) -> np.ndarray:
    """Return a mask of where `values` hold what `blanks` gives."""
    return np.asarray(pd.isna(values) if values.dtype.kind in "fcMm" else values == blanks((), values.dtype))


def to_text(values: np.ndarray, name: str) -> np.ndarray:
    """Return text of any type as Python strings. None and NaN are empty."""
    flat = (np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values).astype(object).ravel()
    flat = np.where(pd.isna(flat), "", flat)
    if odd := set(map(type, flat)) - {str, np.str_}:
        raise ValueError(
            f"cannot save {name}: it holds objects of type {min(x.__name__ for x in odd)}; "
            "convert it with astype to numbers, text or datetime64"
        )
    joined = "".join(set(flat))
    if "\0" in joined or joined != joined.encode(errors="replace").decode():
        raise ValueError(f"cannot save {name}: its text holds a NUL, or bytes that are not Unicode")
    return flat.reshape(values.shape)


def from_text(text: np.ndarray, dtype: Any) -> np.ndarray:
    """Return strings as text of the type `dtype`, widened if they need it."""
    kind = np.dtype(dtype).kind
    if kind not in "US":
        return text.astype(dtype)
    values = text.astype(str) if kind == "U" else np.char.encode(text.astype(str), "latin-1")
    return values.astype(np.result_type(values.dtype, dtype))
