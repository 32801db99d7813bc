"""What a dark sweep needs before and after a fit: its sign, a first noise model, and its bad readings."""

import numpy as np

from pvlab.extraction._double.noise import Noise
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.quantities import Array, FitError

# Within what share of the largest current clamped readings lie, and how many of them it takes to tell.
_PLATEAUS = ((0.08, 6), (0.02, 4), (3e-3, 3), (1e-4, 2))


def running_median(values: Array, size: int = 5) -> Array:
    """The median about each value. It leaves a monotonic sequence as it is, but for its ends."""
    padded = np.pad(values, size // 2, mode="reflect")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, size))[:, size // 2]


def light_level(voltage: Array, current: Array) -> float:
    """The current nearest 0 V, as a fraction of the largest."""
    nearest = current[np.argsort(np.abs(voltage))[:3]]
    return float(np.abs(np.median(nearest)) / (np.abs(current).max() or 1.0))


def forward_sign(voltage: Array, current: Array) -> float:
    """1 if the current falls with voltage, as pvlab has it, and -1 if forward current is positive.

    Raises `FitError` for a sweep that has no forward current at positive voltage.
    """
    order = np.argsort(voltage, kind="stable")
    voltage, current, noise = voltage[order], running_median(current[order]), np.abs(np.diff(current[order]))
    if len(voltage) < MIN_POINTS:
        return 1.0
    if not abs(current[-1] - current[0]) > 3 * np.median(noise):
        raise FitError("flat curve: the dark sweep shows no current above its noise")
    low, high = voltage[0], voltage[-1]
    if -low > 0.2 * high:
        # A diode's chord from 0 V steepens in forward bias.
        at = np.array([low, high / 2, high])
        with np.errstate(all="ignore"):
            chord = np.abs((np.interp(at, voltage, current) - np.interp(0, voltage, current)) / at)
        if high < -0.05 * low or (chord[0] > 10 * chord[2] and chord[2] < 1.5 * chord[1]):
            raise FitError("the diode conducts at negative voltage: reverse the voltage's sign")
    return 1.0 if current[-1] < current[0] else -1.0


def is_bent(voltage: Array, current: Array) -> bool:
    """Whether the points run steadily one way, and leave their straight line by far more than drift would."""
    missed = np.var(current - np.polyval(np.polyfit(voltage, current, 1), voltage))
    travelled = np.abs(np.diff(current[np.argsort(voltage)])).sum()
    return bool(missed > 0.02 * current.var() and travelled < 1.5 * np.ptp(current))


def clamped(voltage: Array, current: Array) -> np.ndarray:
    """Readings held at a compliance limit: they stay level where even a resistor's would have risen."""
    top = np.median(current[-3:]) if np.ptp(current[-2:]) else current[-1]
    for tolerance, fewest in _PLATEAUS:
        level = np.abs(current - top) <= tolerance * abs(top)
        if level.sum() >= fewest and level[-fewest:].all():
            run = np.arange(len(voltage)) >= np.flatnonzero(level)[0]
            if np.ptp(voltage[run]) > 3 * tolerance * voltage[-1] and level[run].mean() > 0.7:
                return run
    return np.zeros(len(voltage), bool)


def first_noise(current: Array) -> tuple[Noise, Array]:
    """A noise model to start with, and the squared currents that it goes by."""
    smooth = running_median(current)
    smallest = np.argsort(np.abs(smooth[1:-1]))[: max(len(current) // 5, 3)]
    floor = np.median(np.abs(np.diff(current, 2))[smallest] + 0.02 * np.abs(smooth[1:-1][smallest]))
    return Noise(0.0, floor or 1e-6 * np.abs(current).max(), 0.02), smooth**2


def leaps(current: Array) -> np.ndarray:
    """Readings so far beyond their neighbours that no fit could start with them."""
    smooth, noise = running_median(current), running_median(np.abs(np.diff(current, append=current[-2])), 9)
    around = np.abs(np.pad(smooth, 1, constant_values=np.inf))
    return np.abs(current - smooth) > 5 * np.maximum(around[:-2], around[2:]) + 10 * noise


def spikes(residual: Array) -> np.ndarray:
    """Residuals, in standard deviations, that stand out from both the noise and their neighbours."""
    roughness = np.pad(np.abs(np.diff(residual, 2)), 1, mode="edge") / 1.65
    scale = np.maximum(running_median(roughness, 15), np.median(roughness))
    scale[[0, -1]] *= 4  # An end has neighbours on one side only, and misfit is steepest there.
    return (np.abs(residual - running_median(residual)) > 6 * scale) & (np.abs(residual) > 2.5)
