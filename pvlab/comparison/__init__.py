"""`compare`: run several methods on the same curves, and score them. docs/comparing.md is its manual."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pvlab import datasets, parallel
from pvlab._arguments import check_switches
from pvlab.comparison._running import options_of, run_method, runs_alone
from pvlab.comparison._scoring import curve_scores, summary, truth_of
from pvlab.curves import is_per_area
from pvlab.extraction import name_of
from pvlab.extraction.inputs import as_curve_set
from pvlab.quantities import PARAMETERS, units_of

_CURVES_A_TASK = 100  # For a function of one curve. Its untimed first call then adds 1 % to the wait.


def _method_name(method: Any) -> str:
    if isinstance(method, Mapping):
        return (
            ", ".join(
                f"{key}={name_of(x) if callable(x) else getattr(x, 'name', x)}" for key, x in method.items()
            )
            or "nsed"
        )
    return name_of(method)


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


def _case_result(scores: xr.Dataset, truth: xr.Dataset, curves: xr.Dataset) -> xr.Dataset:
    """Summarise the scores of all methods on one case."""
    result, ok = scores.merge(truth), scores["ok"]
    # A method that fits nothing would leave no curve in common, and so has no say.
    common = (ok | ~ok.any("curve")).all("method") & ok.any("method")
    result = result.assign(
        summary(result, ok) | {f"common_{k}": x for k, x in summary(result, ok & common).items()}
    )
    data = curves.attrs.get("data", "synthetic" if truth.sizes["quantity"] else "measured")
    about = {
        "curves": ok.sizes["curve"],
        "data": data,
        "rmse_units": units_of("rmse", per_area=is_per_area(curves)),
    }
    return result.assign(failed=(~ok).sum("curve"), common=common, **about).assign_coords(
        curve=range(ok.sizes["curve"])
    )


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
        of its options, or a function of one curve's (voltage, current) that returns the five parameters.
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
        current, in A; and ``seconds``, the time that one core needs for a curve.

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
    methods = {name: options_of(method) for name, method in _named(methods, "method", _method_name).items()}
    cases = _named(cases, "case", lambda case: case if isinstance(case, str) else "curves")
    cases = {name: _curve_set(name, case) for name, case in cases.items()}
    truths = {name: truth_of(curves) for name, curves in cases.items()}
    quantities = list(
        dict.fromkeys(
            [*PARAMETERS, *(x for truth in truths.values() for x in truth["quantity"].values), "p_mp"]
        )
    )

    tasks = {
        (method, case, part.start): (options, curves.isel(curve=part), sort)
        for case, curves in cases.items()
        for method, options in methods.items()
        for part in parallel.blocks(
            curves.sizes["curve"], _CURVES_A_TASK if runs_alone(options) else curves.sizes["curve"]
        )
    }
    # One task at a time, since tasks that share the processor would lengthen each other's times.
    label = "Comparing" if progress else None
    runs = parallel.run(
        lambda task: run_method(*task), tasks.values(), workers=1, scheduler=scheduler, progress=label
    )

    by_case = []
    for case, curves in cases.items():
        by_method = []
        for method in methods:
            fits, times = zip(
                *(run for key, run in zip(tasks, runs, strict=True) if key[:2] == (method, case)), strict=True
            )
            scores = curve_scores(xr.concat(fits, "curve") if fits[1:] else fits[0], curves, quantities, keep)
            # The clock also counts waiting, and the processors' time counts all threads.
            by_method.append(scores.assign(seconds=np.sum(times, axis=0).max() / curves.sizes["curve"]))
        by_case.append(
            _case_result(
                xr.concat(by_method, "method", data_vars="all"),
                truths[case].reindex(quantity=quantities, fill_value={"units": ""}),
                curves,
            )
        )
    result = xr.concat(
        by_case,
        "case",
        data_vars="all",
        join="outer",
        fill_value={"ok": False, "common": False},
    )
    result = result.map(lambda values: values.fillna("") if values.dtype == object else values)
    return result.assign_coords(method=list(methods), case=list(cases)).transpose(
        "method", "case", "curve", "quantity"
    )
