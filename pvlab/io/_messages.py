"""What the readers say: their refusals, and the record of what they inferred."""

from collections.abc import Callable

from pvlab.findings import Finding, as_finding

Log = Callable[[Finding], None]  # Takes one thing that was inferred about the file that is being read.

# A record stays short enough to read. Only what was skipped or not read is listed beyond this length.
_MAX_RECORD_LINES = 200
_ALWAYS_RECORDED = ("skipped", "not_read")


class NoTableError(ValueError):
    """A file or sheet holds nothing to read. In a folder or workbook it is skipped, with a note."""


def in_file(file: str, statement: Finding, more: int = 0) -> Finding:
    """Put the name of a file, and the number of further files for which it holds, before a statement."""
    wording = "{file} and {more:,} more: {statement}" if more else "{file}: {statement}"
    return Finding(statement.code, wording, file=file, statement=statement, more=more)


def without_file(error: Exception) -> Finding:
    """Return what an error says, without the name of the file that `in_file` put before it."""
    finding = as_finding(error)
    return as_finding(finding.values.get("statement", finding))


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

    def skip(self, file: str, cause: Finding) -> None:
        """Record why a file or a sheet was skipped."""
        self.add(file, Finding("skipped", "skipped: {cause}", cause=cause))

    def findings(self) -> list[Finding]:
        """Return the statements in the order in which they were first made, each with its file."""
        return [in_file(first, statement, more) for statement, (first, _, more) in self.files.items()]


def excerpt(text: str, length: int = 60) -> str:
    """Text from a file, made fit for a label or a one-line message."""
    text = text[: 4 * length]
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
