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
from pvlab.extraction._measured import examine
from pvlab.extraction._ramp import fit_on_ramp
from pvlab.extraction._reasons import Why
from pvlab.extraction._regress import NEARLY_DARK, regress
from pvlab.extraction._screen import Residuals, off_model, single_diode
from pvlab.extraction._screen.dark import dark_faults, off_dark_model
from pvlab.extraction._table import FitTable, join
from pvlab.extraction.flags import flag_finding
from pvlab.extraction.inputs import physical
from pvlab.findings import Finding, as_finding
from pvlab.quantities import PARAMETERS, FitError

# The distance that each method minimises, as the ratio of its voltage scale to its current scale in V/A.
# NaN takes the ratio of the two noise levels.
RATIOS = {"nsed": np.nan, "ed": 1.0, "cd": 0.0, "ramp": np.nan}
_START_FROM = -0.05  # Of the highest voltage. Points further into reverse bias would spoil a model's start.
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
        # A sweep stays nearly dark without the forward currents that showed it.
        refit.warning.add(whole.warning.has("dark") & refit.ok & ~refit.has("dark"), NEARLY_DARK)
        stands = np.ones(len(rows), bool)
        if recipe.model not in (None, TWO_DIODES):
            stands = _own_parameters_undetermined(refit) <= _own_parameters_undetermined(whole)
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


def _fit_rows(block: Block, recipe: Recipe) -> FitTable:
    """Fit the points that are in range and pass the screening, and say which did not."""
    readings = block.voltage, block.current
    faults, values, errors = (dark_faults(*readings), {}, {}) if recipe.dark else examine(*readings)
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


def _fit_lit_rows(block: Block, recipe: Recipe) -> FitTable:
    """Fit lit curves with the plain solver. Where a second diode is not supported, the default fit stands."""
    table = _fit_rows(block, recipe._replace(dark=False))
    was_screened_as_two = (
        table.has("one_diode") & recipe.screen & (table.suspect | (table.points_left_out > 0))
    )
    if (rows := np.flatnonzero(was_screened_as_two)).size:
        single = as_two_diodes(_fit_rows(block.rows(rows), recipe._replace(model=None)))
        single.values["second_diode_p_value"] = table.values["second_diode_p_value"][rows]
        single.warning.add(single.ok, flag_finding("one_diode"))
        table.replace(rows, single)
    return table


def _fit_dark_rows(block: Block, recipe: Recipe) -> FitTable:
    """Fit dark sweeps, each with the sign that makes its forward current negative."""
    signs, refused = np.ones(len(block.voltage)), {}
    for row in range(len(signs)):
        try:
            signs[row] = _dark.forward_sign(block.voltage[row], block.current[row])
        except FitError as error:
            signs[row], refused[row] = np.nan, as_finding(error)
    table = _fit_rows(block._replace(current=signs[:, None] * block.current), recipe._replace(dark=True))
    table.warning.add(table.ok & (signs < 0), flag_finding("sign_reversed"))
    for row in np.flatnonzero(~table.ok).tolist():
        table.fail(row, Finding("dark", "{cause}", cause=refused.get(row, table.reason.rows[row][0])))
    return table


def fit_lit_and_dark(block: Block, recipe: Recipe) -> FitTable:
    """Fit a block. The plain solver takes dark sweeps too, and fits them apart from the lit curves."""
    if recipe.model is None:
        return _fit_rows(block, recipe)
    with np.errstate(all="ignore"):
        as_lit = regress(block.voltage, block.current, Settings.full(len(block.voltage), np.nan), "auto")
        is_dark = (recipe.dark | _dark.is_dark(block, as_lit)) & ~as_lit.has("no_points", "half_a_point")
        tables = (
            _fit_lit_rows(block.rows(~is_dark), recipe),
            _fit_dark_rows(block.rows(is_dark), recipe),
        )
    return join(list(tables)).taken(np.argsort(np.argsort(is_dark, kind="stable")))
