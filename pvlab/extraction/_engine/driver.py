"""The engine's entry points: fit or project a block of curves."""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine import layout as at
from pvlab.extraction._engine.algebra import CURRENT, OFFSET, ROWS, SPARE, VOLTAGE
from pvlab.extraction._engine.correlation import BANK_SIZE
from pvlab.extraction._engine.curve import fit_loaded, to_theta
from pvlab.extraction._engine.regression import FINE, evaluate
from pvlab.extraction._engine.start import load
from pvlab.quantities import Array


@kernel(_nrt=False)
def _fit_rows(
    voltage: Array,
    current: Array,
    settings: Array,
    flags: int,
    records: Array,
    covariances: Array,
    work: Array,
    small: Array,
    bank: Array,
) -> None:
    for c in range(len(voltage)):
        status, n, scale_v, scale_i = load(voltage[c], current[c], work)
        records[c, at.POINTS], records[c, at.SCALE_V], records[c, at.SCALE_I] = n, scale_v, scale_i
        if status == at.OK:
            status = fit_loaded(work, n, settings[c], flags, records[c], covariances[c], small, bank)
        records[c, at.STATUS] = status


def _aligned(size: int) -> Array:
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data // 8 % 8 :][:size]


def _workspace(points: int) -> Array:
    """Rows that start on cache lines, which vector loads then never straddle."""
    return _aligned(ROWS * (points // 8 + 1) * 8).reshape(ROWS, -1)


class Solution(NamedTuple):
    """One record a curve, and the covariance of (iph, ln i0, rs, g, a)."""

    records: Array
    covariances: Array


def regress(
    voltage: Array, current: Array, settings: Array, *, use_ramp: bool = True, trust_noise: bool = True
) -> Solution:
    """Fit each row. Unless `trust_noise`, given noise levels set the weights but not the errors."""

    def run(voltage: Array, current: Array, settings: Array, flags: int) -> Solution:
        found = Solution(np.zeros((len(voltage), at.RECORD)), np.full((len(voltage), 5, 5), np.nan))
        inputs = (np.require(x, float, ["C", "W"]) for x in (voltage, current, settings))
        scratch = _workspace(voltage.shape[1]), np.zeros((4, 6, 6)), _aligned(BANK_SIZE)
        _fit_rows(*inputs, flags, *found, *scratch)
        return found

    flags = (at.USE_RAMP if use_ramp else 0) | (0 if trust_noise else at.WEIGHTS_ONLY)
    found = run(voltage, current, settings, flags)
    # Misfit only shows as correlation when neighbouring points are neighbours on the curve.
    rows = np.flatnonzero(found.records[:, at.STATUS] == at.UNSORTED)
    if rows.size:
        v, i = voltage[rows], current[rows]

        def run_sorted(key: Array, extra: int = 0) -> Solution:
            order = np.argsort(np.where(np.isnan(i), np.nan, key), axis=1, kind="stable")
            sorted_v, sorted_i = (np.take_along_axis(x, order, axis=1) for x in (v, i))
            return run(sorted_v, sorted_i, settings[rows], flags & at.WEIGHTS_ONLY | at.SORTED | extra)

        # Sorting repeated readings by their voltage sorts their noise, which then looks like drift.
        # The position of a point's projection along the curve is independent of its distance.
        first = run_sorted(v, at.IGNORE_ORDER).records
        with np.errstate(all="ignore"):
            _, feet = project_rows(v, i, first[:, :5], first[:, at.SIGMA_V] / first[:, at.SIGMA_I])
        fitted = (first[:, at.STATUS] == at.OK) & (np.isfinite(feet) == np.isfinite(v + i)).all(1)
        found.records[rows], found.covariances[rows] = run_sorted(np.where(fitted[:, None], feet, v))
    return found


@kernel(_nrt=False)
def _project_rows(
    voltage: Array,
    current: Array,
    physical: Array,
    ratio: Array,
    sums: Array,
    feet: Array,
    work: Array,
    normal: Array,
) -> None:
    for c in range(len(voltage)):
        scale_v, scale_i = physical[c, 4], physical[c, 0] + physical[c, 1]
        n = 0
        for j in range(voltage.shape[1]):
            if abs(voltage[c, j]) + abs(current[c, j]) < math.inf:
                work[VOLTAGE, n], work[CURRENT, n], work[SPARE, n] = (
                    voltage[c, j] / scale_v,
                    current[c, j] / scale_i,
                    j,
                )
                n += 1
        theta, q = to_theta(physical[c], scale_v, scale_i), (ratio[c] * scale_i / scale_v) ** 2
        if n > 0 and abs(theta[0] + theta[1] + theta[2] + theta[3] + q) < math.inf:
            sums[c] = evaluate(work, n, theta, q, FINE, n > 0, normal) / (1.0 + q) * scale_i**2
            for j in range(n):
                foot = work[VOLTAGE, j] + theta[2] * work[CURRENT, j] + work[OFFSET, j]
                feet[c, int(work[SPARE, j])] = foot * scale_v


def project_rows(voltage: Array, current: Array, physical: Array, ratio: Array) -> tuple[Array, Array]:
    """Each row's sum of squared distances in A², and the diode voltages of its projected points."""
    sums, feet = np.full(len(voltage), np.nan), np.full(voltage.shape, np.nan)
    inputs = (np.require(x, float, ["C", "W"]) for x in (voltage, current, physical, ratio))
    _project_rows(*inputs, sums, feet, _workspace(voltage.shape[1]), np.zeros((6, 6)))
    return sums, feet
