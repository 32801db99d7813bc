"""Pieces of HTML that the report and the workbench share. Whatever came from a file goes through `text`."""

import base64
import html
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report import _reading as read
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.plots.curves import draw_curves
from pvlab.report.plots.parameters import OVERVIEW, plot_parameters

CSS = """
.pvlab { line-height: 1.45; overflow-wrap: anywhere; }
.pvlab table { border-collapse: collapse; margin: .5em 0; font-variant-numeric: tabular-nums; }
.pvlab th, .pvlab td { padding: .15em .7em; border-bottom: 1px solid #8884; vertical-align: top;
  text-align: right; white-space: nowrap; }
.pvlab th { white-space: normal; overflow-wrap: normal; vertical-align: bottom; }
.pvlab .words { text-align: left; white-space: normal; min-width: 9em; }
.pvlab .remark { border-top: hidden; padding-left: 2em; color: #9a4400; }
.pvlab .scroll { overflow-x: auto; }
.pvlab .pair { display: flex; flex-wrap: wrap; gap: 0 2.5em; align-items: flex-start; }
.pvlab img { max-width: 100%; height: auto; }
.pvlab p { margin: .5em 0; }
.pvlab .warning, .pvlab .error { border-left: 4px solid #E69F00; background: #E69F0022; padding: .3em .7em; }
.pvlab .error { border-color: #D55E00; background: #D55E0022; }
"""
_WIDENED = " The residuals are correlated, so the intervals were widened."
_LONGEST = 2000
_MOST_MESSAGES = 30


def text(value: Any) -> str:
    """Any value as inert HTML."""
    return html.escape(read.printable(value, _LONGEST))


def block(*parts: str) -> str:
    """Pieces under the style sheet's class, where Jupyter will not read dollar signs as mathematics."""
    return f'<div class="pvlab tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(words: Any, kind: str = "") -> str:
    """Plain words; `kind` may be "warning" or "error"."""
    return f'<p class="{kind}">{text(words)}</p>' if kind else f"<p>{text(words)}</p>"


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    words: Sequence[int] = (0,),
    remarks: Sequence[str] = (),
) -> str:
    """A table of numbers; the columns in `words` hold text, and a row's remark goes below it."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        opening = [f'<{tag} class="words">' if k in words else f"<{tag}>" for k in range(len(cells))]
        return "".join(f"{start}{text(cell)}</{tag}>" for start, cell in zip(opening, cells, strict=True))

    def below(remark: str) -> str:
        return (
            f'<tr><td class="words remark" colspan="{len(header)}">{text(remark)}</td></tr>' if remark else ""
        )

    body = "".join(
        f"<tr>{line('td', row)}</tr>{below(remark)}\n" for row, remark in zip_longest(rows, remarks)
    )
    head = f"<thead><tr>{line('th', header)}</tr></thead>"
    return f'<div class="scroll"><table>{head}<tbody>\n{body}</tbody></table></div>'


def image(png: bytes, description: str) -> str:
    """A picture held in the page itself."""
    return f'<img alt="{text(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def curve_picture(curves: xr.Dataset, fits: xr.Dataset, curve: int | None = None) -> str:
    """One curve, or a spread of them, with fits and residuals."""
    with drawing(10, 4.2 if curve is not None else 4.8) as figure:
        draw_curves(figure, curves, fits, curve)
        return image(render(figure), "Current and power against voltage, with fits and residuals")


def parameter_picture(fits: xr.Dataset) -> str:
    """The parameters of all fits against the condition that varies."""
    with drawing(10, 5.4) as figure:
        plot_parameters(fits, names=OVERVIEW, ax=figure.subplots(2, 3))
        return image(render(figure), "The five parameters and the maximum power of every curve")


def warning(words: str) -> str:
    """A warning, or nothing when there is none."""
    return paragraph(f"Warning: {words}", "warning") if words else ""


def estimate(value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval, with as many digits as tell the interval's ends apart."""
    digits = int(np.clip(np.log10(value / (high - low)) + 2.5, 4, 8)) if 0 < high - low < value else 4
    span = "–" if np.isnan(low + high) else f"{read.number(low, digits)} to {read.number(high, digits)}"
    return read.number(value, digits), span


def fit_details(fits: xr.Dataset, row: int) -> str:
    """One fit: why it failed, or its warning, parameters and key points with intervals."""
    one = fits.isel(curve=[row])
    if not read.is_ok(one)[0]:
        return paragraph(f"No fit: {read.text_at(one, 'reason', 0)}", "error")

    def line(name: str) -> tuple[str, ...]:
        values = (one[name].values, *read.interval(one, name))
        return read.heading(one, name), *estimate(*(float(value[0]) for value in values))

    def known(names: Sequence[str]) -> list[str]:
        return [name for name in names if name in one and not np.isnan(one[name].values[0])]

    tables = [
        table((title, "Estimate", "95 % interval"), [line(name) for name in known(names)])
        for title, names in (("Parameter", (*PARAMETERS, "n")), ("Key point", KEY_POINTS))
    ]
    facts = [
        f"{read.TITLES[name].lower()} {read.number(one[name].values[0], 3)} {read.units(one, name)}"
        for name in known(("rmse", "sigma_v", "sigma_i"))
    ]
    facts += [f"{one[name].values[0]:,} points" for name in known(("points",))]
    widened = "stderr_widened" in one and bool(one["stderr_widened"].values[0])
    method = read.text_at(one, "method", 0) or fits.attrs.get("method", "not recorded")
    return (
        warning(read.text_at(one, "warning", 0))
        + f'<div class="pair">{"".join(tables)}</div>'
        + paragraph(f"Method {method}: {', '.join(facts)}." + _WIDENED * widened)
    )


def flagged(fits: xr.Dataset) -> np.ndarray:
    """Which rows failed or carry a warning."""
    warned = fits["warning"].values.astype(str) != "" if "warning" in fits else False
    return ~read.is_ok(fits) | warned


def outcome(curves: xr.Dataset, fits: xr.Dataset) -> str:
    """One sentence on how the fitting went."""
    ok, count = read.is_ok(fits), fits.sizes["curve"]
    if read.is_pooled(curves, fits):
        return f"{curves.sizes['curve']:,} curves pooled in one fit, which {'is ok' if ok[0] else 'failed'}."
    warned, failed = (flagged(fits) & ok).sum(), (~ok).sum()
    return (
        f"{count:,} curve{'s' * (count > 1)}: {ok.sum():,} fitted"
        + f" ({warned:,} with a warning)" * bool(warned)
        + f", {failed:,} not fitted" * bool(failed)
        + "."
    )


def messages(dataset: xr.Dataset, name: str, title: str) -> str:
    """The distinct reasons, warnings or notes, each with its count of curves; empty when there are none."""
    entries = read.tally(dataset, name)
    rows = [(wording, f"{count:,}", first) for wording, count, first in entries[:_MOST_MESSAGES]]
    if rest := entries[_MOST_MESSAGES:]:
        rows.append((f"{len(rest):,} other messages", f"{sum(entry[1] for entry in rest):,}", rest[0][2]))
    return table((title, "Curves", "As in curve"), rows) if rows else ""


def inferred(curves: xr.Dataset, fits: xr.Dataset) -> str:
    """What the reader inferred about the files and noted about single curves; empty when nothing."""
    said = curves.attrs.get("inferred", fits.attrs.get("inferred", ""))
    lines = [line for line in (said.splitlines() if isinstance(said, str) else said) if line]
    if len(lines) > _MOST_MESSAGES:
        lines[_MOST_MESSAGES:] = [f"and {len(lines) - _MOST_MESSAGES:,} more"]
    items = "".join(f"<li>{text(line)}</li>" for line in lines)
    noted = fits if "notes" in fits and not read.is_pooled(curves, fits) else curves
    return (f"<ul>{items}</ul>" if items else "") + messages(noted, "notes", "Note")


def problems(fits: xr.Dataset) -> str:
    """Why curves were not fitted, and the warnings; empty when there are none."""
    return messages(fits, "reason", "Not fitted, because") + messages(fits, "warning", "Warning")


def parameter_summary(fits: xr.Dataset) -> str:
    """The parameters' picture, and percentiles of each quantity; empty when no curve was fitted."""
    rows = []
    for name in (*PARAMETERS, "n", *KEY_POINTS, "rmse"):
        values = fits[name].values[read.is_ok(fits)] if name in fits else np.empty(0)
        if (values := values[~np.isnan(values)]).size:
            # Interpolation would turn an infinite shunt resistance into NaN.
            levels = np.percentile(values, [5, 25, 50, 75, 95], method="inverted_cdf")
            rows.append((read.heading(fits, name), *map(read.number, levels)))
    header = ("Over the fitted curves", "5 %", "25 %", "Median", "75 %", "95 %")
    return parameter_picture(fits) + table(header, rows) if rows else ""
