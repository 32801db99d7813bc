"""What a user should know before using a fit: the tests, their thresholds and their findings.

Each function looks at the columns of a `FitTable`, and adds a warning to the rows that fail its test. None
depends on how the fit was made, so every estimator shares them.
"""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from pvlab.curves import HALF_CUT, is_half_cut
from pvlab.extraction._table import FitTable
from pvlab.findings import Finding
from pvlab.quantities import Array

# A sound tracer and a sound module leave an rms residual of about 0.05 % of Isc. Ten times that is poor.
POOR_RMSE = 0.005  # Of Isc.
_ALWAYS_POOR = 0.02  # The rmse over Isc at which a fit is poor even if all of it is noise.
# Large residuals that are uncorrelated are noise, not misfit. Fewer points than this cannot show which.
_POINTS_TO_TELL_NOISE = 40
# The smallest defect of shape that is named, 0.5 % of the curve's size, leaves at least about this rmse.
_WORTH_A_LOOK = 7e-4  # Of Isc.
# A single diode that misses a measured key point by less than this is within any tracer's calibration.
_KEY_POINT_GAP = 0.01  # Of the measured value.
_SIGNIFICANT = 3.0  # Standard errors; noise alone gives more in one case of 370.
# A parameter counts as determined while its 95 % interval stays clear of zero.
DETERMINED = 0.5  # The standard error over the value.
# A saturation current is uncertain by a factor, not by an amount. This allows e**2, or 7, either way.
DETERMINED_LOGARITHM = 1.0
# Real cells have idealities from 1 to about 4. These limits leave a factor of two on either side.
_IDEALITIES = (0.5, 8.0)
_HALF_IDEALITIES = (0.4, 0.85)  # Half of those that one diode finds in silicon modules.
# A shunt that is lost in its error is too large to see if that error, as a current at Voc, is below this.
_SMALL_SHUNT_CURRENT = 0.1  # Of Isc.
# A real diode's ideality changes along the curve, and one diode mimics that with a false voltage across Rs.
# The figures behind these four numbers are in docs/real-curves.md.
_MIMICKED_DROP = 0.1  # Of nNsVth, at any light.
_HIDDEN_IN_NOISE = 4.0  # Standard errors of Rs. A larger mimicry would leave a pattern in the residuals.
_QUOTABLE_DROP = 2.5  # Times the mimicked drop.
_EXACT_DROP = 1e-6  # Of nNsVth. An error below this is the rounding of a curve without noise.

DIVERGED = Finding("diverged", "the fit did not converge")
POOR_FIT = Finding(
    "poor_fit",
    "poor fit: the rms residual exceeds {percent:g} % of the short-circuit current",
    percent=100 * POOR_RMSE,
)
_OUTLIER = Finding("outlier", "outlier: a point lies far further from the fit than the noise explains")
_EXCEEDS_NOISE = Finding(
    "exceeds_noise", "the residuals exceed the given noise, and the standard errors follow the residuals"
)
_IMPLAUSIBLE = Finding(
    "implausible_ideality", "implausible ideality factor: check {cells_in_series:name} and the voltage's unit"
)
_SERIES_UNRELIABLE = Finding(
    "series_unreliable",
    "do not quote Rs: the voltage across it is too small to tell from the diode's misfit, as in weak light",
)
_NOT_REACHED = {
    "i_sc": "the sweep does not reach short circuit, so Isc is extrapolated",
    "v_oc": "the sweep does not reach open circuit, so Voc is extrapolated",
    "p_mp": "the sweep does not reach across the maximum power point, so the key points are extrapolated",
}
CHECKED_KEY_POINTS = {"i_sc": "Isc", "v_oc": "Voc", "p_mp": "Pmp"}


def is_poor(table: FitTable) -> np.ndarray:
    """Return a mask of the rows whose residuals are large."""
    return table.rmse > POOR_RMSE * table.values["i_sc"]


def outlier_limit(points: np.ndarray) -> Array:
    """Return the residual, in standard deviations, that one normal curve in 5,000 exceeds somewhere.

    The largest of n normal residuals is near sqrt(2 ln n), and the added 14 sets the rate.
    """
    return np.sqrt(2 * np.log(points + 1) + 14)


def may_misfit(table: FitTable) -> np.ndarray:
    """Return a mask of the rows whose residuals are not clearly noise."""
    return table.stderr_widened | (table.points < _POINTS_TO_TELL_NOISE)


def shows_misfit(table: FitTable) -> np.ndarray:
    """Return a mask of the rows whose misfit is large enough to come from a defect of the curve's shape."""
    return may_misfit(table) & (table.rmse > _WORTH_A_LOOK * table.values["i_sc"])


def warn_of_residuals(table: FitTable, worst: Array, exceeds_noise: np.ndarray) -> None:
    """Warn of poor fits, outliers and understated noise. `worst` is the largest residual, in sigmas."""
    is_too_noisy = table.rmse > _ALWAYS_POOR * table.values["i_sc"]
    table.warning.add(may_misfit(table) & is_poor(table) | is_too_noisy, POOR_FIT)
    table.warning.add(table.ok & (worst > outlier_limit(table.points)), _OUTLIER)
    table.warning.add(table.ok & exceeds_noise & (table.noise_method == "given"), _EXCEEDS_NOISE)


def warn_undetermined(table: FitTable, undetermined: Mapping[str, np.ndarray]) -> None:
    """Name the parameters that the data do not determine, given a mask of the rows for each.

    A shunt that is merely too large to see is not named. The fit gives its lower limit instead.
    """
    if (vague := undetermined.get("resistance_shunt")) is not None:
        error, values = table.errors["conductance_shunt"], table.values
        may_be_low = np.isinf(error) | (error * values["v_oc"] > _SMALL_SHUNT_CURRENT * values["i_sc"])
        table.shunt_unseen = vague & ~may_be_low
        undetermined = {**undetermined, "resistance_shunt": vague & may_be_low}
    masks = np.array(list(undetermined.values()), bool).reshape(len(undetermined), len(table.ok)) & table.ok
    combinations = 2 ** np.arange(len(masks)) @ masks  # One number for each set of parameters.
    for combination in set(combinations.tolist()) - {0}:
        rows = combinations == combination
        names = list(compress(undetermined, masks[:, rows.argmax()]))
        table.warning.add(
            rows, Finding("undetermined", "the data do not determine {parameters}", parameters=names)
        )


def warn_series_resistance(table: FitTable, current_span: Array) -> None:
    """Flag a single diode's Rs where the diode's misfit could account for a large part of it.

    The voltage across Rs shrinks with the range of the fitted currents, `current_span` in A, and what the
    misfit mimics does not. The standard error cannot show this, since the fit absorbs the mimicry.
    """
    per_ohm = current_span / table.values["nNsVth"]
    drop, error = (x["resistance_series"] * per_ohm for x in (table.values, table.errors))
    mimicked = np.minimum(_MIMICKED_DROP, np.where(table.stderr_widened, np.inf, _HIDDEN_IN_NOISE * error))
    table.warning.add((drop < _QUOTABLE_DROP * mimicked) & (error > _EXACT_DROP), _SERIES_UNRELIABLE)


def warn_extrapolated(table: FitTable, name: str, not_reached: np.ndarray) -> None:
    """Flag a key point of the model in the rows whose sweep does not reach it."""
    if (rows := table.ok & not_reached).any():
        table.warning.add(rows, Finding(f"extrapolated_{name}", _NOT_REACHED[name]))


def warn_disagreement(table: FitTable) -> None:
    """Flag the rows in which the model misses a measured key point, both clearly and by enough to matter."""
    wording = "the model's {symbol} is over {percent:g} % {side} the measured one"
    for name, symbol in CHECKED_KEY_POINTS.items():
        gap = table.values[name] - table.measured[name]
        allowed = np.fmax(_KEY_POINT_GAP * table.measured[name], _SIGNIFICANT * table.measured_errors[name])
        for side, rows in (("above", gap > allowed), ("below", gap < -allowed)):
            if rows.any():
                values = {"symbol": symbol, "percent": 100 * _KEY_POINT_GAP, "side": side}
                table.warning.add(rows, Finding("key_points_disagree", wording, **values))


def warn_implausible_ideality(table: FitTable, n: Array, error: Array, cells: Array) -> None:
    """Flag the ideality factors whose whole 95 % interval lies outside what real cells have.

    One near 0.5, with half of a cell's Voc for each of the `cells`, comes from counting half-cut cells twice.
    """
    lowest, highest = _IDEALITIES
    table.warning.add((n + 2 * error < lowest) | (n - 2 * error > highest), _IMPLAUSIBLE)
    v_oc, (lowest, highest) = table.values["v_oc"], _HALF_IDEALITIES
    if (rows := (n > lowest) & (n < highest) & is_half_cut(v_oc, cells)).any():
        count = np.nan_to_num(cells).astype(int)
        values = {"cells": count, "volts": v_oc / cells, "cells_in_series": count // 2}
        table.warning.add_each(rows, "half_cut", HALF_CUT, **values)


def warn_missing(table: FitTable, voltage: Array, current: Array) -> None:
    """Count the points without readings that lie among those with readings. Padding is not counted."""
    rows = np.flatnonzero(table.ok & (table.points + table.points_left_out < voltage.shape[1]))
    if rows.size:
        present = ~(np.isnan(voltage[rows]) & np.isnan(current[rows]))
        length = present.shape[1] - present[:, ::-1].argmax(1)  # Up to the last reading.
        missing = np.zeros(len(voltage), int)
        missing[rows] = length - present.sum(1)
        table.warning.add_each(
            missing > 0, "missing_points", "missing points skipped: {count}", count=missing
        )


def warn_not_repeats(pooled: FitTable, each: FitTable) -> None:
    """Flag a pool whose sweeps, fitted one by one in `each`, differ by more than their errors allow."""
    wording = "the sweeps are not repeats: their {quantity} varies by {percent:.0f} %"
    for name, quantity in (("i_sc", "short-circuit current"), ("v_oc", "open-circuit voltage")):
        is_measured = np.isfinite(each.measured[name][each.ok]).all()  # Then no model has a say.
        columns = (each.measured, each.measured_errors) if is_measured else (each.values, each.errors)
        values, errors = (column[name][each.ok] for column in columns)
        if values.std() > _KEY_POINT_GAP * values.mean() + _SIGNIFICANT * np.median(errors):
            percent = 100 * values.std() / values.mean()
            pooled.warning.add(pooled.ok, Finding("not_repeats", wording, quantity=quantity, percent=percent))
