"""The workbench's parameter sliders, and the curve that they draw."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from pvlab import diode
from pvlab.diode.model_function import usual_name
from pvlab.extraction import fitted_current, model_of
from pvlab.findings import as_argument
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Table
from pvlab.report.page import markup
from pvlab.report.plots.curves import curve_picture
from pvlab.report.plots.traces import Trace

_SECOND = ("saturation_current_2", "nNsVth_2")
_STEPS = 1000
_VOC_OVER_NNSVTH = 20  # About that of silicon, for a first guess.
# The sliders of Rs and of the shunt reach at least this part of Voc / Isc and of its inverse, which visibly
# bends any curve, however small the fitted values are.
_VISIBLE_LOSS = 0.15
_SPREAD = {"photocurrent": 0.2, "nNsVth": 0.3}  # How far their sliders go, as a part of the fitted value.


def _rough_guess(trace: Trace) -> xr.Dataset:
    """Return an ideal diode that spans the generating points: somewhere to start when there is no fit."""
    v_oc, i_sc = trace.corner
    if not i_sc:
        raise ValueError("the sliders have no scale: this curve has no fit and no point that generates power")
    values = i_sc, i_sc * np.exp(-_VOC_OVER_NNSVTH), 0.0, np.inf, v_oc / _VOC_OVER_NNSVTH
    guess = {name: ("curve", [x]) for name, x in zip((*PARAMETERS, "ok"), (*values, True), strict=True)}
    return trace.fit.drop_attrs(deep=False).drop_encoding().assign(guess)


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
        self._trace = trace = Trace(curves, fits, index, units, "")
        self._controls.children, self.view.value = (), ""
        self._fit = _rough_guess(trace) if trace.failed else trace.fit
        self._model = model_of(self._fit)
        self._curve = trace.curve[["voltage", "current"]].isel(point=trace.known).assign_coords(curve=[index])
        self._curve["is_left_out"] = (("curve", "point"), [~trace.kept])
        names = (
            self._model.arguments if self._model else (*PARAMETERS, *display.available(self._fit, _SECOND))
        )
        self._origin = {name: self._fit[name].item() for name in names if name in self._fit}
        self._start()

    def _factor(self, name: str) -> float:
        return self._trace.units.factor(self._fit, name).item()

    def _slider_range(self, name: str, value: float) -> tuple[str, float, float, float]:
        """Return the quantity that a parameter's slider sets, its value, minimum and maximum, as stored."""
        trace, usual = self._trace, usual_name(name)
        volts, amperes = np.abs([trace.voltage, trace.current]).max(axis=1) if trace.dark else trace.corner
        if usual == "saturation_current" and value > 0:
            return name, value, value / 1e3, value * 1e3
        if usual == "resistance_series":
            return name, value, 0, max(3 * value, _VISIBLE_LOSS * volts / amperes)
        if name == "resistance_shunt":  # A dark sweep shows far smaller conductances.
            least = 0 if trace.dark and np.isfinite(value) else _VISIBLE_LOSS * amperes / volts
            return "conductance_shunt", 1 / value, 0, max(3 / value, least)
        error = np.nan_to_num(trace.value(f"{name}_stderr"), posinf=0)
        spread = _SPREAD[usual] * abs(value) if usual in _SPREAD else max(abs(value), 3 * error)
        low, high = self._model.bounds[name] if self._model else (0, np.inf)
        return name, value, min(max(value - spread, low), value), min(value + spread, high)

    def _start(self) -> None:
        # New sliders, since moving the limits of old ones would clip their values on the way.
        while self.sliders:
            self.sliders.popitem()[1].close()
        free = self._model.parameters if self._model else self._origin
        shown = self._trace.units.convert(self._fit.assign(conductance_shunt=("curve", [0.0])))
        for name, *stored in (self._slider_range(x, self._origin[x]) for x in free):
            value, low, high = self._factor(name) * np.array(stored)
            if not low < high < np.inf:  # Such as the photocurrent of a dark sweep.
                continue
            if logarithmic := name.startswith("saturation_current") and low > 0:
                low, high = np.log10([low, high])
            self.sliders[name] = (widgets.FloatLogSlider if logarithmic else widgets.FloatSlider)(
                value=value,
                min=low,
                max=high,
                step=(high - low) / _STEPS,
                description=f"{read.symbol(shown, name)} ({read.units(shown, name)})".removesuffix(" ()"),
                readout_format=".3e" if logarithmic or 0 < high < 0.01 else ".4g",
                continuous_update=False,
                style={"description_width": "8.5em"},
                layout={"width": "22em"},
            )
            self.sliders[name].observe(self._moved, "value")
        self._controls.children = (*self.sliders.values(), self.reset)
        self._draw()

    def _as_fit(self, parameters: dict[str, Any]) -> xr.Dataset:
        """The fit's row with other parameters, their key points, and their rmse on the same points."""
        trace, values = self._trace, parameters
        if trace.failed or not np.isnan(trace.value("p_mp")):  # A dark fit has no key points.
            values = parameters | (self._model or diode).key_points(**parameters)
        fit = self._fit.assign({name: ("curve", [x], self._fit[name].attrs) for name, x in values.items()})
        misses = trace.current[trace.kept] - fitted_current(fit, trace.voltage[trace.kept])
        return fit.assign(rmse=("curve", [np.sqrt(np.mean(misses**2))]))

    def _draw(self) -> None:
        chosen = self._origin | {name: x.value / self._factor(name) for name, x in self.sliders.items()}
        if (conductance := chosen.pop("conductance_shunt", None)) is not None:
            chosen["resistance_shunt"] = 1 / conductance if conductance else np.inf
        moved, units = self._as_fit(chosen), self._trace.units
        start = "A rough guess (no fit)" if self._trace.failed else "The fit"
        shown = units.convert(moved)
        names = display.available(shown, ("resistance_shunt", *KEY_POINTS, "rmse"))
        sources = {"Measured": (shown, "measured_")} if display.available(shown, display.MEASURED) else {}
        sources |= {"The sliders": (shown, ""), start: (units.convert(self._as_fit(self._origin)), "")}
        rows = [
            (title, *(read.number(read.column(fit, prefix + name).item()) for name in names))
            for title, (fit, prefix) in sources.items()
        ]
        table = Table(("", *(read.column_heading(shown, name) for name in names)), rows)
        picture = curve_picture(self._curve, moved, 0, units)._replace(height=4.8)  # It is shown narrower.
        self.view.value = markup.as_html([picture, table], as_argument)
