"""What ``pvlab fit`` prints of a run."""

import sys
from collections.abc import Iterator

import xarray as xr

from pvlab.cli._batch import Run
from pvlab.cli._terminal import plain, show
from pvlab.findings import Spelling, words
from pvlab.report import display
from pvlab.report.blocks import Block, Text
from pvlab.report.many_fits import PARTS, Summary
from pvlab.report.one_fit import one_fit

_BRIEF = 30  # rows of each kind of sweep that are listed when a file holds them all


def _listed(run: Run, key: tuple[str, bool], brief: bool) -> Iterator[xr.Dataset]:
    """Yield the rows of one group, a piece at a time; only the first few if `brief`."""
    for piece in run.pieces():
        if (rows := display.groups(piece).get(key)) is not None:
            yield piece.isel(curve=rows[:_BRIEF] if brief else rows)
            if brief:
                return


def _blocks(run: Run, summary: Summary, brief: bool) -> Iterator[Block]:
    for files, statements in run.inferences().items():
        yield from (Text(f"Read {files}:"), *(Text(statement, "item") for statement in statements))
    if run.resumed:
        yield Text(f"Resumed: {run.resumed:,} curves were already fitted.")
    if run.blocks.rows == 1:
        fit = next(run.pieces())
        yield from (Text(fit["file"].item()), *one_fit(fit, 0))
        return
    for key, group in summary.groups.items():
        yield summary.heading(group)
        for part in PARTS:
            yield from summary.tables(group, part, _listed(run, key, brief))
    yield from (*summary.closing(), Text(""), Text(summary.outcome()))


def show_run(run: Run, summary: Summary, brief: bool, spelling: Spelling) -> None:
    """Print what the reader inferred, the fits (the first few if `brief`) and the counts."""
    for finding in (x for share in run.shares for x in filter(None, [share.failure, *share.warnings])):
        print("pvlab:", *plain(words(finding, spelling)).split(), file=sys.stderr)
    show(_blocks(run, summary, brief), spelling)
