"""The first and last step of the literature's methods: refuse what no device can have."""

import math

from pvlab.quantities import FitError, Parameters

# Of the photocurrent. A smaller saturation current needs Voc/nNsVth above 575, ten times that of any real
# device, and the model's exponential is then close to overflowing.
_VANISHING_SATURATION = 1e-250


def check_key_points(i_sc: float, v_oc: float, i_mp: float, v_mp: float) -> None:
    """Raise a `FitError` for key points in A and V that no single-diode curve has."""
    if not 0 < i_sc / 2 < i_mp < i_sc:
        raise FitError("Imp must lie between Isc/2 and Isc, as on every single-diode curve")
    if not 0 < v_oc / 2 < v_mp < v_oc:
        raise FitError("Vmp must lie between Voc/2 and Voc, as on every single-diode curve")


def physical(method: str, iph: float, i0: float, rs: float, g: float, a: float) -> Parameters:
    """Return the parameters, or raise a `FitError` that names the method and the first unphysical one.

    The arguments are Iph and Is in A, Rs in ohm, the shunt's conductance in S, and nNsVth in V.
    """
    for name, value, may_be_zero in (
        ("nNsVth", a, False),
        ("series resistance", rs, True),
        ("shunt conductance", g, True),
        ("saturation current", i0, False),
        ("photocurrent", iph, False),
    ):
        if not math.isfinite(value):
            raise FitError(f"{method} gives no finite {name}")
        if value < 0 or (value == 0 and not may_be_zero):
            raise FitError(f"{method} gives a {'negative' if value else 'zero'} {name}")
    if i0 < _VANISHING_SATURATION * iph:
        raise FitError(f"{method} gives a vanishing saturation current: the knee is a corner")
    return Parameters(float(iph), float(i0), float(rs), 1 / float(g) if g else math.inf, float(a))
