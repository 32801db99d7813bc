"""The landmarks of measured curves."""

import numpy as np
import xarray as xr

from pvlab.diode import current
from pvlab.extraction import fit_curves
from pvlab.models.landmarks import LANDMARKS, landmarks_of
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, Array

_BLOCK = 256
_AGREEMENT = 0.03  # A tracer's own key points are believed while this close to its curve's.


def by_voltage(voltage: Array, other: Array) -> tuple[Array, Array]:
    """Each row in rising voltage, with the points that lack either value last, as NaN."""
    known = np.isfinite(voltage) & np.isfinite(other)
    voltage, other = np.where(known, voltage, np.nan), np.where(known, other, np.nan)
    order = np.argsort(voltage, axis=1, kind="stable")
    return np.take_along_axis(voltage, order, 1), np.take_along_axis(other, order, 1)


def _local_fit(v: Array, errors: Array, centre: Array, width: Array, degree: int) -> tuple[Array, Array]:
    """Value and slope at `centre` of a polynomial through nearby `errors`; 0 where none is near."""
    u = np.nan_to_num((v - centre[:, None]) / width[:, None], nan=20.0).clip(-20, 20)
    powers = np.stack([np.ones_like(u), u, u * u][: degree + 1], axis=1)
    weighted = powers * np.exp(-u * u)[:, None]
    terms = np.linalg.solve(weighted @ powers.mT + 0.01 * np.eye(degree + 1), weighted @ errors[:, :, None])
    return terms[:, 0, 0], terms[:, 1, 0] / width


def _corrected(voltage: Array, measured: Array, parameters: Array) -> Array:
    """The landmarks of fitted curves, moved onto the samples where the fit misses those."""
    five = parameters.copy()
    five[:, 3] = 1 / five[:, 3]
    marks = landmarks_of(five)
    v, errors = by_voltage(voltage, measured - current(voltage, *parameters.T[:, :, None]))
    errors = np.nan_to_num(errors)
    # Residuals that are mere noise have no correlation from point to point, and correct nothing.
    correlation = (errors[:, 1:] * errors[:, :-1]).sum(axis=1) / ((errors**2).sum(axis=1) + 1e-300)
    errors *= np.clip(4 * (correlation - 2 / np.sqrt(np.isfinite(v).sum(axis=1))), 0, 1)[:, None]

    _, i0, rs, g, a = five.T
    i_sc, v_oc, i_mp, v_mp, i_half, v_half = marks.T

    def resistance(v: Array, i: Array | float) -> Array:
        return rs + 1 / (i0 / a * np.exp((v + i * rs) / a) + g)

    d_isc = _local_fit(v, errors, 0 * v_oc, 0.1 * v_oc, 1)[0]
    d_voc = _local_fit(v, errors, v_oc, 0.02 * v_oc, 1)[0] * resistance(v_oc, 0.0)
    d_ihalf = _local_fit(v, errors, 0.5 * v_oc, 0.1 * v_oc, 1)[0]
    d_vhalf = _local_fit(v, errors, v_half, 0.03 * v_oc, 1)[0] * resistance(v_half, 0.5 * i_sc)
    lift, tilt = _local_fit(v, errors, v_mp, 0.05 * v_oc, 2)
    slope, diode = i_mp / v_mp, i0 / a * np.exp((v_mp + i_mp * rs) / a)
    bend = 2 * slope + v_mp * diode / a * (slope / (diode + g)) ** 3  # -d²P/dV²
    d_vmp = np.clip((lift + v_mp * tilt) / bend, -0.05 * v_oc, 0.05 * v_oc)
    power = v_mp * (i_mp + lift) + d_vmp * (lift + v_mp * tilt - 0.5 * bend * d_vmp)
    v_mp = v_mp + d_vmp
    return np.column_stack(
        [i_sc + d_isc, v_oc + d_voc, power / v_mp, v_mp, i_half + d_ihalf, v_half + d_vhalf]
    )


def measure(curves: xr.Dataset) -> tuple[Array, Array, np.ndarray]:
    """Landmarks (curve, 6), relative standard errors of the first four, and why a curve has none.

    The landmarks come from each curve's own five-parameter fit, which averages out noise and is exact on
    exact curves, corrected by its residuals. Key points that the set carries take precedence.
    """
    fits = fit_curves(curves[["voltage", "current"]]).compute()
    good = np.flatnonzero(fits["ok"].values)
    parameters = np.column_stack([fits[name].values for name in PARAMETERS])
    voltage, measured = (curves[name].transpose("curve", "point").values for name in ("voltage", "current"))
    marks = np.full((len(voltage), len(LANDMARKS)), np.nan)

    def fill(part: slice) -> None:
        rows = good[part]
        marks[rows] = _corrected(voltage[rows], measured[rows], parameters[rows])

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
