"""The page's sections, and their order."""

from pathlib import Path

import numpy as np
import xarray as xr

from pvlab._version import __version__
from pvlab.quantities import PARAMETERS
from pvlab.report import _reading as read
from pvlab.report.page import markup

__all__ = ["write_report"]

_CURVES_IN_DETAIL = 8
_ROWS = 200
_TEMPLATE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px; margin: 2em auto;
  padding: 0 1em; }}
h2 {{ margin-top: 1.6em; border-bottom: 1px solid #ccc; }}
section {{ break-inside: avoid; }}
{css}</style>
</head>
<body>
{body}
</body>
</html>
"""
_HOW_TO_READ = (
    "The model is I = photocurrent − saturation current × (exp((V + I Rs) / nNsVth) − 1) − (V + I Rs) / Rsh, "
    "where Rs and Rsh are the series and shunt resistances; Rsh = ∞ means that no shunt was found. "
    "A residual is the measured minus the fitted value, and the diamond is the maximum power point. "
    "Intervals are 1.96 standard errors either side, in the logarithm for the saturation current and in the "
    "conductance for Rsh. They hold neither the instrument's calibration error nor the error of a model "
    "that does not describe the device."
)


def write_report(curves: xr.Dataset, fits: xr.Dataset, path: str | Path) -> None:
    """Write one HTML page that needs no other file, network or script. The write is atomic.

    It gives the parameters with their intervals, the plots, failures and warnings, and what the reader
    inferred. A large set is summarised, with its flagged curves first, so the page stays small.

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
    from pvlab.io.storage.store import atomic_path

    page = report_html(curves, fits)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def report_html(curves: xr.Dataset, fits: xr.Dataset) -> str:
    """The page that `write_report` writes."""
    curves, fits = read.as_set(curves, "curves", "voltage"), read.as_set(fits, "fits", "photocurrent")
    title = f"Single-diode fits: {source}" if (source := _source(curves)) else "Single-diode fits"
    parts = [f"<h1>{markup.text(title)}</h1>", markup.paragraph(markup.outcome(curves, fits))]
    if (total := fits.attrs.get("sample_of", 0)) > fits.sizes["curve"]:
        scope = f"This page covers a sample of the run's {total:,} curves, and so do its counts."
        parts.insert(1, markup.paragraph(scope, "warning"))
    if description := curves.attrs.get("description"):
        parts.append(markup.paragraph(description))
    if fits.sizes["curve"] == 1:
        sections = {"The fit": markup.curve_picture(curves, fits) + markup.fit_details(fits, 0)}
    else:
        sections = {
            "Failures and warnings": markup.problems(fits),
            "Parameters": markup.parameter_summary(fits),
            "Curves": _details(curves, fits),
            "Table": _listing(fits),
        }
    sections["What the reader inferred"] = markup.inferred(curves, fits)
    sections["How to read this"] = markup.paragraph(_HOW_TO_READ) + markup.paragraph(
        f"Made by pvlab {__version__}."
    )
    parts += [f"\n<h2>{heading}</h2>\n{content}" for heading, content in sections.items() if content]
    return _TEMPLATE.format(title=markup.text(title), css=markup.CSS, body=markup.block(*parts))


def _source(curves: xr.Dataset) -> str:
    """What all labels start with: the reader begins each with its file's name."""
    labels = curves["label"].values.tolist() if "label" in curves else []
    starts = {str(label).partition(": ")[0] for label in labels}
    return read.printable(starts.pop(), 80) if len(starts) == 1 else ""


def _flagged_first(fits: xr.Dataset, most: int, most_flagged: int) -> list[int]:
    """At most `most` rows in order: `most_flagged` flagged ones, or more when there is room, and others."""
    flagged = markup.flagged(fits)
    bad, good = np.flatnonzero(flagged), np.flatnonzero(~flagged)
    bad = bad[read.spread(len(bad), max(most_flagged, most - len(good)))]
    return sorted([*bad.tolist(), *good[read.spread(len(good), most - len(bad))].tolist()])


def _details(curves: xr.Dataset, fits: xr.Dataset) -> str:
    held, count = curves.sizes["curve"], fits.sizes["curve"]
    chosen = _flagged_first(fits.isel(curve=slice(held)), _CURVES_IN_DETAIL, _CURVES_IN_DETAIL // 2)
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
        picture = markup.curve_picture(curves, fits, index)
        parts.append(f"<section>{heading}{picture}{markup.fit_details(fits, index)}</section>")
    return "\n".join(parts)


def _listing(fits: xr.Dataset) -> str:
    count = fits.sizes["curve"]
    chosen = _flagged_first(fits, _ROWS, _ROWS // 2)
    shown, shared = fits.isel(curve=chosen), f": {_source(fits)}: "
    names = [name for name in (*PARAMETERS, "p_mp") if name in fits]

    def cell(name: str, row: int) -> str:
        error = shown[f"{name}_stderr"].values[row] if f"{name}_stderr" in shown else np.nan
        return read.number(shown[name].values[row]) + f" ± {read.number(error, 2)}" * bool(np.isfinite(error))

    rows = [
        (
            read.curve_name(fits, index).removeprefix("Curve ").replace(shared, ": ", 1),
            *(cell(name, row) for name in names),
        )
        for row, index in enumerate(chosen)
    ]
    header = ("Curve", *(read.heading(fits, name) for name in names))
    caption = "Each estimate ± its standard error."
    if len(chosen) < count:
        caption += (
            f" {len(chosen)} of {count:,} curves, flagged ones among them; a CSV or netCDF export holds all."
        )
    remarks = [
        read.text_at(fits, "reason", index) or read.text_at(fits, "warning", index) for index in chosen
    ]
    listing = markup.table(header, rows, remarks=remarks)
    return f'{markup.paragraph(caption)}<div style="font-size: 12px">{listing}</div>'
