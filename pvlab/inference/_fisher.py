"""Maximum likelihood estimates with intervals from the Fisher information (Zaharatos, section 4.5)."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from pvlab._arguments import check_choice, check_level
from pvlab.inference._fitted import FittedCurve, fit_likelihood
from pvlab.inference._priors import Prior
from pvlab.inference._residuals import inverse_root
from pvlab.quantities import Array


def fisher_covariance(fitted: FittedCurve, parameters: int) -> tuple[dict[str, float], Array]:
    """Return every quantity at the optimum, and their covariance from the Fisher information, as widened.

    An unknown noise variance is the sum of squares over the points less `parameters`.
    """
    step = 1e-6  # Forward differences of second order: the optimum may lie on Rs = 0 or G = 0.
    shifts = step * np.hstack([np.zeros((5, 1)), np.eye(5), 2 * np.eye(5)])
    found = fitted.scale.quantities(fitted.optimum[:, None] + shifts)
    names, values = list(found), np.stack(list(found.values()))
    estimates = dict(zip(names, values[:, 0].tolist(), strict=True))
    variance = fitted.variance(parameters)
    with np.errstate(invalid="ignore", over="ignore"):
        gradient = (4 * values[:, 1:6] - values[:, 6:] - 3 * values[:, :1]) / (2 * step)
        root = gradient @ inverse_root(fitted.jacobian) * math.sqrt(variance)
        shunt = np.float64(estimates["resistance_shunt"])
        root[names.index("resistance_shunt")] = -(shunt**2) * root[names.index("conductance_shunt")]
        covariance = root @ root.T
    if fitted.noise.sigma is None:
        estimates["noise_variance"] = variance
        covariance = np.pad(covariance, (0, 1))
        covariance[-1, -1] = 2 * variance**2 / (fitted.points - parameters)
    return estimates, covariance


def _student(estimates: dict[str, float], stderr: Array, fitted: FittedCurve, tail: float) -> Array:
    """Return the lower and upper limits, each formed on the scale where its estimate is nearest to normal."""
    freedom = fitted.points - 5
    multiples = np.array([-1, 1]) * stats.t.isf(tail, freedom if fitted.noise.sigma is None else math.inf)
    errors = dict(zip(estimates, stderr, strict=True))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        limits = {name: (value + multiples * errors[name]).clip(0) for name, value in estimates.items()}
        i0 = estimates["saturation_current"]
        limits["saturation_current"] = i0 * np.exp(multiples * errors["saturation_current"] / i0)
        limits["resistance_shunt"] = 1 / limits["conductance_shunt"][::-1]
    if fitted.noise.sigma is None:
        limits["noise_variance"] = fitted.squares / stats.chi2.isf([tail, 1 - tail], freedom)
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
    """Estimate one curve's parameters by maximum likelihood, with intervals from the Fisher information.

    Parameters
    ----------
    curves : xarray.Dataset
        A curve set.
    curve : int
        The position of the curve in the set.
    likelihood : {"nsed", "irradiance", "log_irradiance"}
        "nsed" takes normal noise in voltage and current. The other two take both as exact, with normal or
        log-normal noise in the effective irradiance E. That is the set's ``effective_irradiance`` on
        ``(curve, point)``, or else 1, and the results hold at E = 1.
    intervals : {"student", "asymptotic"}
        "student" allows for the five fitted parameters in the noise estimate and uses Student's t. It forms
        the intervals in ln I0, in the shunt conductance, and from chi-squared for the noise variance.
        "asymptotic" is equation 4.5 of the reference: the estimate ± z standard errors, with the maximum
        likelihood estimate of the noise. On 50 points its 95 % intervals cover about 93 %.
    level : float
        The probability of the interval from ``lower`` to ``upper``.
    prior : dict, optional
        As for `pvlab.posterior`. Only its limits count here: they bound the search.
    sigma_v : float, optional
        The standard deviation of the voltage's noise in V. Noise that is not given is estimated.
    sigma_i : float, optional
        The standard deviation of the current's noise in A.
    sigma_e : float, optional
        The standard deviation of the noise in E or in ln E, under an irradiance likelihood.
    widen : bool
        Widen the intervals if the residuals are correlated, uneven, or larger than the stated noise.
    screen : bool, optional
        Leave out the points that `pvlab.fit_curves` leaves out. This is the default, unless the likelihood
        uses a reading of E at each point.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``stderr``, ``lower``, ``upper`` and ``extrapolated`` on ``quantity``, and
        ``covariance`` on ``(quantity, other)``. The attributes are those of `pvlab.posterior`, and
        ``sum_of_squares``.

    References
    ----------
    B. Zaharatos, PhD thesis, Colorado School of Mines, section 4.5.

    Examples
    --------
    >>> import pvlab
    >>> curves = pvlab.simulate(5.0, 5e-8, 0.3, 250.0, 1.15, points=60, sigma_v=2e-3, sigma_i=4e-4)
    >>> found = pvlab.inference.maximum_likelihood(curves).sel(quantity="resistance_series")
    >>> bool(found["lower"] < 0.3 < found["upper"])
    True
    """
    check_choice("intervals", intervals, ("student", "asymptotic"))
    check_level(level)
    fitted = fit_likelihood(curves, curve, likelihood, prior, sigma_v, sigma_i, sigma_e, widen, screen)
    estimates, covariance = fisher_covariance(fitted, 5 if intervals == "student" else 0)
    values, stderr, tail = np.array(list(estimates.values())), np.sqrt(np.diag(covariance)), (1 - level) / 2
    if intervals == "student":
        lower, upper = _student(estimates, stderr, fitted, tail)
    else:
        with np.errstate(invalid="ignore"):
            lower, upper = values + stats.norm.isf(tail) * np.outer([-1, 1], stderr)
    columns = {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}
    names = list(estimates)
    columns["extrapolated"] = np.isin(names, fitted.facts.extrapolated)
    return xr.Dataset(
        {name: ("quantity", column) for name, column in columns.items()}
        | {"covariance": (("quantity", "other"), covariance)},
        coords={
            "quantity": names,
            "other": names,
            "unit": ("quantity", [fitted.facts.units.get(x, "1") for x in names]),
        },
        attrs=fitted.facts.attributes()
        | {"level": level, "intervals": intervals, "sum_of_squares": fitted.squares},
    )
