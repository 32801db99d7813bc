"""Run a published one-curve method over a block of curves."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from pvlab.extraction._diagnosis import DIVERGED, POOR_FIT, is_poor
from pvlab.extraction._engine.driver import project
from pvlab.extraction._engine.records import Circuit
from pvlab.extraction._table import FitTable
from pvlab.extraction._uncertainty import summarise
from pvlab.extraction.inputs import physical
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


def _fit_one(
    function: Callable[..., Parameters], voltage: Array, current: Array, start: np.void
) -> tuple[float, ...]:
    """Give a method one curve's points in the order of their voltage, and return its result as a circuit."""
    known = np.flatnonzero(np.isfinite(voltage) & np.isfinite(current))
    known = known[np.argsort(voltage[known], kind="stable")]
    iph, i0, rs, g, a = start.item()
    options = {"start": Parameters(iph, i0, rs, 1 / g if g else np.inf, a)} if a > 0 else {}
    with np.errstate(all="ignore"):
        iph, i0, rs, rsh, a = function(voltage[known], current[known], **options)
        return iph, i0, rs, np.divide(1, rsh), a


def apply_method(method: str, voltage: Array, current: Array, starts: np.ndarray, table: FitTable) -> None:
    """Put a method's estimates in place of those of the likelihood fit in `table`.

    The table's reasons, warnings and noise levels stay, since they describe the curve. The published methods
    give no standard errors of their own; `FitTable.move_to` supplies them.
    """
    module, name = LITERATURE[method]
    function = getattr(import_module(f"pvlab.extraction.{module}"), name)
    found = Circuit.full(len(voltage), np.nan)
    tried = table.ok | table.reason.has(DIVERGED.code)  # Any other reason is a fault of the curve.
    for row in np.flatnonzero(tried):
        try:
            found[row] = _fit_one(function, voltage[row], current[row], starts[row])
        except (FitError, ArithmeticError, np.linalg.LinAlgError) as error:
            wording = "{cause}" if isinstance(error, FitError) else "{method} failed: {cause}"
            table.fail(row, Finding("method_failed", wording, method=method, cause=as_finding(error)))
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
