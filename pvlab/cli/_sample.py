"""The curves of a run that its figure and its report show."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.cli import _inputs
from pvlab.cli._batch import Run
from pvlab.curves import is_per_area, make_curves
from pvlab.extraction import left_out
from pvlab.findings import Finding, as_attributes
from pvlab.io.hints import Hints
from pvlab.io.sets import concatenated
from pvlab.io.storage.blocks import Blocks

MOST_DRAWN = 5000  # curves
_MOST_VALUES = 5_000_000  # curves times points, which take 80 MB
_CARRIED = ("file", "label", "time", "irradiance", "temperature", "cells_in_series")


@dataclass
class Sample:
    """Curves with their fits, and what was left out to keep them few, in words."""

    curves: xr.Dataset
    fits: xr.Dataset
    remarks: list[str]


def _thinned(curves: xr.Dataset, most: int) -> xr.Dataset:
    """Keep every few points of each curve that has more than `most`."""
    if (width := curves.sizes["point"]) <= most:
        return curves
    lengths = (np.isfinite(curves["voltage"].values) * np.arange(1, width + 1)).max(axis=1, initial=1)
    picked = np.minimum(np.ceil(lengths / most).astype(int)[:, None] * np.arange(most), width)
    padded = curves.pad(point=(0, 1))  # Picks beyond the end all land on this point.
    return padded.isel(point=xr.Variable(("curve", "point"), picked))


def _chosen_curves(files: list[Path], hints: Hints, fits: xr.Dataset, most: int) -> tuple[xr.Dataset, bool]:
    """Read the curves of the rows in `fits` again, and tell whether any was thinned to `most` points."""
    wanted = fits["curve"].values
    parts, rows, is_thinned = [], list[int](), False
    for batch in (batch for batch in _inputs.batches(files, hints) if batch.items):
        numbers = batch.rows()
        curves, chosen = batch.curves(hints), np.isin(numbers, wanted)
        curves = curves[["voltage", "current"]].drop_vars(curves.coords, errors="ignore").isel(curve=chosen)
        curves["is_left_out"] = (left_out(curves, fits.sel(curve=numbers[chosen])) != "").astype(np.float32)
        is_thinned |= bool(curves["voltage"][:, most:].count())
        parts.append(_thinned(curves, most))
        rows += numbers[chosen].tolist()
    if unread := np.setdiff1d(wanted, rows).tolist():
        parts.append(make_curves(*np.full((2, len(unread), 1), np.nan), per_area=is_per_area(parts[0])))
    return concatenated(parts).isel(curve=np.argsort(rows + unread)), is_thinned


def sample(run: Run, files: list[Path], hints: Hints, pool: bool) -> Sample:
    """Return at most `MOST_DRAWN` evenly spaced curves, with their fits."""
    inferences = run.inferences().items()
    lines = [Finding("", "{files}: {said}", files=files, said=x) for files, said in inferences for x in said]
    inferred = as_attributes("inferred", lines, "\n")
    if pool:
        curves = _inputs.pooled(files, hints).curves(hints)
        return Sample(curves.assign_attrs(inferred), next(run.blocks.pieces()).head(curve=1), [])
    stride = -(-run.blocks.rows // MOST_DRAWN)
    numbers = np.arange(0, run.blocks.rows, stride)
    most, chosen = _MOST_VALUES // len(numbers), Blocks()
    for piece in run.pieces():
        if (kept := piece["curve"].values % stride == 0).any():
            chosen.add(piece.isel(curve=kept).drop_vars("curve"), 0, kept.sum())
    fits = next(chosen.pieces(whole=True)).assign_coords(curve=numbers)
    curves, is_thinned = _chosen_curves(files, hints, fits, most)
    curves = curves.assign({name: fits[name] for name in _CARRIED if name in fits})
    curves.attrs, remarks = inferred, []
    if stride > 1:
        fits.attrs["sample_of"] = run.blocks.rows
        remarks.append(f"The figures show {len(numbers):,} of the {run.blocks.rows:,} curves.")
    if is_thinned:
        remarks.append(f"A curve is drawn with at most {most:,} of its points, and fitted with all.")
        curves.attrs["description"] = remarks[-1]
    return Sample(curves, fits, remarks)
