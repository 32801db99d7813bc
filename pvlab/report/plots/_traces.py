"""What there is to draw of each chosen curve: its points, which of them were fitted, and its model."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgba_array

from pvlab._arguments import check_switches
from pvlab.curves import is_per_area
from pvlab.extraction import fitted_current
from pvlab.quantities import Array
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.display import Units

_CURVES_SHOWN = 6
_STRAY_LIGHT = 0.01  # The most that a dark sweep generates, as a part of its forward current.


@dataclass
class Trace:
    """One curve. Its currents are as stored, and `factor` turns them into the `units` of the axes."""

    voltage: Array
    current: Array
    kept: np.ndarray
    curve: xr.Dataset
    fit: xr.Dataset | None
    name: str
    colour: str
    units: Units
    factor: float
    pooled: bool  # The fit is that of every trace.

    def value(self, name: str) -> float:
        """A number from the fit, or else from the curve; NaN if neither has it."""
        source = next((x for x in (self.fit, self.curve) if x is not None and name in x), None)
        return np.nan if source is None else float(source[name].values[0])

    @property
    def failed(self) -> bool:
        """Whether a fit was tried, in vain."""
        return self.fit is not None and not read.is_ok(self.fit)[0]

    @property
    def model(self) -> Callable[[Array], Array] | None:
        """The fitted current as a function of voltage."""
        return None if self.fit is None or self.failed else partial(fitted_current, self.fit)

    @property
    def corner(self) -> tuple[float, float]:
        """The largest voltage and current of the points that generate power; zeros if none does."""
        lit = self.kept & (self.voltage > 0) & (self.current > 0)
        return self.voltage[lit].max(initial=0), self.current[lit].max(initial=0)

    @property
    def dark(self) -> bool:
        """Whether to draw the sweep as a dark one. The points decide, unless a fit has settled it."""
        if self.fit is not None and (display.kinds(self.fit)[0] == "dark") == np.isnan(self.value("p_mp")):
            return bool(np.isnan(self.value("p_mp")))  # A dark fit has no maximum power, and a light one has.
        return self.corner[1] < -_STRAY_LIGHT * self.current[self.voltage > 0].min(initial=0)


def chosen(curves: xr.Dataset, fits: xr.Dataset | None, curve: Any, among: Any = None) -> list[int]:
    """The indices that `curve` names; by default a few from `among`, with a fit if there is a choice."""
    count = curves.sizes["curve"]
    if curve is None:
        among = np.arange(count) if among is None else among
        if len(among) > _CURVES_SHOWN and fits is not None and not read.is_pooled(curves, fits):
            among = among[ok] if (ok := read.is_ok(fits)[among]).any() else among
        return among[read.spread(len(among), _CURVES_SHOWN)].tolist()
    try:
        indices = [range(count)[operator.index(index)] for index in np.ravel(curve)]
    except (TypeError, IndexError):
        indices = []
    if not indices:
        raise ValueError(f"curve must be one or more indices from 0 to {count - 1}, not {curve!r}")
    return indices


def traces(
    curves: xr.Dataset,
    fits: xr.Dataset | None,
    curve: Any,
    colours: Any,
    lab_units: bool,
    units: Units | None = None,
) -> list[Trace]:
    """Return the curves that `plot_iv`'s arguments choose. `units` replace those of `lab_units`."""
    check_switches(lab_units=lab_units)
    curves = read.as_set(curves, "curves", "voltage")
    fits = None if fits is None else read.as_set(fits, "fits", "p_mp")
    pooled = fits is not None and read.is_pooled(curves, fits)
    indices = chosen(curves, fits, curve)
    palette = [to_hex(colour) for colour in to_rgba_array(colours)]
    shown = curves.isel(curve=indices).transpose("curve", ...)
    own = None if fits is None else fits.isel(curve=[0] * len(indices) if pooled else indices)

    omitted = read.is_left_out(curves, fits, indices)
    source = shown if own is None else own
    if units is None and lab_units:
        units = Units.of(curves if fits is None else fits, [0] if pooled else indices)
    units = units or Units(is_per_area(curves), "")
    factors = units.factor(source, "current") if lab_units else np.ones(len(indices))

    found = []
    for k, index in enumerate(indices):
        voltage, current = shown["voltage"].values[k], shown["current"].values[k]
        known = np.isfinite(voltage) & np.isfinite(current)
        found.append(
            Trace(
                voltage[known],
                current[known],
                ~omitted[k, known],
                curve=shown.isel(curve=[k]),
                fit=None if own is None else own.isel(curve=[k]),
                name=read.curve_name(curves, index, 40),
                colour=palette[k % len(palette)],
                units=units,
                factor=factors[k],
                pooled=pooled,
            )
        )
    return found
