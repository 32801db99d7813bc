"""Fit the single diode to a block of curves with the compiled engine, and diagnose what it found."""

import numpy as np

from pvlab.extraction import _diagnosis as diagnosis
from pvlab.extraction._diagnosis import DETERMINED, DETERMINED_LOGARITHM, DIVERGED
from pvlab.extraction._engine import driver, start
from pvlab.extraction._engine.records import CIRCUIT, TIE, Options, Status
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction._fixed import free
from pvlab.extraction._grid import lowest, median, window_estimates
from pvlab.extraction._screen import suspect
from pvlab.extraction._shape import ADVISED, shape_defects
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import numbers, summarise
from pvlab.extraction.flags import FLAGS
from pvlab.extraction.inputs import physical
from pvlab.findings import Finding
from pvlab.quantities import Array

_DOMINANT_FORWARD = 2.0  # Forward currents this many times Isc outweigh the power quadrant.
_NEAR_LIMIT = 1e-3  # A diode this close to the engine's limits, relatively, has run into them.
_ROUNDING = 1e-8  # Of Voc/Isc or its inverse. An Rs or a shunt conductance known to this is determined.
_ONLY_ROUNDING = (
    0.4  # Of a rounding step. Rounding alone gives a noise of 0.29. This allows for a little more.
)
_PLATEAU = 0.9  # Of Isc.

_FORWARD_DOMINATES = Finding(
    "forward_dominates",
    "the currents far past Voc dominate the fit: leave them out if the power quadrant matters most",
)
_LOCAL_OPTIMUM = Finding(
    "local_optimum", "the given start led to a local optimum, and the default start fits better"
)
_START_LOST = Finding(
    "default_start", "the given start led far from the optimum, so the default start was used"
)

# The reasons for which a curve fails.
_NO_POINTS = Finding("no_points", "no points: every voltage or current is NaN")
_NO_POWER = Finding("no_power", "too few points generate power, with a positive voltage and current")
_NEGATIVE_VOLTAGE = Finding(
    "negative_voltage", "the voltage is mostly negative: reverse its sign, so that Voc is positive"
)
_NEGATIVE_CURRENT = Finding(
    "negative_current",
    "the current is negative at short circuit: reverse its sign, so that generating is positive",
)
_CURRENT_RISES = Finding("current_rises", "the current rises with voltage")
_NOT_A_DIODE = Finding("not_a_diode", "no single diode draws this curve")
_UNSUITED = Finding("unsuited", "the fixed values do not suit this curve, which can be fitted without them")
_NO_RAMP = Finding(
    "no_ramp",
    "{noise:option} needs at least 20 points on an even voltage ramp: the default needs none",
    noise="paper",
)
_BY_STATUS = {
    Status.FEW: Finding(
        "too_few_points", "too few points: a fit needs at least {n} at different voltages", n=start.MIN_POINTS
    ),
    Status.BROKEN: Finding(
        "half_a_point", "a voltage or current is NaN or infinite: to skip such a point, set both to NaN"
    ),
    Status.FLAT: Finding(
        "flat", "flat curve: the current does not fall with voltage, so the sweep shows no diode"
    ),
    Status.STRAIGHT: Finding("straight", "straight line: the sweep shows no knee"),
    Status.DIVERGED: DIVERGED,
}


def _reason(status: Status, voltage: Array, current: Array) -> Finding:
    """Explain why the engine gave up a curve. Where it found no power, the readings tell why."""
    known = np.isfinite(voltage) & np.isfinite(current)
    if not known.any():
        return _NO_POINTS
    if status in _BY_STATUS:
        return _BY_STATUS[status]
    voltage, current = voltage[known], current[known]
    if voltage.max() < -voltage.min():
        return _NEGATIVE_VOLTAGE
    if np.median(current[np.argsort(np.abs(voltage))[:3]]) < 0:  # The readings nearest to 0 V.
        return _NEGATIVE_CURRENT
    return _CURRENT_RISES if status == Status.REVERSED else _NO_POWER


def _warn_undetermined(table: FitTable, fixed: np.ndarray, scale_v: Array, scale_i: Array) -> None:
    """Name the free parameters that ran into the engine's limits, or whose errors are too large."""
    values, errors = table.values, table.errors
    ohm, sharpness = scale_v / scale_i, scale_v / values["nNsVth"]
    at_limit = (sharpness > (1 - _NEAR_LIMIT) * B_HIGH) | (sharpness < (1 + _NEAR_LIMIT) * B_LOW)
    at_limit &= np.isnan(fixed["nNsVth"])

    def is_vague(name: str, share: float = DETERMINED, rounding: Array | float = 0.0) -> np.ndarray:
        return errors[name] > np.maximum(share * values[name], rounding)

    vague = {
        "photocurrent": is_vague("photocurrent"),
        "saturation_current": is_vague("saturation_current", DETERMINED_LOGARITHM) | at_limit,
        "resistance_series": is_vague("resistance_series", rounding=_ROUNDING * ohm),
        "resistance_shunt": is_vague("conductance_shunt", rounding=_ROUNDING / ohm),
        "nNsVth": is_vague("nNsVth") | at_limit,
    }
    for rows, is_free in zip(vague.values(), free(fixed).T, strict=True):
        rows &= is_free
    diagnosis.warn_undetermined(table, vague)


def _name_defects(table: FitTable, results: np.ndarray, voltage: Array, current: Array) -> None:
    """Look for steps and other shapes that no diode draws, where the fit is bad or has failed."""
    diverged = table.reason.has(DIVERGED.code)
    # The engine takes a curve with a wide, low step for a line, since that is nearer to it than a diode.
    taken_for_line = (results["status"] == Status.FLAT.value) | (results["status"] == Status.STRAIGHT.value)
    rows = np.flatnonzero(diagnosis.shows_misfit(table) | diverged | taken_for_line)
    if not rows.size:
        return
    defects = shape_defects(voltage[rows], current[rows], results["scale_v"][rows], results["scale_i"][rows])
    stepped = rows[taken_for_line[rows] & (defects == "steps")]
    table.fail(stepped, _NOT_A_DIODE)
    diverged[stepped] = True
    for code in set(defects.tolist()) - {""}:
        if not FLAGS[code].measurement:  # Those are looked for whatever the fit.
            table.warning.add(rows[(defects == code) & table.ok[rows]], ADVISED[code])
        table.reason.add(rows[(defects == code) & diverged[rows]], ADVISED[code])


def _diagnose(
    table: FitTable, results: np.ndarray, fixed: np.ndarray, voltage: Array, current: Array
) -> None:
    """Warn of everything that a user should know before using these fits."""
    i_sc, warning = table.values["i_sc"], table.warning
    _name_defects(table, results, voltage, current)
    diagnosis.warn_of_residuals(table, results["worst_distance"], results["exceeds_noise"])
    misfit = diagnosis.may_misfit(table) & diagnosis.is_poor(table)
    forward_current = -results["lowest_i"] * results["scale_i"]
    warning.add(misfit & (forward_current > _DOMINANT_FORWARD * i_sc), _FORWARD_DOMINATES)
    diagnosis.warn_series_resistance(table, i_sc + forward_current)
    warning.add(table.ok & results["start_was_local"], _LOCAL_OPTIMUM)
    warning.add(table.ok & results["start_was_lost"], _START_LOST)
    _warn_undetermined(table, fixed, results["scale_v"], results["scale_i"])


def tabulate(
    results: np.ndarray, fixed: np.ndarray, voltage: Array, current: Array, noise_method: np.ndarray
) -> FitTable:
    """Turn the engine's results into a table, with key points, reasons and warnings."""
    status, circuits = results["status"].copy(), results["circuit"].copy()
    for name in CIRCUIT:  # Fixed values come back exactly, and not through the engine's units.
        np.copyto(circuits[name], fixed[name], where=~np.isnan(fixed[name]))
    status[(status == Status.OK.value) & ~physical(circuits)] = Status.DIVERGED
    failed = np.flatnonzero(status != Status.OK.value)
    circuits[failed] = np.nan
    values, errors = summarise(circuits, results["covariance"])
    np.copyto(numbers(errors), np.inf, where=np.isnan(numbers(errors)))
    estimated = np.array(["residual", "combined"], object)[results["used_ramp"].astype(int)]
    covariance = results["covariance"].copy()  # The engine's is by nNsVth, and the table's by its inverse.
    for side in (covariance[:, -1], covariance[:, :, -1]):
        side /= -(circuits["nNsVth"] ** 2)[:, None]
    table = FitTable.of(
        values,
        covariance=covariance,
        errors=errors,
        sigma_v=results["sigma_v"].copy(),
        sigma_i=results["sigma_i"].copy(),
        rmse=results["rmse"].copy(),
        aic=results["deviance"] + 2 * (free(fixed).sum(1) + 2),  # The two noise levels count too.
        ramp_variance=np.where(
            status == Status.OK.value, results["ramp_scatter"] * results["scale_v"], np.nan
        )
        ** 2,
        points=results["points"].astype(np.int64),
        iterations=results["iterations"].astype(np.int64),
        stderr_widened=results["widened"].copy(),
        method=np.full(len(results), "nsed", object),
        noise_method=np.where(noise_method == "", estimated, noise_method),
        suspect=suspect(results),
    )
    for row in failed:
        table.fail(row, _reason(Status(status[row]), voltage[row], current[row]))
    _diagnose(table, results, fixed, voltage, current)
    return table


def _blame_fixed_values(
    table: FitTable, voltage: Array, current: Array, settings: np.ndarray, options: Options
) -> None:
    """Where a curve fails only with its fixed values, say that they are the cause, and not the curve."""
    if (rows := np.flatnonzero(~table.ok)).size:
        rows = rows[~free(settings["fixed"][rows]).all(1)]
        freed = settings[rows]
        freed["fixed"] = np.nan
        status = driver.regress(voltage[rows], current[rows], freed, options)["status"]
        table.fail(rows[status == Status.OK.value], _UNSUITED)


def _narrow_for_rounding(
    results: np.ndarray, voltage: Array, current: Array, settings: np.ndarray, options: Options
) -> None:
    """Narrow the covariance where the residuals only seem to drift, because the currents are rounded.

    A drift could hide any offset, but rounding cannot. So each run of equal readings counts as one reading.
    """
    rows = np.flatnonzero(results["widened"])
    moves = np.abs(np.diff(current[rows] / results["scale_i"][rows, None]))
    step = lowest(np.where(moves > TIE, moves, np.nan)) * results["scale_i"][rows]
    rows = rows[(results["sigma_i"][rows] < _ONLY_ROUNDING * step) & (moves <= TIE).any(1)]
    for row in rows:
        plateau = current[row][current[row] > _PLATEAU * results["scale_i"][row]] / results["scale_i"][row]
        run = len(plateau) / (1 + np.count_nonzero(np.abs(np.diff(plateau)) > TIE))
        plain = driver.regress(
            voltage[[row]], current[[row]], settings[[row]], options._replace(find_drift=False)
        )
        if run * plain["covariance"][0, 0, 0] < results["covariance"][row, 0, 0]:
            results["covariance"][row] = run * plain["covariance"][0]


def regress(voltage: Array, current: Array, settings: np.ndarray, noise: str) -> FitTable:
    """Fit each row by distance regression, with the noise estimated as `noise` of `fit_curves` says."""
    settings = settings.copy()
    sigma_v, sigma_i = settings["sigma_v"], settings["sigma_i"]  # Views, which write to the settings.
    exact = (sigma_v == 0) & (sigma_i == 0)
    sigma_v[exact] = sigma_i[exact] = np.nan  # Without any noise, every metric has the same optimum.
    levels_given = np.isfinite(sigma_v).astype(int) + np.isfinite(sigma_i)
    noise_method = np.array(["", "given and residual", "given"], object)[levels_given]
    if noise == "paper":
        sigma_v[:], sigma_i[:] = map(median, window_estimates(voltage, current))
        noise_method[:] = "paper"
    options = Options(use_ramp=noise != "residual", trust_noise=noise != "paper")
    results = driver.regress(voltage, current, settings, options)
    _narrow_for_rounding(results, voltage, current, settings, options)
    table = tabulate(results, settings["fixed"], voltage, current, noise_method)
    _blame_fixed_values(table, voltage, current, settings, options)
    if not options.use_ramp:
        table.ramp_variance[:] = np.nan
    if noise == "paper":
        table.fail(table.ok & np.isnan(sigma_v + sigma_i), _NO_RAMP)
    for column, level in ((table.sigma_v, sigma_v), (table.sigma_i, sigma_i)):
        np.copyto(column, level, where=table.ok & np.isfinite(level))
    return table
