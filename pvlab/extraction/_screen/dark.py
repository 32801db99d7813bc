"""Screening of dark sweeps, whose currents span many decades, so that every test is a relative one."""

import numpy as np

from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._reasons import Why
from pvlab.extraction._screen.misfit import Fit, drifts, group_departs
from pvlab.extraction.solver.start import running_median
from pvlab.quantities import Array

# Within what share of the largest current clamped readings lie, and how many of them it takes to tell. The
# tighter the readings agree, the fewer are needed.
_PLATEAUS = ((0.08, 6), (0.02, 4), (3e-3, 3), (1e-4, 2))
# A reading leaps if it misses its neighbours by the first factor, beyond two of the sweep's steps. Currents
# count as alike below the second number of times the noise.
_LEAP, _ABOVE_FLOOR = 5.0, 10.0
_REVERSE = -0.005  # Of the highest voltage. Nearer to 0 V, a negative voltage may be noise.
# A spike stands out from its neighbours by the first number of their own scatter, and from the fit by the
# second number of standard deviations. An end has neighbours on one side only, and misfit is steepest there.
_SPIKE, _OFF_FIT, _AT_AN_END = 6.0, 2.5, 4.0
_FEWEST_FOR_SPIKES = 20  # Points, without which their scatter is too uncertain.
_ROUNDS = 3  # Of fitting and looking for spikes. A large spike can hide a smaller one.


def _clamped(voltage: Array, current: Array) -> np.ndarray:
    """Find readings held at a compliance limit: they stay level where even a resistor's would have risen."""
    top = np.median(current[-3:]) if np.ptp(current[-2:]) else current[-1]
    for tolerance, fewest in _PLATEAUS:
        level = np.abs(current - top) <= tolerance * abs(top)
        if level[-fewest:].all():
            run = np.arange(len(voltage)) >= np.flatnonzero(level)[0]
            if np.ptp(voltage[run]) > 3 * tolerance * voltage[-1] and level[run].mean() > 0.7:
                return run
    return np.zeros(len(voltage), bool)


def _leaps(current: Array) -> np.ndarray:
    """Find readings so far above or below their neighbours that no fit could start with them."""
    weakest = np.argsort(np.abs(current[1:-1]))[: max(len(current) // 5, 3)]
    floor = _ABOVE_FLOOR * np.median(np.abs(np.diff(current, 2))[weakest]) + 1e-9 * np.abs(current).max()
    level = np.arcsinh(current / floor)  # The logarithm of the current, down to the noise.
    step = running_median(np.abs(np.diff(level, append=level[-2])), 9)
    leaps = np.abs(level - running_median(level)) > np.log(_LEAP) + 2 * step
    leaps[[0, -1]] = False  # An end cannot be told from a steep rise.
    return leaps


def _spikes(z: Array) -> np.ndarray:
    """Find residuals, in standard deviations, that stand out from both the noise and their neighbours."""
    roughness = np.pad(np.abs(np.diff(z, 2)), 1, mode="edge") / 1.65  # Its median is then the noise.
    scatter = np.maximum(running_median(roughness, 15), np.median(roughness))
    scatter[[0, -1]] *= _AT_AN_END
    return (np.abs(z - running_median(z)) > _SPIKE * scatter) & (np.abs(z) > _OFF_FIT)


def _rising(voltage: Array, chosen: np.ndarray) -> np.ndarray:
    """Return the positions of a row's chosen points, in the order of their voltage."""
    return np.flatnonzero(chosen)[np.argsort(voltage[chosen], kind="stable")]


def dark_faults(voltage: Array, current: Array) -> np.ndarray:
    """Return a `Why` for each point, from evidence that needs no model."""
    why = np.zeros(voltage.shape, np.uint8)
    for row, (v, i) in enumerate(zip(voltage, current, strict=True)):
        if len(points := _rising(v, np.isfinite(v + i))) >= MIN_POINTS:
            why[row, points[_leaps(i[points])]] = Why.SPIKE
            why[row, points[_clamped(v[points], i[points])]] = Why.CLAMPED
    return why


def off_dark_model(voltage: Array, current: Array, fit: Fit) -> np.ndarray:
    """Return a `Why` for each point: spikes about the fit, and reverse bias that the model misses."""
    why, present = np.zeros(voltage.shape, np.uint8), np.isfinite(voltage + current)
    reverse = present & (voltage < _REVERSE * np.fmax.reduce(voltage, 1, keepdims=True))
    reverse &= (present & ~reverse).sum(1, keepdims=True) >= 2 * MIN_POINTS
    rows = np.arange(len(why))
    for _ in range(_ROUNDS):
        forward = (present & ~reverse & (why != Why.OFF_MODEL))[rows]
        found = fit(rows, forward)
        if reverse[rows].any():
            freedom = forward.sum(1, keepdims=True) - found.jacobian.shape[-1]
            departs = group_departs(found, forward, reverse[rows], np.ones(freedom.shape), freedom)
            # Misfit that passes for noise would excuse any departure.
            departs = departs | drifts(found.z, forward).reshape(-1, 1)
            why[rows] = np.where(reverse[rows], departs * np.uint8(Why.REVERSE_BIAS), why[rows])
        has_spikes = np.zeros(len(rows), bool)
        for k, row in enumerate(rows):
            points = _rising(voltage[row], forward[k] & np.isfinite(found.z[k]))
            if len(points) >= _FEWEST_FOR_SPIKES:
                why[row, points[spikes := _spikes(found.z[k, points])]] = Why.OFF_MODEL
                has_spikes[k] = spikes.any()
        if not (rows := rows[has_spikes]).size:
            break
    return why
