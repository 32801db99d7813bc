"""Recognise curves that no single diode can draw.

The model's current falls with voltage, ever faster. So a current that rises, or that sags below the
curve's concave envelope, is evidence against it whatever the fit.
"""

import math
from typing import NamedTuple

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

_SMALLEST = 0.005  # Of the curve's size; smaller defects are not named.


class _Defects(NamedTuple):
    """One value a row, in units of the curve's size."""

    rise: Array  # The largest rise of the current.
    sag: Array  # The deepest sag below the concave envelope.
    sag_end: Array  # The current at which that sag ends.


@kernel(_nrt=False)
def _defects(
    voltage: Array, current: Array, counts: np.ndarray, dips: Array, found: _Defects, hull: np.ndarray
) -> None:
    """Find the defects of sorted, scaled rows.

    `dips` gets each point's depth below the chord of its neighbours, which measures the noise.
    """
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
            if lowest > 0.1:  # On the steep part, voltage noise reorders the points.
                found.rise[c] = max(found.rise[c], min(i[j] - lowest, v[n - 1] - v[j]))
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
                if sag > found.sag[c]:
                    found.sag[c], found.sag_end[c] = sag, i[q]


def shape_defects(voltage: Array, current: Array, scale_v: Array, scale_i: Array) -> np.ndarray:
    """For each row the key of its defect in `DEFECTS`, or ""."""
    v, i = significant(voltage / scale_v[:, None]), significant(current / scale_i[:, None])
    used = (v > -0.02) & (i > -0.2)
    order = np.argsort(np.where(used, v, np.inf), axis=1)
    v, i = (np.take_along_axis(x, order, axis=1) for x in (v, i))
    counts = used.sum(1)
    # Coarsely rounded readings form a staircase, whose steps are no defect of the device.
    with np.errstate(invalid="ignore"):
        jumps = np.where(np.arange(1, v.shape[1]) < counts[:, None], np.abs(np.diff(i)), np.nan)
    rounded = (jumps == 0).sum(1) > 0.2 * counts
    resolution = np.where(rounded, np.min(jumps, axis=1, where=jumps > 0, initial=1.0), 0.0)
    dips, found = np.full(v.shape, np.inf), _Defects(*np.zeros((3, len(v))))
    _defects(v, i, counts, dips, found, np.empty(v.shape[1], dtype=np.int64))
    ninth_decile = np.sort(dips, axis=1)[np.arange(len(v)), np.maximum(0.9 * (counts - 3), 0).astype(int)]
    limit = np.maximum(5 * ninth_decile, 1.5 * resolution).clip(_SMALLEST)
    rise, sag, end = found
    return np.select(
        [(rise > limit) & (rise > 0.3 * sag), (sag > limit) & (end < 0.02), sag > limit],
        ["rising", "s_shape", "steps"],
        "",
    )
