"""A window that moves over the lines of a text, so that memory does not grow with the file."""

import re
from collections.abc import Iterator
from itertools import compress, repeat
from typing import IO

import numpy as np

from pvlab.io import _limits as limits

CHUNK_CHARACTERS = 1 << 20
LOOKAHEAD = 200


_FILLER = ' \t,;|"\x1a\x0c\xa0'
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')


def text_chunks(text: IO[str]) -> Iterator[str]:
    """Whole lines, about a megabyte at a time."""
    while chunk := text.read(CHUNK_CHARACTERS):
        rest = text.readline(limits.MAX_LINE_CHARACTERS)
        if len(rest) == limits.MAX_LINE_CHARACTERS:
            raise ValueError(f"a line is longer than the limit of {limits.MAX_LINE_CHARACTERS:,} characters")
        yield chunk + rest


def _join_quoted(lines: list[str]) -> None:
    """Put a quoted cell that runs over a few lines on its first, and leave the others blank."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for end in range(start + 1, min(start + 20, len(lines))):
                if '"' in lines[end]:
                    if re.match(r'[^"]*(?:""[^"]*)*"(?:[,;\t]|\s*$)', lines[end]):
                        lines[end] = " ".join(lines[start : end + 1])
                        lines[start:end] = [""] * (end - start)
                    break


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
            if '"' in chunk:
                _join_quoted(lines)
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
        """Up to `count` lines, without moving on."""
        return self.text[self.at : self.at + count]

    def take(self, count: int) -> list[str]:
        """Up to `count` lines."""
        lines = self.ahead(count)
        self.at += len(lines)
        return lines
