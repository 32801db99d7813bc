"""The results of a block of curves while they are being worked out, and the Dataset that they become."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from pvlab._version import __version__
from pvlab.curves import is_per_area
from pvlab.extraction._fixed import Fixed, volts_per_ideality
from pvlab.extraction._uncertainty import by_name, numbers
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, units_of

CARRIED = ("irradiance", "temperature", "cells_in_series", "time", "label", "module", "notes")
_SAME_PARAMETER = {"n": "nNsVth", "nNsVth": "n", "resistance_shunt": "conductance_shunt"}


@dataclass
class Table:
    """One row a curve. `values` and `errors` are records with the fields `_uncertainty.QUANTITIES`."""

    values: np.ndarray
    errors: np.ndarray
    sigma_v: Array
    sigma_i: Array
    rmse: Array
    points: np.ndarray
    iterations: np.ndarray
    stderr_widened: np.ndarray
    method: np.ndarray
    noise_method: np.ndarray
    reason: np.ndarray
    warning: np.ndarray

    @property
    def ok(self) -> np.ndarray:
        return self.reason == ""

    def warn(self, where: Any, text: Any) -> None:
        """Add a sentence, or one for each chosen row, to the warnings."""
        old = self.warning[where]
        self.warning[where] = np.where(old == "", old, old + "; ") + text

    def fail(self, where: Any, reason: Any) -> None:
        """Give rows a reason, and take their numbers away."""
        self.reason[where], self.warning[where], self.noise_method[where] = reason, "", ""
        self.stderr_widened[where] = False
        for column in (self.values, self.errors, self.sigma_v, self.sigma_i, self.rmse):
            column[where] = np.nan

    def move_to(self, where: Any, values: np.ndarray, rmse: Array) -> None:
        """Report another estimate. Its distance from the likelihood fit joins its standard errors."""
        shift = numbers(values) - numbers(self.values)[where]
        numbers(self.errors)[where] = np.hypot(numbers(self.errors)[where], shift)
        self.values[where], self.rmse[where] = values, rmse

    def replace(self, where: Any, other: "Table", chosen: Any) -> None:
        """Overwrite rows with the `chosen` rows of another table."""
        for field in fields(self):
            getattr(self, field.name)[where] = getattr(other, field.name)[chosen]


def join(tables: list[Table]) -> Table:
    """The tables' rows, in order."""
    if len(tables) == 1:
        return tables[0]
    return Table(*(np.concatenate([getattr(t, field.name) for t in tables]) for field in fields(Table)))


def to_dataset(table: Table, curves: xr.Dataset, fixed: Fixed, options: dict[str, str | int]) -> xr.Dataset:
    """The fit as users see it, with the conditions of `curves` (one row a row of `table`)."""
    values, errors = by_name(table.values, table.errors)
    names = [*PARAMETERS, *KEY_POINTS, "conductance_shunt"]
    carried = {name: curves.variables[name] for name in CARRIED if name in curves.data_vars}
    if (per_unit := volts_per_ideality(curves)) is not None:
        values["n"], errors["n"] = values["nNsVth"] / per_unit, errors["nNsVth"] / per_unit
        names.insert(len(PARAMETERS), "n")
        odd = (values["n"] + 2 * errors["n"] < 0.5) | (values["n"] - 2 * errors["n"] > 8)
        table.warn(odd, "implausible ideality factor: check cells_in_series and the voltage's unit")

    for name, given in fixed.items():  # As given, and not through a reciprocal or a product.
        values[name] = np.where(table.ok, given, np.nan)
        for same in errors.keys() & {name, _SAME_PARAMETER.get(name, name)}:
            errors[same] = np.where(np.isnan(values[same]), np.nan, 0.0)

    if "irradiance" in curves.variables:
        dark = table.ok & (curves["irradiance"].values <= 0)
        table.warn(dark, "dark sweep, by its stated irradiance: the photocurrent is stray light or an offset")

    columns = {name: values[name] for name in names} | {f"{name}_stderr": errors[name] for name in names}
    for name in ("sigma_v", "sigma_i", "rmse", "ok", "reason", "warning", "method", "noise_method"):
        columns[name] = getattr(table, name)
    for name in ("stderr_widened", "points", "iterations"):
        columns[name] = getattr(table, name)
    per_area = is_per_area(curves)
    # fastpath keeps text as Python strings, and spares a pandas round trip for each column.
    variables = {
        name: xr.Variable(
            ("curve",),
            np.ascontiguousarray(column),
            {"units": units_of(name, per_area=per_area)},
            fastpath=True,
        )
        for name, column in columns.items()
    }
    coords = {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)}
    attrs = {"pvlab_version": __version__, **options}
    return xr.Dataset(variables | {name: x.copy() for name, x in carried.items()}, coords, attrs)
