"""The likelihoods and the posterior density of one curve, compiled.

Everything is in units of the curve's own largest current and voltage. The parameters are
``p = (i_sc, ln i0, b, rs, g)``, with b = 1/nNsVth and g the shunt conductance. With the diode voltage
``x = V + I*rs``, the light must supply ``supply(I, x) = I + i0*expm1(b*x) + g*x`` at a point of the
curve, the same as at short circuit.
"""

import math
from typing import NamedTuple

from pvlab._jit import kernel
from pvlab.diode.kernels import current_at
from pvlab.inference._metropolis import Walk, advance
from pvlab.quantities import Array

NSED, NORMAL, LOG_NORMAL = 0, 1, 2

LINEAR, EXPONENTIAL, RECIPROCAL = 0, 1, 2  # What the prior is stated in: p, exp(p) or 1/p.

I_SC, LOG_I0, B, RS, G = range(5)  # The parameters; the sampler may add two coordinates for the noise.
LOG_SIGMA, LOG_RATIO = 5, 6
RESIDUAL, SHARE, FOOT, COLUMNS = range(5, 9)  # The columns of `misfit`'s table, after the five derivatives.

# The prior of ln(sigma_v/sigma_i): 95 % of it lies between ratios of 0.01 and 25.
_RATIO_MEAN, _RATIO_SPREAD = -0.7, 2.0


class Data(NamedTuple):
    """A curve under one likelihood."""

    points: Array  # Rows of V, I, and E or ln E.
    kind: int
    sigma_v: float
    sigma_i: float


class Priors(NamedTuple):
    """Truncated normal priors; each field has an entry for each parameter."""

    stated_in: Array
    low: Array  # The limits are those of the parameter itself.
    high: Array
    mean: Array
    spread: Array


class Model(NamedTuple):
    """All that `log_density` needs."""

    data: Data
    prior: Priors
    shear: Array  # See _targets.py.
    shrink: Array  # With `offset`: see `FittedCurve`.
    offset: Array
    sigma: float  # Of the residuals, unless it is sampled.
    clones: float
    steepness: Array  # (dI/dV)**2 at each point, at the optimum.
    ramp_freedom: float  # The degrees of freedom with which an even ramp shows `data.sigma_v`.
    scratch: Array  # Two rows of five.
    no_table: Array


@kernel(_nrt=False)
def _foot(
    v: float, i: float, iph: float, i0: float, b: float, rs: float, g: float, sv: float, si: float
) -> tuple[float, float, float, float]:
    """Project a point on the curve. The nearest point of the curve is called its foot.

    Return the signed distance in units of the noise, the foot's diode voltage and current, and the weight
    that turns a shortfall of current into a distance.
    """
    x = v + i * rs
    for _ in range(40):
        grown = i0 * math.exp(b * x)
        current, slope = iph + i0 - grown - g * x, b * grown + g
        along = 1.0 + rs * slope
        dv, di = v - x + rs * current, i - current
        inverse = 1.0 / ((slope * sv) ** 2 + (along * si) ** 2)
        step = (along * dv * si * si - slope * di * sv * sv) * inverse
        # The tangent stands for the curve once they part by under 1e-6 of the noise within this step.
        if (b * b * grown * step * step) ** 2 * inverse < 1e-12 and b * step < 1.0:
            x, current = x + step, current - slope * step
            break
        x += min(max(step, -1.0 / b), 1.0 / b)
    weight = math.sqrt(inverse)
    return -(slope * dv + along * di) * weight, x, current, weight


@kernel(_nrt=False)
def misfit(p: Array, data: Data, table: Array) -> float:
    """Return the sum of squared residuals, model minus measurement.

    Unless `table` is empty, each of its rows receives a residual's five derivatives, its value, the
    share of its variance that comes from the voltage's noise, and the diode voltage of its foot.
    """
    points, kind, sv, si = data
    i_sc, i0, b, rs, g = p[I_SC], math.exp(p[LOG_I0]), p[B], p[RS], p[G]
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
            # A series of second order saves solving the equation, where its error is under 1e-10 of Isc.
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
                table[k, I_SC] = rise * weight
            else:
                scale = i_sc if kind == NORMAL else short
                weight = -1.0 / (rise * scale)
                table[k, I_SC] = -short / (i_sc * scale)
            table[k, LOG_I0] = weight * (at_short - at_point)
            table[k, B] = weight * (rs * short * at_short - x * at_point)
            table[k, RS] = weight * (short * (g + b * at_short) - i * (g + b * at_point))
            table[k, G] = weight * (rs * short - x)
            table[k, RESIDUAL] = residual
            table[k, SHARE] = (weight * sv * (g + b * at_point)) ** 2
            table[k, FOOT] = x
    return total


@kernel(_nrt=False)
def _with_ratio(model: Model, ratio: float) -> Data:
    """Return the data with another sigma_v/sigma_i, and the same geometric mean of the points' variances.

    The likelihood's normalising factor is then the same at every ratio.
    """
    data, product, logarithm = model.data, 1.0, 0.0
    for steepness in model.steepness:
        product *= (data.sigma_i**2 + steepness * data.sigma_v**2) / (1.0 + steepness * ratio * ratio)
        if not 1e-200 < product < 1e200:  # A logarithm is slow, so it is taken only to avoid overflow.
            product, logarithm = 1.0, logarithm + math.log(product)
    sigma_i = math.exp(0.5 * (logarithm + math.log(product)) / len(model.steepness))
    return Data(data.points, data.kind, ratio * sigma_i, sigma_i)


@kernel(_nrt=False)
def _log_prior(point: Array, prior: Priors, shear: Array, p: Array) -> float:
    """Write the parameters at the sampler's `point` into `p`, and return their log prior there."""
    logarithmic = prior.stated_in[G] == RECIPROCAL
    g = math.exp(point[G]) if logarithmic else point[G]
    value = point[G] if logarithmic else 0.0
    for k in range(5):
        p[k] = g if k == G else point[k] + shear[k] * g
        if not prior.low[k] <= p[k] <= prior.high[k]:
            return -math.inf
        stated = p[k]
        if prior.stated_in[k] == EXPONENTIAL:
            stated = math.exp(p[k])
            value += p[k]
        elif prior.stated_in[k] == RECIPROCAL:
            stated = 1.0 / p[k]
            value += 2.0 * math.log(stated)
        value -= 0.5 * ((stated - prior.mean[k]) / prior.spread[k]) ** 2
    return value


@kernel(_nrt=False)
def log_density(point: Array, model: Model) -> float:
    """Return the log posterior in the sampler's coordinates (see _targets.py), up to a constant."""
    data, p, moved = model.data, model.scratch[0], model.scratch[1]
    value = _log_prior(point, model.prior, model.shear, p)
    if value == -math.inf:
        return value
    for row in range(5):
        moved[row] = model.offset[row]
        for k in range(5):
            moved[row] += model.shrink[row, k] * p[k]
    sigma = math.exp(point[LOG_SIGMA]) if len(point) > LOG_SIGMA else model.sigma
    if len(point) > LOG_RATIO:
        data = _with_ratio(model, math.exp(point[LOG_RATIO]))
        value -= 0.5 * ((point[LOG_RATIO] - _RATIO_MEAN) / _RATIO_SPREAD) ** 2
        value += point[LOG_SIGMA]  # The ratio is one more thing learnt from the residuals.
        if model.ramp_freedom:
            seen = model.data.sigma_v / (sigma * data.sigma_v)
            value += model.ramp_freedom * (math.log(seen) - 0.5 * seen * seen)
    value -= 0.5 * model.clones * misfit(moved, data, model.no_table) / sigma**2
    if len(point) > LOG_SIGMA:
        value -= model.clones * len(data.points) * point[LOG_SIGMA]
    return value if value < math.inf else -math.inf


@kernel(_nrt=False)
def log_densities(points: Array, model: Model, out: Array) -> None:
    for k in range(len(points)):
        out[k] = log_density(points[k], model)


@kernel(_nrt=False)
def drive(model: Model, walk: Walk) -> None:
    while advance(log_density(walk.trial, model), walk):
        pass
