"""A user's function and box, seen from the cube [-1, 1]^m on which the methods work."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.findings import Finding
from pvlab.quantities import Array

Function = Callable[..., Any]
Ranges = Mapping[str, Sequence[Any]]


def _read_range(name: Any, entry: Any) -> tuple[float, float, bool]:
    if not isinstance(name, str):
        raise ValueError(f"the box's keys must be the names of the function's arguments, not {name!r}")
    try:
        low, high, *scale = entry
        low, high = float(low), float(high)
        if scale not in ([], ["log"], ["linear"]):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(f"{name} needs (low, high) or (low, high, 'log'), not {entry!r}") from None
    if not (np.isfinite(high - low) and low < high):
        raise ValueError(f"{name} needs finite bounds with low < high, not {low:g} and {high:g}")
    if scale == ["log"] and low <= 0:
        raise ValueError(f"{name} is on a log scale, so its lower bound must be positive, not {low:g}")
    return low, high, scale == ["log"]


class Box(NamedTuple):
    """Checked bounds, and the map between the cube and the inputs' own units."""

    names: list[str]
    low: Array
    high: Array
    log: np.ndarray

    @classmethod
    def read(cls, ranges: Ranges) -> "Box":
        if not isinstance(ranges, Mapping) or not ranges:
            raise ValueError("the box must map each input's name to (low, high) or (low, high, 'log')")
        low, high, log = map(np.array, zip(*(_read_range(*item) for item in ranges.items()), strict=True))
        return cls(list(ranges), low, high, log)

    @classmethod
    def of(cls, result: xr.Dataset) -> "Box":
        """Return the box that `variables` stored in a result."""
        names = [str(name) for name in result["parameter"].values]
        return cls(names, result["low"].values, result["high"].values, result["scale"].values == "log")

    def variables(self) -> dict[str, Any]:
        """Return the box as variables of a result."""
        return {
            "parameter": ("parameter", self.names),
            "low": ("parameter", self.low),
            "high": ("parameter", self.high),
            "scale": ("parameter", np.where(self.log, "log", "linear")),
        }

    def _scaled(self, inputs: Array) -> Array:
        return np.log(inputs, out=inputs.astype(float), where=self.log)

    @property
    def half_width(self) -> Array:
        return (self._scaled(self.high) - self._scaled(self.low)) / 2

    def to_inputs(self, x: Array) -> Array:
        inputs = self._scaled(self.low) + (x + 1) * self.half_width
        return np.exp(inputs, out=inputs, where=self.log).clip(self.low, self.high)

    def to_cube(self, inputs: Array) -> Array:
        return (self._scaled(inputs) - self._scaled(self.low)) / self.half_width - 1


class FunctionOnCube(NamedTuple):
    """A user's function, evaluated at points of the cube. These are the rows of ``x``."""

    function: Function
    box: Box
    vectorized: bool = True
    gradient: Function | None = None

    def values(self, x: Array) -> Array:
        return self._evaluate("function", lambda **inputs: [self.function(**inputs)], x)[:, 0]

    def slopes(self, x: Array, step: float, values: Array | None = None) -> Array:
        """Return the gradient on the cube: the user's, or else by `differences`."""
        if self.gradient is None:
            return self.differences(x, self.values(x) if values is None else values, step)
        chain = self.box.half_width * np.where(self.box.log, self.box.to_inputs(x), 1.0)
        return self._evaluate("gradient", self._partials, x) * chain

    def differences(self, x: Array, values: Array, step: float) -> Array:
        """Forward differences, turned backward where they would leave the box."""
        slopes = np.empty_like(x)
        for column in range(x.shape[1]):
            signed = np.where(x[:, column] + step > 1, -step, step)
            moved = x.copy()
            moved[:, column] += signed
            slopes[:, column] = (self.values(moved) - values) / signed
        return slopes

    def _partials(self, /, **inputs: Any) -> list[Any]:
        assert self.gradient is not None
        found, names = self.gradient(**inputs), self.box.names
        if isinstance(found, Mapping):
            if missing := [name for name in names if name not in found]:
                raise ValueError(f"the gradient has no entry for {', '.join(missing)}")
            return [found[name] for name in names]
        partials = list(found) if np.iterable(found) else []
        if len(partials) != len(names):
            raise ValueError(f"the gradient must return a partial derivative for each of {', '.join(names)}")
        return partials

    def _evaluate(self, role: str, call: Function, x: Array) -> Array:
        """Call a function that returns a list of columns, and refuse all but finite real numbers."""
        names, inputs = self.box.names, self.box.to_inputs(x)
        if self.vectorized:
            try:
                columns = call(**dict(zip(names, inputs.T.copy(), strict=True)))
            except (TypeError, ValueError) as error:
                # If it fails on one point too, that error stands. Otherwise the arrays may be the cause.
                call(**dict(zip(names, inputs[0], strict=True)))
                raise _not_vectorized(f"the {role} fails on arrays ({error})") from error
        else:
            rows = [call(**dict(zip(names, row, strict=True))) for row in inputs.tolist()]
            columns = zip(*rows, strict=True)
        table = np.column_stack([self._checked(role, column, len(x)) for column in columns])
        if (bad := ~np.isfinite(table).all(axis=1)).any():
            where = ", ".join(f"{n}={value:.6g}" for n, value in zip(names, inputs[bad][0], strict=True))
            raise ValueError(f"the {role} is not finite at {bad.sum()} of {len(x)} points, first at {where}")
        return table

    def _checked(self, role: str, column: Any, count: int) -> Array:
        """Return one real number for each of `count` points. A partial derivative may be a constant."""
        if (array := np.asarray(column)).dtype.kind not in "fiub":
            raise ValueError(f"the {role} must return real numbers, not {array.dtype.name} values")
        if array.shape != (count,) and not (role == "gradient" and array.ndim == 0):
            fault = f"the {role} must return one value a point, not shape {array.shape} for {count} points"
            raise _not_vectorized(fault) if self.vectorized else ValueError(fault)
        return np.broadcast_to(as_array(column), count)


def _not_vectorized(fault: str) -> ValueError:
    wording = "{fault}; if it takes one point at a time, pass {vectorized:option}"
    return ValueError(Finding("not_vectorized", wording, fault=fault, vectorized=False))
