"""The best one diode and the best two, from starts that the curve itself suggests."""

from collections.abc import Iterable

import numpy as np

from pvlab.extraction._double.solver import (
    B_2,
    I0,
    I0_2,
    RS,
    B,
    Optimum,
    Problem,
    State,
    minimise,
    unfitted,
)
from pvlab.quantities import Array

ROUGH, FINE = 1e-4, 1e-10  # The share of the sum of squares that a further step may promise.
# The two diodes' b over the single diode's: an even split, a soft diode added, and a sharp one added.
_SPLITS = ((1.3, 0.6), (1.03, 0.15), (2.5, 0.9))
_SHAPES = ((20.0, 0.3), (10.0, 0.05), (30.0, 0.8))  # b times the top voltage; rs over the final dV/dI.


def held(problem: Problem, values: dict[int, float]) -> Problem:
    """The problem with some parameters fixed."""
    low, high = problem.low.copy(), problem.high.copy()
    for p, value in values.items():
        low[p] = high[p] = value
    return problem._replace(low=low, high=high)


def without_second(problem: Problem) -> Problem:
    """The problem for the first diode alone."""
    return held(problem, {I0_2: 0.0, B_2: problem.low[B]})


def _best(problem: Problem, starts: Iterable[tuple[float, float, float]], near: State) -> Optimum:
    """The best rough optimum from these (rs, b, b_2); one whose diodes cannot be put in order loses."""
    low, high = problem.low.tolist(), problem.high.tolist()
    circuits = dict.fromkeys(  # Bounds can make two starts one.
        tuple(map(min, map(max, (0.0, 0.0, rs, 0.0, b, 0.0, b_2), low), high)) for rs, b, b_2 in starts
    )
    found = [minimise(problem, np.array(circuit), ROUGH, near) for circuit in circuits]
    return min(found, key=lambda fit: (ordered(problem, fit.state.circuit) is None, fit.cost))


def ordered(problem: Problem, circuit: Array) -> Array | None:
    """The circuit with the lower ideality first, or None if the bounds forbid that."""
    if circuit[B] >= circuit[B_2] or circuit[I0_2] == 0:
        return circuit
    swapped = circuit.copy()
    swapped[[I0, B, I0_2, B_2]] = circuit[[I0_2, B_2, I0, B]]
    return swapped if ((problem.low <= swapped) & (swapped <= problem.high)).all() else None


def refine(problem: Problem, fit: Optimum, tolerance: float = FINE) -> Optimum:
    """Go on from a fit, perhaps under other weights or bounds, or on other points."""
    circuit = ordered(problem, fit.state.circuit)
    found = minimise(problem, fit.state.circuit if circuit is None else circuit, tolerance)
    return Optimum(found.state, found.cost, fit.iterations + found.iterations)


def one_diode(problem: Problem) -> Optimum:
    """A rough fit of the first diode alone."""
    top = np.argsort(problem.voltage)[-max(3, len(problem.voltage) // 10) :]
    voltage, current = problem.voltage[top], problem.current[top]
    ohm = np.ptp(voltage) / (np.ptp(current) or np.inf)
    starts = [(share * ohm, sharpness / voltage[-1], 0.0) for sharpness, share in _SHAPES]
    return _best(without_second(problem), starts, unfitted(problem))


def two_diodes(problem: Problem, one: Optimum) -> Optimum:
    """A rough fit of both diodes, from that of one."""
    rs, b = one.state.circuit[RS], one.state.circuit[B]
    return _best(problem, [(rs, b * first, b * second) for first, second in _SPLITS], one.state)
