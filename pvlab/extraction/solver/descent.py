"""The search for the least sum of squared distances, within bounds.

Two exponentials trade against each other along a curved valley, down which Gauss-Newton steps crawl. So only
the coordinates in which the current is not linear take such steps, within a trust region. The linear ones are
then solved for anew, which keeps the search on the valley's floor.
"""

from dataclasses import replace

import numpy as np

from pvlab.extraction.solver.algebra import bounded_step, stepped
from pvlab.extraction.solver.distance import Fit, evaluate
from pvlab.quantities import Array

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
# If even so short a step fails, the linear coordinates are to blame: they move so far that the nearest points
# change. Below this radius they therefore go only part of the way.
_CAUTIOUS_RADIUS = 1e-3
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


def _propose(fit: Fit, radius: Array) -> tuple[Array, Array]:
    """Return the Gauss-Newton step of the coordinates that are not linear, and the gain that it promises."""
    below, above = fit.low - fit.coordinates, fit.high - fit.coordinates
    up = radius[:, None] * fit.size
    down = -up / (1 + radius[:, None])  # By the same factor, so that a positive coordinate stays positive.
    low = np.where(fit.law.linear, below, np.maximum(below, down))
    high = np.where(fit.law.linear, above, np.minimum(above, up))
    # A step of nNsVth lowers a saturation current by a factor, which a linear step takes for passing 0.
    low = np.where(fit.law.linear & fit.law.saturation & (low < 0) & (fit.low == 0), -np.inf, low)
    step, gain = bounded_step(fit.jacobian, low, high)
    return np.where(fit.law.linear, 0.0, step), gain


def _try_step(best: Fit, step: Array, promised: Array, radius: Array) -> tuple[Fit, Array]:
    """Take a step where it lowers the sum of squares; return the better fits and their new trust regions."""
    moved = replace(best, coordinates=stepped(best.coordinates, step, best.low, best.high))
    solved, share = solve_linear(moved).coordinates, np.minimum(radius / _CAUTIOUS_RADIUS, 1.0)
    partly = moved.coordinates + share[:, None] * (solved - moved.coordinates)
    trial = evaluate(replace(best, coordinates=np.where(share[:, None] < 1, partly, solved)))

    gained = (best.cost - trial.cost) / (share * promised)
    taken = np.fmax(np.fmax.reduce(np.abs(step) / best.size, axis=1), share * _CAUTIOUS_RADIUS)
    radius = np.where(gained > _GOOD_GAIN, np.clip(_GROW * taken, radius, _LARGEST_RADIUS), radius)
    radius = np.where(gained > _POOR_GAIN, radius, _SHRINK * taken)
    return trial.where(gained > 0, best), radius


def minimise(fit: Fit, tolerance: float, most: int = MOST_ITERATIONS) -> Fit:
    """Descend until no step promises more than `tolerance` of the sum of squares, in at `most` steps."""
    best = evaluate(replace(fit, coordinates=fit.coordinates.clip(fit.low, fit.high)))
    radius = np.full(len(best.cost), _FIRST_RADIUS)
    rows, finished = np.arange(len(radius)), []
    for iteration in range(most + 1):
        step, promised = _propose(best, radius)
        is_worthwhile = promised > tolerance * (best.cost + _NEGLIGIBLE_COST)
        going = is_worthwhile & (radius > _SMALLEST_RADIUS) & (iteration < most)
        if not (going.any() and going.all()):  # The curves that are done leave the arrays.
            finished.append((rows[~going], replace(best, iterations=best.iterations + iteration)[~going]))
            rows, best, radius = rows[going], best[going], radius[going]
            step, promised = step[going], promised[going]
        if not rows.size:
            break
        best, radius = _try_step(best, step, promised, radius)
    return Fit.gathered(finished)
