"""The workbench's parameter sliders, and the curve that they draw."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from pvlab.curves import points
from pvlab.diode import key_points
from pvlab.extraction import fitted_current
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, Parameters, names_of
from pvlab.report import _reading as read
from pvlab.report import display
from pvlab.report.page import markup, sections

_SECOND = ("saturation_current_2", "nNsVth_2")
_STEPS = 1000


def _rough_guess(voltage: Array, measured: Array) -> Parameters:
    """An ideal diode that spans the generating points: somewhere to start when there is no fit."""
    lit = (voltage > 0) & (measured > 0)
    if not lit.any():
        raise ValueError(
            "this curve has no fit and no point that generates power, so the sliders have no scale"
        )
    i_sc, v_oc = measured[lit].max(), voltage[lit].max()
    return Parameters(i_sc, i_sc * np.exp(-20), 0.0, np.inf, v_oc / 20)


class Sliders:
    """Sliders about one curve's fit. The shunt is a conductance, whose zero is no shunt."""

    def __init__(self, guard: Callable[..., Callable[..., None]]) -> None:
        self.sliders: dict[str, widgets.Widget] = {}
        self.reset = widgets.Button(description="Back to the fit")
        self.view = widgets.HTML()
        self._controls = widgets.HBox(layout={"flex_flow": "row wrap"})
        self.widget = widgets.VBox([self._controls, self.view])
        self._moved = guard(self._draw)
        self.reset.on_click(guard(self._start))

    def show(self, curves: xr.Dataset, fits: xr.Dataset, index: int) -> None:
        """Start from the fit of curve `index`."""
        self._fit = fits.isel(curve=[0 if read.is_pooled(curves, fits) else index])
        self._curve = curves.isel(curve=[index]).assign_coords(curve=[index])
        self._curve["is_left_out"] = (("curve", "point"), read.is_left_out(curves, fits, [index]))
        self._units = display.Units.of(self._fit)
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
        least = 0.15 if light or np.isinf(shunt) else 0  # A dark sweep shows far smaller conductances.
        ranges["resistance_series"] = (series, 0, max(3 * series, 0.15 * resistance))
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
        for name, stored in self._ranges().items():
            value, low, high = self._factor(name) * np.array(stored)
            if logarithmic := name.startswith("saturation_current"):
                low, high = np.log10([low, high])
            self.sliders[name] = (widgets.FloatLogSlider if logarithmic else widgets.FloatSlider)(
                value=value,
                min=low,
                max=high,
                step=(high - low) / _STEPS,
                description=f"{names_of(name).title} ({self._units.unit(name)})",
                readout_format=".3e" if logarithmic or high < 0.01 else ".4g",
                continuous_update=False,
                style={"description_width": "17em"},
                layout={"width": "36em"},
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
        fits = {"The sliders": moved, start: self._as_fit(self._origin)}
        names = display.available(moved, ("resistance_shunt", *KEY_POINTS, "rmse"))
        rows = [(title, *(fit[name].item() for name in names)) for title, fit in fits.items()]
        if display.available(moved, display.MEASURED):
            rows.insert(0, ("Measured", *(display.numbers(moved, f"measured_{x}").item() for x in names)))
        factors, shown = [self._factor(name) for name in names], self._units.convert(moved)
        table = markup.table(
            ("", *(read.heading(shown, name) for name in names)),
            [(title, *map(read.number, np.multiply(row, factors))) for title, *row in rows],
        )
        self.view.value = markup.block(sections.curve_picture(self._curve, moved, 0), table)
