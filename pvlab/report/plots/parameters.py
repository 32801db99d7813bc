"""Plots of fitted quantities: against conditions, and by method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import FigureBase

from pvlab.quantities import PARAMETERS, Array
from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.plots.canvas import literal, new_figure, styled
from pvlab.report.style import COLOURS

_SECOND = ("saturation_current_2", "nNsVth_2")
_MOST_INTERVALS = 60
_CONDITIONS = ("irradiance", "temperature", "time")
_LOGARITHMIC = ("saturation_current", "saturation_current_2", "resistance_shunt", "rmse")


def _varies(fits: xr.Dataset, name: str) -> bool:
    """Whether a condition is known for every curve that has a fit, and takes enough values for an axis."""
    if name not in fits:
        return False
    values = fits[name].values[read.is_ok(fits)]
    return not np.isnan(values).any() and len(np.unique(values)) >= (3 if len(values) > 4 else 2)


def plot_parameters(
    fits: xr.Dataset,
    x: str | None = None,
    names: str | Sequence[str] | None = None,
    *,
    colour: str | None = None,
    ax: Any = None,
) -> Any:
    """Fitted quantities against a condition, one panel each, with 95 % intervals for up to 60 curves.

    Each panel counts what it cannot place. An infinite shunt resistance is a triangle on the top edge.

    Parameters
    ----------
    fits
        The result of `pvlab.fit_curves`.
    x
        A variable of `fits`, or "curve" for the index. By default the first of irradiance,
        temperature and time that varies, and otherwise the index.
    names
        Variables of `fits`; by default the model's parameters and ``p_mp``.
    colour
        A variable that colours the points. By default temperature against irradiance and the reverse.
    ax
        One axes a name; by default a new figure.

    Returns
    -------
    Axes or array of Axes
        What was drawn on.
    """
    fits = read.as_set(fits, "fits")
    x = x or next((name for name in _CONDITIONS if _varies(fits, name)), "curve")
    if names is None:
        names = [name for name in (*PARAMETERS, *_SECOND, "p_mp") if name in fits or name in PARAMETERS]
    names = [names] if isinstance(names, str) else list(names)
    other = {"irradiance": "temperature", "temperature": "irradiance"}.get(x, "")
    colour = colour or (other if _varies(fits, other) else None)
    for name in filter(None, (*names, colour, None if x == "curve" else x)):
        if read.as_set(fits, "fits", name)[name].dtype.kind not in ("fiubM" if name == x else "fiub"):
            raise ValueError(f"{name} does not hold numbers")
    if not names or (ax is not None and np.size(ax) != len(names)):
        raise ValueError(f"give one axes for each of one or more names; there are {len(names)} names")

    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = new_figure(1.5 + 3 * columns, 0.4 + 2.6 * rows) if ax is None else None
    with styled():
        if figure is not None:
            made = [figure.add_subplot(rows, columns, k + 1) for k in range(len(names))]
            ax = made[0] if len(names) == 1 else np.array(made)
        panels = list(np.ravel(ax))
        for panel, name in zip(panels, names, strict=True):
            dots = _draw_parameter(panel, fits, x, name, colour)
        if colour:
            bar = panels[0].figure.colorbar(dots, ax=panels, aspect=30, pad=0.02)
            bar.set_label(literal(read.heading(fits, colour)))
    return ax


def panel_rows(fits: xr.Dataset, measured: bool) -> list[list[str]]:
    """The quantities of a set's overview, the measured ones or the model's, in rows of panels."""
    if measured:
        names = display.available(fits, display.LEADING)
        names = [name for name in names if name != "measured_p_mp" or len(names) < 5]
    else:
        names = display.available(fits, (*display.model_columns(fits), "p_mp"))
    columns = 3 if len(names) in (5, 6) else 4
    return [names[first : first + columns] for first in range(0, len(names), columns)]


def draw_parameters(figure: FigureBase, fits: xr.Dataset, rows: list[list[str]]) -> None:
    """Fill a figure with the `panel_rows`, in a lab's units."""
    names = [name for row in rows for name in row]
    axes = [figure.add_subplot(len(rows), len(rows[0]), k + 1) for k in range(len(names))]
    plot_parameters(display.in_lab_units(fits), names=names, ax=axes)
    whose = "Measured" if names[0] in display.MEASURED else "The model"
    figure.suptitle(whose + ", of the dark sweeps" * bool(display.is_dark(fits).all()), fontsize=10)
    for ax in axes:
        ax.set_ylabel(ax.get_ylabel().removeprefix("Measured "))


def _draw_parameter(ax: Axes, fits: xr.Dataset, x: str, name: str, colour: str | None) -> Any:
    count, ok = fits.sizes["curve"], read.is_ok(fits) | (name in display.MEASURED)  # which need no fit
    across = read.curve_numbers(fits) if x == "curve" else fits[x].values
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
        across[finite], values[finite], s=size, lw=0, rasterized=count > 2000, zorder=2, **style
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
    elif across.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return dots


def _needs_log(name: str, values: Array) -> bool:
    return bool(name in _LOGARITHMIC and values.size and 0 < 10 * values.min() < values.max())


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
    room = min(room, 3) if ax.get_yscale() == "log" else room  # decades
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


def plot_methods(fits: Mapping[str, xr.Dataset], name: str = "rmse", *, ax: Axes | None = None) -> Axes:
    """Compare methods on one quantity.

    One curve gives each method's estimate with its 95 % interval. Several give its median, quartiles
    and 5th to 95th percentiles, over the curves that it fitted; the labels count those.

    Parameters
    ----------
    fits
        Each method's name and its fits of the same curves.
    name
        A variable of the fits.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    if not isinstance(fits, Mapping) or isinstance(fits, xr.Dataset) or not fits:
        raise ValueError('fits must map names to fits, as in {"nsed": fits, "cd": other_fits}')
    sets = [read.as_set(one, f"the fits of {method!r}", name) for method, one in fits.items()]
    if any(one[name].dtype.kind not in "fiub" for one in sets):
        raise ValueError(f"{name} does not hold numbers")
    if len({read.units(one, name) for one in sets}) > 1:
        raise ValueError(f"the fits give {name} in different units")
    samples = [one[name].values.astype(float)[read.is_ok(one)] for one in sets]
    figure = new_figure(max(4.0, 1.5 + 0.9 * len(sets)), 3.6) if ax is None else None
    with styled():
        if figure is not None:
            ax = figure.subplots()
        assert ax is not None
        if _needs_log(name, np.concatenate([values[np.isfinite(values)] for values in samples])):
            ax.set_yscale("log")
        labels, bars = [], []
        for position, (method, one, values) in enumerate(zip(fits, sets, samples, strict=True)):
            count, colour = one.sizes["curve"], COLOURS[position % len(COLOURS)]
            finite = values[np.isfinite(values)]
            lines = [literal(method, 24)]
            lines += [f"{len(values):,} of {count:,}" if count > 1 else "no fit"] * (len(values) < count)
            if infinite := np.isposinf(values).sum():
                lines.append(f"{infinite:,} infinite")
                _draw_infinite(ax, np.array([position]))
            labels.append("\n".join(lines))
            if finite.size and count == 1:
                ax.plot(position, finite[0], "o", ms=6, color=colour)
                bars.append((position, *(end[0] for end in read.interval(one, name))))
            elif finite.size:
                low, first, median, third, high = np.percentile(finite, [5, 25, 50, 75, 95])
                ax.plot([position] * 2, [low, high], color=colour, lw=1.2)
                ax.plot([position] * 2, [first, third], color=colour, lw=14, solid_capstyle="butt")
                ax.plot(position, median, "o", ms=5, mfc="white", mec="black")
        if bars:
            _draw_intervals(ax, *np.transpose(bars))
        ax.set_xticks(range(len(sets)), labels)
        ax.set_xlim(-0.6, len(sets) - 0.4)
        ax.grid(False, axis="x")
        ax.set_ylabel(literal(read.heading(sets[0], name)))
    return ax
