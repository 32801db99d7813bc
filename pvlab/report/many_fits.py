"""The summary of a set of fits, which the command, the page and the workbench all show."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import SEPARATOR, Spelling, words
from pvlab.io.storage.store import atomic_path
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Table, Text, message
from pvlab.report.hysteresis import Sweep, directed_sweeps, paired
from pvlab.report.messages import KINDS, Messages, by_kind, faults

PARTS = {
    "measured": "Measured, from the points alone (± standard error)",
    "model": "The model",
    "circuit": "What the circuit adds to the diode",
}
_OF_DIODES = (*PARAMETERS, "n", *display.SECOND_DIODE, "current_offset")
_FEW = 8  # curves, of which the median alone is given, and no percentiles
_SHORT = 30  # rows, below which the median can stand. Of more curves it comes first, in a table of its own.
_MOST_PAIRS = 200  # that are listed. An export holds all.
_PERCENTILES = (5, 25, 75, 95)
_CONDITIONS = ("irradiance", "temperature", "area")
_FORMULA = r"^(?=\s*[-=+@])"  # A spreadsheet would run such a label, unless an apostrophe comes first.


@dataclass
class Group:
    """The sweeps of one kind, in one set of units."""

    kind: str
    units: display.Units
    count: int = 0
    headings: dict[str, str] = field(default_factory=dict)  # Of each quantity that some row has.
    parameters: dict[str, None] = field(default_factory=dict)  # In their order.
    values: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def add(self, stored: xr.Dataset) -> None:
        """Take in more rows. Only their numbers are kept."""
        fits = self.units.convert(stored)
        self.count += fits.sizes["curve"]
        self.parameters |= dict.fromkeys(display.parameters(fits))
        for name in display.available(fits, (*display.LEADING, *self.parameters, "p_mp", self.scatter)):
            values = display.numbers(fits, name)
            self.values[name].append(values[~np.isnan(values)])
            self.headings[name] = read.column_heading(fits, name)

    @property
    def scatter(self) -> str:
        """The variable that says how far the points lie from the fit. A dark sweep spans decades."""
        return "sigma_i_relative" if self.kind == "dark" else "rmse"

    def columns(self, part: str) -> list[str]:
        """Return the quantities of one of the `PARTS`: the ideality factors if all fits have them."""
        usual = [name for name in self.parameters if name in _OF_DIODES]
        own = [name for name in self.parameters if name not in _OF_DIODES]
        names = {"measured": display.LEADING, "model": [*usual, "p_mp", self.scatter], "circuit": own}[part]
        with_n, with_product = (sum(map(len, self.values.get(name, ()))) for name in ("n", "nNsVth"))
        repeated = ("nNsVth", "nNsVth_2") if with_n >= with_product else ("n", "n_2")
        return [name for name in names if name in self.headings and name not in repeated]

    def statistics(self, names: list[str]) -> list[list[str]]:
        """Return a row of medians and, for more than a few curves, rows of percentiles."""
        columns = [np.concatenate(self.values[name]) for name in names]
        count = max(map(len, columns), default=0)
        rows = {"median": [np.median(x) for x in columns]} if count > 1 else {}
        for level in _PERCENTILES if count > _FEW else ():
            # Interpolation would turn an infinite shunt resistance into NaN.
            rows[f"{level} %"] = [np.percentile(x, level, method="inverted_cdf") for x in columns]
        return [[title, *map(read.number, row), ""] for title, row in rows.items()]


def _cells(fits: xr.Dataset, name: str) -> list[str]:
    """Return each row's value, with a star if it was fixed, and else with its standard error."""
    texts = display.with_error_or_limit(fits, name, most_digits=5)
    values = zip(display.numbers(fits, name), texts, strict=True)
    return [
        f"{read.number(value)}*" if fixed else "\n".join(text)
        for (value, text), fixed in zip(values, display.is_fixed(fits, name), strict=True)
    ]


class Summary:
    """The counts, medians, messages and pairs of sweeps of some fits, which may come a piece at a time.

    A ``curve`` coordinate on each piece gives its rows' numbers in the whole.
    """

    def __init__(self, pieces: Iterable[xr.Dataset]) -> None:
        self.counts: Counter[str] = Counter()
        self.groups: dict[tuple[str, bool], Group] = {}
        self.messages, self._directed = Messages(), list[Sweep]()
        extremes = []  # What the first and the last label in the alphabet share, all labels share.
        for fits in pieces:
            self._add(read.numbered(fits))
            extremes += [min(labels := read.full_labels(fits)), max(labels)]
        self.pairs = paired(self._directed)
        self.shared_start = read.shared_start(extremes)  # The file, or the folder.
        self.groups = {key: self.groups[key] for key in display.GROUPS if key in self.groups}

    def _add(self, fits: xr.Dataset) -> None:
        ok, faulty = read.is_ok(fits), display.flagged(fits)
        has_words = fits["warning"].values != "" if "warning" in fits else False
        self.counts.update(fitted=ok.sum(), warned=np.sum(ok & faulty), remarked=np.sum(~faulty & has_words))
        if display.tried_two_diodes(fits):
            self.counts.update(two_diodes=fits["second_diode_supported"].values[ok].sum())
        self.messages.add(fits)
        for (kind, dense), rows in display.groups(fits).items():
            own = fits.isel(curve=rows)
            self.counts[kind] += len(rows)
            if kind != "unread":
                verdict = read.column(own, "measurement_ok")
                self.counts.update(measured_well=np.sum(verdict == 1), measured_badly=np.sum(verdict == 0))
            self.groups.setdefault((kind, dense), Group(kind, display.Units.of(fits, rows))).add(own)
            if kind == "light":
                self._directed += directed_sweeps(own)

    def outcome(self, pooled: int = 0) -> str:
        """Say in a sentence or two how the fitting went. `pooled` counts the curves behind a pooled fit."""
        counts = self.counts

        def listed(**titles: str) -> str:
            return ", ".join(f"{counts[key]:,} {title}" for key, title in titles.items() if counts[key])

        total = counts["light"] + counts["dark"] + counts["dead"]
        text = f"{total:,} curve{'' if total == 1 else 's'}"
        if counts["light"] < total:
            text += f" ({listed(light='light', dark='dark', dead='dead or unusable')})"
        text += f": {counts['fitted']:,} fitted"
        if among := listed(warned="with a warning", remarked="with only a remark"):
            text += f" ({among})"
        if counts["fitted"] < total:
            text += f", {total - counts['fitted']:,} not fitted"
        if pooled:
            result = "has a warning" if counts["warned"] else "is ok" if counts["fitted"] else "failed"
            text = f"{pooled:,} curves pooled in one fit, which {result}"
        if "two_diodes" in counts and total > 1:
            text += f". The data support a second diode in {counts['two_diodes']:,} of the fits"
        if counts["unread"]:
            text += f". {counts['unread']:,} of the files could not be read"
        has_faults = counts["warned"] or counts["fitted"] < total
        if has_faults and (verdicts := listed(measured_well="sound", measured_badly="not to be trusted")):
            text += f". Measurements, whatever the model: {verdicts}"
        return f"{text}."

    def heading(self, group: Group) -> Text:
        """Return the title of a group's section."""
        has_twin = sum(other.kind == group.kind for other in self.groups.values()) > 1
        per_area = ", per cm²" if has_twin and group.units.density else ""
        return Text(f"{display.KINDS[group.kind]}{per_area} ({group.count:,})", "heading")

    def _listing(self, group: Group, part: str, stored: xr.Dataset) -> Table:
        """Return a row for each of these curves of a group. The model's rows have their faults below them."""
        fits, names = group.units.convert(stored), group.columns(part)
        flagged, meaning = display.flagged(fits), "a warning, or no fit"
        if part == "measured" and "measurement_ok" in fits:
            flagged, meaning = display.is_measured_badly(fits), "a fault of the measurement"
        numbers = list(map("{}{}".format, read.curve_numbers(fits), np.where(flagged, "!", " ")))
        labels = read.short_labels(fits, self.shared_start)
        rows = zip(numbers, *(_cells(fits, name) for name in names), labels, strict=True)
        keys = {
            f"! marks {meaning}.": names and flagged.any(),
            "* marks a fixed value.": any(display.is_fixed(fits, name).any() for name in names),
            f"{len(numbers):,} of {group.count:,} curves are listed here.": len(numbers) < group.count,
        }
        has_values: Any = ~np.isnan([display.numbers(fits, name) for name in names]).all(axis=0)
        return Table(
            header=["curve", *(group.headings[name] for name in names), "label" if any(labels) else ""],
            rows=list(rows if part == "model" else compress(rows, has_values)),
            caption=" ".join(key for key, applies in keys.items() if applies),
            text_columns=[len(names) + 1],
            messages=faults(fits) if part == "model" else (),
        )

    def tables(self, group: Group, part: str, listed: Iterable[xr.Dataset]) -> Iterator[Block]:
        """Yield one of the `PARTS` of a group: its statistics, and a row for each of the `listed` curves."""
        names = group.columns(part)
        statistics = group.statistics(names)
        if names:
            yield Text(PARTS[part], "subheading")
        elif part != "model":
            return
        for fits in listed:
            table = self._listing(group, part, fits)
            if fits.sizes["curve"] == group.count <= _SHORT:
                table, statistics = table._replace(rows=[*table.rows, *statistics]), []
            if statistics:
                header = [f"{group.count:,} curves", *table.header[1:-1], ""]
                yield Table(header, statistics, text_columns=table.text_columns)
                statistics = []
            yield table

    def closing(self) -> Iterator[Block]:
        """Yield what follows the groups: the hysteresis of paired sweeps, and all messages."""
        if len(pairs := self.pairs):
            rows = [
                [f"{x.curve_fw}", f"{x.curve_rv}", "\n".join(read.with_error(x.hysteresis, x.stderr, 4))]
                + [x.device.removeprefix(self.shared_start)]
                for x in pairs.head(_MOST_PAIRS).itertuples()
            ]
            if len(pairs) > 1:
                rows.append(["median", "", read.number(pairs["hysteresis"].median(), 3), ""])
            caption = "The index is (reverse Pmp − forward Pmp) / reverse Pmp, from the measured values."
            yield Text(f"Hysteresis ({len(pairs):,} pair{'' if len(pairs) == 1 else 's'})", "heading")
            yield Table(["forward\ncurve", "reverse\ncurve", "index\n%", "device"], rows, caption, [3])
        lines = self.messages.lines(KINDS[0])  # Why curves were not fitted.
        for part, title in (("measured", "Of the measurement"), ("model", "Of the model")):
            if found := [line for kind in KINDS[1:] for line in self.messages.lines(kind, part)]:
                lines += [Text(title, "subheading"), *found]
        if lines:
            yield from (Text("Failures, warnings and remarks", "heading"), *lines)

    def write_table(self, pieces: Iterable[xr.Dataset], path: str | Path, spelling: Spelling) -> None:
        """Write a CSV file for a spreadsheet: a row a curve, with a lab's units in the headings."""
        frames = [
            _lab_rows(self.groups[key], read.numbered(fits).isel(curve=rows), spelling)
            for fits in pieces
            for key, rows in display.groups(fits).items()
        ]
        table = pd.concat(frames).sort_index().rename_axis("Curve")
        if index := {n: x.hysteresis for x in self.pairs.itertuples() for n in (x.curve_fw, x.curve_rv)}:
            table["Hysteresis index (%)"] = pd.Series(index)
        table["Messages"] = table.pop("Messages")  # Long text goes last.
        table["Label"] = table["Label"].str.replace(_FORMULA, "'", regex=True)
        with atomic_path(path) as temporary:  # Without the byte-order mark, Excel would garble Ω and cm².
            table.to_csv(temporary, float_format="%.6g", encoding="utf-8-sig", errors="replace")


def _lab_rows(group: Group, stored: xr.Dataset, spelling: Spelling) -> pd.DataFrame:
    """Return some rows of `Summary.write_table`, all of one group."""
    fits = group.units.convert(stored)
    columns = {"Label": read.full_labels(fits), "Kind": group.kind, "Fitted": read.is_ok(fits)}
    if "measurement_ok" in fits:
        columns["Measurement ok"] = ~display.is_measured_badly(fits)
    wanted = (*_CONDITIONS, *display.MEASURED, *display.parameters(fits), *KEY_POINTS, *display.NOISE)
    for name in display.available(fits, wanted):
        title = f"Model's {read.title(fits, name)}" if name in KEY_POINTS else read.title(fits, name)
        unit = f" ({unit})" if (unit := read.units(fits, name)) else ""
        columns[f"{title}{unit}"] = display.numbers(fits, name)
        if f"{name}_stderr" in fits:
            columns[f"{title}, standard error{unit}"] = read.column(fits, f"{name}_stderr")
        if f"{name}_lower_limit" in fits:
            columns[f"{title}, lower limit{unit}"] = read.column(fits, f"{name}_lower_limit")
    said = [[words(message(*found).words, spelling) for found in row] for row in by_kind(fits)]
    return pd.DataFrame(columns | {"Messages": list(map(SEPARATOR.join, said))}, read.curve_numbers(fits))
