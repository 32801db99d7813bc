"""The curves of a run that its figure and its report show."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.cli import _inputs
from pvlab.cli._batch import Run
from pvlab.curves import is_per_area, make_curves
from pvlab.extraction import left_out
from pvlab.io.hints import Hints
from pvlab.io.sets import concatenated
from pvlab.io.storage.blocks import Blocks

MOST_DRAWN = 5000  # curves
_MOST_VALUES = 5_000_000  # curves times points
_CARRIED = ("file", "label", "notes", "time", "irradiance", "temperature", "cells_in_series")


@dataclass
class Sample:
    """Curves with their fits, and what was left out to keep them few, in words."""

    curves: xr.Dataset
    fits: xr.Dataset
    remarks: list[str]


def _thinned(dataset: xr.Dataset, strides: np.ndarray, most: int) -> xr.Dataset:
    """Each curve's every `strides`-th point, at most `most` of them."""
    if (width := dataset.sizes.get("point", 0)) <= most:
        return dataset
    picked = np.minimum(strides[:, None] * np.arange(most), width)  # `width` is an added point of padding
    padded = dataset.drop_vars([name for name, x in dataset.items() if "point" not in x.dims])
    fill = {name: np.nan if x.dtype.kind == "f" else x.dtype.type() for name, x in padded.items()}
    padded = padded.map(lambda x: x.pad(point=(0, 1), constant_values=fill[x.name]), keep_attrs=True)
    thinned = padded.isel(point=xr.Variable(("curve", "point"), picked))
    return dataset.drop_dims("point").assign(thinned)


def _chosen_fits(run: Run, stride: int) -> Iterator[xr.Dataset]:
    """Every `stride`-th row of the run, with its number, a piece at a time."""
    for piece in run.pieces():
        if (chosen := piece["curve"].values % stride == 0).any():
            yield piece.isel(curve=chosen)


def _chosen_curves(
    files: list[Path], hints: Hints, fits: xr.Dataset, most: int
) -> tuple[xr.Dataset, np.ndarray]:
    """The curves of the rows in `fits`, read again, and the stride by which each is thinned."""
    wanted = fits["curve"].values
    parts, rows, strides = [], list[int](), list[int]()
    for batch in _inputs.batches(files, hints):
        if not batch.items:
            continue
        numbers = np.concatenate([share.row + np.arange(share.rows) for share in batch.unfitted()])
        curves, chosen = batch.curves(hints), np.isin(numbers, wanted)
        curves = curves[["voltage", "current"]].drop_vars(curves.coords, errors="ignore").isel(curve=chosen)
        curves["is_left_out"] = (left_out(curves, fits.sel(curve=numbers[chosen])) != "").astype(np.float32)
        known = np.isfinite(curves["voltage"].values)
        lengths = (known * np.arange(1, known.shape[1] + 1)).max(axis=1, initial=1)
        parts.append(_thinned(curves, -(-lengths // most), most))
        rows, strides = rows + numbers[chosen].tolist(), strides + (-(-lengths // most)).tolist()
    if unread := np.setdiff1d(wanted, rows).tolist():
        parts.append(make_curves(*np.full((2, len(unread), 1), np.nan), per_area=is_per_area(parts[0])))
    order = np.argsort(rows + unread)
    return concatenated(parts).isel(curve=order), np.array(strides + [1] * len(unread))[order]


def sample(run: Run, files: list[Path], hints: Hints, pool: bool) -> Sample:
    """At most `MOST_DRAWN` evenly spaced curves, with their fits."""
    inferred = "\n".join(f"{where}: {line}" for where, lines in run.inferences().items() for line in lines)
    if pool:
        curves = _inputs.pooled(files, hints).curves(hints)
        return Sample(curves.assign_attrs(inferred=inferred), next(run.blocks.pieces()).head(curve=1), [])
    stride = -(-run.blocks.rows // MOST_DRAWN)
    numbers = np.arange(0, run.blocks.rows, stride)
    most, chosen = _MOST_VALUES // len(numbers), Blocks()
    for piece in _chosen_fits(run, stride):
        chosen.add(piece.drop_vars("curve"), 0, piece.sizes["curve"])
    fits = next(chosen.pieces(whole=True)).assign_coords(curve=numbers)
    curves, strides = _chosen_curves(files, hints, fits, most)
    curves = curves.assign({name: fits[name] for name in _CARRIED if name in fits})
    curves.attrs, remarks = {"inferred": inferred}, []
    if stride > 1:
        fits.attrs["sample_of"] = run.blocks.rows
        remarks.append(f"The figures show {len(numbers):,} of the {run.blocks.rows:,} curves.")
    if strides.max() > 1:
        curves.attrs["description"] = (
            f"A curve is drawn with at most {most:,} of its points, and fitted with all."
        )
        remarks.append(curves.attrs["description"])
    return Sample(curves, fits, remarks)
