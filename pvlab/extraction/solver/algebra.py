"""Linear least squares on many curves at once: a step within bounds, and an orthonormal basis."""

from typing import NamedTuple

import numpy as np

from pvlab.quantities import Array

_RIDGE = 1e-14  # Added to a diagonal of ones, it keeps a matrix invertible and changes no sound solution.
# A combination of parameters that moves the curve by under 1e-6 of what each does alone is lost in the error
# of the finite differences. This is the square of that.
_LOST = 1e-12
_INVOLVED = 1e-3  # A parameter takes part in a lost combination if it has this share of it.


def bounded_step(jacobian: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Find the step within bounds with the least ``|r + step @ J|**2``, and what it gains on ``|r|**2``.

    The last row of each `jacobian` is r. The method is that of active sets: step freely until a bound is met,
    hold that parameter there, and let go of one that pulls away from its bound.
    """
    normal = np.nan_to_num(jacobian @ jacobian.mT, posinf=0.0, neginf=0.0)
    scale = np.sqrt(normal.diagonal(0, 1, 2)[:, :-1])
    movable = (low < high) & (scale > 0)
    scale = np.where(movable, scale, 1.0)
    matrix, slope_at_zero = (
        normal[:, :-1, :-1] / scale[:, None] / scale[:, :, None],
        normal[:, :-1, -1] / scale,
    )
    lowest, highest = np.where(movable, low * scale, 0.0), np.where(movable, high * scale, 0.0)

    step, rows, eye = np.zeros_like(scale), np.arange(len(scale)), np.eye(scale.shape[1], dtype=bool)
    held = ~movable | np.where(slope_at_zero > 0, lowest == 0, highest == 0)
    for _ in range(3 * len(eye)):
        A, now, free, below, above = matrix[rows], step[rows], ~held[rows], lowest[rows], highest[rows]
        slope = slope_at_zero[rows] + (A @ now[..., None])[..., 0]
        system = np.where(free[:, None] & free[:, :, None], A + _RIDGE * eye, eye)
        move = np.linalg.solve(system, np.where(free, -slope, 0.0)[..., None])[..., 0]
        wall = np.where(move > 0, above, below)
        room = np.where(move == 0, np.inf, (wall - now) / move)
        is_blocked = (room < 1) & eye[room.argmin(1)]
        move *= room.min(1, keepdims=True, initial=1.0)
        step[rows] = now = np.where(is_blocked, wall, now + move)
        slope += (A @ move[..., None])[..., 0]
        pull = np.where(~free & np.where(slope < 0, now < above, now > below), slope**2, 0.0)
        is_released = (pull > _RIDGE * normal[rows, -1:, -1]) & eye[pull.argmax(1)]
        is_released &= ~is_blocked.any(1, keepdims=True)
        held[rows] = (~free | is_blocked) & ~is_released
        if not (rows := rows[(is_blocked | is_released).any(1)]).size:
            break
    gain = -(step * (2 * slope_at_zero + (matrix @ step[..., None])[..., 0])).sum(1)
    # Scaling back must not leave a parameter a rounding error away from the bound that it has reached.
    return np.select([~movable, step == lowest, step == highest], [0.0, low, high], step / scale), gain


def stepped(start: Array, step: Array, low: Array, high: Array) -> Array:
    """Add a step. One that reaches a bound ends exactly on it."""
    return np.where(step <= low - start, low, np.where(step >= high - start, high, start + step))


class Basis(NamedTuple):
    """The combinations of parameters that move the curve independently, each by one standard deviation."""

    rows: Array  # What each does to the residuals. They are orthonormal, or 0 where a combination is lost.
    root: Array  # Its change of the coordinates. ``root.mT @ root`` is the inverse of ``J @ J.mT``.
    is_lost: np.ndarray  # Which of the rows are 0.
    inseparable: np.ndarray  # The coordinates that take part in a lost combination; fixed ones among them.


def orthonormal(derivatives: Array) -> Basis:
    """Return the basis of a Jacobian on (curve, coordinate, point)."""
    normal = derivatives @ derivatives.mT
    scale = np.sqrt(normal.diagonal(0, 1, 2))
    scale = np.where(scale > 0, scale, np.inf)
    squares, vectors = np.linalg.eigh(np.nan_to_num(normal / scale[:, None] / scale[:, :, None]))
    is_lost = squares < _LOST
    root = vectors.mT / np.sqrt(np.where(is_lost, np.inf, squares))[:, :, None] / scale[:, None]
    return Basis(root @ derivatives, root, is_lost, (vectors**2 * is_lost[:, None]).sum(2) > _INVOLVED)
