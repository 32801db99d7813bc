"""The pieces of which every summary is made: words, tables, values and pictures.

A summary is a list of these, and holds no markup. The command prints it, and `pvlab.report.page.markup` turns
it into HTML for the page and the workbench, so all three say the same. Any text in a block may be a finding,
which each of them words with its own spelling of the options.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pvlab.findings import Finding


class Text(NamedTuple):
    """A paragraph or a heading."""

    words: str
    # "heading", "subheading", "lead" (the answer), "item" (of a list), "aside", "warning", "error", or
    # "verbatim" (lines that keep their layout).
    style: str = ""


class Table(NamedTuple):
    """Rows of text under a header.

    A heading may have its unit on a second line, and a cell its standard error.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: Sequence[int] = (0,)  # These hold words, and the others numbers.
    messages: Sequence[Sequence[Text]] = ()  # For each row, what stands below it.


class Value(NamedTuple):
    """One quantity of one curve, as text."""

    name: str  # Of the variable in the fit.
    symbol: str
    title: str
    value: str
    error: str  # "± 0.02", "fixed" or nothing.
    unit: str
    interval: str


class Values(NamedTuple):
    """The measured values of one curve, or those of its model."""

    values: Sequence[Value]
    measured: bool


class Picture(NamedTuple):
    """A figure, which is drawn only where it can be shown."""

    description: str
    height: float  # In inches.
    draw: Callable[[Any], object]  # Fills the matplotlib figure that it is given.


Block = Text | Table | Values | Picture


def message(kind: str, finding: str) -> Text:
    """Return a finding under the word for its kind, such as "warning"."""
    style = {"not fitted": "error", "no verdict": "error", "warning": "warning"}.get(kind, "aside")
    return Text(Finding("", "{kind}: {finding}", kind=kind, finding=finding), style)
