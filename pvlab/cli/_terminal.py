"""A summary's blocks as plain text."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable
from itertools import zip_longest

from pvlab.findings import Spelling, words
from pvlab.report.blocks import Block, Table, Text, Values

_WIDEST = 90  # characters. A table whose numbers need more is printed without their standard errors.


def plain(text: str) -> str:
    """Return text from a file without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _say(lead: str, text: str) -> None:
    """Print words after a lead: wrapped on a terminal, and on one line for a program."""
    line = (lead + plain(text)).rstrip()
    if sys.stdout.isatty():
        indent, width = " " * len(lead), shutil.get_terminal_size().columns
        line = textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
    print(line)


def _column(heading: str, cells: list[str], is_text: bool, with_errors: bool) -> list[str]:
    """Return a column's lines at one width: its name, its unit, and its cells with their ± in a line."""
    parts = [cell.partition("\n")[::2] for cell in cells]
    errors = [error.replace(" ", "") if with_errors else "" for _, error in parts]
    error_width = max(map(len, errors), default=0)
    lines = list(heading.partition("\n")[::2])
    lines += [value + error.ljust(error_width) for (value, _), error in zip(parts, errors, strict=True)]
    width = max(map(len, lines))
    return [plain(line).ljust(width) if is_text else line.rjust(width) for line in lines]


def _show_table(table: Table, spelling: Spelling) -> None:
    for with_errors in (True, False):
        columns = [
            _column(heading, [row[k] for row in table.rows], k in table.text_columns, with_errors)
            for k, heading in enumerate(table.header)
        ]
        if sum(len(column[0]) + 2 for column in columns[:-1]) <= _WIDEST:  # The last may be a long label.
            break
    names, units, *lines = ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
    print(f"{names}\n{units}".rstrip())
    for line, messages in zip_longest(lines, table.messages):
        print(line)
        for message in messages or ():
            _say(" " * 8, words(message.words, spelling))
    if table.caption:
        _say("", table.caption)


def show(blocks: Iterable[Block], spelling: Spelling) -> None:
    """Print all blocks but the pictures."""
    for block in blocks:
        match block:
            case Text(text, "heading" | "subheading"):
                print(f"\n{plain(text)}:")
            case Text(text, "verbatim"):
                print(*map(plain, words(text, spelling).splitlines()), sep="\n")
            case Text(text, style):
                _say("  - " if style == "item" else "", words(text, spelling))
            case Table():
                _show_table(block, spelling)
            case Values(values, measured):
                for x in values:
                    first, last = (x.symbol, x.name) if measured else (x.name, "")
                    print(f"  {first:<21}{x.value:>12} {x.error:<10} {x.unit:<7} {last}".rstrip())
