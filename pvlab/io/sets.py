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
    texts = as_columns(
        notes=RowFindings(sweep.notes for sweep in sweeps),
        doubts=RowFindings(sweep.doubts for sweep in sweeps),
    )
    more = {
        name: ("curve", text if name == "findings" else text.astype(str), {"units": "1"})
        for name, text in texts.items()
        if name == "notes" or any(text)
    }
    if (area := column("area")) is not None:
        more["area"] = ("curve", np.array(area), {"units": "cm²"})
    return curves.assign(more)


def gathered(items: Iterable[Sweep | xr.Dataset], size: int) -> Iterator[xr.Dataset]:
    """Sets of at most `size` sweeps; stored sets pass through. Amperes and densities are never mixed."""
    sweeps: list[Sweep] = []
    width = 0
    first: dict[bool, str] = {}
    for item in items:
        if isinstance(item, Sweep):
            first.setdefault(item.per_area, item.label)
            width = max(width, len(item.voltage))
        else:
            first.setdefault(is_per_area(item), str(item["label"].values[0]))
        if len(first) > 1:
            raise ValueError(say("densities_and_amperes", density=first[True], current=first[False]))
        if sweeps and (
            not isinstance(item, Sweep) or len(sweeps) == size or len(sweeps) * width > PIECE_VALUES
        ):
            yield _curve_set(sweeps)
            sweeps, width = [], len(item.voltage) if isinstance(item, Sweep) else 0
        if isinstance(item, Sweep):
            sweeps.append(item)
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
    starts = np.cumsum([0, *(part.sizes["curve"] for part in parts)])
    variables: dict[Any, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        have = [
            (start, part.variables[name]) for start, part in zip(starts, parts, strict=False) if name in part
        ]
        dims = have[0][1].dims
        common = len(have) == len(parts)
        if dims not in (("curve",), ("curve", "point")) or any(x.dims != dims for _, x in have):
            if common and "curve" not in dims and all(x.equals(have[0][1]) for _, x in have):
                variables[name] = have[0][1]
            continue
        if name == "curve" and not common:
            continue
        try:
            dtype = np.result_type(*{x.dtype for _, x in have})
        except TypeError:
            raise ValueError(
                f"the files hold different kinds of value under {name!r}; read them apart"
            ) from None
        if dtype.kind in "iub" and (not common or len(dims) == 2):
            dtype = np.dtype(float)
        fill = {"f": np.nan, "M": "NaT", "m": "NaT", "U": "", "O": ""}.get(dtype.kind, 0)
        values = np.full((count, width)[: len(dims)], fill, dtype)
        for start, x in have:
            values[(slice(start, start + x.shape[0]), *map(slice, x.shape[1:]))] = x.values
        variables[name] = (dims, values, have[0][1].attrs)
    shared = {
        key: value
        for key, value in parts[0].attrs.items()
        if all(np.array_equal(part.attrs.get(key, ()), value) for part in parts)
    }
    return xr.Dataset(variables, attrs=shared).set_coords(variables.keys() & parts[0].coords.keys())
