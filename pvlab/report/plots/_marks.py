"""Points and lines of which only a part sets the axes' limits, so that a few cannot hide the rest."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pvlab.quantities import Array
from pvlab.report.plots.canvas import literal
from pvlab.report.plots.traces import Trace

LEFT_OUT = "Left out of the fit"
_FEW_POINTS = 60  # These get large dots,
MANY_POINTS = 2000  # and more than these get small ones, as pixels even in a PDF, which else grows too large.


def line(ax: Axes, x: Any, y: Any, framed: Any, **style: Any) -> None:
    """Draw all, and make room for the `framed` points."""
    ax.add_artist(Line2D(x, y, **style))
    ax.update_datalim(np.column_stack([x, y])[framed])
    ax.autoscale_view()


def dots(ax: Axes, trace: Trace, y: Array, framed: np.ndarray, named: bool = False) -> None:
    """A value for each point of a curve: a dot if the fit used the point, and a cross if not."""
    x, kept, count = trace.voltage, trace.kept, len(y)
    size = 4.5 if count <= _FEW_POINTS else 3.0 if count <= MANY_POINTS else 1.2
    style = dict(ls="", color=trace.colour, rasterized=count > MANY_POINTS)
    label = literal(trace.name + " (no fit)" * trace.failed) if named else None
    line(ax, x[kept], y[kept], framed[kept], marker="o", ms=size, mew=0, alpha=0.8, label=label, **style)
    if not kept.all():
        line(ax, x[~kept], y[~kept], framed[~kept], marker="x", ms=size + 2, mew=0.9, gid=LEFT_OUT, **style)


def finish(ax: Axes, count: bool = False) -> None:
    """Put a triangle on the edge, hollow if left out, for each point above or below the axes.

    With `count`, also mark where the points run on to either side, and say how many are outside.
    """
    ax.autoscale_view()
    to_axes, outside = ax.transScale + ax.transLimits, 0
    for drawn in [x for x in ax.lines if x.get_marker() in ("o", "x") and x.get_linestyle() == "None"]:
        place = to_axes.transform(drawn.get_xydata())
        x, y = place[np.isfinite(place).all(axis=1)].T
        sides = np.select([x < 0, x > 1, y < 0, y > 1], list("<>v^"), "")
        outside += np.sum(sides != "")
        face = "none" if drawn.get_gid() == LEFT_OUT else drawn.get_color()
        style: dict[str, Any] = dict(ls="", ms=4, mew=0.7, mfc=face, color=drawn.get_color())
        for side in "v^<>" if count else "v^":
            if (own := np.flatnonzero(sides == side)).size:
                own = own if side in "v^" else own[[np.argmin(np.abs(x[own] - 0.5))]]
                edge = np.clip(x[own], 0.008, 0.992), np.clip(y[own], 0.02, 0.98)
                ax.add_artist(Line2D(*edge, marker=side, transform=ax.transAxes, **style))
    if count and outside:
        words = f"{outside:,} point{'s' * int(outside > 1)} outside the axes"
        across = 0.8 if ax.get_yscale() == "log" else 0.45  # Where the curve is not.
        ax.text(
            across, 0.01, words, transform=ax.transAxes, ha="center", va="bottom", fontsize=7.5, color="0.35"
        )


def note(ax: Axes, text: str) -> None:
    """A few lines in the middle of the axes."""
    wrapped = "\n".join(map(literal, textwrap.wrap(text, 60, max_lines=3)))
    box = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.5, wrapped, transform=ax.transAxes, ha="center", va="center", color="0.3", bbox=box)
