"""Plots of curves: I-V and P-V, with fits and residuals."""

import operator
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import FigureBase

from pvlab.curves import is_per_area, points
from pvlab.diode import current
from pvlab.quantities import PARAMETERS, Array, units_of
from pvlab.report import _reading as read
from pvlab.report.plots.canvas import literal, new_figure, styled
from pvlab.report.style import COLOURS

_CURVES_SHOWN = 6


def plot_iv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
) -> Any:
    """Current against voltage: the points, the fitted curve with its maximum power point, and residuals.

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

    Returns
    -------
    Axes or array of two Axes
        What was drawn on.
    """
    return _plot_curves(curves, fits, curve, colours, ax, power=False)


def plot_pv(
    curves: xr.Dataset,
    fits: xr.Dataset | None = None,
    curve: Any = None,
    *,
    colours: Any = COLOURS,
    ax: Any = None,
) -> Any:
    """Power against voltage, with residuals in power. Arguments and result are those of `plot_iv`."""
    return _plot_curves(curves, fits, curve, colours, ax, power=True)


def _chosen(curve: Any, count: int, fitted: np.ndarray) -> list[int]:
    if curve is None:
        among = fitted if count > _CURVES_SHOWN and fitted.size else np.arange(count)
        return among[read.spread(len(among), _CURVES_SHOWN)].tolist()
    try:
        indices = [range(count)[operator.index(index)] for index in np.ravel(curve)]
    except (TypeError, IndexError):
        indices = []
    if not indices:
        raise ValueError(f"curve must be one or more indices from 0 to {count - 1}, not {curve!r}")
    return indices


def _plot_curves(
    curves: xr.Dataset, fits: xr.Dataset | None, curve: Any, colours: Any, ax: Any, *, power: bool
) -> Any:
    curves = read.as_set(curves, "curves", "voltage")
    fits = None if fits is None else read.as_set(fits, "fits", "photocurrent")
    pooled = fits is not None and read.is_pooled(curves, fits)
    count = curves.sizes["curve"]
    fitted = np.arange(count) if fits is None or pooled else np.flatnonzero(read.is_ok(fits)[:count])
    indices = _chosen(curve, count, fitted)
    if ax is not None and np.size(ax) not in (1, 2):
        raise ValueError(f"ax must be one axes, or two for curves and residuals, not {np.size(ax)}")
    palette = [to_hex(colour) for colour in to_rgba_array(colours)]
    figure = new_figure(7, 4.8) if ax is None else None
    with styled():
        if figure is not None:
            ax = figure.subplots() if fits is None else figure.subplots(2, sharex=True, height_ratios=(3, 1))
        main, *below = np.ravel(ax)
        for position, index in enumerate(indices):
            colour = palette[position % len(palette)]
            voltage, measured = points(curves, index)
            scale = voltage if power else 1.0
            dots = _dots(len(voltage), colour)
            row = 0 if pooled else index
            failed = fits is not None and not read.is_ok(fits)[row]
            name = read.curve_name(curves, index, 28) + " (no fit)" * failed
            main.plot(voltage, measured * scale, label=literal(name), **dots)
            if fits is None or failed:
                continue
            parameters = [float(fits[name].values[row]) for name in PARAMETERS]
            if not pooled or position == 0:
                _draw_model(
                    main, fits, row, voltage, "black" if pooled or len(indices) == 1 else colour, power
                )
            for residuals in below:
                residuals.plot(voltage, (measured - current(voltage, *parameters)) * scale, **dots)
        _label_curves(main, below, curves, power, len(indices) <= len(palette))
        if fits is not None and len(indices) == 1 and failed:
            _note(below[0] if below else main, f"No fit: {read.text_at(fits, 'reason', row)}")
    return ax


def _dots(count: int, colour: str) -> dict[str, Any]:
    size = 4.5 if count <= 60 else 3.0 if count <= 2000 else 1.2
    return dict(marker="o", ls="", ms=size, mew=0, alpha=0.8, color=colour, rasterized=count > 2000)


def _draw_model(ax: Axes, fits: xr.Dataset, row: int, voltage: Array, colour: str, power: bool) -> None:
    """The fitted curve over the measured range, and on to both axes where the sweep stops short."""
    v_oc, v_mp = (float(fits[name].values[row]) if name in fits else np.nan for name in ("v_oc", "v_mp"))
    reach = np.concatenate([voltage, [0.0, v_oc]])
    grid = np.append(np.linspace(np.nanmin(reach), np.nanmax(reach), 400), v_mp)
    model = current(grid, *(float(fits[name].values[row]) for name in PARAMETERS)) * (grid if power else 1.0)
    ax.plot(grid[:-1], model[:-1], color=colour, lw=1, label="Model" if colour == "black" else None)
    ax.plot(grid[-1], model[-1], "D", ms=5, mfc="white", mec=colour)


def _label_curves(main: Axes, below: list[Axes], curves: xr.Dataset, power: bool, distinct: bool) -> None:
    per_area = is_per_area(curves)
    unit = units_of("p_mp", per_area=per_area) if power else literal(read.units(curves, "current"))
    main.set_ylabel(f"{'Power' if power else 'Current'}{' density' * per_area} ({unit})")
    for residuals in below:
        residuals.axhline(0, color="0.3", lw=0.7)
        residuals.set_ylabel(f"Residual ({unit})")
        residuals.ticklabel_format(axis="y", scilimits=(-3, 4))
    (main, *below)[-1].set_xlabel(literal(read.heading(curves, "voltage")))
    entries = len(main.get_legend_handles_labels()[0])
    if entries <= 2:
        main.legend(loc="upper left" if power else "center left", fontsize=8)
    elif distinct and entries <= 12:  # Where colours repeat, a legend would mislead.
        main.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=8, borderaxespad=0.2)


def _note(ax: Axes, text: str) -> None:
    wrapped = "\n".join(map(literal, textwrap.wrap(text, 60, max_lines=3)))
    box = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.5, wrapped, transform=ax.transAxes, ha="center", va="center", color="0.3", bbox=box)


def draw_curves(figure: FigureBase, curves: xr.Dataset, fits: xr.Dataset | None, curve: Any = None) -> Any:
    """Fill a figure with I-V and P-V side by side over their residuals; return the 2 by 2 axes."""
    axes: Any = figure.subplots(2, 2, sharex=True, height_ratios=(3, 1))
    plot_iv(curves, fits, curve, ax=axes[:, 0])
    plot_pv(curves, fits, curve, ax=axes[:, 1])
    for ax in axes[0]:
        if legend := ax.get_legend():
            legend.remove()
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, markerscale=1.5
    )
    return axes
