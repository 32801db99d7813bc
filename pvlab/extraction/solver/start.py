"""From readings and starting values to a `Fit` that the solver can work on."""

from dataclasses import replace

import numpy as np

from pvlab.diode.curve_model import usual_name
from pvlab.extraction._engine.driver import place_on_curve
from pvlab.extraction._engine.regression import B_HIGH, B_LOW
from pvlab.extraction.solver.distance import Fit
from pvlab.extraction.solver.law import Law
from pvlab.quantities import Array

_FIRST_NOISE = 1e-3  # Of the largest voltage and current, as for an ordinary tracer.
_FIRST_RELATIVE_NOISE = 0.02  # Of the current of a dark sweep, which allows for the misfit of a first guess.
# A sweep's voltage rises or falls steadily. Points whose position explains less than this share of the
# variance of their voltage were shuffled, or come from several sweeps.
_STEADY = 0.6


def running_median(values: Array, size: int = 5) -> Array:
    """Return the median about each value of a row. A monotonic row stays as it is, but for its ends."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(size // 2, size // 2)], mode="reflect")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1))[..., size // 2]


def _is_shuffled(voltage: Array) -> np.ndarray:
    """Return a mask of the rows whose neighbouring points are no neighbours on the curve. NaN is skipped."""
    present, count = ~np.isnan(voltage), (~np.isnan(voltage)).sum(1, keepdims=True)
    v, p = (np.where(present, x, 0) for x in (voltage, np.arange(voltage.shape[1])))
    v, p = (present * (x - x.sum(1, keepdims=True) / count) for x in (v, p))
    return (v * p).sum(1) ** 2 < _STEADY * (v * v).sum(1) * (p * p).sum(1)


def _packed(voltage: Array, current: Array, sort: bool) -> tuple[Array, Array, np.ndarray, np.ndarray]:
    """Move each row's readings to the left; return them, the places in use, and their old positions."""
    present = np.isfinite(voltage) & np.isfinite(current)
    by_voltage = _is_shuffled(np.where(present, voltage, np.nan)) & sort
    position = np.argsort(np.where(present, voltage * by_voltage[:, None], np.nan), axis=1, kind="stable")
    used = np.take_along_axis(present, position, axis=1)
    source = np.where(used, position, position[:, :1])
    return (
        np.take_along_axis(voltage, source, axis=1),
        np.take_along_axis(current, source, axis=1),
        used,
        position,
    )


def _scales(voltage: Array, current: Array, dark: bool) -> tuple[Array, Array]:
    """Return each curve's size in V and A: that of its power quadrant, as in the engine, if it has one."""
    counts = (voltage > 0) & (current > 0) & (not dark)
    counts |= ~counts.any(1, keepdims=True)
    volts = np.max(voltage, axis=1, where=counts, initial=0)
    amperes = np.max(np.abs(current), axis=1, where=counts, initial=0)
    return np.where(volts > 0, volts, np.abs(voltage).max(1)), amperes


def _expected_noise(volts: Array, amperes: Array, squared: Array, used: np.ndarray, dark: bool) -> Array:
    """Return the proportions of the three variances that one expects before seeing any residuals.

    In the light, both sensors err by the same share of their range. In the dark, the floor matches the
    relative noise at the lowest fifth of the currents, and the voltage's noise acts as a third of the
    relative noise.
    """
    if not dark:
        return np.column_stack([volts**2, amperes**2, 0 * volts])
    low = np.sort(np.where(used, squared, np.inf))[np.arange(len(volts)), used.sum(1) // 5]
    return np.column_stack([(volts / 60) ** 2, low + (1e-15 * amperes) ** 2, np.ones_like(low)])


def _typical(name: str, start: Array, is_logarithm: bool, volts: Array, amperes: Array) -> Array:
    """Return a size for the steps of one coordinate: by its physics if it is a usual one, or by its start."""
    by_physics = {
        "photocurrent": amperes,
        "saturation_current": 5.0 + 0 * volts if is_logarithm else 1e-9 * amperes,
        "resistance_series": 0.05 * volts / amperes,  # The diode's own resistance at open circuit.
        "resistance_shunt": 0.01 * amperes / volts,  # The conductance that costs 1 % of the current.
        "nNsVth": 0 * volts,
    }
    return by_physics.get(usual_name(name), np.where(start == 0, 1.0, np.abs(start)))


def _bounds(law: Law, held: Array, volts: Array, dark: bool) -> tuple[Array, Array]:
    """Return the bounds of the coordinates: the model's own, narrowed to a point where a value is held."""
    ends = np.array([law.model.bounds.get(name, (np.nan, np.nan)) for name in law.names]).T
    low, high = (np.tile(x, (len(held), 1)) for x in np.sort(law.coordinates(ends), axis=0))
    for k, name in enumerate(law.names):
        if usual_name(name) == "nNsVth":
            low[:, k], high[:, k] = np.clip([B_LOW / volts, B_HIGH / volts], low[:, k], high[:, k])
        if dark and name == "photocurrent" and ends[0, k] == 0 < ends[1, k]:
            low[:, k] = -np.inf  # It is then the offset of the current, which may have either sign.
    is_held = ~np.isnan(held)
    return np.where(is_held, law.coordinates(held), low), np.where(is_held, law.coordinates(held), high)


def pose(
    law: Law, voltage: Array, current: Array, start: Array, held: Array, dark: bool, sort: bool = True
) -> Fit:
    """Set up the fit of each row's readings, under a first guess of the noise.

    `start` and `held` have a column for each of the model's arguments, and `held` is NaN for those to be
    fitted. With `sort`, points that are not in the order of a sweep are sorted by voltage.
    """
    voltage, current, used, position = _packed(voltage, current, sort)
    volts, amperes = _scales(voltage, current, dark)
    low, high = _bounds(law, held, volts, dark)
    coordinates = np.where(low == high, low, law.coordinates(start).clip(low, high))
    typical = [
        _typical(*each, volts, amperes)
        for each in zip(law.names, coordinates.T, law.logarithmic, strict=True)
    ]
    zeros = np.zeros_like(voltage)
    squared = running_median(current) ** 2 if dark else zeros
    expected = _expected_noise(volts, amperes, squared, used, dark)
    first = np.array([_FIRST_RELATIVE_NOISE, 1.0, _FIRST_RELATIVE_NOISE]) if dark else _FIRST_NOISE
    fit = Fit(
        law,
        voltage,
        current,
        used,
        position,
        dark,
        coordinates,
        low,
        high,
        typical=np.column_stack(typical),
        variances=first**2 * expected,
        expected=expected,
        squared=squared,
        offset=zeros,
        modelled=current,
        conductance=zeros,
        weight=zeros,
        jacobian=np.zeros((len(voltage), len(law.names) + 1, voltage.shape[1])),
        cost=np.full(len(voltage), np.inf),
        iterations=np.zeros(len(voltage), int),
    )
    return replace(fit, weight=used / np.sqrt(fit.noise()[1]))


def in_order(fit: Fit) -> Fit:
    """Put the points of shuffled rows in the order of their nearest points on the model.

    Misfit shows only between neighbours. In the order of the measured voltage, its noise would pass for
    misfit.
    """
    if not (rows := fit.is_reordered).any():
        return fit
    place = np.where(rows[:, None], place_on_curve(fit.x), 0)
    order = np.lexsort((fit.position, np.where(fit.used, place, np.inf)))
    names = ("voltage", "current", "position", "squared", "offset", "modelled", "conductance", "weight")
    moved = {name: np.take_along_axis(getattr(fit, name), order, axis=1) for name in names}
    return replace(fit, jacobian=np.take_along_axis(fit.jacobian, order[:, None], axis=2), **moved)  # type: ignore[arg-type]
