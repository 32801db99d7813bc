"""What the command, the page and the workbench show of a fit: which quantities, in which units and words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from pvlab.extraction.flags import has_fault, is_remark
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, names_of, units_of
from pvlab.report import _reading as read
from pvlab.report._reading import number as number

LEADING = ("measured_i_sc", "measured_v_oc", "measured_p_mp", "fill_factor", "efficiency")
MEASURED = (*LEADING, "measured_i_mp", "measured_v_mp")
SECOND_DIODE = ("saturation_current_2", "nNsVth_2", "n_2")
MODEL = (*PARAMETERS, "n", *SECOND_DIODE)
NOISE = ("rmse", "sigma_v", "sigma_i", "sigma_i_relative", "current_offset")

_LIGHT_ONLY = ("photocurrent", *KEY_POINTS, *MEASURED)
_DARK_ONLY = ("sigma_i_relative", "current_offset")
_PERCENT = ("fill_factor", "efficiency", "sigma_i_relative")
_LARGEST_CELL = 1000.0  # cm². Anything larger is a module, which is rated in A and W.
_PREFIXES = {"": 1.0, "m": 1e3, "µ": 1e6, "n": 1e9}
_AREA_POWER = {"A": -1, "W": -1, "S": -1, "Ω": 1}


def _column(dataset: xr.Dataset, name: str) -> Array:
    """A variable's values, all NaN if there is no such variable."""
    return dataset[name].values.astype(float) if name in dataset else np.full(dataset.sizes["curve"], np.nan)


def _per_area(dataset: xr.Dataset) -> np.ndarray:
    """Which rows are stored per cm². A run of the command that has both kinds says so in ``per_area``."""
    if "per_area" in dataset:
        return dataset["per_area"].values.astype(bool)
    units = read.units(dataset, "current" if "current" in dataset else "photocurrent")
    return np.full(dataset.sizes["curve"], units == units_of("current", per_area=True))


def _as_density(dataset: xr.Dataset) -> np.ndarray:
    """Which rows are shown per cm². That of a file which the command could not read follows the others."""
    area = _column(dataset, "area")
    dense = _per_area(dataset) | ((area > 0) & (area <= _LARGEST_CELL))
    if "flags" in dataset and not (unread := ~read.is_ok(dataset) & (dataset["flags"].values == "")).all():
        dense[unread] = dense[~unread][0]
    return dense


def _currents(dataset: xr.Dataset) -> Array:
    """The size of each row's current, NaN for a row without numbers."""
    if "current" in dataset:
        return np.fmax.reduce(dataset["current"].transpose("curve", ...).values, axis=1)
    return np.fmax(_column(dataset, "measured_i_sc"), _column(dataset, "photocurrent"))


class Units(NamedTuple):
    """The units in which rows are shown: per cm² or not, and the prefix of currents and powers."""

    density: bool
    prefix: str

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Units":
        """A lab's units for these fits or curves: per cm² if every device has an area."""
        density, currents = bool(_as_density(dataset).all()), _currents(dataset)
        largest = np.fmax.reduce(currents * cls(density, "").factor(dataset, "current"), initial=0)
        if largest <= 0:
            return cls(density, "m" * density)
        least = 1.0 if density else 0.1
        return cls(density, next((x for x, k in _PREFIXES.items() if largest * k >= least), "n"))

    def _prefix(self, name: str) -> str:
        """A saturation current is quoted with an exponent, and a resistance in ohms."""
        return self.prefix if units_of(name) in ("A", "W") and "saturation_current" not in name else ""

    def unit(self, name: str) -> str:
        """The unit of a variable; "1" for a pure number."""
        if name.removesuffix("_stderr") in _PERCENT:
            return "%"
        return self._prefix(name) + units_of(name, per_area=self.density)

    def factor(self, dataset: xr.Dataset, name: str) -> Array:
        """For each row, what turns a stored value into this unit."""
        area = np.where(_per_area(dataset) | (not self.density), 1.0, _column(dataset, "area"))
        scale = 100 if self.unit(name) == "%" else _PREFIXES[self._prefix(name)]
        return scale * area ** _AREA_POWER.get(units_of(name), 0)

    def convert(self, fits: xr.Dataset) -> xr.Dataset:
        """The fits in these units, for display alone: the model's equation does not hold in them."""
        converted = {
            name: ("curve", x.values * self.factor(fits, str(name)), {"units": self.unit(str(name))})
            for name, x in fits.data_vars.items()
            if x.dims == ("curve",) and (units_of(str(name)) in _AREA_POWER or self.unit(str(name)) == "%")
        }
        return fits.assign(converted)


def in_lab_units(fits: xr.Dataset) -> xr.Dataset:
    """The fits in the `Units` that suit them."""
    return Units.of(fits).convert(fits)


def is_dark(fits: xr.Dataset) -> np.ndarray:
    """Which rows are of dark sweeps: fitted as such, or not fitted for that cause."""
    if "flags" not in fits:
        return np.zeros(fits.sizes["curve"], bool)
    texts = fits["flags"].values.tolist()
    dark = {x for x in set(texts) if "no_light" in str(x) or {"dark", "not_fitted"} <= set(str(x).split())}
    return np.array([text in dark for text in texts], bool)


def groups(fits: xr.Dataset) -> dict[tuple[bool, bool], np.ndarray]:
    """The rows that can share a table or axes, by whether they are dark and whether they are per cm²."""
    dark, dense = is_dark(fits), _as_density(fits)
    kinds = dict.fromkeys(zip(dark.tolist(), dense.tolist(), strict=True))
    return {(a, b): np.flatnonzero((dark == a) & (dense == b)) for a, b in sorted(kinds, key=lambda x: x[0])}


def available(fits: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Those of the quantities that some row has a meaningful value for."""
    dark = is_dark(fits)
    hidden = _LIGHT_ONLY if dark.all() else () if dark.any() else _DARK_ONLY
    return [name for name in names if name not in hidden and not np.isnan(numbers(fits, name)).all()]


def model_columns(fits: xr.Dataset) -> list[str]:
    """The parameters for a narrow table: the ideality factors if every fit has them, and else nNsVth."""
    unknown = np.isnan(_column(fits, "n")[read.is_ok(fits)]).any()
    return [name for name in MODEL if name not in (("n", "n_2") if unknown else ("nNsVth", "nNsVth_2"))]


def numbers(fits: xr.Dataset, name: str) -> Array:
    """A quantity's values, with NaN for a second diode that the data do not support."""
    absent = name in SECOND_DIODE and _column(fits, "second_diode_supported") == 0
    return np.where(absent, np.nan, _column(fits, name))


def is_fixed(fits: xr.Dataset, name: str) -> np.ndarray:
    """In which rows a parameter was held at a given value."""
    exact = (_column(fits, f"{name}_stderr") == 0) & ~np.isnan(numbers(fits, name))
    return exact & (name in MODEL and "fixed" in fits.attrs)


def symbol(fits: xr.Dataset, name: str) -> str:
    """A quantity's name at the head of a narrow column; a current density is J."""
    name = name.removeprefix("measured_")
    return read.as_density(names_of(name).symbol, read.units(fits, name))


def _digits(value: float, count: int) -> str:
    """As `number`, with the trailing zeros that count."""
    return (
        f"{value:#.{count}g}".replace(".e", "e")
        if abs(value) < 10 ** (count - 1) * 0.95
        else number(value, count)
    )


def with_error(value: float, error: float, most: int = 6) -> tuple[str, str]:
    """A value with the digits that its standard error warrants, and that error; empty if there is none."""
    if not (np.isfinite(value) and 0 < error < np.inf):
        return number(value, most - 1), ""
    digits = int(np.floor(np.log10(abs(value) or error)) - np.floor(np.log10(error))) + 2
    text, spread = _digits(value, min(max(digits, 3), most)), _digits(error, 2 if digits <= most else 1)
    return text, f"{float(spread):.5f}" if "e" not in text and spread[1:] == "e-05" else spread


def cells(fits: xr.Dataset, name: str, most: int = 5) -> list[tuple[str, str]]:
    """Each row's value as text, and what follows it: ± its standard error, "fixed", or nothing."""
    values, errors = numbers(fits, name), _column(fits, f"{name}_stderr")
    pairs = (with_error(value, error, most) for value, error in zip(values, errors, strict=True))
    return [
        (value, "fixed" if fixed else error and f"± {error}")
        for (value, error), fixed in zip(pairs, is_fixed(fits, name), strict=True)
    ]


def flagged(fits: xr.Dataset) -> np.ndarray:
    """Which rows failed or have a fault. A remark, such as an undetermined parameter, does not count."""
    return ~read.is_ok(fits) | (has_fault(fits).values if {"ok", "warning"} <= set(fits) else False)


def outcomes(fits: xr.Dataset) -> tuple[int, int, int]:
    """How many rows were fitted; and of those, how many have a warning, and how many only a remark."""
    ok, faulty = read.is_ok(fits), flagged(fits)
    said = fits["warning"].values != "" if "warning" in fits else False
    return int(ok.sum()), int((ok & faulty).sum()), int((ok & ~faulty & said).sum())


def _kind(name: str, sentence: str) -> str:
    if name == "warning":
        return "remark" if is_remark(sentence) else "warning"
    return "not fitted" if name == "reason" else "note"


def messages(fits: xr.Dataset, row: int) -> dict[str, str]:
    """What there is to say of one row, under "not fitted", "warning", "remark" and "note"."""
    found: dict[str, list[str]] = {"not fitted": [], "warning": [], "remark": [], "note": []}
    for name in ("reason", "warning", "notes"):
        for sentence in filter(None, read.text_at(fits, name, row).split("; ")):
            found[_kind(name, sentence)].append(sentence)
    return {kind: "; ".join(sentences) for kind, sentences in found.items() if sentences}


def tallies(fits: xr.Dataset) -> dict[str, list[read.Tally]]:
    """The distinct messages of all rows, the commonest first, under the headings of `messages`."""
    found: dict[str, list[read.Tally]] = {"not fitted": [], "warning": [], "remark": [], "note": []}
    for name in ("reason", "warning", "notes"):
        for entry in read.tally(fits, name):
            found[_kind(name, entry.wording)].append(entry)
    return found


def about_device(fits: xr.Dataset) -> str:
    """For one row: what its densities and its efficiency rest on, or what an efficiency would need."""
    (area,), (irradiance,) = _column(fits, "area"), _column(fits, "irradiance")
    per_area, facts = _per_area(fits)[0], []
    if area > 0 and not per_area:
        facts.append(f"Area {number(area, 5)} cm²")
        if Units.of(fits).density:
            whole = in_lab_units(fits.drop_vars("area"))
            facts[0] += "".join(
                f", {symbol(whole, name)} {number(whole[name].item())} {read.units(whole, name)}"
                for name in available(whole, ("measured_i_sc", "measured_p_mp"))
            )
    if irradiance > 0:
        facts.append(f"Irradiance {number(irradiance)} W/m²")
    lacking = ["the irradiance"] * (not irradiance > 0) + ["the area"] * (not per_area and not area > 0)
    if lacking and available(fits, ["measured_p_mp"]):
        facts.append(f"An efficiency needs {' and '.join(lacking)}")
    return " ".join(f"{fact}." for fact in facts)


def about_fit(fits: xr.Dataset) -> str:
    """For one row that was fitted: its model, method and points."""
    two = "second_diode_supported" in fits and fits["second_diode_supported"].item()
    method = read.text_at(fits, "method", 0) or fits.attrs.get("method", "an unrecorded method")
    text = f"{'two diodes' if two else 'one diode'}, fitted by {method}"
    if "points" in fits:
        text += f" to {fits['points'].item():,} points"
    if (count := _column(fits, "points_left_out")[0]) > 0:
        text += f", with {count:,.0f} more left out"
    return text


def tried_two_diodes(fits: xr.Dataset) -> bool:
    """Whether the fits looked for a second diode."""
    asked = (
        fits.attrs.get("model") != "single"
        and "saturation_current_2=0.0," not in f"{fits.attrs.get('fixed')},"
    )
    return asked and "second_diode_supported" in fits


def verdict(fits: xr.Dataset) -> str:
    """Whether the data support a second diode, in a sentence; empty if none was tried."""
    if not tried_two_diodes(fits) or not (ok := read.is_ok(fits)).any():
        return ""
    supported = int(fits["second_diode_supported"].values[ok].sum())
    if ok.size > 1:
        return f"The data support a second diode in {supported:,} of {ok.sum():,} fits."
    (p,) = _column(fits, "second_diode_p_value")
    evidence = "" if np.isnan(p) else " (p < 0.001)" if p < 0.001 else f" (p = {p:.2g})"
    return f"The data {'support' if supported else 'do not support'} a second diode{evidence}."
