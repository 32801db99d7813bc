"""Plots of fitted quantities: against conditions, and by method."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import FigureBase

from pvlab.quantities import Array
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Picture
from pvlab.report.plots._marks import MANY_POINTS
from pvlab.report.plots.canvas import literal, on_axes
from pvlab.report.style import COLOURS

_MOST_INTERVALS = 60  # curves, of which more would hide each other's bars
_MOST_NAMED = 24  # curves, whose labels still fit along an axis
_LOGARITHMIC = ("saturation_current", "saturation_current_2", "resistance_shunt", "rmse")
_LOGARITHMIC_SPAN = 10  # The ratio of largest to smallest from which those get a log axis.
# A condition makes an axis only if it spans more than a lab's drift between sweeps: W/m², K, and any time.
_LEAST_SPAN = {"irradiance": 20.0, "temperature": 2.0, "time": np.timedelta64(0)}
_LONGEST_BAR = 3  # decades beyond the points, on a log axis


def _varies(fits: xr.Dataset, name: str) -> bool:
    """Tell whether a condition is known for every curve that has a fit, and varies enough for an axis."""
    if name not in fits or name not in _LEAST_SPAN:
        return False
    values = fits[name].values[read.is_ok(fits)]
    levels_needed = 3 if len(values) > 4 else 2  # Two levels among many curves make two stacks of dots.
    has_levels = not np.isnan(values).any() and len(np.unique(values)) >= levels_needed
    return has_levels and np.ptp(values) > _LEAST_SPAN[name]


def _device_names(fits: xr.Dataset) -> list[str]:
    """Return the curves' short labels if they are few and tell the curves apart, and else nothing."""
    if fits.sizes["curve"] > _MOST_NAMED:
        return []
    names = read.short_labels(fits, width=24)
    return names if all(names) and len(set(names)) == len(names) else []


def _default_x(fits: xr.Dataset) -> str:
    """Return the first condition that varies, or "curve". Named devices say more than their times."""
    conditions = [name for name in _LEAST_SPAN if name != "time" or not _device_names(fits)]
    return next((name for name in conditions if _varies(fits, name)), "curve")


def _grid_shape(count: int) -> tuple[int, int]:
    """Return the rows and the columns in which so many panels leave few gaps."""
    columns = 3 if count in (5, 6, 9) else min(count, 4)
    return -(-count // columns), columns


def panel_grid(figure: FigureBase, count: int) -> Any:
    """Put so many axes on a figure, and return them as an array, or the only one."""
    made = [figure.add_subplot(*_grid_shape(count), k + 1) for k in range(count)]
    return made[0] if count == 1 else np.array(made)


def plot_parameters(
    fits: xr.Dataset,
    x: str | None = None,
    names: str | Sequence[str] | None = None,
    *,
    colour: str | None = None,
    ax: Any = None,
) -> Any:
    """Plot fitted quantities against a condition, one panel each, with 95 % intervals for up to 60 curves.

    Each panel counts what it cannot place. An infinite shunt resistance is a triangle on the top edge.

    Parameters
    ----------
    fits : xarray.Dataset
        The result of `pvlab.fit_curves`.
    x : str, optional
        A variable of `fits`, or "curve" for the curves in order, under their labels if they are few. By
        default it is the first of irradiance, temperature and time that varies, and otherwise "curve".
    names : str or sequence of str, optional
        Variables of `fits`; by default the model's parameters and ``p_mp``.
    colour : str, optional
        A variable that colours the points. By default temperature against irradiance, and the reverse.
    ax : matplotlib.axes.Axes or sequence of Axes, optional
        One for each name; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes or array of Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import plot_parameters
    >>> curves = pvlab.simulate([2.0, 5.0], 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, irradiance=[400, 1000])
    >>> plot_parameters(pvlab.fit_curves(curves), names="resistance_series").get_xlabel()
    'Irradiance (W/m²)'
    """
    fits = read.as_set(fits, "fits")
    x = x or _default_x(fits)
    if names is None:  # An ideality factor repeats its nNsVth.
        repeats = ("n", "n_2") if "nNsVth" in fits else ()
        names = [x for x in (*display.parameters(fits), "p_mp") if x not in (*repeats, "current_offset")]
    names = [names] if isinstance(names, str) else list(names)
    other = {"irradiance": "temperature", "temperature": "irradiance"}.get(x, "")
    colour = colour or (other if _varies(fits, other) else None)
    for name in filter(None, (*names, colour, None if x == "curve" else x)):
        if read.as_set(fits, "fits", name)[name].dtype.kind not in ("fiubM" if name == x else "fiub"):
            raise ValueError(f"{name} does not hold numbers")
    if not names or (ax is not None and np.size(ax) != len(names)):
        raise ValueError(f"give one axes for each of one or more names; there are {len(names)} names")

    rows, columns = _grid_shape(len(names))
    with on_axes(ax, (1.5 + 3 * columns, 0.4 + 2.6 * rows), partial(panel_grid, count=len(names))) as ax:
        panels = list(np.ravel(ax))
        for panel, name in zip(panels, names, strict=True):
            dots = _draw_parameter(panel, fits, x, name, colour)
        if colour:
            bar = panels[0].figure.colorbar(dots, ax=panels, aspect=30, pad=0.02)
            bar.set_label(literal(read.heading(fits, colour)))
    return ax


def parameter_picture(fits: xr.Dataset, names: list[str], title: str = "") -> Picture:
    """Return `plot_parameters` as a summary's picture, of fits that are in the units to be shown."""

    def draw(figure: FigureBase) -> None:
        plot_parameters(fits, names=names, ax=panel_grid(figure, len(names)))
        figure.suptitle(title, fontsize=10)

    # Names stand upright below the axes, which takes more room.
    row_height = 3.2 if _default_x(fits) == "curve" and _device_names(fits) else 2.4
    return Picture("These values for every curve", 0.3 + _grid_shape(len(names))[0] * row_height, draw)


def _draw_parameter(ax: Axes, fits: xr.Dataset, x: str, name: str, colour: str | None) -> Any:
    count, ok = fits.sizes["curve"], read.is_ok(fits) | (name in display.MEASURED)  # which need no fit
    across = read.curve_numbers(fits) if x == "curve" else fits[x].values
    if devices := _device_names(fits) if x == "curve" else []:
        across = np.arange(count)
    values = display.numbers(fits, name)
    placed = ok & ~np.isnan(across)
    finite, infinite = placed & np.isfinite(values), placed & np.isposinf(values)
    style: dict[str, Any] = {"color": COLOURS[0]}
    if colour:
        shades = fits[colour].values.astype(float)
        norm = Normalize()
        norm.autoscale(np.ma.masked_invalid(shades[ok]))
        style = {"c": shades[finite], "norm": norm, "plotnonfinite": True}
    size = float(np.clip(6000 / count, 3, 22))
    dots = ax.scatter(
        across[finite], values[finite], s=size, lw=0, rasterized=count > MANY_POINTS, zorder=2, **style
    )
    dots.set_cmap(dots.get_cmap().with_extremes(bad="0.6"))
    if _needs_log(name, values[finite]):
        ax.set_yscale("log")
    if count <= _MOST_INTERVALS:
        _draw_intervals(ax, across[finite], *(end[finite] for end in read.interval(fits, name)))
    _draw_infinite(ax, across[infinite])
    missing = "with one diode" if name in display.SECOND_DIODE else "unknown"
    counted = {"not fitted": ~ok, missing: ok & ~finite & ~infinite, "infinite (▲)": infinite}
    counted["fixed"] = display.is_fixed(fits, name)
    remarks = [f"{mask.sum():,} {why}" for why, mask in counted.items() if mask.any()]
    ax.set_title(", ".join(remarks), loc="right", fontsize=8, color="0.35")
    ax.set_xlabel("Curve" if x == "curve" else literal(read.heading(fits, x)))
    ax.set_ylabel(literal(read.heading(fits, name)))
    if x == "curve":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=5)
        if devices:
            ax.set_xticks(across, map(literal, devices), rotation=90, fontsize=7)
    elif across.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return dots


def _needs_log(name: str, values: Array) -> bool:
    return bool(name in _LOGARITHMIC and values.size and 0 < _LOGARITHMIC_SPAN * values.min() < values.max())


def _draw_intervals(ax: Axes, across: np.ndarray, low: Array, high: Array) -> None:
    """Bars that run off the panel when they are far wider than the rest, or have no end."""
    known = ~np.isnan(low) & ~np.isnan(high)
    if not known.any():
        return
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    ends = scale.transform(np.array([low[known], high[known]]).ravel()).reshape(2, -1)
    widths = (ends[1] - ends[0])[np.isfinite(ends).all(axis=0)]
    room = max(top - bottom, np.median(widths) if widths.size else 0)
    room = min(room, _LONGEST_BAR) if ax.get_yscale() == "log" else room
    cut = np.clip(ends, bottom - room, top + room)
    low, high = scale.inverted().transform(cut.ravel()).reshape(2, -1)
    ax.vlines(across[known], low, high, color="0.55", lw=1, zorder=1)
    if (ends < cut).any():
        ax.set_ylim(bottom=low.min())
    if (ends > cut).any():
        ax.set_ylim(top=high.max())


def _draw_infinite(ax: Axes, across: np.ndarray) -> None:
    if len(across):
        edge = ax.get_xaxis_transform()
        ax.plot(across, np.full(len(across), 0.98), "^", ms=4, color=COLOURS[1], transform=edge)


def _draw_method(ax: Axes, position: int, values: Array, count: int) -> list[str]:
    """Draw the values that one method found for `count` curves, and return words for what is missing."""
    colour, finite, missing = COLOURS[position % len(COLOURS)], values[np.isfinite(values)], []
    if len(values) < count:
        missing.append(f"{len(values):,} of {count:,}" if count > 1 else "no fit")
    if infinite := np.isposinf(values).sum():
        missing.append(f"{infinite:,} infinite")
        _draw_infinite(ax, np.array([position]))
    if finite.size and count == 1:
        ax.plot(position, finite[0], "o", ms=6, color=colour)
    elif finite.size:
        low, first, median, third, high = np.percentile(finite, [5, 25, 50, 75, 95])
        ax.plot([position] * 2, [low, high], color=colour, lw=1.2)
        ax.plot([position] * 2, [first, third], color=colour, lw=14, solid_capstyle="butt")
        ax.plot(position, median, "o", ms=5, mfc="white", mec="black")
    return missing


def plot_methods(fits: Mapping[str, xr.Dataset], name: str = "rmse", *, ax: Any = None) -> Axes:
    """Compare methods on one quantity.

    One curve gives each method's estimate with its 95 % interval. Several give its median, quartiles
    and 5th to 95th percentiles, over the curves that it fitted; the labels count those.

    Parameters
    ----------
    fits : mapping of str to xarray.Dataset
        Each method's name, and its fits of the same curves.
    name : str, optional
        A variable of the fits.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import plot_methods
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> fits = {method: pvlab.fit_curves(curves, method) for method in ("nsed", "cd")}
    >>> plot_methods(fits, "resistance_series").get_ylabel()
    'Series resistance (Ω)'
    """
    if not isinstance(fits, Mapping) or isinstance(fits, xr.Dataset) or not fits:
        raise ValueError('fits must map names to fits, as in {"nsed": fits, "cd": other_fits}')
    sets = [read.as_set(one, f"the fits of {method!r}", name) for method, one in fits.items()]
    if any(one[name].dtype.kind not in "fiub" for one in sets):
        raise ValueError(f"{name} does not hold numbers")
    if len({read.units(one, name) for one in sets}) > 1:
        raise ValueError(f"the fits give {name} in different units")
    samples = [one[name].values.astype(float)[read.is_ok(one)] for one in sets]
    with on_axes(ax, (max(4.0, 1.5 + 0.9 * len(sets)), 3.6), FigureBase.subplots) as ax:
        if _needs_log(name, np.concatenate([values[np.isfinite(values)] for values in samples])):
            ax.set_yscale("log")
        labels, bars = [], []
        for position, (method, one, values) in enumerate(zip(fits, sets, samples, strict=True)):
            missing = _draw_method(ax, position, values, one.sizes["curve"])
            labels.append("\n".join([literal(method, 24), *missing]))
            if one.sizes["curve"] == 1 and np.isfinite(values).any():
                bars.append((position, *(end[0] for end in read.interval(one, name))))
        if bars:
            _draw_intervals(ax, *np.transpose(bars))
        ax.set_xticks(range(len(sets)), labels)
        ax.set_xlim(-0.6, len(sets) - 0.4)
        ax.grid(False, axis="x")
        ax.set_ylabel(literal(read.heading(sets[0], name)))
    return ax
