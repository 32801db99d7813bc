"""Fit files of any size batch by batch, keeping each finished block on disk for a later run to find."""

import logging
import sys
import zipfile
from collections import deque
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
    """The rows that `fit_files` has stored, and what the reader said of their files."""

    blocks: Blocks = field(default_factory=Blocks)
    files: set[str] = field(default_factory=set)
    unread: int = 0  # files
    resumed: int = 0  # curves
    inferred: dict[str, dict[str, None]] = field(default_factory=dict)  # statement -> its files, in order
    warnings_and_failures: list[str] = field(default_factory=list)

    def add(self, share: Share) -> None:
        """Append the rows of a share that is stored, or has failed."""
        self.files.add(share.file)
        self.warnings_and_failures += [share.failure] if share.failure else share.warnings
        self.unread += bool(share.failure)
        block, first = share.stored or (_failed_row(share), 0)
        self.blocks.add(block, first, first + share.rows)
        for statement in share.inferred:
            self.inferred.setdefault(statement, {})[share.file] = None

    def add_finished(self, waiting: deque[Batch]) -> None:
        """Append the batches at the head of the queue for which no fit is outstanding."""
        while waiting and not waiting[0].unfitted():
            for share in waiting.popleft().shares:
                self.add(share)

    def pieces(self) -> Iterator[xr.Dataset]:
        """Yield all rows, a few thousand at a time, with their numbers as the ``curve`` coordinate."""
        first = 0
        for piece in self.blocks.pieces():
            yield piece.assign_coords(curve=first + np.arange(piece.sizes["curve"]))
            first += piece.sizes["curve"]

    @property
    def mixed(self) -> bool:
        """Whether some rows are per cm² and others are not."""
        return " or " in self.blocks.fields["photocurrent"].attrs["units"]

    def inferences(self) -> dict[str, list[str]]:
        """Return the reader's first inferences, under the files for which they hold."""
        grouped: dict[str, list[str]] = {}
        for statement, files in list(self.inferred.items())[:_MOST_INFERRED]:
            others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
            grouped.setdefault(f"{next(iter(files))}{others}", []).append(statement)
        if (more := len(self.inferred) - _MOST_INFERRED) > 0:
            grouped["all files"] = [f"{more:,} more inferences; fit one file to see all of its own"]
        return grouped


def _fit(task: Task) -> xr.Dataset:
    """Fit one batch, and return its columns as they are stored, with the labels first."""
    curves, options = task
    fits = fit_block(curves, **options)
    fits = fits.drop_vars([name for name, x in fits.coords.items() if {"curve", "point"} & set(x.dims)])
    columns = {name: fits.variables[name] for name in ("label", "module") if name in fits} | dict(
        fits.variables
    )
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


def _tasks(
    batches: Iterable[Batch], waiting: deque[Batch], hints: Hints, options: dict[str, Any], starts: Any
) -> Iterator[Task]:
    """Yield the work for each batch that has curves, and queue every batch's shares in `waiting`.

    `starts` is None, or an earlier result with a row for each row of this one.
    """
    for batch in batches:
        waiting.append(Batch(shares=batch.shares))  # Without its curves, so that a queue needs little memory.
        if batch.items and starts is None:
            yield batch.curves(hints), options
        elif batch.items:
            if batch.rows()[-1] >= starts.sizes["curve"]:
                raise ValueError(f"--start {options['start']} has fewer rows than the files have curves")
            yield batch.curves(hints), options | {"start": starts.isel(curve=batch.rows())}


def _collect(results: Iterable[xr.Dataset], waiting: deque[Batch], folder: Path, files: list[Path]) -> Run:
    """Store each batch's fits as they come, and put all rows in order."""
    run, fitted = Run(), 0
    with _progress(files) as bar:
        for fits in results:
            run.add_finished(waiting)  # Unread files and resumed fits may stand before this batch.
            fitted += sum(share.rows for share in waiting[0].unfitted())
            _store(waiting[0].unfitted(), fits, folder)
            run.add_finished(waiting)
            if len(files) > 1:
                bar.set_postfix_str(f"file {len(run.files):,} of {len(files):,}", refresh=False)
            bar.update(run.blocks.rows - run.unread - bar.n)
    run.add_finished(waiting)
    run.resumed = run.blocks.rows - run.unread - fitted
    return run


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
    tasks = _tasks(batches, waiting := deque[Batch](), hints, options, starts)
    if scheduler:  # Dask logs a traceback for a lost connection, which is reported here in one line.
        logging.getLogger("distributed.client").disabled = True
    with closing(
        map_on_cluster(_fit, tasks, scheduler) if scheduler else (_fit(x) for x in tasks)
    ) as results:
        run = _collect(results, waiting, folder, files)
    if run.unread == run.blocks.rows:
        others = f" (nor could the other {len(files) - 1} be read)" if len(files) > 1 else ""
        first = run.warnings_and_failures[0] if files else "no file to fit"
        raise ValueError(Finding("no_file_read", "{first}{others}", first=first, others=others))
    if starts is not None and starts.sizes["curve"] != run.blocks.rows:
        raise ValueError(f"--start {earlier} has {starts.sizes['curve']} rows for {run.blocks.rows} curves")
    if not run.mixed:
        del run.blocks.fields["per_area"]  # The units say it.
    return run
