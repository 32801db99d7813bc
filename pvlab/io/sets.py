"""Sweeps and stored sets, gathered into curve sets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.curves import check_conditions, check_padding, is_per_area, make_curves
from pvlab.findings import Finding, RowFindings, as_columns
from pvlab.io._messages import say
from pvlab.io._tables.shapes import is_named_dark
from pvlab.io.hints import Hints, bad_hint
from pvlab.quantities import Array, units_of

_CONDITIONS = {"irradiance": "irradiance", "temperature": "temperature", "cells": "cells_in_series"}
IN_PIECES = "read them in pieces with pvlab.io.iter_curves, or fit them with the command pvlab fit"
PIECE_VALUES = 1 << 22  # Long curves make smaller sets, so that one set stays small in memory.


@dataclass(slots=True)
class Sweep:
    """A curve in V and A (A/cm² if `per_area`), with the conditions that are known."""

    voltage: Array
    current: Array
    per_area: bool
    label: str
    notes: tuple[Finding, ...]
    conditions: dict[str, float]
    time: datetime | None
    doubts: tuple[Finding, ...] = ()  # About the way in which it was read.
    agreed: int = 0  # How many of the Isc, Voc and Pmp that its file states the points bear out.


def _curve_set(sweeps: Sequence[Sweep]) -> xr.Dataset:
    def column(role: str) -> list[float] | None:
        values = [sweep.conditions.get(role, np.nan) for sweep in sweeps]
        return None if np.isnan(values).all() else values

    times = [sweep.time for sweep in sweeps]
    curves = make_curves(
        [sweep.voltage for sweep in sweeps],
        [sweep.current for sweep in sweeps],
        *map(column, _CONDITIONS),
        time=times if any(times) else None,
        label=[sweep.label for sweep in sweeps],
        per_area=sweeps[0].per_area,
    )
    notes, doubts = RowFindings(x.notes for x in sweeps), RowFindings(x.doubts for x in sweeps)
    more = {
        name: ("curve", text if name == "findings" else text.astype(str), {"units": "1"})
        for name, text in as_columns(notes=notes, doubts=doubts).items()
        if name == "notes" or any(text)
    }
    if (area := column("area")) is not None:
        more["area"] = ("curve", np.array(area), {"units": "cm²"})
    return curves.assign(more)


def gathered(items: Iterable[Sweep | xr.Dataset], size: int) -> Iterator[xr.Dataset]:
    """Sets of at most `size` sweeps; stored sets pass through. Amperes and densities are never mixed."""
    sweeps: list[Sweep] = []
    width, first = 0, dict[bool, str]()  # The first label of a density, and that of a current.
    for item in items:
        if isinstance(item, Sweep):
            first.setdefault(item.per_area, item.label)
        else:
            first.setdefault(is_per_area(item), str(item["label"].values[0]))
        if len(first) > 1:
            raise ValueError(say("densities_and_amperes", density=first[True], current=first[False]))
        points = len(item.voltage) if isinstance(item, Sweep) else PIECE_VALUES + 1  # A set stands alone.
        if len(sweeps) == size or len(sweeps) * max(width, points) > PIECE_VALUES:
            yield _curve_set(sweeps)
            sweeps, width = [], 0
        if isinstance(item, Sweep):
            sweeps.append(item)
            width = max(width, points)
        else:
            yield item
    if sweeps:
        yield _curve_set(sweeps)


def with_hinted_conditions(sets: Iterable[xr.Dataset], hints: Hints) -> Iterator[xr.Dataset]:
    """Apply the hints for irradiance, temperature and cells: one value, or one a curve.

    One irradiance for all curves is that of the lamp, so sweeps that the file names dark get 0 W/m².
    """
    given = {}
    for name in _CONDITIONS.values():
        if (hint := getattr(hints, name)) is not None:
            try:
                given[name] = as_array(hint).ravel()
            except (TypeError, ValueError):
                raise bad_hint(name, "must be a number, or one a curve, not {given!r}", given=hint) from None
    check_conditions(xr.Dataset({name: (name + "_", values) for name, values in given.items()}))
    count = 0
    for curves in sets:
        start, count = count, count + curves.sizes["curve"]
        for name, values in given.items():
            if len(values) != 1 and len(values) < count:
                raise bad_hint(name, "has {given} values, but there are more curves", given=len(values))
            part = np.full(count - start, values[0]) if len(values) == 1 else values[start:count]
            if name == "irradiance" and len(values) == 1 and "label" in curves:
                sweeps = (curves[x].values for x in ("label", "voltage", "current"))
                part[[is_named_dark(str(label), v, i) for label, v, i in zip(*sweeps, strict=True)]] = 0
            curves = curves.assign({name: ("curve", part, {"units": units_of(name)})})
        yield curves
    for name, values in given.items():
        if len(values) not in (1, count):
            raise bad_hint(name, "has {given} values for {curves} curves", given=len(values), curves=count)


def _joined(name: Any, pieces: dict[int, xr.Variable], shape: tuple[int, int], is_common: bool) -> Array:
    """Put each piece of a variable at its first curve. What no piece fills is unknown."""
    ndim = max(x.ndim for x in pieces.values())
    try:
        dtype = np.result_type(*{x.dtype for x in pieces.values()})
    except TypeError:
        raise ValueError(f"the files hold different kinds of value under {name!r}; read them apart") from None
    if dtype.kind in "iub" and (not is_common or ndim == 2):
        dtype = np.dtype(float)
    unknown = {"f": np.nan, "M": "NaT", "m": "NaT", "U": "", "O": ""}.get(dtype.kind, 0)
    values = np.full(shape[:ndim], unknown, dtype)
    for start, x in pieces.items():
        values[(slice(start, start + x.shape[0]), *map(slice, x.shape[1:]))] = x.values
    return values


def concatenated(sets: Iterable[xr.Dataset]) -> xr.Dataset:
    """Sets as one, padded to the longest curve. A variable that some lack is unknown for their curves."""
    parts, count, width, points = [], 0, 0, 0
    for part in sets:
        parts.append(part)
        count, width = count + part.sizes["curve"], max(width, part.sizes["point"])
        points += int(np.count_nonzero(np.isfinite(part["voltage"].values)))
        check_padding(count, width, points, IN_PIECES)
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(part.sizes["curve"] for part in parts)])[:-1]
    variables: dict[Any, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        pieces = {start: x.variables[name] for start, x in zip(starts, parts, strict=True) if name in x}
        first, is_common = next(iter(pieces.values())), all(name in part for part in parts)
        is_alike = all(x.dims == first.dims for x in pieces.values())
        if is_alike and first.dims in (("curve",), ("curve", "point")) and (is_common or name != "curve"):
            variables[name] = first.dims, _joined(name, pieces, (count, width), is_common), first.attrs
        elif is_common and "curve" not in first.dims and all(map(first.equals, pieces.values())):
            variables[name] = first
    shared = parts[0].attrs
    for part in parts:
        shared = {key: x for key, x in shared.items() if np.array_equal(part.attrs.get(key, ()), x)}
    return xr.Dataset(variables, attrs=shared).set_coords(variables.keys() & parts[0].coords.keys())
