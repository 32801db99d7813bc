"""Round readings to the digits that can mean something, before they decide anything.

Instruments step and round in decimals, so their readings often equal each other, or fall exactly on a
threshold. Which side wins must not depend on the last bit, which any change of unit or of file format moves.
"""

import numpy as np

from pvlab._jit import kernel
from pvlab.quantities import Array

_DIGITS = 12  # More than any instrument resolves, and four fewer than a float holds.
# For each binary exponent of a float, the power of ten that brings those digits before the decimal point.
# Powers above 1e22 are not exact.
_FACTORS = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.arange(-1023, 1025) * np.log10(2)), 0, 22)


@kernel(_nrt=False)
def _round(values: Array, bits: np.ndarray, out: Array) -> None:
    for j in range(len(values)):
        factor = _FACTORS[(bits[j] >> 52) & 2047]
        out[j] = np.rint(values[j] * factor) / factor


def significant(readings: Array) -> Array:
    """Return a copy rounded to 12 or 13 significant digits. A reading with fewer stays exactly as it is."""
    values, out = np.asarray(readings, float).ravel(), np.empty(np.shape(readings))
    values.flags.writeable = False  # One compiled version serves every input.
    _round(values, values.view(np.int64), out.ravel())
    return out
