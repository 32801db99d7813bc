"""What a worker is handed: a block of curves, and how to fit them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvlab.diode.curve_model import CurveModel
from pvlab.quantities import Array

Method = str | Callable[..., Any]  # A name, or the user's function of one curve's (voltage, current).


class Block(NamedTuple):
    """Curves to fit, one a row and padded with NaN, and what is known of each."""

    voltage: Array
    current: Array
    settings: np.ndarray  # The engine's `Settings`.
    held: Array  # A column for each argument of the recipe's model, with NaN for those to be fitted.
    irradiance: Array  # As stated, in W/m², or NaN.

    def rows(self, rows: np.ndarray | slice) -> "Block":
        """Return some of the curves."""
        return Block(*(column[rows] for column in self))

    def without(self, points: np.ndarray) -> "Block":
        """Return the curves with NaN in place of the points of a mask."""
        voltage, current = (np.where(points, np.nan, x) for x in (self.voltage, self.current))
        return self._replace(voltage=voltage, current=current)


class Recipe(NamedTuple):
    """The arguments of `fit_curves` that hold for all curves."""

    method: Method
    start: Method | bool  # A method, or whether the settings hold a start.
    noise: str
    screen: bool
    voltage_range: tuple[float, float] | None
    model: CurveModel | None = None  # For the plain solver. None is the lit single diode, which is compiled.
    dark: bool = False  # The curves are fitted as dark sweeps.
    # Keep a second diode only if a test supports it. Screening does without the test, since it asks what two
    # diodes can follow, and the points in question may be the very ones that show the second.
    test_second_diode: bool = True
