"""The findings of many curves, gathered so that each is said once, with the curves that it concerns."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pvlab.extraction.flags import FLAGS, is_remark
from pvlab.findings import Finding, findings_of
from pvlab.report import reading as read
from pvlab.report.blocks import Text, message

KINDS = ("not fitted", "warning", "remark", "note")  # The gravest first.
_MOST_MESSAGES = 20  # of each kind
_MOST_RUNS = 15  # of consecutive curves named after one message, which then fill about a line
_MOST_CURVES = 10_000  # whose numbers are kept for one message, so that a long run needs little memory


def by_kind(result: xr.Dataset) -> list[list[tuple[str, Finding]]]:
    """Return each row's findings, each with the one of the `KINDS` that it is."""
    columns = (findings_of(result, name) for name in ("reason", "warning", "notes"))
    return [
        [("not fitted", finding) for finding in reasons]
        + [("remark" if is_remark(finding) else "warning", finding) for finding in warnings]
        + [("note", finding) for finding in notes]
        for reasons, warnings, notes in zip(*columns, strict=True)
    ]


def _part(kind: str, finding: Finding) -> str:
    """Return what a finding speaks of: "measured" or "model". The reader's notes are on the measurement."""
    flag = FLAGS.get(finding.code)
    return "measured" if kind == "note" or (flag and flag.measurement) else "model"


def faults(result: xr.Dataset) -> list[list[Text]]:
    """Return what stands below each row of a table: why it was not fitted, and its warnings."""
    return [
        [message(kind, x) for kind, x in row if kind in ("not fitted", "warning")] for row in by_kind(result)
    ]


@dataclass
class _Range:
    """Stands in a finding for a number that differs from curve to curve."""

    low: float
    high: float

    def __format__(self, form: str) -> str:
        return " to ".join(dict.fromkeys(format(end, form) for end in (self.low, self.high)))

    def __repr__(self) -> str:
        return format(self)


def _without_numbers(value: Any) -> Any:
    """Return a key that findings share if they differ in their numbers alone."""
    if isinstance(value, Finding):
        return value.code, value.wording, *map(_without_numbers, value.values.values())
    return None if isinstance(value, int | float) else repr(value)


def _covering(known: Any, new: Any) -> Any:
    """Return the finding, or the value of one, whose numbers range over those of both."""
    if isinstance(known, Finding):
        values = {name: _covering(value, new.values[name]) for name, value in known.values.items()}
        return Finding(known.code, known.wording, **values)
    if known == new or not isinstance(new, int | float):
        return known
    ends = (known.low, known.high, new) if isinstance(known, _Range) else (known, new)
    return _Range(min(ends), max(ends))


@dataclass
class Message:
    """One finding, and the curves that have it."""

    finding: Finding
    count: int = 0
    curves: list[int] = field(default_factory=list)  # The numbers of the first of them.

    def with_curves(self) -> Finding:
        """Return the finding followed by its curves, as in "(5 curves: 0–3, 7)"."""
        numbers = np.unique(self.curves)
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        named = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_RUNS]]
        if len(runs) > _MOST_RUNS or len(self.curves) < self.count:
            named.append("…")
        wording = "{finding} (curve {named})" if self.count == 1 else "{finding} ({count:,} curves: {named})"
        return Finding(self.finding.code, wording, finding=self.finding, count=self.count, named=named)


class Messages:
    """The distinct findings of a result. Those that differ only in their numbers count as one."""

    def __init__(self, *pieces: xr.Dataset) -> None:
        self._found: dict[str, dict[Any, Message]] = {kind: {} for kind in KINDS}
        for piece in pieces:
            self.add(piece)

    def add(self, result: xr.Dataset) -> None:
        """Count the findings of these rows too."""
        curves_with = defaultdict(list)
        for number, findings in zip(read.curve_numbers(result).tolist(), by_kind(result), strict=True):
            for kind_and_finding in findings:
                curves_with[kind_and_finding].append(number)
        for (kind, finding), numbers in curves_with.items():
            known = self._found[kind].setdefault(_without_numbers(finding), Message(finding))
            known.finding = _covering(known.finding, finding)
            known.count += len(numbers)
            known.curves += numbers[: _MOST_CURVES - len(known.curves)]

    def of_kind(self, kind: str) -> list[Message]:
        """Return the messages of one of the `KINDS`, the commonest first."""
        return sorted(self._found[kind].values(), key=lambda known: -known.count)

    def lines(self, kind: str, part: str | None = None) -> list[Text]:
        """Return a line for each of the commonest messages of a kind, or of those on one part of a fit."""
        found = [known for known in self.of_kind(kind) if part in (None, _part(kind, known.finding))]
        lines = [message(kind, known.with_curves()) for known in found[:_MOST_MESSAGES]]
        if rest := found[_MOST_MESSAGES:]:
            lines.append(message(kind, f"{len(rest):,} further messages; an export holds them all"))
        return lines
