"""Find the points of a curve that a fit should go without."""

import numpy as np

from pvlab.extraction._reasons import Why
from pvlab.quantities import Array


def screen(voltage: Array, current: Array) -> np.ndarray:
    """A `Why` for each point."""
    why = np.zeros(voltage.shape, np.uint8)
    zero = current == 0
    lit = current > 0.1 * np.fmax.reduce(current, axis=1, keepdims=True, initial=0.0)
    why[:, 1:-1][zero[:, 1:-1] & lit[:, :-2] & lit[:, 2:]] = Why.DROPOUT
    return why
