"""Whether a sweep is lit, dark or dead. Its own points decide that here, for every model.

* A *lit* sweep shows a photocurrent.
* A *dark* sweep shows a diode, and no photocurrent beyond an offset.
* A *dead* one shows no diode: the device is shorted, open or a mere resistor, with or without light.

The stated irradiance counts only where no points could tell: stray light looks like weak light, and a module
at night like an open one.
"""

from typing import NamedTuple

import numpy as np

from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._job import Block
from pvlab.extraction.solver.start import running_median
from pvlab.findings import Finding
from pvlab.quantities import Array

DAYLIGHT = 20.0  # W/m². A pyranometer can read up to about this much at night.
# A current at 0 V is light if it exceeds this share of the sweep's largest. A smaller one may be stray light.
STRAY_LIGHT = 0.05
_OFFSET = 1e-3  # Of the largest current. An instrument's zero can be off by this much.
_SIGNIFICANT = 5.0  # Standard deviations of the noise.
_PARTS = 5  # The forward voltages are cut into so many equal parts, whose slopes are compared.
# A working diode's slope grows by orders of magnitude from 0 V. That of a short wanders by a factor of two.
_RECTIFIES = 3.0
_STRAIGHT = 0.1  # Of their mean. Slopes that differ by less give a fill factor within 0.01 of a line's 0.25.
_HAS_KNEE = 0.3  # A measured fill factor above this needs no closer look.
_FORWARD_BIAS = 0.05  # Of the lowest voltage. A sweep that ends below this has its voltage's sign reversed.
_CONDUCTS = 10.0  # A diode is the wrong way round if it conducts so many times better at negative voltage.

_RESISTOR = Finding(
    "dead", "dead device: the curve is nearly a straight line, as with a shorted device or a resistor"
)
_OPEN = Finding(
    "dead",
    "dead device: the sweep shows no photocurrent and no current above its noise, as with an open contact",
)
_NIGHT = Finding("dark", "flat curve: the dark sweep shows no current above its noise")
_BACKWARDS = Finding("dark", "the diode conducts at negative voltage: reverse the voltage's sign")


class Kinds(NamedTuple):
    """What each sweep of a block is. One that is neither dark nor refused is lit."""

    dark: np.ndarray
    sign: Array  # 1 if the current falls with voltage, as pvlab has it, and -1 if it rises.
    refused: dict[int, Finding]  # By row, why no model can be fitted.


def _without_spikes(current: Array) -> Array:
    """Return the running median of a current. Its ends follow Tukey's rule, so that a steep one stays."""
    smooth = running_median(current)
    for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)):
        smooth[end] = np.median([current[end], smooth[inner], 3 * smooth[inner] - 2 * smooth[next_inner]])
    return smooth


def _kind(voltage: Array, current: Array, irradiance: float) -> tuple[bool, float, Finding | None]:
    """Return whether one sweep is dark, its current's sign, and why it cannot be fitted, if that is so."""
    is_mirrored = voltage.max() < -_FORWARD_BIAS * voltage.min()
    order = np.argsort(voltage := -voltage if is_mirrored else voltage, kind="stable")
    voltage, current = voltage[order], current[order]
    # The noise is that of the lower half, since in the dark it grows with the current.
    noise = np.median(np.abs(np.diff(current[: max(len(current) // 2, MIN_POINTS)], 2))) / 1.65
    margin, smooth = _SIGNIFICANT * noise, _without_spikes(current)
    sign = 1.0 if smooth[-1] <= smooth[0] else -1.0
    smooth, edges = sign * smooth, np.linspace(0, voltage[-1], _PARTS + 1)
    if voltage[0] > 0.1 * edges[1] and smooth[-1] / 2 < smooth[0] <= 0:
        # The sweep begins in forward bias, and shows no photocurrent. Such a curve comes from the origin.
        voltage, smooth = np.r_[0, voltage], np.r_[0, smooth]
    levels, largest = np.interp(edges, voltage, smooth), np.abs(smooth).max()
    at_zero, falls = levels[0], -np.diff(levels)

    first_part = smooth[(voltage >= 0) & (voltage <= max(edges[1], voltage[voltage >= 0][0]))]
    generates = first_part.mean() > margin / np.sqrt(len(first_part))
    is_bright = abs(at_zero) > STRAY_LIGHT * largest and (generates or abs(at_zero) > margin)
    is_no_offset = at_zero > _OFFSET * largest or np.interp(edges[-1] / 2, voltage, smooth) > 0
    is_lit = is_bright or (generates and is_no_offset and not irradiance <= 0)

    if generates:  # Even a weak knee is then a working device's.
        is_resistor = np.ptp(falls) <= _STRAIGHT * falls.mean() + margin and falls.min() > margin
        is_resistor &= falls.sum() > at_zero / 2  # Otherwise the sweep may have ended before the knee.
    else:
        is_resistor = falls.max() <= _RECTIFIES * abs(falls[0]) + margin
    is_open = not is_lit and np.ptp(levels) <= margin
    backward = (smooth[0] - at_zero) * edges[-1] / max(-voltage[0], edges[1])  # As far as the forward sweep.
    if not is_lit and is_resistor and backward > _CONDUCTS * (falls.sum() + margin):
        return True, sign, _BACKWARDS
    if is_open:
        return (True, sign, _NIGHT) if irradiance < DAYLIGHT else (False, sign, _OPEN)
    if is_resistor and falls.sum() > margin and (voltage > 0).sum() >= _PARTS:  # Fewer could miss a knee.
        return False, sign, _RESISTOR
    return not is_lit, sign, _BACKWARDS if is_mirrored and not is_lit else None


def kinds_of(block: Block, measured: dict[str, Array]) -> Kinds:
    """Tell the lit, dark and dead sweeps of a block apart. `measured` holds their measured key points."""
    largest = np.fmax.reduce(np.abs(block.current), 1, initial=0)
    is_plainly_lit = (measured["i_mp"] > STRAY_LIGHT * largest) & ~(measured["fill_factor"] < _HAS_KNEE)
    kinds = Kinds(np.zeros(len(largest), bool), np.ones(len(largest)), {})
    for row in np.flatnonzero(~is_plainly_lit).tolist():
        voltage, current = block.voltage[row], block.current[row]
        present = ~(np.isnan(voltage) & np.isnan(current))
        voltage, current = voltage[present], current[present]
        # Of a sweep with broken or too few points, the fit says what is wrong.
        if np.isfinite(voltage + current).all() and len(np.unique(voltage)) >= MIN_POINTS:
            kinds.dark[row], kinds.sign[row], refusal = _kind(voltage, current, block.irradiance[row])
            if refusal:
                kinds.refused[row] = refusal
    return kinds
