"""Plots of curves: I-V and P-V with fits and residuals, and a dark sweep's local ideality factor."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from pvlab.diode.curve_model import CurveModel
from pvlab.report import reading as read
from pvlab.report.blocks import Picture
from pvlab.report.display import Units
from pvlab.report.plots import _marks, _panels
from pvlab.report.plots.canvas import literal, on_axes
from pvlab.report.plots.traces import Trace, traces
from pvlab.report.style import COLOURS

_LEGEND_AT = {"current": "center left", "power": "upper left", "ideality": "best"}
_MOST_IN_LEGEND = 12  # curves, whose names still leave room for the plot
_MOST_OVERLAID = 20  # curves, which is as many colours as the eye tells apart


def plot_iv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
    lab_units: bool = False,
    model: CurveModel | None = None,
) -> Any:
    """Plot current against voltage: the points, the fitted curve with its maximum power point, and residuals.

    Points that the fit left out are crosses. The axes keep to the power quadrant and its surroundings;
    ``ax.relim()`` and ``ax.autoscale()`` show the rest. Dark sweeps alone get a log axis and residuals in %.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    fits : xarray.Dataset, optional
        Its fits, or one pooled fit. A curve whose fit failed shows its points and says so.
    curve : int or sequence of int, optional
        Which curves to draw, counted from 0. By default up to six, spread over the curves that have a fit.
    colours : sequence of matplotlib colours, optional
        One for each curve shown.
    ax : matplotlib.axes.Axes or a pair of them, optional
        A pair for the curves and the residuals (measured minus fitted), or one for the curves alone. By
        default a new figure, with residuals when there are fits.
    lab_units : bool, optional
        Draw per cm² where the area is known, and small values with a prefix such as m or µ. By default the
        units are those stored, such as A and W.
    model : CurveModel, optional
        The fits' model. It is needed only if they were stored and loaded, since files hold no code.

    Returns
    -------
    matplotlib.axes.Axes or array of two Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import plot_iv
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> main, residuals = plot_iv(curves, pvlab.fit_curves(curves))
    >>> main.get_ylabel()
    'Current (A)'
    """
    return _plot("current", traces(curves, fits, curve, colours, lab_units, model), ax)


def plot_pv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
    lab_units: bool = False,
    model: CurveModel | None = None,
) -> Any:
    """Plot power against voltage, with the marks of `plot_iv` and with residuals in power.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    fits : xarray.Dataset, optional
        Its fits, or one pooled fit. A curve whose fit failed shows its points and says so.
    curve : int or sequence of int, optional
        Which curves to draw, counted from 0. By default up to six, spread over the curves that have a fit.
    colours : sequence of matplotlib colours, optional
        One for each curve shown.
    ax : matplotlib.axes.Axes or a pair of them, optional
        A pair for the curves and the residuals (measured minus fitted), or one for the curves alone. By
        default a new figure, with residuals when there are fits.
    lab_units : bool, optional
        Draw per cm² where the area is known, and small values with a prefix such as m or µ. By default the
        units are those stored, such as A and W.
    model : CurveModel, optional
        The fits' model. It is needed only if they were stored and loaded, since files hold no code.

    Returns
    -------
    matplotlib.axes.Axes or array of two Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import plot_pv
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> main, residuals = plot_pv(curves, pvlab.fit_curves(curves))
    >>> main.get_ylabel()
    'Power (W)'
    """
    return _plot("power", traces(curves, fits, curve, colours, lab_units, model), ax)


def plot_ideality(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
    model: CurveModel | None = None,
) -> Any:
    """Plot a dark sweep's local ideality factor, dV/d(ln I) over Ns kT/q, from its points and its fit.

    One cell and 25 °C stand in for what the curves do not state, and the axis label says so.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    fits : xarray.Dataset, optional
        Its fits, or one pooled fit. A curve whose fit failed shows its points and says so.
    curve : int or sequence of int, optional
        Which curves to draw, counted from 0. By default up to six, spread over the curves that have a fit.
    colours : sequence of matplotlib colours, optional
        One for each curve shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    model : CurveModel, optional
        The fits' model. It is needed only if they were stored and loaded, since files hold no code.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import numpy as np, pvlab
    >>> from pvlab.report.plots import plot_ideality
    >>> voltage = np.linspace(0, 0.7, 50)
    >>> current = -1e-9 * np.expm1(voltage / 0.04)
    >>> curves = pvlab.make_curves(voltage, current, temperature=25, cells_in_series=1)
    >>> plot_ideality(curves).get_ylabel()
    'Local ideality factor'
    """
    return _plot("ideality", traces(curves, fits, curve, colours, False, model), ax)


def _all_dark(shown: list[Trace]) -> bool:
    """Whether a log axis suits: every sweep is dark, and one at least has a current."""
    return all(trace.dark for trace in shown) and any(trace.current.any() for trace in shown)


def _add_legend(main: Any, shown: list[Trace], place: str) -> None:
    """Name one or two curves inside the axes, and more above them. Where colours repeat, name none."""
    if len(shown) <= 2:
        main.legend(loc=place, fontsize=8)
    elif len({trace.colour for trace in shown}) == len(shown) <= _MOST_IN_LEGEND:
        main.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=8, borderaxespad=0.2)


def _draw(quantity: str, shown: list[Trace], main: Any, below: Any = None) -> None:
    """Draw "current", "power" or "ideality" on the main axes, and any residuals below."""
    first = shown[0]
    if quantity == "ideality":
        _panels.ideality(shown, main)
    elif quantity == "current" and _all_dark(shown):
        _panels.logarithmic(shown, main, below)
    else:
        _panels.linear(shown, main, below, quantity == "power")
    _marks.finish(main, count=quantity != "ideality")
    if below:
        below.axhline(0, color="0.3", lw=0.7)
        below.ticklabel_format(axis="y", scilimits=(-3, 4))
        _marks.finish(below)
    (below or main).set_xlabel(literal(read.heading(first.curve, "voltage")))
    if len(shown) == 1 and first.fit is not None and first.failed and quantity != "ideality":
        _marks.note(below or main, f"No fit: {read.texts(first.fit, 'reason')[0]}".removesuffix(": "))
    if count := sum(int(np.sum(~trace.kept)) for trace in shown):
        key = f"{_marks.LEFT_OUT}: {count:,} point{'s' * (count > 1)}"
        colour = first.colour if len(shown) == 1 else "0.3"
        main.add_artist(Line2D([], [], marker="x", ls="", ms=5, mew=0.9, color=colour, label=key))


def _plot(quantity: str, shown: list[Trace], ax: Any) -> Any:
    if ax is not None and np.size(ax) not in (1, 1 if quantity == "ideality" else 2):
        raise ValueError(f"ax must be one axes, or two for current or power and residuals, not {np.size(ax)}")
    heights = [1] if shown[0].fit is None or quantity == "ideality" else [3, 1]
    with on_axes(ax, (7, 4.8), lambda x: x.subplots(len(heights), sharex=True, height_ratios=heights)) as ax:
        main, *below = np.ravel(ax)
        _draw(quantity, shown, main, *below)
        _add_legend(main, shown, "upper left" if main.get_yscale() == "log" else _LEGEND_AT[quantity])
    return ax


def curve_picture(curves: xr.Dataset, fits: xr.Dataset, curve: Any, units: Units | None = None) -> Picture:
    """Return I-V beside P-V or, for dark sweeps, beside the local ideality factor; in a lab's units."""

    def draw(figure: FigureBase) -> None:
        shown = traces(curves, fits, curve, COLOURS, units or True)
        right = ["ideality"] * 2 if _all_dark(shown) else ["power", "power residual"]
        layout: Any = [["current", right[0]], ["current residual", right[1]]]
        axes = figure.subplot_mosaic(layout, height_ratios=(3, 1))
        for quantity in ("current", right[0]):
            _draw(quantity, shown, axes[quantity], below := axes.get(f"{quantity} residual"))
            if below:
                below.set_ylabel(below.get_ylabel().replace(" ", "\n"))  # These axes are low.
                below.sharex(axes[quantity])
                axes[quantity].tick_params(labelbottom=False)
        keys = axes["current"].get_legend_handles_labels()
        figure.legend(*keys, loc="outside upper center", ncols=4 if len(shown) == 1 else 2, markerscale=1.2)

    # One curve fits below the workbench's controls on a laptop. Several need room for their legend.
    height = 3.2 if isinstance(curve, int) else 4.8
    return Picture("The points against voltage, with fits and residuals", height, draw)


def overlay_picture(curves: xr.Dataset, fits: xr.Dataset, among: np.ndarray) -> Picture:
    """Return these curves, or an even spread of them, on one pair of axes."""

    def draw(figure: FigureBase) -> None:
        indices = among[read.spread(len(among), _MOST_OVERLAID)]
        colours = COLOURS if len(indices) <= len(COLOURS) else colormaps["tab20"](range(_MOST_OVERLAID))
        _draw("current", traces(curves, fits, indices, colours, True), ax := figure.subplots())
        spread = f"{len(indices)} of {len(among):,} curves" if len(indices) < len(among) else None
        ax.legend(title=spread, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, markerscale=1.5)

    return Picture("The curves overlaid", 4.2, draw)
