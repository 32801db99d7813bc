"""The landmarks of measured curves."""

import numpy as np
import xarray as xr

from pvlab.diode import current, voltage
from pvlab.extraction import fit_curves
from pvlab.models._landmarks import LANDMARKS, landmarks_of
from pvlab.models._sweeps import true_readings
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, Array

_BLOCK = 256
_SHUNT = PARAMETERS.index("resistance_shunt")
_AGREEMENT = 0.03  # A tracer's own key points are believed while this close to its curve's.


def by_voltage(v: Array, i: Array) -> tuple[Array, Array]:
    """Each curve in rising voltage, with the points that lack either value last, as NaN."""
    known = np.isfinite(v) & np.isfinite(i)
    v, i = np.where(known, v, np.nan), np.where(known, i, np.nan)
    order = np.argsort(v, axis=1, kind="stable")
    return np.take_along_axis(v, order, 1), np.take_along_axis(i, order, 1)


def _local_fit(x: Array, errors: Array, centre: Array, width: Array, degree: int = 1) -> Array:
    """A polynomial in ``x - centre`` through nearby `errors`, lowest power first; 0 without any."""
    u = np.nan_to_num((x - centre[:, None]) / width[:, None], nan=20.0).clip(-20, 20)
    powers = np.stack([np.ones_like(u), u, u * u][: degree + 1], axis=1)
    weighted = powers * np.exp(-u * u)[:, None]
    terms = np.linalg.solve(weighted @ powers.mT + 1e-3 * np.eye(degree + 1), weighted @ errors[:, :, None])
    return terms[:, :, 0].T / width ** np.arange(degree + 1)[:, None]


def _corrected(v: Array, i: Array, parameters: Array, misfit: np.ndarray) -> Array:
    """The landmarks of fitted curves, moved onto the samples for the curves that show `misfit`."""
    five, each = parameters.copy(), parameters.T[:, :, None]
    five[:, _SHUNT] = 1 / five[:, _SHUNT]
    _, i0, rs, g, a = five.T
    i_sc, v_oc, i_mp, v_mp, i_half, v_half = landmarks_of(five).T

    v, i = by_voltage(v, i)
    above = np.nan_to_num(i - current(v, *each))
    steep = np.where(i < 0.8 * i_sc[:, None], i, np.nan)
    beyond = np.nan_to_num(v - voltage(steep, *each))
    above[~misfit] = beyond[~misfit] = 0.0  # Residuals that are mere noise correct nothing.

    # One Newton step to the maximum of the corrected power.
    lift, tilt, arch = _local_fit(v, above, v_mp, 0.04 * v_oc, 2)
    slope, diode = i_mp / v_mp, i0 / a * np.exp((v_mp + i_mp * rs) / a)
    bend = 2 * slope + v_mp * diode / a * (slope / (diode + g)) ** 3  # -d²P/dV²
    bend = np.maximum(bend - 2 * (tilt + v_mp * arch), 0.5 * bend)
    rise = lift + v_mp * tilt
    step = np.clip(rise / bend, -0.05 * v_oc, 0.05 * v_oc)
    p_mp = v_mp * (i_mp + lift) + step * (rise - 0.5 * bend * step)
    marks = {
        "i_sc": i_sc + _local_fit(v, above, 0 * v_oc, 0.1 * v_oc)[0],
        "v_oc": v_oc + _local_fit(steep, beyond, 0 * i_sc, 0.1 * i_sc)[0],
        "i_mp": p_mp / (v_mp + step),
        "v_mp": v_mp + step,
        "i_half": i_half + _local_fit(v, above, 0.5 * v_oc, 0.1 * v_oc)[0],
        "v_half": v_half + _local_fit(steep, beyond, 0.5 * i_sc, 0.1 * i_sc)[0],
    }
    return np.column_stack([marks[name] for name in LANDMARKS])


def measure(curves: xr.Dataset, screen: bool = True) -> tuple[Array, Array, np.ndarray]:
    """Landmarks (curve, 6), relative standard errors of the first four, and why a curve has none.

    The landmarks come from each curve's own five-parameter fit, which averages out noise and is exact on
    exact curves, corrected by its residuals. Key points that the set carries take precedence.
    """
    readings = curves[["voltage", "current"]]
    fits = fit_curves(readings, screen=screen).compute()
    readings = true_readings(readings.compute(), fits)
    good = np.flatnonzero(fits["ok"].values)
    parameters = np.column_stack([fits[name].values for name in PARAMETERS])
    v, i = (readings[name].transpose("curve", "point").values for name in ("voltage", "current"))
    misfit = fits["stderr_widened"].values
    marks = np.full((len(v), len(LANDMARKS)), np.nan)

    def fill(part: slice) -> None:
        rows = good[part]
        marks[rows] = _corrected(v[rows], i[rows], parameters[rows], misfit[rows])

    run_threads(fill, blocks(len(good), _BLOCK))
    if all(name in curves for name in LANDMARKS[:4]):
        given = np.column_stack([np.broadcast_to(curves[name].values, len(marks)) for name in LANDMARKS[:4]])
        agree = (np.abs(given - marks[:, :4]) <= _AGREEMENT * marks[:, :4]).all(axis=1)
        marks[agree, :4] = given[agree]
    stderr = np.column_stack([fits[f"{name}_stderr"] / fits[name] for name in LANDMARKS[:4]])
    return (
        marks,
        np.nan_to_num(stderr, posinf=1.0),
        np.where(fits["ok"].values, "", fits["reason"].values).astype(object),
    )
