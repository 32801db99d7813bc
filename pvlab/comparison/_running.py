"""Run one method on some curves, and time it."""

import inspect
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import check_choice
from pvlab.diode.curve_model import CurveModel
from pvlab.extraction import LITERATURE, METHODS, fit_curves, function_of, has_flag
from pvlab.extraction.inputs import check_one_diode, parameter_rows, physical, samples, unpack
from pvlab.quantities import PARAMETERS, Array, FitError

Run = tuple[xr.Dataset, Array]  # Fits, and the time that they took by the clock and on the processors, in s.

OPTIONS = list(inspect.signature(fit_curves).parameters)[1:]
# A process times one method at a time, so that the threads of a cluster's worker cannot slow one another.
_STOPWATCH = threading.RLock()


def options_of(method: Any) -> dict[str, Any]:
    """Return a method as options of `fit_curves`. A misspelt name is refused before the run begins."""
    key = "model" if isinstance(method, CurveModel) else "method"
    options = dict(method) if isinstance(method, Mapping) else {key: method}
    for name, value in options.items():
        check_choice("a method's option", name, OPTIONS)
        if (name == "method" and not callable(value)) or (name == "start" and isinstance(value, str)):
            check_choice(f"a {name} that is no function", value, METHODS)
    if options.get("pool"):
        raise ValueError("a comparison scores each curve's own fit, and so takes no pool")
    return options


def _takes_one_curve(method: Any) -> bool:
    return callable(method) or (isinstance(method, str) and method in LITERATURE)


def runs_alone(options: dict[str, Any]) -> bool:
    """Return True for a published method or a user's function that needs nothing of `fit_curves`."""
    return set(options) == {"method"} and _takes_one_curve(options["method"])


@contextmanager
def _timed(times: Array) -> Iterator[None]:
    """Add the block's time by the clock and its time on all processors, in s, to the two `times`."""
    with _STOPWATCH:
        began = np.array([time.perf_counter(), time.process_time()])
        yield
        times += (time.perf_counter(), time.process_time()) - began


def _attempt(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Return what the function returns or raises. It is copied, since a function may reuse its array."""
    try:
        return copy(function(*arguments, **options))
    except Exception as error:  # Whatever a method does, the comparison goes on.
        return error


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"


def _sweep(voltage: Array, current: Array, sort: bool) -> tuple[Array, Array]:
    """Return a copy of one curve's points, by rising voltage or as a rising sweep."""
    known = np.flatnonzero(np.isfinite(voltage + current))
    if sort:
        known = known[np.argsort(voltage[known], kind="stable")]
    elif known.size and voltage[known[0]] > voltage[known[-1]]:
        known = known[::-1]
    return voltage[known], current[known]


def _parameters(result: Any) -> Array:
    """Return a function's result as five physical parameters, or raise the reason why it is none."""
    if isinstance(result, Exception):
        raise result
    check_one_diode(result, "its result")
    circuit = parameter_rows(result, "its result", 1)
    if not physical(circuit)[0]:
        raise FitError("the result is not physical")
    iph, i0, rs, g, a = unpack(circuit[0])
    return np.array([iph, i0, rs, 1 / g, a])


@np.errstate(all="ignore")
def _one_by_one(method: Any, curves: xr.Dataset, sort: bool, times: Array) -> xr.Dataset:
    """Call a function of (voltage, current) on each curve. Only those calls are timed."""
    function, rows = function_of(method), list(zip(*samples(curves), strict=True))
    for row in rows:  # Imports and compilation are over once a call has come to its end.
        if not isinstance(_attempt(function, *_sweep(*row, sort)), Exception):
            break
    sweeps = [_sweep(*row, sort) for row in rows]
    with _timed(times):
        results = [_attempt(function, *sweep) for sweep in sweeps]
    results = [_attempt(_parameters, result) for result in results]
    reason = np.array([_reason(x) if isinstance(x, Exception) else "" for x in results], object)
    ok = np.array([not isinstance(x, Exception) for x in results])
    found = np.array([x if good else np.full(5, np.nan) for x, good in zip(results, ok, strict=True)])
    columns = dict(zip(PARAMETERS, found.T, strict=True)) | {"ok": ok, "reason": reason}
    return xr.Dataset({name: ("curve", values) for name, values in columns.items()})


def run_method(options: dict[str, Any], curves: xr.Dataset, sort: bool) -> Run:
    """Run a method on these curves. Whatever it does, each curve gets a row with ``ok`` and a ``reason``."""
    times, start = np.zeros(2), None
    if runs_alone(options):
        return _one_by_one(options["method"], curves, sort, times), times
    if _takes_one_curve(options.get("start")):
        start = _one_by_one(options["start"], curves, sort, times)
        options = options | {"start": start}
    # The first run is not timed. It takes every branch of the second, and so compiles all that is needed.
    for clock in (np.zeros(2), times):
        with _timed(clock):
            fits = _attempt(fit_curves, curves, **options | {"scheduler": ""})
    if isinstance(fits, Exception):
        nothing = _one_by_one(lambda *_: None, curves, sort, np.zeros(2))
        return nothing.assign(reason=xr.full_like(nothing["reason"], _reason(fits))), times
    # `fit_curves` replaces a start that is of no use with its own. The result is then another method's.
    restarted = has_flag(fits, "default_start")
    reason = fits["reason"].where(~restarted, "it found no optimum from this start")
    if start is not None:
        reason = reason.where(start["ok"], "its start failed")
    return fits.assign(ok=fits["ok"] & ~restarted, reason=reason), times
