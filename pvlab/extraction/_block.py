"""Fit a block of curves: choose the points, estimate, and diagnose, in one sequence for every model."""

import numpy as np

from pvlab.extraction import _dark, _modelled
from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction._double.search import TWO_DIODES
from pvlab.extraction._double.verdict import as_two_diodes, fit_diodes
from pvlab.extraction._engine.records import CIRCUIT, Settings
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._job import Block, Recipe
from pvlab.extraction._literature import apply_method
from pvlab.extraction._measured.block import Readings, examine
from pvlab.extraction._ramp import fit_on_ramp
from pvlab.extraction._reasons import CODES, Why
from pvlab.extraction._regress import regress
from pvlab.extraction._screen import Residuals, off_model, single_diode
from pvlab.extraction._screen.dark import dark_faults, off_dark_model
from pvlab.extraction._shape import DEFECTS, SMALLEST_DEFECT, shape_defects
from pvlab.extraction._table import FitTable, join
from pvlab.extraction.flags import flag_finding
from pvlab.extraction.inputs import physical
from pvlab.findings import Finding
from pvlab.quantities import PARAMETERS, Array

# The distance that each method minimises, as the ratio of its voltage scale to its current scale in V/A.
# NaN takes the ratio of the two noise levels.
RATIOS = {"nsed": np.nan, "ed": 1.0, "cd": 0.0, "ramp": np.nan}
_START_FROM = -0.05  # Of the highest voltage. Points further into reverse bias would spoil a model's start.
_DARK = Finding(
    "dark",
    "dark curve: no photocurrent shows, beyond stray light; to fit it, use {model:option}, "
    "or {fixed:option} for one diode",
    model="double",
    fixed={"photocurrent": 0},
)
_LIT_WITHOUT_LIGHT = "the curve is lit, but its irradiance is given as {irradiance:g} W/m²: check the sensor"
_DARK_UNDER_LIGHT = "no photocurrent at {irradiance:.0f} W/m²: the light was off, or the device is dead"
_BAD_READINGS = [Why.DROPOUT, Why.SPIKE, Why.TRANSIENT, Why.SEPARATE_V_OC]  # A clamp spoils nothing.
_UNUSABLE_START = Finding(
    "default_start", "the start had no usable parameters, so the default start was used"
)


def _fit_single_diode(block: Block, recipe: Recipe) -> FitTable:
    """Apply the method to the lit single diode, for which the compiled engine serves."""
    voltage, current, settings = block.voltage, block.current, block.settings.copy()
    method, noise = recipe.method, recipe.noise
    starts = settings["start"]  # A view, which writes to the settings.
    if not isinstance(recipe.start, bool):
        starts[:] = _fit_single_diode(block, recipe._replace(method=recipe.start, start=False)).values[
            CIRCUIT
        ]
    if recipe.start:
        for name in ("resistance_series", "conductance_shunt"):
            starts[name] = np.maximum(starts[name], 0.0)
        unusable = ~physical(starts)
        starts[unusable] = np.nan

    if method not in RATIOS:
        # The published methods and the user's own have no noise levels, errors or warnings, and borrow the
        # likelihood fit's.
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


def _first_diode(block: Block, recipe: Recipe) -> FitTable:
    """Return the single diodes from which a model of the user's own starts."""
    in_reverse = block.voltage < _START_FROM * np.fmax.reduce(block.voltage, 1, keepdims=True, initial=0)
    block = block.without(in_reverse)._replace(settings=Settings.full(len(in_reverse), np.nan))
    single = _fit_single_diode(block, recipe._replace(method="nsed"))
    if not recipe.dark:
        return single
    held = np.full((len(in_reverse), len(TWO_DIODES.arguments)), np.nan)
    held[:, TWO_DIODES.arguments.index("saturation_current_2")] = 0.0
    return fit_diodes(block._replace(held=held), recipe._replace(method="nsed"), single)


def fit_points(block: Block, recipe: Recipe) -> FitTable:
    """Fit the recipe's model, by its method, to every point of the block."""
    if recipe.model is None:
        return _fit_single_diode(block, recipe)
    if recipe.model is TWO_DIODES:
        return fit_diodes(block, recipe, _fit_single_diode(block, recipe))
    return _modelled.fit_model(block, recipe, _first_diode(block, recipe))


def _off_model(block: Block, recipe: Recipe, measured: np.ndarray) -> np.ndarray:
    """Return a `Why` for each point: why the recipe's model should go without it."""

    def by_solver(rows: np.ndarray, chosen: np.ndarray) -> Residuals:
        table = fit_points(
            block.rows(rows).without(~chosen), recipe._replace(method="nsed", test_second_diode=False)
        )
        return _modelled.residuals(
            table, _modelled.linearised(table, block.rows(rows), recipe.model or TWO_DIODES, recipe.dark)
        )

    if recipe.dark:
        return off_dark_model(block.voltage, block.current, by_solver)
    fit = by_solver if recipe.model else single_diode(block.voltage, block.current)
    return off_model(block.voltage, block.current, fit, measured["i_sc"], measured["v_oc"])


def _own_parameters_undetermined(table: FitTable) -> np.ndarray:
    """Count, in each row, the undetermined parameters that a single diode does not have."""
    counts = table.warning.map(
        lambda row: sum(
            name not in PARAMETERS for found in row for name in found.values.get("parameters", ())
        )
    )
    return np.where(table.ok, counts.astype(int), np.inf)


def _screen_against_model(table: FitTable, sound: Block, recipe: Recipe, why: np.ndarray) -> None:
    """Find the points that the suspect fits do not describe, mark them in `why`, and fit without them."""
    if not (rows := np.flatnonzero(table.suspect)).size:
        return
    found = _off_model(sound.rows(rows), recipe, table.measured[rows])
    # A term that only those points determine, such as breakdown, was put there to describe them. Then the
    # points in reverse bias come back, and if that does not suffice, all do.
    for comes_back in (Why.KEPT, Why.REVERSE_BIAS):
        found = found * (found != comes_back)
        rows, found = rows[found.any(1)], found[found.any(1)]
        if not rows.size:
            return
        whole, refit = table.taken(rows), fit_points(sound.rows(rows).without(found > 0), recipe)
        # The criterion stays that of all sound points, so that models which leave out others compare.
        refit.measured, refit.measured_errors, refit.aic = whole.measured, whole.measured_errors, whole.aic
        stands = np.ones(len(rows), bool)
        if recipe.model not in (None, TWO_DIODES):
            stands = _own_parameters_undetermined(refit) <= _own_parameters_undetermined(whole)
            stands &= ~(whole.rmse < refit.rmse)  # A model that fits better with them describes them.
        why[rows[stands]] += found[stands]
        table.replace(rows[stands], refit, stands)
        rows, found = rows[~stands], found[~stands]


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


def _check_key_points(table: FitTable, in_range: Block, recipe: Recipe) -> None:
    """Warn where the model's key points lie beyond the fitted points, or differ from the measured ones."""
    not_reached = {name: np.isnan(table.measured[name]) for name in diagnosis.CHECKED_KEY_POINTS}
    if recipe.voltage_range:
        within = examine(in_range.voltage, in_range.current).values
        not_reached = {name: rows | np.isnan(within[name]) for name, rows in not_reached.items()}
    for name, rows in not_reached.items():
        diagnosis.warn_extrapolated(table, name, rows)
    diagnosis.warn_disagreement(table)


def _of_rows(readings: Readings, rows: np.ndarray) -> Readings:
    faults, *columns = readings
    return Readings(faults[rows], *({name: x[rows] for name, x in column.items()} for column in columns))


def _fit_rows(block: Block, recipe: Recipe, readings: Readings) -> FitTable:
    """Fit the points that are in range and pass the screening, and say which did not."""
    faults, values, errors = readings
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
    if recipe.voltage_range:
        _report_range(table, in_range, outside, recipe.voltage_range)
    if not recipe.dark:
        _check_key_points(table, in_range, recipe)
    diagnosis.warn_missing(table, block.voltage, block.current)
    return table


def _fit_lit_rows(block: Block, recipe: Recipe, readings: Readings) -> FitTable:
    """Fit lit curves with the plain solver. Where a second diode is not supported, the default fit stands."""
    table = _fit_rows(block, recipe._replace(dark=False), readings)
    was_screened_as_two = (
        table.has("one_diode") & recipe.screen & (table.suspect | (table.points_left_out > 0))
    )
    if (rows := np.flatnonzero(was_screened_as_two)).size:
        single = as_two_diodes(
            _fit_rows(block.rows(rows), recipe._replace(model=None), _of_rows(readings, rows))
        )
        single.values["second_diode_p_value"] = table.values["second_diode_p_value"][rows]
        single.warning.add(single.ok, flag_finding("one_diode"))
        table.replace(rows, single)
    return table


def _fit_dark_rows(block: Block, recipe: Recipe, readings: Readings, signs: Array) -> FitTable:
    """Fit dark sweeps, each with the sign that makes its forward current negative."""
    block = block._replace(current=signs[:, None] * block.current)
    table = _fit_rows(block, recipe._replace(dark=True), readings)
    table.warning.add(table.ok & (signs < 0), flag_finding("sign_reversed"))
    for row in np.flatnonzero(~table.ok & ~table.has("not_dark", "no_points", "half_a_point")).tolist():
        table.fail(row, Finding("dark", "{cause}", cause=table.reason.rows[row][0]))
    return table


def _largest_rise(current: Array) -> Array:
    """Return by how much each row's current ever exceeds an earlier one."""
    return np.fmax.reduce(current - np.fmin.accumulate(current, 1), 1, initial=0)


def _current_rises(block: Block, readings: Readings) -> np.ndarray:
    """Return a mask of the lit sweeps whose current rises with voltage, which no device's does."""
    # A current that only falls, in one direction or the other, needs no closer look.
    least = SMALLEST_DEFECT * readings.values["i_mp"]
    rows = _largest_rise(block.current) > least
    rows[rows] = _largest_rise(block.current[rows, ::-1]) > least[rows]
    if rows.any():
        voltage, current, *_ = block.rows(rows).without(readings.faults[rows] > 0)
        scales = (np.max(x, 1, where=(voltage > 0) & (current > 0), initial=0) for x in (voltage, current))
        rows[rows] = shape_defects(voltage, current, *scales) == "rising"
    return rows


def _judge_measurement(table: FitTable, block: Block, readings: Readings, kinds: _dark.Kinds) -> None:
    """Decide ``measurement_ok``, and flag its causes. Nothing here may rest on the model or the method."""
    key_points = np.isfinite([readings.values[name] for name in diagnosis.CHECKED_KEY_POINTS])
    is_lit = key_points.sum(0) > 0
    rises, has_bad_readings = _current_rises(block, readings), readings.faults.max(1, initial=0) > 0
    has_bad_readings[has_bad_readings] = np.isin(readings.faults[has_bad_readings], _BAD_READINGS).any(1)
    sensor_is_off = is_lit & (block.irradiance <= 0) | kinds.dark & (block.irradiance >= _dark.DAYLIGHT)
    table.measurement_ok = (key_points.all(0) | kinds.dark) & ~(rises | has_bad_readings | sensor_is_off)
    table.measurement_ok[list(kinds.refused)] = False

    table.warning.add(rises & ~table.has("rising"), DEFECTS["rising"])
    were_left_out = table.has(*CODES[_BAD_READINGS])
    table.warning.add(has_bad_readings & ~were_left_out, flag_finding("bad_readings"))
    for row in np.flatnonzero(sensor_is_off):
        wording = _LIT_WITHOUT_LIGHT if is_lit[row] else _DARK_UNDER_LIGHT
        table.warning.add(row, Finding("doubtful_irradiance", wording, irradiance=block.irradiance.item(row)))


@np.errstate(all="ignore")
def fit_lit_and_dark(block: Block, recipe: Recipe) -> FitTable:
    """Fit a block. The plain solver takes dark sweeps too, and fits them apart from the lit curves."""
    readings = examine(block.voltage, block.current)
    kinds = _dark.kinds_of(block, readings.values)
    if (dark := kinds.dark).any():
        readings.faults[dark] = dark_faults(block.voltage[dark], (kinds.sign[:, None] * block.current)[dark])
        for column in (*readings.values.values(), *readings.errors.values()):
            column[dark] = np.nan
    if recipe.model is None:
        table = _fit_rows(block, recipe, readings)
        table.fail(dark, _DARK)
    else:
        dark = dark | recipe.dark
        tables = [
            _fit_lit_rows(block.rows(~dark), recipe, _of_rows(readings, ~dark)),
            _fit_dark_rows(block.rows(dark), recipe, _of_rows(readings, dark), kinds.sign[dark]),
        ]
        table = join(tables).taken(np.argsort(np.argsort(dark, kind="stable")))
    # A device without a diode is still called dead under a model without one, but that model's fit stands.
    needs_diode = recipe.model is None or not {"saturation_current", "nNsVth"}.isdisjoint(
        recipe.model.parameters
    )
    for row, reason in kinds.refused.items():
        if needs_diode or not table.ok[row]:
            table.fail(row, reason)
        else:
            table.warning.add(row, reason)
    _judge_measurement(table, block, readings, kinds)
    return table
