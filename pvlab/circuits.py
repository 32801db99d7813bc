"""Ready circuits for `pvlab.fit_curves`: thin films, reverse breakdown, and shaded modules.

Each is a `CurveModel`, written as you would write your own. Copy one to begin a circuit that is not here.
"""

import re
from functools import partial
from typing import Any

import numpy as np

from pvlab import diode
from pvlab._arguments import check_count
from pvlab.diode.curve_model import CurveModel
from pvlab.findings import Finding
from pvlab.quantities import PARAMETERS, Array

_BYPASS_DROPS = (0.0, 1.5)  # V. An active bypass drops almost nothing, and a silicon diode about 1 V.
_LIT = 1e-3  # Of the largest power that a sweep takes in. One that gives out less is dark.
_ALIKE = 0.999  # The ratio from which equal substrings start. At exactly 1 the search could not part them.
_LEAKY = 0.85  # Of Isc. A plateau that ends above this may be tilted by a shunt, and not by small steps.
_USUAL_V_OC = 22  # Of nNsVth, in a silicon module
_LEAST_LEAK = 1e-7  # Of photocurrent/nNsVth: a conductance too small to measure, which keeps voltages finite.
_SOLVED = 1e-6  # Of nNsVth. After a Newton step from this near, the error is that of rounding.
_MOST_STEPS = 40  # Of Newton's method, which takes about eight.


def _v_oc(voltage: Array, current: Array) -> float:
    """Return the highest voltage at which a lit sweep generates."""
    if not np.max(voltage * current) > _LIT * np.max(-voltage * current):
        raise ValueError("the circuit describes lit curves, and this one gives no power")
    return np.max(voltage, where=current > 0, initial=0)


def thin_film(built_in_voltage: float = 0.9) -> CurveModel:
    """Return the single diode with Merten's recombination, for amorphous silicon, CdTe and other thin films.

    The field that collects the carriers weakens as the junction voltage x nears the built-in voltage. So a
    share ``d2mutau / (cells_in_series*built_in_voltage - x)`` of the photocurrent is lost [1]_.

    Parameters
    ----------
    built_in_voltage : float
        Of one cell, in V. It must exceed the cell's Voc. The default is that of one amorphous junction.

    Returns
    -------
    CurveModel
        It has the five usual parameters and ``d2mutau`` in V, as in pvlib's ``bishop88``. Curves that state
        no ``cells_in_series`` count as one cell, and fail with that advice if their Voc is too high for one.

    References
    ----------
    .. [1] J. Merten et al., IEEE Transactions on Electron Devices 45, 1998. doi:10.1109/16.658676

    Examples
    --------
    >>> import pvlab
    >>> model = pvlab.circuits.thin_film()
    >>> curves = pvlab.simulate(1.2, 1e-9, 4, 3000, 4.2, model=model, d2mutau=1.3, cells_in_series=116)
    >>> print(f"{pvlab.fit_curves(curves, model=model).d2mutau.item():.2f} V")
    1.30 V
    """
    if not 0 < built_in_voltage < np.inf:
        raise ValueError(f"built_in_voltage must be positive, in V, not {built_in_voltage!r}")

    def current(x, photocurrent, saturation_current, resistance_shunt, nNsVth, d2mutau, cells_in_series=1):
        field = cells_in_series * built_in_voltage - x
        collected = photocurrent * (1 - d2mutau / np.where(field > 0, field, np.nan))
        return collected - saturation_current * np.expm1(x / nNsVth) - x / resistance_shunt

    def start(voltage, current, cells_in_series):
        room = cells_in_series * built_in_voltage - _v_oc(voltage, current)
        if room <= 0:
            wording = (
                "Voc exceeds the built-in voltage of {cells:count cell} of {volts:g} V: "
                "check {cells_in_series:name}, or give a higher built-in voltage"
            )
            raise ValueError(
                Finding("bad_model", wording, cells=int(cells_in_series), volts=built_in_voltage)
            )
        return {"d2mutau": 0.05 * room}  # It loses a twentieth of the photocurrent at Voc.

    name = "thin_film" if built_in_voltage == 0.9 else f"thin_film({built_in_voltage})"
    return CurveModel(current, start, {"d2mutau": (0, None)}, name=name, units={"d2mutau": "V"})


def breakdown() -> CurveModel:
    """Return the single diode with Bishop's avalanche breakdown, for sweeps that go into reverse bias.

    At the junction voltage x, the shunt's current grows by the share
    ``breakdown_factor * (1 - x/breakdown_voltage)**-breakdown_exp`` [1]_.

    Returns
    -------
    CurveModel
        It has the five usual parameters and those three, as in pvlib's ``bishop88``. ``breakdown_voltage``
        is the whole device's, at most -0.5 V. The sweep must come near it to determine them.

    References
    ----------
    .. [1] J. W. Bishop, Solar Cells 25, 1988. doi:10.1016/0379-6787(88)90059-2

    Examples
    --------
    >>> import pvlab
    >>> model = pvlab.circuits.breakdown()
    >>> true = {"breakdown_factor": 0.1, "breakdown_voltage": -15, "breakdown_exp": 3}
    >>> curves = pvlab.simulate(8, 1e-9, 0.005, 50, 0.028, model=model, voltage_range=(-13, 0.65), **true)
    >>> print(f"{pvlab.fit_curves(curves, model=model).breakdown_voltage.item():.1f} V")
    -15.0 V
    """

    def current(
        x, photocurrent, saturation_current, resistance_shunt, nNsVth,
        breakdown_factor, breakdown_voltage, breakdown_exp,
    ):  # fmt: skip
        gap = np.where(x > breakdown_voltage, 1 - x / breakdown_voltage, np.nan)
        leak = x / resistance_shunt * (1 + breakdown_factor * gap**-breakdown_exp)
        return photocurrent - saturation_current * np.expm1(x / nNsVth) - leak

    def start(voltage, current):
        beyond = 1.2 * min(voltage.min(), -voltage.max(), -0.5)
        return {"breakdown_factor": 0.01, "breakdown_voltage": beyond, "breakdown_exp": 3.0}

    bounds = {"breakdown_factor": (0, None), "breakdown_voltage": (None, -0.5), "breakdown_exp": (0.5, 10)}
    return CurveModel(current, start, bounds, name="breakdown", units={"breakdown_voltage": "V"})


class _Substrings:
    """Substrings in series, each a single diode with a bypass diode. Arrays begin with the axis of these."""

    def __init__(self, photocurrent: Any, bypass_drop: Any, **others: Any) -> None:
        ratios = [value for name, value in others.items() if name.startswith("ratio")]
        self.light = np.cumprod([np.atleast_1d(x) for x in (photocurrent, *ratios)], axis=0)
        n, self.drop, self.i0 = len(self.light), bypass_drop, others["saturation_current"]
        self.rs, self.a = others["resistance_series"] / n, others["nNsVth"] / n
        self.g = n / others["resistance_shunt"] + _LEAST_LEAK * photocurrent / self.a
        # Each is bypassed above one current, at which the module's curve has the foot of a step.
        self.bypassed = diode.current(-self.drop, self.light, self.i0, self.rs, 1 / self.g, self.a)
        self.steps = np.maximum(self.voltages(self.bypassed[:, None])[0], -self.drop).sum(1)

    def voltages(self, current: Array) -> tuple[Array, Array]:
        """Return each substring's voltage without its bypass diode, and its resistance -dV/dI."""
        voltage = diode.voltage(current, self.light, self.i0, self.rs, 1 / self.g, self.a)
        conductance = self.g + self.i0 / self.a * np.exp((voltage + current * self.rs) / self.a)
        return voltage, self.rs + 1 / conductance

    def current(self, voltage: Array) -> Array:
        """Solve for the current. Between two steps V(I) is concave, so Newton's method cannot overshoot."""
        works = voltage > self.steps
        works[0] = True
        current = np.where(works, self.bypassed, np.inf).min(0)
        for _ in range(_MOST_STEPS):
            each, resistance = self.voltages(current)
            excess = np.where(works, each, -self.drop).sum(0) - voltage
            current = current + excess / (works * resistance).sum(0)
            if not (np.abs(excess) > _SOLVED * self.a).any():
                break
        return current


def substrings(n: int = 3) -> CurveModel:
    """Return a module of substrings with bypass diodes, for the stepped curves of shading and mismatch.

    The substrings are alike but for their photocurrents. They are numbered from the strongest, since a curve
    cannot tell where in the module each one lies.

    Parameters
    ----------
    n : int
        The number of substrings, which is that of the bypass diodes. Most modules have three.

    Returns
    -------
    CurveModel
        Its five usual parameters are those of the whole module, were it all lit as its strongest substring.
        ``ratio_2`` to ``ratio_n`` are each substring's photocurrent over that of the one before, and
        ``bypass_drop`` is the voltage across a conducting bypass diode, in V. A fit also gives
        ``photocurrent_1`` to ``photocurrent_n`` in A, and ``step_voltage_2`` to ``step_voltage_n``, the
        voltages in V below which each substring is bypassed. ``p_mp`` is the highest peak.

    Examples
    --------
    >>> import pvlab
    >>> model = pvlab.circuits.substrings(3)
    >>> true = {"ratio_2": 0.8, "ratio_3": 0.5, "bypass_drop": 0.5}
    >>> curves = pvlab.simulate(9, 2e-10, 0.35, 400, 1.62, model=model, sigma_i=2e-3, **true)
    >>> fit = pvlab.fit_curves(curves, model=model).isel(curve=0)
    >>> print(f"{fit.photocurrent_3:.1f} A, bypassed below {fit.step_voltage_3:.0f} V")
    3.6 A, bypassed below 24 V
    """
    check_count("the number of substrings", n)
    ratios = [f"ratio_{k}" for k in range(2, n + 1)]

    def current(voltage, **parameters):
        return _Substrings(**parameters).current(voltage)

    def start(voltage, current):
        v_oc, order = _v_oc(voltage, current), np.argsort(voltage)
        plateaus = np.interp((np.arange(n) + 0.3) / n * v_oc, voltage[order], current[order])
        plateaus = plateaus.clip(1e-3 * current.max())
        alike = dict.fromkeys(ratios, _ALIKE) | {"bypass_drop": 0.5}
        # The single diode's fit of a stepped curve is far off, so a usual module's values take its place.
        stepped = alike | dict(zip(ratios, np.minimum(plateaus[1:] / plateaus[:-1], _ALIKE), strict=True))
        i_0, ohms = np.exp(np.log(plateaus).mean() - _USUAL_V_OC), v_oc / plateaus[0]
        usual = plateaus[0], i_0, 0.05 * ohms, 100 * ohms, v_oc / _USUAL_V_OC
        stepped |= dict(zip(PARAMETERS, usual, strict=True))
        return [stepped, alike] if plateaus[-1] > _LEAKY * plateaus[0] else stepped

    def read(attribute: str, k: int, **parameters: Any) -> float:
        return getattr(_Substrings(**parameters), attribute)[k - 1].item()

    lights: dict[str, Any] = {f"photocurrent_{k}": partial(read, "light", k) for k in range(1, n + 1)}
    steps: dict[str, Any] = {f"step_voltage_{k}": partial(read, "steps", k) for k in range(2, n + 1)}
    bounds: dict[str, Any] = dict.fromkeys(PARAMETERS, (0, None)) | dict.fromkeys(ratios, (0, 1))
    bounds["bypass_drop"] = _BYPASS_DROPS
    name, units = f"substrings({n})", dict.fromkeys([*steps, "bypass_drop"], "V")
    return CurveModel(current, start, bounds, at="terminals", name=name, units=units, derived=lights | steps)


def named(text: str) -> CurveModel:
    """Return the circuit that a text names, such as a fit's ``model`` attribute.

    Parameters
    ----------
    text : str
        "thin_film", "breakdown" or "substrings", with any argument in brackets, as in "substrings(2)".

    Returns
    -------
    CurveModel
        The circuit.

    Examples
    --------
    >>> import pvlab
    >>> pvlab.circuits.named("substrings").name
    'substrings(3)'
    """
    match re.findall(r"[^() ]+", str(text)):
        case ["thin_film", *volts] if re.fullmatch(r"\d*\.?\d+|", " ".join(volts)):
            return thin_film(*map(float, volts))
        case ["breakdown"]:
            return breakdown()
        case ["substrings", *count] if re.fullmatch(r"\d*", " ".join(count)):
            return substrings(*map(int, count))
    raise ValueError(
        f"unknown model {text!r}; beside single and double, there are thin_film, thin_film(VOLTS), "
        "breakdown, substrings(N) and any CurveModel"
    )
