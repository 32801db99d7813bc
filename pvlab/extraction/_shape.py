"""Recognise curves that no single diode can draw.

The model's current falls with voltage, ever faster. So a current that rises, or that sags below the
curve's concave envelope, is evidence against it whatever the fit.
"""

import math

import numpy as np

from pvlab._jit import kernel
from pvlab.extraction._digits import significant
from pvlab.findings import Finding
from pvlab.quantities import Array

_WORDINGS = {
    "rising": "the current rises with voltage: the irradiance changed during the sweep, "
    "or two sweeps are mixed",
    "steps": "steps in the curve: partial shading, mismatch, or irradiance that changed during the sweep",
    "kink": "a kink in the curve: a barrier, a poor contact, or light that changed during the sweep",
    "s_shape": "S-shaped curve: it flattens towards open circuit, as a contact barrier makes it",
}
DEFECTS = {code: Finding(code, wording) for code, wording in _WORDINGS.items()}
# The default fit also names the circuit that describes steps.
ADVISED = DEFECTS | {
    "steps": Finding("steps", _WORDINGS["steps"] + " (try {model:option})", model="substrings")
}

SMALLEST_DEFECT = 0.005  # Of the curve's size. Mismatch in a sound module gives smaller ones.
# Of Voc and of Isc. Further out, breakdown and a blocking contact bend the curves of sound devices.
_LOWEST_V, _LOWEST_I = -0.02, -0.2
_STEEP = 0.1  # Of Isc. Below this, noise in the voltage reorders the points, which looks like a rise.
_OVER_NOISE = 5.0  # Times the ninth decile of the dips, which is about eight standard deviations.
# Currents are coarsely rounded if this share of them repeats, and a defect must then exceed so many steps.
_REPEATS, _OVER_ROUNDING = 0.2, 1.5
_RISE_OVER_SAG = 0.3  # A rise leaves a sag behind it. One below this share of the sag is not its cause.
_AT_OPEN_CIRCUIT = 0.02  # Of Isc. A sag that lasts down to this current is an S shape, and no step.


@kernel(_nrt=False)
def _defects(
    voltage: Array, current: Array, counts: np.ndarray, dips: Array, found: Array, hull: np.ndarray
) -> None:
    """Find the defects of sorted, scaled rows.

    `found` gets three values a row: the largest rise of the current, the deepest sag below the concave
    envelope, and the current at which that sag ends. `dips` gets each point's depth below the chord of its
    neighbours, which measures the noise.
    """
    rise, deepest, sag_end = found[0], found[1], found[2]
    for c in range(len(voltage)):
        v, i, n = voltage[c], current[c], counts[c]
        before = i[0]
        for j in range(1, n - 1):
            dv, di = v[j + 1] - v[j - 1], i[j + 1] - before
            dips[c, j] = (di * (v[j] - v[j - 1]) - dv * (i[j] - before)) / (math.hypot(dv, di) + 1e-300)
            before, i[j] = i[j], max(min(before, i[j]), min(max(before, i[j]), i[j + 1]))  # Drop spikes.
        size, lowest = 0, math.inf
        for j in range(1, n):  # The first point has no neighbour to expose a spike.
            lowest = min(lowest, i[j])
            if lowest > _STEEP:
                rise[c] = max(rise[c], min(i[j] - lowest, v[n - 1] - v[j]))
            while size > 1:
                p, q = hull[size - 2], hull[size - 1]
                if (v[q] - v[p]) * (i[j] - i[p]) < (i[q] - i[p]) * (v[j] - v[p]):
                    break
                size -= 1
            hull[size] = j
            size += 1
        for edge in range(size - 1):
            p, q = hull[edge], hull[edge + 1]
            dv, di = v[q] - v[p], i[q] - i[p]
            for j in range(p + 1, q):
                sag = (di * (v[j] - v[p]) - dv * (i[j] - i[p])) / math.hypot(dv, di)
                if sag > deepest[c]:
                    deepest[c], sag_end[c] = sag, i[q]


def shape_defects(voltage: Array, current: Array, scale_v: Array, scale_i: Array) -> np.ndarray:
    """Return for each row the key of its defect in `DEFECTS`, or empty text."""
    v, i = significant(voltage / scale_v[:, None]), significant(current / scale_i[:, None])
    used = (v > _LOWEST_V) & (i > _LOWEST_I)
    # Readings at one rounded voltage are put in falling current, as the curve has them.
    order = np.argsort(np.where(used, v - 1e-9 * i, np.inf), axis=1)
    v, i = (np.take_along_axis(x, order, axis=1) for x in (v, i))
    counts = used.sum(1)
    # Coarsely rounded readings form a staircase, whose steps are no defect of the device.
    with np.errstate(invalid="ignore"):
        jumps = np.where(np.arange(1, v.shape[1]) < counts[:, None], np.abs(np.diff(i)), np.nan)
    rounded = (jumps == 0).sum(1) > _REPEATS * counts
    resolution = np.where(rounded, np.min(jumps, axis=1, where=jumps > 0, initial=1.0), 0.0)
    dips, found = np.full(v.shape, np.inf), np.zeros((3, len(v)))
    _defects(v, i, counts, dips, found, np.empty(v.shape[1], dtype=np.int64))
    ninth_decile = np.sort(dips, axis=1)[np.arange(len(v)), np.maximum(0.9 * (counts - 3), 0).astype(int)]
    limit = np.maximum(_OVER_NOISE * ninth_decile, _OVER_ROUNDING * resolution).clip(SMALLEST_DEFECT)
    rise, sag, end = found
    rises, sags = (rise > limit) & (rise > _RISE_OVER_SAG * sag), sag > limit
    return np.select([rises, sags & (end < _AT_OPEN_CIRCUIT), sags], ["rising", "s_shape", "steps"], "")
