"""The workbench's summaries of one curve by every method, and by its posterior."""

from typing import Any

import numpy as np
import xarray as xr

import pvlab
from pvlab.extraction import is_remark
from pvlab.findings import findings_of
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Picture, Table, message
from pvlab.report.chain_plots import cloning_plot, histogram
from pvlab.report.display import Units
from pvlab.report.messages import faults
from pvlab.report.options import METHOD_TITLES
from pvlab.report.plots.parameters import panel_grid, plot_methods

_COMPARED = ("saturation_current", "resistance_series", "resistance_shunt", "nNsVth", "p_mp", "rmse")
# The shunt is drawn as a conductance: as a resistance its posterior may have no upper end.
_NOT_DRAWN = ("resistance_shunt", "n", "n_2", "i_sc", "v_oc", "i_mp", "v_mp")


def methods_view(curve: xr.Dataset, units: Units, **options: Any) -> list[Block]:
    """Fit one curve by every method, each with these `options`, and return a picture and a table."""
    fits = {x: units.convert(pvlab.fit_curves(curve, method=x, **options)) for x in METHOD_TITLES}

    def draw(figure: Any) -> None:
        for ax, name in zip(panel_grid(figure, len(_COMPARED)), _COMPARED, strict=True):
            plot_methods(fits, name, ax=ax)
            ax.set_xticklabels([x.get_text().replace("\n", ": ") for x in ax.get_xticklabels()], rotation=90)

    names = ("photocurrent", *_COMPARED)
    header = ["Method", *(read.column_heading(fits["nsed"], name) for name in names)]
    rows = [
        [f"{x}\n{METHOD_TITLES[x]}", *(read.number(fits[x][name].item()) for name in names)] for x in fits
    ]
    below = [faults(fit)[0] for fit in fits.values()]
    return [Picture("Each method's estimates for this curve", 5.2, draw), Table(header, rows, messages=below)]


def inference_view(
    curves: xr.Dataset, index: int, units: Units, cloning: bool, **options: Any
) -> list[Block]:
    """Return one curve's posterior or, with `cloning`, its estimability report: a picture and a table."""
    result = (pvlab.estimability if cloning else pvlab.posterior)(curves, index, progress=False, **options)
    names = [name for name in result["quantity"].values.tolist() if name != "noise_variance"]
    drawn = [name for name in names if name not in _NOT_DRAWN]
    for name in (name for name in names if units.unit(name) != "1"):  # The others are shown as stored.
        factor = units.factor(curves, name)[index]
        result[name] = (factor * result[name]).assign_attrs(units=units.unit(name))
        for column in ("estimate", "lower", "upper"):
            result[column].loc[{"quantity": name}] *= factor

    def draw(figure: Any) -> None:
        if cloning:
            cloning_plot(result, ax=figure.subplots())
        else:
            for ax, name in zip(np.ravel(panel_grid(figure, len(drawn))), drawn, strict=True):
                histogram(result, name, ax=ax)

    rows = []
    for name in names:
        one = result.isel(clones=0, missing_dims="ignore").sel(quantity=name)
        interval = read.interval_text(one["lower"].item(), one["upper"].item())
        verdict = ": ".join(filter(None, (one["verdict"].item(), one["reason"].item())))
        rows.append((read.heading(result, name), read.number(one["estimate"].item(), 5), interval, verdict))
    header = ("Quantity", "Posterior median", f"{100 * result.attrs['level']:g} % interval", "Verdict")
    said = [message("remark" if is_remark(x) else "warning", x) for x in findings_of(result)[0]]
    title = "Variance against the number of clones" if cloning else "Histograms of the draws"
    return [*said, Picture(title, max(4.2, 0.5 * len(drawn)), draw), Table(header, rows, text_columns=(0, 3))]
