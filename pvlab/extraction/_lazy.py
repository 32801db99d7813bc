"""Lazy fits of chunked curve sets."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pvlab._arguments import as_array
from pvlab.extraction._fixed import checked
from pvlab.quantities import PARAMETERS

Fit = Callable[..., xr.Dataset]
_CONDITIONS = (
    "temperature",
    "cells_in_series",
    "irradiance",
    "area",
)  # A fit reads these, even as coordinates.


def _fit_chunk(chunk: xr.Dataset, fit: Fit, options: dict[str, Any]) -> xr.Dataset:
    """Fit a chunk whose variables ``_<option>`` hold the options that differ from curve to curve."""
    names = [name for name in ("sigma_v", "sigma_i", *PARAMETERS) if f"_{name}" in chunk]
    own = {name: chunk[f"_{name}"].values for name in names}
    options = options | {name: own.pop(name) for name in names if name not in PARAMETERS}
    fixed = {name: chunk.get(f"_fixed_{name}", value) for name, value in options["fixed"].items()}
    return fit(chunk, **options | {"fixed": fixed} | ({"start": own} if own else {}))


def fit_lazily(fit: Fit, curves: xr.Dataset, **options: Any) -> xr.Dataset:
    """Apply `fit` to a dask-chunked curve set, one task a chunk of curves.

    The options are checked now; nothing is read or fitted until the result is computed, by whichever
    scheduler Dask then uses. Noise levels, a start and fixed values may be lazy too.
    """
    import dask.array

    if not (count := curves.sizes["curve"]):
        return _fit_chunk(curves, fit, options)
    by_curve = {name: options[name] for name in ("sigma_v", "sigma_i") if np.size(options.get(name, 0)) != 1}
    start: Any = options.get("start")
    if not (start is None or isinstance(start, str) or callable(start)):
        try:
            columns = [start[name] for name in PARAMETERS] if hasattr(start, "keys") else start
            by_curve |= dict(zip(PARAMETERS, columns, strict=True))
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"start must be a fit, or hold {', '.join(PARAMETERS)}") from None
        options["start"] = None
    fixed = options["fixed"] = dict(options["fixed"])
    for name, values in fixed.items():
        if np.size(values) != 1:
            lazy = dask.is_dask_collection(values)
            by_curve[f"fixed_{name}"], fixed[name] = values if lazy else checked(name, values, count), None
    for name, values in by_curve.items():
        values = values.data if isinstance(values, xr.DataArray) else values
        values = values if isinstance(values, dask.array.Array) else as_array(values)
        if values.ndim > 1 or values.size not in (1, count):
            raise ValueError(f"{name} has {values.size} values for {count} curves")
        curves = curves.assign({f"_{name}": ("curve", np.broadcast_to(values, (count,)))})
        options.pop(name, None)

    # Chunks are cut along curves only, and the same way in every variable.
    coords = {name: coord for name, coord in curves.coords.items() if coord.dims == ("curve",)}
    curves = curves.drop_vars([name for name in curves.coords if name not in _CONDITIONS])
    sizes = curves["current"].chunksizes["curve"]
    curves = curves.chunk({dim: sizes if dim == "curve" else -1 for dim in curves.dims})

    # A fit of two made-up curves checks the options and shows which variables the result has.
    made_up = curves.isel(curve=[0, 0])
    made_up = made_up.copy(data={name: np.ones(x.shape, x.dtype) for name, x in made_up.items()})
    model = _fit_chunk(made_up, fit, options)
    template = model.drop_dims("curve")
    for key, x in model.variables.items():
        if x.dims[:1] == ("curve",):
            empty = dask.array.empty((count, *x.shape[1:]), dtype=x.dtype, chunks=(sizes, *x.shape[1:]))
            template[key] = (x.dims, empty, x.attrs)
    template = template.set_coords(model.coords)
    fits = xr.map_blocks(_fit_chunk, curves, kwargs={"fit": fit, "options": options}, template=template)
    fits.encoding = model.encoding
    return fits.assign_coords(coords)
