"""The second pass over a block: which rows get it, and what it found, in words."""

from typing import NamedTuple

import numpy as np

from pvlab.extraction import _block
from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction._block import Block, Recipe
from pvlab.extraction._double import dark, verdict
from pvlab.extraction._double.curve import Estimate, Fitted, Task, conclude
from pvlab.extraction._double.linear import correlated
from pvlab.extraction._double.noise import Noise
from pvlab.extraction._double.points import fit_screened
from pvlab.extraction._double.result import ESTIMATES, summarise
from pvlab.extraction._double.solver import B_2, I0, I0_2, IPH, RS, B, G
from pvlab.extraction._engine.records import CIRCUIT
from pvlab.extraction._fixed import needs_conditions
from pvlab.extraction._measured import examine
from pvlab.extraction._reasons import Why, decode
from pvlab.extraction._shape import DEFECTS
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import QUANTITIES, numbers
from pvlab.extraction.flags import flag_finding
from pvlab.findings import Finding, as_finding
from pvlab.quantities import Array, FitError

_STRAY = 0.05  # The most current at 0 V that a dark sweep may have, over its largest.
# Each parameter's field, and the share of its value beyond which a standard error leaves it undetermined.
_DETERMINED = {
    "saturation_current": ("saturation_current", I0, 1.0),
    "resistance_series": ("resistance_series", RS, 0.5),
    "resistance_shunt": ("conductance_shunt", G, 0.5),
    "nNsVth": ("nNsVth", B, 0.5),
    "saturation_current_2": ("saturation_current_2", I0_2, 1.0),
    "nNsVth_2": ("nNsVth_2", B_2, 0.5),
}


class Job(NamedTuple):
    """A block, with a `request.Request` for each curve."""

    block: Block
    requests: np.ndarray


class _Row(NamedTuple):
    """A new fit for a row of the table."""

    row: int
    task: Task
    sign: float  # By which the current was multiplied.
    fit: Fitted
    estimate: Estimate


def _is_dark(table: FitTable, row: int, voltage: Array, current: Array, request: np.void) -> bool:
    if request["fixed"][IPH] == 0:
        return True
    said = request["unlit"] or table.has("dark")[row]
    if table.ok[row]:
        return bool(table.values["i_sc"][row] < (_STRAY if said else 1e-3) * np.abs(current).max())
    if table.has("dark")[row] and not table.has("out_of_range")[row]:
        return True
    return dark.light_level(voltage, current) < (0.2 if said else 0.01)


def _task(table: FitTable, row: int, job: Job, recipe: Recipe, is_dark: bool) -> Task:
    settings, start = job.block.settings[row], None
    if table.ok[row] and not is_dark:
        iph, i0, rs, g, a = table.values[CIRCUIT][row].item()
        start = np.array([iph, i0, rs, g, 1 / a, 0.0, 0.0])
    sigma_v, sigma_i = float(settings["sigma_v"]), float(settings["sigma_i"])
    if sigma_v == 0 and sigma_i == 0 and not is_dark:  # No noise at all: every metric has the same optimum.
        sigma_v = sigma_i = np.nan
    noise = Noise(sigma_v, sigma_i, np.nan if is_dark else 0.0)
    return Task(job.requests["fixed"][row], noise, is_dark, start, recipe.method == "cd")


def _refit(table: FitTable, row: int, job: Job, recipe: Recipe, why: np.ndarray) -> _Row | None:
    """The row's new fit, with `why` brought up to date; or None where the single diode's result stands."""
    voltage, current, request = job.block.voltage[row], job.block.current[row], job.requests[row]
    if request["unknown"]:
        raise FitError(needs_conditions("n_2"))
    present = np.isfinite(voltage) & np.isfinite(current)
    if not table.ok[row] and not (present.any() and (present | np.isnan(voltage) & np.isnan(current)).all()):
        return None
    task = _task(table, row, job, recipe, _is_dark(table, row, voltage[present], current[present], request))
    reason, sign = table.reason[[row]], 1.0
    if task.dark:
        why[why != Why.OUT_OF_RANGE] = Why.KEPT
        sign = dark.forward_sign(voltage[present], current[present])
    elif task.fixed[I0_2] == 0 or not (table.ok[row] or reason.has("diverged", "unsuited", "too_few_points")):
        return None
    if reason.has("too_few_in_range"):
        return None
    with np.errstate(all="ignore"):
        try:
            fit = fit_screened(voltage, sign * current, why, task, recipe.screen)
            table.values["second_diode_p_value"][row] = fit.p_value
            if not (task.dark or fit.p_value < verdict.LEVEL):
                return None
            estimate = conclude(fit, task)
        except np.linalg.LinAlgError:
            raise FitError(diagnosis.DIVERGED) from None
    if task.dark and (share := abs(estimate.circuit[IPH]) / np.abs(current[present]).max()) > _STRAY:
        raise FitError(f"the sweep is not dark: its current at 0 V is {100 * share:.0f} % of its largest")
    return _Row(row, task, sign, fit, estimate)


def _doubt(table: FitTable, found: list[_Row]) -> None:
    """Warn of everything that a user should know before using these fits."""
    values, errors = table.values, table.errors
    is_dark = np.array([one.task.dark for one in found])
    table.warning.add(is_dark, flag_finding("no_light"))
    table.warning.add(np.array([one.sign < 0 for one in found]), flag_finding("sign_reversed"))
    table.warning.add(table.stderr_widened & diagnosis.is_poor(table), diagnosis.POOR_FIT)
    poor_in_the_dark = Finding("poor_fit", "poor fit: the residuals exceed 5 % of the current")
    table.warning.add(table.stderr_widened & (values["sigma_i_relative"] > 0.05), poor_in_the_dark)
    points, seen = table.points, np.array([one.fit.optimum.cost for one in found]) / table.points
    worst = np.array([np.abs(one.fit.residual).max() for one in found])
    table.suspect |= (worst**2 > 3.5**2 * seen) | (values["second_diode_p_value"] > verdict.BEYOND_DOUBT)
    table.warning.add(worst**2 > (2 * np.log(points) + 14) * np.maximum(seen, 0.1), diagnosis.OUTLIER)
    exceeds_noise = (table.noise_method == "given") & (seen > 1 + 4 * np.sqrt(2 / points))
    table.warning.add(exceeds_noise, diagnosis.EXCEEDS_NOISE)

    at_limit = np.array([one.estimate.at_limit for one in found])
    ohm = values["nNsVth"] / np.array([np.abs(one.fit.problem.current).max() for one in found])
    rounding = {RS: 1e-6 * ohm, G: 1e-9 / ohm * ~is_dark}  # Zero to within this is determined.
    undetermined = {}
    for name, (field, p, share) in _DETERMINED.items():
        vague = errors[field] > np.maximum(share * values[field], rounding.get(p, 0.0))
        undetermined[name] = vague | (at_limit[:, p] & (p in (B, B_2)))
    diagnosis.warn_undetermined(table, undetermined)


def _tabulate(found: list[_Row], method: str) -> FitTable:
    _, tasks, _, fits, estimates = zip(*found, strict=True)
    values, errors = summarise(
        np.array([estimate.circuit for estimate in estimates]),
        np.array([estimate.covariance for estimate in estimates]),
        np.array([task.dark for task in tasks]),
    )
    sigma_v, sigma_i, values["sigma_i_relative"] = np.array([fit.noise for fit in fits]).T
    values["second_diode_p_value"] = [fit.p_value for fit in fits]
    given = np.isfinite([task.noise[:2] for task in tasks]).sum(1)
    table = FitTable.of(
        values,
        errors=errors,
        sigma_v=sigma_v,
        sigma_i=sigma_i,
        rmse=np.array([estimate.rmse for estimate in estimates]),
        points=np.array([len(fit.residual) for fit in fits]),
        iterations=np.array([estimate.iterations for estimate in estimates]),
        stderr_widened=np.array([estimate.widened for estimate in estimates]),
        suspect=np.array([correlated(fit.residual) for fit in fits]),
        method=np.full(len(found), method, object),
        noise_method=np.array(["residual", "given and residual", "given"], object)[given],
    )
    _doubt(table, found)
    return table


def _extend(table: FitTable) -> None:
    """Give a table of single diodes the fields of `ESTIMATES`."""
    values, errors = np.full((2, len(table.ok)), np.nan, ESTIMATES)
    values[list(QUANTITIES)], errors[list(QUANTITIES)] = table.values, table.errors
    for name in ("saturation_current_2", "current_offset", "sigma_i_relative"):
        values[name][table.ok] = 0.0
    errors["current_offset"][table.ok] = 0.0
    table.values, table.errors = values, errors


def second_pass(table: FitTable, job: Job, recipe: Recipe) -> None:
    """Give the rows of a block's single diodes their second diode or dark fit, where they have one."""
    _extend(table)
    why, found = decode(table.left_out.tolist(), job.block.voltage.shape[1]), []
    for row in range(len(why)):
        try:
            if one := _refit(table, row, job, recipe, why[row]):
                found.append(one)
        except FitError as error:
            reason = as_finding(error)
            table.fail(row, Finding("dark", "{cause}", cause=reason) if table.has("dark")[row] else reason)
            table.suspect[row] = True
    if found:
        rows = np.array([one.row for one in found])
        new = _tabulate(found, recipe.method)
        lit = ~new.has("no_light")
        # What the single diode's pass found of the curve itself holds for any model.
        new.measured[lit], new.measured_errors[lit] = (
            table.measured[rows[lit]],
            table.measured_errors[rows[lit]],
        )
        for code, text in DEFECTS.items():
            new.warning.add(lit & table.has(code)[rows], text)
        new.leave_out(np.arange(len(rows)), why[rows])
        for name in ("i_sc", "v_oc", "p_mp"):
            diagnosis.warn_extrapolated(new, name, lit & table.has(f"extrapolated_{name}")[rows])
        diagnosis.warn_disagreement(new)
        diagnosis.warn_missing(new, *job.block.rows(rows)[:2])
        table.replace(rows, new, slice(None))
    tested = np.isfinite(table.values["second_diode_p_value"]) & (table.values["saturation_current_2"] == 0)
    table.warning.add(table.ok & tested, flag_finding("one_diode"))
    numbers(table.values)[~table.ok] = np.nan


def fit_job(job: Job, recipe: Recipe) -> FitTable:
    """Both passes over a block.

    Screening against one diode rejects good points of a two-diode curve. So we first fit all points, and
    screen only the light curves that have faults of the tracer, or that two diodes do not follow either.
    """
    table = _block.fit_rows(job.block, recipe._replace(screen=False))
    second_pass(table, job, recipe)
    table.suspect |= examine(job.block.voltage, job.block.current).faults.any(1)
    if recipe.screen and (rows := np.flatnonzero(table.suspect & ~table.has("no_light"))).size:
        job = Job(job.block.rows(rows), job.requests[rows])
        screened = _block.fit_rows(job.block, recipe)
        second_pass(screened, job, recipe)
        table.replace(rows, screened, slice(None))
    return table


def pool_again(table: FitTable, job: Job, recipe: Recipe, each: FitTable) -> None:
    """The second pass for the row of screened and joined sweeps, whose own fits `each` holds."""
    kinds = set(zip(each.has("no_light")[each.ok], each.has("sign_reversed")[each.ok], strict=True))
    second_pass(table, job, recipe._replace(screen=False))
    if len(kinds) > 1:
        wording = "the sweeps cannot be pooled: some are dark and some lit, or their signs differ"
        table.fail(0, Finding("not_poolable", wording))
