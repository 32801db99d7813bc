"""The ways to read a text, tried in turn until one holds.

A reading is a layout and a place to start. The likeliest is taken unless `_check` objects to it. Then
another may take its place, on better evidence. If none does, a reading that names vouch for is kept, with
its doubts on the curves, and one that rests on the numbers alone is refused.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, permutations
from typing import NamedTuple

from pvlab.findings import Finding, as_finding
from pvlab.io._cells.dialect import Dialect, sniff, split
from pvlab.io._cells.files import Text
from pvlab.io._cells.lines import Lines
from pvlab.io._curves._check import EMPTY, SHAPELESS, Verdict, judge
from pvlab.io._curves._columns import raw_sweeps
from pvlab.io._curves._convert import Converted, Converter
from pvlab.io._curves._lists import find_labelled, find_lists, labelled_raws
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._rows import row_layouts, row_sweeps
from pvlab.io._messages import Log, NoTableError, excerpt
from pvlab.io._tables.locate import Start, first_start, numbers_in, other_starts
from pvlab.io._tables.preamble import RESULTS, read_facts
from pvlab.io._tables.scan import read_blocks
from pvlab.io._tables.shapes import likeness
from pvlab.io.hints import Hints
from pvlab.io.sets import Sweep

_MOST_TABLES = 6  # that are tried in one text
_MOST_CHUNKS = 50  # among which lists are looked for
_MOST_PAIRED = 5  # columns without names, of which every pair is tried
_ADVICE = "{objection}; to read it anyway, give {voltage_column:option} and {current_column:option}"


class _Reading(NamedTuple):
    batches: Callable[[Lines, Log], Iterator[list[Raw]]]
    hints: Hints
    notes: list[Finding]
    likely: bool = True  # It needs no more than to pass the check.
    named: bool = False  # Names or hints say that this is the table.
    proof: int = 0  # stated results that it must bear out
    skips: bool = False  # It leaves out the first table.


@dataclass
class _Trial:
    """A reading that has been begun. Its lines for the record wait until it is chosen."""

    reading: _Reading
    lines: dict[Finding, None] = field(default_factory=dict)
    target: Log | None = None
    items: Iterator[Converted] = iter(())
    verdict: Verdict = Verdict(False, EMPTY, True, False, 0, 0)
    error: ValueError | None = None

    def log(self, line: Finding) -> None:
        if self.target:
            self.target(line)
        else:
            self.lines[line] = None

    def begin(self, lines: Lines) -> None:
        items = Converter(self.reading.hints, self.log).sweeps(self.reading.batches(lines, self.log))
        try:
            taken, self.verdict = judge(items)
            self.items = chain(taken, items)
        except ValueError as error:
            if self.reading.named and not isinstance(error, NoTableError):
                raise  # The table is found, and only a hint or a better file helps.
            self.error, self.verdict = error, self.verdict._replace(objection=as_finding(error))

    @property
    def vouched(self) -> bool:
        return self.verdict.named or (self.reading.hints.layout is not None and self.error is None)

    def outdoes(self, earlier: list["_Trial"]) -> bool:
        """Whether it holds, on evidence enough to pass over the readings before it."""
        verdict, reading = self.verdict, self.reading
        if (
            verdict.objection
            or verdict.agreed < reading.proof
            or (verdict.light < 0.5 and not reading.likely)
        ):
            return False
        if reading.skips and any(x.reading.named and not x.verdict.fatal for x in earlier):
            return False  # That table is dark, say, and its reading takes in the named tables below it.
        return self.vouched or verdict.agreed > 0 or not any(trial.vouched for trial in earlier)


def _columns(start: Start, dialect: Dialect, hints: Hints, lines: Lines, log: Log) -> Iterator[list[Raw]]:
    if not start.header and start.at and numbers_in(above := lines.text[start.at - 1], dialect) > 1:
        log(
            Finding(
                "not_read",
                "not read as a point: line {line} ({text!r})",
                line=lines.numbers[start.at - 1],
                text=excerpt(above, 40),
            )
        )
    return raw_sweeps(read_blocks(lines, start, dialect, hints, log), dialect, lines.ended, hints, log)


def _listed(text: list[str], separator: str | None, hints: Hints) -> Iterator[_Reading]:
    """The ways to read lists of points. They come first, as a list's separator would pass for the table's."""
    if (at := find_labelled(text)) is not None:
        batches = partial(row_sweeps, labelled_raws, at, separator or ",", hints)
        yield _Reading(batches, hints, [Finding("layout", "a list of points on each line")], named=True)
    if table := find_lists(text, separator or hints.separator or ",;\t|", hints):
        named = table.plan.names[table.plan.channels[0][0]].role == "voltage"
        batches = partial(row_sweeps, table.raws, table.at, table.separator, hints)
        notes = [Finding("layout", "one curve a row, with lists of points in its cells")]
        yield _Reading(batches, hints, notes, likely=not table.interleaved, named=named)


def _listed_later(text: Text, head: Lines, hints: Hints) -> Iterator[_Reading]:
    """Lists that begin below the head, as a wide log's do after a night."""
    if not head.ended and hints.layout != "columns":
        chunks = islice(text.chunks(), 1, _MOST_CHUNKS)
        longest = max((line for chunk in chunks for line in chunk.split("\n")), key=len, default="")
        yield from _listed([*head.text, longest], text.separator, hints)


def _readings(text: list[str], separator: str | None, hints: Hints) -> Iterator[_Reading]:
    """Every way to read the text that the hints allow, the likeliest first."""
    if hints.layout != "columns":
        yield from _listed(text, separator, hints)
    dialect = sniff(text, hints, separator)
    notes = [] if separator else [Finding("dialect", "{dialect}", dialect=dialect.describe())]
    start = first_start(text, dialect, hints)

    def down(start: Start, hints: Hints, *more: Finding, likely: bool = False, proof: int = 0) -> _Reading:
        return _Reading(partial(_columns, start, dialect, hints), hints, [*notes, *more], likely, proof=proof)

    later = []
    if hints.layout == "rows" or (hints.layout is None and hints.current_column is None):
        for layout in row_layouts(text, start, dialect, forced=hints.layout == "rows"):
            batches = partial(row_sweeps, layout.raws, layout.at, dialect.separator, hints)
            along = _Reading(
                batches,
                hints,
                [
                    *notes,
                    Finding("layout", "one curve a row; {layout:option} overrides this", layout="columns"),
                ],
                layout.likely,
            )
            if layout.likely:
                yield along
            else:
                later.append(along)
    if hints.layout == "rows":
        raise ValueError(
            Finding(
                "no_rows",
                "{layout:option} needs a row of voltages above rows of currents, "
                "or names V1, V2, ..., I1, I2, ...",
                layout="rows",
            )
        )
    yield down(start, hints, likely=True)._replace(named=start.named)
    yield from later
    for other in islice(other_starts(text, start, dialect), _MOST_TABLES):
        yield down(
            other, hints, Finding("layout", "the first table tried holds no light curves, and was not read")
        )._replace(skips=True)
    width = len(split(text[start.at], dialect.separator))
    free = not start.named and hints.voltage_column is None and hints.current_column is None
    if (
        free
        and width <= _MOST_PAIRED
        and len(read_facts(text[: start.at], dialect.separator).keys() & RESULTS) > 1
    ):
        for v, i in permutations(range(1, width + 1), 2):
            paired = replace(hints, voltage_column=v, current_column=i)
            yield down(
                start,
                paired,
                Finding("layout", "these columns agree with the results that the file states"),
                proof=2,
            )


def _doubted(objection: Finding, item: Converted) -> Converted:
    """The sweep, with the objection among its doubts unless it is a sound curve itself."""
    sweep = item.sweep
    if (
        not sweep.doubts
        and objection.code == SHAPELESS.code
        and likeness(sweep.voltage, sweep.current) != "light"
    ):
        sweep.doubts = (objection,)
    return item


def _chosen(text: Text, hints: Hints) -> _Trial:
    head = Lines(text.chunks(), hints.skip_rows)
    tried: list[_Trial] = []
    readings = chain(_readings(head.text, text.separator, hints), _listed_later(text, head, hints))
    while True:
        try:
            reading = next(readings, None)
        except ValueError:
            if not any(trial.reading.likely for trial in tried):
                raise
            break
        if reading is None:
            break
        trial = _Trial(reading)
        trial.begin(copy(head) if head.ended or not tried else Lines(text.chunks(), hints.skip_rows))
        if trial.outdoes(tried):
            return trial
        tried.append(trial)
    trial = min((x for x in tried if x.reading.likely), key=lambda x: (not x.vouched, x.verdict.fatal))
    objection = as_finding(trial.verdict.objection)
    if trial.error:
        raise trial.error
    if trial.verdict.fatal and (text.flaw or not trial.vouched):
        refusal = ValueError if trial.verdict.stated else NoTableError
        raise refusal(
            objection
            if text.flaw or objection.code == EMPTY.code
            else Finding(objection.code, _ADVICE, objection=objection)
        )
    if trial.verdict.fatal:
        trial.log(objection)
        trial.items = map(partial(_doubted, objection), trial.items)
    return trial


def read_sweeps(text: Text, hints: Hints, log: Log) -> Iterator[Sweep]:
    """The sweeps of a text or a sheet."""
    try:
        trial = _chosen(text, hints)
    except NoTableError:
        if text.flaw:
            raise NoTableError(text.flaw) from None
        raise
    for line in filter(None, (text.flaw, *trial.reading.notes, *trial.lines)):
        log(as_finding(line))
    trial.target = log
    return (item.sweep for item in trial.items)
