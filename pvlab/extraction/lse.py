"""The least-squares estimator of Ayang, Wamkeue, Ouhrouche, Ndjakomo Essiane and Djongyang.

It minimises half the sum of squared current errors within bounds by a trust-region method, and takes
the model's current from five Newton steps (their eqs. 3 to 8). The paper does not say where those steps
begin: here, at the measured current. SciPy's trust-region reflective method stands in for ``fmincon``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pvlab import diode
from pvlab._arguments import as_array, check_switches
from pvlab.quantities import PARAMETERS, Array, FitError, Parameters

_NEWTON_STEPS = 5  # As in the paper.
_MAX_EVALUATIONS = 500  # SciPy's default for five unknowns, named so that the error can quote it.
_STOP = {"ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-15, "max_nfev": _MAX_EVALUATIONS}  # Only at rounding error
_COMPLEX_STEP = 1e-100  # Its square vanishes, so the derivatives are exact to rounding.
_TYPICAL_EXPONENT = 20  # Voc/nNsVth of a typical device. It sets the default start and the variables' scale.
# The exact model may miss the points by this factor more than the Newton steps claim, or else they have not
# converged and the optimiser has fitted their error.
_NEWTON_TOLERANCE = 1.01


class Trace(NamedTuple):
    """A fit and the steps that led to it.

    Attributes
    ----------
    parameters : pvlab.quantities.Parameters
        Where the fit ended.
    path : numpy.ndarray
        One row for each accepted step, the start first. Its columns are the parameters in pvlib's order.
    cost : numpy.ndarray
        Half the sum of squared current errors at each row, in A².
    at_bound : tuple of str
        The names of the parameters that ended on a bound.
    converged : bool
        False if the fit ran out of evaluations.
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
    # Rs = 0 and an infinite shunt are sound results. Any other bound is only there to keep the search finite.
    if stuck := [name for name in result.at_bound if not name.startswith("resistance")]:
        raise FitError(f"lse ended on the bound of {stuck[0]}: the curve is not a diode's")
    exact = np.linalg.norm(diode.current(voltage, *result.parameters) - current)
    if not exact <= _NEWTON_TOLERANCE * np.sqrt(2 * result.cost[-1]) + 1e-6 * np.linalg.norm(current):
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
    """Fit one curve by Ayang's bounded least squares, and record the path of the search.

    Parameters
    ----------
    voltage : array_like
        Finite voltages in V, at least five of them different.
    current : array_like
        The current at each voltage, in A. It is positive when generating.
    start : pvlab.quantities.Parameters, optional
        Where the search begins, in A, A, ohm, ohm and V. The default is a typical device of the curve's
        size. A start outside the bounds is moved onto them.
    bounds : tuple of two pvlab.quantities.Parameters, optional
        The least and the greatest value of each parameter. The default allows all that is physical.
    scaled : bool
        Step in Iph, ln Is, Rs, 1/Rsh and 1/nNsVth, each in units of the curve's size. False steps in the
        five parameters as they stand, as the paper does; that needs `bounds` and a finite shunt.

    Returns
    -------
    Trace
        A named tuple of the fitted ``parameters``; the ``path``, with one row of parameters for each step;
        the ``cost`` at each step, in A²; the names of the parameters ``at_bound``; and ``converged``.

    Raises
    ------
    FitError
        The points are too few or generate no power, or the model's current overflows from the start.

    References
    ----------
    Ayang, Wamkeue, Ouhrouche, Ndjakomo Essiane and Djongyang, eqs. 3 to 8.

    Examples
    --------
    >>> import numpy as np
    >>> import pvlab
    >>> from pvlab.extraction import lse
    >>> voltage = np.linspace(0, 21.7, 40)
    >>> found = lse.trace(voltage, pvlab.current(voltage, 5.0, 5e-9, 0.3, 300.0, 1.05))
    >>> print(found.converged, found.at_bound, round(found.parameters.resistance_series, 4))
    True () 0.3
    """
    check_switches(scaled=scaled)
    v, i = as_array(voltage), as_array(current)
    volts, amps = _size(v, i)
    if bounds is None and not scaled:
        raise ValueError("scaled=False needs bounds")
    start, bounds = _start_and_bounds(start, bounds, volts, amps)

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
        errors = residuals((x[:, None] + 1j * _COMPLEX_STEP * np.eye(5))[:, :, None])
        steps.append(x.copy())
        costs.append(0.5 * unit**2 * np.sum(errors[0].real ** 2))
        return errors.imag.T / _COMPLEX_STEP

    with np.errstate(all="ignore"):
        low, high = np.sort([encode(side) for side in bounds], axis=0)
        try:
            found = least_squares(residuals, encode(np.clip(start, *bounds)), jacobian, (low, high), **_STOP)
        except (ValueError, np.linalg.LinAlgError):
            raise FitError("the model's current overflows from this start") from None
        # The method stays strictly inside its bounds, so it ends a hair's breadth from those it reaches.
        hair = 1e-8 if scaled else 1e-6 * np.abs(found.x)
        steps[-1] = np.where(found.x - low < hair, low, np.where(high - found.x < hair, high, found.x))
        path = np.column_stack(decode(np.transpose(steps)))
    reached = (steps[-1] == low) | (steps[-1] == high)
    at_bound = tuple(name for name, on in zip(PARAMETERS, reached, strict=True) if on)
    return Trace(Parameters(*path[-1].tolist()), path, np.array(costs), at_bound, found.status > 0)


def _size(v: Array, i: Array) -> tuple[float, float]:
    """Check the points, and return the largest voltage and current among those that generate power."""
    if v.ndim != 1 or v.shape != i.shape or not np.isfinite(v + i).all():
        raise FitError("voltage and current must be finite, 1-D and equally long")
    if len(np.unique(v)) < 5:
        raise FitError(f"lse needs five different voltages, not {len(np.unique(v))}")
    generating = (v > 0) & (i > 0)
    if not generating.any():
        raise FitError("no point has positive voltage and current")
    return v[generating].max(), i[generating].max()


def _start_and_bounds(start: Any, bounds: Any, volts: float, amps: float) -> tuple[Any, Any]:
    """Check the start and the bounds, and supply those that are None from the curve's size."""
    ohms = volts / amps
    if start is None:
        start = (amps, amps * np.exp(-_TYPICAL_EXPONENT), 0.03 * ohms, 100 * ohms, volts / _TYPICAL_EXPONENT)
    if bounds is None:
        # These lie far beyond any device. They only keep the exponential from overflowing.
        lower = (0.0, 1e-130 * amps, 0.0, 1e-3 * ohms, volts / 300)
        bounds = lower, (np.inf, 1e3 * amps, np.inf, np.inf, 10 * volts)
    for name, first, low, high in zip(PARAMETERS, start, *bounds, strict=True):
        if not 0 <= low < high:
            raise ValueError(f"the bounds of {name} must be 0 <= lower < upper, not {low:g} and {high:g}")
        if np.isnan(first):
            raise FitError(f"the start's {name} is NaN")
    return start, bounds


def _variables(volts: float, amps: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the functions from the parameters to the scaled variables, and back."""
    ohms, scale = volts / amps, _TYPICAL_EXPONENT

    def encode(parameters: Any) -> Array:
        iph, i0, rs, rsh, a = np.array(parameters, dtype=float)
        return np.array([iph / amps, np.log(i0 / amps) / scale, rs / ohms, ohms / rsh, volts / a / scale])

    def decode(x: Any) -> tuple[Any, ...]:
        iph, log_i0, rs, g, b = x
        return iph * amps, np.exp(scale * log_i0) * amps, rs * ohms, ohms / g, volts / b / scale

    return encode, decode


def _newton_current(v: Array, i: Any, iph: Any, i0: Any, rs: Any, rsh: Any, a: Any) -> Any:
    """Return the model's current after five Newton steps from the measured one, `i`."""
    g = 1 / rsh
    for _ in range(_NEWTON_STEPS):
        x = v + i * rs
        forward = i0 * np.exp(x / a)
        i = i + (iph + i0 - forward - g * x - i) / (1 + rs * (forward / a + g))
    return i
