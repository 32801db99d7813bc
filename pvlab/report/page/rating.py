"""The page of a check against the rating."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from pvlab.findings import Spelling, as_argument
from pvlab.models import ModuleModel
from pvlab.report import rating
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Picture, Table, Text
from pvlab.report.module_plots import draw_check
from pvlab.report.page import markup, sections

_MOST_LISTED = 300  # curves with a verdict. Those without one are all listed.
_METHOD = (
    "Each curve is translated point by point (method: {method}), and keeps its own defects. Its power is "
    "read from the translated points, and not from a fit. A low Isc points to soiling, discolouration or "
    "the irradiance sensor; a low Voc to bypassed cells, degradation or the temperature sensor; a low fill "
    "factor (FF) to series resistance, a shunt or mismatch. Irradiance is taken as what reaches the cells, "
    "so the spectrum and the angle of incidence count only if the stated error covers them. This is no "
    "accredited measurement."
)


def write_check(
    checked: xr.Dataset,
    curves: xr.Dataset,
    model: ModuleModel,
    path: str | Path,
    notes: Sequence[str] = (),
    *,
    source: str = "",
    spelling: Spelling = as_argument,
) -> None:
    """Write one self-contained HTML page that says whether each module meets its rating.

    Parameters
    ----------
    checked : xarray.Dataset
        The result of `pvlab.models.translation.check_rating`.
    curves : xarray.Dataset
        The curves that were checked, as measured.
    model : ModuleModel
        The model that they were checked with.
    path : str or pathlib.Path
        The page's file. An older one is replaced only once the new one is complete.
    notes : sequence of str, optional
        Warnings to show below the verdicts.
    source : str, optional
        Names the input in the title. By default it is the file that the curves' labels name.
    spelling : callable, optional
        Writes an option that a message advises, from its name and value; by default as in Python.

    Examples
    --------
    >>> import pathlib, pvlab
    >>> from pvlab.models.datasheet import to_model
    >>> from pvlab.models.translation import check_rating
    >>> from pvlab.report.page.rating import write_check
    >>> model = to_model(pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60).isel(curve=0))
    >>> curves = pvlab.simulate(**model.parameters_at(900, 30), sigma_i=0.002, irradiance=900, temperature=30)
    >>> write_check(check_rating(curves, model, tolerance=5), curves, model, "check.html")
    >>> "it meets its rating" in pathlib.Path("check.html").read_text(encoding="utf-8")
    True
    """
    source = source or read.source(curves)
    draw = partial(draw_check, checked=checked, curves=curves, model=model)
    meanings = [(x.answer, x.meaning, x.Index) for x in rating.VERDICTS.itertuples()]
    blocks: list[Block] = [
        *rating.verdicts(checked, model, notes),
        Picture("Measured and translated curves, and each one's power", 4.2, draw),
        *rating.curve_tables(checked, _MOST_LISTED, most_without_verdict=None),
        Text("The model", "heading"),
        *rating.about_model(model),
        *sections.inferred(curves),
        Text("How to read this", "heading"),
        Table(("Verdict", "Meaning", "In a result file"), meanings, text_columns=(0, 1, 2)),
        Text(_METHOD.format(method=checked.attrs["translation"])),
    ]
    markup.write_page(path, f"Power against the rating: {source}".removesuffix(": "), blocks, spelling)
