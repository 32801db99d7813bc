"""Standard errors of a joint fit, and which parameters its data leave open."""

import numpy as np
import pandas as pd

from pvlab.findings import Finding
from pvlab.models._messages import finding
from pvlab.models._unknowns import UNKNOWNS, Scaling, jacobian, log_landmarks, value_gradients
from pvlab.models.module._joint import Observations, Solution, beta_residual, residuals, whitening
from pvlab.quantities import Array

# How well each parameter can be guessed from other modules, as a share of its own value. For alpha_sc it is
# a share of Isc per K, for R_s of Voc/Isc, and for mu_gamma of gamma_ref per K.
_GUESSED_TO = {"I_L_ref": 0.1, "I_o_ref": 2, "a_ref": 0.2, "gamma_ref": 0.2, "EgRef": 0.25, "R_s": 0.06}
_GUESSED_TO |= {"R_sh_ref": 1, "R_sh_0": 1, "R_sh_exp": 0.5, "alpha_sc": 7e-4, "mu_gamma": 1.5e-3}
_UNSEEN_SHUNT = 50  # Times Voc/Isc. A larger shunt takes under 2 % of the power.


def _sensor_errors(given: Observations, x: Array, white: Array, errors: Array) -> Array:
    """The conditions that would best explain each curve's whitened residuals."""
    conditions, count = given.conditions, len(white)
    here = log_landmarks(given.scaling, x, conditions)
    steps = [conditions * [[0.01], [0.0]], np.array([[0.0], [1.0]])]  # About what sensors get wrong.
    slopes = np.stack([log_landmarks(given.scaling, x, conditions + s) - here for s in steps], axis=-1)
    slopes = white @ slopes[:, :count]
    normal = slopes.mT @ slopes + 1e-6 * np.eye(2)
    moves = np.clip(-np.linalg.solve(normal, slopes.mT @ errors[:, :, None])[:, :, 0].T, -10, 10)
    return conditions + moves[0] * steps[0] + moves[1] * steps[1]


def standard_errors(
    given: Observations, solution: Solution, free: np.ndarray
) -> tuple[dict[str, float], pd.DataFrame]:
    """The standard error of each fitted parameter, and their covariance, under pvlib's names.

    The variance is the larger of two: the one from the fit's own model of noise and misfit, and
    the leave-one-curve-out one, which holds when noise differs between curves. To it is added the
    squared bias that noisy irradiance and temperature readings cause by flattening every slope.
    The covariance takes the larger along each of its axes, so that no prediction's error is understated.
    """
    scaling, x = given.scaling, solution.x
    spread = np.array([UNKNOWNS[name].spread for name in scaling.names])[free]
    white, root = whitening(solution.covariance), np.sqrt(solution.weight)[:, None]
    count, size = len(white), len(spread)

    def weighted_jacobian(conditions: Array) -> Array:
        return root[:, :, None] * (white @ jacobian(scaling, x, conditions)[:, :count][:, :, free]) * spread

    data, errors = weighted_jacobian(given.conditions), residuals(given, x) @ white.T
    rows = np.vstack([data.reshape(-1, size), beta_residual(given, x)[1][:, free] * spread, np.eye(size)])
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    factor = right.T / singular  # The covariance is factor @ factor.T.

    blocks = left[: data.size // size].reshape(data.shape)
    left_out = np.linalg.solve(1.001 * np.eye(count) - blocks @ blocks.mT, (root * errors)[:, :, None])
    influence = (blocks.mT @ left_out)[:, :, 0]
    moved = weighted_jacobian(_sensor_errors(given, x, white, errors)) - data
    bias = factor.T @ np.einsum("ckp,ck->p", moved, root * errors)

    renamed = {"a_ref": "gamma_ref"} if scaling.model == "pvsyst" else {}
    names = [renamed.get(name, name) for name, fitted in zip(scaling.names, free, strict=True) if fitted]
    gradients = value_gradients(scaling, x)
    along = np.array([gradients[name][free] * spread for name in names]) @ factor
    variance = np.maximum(solution.inflation * np.sum(along**2, 1), np.sum((along @ influence.T) ** 2, 1))
    stderr = np.sqrt(variance + (along @ bias) ** 2)
    sizes, axes = np.linalg.eigh(influence.T @ influence)
    root = along @ np.column_stack([axes * np.sqrt(np.maximum(sizes, solution.inflation)), bias])
    return dict(zip(names, stderr.tolist(), strict=True)), pd.DataFrame(root @ root.T, names, names)


def undetermined(scaling: Scaling, values: dict[str, float], stderr: dict[str, float]) -> list[str]:
    """Return the parameters whose standard error is no better than a guess from other modules."""
    sizes = values | {"alpha_sc": scaling.current, "R_s": scaling.voltage / scaling.current}
    sizes["mu_gamma"] = values.get("gamma_ref", 0)
    return [name for name, error in stderr.items() if not error <= _GUESSED_TO[name] * sizes[name]]


def explain(
    names: list[str], scaling: Scaling, shunt: float, shunt_stderr: float, span: str
) -> list[Finding]:
    """Return the warnings that say why these parameters are undetermined, in conditions of this `span`."""
    least = shunt / (1 + 2 * shunt_stderr / shunt)  # Two standard errors up in conductance
    is_unseen = "R_sh_ref" in names and least > _UNSEEN_SHUNT * scaling.voltage / scaling.current
    unseen = [name for name in names if is_unseen and name.startswith("R_sh")]
    groups = {"shunt_unseen": unseen, "undetermined": [name for name in names if name not in unseen]}
    return [
        finding(code, parameters=group, least=least, span=span) for code, group in groups.items() if group
    ]
