"""The workbench's controls for how the curves are fitted."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from pvlab.quantities import PARAMETERS, names_of
from pvlab.report.display import SECOND_DIODE, Units
from pvlab.report.options import METHOD_TITLES, parse_fixed, parse_model, parse_voltage_range
from pvlab.report.workbench._chooser import row, sized, text_box

# Each list's entries, and the argument of `fit_curves` that each stands for.
_LISTS: dict[str, dict[str, Any]] = {
    "model": {
        "One diode": "single",
        "Two diodes": "double",
        "Thin film": "thin_film",
        "Reverse breakdown": "breakdown",
        "Substrings": "substrings",
    },
    "method": {f"{name}: {title}": name for name, title in METHOD_TITLES.items()},
    "screen": {"As the method does": None, "On": True, "Off": False},
}
# The Fixed box also takes the symbols that the tables show, in any case, and with J for a current density.
_BY_SYMBOL = {names_of(name).symbol.lower(): name for name in (*PARAMETERS, "n", *SECOND_DIODE)}
_BY_SYMBOL |= {f"j{symbol[1:]}": name for symbol, name in _BY_SYMBOL.items() if symbol.startswith("i")}


def as_shown(name: str, value: Any) -> Any:
    """Return what a control holds when it stands for this argument of `fit_curves`."""
    if name in _LISTS:  # An entry that the list lacks stands under its own name.
        entries = (entry for entry, meant in _LISTS[name].items() if meant == value)
        return next(entries, getattr(value, "name", str(value)))
    if name == "pool":
        return bool(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{parameter}={x}" for parameter, x in value.items())
    return "" if value is None else " to ".join(map(str, np.ravel(value)))


def _display_only_with(entry: str, chosen: str) -> str | None:
    return None if chosen == entry else "none"


class Options:
    """A control for each argument of `fit_curves` that the panel sets; `on_change` follows any of them."""

    def __init__(self, on_change: Callable[..., None]) -> None:
        self.controls: dict[str, widgets.Widget] = {
            "model": widgets.Dropdown(options=list(_LISTS["model"]), **sized("Model", 14)),
            "method": widgets.Dropdown(options=list(_LISTS["method"]), **sized("Method", 25)),
            "screen": widgets.Dropdown(options=list(_LISTS["screen"]), **sized("Screening", 17)),
            "pool": widgets.Checkbox(indent=False, tooltip="One fit for repeated sweeps", **sized("Pool", 5)),
            "voltage_range": text_box("Voltage range", "0 to 0.6, in V", 17),
            "fixed": text_box("Fixed", "n=1.2, Rs=0.3", 20),
        }
        self.of_circuit = {  # The argument of a circuit that takes one, shown while that circuit is chosen.
            "Thin film": text_box("Built-in voltage", "0.9, in V a cell", 17),
            "Substrings": text_box("How many", "3", 10),
        }
        self.fixed_units = widgets.Label()
        self.widget = row(*self.controls.values(), self.fixed_units, *self.of_circuit.values())
        self._lists = {name: dict(entries) for name, entries in _LISTS.items()}
        self._fixed_in_code = "", dict[str, float]()  # The box's text, and what it stands for.
        self.keep()
        for entry, box in self.of_circuit.items():
            hide = partial(_display_only_with, entry)
            widgets.dlink((self.controls["model"], "value"), (box.layout, "display"), hide)
        for control in (*self.controls.values(), *self.of_circuit.values()):
            control.observe(on_change, "value")

    def fill(self, **arguments: Any) -> None:
        """Show arguments that were given in code."""
        parse_model(model := arguments["model"])
        self._lists["model"][as_shown("model", model)] = model  # It may be a circuit of the user's own.
        self.controls["model"].options = list(self._lists["model"])
        for name, value in arguments.items():
            if name in _LISTS and value not in (known := self._lists[name].values()):
                raise ValueError(f"{name} must be one of {', '.join(map(str, known))}, not {value!r}")
            self.controls[name].value = as_shown(name, value)
        text = self.controls["fixed"].value
        self._fixed_in_code = text, parse_fixed(text) or {}

    def arguments(self) -> dict[str, Any]:
        """Return what the controls say, as arguments of `fit_curves`; all but ``fixed``."""
        chosen = {name: entries[self.controls[name].value] for name, entries in self._lists.items()}
        box = self.of_circuit.get(self.controls["model"].value)
        chosen["model"] = parse_model(f"{chosen['model']}({box.value})" if box else chosen["model"])
        voltage_range = parse_voltage_range(self.controls["voltage_range"].value)
        return chosen | {"pool": self.controls["pool"].value, "voltage_range": voltage_range}

    def fixed(self, curves: xr.Dataset) -> dict[str, Any]:
        """Return the fixed values in the units that these curves store.

        The box is in the units that the tables show. Values that were given in code are stored ones, as for
        `fit_curves`, so for them it is the box that gets converted.
        """
        units, box = Units.of(curves), self.controls["fixed"]
        self.fixed_units.value = "in " + ", ".join(
            f"{units.unit(name)} for {names_of(name).symbol}" for name in PARAMETERS[:3]
        )
        text, given = self._fixed_in_code
        if box.value == text:
            box.value = as_shown("fixed", {x: f"{given[x] * units.factor(curves, x)[0]:.6g}" for x in given})
            self._fixed_in_code = box.value, given
            return given
        stored = {}
        for name, value in (parse_fixed(box.value, _BY_SYMBOL) or {}).items():
            values = value / units.factor(curves, name)
            stored[name] = values[0] if (values == values[0]).all() else values
        return stored

    def keep(self) -> None:
        """Remember the choices, as those of the fits on show."""
        self._kept = {name: self.controls[name].value for name in (*_LISTS, "pool")}

    def restore(self) -> None:
        """Put the choices back as they were kept. Typed text stays, so that it can be corrected."""
        if self.controls["model"].value != self._kept["model"]:
            for box in self.of_circuit.values():
                box.value = ""  # Once hidden, a mistyped box could not be corrected.
        for name, value in self._kept.items():
            self.controls[name].value = value
