"""What the engine takes, works on and reports.

A `Record` class declares a numpy structured type. Python reads an array of them by column,
``results["rmse"]``; a kernel gets one by reference, and reads and writes ``result.rmse``.
"""

from enum import IntEnum
from inspect import get_annotations
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from pvlab.quantities import Array


class Record:
    """Base of the structured types, whose fields are the annotations of the subclass."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        def dtype_of(hint: Any) -> Any:
            return (float, *hint.__metadata__) if hasattr(hint, "__metadata__") else hint

        cls.dtype = np.dtype([(name, dtype_of(x)) for name, x in get_annotations(cls).items()], align=True)

    @classmethod
    def full(cls, count: int, values: Any) -> np.ndarray:
        """A new array, from one number for all fields or from records with these fields in this order."""
        records = np.empty(count, cls.dtype)
        records[:] = values
        return records


Vector = Annotated[Array, (5,)]  # One value a parameter.
Matrix = Annotated[Array, (5, 5)]


class Circuit(Record):
    """The five parameters in A, Ω, S and V: the paper's ``(Iph, Is, Rs, 1/Rsh, a)``."""

    photocurrent: float
    saturation_current: float
    resistance_series: float
    conductance_shunt: float
    nNsVth: float


CIRCUIT = list(get_annotations(Circuit))


class Settings(Record):
    """What the caller knows or asks of one curve. NaN leaves it to the engine."""

    start: Circuit
    fixed: Circuit
    sigma_v: float
    sigma_i: float
    metric_ratio: float  # The noise ratio of eq. 10 to fit with, in V/A: 0 for eq. 3 and 1 for eq. 4.


# A ramp with less variance than this, in squares of the voltage range, is exact. The sums behind that
# variance are themselves rounded at about 1e-17, and voltages kept as 32-bit floats leave up to 1e-15.
ROUNDING = 1e-14
# Numbers that differ by less than this share are equal. Readings on a decimal grid often equal each other
# or a threshold, and their last bit must not decide which is larger.
TIE = 1e-12


class Options(NamedTuple):
    """What holds for a whole block of curves."""

    use_ramp: bool = True  # Take sigma_v from the scatter about an even voltage ramp.
    trust_noise: bool = True  # Given noise levels set the standard errors, and not only the weights.
    is_sorted: bool = False  # The caller has put the points in order.
    trust_order: bool = True  # Likeness of neighbouring residuals is a sign of misfit.
    find_drift: bool = True  # Look for correlated residuals, and widen the covariance for them.


class Status(IntEnum):
    """What became of a curve. UNSORTED asks the caller to sort it and call again."""

    OK, FEW, BROKEN, DARK, REVERSED, FLAT, STRAIGHT, DIVERGED, UNSORTED = range(9)


class Result(Record):
    """One curve's fit."""

    circuit: Circuit
    covariance: Matrix  # Of (iph, ln i0, rs, g, a).
    status: int
    points: int
    iterations: int
    scale_v: float  # The largest generating voltage and current: the engine's units.
    scale_i: float
    sigma_v: float
    sigma_i: float
    rmse: float
    deviance: float  # Minus twice the log likelihood of the currents in A, given the voltages.
    worst_distance: float  # In standard deviations.
    # The same, allowing for each point's leverage, and by the mean distance, which outliers inflate less.
    worst_outlier: float
    lowest_v: float  # In the engine's units, as are the next three.
    lowest_i: float
    plateau_scatter: float  # About a line.
    ramp_scatter: float  # Of the voltages, or NaN without an even ramp.
    used_ramp: bool
    widened: bool  # The covariance allows for drifting residuals.
    exceeds_noise: bool  # The residuals are clearly larger than the given noise.
    start_was_local: bool  # The given start ended in a worse optimum than the engine's own.
    start_was_lost: bool  # The given start led nowhere near an optimum, and the engine's own took its place.


class Points(NamedTuple):
    """One value a point, in the engine's units. A curve of n points fills the first n of each array."""

    voltage: Array
    current: Array
    position: Array  # The point's index in the sweep, which counts missing points too.
    offset: Array  # The diode voltage of the nearest point of the model, less that of the reading.
    diode: Array  # The diode's current at that nearest point.
    residual: Array  # The signed distance r from it.
    share: Array  # The part of the variance of r that voltage noise causes.
    likeliest_weight: Array  # The likelihood fit's weights, kept while another metric is fitted.
    J: Array  # The Jacobian of r: one row a parameter.


class Normal(Record):
    """The normal equations of the linearised problem, the least ``|r + J.T @ step|**2``."""

    JJ: Matrix  # J @ J.T
    Jr: Vector  # J @ r
    cost: float  # r @ r


class Solved(Record):
    """Their solution."""

    step: Vector
    inverse: Matrix  # Of JJ: the covariance, for residuals of unit variance.
    cost: float  # What remains after the step.


DRIFT_MODELS = 48
_EachModel = Annotated[Array, (DRIFT_MODELS,)]


class Filters(Record):
    """The Kalman filters of `correlation`, side by side: the last axis has one value a model of drift.

    They filter six columns: the five rows of J, and then r.
    """

    rho: _EachModel  # The drift's correlation from one point to the next.
    renewal: _EachModel  # The variance that it gains from one point to the next.
    white: _EachModel  # The white variance on the plateau.
    on_steep: _EachModel  # How much of the drift shows on the steep part.
    variance: _EachModel  # Of the drift, given the points so far.
    determinant: _EachModel  # The factor of the residuals' determinant that is not yet in its logarithm.
    log_determinant: _EachModel
    state: Annotated[Array, (6, DRIFT_MODELS)]  # The drift predicted in each column.
    products: Annotated[Array, (6, 6, DRIFT_MODELS)]  # Of the whitened columns; the lower triangle.
    smallest: Annotated[Array, (5, DRIFT_MODELS)]  # The pivots below which the products are singular.
    column: Annotated[Array, (6, DRIFT_MODELS)]  # The pivot's.
    reciprocal: _EachModel  # Of the pivot.
    likelihood: _EachModel  # Its logarithm.
    spread: _EachModel  # The weight of the model's inverse in the covariance.
    shift: _EachModel  # The weight of its step.


class Work(Record):
    """The matrices of one curve's fit, all by the parameters of `model.Theta`."""

    filters: Filters
    fixed: Circuit  # In the engine's units; NaN where free.
    unknowns: float  # How many parameters are free.
    held: Vector  # The steps that `algebra.solve` must take: 0 for what is fixed, and NaN for the rest.
    bounded: Vector  # The same, with the steps onto active bounds.
    normal: Normal  # At the present parameters.
    trial: Normal  # At trial parameters, or under other weights.
    solved: Solved  # Of the last call of `algebra.solve`.
    covariance: Matrix
    to_circuit: Matrix  # The derivatives of (iph, ln i0, rs, g, a).
