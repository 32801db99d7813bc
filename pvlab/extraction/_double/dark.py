"""What a dark sweep needs before and after a fit: its sign, a first noise model, and its bad readings."""

import numpy as np

from pvlab.extraction._double.noise import Noise
from pvlab.quantities import Array

# Within what share of the largest current clamped readings lie, and how many of them it takes to tell.
_PLATEAUS = ((1e-4, 2), (3e-3, 3), (0.02, 4), (0.08, 6))


def running_median(values: Array, size: int = 5) -> Array:
    """The median about each value. It leaves a monotonic sequence as it is, but for its ends."""
    padded = np.pad(values, size // 2, mode="reflect")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, size))[:, size // 2]


def light_level(voltage: Array, current: Array) -> float:
    """The current nearest 0 V, as a fraction of the largest."""
    nearest = current[np.argsort(np.abs(voltage))[:3]]
    return float(np.abs(np.median(nearest)) / (np.abs(current).max() or 1.0))


def forward_sign(voltage: Array, current: Array) -> float:
    """1 if the current falls with voltage, as pvlab has it, and -1 if forward current is positive."""
    return -1.0 if (voltage - voltage.mean()) @ current > 0 else 1.0


def conducts_backwards(voltage: Array, current: Array) -> bool:
    """Whether a sweep has its diode at the negative end, and none at the other."""
    order = np.argsort(voltage)
    voltage, current = voltage[order], current[order]
    reach = min(-voltage[0], voltage[-1])
    if reach <= max(0.2 * -voltage[0], 0.0):
        return bool(-voltage[0] > max(voltage[-1], 0.0) and abs(current[0]) > 3 * abs(current[-1]))
    chord = np.abs(np.interp([voltage[0], reach / 2, voltage[-1]], voltage, current))
    chord /= [-voltage[0], reach / 2, voltage[-1]]
    return bool(chord[0] > 10 * chord[2] and chord[2] < 1.5 * chord[1])


def clamped(voltage: Array, current: Array) -> np.ndarray:
    """Readings held at a compliance limit: they stay level where even a resistor's would have risen."""
    top = np.median(current[-3:]) if np.ptp(current[-2:]) else current[-1]
    for tolerance, fewest in _PLATEAUS:
        level = np.abs(current - top) <= tolerance * abs(top)
        if level.sum() >= fewest and level[-fewest:].all():
            run = np.arange(len(voltage)) >= np.flatnonzero(level)[0]
            if np.ptp(voltage[run]) > 5 * tolerance * voltage[-1] and level[run].mean() > 0.7:
                return run
    return np.zeros(len(voltage), bool)


def first_noise(current: Array) -> tuple[Noise, Array]:
    """A noise model to start with, and the squared currents that it goes by."""
    smooth = running_median(current)
    smallest = np.argsort(np.abs(smooth[1:-1]))[: max(len(current) // 5, 3)]
    floor = np.median(np.abs(np.diff(current, 2))[smallest] + 0.02 * np.abs(smooth[1:-1][smallest]))
    return Noise(0.0, floor or 1e-6 * np.abs(current).max(), 0.02), smooth**2


def spikes(residual: Array) -> np.ndarray:
    """Residuals, in standard deviations, that stand out from both the noise and their neighbours."""
    roughness = np.pad(np.abs(np.diff(residual, 2)), 1, mode="edge") / 1.65
    scale = np.maximum(running_median(roughness, 15), np.median(roughness))
    scale[[0, -1]] *= 4  # An end has neighbours on one side only, and misfit is steepest there.
    return (np.abs(residual - running_median(residual)) > 6 * scale) & (np.abs(residual) > 2.5)
