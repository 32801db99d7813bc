"""Run a one-curve method, published or the user's own, over a block of curves."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from pvlab.extraction._diagnosis import DIVERGED, POOR_FIT, is_poor
from pvlab.extraction._engine.driver import project
from pvlab.extraction._engine.records import Circuit
from pvlab.extraction._job import Method
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import summarise
from pvlab.extraction.inputs import parameter_rows, physical
from pvlab.findings import Finding, as_finding
from pvlab.quantities import Array, FitError, Parameters

# Each method's file and function. They are imported on first use, since some need scipy's slow modules.
LITERATURE = {
    "spr": ("spr", "fit"),
    "oa": ("oa", "fit"),
    "tslls": ("tslls", "fit"),
    "rf": ("rf", "fit"),
    "rf_datasheet": ("rf", "fit_datasheet"),
    "cc": ("cc", "fit"),
    "lse": ("lse", "fit"),
}
_NO_ERRORS = Finding(
    "no_standard_errors", "no standard errors: the likelihood fit of this curve did not converge"
)


def name_of(method: Method) -> str:
    """Return the name that a method's rows carry."""
    return (
        method
        if isinstance(method, str)
        else getattr(getattr(method, "func", method), "__name__", "own method")
    )


def function_of(method: Method) -> Callable[..., Any]:
    """Return the function of one curve's (voltage, current) behind a published method or the user's own."""
    if callable(method):
        return method
    module, name = LITERATURE[method]
    return getattr(import_module(f"pvlab.extraction.{module}"), name)


def _fit_one(
    function: Callable[..., Any], voltage: Array, current: Array, start: np.void
) -> tuple[float, ...]:
    """Give a method one curve's points in the order of their voltage, and return its result as a circuit."""
    known = np.flatnonzero(np.isfinite(voltage) & np.isfinite(current))
    known = known[np.argsort(voltage[known], kind="stable")]
    iph, i0, rs, g, a = start.item()
    options = {"start": Parameters(iph, i0, rs, 1 / g if g else np.inf, a)} if a > 0 else {}
    with np.errstate(all="ignore"):
        return parameter_rows(function(voltage[known], current[known], **options), "its result", 1)[0].item()


def apply_method(method: Method, voltage: Array, current: Array, starts: np.ndarray, table: FitTable) -> None:
    """Put a method's estimates in place of those of the likelihood fit in `table`.

    The table's reasons, warnings and noise levels stay, since they describe the curve. These methods give no
    standard errors of their own; `FitTable.move_to` supplies them.
    """
    function, method = function_of(method), name_of(method)
    found = Circuit.full(len(voltage), np.nan)
    tried = table.ok | table.reason.has(DIVERGED.code)  # Any other reason is a fault of the curve.
    for row in np.flatnonzero(tried):
        try:
            found[row] = _fit_one(function, voltage[row], current[row], starts[row])
        except Exception as error:  # Whatever a user's function does with one curve, the batch goes on.
            wording = "{cause}" if isinstance(error, FitError) else "{method} failed: {kind}: {cause}"
            kind, cause = type(error).__name__, as_finding(error)
            table.fail(row, Finding("method_failed", wording, method=method, kind=kind, cause=cause))
            tried[row] = False

    good = physical(found)
    table.fail(tried & ~good, Finding("unphysical", "{method}: the result is not physical", method=method))
    # Where only the likelihood fit failed, what it found of the curve's shape becomes a warning.
    rescued = np.flatnonzero(good & ~table.ok)
    for row in rescued:
        _, *defects = table.reason.rows[row]
        table.warning.rows[row] = (*defects, _NO_ERRORS)
    table.reason.clear(rescued)
    table.ok[rescued] = True

    squares = project(voltage[good], current[good], found[good], 0.0).squares
    values, _ = summarise(found[good], np.zeros((good.sum(), 5, 5)))
    table.move_to(good, values, np.sqrt(squares / table.points[good]))
    table.warning.add(is_poor(table) & ~table.has(POOR_FIT.code), POOR_FIT)
    table.method[:], table.iterations[:] = method, 0
