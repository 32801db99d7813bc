"""Fit one diode and two, and keep the second only where the data support it."""

from dataclasses import replace

import numpy as np

from pvlab.extraction import _modelled
from pvlab.extraction._dark import STRAY_LIGHT
from pvlab.extraction._double import search
from pvlab.extraction._double.search import B_2, I0_2, IPH, TWO_DIODES, B
from pvlab.extraction._job import Block, Recipe
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import numbers
from pvlab.extraction.flags import flag_finding
from pvlab.extraction.solver import drift, noise
from pvlab.extraction.solver.descent import ROUGH, minimise
from pvlab.extraction.solver.distance import Fit, evaluate
from pvlab.extraction.solver.start import in_order, pose
from pvlab.findings import Finding
from pvlab.quantities import Array

# The second diode is supported below this p-value. On simulated single diodes the test then errs less often
# than that under white noise, and a few times as often under the worst drift tried.
LEVEL = 0.01
# With two diodes, the highest junction voltage over nNsVth lies within these limits, or else within the third
# number as a factor of one diode's. A softer diode is a shunt, and a sharper one would only serve the last
# point.
_SOFTEST, _SHARPEST, _NEAR_ONE_DIODE = 1.0, 60.0, 3.0
_SIGNIFICANT_OFFSET = 3.0  # Standard errors. A dark sweep's offset is 0 unless it lies further from that.
EXTRA_COLUMNS = ("current_offset", "second_diode_p_value")


def with_bounds_for_two(one: Fit, widest: Fit) -> Fit:
    """Give a fit of one diode the limits of two. A fixed ideality bounds the other, to keep their order."""
    b, top = one.coordinates[:, [B]], one.x.max(1, keepdims=True)
    softest = np.minimum(_SOFTEST / top, b / _NEAR_ONE_DIODE)
    sharpest = np.maximum(_SHARPEST / top, b * _NEAR_ONE_DIODE)
    low, high, is_free = widest.low.copy(), widest.high.copy(), widest.free[:, [B, B_2]]
    low[:, [B, B_2]] = np.where(is_free, softest, low[:, [B, B_2]])
    high[:, [B, B_2]] = np.minimum(np.where(is_free, sharpest, np.inf), high[:, [B, B_2]])
    first_is_fixed, second_is_fixed = ~is_free.T
    for bound in (low, high):
        bound[first_is_fixed, B_2] = np.minimum(bound[:, B_2], high[:, B])[first_is_fixed]
        bound[second_is_fixed, B] = np.maximum(bound[:, B], low[:, B_2])[second_is_fixed]
    return replace(one, low=low, high=high)


def _without_needless_offset(fit: Fit) -> Fit:
    """Hold a dark sweep's offset at 0, unless the fit then gets clearly worse."""
    if not fit.dark:
        return fit
    plain = minimise(fit.holding(IPH, 0.0), ROUGH)
    is_needless = plain.cost - fit.cost <= _SIGNIFICANT_OFFSET**2 * np.maximum(fit.cost / fit.points, 1.0)
    return plain.where(is_needless, fit)


def _p_value(simple: Fit, rich: Fit, added: np.ndarray, level: float) -> Array:
    """Compare two fits under the noise that the residuals of the richer one show."""
    rich = noise.as_seen(rich)
    return drift.p_value(noise.under(simple, rich.variances), rich, added, level)


def _second_diode_p_value(one: Fit, two: Fit, is_in_order: np.ndarray, test: bool) -> Array:
    """Return the second diode's p-value: 1 where the search found none, and else 0 without `test`."""
    is_too_sharp = two.free[:, B] & (two.coordinates[:, [B, B_2]].max(1) >= two.high[:, B])
    rows = is_in_order & ~is_too_sharp & (two.coordinates[:, I0_2] > 0) & (two.cost < np.inf)
    p_value = np.where(rows, 0.0, 1.0)
    if test and rows.any():
        one, two = one[rows], two[rows]
        # The single diode under the same weights, and with the offset as the two have it.
        one.low[:, IPH], one.high[:, IPH] = two.low[:, IPH], two.high[:, IPH]
        one = minimise(replace(one, variances=two.variances, squared=two.squared), ROUGH)
        p_value[rows] = _p_value(one, two, np.maximum(two.free[:, [I0_2, B_2]].sum(1), 1), LEVEL)
    return p_value


def _one_diode(widest: Fit, single: FitTable, given: Array) -> Fit:
    """Return a rough fit of one diode: the engine's where it has one, and otherwise the search's."""
    one, lacks_fit = search.without_second(widest), ~single.ok | widest.dark
    if single.ok.any() and not widest.dark:
        variances = np.column_stack([single.sigma_v, single.sigma_i, 0 * single.sigma_i]) ** 2
        is_known = variances.sum(1, keepdims=True) > 0
        one = evaluate(noise.under(one, np.where(is_known, variances, one.variances)))
    if lacks_fit.any():
        found = in_order(search.one_diode(widest[lacks_fit]))
        found, _ = noise.settle(found, given[lacks_fit], ramp=np.full(lacks_fit.sum(), np.nan))
        one = one.merged(lacks_fit, found)
    return in_order(one)


def as_two_diodes(single: FitTable) -> FitTable:
    """Give the engine's single diodes the columns of two."""
    table = _modelled.with_columns(single, TWO_DIODES, EXTRA_COLUMNS)
    for name in ("saturation_current_2", "current_offset", "sigma_i_relative"):
        table.values[name][table.ok] = 0.0
    table.errors["current_offset"][table.ok] = 0.0
    return table


def _tabulate(fit: Fit, on_ramp: np.ndarray, block: Block, recipe: Recipe) -> FitTable:
    """Conclude fits of one diode or two. A dark sweep's photocurrent is reported as its offset."""
    table = _modelled.conclude(fit, on_ramp, block.settings, str(recipe.method), EXTRA_COLUMNS)
    for columns in (table.values, table.errors):
        columns["current_offset"] = columns["photocurrent"] * fit.dark
        columns["photocurrent"] -= columns["current_offset"]
    is_single = table.values["saturation_current_2"] == 0
    table.values["nNsVth_2"][is_single] = np.nan
    table.errors["nNsVth_2"][is_single] = table.errors["saturation_current_2"][is_single] = np.nan
    if fit.dark:
        table.covariance[:, IPH] = table.covariance[:, :, IPH] = 0.0
        offset = np.abs(table.values["current_offset"]) / np.abs(fit.current).max(1)
        for row in np.flatnonzero(offset > STRAY_LIGHT):
            wording = "the sweep is not dark: its current at 0 V is {percent:.0f} % of its largest"
            table.fail(row, Finding("not_dark", wording, percent=100 * offset[row]))
    return table


def fit_diodes(block: Block, recipe: Recipe, single: FitTable) -> FitTable:
    """Fit one diode or two to each row. The engine's fits, in `single`, stand where one lit diode does."""
    table, held = as_two_diodes(single), block.held.copy()
    wants_two = held[:, I0_2] != 0
    held[~wants_two, B_2] = 1.0
    if recipe.dark:
        held[:, IPH] = np.nan  # The offset takes the photocurrent's place.
    may_fit = recipe.dark | wants_two & (single.ok | single.has("diverged", "unsuited", "too_few_points"))
    if not (rows := _modelled.enough_points(table, block, np.isnan(held).sum(1), may_fit)).size:
        return table
    block, single, wants_two = block.rows(rows), single.taken(rows), wants_two[rows]
    given = _modelled.given_variances(block.settings, recipe.dark)
    start = np.nan_to_num(_modelled.values_of(single, TWO_DIODES), nan=0.0, posinf=np.inf)
    widest = pose(search.TwoDiodes(), block.voltage, block.current, start, held[rows], recipe.dark)
    best = one = _one_diode(widest, single, given)
    p_value, on_ramp = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
    if (some := np.flatnonzero(wants_two & (one.cost < np.inf))).size:
        two = search.two_diodes(with_bounds_for_two(one[some], widest[some]))
        two, on_ramp[some] = noise.settle(two, given[some], single.ramp_variance[some])
        two, is_in_order = search.ordered(_without_needless_offset(two))
        p_value[some] = _second_diode_p_value(one[some], two, is_in_order, recipe.test_second_diode)
        best = one.merged(some[p_value[some] < LEVEL], two[p_value[some] < LEVEL])
    is_supported = p_value < LEVEL
    if recipe.dark and not is_supported.all():
        best = best.merged(~is_supported, _without_needless_offset(best[~is_supported]))
    if (new := is_supported | recipe.dark).any():
        found = _tabulate(best[new], on_ramp[new], block.rows(new), recipe)
        _modelled.keep_defects(found, single.taken(new), recipe.dark)
        table.replace(rows[new], found)
    table.values["second_diode_p_value"][rows] = p_value
    table.warning.add(rows[(p_value >= LEVEL) & table.ok[rows]], flag_finding("one_diode"))
    numbers(table.values)[~table.ok] = np.nan
    return table
