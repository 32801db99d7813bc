"""The workbench's parameter sliders, and the curve that they draw."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from pvlab.curves import points
from pvlab.diode import key_points
from pvlab.extraction import fitted_current
from pvlab.findings import as_argument
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, Parameters
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Table
from pvlab.report.page import markup
from pvlab.report.plots.curves import curve_picture

_SECOND = ("saturation_current_2", "nNsVth_2")
_STEPS = 1000
_VOC_OVER_NNSVTH = 20  # About that of silicon, for a first guess.
# The sliders of Rs and of the shunt reach at least this part of Voc / Isc and of its inverse, which visibly
# bends any curve, however small the fitted values are.
_VISIBLE_LOSS = 0.15


def _rough_guess(voltage: Array, measured: Array) -> Parameters:
    """An ideal diode that spans the generating points: somewhere to start when there is no fit."""
    lit = (voltage > 0) & (measured > 0)
    if not lit.any():
        raise ValueError("the sliders have no scale: this curve has no fit and no point that generates power")
    i_sc, v_oc = measured[lit].max(), voltage[lit].max()
    return Parameters(i_sc, i_sc * np.exp(-_VOC_OVER_NNSVTH), 0.0, np.inf, v_oc / _VOC_OVER_NNSVTH)


class Sliders:
    """Sliders about one curve's fit. The shunt is a conductance, whose zero is no shunt."""

    def __init__(self, guard: Callable[..., Callable[..., None]]) -> None:
        self.sliders: dict[str, widgets.Widget] = {}
        self.reset = widgets.Button(description="Back to the fit")
        self.view = widgets.HTML(layout={"flex": "1 1 0", "min_width": "0"})
        self._controls = widgets.VBox(layout={"flex": "0 0 auto"})
        self.widget = widgets.HBox([self._controls, self.view])
        self._moved = guard(self._draw)
        self.reset.on_click(guard(self._start))

    def show(self, curves: xr.Dataset, fits: xr.Dataset, index: int, units: display.Units) -> None:
        """Start from the fit of curve `index`, in these units."""
        self._fit = fits.isel(curve=[0 if read.is_pooled(curves, fits) else index])
        self._curve = curves.isel(curve=[index]).assign_coords(curve=[index])
        self._curve["is_left_out"] = (("curve", "point"), read.is_left_out(curves, fits, [index]))
        self._units = units
        self._start()

    def _factor(self, name: str) -> float:
        return self._units.factor(self._fit, name).item()

    def _ranges(self) -> dict[str, tuple[float, float, float]]:
        """Each slider's value, minimum and maximum, in the stored units."""
        origin = self._origin
        light, series, shunt = (origin[x] for x in ("photocurrent", "resistance_series", "resistance_shunt"))
        ranges = {"photocurrent": (light, 0.8 * light, 1.2 * light)} if light else {}
        for name, value in origin.items():
            if name.startswith("saturation_current"):
                ranges[name] = (value, value / 1e3, value * 1e3)
            elif name.startswith("nNsVth"):
                ranges[name] = (value, 0.7 * value, 1.3 * value)
        voltage, current = np.abs(points(self._curve))
        resistance = float(key_points(**origin)["v_oc"]) / light if light else voltage.max() / current.max()
        least = (
            _VISIBLE_LOSS if light or np.isinf(shunt) else 0
        )  # A dark sweep shows far smaller conductances.
        ranges["resistance_series"] = (series, 0, max(3 * series, _VISIBLE_LOSS * resistance))
        ranges["conductance_shunt"] = (1 / shunt, 0, max(3 / shunt, least / resistance))
        return ranges

    def _start(self) -> None:
        # New sliders, since moving the limits of old ones would clip their values on the way.
        self._controls.children, self.view.value = (), ""
        while self.sliders:
            self.sliders.popitem()[1].close()
        if read.is_ok(self._fit)[0]:
            names = (*PARAMETERS, *display.available(self._fit, _SECOND))
            self._origin: dict[str, Any] = {name: self._fit[name].item() for name in names}
        else:
            self._origin = _rough_guess(*points(self._curve))._asdict()
        shown = self._units.convert(self._fit)
        for name, stored in self._ranges().items():
            value, low, high = self._factor(name) * np.array(stored)
            if logarithmic := name.startswith("saturation_current"):
                low, high = np.log10([low, high])
            self.sliders[name] = (widgets.FloatLogSlider if logarithmic else widgets.FloatSlider)(
                value=value,
                min=low,
                max=high,
                step=(high - low) / _STEPS,
                description=f"{read.symbol(shown, name)} ({self._units.unit(name)})",
                readout_format=".3e" if logarithmic or high < 0.01 else ".4g",
                continuous_update=False,
                style={"description_width": "7.5em"},
                layout={"width": "21em"},
            )
            self.sliders[name].observe(self._moved, "value")
        self._controls.children = (*self.sliders.values(), self.reset)
        self._draw()

    def _as_fit(self, parameters: dict[str, Any]) -> xr.Dataset:
        """The fit's row with other parameters, their key points, and their rmse on the same points."""
        lit = key_points(**parameters) if parameters["photocurrent"] else {}
        values = parameters | lit | {"ok": True}
        fit = self._fit.assign({name: self._fit[name].copy(data=[x]) for name, x in values.items()})
        voltage, current = points(self._curve[["voltage", "current"]].where(~self._curve["is_left_out"]))
        rmse = np.sqrt(np.mean((current - fitted_current(fit, voltage)) ** 2))
        return fit.assign(rmse=fit["rmse"].copy(data=[rmse]))

    def _draw(self) -> None:
        chosen = self._origin | {name: x.value / self._factor(name) for name, x in self.sliders.items()}
        conductance = chosen.pop("conductance_shunt")
        moved = self._as_fit(chosen | {"resistance_shunt": 1 / conductance if conductance else np.inf})
        start = "The fit" if read.is_ok(self._fit)[0] else "A rough guess (no fit)"
        shown = self._units.convert(moved)
        names = display.available(shown, ("resistance_shunt", *KEY_POINTS, "rmse"))
        sources = {"Measured": (shown, "measured_")} if display.available(shown, display.MEASURED) else {}
        sources |= {"The sliders": (shown, ""), start: (self._units.convert(self._as_fit(self._origin)), "")}
        rows = [
            (title, *(read.number(read.column(fit, prefix + name).item()) for name in names))
            for title, (fit, prefix) in sources.items()
        ]
        table = Table(("", *(read.column_heading(shown, name) for name in names)), rows)
        self.view.value = markup.as_html(
            [curve_picture(self._curve, moved, 0, self._units), table], as_argument
        )
