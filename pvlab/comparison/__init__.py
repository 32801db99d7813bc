"""`compare`: run several methods on the same curves, and score them. docs/comparing.md is its manual."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pvlab import datasets, parallel
from pvlab._arguments import check_switches
from pvlab.comparison._running import OPTIONS, options_of, run_method, runs_alone
from pvlab.comparison._scoring import score_case
from pvlab.extraction import name_of
from pvlab.extraction.inputs import as_curve_set

_CURVES_A_TASK = 100  # For a function of one curve. Its untimed first call then adds 1 % to the wait.


def _method_name(method: Any) -> str:
    """Name a method that stands in a list. Options read as in ``start=spr``."""
    if not isinstance(method, Mapping):
        return getattr(method, "name", None) or name_of(method)
    values = {key: name_of(x) if callable(x) else getattr(x, "name", None) or x for key, x in method.items()}
    return ", ".join(f"{key}={value}" for key, value in values.items()) or "nsed"


def _named(given: Any, what: str, name: Callable[[Any], str]) -> dict[str, Any]:
    """Return one item, a list or a dict as a dict. Items whose names are equal are numbered."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        pairs = [(str(key), item) for key, item in given.items()]
    else:
        pairs = [(name(item), item) for item in (given if isinstance(given, list | tuple) else [given])]
    if not (names := [key for key, _ in pairs]):
        raise ValueError(f"a comparison needs at least one {what}")
    return {key if names.count(key) == 1 else f"{key} {k}": item for k, (key, item) in enumerate(pairs, 1)}


def _curve_set(name: str, case: Any) -> xr.Dataset:
    curves = as_curve_set(datasets.load(case) if isinstance(case, str) else case).compute()
    if not curves.sizes["curve"]:
        raise ValueError(f"the case {name!r} holds no curves")
    return curves.drop_vars(list(curves.xindexes))


def _parts(options: dict[str, Any], curves: xr.Dataset) -> list[xr.Dataset]:
    """Cut a case into the curves of each task. Options can have a value for each curve, and need it whole."""
    count = curves.sizes["curve"]
    size = _CURVES_A_TASK if runs_alone(options) else count
    return [curves.isel(curve=part) for part in parallel.blocks(count, size)]


@np.errstate(all="ignore")
def compare(
    methods: Any,
    cases: Any,
    *,
    keep: Collection[str] = (),
    sort: bool = True,
    progress: bool = True,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Run each method on the same curves, and measure its errors, its failures and its time.

    A method fails on a curve if it raises an error, or returns anything but physical parameters. Its errors
    are taken over the curves that it has fitted. Failing on the hard curves would flatter it, so every error
    is also given over the curves that all methods have fitted.

    Parameters
    ----------
    methods : dict, list, str or callable
        The methods by name, or a list of them, or one. Each is a name that `pvlab.fit_curves` knows, a dict
        of its options, a `CurveModel`, or a function of one curve's (voltage, current) that returns the five
        parameters.
    cases : dict, list, str or xarray.Dataset
        The cases by name, or a list of them, or one. Each is a curve set, or a name of `pvlab.datasets`. A
        set states its truth as ``true_<name>``, as those of `pvlab.simulate` do.
    keep : collection of str
        Further variables of `pvlab.fit_curves` to keep for each curve, such as "iterations". Its "method" is
        kept as ``method_used``.
    sort : bool
        Give a function the points in the order of their voltage, as `pvlab.fit_curves` does. Otherwise they
        stay in measured order, and a falling sweep is turned round.
    progress : bool
        Show a progress bar on stderr if the run is long.
    scheduler : str, optional
        The address of a dask.distributed scheduler; see `pvlab.parallel.run`.

    Returns
    -------
    xarray.Dataset
        On (method, case): the number of curves ``failed``; ``rmse``, the median of the curves' rms errors in
        current, in A; and ``seconds``, the time that one core needs for a curve. ``cpu_seconds`` leaves
        out all waiting, and so is steadier on a busy machine.

        On (method, case, quantity): ``rms_error`` and ``bias`` in the quantity's ``units``, and
        ``error_over_bound``, the rms of the errors over their Cramér-Rao bounds. Each has its Monte Carlo
        error as ``_stderr``, and is NaN where the truth or the noise is unknown. ``common_rmse``,
        ``common_rms_error`` and so on are taken over the curves that are ``common`` to all methods.

        Each curve has ``ok``, ``reason``, ``estimate``, ``truth``, ``bound`` and ``curve_rmse``. Each case
        has its number of ``curves`` and its kind of ``data``.

        Select a method with ``result.sel({"method": "spr"})`` or ``result.rmse.loc["spr"]``. The keyword in
        ``sel(method=...)`` is xarray's own, and selects nothing.

    Examples
    --------
    >>> import pvlab
    >>> from pvlib.ivtools.sde import fit_sandia_simple
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, curves=50, sigma_v=2e-3, sigma_i=3e-4)
    >>> result = pvlab.compare(["nsed", fit_sandia_simple], curves)
    >>> ours, theirs = result.error_over_bound.sel(case="curves", quantity="resistance_series")
    >>> print(f"{ours:.0f}", bool(theirs > ours), result.failed.values.ravel())
    1 True [0 0]
    """
    check_switches(sort=sort, progress=progress)
    if isinstance(methods, Mapping) and methods and set(methods) <= set(OPTIONS):
        methods = [methods]  # {"start": "spr"} is one method's options, and not SPR under the name "start".
    methods = {name: options_of(method) for name, method in _named(methods, "method", _method_name).items()}
    cases = _named(cases, "case", lambda case: case if isinstance(case, str) else "curves")
    cases = {name: _curve_set(name, case) for name, case in cases.items()}

    tasks = [
        (case, method, (options, part, sort))
        for case, curves in cases.items()
        for method, options in methods.items()
        for part in _parts(options, curves)
    ]
    # One task at a time, since tasks that share the processor would lengthen each other's times.
    how: dict[str, Any] = {
        "workers": 1,
        "scheduler": scheduler,
        "progress": "Comparing" if progress else None,
    }
    done = parallel.run(lambda task: run_method(*task[2]), tasks, **how)
    runs: dict[str, Any] = {case: {method: [] for method in methods} for case in cases}
    for (case, method, _), run in zip(tasks, done, strict=True):
        runs[case][method].append(run)

    by_case = [score_case(curves, list(runs[case].values()), keep) for case, curves in cases.items()]
    # Cases differ in their curves and quantities. What one lacks is filled with NaN, False or empty text.
    result = xr.concat(
        by_case, "case", data_vars="all", join="outer", fill_value={"ok": False, "common": False}
    )
    result = result.map(lambda values: values.fillna("") if values.dtype == object else values)
    in_order = list(dict.fromkeys(name for case in by_case for name in case["quantity"].values))
    result = result.sel(quantity=in_order).assign_coords(method=list(methods), case=list(cases))
    return result.transpose("method", "case", "curve", "quantity")
