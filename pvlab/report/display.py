"""What the command, the page and the workbench show of a fit: which quantities, and in which units."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab.diode.model_function import usual_name
from pvlab.extraction.flags import has_fault, has_flag
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, units_of
from pvlab.report import reading as read

LEADING = ("measured_i_sc", "measured_v_oc", "measured_p_mp", "fill_factor", "efficiency")
MEASURED = (*LEADING, "measured_i_mp", "measured_v_mp")
SECOND_DIODE = ("saturation_current_2", "nNsVth_2", "n_2")
NOISE = ("rmse", "sigma_v", "sigma_i", "sigma_i_relative")

# The kinds of row that never share a table, a median or a pair of axes, with the title of each.
KINDS = {
    "light": "Light sweeps",
    "dark": "Dark sweeps",
    "dead": "Dead or unusable sweeps",
    "unread": "Files that could not be read",
}
GROUPS = [(kind, is_per_area) for kind in KINDS for is_per_area in (True, False)]  # In the order shown.

_ZERO_IF_ABSENT = ("photocurrent", "current_offset", "sigma_i_relative")  # The fit has no such term.
_PERCENT = ("fill_factor", "efficiency", "sigma_i_relative")
_LARGEST_CELL = 1000.0  # cm². Anything larger is a module, which is rated in A and W.
_PREFIXES = {"": 1.0, "m": 1e3, "µ": 1e6, "n": 1e9}
_SMALLEST_SHOWN = 0.1  # A largest current below this takes the next prefix: 0.2 A, but 80 mA.
_SMALLEST_DENSITY_SHOWN = 1.0  # Densities take it sooner, since every lab quotes Jsc in mA/cm².
_AREA_POWER = {"A": -1, "W": -1, "S": -1, "Ω": 1}
_FAILURES_FIRST = 2  # Among the worst curves. A hundred that failed alike must not hide the poor fits.


def kinds(fits: xr.Dataset) -> np.ndarray:
    """Return the key of `KINDS` for each row. Every view decides here what is light, dark or dead."""
    if "flags" not in fits:  # A file of the first release, which fitted light sweeps alone.
        return np.full(fits.sizes["curve"], "light")
    failed = ~read.is_ok(fits)
    unread = failed & (fits["flags"].values == "")  # The command's row for a file, which no fit has seen.
    dark = has_flag(fits, "dark", "no_light").values
    dead = has_flag(fits, "dead").values | failed & np.isnan(read.column(fits, "measured_p_mp"))
    return np.select([unread, dark, dead], ["unread", "dark", "dead"], "light")


def _per_area(dataset: xr.Dataset) -> np.ndarray:
    """Tell which rows are stored per cm². A run of the command with both kinds says so in ``per_area``."""
    if "per_area" in dataset:
        return dataset["per_area"].values.astype(bool)
    units = read.units(dataset, "current" if "current" in dataset else "i_sc")
    return np.full(dataset.sizes["curve"], units == units_of("current", per_area=True))


def _as_density(dataset: xr.Dataset) -> np.ndarray:
    """Tell which rows are shown per cm²: those stored so, and cells of known area."""
    area = read.column(dataset, "area")
    return _per_area(dataset) | ((area > 0) & (area <= _LARGEST_CELL))


def groups(fits: xr.Dataset) -> dict[tuple[str, bool], np.ndarray]:
    """Return the rows that can share a table or axes, by their kind and by whether they are per cm²."""
    kind, dense = kinds(fits), _as_density(fits)
    found = {(x, y): np.flatnonzero((kind == x) & (dense == y)) for x, y in GROUPS}
    return {key: rows for key, rows in found.items() if rows.size}


def _short_circuit_currents(dataset: xr.Dataset) -> Array:
    """Return about the Isc of each fit or curve, and NaN for a row without numbers."""
    if "current" not in dataset:
        return np.fmax(read.column(dataset, "measured_i_sc"), read.column(dataset, "photocurrent"))
    nearest_to_zero = abs(dataset["voltage"]).fillna(np.inf).argmin("point")
    return dataset["current"].isel(point=nearest_to_zero).values


def _stored_unit(name: str, per_area: bool = False) -> str:
    """Return pvlab's unit for a variable. A circuit's own quantities have none, and are shown as stored."""
    return units_of(usual_name(name.removesuffix("_stderr")) or name, per_area=per_area)


class Units(NamedTuple):
    """The units in which rows are shown: per cm² or not, and the prefix of currents and powers."""

    density: bool
    prefix: str

    @classmethod
    def of(cls, dataset: xr.Dataset, rows: Any = slice(None)) -> "Units":
        """Return a lab's units for some rows of these fits or curves.

        They are per cm² if all those devices have an area. The prefix suits the whole set, so that a curve
        has the same units alone and among the others.
        """
        dense = _as_density(dataset)
        density = bool(dense[rows].all())
        currents = _short_circuit_currents(dataset) * cls(density, "").factor(dataset, "current")
        largest = np.fmax.reduce(currents[dense == density], initial=0)
        if largest <= 0:
            return cls(density, "m" if density else "")
        least = _SMALLEST_DENSITY_SHOWN if density else _SMALLEST_SHOWN
        return cls(density, next((x for x, scale in _PREFIXES.items() if largest * scale >= least), "n"))

    def _prefix(self, name: str) -> str:
        """Return a variable's prefix. A saturation current is quoted with an exponent, and so has none."""
        return self.prefix if _stored_unit(name) in ("A", "W") and "saturation_current" not in name else ""

    def unit(self, name: str) -> str:
        """Return the unit of a variable; "1" for a pure number."""
        if name.removesuffix("_stderr") in _PERCENT:
            return "%"
        return self._prefix(name) + _stored_unit(name, self.density)

    def factor(self, dataset: xr.Dataset, name: str) -> Array:
        """Return, for each row, the factor that turns a stored value into this unit."""
        area = np.where(_per_area(dataset) | (not self.density), 1.0, read.column(dataset, "area"))
        scale = 100 if self.unit(name) == "%" else _PREFIXES[self._prefix(name)]
        return scale * area ** _AREA_POWER.get(_stored_unit(name), 0)

    def convert(self, fits: xr.Dataset) -> xr.Dataset:
        """Return the fits in these units, for display alone: the model's equation does not hold in them."""
        converted = {
            name: ("curve", x.values * self.factor(fits, str(name)), {"units": self.unit(str(name))})
            for name, x in fits.data_vars.items()
            if x.dims == ("curve",)
            and (_stored_unit(str(name)) in _AREA_POWER or self.unit(str(name)) == "%")
        }
        return fits.assign(converted)


def parameters(fits: xr.Dataset) -> list[str]:
    """Return the model's parameters: whatever else has a standard error, beside the key points.

    The shunt conductance is left out, since it repeats the shunt resistance.
    """
    others = (*KEY_POINTS, *MEASURED, "conductance_shunt")
    has_error = [str(name) for name in fits.data_vars if f"{name}_stderr" in fits]
    return [name for name in has_error if name not in others] or [x for x in PARAMETERS if x in fits]


def numbers(fits: xr.Dataset, name: str) -> Array:
    """Return a quantity's values, with NaN where the fit has no such term, as a second diode."""
    values = read.column(fits, name)
    lacks_diode = name in SECOND_DIODE and read.column(fits, "second_diode_supported") == 0
    lacks_term = name in _ZERO_IF_ABSENT and values == 0
    return np.where(lacks_diode | lacks_term, np.nan, values)


def available(fits: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Return those of the quantities for which some row has a value."""
    return [name for name in names if not np.isnan(numbers(fits, name)).all()]


def is_fixed(fits: xr.Dataset, name: str) -> np.ndarray:
    """Tell in which rows a parameter was held at a given value."""
    exact = (read.column(fits, f"{name}_stderr") == 0) & ~np.isnan(numbers(fits, name))
    return exact & ("fixed" in fits.attrs and name not in (*KEY_POINTS, *MEASURED))


def flagged(fits: xr.Dataset) -> np.ndarray:
    """Tell which rows failed or have a fault. A remark, such as an undetermined parameter, does not count."""
    return ~read.is_ok(fits) | (has_fault(fits).values if {"ok", "warning"} <= set(fits) else False)


def is_measured_badly(fits: xr.Dataset) -> np.ndarray:
    """Tell which rows' points or measured values cannot be trusted. A fit of an old release does not say."""
    return read.column(fits, "measurement_ok") == 0


def with_error_or_limit(fits: xr.Dataset, name: str, most_digits: int = 6) -> list[tuple[str, str]]:
    """Return each row's value and its error as text, or its lower limit if nothing more is known."""
    columns = numbers(fits, name), *(read.column(fits, f"{name}_{x}") for x in ("stderr", "lower_limit"))
    return [
        (f"> {read.number(limit, 2)}", "") if limit > 0 else read.with_error(value, error, most_digits)
        for value, error, limit in zip(*columns, strict=True)
    ]


def worst_first(fits: xr.Dataset) -> np.ndarray:
    """Return the rows in order: a few failures, the fits with a warning, the other failures, and the rest.

    Fits of one class go by how far they miss their points, as a part of the current.
    """
    failed = ~read.is_ok(fits)
    first_failures = failed & (np.cumsum(failed) <= _FAILURES_FIRST)
    rank = np.select([first_failures, failed, flagged(fits)], [0, 2, 1], 3)
    misfit = read.column(fits, "rmse") / read.column(fits, "i_sc")
    misfit = np.where(np.isnan(misfit), read.column(fits, "sigma_i_relative"), misfit)  # Of a dark sweep.
    return np.lexsort((-misfit, rank))


def tried_two_diodes(fits: xr.Dataset) -> bool:
    """Tell whether the fits looked for a second diode."""
    held_at_zero = "saturation_current_2=0.0" in fits.attrs.get("fixed", "").split(", ")
    return "second_diode_supported" in fits and fits.attrs.get("model") != "single" and not held_at_zero
