"""`fit_curves`: from a curve set to a fit, by any method."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pvlab import circuits, parallel
from pvlab._arguments import check_switches
from pvlab.curves import check_conditions
from pvlab.diode.curve_model import CurveModel
from pvlab.extraction._block import RATIOS, fit_lit_and_dark
from pvlab.extraction._dataset import check_names, to_dataset, with_covariance
from pvlab.extraction._double.search import B_2, I0_2, TWO_DIODES, B
from pvlab.extraction._engine.records import Settings
from pvlab.extraction._fixed import SECOND, Fixed, as_circuits, checked, held_values, holds_dark, named
from pvlab.extraction._job import Block, Method, Recipe
from pvlab.extraction._lazy import fit_lazily
from pvlab.extraction._literature import LITERATURE, name_of
from pvlab.extraction._repeats import fit_pool, shared_conditions
from pvlab.extraction._table import join
from pvlab.extraction.inputs import as_curve_set, non_negative, parameter_rows, samples
from pvlab.findings import Finding
from pvlab.quantities import PARAMETERS

METHODS = (*RATIOS, *LITERATURE)
MODELS = ("single", "double")
_NOISE_METHODS = ("auto", "combined", "residual", "paper")
# The most points in a block. The engine takes one curve at a time, and gains from few blocks. The plain
# solver works on a whole block at once, and is quickest while that fits into the processor's cache.
_ENGINE_POINTS, _SOLVER_POINTS = 1_000_000, 80_000
_FEWEST_CURVES = 32  # In a block. Fewer do not repay a thread of their own.


def _block_size(count: int, width: int, most_points: int) -> int:
    """Return the curves a block: equal blocks, as many for each thread, none tiny and none large."""
    threads = parallel.thread_count()
    rounds = math.ceil(count * width / (most_points * threads)) or 1
    return max(math.ceil(count / (rounds * threads)), min(_FEWEST_CURVES, most_points // (width + 1) + 1))


def _refuse_if(applies: Any, wording: str, **values: Any) -> None:
    if applies:
        raise ValueError(Finding("bad_option", wording, **values))


def _check_method(method: Method, start: Any, fixed: dict[str, Any]) -> None:
    for name, value in (("method", method), ("start", start if isinstance(start, str) else "nsed")):
        if not callable(value) and value not in METHODS:
            raise ValueError(
                f"unknown {name} {value!r}; choose from {', '.join(METHODS)}, or give a function"
            )
    if method not in RATIOS:
        wording = "method {start!r} takes no start; for the add-on use {method:option} with {start:option}"
        _refuse_if(start is not None and method != "lse", wording, method="nsed", start=name_of(method))
        wording = "method {name!r} cannot hold {held} fixed; choose from {methods}"
        _refuse_if(fixed, wording, name=name_of(method), held=list(fixed), methods=list(RATIOS))


def _check_noise(noise: str, noise_given: bool, pool: bool) -> None:
    if noise not in _NOISE_METHODS:
        raise ValueError(f"unknown noise method {noise!r}; choose from {', '.join(_NOISE_METHODS)}")
    wording = "{noise:option} estimates each curve's own noise; "
    wording += "it takes no {sigma_v:name}, {sigma_i:name} or {pool:name}"
    _refuse_if(noise == "paper" and (noise_given or pool), wording, noise=noise)


def _for_solver(
    model: str | CurveModel, method: Method, start: Any, noise: str, fixed: dict[str, Any]
) -> CurveModel | None:
    """Return the model that the plain solver must fit, or None if the compiled single diode serves."""
    if model == "single":
        wording = "fixed {names} belongs to the second diode, and needs {model:option}"
        _refuse_if(
            names := [name for name in fixed if name in SECOND], wording, names=names[:1], model="double"
        )
        if not holds_dark(fixed.get("photocurrent")):
            return None
    what = model.name if isinstance(model, CurveModel) else Finding("", "{model:option}", model=model)
    what = "a dark fit" if model == "single" else what
    wording = "{what} takes the method 'nsed' or 'cd', not {method!r}"
    _refuse_if(method not in ("nsed", "cd"), wording, what=what, method=name_of(method))
    _refuse_if(start is not None, "{what} has its own starting values, and takes no {start:name}", what=what)
    wording = "{what} estimates the noise from its residuals, and takes no {noise:option}"
    _refuse_if(noise == "paper", wording, what=what, noise=noise)
    return model if isinstance(model, CurveModel) else TWO_DIODES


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
    """Return an option's value as text, for the result's attributes."""
    return repr(float(np.ravel(value)[0])) if np.size(value) == 1 else "one a curve"


def _attributes(
    recipe: Recipe, model: str | CurveModel, pool: bool, given: dict[str, Any], fixed: dict[str, Any]
) -> dict[str, Any]:
    """Return the options of a fit, as its result records them."""
    attrs: dict[str, Any] = {"method": name_of(recipe.method), "noise": recipe.noise, "pool": int(pool)}
    attrs |= {"screen": int(recipe.screen), "model": model}
    if isinstance(model, CurveModel):
        attrs |= {"model": model.name, "parameters": ", ".join(model.parameters)}
    if recipe.voltage_range:
        attrs["voltage_range"] = "{!r} to {!r}".format(*recipe.voltage_range)
    attrs |= {name: _described(level) for name, level in given.items()}
    if recipe.start:
        attrs["start"] = "given" if recipe.start is True else name_of(recipe.start)
    if fixed:
        attrs["fixed"] = ", ".join(f"{name}={_described(value)}" for name, value in fixed.items())
    return attrs


def _block(
    curves: xr.Dataset, conditions: xr.Dataset, model: str | CurveModel, fixed: Fixed, given: dict[str, Any]
) -> tuple[Block, list[Any]]:
    """Return the curves with what is known of them, and the reasons why some must fail.

    `conditions` has a row for each result. A pool's one row holds for all its sweeps.
    """
    settings = Settings.full(conditions.sizes["curve"], np.nan)
    for name, value in given.items():
        settings[name] = (parameter_rows if name == "start" else non_negative)(value, name, len(settings))
    if isinstance(model, CurveModel):
        held, lacking = held_values(model, fixed, conditions)
    elif not fixed:
        held, lacking = np.full((len(settings), len(TWO_DIODES.arguments)), np.nan), []
    else:
        held, lacking = held_values(TWO_DIODES, fixed, conditions)
        settings["fixed"] = as_circuits(held)
        if (held[:, B] >= held[:, B_2]).any():
            raise ValueError("the diodes are ordered by ideality: fix the second's above the first's")
    if model == "single":
        held[:, I0_2] = 0.0
    stated = conditions.variables.get("irradiance")
    irradiance = np.full(len(settings), np.nan) if stated is None else stated.values
    rows = slice(None) if conditions is curves else np.zeros(curves.sizes["curve"], int)
    return Block(*samples(curves), settings[rows], held[rows], irradiance[rows]), lacking


def fit_curves(
    curves: xr.Dataset,
    method: Method = "nsed",
    start: Any = None,
    sigma_v: Any = None,
    sigma_i: Any = None,
    pool: bool = False,
    *,
    screen: bool | None = None,
    voltage_range: tuple[float | None, float | None] | None = None,
    fixed: Mapping[str, Any] | None = None,
    model: str | CurveModel = "single",
    noise: str = "auto",
    covariance: bool = False,
    progress: bool = False,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Fit one diode, two, or a circuit of your own to each curve. The diodes need no starting values.

    The default minimises the noise-scaled Euclidean distance (NSED) of Batzelis et al. [1]_, which is the
    likelihood when both readings are noisy::

        sum(((V - Vk)/sigma_v)**2 + ((I - Ik)/sigma_i)**2),   (Vk, Ik) the model's nearest point

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set from `make_curves` or `read_curves`. A dask-chunked set gives a lazy result.
    method : str or callable
        "nsed", "ed" (Euclidean distance in V and A), "cd" (current distance), "ramp" (for voltages on an
        exact ramp), or a published method: "spr", "oa", "tslls", "rf", "rf_datasheet", "cc", "lse". Or your
        own function, which gets one curve's voltage and current in the order of rising voltage, and returns
        the five parameters in pvlib's order or by name.
    start : str, callable, xarray.Dataset or sequence, optional
        A method, an earlier fit or five parameters to start from. ``start="spr"`` is the paper's add-on.
    sigma_v : float or array_like, optional
        The standard deviation of the voltage's noise in V, for all curves or for each. Estimated if not
        given.
    sigma_i : float or array_like, optional
        The same for the current, in A.
    pool : bool
        Fit all curves, as repeated sweeps of one device, with one set of parameters.
    screen : bool, optional
        Leave out the tracer's faulty readings, and the points that the model does not describe, such as those
        in reverse bias. By default "nsed" and "ramp" do, and the other methods do not.
    voltage_range : tuple of float, optional
        Fit only the points from one voltage to another, in V. None leaves an end open.
    fixed : dict, optional
        Parameters to hold, as in ``{"resistance_series": 0.3}``, with one value for all curves or one for
        each. ``n`` can stand for ``nNsVth`` if the curves state their cells and temperature. The other
        standard errors take them as exact. ``{"photocurrent": 0}`` fits the curves as dark sweeps.
    model : str or CurveModel
        "single", "double", or the name of one of `pvlab.circuits`, such as "thin_film" or "substrings(3)".
        "double" adds a second diode where the data support one. It and a `CurveModel` also fit dark sweeps,
        and take the method "nsed" or "cd".
    noise : {"auto", "combined", "residual", "paper"}
        How to estimate the noise; see `pvlab.extraction.estimate_noise`.
    covariance : bool
        Add the parameters' ``covariance``, from which `pvlab.draws` draws.
    progress : bool
        Show a progress bar on stderr.
    scheduler : str, optional
        The address of a dask.distributed scheduler; see `pvlab.parallel.run`.

    Returns
    -------
    xarray.Dataset
        On ``curve``: the parameters, ``n`` where cells and temperature are known, and the key points, each
        with its ``_stderr``; ``sigma_v``, ``sigma_i``, ``rmse`` and ``aic``; ``ok``, ``reason`` (why not),
        ``warning`` and ``flags``; ``points_left_out`` and ``left_out`` (which, and why). From the points
        alone come ``measured_i_sc`` and its kin, ``fill_factor``, ``efficiency`` and ``measurement_ok``.
        A curve that cannot be fitted gets NaN for the model's values, and never stops the batch.

    References
    ----------
    .. [1] E. Batzelis et al., IEEE Journal of Photovoltaics, 2022. doi:10.1109/JPHOTOV.2022.3159390

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_v=2e-3, sigma_i=1e-3)
    >>> fit = pvlab.fit_curves(curves).isel(curve=0)
    >>> print(f"{fit.resistance_series:.2f} ± {fit.resistance_series_stderr:.3f} Ω")
    0.30 ± 0.001 Ω
    """
    check_switches(pool=pool, screen=screen, covariance=covariance, progress=progress)
    if not (isinstance(model, CurveModel) or model in MODELS):
        model = circuits.named(model)
    curves, own_model = as_curve_set(curves), model if isinstance(model, CurveModel) else None
    if own_model:
        check_names(own_model)
    fixed = named(fixed, own_model or TWO_DIODES)
    levels = {name: x for name, x in (("sigma_v", sigma_v), ("sigma_i", sigma_i)) if x is not None}
    _check_method(method, start, fixed)
    _check_noise(noise, bool(levels), pool)
    screen = method in ("nsed", "ramp") if screen is None else bool(screen)
    start_method = start if isinstance(start, str) or callable(start) else start is not None
    for_solver = _for_solver(model, method, start, noise, fixed)
    recipe = Recipe(
        method,
        start_method,
        noise,
        screen,
        _limits(voltage_range),
        for_solver,
        holds_dark(fixed.get("photocurrent")),
    )
    if curves.variables["current"].chunks is not None and not pool:
        options = {"method": method, "start": start, "screen": screen, "voltage_range": recipe.voltage_range}
        return fit_lazily(
            fit_block,
            curves,
            fixed=fixed,
            model=model,
            noise=noise,
            covariance=covariance,
            **options,
            **levels,
        )

    check_conditions(curves)
    count, width = curves.variables["current"].shape
    if pool and not count:
        raise ValueError("pool=True needs at least one curve")
    conditions = shared_conditions(curves) if pool else curves
    held = {name: checked(name, value, conditions.sizes["curve"]) for name, value in fixed.items()}
    block, lacking = _block(
        curves, conditions, model, held, levels | ({"start": start} if start_method is True else {})
    )
    # The sweeps of a pool are first fitted one by one, only to screen them and to see that they are repeats.
    separate = block._replace(settings=Settings.full(count, np.nan)) if pool else block
    work = partial(fit_lit_and_dark, recipe=recipe._replace(method="nsed", start=False) if pool else recipe)
    parts = parallel.blocks(
        max(count, 1), _block_size(count, width, _SOLVER_POINTS if for_solver else _ENGINE_POINTS)
    )
    tasks = [separate.rows(part) for part in parts]
    table = join(parallel.run(work, tasks, scheduler=scheduler, progress="Fitting" if progress else None))
    if pool:
        table = fit_pool(block, recipe, table)
    for rows, reason in lacking:
        table.fail(rows, reason)
    fits = to_dataset(table, conditions, held, _attributes(recipe, model, pool, levels, fixed), own_model)
    parameters = PARAMETERS if model == "single" else (own_model or TWO_DIODES).parameters
    return with_covariance(fits, table, parameters) if covariance else fits


def fit_block(curves: xr.Dataset, **options: Any) -> xr.Dataset:
    """`fit_curves`, at once and in this process: what a worker runs on its share of the curves."""
    return fit_curves(curves.compute(), **{**options, "scheduler": ""})
