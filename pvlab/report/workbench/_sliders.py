"""The workbench's five parameter sliders, and the curve that they draw."""

from collections.abc import Callable

import ipywidgets as widgets
import numpy as np
import xarray as xr

from pvlab.curves import is_per_area, points
from pvlab.diode import current, key_points
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, Parameters, units_of
from pvlab.report import _reading as read
from pvlab.report.page import markup

_NAMES = ("photocurrent", "saturation_current", "resistance_series", "conductance_shunt", "nNsVth")
_STEPS = 1000


def _rough_guess(voltage: Array, measured: Array) -> Parameters:
    """An ideal diode that spans the generating points: somewhere to start when there is no fit."""
    lit = (voltage > 0) & (measured > 0)
    if not lit.any():
        raise ValueError("this curve has no point that generates power, so the sliders have no scale")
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

    def show(self, curves: xr.Dataset, index: int, fit: xr.Dataset) -> None:
        """Start from `fit`, the one row that belongs to curve `index`."""
        self._curves, self._index, self._fit = curves, index, fit
        self._start()

    def _start(self) -> None:
        # New sliders, since moving the limits of old ones would clip their values on the way.
        self._controls.children, self.view.value = (), ""
        for slider in self.sliders.values():
            slider.close()
        if read.is_ok(self._fit)[0]:
            self._origin = Parameters(*(self._fit[name].item() for name in PARAMETERS))
        else:
            self._origin = _rough_guess(*points(self._curves, self._index))
        light, dark, series, shunt, slope = self._origin
        resistance = float(key_points(*self._origin)["v_oc"]) / light
        ranges = (
            (light, 0.8 * light, 1.2 * light),
            (dark, np.log10(dark) - 3, np.log10(dark) + 3),
            (series, 0, max(3 * series, 0.15 * resistance)),
            (1 / shunt, 0, max(3 / shunt, 0.15 / resistance)),
            (slope, 0.7 * slope, 1.3 * slope),
        )
        for name, (value, low, high) in zip(_NAMES, ranges, strict=True):
            unit = units_of(name, per_area=is_per_area(self._curves))
            self.sliders[name] = (
                widgets.FloatLogSlider if name == "saturation_current" else widgets.FloatSlider
            )(
                value=value,
                min=low,
                max=high,
                step=(high - low) / _STEPS,
                description=f"{read.TITLES[name]} ({unit})",
                readout_format=".3e" if name == "saturation_current" or 0 < high < 0.01 else ".4g",
                continuous_update=False,
                style={"description_width": "15em"},
                layout={"width": "34em"},
            )
            self.sliders[name].observe(self._moved, "value")
        self._controls.children = (*self.sliders.values(), self.reset)
        self._draw()

    def _draw(self) -> None:
        light, dark, series, conductance, slope = (self.sliders[name].value for name in _NAMES)
        chosen = Parameters(light, dark, series, 1 / conductance if conductance else np.inf, slope)
        voltage, measured = points(self._curves, self._index)
        start = "The fit" if read.is_ok(self._fit)[0] else "A rough guess (no fit)"
        rows = {}
        for title, parameters in (("The sliders", chosen), (start, self._origin)):
            rmse = np.sqrt(np.mean((measured - current(voltage, *parameters)) ** 2))
            rows[title] = parameters._asdict() | key_points(*parameters) | {"rmse": rmse}
        per_area = is_per_area(self._curves)
        model = xr.Dataset(
            {
                name: ("curve", [value], {"units": units_of(name, per_area=per_area)})
                for name, value in rows["The sliders"].items()
            }
        )
        names = ("resistance_shunt", *KEY_POINTS, "rmse")
        table = markup.table(
            ("", *(read.heading(model, name) for name in names)),
            [(title, *(read.number(row[name]) for name in names)) for title, row in rows.items()],
        )
        # A single row stands for every curve, as a pooled fit does.
        self.view.value = markup.block(markup.curve_picture(self._curves, model, self._index), table)
