"""The two-step linear least-squares (TSLLS) method: no key points and no start.

Toledo, Blanes and Galiano, "Two-step linear least-squares method for photovoltaic single-diode model
parameters extraction", IEEE Trans. Industrial Electronics 65 (2018) 6301-6308. Rebuilt without the
paper; the search over the two regions and the treatment of bounds are pvlab's choice.

In the form ``I = K - E*V - exp(b + c*V + d*I)`` (see `pvlab.extraction.oa`), a line through the first L
samples gives K and E, and a plane through the logarithm of the gap at the last M gives b, c and d.
"""

import math
from typing import Any

import numpy as np

from pvlab._jit import kernel
from pvlab.diode.kernels import current_at
from pvlab.extraction.oa import from_asymptote
from pvlab.extraction.sampled import sorted_samples
from pvlab.quantities import Array, FitError, Parameters

# Samples. The full search grows with their cube, so on a longer curve only some values of L and M are tried.
_EXHAUSTIVE_UP_TO = 400
_SIZES_BEYOND = 100  # How many values of each are then tried.
_COARSE = 8  # The first pass tries every eighth pair. It affects the speed, and not the result.

Form = tuple[float, float, float, float, float]  # K, E, b, c, d


@kernel
def _squares(v: Array, i: Array, form: Form, limit: float) -> float:
    """Return the sum of squared current errors, or inf as soon as it must exceed `limit`.

    Most pairs are poor, so a cheap lower bound is summed first, and the equation is solved only for the rest.
    """
    k, e, b, c, d = form
    total = 0.0
    for j in range(len(v)):
        gap = math.exp(b + c * v[j] + d * i[j])
        step = (k - e * v[j] - gap - i[j]) / (1.0 + d * gap)
        # Newton's step towards the model's current, shortened so that it never exceeds the true error.
        total += (step / (1.0 + d * max(step, 0.0))) ** 2
        if not total < limit:
            return math.inf
    s = c / (c - e * d)
    i0 = math.exp(b) * s
    total = 0.0
    for j in range(len(v)):
        total += (current_at(v[j], k * s - i0, i0, d / c, e * s, 1.0 / c) - i[j]) ** 2
    return total


@kernel
def _search(
    v: Array, i: Array, v_mixed: Array, i_mixed: Array, stride: int, least: float, best: Form
) -> tuple[float, Form]:
    """Try every `stride`-th L and M; return the least sum of squares and its form, if below `least`.

    The head is the first L samples, and the tail the last M. `v_mixed` and `i_mixed` are the same samples
    in the order in which errors are summed.
    Means and co-moments are updated sample by sample (Welford), so each pair's two fits cost O(1).
    """
    count = len(v)
    head_v = head_i = head_vv = head_vi = 0.0
    for head in range(1, count - 2):
        dv = v[head - 1] - head_v
        head_v += dv / head
        head_i += (i[head - 1] - head_i) / head
        head_vv += dv * (v[head - 1] - head_v)
        head_vi += dv * (i[head - 1] - head_i)
        if (head - 2) % stride != 0 or not head_vv > 0.0:
            continue
        # Step 1: the line K - E*V through the head. E >= 0 keeps the shunt from being negative.
        e = max(-head_vi / head_vv, 0.0)
        k = head_i + e * head_v
        highest_b = math.log(k)
        mean_v = mean_i = mean_y = vv = vi = ii = vy = iy = 0.0
        due = 3
        for tail in range(1, count - head + 1):
            j = count - tail
            gap = k - e * v[j] - i[j]
            if not gap > 0.0:
                break
            dv, di, dy = v[j] - mean_v, i[j] - mean_i, math.log(gap) - mean_y
            share = 1.0 / tail
            mean_v += dv * share
            mean_i += di * share
            mean_y += dy * share
            kept = 1.0 - share
            vv += kept * dv * dv
            vi += kept * dv * di
            ii += kept * di * di
            vy += kept * dv * dy
            iy += kept * di * dy
            if tail < due:
                continue
            due += stride
            # Step 2: the plane through the tail's log gaps. d >= 0 keeps Rs from being negative.
            determinant = vv * ii - vi * vi
            if not determinant > 1e-13 * vv * ii:  # The tail is straight, to within rounding.
                continue
            d = max((vv * iy - vi * vy) / determinant, 0.0)
            c = (vy - d * vi) / vv
            b = mean_y - c * mean_v - d * mean_i
            # A diode needs a positive saturation current that does not underflow, and a photocurrent.
            if c > e * d and -600.0 < b < highest_b:
                total = _squares(v_mixed, i_mixed, (k, e, b, c, d), least)
                if total < least:
                    least, best = total, (k, e, b, c, d)
    return least, best


def fit(voltage: Any, current: Any) -> Parameters:
    """Estimate the five parameters of one sampled curve, in V and A.

    Of all pairs with L >= 2, M >= 3 and L + M at most the number of samples, the one with the least rms
    current error is kept. Beyond 400 samples, about 100 evenly spaced values of each are tried. Both
    linear fits are bounded, so that neither resistance is negative.

    The method's optional polish is ``fit_curves(curves, "cd", start="tslls")``.

    Raises
    ------
    FitError
        No pair gives physical parameters.
    """
    v, i = sorted_samples(voltage, current)
    # Errors are summed in golden-ratio order, which spreads the first few over the whole curve, and a
    # coarse pass goes first. Both only make a poor pair show itself sooner.
    mixed = np.argsort((np.arange(len(v)) * 0.6180339887498949) % 1.0)
    stride = 1 if len(v) <= _EXHAUSTIVE_UP_TO else len(v) // _SIZES_BEYOND
    least, best = math.inf, (0.0, 0.0, 0.0, 0.0, 0.0)
    for step in (_COARSE * stride, stride):
        least, best = _search(v, i, v[mixed], i[mixed], step, least, best)
    if least == math.inf:
        raise FitError("TSLLS finds no split into a straight part and a knee that gives a diode")
    return from_asymptote("TSLLS", *best)
