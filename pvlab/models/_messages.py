"""What the module models have to say: the wording of each finding, and the findings of a batch's rows.

The rest of the package names a finding by its code, so any wording here may change without changing a result.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from pvlab.curves import HALF_CUT
from pvlab.findings import Finding, RowFindings, as_columns, as_finding

_TYPICAL = "is not given, and assumed to be {value:.3g} %/K, as is typical of crystalline silicon"
_ALPHA = "alpha_sc {value:g} A/K is {percent:.3g} % of i_sc per kelvin, where about 0.05 is usual: "
_BETA = "{value:g} V/K is {percent:.3g} % of v_oc per kelvin, where about -0.3 is usual: "
_MISMATCH = "the model is of another module, or the count of modules or the temperature is wrong"
_MISCOUNTED = "so the model is of another module, or the count of modules or strings is wrong"
_WITH_AND_WITHOUT = "The error of Pmp is {before:.2f} % rms over all rows, and {after:.2f} % over the rest"
_TWO_LINES = "the rows lie on no one line: {count} of {total} give an Imp near {clean:.3g} A at 1000 W/m², "
_TWO_LINES += "and all together {overall:.3g} A, as under snow or shade. "
_SENSOR = "the sensor differs from Isc by {bias:+.1f} % in weak light, and scatters by {scatter:.1f} %. "
_STEPPED = "the curve is stepped or distorted, as by shade or mismatch; "

WORDINGS = {
    # Why a datasheet is refused
    "unreadable": "{name} is {value!r}, not a number with a unit that fits it",
    "missing": "{name} is missing (NaN)",
    "out_of_range": "{name} must be {rule}, not {value:g}",
    "peak_misplaced": "{name} ({value:g} {unit}) must be {rule} {end} ({whole:g} {unit})",
    "extra_unreadable": "{name} is not a number with a unit that fits it{consequence}",
    "extra_out_of_range": "{name} {value:g} must be {rule}{consequence}",
    "alpha_sc_in_other_units": _ALPHA + "it looks like %/K or mA/K, and must be in A/K",
    "beta_voc_too_steep": "beta_voc " + _BETA + "it looks like %/K or mV/K, and must be in V/K",
    "beta_voc_too_flat": "beta_voc " + _BETA + "it looks like 1/K or one cell's value",
    "knee_too_sharp": "no diode has so sharp a knee: i_mp/i_sc is {current:.6g} and v_mp/v_oc is "
    "{voltage:.6g}",
    "no_model": "no {title} model has these key points and temperature coefficients",
    "no_fit": "this datasheet has no fit: {reason}",
    # What a datasheet's model assumes, changes or misses
    "alpha_sc_assumed": "alpha_sc " + _TYPICAL,
    "beta_voc_assumed": "beta_voc " + _TYPICAL,
    "gamma_pmp_assumed": "gamma_pmp " + _TYPICAL,
    "cells_in_series_assumed": "cells_in_series is not given, and assumed to be {value:g}, which changes no "
    "prediction",
    "alpha_sc_unusual": _ALPHA + "check that it is not in %/K",
    "beta_voc_unusual": "the voltage coefficient " + _BETA + "check that it is not in %/K",
    "beta_voc_missed": "beta_voc is not met: {cause} {value:.4g} V/K, against the datasheet's {wanted:.4g} "
    "V/K{remedy}",
    "gamma_pmp_missed": "gamma_pmp is not met: the {title} model's is {value:.3g} %/K against the "
    "datasheet's {wanted:.3g} %/K, so its power at 65 °C is off by {error:+.1f} %{remedy}",
    "low_light_missed": "low_light_efficiency is not met: the model's is {value:.3f} against the datasheet's "
    "{wanted:.3f}{remedy}",
    "pvsyst_meets_it": ", but {model:option} meets it",
    "i_sc_raised": "i_sc is raised by {percent:.2g} %, from {wanted:.5g} to {value:.5g} A, for the sake of "
    "gamma_pmp",
    "v_mp_moved": "v_mp is moved by {percent:+.2g} %, at the same power, for the sake of "
    "low_light_efficiency",
    "ideality_implausible": "the ideality factor {value:.3g} is implausible (outside {low} to {high}): check "
    "the key points, and that all {cells:g} cells are in series",
    "gains_in_dim_light": "so square a curve gains in dim light ({percent:.0f} % at 200 W/m²), as few "
    "modules do: give {low_light_efficiency:name}",
    "v_oc_bends": "the model is fitted from 25 to 65 °C, and at {at:g} °C its v_oc is {percent:+.1f} % off "
    "the datasheet's line",
    "no_curve_there": "the model is fitted from 25 to 65 °C, and at {at:g} °C it gives no curve",
    # Why a measured curve cannot be compared with a model
    "no_maximum": "no maximum of power: it is dark, cut short, too sparse or of the other sign",
    "ends_too_far": "Isc or Voc is too far from the sweep",
    "other_cell_count": "it has {cells:g} cells in series, and the model's module has {of_model}",
    "impossible_irradiance": "its Isc would need over {limit:g} W/m², " + _MISCOUNTED,
    "impossible_temperature": "its Voc would need cells {side} {limit:g} °C, " + _MISCOUNTED,
    "i_sc_far_too_high": "its Isc is over {limit:g} % above the model's: the model is of another module, or "
    "the count of strings, the irradiance or a unit is wrong",
    "i_sc_far_too_low": "its Isc is under {limit:g} % of the model's: it is covered, or a unit of current is "
    "wrong",
    "v_oc_far_too_high": "its Voc is over {limit:g} % above the model's: " + _MISMATCH,
    "v_oc_far_too_low": "its Voc is under {limit:g} % of the model's: " + _MISMATCH,
    "ends_before_maximum": "the translated sweep ends before its maximum of power",
    "count_needed": "Voc is about {ratio:.0f} times the model's, and without a temperature it does not tell "
    "how many modules the string has; give {modules_in_series:name}",
    # Warnings of a translation, and of a check against the rating
    "ends_extrapolated": "the sweep does not reach Isc or Voc, which a fit supplies",
    "back_temperature": "temperature is the back surface's; the cells are some 3 K warmer at 1000 W/m²",
    "strings_counted": "taken as {count} strings in parallel, from Isc; give {strings_in_parallel:name} to "
    "be sure",
    "modules_counted": "taken as {count} modules in series, from Voc, which cannot show a dead module or a "
    "model of another voltage; give {modules_in_series:name} to be sure",
    "half_cells_counted": "cells_in_series is twice what Voc shows, and is taken to count half-cut cells",
    "unusual_temperature": "Voc implies cells below {low:g} °C or above {high:g} °C: check that the model is "
    "of this module",
    "irradiance_inferred": "irradiance is inferred from Isc, so a loss of current cannot be seen",
    "temperature_inferred": "temperature is inferred from Voc, so a loss of voltage cannot be seen",
    "v_oc_high": "Voc is over {limit:g} % above the model's: " + _MISMATCH,
    "v_oc_low": "Voc is over {limit:g} % below the model's: cells are bypassed or degraded, " + _MISMATCH,
    "longer_string": "Voc suits a longer string: check the count of modules, since one too few hides a loss",
    "i_sc_differs": "Isc is over {above:g} % above or {below:g} % below the model's: check the irradiance, "
    "and that the model is of this module",
    "translated_far": "translated far, by over a factor of {factor:g} in irradiance or {kelvin:g} K, so the "
    "result leans on the model",
    "thin_film": "this seems a thin film, whose response to light a rating gives only to several per cent",
    "beyond_the_model": "the curve or the target lies far beyond {what}: {span}",
    "span": "{dim:.0f} to {bright:.0f} W/m², {cold:.0f} to {hot:.0f} °C",
    "stepped": _STEPPED + "that is kept in proportion to the light",
    "stepped_for_iec": _STEPPED + "an IEC procedure can miss its power by over 10 %, so use {method:option}",
    "of_model": "the model: {found}",
    "rating_differs": "the rating of {rated:g} W is far from the model's {power:.4g} W; give one module's",
    "too_good": "no verdict on a power over {limit:g} % above the rating: the model or a sensor is wrong",
    # Why a measurement is left out of a module fit
    "condition_missing": "{name} is missing",
    "no_light": "irradiance is not positive",
    "curve_not_fitted": "{reason}",
    "impossible_key_points": "{fault}",
    "dark": "the curve is dark",
    "not_one_diode": "the curve has steps or rises, as under shade or a passing cloud",
    "twilight": "its Isc shows less than {limit:.0f} W/m²",
    "outlier": "an outlier, or far noisier than the others",
    "contradicts": "contradicts the other rows",
    "not_proportional": "Isc is over {limit:g} % from proportional to irradiance",
    "unphysical": "{when} {fault}",
    # Warnings and errors of a module fit
    "left_out": "{reason} in {count} of {total} measurements, which are left out",
    "row_contradicts": "{rows} contradicts the rest, and is left out. " + _WITH_AND_WITHOUT,
    "rows_contradict": "{rows} contradict the rest, and are left out. " + _WITH_AND_WITHOUT,
    "other_rows_fit": "{found}. Leaving out {rows} instead fits about as well",
    "sensor_disagrees": _SENSOR + "That can ruin the model: use {irradiance:option}",
    "irradiance_from_i_sc": _SENSOR + "The irradiance is taken from Isc, and scaled to the sensor near "
    "{level:.0f} W/m². The data then cannot show alpha_sc, which is taken as {alpha:.2g} %/K, nor whether "
    "Isc is in proportion to the light",
    "irradiance_high": "irradiance reaches {value:g}; check that it is in W/m²",
    "irradiance_low": "irradiance is at most {value:g}; check that it is in W/m², not mW/cm² or %",
    "temperature_high": "temperature reaches {value:g}; check that it is in °C",
    "cells_missing": "cells_in_series is missing, and a module model needs it: give {cells_in_series:name}",
    "cells_impossible": "cells_in_series = {cells} gives {volts:.3g} V a cell at open circuit; check it, and "
    "that voltages are in V",
    "half_cut": HALF_CUT,
    "coefficient_impossible": "{name} = {value:g} {units} would be {percent:.2g} %/K for this module. It "
    "must be in {units}{hint}",
    "coefficient_unusual": "check the units of {name}: {value:g} {units} is an unusual {percent:.2g} %/K for "
    "this module, and the data cannot confirm it{hint}",
    "alpha_sc_converted": "; if it is in {other}, give {alpha_sc:option}",
    "beta_voc_converted": "; if it is in {other}, give {beta_voc:option}",
    "coefficient_contradicted": "{name} is given as {value:g} {units}, but the data show {slope:.2g}",
    "shunt_unseen": "{parameters} undetermined: the shunt is too large to see (R_sh_ref above {least:.0f}), "
    "so its value hardly matters",
    "undetermined": "{parameters} undetermined: the conditions ({span}) are too narrow, or the data too few "
    "or too far from the model",
    "poor_fit": "poor fit: the model misses {name} by {percent:.0f} % rms",
    "sandia_only": "{name} applies to {method:option} only",
    "desoto_only": "the Sandia method fits the desoto model only; for pvsyst, use {method:option}",
    "too_narrow": "conditions too narrow for the Sandia method: it needs {what}; use {method:option}",
    "too_few_kept": "the Sandia method keeps only {kept} of {total} curves{why}; use {method:option}",
    "many_unphysical": "{count} of {total} curves get unphysical parameters, as when outliers have bent the "
    "diode factor or the curves are sparse or noisy; compare with {method:option}",
    # A model at work, and its files
    "no_diode_factor": "the model gives no curve at {at:.0f} °C, where its mu_gamma has taken the diode "
    "factor to zero",
    "recombination_dropped": "this model has a recombination term, without which pvlib overstates its power: "
    "pass **model.recombination to pvlib's max_power_point or bishop88 functions",
    "choose_by_label": "{path} holds {held}; choose one by its {label:name} ({listed})",
    "pan_cut_short": "the file lacks its last line, and may have been cut short",
    "pan_assumed": "{name} is not given, and assumed to be {value}",
    "pan_technology": "the technology {name!r} is not known, and silicon's band gap is assumed",
    "pan_without_model": "the file has no {fields}, so the model is fitted to its datasheet values",
    "pan_misses_rating": "the file's parameters give {power:.4g} W, and it is rated {rated:.4g} W",
    "pan_misses_gamma": "the file's parameters give {value:.3g} %/K, and its muPmpReq is {wanted:g}",
    "pan_needs_cells": "a PAN file needs {cells_in_series:name}: fit the datasheet again with it",
    "pan_cells_guessed": "NCelS={cells} in {path} is a guess, since the datasheet gives no count",
    "pan_refitted": "{path} holds a refit with the band gap of {technology}. From 100 to 1100 W/m² and 15 to "
    "65 °C that changes p_mp by {rms:.2f} % rms and at most {worst:.2f} %. Of the other key points {name} "
    "changes most, by up to {other:.2f} %",
    # Loggers
    "too_few_rows": "a logger fit needs {least} complete rows with at least {irradiance:g} W/m² and a "
    "positive current and voltage; the table has {counted}",
    "end_misfits": "{name} of {value:.4g} {unit} does not fit a logged maximum power point near {logged:.4g} "
    "{unit} in full sun; give the value of the whole logged array, and a log without snow",
    "clipped": "{count} of {total} rows are clipped near {power:.0f} W, and are left out",
    "two_lines": _TWO_LINES + "The other {others} are left out",
    "two_lines_kept": _TWO_LINES + "All are fitted; give {i_sc:name}, or select the rows of a clean array",
    "rests_on": "{found}; the model rests on rows up to {irradiance:.0f} W/m²",
    "no_one_line": "the rows lie on no one line: the model misses {name} by over {limit:.0f} % in {count} of "
    "the {total} bright rows used",
    "i_sc_contradicted": "the rows contradict i_sc = {value:g} A: their Imp is {share:.2f} of it, where a "
    "sound module has 0.8 to 0.97. The array may be covered or shaded, or a string may be off",
}

# Releases 8f263af and 5027b53 stored words alone. These are the beginnings of those that decide something.
_CODES_OF_STORED_WORDS = {
    "gamma_pmp is not given": "gamma_pmp_assumed",
    "gamma_pmp is not met": "gamma_pmp_missed",
    "cells_in_series is not given": "cells_in_series_assumed",
}


def finding(code: str, /, **values: Any) -> Finding:
    """Return the finding of this code, with these values in its wording."""
    return Finding(code, WORDINGS[code], **values)


def has_code(findings: Iterable[str], *codes: str) -> bool:
    """Return True if one of the findings has one of the codes. Plain text has none."""
    return any(as_finding(found).code in codes for found in findings)


def tally(findings: RowFindings) -> Counter[Finding]:
    """Count the rows that have each finding."""
    return Counter(found for row in findings.rows for found in row)


def with_codes(stored: Iterable[Finding]) -> tuple[Finding, ...]:
    """Give their codes to the warnings that an earlier release stored, so that they keep their effect."""

    def coded(text: Finding) -> Finding:
        code = next((code for start, code in _CODES_OF_STORED_WORDS.items() if text.startswith(start)), "")
        return Finding(code, text.wording, **text.values)

    return tuple(found if found.code else coded(found) for found in stored)


class Outcome:
    """The reason for which each row of a batch is refused, and the warnings of the other rows.

    Rows are chosen by a mask, or all by True. A value that is an array has one entry a row.
    """

    def __init__(self, count: int) -> None:
        self.reasons, self.warnings = RowFindings(count), RowFindings(count)

    @property
    def ok(self) -> np.ndarray:
        """A mask of the rows that have not been refused."""
        return ~self.reasons.any()

    def refuse(self, rows: Any, code: str, /, **values: Any) -> None:
        """Give up these rows. A row keeps its first reason, since later ones may only follow from it."""
        self._add(self.reasons, rows, code, values)

    def warn(self, rows: Any, code: str, /, **values: Any) -> None:
        """Add a warning to these rows."""
        self._add(self.warnings, rows, code, values)

    def _add(self, findings: RowFindings, rows: Any, code: str, values: dict[str, Any]) -> None:
        if not np.any(rows):  # As for most rules. A batch of one is then not slowed by making their words.
            return
        if any(isinstance(value, np.ndarray) for value in values.values()):
            findings.add_each(rows & self.ok, code, WORDINGS[code], **values)
        else:  # One finding serves all the rows, which is much quicker.
            findings.add(rows & self.ok, finding(code, **values))

    def require_any(self, noun: str) -> None:
        """Raise the commonest reason if every row has been refused."""
        if not self.ok.any():
            (reason, _), *others = tally(self.reasons).most_common()
            wording = "no {noun} can be used" + "; most often" * bool(others) + ": {reason}"
            raise ValueError(Finding(reason.code, wording, noun=noun, reason=reason))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns ``reason``, ``warning`` and ``findings`` of a result."""
        self.warnings.clear(~self.ok)
        columns = as_columns(reason=self.reasons, warning=self.warnings)
        return columns | {name: columns[name].astype(str) for name in ("reason", "warning")}
