"""From the covariance of ``(iph, ln i0, rs, g, a)`` to standard errors."""

import numpy as np

from pvlab.diode.gradients import key_point_gradients
from pvlab.extraction._engine.records import CIRCUIT
from pvlab.extraction.inputs import unpack
from pvlab.quantities import KEY_POINTS, Array

QUANTITIES = (*CIRCUIT, *KEY_POINTS)
_ESTIMATES = np.dtype([(name, float) for name in QUANTITIES])


def summarise(circuits: np.ndarray, covariances: Array) -> tuple[np.ndarray, np.ndarray]:
    """Values and first-order standard errors, as records with the fields `QUANTITIES`."""
    five = np.column_stack(unpack(circuits))
    points, gradients = key_point_gradients(five)
    values, errors = np.empty((2, len(circuits)), _ESTIMATES)
    numbers(values)[:] = np.hstack([five, points])
    with np.errstate(invalid="ignore", over="ignore"):
        variances = np.diagonal(covariances, 0, 1, 2), np.sum(gradients @ covariances * gradients, axis=2)
        numbers(errors)[:] = np.sqrt(np.abs(np.hstack(variances)))
        errors["saturation_current"] *= values["saturation_current"]  # It was the error of its logarithm.
    return values, errors


def numbers(records: np.ndarray) -> Array:
    """A view of contiguous records of floats as a matrix, for arithmetic on all fields alike."""
    return records.view(float).reshape(len(records), records.itemsize // 8)


def by_name(values: np.ndarray, errors: np.ndarray) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the fields of records of values and of errors, with the shunt as a resistance too."""
    return with_shunt_resistance(*({name: x[name] for name in x.dtype.names or ()} for x in (values, errors)))


def with_shunt_resistance(
    found: dict[str, Array], spread: dict[str, Array]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Add the shunt's resistance and its error to the values and errors that have its conductance."""
    if (g := found.get("conductance_shunt")) is None:
        return found, spread
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found["resistance_shunt"] = 1 / g
        spread["resistance_shunt"] = np.where(g == 0, np.inf, spread["conductance_shunt"] / g**2)
    return found, spread
