"""Figures in the shared style, made without touching the user's matplotlib settings."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from pvlab.io.storage.store import atomic_path
from pvlab.report.blocks import Picture
from pvlab.report.reading import printable
from pvlab.report.style import STYLE

_WIDTH = 10.0  # Of a summary's pictures, in inches: 1,000 pixels, as wide as the page.
_STYLE: dict[Any, Any] = {
    **STYLE,
    "text.usetex": False,
    "text.parse_math": True,
}  # `literal` relies on these.


def literal(text: Any, width: int | None = None) -> str:
    """Text that matplotlib draws as it stands: dollar signs would start mathtext."""
    return printable(text, width).replace("$", r"\$")


@contextmanager
def on_axes(ax: Any, size: tuple[float, float], make: Callable[[Figure], Any]) -> Iterator[Any]:
    """Yield `ax` in the shared style, or else the axes that `make` puts on a new figure, sized in inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        # Jupyter sets its backend up with the first figure, and the end of the style would undo that.
        figure = plt.figure(figsize=size, layout="constrained")
    with matplotlib.rc_context(_STYLE):
        yield make(figure) if ax is None else ax


def render(pictures: list[Picture], kind: str = "png") -> bytes:
    """Return the bytes of a file with these pictures, one below the other. pyplot never hears of them."""
    heights, image = [picture.height for picture in pictures], BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A character that the font lacks is drawn as a box.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, sum(heights)))
        bands = figure.subfigures(len(pictures), squeeze=False, height_ratios=heights)[:, 0]
        for picture, band in zip(pictures, bands, strict=True):
            picture.draw(band)
        figure.savefig(image, format=kind, dpi=100, metadata={"Software": None} if kind == "png" else None)
    return image.getvalue()


def save_pictures(pictures: list[Picture], path: str | Path) -> None:
    """Write pictures atomically, in the format that the file's name gives."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":  # pgf runs labels as LaTeX.
        raise ValueError(f"cannot write a picture to {Path(path).name!r}; end it in .png, .pdf or .svg")
    with atomic_path(path) as temporary:
        temporary.write_bytes(render(pictures, kind))
