"""Which points to leave out, and why.

Points past Voc, in reverse bias or at a limit must follow the model as a group, since a gradual departure
from it has no single outlier.
"""

import numpy as np

from pvlab.extraction._digits import significant
from pvlab.extraction._grid import lowest
from pvlab.extraction._reasons import Why
from pvlab.extraction._screen import judge
from pvlab.extraction._screen.consensus import FEWEST, consensus, fading, leading
from pvlab.extraction._screen.outline import Sweeps, at_limits, highest, outline, where
from pvlab.quantities import Array

_FAR_FORWARD = -0.3  # Of Isc: the points past Voc are tested beyond this first, and then all.
_REVERSE = -0.01  # Of Voc.
_BATCH_POINTS = 50_000
_DARK = -1e3  # Of Isc: beside such a forward current, the photocurrent is an offset.


def _choose(sweeps: Sweeps) -> tuple[np.ndarray, np.ndarray]:
    """The points to keep, and those that are clamped."""
    limits, reverse = at_limits(sweeps), sweeps.v < _REVERSE
    clamped = np.any(limits, axis=0)
    allowed = sweeps.known & ~clamped & ~reverse
    kept = consensus(sweeps, allowed)

    def beyond(edge: Array | float) -> np.ndarray:
        start = lowest(where(sweeps.falling & (sweeps.i < edge), sweeps.v))[:, None]
        return (sweeps.v >= start) & (sweeps.i < sweeps.zero)

    # A departure that shows far out has begun nearer, where it is too small to see and still biases the fit.
    forward, departs = beyond(-sweeps.zero), np.zeros(len(kept), bool)
    for group in (kept & beyond(_FAR_FORWARD), kept & forward):
        if (rows := np.flatnonzero(group.any(1) & ~departs)).size:
            departs[rows] = ~judge.follows(sweeps.rows(rows), (kept & ~group)[rows], group[rows])
    if departs.any():
        kept[departs] = consensus(sweeps.rows(departs), (allowed & ~forward)[departs])

    for group in (*limits, reverse):
        if (rows := np.flatnonzero(group.any(1))).size:
            part, inner, members = sweeps.rows(rows), kept[rows], group[rows]
            if group is reverse:
                z, excess = judge.excess(part, judge.fit(part, inner), inner)
                fades = part.as_measured(fading(*map(part.by_voltage, (z, excess, members))))
                members &= (excess < 1) & ~fades & ~clamped[rows]
            members &= judge.follows(part, inner, members)[:, None]
            kept[rows] |= members
            clamped[rows] &= ~members
    return kept, clamped


def _reasons(sweeps: Sweeps, kept: np.ndarray, clamped: np.ndarray) -> np.ndarray:
    """A `Why` for each point; none in a row whose kept points cannot be fitted either."""
    model, out, v = judge.fit(sweeps, kept, quick=True), sweeps.known & ~kept, sweeps.v
    expected = judge.distances(sweeps, model._replace(sigma_v=0 * model.sigma_v)).current
    zero = np.abs(sweeps.i) < sweeps.zero
    below, above = v < lowest(where(kept, v))[:, None], v > highest(where(kept, v))
    tests = {
        Why.KEPT: ~out | ~model.ok,
        Why.CLAMPED: clamped | zero & above & (expected < -2 * sweeps.zero),
        Why.DROPOUT: zero & (np.abs(expected) > 2 * sweeps.zero),
        Why.REVERSE_BIAS: below & (v < _REVERSE) & (sweeps.i > sweeps.zero),
        Why.PAST_V_OC: above & (sweeps.i < 0) & (expected < sweeps.zero),
        Why.TRANSIENT: leading(out, sweeps.known),
    }
    return np.select(list(tests.values()), list(tests), Why.SPIKE)


def screen(voltage: Array, current: Array) -> np.ndarray:
    """A `Why` for each point of the curves in rows. A curve that is no falling, lit one keeps them all."""
    why = np.zeros(voltage.shape, np.uint8)
    if voltage.shape[1] <= FEWEST:
        return why
    with np.errstate(all="ignore"):
        sweeps = outline(significant(voltage), significant(current))
        lit = (sweeps.falling & (sweeps.v > 0) & (sweeps.i > sweeps.zero)).sum(1) >= FEWEST
        lit &= (sweeps.zero[:, 0] < 0.5) & (lowest(where(sweeps.falling, sweeps.i)) > _DARK)
        lit &= sweeps.falling.sum(1) > 0.6 * sweeps.points[:, 0]
        rows, size = np.flatnonzero(lit), _BATCH_POINTS // voltage.shape[1] + 1
        for start in range(0, len(rows), size):
            part = sweeps.rows(batch := rows[start : start + size])
            kept, clamped = _choose(part)
            if (kept != part.known).any():
                why[batch] = _reasons(part, kept, clamped)
    return why
