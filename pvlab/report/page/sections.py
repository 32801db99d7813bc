"""The summaries with their pictures, as the page and the workbench show them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pvlab.findings import from_attributes
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Text
from pvlab.report.many_fits import PARTS, Summary
from pvlab.report.messages import Messages
from pvlab.report.one_fit import one_fit
from pvlab.report.plots.curves import curve_picture, overlay_picture
from pvlab.report.plots.parameters import parameter_picture

_MOST_LISTED = 200  # curves in a table
_MOST_INFERENCES = 30


def one_curve(curves: xr.Dataset, fits: xr.Dataset, index: int | None) -> list[Block]:
    """Return one curve with its fit. With None, return the only fit with all of its curves."""
    is_pool = read.is_pooled(curves, fits)
    # The reason for a failure stands above the picture, in the reader's own spelling of the options.
    picture = curve_picture(curves, fits.drop_vars("reason", errors="ignore"), index)
    blocks = one_fit(fits.assign_attrs(pool=is_pool), 0 if is_pool or index is None else index, picture)
    return [*blocks, *Messages(curves).lines("note")] if is_pool and "notes" not in fits else blocks


def all_curves(curves: xr.Dataset, fits: xr.Dataset, summary: Summary) -> Iterator[Block]:
    """Yield each kind of sweep with its curves, tables and pictures, and then the messages."""
    shown = display.groups(fits)
    for key, group in summary.groups.items():
        rows = shown.get(key, np.zeros(0, int))  # A sample may miss a rare kind of sweep.
        own = read.numbered(fits).isel(curve=rows)
        yield summary.heading(group)
        if group.kind != "unread" and (held := rows[rows < curves.sizes["curve"]]).size:
            yield overlay_picture(curves, fits, held)
        listed = own.isel(curve=np.sort(display.worst_first(own)[:_MOST_LISTED]))
        for part in PARTS:
            yield from summary.tables(group, part, [listed] if rows.size else [])
            if len(rows) > 1 and (names := group.columns(part)):
                yield parameter_picture(group.units.convert(own), names)
    yield from summary.closing()


def inferred(curves: xr.Dataset) -> list[Text]:
    """Return what the reader inferred about the files, under its heading."""
    lines: list[str] = list(from_attributes(curves.attrs, "inferred", "\n"))
    if len(lines) > _MOST_INFERENCES:
        lines[_MOST_INFERENCES:] = [f"and {len(lines) - _MOST_INFERENCES:,} more"]
    items = [Text(line, "item") for line in lines]
    return [Text("What the reader inferred", "heading"), *items] if items else []
