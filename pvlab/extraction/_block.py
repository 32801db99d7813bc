"""Fit a block of curves: choose the points, apply the method, and measure the key points."""

from typing import NamedTuple

import numpy as np

from pvlab.extraction._engine.records import CIRCUIT
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._key_points import measure, warn_disagreement, warn_extrapolated
from pvlab.extraction._literature import LITERATURE, apply_method
from pvlab.extraction._measured import measured_key_points
from pvlab.extraction._ramp import fit_on_ramp
from pvlab.extraction._reasons import Why
from pvlab.extraction._regress import NEARLY_DARK, regress
from pvlab.extraction._screen import screen
from pvlab.extraction._table import Table
from pvlab.extraction.inputs import physical
from pvlab.quantities import Array

RATIOS = {"nsed": np.nan, "ed": 1.0, "cd": 0.0, "ramp": np.nan}  # V/A; NaN takes the noise's.


class Block(NamedTuple):
    """Curves to fit, one a row, each with its `Settings`."""

    voltage: Array
    current: Array
    settings: np.ndarray

    def rows(self, rows: np.ndarray | slice) -> "Block":
        return Block(self.voltage[rows], self.current[rows], self.settings[rows])

    def without(self, points: np.ndarray) -> "Block":
        voltage, current = (np.where(points, np.nan, x) for x in (self.voltage, self.current))
        return Block(voltage, current, self.settings)


class Recipe(NamedTuple):
    """The arguments of `fit_curves` that hold for all curves."""

    method: str
    start: str | bool  # A method, or whether the settings hold a start.
    noise: str
    screen: bool
    voltage_range: tuple[float, float] | None


def fit_points(block: Block, recipe: Recipe) -> Table:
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
        text = "the start had no usable parameters, so the default start was used"
        table.warn(table.ok & unusable, "default_start", text)
    return table


def warn_missing(table: Table, block: Block) -> None:
    """Count the points without readings that lie among those with."""
    rows = (table.ok & (table.points + table.points_left_out < block.voltage.shape[1])).nonzero()[0]
    if rows.size:
        present = ~(np.isnan(block.voltage[rows]) & np.isnan(block.current[rows]))
        skipped = (present[:, 1:] > present[:, :-1]).any(1)  # Padding alone has no point after it.
        rows, present = rows[skipped], present[skipped]
        counts = present.shape[1] - present[:, ::-1].argmax(1) - present.sum(1)
        table.warn(rows, "missing_points", [f"missing points skipped: {count}" for count in counts])


def _faulty(why: np.ndarray, current: Array) -> np.ndarray:
    """The readings that are wrong. Those clamped at or past 0 A still show that the sweep got there."""
    wrong = (why == Why.DROPOUT) | (why == Why.SPIKE) | (why == Why.TRANSIENT)
    top = np.fmax.reduce(np.where(why == Why.KEPT, current, np.nan), axis=1, keepdims=True)
    return wrong | (why == Why.CLAMPED) & (current > 0.05 * top)


def fit_rows(block: Block, recipe: Recipe) -> Table:
    """Fit the points that are in range and pass the screening, and say which did not."""
    chosen = block
    if recipe.voltage_range:
        low, high = recipe.voltage_range
        outside = (block.voltage < low) | (block.voltage > high)
        chosen = block.without(outside)
    table = fit_points(chosen, recipe)

    rows = (table.suspect & recipe.screen).nonzero()[0]
    if rows.size:
        why = screen(chosen.voltage[rows], chosen.current[rows])
        rows, why = rows[why.any(1)], why[why.any(1)]
    if rows.size:
        nearly_dark = rows[(table.ok & table.has("dark"))[rows]]
        table.replace(rows, fit_points(chosen.rows(rows).without(why > 0), recipe), slice(None))
        table.warn(nearly_dark[(table.ok & ~table.has("dark"))[nearly_dark]], "dark", NEARLY_DARK)
        table.leave_out(rows, why)
        sound = block.rows(rows).without(_faulty(why, block.current[rows]))
    measure(table, block.voltage, block.current)
    if rows.size:
        values, errors = measured_key_points(sound.voltage, sound.current)
        for name in values:
            table.measured[name][rows], table.measured_errors[name][rows] = values[name], errors[name]

    reached = {name: np.isfinite(table.measured[name]) for name in ("i_sc", "v_oc", "p_mp")}
    if recipe.voltage_range:
        inside = np.isfinite(chosen.voltage + chosen.current).sum(1)
        for row in np.flatnonzero(outside.any(1) & (inside < MIN_POINTS)):
            reason = f"voltage_range {low:g} to {high:g} V leaves {inside[row]}, and a fit needs {MIN_POINTS}"
            table.fail(row, f"too few points: {reason}")
        table.leave_out(np.arange(len(outside)), outside * np.uint8(Why.OUT_OF_RANGE))
        in_range, _ = measured_key_points(chosen.voltage, chosen.current)
        reached = {name: known & np.isfinite(in_range[name]) for name, known in reached.items()}
    for name, known in reached.items():
        warn_extrapolated(table, name, ~known)
    warn_disagreement(table)
    warn_missing(table, block)
    return table
