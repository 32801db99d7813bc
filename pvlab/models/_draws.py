"""Random parameter sets of a module model, for `ModuleModel.draws`.

A fit's errors are normal in what its data show, which are the key points. They are far from normal in pvlib's
parameters, and for PVsyst's shunt even in the fit's own unknowns. So each draw is made in two steps:

1. Draw the unknowns from their covariance, and predict to first order how the key points move with them.
2. Adjust the unknowns, within their bounds, until the model really has those key points.
"""

from typing import Any

import numpy as np
import pandas as pd

from pvlab.extraction.solver.algebra import bounded_step
from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF, five_parameters
from pvlab.models._landmarks import landmarks_of, log_slopes, nudged, stacked
from pvlab.models._unknowns import UNKNOWNS, Scaling, module_values, unknowns_of, value_gradients
from pvlab.quantities import Array

# The irradiances in W/m² and temperatures in °C at which the key points are met. Modules work there.
_CONDITIONS = np.array([[100, 200, 500, 1000, 200, 1000], [15, 25, 25, 25, 60, 60.0]])
# Isc, Voc, Imp, Vmp and Pmp, from the logarithms of the landmarks.
_KEY_POINTS = np.vstack([np.eye(4, 6), [0, 0, 1, 1, 0, 0]])
_MISS = 0.1  # Missing a key point by this share of its error counts as moving an unknown by its whole error.
_STEPS = 8  # Of the adjustment.


def _key_points(scaling: Scaling, x: Array) -> tuple[Array, Array]:
    """Return the log key points on (draw, point), and their derivatives on (draw, unknown, point)."""
    moved = x.T[:, :, None, None] + nudged(np.zeros(x.shape[1]))[:, None, None]
    five = five_parameters(
        scaling.model, module_values(scaling, moved), scaling.cells, *_CONDITIONS[..., None]
    )
    rows = tuple(each.reshape(-1, x.shape[1]) for each in np.broadcast_arrays(*five))
    values = np.log(landmarks_of(stacked(rows)[:, 0].real)) @ _KEY_POINTS.T
    return values.reshape(len(x), -1), (_KEY_POINTS @ log_slopes(rows)).reshape(len(x), -1, x.shape[1]).mT


@np.errstate(all="ignore")
def drawn_parameters(model: Any, covariance: pd.DataFrame, count: int, seed: Any) -> dict[str, Array]:
    """Return draws of those parameters of a `ModuleModel` that have a `covariance`."""
    size, names = model.predict(IRRADIANCE_REF, TEMPERATURE_REF), list(covariance.index)
    kind = "pvsyst" if model.model == "pvsyst" else "desoto"
    scaling = Scaling(kind, model.cells_in_series or 1, size["i_sc"], size["v_oc"])
    fitted = unknowns_of(scaling, model.parameters)

    # The fit carried its covariance from the unknowns to the parameters, to first order. We carry it back.
    free = [scaling.names.index("a_ref" if name == "gamma_ref" else name) for name in names]
    gradients, stderr = value_gradients(scaling, fitted), np.sqrt(np.diag(covariance))[:, None]
    squares, axes = np.linalg.eigh(covariance.to_numpy() / stderr / stderr.T)
    root = np.zeros((len(fitted), len(free)))
    root[free] = np.linalg.solve(
        [gradients[x][free] for x in names] / stderr, axes * np.sqrt(squares.clip(0))
    )
    shifts = np.random.default_rng(seed).standard_normal((count, len(free))) @ root.T
    (centre,), (slopes,) = _key_points(scaling, fitted[None])
    wanted = np.hstack([centre + shifts @ slopes, fitted + shifts])
    weight = np.nan_to_num(1 / np.linalg.norm(np.vstack([_MISS * slopes.T @ root, root]), axis=1), posinf=0.0)

    def misses(x: Array) -> Array:
        values, slopes = _key_points(scaling, x)
        slopes = np.dstack([slopes, np.tile(np.eye(len(fitted)), (count, 1, 1))])
        return np.hstack([slopes, (np.hstack([values, x]) - wanted)[:, None]]) * weight

    low, high = np.array([UNKNOWNS[name][2:] for name in scaling.names]).T
    low, high = np.where(root.any(1), [np.minimum(low, fitted), np.maximum(high, fitted)], fitted)
    x, length = np.tile(fitted, (count, 1)), np.ones((count, 1))
    best = misses(x)
    for _ in range(_STEPS):  # Gauss-Newton steps, each halved after one that did not help.
        trial = (x + length * bounded_step(best, low - x, high - x)[0]).clip(low, high)
        found = misses(trial)
        helps = (found[:, -1] ** 2).sum(1) <= (best[:, -1] ** 2).sum(1)
        x[helps], best[helps], length = trial[helps], found[helps], np.where(helps[:, None], 1.0, length / 2)
    return {name: values for name, values in module_values(scaling, x.T).items() if name in names}
