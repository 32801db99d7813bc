"""Run a published one-curve method over a block of curves."""

from importlib import import_module

import numpy as np

from pvlab.extraction._engine.driver import project
from pvlab.extraction._engine.records import Circuit
from pvlab.extraction._regress import DIVERGED, POOR_FIT, poor
from pvlab.extraction._table import Table
from pvlab.extraction._uncertainty import summarise
from pvlab.extraction.flags import BITS
from pvlab.extraction.inputs import physical
from pvlab.quantities import Array, FitError, Parameters

# Each method's file and function.
LITERATURE = {
    "spr": ("spr", "fit"),
    "oa": ("oa", "fit"),
    "tslls": ("tslls", "fit"),
    "rf": ("rf", "fit"),
    "rf_datasheet": ("rf", "fit_datasheet"),
    "cc": ("cc", "fit"),
    "lse": ("lse", "fit"),
}


def apply_method(method: str, voltage: Array, current: Array, starts: np.ndarray, table: Table) -> None:
    """Put a method's estimates in place of those of the likelihood fit in `table`.

    The table's reasons, shape warnings and noise levels stay. The published methods give no standard
    errors of their own; `Table.move_to` supplies them.
    """
    module, name = LITERATURE[method]
    function = getattr(import_module(f"pvlab.extraction.{module}"), name)
    found = Circuit.full(len(voltage), np.nan)
    tried = np.array([reason == "" or reason.startswith(DIVERGED) for reason in table.reason], dtype=bool)
    for row in np.flatnonzero(tried):
        known = np.flatnonzero(np.isfinite(voltage[row]) & np.isfinite(current[row]))
        known = known[np.argsort(voltage[row, known], kind="stable")]
        iph, i0, rs, g, a = starts[row]
        options = {"start": Parameters(iph, i0, rs, 1 / g if g else np.inf, a)} if a > 0 else {}
        try:
            with np.errstate(all="ignore"):
                iph, i0, rs, rsh, a = function(voltage[row, known], current[row, known], **options)
                found[row] = iph, i0, rs, np.divide(1, rsh), a
        except (FitError, ArithmeticError, np.linalg.LinAlgError) as error:
            table.fail(row, str(error) if isinstance(error, FitError) else f"{method} failed: {error}")
            tried[row] = False

    good = physical(found)
    table.fail(tried & ~good, f"{method}: the result is not physical")
    unchecked = good & ~table.ok
    table.ok[unchecked], table.reason[unchecked] = True, ""
    table.flags[unchecked] &= ~BITS["not_fitted"]
    table.warn(
        unchecked,
        "no_standard_errors",
        "no standard errors: the likelihood fit of this curve did not converge",
    )
    squares = project(voltage[good], current[good], found[good], 0.0).squares
    values, _ = summarise(found[good], np.zeros((good.sum(), 5, 5)))
    table.move_to(good, values, np.sqrt(squares / table.points[good]))
    table.warn(poor(table) & ~table.has("poor_fit"), "poor_fit", POOR_FIT)
    table.method[:], table.iterations[:] = method, 0
