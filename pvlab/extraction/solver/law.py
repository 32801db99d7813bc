"""A `CurveModel` in the coordinates that the solver steps in, with its derivatives.

The coordinates straighten the valleys of the sum of squares. A shunt is a conductance, which can reach 0, and
nNsVth is its reciprocal. A saturation current is its logarithm, unless the current is linear in it.

Most circuits are linear in several parameters, such as the photocurrent and the shunt conductance. The solver
finds the best values of those directly (variable projection, Golub and Pereyra 1973), so their starts hardly
matter. Here they are recognised by trying.
"""

import numpy as np

from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import at_values, usual_name
from pvlab.diode.terminals import Junction
from pvlab.quantities import Array

# The steps of finite differences, near the square root of rounding for one-sided ones and a little above its
# cube root for central ones, where their two kinds of error balance.
_PARAMETER_STEP = 3e-8  # Of a coordinate's size.
_VOLTAGE_STEP = 1e-5  # Of the sweep's largest voltage.
_LINEAR = 1e-9  # A departure from linearity below this share of the change in the current is rounding.


def is_reciprocal(name: str) -> bool:
    return usual_name(name) in ("resistance_shunt", "nNsVth")


def is_saturation(name: str) -> bool:
    return usual_name(name) == "saturation_current"


class Law:
    """The current of a model at the junction voltage x, as a function of its coordinates.

    Arrays have one row a curve, and coordinates one column for each of the model's `arguments`.
    """

    def __init__(self, model: CurveModel, x: Array, values: Array, find_linear: bool = True) -> None:
        """Try the model at these voltages and values, to learn how to call it and where it is linear.

        Without `find_linear`, no coordinate counts as linear. Errors are nearest to normal in those
        coordinates.
        """
        self.model, self.names = model, model.arguments
        self.series = self.names.index("resistance_series") if model.at == "junction" else None
        self.reciprocal = np.array([is_reciprocal(name) for name in self.names])
        self.saturation = np.array([is_saturation(name) for name in self.names])
        self.linear = self.logarithmic = np.zeros(len(self.names), bool)
        self._function = model.batched(x, values)
        if find_linear:
            self.linear = self._find_linear(x, self.coordinates(values))
        self.logarithmic = ~self.linear & self.saturation

    def _find_linear(self, x: Array, start: Array) -> np.ndarray:
        """Return a mask of coordinates in which the current is linear, all together and over a wide range."""
        linear = np.zeros(len(self.names), bool)
        size = np.where(start == 0, 1.0, start)
        for k in range(len(self.model.parameters)):
            tried = linear | (np.arange(len(linear)) == k)
            # Along a line on which all of them change, a product of two would show as a bend.
            none, once, often = (self.current(x, np.where(tried, m * size, start)) for m in (0, 1, 30))
            own = np.abs(once - self.current(x, np.where(linear, size, np.where(tried, 0, start)))).max(1)
            bend = np.abs(often - none - 30 * (once - none)).max(1)
            usable = np.isfinite(once).all(1)
            is_straight = (own > 0) & (bend <= 30 * _LINEAR * np.abs(once - none).max(1))
            linear[k] = k != self.series and usable.any() and is_straight[usable].all()
        return linear

    def coordinates(self, values: Array) -> Array:
        return np.where(self.reciprocal, 1 / values, np.where(self.logarithmic, np.log(values), values))

    def values(self, coordinates: Array) -> Array:
        plain = np.where(self.logarithmic, np.exp(coordinates), coordinates)
        return np.where(self.reciprocal, 1 / coordinates, plain)

    def resistance(self, coordinates: Array) -> Array:
        """Return the column of the resistance between the junction and the terminals."""
        return np.zeros((len(coordinates), 1)) if self.series is None else coordinates[:, [self.series]]

    def current(self, x: Array, coordinates: Array) -> Array:
        return self._function(x, self.values(coordinates))

    def junction(self, coordinates: Array) -> Junction:
        return at_values(self._function, self.values(coordinates))

    def along(self, x: Array, coordinates: Array, span: Array) -> tuple[Array, Array, Array]:
        """Return the current, the junction's conductance ``h = -dI/dx``, and dh/dx."""
        step, values = _VOLTAGE_STEP * span, self.values(coordinates)
        below, here, above = (self._function(x + side * step, values) for side in (-1, 0, 1))
        below = np.where(np.isnan(below), 2 * here - above, below)  # A law such as x**m begins at 0 V.
        return here, (below - above) / (2 * step), (2 * here - below - above) / step**2

    def gradient(self, x: Array, coordinates: Array, size: Array, wanted: np.ndarray) -> tuple[Array, Array]:
        """Return the current, and its derivatives at a fixed x on (curve, wanted coordinate, point).

        `size` holds the size of each coordinate, and its sign tells on which side of it there is room.
        """
        here, columns = self.current(x, coordinates), np.flatnonzero(wanted)
        gradient = np.empty((len(x), len(columns), x.shape[1]))
        for row, k in enumerate(columns):
            moved = coordinates.copy()
            moved[:, k] += size[:, k] * (1.0 if self.linear[k] else _PARAMETER_STEP)
            gradient[:, row] = (self.current(x, moved) - here) / (moved - coordinates)[:, [k]]
        return here, gradient
