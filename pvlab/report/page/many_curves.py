"""A set's measured values and parameters, as HTML for the report and the workbench."""

import numpy as np
import xarray as xr

from pvlab.quantities import KEY_POINTS
from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.page import markup
from pvlab.report.page.sections import heading
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.plots.parameters import draw_parameters, panel_rows

_ROWS = 200
_OPEN_ROWS = 60  # A longer table is folded.
_FEW = 8  # curves, which need no percentiles


def source(curves: xr.Dataset) -> str:
    """What all labels start with: the reader begins each with its file's name."""
    labels = curves["label"].values.tolist() if "label" in curves else []
    starts = {str(label).partition(": ")[0] for label in labels}
    return read.printable(starts.pop(), 80) if len(starts) == 1 else ""


def flagged_first(fits: xr.Dataset, most: int, most_flagged: int) -> list[int]:
    """At most `most` rows in order: `most_flagged` flagged ones, or more when there is room, and others."""
    flagged = display.flagged(fits)
    bad, good = np.flatnonzero(flagged), np.flatnonzero(~flagged)
    bad = bad[read.spread(len(bad), max(most_flagged, most - len(good)))]
    return sorted([*bad.tolist(), *good[read.spread(len(good), most - len(bad))].tolist()])


def parameter_picture(fits: xr.Dataset, measured: bool) -> str:
    """The measured values or the parameters of all fits, against the condition that varies."""
    rows = panel_rows(fits, measured)
    with drawing(10, 0.3 + 2.4 * len(rows)) as figure:
        draw_parameters(figure, fits, rows)
        return markup.image(render(figure), f"The {'key points' if measured else 'model'} of every curve")


def _percentiles(stored: xr.Dataset, measured: bool) -> str:
    fits, lines = display.in_lab_units(stored), []
    for name in display.available(
        fits, display.MEASURED if measured else (*display.MODEL, *KEY_POINTS, "rmse")
    ):
        values = display.numbers(fits, name)
        # Interpolation would turn an infinite shunt resistance into NaN.
        levels = np.percentile(values[~np.isnan(values)], [5, 25, 50, 75, 95], method="inverted_cdf")
        fixed = ", fixed" * bool(display.is_fixed(fits, name).any())
        lines.append((heading(fits, name) + fixed, *map(read.number, levels)))
    title = f"{'Measured' if measured else 'The model'}, over {fits.sizes['curve']:,} curves"
    return markup.table((title, "5 %", "25 %", "Median", "75 %", "95 %"), lines)


def _listing(stored: xr.Dataset, measured: bool) -> str:
    """A row a curve; the model's have their reason or warning below them."""
    chosen, shared = flagged_first(stored, _ROWS, _ROWS // 2), f": {source(stored)}: "
    fits = display.Units.of(stored).convert(stored.isel(curve=chosen))
    names = display.available(fits, display.LEADING if measured else (*display.model_columns(fits), "p_mp"))
    labels = [
        read.curve_name(fits, row).removeprefix("Curve ").replace(shared, ": ", 1) + " (!)" * bool(fault)
        for row, fault in enumerate(display.flagged(fits))
    ]
    columns = [[" ".join(cell).strip() for cell in display.cells(fits, name)] for name in names]
    said = [] if measured else [display.messages(fits, row) for row in range(len(chosen))]
    table = markup.table(
        ("Curve", *(heading(fits, name) for name in names)),
        zip(labels, *columns, strict=True),
        remarks=[one.get("not fitted") or one.get("warning", "") for one in said],
    )
    caption = "Each value ± its standard error. " * bool(names) + "(!) marks a warning, or no fit."
    if len(chosen) < (count := stored.sizes["curve"]):
        caption += (
            f" {len(chosen)} of {count:,} curves, flagged ones among them; a CSV or netCDF export holds all."
        )
    listing = f'<div class="small">{table}{markup.paragraph(caption, "aside")}</div>'
    folded = f"<details><summary>The table, curve by curve</summary>{listing}</details>"
    return folded if len(chosen) > _OPEN_ROWS else listing


def section(fits: xr.Dataset, measured: bool) -> str:
    """Tables and a picture of the measured values or of the model's, for each kind of curve."""
    numbered, parts = fits.assign_coords(curve=read.curve_numbers(fits)), []
    groups = display.groups(fits)
    for (dark, dense), rows in groups.items():
        group = numbered.isel(curve=rows)
        known = bool(panel_rows(group, measured))
        if measured and not known:
            continue
        if dark or len(groups) > 1:
            parts.append(f"<h3>{'Dark' if dark else 'Light'} sweeps{', per cm²' * dense}</h3>")
        if known and len(rows) > _FEW:
            parts.append(_percentiles(group, measured))
        parts.append(_listing(group, measured))
        if known and len(rows) > 1:
            parts.append(parameter_picture(group, measured))
    return "".join(parts)
