"""Maximum likelihood estimates with intervals from the Fisher information (Zaharatos, section 4.5)."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from pvlab.inference._diagnostics import check_level
from pvlab.inference._priors import Prior
from pvlab.inference._problem import Problem, fit_problem
from pvlab.inference._residuals import inverse_root
from pvlab.quantities import Array

INTERVALS = ("student", "asymptotic")


def fisher_covariance(problem: Problem, fitted: int) -> tuple[dict[str, float], Array]:
    """Every quantity at the optimum, and their inverse Fisher information, as widened.

    An unknown noise variance is the sum of squares over the points less `fitted`.
    """
    step = 1e-6  # Forward differences of second order: the optimum may lie on Rs = 0 or G = 0.
    shifts = step * np.hstack([np.zeros((5, 1)), np.eye(5), 2 * np.eye(5)])
    found = problem.scale.quantities(problem.optimum[:, None] + shifts)
    names, values = list(found), np.stack(list(found.values()))
    estimates = dict(zip(names, values[:, 0].tolist(), strict=True))
    variance = problem.variance(fitted)
    with np.errstate(invalid="ignore", over="ignore"):
        gradient = (4 * values[:, 1:6] - values[:, 6:] - 3 * values[:, :1]) / (2 * step)
        root = gradient @ inverse_root(problem.jacobian) * math.sqrt(variance)
        shunt = np.float64(estimates["resistance_shunt"])
        root[names.index("resistance_shunt")] = -(shunt**2) * root[names.index("conductance_shunt")]
        covariance = root @ root.T
    if problem.noise.sigma is None:
        estimates["noise_variance"] = variance
        covariance = np.pad(covariance, (0, 1))
        covariance[-1, -1] = 2 * variance**2 / (problem.points - fitted)
    return estimates, covariance


def _student(estimates: dict[str, float], stderr: Array, problem: Problem, tail: float) -> Array:
    """Limits on (2, quantity), each formed where its estimate is nearest to normal."""
    freedom = problem.points - 5
    reach = np.array([-1, 1]) * stats.t.isf(tail, freedom if problem.noise.sigma is None else math.inf)
    errors = dict(zip(estimates, stderr, strict=True))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        limits = {name: (value + reach * errors[name]).clip(0) for name, value in estimates.items()}
        i0 = estimates["saturation_current"]
        limits["saturation_current"] = i0 * np.exp(reach * errors["saturation_current"] / i0)
        limits["resistance_shunt"] = 1 / limits["conductance_shunt"][::-1]
    if problem.noise.sigma is None:
        limits["noise_variance"] = problem.squares / stats.chi2.isf([tail, 1 - tail], freedom)
    return np.stack(list(limits.values()), axis=1)


def maximum_likelihood(
    curves: xr.Dataset,
    curve: int = 0,
    *,
    likelihood: str = "nsed",
    intervals: str = "student",
    level: float = 0.95,
    prior: Prior | None = None,
    sigma_v: float | None = None,
    sigma_i: float | None = None,
    sigma_e: float | None = None,
    widen: bool = True,
    screen: bool | None = None,
) -> xr.Dataset:
    """The maximum likelihood estimate for one curve, with confidence intervals.

    Parameters
    ----------
    intervals
        "student" counts the five fitted parameters in the noise estimate, uses Student's t, and forms
        the intervals in ln I0, in shunt conductance and from chi-squared for the noise variance.
        "asymptotic" is the thesis's eq. 4.5: estimate ± z times the standard error, with the maximum
        likelihood estimate of the noise. On 50 points its 95 % intervals cover about 93 %.
    prior
        As for `pvlab.posterior`. Only its limits count here: they are the search's domain.
    curves, curve, likelihood, level, sigma_v, sigma_i, sigma_e, widen, screen
        As for `pvlab.posterior`.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``stderr``, ``lower``, ``upper`` and ``extrapolated`` on ``quantity``, and
        ``covariance`` on ``(quantity, other)``. Attributes as for `pvlab.posterior`, and
        ``sum_of_squares``.
    """
    if intervals not in INTERVALS:
        raise ValueError(f"intervals must be one of {', '.join(INTERVALS)}, not {intervals!r}")
    check_level(level)
    noise = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_e": sigma_e}
    problem = fit_problem(curves, curve, likelihood, prior, **noise, widen=widen, screen=screen)
    estimates, covariance = fisher_covariance(problem, 5 if intervals == "student" else 0)
    values, stderr, tail = np.array(list(estimates.values())), np.sqrt(np.diag(covariance)), (1 - level) / 2
    if intervals == "student":
        lower, upper = _student(estimates, stderr, problem, tail)
    else:
        with np.errstate(invalid="ignore"):
            lower, upper = values + stats.norm.isf(tail) * np.outer([-1, 1], stderr)
    columns = {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}
    names = list(estimates)
    columns["extrapolated"] = np.isin(names, problem.extrapolated)
    return xr.Dataset(
        {name: ("quantity", column) for name, column in columns.items()}
        | {"covariance": (("quantity", "other"), covariance)},
        coords={"quantity": names, "other": names, "unit": ("quantity", list(problem.units(names).values()))},
        attrs=problem.attrs | {"level": level, "intervals": intervals, "sum_of_squares": problem.squares},
    )
