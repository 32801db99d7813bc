"""The page of a check against the rating."""

import html
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from pvlab.models import ModuleModel
from pvlab.report import rating
from pvlab.report.module_plots import draw_check
from pvlab.report.page import markup
from pvlab.report.page.sections import inferred
from pvlab.report.plots.canvas import drawing, render

_ROWS = 300
_VERDICTS = (
    ("meets", "The whole interval reaches the rating less its tolerance."),
    ("within uncertainty", "That limit lies inside the interval: the measurement cannot decide."),
    ("below", "The whole interval lies under the limit."),
    ("no loss seen", "Not below, but a condition was inferred from the curve, which hides a loss."),
    ("no verdict", "The curve could not be translated, or its power is too high to believe."),
)
_METHOD = (
    "Each curve is translated point by point (method: {method}), and keeps its own defects. Its power is "
    "read from the translated points, and not from a fit. A low Isc points to soiling, discolouration or "
    "the irradiance sensor; a low Voc to bypassed cells, degradation or the temperature sensor; a low fill "
    "factor (FF) to series resistance, a shunt or mismatch. Irradiance is taken as what reaches the cells, "
    "so the spectrum and the angle of incidence count only if the stated error covers them. This is no "
    "accredited measurement."
)


def write_check(
    checked: xr.Dataset, curves: xr.Dataset, model: ModuleModel, path: str | Path, notes: Sequence[str] = ()
) -> None:
    """Write, atomically, one self-contained page on what `check_rating` found for these `curves`."""
    label = model.details.attrs.get("label")
    title = "Power against the rating" + (f": {label}" if label else "")
    verdict, *rest = rating.summary(checked, model)
    with drawing(10, 4.2) as figure:
        draw_check(figure, checked, curves, model)
        picture = markup.image(render(figure), "Measured and translated curves, and each one's power")
    header, rows, chosen = rating.listing(checked, _ROWS)
    remarks = [str(checked["reason"].values[k] or checked["warning"].values[k]) for k in chosen]
    if len(set(remarks)) == 1:  # It stands above, among the warnings.
        remarks = []
    sections = {
        "Curves": markup.paragraph(rating.caption(checked, len(rows)))
        + markup.table(header, rows, words=(0, len(header) - 1), remarks=remarks),
        "The model": f'<pre style="white-space: pre-wrap">{html.escape(repr(model))}</pre>',
        "What the reader inferred": inferred(curves, checked),
        "How to read this": markup.table(("Verdict", "Meaning"), _VERDICTS, words=(0, 1))
        + markup.paragraph(_METHOD.format(method=checked.attrs["translation"])),
    }
    parts = [
        f"<p><strong>{markup.text(verdict)}</strong></p>",
        *map(markup.paragraph, rest),
        *map(markup.warning, notes),
        picture,
    ]
    markup.write_page(path, title, parts, sections)
