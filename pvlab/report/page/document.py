"""The page about a set of fits: its sections, and their order."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from pvlab.diode.curve_model import CurveModel
from pvlab.findings import Spelling, as_argument
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Text
from pvlab.report.many_fits import Summary
from pvlab.report.page import markup, sections

_WORST_IN_DETAIL = 6  # curves of the first kind of sweep. Each other kind gets its worst one.
_HOW_TO_READ = (
    "Measured values come from the points alone, and need no fit; a dash is one that the sweep does not "
    "reach. The fill factor FF is Pmp / (Isc Voc), and the efficiency is Pmp over the light on the device. "
    "A warning is a fault of the curve or its fit, and a remark goes with a sound result. Curves are "
    "numbered from 0, as in Python.",
    "The single-diode model is I = Iph − I0 (exp((V + I Rs) / nNsVth) − 1) − (V + I Rs) / Rsh. Iph is the "
    "photocurrent, I0 the saturation current and n the ideality factor; J is a current per area. Rs and Rsh "
    "are the series and shunt resistances, and Rsh = ∞ means that no shunt was found. A second diode adds a "
    "term like the first, and any other circuit is named with its fit. "
    "Intervals are 1.96 standard errors either side, in the logarithm for a saturation "
    "current and in the conductance for Rsh. They hold neither the instrument's calibration error nor the "
    "error of a model that does not describe the device.",
    "In the plots a residual is the measured minus the fitted value, × is a point that the fit left out, "
    "and a triangle on the edge is a point beyond it. The maximum power point is + as measured and ◇ as "
    "the model has it.",
)


def write_report(
    curves: xr.Dataset,
    fits: xr.Dataset,
    path: str | Path,
    *,
    spelling: Spelling = as_argument,
    model: CurveModel | None = None,
) -> None:
    """Write one HTML page that needs no other file, network or script.

    It gives the measured key points, the model's parameters, the plots, the failures and warnings, and what
    the reader inferred. Of a large set it lists and plots the worst curves, so that the page stays small.

    Parameters
    ----------
    curves : xarray.Dataset
        The curve set, or its first curves when the rest were streamed.
    fits : xarray.Dataset
        Its fits, or one pooled fit. If they are a sample of a run, ``attrs["sample_of"]`` gives the
        run's size, and a ``curve`` coordinate on both sets gives their numbers in it.
    path : str or pathlib.Path
        The page's file. An older one is replaced only once the new one is complete.
    spelling : callable, optional
        Writes an option that a message advises, from its name and value; by default as in Python.
    model : CurveModel, optional
        The fits' model. It is needed only if they were stored and loaded, since files hold no code.

    Examples
    --------
    >>> import pathlib, pvlab
    >>> from pvlab.report.page import write_report
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> write_report(curves, pvlab.fit_curves(curves), "report.html")
    >>> "1 curve: 1 fitted" in pathlib.Path("report.html").read_text(encoding="utf-8")
    True
    """
    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_drawable(fits, model)
    write_fit_page(curves, fits, Summary([fits]), path, spelling)


def write_fit_page(
    curves: xr.Dataset, fits: xr.Dataset, summary: Summary, path: str | Path, spelling: Spelling
) -> None:
    """Write the page for a summary, which may be of a whole run of which these curves are a sample."""
    title = "Two-diode fits" if display.tried_two_diodes(fits) else "I-V fits"
    title += f": {source}" if (source := read.source(curves)) else ""
    markup.write_page(path, title, _blocks(curves, fits, summary), spelling)


def _blocks(curves: xr.Dataset, fits: xr.Dataset, summary: Summary) -> Iterator[Block]:
    if (total := fits.attrs.get("sample_of", 0)) > fits.sizes["curve"]:
        covers_all = sum(group.count for group in summary.groups.values()) == total
        counts = "The counts, medians and messages cover all" if covers_all else "So are its counts"
        yield Text(
            f"This page's rows and plots are of a sample of the run's {total:,} curves. {counts}.", "warning"
        )
    yield Text(summary.outcome(curves.sizes["curve"] if read.is_pooled(curves, fits) else 0), "lead")
    if description := curves.attrs.get("description"):
        yield Text(description)
    if fits.sizes["curve"] == 1:
        yield from sections.one_curve(curves, fits, None)
    else:
        yield from sections.all_curves(curves, fits, summary)
        yield from _worst_curves(curves, fits)
    yield from sections.inferred(curves)
    yield from (Text("How to read this", "heading"), *map(Text, _HOW_TO_READ))


def _worst_curves(curves: xr.Dataset, fits: xr.Dataset) -> Iterator[Block]:
    """Yield the worst curves in full, and a typical one to compare them with."""
    held = fits.isel(curve=slice(curves.sizes["curve"]))
    chosen: dict[int, str] = {}
    for (kind, _), rows in display.groups(held).items():
        ranked = rows[display.worst_first(held.isel(curve=rows))].tolist() if kind != "unread" else []
        most = 1 if chosen else _WORST_IN_DETAIL
        chosen |= dict.fromkeys(ranked[:most], "")
        if most > 1 and len(ranked) > most:
            chosen[ranked[max(most, len(ranked) // 2)]] = " (a typical one)"
    among = f" of the first {held.sizes['curve']:,}" if held.sizes["curve"] < fits.sizes["curve"] else ""
    if len(chosen) < fits.sizes["curve"]:
        yield Text(f"The worst curves{among}", "heading")
        yield Text("Failures and warnings come first, and then the fits that miss their points most.")
    for index, remark in chosen.items():
        yield Text(f"{read.curve_name(curves, index)}{remark}", "heading")
        yield from sections.one_curve(curves, fits, index)
