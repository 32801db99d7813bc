"""Plots of Markov chains: the results of `pvlab.posterior`, `pvlab.estimability` and their kin."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from pvlab._arguments import check_switches
from pvlab.quantities import PARAMETERS, Array, names_of
from pvlab.report.style import COLOURS

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M"}
_TAKE_A_PREFIX = ("A", "V", "W", "Ω", "S", "A/cm²", "W/cm²", "Ω·cm²", "S/cm²")  # mA/cm² has one already.
_SHORT_TICKS = (0.1, 1e4)  # Values of this size need no prefix.
_LONGEST_TAIL = 8  # interquartile ranges beyond the quartiles, where a histogram ends


def _chosen(result: xr.Dataset, names: Sequence[str] | None, usual: Sequence[str]) -> list[str]:
    known = result["quantity"].values.tolist()
    if names is None:
        if "parameters" in result.attrs:  # Those of another model take the place of the usual five.
            usual = [*result.attrs["parameters"].split(", "), *(x for x in usual[5:] if x in known)]
        return list(usual) if set(usual) <= set(known) else known
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"the result has no quantity {unknown[0]!r}; it has {', '.join(known)}")
    return list(names)


def _display(draws: xr.DataArray) -> tuple[float, str]:
    """A factor that keeps the tick labels short, and the axis label that goes with it."""
    symbol, units = names_of(str(draws.name)).math, draws.attrs.get("units", "1")
    size = float(np.median(np.abs(draws)))
    power = 3 * int(np.log10(size) // 3) if size and not _SHORT_TICKS[0] <= size < _SHORT_TICKS[1] else 0
    if units not in _TAKE_A_PREFIX or power not in _PREFIXES:
        units = " ".join([f"$10^{{{power}}}$"] * bool(power) + [units] * (units != "1"))
    else:
        units = _PREFIXES[power] + units
    return 10.0**-power, f"{symbol} ({units})" if units else symbol


def _edges(values: Array, bins: int) -> Array:
    """Bins that a heavy tail cannot stretch."""
    low, first, third, high = np.quantile(values, [0.0005, 0.25, 0.75, 0.9995])
    tail = _LONGEST_TAIL * (third - first)
    return np.histogram_bin_edges(values, bins, (max(low, first - tail), min(high, third + tail)))


def _tidy(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(3))
    axis.get_major_formatter().set_useOffset(False)


def histogram(result: xr.Dataset, name: str, *, mark: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot the histogram of one quantity's draws.

    A posterior shows its interval as dotted lines. Data cloning shows the fewest and the most clones,
    each scaled to its own peak.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `pvlab.posterior` or `pvlab.estimability`, or of `sample` or `clone` in `pvlab.inference`.
    name : str
        One of its quantities.
    mark : float, optional
        A value to mark with a dashed line, such as the true one, in the quantity's stored unit.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.chain_plots import histogram
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, points=40, sigma_i=1e-3, seed=0)
    >>> histogram(pvlab.posterior(curves, progress=False), "resistance_series", mark=0.3).get_xlabel()
    '$R_s$ (Ω)'
    """
    _chosen(result, [name], ())
    ax = ax or plt.subplots(layout="constrained")[1]
    cloned = "clones" in result.dims
    runs = [result[name].isel(clones=k) for k in (0, -1)] if cloned else [result[name]]
    factor, label = _display(runs[0])
    for run, colour in zip(runs, COLOURS, strict=False):
        values = factor * run.values.ravel()
        counts, edges = np.histogram(values, _edges(values, 40))
        legend = f"k = {run['clones'].item()}" if cloned else None
        ax.stairs(counts / counts.max(), edges, fill=True, alpha=0.6, color=colour, label=legend)
    for limit in () if cloned else ("lower", "upper"):
        ax.axvline(factor * result[limit].sel(quantity=name).item(), color="0.2", linestyle=":", linewidth=1)
    if mark is not None:
        ax.axvline(factor * mark, color="k", linestyle="--", linewidth=1)
    ax.set(xlabel=label, yticks=[])
    _tidy(ax.xaxis)
    return ax


def corner(result: xr.Dataset, names: Sequence[str] | None = None) -> Figure:
    """Plot the histogram of each quantity of a posterior, and of each pair of them.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `pvlab.posterior`. Of one of `pvlab.estimability`, the run without clones is drawn.
    names : sequence of str, optional
        The quantities; by default the model's parameters, or all if the density was your own.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.chain_plots import corner
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, points=40, sigma_i=1e-3, seed=0)
    >>> len(corner(pvlab.posterior(curves, progress=False), ["resistance_series", "p_mp"]).axes)
    4
    """
    if "clones" in result.dims:
        result = result.isel(clones=0)
    names = _chosen(result, names, PARAMETERS)
    size = len(names)
    figure, axes = plt.subplots(
        size, size, figsize=(1.5 * size + 1,) * 2, sharex="col", squeeze=False, layout="constrained"
    )
    factors, labels = zip(*(_display(result[name]) for name in names), strict=True)
    values = [factor * result[name].values.ravel() for factor, name in zip(factors, names, strict=True)]
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
            continue
        if column == row:
            histogram(result, names[row], ax=ax)
        else:
            bins = [_edges(values[k], 40) for k in (column, row)]
            ax.hist2d(values[column], values[row], bins, cmap="Blues", cmin=1)
            _tidy(ax.yaxis)
            ax.tick_params(labelleft=column == 0)
        ax.grid(False)
        ax.tick_params(axis="x", labelrotation=30)
        ax.set(xlabel=labels[column] * (row == size - 1), ylabel=labels[row] * (column == 0 < row))
    if (result["verdict"] == "undecided").any():
        figure.suptitle("Undecided: these chains cannot be trusted", color=COLOURS[1])
    return figure


def cloning_plot(
    result: xr.Dataset, names: Sequence[str] | None = None, *, log: bool = True, ax: Axes | None = None
) -> Axes:
    """Plot each quantity's posterior variance against the number of clones k, beside 1/k.

    The variance of an estimable quantity falls as 1/k. Any other verdict stands in the legend.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `pvlab.estimability` or `pvlab.inference.clone`.
    names : sequence of str, optional
        The quantities; by default the model's parameters, Voc and Pmp.
    log : bool, optional
        Use logarithmic axes, on which 1/k is a straight line.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.chain_plots import cloning_plot
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, points=40, sigma_i=1e-3, seed=0)
    >>> cloning_plot(pvlab.estimability(curves, progress=False), ["resistance_series"]).get_xlabel()
    'Clones k'
    """
    check_switches(log=log)
    if "standardised_variance" not in result:
        raise ValueError("cloning_plot takes a result of estimability or clone")
    ax = ax or plt.subplots(layout="constrained")[1]
    clones = result["clones"].values
    dense = np.geomspace(1, clones[-1], 100)
    ax.plot(dense, 1 / dense, color="0.75", linewidth=4, label="1/k")
    names = _chosen(result, names, (*PARAMETERS, "v_oc", "p_mp"))
    for name, colour, marker in zip(names, cycle(COLOURS), cycle("os^Dv<>P"), strict=False):
        verdict = result["verdict"].sel(quantity=name).item()
        label = names_of(name).math + f": {verdict}" * (verdict != "estimable")
        ratio = result["standardised_variance"].sel(quantity=name)
        ax.plot(clones, ratio, color=colour, marker=marker, linewidth=0.8 * log, markersize=4, label=label)
    if log:
        ax.set(xscale="log", yscale="log")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xticks(sorted({1, 10, clones[-1]}), map(str, sorted({1, 10, clones[-1]})))
    ax.set(xlabel="Clones k", ylabel="Variance over that at k = 1")
    ax.legend(fontsize="small")
    return ax
