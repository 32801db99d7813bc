"""Fit a block of curves: choose the points, apply the method, and measure the key points."""

from typing import NamedTuple

import numpy as np

from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction._engine.records import CIRCUIT
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._literature import LITERATURE, apply_method
from pvlab.extraction._measured import examine
from pvlab.extraction._ramp import fit_on_ramp
from pvlab.extraction._reasons import Why
from pvlab.extraction._regress import NEARLY_DARK, regress
from pvlab.extraction._screen import off_model, single_diode
from pvlab.extraction._table import FitTable
from pvlab.extraction.inputs import physical
from pvlab.findings import Finding
from pvlab.quantities import Array

# The distance that each method minimises, as the ratio of its voltage scale to its current scale in V/A.
# NaN takes the ratio of the two noise levels.
RATIOS = {"nsed": np.nan, "ed": 1.0, "cd": 0.0, "ramp": np.nan}
_UNUSABLE_START = Finding(
    "default_start", "the start had no usable parameters, so the default start was used"
)


class Block(NamedTuple):
    """Curves to fit, one a row and padded with NaN, each with its `Settings`."""

    voltage: Array
    current: Array
    settings: np.ndarray

    def rows(self, rows: np.ndarray | slice) -> "Block":
        """Return some of the curves."""
        return Block(self.voltage[rows], self.current[rows], self.settings[rows])

    def without(self, points: np.ndarray) -> "Block":
        """Return the curves with NaN in place of the points of a mask."""
        voltage, current = (np.where(points, np.nan, x) for x in (self.voltage, self.current))
        return Block(voltage, current, self.settings)


class Recipe(NamedTuple):
    """The arguments of `fit_curves` that hold for all curves."""

    method: str
    start: str | bool  # A method, or whether the settings hold a start.
    noise: str
    screen: bool
    voltage_range: tuple[float, float] | None


def fit_points(block: Block, recipe: Recipe) -> FitTable:
    """Apply the method to every point of the block."""
    voltage, current, settings = block
    method, noise, settings = recipe.method, recipe.noise, settings.copy()
    starts = settings["start"]  # A view, which writes to the settings.
    if isinstance(recipe.start, str):
        starts[:] = fit_points(block, recipe._replace(method=recipe.start, start=False)).values[CIRCUIT]
    if recipe.start:
        for name in ("resistance_series", "conductance_shunt"):
            starts[name] = np.maximum(starts[name], 0.0)
        unusable = ~physical(starts)
        starts[unusable] = np.nan

    if method in LITERATURE:
        # The published methods have no noise levels, errors or warnings, and borrow the likelihood fit's.
        starts, settings["start"], settings["fixed"] = starts.copy(), np.nan, np.nan
        table = regress(voltage, current, settings, noise)
        apply_method(method, voltage, current, starts, table)
    elif method == "ramp":
        table = fit_on_ramp(voltage, current, settings, noise)
    else:
        settings["metric_ratio"] = RATIOS[method]
        table = regress(voltage, current, settings, noise)
        table.method.fill(method)
    if recipe.start:
        table.warning.add(table.ok & unusable, _UNUSABLE_START)
    return table


def _screen_against_model(table: FitTable, sound: Block, recipe: Recipe, why: np.ndarray) -> None:
    """Find the points that the suspect fits do not describe, mark them in `why`, and fit without them."""
    if not (rows := np.flatnonzero(table.suspect)).size:
        return
    (voltage, current, _), measured = sound.rows(rows), table.measured[rows]
    found = off_model(voltage, current, single_diode(voltage, current), measured["i_sc"], measured["v_oc"])
    rows, found = rows[found.any(1)], found[found.any(1)]
    if not rows.size:
        return
    why[rows] += found
    refit = fit_points(sound.rows(rows).without(found > 0), recipe)
    refit.measured, refit.measured_errors = table.measured[rows], table.measured_errors[rows]
    # Screening takes away the forward currents that showed a sweep to be nearly dark, but it still is.
    refit.warning.add(table.warning[rows].has("dark") & refit.ok & ~refit.has("dark"), NEARLY_DARK)
    table.replace(rows, refit)


def _report_range(table: FitTable, in_range: Block, outside: np.ndarray, limits: tuple[float, float]) -> None:
    """Record the points outside the voltage range, and blame it where it leaves too few."""
    wording = (
        "too few points: {voltage_range:name} {low:g} to {high:g} V leaves {left}, and a fit needs {needed}"
    )
    left = np.isfinite(in_range.voltage + in_range.current).sum(1)
    for row in np.flatnonzero(outside.any(1) & (left < MIN_POINTS)):
        values = {"low": limits[0], "high": limits[1], "left": left[row], "needed": MIN_POINTS}
        table.fail(row, Finding("too_few_in_range", wording, **values))
    table.leave_out(np.arange(len(outside)), outside * np.uint8(Why.OUT_OF_RANGE))


def fit_rows(block: Block, recipe: Recipe) -> FitTable:
    """Fit the points that are in range and pass the screening, and say which did not."""
    faults, values, errors = examine(block.voltage, block.current)
    why, in_range = faults * recipe.screen, block
    if recipe.voltage_range:
        outside = (block.voltage < recipe.voltage_range[0]) | (block.voltage > recipe.voltage_range[1])
        why, in_range = why * ~outside, block.without(outside)
    sound = in_range.without(why > 0) if why.any() else in_range
    table = fit_points(sound, recipe)
    for name in values:
        table.measured[name], table.measured_errors[name] = values[name], errors[name]
    if recipe.screen:
        _screen_against_model(table, sound, recipe, why)
        rows = np.flatnonzero(why.any(1))
        table.leave_out(rows, why[rows])

    # The model's key point is extrapolated where the fitted points give no measured one.
    not_reached = {name: np.isnan(table.measured[name]) for name in diagnosis.CHECKED_KEY_POINTS}
    if recipe.voltage_range:
        _report_range(table, in_range, outside, recipe.voltage_range)
        within = examine(in_range.voltage, in_range.current).values
        not_reached = {name: rows | np.isnan(within[name]) for name, rows in not_reached.items()}
    for name, rows in not_reached.items():
        diagnosis.warn_extrapolated(table, name, rows)
    diagnosis.warn_disagreement(table)
    diagnosis.warn_missing(table, block.voltage, block.current)
    return table
