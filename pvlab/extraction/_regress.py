"""Run the engine on a block of curves, and put what it found into words."""

import numpy as np

from pvlab.extraction._engine import driver, start
from pvlab.extraction._engine.records import CIRCUIT, Options, Status
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction._fixed import free
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction._screen import suspect
from pvlab.extraction._shape import DEFECTS, shape_defects
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import numbers, summarise
from pvlab.extraction.flags import BITS
from pvlab.extraction.inputs import physical
from pvlab.quantities import PARAMETERS, Array

DIVERGED = "the fit did not converge"
POOR_FIT = "poor fit: the rms residual exceeds 0.5 % of the short-circuit current"
NEARLY_DARK = "nearly dark sweep: the photocurrent is under 1 % of the forward current, and may be an offset"
UNSUITED = "the fixed values do not suit this curve, which can be fitted without them"
_DARK = (
    "dark curve: no photocurrent shows above the noise; "
    "to fit it, use model='double', or fixed={'photocurrent': 0} for one diode"
)
_REASONS = {
    Status.FEW: f"too few points: a fit needs at least {start.MIN_POINTS} at different voltages",
    Status.BROKEN: "a voltage or current is NaN or infinite: to skip such a point, set both to NaN",
    Status.FLAT: "flat curve: the current does not fall with voltage, so the sweep shows no diode",
    Status.STRAIGHT: "straight line: the curve has no knee, as with a resistor or a shorted device",
    Status.DIVERGED: DIVERGED,
}
# By a number with one bit for each parameter.
_UNDETERMINED = np.array(
    [
        "the data do not determine " + ", ".join(x for bit, x in enumerate(PARAMETERS) if number >> bit & 1)
        for number in range(1 << len(PARAMETERS))
    ],
    object,
)


def _reason(status: Status, voltage: Array, current: Array) -> str:
    known = np.isfinite(voltage) & np.isfinite(current)
    if not known.any():
        return "no points: every voltage or current is NaN"
    if status in _REASONS:
        return _REASONS[status]
    voltage, current = voltage[known], current[known]
    current = current / (np.abs(current).max() or 1.0)
    at_zero = current[np.argsort(np.abs(voltage))[:4]]
    if not np.abs(at_zero.mean()) > max(0.01, 5 * at_zero.std()):
        return _DARK
    if voltage.max() < -voltage.min():
        return "the voltage is mostly negative: reverse its sign, so that Voc is positive"
    if at_zero.mean() < 0:
        return "the current is negative at short circuit: reverse its sign, so that generating is positive"
    return "the current rises with voltage" if status == Status.REVERSED else _DARK


def poor(table: Table) -> np.ndarray:
    """Rows whose residuals are large."""
    return table.rmse > 0.005 * table.values["i_sc"]


def warn_undetermined(table: Table, fixed: np.ndarray, scale_v: Array, scale_i: Array) -> None:
    """Name the free parameters that ran into the engine's limits, or whose 95 % interval reaches zero.

    The saturation current is uncertain by a factor, and counts from a factor of 7 either way.
    """
    values, errors = table.values, table.errors
    ohm, sharpness = scale_v / scale_i, scale_v / values["nNsVth"]
    at_limit = ((sharpness > 0.999 * B_HIGH) | (sharpness < 1.001 * B_LOW)) & np.isnan(fixed["nNsVth"])

    def within(name: str, share: float) -> np.ndarray:
        return errors[name] <= share * values[name]

    determined = {
        "photocurrent": within("photocurrent", 0.5),
        "saturation_current": within("saturation_current", 1.0) & ~at_limit,
        # Zero to within rounding is determined.
        "resistance_series": within("resistance_series", 0.5) | (errors["resistance_series"] < 1e-8 * ohm),
        "resistance_shunt": within("conductance_shunt", 0.5) | (errors["conductance_shunt"] < 1e-8 / ohm),
        "nNsVth": within("nNsVth", 0.5) & ~at_limit,
    }
    for known, name in zip(determined.values(), CIRCUIT, strict=True):
        known |= ~np.isnan(fixed[name])
    unknown = np.packbits(~np.array(list(determined.values())), axis=0, bitorder="little")[0]
    rows = np.flatnonzero(table.ok * unknown)
    table.warn(rows, "undetermined", _UNDETERMINED[unknown[rows]])


def _doubt(table: Table, results: np.ndarray, fixed: np.ndarray, voltage: Array, current: Array) -> None:
    """Warn of everything that a user should know before using an ok fit."""
    points, i_sc = table.points, table.values["i_sc"]
    # White residuals are noise, however large; but a few points cannot show that they are white.
    unproven = table.stderr_widened | (points < 40)
    scale_v, scale_i = results["scale_v"], results["scale_i"]
    diverged = table.reason == DIVERGED
    # A wide, low step is nearer to a line than to a diode.
    lined = (results["status"] == Status.FLAT.value) | (results["status"] == Status.STRAIGHT.value)
    rows = np.flatnonzero(unproven & (table.rmse > 7e-4 * i_sc) | diverged | lined)
    if rows.size:
        defects = shape_defects(voltage[rows], current[rows], scale_v[rows], scale_i[rows])
        stepped = rows[lined[rows] & (defects == "steps")]
        table.reason[stepped], diverged[stepped] = "no single diode draws this curve", True
        for code in set(defects.tolist()) - {""}:
            table.warn(rows[(defects == code) & table.ok[rows]], code, DEFECTS[code])
            failed = rows[(defects == code) & diverged[rows]]
            table.reason[failed] += "; " + DEFECTS[code]
            table.flags[failed] |= BITS[code]
    misfit = unproven & poor(table)
    table.warn(misfit | (table.rmse > 0.02 * i_sc), "poor_fit", POOR_FIT)

    lowest_i = results["lowest_i"] * scale_i
    table.warn(
        misfit & (lowest_i < -2 * i_sc),
        "forward_dominates",
        "the currents far past Voc dominate the fit: leave them out if the power quadrant matters most",
    )

    table.warn(misfit & (lowest_i < -100 * i_sc), "dark", NEARLY_DARK)

    spike = results["worst_distance"] > np.sqrt(2 * np.log(points + 1) + 14)  # One in 5,000 normal curves.
    table.warn(
        table.ok & spike, "outlier", "outlier: a point lies far further from the fit than the noise explains"
    )
    table.warn(
        table.ok & results["exceeds_noise"] & (table.noise_method == "given"),
        "exceeds_noise",
        "the residuals exceed the given noise, and the standard errors follow the residuals",
    )
    table.warn(
        table.ok & results["start_was_local"],
        "local_optimum",
        "the given start led to a local optimum, and the default start fits better",
    )

    table.warn(
        table.ok & results["start_was_lost"],
        "default_start",
        "the given start led far from the optimum, so the default start was used",
    )
    warn_undetermined(table, fixed, scale_v, scale_i)


def tabulate(
    results: np.ndarray, fixed: np.ndarray, voltage: Array, current: Array, noise_method: np.ndarray
) -> Table:
    """The engine's results as a table, with reasons and warnings."""
    status, circuits = results["status"].copy(), results["circuit"].copy()
    for name in CIRCUIT:  # Exactly, and not through the engine's units.
        np.copyto(circuits[name], fixed[name], where=~np.isnan(fixed[name]))
    status[(status == Status.OK.value) & ~physical(circuits)] = Status.DIVERGED
    failed = np.flatnonzero(status != Status.OK.value)
    circuits[failed] = np.nan
    values, errors = summarise(circuits, results["covariance"])
    np.copyto(numbers(errors), np.inf, where=np.isnan(numbers(errors)))
    estimated = np.array(["residual", "combined"], object)[results["used_ramp"].astype(int)]
    table = Table.of(
        values,
        errors=errors,
        sigma_v=results["sigma_v"].copy(),
        sigma_i=results["sigma_i"].copy(),
        rmse=results["rmse"].copy(),
        points=results["points"].astype(np.int64),
        iterations=results["iterations"].astype(np.int64),
        stderr_widened=results["widened"].copy(),
        method=np.repeat(np.array(["nsed"], object), len(results)),
        noise_method=np.where(noise_method == "", estimated, noise_method),
        suspect=suspect(results),
    )
    table.fail(failed, [_reason(Status(status[row]), voltage[row], current[row]) for row in failed])
    table.flags[failed[table.reason[failed] == _DARK]] |= BITS["dark"]
    _doubt(table, results, fixed, voltage, current)
    return table


def regress(voltage: Array, current: Array, settings: np.ndarray, noise: str) -> Table:
    """Fit each row by distance regression; `noise` as in `fit_curves`."""
    settings = settings.copy()
    sigma_v, sigma_i = settings["sigma_v"], settings["sigma_i"]  # Views, which write to the settings.
    exact = (sigma_v == 0) & (sigma_i == 0)
    sigma_v[exact] = sigma_i[exact] = np.nan  # No noise at all: every metric has the same optimum.
    levels_given = np.isfinite(sigma_v).astype(int) + np.isfinite(sigma_i)
    noise_method = np.array(["", "given and residual", "given"], object)[levels_given]
    if noise == "paper":
        sigma_v[:], sigma_i[:] = map(median, window_estimates(voltage, current))
        noise_method[:] = "paper"
    options = Options(use_ramp=noise != "residual", trust_noise=noise != "paper")
    results = driver.regress(voltage, current, settings, options)
    table = tabulate(results, settings["fixed"], voltage, current, noise_method)
    # A model held far off fits no better than a line, which is no fault of the curve.
    if (rows := np.flatnonzero(~table.ok)).size:
        rows = rows[~free(settings["fixed"][rows]).all(1)]
        freed = settings[rows]
        freed["fixed"] = np.nan
        status = driver.regress(voltage[rows], current[rows], freed, options)["status"]
        table.fail(rows[status == Status.OK.value], UNSUITED)
    if noise == "paper":
        table.fail(
            table.ok & np.isnan(sigma_v + sigma_i),
            "noise='paper' needs at least 20 points on an even voltage ramp: the default needs none",
        )
    for column, level in ((table.sigma_v, sigma_v), (table.sigma_i, sigma_i)):
        np.copyto(column, level, where=table.ok & np.isfinite(level))
    return table
