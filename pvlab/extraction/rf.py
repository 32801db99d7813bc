"""The reduced-form (RF) methods, in which the key points fix three of the five parameters.

Laudani, Riganti Fulginei and Salvini: for curves, "High performing extraction procedure for the one-diode
model of a photovoltaic panel from experimental I-V curves by using reduced forms", Solar Energy 103 (2014)
316-326; for datasheets, "Identification of the one-diode model for photovoltaic modules from datasheet
values", Solar Energy 108 (2014) 432-446. Rebuilt without the papers; the start and the solver of the
curve variant are pvlab's choice.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pvlab._jit import kernel
from pvlab.diode.kernels import current_at
from pvlab.extraction import spr
from pvlab.extraction.physical import physical
from pvlab.extraction.sampled import four_key_points, sorted_samples
from pvlab.quantities import Array, FitError, Parameters

# Here a is nNsVth, and G is the shunt's conductance.
_SHARE_OF_LARGEST_A = 0.9  # The datasheet variant's rule of thumb.
_MAX_ITERATIONS = 200  # A bound on the work, far above what a search in two unknowns needs.

Key = tuple[float, float, float, float]  # Isc, Voc, Imp, Vmp


@kernel
def _reduced(key: Key, a: float, rs: float) -> tuple[float, float, float]:
    """Return Iph, Is and G of the curve through the key points. Given a and Rs, it is linear in these."""
    i_sc, v_oc, i_mp, v_mp = key
    below_sc, below_mp = v_oc - i_sc * rs, v_oc - v_mp - i_mp * rs
    u_sc, u_mp = -math.expm1(-below_sc / a), -math.expm1(-below_mp / a)
    determinant = u_sc * below_mp - u_mp * below_sc
    diode_oc = (i_sc * below_mp - i_mp * below_sc) / determinant
    g = (u_sc * i_mp - u_mp * i_sc) / determinant
    i0 = diode_oc * math.exp(-v_oc / a)
    return diode_oc - i0 + g * v_oc, i0, g


@kernel
def _power_slope(rs: float, key: Key, a: float) -> float:
    """Return a function of Rs whose root gives the reduced form dP/dV = 0 at the maximum power point."""
    _, _, i_mp, v_mp = key
    _, i0, g = _reduced(key, a, rs)
    return (i0 / a * math.exp((v_mp + i_mp * rs) / a) + g) * (v_mp - i_mp * rs) - i_mp


@kernel
def _largest_rs(key: Key, a: float) -> float:
    """Solve by Newton's method for the Rs at which the reduced form's G falls to 0."""
    i_sc, v_oc, i_mp, v_mp = key
    rs = 0.0
    for _ in range(100):
        rest = math.exp((i_sc * rs - v_oc) / a)
        gap = 1.0 - i_mp / i_sc * (1.0 - rest)
        step = ((v_oc - v_mp + a * math.log(gap)) / i_mp - rs) / (1.0 - rest / gap)
        rs += step
        if not abs(step) > 1e-13 * v_oc / i_sc:
            break
    return max(rs, 0.0)


def _largest_a(key: Key) -> float:
    """Find, by fixed-point iteration, the a of the curve through the key points with Rs = 0 and G = 0."""
    i_sc, v_oc, i_mp, v_mp = key
    a, previous = (v_mp - v_oc) / math.log1p(-i_mp / i_sc), 0.0
    for _ in range(_MAX_ITERATIONS):
        if a - previous <= 1e-14 * a:
            break
        a, previous = (v_mp - v_oc) / math.log1p(i_mp / i_sc * math.expm1(-v_oc / a)), a
    return a


@kernel
def _unpacked(key: Key, a: float, share: float) -> tuple[float, float, float, float, float]:
    """Return Iph, Is, Rs, G and a, where Rs is a `share` of the largest that this a allows.

    Searching in that share turns the curved region of Rs >= 0 and G >= 0 into the box 0 <= share <= 1.
    """
    rs = share * _largest_rs(key, a)
    iph, i0, g = _reduced(key, a, rs)
    return iph, i0, rs, max(g, 0.0) if share < 1.0 else 0.0, a


@kernel
def _errors(v: Array, i: Array, key: Key, a: float, share: float) -> Array:
    """Return the current errors, which are NaN if the saturation current is not positive."""
    iph, i0, rs, g, a = _unpacked(key, a, share)
    errors = np.empty_like(v)
    for j in range(len(v)):
        errors[j] = current_at(v[j], iph, i0, rs, g, a) - i[j] if i0 > 0.0 else math.nan
    return errors


@kernel
def _minimise(v: Array, i: Array, key: Key, a: float, share: float, top: float) -> tuple[float, float, bool]:
    """Minimise the current errors over a <= `top` and the share of Rs, and tell whether that converged.

    This is Levenberg-Marquardt in ln a and the share, with derivatives by finite differences that step
    towards the inside of the bounds. It is compiled because Monte Carlo studies call it on many curves.
    """
    errors, damping = _errors(v, i, key, a, share), 1e-6
    for _ in range(_MAX_ITERATIONS):
        h_a, h_share = -1e-7, 1e-7 if share < 0.5 else -1e-7
        by_a = (_errors(v, i, key, a * (1.0 + h_a), share) - errors) / h_a
        by_share = (_errors(v, i, key, a, share + h_share) - errors) / h_share
        aa, ab, bb = np.sum(by_a * by_a), np.sum(by_a * by_share), np.sum(by_share * by_share)
        total, down_a, down_share = np.sum(errors**2), -np.sum(by_a * errors), -np.sum(by_share * errors)
        if not total + aa + bb < math.inf:
            break
        while True:
            # Step in the share first. If that ends on a bound, the step in a is the best one along it.
            p, q = aa * (1.0 + damping), bb * (1.0 + damping)
            step = (p * down_share - ab * down_a) / (p * q - ab * ab) if bb > 0.0 else 0.0
            new_share = min(max(share + step, 0.0), 1.0)
            step = (down_a - ab * (new_share - share)) / p
            new_a = min(a * math.exp(min(max(step, -0.5), 0.5)), top)
            errors = _errors(v, i, key, new_a, new_share)
            new_total = np.sum(errors**2)
            if new_total < total:
                break
            damping *= 10.0
            if damping > 1e8:  # Not even the shortest step leads downhill, so this is the minimum.
                return a, share, True
        a, share, damping = new_a, new_share, 0.1 * damping
        if total - new_total <= 1e-11 * total:
            return a, share, True
    return a, share, False


def from_key_points(i_sc: float, v_oc: float, i_mp: float, v_mp: float) -> Parameters:
    """Estimate the five parameters from the key points by the datasheet variant of the reduced forms.

    Three points and dP/dV = 0 leave one parameter free. The method's rule of thumb sets nNsVth to 0.9 of
    the largest value that keeps both resistances physical, which is the value of the SPR method.

    Parameters
    ----------
    i_sc : float
        Short-circuit current, in A.
    v_oc : float
        Open-circuit voltage, in V.
    i_mp : float
        Current at the maximum power point, in A.
    v_mp : float
        Voltage at the maximum power point, in V.

    Returns
    -------
    pvlab.quantities.Parameters
        The five parameters of a curve that passes through the key points and has its peak of power there.

    Raises
    ------
    FitError
        No physical curve with that nNsVth meets the key points.

    References
    ----------
    Laudani, Riganti Fulginei and Salvini, "Identification of the one-diode model for photovoltaic modules
    from datasheet values", Solar Energy 108 (2014) 432-446.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import rf
    >>> found = rf.from_key_points(i_sc=3.8, v_oc=21.1, i_mp=3.5, v_mp=17.1)
    >>> print(f"{pvlab.key_points(*found)['v_mp']:.2f} V")
    17.10 V
    """
    i_sc, v_oc, i_mp, v_mp = key = (float(i_sc), float(v_oc), float(i_mp), float(v_mp))
    a = _SHARE_OF_LARGEST_A * spr.from_key_points(*key).nNsVth
    high = (1 - 1e-6) * (v_oc - v_mp) / i_mp  # At the full value the reduction is singular.
    if not _power_slope(0.0, key, a) <= 0 < _power_slope(high, key, a):
        raise FitError("RF finds no series resistance that puts the maximum power at Vmp")
    rs = brentq(_power_slope, 0.0, high, args=(key, a), xtol=1e-14 * high)
    iph, i0, g = _reduced(key, a, rs)
    return physical("RF", iph, i0, rs, g, a)


def fit_datasheet(voltage: Any, current: Any) -> Parameters:
    """Apply `from_key_points` to the key points of one sampled curve, in V and A."""
    return from_key_points(*four_key_points(voltage, current))


def _fit_through(v: Array, i: Array, key: Key) -> Parameters:
    """Find the curve through the given key points that has the least current error on the samples."""
    i_sc, v_oc, i_mp, v_mp = key
    if not (0 < i_mp < i_sc and 0 < v_mp < v_oc and i_mp / i_sc + v_mp / v_oc > 1):
        raise FitError("RF needs Imp < Isc, Vmp < Voc and a curve that bulges between them")
    top = _largest_a(key)
    try:
        start = from_key_points(*key)
        a, share = start.nNsVth, min(start.resistance_series / _largest_rs(key, start.nNsVth), 1.0)
    except (FitError, ZeroDivisionError):  # A low fill factor defeats the rule of thumb, not the reduction.
        a, share = 0.5 * top, 0.5
    a, share, converged = _minimise(v, i, key, a, share, top)
    if not converged:
        raise FitError("RF does not converge")
    return physical("RF", *_unpacked(key, a, share))


def fit(voltage: Any, current: Any) -> Parameters:
    """Estimate the five parameters of one sampled curve, in V and A, by the curve variant.

    Of all physical curves through the sampled key points it returns the one with the least rms current
    error, searching over nNsVth and Rs from the datasheet variant's result.

    Raises
    ------
    FitError
        The samples give no key points, or no diode passes through them.
    """
    v, i = sorted_samples(voltage, current)
    return _fit_through(v, i, four_key_points(v, i))
