"""Run the engine on a block of curves, and put what it found into words."""

import numpy as np

from pvlab.extraction._engine import driver, layout, start
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction._grid import median, window_estimates
from pvlab.extraction._shape import shape_defects
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import summarise
from pvlab.extraction.inputs import physical
from pvlab.quantities import PARAMETERS, Array

DIVERGED = "the fit did not converge"
POOR_FIT = "poor fit: the rms residual exceeds 0.5 % of the short-circuit current"
_DARK = "dark curve: no photocurrent shows above the noise"
_REASONS = {
    layout.FEW: f"too few points: a fit needs at least {start.MIN_POINTS} at different voltages",
    layout.BROKEN: "a voltage or current is NaN or infinite: to skip such a point, set both to NaN",
    layout.FLAT: "flat curve: the current does not fall with voltage, so the sweep shows no diode",
    layout.STRAIGHT: "straight line: the curve has no knee, as with a resistor or a shorted device",
    layout.DIVERGED: DIVERGED,
}


def no_settings(count: int) -> Array:
    """Engine settings that leave the start, the noise and the metric to each curve."""
    return np.full((count, layout.SETTINGS), np.nan)


def _reason(status: int, voltage: Array, current: Array) -> str:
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
    return "the current rises with voltage" if status == layout.REVERSED else _DARK


def poor(table: Table) -> np.ndarray:
    """Rows whose residuals are large."""
    return table.rmse > 0.005 * table.values[:, 5]


def warn_undetermined(table: Table, scale_v: Array, scale_i: Array) -> None:
    """Name the parameters that ran into the engine's limits, or whose 95 % interval reaches zero.

    The saturation current is uncertain by a factor, and counts from a factor of 7 either way.
    """
    ohm, sharpness = scale_v / scale_i, scale_v / table.values[:, 4]
    loose = ~(table.errors[:, :5] <= table.values[:, :5] * np.array([0.5, 1.0, 0.5, 0.5, 0.5]))
    loose[:, 2] &= ~(table.errors[:, 2] < 1e-8 * ohm)  # Zero to within rounding is determined.
    loose[:, 3] &= ~(table.errors[:, 3] < 1e-8 / ohm)
    loose[:, [1, 4]] |= ((sharpness > 0.999 * B_HIGH) | (sharpness < 1.001 * B_LOW))[:, None]
    code = loose @ (1 << np.arange(5)) * table.ok
    for value in np.unique(code[code > 0]):
        names = ", ".join(name for k, name in enumerate(PARAMETERS) if value >> k & 1)
        table.warn(code == value, f"the data do not determine {names}")


def _doubt(table: Table, records: Array, voltage: Array, current: Array) -> None:
    """Warn of everything that a user should know before using an ok fit."""
    points, i_sc = table.points, table.values[:, 5]
    # White residuals are noise, however large; but a few points cannot show that they are white.
    suspect = table.stderr_widened | (points < 40)
    scale_v, scale_i = records[:, layout.SCALE_V], records[:, layout.SCALE_I]
    diverged = table.reason == DIVERGED
    rows = np.flatnonzero(suspect & (table.rmse > 7e-4 * i_sc) | diverged)
    if rows.size:
        defects = shape_defects(voltage[rows], current[rows], scale_v[rows], scale_i[rows])
        rows, defects = rows[defects != ""], defects[defects != ""]
        table.warn(rows[~diverged[rows]], defects[~diverged[rows]])
        table.reason[rows[diverged[rows]]] += "; " + defects[diverged[rows]]
    misfit = suspect & poor(table)
    table.warn(misfit | (table.rmse > 0.02 * i_sc), POOR_FIT)

    lowest = np.fmin.reduce(current, axis=1, initial=np.inf)
    table.warn(
        misfit & (lowest < -2 * i_sc),
        "the currents far past Voc dominate the fit: leave them out if the power quadrant matters most",
    )

    table.warn(
        misfit & (lowest < -100 * i_sc),
        "nearly dark sweep: the photocurrent is under 1 % of the forward current, and may be an offset",
    )

    spike = records[:, layout.WORST] > np.sqrt(2 * np.log(points + 1) + 14)  # One in 5,000 normal curves.
    table.warn(table.ok & spike, "outlier: a point lies far further from the fit than the noise explains")
    table.warn(
        table.ok & (records[:, layout.EXCESS] > 0) & (table.noise_method == "given"),
        "the residuals exceed the given noise, and the standard errors follow the residuals",
    )
    table.warn(
        table.ok & (records[:, layout.LOCAL] > 0),
        "the given start led to a local optimum, and the default start fits better",
    )

    table.warn(
        table.ok & (records[:, layout.LOST] > 0),
        "the given start led far from the optimum, so the default start was used",
    )
    warn_undetermined(table, scale_v, scale_i)

    v_mp = table.values[:, 8]
    table.warn(
        (scale_v < v_mp) & (lowest > 0) | (np.fmin.reduce(voltage, axis=1, initial=np.inf) > v_mp),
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
    status = records[:, layout.STATUS].astype(int)
    status[(status == layout.OK) & ~physical(records[:, :5])] = layout.DIVERGED
    values, errors = summarise(
        np.where((status == layout.OK)[:, None], records[:, :5], np.nan), found.covariances
    )
    estimated = np.array(["residual", "combined"], object)[records[:, layout.USED_RAMP].astype(int)]
    table = Table(
        values,
        np.where(np.isnan(errors), np.inf, errors),
        sigma_v=records[:, layout.SIGMA_V].copy(),
        sigma_i=records[:, layout.SIGMA_I].copy(),
        rmse=records[:, layout.RMSE].copy(),
        points=records[:, layout.POINTS].astype(np.int64),
        iterations=records[:, layout.ITERATIONS].astype(np.int64),
        stderr_widened=records[:, layout.WIDENED] > 0,
        method=np.full(len(records), "nsed", object),
        noise_method=np.where(noise_method == "", estimated, noise_method),
        reason=np.full(len(records), "", object),
        warning=np.full(len(records), "", object),
    )
    rows = np.flatnonzero(status != layout.OK)
    table.fail(rows, [_reason(status[row], voltage[row], current[row]) for row in rows])
    _doubt(table, records, voltage, current)
    return table


def regress(voltage: Array, current: Array, settings: Array, noise: str) -> Table:
    """Fit each row by distance regression; `noise` as in `fit_curves`."""
    settings = settings.copy()
    levels = settings[:, layout.GIVEN_V : layout.GIVEN_I + 1]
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
            "noise='paper' needs at least 20 points on an even voltage ramp: the default needs none",
        )
    for column, level in ((table.sigma_v, levels[:, 0]), (table.sigma_i, levels[:, 1])):
        np.copyto(column, level, where=table.ok & np.isfinite(level))
    return table
