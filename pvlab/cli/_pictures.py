"""The figure and the page of a run, which show a sample of its curves."""

from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.cli import _inputs
from pvlab.cli._batch import Run
from pvlab.curves import is_per_area, make_curves
from pvlab.extraction import left_out
from pvlab.findings import Finding, Spelling, as_attributes
from pvlab.io.sets import concatenated
from pvlab.report import plots
from pvlab.report.many_fits import Summary
from pvlab.report.page.document import write_fit_page
from pvlab.report.reading import as_drawable

MOST_DRAWN = 5000  # curves
_MOST_VALUES = 5_000_000  # curves times points, which take 80 MB
_CARRIED = ("file", "label", "time", "irradiance", "temperature", "cells_in_series")


def _thinned(curves: xr.Dataset, most: int) -> xr.Dataset:
    """Keep every few points of each curve that has more than `most`."""
    if (width := curves.sizes["point"]) <= most:
        return curves
    lengths = (np.isfinite(curves["voltage"].values) * np.arange(1, width + 1)).max(axis=1, initial=1)
    picked = np.minimum(np.ceil(lengths / most).astype(int)[:, None] * np.arange(most), width)
    padded = curves.pad(point=(0, 1))  # Picks beyond the end all land on this point.
    return padded.isel(point=xr.Variable(("curve", "point"), picked))


def _chosen_curves(run: Run, fits: xr.Dataset, most: int) -> tuple[xr.Dataset, bool]:
    """Read the curves of the rows in `fits` again, and tell whether any was thinned to `most` points."""
    wanted = fits["curve"].values
    parts, rows, is_thinned = [], list[int](), False
    for batch in (batch for batch in _inputs.batches(run.files, run.hints) if batch.items):
        numbers = batch.rows()
        curves, chosen = batch.curves(run.hints), np.isin(numbers, wanted)
        curves = curves[["voltage", "current"]].drop_vars(curves.coords, errors="ignore").isel(curve=chosen)
        curves["is_left_out"] = (left_out(curves, fits.sel(curve=numbers[chosen])) != "").astype(np.float32)
        is_thinned |= bool(curves["voltage"][:, most:].count())
        parts.append(_thinned(curves, most))
        rows += numbers[chosen].tolist()
    if unread := np.setdiff1d(wanted, rows).tolist():
        parts.append(make_curves(*np.full((2, len(unread), 1), np.nan), per_area=is_per_area(parts[0])))
    return concatenated(parts).isel(curve=np.argsort(rows + unread)), is_thinned


def _sample(run: Run) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
    """Return at most `MOST_DRAWN` evenly spaced curves, their fits, and words for what is left out."""
    if run.options.get("pool"):
        return _inputs.pooled(run.files, run.hints).curves(run.hints), next(run.pieces()).head(curve=1), []
    stride, remarks = -(-run.blocks.rows // MOST_DRAWN), []
    pieces = (piece.drop_dims("point", errors="ignore") for piece in run.pieces())
    fits = xr.concat([piece.isel(curve=piece["curve"].values % stride == 0) for piece in pieces], "curve")
    most = _MOST_VALUES // fits.sizes["curve"]
    curves, is_thinned = _chosen_curves(run, fits, most)
    curves = curves.assign({name: fits[name] for name in _CARRIED if name in fits}).drop_attrs(deep=False)
    if stride > 1:
        fits.attrs["sample_of"] = run.blocks.rows
        remarks.append(f"The figures show {fits.sizes['curve']:,} of the {run.blocks.rows:,} curves.")
    if is_thinned:
        remarks.append(f"A curve is drawn with at most {most:,} of its points, and fitted with all.")
        curves.attrs["description"] = remarks[-1]
    return curves, fits, remarks


def write_pictures(
    run: Run, summary: Summary, plot: Path | None, report: Path | None, spelling: Spelling
) -> list[str]:
    """Write the overview picture, the page or both, and return words for what they leave out."""
    curves, fits, remarks = _sample(run)
    inferences = run.inferences().items()
    lines = [Finding("", "{files}: {said}", files=files, said=x) for files, said in inferences for x in said]
    curves.attrs |= as_attributes("inferred", lines, "\n")
    if not isinstance(model := run.options.get("model", ""), str):  # The stored blocks hold no code.
        fits = as_drawable(fits, model)
    if plot:
        plots.save_overview(curves, fits, plot, spelling=spelling)
    if report:
        write_fit_page(curves, fits, summary, report, spelling)
    return remarks
