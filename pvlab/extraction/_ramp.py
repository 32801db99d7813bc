"""``method="ramp"``: where the true voltages are an exact ramp, its fitted line beats the readings.

The voltage noise then drops out, and the current distance is the likelihood. Where the scatter about the
ramp is real voltage, the current follows it and the line does harm. The residuals tell the two apart.
"""

import numpy as np

from pvlab.extraction._engine import driver, layout
from pvlab.extraction._grid import extent, fit_ramp
from pvlab.extraction._regress import regress, tabulate
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import at_diode_voltage
from pvlab.quantities import Array

_SIGNIFICANT = 3.0  # Standard errors; one true ramp in 700 is refused.


def _real_scatter(line: Array, scatter: Array, current: Array, rows: Array) -> np.ndarray:
    """Whether the residuals of the ramp fit follow ``dI/dV`` times the scatter about the ramp."""
    _, x = driver.project_rows(line, current, rows, np.zeros(len(rows)))
    with np.errstate(all="ignore"):
        modelled, h, _ = at_diode_voltage(rows.T[:, :, None], x)
        residual = np.nan_to_num(current - modelled)
        effect = np.nan_to_num(-h / (1 + rows[:, 2:3] * h) * scatter)
        explained = (residual * effect).sum(1) / np.sqrt((effect**2).sum(1))
        variance = ((residual**2).sum(1) - explained**2) / (np.isfinite(x).sum(1) - 6)
        return explained > _SIGNIFICANT * np.sqrt(np.abs(variance))


def _line_covariance(line: Array, sigma_v: Array, rows: Array) -> Array:
    """What the uncertain offset and slope of the line add to the covariance of (iph, ln i0, rs, g, a)."""
    _, _, rs, g, a = rows.T
    zero = np.zeros_like(a)
    count, mean = np.isfinite(line).sum(1), np.nanmean(line, axis=1)
    shift = np.column_stack([g, -1 / a, zero, zero, zero])
    stretch = np.column_stack([zero, zero, rs, -g, a]) - mean[:, None] * shift
    shift *= (sigma_v / np.sqrt(count))[:, None]
    stretch *= (sigma_v / np.sqrt(count * np.nanvar(line, axis=1)))[:, None]
    return shift[:, :, None] * shift[:, None] + stretch[:, :, None] * stretch[:, None]


def fit_on_ramp(voltage: Array, current: Array, settings: Array, noise: str) -> Table:
    """Fit each row on its ramp if it has one and passes the test, and by NSED otherwise."""
    table = regress(voltage, current, settings, noise)
    known = np.isfinite(voltage) & np.isfinite(current)
    line, on_ramp, even = fit_ramp(voltage, known)
    # Points off the ramp are left out, so they must be a small part of the sweep.
    even &= extent(np.where(on_ramp, voltage, np.nan))[1] > 0.95 * extent(voltage)[1]
    table.warn(table.ok & ~even, "ramp fell back to NSED: the voltages are not an even ramp")

    rows = np.flatnonzero(table.ok & even)
    line, current = (np.where(on_ramp[rows], x[rows], np.nan) for x in (line, current))
    scatter = voltage[rows] - line
    sigma_v = np.sqrt(np.nansum(scatter**2, axis=1) / (on_ramp[rows].sum(1) - 2))
    settings = settings[rows]
    settings[:, layout.GIVEN_V] = np.nan
    settings[settings[:, layout.GIVEN_I] == 0, layout.GIVEN_I] = np.nan
    # Real scatter too small for the test is still estimated from the residuals, and weighted for.
    found = driver.regress(line, current, settings, use_ramp=False)
    with np.errstate(all="ignore"):
        found.covariances[:] += _line_covariance(line, sigma_v, found.records[:, :5])
    ramped = tabulate(found, line, current, np.full(len(rows), "ramp", object))
    ramped.method[:], ramped.sigma_v = "ramp", sigma_v
    ramped.warn(
        on_ramp[rows].sum(1) < known[rows].sum(1), "points whose voltage lies far off the ramp were left out"
    )

    holds = ramped.ok & ~_real_scatter(line, scatter, current, ramped.values[:, :5])
    table.replace(rows[holds], ramped, holds)
    table.warn(rows[~holds], "ramp fell back to NSED: the scatter about the ramp is real voltage")
    return table
