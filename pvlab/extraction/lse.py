"""The least-squares estimator of Ayang, Wamkeue, Ouhrouche, Ndjakomo Essiane and Djongyang.

It minimises half the sum of squared current errors within bounds by a trust-region method, and takes
the model's current from five Newton steps (their eqs. 3 to 8). The paper does not say where those steps
begin: here, at the measured current. SciPy's trust-region reflective method stands in for ``fmincon``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvlab import diode
from pvlab._arguments import as_array, check_switches
from pvlab.quantities import PARAMETERS, Array, FitError, Parameters

_NEWTON_STEPS = 5
_MAX_EVALUATIONS = 500
_TINY = 1e-100


class Trace(NamedTuple):
    """A fit and the way to it.

    ``path`` has one row an accepted step, the start first, and the five parameters in pvlib's order as
    columns; ``cost`` is the objective in A² at each row. ``at_bound`` names the parameters that
    ended on a bound.
    """

    parameters: Parameters
    path: Array
    cost: Array
    at_bound: tuple[str, ...]
    converged: bool


def fit(voltage: Array, current: Array, start: Parameters | None = None) -> Parameters:
    """Fit one curve, in V and A, with `trace`'s defaults. Raises FitError if it finds no minimum."""
    result = trace(voltage, current, start)
    if not result.converged:
        raise FitError(f"lse did not converge in {_MAX_EVALUATIONS} evaluations")
    if stuck := [name for name in result.at_bound if not name.startswith("resistance")]:
        raise FitError(f"lse ended on the bound of {stuck[0]}: the curve is not a diode's")
    exact = np.linalg.norm(diode.current(voltage, *result.parameters) - current)
    if not exact <= 1.01 * np.sqrt(2 * result.cost[-1]) + 1e-6 * np.linalg.norm(current):
        raise FitError(f"{_NEWTON_STEPS} Newton steps do not solve the equation at lse's result")
    return result.parameters


def trace(
    voltage: Array,
    current: Array,
    start: Parameters | None = None,
    *,
    bounds: tuple[Parameters, Parameters] | None = None,
    scaled: bool = True,
) -> Trace:
    """Fit one curve and record the path.

    Parameters
    ----------
    voltage, current
        At least five finite points, in V and A.
    start
        By default a typical device of the curve's size. A start outside the bounds is moved onto them.
    bounds
        The least and the greatest value of each parameter. By default, all that is physical.
    scaled
        Step in Iph, ln Is, Rs, 1/Rsh and 1/nNsVth, each in units of the curve's size. False steps in the
        five parameters as they stand, as the paper does; that needs `bounds` and a finite shunt.
    """
    from scipy.optimize import least_squares

    check_switches(scaled=scaled)
    v, i = as_array(voltage), as_array(current)
    if v.ndim != 1 or v.shape != i.shape or not np.isfinite(v + i).all():
        raise FitError("voltage and current must be finite, 1-D and equally long")
    if len(np.unique(v)) < 5:
        raise FitError(f"lse needs five different voltages, not {len(np.unique(v))}")
    generating = (v > 0) & (i > 0)
    if not generating.any():
        raise FitError("no point has positive voltage and current")
    volts, amps = v[generating].max(), i[generating].max()
    ohms = volts / amps
    if start is None:
        start = Parameters(amps, amps * np.exp(-20.0), 0.03 * ohms, 100 * ohms, volts / 20)
    if bounds is None:
        if not scaled:
            raise ValueError("scaled=False needs bounds")
        bounds = (
            Parameters(0.0, 1e-130 * amps, 0.0, 1e-3 * ohms, volts / 300),
            Parameters(np.inf, 1e3 * amps, np.inf, np.inf, 10 * volts),
        )
    for name, first, least, greatest in zip(PARAMETERS, start, *bounds, strict=True):
        if not 0 <= least < greatest:
            raise ValueError(
                f"the bounds of {name} must be 0 <= lower < upper, not {least:g} and {greatest:g}"
            )
        if np.isnan(first):
            raise FitError(f"the start's {name} is NaN")

    encode, decode = _variables(volts, amps) if scaled else (np.array, tuple)
    unit = amps if scaled else 1.0
    steps: list[Array] = []
    costs: list[float] = []

    def residuals(x: Array) -> Array:
        # An infinite shunt has no complex reciprocal.
        iph, i0, rs, rsh, a = decode(x)
        return (_newton_current(v, i, iph, i0, rs, np.where(np.isfinite(rsh), rsh, 1e300), a) - i) / unit

    def jacobian(x: Array) -> Array:
        # A complex step differentiates all five Newton steps exactly, also before they have converged.
        errors = residuals((x[:, None] + 1j * _TINY * np.eye(5))[:, :, None])
        steps.append(x.copy())
        costs.append(0.5 * unit**2 * np.sum(errors[0].real ** 2))
        return errors.imag.T / _TINY

    with np.errstate(all="ignore"):
        low, high = np.sort([encode(side) for side in bounds], axis=0)
        try:
            found = least_squares(
                residuals,
                encode(np.clip(start, *bounds)),
                jacobian,
                bounds=(low, high),
                ftol=1e-12,
                xtol=1e-12,
                gtol=1e-15,
                max_nfev=_MAX_EVALUATIONS,
            )
        except (ValueError, np.linalg.LinAlgError):
            raise FitError("the model's current overflows from this start") from None
        # The method stays strictly inside its bounds, so it ends a hair's breadth from those it reaches.
        hair = 1e-8 if scaled else 1e-6 * np.abs(found.x)
        steps[-1] = np.where(found.x - low < hair, low, np.where(high - found.x < hair, high, found.x))
        path = np.column_stack(decode(np.transpose(steps)))
    reached = (steps[-1] == low) | (steps[-1] == high)
    at_bound = tuple(name for name, on in zip(PARAMETERS, reached, strict=True) if on)
    return Trace(Parameters(*path[-1].tolist()), path, np.array(costs), at_bound, found.status > 0)


def _variables(volts: float, amps: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """From the parameters to the scaled variables, and back."""
    ohms = volts / amps

    def encode(parameters: Any) -> Array:
        iph, i0, rs, rsh, a = np.array(parameters, dtype=float)
        return np.array([iph / amps, np.log(i0 / amps) / 20, rs / ohms, ohms / rsh, volts / a / 20])

    def decode(x: Any) -> tuple[Any, ...]:
        iph, log_i0, rs, g, b = x
        return iph * amps, np.exp(20 * log_i0) * amps, rs * ohms, ohms / g, volts / b / 20

    return encode, decode


def _newton_current(v: Array, i: Any, iph: Any, i0: Any, rs: Any, rsh: Any, a: Any) -> Any:
    """The current after five Newton steps from `i`."""
    g = 1 / rsh
    for _ in range(_NEWTON_STEPS):
        x = v + i * rs
        forward = i0 * np.exp(x / a)
        i = i + (iph + i0 - forward - g * x - i) / (1 + rs * (forward / a + g))
    return i
