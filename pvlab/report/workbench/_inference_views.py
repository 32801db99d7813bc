"""The posterior and the estimability report of one curve, as HTML for the workbench."""

import numpy as np
import xarray as xr

import pvlab
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report import _reading as read
from pvlab.report.chain_plots import cloning_plot, histogram
from pvlab.report.page import markup
from pvlab.report.plots.canvas import drawing, render

# The shunt is drawn as a conductance: as a resistance its posterior may have no upper end.
_DRAWN = ("photocurrent", "saturation_current", "resistance_series", "conductance_shunt", "nNsVth", "p_mp")
_LISTED = (*PARAMETERS, "conductance_shunt", "n", *KEY_POINTS)


def posterior_view(curves: xr.Dataset, index: int, screen: bool | None = None) -> str:
    """Histograms of the draws, and their medians and intervals."""
    result = pvlab.posterior(curves, index, screen=screen, progress=False)
    with drawing(10, 4.2) as figure:
        for ax, name in zip(np.ravel(figure.subplots(2, 3)), _DRAWN, strict=True):
            histogram(result, name, ax=ax)
        picture = markup.image(render(figure), "Histograms of the posterior draws")
    return _report(result, picture)


def estimability_view(curves: xr.Dataset, index: int, screen: bool | None = None) -> str:
    """How each posterior variance falls with the number of clones, and the verdicts."""
    result = pvlab.estimability(curves, index, screen=screen, progress=False)
    with drawing(7, 3.6) as figure:
        cloning_plot(result, ax=figure.subplots())
        picture = markup.image(render(figure), "Posterior variance against the number of clones")
    return _report(result.isel(clones=0), picture)


def _report(result: xr.Dataset, picture: str) -> str:
    rows = []
    for name in (name for name in _LISTED if name in result):
        one = result[["estimate", "lower", "upper", "verdict", "reason"]].sel(quantity=name)
        estimate = markup.estimate(*(one[column].item() for column in ("estimate", "lower", "upper")))
        verdict = ": ".join(filter(None, (one["verdict"].item(), one["reason"].item())))
        rows.append((read.heading(result, name), *estimate, verdict))
    header = ("Quantity", "Posterior median", f"{100 * result.attrs['level']:g} % interval", "Verdict")
    return (
        markup.warning(result.attrs.get("warning", "")) + picture + markup.table(header, rows, words=(0, 3))
    )
