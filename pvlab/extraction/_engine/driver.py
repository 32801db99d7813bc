"""The engine's entry points, which take blocks of curves with one row a curve."""

import math
from typing import NamedTuple

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._engine.algebra import internal, normal_equations
from pvlab.extraction._engine.correlation import drifts, looks_correlated, mostly_misfit
from pvlab.extraction._engine.curve import fit_loaded
from pvlab.extraction._engine.lines import EVEN, fit_line, fit_ramp
from pvlab.extraction._engine.model import evaluate, forget_projections, to_theta
from pvlab.extraction._engine.records import Circuit, Options, Points, Result, Settings, Status, Work
from pvlab.extraction._engine.regression import FINE
from pvlab.extraction._engine.start import load
from pvlab.quantities import Array

_CACHE_LINE = 64  # bytes


def _aligned(size: int) -> np.ndarray:
    """Zero bytes that start on a cache line, which vector loads then never straddle."""
    padded = np.zeros(size + _CACHE_LINE, np.uint8)
    return padded[-padded.ctypes.data % _CACHE_LINE :][:size]


def _workspace(width: int) -> tuple[Points, np.ndarray]:
    """Room for a curve of up to `width` points, and an array of one `Work` in which nothing is fixed."""
    vectors = len(Points._fields) - 1
    rows = _aligned((vectors + 5) * (width // 8 + 1) * _CACHE_LINE).view(float).reshape(vectors + 5, -1)
    works = _aligned(Work.dtype.itemsize).view(Work.dtype)
    works["fixed"], works["held"], works["unknowns"] = np.nan, np.nan, 5
    return Points._make([*rows[:vectors], rows[vectors:]]), works


def _plain(values: Array) -> Array:
    """The one kind of array for which the kernels are compiled."""
    values = np.ascontiguousarray(values, float)
    return values if values.flags.writeable else values.copy()


@kernel(_nrt=False)
def _fit_rows(
    voltage: Array,
    current: Array,
    settings: np.ndarray,
    options: Options,
    points: Points,
    works: np.ndarray,
    results: np.ndarray,
) -> None:
    for c in range(len(voltage)):
        status = load(voltage[c], current[c], points, results[c])
        if status == Status.OK:
            status = fit_loaded(points, settings[c], options, works[0], results[c])
        results[c].status = status.value


def _fit(voltage: Array, current: Array, settings: np.ndarray, options: Options) -> np.ndarray:
    count, width = voltage.shape
    results = np.zeros(count, Result.dtype)
    results["covariance"] = np.nan
    settings = np.ascontiguousarray(settings, Settings.dtype)
    _fit_rows(_plain(voltage), _plain(current), settings, options, *_workspace(width), results)
    return results


def place_on_curve(diode_voltage: Array) -> Array:
    """Return a key that sorts points along the curve, given the diode voltages of their nearest points.

    It is rounded to 0.5 % of the sweep. Repeats of one voltage differ only by their noise, and sorting them
    by that would make it look like drift.
    """
    return np.round(200 * diode_voltage / np.fmax.reduce(np.abs(diode_voltage), 1, keepdims=True, initial=0))


def regress(voltage: Array, current: Array, settings: np.ndarray, options: Options) -> np.ndarray:
    """Fit each row under its `Settings`, and return its `Result`."""
    results = _fit(voltage, current, settings, options)
    # Misfit only shows as correlation when neighbouring points are neighbours on the curve.
    rows = np.flatnonzero(results["status"] == Status.UNSORTED.value)
    if rows.size:
        v, i = voltage[rows], current[rows]

        def fit_sorted(key: Array, trust_order: bool) -> np.ndarray:
            order = np.argsort(np.where(np.isnan(i), np.nan, key), axis=1, kind="stable")
            sorted_v, sorted_i = (np.take_along_axis(x, order, axis=1) for x in (v, i))
            in_order = options._replace(use_ramp=False, is_sorted=True, trust_order=trust_order)
            return _fit(sorted_v, sorted_i, settings[rows], in_order)

        # Sorting repeated readings by their voltage sorts their noise, which then looks like drift.
        # The position of a point's projection along the curve is independent of its distance.
        first = fit_sorted(v, trust_order=False)
        with np.errstate(all="ignore"):
            feet = project(v, i, first["circuit"], first["sigma_v"] / first["sigma_i"]).diode_voltage
            place = place_on_curve(feet)
        fitted = (first["status"] == Status.OK) & (np.isfinite(feet) == np.isfinite(v + i)).all(1)
        results[rows] = fit_sorted(np.where(fitted[:, None], place, v), trust_order=True)
    return results


class Projection(NamedTuple):
    """The nearest points of each row's model. NaN where a reading or the model is missing."""

    squares: Array  # The sum of squared distances in A² (eq. 13).
    diode_voltage: Array  # Of each nearest point, in V.


@internal
def _gather(voltage: Array, current: Array, scale_v: float, scale_i: float, points: Points) -> int:
    """Copy the complete readings into `points`, scaled, and count them."""
    n = 0
    for j in range(len(voltage)):
        if abs(voltage[j]) + abs(current[j]) < math.inf:
            points.voltage[n], points.current[n] = voltage[j] / scale_v, current[j] / scale_i
            points.position[n] = j
            n += 1
    return n


@kernel(_nrt=False)
def _project_rows(
    voltage: Array,
    current: Array,
    circuits: np.ndarray,
    ratio: Array,
    points: Points,
    works: np.ndarray,
    out: Projection,
) -> None:
    for c in range(len(voltage)):
        circuit = circuits[c]
        scale_v, scale_i = circuit.nNsVth, circuit.photocurrent + circuit.saturation_current
        n = _gather(voltage[c], current[c], scale_v, scale_i, points)
        theta, q = to_theta(circuit, scale_v, scale_i), (ratio[c] * scale_i / scale_v) ** 2
        if n > 0 and abs(theta.k + theta.log_d + theta.rs + theta.g + q) < math.inf:
            forget_projections(points, n)
            cost = evaluate(points, n, theta, q, FINE, works[0].fixed, works[0].normal)
            out.squares[c] = cost / (1.0 + q) * scale_i**2
            for j in range(n):
                x = points.voltage[j] + theta.rs * points.current[j] + points.offset[j]
                out.diode_voltage[c, int(points.position[j])] = x * scale_v


def project(voltage: Array, current: Array, circuits: np.ndarray, ratio: Array | float) -> Projection:
    """Project each row onto its `Circuit`, under a noise ratio in V/A; 0 projects along the current."""
    count, width = voltage.shape
    out = Projection(np.full(count, np.nan), np.full((count, width), np.nan))
    circuits, ratio = Circuit.full(count, circuits), np.full(count, ratio, float)
    _project_rows(_plain(voltage), _plain(current), circuits, ratio, *_workspace(width), out)
    return out


class Ramps(NamedTuple):
    """Each row's line of voltage against position."""

    line: Array  # Its voltage at each position.
    on_ramp: np.ndarray  # Which points lie on it.
    even: np.ndarray  # Whether the row is an even ramp at all.


@kernel(_nrt=False)
def _ramp_rows(voltage: Array, current: Array, low: Array, high: Array, points: Points, out: Ramps) -> None:
    for c in range(len(voltage)):
        n = _gather(voltage[c], current[c], 1.0, 1.0, points)
        middle = fit_line(points.position, points.voltage, n, low[c], high[c])
        ramp = fit_ramp(points, n, middle)
        out.even[c] = ramp.middle_variance < (EVEN * ramp.span) ** 2
        for j in range(voltage.shape[1]):
            out.line[c, j] = ramp.intercept + ramp.slope * j
            out.on_ramp[c, j] &= abs(voltage[c, j] - middle.intercept - middle.slope * j) <= ramp.limit


def ramps(voltage: Array, current: Array, middle: np.ndarray) -> Ramps:
    """Each row's ramp, found from the stretch of points that `middle` marks."""
    count, width = voltage.shape
    positions = np.where(middle, np.arange(width), np.nan)
    low, high = np.fmin.reduce(positions, 1, initial=np.inf), np.fmax.reduce(positions, 1, initial=-np.inf)
    voltage, current = _plain(voltage), _plain(current)
    out = Ramps(np.empty((count, width)), np.isfinite(voltage) & np.isfinite(current), np.empty(count, bool))
    points, _ = _workspace(width)
    _ramp_rows(voltage, current, low, high, points, out)
    return out


@kernel(_nrt=False)
def _likeness(
    residual: Array, share: Array, counts: Array, unknowns: Array, points: Points, out: np.ndarray
) -> None:
    for c in range(len(residual)):
        n = int(counts[c])
        for j in range(n):
            points.residual[j], points.share[j] = residual[c, j], share[c, j]
        out[c, 0], out[c, 1] = looks_correlated(points, n, unknowns[c]), mostly_misfit(points, n)


def likeness(residual: Array, share: Array, counts: Array, unknowns: Array) -> np.ndarray:
    """Apply `looks_correlated` and `mostly_misfit` to each row's first `counts` residuals, of any model."""
    out = np.empty((len(residual), 2), bool)
    _likeness(*map(_plain, (residual, share, counts, unknowns)), _workspace(residual.shape[1])[0], out)
    return out


@kernel(_nrt=False)
def _drifts(points: Points, n: int, works: np.ndarray) -> bool:
    normal_equations(points, n, works[0].normal)
    return drifts(points, n, works[0])


def covariance_under_drift(jacobian: Array, residual: Array, share: Array, current: Array) -> Array | None:
    """The covariance of five fitted parameters if the residuals drift, by the test of `fit_curves`; or None.

    Each argument has one row a point, in the order of the sweep: the residual's five derivatives; the
    residual, weighted to one variance; the part of that variance which voltage noise causes; and the current
    as a fraction of the largest.
    """
    n = len(residual)
    points, works = _workspace(n)
    points.J[:, :n], points.residual[:n] = jacobian.T, residual
    points.share[:n], points.current[:n] = share, current
    return works[0]["covariance"].copy() if _drifts(points, n, works) else None
