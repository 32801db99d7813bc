"""A whole set of fits at a glance: one picture, and one count of what became of the curves."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.plots._traces import chosen
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.plots.curves import draw_curves
from pvlab.report.plots.parameters import draw_parameters, panel_rows


def count_messages(fits: xr.Dataset) -> pd.DataFrame:
    """What became of the curves: a row for those fitted, and one for each warning, remark and reason.

    The columns are ``outcome``, ``message`` and ``curves``. A warning is a fault of the curve or its fit; a
    remark, such as an undetermined parameter, is none. Messages that differ only in their numbers count as
    one, under the wording of the first. A curve counts once for each of its messages.
    """
    fits = read.as_set(fits, "fits", "ok")
    ok = read.is_ok(fits)
    fitted, failed = display.tallies(fits.isel(curve=ok)), display.tallies(fits.isel(curve=~ok))
    rows = [("fitted", "", int(ok.sum()))]
    for kind in ("warning", "remark"):
        rows += [(f"fitted, with a {kind}", entry.wording, entry.curves) for entry in fitted[kind]]
    rows += [("not fitted", entry.wording, entry.curves) for entry in failed["not fitted"]]
    return pd.DataFrame(rows, columns=["outcome", "message", "curves"])


def _bands(curves: xr.Dataset, fits: xr.Dataset) -> list[tuple[float, Callable[[Any], None]]]:
    """The picture from top to bottom: each part's height in inches, and what draws it on a figure."""
    if fits.sizes["curve"] == 1:
        return [(4.8, partial(draw_curves, curves=curves, fits=fits))]
    numbered, bands = fits.assign_coords(curve=read.curve_numbers(fits)), list[Any]()
    drawable = np.flatnonzero(curves["voltage"].count("point"))  # An unread file has a row, and no point.
    for rows in display.groups(fits).values():
        if (held := np.intersect1d(rows, drawable)).size:
            indices = chosen(curves, fits, None, held)
            bands.append((4.8, partial(draw_curves, curves=curves, fits=fits, curve=indices)))
        group = numbered.isel(curve=rows)
        for measured in (True, False) if len(rows) > 1 else ():
            if panels := panel_rows(group, measured):
                bands.append((0.3 + 2.4 * len(panels), partial(draw_parameters, fits=group, rows=panels)))
    return bands


def save_overview(curves: xr.Dataset, fits: xr.Dataset, path: str | Path) -> None:
    """Write one picture: curves with residuals and, for several fits, their key points and parameters.

    Light and dark sweeps are drawn apart. The suffix of `path` gives the format, such as .png, .pdf or
    .svg. `curves` may hold only the first curves of `fits`.
    """
    from pvlab.io.storage.store import atomic_path

    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_set(fits, "fits", "photocurrent")
    heights, parts = zip(*_bands(curves, fits), strict=True)
    with drawing(11, sum(heights)) as figure:
        kind, kinds = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds or kind == "pgf":  # pgf runs the labels through LaTeX.
            raise ValueError(f"cannot write a picture to {Path(path).name!r}; end it in .png, .pdf or .svg")
        for band, draw in zip(
            figure.subfigures(len(parts), squeeze=False, height_ratios=heights)[:, 0], parts, strict=True
        ):
            draw(band)
        picture = render(figure, kind)
    with atomic_path(path) as temporary:
        Path(temporary).write_bytes(picture)
