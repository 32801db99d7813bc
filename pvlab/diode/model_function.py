"""How pvlab calls the functions that a user gave to a `CurveModel`. None of this is public.

Values travel as a *table*, with one row a curve and one column for each of the model's `arguments`.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pvlab._arguments import as_array
from pvlab.diode import terminals
from pvlab.findings import Finding, as_finding
from pvlab.quantities import PARAMETERS, Array, units_of

# The current on (curve, point), from the voltages on (curve, point) and a row of arguments for each curve.
Batched = Callable[[Array, Array], Array]


def at_values(function: Batched, table: Array) -> terminals.Junction:
    """Return the current as a function of the voltages alone."""
    return lambda x: function(x, table)


def usual_name(name: str) -> str:
    """Return which of the five usual parameters this is, as "nNsVth" for "nNsVth_2", or else ""."""
    stem = re.sub(r"_\d+$", "", name)
    return stem if stem in PARAMETERS else ""


class ModelFunction:
    """The side of a `CurveModel` that the solver uses."""

    name: str
    function: Callable[..., Any]
    at: str
    start: Any
    bounds: dict[str, tuple[float, float]]
    units: dict[str, str]
    derived: dict[str, Callable[..., Any]]
    parameters: tuple[str, ...]
    arguments: tuple[str, ...]  # The parameters, and then the conditions.
    _conditions: dict[str, Any]  # Each with its default, or None.
    _taken: list[str]  # The arguments that the function is called with.

    def _defaults(self, function: Any, skip: int = 0, others: Iterable[str] = ()) -> dict[str, Any]:
        """Return the default of each of a function's arguments, or None where it has none.

        A function that ends in ``**more`` also takes the `others`.
        """
        arguments = list(inspect.signature(function).parameters.values())
        takes_more = bool(others and arguments) and arguments[-1].kind == arguments[-1].VAR_KEYWORD
        named = [x for x in arguments[skip:] if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
        if len(arguments) <= skip or len(named) + takes_more < len(arguments) - skip:
            raise ValueError(f"{self.name} must take the voltage, and then each parameter by its own name")
        defaults = {x.name: None if x.default is x.empty else x.default for x in named}
        return defaults | {key: None for key in others if takes_more and key not in defaults}

    def _check_names(self, names: Any, known: tuple[str, ...]) -> None:
        if unknown := [key for key in names if key not in known]:
            raise ValueError(f"{self.name} has no parameter {unknown[0]!r}; it has {', '.join(known)}")

    def starts(self, voltage: Array, current: Array, held: dict[str, float]) -> list[dict[str, float]]:
        """Return each set of the user's starting values for one curve, whose conditions are in `held`.

        A `ValueError` says why there are none.
        """
        try:
            given = self.start
            if callable(given):
                wanted = inspect.signature(given).parameters.keys() & self._conditions
                given = given(voltage, current, **{key: held.get(key, np.nan) for key in wanted})
            sets = given if isinstance(given, list) and given else [given]
            starts = [{key: float(value) for key, value in each.items()} for each in sets]
        except Exception as error:
            values = {"model": self.name, "kind": type(error).__name__, "cause": as_finding(error)}
            wording = "the start of {model} failed: {kind}: {cause}"
            raise ValueError(Finding("bad_model", wording, **values)) from None
        self._check_names([key for each in starts for key in each], self.parameters)
        return [{key: low for key, (low, high) in self.bounds.items() if low == high} | x for x in starts]

    def units_of(self, name: str, per_area: bool = False) -> str:
        """Return the units of a quantity or of its standard error."""
        name = name.removesuffix("_stderr")
        return self.units.get(name) or units_of(usual_name(name) or name, per_area=per_area)

    def table(self, given: Mapping[str, Any]) -> Array:
        """Stack values of all the arguments on a last axis. A missing condition takes its default."""
        given = {key: x for key, x in self._conditions.items() if x is not None} | dict(given)
        self._check_names(given, self.arguments)
        if missing := [key for key in self.arguments if key not in given]:
            raise ValueError(f"{self.name} needs a value of {missing[0]}")
        return np.stack(np.broadcast_arrays(*(as_array(given[key]) for key in self.arguments)), axis=-1)

    def series_resistance(self, table: Array) -> Array:
        """Return the column of the resistance between the junction and the terminals."""
        at_junction = self.at == "junction"
        return (
            table[:, [self.arguments.index("resistance_series")]]
            if at_junction
            else 0 * np.sign(table[:, :1])
        )

    def _call(self, x: Array, values: Any) -> Array:
        named = dict(zip(self.arguments, values, strict=True))
        current = np.asarray(self.function(x.copy(), **{key: named[key] for key in self._taken}))
        if current.shape != x.shape or current.dtype.kind not in "fiu":
            raise TypeError(
                f"it must return a real current for each voltage, in the shape {x.shape}, "
                f"and gave {current.dtype} in the shape {current.shape}"
            )
        return current.astype(float, copy=False)

    def _curve_by_curve(self, x: Array, table: Array) -> Array:
        """Call the function with one curve's voltages and plain numbers. A curve that raises gets NaN."""
        current = np.full(x.shape, np.nan)
        for row in range(len(x)):
            try:
                current[row] = self._call(x[row], table[row])
            except Exception:  # `complaint` tells the user what it was.
                continue
        return current

    def _all_at_once(self, x: Array, table: Array) -> Array:
        try:
            return self._call(x, table.T[:, :, None].copy())
        except Exception:
            return self._curve_by_curve(x, table)

    def batched(self, x: Array, table: Array) -> Batched:
        """Return the function for whole batches, after a trial on the first usable curve of this one.

        Most functions broadcast, and are then far quicker on all curves at once. One that takes the mean or
        the largest of its parameters would mix the curves up, which a trial on two different rows shows.
        """
        row = np.argmax(~np.isnan(table).any(1) & ~np.isnan(x).all(1)) if len(x) else slice(0)
        x, table = (np.vstack([values[row], 0.9 * values[row]]) for values in (x, table))
        together, apart = self._all_at_once(x, table), self._curve_by_curve(x, table)
        agree = (
            np.isclose(together, apart, rtol=1e-9, atol=0, equal_nan=True).all() and not np.isnan(apart).all()
        )
        return self._all_at_once if agree else self._curve_by_curve

    def complaint(self, x: Array, values: Array) -> str:
        """Say why the function gives no current at these voltages and arguments, or return "" if it does."""
        arguments = ", ".join(f"{key}={value:g}" for key, value in zip(self.arguments, values, strict=True))
        try:
            current = self._call(x, values)
        except Exception as error:
            return f"{self.name} failed with {arguments}: {type(error).__name__}: {error}"
        bad = np.flatnonzero(~np.isfinite(current))
        return f"{self.name} gives {current[bad[0]]} at {x[bad[0]]:g} V with {arguments}" if bad.size else ""

    def derive(self, table: Array) -> dict[str, Array]:
        """Return the derived quantities of each row of a table, with NaN where their function raises."""
        found = {key: np.full(len(table), np.nan) for key in self.derived}
        for key, function in self.derived.items():
            columns = {
                name: self.arguments.index(name)
                for name in self._defaults(function, others=self.arguments)
                if name in self.arguments
            }
            for row, values in enumerate(table):
                try:
                    found[key][row] = function(**{name: values[column] for name, column in columns.items()})
                except (ArithmeticError, ValueError):
                    continue
        return found

    def _junction(self, x: Array, table: Array) -> terminals.Junction:
        """Return the current as a function of x, unless the user's function fails even at 0 V."""
        junction = at_values(self.batched(x, table), table)
        if (rows := np.flatnonzero(~np.isnan(table).any(1))).size and np.isnan(junction(0 * x)).all():
            raise ValueError(self.complaint(0 * x[rows[0]], table[rows[0]]))
        return junction
