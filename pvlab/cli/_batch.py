"""Fit files of any size batch by batch, keeping each finished block on disk for a later run to find."""

import logging
import sys
import zipfile
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from pvlab._version import __version__
from pvlab.cli import _inputs
from pvlab.cli._inputs import Batch, Share
from pvlab.cluster import map_on_cluster
from pvlab.curves import is_per_area
from pvlab.extraction.fit import fit_block
from pvlab.findings import Finding, RowFindings, as_columns, as_finding, findings_of
from pvlab.io import load
from pvlab.io.hints import Hints
from pvlab.io.storage.blocks import Blocks, read_block, write_block
from pvlab.io.storage.store import checksum, open_stored
from pvlab.quantities import PARAMETERS

_MOST_INFERRED = 60  # lines
_MOST_COUNTED = 20  # netCDF files that are opened beforehand, to give the progress bar its end
Task = tuple[xr.Dataset, dict[str, Any]]


def _columns(**values: Any) -> dict[Any, xr.Variable]:
    return {name: xr.Variable("curve", x, {"units": "1"}) for name, x in values.items()}


def _failed_row(share: Share) -> xr.Dataset:
    """Return the row of a file that could not be read."""
    reason = as_columns(reason=RowFindings([(as_finding(share.failure),)]))
    return xr.Dataset(_columns(file=[share.file], ok=[False], flags=[""], **reason))


@dataclass
class Run:
    """What `fit_files` was asked for, and the rows that it has stored."""

    files: list[Path]
    hints: Hints
    options: dict[str, Any]
    shares: list[Share] = field(default_factory=list)  # Of all rows, in order.
    blocks: Blocks = field(default_factory=Blocks)
    resumed: int = 0  # curves

    def pieces(self) -> Iterator[xr.Dataset]:
        """Yield all rows, a few thousand at a time, with their numbers as the ``curve`` coordinate."""
        first = 0
        for piece in self.blocks.pieces():
            yield piece.assign_coords(curve=first + np.arange(piece.sizes["curve"]))
            first += piece.sizes["curve"]

    def inferences(self) -> dict[str, list[str]]:
        """Return the reader's first inferences, under the files for which they hold."""
        files_with, grouped = defaultdict(list), defaultdict(list)
        for share in self.shares:
            for statement in share.inferred:
                files_with[statement].append(share.file)
        for statement, files in list(files_with.items())[:_MOST_INFERRED]:
            others = f" and {count - 1:,} more" if (count := len(set(files))) > 1 else ""
            grouped[f"{files[0]}{others}"].append(statement)
        if (more := len(files_with) - _MOST_INFERRED) > 0:
            grouped["all files"] = [f"{more:,} more inferences; fit one file to see all of its own"]
        return grouped


def _fit(task: Task) -> xr.Dataset:
    """Fit one batch, and return its columns as they are stored, with the labels first."""
    curves, options = task
    fits = fit_block(curves, **options)
    fits = fits.drop_vars([name for name, x in fits.coords.items() if {"curve", "point"} & set(x.dims)])
    columns = {name: fits.variables[name] for name in ("label", "module", *fits.variables) if name in fits}
    if options.get("pool") and "notes" in curves:
        texts = {name: RowFindings(findings_of(fits, name)) for name in ("reason", "warning")}
        notes = dict.fromkeys(note for row in findings_of(curves, "notes") for note in row)
        columns |= _columns(**as_columns(**texts, notes=RowFindings([tuple(notes)])))
    columns |= _columns(per_area=np.full(fits.sizes["curve"], is_per_area(curves)))
    return xr.Dataset(columns, attrs=fits.attrs)


def _place(shares: list[Share], block: Path) -> None:
    first = 0
    for share in shares:
        share.stored, first = (block, first), first + share.rows


def _store(shares: list[Share], fits: xr.Dataset, folder: Path) -> None:
    """Write the fits of some shares as one block. One that no later run can use is named as new."""
    block = folder / f"{_inputs.digest([x.key for x in shares]) if shares[0].key else 'new'}-fits.npz"
    files = np.repeat(np.array([share.file for share in shares], object), [share.rows for share in shares])
    named = xr.Dataset(_columns(file=files) | dict(fits.variables), attrs=fits.attrs)
    write_block(block, named, [share.as_json() for share in shares])
    _place(shares, block)


def _stored(folder: Path) -> dict[str, Share]:
    """Return the shares that earlier runs finished, by key. A damaged block is passed over."""
    found: dict[str, Share] = {}
    for block in sorted(folder.glob("[0-9a-f]*.npz")):
        with suppress(OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            shares = [Share.from_json(about) for about in read_block(block)[1]]
            _place(shares, block)
            found |= {share.key: share for share in shares}
    return found


def _starts(path: Path) -> xr.Dataset:
    earlier = load(path)
    if missing := [name for name in PARAMETERS if name not in earlier]:
        raise ValueError(f"--start {path} is not a fit: it has no {missing[0]}")
    return earlier[list(PARAMETERS)]


def _progress(files: list[Path]) -> tqdm:
    """Return a bar that counts curves. In a log it appears only for a long run, and seldom."""
    total = None
    if len(files) <= _MOST_COUNTED and all(file.suffix.lower() == ".nc" and file.is_file() for file in files):
        with suppress(ValueError, OSError, KeyError), ExitStack() as opened:
            total = sum(opened.enter_context(open_stored(file)).sizes["curve"] for file in files)
    pace = {} if sys.stderr.isatty() else {"delay": 2, "mininterval": 5}
    return tqdm(desc="fitting", total=total, unit=" curves", leave=not sys.stderr.isatty(), **pace)


def _tasks(run: Run, batches: Iterable[Batch], starts: Any, waiting: deque[list[Share]]) -> Iterator[Task]:
    """Yield the work for each batch that has curves, and queue the shares that it fits in `waiting`.

    `starts` is None, or an earlier result with a row for each row of this one.
    """
    for batch in batches:
        run.shares += batch.shares
        run.resumed += sum(share.rows for share in batch.shares if share.stored)
        if not batch.items:
            continue
        if starts is not None and batch.rows()[-1] >= starts.sizes["curve"]:
            raise ValueError(f"--start {run.options['start']} has fewer rows than the files have curves")
        waiting.append(batch.unfitted())
        own_start = {} if starts is None else {"start": starts.isel(curve=batch.rows())}
        yield batch.curves(run.hints), run.options | own_start


def _fit_and_store(run: Run, batches: Iterable[Batch], starts: Any, folder: Path, scheduler: Any) -> None:
    """Store each batch's fits as they come, and then put all rows in order."""
    tasks = _tasks(run, batches, starts, waiting := deque[list[Share]]())
    if scheduler:  # Dask logs a traceback for a lost connection, which is reported here in one line.
        logging.getLogger("distributed.client").disabled = True
    results = map_on_cluster(_fit, tasks, scheduler) if scheduler else (_fit(task) for task in tasks)
    positions = {str(file): k for k, file in enumerate(run.files, 1)}
    with closing(results), _progress(run.files) as bar:
        for fits in results:
            _store(shares := waiting.popleft(), fits, folder)
            if len(run.files) > 1 and (position := positions.get(shares[-1].file)):
                bar.set_postfix_str(f"file {position:,} of {len(run.files):,}", refresh=False)
            bar.update(shares[-1].row + shares[-1].rows - bar.n)
    for share in run.shares:
        block, first = share.stored or (_failed_row(share), 0)
        run.blocks.add(block, first, first + share.rows)


def fit_files(
    files: list[Path], hints: Hints, options: dict[str, Any], folder: Path, scheduler: str | None
) -> Run:
    """Fit every curve of the files, in this process or on a cluster, leaving the blocks in `folder`.

    The `options` are arguments of `fit_curves`, except that ``start`` may be the Path of an earlier result.
    """
    recipe, starts = [__version__, _inputs.BLOCK, vars(hints), options], None
    if isinstance(earlier := options.get("start"), Path):
        recipe.append(checksum(earlier))
        starts = _starts(earlier)
        if starts.sizes.get("curve", 1) == 1 or options.get("pool"):
            options, starts = options | {"start": starts}, None
    if options.get("pool"):
        batches = iter([_inputs.pooled(files, hints)])
    else:
        batches = _inputs.batches(files, hints, recipe, _stored(folder), by_row=starts is not None)
    _fit_and_store(run := Run(files, hints, options), batches, starts, folder, scheduler)
    if all(share.failure for share in run.shares):
        others = f" (nor could the other {len(files) - 1} be read)" if len(files) > 1 else ""
        first = run.shares[0].failure if files else "no file to fit"
        raise ValueError(Finding("no_file_read", "{first}{others}", first=first, others=others))
    if starts is not None and starts.sizes["curve"] != run.blocks.rows:
        raise ValueError(f"--start {earlier} has {starts.sizes['curve']} rows for {run.blocks.rows} curves")
    if " or " not in run.blocks.fields["i_sc"].attrs["units"]:
        del run.blocks.fields["per_area"]  # All rows are alike, so the units say it.
    return run
