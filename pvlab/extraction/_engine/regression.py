"""Projection onto the curve, and Levenberg-Marquardt on the distances (Batzelis et al., section II)."""

import math

from pvlab.extraction._engine.algebra import (
    CURRENT,
    DIODE,
    OFFSET,
    RESIDUAL,
    SHARE,
    VOLTAGE,
    Theta,
    exp,
    gram,
    internal,
    solve,
    vectorised,
)
from pvlab.quantities import Array

# Voc/nNsVth of real devices is 5 to 60. The limits keep hopeless fits finite.
B_LOW, B_HIGH = 0.2, 300.0
MAX_ITERATIONS = 400
ROUGH, FINE = 1e-3, 1e-10  # Convergence: the share of the sum that a further step may promise.
EXACT = 1e-26  # A mean squared distance below this is rounding, not noise.


@vectorised
def project(work: Array, n: int, theta: Theta, q: float, tolerance: float, fresh: bool) -> bool:
    """Find each point's nearest point on the curve by Newton's method in the diode voltage.

    Stores the foot's diode voltage, less ``v + rs*i``, in OFFSET and its diode current in DIODE.
    Unless `fresh`, the last offsets are the start. Returns whether all points converged.
    """
    k, log_d, rs, g, b = theta
    weight_v, weight_i = 1.0 / (1.0 + q), q / (1.0 + q)
    if fresh:
        for j in range(n):
            work[OFFSET, j] = 0.0
    for _ in range(200):
        moved = 0.0
        for j in range(n):
            v, i, offset = work[VOLTAGE, j], work[CURRENT, j], work[OFFSET, j]
            x = v + rs * i + offset
            exponent = log_d + b * (x - 1.0)
            diode = exp(exponent)
            h = b * diode + g
            off_i = k - diode - g * x - i
            off_v = offset - rs * off_i
            along = 1.0 + rs * h
            gauss = weight_v * along * along + weight_i * h * h
            newton = gauss + b * b * diode * (weight_v * off_v * rs - weight_i * off_i)
            t = b * (weight_i * off_i * h - weight_v * off_v * along)
            t /= newton if newton > 0.25 * gauss else 0.25 * gauss
            rise = 2.0 if exponent > -5.0 else -3.0 - exponent  # Never leap far up the exponential.
            t = t if t < rise else rise
            work[OFFSET, j] = offset + t / b
            work[DIODE, j] = diode * (1.0 + t * (1.0 + t * (0.5 + t * (1 / 6))))
            moved += t * t * t * t
        if moved < 1e-11 + 1e-3 * tolerance:  # A distance's error is of fourth order in the last step.
            return True
    return False


@vectorised
def linearise(work: Array, n: int, theta: Theta, q: float) -> None:
    """Signed distances from the projected points, and their closed-form Jacobian.

    Row 0 is also minus the factor that turns a residual of the implicit equation into a distance.
    SHARE is the part of the distance's variance that voltage noise causes.
    """
    k, _, rs, g, b = theta
    var_i, var_v = 1.0 / (1.0 + q), q / (1.0 + q)
    # Several short loops: the compiler gives up on one that writes many rows.
    for j in range(n):
        h = b * work[DIODE, j] + g
        from_v = var_v * h * h
        inverse = 1.0 / math.sqrt(var_i * (1.0 + rs * h) ** 2 + from_v)
        work[0, j] = -inverse
        work[SHARE, j] = from_v * inverse * inverse
    for j in range(n):
        work[3, j] = work[VOLTAGE, j] + rs * work[CURRENT, j] + work[OFFSET, j]
    for j in range(n):
        diode, inverse = work[DIODE, j], -work[0, j]
        f, h = k - diode - g * work[3, j], b * diode + g
        work[RESIDUAL, j] = (work[CURRENT, j] - f - h * work[OFFSET, j]) * inverse
        work[2, j] = h * f * inverse
    for j in range(n):
        x, inverse = work[3, j], -work[0, j]
        scaled = work[DIODE, j] * inverse
        work[1, j], work[3, j], work[4, j] = scaled, x * inverse, scaled * (x - 1.0)


@internal
def evaluate(
    work: Array, n: int, theta: Theta, q: float, tolerance: float, fresh: bool, normal: Array
) -> float:
    """The sum of squared distances, or inf; fills the workspace and the normal equations."""
    if not project(work, n, theta, q, tolerance, fresh):
        return math.inf
    linearise(work, n, theta, q)
    gram(work, n, normal)
    return normal[5, 5] if normal[5, 5] >= 0.0 else math.inf


@internal
def _step(theta: Theta, normal: Array, damping: float, swept: Array) -> tuple[Theta, float]:
    """The best damped step that keeps rs, g and b within bounds, and the decrease that it promises."""
    k, log_d, rs, g, b = theta
    b_bound = min(3.0 * b, B_HIGH)
    best, gain = theta, -math.inf
    for case in range(8):  # Which of rs, g and b sit on their bounds.
        if math.isnan(solve(normal, damping, case << 2, swept)):
            continue
        d_rs = -rs if case & 1 else 0.0
        d_g = -g if case & 2 else 0.0
        d_b = b_bound - b if case & 4 else 0.0
        for row in range(5):
            swept[row, 0] = -(
                swept[row, 5] + swept[row, 2] * d_rs + swept[row, 3] * d_g + swept[row, 4] * d_b
            )
        step = (
            swept[0, 0],
            swept[1, 0],
            d_rs if case & 1 else swept[2, 0],
            d_g if case & 2 else swept[3, 0],
            d_b if case & 4 else swept[4, 0],
        )
        if case == 0 and step[4] < 0.0:
            b_bound = max(b / 3.0, B_LOW)
        new_b = b_bound if case & 4 else b + step[4]
        if (
            rs + step[2] < 0.0
            or g + step[3] < 0.0
            or not max(b / 3.0, B_LOW) <= new_b <= min(3.0 * b, B_HIGH)
        ):
            continue
        promised = 0.0
        for row in range(5):
            pull = 2.0 * normal[row, 5] + damping * normal[row, row] * step[row]
            for column in range(5):
                pull += normal[row, column] * step[column]
            promised -= step[row] * pull
        if promised > gain:
            best, gain = (k + step[0], log_d + step[1], rs + step[2], g + step[3], new_b), promised
        if case == 0:
            break
    return best, gain


@internal
def minimise(
    work: Array, n: int, theta: Theta, q: float, tolerance: float, fresh: bool, small: Array
) -> tuple[Theta, float, int]:
    """Minimise the sum of squared distances until a step promises less than `tolerance` of it.

    Returns the parameters, the sum and the number of iterations, which is MAX_ITERATIONS if it did not
    converge. The workspace and the normal equations ``small[0]`` then belong to those parameters.
    """
    normal, trial_normal, swept = small[0], small[1], small[2]
    cost = evaluate(work, n, theta, q, tolerance, fresh, normal)
    if cost == math.inf:
        return theta, cost, MAX_ITERATIONS
    damping, stale = 0.0, False
    iterations, gain = 0, math.inf
    while iterations < MAX_ITERATIONS:
        trial, gain = _step(theta, normal, damping, swept)
        enough = tolerance * cost + n * 1e-30
        if -enough <= gain <= enough and (damping < 1e-9 or stale) or damping > 1e12:
            break
        iterations += 1
        trial_cost = evaluate(work, n, trial, q, tolerance, stale, trial_normal) if gain > 0.0 else math.inf
        stale = not trial_cost < cost
        if stale:
            damping = max(8.0 * damping, 1e-8)
            continue
        quality = (cost - trial_cost) / gain
        damping *= 0.1 if quality > 0.75 else 1.0 if quality > 0.25 else 2.0
        theta, cost = trial, trial_cost
        for row in range(6):
            for column in range(6):
                normal[row, column] = trial_normal[row, column]
    if iterations == MAX_ITERATIONS and 0.0 <= gain < 1e-4 * cost:
        iterations -= 1  # Creeping along a flat valley, far within the standard errors.
    if stale:
        cost = evaluate(work, n, theta, q, tolerance, stale, normal)
    return theta, cost, iterations
