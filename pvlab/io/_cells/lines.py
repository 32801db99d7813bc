"""A window that moves over the lines of a text, so that memory does not grow with the file."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import compress, repeat
from typing import IO, Any

import numpy as np

from pvlab.io import _limits as limits

CHUNK_CHARACTERS = 1 << 20
LOOKAHEAD = 200  # Lines that a reader may look at before it takes them: a long preamble and some rows.
_LONGEST_RECORD = 1 << 23  # characters; a quote that stays open for longer is a stray one
_FILLER = ' \t,;|"\x1a\x0c\xa0'
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t]) *"(?:[^"]|"")*$')


def text_chunks(text: IO[str]) -> Iterator[str]:
    """Yield whole lines, about a megabyte at a time."""
    while chunk := text.read(CHUNK_CHARACTERS):
        rest = text.readline(limits.MAX_LINE_CHARACTERS)
        if len(rest) == limits.MAX_LINE_CHARACTERS:
            raise ValueError(f"a line is longer than the limit of {limits.MAX_LINE_CHARACTERS:,} characters")
        yield chunk + rest


def records(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    """Return a `csv.reader` that takes cells as long as a line may be."""
    if csv.field_size_limit() < limits.MAX_LINE_CHARACTERS:  # The module has one limit for all readers.
        csv.field_size_limit(limits.MAX_LINE_CHARACTERS)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _record_end(lines: list[str], start: int) -> int | None:
    """Return the line after the CSV record that begins at `start`; None if its quote never closes."""
    for separator in ",;\t":
        reader = records((lines[k].rstrip(" ") for k in range(start, len(lines))), separator, strict=True)
        try:
            next(reader)
        except csv.Error as error:
            if "end of data" in str(error):
                return None
        else:
            if reader.line_num > 1:
                return int(start + reader.line_num)
    return start + 1


def _join_quoted(lines: list[str]) -> int:
    """Put a record that runs over several lines on its last, and leave the others blank.

    Returns how many lines come before a record that is still open at the end.
    """
    for start, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            if (end := _record_end(lines, start)) is None:
                return start
            lines[start:end] = [*[""] * (end - start - 1), " ".join(lines[start:end])]
    return len(lines)


class Lines:
    """The lines that are not blank. ``text[at]`` is the next one, and ``numbers[at]`` its line number."""

    def __init__(self, chunks: Iterator[str], skip: int | None = None) -> None:
        self.text: list[str] = []
        self.numbers = np.empty(0, int)
        self.at = 0
        self.ended = False
        self._chunks, self._skip, self._count = chunks, skip or 0, 0
        self._next = next(chunks, None)
        self.fill()

    def fill(self) -> int:
        """Bring `LOOKAHEAD` lines into the window, if there are so many. Returns how many it holds."""
        while len(self.text) - self.at < LOOKAHEAD and self._next is not None:
            chunk = self._next.replace("\0", "").replace("\ufeff", "")
            self._next = next(self._chunks, None)
            lines = chunk.removesuffix("\n").split("\n")
            whole = _join_quoted(lines) if '"' in chunk else len(lines)
            if whole < len(lines) and self._next is not None and len(chunk) < _LONGEST_RECORD:
                self._next = "\n".join([*lines[whole:], self._next])
                if not (lines := lines[:whole]):
                    continue
            numbers = np.arange(self._count + 1, self._count + 1 + len(lines))
            self._count += len(lines)
            if numbers[0] <= self._skip or not all(map(str.strip, lines, repeat(_FILLER))):
                kept = np.array([bool(line.strip(_FILLER)) for line in lines]) & (numbers > self._skip)
                lines, numbers = list(compress(lines, kept)), numbers[kept]
            self.text = self.text[self.at :] + lines
            self.numbers = np.concatenate([self.numbers[self.at :], numbers])
            self.at = 0
        self.ended = self._next is None
        return len(self.text) - self.at

    def ahead(self, count: int) -> list[str]:
        """Return up to `count` lines, without moving on."""
        return self.text[self.at : self.at + count]

    def take(self, count: int) -> list[str]:
        """Return up to `count` lines, and move past them."""
        lines = self.ahead(count)
        self.at += len(lines)
        return lines

    def rest(self) -> Iterator[tuple[int, str]]:
        """Yield all the lines that are left, with their numbers."""
        while self.fill():
            self.at += 1
            yield self.numbers[self.at - 1], self.text[self.at - 1]
