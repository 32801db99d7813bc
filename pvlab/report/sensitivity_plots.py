"""Figures of a result of `pvlab.sensitivity.active_subspace`."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvlab.quantities import names_of
from pvlab.report.style import COLOURS


def _pair(subspace: xr.Dataset) -> tuple[Figure, Axes, Axes]:
    if subspace.sizes.get("direction", 0) < 2:
        raise ValueError("this figure needs a result of active_subspace with at least two inputs")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    return figure, left, right


def _with_range(ax: Axes, x: np.ndarray, subspace: xr.Dataset, name: str) -> None:
    label = f"{100 * subspace.attrs['level']:g} % bootstrap range"
    ax.fill_between(x, *subspace[f"{name}_range"].values, color=COLOURS[0], alpha=0.25, lw=0, label=label)
    ax.plot(x, subspace[name].values, "o-", color=COLOURS[0], lw=0.8)
    ax.set_xticks(x)


def plot_eigenvalues(subspace: xr.Dataset, *, units: str = "") -> Figure:
    """Plot the eigenvalues and the subspace errors, with their bootstrap ranges.

    Parameters
    ----------
    subspace : xarray.Dataset
        A result of `pvlab.sensitivity.active_subspace`, of a function of two or more inputs.
    units : str, optional
        The unit of the function's value, for the axis label.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> from pvlab.report.sensitivity_plots import plot_eigenvalues
    >>> from pvlab.sensitivity import active_subspace
    >>> subspace = active_subspace(lambda x, y: x + 0.1 * y**2, {"x": (0, 1), "y": (1, 2)}, samples=64)
    >>> plot_eigenvalues(subspace, units="W").axes[0].get_ylabel()
    'Eigenvalue (W²)'
    """
    figure, left, right = _pair(subspace)
    _with_range(left, subspace["direction"].values, subspace, "eigenvalue")
    left.set(xlabel="Index", ylabel=f"Eigenvalue ({units}²)" if units else "Eigenvalue", yscale="log")
    left.legend(loc="upper right")
    _with_range(right, subspace["dimension"].values, subspace, "subspace_error")
    right.set(xlabel="Dimension of the subspace", ylabel="Subspace error (sine of the angle)", yscale="log")
    return figure


def plot_eigenvectors(subspace: xr.Dataset, *, labels: Mapping[str, str] | None = None) -> Figure:
    """Plot the first two eigenvectors, with their bootstrap ranges.

    Parameters
    ----------
    subspace : xarray.Dataset
        A result of `pvlab.sensitivity.active_subspace`, of a function of two or more inputs.
    labels : mapping of str to str, optional
        What to write on the axis for each input; by default its symbol or its name.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> from pvlab.report.sensitivity_plots import plot_eigenvectors
    >>> from pvlab.sensitivity import active_subspace
    >>> subspace = active_subspace(lambda x, y: x + 0.1 * y**2, {"x": (0, 1), "y": (1, 2)}, samples=64)
    >>> plot_eigenvectors(subspace).axes[0].get_ylabel()
    'Component of eigenvector 1'
    """
    figure, left, right = _pair(subspace)
    names = [(labels or {}).get(name, names_of(name).math) for name in map(str, subspace["parameter"].values)]
    for direction, ax in enumerate((left, right), start=1):
        ax.axhline(0, color="0.6", lw=0.8)
        _with_range(ax, np.arange(len(names)), subspace.sel(direction=direction), "eigenvector")
        ax.set_xticklabels(names)
        ax.set(ylabel=f"Component of eigenvector {direction}", ylim=(-1.05, 1.05))
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper right")
    return figure


def plot_summary(
    subspace: xr.Dataset, *, label: str = "Function value", samples: int | None = None, replicates: int = 0
) -> Figure:
    """Draw sufficient summary plots: the function against one active variable, and against two.

    Parameters
    ----------
    subspace : xarray.Dataset
        A result of `pvlab.sensitivity.active_subspace`, of a function of two or more inputs.
    label : str, optional
        The function's name and unit.
    samples : int, optional
        How many samples to draw; all by default.
    replicates : int, optional
        On the right, draw each sample where this many bootstrap replicates put it, with a black dot
        at the estimate.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> from pvlab.report.sensitivity_plots import plot_summary
    >>> from pvlab.sensitivity import active_subspace
    >>> subspace = active_subspace(lambda x, y: x + 0.1 * y**2, {"x": (0, 1), "y": (1, 2)}, samples=64)
    >>> plot_summary(subspace, label="Power (W)").axes[0].get_ylabel()
    'Power (W)'
    """
    figure, left, right = _pair(subspace)
    shown = subspace.isel(sample=slice(samples), replicate=slice(replicates), direction=[0, 1])
    active, values = shown["active_variable"].values, shown["value"].values
    size = float(np.clip(8000 / len(values), 1, 18))
    left.scatter(active[:, 0], values, s=size, color=COLOURS[0], lw=0, alpha=1 if size > 2 else 0.3)
    left.set(xlabel="Active variable 1", ylabel=label)
    clouds = shown["point"].values @ shown["eigenvector_replicate"].values if replicates else active[None]
    first, second = clouds.reshape(-1, 2).T
    dots = right.scatter(first, second, c=np.tile(values, len(clouds)), s=2 * size, lw=0)
    if replicates:
        right.scatter(active[:, 0], active[:, 1], s=3, color="black", lw=0)
    right.set(xlabel="Active variable 1", ylabel="Active variable 2")
    for ax in (left, right):
        ax.locator_params(axis="x", nbins=6)
    figure.colorbar(dots, ax=right, label=label)
    return figure
