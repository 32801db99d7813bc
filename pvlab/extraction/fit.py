"""`fit_curves`: from a curve set to a fit, by any method."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pvlab import parallel
from pvlab._arguments import check_switches
from pvlab.curves import check_conditions
from pvlab.extraction._block import RATIOS, Block, Recipe, fit_rows
from pvlab.extraction._dataset import to_dataset
from pvlab.extraction._double import request
from pvlab.extraction._double.rows import Job, fit_job
from pvlab.extraction._engine.records import Settings
from pvlab.extraction._fixed import as_circuits, checked, fail_without_values, named
from pvlab.extraction._lazy import fit_lazily
from pvlab.extraction._literature import LITERATURE
from pvlab.extraction._repeats import fit_pool, shared_conditions
from pvlab.extraction._table import join
from pvlab.extraction.inputs import as_curve_set, non_negative, parameter_rows, samples
from pvlab.findings import Finding

METHODS = (*RATIOS, *LITERATURE)
_NOISE_METHODS = ("auto", "combined", "residual", "paper")
_BLOCK_POINTS = 1_000_000


def _block_size(count: int, width: int) -> int:
    """Curves a block: equal blocks, as many for each thread, none tiny and none large."""
    threads = parallel.thread_count()
    rounds = math.ceil(count * width / (_BLOCK_POINTS * threads)) or 1
    return max(math.ceil(count / (rounds * threads)), min(32, _BLOCK_POINTS // (width + 1) + 1))


def _check_options(
    method: str, start: Any, noise: str, noise_given: bool, pool: bool, fixed: dict[str, Any]
) -> None:
    for name, value in (("method", method), ("start", start if isinstance(start, str) else "nsed")):
        if value not in METHODS:
            raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(METHODS)}")
    if start is not None and method in LITERATURE and method != "lse":
        wording = "method {start!r} takes no start; for the add-on use {method:option} with {start:option}"
        raise ValueError(Finding("bad_option", wording, method="nsed", start=method))
    if fixed and method in LITERATURE:
        raise ValueError(
            f"method {method!r} cannot hold {', '.join(fixed)} fixed; choose from {', '.join(RATIOS)}"
        )
    if noise not in _NOISE_METHODS:
        raise ValueError(f"unknown noise method {noise!r}; choose from {', '.join(_NOISE_METHODS)}")
    if noise == "paper" and (noise_given or pool):
        wording = "{noise:option} estimates each curve's own noise; it takes no "
        raise ValueError(
            Finding("bad_option", wording + "{sigma_v:name}, {sigma_i:name} or {pool:name}", noise=noise)
        )


def _limits(voltage_range: Any) -> tuple[float, float] | None:
    """The lowest and highest voltage to fit."""
    if voltage_range is None:
        return None
    try:
        low, high = [] if isinstance(voltage_range, str) else voltage_range
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(
            f"voltage_range must be two voltages, as in (0, 40) or (0, None), not {voltage_range!r}"
        ) from None
    if not low < high:
        wording = "{voltage_range:name} must run from a lower voltage to a higher, not {low:g} to {high:g}"
        raise ValueError(Finding("bad_option", wording, low=low, high=high))
    return low, high


def _described(value: Any) -> str:
    """An option's value for the result's attributes."""
    return repr(float(np.ravel(value)[0])) if np.size(value) == 1 else "one a curve"


def fit_curves(
    curves: xr.Dataset,
    method: str = "nsed",
    start: Any = None,
    sigma_v: Any = None,
    sigma_i: Any = None,
    pool: bool = False,
    *,
    screen: bool | None = None,
    voltage_range: tuple[float | None, float | None] | None = None,
    fixed: Mapping[str, Any] | None = None,
    model: str = "single",
    noise: str = "auto",
    progress: bool = False,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Fit one diode, or two, to each curve, with no starting values and no cell count.

    The default minimises the noise-scaled Euclidean distance of Batzelis et al. (2022,
    doi:10.1109/JPHOTOV.2022.3159390), which is the likelihood when both readings are noisy::

        sum(((V - Vk)/sigma_v)**2 + ((I - Ik)/sigma_i)**2),   (Vk, Ik) the model's nearest point

    Parameters
    ----------
    curves
        A curve set from `make_curves` or `read_curves`. A dask-chunked set gives a lazy result.
    method
        "nsed", "ed" (Euclidean distance in V and A), "cd" (current distance), "ramp" (for voltages on an
        exact ramp), or a published method: "spr", "oa", "tslls", "rf", "rf_datasheet", "cc", "lse".
    start
        A method's name, an earlier fit or five parameters. ``start="spr"`` is the paper's add-on.
    sigma_v, sigma_i
        Standard deviations of the noise in V and A, one value or one a curve. Estimated if not given.
    pool
        Fit all curves, as repeated sweeps of one device, with one parameter set.
    screen
        Leave out dropouts, spikes, a transient at the start, clamped readings, and points in reverse bias
        or past Voc that do not follow the model. By default "nsed" and "ramp" do, and the others do not.
    voltage_range
        Fit only the points from one voltage to another, in V. None leaves an end open.
    fixed
        Parameters to hold, as in ``{"resistance_series": 0.3}``: any of the five, or ``n`` if the curves
        state their cells and temperature. One value or one a curve. The other standard errors take them as
        exact. The published methods hold nothing. ``{"photocurrent": 0}`` fits the curves as dark sweeps.
    model
        "single", or "double", which also fits dark sweeps, and adds a second diode where the data support
        one: ``second_diode_supported``, ``saturation_current_2``, ``nNsVth_2`` and ``n_2``. The last three
        can be fixed. It takes the method "nsed" or "cd".
    noise
        How to estimate the noise; see `estimate_noise`.
    progress
        Show a progress bar on stderr.
    scheduler
        Address of a dask.distributed scheduler; see `pvlab.parallel.run`.

    Returns
    -------
    xarray.Dataset
        On ``curve``: the five parameters, ``n`` where cells and temperature are known, and the key
        points, each with its ``_stderr``; ``sigma_v``, ``sigma_i`` and ``rmse``; ``ok``, ``reason`` (why
        not), ``warning`` and ``flags``; ``points_left_out`` and ``left_out`` (which, and why). From the
        points alone: ``measured_i_sc`` and its kin, ``fill_factor`` and ``efficiency``. A curve that cannot
        be fitted gets NaN for the model's values and never stops the batch.
    """
    check_switches(pool=pool, screen=screen, progress=progress)
    curves = as_curve_set(curves)
    fixed = named(fixed)
    _check_options(method, start, noise, sigma_v is not None or sigma_i is not None, pool, fixed)
    second_pass = request.is_needed(model, method, start, noise, fixed)
    screen = method in ("nsed", "ramp") if screen is None else bool(screen)
    limits = _limits(voltage_range)
    if curves.variables["current"].chunks is not None and not pool:
        return fit_lazily(
            fit_block,
            curves,
            method=method,
            start=start,
            sigma_v=sigma_v,
            sigma_i=sigma_i,
            screen=screen,
            voltage_range=limits,
            fixed=fixed,
            model=model,
            noise=noise,
        )
    check_conditions(curves)
    voltage, current = samples(curves)
    count, width = voltage.shape
    if pool and not count:
        raise ValueError("pool=True needs at least one curve")

    options: dict[str, str | int] = {"method": method, "noise": noise, "pool": int(pool)}
    options |= {"screen": int(screen), "model": model}
    if limits:
        options["voltage_range"] = "{!r} to {!r}".format(*limits)
    settings = Settings.full(1 if pool else count, np.nan)
    for name, value in (("sigma_v", sigma_v), ("sigma_i", sigma_i)):
        if value is not None:
            settings[name] = non_negative(value, name, len(settings))
            options[name] = _described(value)
    if start is not None:
        options["start"] = start if isinstance(start, str) else "given"
        if not isinstance(start, str):
            settings["start"] = parameter_rows(start, "start", len(settings))
    recipe = Recipe(method, start if isinstance(start, str) else start is not None, noise, screen, limits)
    if pool:
        curves = shared_conditions(curves)
    held = {name: checked(name, value, len(settings)) for name, value in fixed.items()}
    if held:
        settings["fixed"] = as_circuits(held, curves)
        options["fixed"] = ", ".join(f"{name}={_described(value)}" for name, value in fixed.items())

    block = Block(voltage, current, Settings.full(count, np.nan) if pool else settings)
    parts = parallel.blocks(max(count, 1), _block_size(count, width))
    asked = request.requests(model, held, curves) if second_pass else None
    tasks: list[Any] = [block.rows(part) for part in parts]
    if asked is not None:
        tasks = [Job(block.rows(part), np.broadcast_to(asked, count)[part]) for part in parts]
    each = recipe._replace(method="nsed", start=False) if pool else recipe
    work = partial(fit_job if second_pass else fit_rows, recipe=each)
    table = join(parallel.run(work, tasks, scheduler=scheduler, progress="Fitting" if progress else None))
    if pool:
        table = fit_pool(block._replace(settings=settings), recipe, table, asked)
    fail_without_values(table, held, settings["fixed"])
    return to_dataset(table, curves, held, options)


def fit_block(curves: xr.Dataset, **options: Any) -> xr.Dataset:
    """`fit_curves`, at once and in this process: what a worker runs on its share of the curves."""
    return fit_curves(curves.compute(), **{**options, "scheduler": ""})
