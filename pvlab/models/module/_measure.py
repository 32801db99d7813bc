"""The landmarks of measured curves."""

import numpy as np
import xarray as xr

from pvlab.diode import current, voltage
from pvlab.models._landmarks import LANDMARKS
from pvlab.models._sweeps import fitted_readings
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, Array

_BLOCK = 256
_POINTS = LANDMARKS[:4]
_AGREEMENT = (
    0.03  # A tracer's own key points are believed within this share of the curve's. Others are stale.
)


def by_voltage(v: Array, i: Array) -> tuple[Array, Array]:
    """Return each curve in rising voltage, with the points that lack either value last, as NaN."""
    known = np.isfinite(v) & np.isfinite(i)
    v, i = np.where(known, v, np.nan), np.where(known, i, np.nan)
    order = np.argsort(v, axis=1, kind="stable")
    return np.take_along_axis(v, order, 1), np.take_along_axis(i, order, 1)


def _local_offset(x: Array, errors: Array, centre: Array, width: Array) -> Array:
    """Return the value at `centre` of a line through the nearby `errors`, or 0 if there are none."""
    u = np.nan_to_num((x - centre[:, None]) / width[:, None], nan=20.0).clip(-20, 20)
    powers = np.stack([np.ones_like(u), u], axis=1)
    weighted = powers * np.exp(-u * u)[:, None]
    terms = np.linalg.solve(
        weighted @ powers.mT + 1e-3 * np.eye(2), weighted @ np.nan_to_num(errors)[:, :, None]
    )
    return terms[:, 0, 0]


def _halves(v: Array, i: Array, five: Array, i_sc: Array, v_oc: Array, misfit: np.ndarray) -> Array:
    """Return the current at half of `v_oc` and the voltage at half of `i_sc`, on (curve, 2).

    They are those of the fitted curves `five`, moved onto the samples where those show `misfit`.
    """
    # Below 80 % of Isc the curve is steep enough for a current to fix a voltage.
    each, steep = five[:, :, None], np.where(i < 0.8 * i_sc[:, None], i, np.nan)
    above = _local_offset(v, i - current(v, *each), 0.5 * v_oc, 0.1 * v_oc)
    beyond = _local_offset(steep, v - voltage(steep, *each), 0.5 * i_sc, 0.1 * i_sc)
    return np.column_stack(
        [current(0.5 * v_oc, *five) + misfit * above, voltage(0.5 * i_sc, *five) + misfit * beyond]
    )


def measure(curves: xr.Dataset, screen: bool = True) -> tuple[Array, Array, xr.Dataset]:
    """Return the landmarks on (curve, 6), the relative standard errors of the first four, and the fits.

    The landmarks come from each curve's own five-parameter fit, which averages out noise and is exact on
    exact curves; where it does not follow the points, from the points. Key points that the set carries
    take precedence.
    """
    readings, fits = fitted_readings(curves, screen)
    ok, misfit = fits["ok"].values, fits["stderr_widened"].values
    points = {
        name: np.where(ok, fits[f"measured_{name}"].where(misfit).fillna(fits[name]), np.nan)
        for name in _POINTS
    }
    five, halves = np.array([fits[name].values for name in PARAMETERS]), np.empty((len(ok), 2))
    v, i = readings["voltage"].values, readings["current"].values

    def fill(part: slice) -> None:
        ends = points["i_sc"][part], points["v_oc"][part]
        halves[part] = _halves(v[part], i[part], five[:, part], *ends, misfit[part])

    run_threads(fill, blocks(len(ok), _BLOCK))
    found = np.column_stack(list(points.values()))
    if all(name in curves for name in _POINTS):
        given = np.column_stack([np.broadcast_to(curves[name].values, len(ok)) for name in _POINTS])
        agree = (np.abs(given - found) <= _AGREEMENT * found).all(axis=1)
        found[agree] = given[agree]
    stderr = np.column_stack([fits[f"{name}_stderr"] / fits[name] for name in _POINTS])
    return np.hstack([found, halves]), np.nan_to_num(stderr, posinf=1.0), fits
