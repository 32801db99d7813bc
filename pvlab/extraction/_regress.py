"""Run the engine on a block of curves, and put what it found into words."""

import numpy as np

from pvlab.extraction._engine import driver, start
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction._inputs import physical
from pvlab.extraction._shape import shape_defects
from pvlab.extraction._table import Table
from pvlab.extraction.uncertainty import summarise
from pvlab.quantities import PARAMETERS, Array

DIVERGED = "the fit did not converge"
POOR_FIT = "poor fit: the rms residual exceeds 0.5 % of the short-circuit current"
_DARK = "dark curve: no photocurrent shows above the noise"
_FLAT = "flat curve: the current does not fall with voltage, so the sweep shows no diode"
_REASONS = {
    start.FEW: f"too few points: a fit needs at least {start.MIN_POINTS} at different voltages",
    start.BROKEN: "a voltage or current is NaN or infinite; to skip such a point, set both to NaN",
    start.FLAT: _FLAT,
    start.STRAIGHT: "straight line: the curve has no knee, as with a resistor or a shorted device",
    start.DIVERGED: DIVERGED,
}


def no_settings(count: int) -> Array:
    """Engine settings that leave the start, the noise and the metric to each curve."""
    return np.full((count, driver.METRIC_RATIO + 1), np.nan)


def _reason(status: int, voltage: Array, current: Array) -> str:
    known = np.isfinite(voltage) & np.isfinite(current)
    if not known.any():
        return "no points: every voltage or current is NaN"
    if status in _REASONS:
        return _REASONS[status]
    voltage, current = voltage[known], current[known]
    at_zero = current[np.argsort(np.abs(voltage))[:3]]
    if not np.abs(at_zero.mean()) > max(0.01 * np.abs(current).max(), 3 * at_zero.std()):
        return _DARK
    if voltage.max() < -voltage.min():
        return "the voltage is mostly negative: reverse its sign, so that Voc is positive"
    if at_zero.mean() < 0:
        return "the current is negative at short circuit: reverse its sign, so that generating is positive"
    return "the current rises with voltage" if status == start.REVERSED else _DARK


def poor(table: Table) -> np.ndarray:
    """Rows whose residuals are large."""
    return table.rmse > 0.005 * table.values[:, 5]


def _doubt(table: Table, records: Array, voltage: Array, current: Array) -> None:
    """Warn of everything that a user should know before using an ok fit."""
    points, i_sc = table.points, table.values[:, 5]
    # White residuals are noise, however large; but a few points cannot show that they are white.
    suspect = table.stderr_widened | (points < 40) | (table.rmse > 0.02 * i_sc)
    diverged = table.reason == DIVERGED
    rows = np.flatnonzero(suspect & (table.rmse > 7e-4 * i_sc) | diverged)
    if rows.size:
        defects = shape_defects(voltage[rows], current[rows], *records[rows, driver.SCALE_V :].T)
        rows, defects = rows[defects != ""], defects[defects != ""]
        table.warn(rows[~diverged[rows]], defects[~diverged[rows]])
        table.reason[rows[diverged[rows]]] += "; " + defects[diverged[rows]]
    table.warn(suspect & poor(table), POOR_FIT)

    spike = records[:, driver.WORST] > np.sqrt(2 * np.log(points + 1) + 14)  # One in 5,000 normal curves.
    table.warn(table.ok & spike, "outlier: a point lies far further from the fit than the noise explains")
    table.warn(
        table.ok & (records[:, driver.EXCESS] > 1) & (table.noise_method == "given"),
        "the residuals exceed the given noise, and the standard errors follow the residuals",
    )
    table.warn(
        table.ok & (records[:, driver.LOCAL] > 0),
        "the given start led to a local optimum; the default start fits better",
    )

    # A resistance that is zero to within rounding is determined all the same.
    ohm = records[:, driver.SCALE_V] / records[:, driver.SCALE_I]
    floors = (0.0, 0.0, 1e-8 * ohm, 1e-8 / ohm, 0.0)
    sharpness = records[:, driver.SCALE_V] / table.values[:, 4]
    at_limit = (sharpness > 0.999 * B_HIGH) | (sharpness < 1.001 * B_LOW)
    code = np.zeros(len(ohm), dtype=int)
    for k, floor in enumerate(floors):
        loose = ~(table.errors[:, k] <= 0.5 * table.values[:, k] + floor) | (
            at_limit if k in (1, 4) else False
        )
        code += (table.ok & loose) << k
    for value in np.unique(code[code > 0]):
        names = ", ".join(name for k, name in enumerate(PARAMETERS) if value >> k & 1)
        table.warn(code == value, f"the data do not determine {names}")

    v_mp = table.values[:, 8]
    table.warn(
        (records[:, driver.SCALE_V] < v_mp) & (np.fmin.reduce(current, axis=1, initial=np.inf) > 0)
        | (np.fmin.reduce(voltage, axis=1, initial=np.inf) > v_mp),
        "the sweep does not reach across the maximum power point, so the key points are extrapolated",
    )
    rows = np.flatnonzero(table.ok & (points < voltage.shape[1]))
    if rows.size:
        present = ~(np.isnan(voltage[rows]) & np.isnan(current[rows]))
        skipped = voltage.shape[1] - present[:, ::-1].argmax(1) - points[rows]
        table.warn(
            rows[skipped > 0], np.array([f"missing points skipped: {k}" for k in skipped if k], object)
        )


def tabulate(found: driver.Solution, voltage: Array, current: Array, noise_method: np.ndarray) -> Table:
    """The engine's records as a table, with reasons and warnings."""
    records = found.records
    status = records[:, driver.STATUS].astype(int)
    status[(status == start.OK) & ~physical(records[:, :5])] = start.DIVERGED
    values, errors = summarise(
        np.where((status == start.OK)[:, None], records[:, :5], np.nan), found.covariances
    )
    estimated = np.array(["residual", "combined"], object)[records[:, driver.USED_RAMP].astype(int)]
    table = Table(
        values,
        np.where(np.isnan(errors), np.inf, errors),
        *(records[:, column].copy() for column in (driver.SIGMA_V, driver.SIGMA_I, driver.RMSE)),
        *(records[:, column].astype(np.int64) for column in (driver.POINTS, driver.ITERATIONS)),
        stderr_widened=records[:, driver.WIDENED] > 0,
        method=np.full(len(records), "nsed", object),
        noise_method=np.where(noise_method == "", estimated, noise_method),
        reason=np.full(len(records), "", object),
        warning=np.full(len(records), "", object),
    )
    rows = np.flatnonzero(status != start.OK)
    table.fail(rows, [_reason(status[row], voltage[row], current[row]) for row in rows])
    _doubt(table, records, voltage, current)
    return table


def regress(voltage: Array, current: Array, settings: Array, noise: str) -> Table:
    """Fit each row by distance regression; `noise` as in `fit_curves`."""
    settings = settings.copy()
    levels = settings[:, driver.GIVEN_V : driver.GIVEN_I + 1]
    levels[(levels == 0).all(1)] = np.nan  # No noise at all: every metric has the same optimum.
    given = np.isfinite(levels)
    noise_method = np.array(["", "given and residual", "given"], object)[given.sum(1)]
    if noise == "paper":
        levels[:] = np.column_stack([median(windows) for windows in window_estimates(voltage, current)])
        noise_method[:] = "paper"
    found = driver.regress(
        voltage, current, settings, use_ramp=noise != "residual", trust_noise=noise != "paper"
    )
    table = tabulate(found, voltage, current, noise_method)
    if noise == "paper":
        table.fail(
            table.ok & np.isnan(levels).any(1),
            "noise='paper' needs at least 20 points on an even voltage ramp; the default works on any grid",
        )
    for column, level in ((table.sigma_v, levels[:, 0]), (table.sigma_i, levels[:, 1])):
        np.copyto(column, level, where=table.ok & np.isfinite(level))
    return table
