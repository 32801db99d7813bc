"""What the readers say: their refusals, and the record of what they inferred."""

from collections.abc import Callable
from typing import Any

Log = Callable[[str], None]  # takes one line on what was inferred
_MAX_RECORD_LINES = 200


class NoTableError(ValueError):
    """A file or sheet holds nothing to read. In a folder or workbook it is skipped, with a note."""


class Record:
    """What was inferred. A line that holds for many files is kept once."""

    def __init__(self) -> None:
        self.lines: dict[str, list[Any]] = {}  # line: first file, last file, number of files
        self.skipped: list[str] = []

    def add(self, file: str, line: str) -> None:
        if known := self.lines.get(line):
            known[1:] = file, known[2] + (file != known[1])
        elif len(self.lines) < _MAX_RECORD_LINES or line.startswith(("skipped", "not read")):
            self.lines[line] = [file, file, 1]

    def text(self) -> str:
        return "\n".join(
            f"{first}{f' and {count - 1:,} more' if count > 1 else ''}: {line}"
            for line, (first, _, count) in self.lines.items()
        )


def excerpt(text: str, length: int = 60) -> str:
    """Text from a file, made fit for a label or a one-line message."""
    text = text[: 4 * length]
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
