"""A whole set of fits at a glance: one picture, and one count of what became of the curves."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.diode.curve_model import CurveModel
from pvlab.findings import Spelling, as_argument, findings_of, words
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.many_fits import PARTS, Summary
from pvlab.report.messages import Messages
from pvlab.report.plots.canvas import save_pictures
from pvlab.report.plots.curves import curve_picture
from pvlab.report.plots.parameters import parameter_picture
from pvlab.report.plots.traces import chosen


def count_messages(fits: xr.Dataset) -> pd.DataFrame:
    """Count what became of the curves: how many were fitted, and how many have each message.

    A warning is a fault of the curve or its fit. A remark, such as an undetermined parameter, is none.
    Findings that differ only in their numbers count as one, whose words give the range of each number.

    Parameters
    ----------
    fits : xarray.Dataset
        A result of `pvlab.fit_curves`.

    Returns
    -------
    pandas.DataFrame
        The columns ``outcome``, ``message`` and ``curves``. A curve counts once for each of its findings.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import count_messages
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, curves=3, sigma_i=1e-3, seed=0)
    >>> curves["current"][0, 40] = curves["current"][1, [30, 60]] = 0.0
    >>> count_messages(pvlab.fit_curves(curves)).values.tolist()
    [['fitted', '', 3], ['fitted, with a warning', '1 to 2 points left out: ...', 2]]
    """
    fits = read.as_set(fits, "fits", "ok")
    ok = read.is_ok(fits)
    fitted, failed = Messages(fits.isel(curve=ok)), Messages(fits.isel(curve=~ok))
    rows = [("fitted", "", int(ok.sum()))]
    for kind in ("warning", "remark"):
        rows += [(f"fitted, with a {kind}", str(x.finding), x.count) for x in fitted.of_kind(kind)]
    rows += [("not fitted", str(x.finding), x.count) for x in failed.of_kind("not fitted")]
    return pd.DataFrame(rows, columns=["outcome", "message", "curves"])


def save_overview(
    curves: xr.Dataset,
    fits: xr.Dataset,
    path: str | Path,
    *,
    spelling: Spelling = as_argument,
    model: CurveModel | None = None,
) -> None:
    """Write one picture: curves with their residuals and, for several fits, key points and parameters.

    Light, dark and dead sweeps are drawn apart, in a lab's units.

    Parameters
    ----------
    curves : xarray.Dataset
        The curve set, or its first curves.
    fits : xarray.Dataset
        Its fits, or one pooled fit.
    path : str or pathlib.Path
        The picture's file. Its suffix gives the format, such as .png, .pdf or .svg.
    spelling : callable, optional
        Writes an option that a message advises, from its name and value; by default as in Python.
    model : CurveModel, optional
        The fits' model. It is needed only if they were stored and loaded, since files hold no code.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import save_overview
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> save_overview(curves, pvlab.fit_curves(curves), "overview.png")
    """
    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_drawable(fits, model)
    reasons = [" ".join(words(reason, spelling) for reason in row) for row in findings_of(fits, "reason")]
    worded = fits.assign(reason=("curve", np.array(reasons, object)))
    if fits.sizes["curve"] == 1:
        return save_pictures([curve_picture(curves, worded, None)], path)
    summary, numbered, pictures = Summary([fits]), read.numbered(fits), []
    drawable = np.flatnonzero(curves["voltage"].count("point"))  # An unread file has a row, and no point.
    for key, rows in display.groups(fits).items():
        if (held := np.intersect1d(rows, drawable)).size:
            pictures.append(curve_picture(curves, worded, chosen(curves, fits, None, held)))
        group = summary.groups[key]
        for part in PARTS:
            if len(rows) > 1 and (names := group.columns(part)):
                own = group.units.convert(numbered.isel(curve=rows))
                pictures.append(parameter_picture(own, names, f"{summary.heading(group).words}: {part}"))
    save_pictures(pictures, path)
