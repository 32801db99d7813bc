"""The likelihoods and the posterior density of one curve, compiled.

Everything is in units of the curve's own largest current and voltage. The parameters are
``p = (i_sc, ln i0, b, rs, g)``, with b = 1/nNsVth and g the shunt conductance. With the diode voltage
``x = V + I*rs``, the light must supply ``supply(I, x) = I + i0*expm1(b*x) + g*x`` at a point of the
curve, the same as at short circuit.
"""

import math

from pvlab._jit import kernel
from pvlab.diode.kernels import current_at
from pvlab.inference._metropolis import Walk, advance
from pvlab.quantities import Array

NSED, NORMAL, LOG_NORMAL = 0, 1, 2

# points (n, 3): V, I, and E or ln E; the kind of likelihood; sigma_v; sigma_i.
Data = tuple[Array, int, float, float]

# data; the prior's rows (see priors.py); shear (see targets.py); shrink and offset (see residuals.py);
# the residuals' standard deviation; clones; scratch for ten values; an empty table.
Model = tuple[Data, Array, Array, Array, Array, float, float, Array, Array]

LINEAR, EXPONENTIAL, RECIPROCAL = 0, 1, 2  # What the prior is stated in: p, exp(p) or 1/p.


@kernel(_nrt=False)
def _foot(
    v: float, i: float, iph: float, i0: float, b: float, rs: float, g: float, sv: float, si: float
) -> tuple[float, float, float, float]:
    """Project a point on the curve: its signed distance in noise units, the foot's x and I, and the
    weight that turns a shortfall of current into a distance."""
    x = v + i * rs
    for _ in range(40):
        grown = i0 * math.exp(b * x)
        current, slope = iph + i0 - grown - g * x, b * grown + g
        along = 1.0 + rs * slope
        dv, di = v - x + rs * current, i - current
        inverse = 1.0 / ((slope * sv) ** 2 + (along * si) ** 2)
        step = (along * dv * si * si - slope * di * sv * sv) * inverse
        # The tangent stands for the curve once the curve cannot leave it within this step.
        if (b * b * grown * step * step) ** 2 * inverse < 1e-12 and b * step < 1.0:
            x, current = x + step, current - slope * step
            break
        x += min(max(step, -1.0 / b), 1.0 / b)
    weight = math.sqrt(inverse)
    return -(slope * dv + along * di) * weight, x, current, weight


@kernel(_nrt=False)
def misfit(p: Array, data: Data, table: Array) -> float:
    """The sum of squared residuals, model minus measurement.

    Unless `table` is empty, each of its rows receives a residual's five derivatives, its value, and
    the share of its variance that comes from the voltage's noise.
    """
    points, kind, sv, si = data
    i_sc, i0, b, rs, g = p[0], math.exp(p[1]), p[2], p[3], p[4]
    dark = i0 * math.exp(b * rs * i_sc)
    iph = i_sc * (1.0 + rs * g) + dark - i0
    gain = 1.0 / (1.0 + rs * (g + b * dark))
    total = weight = 0.0
    for k in range(len(points)):
        v, i = points[k, 0], points[k, 1]
        if kind == NSED:
            short = i_sc
            residual, x, i, weight = _foot(v, i, iph, i0, b, rs, g, sv, si)
        else:  # The short-circuit current under the light that puts this point on the curve.
            x = v + i * rs
            light = i + i0 * (math.exp(b * x) - 1.0) + g * x
            change = (light - iph) * gain
            y = b * rs * change
            if dark * abs(y) ** 3 * (1.0 + b * rs * dark) < 1e-10 and abs(y) < 1.0:
                short = i_sc + change - 0.5 * dark * y * y * gain
            else:
                short = current_at(0.0, light, i0, rs, g, 1.0 / b)
            residual = (short / i_sc if kind == NORMAL else math.log(short / i_sc)) - points[k, 2]
        total += residual * residual
        if len(table):
            at_short, at_point = i0 * math.exp(b * rs * short), i0 * math.exp(b * x)
            rise = 1.0 + rs * (g + b * at_short)
            if kind == NSED:
                table[k, 0] = rise * weight
            else:
                scale = i_sc if kind == NORMAL else short
                weight = -1.0 / (rise * scale)
                table[k, 0] = -short / (i_sc * scale)
            table[k, 1] = weight * (at_short - at_point)
            table[k, 2] = weight * (rs * short * at_short - x * at_point)
            table[k, 3] = weight * (short * (g + b * at_short) - i * (g + b * at_point))
            table[k, 4] = weight * (rs * short - x)
            table[k, 5] = residual
            table[k, 6] = (weight * sv * (g + b * at_point)) ** 2
    return total


@kernel(_nrt=False)
def log_density(point: Array, model: Model) -> float:
    """Log posterior in the sampler's coordinates (see targets.py), up to a constant.

    A sixth coordinate replaces the residuals' standard deviation with its logarithm, under a flat prior.
    """
    data, prior, shear, shrink, offset, sigma, clones, p, nothing = model
    logarithmic = prior[4, 0] == RECIPROCAL
    g = math.exp(point[4]) if logarithmic else point[4]
    value = point[4] if logarithmic else 0.0
    for k in range(5):
        p[k] = g if k == 4 else point[k] + shear[k] * g
        if not prior[k, 1] <= p[k] <= prior[k, 2]:
            return -math.inf
        stated = p[k]
        if prior[k, 0] == EXPONENTIAL:
            stated = math.exp(p[k])
            value += p[k]
        elif prior[k, 0] == RECIPROCAL:
            stated = 1.0 / p[k]
            value += 2.0 * math.log(stated)
        value -= 0.5 * ((stated - prior[k, 3]) / prior[k, 4]) ** 2
    for row in range(5):
        p[5 + row] = offset[row]
        for k in range(5):
            p[5 + row] += shrink[row, k] * p[k]
    squares = misfit(p[5:], data, nothing)
    if len(point) == 5:
        value -= 0.5 * clones * squares / sigma**2
    else:
        value -= clones * (len(data[0]) * point[5] + 0.5 * squares * math.exp(-2.0 * point[5]))
    return value if value < math.inf else -math.inf


@kernel(_nrt=False)
def log_densities(points: Array, model: Model, out: Array) -> None:
    for k in range(len(points)):
        out[k] = log_density(points[k], model)


@kernel(_nrt=False)
def drive(model: Model, walk: Walk) -> None:
    while advance(log_density(walk[0], model), walk):
        pass
