"""The search for the least sum of squared distances, within bounds.

Two exponentials trade against each other along a curved valley, down which Gauss-Newton steps crawl. So only
the coordinates in which the current is not linear take such steps, within a trust region. The linear ones are
then solved for anew, which keeps the search on the valley's floor.
"""

from dataclasses import replace

import numpy as np

from pvlab.extraction.solver.algebra import bounded_step, stepped
from pvlab.extraction.solver.distance import Fit, evaluate

# The search ends when a step promises less than this share of the sum of squares. For 200 points, what then
# remains is 0.14 of a standard error, or 0.00014.
ROUGH, FINE = 1e-4, 1e-10
MOST_ITERATIONS = 200
# The trust region, as a share of each coordinate's size: at first, at most, and when it has shrunk to
# rounding.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.4, 1.0, 1e-10
# As is usual, the region shrinks after a step that gains little of what it promised, and grows after a good
# one.
_POOR_GAIN, _GOOD_GAIN, _SHRINK, _GROW = 0.25, 0.6, 0.3, 2.5
_NEGLIGIBLE_COST = 1e-3  # In noise variances. It lets the search end on a curve without noise.


def solve_linear(fit: Fit) -> Fit:
    """Give the linear coordinates their best values, with the other ones and the weights as they are."""
    if not (wanted := fit.law.linear & fit.free.any(0)).any():
        return fit
    # From 0, since a start's currents may be out by many decades.
    coordinates = np.where(wanted, np.clip(0.0, fit.low, fit.high), fit.coordinates)
    modelled, gradient = replace(fit, coordinates=coordinates).gradient(fit.x, wanted)
    residual = modelled + fit.conductance * fit.offset - fit.current
    jacobian = np.concatenate([gradient, residual[:, None]], axis=1) * fit.weight[:, None]
    values, low, high = coordinates[:, wanted], fit.low[:, wanted], fit.high[:, wanted]
    for _ in range(2):  # The second turn recovers the digits that the normal equations lose.
        step, _ = bounded_step(jacobian, low - values, high - values)
        jacobian[:, -1] += (step[:, None] @ jacobian[:, :-1])[:, 0]
        values = stepped(values, step, low, high)
    coordinates[:, wanted] = values
    return replace(fit, coordinates=coordinates)


def _propose(fit: Fit, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Newton step of the coordinates that are not linear, and the gain that it promises."""
    below, above, reach = fit.low - fit.coordinates, fit.high - fit.coordinates, radius[:, None] * fit.size
    # A step may change a linear coordinate by a large factor, which no bound of a linearised step can follow.
    low = np.where(
        fit.law.linear, np.where(below < 0, -np.inf, 0), np.maximum(below, -reach / (1 + radius[:, None]))
    )
    high = np.where(fit.law.linear, np.where(above > 0, np.inf, 0), np.minimum(above, reach))
    step, gain = bounded_step(fit.jacobian, low, high)
    return np.where(fit.law.linear, 0.0, step), gain


def minimise(fit: Fit, tolerance: float, most: int = MOST_ITERATIONS) -> Fit:
    """Descend until no step promises more than `tolerance` of the sum of squares, in at `most` steps."""
    best = evaluate(replace(fit, coordinates=fit.coordinates.clip(fit.low, fit.high)))
    radius = np.full(len(best.cost), _FIRST_RADIUS)
    rows, finished = np.arange(len(radius)), []
    for iteration in range(most + 1):
        step, promised = _propose(best, radius)
        going = (promised > tolerance * (best.cost + _NEGLIGIBLE_COST)) & (radius > _SMALLEST_RADIUS)
        going &= iteration < most
        if not going.all() or not rows.size:
            finished.append((rows[~going], replace(best, iterations=best.iterations + iteration)[~going]))
            best = best[going]
            rows, radius, step, promised = (x[going] for x in (rows, radius, step, promised))
        if not rows.size:
            break
        moved = replace(best, coordinates=stepped(best.coordinates, step, best.low, best.high))
        trial = evaluate(solve_linear(moved))
        gained, taken = (best.cost - trial.cost) / promised, np.fmax.reduce(np.abs(step) / best.size, axis=1)
        grown = np.clip(_GROW * taken, radius, _LARGEST_RADIUS)
        radius = np.select([~(gained > _POOR_GAIN), gained > _GOOD_GAIN], [_SHRINK * taken, grown], radius)
        best = trial if (gained > 0).all() else trial.merged(~(gained > 0), best[~(gained > 0)])
    return Fit.gathered(finished)
