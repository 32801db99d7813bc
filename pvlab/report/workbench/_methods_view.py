"""One curve by every method, as HTML for the workbench."""

from typing import Any

import numpy as np
import xarray as xr

import pvlab
from pvlab.extraction import METHODS
from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.page import markup
from pvlab.report.plots import plot_methods
from pvlab.report.plots.canvas import drawing, render

_COMPARED = ("saturation_current", "resistance_series", "resistance_shunt", "nNsVth", "p_mp", "rmse")
_ABOUT = "One diode with nothing fixed; the voltage range and the screening are the panel's."


def methods_view(curves: xr.Dataset, index: int, **options: Any) -> str:
    """A picture and a table; the `options` go to every fit."""
    stored = {x: pvlab.fit_curves(curves.isel(curve=[index]), method=x, **options) for x in METHODS}
    units = display.Units.of(stored["nsed"])
    fits = {method: units.convert(fit) for method, fit in stored.items()}
    with drawing(10, 5.2) as figure:
        for ax, name in zip(np.ravel(figure.subplots(2, 3)), _COMPARED, strict=True):
            plot_methods(fits, name, ax=ax).tick_params(axis="x", labelrotation=90)
        picture = markup.image(render(figure), "Each method's estimates for this curve")
    names = ("photocurrent", *_COMPARED, "points_left_out")
    header = ("Method", *(read.heading(fits["nsed"], name) for name in names))
    rows = [(method, *(read.number(fit[name].item()) for name in names)) for method, fit in fits.items()]
    said: dict[tuple[str, str], list[str]] = {}
    for method, fit in fits.items():
        found = display.tallies(fit)
        for kind, style in (("not fitted", "error"), ("warning", "warning"), ("remark", "aside")):
            for entry in found[kind]:
                said.setdefault((entry.wording, style), []).append(method)
    remarks = [markup.paragraph(f"{', '.join(x)}: {message}", style) for (message, style), x in said.items()]
    about = markup.paragraph(f"{read.curve_name(curves, index)}. {_ABOUT}")
    return about + picture + markup.table(header, rows) + "".join(remarks)
