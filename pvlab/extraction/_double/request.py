"""What the arguments of `fit_curves` ask of the second pass."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.extraction._double.solver import B_2, I0_2, SIZE, B
from pvlab.extraction._fixed import SECOND, Fixed, as_circuits, holds_dark, volts_per_ideality
from pvlab.extraction._uncertainty import numbers
from pvlab.findings import Finding

MODELS = ("single", "double")
Request = np.dtype(
    [
        ("fixed", float, SIZE),  # A circuit of `solver`, with NaN for what is free.
        ("unlit", bool),  # The stated irradiance is 0.
        ("unknown", bool),  # n_2 is fixed, and the curve lacks the cells or the temperature for it.
    ]
)


def check_model(model: str) -> None:
    """Refuse an unknown model."""
    if model not in MODELS:
        raise ValueError(f"unknown model {model!r}; choose from {', '.join(MODELS)}")


def is_needed(model: str, method: str, start: Any, noise: str, fixed: dict[str, Any]) -> bool:
    """Whether these options call for two diodes or a dark fit. Raises if they do not go together."""
    check_model(model)
    if model == "single" and (names := [name for name in fixed if name in SECOND]):
        wording = "fixed {name} belongs to the second diode, and needs {model:option}"
        raise ValueError(Finding("bad_option", wording, name=names[0], model="double"))
    if model == "single" and not holds_dark(fixed.get("photocurrent")):
        return False
    what = Finding("", "{model:option}", model=model) if model == "double" else "a dark fit"
    refusals = {
        "{what} takes the method 'nsed' or 'cd', not {method!r}": method not in ("nsed", "cd"),
        "{what} finds its own starting values, and takes no {start:name}": start is not None,
        "{what} estimates the noise from its residuals, and takes no {noise:option}": noise == "paper",
    }
    for wording, applies in refusals.items():
        if applies:
            raise ValueError(Finding("bad_option", wording, what=what, method=method, noise=noise))
    return True


def requests(model: str, fixed: Fixed, curves: xr.Dataset) -> np.ndarray:
    """A `Request` for each curve."""
    asked = np.zeros(curves.sizes["curve"], Request)
    circuits = asked["fixed"]
    circuits[:, :I0_2] = numbers(as_circuits(fixed, curves))
    if "n_2" in fixed and volts_per_ideality(curves) is None:
        raise ValueError("fixed n_2 needs the curves' cells_in_series and temperature; without, fix nNsVth_2")
    second = as_circuits({name.removesuffix("_2"): fixed[name] for name in SECOND if name in fixed}, curves)
    circuits[:, I0_2] = second["saturation_current"] if model == "double" else 0.0
    circuits[:, B], circuits[:, B_2] = 1 / circuits[:, B], 1 / second["nNsVth"]
    if (circuits[:, B] <= circuits[:, B_2]).any():
        raise ValueError("the diodes are ordered by ideality: fix the second's above the first's")
    asked["unknown"] = np.isnan(circuits[:, B_2]) & ("n_2" in fixed)
    if "irradiance" in curves.variables:
        asked["unlit"] = curves["irradiance"].values <= 0
    return asked
