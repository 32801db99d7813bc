"""Linear regression that outliers do not bend."""

import warnings
from typing import Any

import numpy as np

from pvlab.quantities import Array


def regression(values: Array, *columns: Any, robust: bool = True) -> Array:
    """Return the factor of each column, where the column 1.0 gives an intercept.

    The robust fit is reweighted least squares with Tukey's bisquare weights and the tuning constant 4.685.
    """
    design = np.column_stack(np.broadcast_arrays(*columns))
    ordinary = np.linalg.lstsq(design, values)[0]
    is_exact = np.median(np.abs(values - design @ ordinary)) <= 1e-12 * np.abs(values).max()
    if is_exact or not robust:  # Residuals that are only rounding give the weights no scale.
        return ordinary
    from statsmodels.robust.norms import TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    with warnings.catch_warnings(action="ignore"):  # It warns when it has found most rows exactly on a line.
        return RLM(values, design, TukeyBiweight(4.685)).fit(conv="coefs", tol=1e-9, maxiter=200).params
