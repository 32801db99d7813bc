"""Pieces of HTML that the report and the workbench share. Whatever came from a file goes through `text`."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from pvlab._version import __version__
from pvlab.report import _reading as read

CSS = """
.pvlab { line-height: 1.45; overflow-wrap: anywhere; }
.pvlab table { border-collapse: collapse; margin: .5em 0; font-variant-numeric: tabular-nums; }
.pvlab th, .pvlab td { padding: .15em .7em; border-bottom: 1px solid #8884; vertical-align: top;
  text-align: right; white-space: nowrap; }
.pvlab th { white-space: normal; overflow-wrap: normal; vertical-align: bottom; }
.pvlab .words { text-align: left; white-space: normal; min-width: 9em; }
.pvlab .remark { border-top: hidden; padding-left: 2em; color: #9a4400; }
.pvlab .aside { color: #777; }
.pvlab .figures { display: flex; flex-wrap: wrap; gap: .3em 2.2em; margin: .5em 0; }
.pvlab .figures b { display: block; font-size: 1.35em; font-variant-numeric: tabular-nums; }
.pvlab .small { font-size: 12px; }
.pvlab h4 { margin: .9em 0 .2em; }
.pvlab .scroll { overflow-x: auto; }
.pvlab .pair { display: flex; flex-wrap: wrap; gap: 0 2.5em; align-items: flex-start; }
.pvlab img { max-width: 100%; height: auto; }
.pvlab p { margin: .5em 0; }
.pvlab .warning, .pvlab .error { border-left: 4px solid #E69F00; background: #E69F0022; padding: .3em .7em; }
.pvlab .error { border-color: #D55E00; background: #D55E0022; }
"""
_TEMPLATE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px; margin: 2em auto;
  padding: 0 1em; }}
h2 {{ margin-top: 1.6em; border-bottom: 1px solid #ccc; }}
section {{ break-inside: avoid; }}
{css}</style>
</head>
<body>
{body}
</body>
</html>
"""
_LONGEST = 2000


def text(value: Any) -> str:
    """Any value as inert HTML."""
    return html.escape(read.printable(value, _LONGEST))


def block(*parts: str) -> str:
    """Pieces under the style sheet's class, where Jupyter will not read dollar signs as mathematics."""
    return f'<div class="pvlab tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(words: Any, kind: str = "") -> str:
    """Plain words; `kind` may be "warning", "error" or "aside"."""
    return f'<p class="{kind}">{text(words)}</p>' if kind else f"<p>{text(words)}</p>"


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    words: Sequence[int] = (0,),
    remarks: Sequence[str] = (),
) -> str:
    """A table of numbers; the columns in `words` hold text, and a row's remark goes below it."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        opening = [f'<{tag} class="words">' if k in words else f"<{tag}>" for k in range(len(cells))]
        return "".join(f"{start}{text(cell)}</{tag}>" for start, cell in zip(opening, cells, strict=True))

    def below(remark: str) -> str:
        return (
            f'<tr><td class="words remark" colspan="{len(header)}">{text(remark)}</td></tr>' if remark else ""
        )

    body = "".join(
        f"<tr>{line('td', row)}</tr>{below(remark)}\n" for row, remark in zip_longest(rows, remarks)
    )
    head = f"<thead><tr>{line('th', header)}</tr></thead>"
    return f'<div class="scroll"><table>{head}<tbody>\n{body}</tbody></table></div>'


def image(png: bytes, description: str) -> str:
    """A picture held in the page itself."""
    return f'<img alt="{text(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def warning(words: str) -> str:
    """A warning, or nothing when there is none."""
    return paragraph(f"Warning: {words}", "warning") if words else ""


def estimate(value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval, with as many digits as tell the interval's ends apart."""
    digits = int(np.clip(np.log10(value / (high - low)) + 2.5, 4, 8)) if 0 < high - low < value else 4
    span = "–" if np.isnan(low + high) else f"{read.number(low, digits)} to {read.number(high, digits)}"
    return read.number(value, digits), span


def write_page(path: str | Path, title: str, opening: Sequence[str], sections: Mapping[str, str]) -> None:
    """Write, atomically, a page that needs no other file. A section without content is left out."""
    from pvlab.io.storage.store import atomic_path

    parts = [f"\n<h2>{text(heading)}</h2>\n{content}" for heading, content in sections.items() if content]
    body = block(f"<h1>{text(title)}</h1>", *opening, *parts, paragraph(f"Made by pvlab {__version__}."))
    with atomic_path(path) as temporary:
        page = _TEMPLATE.format(title=text(title), css=CSS, body=body)
        temporary.write_text(page, encoding="utf-8", newline="\n")
