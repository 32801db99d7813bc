"""Cut a table's rows into sweeps, by its keys and by the voltage itself."""

from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, Dialect, is_number
from pvlab.io._curves._keys import changing_rows, is_scattered, marks_sweeps, respelled
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._turns import padding, sweep_bounds
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables.columns import Plan
from pvlab.io._tables.preamble import CONDITIONS, RESULTS, Facts, read_facts
from pvlab.io._tables.scan import Block
from pvlab.io._tables.shapes import OVERFLOW
from pvlab.io._times import is_time
from pvlab.io.hints import Hints
from pvlab.quantities import Array

BATCH_ROWS = 1 << 16


def _with_facts(blocks: Iterable[Block], dialect: Dialect, whole: bool) -> Iterator[tuple[Block, Facts, str]]:
    """Each block with the facts that hold for it, and its title.

    Only a `whole` file, one that fits the window, shows whether facts stand below their tables.
    """
    after: list[Facts] = []
    titled = False
    if whole:
        blocks = list(blocks)
        stated = [read_facts(block.context, dialect.separator) for block in blocks]
        below = stated[-1].keys() - stated[0].keys()
        for facts in reversed(stated):
            after.append((after[-1] if after else {}) | {role: facts[role] for role in below & facts.keys()})
        titles = [block.context[-1] for block in blocks[:-1] if block.context]
        titled = bool(blocks[0].context) and len(set(titles)) == len(titles) > 1
    known: Facts = {}
    title = ""
    for count, block in enumerate(blocks):
        if block.plan is None:
            return
        if block.context:
            facts = stated[count] if whole else read_facts(block.context, dialect.separator)
            # Results that the first table lacks above it may belong to the table before.
            known = known | {x: facts[x] for x in facts if not count or x in known or x not in RESULTS}
            title = excerpt(COMMENT.sub("", block.context[-1], 1).strip(',;\t" ')) if titled else ""
        if after:
            after.pop()
        yield block, known | (after[-1] if after else {}), title


class _Cutter:
    """Collects the rows of one table and gives out the sweeps that are complete."""

    def __init__(self, plan: Plan, hints: Hints, log: Log) -> None:
        self.plan, self.hints, self.log = plan, hints, log
        self.place = {column: k for k, column in enumerate(plan.numeric)}
        self.pieces: list[tuple[Array, np.ndarray, np.ndarray]] = []
        self.contexts: dict[int, tuple[Facts, str]] = {}
        self.serial = self.rows = self.due = 0
        self.telling: set[int] = set()  # columns that have been seen to tell curves apart
        self.mixed: list[int] | None = None  # keys whose curves are interleaved

    def add(self, block: Block, facts: Facts, title: str) -> None:
        if block.fresh:
            self.serial += 1
            self.contexts[self.serial] = (facts, title)
        self.pieces.append((block.values, block.keys, np.full(len(block.values), self.serial)))
        self.rows += len(block.values)

    def _is_named(self, column: int) -> bool:
        return self.plan.names[column].role == "id" or self.plan.names[column].rank == 9

    def _interleaved(self, v: Array, keys: np.ndarray) -> list[int]:
        """The keys whose sweeps lie scattered among each other."""
        found = []
        for k, column in enumerate(self.plan.keys):
            if self.plan.names[column].role not in ("id", "time") and not self._is_named(column):
                continue
            if self.hints.curve_column is not None and not self._is_named(column):
                continue
            if is_scattered(keys[:, k], v, hinted=self.plan.names[column].rank == 9):
                found.append(k)
        return found

    def _key_starts(self, v: Array, values: Array, keys: np.ndarray, serials: np.ndarray) -> list[int]:
        i = values[:, self.place[self.plan.channels[0][1]]]
        columns = {column: keys[:, k] for k, column in enumerate(self.plan.keys)}
        if self.hints.curve_column is None:
            columns |= {column: values[:, self.place[column]] for column in self.plan.conditions} | {
                -1: serials
            }
        starts = {0}
        for column, cells in columns.items():
            changes = changing_rows(cells)
            named = column >= 0 and self._is_named(column)
            if self.hints.curve_column is not None:
                tells = self.plan.names[column].rank == 9
            else:
                tells = marks_sweeps(changes, v, i, named)
            if tells:
                starts.update(changes.tolist())
                if column >= 0 and column not in self.telling:
                    self.telling.add(column)
                    name = excerpt(self.plan.names[column].text) or f"column {column + 1}"
                    self.log(Finding("curve_column", "curves told apart by {column!r}", column=name))
        return sorted(starts)

    def _name(self, keys: np.ndarray, values: Array) -> str:
        """A curve's name: its ids or, without any, whatever else tells it from the others."""
        names, cells = self.plan.names, dict(zip(self.plan.keys, keys, strict=True))
        telling = [k for k in cells if k in self.telling]
        shown = [k for k in telling if self._is_named(k)] or telling
        parts = [f"{names[k].text} {cells[k]}" if is_number(cells[k]) else cells[k] for k in shown]
        parts = parts or [
            f"{names[k].text} {values[self.place[k]]:g}" for k in self.plan.conditions if k in self.telling
        ]
        return " ".join(part.strip() for part in parts)

    def _segments(self, v: Array, i: Array, starts: list[int]) -> Iterator[tuple[int, int, int]]:
        """First row of the key's stretch, and the bounds of each sweep in it."""
        if (zero := padding(v, i)) is not None:
            v = np.where(zero, np.nan, v)
        timed = any(self.plan.names[column].role == "time" for column in self.telling)
        for start, end in pairwise([*starts, len(v)]):
            for first, last in sweep_bounds(v[start:end], i[start:end], self.hints, self.log, timed):
                yield start, start + first, start + last

    def _raws(
        self,
        segments: dict[int, list[tuple[int, int, int]]],
        values: Array,
        keys: np.ndarray,
        serials: np.ndarray,
    ) -> list[Raw]:
        """The sweeps of each channel, with their names, times and conditions."""
        plan, count = self.plan, len(self.plan.channels)
        times = [k for k, column in enumerate(plan.keys) if plan.names[column].role == "time"]
        roles = [[k for k in plan.conditions if plan.names[k].role == role] for role in CONDITIONS]
        raws = []
        for position, (v, i) in enumerate(plan.channels):
            logged = [columns[position if len(columns) == count else 0] for columns in roles if columns]
            tag = (plan.names[i].tag or plan.names[v].tag or f"column {i + 1}") if count > 1 else ""
            if is_number(tag) and sum(name.tag == tag for name in plan.names) > 1:
                tag = f"column {i + 1}"
            headed = plan.names[i].text if count > 1 and is_time(plan.names[i].text) else ""
            for head, first, last in segments[v]:
                facts, title = self.contexts[serials[(first + last) // 2]]
                raw = Raw(
                    values[first:last, self.place[v]],
                    values[first:last, self.place[i]],
                    plan.names[v],
                    plan.names[i],
                )
                raw.name = " ".join(filter(None, (title, self._name(keys[head], values[head]), tag)))
                raw.columns = [(plan.names[k], values[first:last, self.place[k]]) for k in logged]
                raw.time = " ".join(keys[first, k] or keys[head, k] for k in times) or headed
                raw.place, raw.facts = (position, count), facts
                raw.power, raw.per_density = plan.power, plan.per_density
                raw.clock = plan.names[plan.keys[times[0]]] if times else raw.clock
                raws.append(raw)
        return raws

    def cut(self, final: bool) -> list[Raw]:
        """The sweeps that are complete; all that are left if the table has ended."""
        plan, count = self.plan, len(self.plan.channels)
        if not self.rows or (
            not final and (self.rows < max(BATCH_ROWS, self.due) or self.mixed or count > 1)
        ):
            return []
        values, keys, serials = (np.concatenate(part) for part in zip(*self.pieces, strict=True))
        lead = values[:, self.place[plan.channels[0][0]]]
        lead = np.where(np.abs(lead) < OVERFLOW, lead, np.nan)
        for k in range(keys.shape[1]):
            keys[:, k] = respelled(keys[:, k])
        if self.mixed is None:
            self.mixed = self._interleaved(lead, keys)
            if self.mixed and not final:
                return []
        if self.mixed:
            named = [k for k, column in enumerate(plan.keys) if self._is_named(column)]
            by = self.mixed + [
                k for k in named if k not in self.mixed and len(changing_rows(keys[:, k])) <= len(lead) / 3
            ]
            order = np.argsort(pd.DataFrame(keys).groupby(by, sort=False).ngroup().to_numpy(), kind="stable")
            values, keys, serials, lead = values[order], keys[order], serials[order], lead[order]
        starts = self._key_starts(lead, values, keys, serials)
        segments = {
            v: list(self._segments(values[:, self.place[v]], values[:, self.place[i]], starts))
            for v, i in dict(plan.channels).items()
        }
        if not final:  # The last two sweeps wait: rows still to come may move the cut between them.
            (only,) = segments.values()
            limits.check_points(len(lead) - only[-1][1])
            waiting = max(2, sum(head == starts[-1] > 0 for head, _, _ in only))  # and all under the last key
            head, first, _ = only[-waiting:][0]
            del only[-waiting:]
            rest = keys[first:].copy()
            rest[0] = np.where(rest[0] == "", keys[head], rest[0])
            self.pieces, self.rows = [(values[first:], rest, serials[first:])], len(lead) - first
            self.due = self.rows * 3 // 2

        raws = self._raws(segments, values, keys, serials)
        if not final:
            self.contexts = {
                key: value for key, value in self.contexts.items() if key >= self.pieces[0][2][0]
            }
        return raws


def raw_sweeps(
    blocks: Iterable[Block], dialect: Dialect, whole: bool, hints: Hints, log: Log
) -> Iterator[list[Raw]]:
    """The sweeps of all tables, in batches."""
    for plan, group in groupby(_with_facts(blocks, dialect, whole), key=lambda item: item[0].plan):
        assert plan is not None
        for note in plan.notes:
            log(note)
        cutter = _Cutter(plan, hints, log)
        for block, facts, title in group:
            cutter.add(block, facts, title)
            yield cutter.cut(final=False)
        yield cutter.cut(final=True)
