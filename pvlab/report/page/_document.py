"""The page's sections, and their order."""

from pathlib import Path

import numpy as np
import xarray as xr

from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.page import many_curves, markup, sections

__all__ = ["write_report"]

_CURVES_IN_DETAIL = 8
_HOW_TO_READ = (
    "Measured values come from the points alone, and need no fit; a dash is one that the sweep does not "
    "reach. The fill factor is Pmp / (Isc Voc), and the efficiency is Pmp over the light on the device. "
    "A warning is a fault of the curve or its fit, and a remark goes with a sound result.",
    "The model is I = photocurrent − saturation current × (exp((V + I Rs) / nNsVth) − 1) − (V + I Rs) / Rsh, "
    "where Rs and Rsh are the series and shunt resistances; Rsh = ∞ means that no shunt was found. "
    "A second diode adds a term like the first. "
    "Intervals are 1.96 standard errors either side, in the logarithm for a saturation current and in the "
    "conductance for Rsh. They hold neither the instrument's calibration error nor the error of a model "
    "that does not describe the device.",
    "In the plots a residual is the measured minus the fitted value, × is a point that the fit left out, "
    "and a triangle on the edge is a point beyond it. The maximum power point is + as measured and ◇ as "
    "the model has it.",
)


def write_report(curves: xr.Dataset, fits: xr.Dataset, path: str | Path) -> None:
    """Write one HTML page that needs no other file, network or script. The write is atomic.

    It gives the measured key points, the model's parameters, the plots, failures and warnings, and what the
    reader inferred. A large set is summarised, with its flagged curves first, so the page stays small.

    Parameters
    ----------
    curves
        The curve set, or its first curves when the rest were streamed.
    fits
        Its fits, or one pooled fit. If they are a sample of a run, ``attrs["sample_of"]`` gives the
        run's size, and a ``curve`` coordinate on both sets their numbers in it.
    path
        The page's file.
    """
    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_set(fits, "fits", "photocurrent")
    title = f"{'Two' if display.tried_two_diodes(fits) else 'Single'}-diode fits"
    opening = [markup.paragraph(sections.outcome(curves, fits))]
    if (total := fits.attrs.get("sample_of", 0)) > fits.sizes["curve"]:
        scope = f"This page covers a sample of the run's {total:,} curves, and so do its counts."
        opening.insert(0, markup.paragraph(scope, "warning"))
    if description := curves.attrs.get("description"):
        opening.append(markup.paragraph(description))
    if fits.sizes["curve"] == 1:
        parts = {"The result": sections.one_curve(curves, fits, None)}
    else:
        parts = {
            "Measured": many_curves.section(fits, measured=True),
            "Failures, warnings and remarks": sections.problems(fits),
            "The model": many_curves.section(fits, measured=False),
            "Curves": _details(curves, fits),
        }
    parts["What the reader inferred"] = sections.inferred(curves, fits)
    parts["How to read this"] = "".join(map(markup.paragraph, _HOW_TO_READ))
    markup.write_page(
        path, f"{title}: {source}" if (source := many_curves.source(curves)) else title, opening, parts
    )


def _details(curves: xr.Dataset, fits: xr.Dataset) -> str:
    held, count = curves.sizes["curve"], fits.sizes["curve"]
    chosen = many_curves.flagged_first(
        fits.isel(curve=slice(held)), _CURVES_IN_DETAIL, _CURVES_IN_DETAIL // 2
    )
    for rows in display.groups(fits.isel(curve=slice(held))).values():  # A dark sweep among light ones, say.
        chosen = chosen if np.isin(rows, chosen).any() else sorted([*chosen, rows[0]])
    parts = []
    if len(chosen) < count:
        among = f"the first {held:,}" if held < count else "the set"
        parts.append(
            markup.paragraph(
                f"{len(chosen)} of {count:,} curves, spread over {among}, flagged ones among them."
            )
        )
    for index in chosen:
        heading = f"<h3>{markup.text(read.curve_name(curves, index))}</h3>"
        parts.append(f"<section>{heading}{sections.one_curve(curves, fits, index)}</section>")
    return "\n".join(parts)
