"""From the files that the user names to batches of curves.

A batch is what is fitted at once: many small files, or part of a large one. A share is one file's part of a
batch. Its key names the file's bytes and the options, so that an interrupted run finds its finished fits.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvlab.cli._options import gathered_warnings
from pvlab.curves import check_conditions, is_per_area
from pvlab.extraction.inputs import as_curve_set
from pvlab.findings import Finding, as_finding, from_json, to_json
from pvlab.io import file_items, in_file, sets
from pvlab.io.columns import naming_file
from pvlab.io.hints import Hints
from pvlab.io.sources import expand
from pvlab.io.storage.store import checksum

BLOCK = 4096  # curves in a batch
_MOST_FILES = 200  # in a batch, so that an interruption costs little reading


@dataclass
class Share:
    """Consecutive rows of the result that come from one file: curves, or the one row of its `failure`."""

    file: str
    key: str = ""  # Names these curves and how they are fitted, from one run to the next.
    rows: int = 1
    last: bool = True  # Whether this share ends its file.
    warnings: list[str] = field(default_factory=list)
    inferred: list[str] = field(default_factory=list)
    failure: str = ""
    row: int = 0  # The number of its first row in the result.
    stored: tuple[Path, int] | None = None  # The block that holds its fits, and their first row in that.

    def as_json(self) -> dict[str, Any]:
        """Return what a later run needs of this share, with the findings kept whole."""
        return {"share": vars(self), "findings": to_json(warnings=self.warnings, inferred=self.inferred)}

    @classmethod
    def from_json(cls, about: dict[str, Any]) -> "Share":
        """Read what `as_json` wrote."""
        findings = {name: list(from_json(about["findings"], name)) for name in ("warnings", "inferred")}
        return cls(**about["share"] | findings)


@dataclass
class Batch:
    """Curves that are fitted together, and the shares that they and the rows between them belong to."""

    items: list[Any] = field(default_factory=list)  # the reader's sweeps and curve sets
    shares: list[Share] = field(default_factory=list)
    count: int = 0
    width: int = 0
    kind: Any = None  # only curves of one kind make a set

    @classmethod
    def of(cls, item: Any, file: Path, hints: Hints) -> "Batch":
        """Return the batch of one sweep or stored set. A set is checked, so that a fault costs one file."""
        if not isinstance(item, xr.Dataset):
            return cls([item], [], 1, len(item.voltage), item.per_area)
        with naming_file(file):
            check_conditions(item := as_curve_set(next(sets.with_hinted_conditions([item], hints))))
        kind = is_per_area(item), {name: (x.dims, x.dtype.kind) for name, x in item.variables.items()}
        return cls([item], [], item.sizes["curve"], item.sizes["point"], kind)

    def takes(self, other: "Batch") -> bool:
        """Tell whether the two batches together would still make one curve set of modest size."""
        count, width = self.count + other.count, max(self.width, other.width)
        small = count <= BLOCK and count * width <= sets.PIECE_VALUES
        return not self.items or not other.items or (small and self.kind == other.kind)

    def add(self, other: "Batch") -> None:
        """Append another batch."""
        self.kind = self.kind if self.items else other.kind
        self.items += other.items
        self.shares += other.shares
        self.count, self.width = self.count + other.count, max(self.width, other.width)

    def curves(self, hints: Hints) -> xr.Dataset:
        """Return the curves as one set."""
        return sets.concatenated(sets.with_hinted_conditions(sets.gathered(self.items, BLOCK), hints))

    def unfitted(self) -> list[Share]:
        """Return the shares that still need a fit: those that have neither failed nor been stored."""
        return [share for share in self.shares if not share.failure and not share.stored]

    def rows(self) -> np.ndarray:
        """Return the number that each of the curves has in the result."""
        return np.concatenate([share.row + np.arange(share.rows) for share in self.unfitted()])


def digest(identity: Any) -> str:
    """Return a short name for anything that JSON can describe."""
    return hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:24]


def files_named(paths: list[Path], output: Path | None) -> list[Path]:
    """List the files in these folders and patterns. A path that is not found stays, to be reported later."""
    files = []
    for path in paths:
        try:
            files += [source.path for source in expand(path)]
        except FileNotFoundError:
            files.append(path)
    return [file for file in files if output is None or file.parent.name != f"{output.name}.parts"]


def _statement(file: Path, finding: Finding) -> Finding:
    """Return what is said of a file, without the file's name or path that stands before it."""
    is_of_the_file = finding.values.get("file") in (file.name, str(file)) and "statement" in finding.values
    return finding.values["statement"] if is_of_the_file else finding


def _about(file: Path, message: Exception | str) -> Finding:
    """Return a warning or an error under the file's whole path."""
    if not isinstance(message, ValueError | OSError | str):
        return in_file(str(file), as_finding(f"cannot be read ({type(message).__name__}: {message})"))
    finding = as_finding(getattr(message, "strerror", None) or message)
    said = _statement(file, finding)
    # Each of the reader's other errors starts with the file's name, as that of a workbook's sheet does.
    has_path = isinstance(message, ValueError) and said is finding and file.name == str(file)
    return said if has_path else in_file(str(file), said)


def _file_batches(file: Path, hints: Hints) -> Iterator[Batch]:
    """Yield a file's curves in batches of one share. The last comes once the whole file has been read."""
    warnings: list[str] = []
    inferred: list[Finding] = []
    items, batch = file_items(file, hints, BLOCK, inferred), Batch()
    while True:
        following = None
        with gathered_warnings() as caught:
            for item in items:
                if not batch.takes(one := Batch.of(item, file, hints)):
                    following = one
                    break
                batch.add(one)
        warnings += [_about(file, finding) for finding in caught]
        if following is None:
            break
        yield replace(batch, shares=[Share(str(file), rows=batch.count, last=False)])
        batch = following
    if not batch.count:
        raise ValueError(in_file(str(file), as_finding("it holds no curves")))
    statements: list[str] = [_statement(file, line) for line in inferred]
    yield replace(batch, shares=[Share(str(file), rows=batch.count, warnings=warnings, inferred=statements)])


def _resumed(file: Path, hints: Hints, recipe: Any, stored: Mapping[str, Share]) -> Iterator[Batch]:
    """Yield a file's batches, of which those already `stored` hold no curves. A failure is a share too."""
    try:
        name = digest([recipe, str(file), recipe and file.is_file() and checksum(file)])
        done = 0
        while share := stored.get(f"{name}-{done}"):
            yield Batch(shares=[replace(share)])
            if share.last:
                return
            done += 1
        for number, batch in enumerate(_file_batches(file, hints)):
            if number >= done:
                batch.shares[0].key = f"{name}-{number}"
                yield batch
    except Exception as error:  # whatever one file does to the reader, the others are still fitted
        yield Batch(shares=[Share(str(file), failure=_about(file, error))])


def batches(
    files: list[Path],
    hints: Hints,
    recipe: Any = None,
    stored: Mapping[str, Share] | None = None,
    by_row: bool = False,
) -> Iterator[Batch]:
    """Yield the batches for all rows of the result, in order.

    A share's key is a hash of its file's name and bytes and of the `recipe`; with `by_row`, also of its
    place in the result. Shares that are `stored` under their key are not read again.
    """
    batch, row = Batch(), 0
    for file in files:
        for part in _resumed(file, hints, [recipe, row] if by_row else recipe, stored or {}):
            if not batch.takes(part) or len(batch.shares) >= _MOST_FILES:
                yield batch
                batch = Batch()
            part.shares[0].row, row = row, row + part.shares[0].rows
            batch.add(part)
    yield batch


def pooled(files: list[Path], hints: Hints) -> Batch:
    """Return the curves of all files as the one row of a pooled fit, followed by the files that failed."""
    whole = Batch()
    for batch in batches(files, hints):
        whole.add(batch)
    if len({is_per_area(x) if isinstance(x, xr.Dataset) else x.per_area for x in whole.items}) > 1:
        raise ValueError("--pool cannot join currents with current densities; give --area")
    read, whole.shares = whole.unfitted(), [share for share in whole.shares if share.failure]
    if read:
        names = " + ".join(dict.fromkeys(share.file for share in read))
        warnings = [line for share in read for line in share.warnings]
        inferred = list(dict.fromkeys(line for share in read for line in share.inferred))
        whole.shares.insert(0, Share(names, warnings=warnings, inferred=inferred))
    return whole
