"""The landmarks of measured curves."""

import numpy as np
import xarray as xr

from pvlab.diode import current, voltage
from pvlab.models._landmarks import LANDMARKS
from pvlab.models._sweeps import fitted_readings
from pvlab.parallel import in_blocks
from pvlab.quantities import PARAMETERS, Array

_BLOCK = 256
_POINTS = LANDMARKS[:4]
# A tracer's own key points are believed within this share of the curve's. Others are stale.
_AGREEMENT = 0.03


def _local_offset(x: Array, errors: Array, centre: Array, width: Array) -> Array:
    """Return the value at `centre` of a line through the nearby `errors`, or 0 if there are none."""
    u = np.nan_to_num((x - centre[:, None]) / width[:, None], nan=20.0).clip(-20, 20)
    powers = np.stack([np.ones_like(u), u], axis=1)
    weighted = powers * np.exp(-u * u)[:, None]
    normal = weighted @ powers.mT + 1e-3 * np.eye(2)
    return np.linalg.solve(normal, weighted @ np.nan_to_num(errors)[:, :, None])[:, 0, 0]


def _halves(v: Array, i: Array, five: Array, i_sc: Array, v_oc: Array, misfit: np.ndarray) -> Array:
    """Return the current at half of `v_oc` and the voltage at half of `i_sc`, on (curve, 2).

    They are those of the fitted curves `five`, which is on (curve, 5), and are moved onto the samples
    where those show `misfit`.
    """
    # Below 80 % of Isc the curve is steep enough for a current to fix a voltage.
    each, steep = five.T[:, :, None], np.where(i < 0.8 * i_sc[:, None], i, np.nan)
    above = _local_offset(v, i - current(v, *each), 0.5 * v_oc, 0.1 * v_oc)
    beyond = _local_offset(steep, v - voltage(steep, *each), 0.5 * i_sc, 0.1 * i_sc)
    fitted = np.column_stack([current(0.5 * v_oc, *five.T), voltage(0.5 * i_sc, *five.T)])
    return fitted + misfit[:, None] * np.column_stack([above, beyond])


def measure(curves: xr.Dataset, screen: bool = True) -> tuple[Array, Array, xr.Dataset]:
    """Return the landmarks on (curve, 6), the relative standard errors of the first four, and the fits.

    The landmarks come from each curve's own five-parameter fit, which averages out noise and is exact on
    exact curves; where it does not follow the points, from the points. Key points that the set carries
    take precedence.
    """
    readings, fits = fitted_readings(curves, screen)
    ok, misfit = fits["ok"].values, fits["stderr_widened"].values
    chosen = [fits[f"measured_{name}"].where(misfit).fillna(fits[name]) for name in _POINTS]
    found = np.where(ok[:, None], np.column_stack(chosen), np.nan)
    five = np.column_stack([fits[name] for name in PARAMETERS])
    v, i = readings["voltage"].values, readings["current"].values
    halves = in_blocks(_halves, _BLOCK, v, i, five, found[:, 0], found[:, 1], misfit)
    if all(name in curves for name in _POINTS):
        given = np.column_stack([np.broadcast_to(curves[name].values, len(ok)) for name in _POINTS])
        agree = (np.abs(given - found) <= _AGREEMENT * found).all(axis=1)
        found[agree] = given[agree]
    stderr = np.column_stack([fits[f"{name}_stderr"] / fits[name] for name in _POINTS])
    return np.hstack([found, halves]), np.nan_to_num(stderr, posinf=1.0), fits
