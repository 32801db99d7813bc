"""Two diodes by `pvlab.fit_curves`, beside scipy's `least_squares` on the same objective.

The objective is the exact current distance. scipy starts from pvlab's single diode, split in two, which is
not timed. It gets bounds, scaled variables and tolerances that let it converge. pvlab's time includes the
single diode, the noise, the verdict, the standard errors and the key points.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

import pvlab
from benchmarks.timing import best_of, one_thread, tabulate
from pvlab.quantities import PARAMETERS, Array

_CELL = dict(zip(PARAMETERS, (9.0, 2e-11, 0.004, 30.0, 0.0257), strict=True))
_SECOND = {"saturation_current_2": 2e-5, "nNsVth_2": 0.06}
_CURVES, _SAMPLE = 500, 20


def _current(voltage: Array, theta: Array) -> Array:
    """Newton's method in numpy, from a diode voltage above the root."""
    iph, log_i0, rs, g, a, log_i0_2, a_2 = theta
    i0, i0_2 = np.exp([log_i0, log_i0_2])
    x = np.minimum(
        voltage + rs * iph, np.maximum(voltage, min(a * np.log1p(iph / i0), a_2 * np.log1p(iph / i0_2)))
    )
    for _ in range(100):
        d, d_2 = i0 * np.exp(x / a), i0_2 * np.exp(x / a_2)
        f, h = iph + i0 + i0_2 - d - d_2 - g * x, d / a + d_2 / a_2 + g
        step = (x - voltage - rs * f) / (1 + rs * h)
        x = x - step
        if np.abs(step).max() < 1e-9 * a:
            break
    return f + h * step


def _jacobian(voltage: Array, theta: Array) -> Array:
    _, log_i0, rs, g, a, log_i0_2, a_2 = theta
    f = _current(voltage, theta)
    x = voltage + rs * f
    d, d_2 = np.exp(log_i0 + x / a), np.exp(log_i0_2 + x / a_2)
    h = d / a + d_2 / a_2 + g
    columns = (x**0, np.exp(log_i0) - d, -h * f, -x, d * x / a**2, np.exp(log_i0_2) - d_2, d_2 * x / a_2**2)
    return np.column_stack(columns) / (1 + rs * h)[:, None]


def _by_scipy(curves: xr.Dataset, single: xr.Dataset, analytic: bool, rmse: Array) -> None:
    for row, (voltage, current) in enumerate(zip(curves.voltage.values, curves.current.values, strict=True)):
        iph, _, rs, rsh, a = (single[name].values[row] for name in PARAMETERS)
        v_oc, a, a_2 = single.v_oc.values[row], a / 1.3, a / 0.6
        found = least_squares(
            lambda theta, v=voltage, i=current: _current(v, theta) - i,
            [iph, np.log(0.7 * iph) - v_oc / a, rs, 1 / rsh, a, np.log(0.3 * iph) - v_oc / a_2, a_2],
            jac=partial(_jacobian, voltage) if analytic else "2-point",
            bounds=([0, -np.inf, 0, 0, v_oc / 100, -np.inf, v_oc / 100], np.inf),
            x_scale="jac",
            gtol=None,
        )
        rmse[row] = np.sqrt(np.mean(found.fun**2))


def run() -> pd.DataFrame:
    """Seconds a curve, on one thread."""
    rows = []
    for points in (50, 200):
        case = f"synthetic, two diodes, {points} points"
        curves = pvlab.simulate(**_CELL, **_SECOND, curves=_CURVES, points=points, sigma_i=5e-4)
        sample = curves.isel(curve=slice(_SAMPLE))
        fit = partial(pvlab.fit_curves, method="cd", model="double")
        with one_thread():
            rows.append((case, "pvlab", best_of(partial(fit, curves)) / _CURVES, ""))
        single, ours, theirs = pvlab.fit_curves(sample, "cd"), fit(sample).rmse.values, np.empty(_SAMPLE)
        for name, analytic in (("finite differences", False), ("analytic Jacobian", True)):
            seconds = best_of(partial(_by_scipy, sample, single, analytic, theirs)) / _SAMPLE
            ratio = theirs / ours
            note = f"its rmse is {ratio.min():.7f} to {ratio.max():.7f} times pvlab's"
            rows.append((case, f"scipy least_squares, {name}", seconds, note))
    return tabulate(rows)
