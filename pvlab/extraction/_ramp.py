"""``method="ramp"``: where the true voltages are an exact ramp, its fitted line beats the readings.

The voltage noise then drops out, and the current distance is the likelihood. Where the scatter about the
ramp is real voltage, the current follows it and the line does harm. The residuals tell the two apart.
"""

import numpy as np

from pvlab.diode.gradients import linearised
from pvlab.extraction._engine import driver
from pvlab.extraction._engine.records import CIRCUIT, ROUNDING, Options
from pvlab.extraction._fixed import free
from pvlab.extraction._grid import extent, find_ramps
from pvlab.extraction._reasons import Why
from pvlab.extraction._regress import regress, tabulate
from pvlab.extraction._table import FitTable
from pvlab.extraction.inputs import unpack
from pvlab.findings import Finding
from pvlab.quantities import Array

_SIGNIFICANT = 3.0  # Standard errors; one true ramp in 700 is refused.
# Points off the ramp are left out, so those on it must span this share of the sweep's voltages.
_LEAST_SPAN = 0.95


def fell_back(cause: str) -> Finding:
    """Return the finding that NSED took the place of the method ramp, for this cause."""
    return Finding("ramp_fell_back", "ramp fell back to NSED: {cause}", cause=cause)


def _real_scatter(
    line: Array, scatter: Array, current: Array, circuits: np.ndarray, unknowns: Array
) -> np.ndarray:
    """Tell where the residuals of the ramp fit follow ``dI/dV`` times the scatter about the ramp."""
    x = driver.project(line, current, circuits, 0.0).diode_voltage
    with np.errstate(all="ignore"):
        modelled, h, _ = linearised(unpack(circuits[:, None]), x)
        residual = np.nan_to_num(current - modelled)
        effect = np.nan_to_num(-h / (1 + circuits["resistance_series"][:, None] * h) * scatter)
        explained = (residual * effect).sum(1) / np.sqrt((effect**2).sum(1))
        variance = ((residual**2).sum(1) - explained**2) / (np.isfinite(x).sum(1) - unknowns - 1)
        return explained > _SIGNIFICANT * np.sqrt(np.abs(variance))


def _absorbed(changes: Array, line: Array, current: Array, found: np.ndarray, is_free: np.ndarray) -> Array:
    """Return the changes of the free parameters that best imitate `changes` of all five."""
    circuits, sigma_v, sigma_i = found["circuit"], found["sigma_v"], found["sigma_i"]
    x = driver.project(line, current, circuits, 0.0).diode_voltage
    _, h, gradient = linearised(unpack(circuits[:, None]), x)
    ratio = np.nan_to_num(sigma_v / sigma_i)[:, None]
    J = gradient / np.hypot(1 + circuits["resistance_series"][:, None] * h, ratio * h)[..., None]
    J[~np.isfinite(J)] = 0.0
    scale = np.linalg.norm(J, axis=1, keepdims=True).clip(1e-300)
    return np.linalg.pinv(J / scale * is_free[:, None]) @ (J @ changes) * (is_free[:, None] / scale).mT


def _line_covariance(
    line: Array, current: Array, sigma_v: Array, found: np.ndarray, fixed: np.ndarray
) -> Array:
    """Return what the line's uncertain offset and slope add to the covariance of (iph, ln i0, rs, g, a)."""
    _, _, rs, g, a = unpack(found["circuit"])
    zero = np.zeros_like(a)
    count, mean = np.isfinite(line).sum(1), np.nanmean(line, axis=1)
    shift = np.column_stack([g, -1 / a, zero, zero, zero])
    stretch = np.column_stack([zero, zero, rs, -g, a]) - mean[:, None] * shift
    shift *= (sigma_v / np.sqrt(count))[:, None]
    stretch *= (sigma_v / np.sqrt(count * np.nanvar(line, axis=1)))[:, None]
    changes, is_free = np.stack([shift, stretch], axis=-1), free(fixed)
    if not is_free.all():
        changes = _absorbed(changes, line, current, found, is_free)
    return changes @ changes.mT


def fit_on_ramp(voltage: Array, current: Array, settings: np.ndarray, noise: str) -> FitTable:
    """Fit each row on its ramp if it has one and passes the test, and by NSED otherwise."""
    table = regress(voltage, current, settings, noise)
    known = np.isfinite(voltage) & np.isfinite(current)
    line, on_ramp, even = find_ramps(voltage, current)
    even &= extent(np.where(on_ramp, voltage, np.nan)) > _LEAST_SPAN * extent(voltage)
    table.warning.add(table.ok & ~even, fell_back("the voltages are not an even ramp"))

    rows = np.flatnonzero(table.ok & even)
    line, current = (np.where(on_ramp[rows], x[rows], np.nan) for x in (line, current))
    scatter = voltage[rows] - line
    sigma_v = np.sqrt(np.nansum(scatter**2, axis=1) / (on_ramp[rows].sum(1) - 2))
    scatter[sigma_v**2 < ROUNDING * extent(line) ** 2] = 0.0  # An exact ramp has none to test.
    settings = settings[rows]
    settings["sigma_v"] = np.nan
    settings["sigma_i"][settings["sigma_i"] == 0] = np.nan
    # Real scatter too small for the test is still estimated from the residuals, and weighted for.
    found = driver.regress(line, current, settings, Options(use_ramp=False))
    with np.errstate(all="ignore"):
        found["covariance"] += _line_covariance(line, current, sigma_v, found, settings["fixed"])
    ramped = tabulate(found, settings["fixed"], line, current, np.full(len(rows), "ramp", object))
    ramped.method[:], ramped.sigma_v = "ramp", sigma_v
    ramped.suspect = table.suspect[rows]
    ramped.leave_out(np.arange(len(rows)), (known & ~on_ramp)[rows] * np.uint8(Why.OFF_RAMP))

    unknowns = free(settings["fixed"]).sum(1)
    holds = ramped.ok & ~_real_scatter(line, scatter, current, ramped.values[CIRCUIT], unknowns)
    table.replace(rows[holds], ramped, holds)
    table.warning.add(rows[~holds], fell_back("the scatter about the ramp is real voltage"))
    return table
