"""What there is to draw of each chosen curve: its points, which of them were fitted, and its model."""

import operator
from contextlib import suppress
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgba_array

from pvlab._arguments import check_switches
from pvlab.curves import is_per_area
from pvlab.extraction import fitted_current, left_out
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.display import Units

_CURVES_SHOWN = 6
_STRAY_LIGHT = 0.01  # The most that a dark sweep generates, as a part of its forward current.


def _is_left_out(curves: xr.Dataset, fits: xr.Dataset | None, index: int) -> np.ndarray:
    """Tell which points of one curve its fit left out."""
    if "is_left_out" in curves:  # Curves that were thinned or taken from a pool carry it.
        return curves["is_left_out"].values[index] == 1
    if fits is not None and "left_out" in fits:
        with suppress(ValueError):  # A fit may be drawn over other curves than its own.
            if read.is_pooled(curves, fits):
                return left_out(curves, fits).values[index] != ""
            return left_out(curves.isel(curve=[index]), fits.isel(curve=[index])).values[0] != ""
    return np.zeros(curves.sizes["point"], bool)


class Trace:
    """One curve of a set. Its currents are as stored, and `factor` turns them into the axes' `units`."""

    def __init__(self, curves: xr.Dataset, fits: xr.Dataset | None, index: int, units: Units, colour: str):
        self.pooled = fits is not None and read.is_pooled(curves, fits)  # The fit is that of every trace.
        self.curve = curves.isel(curve=[index])
        self.fit: Any = None if fits is None else fits.isel(curve=[0 if self.pooled else index])
        self.name, self.colour, self.units = read.curve_name(curves, index, 40), colour, units
        self.factor = units.factor(self.fit or self.curve, "current").item()
        voltage, current = self.curve["voltage"].values[0], self.curve["current"].values[0]
        self.known = np.isfinite(voltage) & np.isfinite(current)
        self.voltage, self.current = voltage[self.known], current[self.known]
        self.kept = ~_is_left_out(curves, fits, index)[self.known]
        self.failed = self.fit is not None and not read.is_ok(self.fit)[0]
        # The fitted current as a function of voltage, whatever the circuit; None without a fit.
        self.model: Any = None if self.fit is None or self.failed else partial(fitted_current, self.fit)

    def value(self, name: str) -> float:
        """A number from the fit, or else from the curve; NaN if neither has it."""
        source = next((x for x in (self.fit, self.curve) if x is not None and name in x), None)
        return np.nan if source is None else float(source[name].values[0])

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
    curves: xr.Dataset, fits: Any, curve: Any, colours: Any, lab_units: bool | Units, model: Any = None
) -> list[Trace]:
    """Return the curves that `plot_iv`'s arguments choose. `lab_units` may also be the very units to use."""
    curves = read.as_set(curves, "curves", "voltage").transpose("curve", ...)
    fits = None if fits is None else read.as_drawable(fits, model)
    pooled = fits is not None and read.is_pooled(curves, fits)
    indices = chosen(curves, fits, curve)
    if not isinstance(units := lab_units, Units):
        check_switches(lab_units=lab_units)
        in_lab = Units.of(fits or curves, [0] if pooled else indices)
        units = in_lab if lab_units else Units(is_per_area(curves), "")
    palette = cycle(map(to_hex, to_rgba_array(colours)))
    return [Trace(curves, fits, index, units, next(palette)) for index in indices]
