"""The usual layout: curves that run down the columns, side by side or one after another."""

from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import pandas as pd

from pvlab.io import _limits as limits
from pvlab.io._cells.dialect import COMMENT, is_number, numbers
from pvlab.io._curves._cuts import changing_rows, is_scattered, marks_sweeps, respelled, sweep_bounds
from pvlab.io._curves._meters import padding
from pvlab.io._curves._raw import Found, Raw
from pvlab.io._messages import Log, excerpt, first_few, say
from pvlab.io._tables.channels import report_unused
from pvlab.io._tables.header import CURRENTS
from pvlab.io._tables.plan import Plan
from pvlab.io._tables.preamble import ACCOUNTED, CONDITIONS, RESULTS, UNUSED, Facts, read_facts
from pvlab.io._tables.scan import Block, Columns, read_blocks
from pvlab.io._tables.shapes import OVERFLOW
from pvlab.io._tables.table import Table, side_by_side
from pvlab.io._times import is_time
from pvlab.io.hints import Hints

BATCH_ROWS = 1 << 16  # Rows are cut into sweeps once so many have come together.
_BLOCK = -1  # A column that numbers the blocks of rows. Like a key, it may tell curves apart.

Context = tuple[Facts, str]  # What the text around a block states, and the block's title.
Bounds = list[tuple[int, int, int]]  # For each sweep: its key's first row, its own first row, and its end.


def _with_footer(known: Facts, footer: Facts) -> Facts:
    """Add the areas and irradiances that a footer states again. Of two that rank alike, the upper wins."""
    merged = dict(known)
    for role in footer.keys() & known.keys() & {*ACCOUNTED, UNUSED}:
        lower = [fact._replace(rank=fact.rank - 0.5) for fact in footer[role]]
        merged[role] = tuple(sorted([*known[role], *lower], key=lambda fact: -fact.rank))
    return merged


def _with_context(blocks: Iterable[Block], table: Table) -> Iterator[tuple[Plan, Block, Context]]:
    """Yield each block with the facts that hold for it, and its title.

    Only a text that is held whole shows whether facts stand below their tables, and whether titles differ.
    """
    stated: Iterable[tuple[Block, Facts]] = ((x, read_facts(x.text, table.dialect.separator)) for x in blocks)
    from_below, footer, has_titles = list[Facts](), Facts(), False
    if table.is_whole:
        stated = list(stated)
        footer, facts = stated[-1][1], Facts()
        only_below = footer.keys() - stated[0][1].keys()
        for _, own in stated[:0:-1]:
            from_below.append(facts := facts | {role: own[role] for role in only_below & own.keys()})
        titles = [block.text[-1] for block, _ in stated[:-1] if block.text]
        has_titles = bool(stated[0][0].text) and len(set(titles)) == len(titles) > 1
    known, title = Facts(), ""
    for count, (block, own) in enumerate(stated):
        # Results that the first table lacks above it may belong to the table before.
        known = known | {x: own[x] for x in own if not count or x in known or x not in RESULTS}
        if block.text and has_titles:
            title = excerpt(COMMENT.sub("", block.text[-1], 1).strip(',;\t" '))
        if block.plan:
            below = from_below.pop() if from_below else {}
            yield block.plan, block, (_with_footer(known, footer) | below, title)


class _Cutter:
    """Collects the rows of one table, and gives out the sweeps that are complete."""

    def __init__(self, plan: Plan, hints: Hints, log: Log) -> None:
        self.plan, self.hints, self.log = plan, hints, log
        self.ids = [k for k in plan.keys if plan.names[k].role == "id" or k in plan.curve_columns]
        self.times = [k for k in plan.keys if plan.names[k].role == "time"]
        self.pieces: list[Columns] = []
        self.contexts: dict[int, Context] = {}
        self.blocks = self.rows = self.due = 0
        self.telling: set[int] = set()  # The columns that have been seen to tell curves apart.
        self.scattered: list[int] | None = None  # The keys whose sweeps lie among each other.

    def add(self, block: Block, context: Context) -> None:
        if block.is_fresh:
            self.blocks += 1
            self.contexts[self.blocks] = context
        count = len(block.columns[self.plan.numeric[0]])
        self.pieces.append(block.columns | {_BLOCK: np.full(count, self.blocks)})
        self.rows += count

    def _first_voltage(self, columns: Columns) -> np.ndarray:
        v = columns[self.plan.channels[0][0]]
        return np.where(np.abs(v) < OVERFLOW, v, np.nan)

    def _regrouped(self, columns: Columns) -> Columns:
        """Bring the rows of each scattered sweep together."""
        steady = [k for k in self.ids if len(changing_rows(columns[k])) <= self.rows / 3]  # No point counter.
        keys = pd.DataFrame({k: columns[k] for k in (*(self.scattered or ()), *steady)})
        order = np.argsort(keys.groupby(list(keys), sort=False).ngroup().to_numpy(), kind="stable")
        return {k: x[order] for k, x in columns.items()}

    def _key_starts(self, columns: Columns) -> list[int]:
        """Return the rows at which a key, a condition or a new block starts another sweep."""
        plan, v, i = self.plan, self._first_voltage(columns), columns[self.plan.channels[0][1]]
        is_hinted, starts = self.hints.curve_column is not None, {0}
        for k in plan.curve_columns if is_hinted else (*plan.keys, *plan.conditions, _BLOCK):
            changes = changing_rows(columns[k])
            if is_hinted or marks_sweeps(changes, v, i, k in self.ids):
                starts.update(changes.tolist())
                if k != _BLOCK:
                    self.telling.add(k)
                    self.log(say("curve_column", column=excerpt(plan.names[k].text) or f"column {k + 1}"))
        return sorted(starts)

    def _name(self, columns: Columns, row: int) -> str:
        """Return a curve's name: its ids or, without any, whatever else tells it from the others."""
        names = self.plan.names
        for kind in (self.ids, self.plan.keys, self.plan.conditions):
            if cells := {k: columns[k][row] for k in kind if k in self.telling}:
                texts = [(names[k], x if isinstance(x, str) else f"{x:g}") for k, x in cells.items()]
                return " ".join(f"{name.text} {x}".strip() if is_number(x) else x for name, x in texts)
        return ""

    def _bounds(self, v: np.ndarray, i: np.ndarray, starts: list[int]) -> Bounds:
        if (is_zero := padding(v, i)) is not None:
            v = np.where(is_zero, np.nan, v)
        is_timed = not self.telling.isdisjoint(self.times)
        return [
            (start, start + first, start + last)
            for start, end in pairwise([*starts, len(v)])
            for first, last in sweep_bounds(v[start:end], i[start:end], self.hints, self.log, is_timed)
        ]

    def _raws(self, position: int, bounds: Bounds, columns: Columns) -> Iterator[Raw]:
        """Yield the sweeps of one channel, with their names, times and conditions."""
        plan, names, count = self.plan, self.plan.names, len(self.plan.channels)
        v, i = plan.channels[position]
        by_role = ([k for k in plan.conditions if names[k].role == role] for role in CONDITIONS)
        logged = [found[position if len(found) == count else 0] for found in by_role if found]
        conditions = [(names[k], numbers(list(columns[k])) if k in plan.keys else columns[k]) for k in logged]
        tag = (names[i].tag or names[v].tag) if count > 1 else ""
        if count > 1 and (
            not tag or (is_number(tag) and sum(names[k].tag == tag for _, k in plan.channels) > 1)
        ):
            tag = f"column {i + 1}"
        time_in_header = names[i].text if count > 1 and is_time(names[i].text) else ""
        for key_row, first, end in bounds:
            raw = Raw(columns[v][first:end], columns[i][first:end], names[v], names[i])
            raw.facts, title = self.contexts[columns[_BLOCK][(first + end) // 2]]
            raw.name = " ".join(filter(None, (title, self._name(columns, key_row), tag)))
            raw.columns = [(name, x[first:end]) for name, x in conditions]
            times = [columns[k][first] or columns[k][key_row] for k in self.times]
            raw.time = " ".join(times) or time_in_header
            raw.clock = names[self.times[0]] if self.times else raw.clock
            raw.place, raw.repeats = (position, count), plan.repeats
            yield raw

    def _hold_back(self, bounds: Bounds, columns: Columns) -> None:
        """Keep the last two sweeps, and all under the last key: rows still to come may move their cuts."""
        limits.check_points(self.rows - bounds[-1][1])
        waiting = max(2, sum(key_row == bounds[-1][0] > 0 for key_row, _, _ in bounds))
        key_row, first, _ = bounds[-waiting:][0]
        del bounds[-waiting:]
        rest = {k: x[first:].copy() for k, x in columns.items()}
        for k in self.plan.keys:
            rest[k][0] = rest[k][0] or columns[k][key_row]
        self.pieces, self.rows = [rest], self.rows - first
        self.due = self.rows * 3 // 2  # So that one long sweep is not searched again for each block.

    def cut(self, is_last: bool) -> list[Raw]:
        """Return the sweeps that are complete, or all that are left if the table has ended."""
        plan = self.plan
        needs_all_rows = self.scattered or len(plan.channels) > 1
        if not is_last and (needs_all_rows or self.rows < max(BATCH_ROWS, self.due)):
            return []
        columns = {k: np.concatenate([piece[k] for piece in self.pieces]) for k in self.pieces[0]}
        columns |= {k: respelled(columns[k]) for k in plan.keys}
        if self.scattered is None:
            keys = plan.curve_columns if self.hints.curve_column is not None else (*self.ids, *self.times)
            v = self._first_voltage(columns)
            self.scattered = [k for k in keys if is_scattered(columns[k], v, k in plan.curve_columns)]
        if self.scattered and not is_last:
            return []
        columns = self._regrouped(columns) if self.scattered else columns
        starts = self._key_starts(columns)
        bounds = {v: self._bounds(columns[v], columns[i], starts) for v, i in dict(plan.channels).items()}
        if not is_last:
            self._hold_back(bounds[plan.channels[0][0]], columns)
        raws = [raw for k, (v, _) in enumerate(plan.channels) for raw in self._raws(k, bounds[v], columns)]
        self.contexts = {k: x for k, x in self.contexts.items() if k >= self.pieces[0][_BLOCK][0]}
        are_zeros = [len(plan.channels) == 1 and not (raw.i.any() or raw.v.any()) for raw in raws]
        if unused := [raw.name for raw, is_zeros in zip(raws, are_zeros, strict=True) if is_zeros]:
            self.log(say("not_used.zeros", sweeps=first_few(unused, 20) or "some rows"))
        return [raw for raw, is_zeros in zip(raws, are_zeros, strict=True) if not is_zeros]


def _batches(table: Table, hints: Hints, log: Log) -> Iterator[list[Raw]]:
    for plan, blocks in groupby(_with_context(read_blocks(table, hints, log), table), itemgetter(0)):
        log(plan.statement)
        cutter = _Cutter(plan, hints, log)
        for _, block, context in blocks:
            cutter.add(block, context)
            yield cutter.cut(is_last=False)
        last = cutter.cut(is_last=True)
        report_unused(plan.names, [k for k in plan.others if k not in cutter.telling], log)
        yield last


def down_columns(table: Table, hints: Hints, log: Log) -> Found | None:
    """Find the sweeps that run down a table's columns, and down those of the named tables below it."""
    roles = {name.role for name in table.names}
    has_voltage = hints.voltage_column is not None or "voltage" in roles
    has_current = hints.current_column is not None or not roles.isdisjoint(CURRENTS)
    batches = (raws for part in side_by_side(table, hints) for raws in _batches(part, hints, log))
    return None if hints.layout == "rows" else Found(batches, table.dialect, has_voltage and has_current)
