"""The curves of a run that its figure and its report show."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.cli import _inputs
from pvlab.cli._batch import Run
from pvlab.curves import is_per_area, make_curves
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


def _chosen_curves(
    files: list[Path], hints: Hints, stride: int, most: int, per_area: bool
) -> tuple[xr.Dataset, dict[int, int]]:
    """Every `stride`-th row's curve, read again, and by row the stride with which its points are thinned."""
    parts, rows, strides, failed = [], list[int](), list[int](), list[int]()
    for batch in _inputs.batches(files, hints):
        failed += [share.row for share in batch.shares if share.failure and share.row % stride == 0]
        if not batch.items or is_per_area(curves := batch.curves(hints)) != per_area:
            continue
        numbers = np.concatenate([share.row + np.arange(share.rows) for share in batch.unfitted()])
        chosen = numbers % stride == 0
        curves = curves[["voltage", "current"]].drop_vars(curves.coords, errors="ignore").isel(curve=chosen)
        known = np.isfinite(curves["voltage"].values)
        lengths = (known * np.arange(1, known.shape[1] + 1)).max(axis=1, initial=1)
        parts.append(_thinned(curves, -(-lengths // most), most))
        rows, strides = rows + numbers[chosen].tolist(), strides + (-(-lengths // most)).tolist()
    if failed:
        parts.append(make_curves(*np.full((2, len(failed), 1), np.nan), per_area=per_area))
    rows, strides = rows + failed, strides + [1] * len(failed)
    by_row = dict(sorted(zip(rows, strides, strict=True)))
    return concatenated(parts).isel(curve=np.argsort(rows)), by_row


def sample(run: Run, files: list[Path], hints: Hints, pool: bool) -> Sample:
    """At most `MOST_DRAWN` evenly spaced curves, with their fits."""
    inferred = "\n".join(f"{where}: {line}" for where, lines in run.inferences().items() for line in lines)
    if pool:
        curves = _inputs.pooled(files, hints).curves(hints)
        return Sample(curves.assign_attrs(inferred=inferred), next(run.blocks.pieces()).head(curve=1), [])
    stride = -(-run.blocks.rows // MOST_DRAWN)
    most = _MOST_VALUES // -(-run.blocks.rows // stride)
    # Densities cannot share axes with currents, so of a mixed run the currents are drawn.
    per_area = not run.mixed and "cm²" in run.blocks.fields["photocurrent"].attrs["units"]
    curves, strides = _chosen_curves(files, hints, stride, most, per_area)
    chosen, first = Blocks(), 0
    for piece in run.blocks.pieces():
        rows = [row for row in range(first, first + piece.sizes["curve"]) if row in strides]
        if rows:
            own = piece.isel(curve=np.subtract(rows, first))
            chosen.add(_thinned(own, np.array([strides[row] for row in rows]), most), 0, len(rows))
        first += piece.sizes["curve"]
    fits = next(chosen.pieces(whole=True)).drop_vars("per_area", errors="ignore")
    for variable in fits.variables.values():
        if "units" in variable.attrs:
            variable.attrs["units"] = variable.attrs["units"].partition(" or ")[0]
    curves = curves.assign({name: fits[name] for name in _CARRIED if name in fits})
    curves.attrs, remarks = {"inferred": inferred}, []
    if len(strides) < run.blocks.rows:
        curves = curves.assign_coords(curve=list(strides))
        fits = fits.assign_coords(curve=list(strides)).assign_attrs(sample_of=run.blocks.rows)
        remarks.append(f"The figures show {len(strides):,} of the {run.blocks.rows:,} curves.")
    if max(strides.values()) > 1:
        curves.attrs["description"] = (
            f"A curve is drawn with at most {most:,} of its points, and fitted with all."
        )
        remarks.append(curves.attrs["description"])
    return Sample(curves, fits, remarks)
