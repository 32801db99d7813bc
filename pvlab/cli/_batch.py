"""Fit files of any size block by block, keeping each finished block on disk.

A block's name is a hash of the input's bytes, the options and the version. A later run therefore finds
the blocks that it can use, and no others.
"""

import hashlib
import json
import logging
import re
import sys
import warnings
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields, replace
from itertools import groupby, repeat
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from pvlab._version import __version__
from pvlab.cluster import map_on_cluster
from pvlab.curves import check_conditions, is_per_area, make_curves
from pvlab.extraction.fit import fit_block
from pvlab.extraction.inputs import as_curve_set
from pvlab.io import iter_curves, load
from pvlab.io.hints import Hints
from pvlab.io.sets import concatenated
from pvlab.io.sources import expand
from pvlab.io.storage.blocks import Blocks, Columns, columns_of, read_block, write_block
from pvlab.io.storage.store import atomic_path, checksum, open_stored, stored_attributes
from pvlab.quantities import PARAMETERS

BLOCK = 4096  # curves
MOST_DRAWN = 5000  # curves in a figure or a report
_MOST_INFERRED = 60  # lines
_HINT = re.compile(rf"\b({'|'.join(hint.name for hint in fields(Hints))})=(True|False|[^\s,;)])?")


@dataclass
class Run:
    """What `fit_files` did."""

    blocks: Blocks = field(default_factory=Blocks)
    sources: list[tuple[int, Path] | None] = field(default_factory=list)  # each block's file; None: unread
    resumed: int = 0  # curves
    inferred: dict[str, dict[str, None]] = field(default_factory=dict)  # statement -> its files, in order
    problems: list[str] = field(default_factory=list)

    def inferences(self) -> dict[str, list[str]]:
        """The reader's first inferences, under the files for which they hold."""
        grouped: dict[str, list[str]] = {}
        for statement, files in list(self.inferred.items())[:_MOST_INFERRED]:
            others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
            grouped.setdefault(f"{next(iter(files))}{others}", []).append(statement)
        if (more := len(self.inferred) - _MOST_INFERRED) > 0:
            grouped["all files"] = [f"{more:,} more inferences; fit one file to see all of its own"]
        return grouped


@dataclass
class _Step:
    """The next thing in the input: curves to fit, a stored block, a file's end, or a file's failure."""

    source: tuple[int, Path]
    path: Path
    curves: xr.Dataset | None = None
    start: xr.Dataset | None = None
    cautions: list[str] | None = None
    failure: str = ""


def _flags(text: str) -> str:
    """The library's ``sign=-1`` as the command's ``--sign -1``."""

    def flag(hint: re.Match[str]) -> str:
        name, value = hint[1].replace("_", "-"), hint[2] or ""
        switches = {"True": f"--{name}", "False": f"--no-{name}"}
        return switches.get(value) or f"--{name} {value}".rstrip()

    return _HINT.sub(flag, text)


def files_named(paths: list[Path], output: Path | None) -> list[Path]:
    """The files, with folders and patterns opened out. What cannot be found stays, to be reported in turn."""
    files = []
    for path in paths:
        try:
            files += [source.path for source in expand(path)]
        except FileNotFoundError:
            files.append(path)
    return [file for file in files if output is None or file.parent.name != f"{output.name}.parts"]


def _line(message: Exception | str, file: Path) -> str:
    """A reader's message as one line that names the file, with its hints spelled as flags."""
    text = getattr(message, "strerror", None) or " ".join(str(message).split())
    if not isinstance(message, ValueError | OSError | Warning | str):
        text = f"cannot be read ({type(message).__name__}: {text})"
    return _flags(text if str(file) in text else f"{file}: {text.removeprefix(f'{file.name}: ')}")


def _read(file: Path, hints: dict[str, Any], cautions: list[str]) -> Iterator[xr.Dataset]:
    """A file's curves in blocks. The reader's warnings are added to `cautions`."""
    parts, count = iter_curves([file], BLOCK, **hints), 0
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            curves = next(parts, None)
        cautions += [_line(x.message, file) for x in caught if issubclass(x.category, UserWarning)]
        if curves is None:
            break
        curves = as_curve_set(curves)  # checked here, so that a fault counts against this file alone
        check_conditions(curves)
        if curves.sizes["curve"]:
            count += 1
            yield curves
    if not count:
        raise ValueError(f"{file} holds no curves")


def _stored_rows(path: Path) -> int:
    """The rows of a block that an earlier run finished; 0 when there is none, or it is damaged."""
    try:
        return len(read_block(path)[0]["ok"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return 0


def _steps(
    files: list[Path], hints: dict[str, Any], recipe: Any, folder: Path, start: xr.Dataset | None
) -> Iterator[_Step]:
    """The steps of all files. `start` has one row for each row of the result."""
    row = 0
    for source in enumerate(files):
        file = source[1]
        try:
            position = None if start is None else row
            identity = [recipe, str(file), file.is_file() and checksum(file), position]
            key = hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:24]
            done = 0
            while rows := _stored_rows(path := folder / f"{key}-{done}.npz"):
                yield _Step(source, path)
                done, row = done + 1, row + rows
            cautions: list[str] = []
            if (end := folder / f"{key}-{done}.json").exists():
                yield _Step(source, end, cautions=json.loads(end.read_text()))
                continue
            for number, curves in enumerate(_read(file, hints, cautions)):
                if number >= done:
                    first, row = row, row + curves.sizes["curve"]
                    own = None if start is None else start.isel(curve=slice(first, row))
                    yield _Step(source, folder / f"{key}-{number}.npz", curves, own)
            yield _Step(source, folder / f"{key}-{number + 1}.json", cautions=cautions)
        except Exception as error:  # whatever one file does to the reader, the others are still fitted
            yield _Step(source, folder / f"new-{source[0]}.npz", failure=_line(error, file))
            row += 1


def _pooled_steps(files: list[Path], hints: dict[str, Any], folder: Path) -> Iterator[_Step]:
    """One step with the curves of all files, and then the files that could not be read."""
    parts, cautions, failures, names = [], list[str](), [], []
    for source in enumerate(files):
        try:
            parts += list(_read(source[1], hints, cautions))
            names.append(str(source[1]))
        except Exception as error:
            failures.append(_Step(source, folder / f"new-{source[0]}.npz", failure=_line(error, source[1])))
    if parts:
        if len(set(map(is_per_area, parts))) > 1:
            raise ValueError("--pool cannot join currents with current densities; give --area")
        lines = dict.fromkeys(line for part in parts for line in part.attrs.get("inferred", "").splitlines())
        source = (0, Path(" + ".join(names)))
        yield _Step(
            source, folder / "new-pool.npz", concatenated(parts).assign_attrs(inferred="\n".join(lines))
        )
        yield _Step(source, folder / "new-pool.json", cautions=cautions)
    yield from failures


def _fit(task: tuple[xr.Dataset, dict[str, Any]]) -> tuple[Columns, dict[str, Any]]:
    """One block's columns and description."""
    curves, options = task
    fits = fit_block(curves, **options)
    columns = columns_of(fits)
    columns = {name: columns[name] for name in ("label", "module") if name in columns} | columns
    if options["pool"] and "notes" in curves:
        notes = dict.fromkeys(filter(None, curves["notes"].values.tolist()))
        columns["notes"] = np.array(["; ".join(notes)], object)
    columns["per_area"] = np.full(len(columns["ok"]), is_per_area(curves))
    return columns, {
        "attrs": stored_attributes(fits.attrs),
        "inferred": str(curves.attrs.get("inferred", "")),
    }


def _record(run: Run, step: _Step, result: tuple[Columns, dict[str, Any]] | None = None) -> int:
    """Store a step's outcome and add it to the run. Gives the number of curves that it held."""
    file = step.source[1]
    if step.cautions is not None:
        run.problems += step.cautions
        with atomic_path(step.path) as temporary:
            temporary.write_text(json.dumps(step.cautions))
        return 0
    if step.failure:
        run.problems.append(step.failure)
        result = {"ok": np.array([False]), "reason": np.array([step.failure], object)}, {}
    columns, about = result or read_block(step.path)
    rows = len(columns["ok"])
    if result:
        columns = {"file": np.full(rows, str(file), object)} | columns
        write_block(step.path, columns, about)
    else:
        run.resumed += rows
    run.blocks.add(step.path, columns, about)
    run.sources.append(None if step.failure else step.source)
    for statement in about.get("inferred", "").splitlines():
        run.inferred.setdefault(_flags(statement.removeprefix(f"{file.name}: ")), {})[str(file)] = None
    return 0 if step.failure else rows


def _progress(files: list[Path]) -> tqdm:
    """A bar that counts curves. In a log it appears only for a long run, and seldom."""
    total = None
    if len(files) <= 20 and all(file.suffix.lower() == ".nc" and file.is_file() for file in files):
        with suppress(ValueError, OSError, KeyError):
            sizes = []
            for file in files:
                with open_stored(file) as stored:
                    sizes.append(stored.sizes["curve"])
            total = sum(sizes)
    pace = {} if sys.stderr.isatty() else {"delay": 2, "mininterval": 5}
    return tqdm(desc="fitting", total=total, unit=" curves", leave=not sys.stderr.isatty(), **pace)


def fit_files(
    files: list[Path], hints: dict[str, Any], options: dict[str, Any], folder: Path, scheduler: str | None
) -> Run:
    """Fit every curve of the files, in this process or on a cluster, leaving the blocks in `folder`."""
    recipe, start = [__version__, BLOCK, hints, options], None
    if isinstance(earlier := options["start"], Path):
        recipe.append(checksum(earlier))
        start = load(earlier)
        if missing := [name for name in PARAMETERS if name not in start]:
            raise ValueError(f"--start {earlier} is not a fit: it has no {missing[0]}")
        start = start[list(PARAMETERS)]
        if start.sizes.get("curve", 1) == 1 or options["pool"]:
            options, start = options | {"start": start}, None
    run, waiting = Run(), deque[_Step]()
    steps = (
        _pooled_steps(files, hints, folder)
        if options["pool"]
        else _steps(files, hints, recipe, folder, start)
    )

    def tasks() -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
        for step in steps:
            waiting.append(step)
            if step.curves is None:
                continue
            if step.start is not None and step.start.sizes["curve"] < step.curves.sizes["curve"]:
                raise ValueError(f"--start {earlier} has fewer rows than the files have curves")
            curves, step.curves = step.curves, xr.Dataset()  # a step that awaits its fit holds no data
            yield curves, options if step.start is None else options | {"start": step.start}

    if scheduler:  # Dask logs a traceback for a lost connection, which is reported here in one line.
        logging.getLogger("distributed.client").disabled = True
    results = map_on_cluster(_fit, tasks(), scheduler) if scheduler else (_fit(task) for task in tasks())
    with _progress(files) as bar, closing(results):

        def catch_up() -> None:
            while waiting and waiting[0].curves is None:
                if rows := _record(run, waiting.popleft()):
                    bar.update(rows)

        for result in results:
            catch_up()
            if len(files) > 1:
                bar.set_postfix_str(f"file {waiting[0].source[0] + 1} of {len(files)}", refresh=False)
            bar.update(_record(run, waiting.popleft(), result))
        catch_up()
    if not any(run.sources):
        others = f" (nor could the other {len(files) - 1} be read)" if len(files) > 1 else ""
        raise ValueError(run.problems[0] + others)
    if start is not None and start.sizes["curve"] != run.blocks.rows:
        raise ValueError(f"--start {earlier} has {start.sizes['curve']} rows for {run.blocks.rows} curves")
    return run


def sample(run: Run, files: list[Path], hints: dict[str, Any], pool: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """At most `MOST_DRAWN` evenly spaced curves, read again, with their fits."""
    per_area = all(run.blocks.per_area)  # densities cannot share axes with currents
    stride = -(-run.blocks.rows // MOST_DRAWN)
    parts, fits, row, numbers = [], [], 0, list[int]()
    if pool:
        for file in files:
            with suppress(Exception):  # reported already
                parts += list(_read(file, hints, []))
        fits.append(read_block(run.blocks.paths[0])[0])
    else:
        for source, group in groupby(zip(run.sources, run.blocks.paths, strict=True), lambda pair: pair[0]):
            unread = make_curves([np.nan], [np.nan], per_area=per_area)
            blocks = _read(source[1], hints, []) if source else repeat(unread)
            for (_, path), curves in zip(group, blocks, strict=False):
                chosen = slice(-row % stride, None, stride)
                first, row = row, row + curves.sizes["curve"]
                if is_per_area(curves) == per_area:
                    numbers += range(first, row)[chosen]
                    parts.append(curves[["voltage", "current"]].isel(curve=chosen).copy(deep=True))
                    fits.append({name: x[chosen].copy() for name, x in read_block(path)[0].items()})
    result = replace(run.blocks, per_area={per_area}).dataset(fits)
    lines = [f"{where}: {line}" for where, lines in run.inferences().items() for line in lines]
    curves = concatenated(parts).assign_attrs(inferred="\n".join(lines))
    if pool:
        return curves, result
    carried = ("file", "label", "notes", "time", "irradiance", "temperature", "cells_in_series")
    curves = curves.drop_vars(curves.coords).assign(
        {name: result[name] for name in carried if name in result}
    )
    if len(numbers) < run.blocks.rows:
        curves = curves.assign_coords(curve=numbers)
        result = result.assign_coords(curve=numbers).assign_attrs(sample_of=run.blocks.rows)
    return curves, result
