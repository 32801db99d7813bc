"""Each reading's noise-scaled distance from a model, and the Jacobian of those distances.

The model gives the current f(x) at the junction voltage x, so its points are ``(x - Rs*f, f)``. With
``h = -f'(x)``, the distance of a reading (V, I) from the curve is its distance from the tangent at the
nearest point (Batzelis et al. 2022, eqs. 9 to 14)::

    r = w * (I - f - h*offset),    offset = x - (V + Rs*I),    1/w**2 = var_i*(1 + Rs*h)**2 + var_v*h**2

r is stationary in x there, so its derivatives by the parameters are taken at a fixed x. The *implicit*
residual of the literature has ``offset = 0`` and ``1/w**2 = var_i``.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvlab.extraction.solver.law import Law
from pvlab.quantities import Array

VOLTAGE, FLOOR, RELATIVE = range(3)  # The terms of the noise. Only a dark sweep has the third.

# The search for a nearest point, in shares of the sweep's largest voltage. A diode's nNsVth is about 0.04 of
# that, so the longest step raises its current by a factor of a few, and the last leaves an error of 1e-9.
_LONGEST_STEP, _LAST_STEP = 0.08, 1e-5
_MOST_STEPS = 100  # Enough to come down the whole exponential, by one nNsVth a step.


@dataclass
class Fit:
    """Curves, a model of each, and the distances between them. Every array has one row a curve."""

    law: Law
    voltage: Array  # The points fill each row from the left, and copies of the first one pad it.
    current: Array
    used: np.ndarray  # False for the padding.
    position: np.ndarray  # Of each point in the curve as it was given.
    dark: bool  # Whether the curves are dark sweeps.
    coordinates: Array
    low: Array  # The bounds of the coordinates. Equal bounds fix one.
    high: Array
    typical: Array  # A size for each coordinate that still holds where its value is 0.
    variances: Array  # Of the three terms of the noise: in V², in A², and relative to the current squared.
    expected: Array  # Their proportions before any residuals are seen.
    squared: Array  # The square of the current, by which the relative noise goes.
    offset: Array
    modelled: Array  # f
    conductance: Array  # h
    weight: Array  # w, which is 0 for the padding.
    jacobian: Array  # On (curve, coordinate, point), with r itself after the last coordinate.
    cost: Array  # The sum of the squares of r, or inf if the model does not reach every reading.
    iterations: np.ndarray
    implicit: bool = False

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def __getitem__(self, rows: Any) -> "Fit":
        return replace(self, **{name: x[rows] for name, x in self._arrays().items()})

    def merged(self, rows: Any, other: "Fit") -> "Fit":
        """Return a copy in which `other` takes the place of these rows."""
        merged = self[np.arange(len(self.cost))]
        for name, values in merged._arrays().items():
            values[rows] = getattr(other, name)
        return merged

    def where(self, rows: np.ndarray, other: "Fit") -> "Fit":
        """Return these rows of this fit, and the rest from another fit of the same curves."""
        return self if rows.all() else self.merged(~rows, other[~rows])

    @staticmethod
    def gathered(parts: list[tuple[np.ndarray, "Fit"]]) -> "Fit":
        """Put fits together, each with the positions of its rows in the whole."""
        positions, fits = zip(*parts, strict=True)
        arrays = {name: np.concatenate([getattr(fit, name) for fit in fits]) for name in fits[0]._arrays()}
        return replace(fits[0], **arrays)[np.argsort(np.concatenate(positions))]

    def holding(self, column: int, value: Any) -> "Fit":
        """Return a copy in which one coordinate is fixed."""
        low, high = self.low.copy(), self.high.copy()
        low[:, column] = high[:, column] = value
        return replace(self, low=low, high=high, coordinates=self.coordinates.clip(low, high))

    @property
    def residual(self) -> Array:
        return self.jacobian[:, -1]

    @property
    def points(self) -> np.ndarray:
        return self.used.sum(1)

    @property
    def is_reordered(self) -> np.ndarray:
        return (np.diff(self.position) < 0).sum(1, where=self.used[:, 1:]) > 0

    @property
    def free(self) -> np.ndarray:
        return self.low < self.high

    @property
    def size(self) -> Array:
        return np.abs(self.coordinates) + self.typical

    @property
    def span(self) -> Array:
        return np.abs(self.voltage).max(1, keepdims=True)

    @property
    def x(self) -> Array:
        return self.voltage + self.law.resistance(self.coordinates) * self.current + self.offset

    @property
    def stretch(self) -> Array:
        """dV/dx, which turns a distance over its weight into a residual of the current."""
        return 1 + self.law.resistance(self.coordinates) * self.conductance

    @property
    def voltage_share(self) -> Array:
        """The share of each residual's variance that the voltage's noise causes."""
        return np.nan_to_num(self.variances[:, [VOLTAGE]] * (self.conductance * self.weight) ** 2)

    def noise(self) -> tuple[Array, Array]:
        """Return the variances of the voltage and of the current at each point."""
        var_v, floor, relative = self.variances.T[:, :, None]
        return var_v, floor + relative * self.squared

    def gradient(self, x: Array, wanted: np.ndarray) -> tuple[Array, Array]:
        """Return the current at x, and its derivatives by the wanted coordinates."""
        towards_room = np.where(self.coordinates < self.high, 1.0, -1.0)
        size = self.size * np.where(self.free & ~self.law.linear, towards_room, 1.0)
        return self.law.gradient(x, self.coordinates, size, wanted)


def _project(fit: Fit) -> Fit:
    """Move each reading's x to the nearest point of the model by Newton's method, from where it was."""
    offset, conductance = fit.offset.copy(), np.full_like(fit.offset, np.nan)
    rs, span, (var_v, var_i) = fit.law.resistance(fit.coordinates), fit.span, fit.noise()
    arrays = [fit.voltage + rs * fit.current, fit.current, rs, span, var_v, var_i, fit.coordinates]
    rows, last, limit = np.arange(len(offset)), np.zeros_like(offset), _LONGEST_STEP * span + 0 * offset
    inside = np.full_like(offset, np.nan)  # The last offset at which the model had a current.
    for turn in range(_MOST_STEPS):
        at_reading, current, rs, span, var_v, var_i, coordinates = arrays
        moved = offset[rows]
        f, h, bend = fit.law.along(at_reading + moved, coordinates, span)
        off_i, stretch = f - current, 1 + rs * h
        pull_i, pull_v = var_v * off_i, var_i * (moved - rs * off_i)
        gauss = var_i * stretch**2 + var_v * h**2
        # Far from a bent curve Newton's curvature may vanish, and a quarter of Gauss's takes its place.
        step = (pull_i * h - pull_v * stretch) / np.maximum(gauss + bend * (pull_v * rs - pull_i), gauss / 4)
        # A point that has left the model's domain goes back, and one that swings about a kink is slowed. One
        # that starts just beyond a pole may still have a nearest point, and tries one step towards 0 V.
        is_outside = ~np.isfinite(step)
        inside = np.where(is_outside, inside, moved)
        if is_outside.any():
            towards_zero = -np.sign(at_reading) * limit * (turn == 0)
            step = np.where(is_outside, np.where(np.isnan(inside), towards_zero, inside - moved), step)
        limit = np.where(step * last < 0, np.abs(last) / 2, limit)
        last = np.minimum(np.maximum(step, -limit), limit)
        offset[rows] = moved + last
        moves = np.abs(last) > np.where(is_outside, 0.0, _LAST_STEP * span)
        if not (going := moves.any(1) & (turn < _MOST_STEPS - 1)).all():
            conductance[rows[~going]] = np.where(moves, np.nan, h + bend * last)[~going]
            rows, arrays = rows[going], [x[going] for x in arrays]
            last, limit, inside = last[going], limit[going], inside[going]
        if not rows.size:
            break
    return replace(fit, offset=offset, conductance=conductance)


def evaluate(fit: Fit) -> Fit:
    """Bring the distances and their Jacobian up to date with the coordinates and the noise."""
    fit = fit if fit.implicit else _project(fit)
    (var_v, var_i), h, wanted = fit.noise(), fit.conductance, fit.free.sum(0) > 0
    weight = fit.used / np.sqrt(var_i * fit.stretch**2 + var_v * h**2)
    modelled, gradient = fit.gradient(fit.x, wanted)
    jacobian = np.zeros((len(h), len(wanted) + 1, h.shape[1]))
    jacobian[:, np.flatnonzero(wanted)] = gradient
    if fit.law.series is not None:  # Rs moves x by the current.
        slope = fit.law.along(fit.x, fit.coordinates, fit.span)[1] if fit.implicit else h
        jacobian[:, fit.law.series] -= slope * (fit.current if fit.implicit else modelled)
    jacobian[:, :-1][~fit.free] = 0.0
    jacobian[:, -1] = modelled + h * fit.offset - fit.current
    jacobian *= -weight[:, None]
    is_sound = np.isfinite(jacobian.sum((1, 2)))
    jacobian[~is_sound] = np.nan_to_num(jacobian[~is_sound], posinf=0.0, neginf=0.0)
    cost = np.where(is_sound, (jacobian[:, -1] ** 2).sum(1), np.inf)
    return replace(fit, modelled=modelled, weight=weight, jacobian=jacobian, cost=cost)


def along_current(fit: Fit) -> Fit:
    """Return the fit under a noise that leaves the voltages exact, which gives the current distance."""
    return replace(fit, variances=fit.variances * (np.arange(3) != VOLTAGE))


def rms_residual(fit: Fit) -> Array:
    """Return the rms difference between the readings and the model's current at their voltages, in A."""
    exact = evaluate(along_current(replace(fit, high=fit.low)))
    residual = np.where(fit.used, exact.residual / (exact.weight * exact.stretch), 0.0)
    return np.where(exact.cost < np.inf, np.sqrt((residual**2).sum(1) / fit.points), np.nan)
