"""A circuit of six parameters as a `pvlab.CurveModel`, beside lmfit on the same circuit and curves.

Only the currents are noisy, so least squares in the exact current is the likelihood fit for both. lmfit
starts from pvlab's single diode, which is not timed, and gets well-scaled parameters. It is also timed on the
implicit residual, which needs no solving and is what most users would write. pvlab's time is its whole
default fit: the single diode, the noise, screening, standard errors and key points.
"""

from collections.abc import Callable
from functools import partial

import lmfit
import numpy as np
import pandas as pd
import xarray as xr

import pvlab
from benchmarks.timing import best_of, one_thread, tabulate
from pvlab.quantities import PARAMETERS, Array

_MODULE, _D2MUTAU, _CELLS = (1.2, 1e-9, 4.0, 3000.0, 4.2), 1.3, 116  # Amorphous silicon
_BUILT_IN = 0.9 * _CELLS  # V
_CURVES, _SAMPLE = 1000, 50


def _at_junction(
    x: Array, iph: float, log_i0: float, g: float, a: float, d2mutau: float
) -> tuple[Array, Array]:
    """Return the current, and the conductance -dI/dx."""
    diode, lost = np.exp(log_i0 + x / a), iph * d2mutau / (_BUILT_IN - x)
    return iph + np.exp(log_i0) - diode - g * x - lost, diode / a + g + lost / (_BUILT_IN - x)


def _implicit(voltage: Array, measured: Array, rs: float, **junction: float) -> Array:
    return _at_junction(voltage + rs * measured, **junction)[0]


def _exact(voltage: Array, measured: Array, rs: float, **junction: float) -> Array:
    """Newton's method, from the measured current."""
    x = voltage + rs * measured
    for _ in range(50):
        f, h = _at_junction(x, **junction)
        step = (x - voltage - rs * f) / (1 + rs * h)
        x = x - step
        if np.abs(step).max() < 1e-6 * junction["a"]:
            break
    return f + h * step


def _by_lmfit(current_of: Callable[..., Array], curves: xr.Dataset, single: xr.Dataset, found: Array) -> None:
    for row, (v, i) in enumerate(zip(curves.voltage.values, curves.current.values, strict=True)):
        iph, i0, rs, rsh, a = (single[name].values[row] for name in PARAMETERS)
        start = lmfit.create_params(iph=iph, log_i0=np.log(i0), rs=rs, g=1 / rsh, a=a, d2mutau=0.9)
        fit = lmfit.minimize(lambda p, v=v, i=i: current_of(v, i, **p.valuesdict()) - i, start)
        found[row] = fit.params["d2mutau"].value


def run() -> pd.DataFrame:
    """Seconds a curve, on one thread."""
    case, model = "synthetic, thin film, 200 points", pvlab.circuits.thin_film()
    true = {"d2mutau": _D2MUTAU, "cells_in_series": _CELLS}
    curves = pvlab.simulate(*_MODULE, model=model, **true, curves=_CURVES, sigma_i=2e-4)
    sample = curves.isel(curve=slice(_SAMPLE))

    def note(d2mutau: Array) -> str:
        return f"rms error of d2mutau {np.sqrt(np.mean((d2mutau - _D2MUTAU) ** 2)):.4f} V"

    with one_thread():
        seconds = best_of(partial(pvlab.fit_curves, curves, model=model)) / _CURVES
    rows = [(case, "pvlab", seconds, note(pvlab.fit_curves(sample, model=model).d2mutau.values))]
    single, theirs = pvlab.fit_curves(sample), np.empty(_SAMPLE)
    for name, current_of in (("exact current", _exact), ("implicit residual", _implicit)):
        seconds = best_of(partial(_by_lmfit, current_of, sample, single, theirs)) / _SAMPLE
        rows.append((case, f"lmfit, {name}", seconds, note(theirs)))
    return tabulate(rows)
