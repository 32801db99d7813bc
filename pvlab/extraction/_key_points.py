"""The measured key points of a table's curves, and what they show of the model's."""

import numpy as np

from pvlab.extraction._measured import MEASURED, measured_key_points
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import numbers
from pvlab.quantities import Array

_SYMBOLS = {"i_sc": "Isc", "v_oc": "Voc", "p_mp": "Pmp"}
_BEYOND = {
    "i_sc": "the sweep does not reach short circuit, so Isc is extrapolated",
    "v_oc": "the sweep does not reach open circuit, so Voc is extrapolated",
    "p_mp": "the sweep does not reach across the maximum power point, so the key points are extrapolated",
}
_DISAGREE = 0.01  # Of the measured value, and over three of its standard errors.


def measure(table: Table, voltage: Array, current: Array) -> None:
    """Fill in the measured key points."""
    values, errors = measured_key_points(voltage, current)
    for name in MEASURED:
        table.measured[name], table.measured_errors[name] = values[name], errors[name]


def average(table: Table, each: Table) -> None:
    """Give a pooled fit the means of its sweeps' measured key points, with errors by their scatter too."""
    used = each.ok if each.ok.any() else slice(None)
    values, errors = numbers(each.measured)[used], numbers(each.measured_errors)[used]
    count = np.isfinite(values).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / count
        scatter = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
        variance = np.fmax(scatter, np.nansum(errors**2, axis=0) / count)
        numbers(table.measured)[:], numbers(table.measured_errors)[:] = mean, np.sqrt(variance / count)


def warn_extrapolated(table: Table, name: str, beyond: np.ndarray) -> None:
    """Flag a key point of the model in the rows whose sweep does not reach it."""
    table.warn(table.ok & beyond, f"extrapolated_{name}", _BEYOND[name])


def warn_disagreement(table: Table) -> None:
    """Flag the rows in which the model misses a measured key point."""
    for name, symbol in _SYMBOLS.items():
        measured, gap = table.measured[name], table.values[name] - table.measured[name]
        rows = (np.abs(gap) > np.fmax(_DISAGREE * measured, 3 * table.measured_errors[name])).nonzero()[0]
        texts = [
            f"the model's {symbol} is over 1 % {'above' if gap[row] > 0 else 'below'} the measured one"
            for row in rows
        ]
        table.warn(rows, "key_points_disagree", texts)
