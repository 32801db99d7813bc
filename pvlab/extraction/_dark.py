"""Which sweeps are dark, and which way round their current is."""

import numpy as np

from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._job import Block
from pvlab.extraction._table import FitTable
from pvlab.extraction.solver.start import running_median
from pvlab.findings import Finding
from pvlab.quantities import Array, FitError

# A sweep is dark if its current at 0 V is below these shares of its largest: where a lit diode fits it, and
# where none does. The second number of each pair holds if its stated irradiance or its fit already speaks for
# darkness.
_DARK_IF_FITTED, _DARK_IF_NOT = (1e-3, 0.05), (0.01, 0.2)
_ABOVE_NOISE = (
    3.0  # The current must change from end to end by this many times its change between neighbours.
)
# A sweep may be the wrong way round if its negative voltages reach this share of its positive ones. It is, if
# they are over 20 times as large, or if it conducts ten times as well there and is nearly straight elsewhere.
_REACHES_BACK, _MOSTLY_NEGATIVE, _CONDUCTS, _STRAIGHT = 0.2, 20.0, 10.0, 1.5

_FLAT = Finding("dark", "flat curve: the dark sweep shows no current above its noise")
_BACKWARDS = Finding("dark", "the diode conducts at negative voltage: reverse the voltage's sign")


def is_dark(block: Block, single: FitTable) -> np.ndarray:
    """Return a mask of the dark sweeps, given the engine's attempts to fit each as a lit diode."""
    largest = np.fmax.reduce(np.abs(block.current), 1, initial=1e-300)
    nearest = np.argsort(np.where(np.isnan(block.current), np.nan, np.abs(block.voltage)), axis=1)[:, :3]
    at_zero = np.median(np.take_along_axis(block.current, nearest, axis=1), axis=1)
    looks_dark = single.has("dark")
    is_suspected = (looks_dark | block.stated_dark).astype(int)
    if_fitted = single.values["i_sc"] < np.take(_DARK_IF_FITTED, is_suspected) * largest
    return np.where(
        single.ok, if_fitted, looks_dark | (np.abs(at_zero) < np.take(_DARK_IF_NOT, is_suspected) * largest)
    )


def forward_sign(voltage: Array, current: Array) -> float:
    """Return 1 if a dark sweep's current falls with voltage, as pvlab has it, and -1 if it rises.

    Raises `FitError` for a sweep that has no forward current at positive voltage.
    """
    order = np.argsort(voltage, kind="stable")
    if len(order := order[np.isfinite(voltage + current)[order]]) < MIN_POINTS:
        return 1.0
    voltage, current, noise = voltage[order], running_median(current[order]), np.abs(np.diff(current[order]))
    if not abs(current[-1] - current[0]) > _ABOVE_NOISE * np.median(noise):
        raise FitError(_FLAT)
    low, high = voltage[0], voltage[-1]
    if -low > _REACHES_BACK * high:
        # A diode's chord from 0 V steepens in forward bias.
        at = np.array([low, high / 2, high])
        backward, halfway, forward = np.abs(
            (np.interp(at, voltage, current) - np.interp(0, voltage, current)) / at
        )
        if -low > _MOSTLY_NEGATIVE * high or (
            backward > _CONDUCTS * forward and forward < _STRAIGHT * halfway
        ):
            raise FitError(_BACKWARDS)
    return 1.0 if current[-1] < current[0] else -1.0
