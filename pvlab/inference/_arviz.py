"""Draws in the form that ArviZ and corner take."""

from typing import Any

import xarray as xr


def to_arviz(result: xr.Dataset, *, clones: int = 1) -> Any:
    """The draws of a fresh or stored result, for ArviZ and corner.

    Parameters
    ----------
    result
        From `pvlab.posterior`, `pvlab.estimability`, `sample` or `clone`.
    clones
        Which run of data cloning to take. One clone is the posterior.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ works with. Its group ``posterior`` holds each quantity on
        ``(chain, draw)``, with the result's attributes.
    """
    if not (isinstance(result, xr.Dataset) and {"chain", "draw", "quantity"} <= set(result.dims)):
        raise ValueError("to_arviz needs draws: a result of posterior, estimability, sample or clone")
    runs = result["clones"].values.tolist() if "clones" in result.dims else [1]
    if clones not in runs:
        raise ValueError(f"the result has no run with {clones!r} clones; it has {runs}")
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    draws = result[result["quantity"].values.tolist()]
    draws = draws.sel(clones=clones) if "clones" in draws.dims else draws
    draws = draws.reset_coords(drop=True).transpose("chain", "draw").compute()
    draws = draws.assign_coords({dim: range(size) for dim, size in draws.sizes.items()})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=draws)
    return xr.DataTree.from_dict({"posterior": draws})
