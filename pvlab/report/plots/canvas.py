"""Figures in the shared style, made without touching the user's matplotlib settings."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pvlab.report.blocks import Picture
from pvlab.report.reading import printable
from pvlab.report.style import STYLE

WIDTH = 10.0  # Of a summary's pictures, in inches: 1,000 pixels, as wide as the page.


def styled() -> AbstractContextManager[None]:
    """The shared style for the length of a block, with the text settings that `literal` relies on."""
    return matplotlib.rc_context({**STYLE, "text.usetex": False, "text.parse_math": True})


def literal(text: Any, width: int | None = None) -> str:
    """Text that matplotlib draws as it stands: dollar signs would start mathtext."""
    return printable(text, width).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """A pyplot figure, sized in inches.

    Call it outside `styled`: Jupyter sets its backend up with the first figure, and the end of the
    block would undo that.
    """
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A styled figure that pyplot does not know, for files and widgets."""
    with styled():
        yield Figure(figsize=(width, height))


def render(figure: Figure, kind: str = "png") -> bytes:
    """The figure as a file's bytes. A character that the font lacks is drawn as a box."""
    image = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=kind, dpi=100, metadata={"Software": None} if kind == "png" else None)
    return image.getvalue()


def save_pictures(pictures: list[Picture], path: str | Path) -> None:
    """Write pictures one below the other, atomically, in the format that the file's name gives."""
    from pvlab.io.storage.store import atomic_path

    heights, kind = [picture.height for picture in pictures], Path(path).suffix[1:].lower()
    with drawing(WIDTH, sum(heights)) as figure:
        if kind not in figure.canvas.get_supported_filetypes() or kind == "pgf":  # pgf runs labels as LaTeX.
            raise ValueError(f"cannot write a picture to {Path(path).name!r}; end it in .png, .pdf or .svg")
        bands = figure.subfigures(len(pictures), squeeze=False, height_ratios=heights)[:, 0]
        for picture, band in zip(pictures, bands, strict=True):
            picture.draw(band)
        content = render(figure, kind)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
