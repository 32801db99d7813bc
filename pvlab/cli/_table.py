"""What ``pvlab fit`` prints."""

import os
import re
import shutil
import sys
import textwrap
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pvlab.cli._batch import Run
from pvlab.cli._inputs import as_flags
from pvlab.quantities import KEY_POINTS
from pvlab.report import display
from pvlab.report.display import Units

_DIGITS = {"p_mp": 5, "measured_p_mp": 5, "saturation_current": 3, "saturation_current_2": 3}
_DIGITS |= dict.fromkeys(display.NOISE, 2)
_BRIEF = 30  # rows, beside a written file
_LISTED = 6  # messages of each kind
Kind = tuple[bool, bool]  # as in `display.groups`


def _plain(text: Any) -> str:
    """Text from a file, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def _say(lead: str, text: str) -> None:
    """Words after a lead: wrapped on a terminal, and on one line for a program."""
    line = lead + _plain(text)
    if sys.stdout.isatty():
        indent, width = " " * min(len(lead), 12), shutil.get_terminal_size().columns
        line = textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
    print(line)


def _say_messages(fits: xr.Dataset, row: int, indent: int) -> None:
    for kind, text in display.messages(fits, row).items():
        _say(f"{'':{indent}}{kind}: ", as_flags(text))


def _units(fits: xr.Dataset, name: str) -> str:
    return "" if (units := fits[name].attrs["units"]) == "1" else units


def _rounded(name: str, value: float) -> str:
    return display.number(value, _DIGITS.get(name, 4))


def _show_one(stored: xr.Dataset) -> None:
    fits = display.in_lab_units(stored)

    def line(title: str, name: str) -> str:
        ((value, error),) = display.cells(fits, name, 6)
        return f"  {title:<21}{value:>12} {error:<10} {_units(fits, name):<7}"

    print(_plain(fits["file"].item()))
    if measured := display.available(fits, display.MEASURED):
        print("Measured, from the points alone (± standard error):")
        for name in display.MEASURED:
            if name in measured or name != "efficiency":
                print(line(display.symbol(fits, name), name), name)
        _say("  ", display.about_device(stored))
    if fits["ok"].item():
        _say("The model: ", f"{display.about_fit(fits)}. {display.verdict(fits)}".rstrip())
        for name in display.available(fits, (*display.MODEL, *KEY_POINTS, *display.NOISE)):
            print(line(name, name).rstrip())
    _say_messages(fits, 0, 0)


@dataclass
class _Totals:
    """What the summary says of a whole run."""

    outcomes: np.ndarray = field(default_factory=lambda: np.zeros(3, int))
    two_diodes: list[int] = field(default_factory=list)  # a count for each piece
    messages: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    wordings: dict[str, str] = field(default_factory=dict)  # with # where the numbers differ
    units: dict[Kind, Units] = field(default_factory=dict)
    values: dict[tuple[Kind, str], list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def add(self, fits: xr.Dataset) -> None:
        self.outcomes += display.outcomes(fits)
        if display.tried_two_diodes(fits):
            self.two_diodes.append(int(fits["second_diode_supported"].sum()))
        for heading, entries in display.tallies(fits).items():
            for entry in entries:
                self.messages[heading][entry.pattern] += entry.curves
                if self.wordings.setdefault(entry.pattern, entry.wording) != entry.wording or not entry.alike:
                    self.wordings[entry.pattern] = entry.pattern
        for kind, rows in display.groups(fits).items():
            group = fits.isel(curve=rows)
            units = self.units.setdefault(kind, Units.of(group))
            for name in display.available(group, (*display.LEADING, *display.MODEL, "p_mp", *display.NOISE)):
                values = display.numbers(group, name) * units.factor(group, name)
                self.values[kind, name].append(values[~np.isnan(values)].astype(np.float32))

    def medians(self, kind: Kind) -> dict[str, str]:
        """Of the quantities that more than two curves of a kind have."""
        known = {name: np.concatenate(x) for (own, name), x in self.values.items() if own == kind}
        return {name: _rounded(name, float(np.median(x))) for name, x in known.items() if x.size > 2}


def _labels(fits: xr.Dataset, folder: str | None) -> list[str]:
    """Each row's label; with a `folder` that several files share, its file's name from there too."""
    labels = fits["label"].values.tolist() if "label" in fits else [""] * fits.sizes["curve"]
    if folder is None:
        return labels
    own = zip(fits["file"].values.tolist(), labels, strict=True)
    return [
        file.removeprefix(folder)
        + f": {label}".removeprefix(f": {os.path.basename(file)}").removesuffix(": ")
        for file, label in own
    ]


def _lines(fits: xr.Dataset, columns: dict[str, list[str]], medians: dict[str, str]) -> list[str]:
    """A table's lines: two of headings, one a row, and the medians'. A fault is marked with "!"."""
    marks = np.where(display.flagged(fits), "!", " ")
    table = [["curve ", "", *map("{}{}".format, fits["curve"].values, marks), "median"]]
    table += [
        [display.symbol(fits, name), _units(fits, name), *cells, medians.get(name, "")]
        for name, cells in columns.items()
    ]
    widths = [max(map(len, column)) for column in table]
    return ["  ".join(map(str.rjust, line, widths)) for line in zip(*table, strict=True)]


def _show_measured(fits: xr.Dataset, names: list[str], labels: list[str], medians: dict[str, str]) -> None:
    columns, middles = {}, {}
    for name in names:  # The signs stand in a line.
        cells = [(value, error.replace(" ", "")) for value, error in display.cells(fits, name)]
        width = max(len(error) for _, error in cells)
        columns[name] = [value + error.ljust(width) for value, error in cells]
        middles[name] = medians.get(name, "") + " " * width
    symbols, units, *rows, median = _lines(fits, columns, middles)
    print(
        "Measured, from the points alone (± standard error):", f"{symbols}  label", units.rstrip(), sep="\n"
    )
    for line, label in zip(rows, labels, strict=True):
        _say(f"{line}  ", label)
    if medians.keys() & names:
        print(median.rstrip())


def _show_model(fits: xr.Dataset, labels: list[str], medians: dict[str, str]) -> None:
    dark = display.is_dark(fits).all()
    title, scatter = ("Dark sweeps, the model", "sigma_i_relative") if dark else ("The model", "rmse")
    names = display.available(fits, (*display.model_columns(fits), "p_mp", scatter))
    ok = fits["ok"].values
    columns = {}
    for name in names:
        values = zip(display.numbers(fits, name), display.is_fixed(fits, name), strict=True)
        columns[name] = [_rounded(name, value) + "*" * bool(fixed) for value, fixed in values]
    symbols, units, *rows, median = _lines(fits, columns, medians)
    held = any(display.is_fixed(fits, name).any() for name in names)
    print(f"{title}{' (* fixed)' * held}:")
    if names:
        print(symbols, units.rstrip(), sep="\n")
    indent = len(symbols) - len(symbols.lstrip()) + len("curve   ")
    for row, (line, label) in enumerate(zip(rows, labels, strict=True)):
        print(f"{line if ok[row] else line[: indent - 2]}  {_plain(label)}".rstrip())
        _say_messages(fits, row, indent)
    if medians.keys() & names:
        print(median.rstrip())


def _show_summary(run: Run, totals: _Totals) -> None:
    ok, warned, remarked = totals.outcomes
    parts = [f"{ok:,} of {run.blocks.rows - run.unread:,} curves ok, {warned:,} of them with a warning"]
    parts[0] += " (!)" * bool(warned) + f" and {remarked:,} with only a remark" * bool(remarked)
    if totals.two_diodes:
        parts.append(f"the data support a second diode in {sum(totals.two_diodes):,}")
    if run.unread:
        parts.append(f"{run.unread:,} unreadable file{'s' * (run.unread > 1)}")
    _say("", "; ".join(parts))
    for kind, counts in totals.messages.items() if run.blocks.rows > _BRIEF else ():
        for pattern, times in counts.most_common(_LISTED):
            _say(f"{times:>9,}  ", f"{kind}: {as_flags(totals.wordings[pattern])}")
        if len(counts) > _LISTED:
            print(f"{'':11}and {len(counts) - _LISTED:,} more")


def _show_many(run: Run, brief: bool) -> None:
    totals = _Totals()
    for piece in run.pieces():
        totals.add(piece)
    shared = os.path.dirname(os.path.commonprefix(list(run.files)))
    folder = os.path.join(shared, "") if len(run.files) > 1 else None
    for piece in [next(run.pieces()).head(curve=_BRIEF)] if brief else run.pieces():
        last = brief or piece["curve"].values[-1] == run.blocks.rows - 1
        for kind, rows in display.groups(piece).items():
            units = totals.units.get(kind) or Units.of(piece.isel(curve=rows))
            fits = units.convert(piece.isel(curve=rows))
            labels, medians = _labels(fits, folder), totals.medians(kind) if last else {}
            if names := display.available(fits, display.LEADING):
                _show_measured(fits, names, labels, medians)
                labels = [""] * len(labels)
                print()
            _show_model(fits, labels, medians)
            print()
    if brief and run.blocks.rows > _BRIEF:
        print(f"... and {run.blocks.rows - _BRIEF:,} more; the medians cover all.")
    _show_summary(run, totals)


def show(run: Run, brief: bool) -> None:
    """Print what the reader inferred, the fits (the first few if `brief`) and a summary."""
    for problem in run.problems:
        print(f"pvlab: {_plain(problem)}", file=sys.stderr)
    for where, statements in run.inferences().items():
        print(f"Read {_plain(where)}:")
        for statement in statements:
            _say("  - ", statement)
    if run.resumed:
        print(f"Resumed: {run.resumed:,} curves were already fitted.")
    if run.inferred or run.resumed:
        print()
    if run.blocks.rows == 1:
        _show_one(next(run.blocks.pieces()))
    else:
        _show_many(run, brief)
