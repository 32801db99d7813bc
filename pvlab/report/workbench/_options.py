"""The workbench's controls for how the curves are fitted."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets
import numpy as np

from pvlab.extraction import METHODS
from pvlab.report.options import parse_fixed, parse_voltage_range
from pvlab.report.workbench._chooser import row

_MODELS = {"One diode": "single", "Two diodes": "double"}
_SCREENING = {"As the method does": None, "On": True, "Off": False}


class Options:
    """A control for each argument of `fit_curves` that the panel sets; `on_change` follows any of them."""

    def __init__(self, on_change: Callable[..., None]) -> None:
        def sized(label: float, width: float) -> dict[str, Any]:
            return {"style": {"description_width": f"{label}em"}, "layout": {"width": f"{width}em"}}

        self.controls: dict[str, widgets.Widget] = {
            "model": widgets.Dropdown(options=_MODELS, description="Model", **sized(4, 13)),
            "method": widgets.Dropdown(options=list(METHODS), description="Method", **sized(4, 13)),
            "screen": widgets.Dropdown(
                options=list(_SCREENING),
                description="Screen",
                tooltip="Leave out dropouts, spikes and other bad points; nsed and ramp do by default",
                **sized(4, 17),
            ),
            "pool": widgets.Checkbox(
                description="Pool",
                tooltip="One fit for repeated sweeps of one device",
                indent=False,
                layout={"width": "5em"},
            ),
            "voltage_range": widgets.Text(
                description="Voltage range",
                placeholder="0 to 0.6, in V",
                tooltip="Fit only the points between two voltages; none is an open end",
                continuous_update=False,
                **sized(7, 18),
            ),
            "fixed": widgets.Text(
                description="Fixed",
                placeholder="n=1.2, resistance_series=0.3",
                tooltip="In A, V and Ω. photocurrent=0 fits one diode to a dark sweep",
                continuous_update=False,
                **sized(4, 26),
            ),
        }
        self.widget = row(*self.controls.values())
        self.keep()
        for control in self.controls.values():
            control.observe(on_change, "value")

    def fill(
        self, *, method: str, model: str, pool: bool, screen: Any, voltage_range: Any, fixed: Any
    ) -> None:
        """Show arguments that were given in code."""
        choices = {"method": METHODS, "model": _MODELS.values(), "screen": _SCREENING.values()}
        for (name, allowed), value in zip(choices.items(), (method, model, screen), strict=True):
            if value not in allowed:
                raise ValueError(f"{name} must be one of {', '.join(map(str, allowed))}, not {value!r}")
        if isinstance(fixed, Mapping):
            fixed = ", ".join(f"{name}={value}" for name, value in fixed.items())
        shown = {
            "method": method,
            "model": model,
            "pool": bool(pool),
            "screen": next(label for label, value in _SCREENING.items() if value == screen),
            "voltage_range": "" if voltage_range is None else " to ".join(map(str, np.ravel(voltage_range))),
            "fixed": str(fixed or ""),
        }
        for name, value in shown.items():
            self.controls[name].value = value

    def arguments(self) -> dict[str, Any]:
        """What the controls say, for `fit_curves`."""
        shown = {name: control.value for name, control in self.controls.items()}
        return shown | {
            "screen": _SCREENING[shown["screen"]],
            "voltage_range": parse_voltage_range(shown["voltage_range"]),
            "fixed": parse_fixed(shown["fixed"]),
        }

    def keep(self) -> None:
        """Remember the controls, as those of the fits on show."""
        self._kept = {name: control.value for name, control in self.controls.items()}

    def restore(self) -> None:
        """Put the controls back as they were kept."""
        for name, value in self._kept.items():
            self.controls[name].value = value
