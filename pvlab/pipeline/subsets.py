"""Pick the curves of an experiment."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def select(curves: xr.Dataset, **labels: Any) -> xr.Dataset:
    """The curves whose variables equal `labels`, without padding that all of them share."""
    chosen = np.ones(curves.sizes["curve"], bool)
    for name, value in labels.items():
        chosen &= curves[name].values == value
        if not chosen.any():
            known = ", ".join(map(str, pd.unique(curves[name].values)))
            raise ValueError(f"no curve has {name} {value!r}; the set has {known}")
    return curves.isel(curve=chosen).dropna("point", how="all", subset=["voltage"])


def draw(curves: xr.Dataset, count: int, seed: int) -> xr.Dataset:
    """`count` random curves of each ``module``, or all that it has, in their first order."""
    if not isinstance(count, int) or count < 1:
        raise ValueError(f"the number of curves to draw must be whole and positive, not {count!r}")
    rng, modules = np.random.default_rng(seed), curves["module"].values
    drawn = [rng.permutation(np.flatnonzero(modules == name))[:count] for name in pd.unique(modules)]
    return curves.isel(curve=np.sort(np.concatenate(drawn)))
