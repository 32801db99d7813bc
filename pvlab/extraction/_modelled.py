"""Fit a `CurveModel` to a block of curves with the plain solver, and tabulate what it found."""

from dataclasses import replace

import numpy as np

from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import usual_name
from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._job import Block, Recipe
from pvlab.extraction._screen import Residuals
from pvlab.extraction._screen.single_diode import FORWARD, REVERSE
from pvlab.extraction._shape import DEFECTS
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import by_name
from pvlab.extraction.flags import flag_finding
from pvlab.extraction.solver import errors, noise
from pvlab.extraction.solver.descent import FINE, MOST_ITERATIONS, ROUGH, minimise, solve_linear
from pvlab.extraction.solver.distance import Fit, along_current, evaluate, rms_residual
from pvlab.extraction.solver.law import Law, is_saturation
from pvlab.extraction.solver.start import in_order, pose
from pvlab.findings import Finding, as_finding
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array

# A fit that is within 0.14 of its errors of the optimum needs a few more steps. One that takes more than this
# many is sliding along a valley in which the data cannot tell one place from another.
_FINAL_STEPS = 40
_ROUNDING = 1e-6  # Of a coordinate's typical size. A resistance or conductance known to this is determined.
_LEAST_VARIANCE = 0.1  # Of the noise's. Smaller residuals are rounding, and none of them is an outlier.
_NO_DIODE = ("diverged", "not_a_diode")  # The reasons for which a sound curve has no fit of a single diode.
_POOR_IN_THE_DARK = 0.05  # A dark sweep's relative misfit, at ten times a source meter's noise.
_POOR_DARK_FIT = Finding(
    "poor_fit", "poor fit: the residuals exceed {percent:g} % of the current", percent=100 * _POOR_IN_THE_DARK
)


def _records(model: CurveModel, extra: tuple[str, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return blank records of values and of errors, with a field for each quantity of a model."""
    parameters = ["conductance_shunt" if name == "resistance_shunt" else name for name in model.parameters]
    names = dict.fromkeys([*parameters, *model.derived, *KEY_POINTS, "sigma_i_relative", *extra])
    values, spread = np.full((2, count), np.nan, [(name, float) for name in names])
    return values, spread


def with_columns(single: FitTable, model: CurveModel, extra: tuple[str, ...] = ()) -> FitTable:
    """Return a copy of a table of single diodes that has the columns of another model."""
    table, (values, spread) = single.taken(np.arange(len(single.ok))), _records(model, extra, len(single.ok))
    for name in set(values.dtype.names or ()) & set(single.values.dtype.names or ()):
        values[name], spread[name] = single.values[name], single.errors[name]
    covariance, shared = np.zeros((len(values), *[len(model.parameters)] * 2)), min(len(model.parameters), 5)
    covariance[:, :shared, :shared] = single.covariance[:, :shared, :shared]
    return replace(table, values=values, errors=spread, covariance=covariance)


def _values(table: FitTable) -> dict[str, Array]:
    """Return a table's values by name, with a dark sweep's offset as its photocurrent."""
    values, _ = by_name(table.values, table.errors)
    if "current_offset" in values:
        values["photocurrent"] = values["photocurrent"] + values["current_offset"]
    return values


def values_of(table: FitTable, model: CurveModel) -> Array:
    """Return a table's values of a model's arguments, with NaN for those that it lacks."""
    values = _values(table)
    return np.column_stack([values.get(name, np.full(len(table.ok), np.nan)) for name in model.arguments])


def given_variances(settings: np.ndarray, dark: bool) -> Array:
    """Return the variances of the noise's three terms, with NaN for those to estimate."""
    relative = np.full(len(settings), np.nan if dark else 0.0)
    given = np.column_stack([settings["sigma_v"], settings["sigma_i"], relative])
    given[(given == 0).all(1), :2] = np.nan  # Without any noise, every metric has the same optimum.
    return given**2


def enough_points(table: FitTable, block: Block, unknowns: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the wanted rows that have the points for so many unknowns, and give up the other wanted ones."""
    wanted = wanted & ~table.has("no_points", "half_a_point")
    voltage = np.sort(np.where(np.isnan(block.current), np.nan, block.voltage))
    distinct, needed = (np.diff(voltage) > 0).sum(1) + 1, np.maximum(unknowns + 1, MIN_POINTS)
    wording = "too few points: {unknowns} parameters need at least {needed} at different voltages"
    for row in np.flatnonzero(wanted & (distinct < needed)):
        table.fail(row, Finding("too_few_points", wording, unknowns=unknowns[row], needed=needed[row]))
    return np.flatnonzero(wanted & (distinct >= needed))


def undetermined(fit: Fit, table: FitTable) -> dict[str, np.ndarray]:
    """Return for each parameter a mask of the rows where its error is too large, or it ran into a limit."""
    masks = {}
    for k in np.flatnonzero(fit.free.any(0)):
        name = fit.law.names[k]
        kind, column = usual_name(name), "conductance_shunt" if name == "resistance_shunt" else name
        share = diagnosis.DETERMINED_LOGARITHM if kind == "saturation_current" else diagnosis.DETERMINED
        rounding = _ROUNDING * fit.typical[:, k] if name in ("resistance_series", "resistance_shunt") else 0.0
        is_vague = table.errors[column] > np.maximum(share * np.abs(table.values[column]), rounding)
        on_bound = (fit.coordinates[:, k] == fit.low[:, k]) | (fit.coordinates[:, k] == fit.high[:, k])
        is_offset = fit.dark and name == "photocurrent"
        masks[name] = fit.free[:, k] & (is_vague | on_bound & (kind == "nNsVth")) & (not is_offset)
    return masks


def fill(table: FitTable, fit: Fit, matrix: Array) -> None:
    """Write a fit's values, their errors and its rms residual into a table that has the same rows."""
    values, spread = errors.quantities(fit, matrix)
    for name in values.keys() & set(table.values.dtype.names or ()):
        table.values[name], table.errors[name] = values[name], spread[name]
    size = table.covariance.shape[1]
    table.covariance = errors.in_normal_coordinates(fit, matrix)[:, :size, :size]
    table.rmse = rms_residual(fit)


def conclude(
    fit: Fit, on_ramp: np.ndarray, settings: np.ndarray, method: str, extra: tuple[str, ...] = ()
) -> FitTable:
    """Converge fully, by the method that was asked for, and return the results with their diagnosis."""
    rough = minimise(fit, ROUGH)
    best = likeliest = errors.with_slopes_off_bounds(minimise(rough, FINE, _FINAL_STEPS))
    levels_given = np.isfinite(given_variances(settings, fit.dark)[:, :2]).sum(1)
    found = errors.covariance(likeliest, is_trusted=(levels_given == 2) & (not fit.dark))
    if method == "cd":
        best = minimise(along_current(likeliest), FINE)
        found = errors.carried_over(likeliest, found, best)

    values, spread = _records(fit.law.model, extra, len(on_ramp))
    sigma_v, sigma_i, values["sigma_i_relative"] = np.sqrt(fit.variances).T
    estimated = np.where(on_ramp, "combined", "residual")
    table = FitTable.of(
        values,
        errors=spread,
        covariance=np.empty((len(values), *[len(fit.law.model.parameters)] * 2)),
        sigma_v=sigma_v,
        sigma_i=sigma_i,
        rmse=np.empty(len(values)),
        aic=errors.akaike(likeliest),
        ramp_variance=np.full(len(values), np.nan),
        points=fit.points,
        iterations=best.iterations,
        stderr_widened=found.widened,
        suspect=np.ones(len(values), bool),
        method=np.full(len(values), method, object),
        noise_method=np.choose(levels_given, [estimated, "given and residual", "given"]).astype(object),
    )
    fill(table, best, found.matrix)
    ran_out_of_steps = rough.iterations - fit.iterations >= MOST_ITERATIONS
    table.fail(ran_out_of_steps | ~np.isfinite(table.rmse + best.cost), diagnosis.DIVERGED)
    _diagnose(table, likeliest, found.exceeds_noise, on_ramp)
    diagnosis.warn_undetermined(table, undetermined(best, table))
    return table


def _diagnose(table: FitTable, fit: Fit, exceeds_noise: np.ndarray, on_ramp: np.ndarray) -> None:
    """Warn of what the residuals of the likelihood fit show, and mark the lit fits that need no screening."""
    variance = np.maximum(fit.cost / (fit.points - fit.free.sum(1)), _LEAST_VARIANCE)
    worst = np.abs(fit.residual).max(1) / np.sqrt(variance)
    if fit.dark:
        is_poor = table.stderr_widened & (table.values["sigma_i_relative"] > _POOR_IN_THE_DARK)
        table.warning.add(table.ok, flag_finding("no_light"))
        table.warning.add(is_poor, _POOR_DARK_FIT)
    else:
        past_open_circuit = fit.current.min(1) < FORWARD * fit.current.max(1)
        in_reverse = fit.voltage.min(1) < REVERSE * fit.voltage.max(1)
        # Without a ramp to give the voltage's noise, a departure at the ends may have passed for that noise.
        ends_may_depart = (past_open_circuit | in_reverse) & (diagnosis.may_misfit(table) | ~on_ramp)
        has_stray_point = worst > diagnosis.outlier_limit(fit.points)
        table.suspect = ends_may_depart | has_stray_point | ~table.ok
    diagnosis.warn_of_residuals(table, worst, exceeds_noise)


def keep_defects(table: FitTable, single: FitTable, dark: bool) -> None:
    """Repeat the defects of shape that the single diode showed, where this model misses the curve too."""
    misses = diagnosis.shows_misfit(table) & (not dark)
    for code, defect in DEFECTS.items():
        table.warning.add(misses & single.has(code), defect)


def _usual_starts(block: Block, single: FitTable) -> dict[str, Array]:
    """Return the single diode's parameters, or a usual device's of that size if no single diode fits."""
    volts, amperes = np.fmax.reduce(block.voltage, 1, initial=0), np.fmax.reduce(block.current, 1, initial=0)
    usual = (amperes, amperes * np.exp(-20), 0.02 * volts / amperes, 100 * volts / amperes, volts / 20)
    fitted, no_diode = _values(single), single.has(*_NO_DIODE)
    return {name: np.where(no_diode, x, fitted[name]) for name, x in zip(PARAMETERS, usual, strict=True)}


def _starts(table: FitTable, block: Block, model: CurveModel, single: FitTable) -> tuple[np.ndarray, Array]:
    """Return the row of each start to try, and its values. A row that has none is given up."""
    rows, starts, usual = [], [], _usual_starts(block, single)
    is_sound = single.ok | single.has(*_NO_DIODE)  # Otherwise the curve is at fault, as its reason says.
    for row, present in enumerate(np.isfinite(block.voltage + block.current)):
        held = {name: x for name, x in zip(model.arguments, block.held[row], strict=True) if not np.isnan(x)}
        try:
            for given in model.starts(block.voltage[row, present], block.current[row, present], held):
                known = {name: x[row] for name, x in usual.items()} | given | held
                if lacking := [name for name in model.arguments if np.isnan(known.get(name, np.nan))]:
                    raise ValueError(f"{model.name} lacks a start for {lacking[0]}")
                rows.append(row)
                starts.append([known[name] for name in model.arguments])
        except ValueError as error:
            if is_sound[row]:
                table.fail(row, Finding("bad_model", "{cause}", cause=as_finding(error)))
    return np.array(rows, int), np.array(starts)


def fit_model(block: Block, recipe: Recipe, single: FitTable) -> FitTable:
    """Fit the recipe's model to each row. `single` holds the single diode's fits, from which it starts."""
    model = recipe.model
    assert model is not None
    table = with_columns(single, model)
    owner, start = _starts(table, block, model, single)
    has_start = np.bincount(owner, minlength=len(table.ok)) > 0
    if not (rows := enough_points(table, block, np.isnan(block.held).sum(1), has_start)).size:
        return table
    owner, start = (x[np.isin(owner, rows)] for x in (owner, start))
    tries, block, single = block.rows(owner), block.rows(rows), single.taken(rows)
    law = Law(model, _voltages(tries), start)
    posed = pose(law, tries.voltage, tries.current, start, tries.held, recipe.dark)
    as_given, with_best_linear = evaluate(posed), evaluate(solve_linear(posed))
    ends = minimise(with_best_linear.where(with_best_linear.cost < as_given.cost, as_given), ROUGH)
    first = ends[np.lexsort((ends.cost, owner))[np.searchsorted(owner, rows)]]  # The best of each row.
    for row in np.flatnonzero(first.cost == np.inf):
        cause = model.complaint(first.x[row], law.values(first.coordinates)[row])
        cause = cause or f"{model.name} lies too far from the points at its start"
        table.fail(rows[row], Finding("bad_model", "{cause}", cause=cause))
    if (works := first.cost < np.inf).any():
        settings, single = block.settings[works], single.taken(works)
        rough = in_order(first[works])
        fit, on_ramp = noise.settle(rough, given_variances(settings, recipe.dark), single.ramp_variance)
        found = conclude(fit, on_ramp, settings, str(recipe.method))
        keep_defects(found, single, recipe.dark)
        table.replace(rows[works], found)
    return table


def _voltages(block: Block) -> Array:
    """Return the block's voltages without NaN, to try a model on."""
    return np.where(np.isnan(block.voltage), np.fmax.reduce(block.voltage, 1, keepdims=True), block.voltage)


def linearised(table: FitTable, block: Block, model: CurveModel, dark: bool) -> Fit:
    """Return the distances of all the block's points from the table's models, under the table's noise."""
    values = values_of(table, model)
    values[:, len(model.parameters) :] = block.held[:, len(model.parameters) :]  # The curves' conditions.
    # A diode without current, and a parameter that the table lacks, take no part.
    is_absent = np.isnan(values) | (values == 0) & [is_saturation(name) for name in model.arguments]
    values = np.where(np.isnan(values), [float(not is_saturation(name)) for name in model.arguments], values)
    held = np.where(np.isnan(block.held) & ~is_absent, np.nan, values)
    law = Law(model, _voltages(block), values, find_linear=False)
    fit = pose(law, block.voltage, block.current, values, held, dark, sort=False)
    relative = table.values["sigma_i_relative"] if dark else 0 * table.sigma_i
    fit = noise.under(fit, np.column_stack([table.sigma_v, table.sigma_i, relative]) ** 2)
    return evaluate(noise.by_modelled_current(evaluate(fit)) if dark else fit)


def residuals(table: FitTable, fit: Fit) -> Residuals:
    """Put the distances of `linearised` in the order of the points as they were given, for the screening."""
    beyond_model = ~np.isfinite(fit.modelled + fit.weight)  # As past a pole, which is as far off as can be.
    z = np.where(fit.used & table.ok[:, None], np.where(beyond_model, 1e6, fit.residual), np.nan)
    back, derivatives = fit.position.argsort(1), fit.jacobian[:, np.flatnonzero(fit.free.any(0))].mT
    z, derivatives = np.take_along_axis(z, back, 1), np.take_along_axis(derivatives, back[..., None], 1)
    return Residuals(z, derivatives, table.values["i_sc"], table.values["v_oc"])
