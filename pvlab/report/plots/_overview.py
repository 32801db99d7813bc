"""A whole set of fits at a glance: one picture, and one count of what became of the curves."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.report import _reading as read
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.plots.curves import draw_curves
from pvlab.report.plots.parameters import OVERVIEW, plot_parameters


def count_messages(fits: xr.Dataset) -> pd.DataFrame:
    """What became of the curves: a row for those fitted, and one for each reason and each warning.

    The columns are ``outcome``, ``message`` and ``curves``. Messages that differ only in their numbers
    count as one, under the wording of the first. A curve counts once for each of its warnings.
    """
    fits = read.as_set(fits, "fits", "ok")
    rows = [("fitted", "", int(fits["ok"].sum()))]
    for name, outcome in (("warning", "fitted, with a warning"), ("reason", "not fitted")):
        rows += [(outcome, message, count) for message, count, _ in read.tally(fits, name)]
    return pd.DataFrame(rows, columns=["outcome", "message", "curves"])


def save_overview(curves: xr.Dataset, fits: xr.Dataset, path: str | Path) -> None:
    """Write one picture: I-V and P-V curves with residuals and, for several fits, their parameters.

    The suffix of `path` gives the format, such as .png, .pdf or .svg. `curves` may hold only the
    first curves of `fits`.
    """
    from pvlab.io.storage.store import atomic_path

    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_set(fits, "fits", "photocurrent")
    several = fits.sizes["curve"] > 1
    with drawing(11, 10 if several else 4.8) as figure:
        kind, kinds = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds or kind == "pgf":  # pgf runs the labels through LaTeX.
            raise ValueError(f"cannot write a picture to {Path(path).name!r}; end it in .png, .pdf or .svg")
        top, bottom = np.ravel(figure.subfigures(2, squeeze=False)) if several else (figure, None)
        draw_curves(top, curves, fits)
        if bottom is not None:
            plot_parameters(fits, names=OVERVIEW, ax=bottom.subplots(2, 3))
        picture = render(figure, kind)
    with atomic_path(path) as temporary:
        Path(temporary).write_bytes(picture)
