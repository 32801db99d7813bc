"""A summary's blocks as HTML, for the page and the workbench. The templates lie beside this file."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pvlab._version import __version__
from pvlab.findings import Spelling, words
from pvlab.io.storage.store import atomic_path
from pvlab.report.blocks import Block, Picture
from pvlab.report.plots.canvas import render
from pvlab.report.reading import printable

_LONGEST_TEXT = 2000  # characters. Only a damaged file gives a longer message or label.
_LONGEST_OPEN_TABLE = 40  # rows, which about fill a screen. A longer table is folded.


@jinja2.pass_context
def _in_words(context: Any, value: Any) -> str:
    """Word every value that a template shows, as one printable line. jinja2 then escapes it."""
    if isinstance(value, Markup):
        return value
    return printable(words(value, context["spelling"]), _LONGEST_TEXT)


def _as_png(picture: Picture) -> Markup:
    return Markup(base64.b64encode(render([picture])).decode())


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    finalize=_in_words,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"as_png": _as_png, "as_lines": Markup.escape}
_TEMPLATES.globals |= {"version": __version__, "longest_open_table": _LONGEST_OPEN_TABLE}


def style_sheet() -> str:
    """Return the style element that `as_html` relies on."""
    return f"<style>{_TEMPLATES.get_template('style.css').render()}</style>"


def as_html(blocks: Iterable[Block], spelling: Spelling) -> str:
    """Return the blocks as a piece of a page."""
    return _TEMPLATES.get_template("blocks.html").render(blocks=blocks, spelling=spelling)


def write_page(path: str | Path, title: str, blocks: Iterable[Block], spelling: Spelling) -> None:
    """Write the blocks, atomically, as a page that needs no other file."""
    page = _TEMPLATES.get_template("page.html").render(title=title, blocks=blocks, spelling=spelling)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")
