"""What the readers say: their refusals, and the record of what they inferred."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from pvlab.findings import Finding
from pvlab.io._wordings import WORDINGS

Log = Callable[[Finding], None]  # Takes one thing that was inferred about the file that is being read.

# A record stays short enough to read. Only what was left out is listed beyond this length.
_MAX_RECORD_LINES = 200
_ALWAYS_RECORDED = ("skipped", "not_read", "not_used")


class NoTableError(ValueError):
    """A file or sheet holds nothing to read. In a folder or workbook it is skipped, with a note."""


@lru_cache(maxsize=1024, typed=True)  # Most statements are made again for each sweep of a file.
def say(entry: str, /, **values: Any) -> Finding:
    """Return the finding with this entry's wording in `_wordings`."""
    return Finding(entry.partition(".")[0], WORDINGS[entry], **values)


def options(**hints: Any) -> Finding:
    """Return hints as the place that shows them spells them. The value ``...`` is left to the user."""
    given = {name: value for name, value in hints.items() if value is not ...}
    return Finding("options", " and ".join(f"{{{name}:option}}" for name in hints), **given)


def renamed(value: Any, old: str, new: str) -> Any:
    """Return a finding, or one of its values, with another name for a file. The finding keeps its code."""
    if isinstance(value, Finding):
        return Finding(
            value.code, value.wording, **{k: renamed(x, old, new) for k, x in value.values.items()}
        )
    return value.replace(old, new) if isinstance(value, str) else value


def first_few(items: Sequence[str], count: int) -> str:
    """List up to `count` items, and say how many more there are."""
    return ", ".join(items[:count]) + (f" and {len(items) - count:,} more" if len(items) > count else "")


def in_file(file: str, statement: Finding, more: int = 0) -> Finding:
    """Put the name of a file, and the number of further files for which it holds, before a statement."""
    wording = "{file} and {more:,} more: {statement}" if more else "{file}: {statement}"
    return Finding(statement.code, wording, file=file, statement=statement, more=more)


class Record:
    """What was inferred about some files. A statement that holds for many of them is kept once."""

    def __init__(self) -> None:
        # For each statement: the first file, the last file, and the number of files after the first.
        self.files: dict[Finding, tuple[str, str, int]] = {}

    def add(self, file: str, statement: Finding) -> None:
        """Record a statement about a file."""
        if statement in self.files:
            first, last, more = self.files[statement]
            self.files[statement] = first, file, more + (file != last)
        elif len(self.files) < _MAX_RECORD_LINES or statement.code in _ALWAYS_RECORDED:
            self.files[statement] = file, file, 0

    def findings(self) -> list[Finding]:
        """Return the statements in the order in which they were first made, each with its file."""
        return [in_file(first, statement, more) for statement, (first, _, more) in self.files.items()]


def excerpt(text: str, length: int = 60) -> str:
    """Shorten and clean text from a file, so that it fits a label or a one-line message."""
    text = text[: 4 * length]
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
