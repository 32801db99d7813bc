"""Plots of curves: I-V and P-V with fits and residuals, and a dark sweep's local ideality factor."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from pvlab.report import _reading as read
from pvlab.report.plots import _marks, _panels
from pvlab.report.plots._traces import Trace, traces
from pvlab.report.plots.canvas import literal, new_figure, styled
from pvlab.report.style import COLOURS

_LEGEND_AT = {"current": "center left", "power": "upper left", "ideality": "best"}


def plot_iv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
    lab_units: bool = False,
) -> Any:
    """Current against voltage: the points, the fitted curve with its maximum power point, and residuals.

    Points that the fit left out are crosses. The axes keep to the power quadrant and its surroundings;
    ``ax.relim()`` and ``ax.autoscale()`` show the rest. Dark sweeps alone get a log axis and residuals in %.

    Parameters
    ----------
    curves
        A curve set.
    fits
        Its fits, or one pooled fit. A curve whose fit failed shows its points and says so.
    curve
        An index or several. By default up to six, spread over the curves that have a fit.
    colours
        matplotlib colours, one a curve shown.
    ax
        A pair of axes for the curves and the residuals (measured minus fitted current), or one for
        the curves alone. By default a new figure, with residuals when there are fits.
    lab_units
        Draw in mA/cm² where the area is known, and small currents in mA or µA, and not in the stored units.

    Returns
    -------
    Axes or array of two Axes
        What was drawn on.
    """
    return _plot("current", traces(curves, fits, curve, colours, lab_units), ax)


def plot_pv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
    lab_units: bool = False,
) -> Any:
    """Power against voltage, with residuals in power. Arguments and result are those of `plot_iv`."""
    return _plot("power", traces(curves, fits, curve, colours, lab_units), ax)


def plot_ideality(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
) -> Any:
    """A dark sweep's local ideality factor, dV/d(ln I) over Ns kT/q, from its points and from its fit.

    One cell and 25 °C stand in for what the curves do not state, and the label says so. The arguments
    are those of `plot_iv`, with one axes.
    """
    if ax is not None and np.size(ax) != 1:
        raise ValueError(f"ax must be one axes, not {np.size(ax)}")
    return _plot("ideality", traces(curves, fits, curve, colours, False), ax)


def _all_dark(shown: list[Trace]) -> bool:
    """Whether a log axis suits: every sweep is dark, and one at least has a current."""
    return all(trace.dark for trace in shown) and any(trace.current.any() for trace in shown)


def _plot(quantity: str, shown: list[Trace], ax: Any, legend: bool = True) -> Any:
    if ax is not None and np.size(ax) not in (1, 2):
        raise ValueError(f"ax must be one axes, or two for curves and residuals, not {np.size(ax)}")
    figure, first = new_figure(7, 4.8) if ax is None else None, shown[0]
    with styled():
        if figure is not None:
            alone = first.fit is None or quantity == "ideality"
            ax = figure.subplots() if alone else figure.subplots(2, sharex=True, height_ratios=(3, 1))
        main, below, *_ = *np.ravel(ax), None
        place = _LEGEND_AT[quantity]
        if quantity == "ideality":
            _panels.ideality(shown, main)
        elif quantity == "current" and _all_dark(shown):
            _panels.logarithmic(shown, main, below)
            place = "upper left"
        else:
            _panels.linear(shown, main, below, quantity == "power")
        _marks.finish(main, count=quantity != "ideality")
        if below:
            below.axhline(0, color="0.3", lw=0.7)
            below.ticklabel_format(axis="y", scilimits=(-3, 4))
            _marks.finish(below)
        (below or main).set_xlabel(literal(read.heading(first.curve, "voltage")))
        if len(shown) == 1 and first.fit is not None and first.failed and quantity != "ideality":
            _marks.note(below or main, f"No fit: {read.text_at(first.fit, 'reason', 0)}")
        if count := sum(int(np.sum(~trace.kept)) for trace in shown):
            key = f"{_marks.LEFT_OUT}: {count:,} point{'s' * (count > 1)}"
            colour = first.colour if len(shown) == 1 else "0.3"
            main.add_artist(Line2D([], [], marker="x", ls="", ms=5, mew=0.9, color=colour, label=key))
        # Where colours repeat, a legend would mislead.
        if legend and len(shown) <= 2:
            main.legend(loc=place, fontsize=8)
        elif legend and len({trace.colour for trace in shown}) == len(shown) <= 12:
            main.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=8, borderaxespad=0.2)
    return ax


def draw_curves(figure: FigureBase, curves: xr.Dataset, fits: xr.Dataset | None, curve: Any = None) -> None:
    """Fill a figure with I-V beside P-V or, for dark sweeps, the local ideality factor; in a lab's units."""
    shown = traces(curves, fits, curve, COLOURS, lab_units=True)
    grid = figure.add_gridspec(2, 2, height_ratios=(3, 1))

    def column(number: int) -> list[Any]:
        main = figure.add_subplot(grid[0, number])
        main.tick_params(labelbottom=False)
        return [main, figure.add_subplot(grid[1, number], sharex=main)]

    main, _ = _plot("current", shown, column(0), legend=False)
    if _all_dark(shown):
        _plot("ideality", shown, figure.add_subplot(grid[:, 1]), legend=False)
    else:
        _plot("power", shown, column(1), legend=False)
    figure.legend(*main.get_legend_handles_labels(), loc="outside upper center", ncols=2, markerscale=1.2)
