"""The search for the points of a curve that agree on one model.

It starts from the falling outline, trims that hard, and then lets back every point that noise can explain.
So faults can neither hide each other nor inflate the noise by which they are judged.
"""

import numpy as np

from pvlab.extraction._grid import extent, median
from pvlab.extraction._screen import judge
from pvlab.extraction._screen.outline import Sweeps, highest, where
from pvlab.quantities import Array

FEWEST = 8  # Points that must remain to judge the others by.
_TRIM = 2.7 * 1.48  # Median deviations: 2.7 standard ones.
_BURST = 0.05  # Of the points: the longest run of faults that is looked for.
_OWN_SHAPE = 0.08  # Of the points: a longer run off the model is no fault.
_TRANSIENT = 0.3  # Of Voc: the widest transient.
_POOR = 0.01  # Of Isc: a fit with a larger rms residual cannot judge single points.
_NEAR = 4.0  # Limits: where the model misses the curve anyway, a point this near is more of the same.
_GAPS = 16  # Each half a burst further from the last point.


def leading(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Those of the points with which a row begins."""
    return np.logical_and.accumulate(points | ~known, axis=1) & known


def _trim(sweeps: Sweeps, seed: np.ndarray) -> np.ndarray:
    """The points of the seed that lie near a fit of the nearest ones."""
    kept, rows = seed.copy(), np.arange(len(seed))
    for _ in range(3):
        part, start = sweeps.rows(rows), seed[rows]
        found = judge.distances(part, judge.fit(part, kept[rows], quick=True))
        size = np.abs(judge.deviations(found, kept[rows])[0])
        # An outlier on the steep part passes for noise in the voltage, so each part has its own scale.
        steep = start & (found.share > 0.5)
        steep &= steep.sum(1, keepdims=True) >= 5
        scale = np.where(steep, *(median(where(x, size))[:, None] for x in (steep, start & ~steep)))
        near = start & ~(size > _TRIM * scale)
        changed = (near != kept[rows]).any(1) & (near.sum(1) >= FEWEST)
        if not (rows := rows[changed]).size:
            break
        kept[rows] = near[changed]
    return kept


def _step_at_short_circuit(sweeps: Sweeps, z: Array, excess: Array) -> np.ndarray:
    """The points of a level shelf above the model, which substrings in full light make beside shaded ones."""
    above, falling = sweeps.by_voltage((z > 0) & (excess > 1)), sweeps.by_voltage(sweeps.falling)
    shelf = sweeps.as_measured(leading(above, falling))
    wide = shelf.sum(1, keepdims=True) > np.maximum(np.ceil(_BURST * sweeps.points), 3)
    if not wide.any():
        return shelf & wide
    heights = where(shelf, z)
    return (
        shelf
        & wide
        & (median(heights)[:, None] > 0.7 * highest(heights))
        & (highest(where(shelf, sweeps.v)) > 0)
    )


def fading(z: Array, excess: Array, known: np.ndarray) -> np.ndarray:
    """If a row begins with several points off the model: these, and the rest until the deviation fades."""
    off = leading(excess > 1, known)
    sign = np.sign(np.take_along_axis(z, (off.cumsum(1) * off).argmax(1)[:, None], 1))
    return leading(off | (z * sign > 1), known) & (off.sum(1, keepdims=True) > 1)


def _transient(sweeps: Sweeps, z: Array, excess: Array) -> np.ndarray:
    """The points of a transient that reaches into the power quadrant."""
    points = fading(z, excess, sweeps.known)
    if not points.any():
        return points
    inside = (points & (excess > 1) & (sweeps.v > 0) & (sweeps.i > sweeps.zero)).any(1)
    return points & (inside & (extent(where(points, sweeps.v.clip(0, 1))) < _TRANSIENT))[:, None]


def _own_shape(sweeps: Sweeps, model: judge.Fit, out: np.ndarray, z: Array, excess: Array) -> np.ndarray:
    """Those of the left-out points that are no fault, but the shape of a curve that one diode cannot draw.

    They form a long run; or the fit misses the other points too, and they lie near or run on smoothly.
    """
    on_fall = sweeps.by_voltage(out & sweeps.falling & (sweeps.i > -sweeps.zero))
    run = sweeps.by_voltage(sweeps.falling & ~out).cumsum(1)  # Each run gets a number of its own.
    run += (out.shape[1] + 1) * np.arange(len(out))[:, None]
    lit = on_fall & sweeps.by_voltage(sweeps.i > sweeps.zero)
    long = np.bincount(run.ravel(), lit.ravel())[run] > np.maximum(_OWN_SHAPE * sweeps.points, 2)

    z = sweeps.by_voltage(z)
    jerk = np.abs(np.diff(z, 3, prepend=np.repeat(z[:, :1], 3, 1)))
    roughest, furthest = np.zeros((2, run.max() + 1))
    np.maximum.at(roughest, run[on_fall], jerk[on_fall])
    np.maximum.at(furthest, run[on_fall], np.abs(z[on_fall]))
    smooth = (roughest < 0.7 * furthest)[run] | sweeps.by_voltage(excess < _NEAR)
    misfit = model.misfit & (model.sigma_i > 2 * sweeps.noise)
    return sweeps.as_measured(lit & long | on_fall & smooth & misfit)


def _grow(sweeps: Sweeps, kept: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, judge.Fit]:
    """Add the points that the kept ones explain or that are the curve's own shape, while any remain."""
    kept, rows, model = kept.copy(), np.arange(len(kept)), judge.fit(sweeps, kept)
    barred = np.zeros_like(kept)
    for turn in range(10):
        part, now, fitted = sweeps.rows(rows), kept[rows], model.rows(rows)
        z, excess = judge.excess(part, fitted, now)
        shelf, poor = _step_at_short_circuit(part, z, excess), fitted.misfit & (fitted.rmse > _POOR)
        transient = _transient(part, z, excess) & ~(poor | shelf.any(1, keepdims=True))
        out = allowed[rows] & ~now & ~barred[rows]
        back = out & ((excess < 1) & ~transient | shelf | poor & part.falling)
        if (settled := (~back.any(1, keepdims=True) | (turn > 2))).any() and out.any():
            back |= settled & _own_shape(part, fitted, out & ~(transient & (part.i > 0.7)), z, excess)
        transient &= ~back.any(1, keepdims=True)
        barred[rows] |= transient
        kept[rows] = now & ~transient | back
        if not (rows := rows[(kept[rows] != now).any(1)]).size:
            break
        model.put(rows, judge.fit(sweeps.rows(rows), kept[rows]))
        if not (rows := rows[(allowed & ~kept)[rows].any(1)]).size:
            break
    return kept, model


def _best_gap(sweeps: Sweeps, points: np.ndarray) -> tuple[np.ndarray, Array]:
    """The points, less the stretch of the knee or the steep part without which they fit best; their noise."""
    burst = np.maximum(np.floor(_BURST * sweeps.points), 1)
    stride = np.ceil(burst / 2)
    from_end = sweeps.as_measured(sweeps.by_voltage(points)[:, ::-1].cumsum(1)[:, ::-1])
    gap = np.arange(_GAPS)[:, None, None]
    trials = points & ((from_end <= gap * stride) | (from_end >= (gap + 1) * stride + burst))
    rows = np.arange(len(points))
    noise = judge.fit(sweeps.rows(np.tile(rows, _GAPS)), np.concatenate(trials), quick=True).noise
    noise = np.nan_to_num(noise, nan=np.inf).reshape(_GAPS, -1)
    return trials[noise.argmin(0), rows], noise.min(0)


def _cost(kept: np.ndarray, model: judge.Fit) -> Array:
    """Minus the log likelihood, roughly, if a faulty reading may lie anywhere on a scale of 1."""
    return np.nan_to_num(kept.sum(1) * np.log(model.noise[:, 0]), nan=np.inf)


def consensus(sweeps: Sweeps, allowed: np.ndarray) -> np.ndarray:
    """Those of the allowed points that agree on one model."""
    # Faults at the start, and at the lowest voltages, break no fall.
    rank = np.minimum(sweeps.known.cumsum(1), sweeps.as_measured(sweeps.by_voltage(sweeps.known).cumsum(1)))
    begun = rank > np.ceil(_BURST * sweeps.points)
    seed = allowed & sweeps.falling & begun & (np.abs(sweeps.i) > sweeps.zero)
    kept, model = _grow(sweeps, _trim(sweeps, seed), allowed)

    # The steep part has few points for three parameters, and a fault there can draw the fit to itself.
    # It then shows as misfit or as noise in the voltage, or the good points beyond it are lost.
    noisy = ~(model.noise < 2 * sweeps.noise) & ~(model.on_ramp & (model.sigma_i < sweeps.noise)) | (
        sweeps.points < 50
    )
    lost = (allowed & sweeps.falling & ~kept & (sweeps.i < 0.5)).any(1, keepdims=True)
    last = (sweeps.v > highest(where(kept, sweeps.v))) | sweeps.falling & (sweeps.i < 0.6)
    if (rows := np.flatnonzero(model.misfit | noisy | lost)).size:
        start, noise = _best_gap(sweeps.rows(rows), (kept | allowed & last)[rows])
        hopeful = ~(noise > 0.7 * model.noise[rows, 0]) | lost[rows, 0] | (start & ~kept[rows]).any(1)
        rows, start = rows[hopeful], start[hopeful]
    if rows.size:
        part = sweeps.rows(rows)
        other, fitted = _grow(part, _trim(part, start), allowed[rows])
        better = _cost(other, fitted) < _cost(kept[rows], model.rows(rows))
        kept[rows[better]] = other[better]
    return kept
