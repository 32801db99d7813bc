"""The four key-point methods with which Ayang et al. compare their least-squares estimator.

That paper names them without equations, and their own papers were not opened: each is rebuilt from its
known idea. All take ``i_sc, v_oc, i_mp, v_mp`` of one module in A and V, return `Parameters`, and raise
`FitError` where they find nothing physical. For a fit that always answers, use `pvlab.fit_datasheet`.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares
from scipy.special import wrightomega

from pvlab.diode import key_points
from pvlab.extraction import rf
from pvlab.extraction.physical import check_key_points, physical
from pvlab.models.checks import STEEPEST_BETA, check_temperature
from pvlab.quantities import ZERO_CELSIUS, Array, FitError, Parameters, thermal_voltage

_BAND_GAP = 1.12  # eV
_MAX_SERIES_STEPS = 1_000_000  # Of Villalva's walk, which then takes seconds

Key = tuple[float, float, float, float]


def _saturation_current(i_sc: float, v_oc: float, a: float) -> float:
    if not v_oc / 600 < a < v_oc:  # exp(600) is near the largest float.
        raise FitError(f"nNsVth is {a:g} V, which cannot belong to a v_oc of {v_oc:g} V")
    return i_sc / math.expm1(v_oc / a)


def villalva(
    i_sc: float, v_oc: float, i_mp: float, v_mp: float, nNsVth: float, *, step: float | None = None
) -> Parameters:
    """Raise Rs in steps, with the shunt that keeps the curve on the maximum power point.

    The method is rebuilt without its paper. The power error touches zero without changing sign, so this walks
    on until the shunt turns negative, and keeps the least error.

    Parameters
    ----------
    i_sc : float
        The short-circuit current, in A.
    v_oc : float
        The open-circuit voltage, in V.
    i_mp : float
        The current at maximum power, in A.
    v_mp : float
        The voltage at maximum power, in V.
    nNsVth : float
        The ideality factor times the cells' thermal voltage, in V. The method leaves it to its user.
    step : float, optional
        The step in Ω. By default it is 1 mΩ for Voc/Isc from 1 to 10 Ω, and scales with each decade.

    Returns
    -------
    Parameters
        The five parameters.

    Raises
    ------
    FitError
        The method finds nothing physical.

    References
    ----------
    .. [1] Villalva, Gazoli and Ruppert Filho, IEEE Transactions on Power Electronics 24 (2009).

    Examples
    --------
    >>> from pvlab.models.comparison import villalva
    >>> found = villalva(3.8, 21.1, 3.5, 17.1, nNsVth=1.2)
    >>> print(f"{found.resistance_series:.2f} Ω")
    0.21 Ω
    """
    check_key_points(i_sc, v_oc, i_mp, v_mp)
    i0 = _saturation_current(i_sc, v_oc, nNsVth)
    limit = (v_oc - v_mp) / i_mp
    if step is None:
        step = 10.0 ** (math.floor(math.log10(v_oc / i_sc)) - 3)
    elif not step > limit / _MAX_SERIES_STEPS:
        raise ValueError(f"step must exceed {limit / _MAX_SERIES_STEPS:.2g} Ω, not {step:g}")
    rsh = v_mp / (i_sc - i_mp) - limit
    walk = []
    for rs in np.arange(0.0, limit, step).tolist():
        iph, x = i_sc * (1 + rs / rsh), v_mp + i_mp * rs
        through_shunt = iph - i_mp - i0 * math.expm1(x / nNsVth)
        if through_shunt <= 0:
            break
        rsh = x / through_shunt
        walk.append((iph, i0, rs, rsh, float(nNsVth)))
    if not walk:
        raise FitError(f"Villalva's shunt is negative at every Rs: nNsVth ({nNsVth:g} V) is too large")
    power = key_points(*np.transpose(walk))["p_mp"]
    return Parameters(*walk[np.argmin(np.abs(power - v_mp * i_mp))])


def ideality_from_coefficients(
    i_sc: float, v_oc: float, alpha_sc: float, beta_voc: float, temperature: float = 25.0
) -> float:
    """Estimate a silicon module's nNsVth from its temperature coefficients, for `lambert_w`.

    Parameters
    ----------
    i_sc : float
        The short-circuit current, in A.
    v_oc : float
        The open-circuit voltage, in V.
    alpha_sc : float
        The temperature coefficient of Isc, in A/K.
    beta_voc : float
        The temperature coefficient of Voc, in V/K.
    temperature : float
        The cell temperature in °C at which the other arguments hold.

    Returns
    -------
    float
        The ideality factor times the cells' thermal voltage, in V.

    Examples
    --------
    >>> from pvlab.models.comparison import ideality_from_coefficients
    >>> print(f"{ideality_from_coefficients(3.8, 21.1, 0.0032, -0.08):.2f} V")
    0.97 V
    """
    if not (STEEPEST_BETA * v_oc < beta_voc < 0 and abs(alpha_sc) < 0.01 * i_sc):
        raise FitError(f"alpha_sc ({alpha_sc:g}) must be in A/K, and beta_voc ({beta_voc:g}) negative in V/K")
    check_temperature(temperature)
    kelvin = temperature + ZERO_CELSIUS
    growth = (3 + _BAND_GAP / thermal_voltage(temperature)) / kelvin
    return (beta_voc - v_oc / kelvin) / (alpha_sc / i_sc - growth)


def lambert_w(i_sc: float, v_oc: float, i_mp: float, v_mp: float, nNsVth: float) -> Parameters:
    """Solve for one parameter after another, and for the resistances by Lambert's W.

    This is the usual explicit datasheet sequence, rebuilt without a paper. That Ayang et al. used it is an
    inference. The sequence is approximate, so the curve's maximum lies near the given one and not on it.

    Parameters
    ----------
    i_sc : float
        The short-circuit current, in A.
    v_oc : float
        The open-circuit voltage, in V.
    i_mp : float
        The current at maximum power, in A.
    v_mp : float
        The voltage at maximum power, in V.
    nNsVth : float
        The ideality factor times the cells' thermal voltage, in V, as from `ideality_from_coefficients`.

    Returns
    -------
    Parameters
        The five parameters.

    Raises
    ------
    FitError
        The method finds nothing physical.

    Examples
    --------
    >>> from pvlab.models.comparison import lambert_w
    >>> found = lambert_w(3.8, 21.1, 3.5, 17.1, nNsVth=1.2)
    >>> print(f"{found.resistance_series:.2f} Ω")
    0.20 Ω
    """
    check_key_points(i_sc, v_oc, i_mp, v_mp)
    i0, u = _saturation_current(i_sc, v_oc, nNsVth), v_mp / nNsVth
    if 2 * i_mp <= i_sc + i0:
        raise FitError("the Lambert W sequence has no real solution")
    z = float(wrightomega(math.log(u * (2 * i_mp - i_sc - i0) / i0) + u * (u - 2))) + u * (2 - u)
    x = z * nNsVth
    return physical("Lambert W", i_sc, i0, (x - v_mp) / i_mp, (i_sc - i_mp - i0 * math.expm1(z)) / x, nNsVth)


def _unknowns(parameters: Parameters) -> Array:
    iph, i0, rs, rsh, a = np.array(parameters, dtype=float)
    with np.errstate(divide="ignore"):
        return np.array([iph, np.log(i0), rs, 1 / rsh, a])


def _equations(x: Array, key: Key, logarithmic: bool = True) -> Array:
    """The three points, dP/dV = 0, and dI/dV = -1/Rsh at short circuit.

    The fifth equation is almost flat as it stands. Its `logarithmic` form has the same root.
    """
    iph, log_i0, rs, g, a = x
    i_sc, v_oc, i_mp, v_mp = key
    at = np.array([i_sc * rs, v_oc + 0 * rs, v_mp + i_mp * rs])
    forward = np.exp(log_i0 + at / a)
    sc, oc, mp = iph + np.exp(log_i0) - forward - g * at
    slope = 1 / (rs + 1 / (forward / a + g))
    if logarithmic:
        fifth = log_i0 + at[0] / a + np.log((1 - rs * g) / (a * rs * g**2))
    else:
        fifth = (slope[0] - g) * v_oc / i_sc
    return np.array([sc / i_sc - 1, oc / i_sc, (mp - i_mp) / i_sc, (i_mp - v_mp * slope[2]) / i_sc, fifth])


def _jacobian(x: Array, key: Key, logarithmic: bool = True) -> Array:
    """Exact derivatives of `_equations`, by a complex step."""
    return _equations(x[:, None] + 1e-100j * np.eye(5), key, logarithmic).imag * 1e100


def newton_raphson(i_sc: float, v_oc: float, i_mp: float, v_mp: float) -> Parameters:
    """Solve the five equations of the key points by damped Newton steps.

    The method is rebuilt without its paper, so the damping and the start (the reduced-form result) are
    pvlab's choice. The fifth equation, dI/dV = -1/Rsh at short circuit, is no property of the model. Exact
    key points therefore do not give back the parameters that made them.

    Parameters
    ----------
    i_sc : float
        The short-circuit current, in A.
    v_oc : float
        The open-circuit voltage, in V.
    i_mp : float
        The current at maximum power, in A.
    v_mp : float
        The voltage at maximum power, in V.

    Returns
    -------
    Parameters
        The five parameters.

    Raises
    ------
    FitError
        The method finds nothing physical.

    References
    ----------
    .. [1] Mohapatra, Nayak and Mohanty, ICPEC 2013.

    Examples
    --------
    >>> from pvlab.models.comparison import newton_raphson
    >>> found = newton_raphson(3.8, 21.1, 3.5, 17.1)
    >>> print(f"{found.resistance_series:.2f} Ω")
    0.17 Ω
    """
    key = (i_sc, v_oc, i_mp, v_mp)
    x = _unknowns(rf.from_key_points(*key))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(100):
            errors = _equations(x, key)
            if np.max(np.abs(errors)) < 1e-12:
                return physical("Newton-Raphson", x[0], math.exp(x[1]), *x[2:])
            # Of the step, its half, its quarter and so on, take the first that is physical and does better.
            trials = x[:, None] + np.outer(np.linalg.solve(_jacobian(x, key), -errors), 0.5 ** np.arange(40))
            is_better = np.linalg.norm(_equations(trials, key), axis=0) < np.linalg.norm(errors)
            if not (is_taken := is_better & (trials[2:] > 0).all(axis=0)).any():
                break
            x = trials[:, is_taken.argmax()]
    raise FitError("Newton-Raphson finds no root of the five equations with positive resistances")


def five_equation_least_squares(
    i_sc: float, v_oc: float, i_mp: float, v_mp: float, *, bounds: tuple[Parameters, Parameters] | None = None
) -> Parameters:
    """Minimise the squared errors of `newton_raphson`'s five equations by a trust-region method.

    The method is rebuilt without its paper. Where the bounds contain the root, the result is that root.
    Where they do not, it is a compromise that misses the key points a little.

    Parameters
    ----------
    i_sc : float
        The short-circuit current, in A.
    v_oc : float
        The open-circuit voltage, in V.
    i_mp : float
        The current at maximum power, in A.
    v_mp : float
        The voltage at maximum power, in V.
    bounds : tuple of two Parameters, optional
        The least and the greatest value of each parameter. By default they allow all that is physical.

    Returns
    -------
    Parameters
        The five parameters.

    Raises
    ------
    FitError
        The method finds nothing physical.

    References
    ----------
    .. [1] Nayak, Mohapatra and Mohanty, IEEE INDICON 2013.

    Examples
    --------
    >>> from pvlab.models.comparison import five_equation_least_squares
    >>> found = five_equation_least_squares(3.8, 21.1, 3.5, 17.1)
    >>> print(f"{found.resistance_series:.2f} Ω")
    0.17 Ω
    """
    key = (i_sc, v_oc, i_mp, v_mp)
    if bounds is None:
        bounds = (Parameters(0.0, 0.0, 0.0, 0.0, 0.0), Parameters(*[np.inf] * 5))
    if not all(0 <= least < greatest for least, greatest in zip(*bounds, strict=True)):
        raise ValueError("the bounds of each parameter must be 0 <= lower < upper")
    limits = np.sort([_unknowns(side) for side in bounds], axis=0)
    start = np.clip(_unknowns(rf.from_key_points(*key)), *limits)
    sizes = np.array([i_sc, 20.0, 0.1 * v_oc / i_sc, 0.1 * i_sc / v_oc, v_oc / 20])
    options = {
        "bounds": limits,
        "x_scale": sizes,
        "ftol": 1e-12,
        "xtol": 1e-12,
        "gtol": 1e-14,
        "max_nfev": 300,
    }
    # Away from the root the logarithmic fifth equation would swamp the four that matter.
    for logarithmic in (True, False):
        try:
            with np.errstate(all="ignore"):
                found = least_squares(_equations, start, _jacobian, args=(key, logarithmic), **options)
        except ValueError:
            raise FitError("the five equations overflow within these bounds") from None
        if found.cost < 1e-18:  # The root itself, to rounding
            break
    return physical("Five-equation least squares", found.x[0], math.exp(found.x[1]), *found.x[2:])
