"""``pool=True``: from the separate fits of repeated sweeps to one row for all of them."""

import numpy as np
import xarray as xr

from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction import _modelled
from pvlab.extraction._block import fit_points
from pvlab.extraction._dataset import CARRIED
from pvlab.extraction._double.search import TWO_DIODES
from pvlab.extraction._job import Block, Recipe
from pvlab.extraction._pool import allow_for_repeats
from pvlab.extraction._ramp import fell_back
from pvlab.extraction._reasons import decode
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import numbers
from pvlab.extraction.flags import flag_finding
from pvlab.findings import Finding, RowFindings, as_columns, findings_of

_EXACT = 1e-10  # Of Isc. Smaller residuals are rounding, and have no noise to model.


def shared_conditions(curves: xr.Dataset) -> xr.Dataset:
    """Return one row: the mean irradiance and temperature, and whatever else all sweeps have in common.

    The reader's doubts about any sweep hold for the pool.
    """
    shared = curves.isel(curve=[0]).drop_vars(list(curves.coords))
    for name in {*CARRIED, "notes"} & set(shared.data_vars):
        if name in ("irradiance", "temperature"):
            shared[name] = curves[name].mean(keep_attrs=True).expand_dims("curve")
        elif not (curves[name].values == shared[name].values).all():
            del shared[name]
    texts = {}
    for name in ("notes", "doubts"):
        if name in shared:
            distinct = dict.fromkeys(finding for row in findings_of(curves, name) for finding in row)
            texts[name] = RowFindings([tuple(distinct)])
    return shared.assign({name: ("curve", x) for name, x in as_columns(**texts).items()}) if texts else shared


def _average_measured(pooled: FitTable, each: FitTable) -> None:
    """Give the pool the means of its sweeps' measured key points.

    Their errors follow from the sweeps' own errors or from their scatter, whichever is larger.
    """
    used = each.ok if each.ok.any() else slice(None)
    values, errors = numbers(each.measured)[used], numbers(each.measured_errors)[used]
    count = np.isfinite(values).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / count
        scatter = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
        variance = np.fmax(scatter, np.nansum(errors**2, axis=0) / count)
        numbers(pooled.measured)[:], numbers(pooled.measured_errors)[:] = mean, np.sqrt(variance / count)


def _warn_of_sweeps(pooled: FitTable, each: FitTable) -> None:
    """Add the warnings that follow from comparing the pool with its sweeps."""
    for name in diagnosis.CHECKED_KEY_POINTS:
        no_sweep_reaches = each.has(f"extrapolated_{name}")[each.ok].all(keepdims=True)
        diagnosis.warn_extrapolated(pooled, name, no_sweep_reaches)
    diagnosis.warn_disagreement(pooled)
    if (failed := np.flatnonzero(~each.ok)).size:
        wording = "{failed} of {sweeps} sweeps left out (sweep {first}: {cause})"
        values = {"failed": len(failed), "sweeps": len(each.ok), "first": failed[0]}
        cause = each.reason.rows[failed[0]][0]
        pooled.warning.add(pooled.ok, Finding("sweeps_left_out", wording, cause=cause, **values))
    diagnosis.warn_not_repeats(pooled, each)
    pooled.measurement_ok = each.measurement_ok.all() & ~pooled.has("not_repeats")
    causes = {x.code: x for row in each.warning.rows[each.ok] for x in row}
    for code in ("rising", "bad_readings", "doubtful_irradiance"):
        if code in causes:
            pooled.warning.add(pooled.ok, causes[code])


def _likeliest(joined: Block, first: np.ndarray, recipe: Recipe) -> FitTable:
    """Return the likelihood fit of the joined sweeps, under the noise that the repeats show.

    `first` marks the points that begin a sweep. A dark pool has no Isc, and keeps the fit of one long curve.
    """
    settings = joined.settings.copy()
    settings["start"] = settings["sigma_v"] = settings["sigma_i"] = np.nan
    joined = joined._replace(settings=settings)
    table = fit_points(joined, recipe._replace(method="nsed", start=False))
    if table.rmse[0] > _EXACT * table.values["i_sc"][0] and first.sum() > 1:
        allow_for_repeats(
            table, _modelled.linearised(table, joined, recipe.model or TWO_DIODES, False), first
        )
    return table


@np.errstate(all="ignore")
def fit_pool(block: Block, recipe: Recipe, each: FitTable) -> FitTable:
    """Fit the points that the sweeps' separate fits, in `each`, kept. The block's settings are the pool's."""
    why = decode(each.left_out.tolist(), block.voltage.shape[1])
    used = np.isfinite(block.voltage + block.current) & (why == 0) & each.ok[:, None]
    is_dark, is_reversed = each.has("no_light"), each.has("sign_reversed")
    current = np.where(is_reversed[:, None], -block.current, block.current)
    joined = block.rows(slice(1))._replace(voltage=block.voltage[used][None], current=current[used][None])
    recipe = recipe._replace(noise="residual", dark=bool(is_dark.any()))
    table = _likeliest(joined, (used.cumsum(1) == 1)[used], recipe)
    noise_is_given = np.isfinite([joined.settings["sigma_v"], joined.settings["sigma_i"]]).any()
    if not each.ok.any():
        wording = "no sweep can be fitted; the first: {cause}"
        table.fail(0, Finding("no_sweep", wording, cause=each.reason.rows[0][0]))
    elif len(set(zip(is_dark[each.ok], is_reversed[each.ok], strict=True))) > 1:
        wording = "the sweeps cannot be pooled: some are dark and some lit, or their signs differ"
        table.fail(0, Finding("not_poolable", wording))
    elif recipe.method == "ramp":
        table.warning.add(table.ok, fell_back("sweeps are pooled on their measured voltages"))
    elif recipe.method != "nsed" or recipe.start or noise_is_given:
        likeliest, table = table, fit_points(joined, recipe)
        errors, shift = numbers(table.errors), numbers(table.values) - numbers(likeliest.values)
        errors[:] = np.fmax(errors, np.hypot(numbers(likeliest.errors), shift))
    table.warning.add(table.ok & is_reversed.any(), flag_finding("sign_reversed"))
    table.leave_out(np.arange(1), why.reshape(1, -1))
    table.left_out[0] = "|".join(each.left_out)
    _average_measured(table, each)
    if each.ok.any():
        _warn_of_sweeps(table, each)
    return table
