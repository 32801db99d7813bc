"""The workbench's summaries of one curve by every method, and by its posterior."""

from typing import Any

import numpy as np
import xarray as xr

import pvlab
from pvlab.extraction import is_remark
from pvlab.findings import from_attributes
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Picture, Table, message
from pvlab.report.chain_plots import cloning_plot, histogram
from pvlab.report.display import Units
from pvlab.report.messages import faults
from pvlab.report.options import METHOD_TITLES
from pvlab.report.plots import plot_methods

_COMPARED = ("saturation_current", "resistance_series", "resistance_shunt", "nNsVth", "p_mp", "rmse")
# The shunt is drawn as a conductance: as a resistance its posterior may have no upper end.
_DRAWN = ("photocurrent", "saturation_current", "resistance_series", "conductance_shunt", "nNsVth", "p_mp")
_LISTED = (*PARAMETERS, "conductance_shunt", "n", *KEY_POINTS)


def methods_view(curve: xr.Dataset, units: Units, **options: Any) -> list[Block]:
    """Fit one curve by every method, each with these `options`, and return a picture and a table."""
    fits = {x: units.convert(pvlab.fit_curves(curve, method=x, **options)) for x in METHOD_TITLES}

    def draw(figure: Any) -> None:
        for ax, name in zip(np.ravel(figure.subplots(2, 3)), _COMPARED, strict=True):
            plot_methods(fits, name, ax=ax)
            ax.set_xticklabels([x.get_text().replace("\n", ": ") for x in ax.get_xticklabels()], rotation=90)

    names = ("photocurrent", *_COMPARED)
    header = ["Method", *(read.column_heading(fits["nsed"], name) for name in names)]
    rows = [
        [f"{x}\n{METHOD_TITLES[x]}", *(read.number(fits[x][name].item()) for name in names)] for x in fits
    ]
    below = [faults(fit)[0] for fit in fits.values()]
    return [Picture("Each method's estimates for this curve", 5.2, draw), Table(header, rows, messages=below)]


def inference_view(curves: xr.Dataset, index: int, units: Units, cloning: bool, screen: Any) -> list[Block]:
    """Return one curve's posterior or, with `cloning`, its estimability report: a picture and a table."""
    result = (pvlab.estimability if cloning else pvlab.posterior)(
        curves, index, screen=screen, progress=False
    )
    names = [name for name in _LISTED if name in result]
    for name in names:
        factor = units.factor(curves, name)[index]
        result[name] = (factor * result[name]).assign_attrs(units=units.unit(name))
        for column in ("estimate", "lower", "upper"):
            result[column].loc[{"quantity": name}] *= factor

    def draw(figure: Any) -> None:
        if cloning:
            cloning_plot(result, ax=figure.subplots())
        else:
            for ax, name in zip(np.ravel(figure.subplots(2, 3)), _DRAWN, strict=True):
                histogram(result, name, ax=ax)

    rows = []
    for name in names:
        one = result.isel(clones=0, missing_dims="ignore").sel(quantity=name)
        interval = read.interval_text(one["lower"].item(), one["upper"].item())
        verdict = ": ".join(filter(None, (one["verdict"].item(), one["reason"].item())))
        rows.append((read.heading(result, name), read.number(one["estimate"].item(), 5), interval, verdict))
    header = ("Quantity", "Posterior median", f"{100 * result.attrs['level']:g} % interval", "Verdict")
    return [
        *(
            message("remark" if is_remark(x) else "warning", x)
            for x in from_attributes(result.attrs, "warning")
        ),
        Picture("Variance against the number of clones" if cloning else "Histograms of the draws", 4.2, draw),
        Table(header, rows, text_columns=(0, 3)),
    ]
