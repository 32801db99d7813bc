"""The columns that hints pick."""

import re
from collections.abc import Sequence
from typing import Any

from pvlab.findings import Finding
from pvlab.io._messages import excerpt
from pvlab.io._tables.header import ELECTRIC, Rows, numeric_columns
from pvlab.io.hints import Hints
from pvlab.io.names import Name


def _matches(wanted: Any, names: Sequence[Name]) -> list[int]:
    """The columns with that name, in any case and with or without its unit, or with that number."""

    def plain(text: str) -> str:
        return re.sub(r"\s", "", text).casefold()

    if isinstance(wanted, str):
        texts = [name.text for name in names]
        for forms in (texts, map(plain, texts), (plain(re.split(r"[(\[/]", text)[0]) for text in texts)):
            if found := [k for k, form in enumerate(forms) if form and form in (wanted, plain(wanted))]:
                return found
    return [int(wanted) - 1] if str(wanted).isdecimal() and 0 < int(wanted) <= len(names) else []


def _each(hint: Any) -> list[Any]:
    return [] if hint is None else list(hint) if isinstance(hint, list | tuple) else [hint]


def chosen(hints: Hints, hint: str, names: Sequence[Name]) -> list[int]:
    """The columns that a hint picks."""
    columns = []
    for wanted in _each(getattr(hints, hint)):
        if not (found := _matches(wanted, names)):
            every = ", ".join(repr(excerpt(name.text, 30)) for name in names[:20] if name.text)
            wording = f"{{{hint}:option}} matches no column; there are {{count}}, counted from 1{{names}}"
            raise ValueError(
                Finding("bad_hint", wording, count=len(names), names=every and f": {every}", **{hint: wanted})
            )
        columns += found
    return columns


def names_a_table(names: Sequence[Name], rows: Rows, hints: Hints) -> bool:
    """Whether both a voltage and a current column are named, by the file or by a hint."""
    numeric = set(numeric_columns(rows))
    for hint, roles in ((hints.voltage_column, ELECTRIC[:1]), (hints.current_column, ELECTRIC[1:])):
        found = [k for k, name in enumerate(names) if name.role in roles]
        worded = [wanted for wanted in _each(hint) if not str(wanted).isdecimal()]
        if not numeric.intersection(_matches(worded[0], names) if worded else found):
            return False
    return True
