"""One curve's result and a set's messages, as HTML for the report and the workbench."""

from collections.abc import Sequence

import xarray as xr

from pvlab.quantities import KEY_POINTS, names_of
from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.page import markup
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.plots.curves import draw_curves

_WIDENED = " The residuals are correlated, so the intervals were widened."
_MOST_MESSAGES = 30
_MESSAGES = {"not fitted": "Not fitted, because", "warning": "Warning", "remark": "Remark, and no fault"}


def heading(fits: xr.Dataset, name: str) -> str:
    """A quantity's name and unit, under a title that says whether it is measured or the model's."""
    return read.heading(fits, name).removeprefix("Measured ")


def curve_picture(curves: xr.Dataset, fits: xr.Dataset, curve: int | None = None) -> str:
    """One curve, or a spread of them, with fits and residuals."""
    with drawing(10, 4.2 if curve is not None else 4.8) as figure:
        draw_curves(figure, curves, fits, curve)
        return markup.image(render(figure), "The points against voltage, with fits and residuals")


def _measured(stored: xr.Dataset) -> str:
    fit = display.in_lab_units(stored)
    if not (known := display.available(fit, display.MEASURED)):
        return ""
    figures = [
        f"<div>{markup.text(heading(fit, name))}<b>{value}</b>{error}</div>"
        for name in display.MEASURED
        if name in known or name != "efficiency"
        for value, error in display.cells(fit, name, 6)
    ]
    title = "<h4>Measured, from the points alone (± standard error)</h4>"
    about = markup.paragraph(display.about_device(stored), "aside")
    return f'{title}<div class="figures">{"".join(figures)}</div>{about}'


def _model(stored: xr.Dataset) -> str:
    fit = display.in_lab_units(stored)

    def line(name: str) -> tuple[str, str, str]:
        value, span = markup.estimate(*(float(x[0]) for x in (fit[name].values, *read.interval(fit, name))))
        return read.heading(fit, name), value, "fixed" if display.is_fixed(fit, name)[0] else span

    tables = [
        markup.table((title, "Estimate", "95 % interval"), map(line, names))
        for title, wanted in (("Parameter", display.MODEL), ("The model's key point", KEY_POINTS))
        if (names := display.available(fit, wanted))
    ]
    facts = [
        f"{names_of(name).title.lower()} {read.number(fit[name].item(), 3)} {read.units(fit, name)}"
        for name in display.available(fit, display.NOISE)
    ]
    widened = "stderr_widened" in fit and bool(fit["stderr_widened"].item())
    method = read.text_at(fit, "method", 0) or fit.attrs.get("method", "not recorded")
    verdict = display.verdict(fit)
    return (
        f"<h4>The model: {markup.text(display.about_fit(fit))}</h4>"
        + (markup.paragraph(verdict) if verdict else "")
        + f'<div class="pair">{"".join(tables)}</div>'
        + markup.paragraph(f"Method {method}: {', '.join(facts)}." + _WIDENED * widened, "aside")
    )


def one_curve(curves: xr.Dataset, fits: xr.Dataset, index: int | None) -> str:
    """One curve, or with None a pooled fit: what was measured, what is wrong, the picture, and the model."""
    fit = fits.isel(curve=[0 if index is None or read.is_pooled(curves, fits) else index])
    said = display.messages(fit, 0)
    parts = [_measured(fit), markup.warning(said.get("warning", "")), curve_picture(curves, fits, index)]
    if read.is_ok(fit)[0]:
        parts.append(_model(fit))
    else:
        parts.append(markup.paragraph(f"No fit: {said.get('not fitted', '')}", "error"))
    if "remark" in said:
        parts.append(markup.paragraph(f"Remark: {said['remark']}"))
    return "".join(parts)


def outcome(curves: xr.Dataset, fits: xr.Dataset) -> str:
    """How the fitting went, in a sentence or two."""
    (ok, warned, remarked), count = display.outcomes(fits), fits.sizes["curve"]
    if read.is_pooled(curves, fits):
        return f"{curves.sizes['curve']:,} curves pooled in one fit, which {'is ok' if ok else 'failed'}."
    among = [f"{warned:,} with a warning"] * bool(warned) + [f"{remarked:,} with only a remark"] * bool(
        remarked
    )
    return (
        f"{count:,} curve{'s' * (count > 1)}: {ok:,} fitted"
        + f" ({', '.join(among)})" * bool(among)
        + f", {count - ok:,} not fitted" * (ok < count)
        + f". {display.verdict(fits) if count > 1 else ''}".rstrip()
    )


def _counts(entries: Sequence[read.Tally], title: str) -> str:
    """Messages, each with its count of curves; empty when there are none."""
    rows = [(entry.wording, f"{entry.curves:,}", entry.first) for entry in entries[:_MOST_MESSAGES]]
    if rest := entries[_MOST_MESSAGES:]:
        rows.append((f"{len(rest):,} other messages", f"{sum(x.curves for x in rest):,}", rest[0].first))
    return markup.table((title, "Curves", "As in curve"), rows) if rows else ""


def inferred(curves: xr.Dataset, fits: xr.Dataset) -> str:
    """What the reader inferred about the files and noted about single curves; empty when nothing."""
    said = curves.attrs.get("inferred", fits.attrs.get("inferred", ""))
    lines = [line for line in (said.splitlines() if isinstance(said, str) else said) if line]
    if len(lines) > _MOST_MESSAGES:
        lines[_MOST_MESSAGES:] = [f"and {len(lines) - _MOST_MESSAGES:,} more"]
    items = "".join(f"<li>{markup.text(line)}</li>" for line in lines)
    noted = fits if "notes" in fits and not read.is_pooled(curves, fits) else curves
    return (f"<ul>{items}</ul>" if items else "") + _counts(read.tally(noted, "notes"), "Note")


def problems(fits: xr.Dataset) -> str:
    """Why curves were not fitted, the warnings and the remarks; empty when there are none."""
    found = display.tallies(fits)
    return "".join(_counts(found[kind], title) for kind, title in _MESSAGES.items())
