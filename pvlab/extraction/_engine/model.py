"""The scaled single-diode model, and the distances of the points from it (section II).

Voltages are divided by the curve's largest generating voltage, and currents by its largest generating
current. In these units, and in the diode voltage ``x = v + rs*i``, the model (eq. 7) and its slope (eq. 8)
are::

    i = f(x) = k - d - g*x,       d = exp(log_d + b*(x - 1))
    di/dv = -h / (1 + rs*h),      h = -f'(x) = b*d + g

So ``k = Iph + Is``, ``g = 1/Rsh``, ``b = 1/a`` and ``log_d = ln(Is) + b``. Referring the diode's current d to
x = 1 rather than x = 0 removes most of its correlation with b.

``q = (sigma_v/sigma_i)**2`` is the square of the noise ratio of eq. 10. With ``(vk, ik)`` the model's nearest
point to the reading ``(v, i)``, the engine minimises::

    cost = sum(r**2),      r**2 = (1 + q) * ((v - vk)**2/q + (i - ik)**2)

This is eq. 13 times ``1 + q``, which keeps it finite from q = 0, the current distance of eq. 3, to the
voltage distance. Each r then has the variance ``sigma_v**2 + sigma_i**2``.

A fixed Rs, Rsh or a holds rs, g or b. A fixed Is or Iph instead ties one parameter to others::

    log_d = ln(Is) + b,       k = Iph + exp(log_d - b)

The tied parameter takes no step of its own, and its row of the Jacobian joins theirs by the chain rule.
"""

import math

from pvlab.extraction._engine.algebra import (
    LOG_D,
    RS,
    B,
    G,
    K,
    Theta,
    exp,
    fill,
    internal,
    normal_equations,
    sandwich,
    vectorised,
)
from pvlab.extraction._engine.records import Circuit, Normal, Points, Result, Work

IPH, LOG_I0, A = K, LOG_D, B  # With RS and G, the rows of a circuit's covariance.


@internal
def to_theta(circuit: Circuit, scale_v: float, scale_i: float) -> Theta:
    """A circuit in the engine's parameters."""
    b, ohm = scale_v / circuit.nNsVth, scale_v / scale_i
    return Theta(
        k=(circuit.photocurrent + circuit.saturation_current) / scale_i,
        log_d=math.log(circuit.saturation_current / scale_i) + b,
        rs=circuit.resistance_series / ohm,
        g=circuit.conductance_shunt * ohm,
        b=b,
    )


@internal
def to_circuit(theta: Theta, work: Work, result: Result) -> None:
    """Write `theta` and its covariance into the result, in physical units."""
    k, log_d, rs, g, b = theta
    circuit, scale_v, scale_i = result.circuit, result.scale_v, result.scale_i
    i0, ohm = math.exp(log_d - b) * scale_i, scale_v / scale_i
    circuit.photocurrent = k * scale_i - i0
    circuit.saturation_current = i0
    circuit.resistance_series = rs * ohm
    circuit.conductance_shunt = g / ohm
    circuit.nNsVth = scale_v / b

    T = work.to_circuit
    fill(T, 0.0)
    if math.isnan(work.fixed.saturation_current):
        T[LOG_I0, LOG_D], T[LOG_I0, B] = 1.0, -1.0
    if math.isnan(work.fixed.photocurrent):
        T[IPH, K], T[IPH, LOG_D], T[IPH, B] = scale_i, -i0 * T[LOG_I0, LOG_D], -i0 * T[LOG_I0, B]
    T[RS, RS], T[G, G], T[A, B] = ohm, 1.0 / ohm, -scale_v / (b * b)
    sandwich(T, work.covariance, result.covariance)


@internal
def fix(given: Circuit, scale_v: float, scale_i: float, work: Work) -> None:
    """Hold the parameters that are not NaN in `given`, in all that follows."""
    fixed, held, ohm = work.fixed, work.held, scale_v / scale_i
    held[K] = fixed.photocurrent = given.photocurrent / scale_i
    held[LOG_D] = fixed.saturation_current = given.saturation_current / scale_i
    held[RS] = fixed.resistance_series = given.resistance_series / ohm
    held[G] = fixed.conductance_shunt = given.conductance_shunt * ohm
    held[B] = fixed.nNsVth = given.nNsVth / scale_v
    work.unknowns = 0.0
    for p in range(5):
        if math.isnan(held[p]):
            work.unknowns += 1.0
        else:
            held[p] = 0.0


@internal
def constrained(theta: Theta, fixed: Circuit) -> Theta:
    """`theta`, with the parameters that are held or tied set by the fixed values."""
    k, log_d, rs, g, b = theta
    if not math.isnan(fixed.resistance_series):
        rs = fixed.resistance_series
    if not math.isnan(fixed.conductance_shunt):
        g = fixed.conductance_shunt
    if not math.isnan(fixed.nNsVth):
        b = 1.0 / fixed.nNsVth
    if not math.isnan(fixed.saturation_current):
        log_d = math.log(fixed.saturation_current) + b
    if not math.isnan(fixed.photocurrent):
        k = fixed.photocurrent + math.exp(log_d - b)
    return Theta(k, log_d, rs, g, b)


@internal
def forget_projections(points: Points, n: int) -> None:
    """Start the next projection from ``x = v + rs*i``, as the paper does, rather than from the last one."""
    for j in range(n):
        points.offset[j] = 0.0


@vectorised
def _project(points: Points, n: int, theta: Theta, q: float, tolerance: float) -> bool:
    """Find each reading's nearest point of the model; return whether all were found.

    Newton's method in x solves eq. 9, scaled as in eqs. 10 and 11::

        (vk - v) * (1 + rs*h) = q * (ik - i) * h,      ik = f(x),  vk = x - rs*ik
    """
    k, log_d, rs, g, b = theta
    weight_v, weight_i = 1.0 / (1.0 + q), q / (1.0 + q)
    for _ in range(200):
        moved = 0.0
        for j in range(n):  # In one loop with the next, each step would wait for the exponential.
            x = points.voltage[j] + rs * points.current[j] + points.offset[j]
            points.diode[j] = exp(log_d + b * (x - 1.0))
        for j in range(n):
            v, i, offset = points.voltage[j], points.current[j], points.offset[j]
            x = v + rs * i + offset
            exponent = log_d + b * (x - 1.0)
            d = points.diode[j]
            h = b * d + g
            off_i = k - d - g * x - i  # ik - i
            off_v = offset - rs * off_i  # vk - v
            along = 1.0 + rs * h
            gauss = weight_v * along * along + weight_i * h * h
            newton = gauss + b * b * d * (weight_v * off_v * rs - weight_i * off_i)
            t = b * (weight_i * off_i * h - weight_v * off_v * along)
            t /= newton if newton > 0.25 * gauss else 0.25 * gauss  # The step in b*x.
            rise = 2.0 if exponent > -5.0 else -3.0 - exponent  # Never leap far up the exponential.
            t = t if t < rise else rise
            points.offset[j] = offset + t / b
            points.diode[j] = d * (1.0 + t * (1.0 + t * (0.5 + t * (1 / 6))))
            moved += t * t * t * t
        if moved < 1e-11 + 1e-3 * tolerance:  # A distance's error is of fourth order in the last step.
            return True
    return False


@vectorised
def _linearise(points: Points, n: int, theta: Theta, q: float) -> None:
    """The signed distances from the projected points, and their Jacobian.

    The distance from the curve is the distance from its tangent at the nearest point (eqs. 14 and 20)::

        r = w * (i - f - h*offset),      1/w**2 = ((1 + rs*h)**2 + q*h**2) / (1 + q)
        dr/d(k, log_d, rs, g, b) = w * (-1, d, h*f, x, d*(x - 1))

    The nearest point's own movement does not enter, since r is stationary in it.
    """
    k, _, rs, g, b = theta
    J, diode, offset = points.J, points.diode, points.offset
    var_i, var_v = 1.0 / (1.0 + q), q / (1.0 + q)
    # Several short loops: the compiler gives up on one that writes many arrays.
    for j in range(n):
        h = b * diode[j] + g
        from_v = var_v * h * h
        w = 1.0 / math.sqrt(var_i * (1.0 + rs * h) ** 2 + from_v)
        J[K, j], points.share[j] = -w, from_v * w * w
    for j in range(n):
        w, x = -J[K, j], points.voltage[j] + rs * points.current[j] + offset[j]
        f, h = k - diode[j] - g * x, b * diode[j] + g
        points.residual[j], J[RS, j] = (points.current[j] - f - h * offset[j]) * w, h * f * w
    for j in range(n):
        w, x = -J[K, j], points.voltage[j] + rs * points.current[j] + offset[j]
        J[G, j], J[B, j] = x * w, diode[j] * w * (x - 1.0)
    for j in range(n):
        J[LOG_D, j] = -diode[j] * J[K, j]


@internal
def evaluate(
    points: Points, n: int, theta: Theta, q: float, tolerance: float, fixed: Circuit, normal: Normal
) -> float:
    """The cost, or inf. Fills `points` and the normal equations, starting from the last projections."""
    if not _project(points, n, theta, q, tolerance):
        return math.inf
    _linearise(points, n, theta, q)
    J = points.J
    if not math.isnan(fixed.photocurrent):
        i0 = math.exp(theta.log_d - theta.b)
        for j in range(n):
            J[LOG_D, j], J[B, j] = J[LOG_D, j] + i0 * J[K, j], J[B, j] - i0 * J[K, j]
    if not math.isnan(fixed.saturation_current):
        for j in range(n):
            J[B, j] += J[LOG_D, j]
    normal_equations(points, n, normal)
    return normal.cost if normal.cost >= 0.0 else math.inf


@vectorised
def deviance(points: Points, n: int, theta: Theta, cost: float) -> float:
    """Minus twice the log likelihood of the currents, after `evaluate` found this cost, given in A².

    The noise has the size that is likeliest. A residual of the current is r over ``w*(1 + rs*h)``.
    """
    log_weights = 0.0
    for start in range(0, n, 16):  # One logarithm for 16 factors, whose product cannot overflow.
        product = 1.0
        for j in range(start, min(start + 16, n)):
            product *= points.J[K, j] * (1.0 + theta.rs * (theta.b * points.diode[j] + theta.g))
        log_weights += math.log(abs(product))
    return n * (1.0 + math.log(2.0 * math.pi * cost / n)) - 2.0 * log_weights


@vectorised
def current_squares(points: Points, n: int, theta: Theta) -> float:
    """The sum of squared current distances (eq. 3), or inf: `evaluate` at q = 0, without the Jacobian."""
    k, _, rs, g, b = theta
    forget_projections(points, n)
    if not _project(points, n, theta, 0.0, 1e-6):
        return math.inf
    squares = 0.0
    for j in range(n):
        i, offset, d = points.current[j], points.offset[j], points.diode[j]
        f, h = k - d - g * (points.voltage[j] + rs * i + offset), b * d + g
        squares += ((i - f - h * offset) / (1.0 + rs * h)) ** 2
    return squares if squares >= 0.0 else math.inf
