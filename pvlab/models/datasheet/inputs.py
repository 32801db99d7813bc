"""A datasheet's values in V, A and K, and the reasons for which one is refused."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pvlab._arguments import as_array
from pvlab.quantities import Array

QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)")
_PER_KELVIN = re.compile(r"(.*)/(?:K|[°º]?C|℃|degC)", re.IGNORECASE)
_BASE_UNITS = {"v_mp": "V", "v_oc": "V", "i_mp": "A", "i_sc": "A", "alpha_sc": "A", "beta_voc": "V"}
_BASE_UNITS |= {"rated_power": "W"}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_FRACTIONS = {"%": 1e-2, "ppm": 1e-6, "1": 1.0, "": 1.0}
_COEFFICIENT_OF = {"alpha_sc": "i_sc", "beta_voc": "v_oc"}
_EXTRAS = ("gamma_pmp", "low_light_efficiency", "rated_power")
_OPTIONAL = ("alpha_sc", "beta_voc", "cells_in_series", *_EXTRAS)
_GAMMA_PER_BETA = 1.35  # Both in %/K; the median of the CEC list


class Notes:
    """One message a row of a batch."""

    def __init__(self, count: int) -> None:
        self._text = np.full(count, "", dtype=object)
        self.empty = np.ones(count, dtype=bool)

    def add(self, rows: np.ndarray, template: str, *values: np.ndarray) -> None:
        """Append `template`, filled with each row's `values`, in the rows of a mask."""
        for row, *items in zip(np.flatnonzero(rows), *(x[rows].tolist() for x in values), strict=True):
            self._text[row] += ("" if self.empty[row] else "; ") + template.format(*items)
        self.empty = self.empty & ~rows

    def add_first(self, rows: np.ndarray, template: str, *values: np.ndarray) -> None:
        """As `add`, in the rows that have no message yet."""
        self.add(rows & self.empty, template, *values)

    @property
    def text(self) -> np.ndarray:
        """The messages; empty where there is none."""
        return self._text.astype(str)


def unit_factor(name: str, unit: str) -> float | None:
    """What turns `unit`, such as mA, into the A or V of the quantity `name`; None if nothing does."""
    return _PREFIXES.get(unit[:-1]) if unit[-1:].upper() == _BASE_UNITS.get(name) else None


def _quantity(name: str, text: str, whole: float) -> float:
    """The value of text such as ``-80 mV/K``. `whole` is what a percentage refers to."""
    if text.strip().lower() in ("", "-", "–", "n/a", "nan"):
        return np.nan
    if (match := QUANTITY.fullmatch(re.sub(r"[-−–]\s*", "-", text.strip()))) is None:
        raise ValueError
    number, unit = float(match[1]), "".join(match[2].split())
    if not unit:
        return number
    if name == "low_light_efficiency" and unit == "%":
        return number / 100
    if name == "rated_power":
        unit = unit.removesuffix("p")
    if name in (*_COEFFICIENT_OF, "gamma_pmp"):
        if (per_kelvin := _PER_KELVIN.fullmatch(unit)) is None:
            raise ValueError
        unit = per_kelvin[1]
        if unit in _FRACTIONS:
            return number * _FRACTIONS[unit] * (100 if name == "gamma_pmp" else whole)
    if (factor := unit_factor(name, unit)) is None:
        raise ValueError
    return number * factor


def columns_of(**given: Any) -> tuple[dict[str, Array], Notes]:
    """Equally long columns of floats, and the reason of each row that holds something else.

    A key point must come before its temperature coefficient, which may be a percentage of it. An
    unreadable one of the extras becomes inf, for `check_extras` to judge.
    """
    arrays = {name: np.atleast_1d(np.nan if values is None else values) for name, values in given.items()}
    for name, values in arrays.items():
        if values.ndim > 1:
            raise ValueError(f"{name} must be one value or a 1-D array, not {values.ndim}-D")
    lengths = {name: len(values) for name, values in arrays.items() if len(values) != 1}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the arguments differ in length: {listed}")
    count = next(iter(lengths.values()), 1)
    indexes = [x.index for x in given.values() if isinstance(x, pd.Series) and len(x) == count]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("the pandas Series have different indexes; align them first")

    sheet: dict[str, Array] = {}
    reasons = Notes(count)
    for name, values in arrays.items():
        values = np.broadcast_to(as_array(values, object) if np.ma.is_masked(values) else values, count)
        try:
            sheet[name] = values.astype(float)
        except (TypeError, ValueError):
            sheet[name], unreadable = np.full(count, np.nan), np.zeros(count, dtype=bool)
            wholes = sheet[_COEFFICIENT_OF.get(name, name)]
            for row in np.flatnonzero(~pd.isna(values)):
                try:
                    sheet[name][row] = _quantity(name, str(values[row]), wholes[row])
                except ValueError:
                    unreadable[row] = True
            if name in _EXTRAS:
                sheet[name][unreadable] = np.inf
            else:
                reasons.add(unreadable, f"{name} is {{!r}}, not a number with a unit that fits it", values)
    return sheet, reasons


def check_values(sheet: dict[str, Array], reasons: Notes) -> None:
    """Refuse the rows that no single-diode curve can meet."""
    for name, values in sheet.items():
        if name not in _OPTIONAL:
            reasons.add_first(np.isnan(values), f"{name} is missing (NaN)")
        if name not in _EXTRAS:
            reasons.add_first(np.isinf(values), f"{name} must be finite, not {{:g}}", values)
    for name in ("v_mp", "i_mp", "v_oc", "i_sc", "EgRef"):
        reasons.add_first(sheet[name] <= 0, f"{name} must be positive, not {{:g}}", sheet[name])

    numbers = reasons.empty  # From here on a row hears of all its faults at once.
    for point, end, unit in (("i_mp", "i_sc", "A"), ("v_mp", "v_oc", "V")):
        part, whole = sheet[point], sheet[end]
        for rows, rule in ((part >= whole, "below"), (part <= whole / 2, "above half of")):
            template = f"{point} ({{:g}} {unit}) must be {rule} {end} ({{:g}} {unit})"
            reasons.add(numbers & rows, template, part, whole)
    beta, cells = sheet["beta_voc"], sheet["cells_in_series"]
    reasons.add(numbers & (beta >= 0), "beta_voc must be negative, not {:g} V/K", beta)
    reasons.add(
        numbers & ((cells < 1) | (np.floor(cells) < cells)),
        "cells_in_series must be a whole number of at least 1, not {:g}",
        cells,
    )
    gap, drift = sheet["EgRef"], sheet["dEgdT"]
    reasons.add(numbers & ((gap < 0.3) | (gap > 10)), "EgRef must be a band gap in eV, not {:g}", gap)
    reasons.add(
        numbers & (np.abs(drift) > 0.002), "dEgdT must be in 1/K (silicon: -0.00027), not {:g}", drift
    )


def check_extras(sheet: dict[str, Array], model: str, reasons: Notes, warnings: Notes) -> dict[str, Array]:
    """`sheet` with NaN for each extra that cannot be right. That fails the row only if `model` fits it."""
    gamma, efficiency, rated = (sheet[name] for name in _EXTRAS)
    efficiency = np.where(efficiency >= 50, efficiency / 100, efficiency)  # Per cent
    sheet = sheet | {"low_light_efficiency": efficiency}
    rules = {  # The CEC list's gamma_pmp runs from -0.68 to -0.17 %/K.
        "gamma_pmp": ((gamma >= -1.2) & (gamma <= -0.03), model != "desoto", "in %/K, and about -0.35"),
        "low_light_efficiency": (
            (efficiency >= 0.5) & (efficiency <= 1.2),
            model == "pvsyst",
            "the efficiency at 200 W/m² over that at 1000 W/m², about 0.97",
        ),
        "rated_power": (np.abs(rated / (sheet["v_mp"] * sheet["i_mp"]) - 1) < 0.1, False, "near v_mp*i_mp"),
    }
    for name, (right, fitted, rule) in rules.items():
        values, notes, outcome = sheet[name], *((reasons, "") if fitted else (warnings, ", and is left out"))
        notes.add(np.isinf(values), f"{name} is not a number with a unit that fits it{outcome}")
        notes.add(np.isfinite(values) & ~right, f"{name} {{:g}} must be {rule}{outcome}", values)
        sheet[name] = np.where(right, values, np.nan)
    return sheet


def with_assumptions(sheet: dict[str, Array], model: str, warnings: Notes) -> dict[str, Array]:
    """`sheet` with typical values for what `model` needs and the datasheet lacks, and a warning of each."""
    sheet = dict(sheet)

    def assume(name: str, value: Any, text: str, factor: Any = 1.0) -> None:
        missing = np.isnan(sheet[name])
        warnings.add(
            missing, f"{name} is not given, and assumed to be {text}", value + np.zeros(len(missing))
        )
        sheet[name] = np.where(missing, value * factor, sheet[name])

    typical = "{:.3g} %/K, as is typical of crystalline silicon"
    assume("alpha_sc", 0.05, typical, sheet["i_sc"] / 100)
    assume(
        "beta_voc",
        np.nan_to_num(sheet["gamma_pmp"] / _GAMMA_PER_BETA, nan=-0.3),
        typical,
        sheet["v_oc"] / 100,
    )
    if model != "desoto":
        assume("gamma_pmp", _GAMMA_PER_BETA * 100 * sheet["beta_voc"] / sheet["v_oc"], typical)
    if model == "pvsyst":
        assume("cells_in_series", np.ceil(sheet["v_oc"] / 0.7), "{:g}, which changes no prediction")
    return sheet


def check_coefficients(sheet: dict[str, Array], missed: np.ndarray, reasons: Notes, warnings: Notes) -> None:
    """Refuse a temperature coefficient that is plainly in another unit, and warn of a doubtful one.

    Of the CEC list, 99 % have alpha_sc within -0.02 to 0.14 %/K and beta_voc within -0.44 to -0.24 %/K.
    A number is plainly wrong when it is far outside that, or when it is outside as it stands but
    ordinary if read in the other unit. `missed` marks the rows whose beta_voc no physical curve meets.
    """
    alpha, beta = sheet["alpha_sc"], sheet["beta_voc"]
    alpha_percent, beta_percent = 100 * alpha / sheet["i_sc"], 100 * beta / sheet["v_oc"]
    sound = reasons.empty

    size = np.abs(alpha_percent)
    text = "alpha_sc {:g} A/K is {:.3g} % of i_sc per kelvin, where about 0.05 is usual: "
    wrong = (size > 1) | ((size > 0.15) & (np.abs(alpha) >= 0.02))
    reasons.add(sound & wrong, text + "it looks like %/K or mA/K, and must be in A/K", alpha, alpha_percent)
    warnings.add(size > 0.25, text + "check that it is not in %/K", alpha, alpha_percent)

    text = "beta_voc {:g} V/K is {:.3g} % of v_oc per kelvin, where about -0.3 is usual: "
    wrong = (beta_percent < -1.2) | (missed & (beta_percent < -0.5) & (beta <= -0.24))
    reasons.add(sound & wrong, text + "it looks like %/K or mV/K, and must be in V/K", beta, beta_percent)
    wrong = (beta_percent > -0.03) & (beta > -0.006) & (beta < -0.001)
    reasons.add(sound & wrong, text + "it looks like 1/K or one cell's value", beta, beta_percent)
    # Among warnings the name beta_voc is kept for the fits that miss it, so that a search finds just those.
    text = text.replace("beta_voc", "the voltage coefficient") + "check that it is not in %/K"
    warnings.add((beta_percent < -0.5) | (beta_percent > -0.15), text, beta, beta_percent)
