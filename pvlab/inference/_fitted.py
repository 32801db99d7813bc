"""The points that `fit_curves` keeps of one curve, and the single diode's optimum under each likelihood."""

import math
from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize

from pvlab import __version__, diode
from pvlab._arguments import check_choice, check_switches
from pvlab.curves import is_per_area
from pvlab.diode.curve_model import CurveModel
from pvlab.extraction import fit_curves, has_flag, left_out, screened
from pvlab.extraction.drift import covariance_under_drift
from pvlab.extraction.inputs import one_curve
from pvlab.findings import Finding, findings_of
from pvlab.inference import _kernels as kernels
from pvlab.inference._ive import supply
from pvlab.inference._kernels import FOOT, RESIDUAL, SHARE
from pvlab.inference._priors import Prior, scaled_priors
from pvlab.inference._residuals import Noise, examine, inverse_root
from pvlab.inference._verdicts import Facts
from pvlab.quantities import KEY_POINTS, PARAMETERS, UNITS, Array, thermal_voltage, units_of

LIKELIHOODS = {"nsed": kernels.NSED, "irradiance": kernels.NORMAL, "log_irradiance": kernels.LOG_NORMAL}
MIN_POINTS = 10  # Five for the parameters, and as many again to show the noise.
_SEARCHED = ("i_sc", "saturation_current", "nNsVth", "resistance_series", "the shunt")
_MANY_POINTS = 100  # From here on, sigma_v/sigma_i is known too well to widen any interval.
_LEAST_NOISE = 1e-8  # Relative to the curve. Below it, rounding would roughen the density.
_EXACT_VOLTAGE = 1e-3  # Of the current's noise, both relative to the curve. So little voltage noise is none.
_ON_LIMIT = 1e-9  # In the kernels' units. The search never lands exactly on a limit.
# The mean step between points, over the range of voltages. It is 1/3 if they are shuffled, and at most 1/9
# in a sweep.
_SWEEP_STEP = 0.2
# Of the largest voltage. Points this close are repeats: noise may set their order, and misfit is far wider.
_SAME_PLACE = 0.005
_BEYOND_SWEEP = Finding("beyond_sweep", "it lies beyond the sweep, so this is the model's extrapolation")


class Scale(NamedTuple):
    """The units of the kernels, and Ns*k*T/q in V (NaN when unknown)."""

    volt: float
    ampere: float
    thermal: float

    @property
    def ohm(self) -> float:
        return self.volt / self.ampere

    def parameters(self, fit: xr.Dataset) -> Array:
        """Return the kernels' parameters, from one curve's fit."""
        i_sc, i0, rs, rsh, a = (fit[name].item() for name in ("i_sc", *PARAMETERS[1:]))
        volt, ampere, ohm = self.volt, self.ampere, self.ohm
        return np.array([i_sc / ampere, math.log(i0 / ampere), volt / a, rs / ohm, ohm / rsh])

    def quantities(self, p: Array) -> dict[str, Array]:
        """Return the parameters and key points, from the kernels' parameters on the first axis."""
        i_sc, log_i0, b, rs, g = p
        with np.errstate(divide="ignore"):
            others = (np.exp(log_i0) * self.ampere, rs * self.ohm, self.ohm / g, self.volt / b)
        parameters = (supply(0.0, i_sc * self.ampere, *others), *others)
        found = dict(zip(PARAMETERS, parameters, strict=True), conductance_shunt=g / self.ohm)
        if math.isfinite(self.thermal):
            found["n"] = found["nNsVth"] / self.thermal
        return found | diode.key_points(*parameters)


class FittedCurve(NamedTuple):
    """A curve fitted by maximum likelihood, in the kernels' units."""

    data: kernels.Data
    scale: Scale
    prior: kernels.Priors
    optimum: Array
    jacobian: Array  # Of the widened residuals.
    slope: Array  # Of half their sum of squares: not zero against a limit.
    squares: float
    noise: Noise
    samples_ratio: bool  # Whether sigma_v/sigma_i is to be sampled.
    ramp_freedom: float  # See `kernels.Model`.
    shrink: Array  # The widened likelihood is the plain one, read at ``shrink @ p + offset``.
    offset: Array
    facts: Facts

    @property
    def points(self) -> int:
        return len(self.jacobian)

    def variance(self, parameters: int) -> float:
        """Return the residuals' variance: as stated, or estimated after fitting so many `parameters`."""
        return self.noise.variance(self.squares, self.points - parameters)


def _check_noise(likelihood: str, given: dict[str, float | None]) -> None:
    check_choice("likelihood", likelihood, LIKELIHOODS)
    for name, value in given.items():
        if value is not None and (name == "sigma_e") == (likelihood == "nsed"):
            raise ValueError(f"{name} has no part in the likelihood {likelihood!r}")
        if value is not None and not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ValueError(f"{name} must be one number, zero or positive, not {value!r}")
    if (
        given.get("sigma_e") == 0
        or given["sigma_v"] == given["sigma_i"] == (given.get("sigma_i_relative") or 0) == 0
    ):
        raise ValueError("the stated noise is zero, which no likelihood allows")


def _has_readings(one: xr.Dataset) -> bool:
    """Return True if E was read at each point. One value for a whole curve says nothing about its noise."""
    return "effective_irradiance" in one and "point" in one["effective_irradiance"].dims


def _points(one: xr.Dataset, kind: int, curve: int) -> tuple[Array, list[Finding]]:
    """Return rows of V, I and E (or ln E), and a warning if some points lack one of the three."""
    voltage, current = one["voltage"].values[0], one["current"].values[0]
    light = np.ones_like(voltage)
    if kind != kernels.NSED and _has_readings(one):
        light = one["effective_irradiance"].broadcast_like(one["voltage"]).values[0]
        if (light <= 0).any():
            raise ValueError("effective_irradiance must be positive at every point")
    rows = np.column_stack([voltage, current, np.log(light) if kind == kernels.LOG_NORMAL else light])
    known = np.isfinite(rows).all(axis=1)
    if (count := known.sum()) < MIN_POINTS:
        raise ValueError(f"curve {curve} has {count} points to use, and at least {MIN_POINTS} are needed")
    lacking = int(np.sum(~known & ~(np.isnan(voltage) & np.isnan(current))))
    wording = "points left out for want of an irradiance reading: {count}"
    return rows[known].astype(float), [Finding("no_irradiance", wording, count=lacking)] if lacking else []


def fit_and_screen(
    curves: xr.Dataset,
    curve: int,
    likelihood: str,
    levels: dict[str, float | None],
    screen: bool | None,
    model: str | CurveModel = "single",
) -> tuple[xr.Dataset, xr.Dataset, Facts]:
    """Let `fit_curves` choose the points. Return the curve with those alone, its fit, and what that shows."""
    _check_noise(likelihood, levels)
    one = one_curve(curves, curve)
    _points(one, LIKELIHOODS[likelihood], curve)  # Too few points are named before any fault of the fit.
    varying_light = likelihood != "nsed" and _has_readings(one)
    screen = False if screen is None and varying_light else screen
    stated = {name: levels[name] for name in ("sigma_v", "sigma_i")}
    fits = fit_curves(one, **stated, screen=screen, model=model, scheduler="")  # type: ignore[arg-type]
    fit, (found,) = fits.isel(curve=0), findings_of(fits)
    if not fit["ok"]:
        wording, (reasons,) = "curve {curve} cannot be fitted: {reasons}", findings_of(fit, "reason")
        raise ValueError(Finding("not_fitted", wording, curve=curve, reasons=reasons))
    undetermined = [name for x in found if x.code == "undetermined" for name in x.values["parameters"]]
    warnings: list[Finding | None] = [x for x in found if x.code != "undetermined"]
    if np.isfinite(fit.get("resistance_shunt_lower_limit", np.nan)).any():
        undetermined.append("resistance_shunt")
    if varying_light:  # The fit takes the light to be steady, so its misfit means nothing.
        about_points = {f"extrapolated_{name}" for name in KEY_POINTS} | set(left_out(one, fits).values.flat)
        warnings = [x for x in found if x.code in about_points]
    kept = screened(one, fits) if (dropped := int(fit["points_left_out"])) else one
    points, incomplete = _points(kept, LIKELIHOODS[likelihood], curve)
    attrs = {"likelihood": likelihood, "curve": int(curve), "points": len(points), "points_left_out": dropped}
    extrapolated = [name for name in KEY_POINTS if math.isnan(fit[f"measured_{name}"].item())]
    volt, ampere = (np.abs(points) if has_flag(fit, "no_light") else points)[:, :2].max(axis=0)
    return (
        kept,
        fit,
        Facts(
            units={name: units_of(name, per_area=is_per_area(one)) for name in UNITS},
            attrs=attrs | {"pvlab_version": __version__},
            warnings=[*warnings, *incomplete],
            extrapolated=extrapolated,
            undetermined=undetermined if likelihood == "nsed" else [],
            remarks=dict.fromkeys(extrapolated, _BEYOND_SWEEP),
            ohm=volt / ampere,
            limits={},
        ),
    )


def volts_per_ideality(one: xr.Dataset) -> float:
    """Return Ns*k*T/q in V, or NaN if the curve does not state its cells and temperature."""
    cells, celsius = (one[x].item() if x in one else math.nan for x in ("cells_in_series", "temperature"))
    return cells * thermal_voltage(celsius)


def limit_warnings(names: Sequence[str], on_limit: np.ndarray) -> list[Finding]:
    """Return a warning for each parameter whose optimum the prior has cut off."""
    wording = "the optimum lies on the prior's limit for {name}"
    return [Finding("on_prior_limit", wording, name=name) for name in compress(names, on_limit)]


def residual_table(p: Array, data: kernels.Data) -> Array:
    """Return each point's residual and its derivatives; `kernels.misfit` describes the columns."""
    table = np.empty((len(data.points), kernels.COLUMNS))
    kernels.misfit(p, data, table)
    return table


def _in_order(p: Array, data: kernels.Data) -> kernels.Data:
    """Put shuffled points in order along the model, since misfit shows only between neighbours.

    The order must not follow the noise, which would then pass for misfit. So it is that of each point's
    projection on the curve, not of its measured voltage, and repeated readings keep their own order.
    """
    voltage = data.points[:, 0]
    if np.abs(np.diff(voltage)).mean() <= _SWEEP_STEP * np.ptp(voltage):
        return data
    places = np.round(residual_table(p, data)[:, FOOT] / _SAME_PLACE)
    return data._replace(points=data.points[np.argsort(places, kind="stable")])


def _finite_table(p: Array, data: kernels.Data) -> Array:
    """Return the `residual_table`, or raise if it is not finite or its squares would overflow."""
    table = residual_table(p, data)
    if not (np.abs(table) < 1e100).all():
        raise ValueError(
            "the model cannot reach every point of the curve: check the prior's limits and units, and "
            "under an irradiance likelihood that no point lies below the dark curve"
        )
    return table


def _maximise(start: Array, data: kernels.Data, prior: kernels.Priors) -> tuple[Array, list[Finding]]:
    """Find the optimum within the prior's limits. Return it with any warnings about it."""
    low, high = prior.low, prior.high
    start = np.clip(start, low, high)
    _finite_table(start, data)
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda p: residual_table(p, data)[:, RESIDUAL],
            start,
            lambda p: _finite_table(p, data)[:, :5],
            (low, high),
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-14,
            gtol=None,
            max_nfev=1000,
        )
    optimum = np.where(found.x - low < 1e-12, low, found.x)  # The search stays a rounding error inside.
    # Rs = 0 and no shunt are limits that real devices reach, so they need no warning.
    on_limit = (high - optimum < _ON_LIMIT) | ((optimum - low < _ON_LIMIT) & (low != 0))
    warnings = limit_warnings(_SEARCHED, on_limit)
    if not found.success:
        warnings.append(Finding("diverged", "the search for the optimum did not converge"))
    return optimum, warnings


def fit_likelihood(
    curves: xr.Dataset,
    curve: int,
    likelihood: str,
    prior: Prior | None,
    sigma_v: float | None,
    sigma_i: float | None,
    sigma_e: float | None,
    widen: bool,
    screen: bool | None,
) -> FittedCurve:
    """Check the arguments of `pvlab.posterior`, find the optimum, and examine its residuals."""
    check_switches(widen=widen, screen=screen)

    # 1. `fit_curves` chooses the points, and gives the start and the noise levels.
    levels = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_e": sigma_e}
    one, fit, facts = fit_and_screen(curves, curve, likelihood, levels, screen)
    kind, attrs = LIKELIHOODS[likelihood], facts.attrs
    points, _ = _points(one, kind, curve)

    # 2. The kernels work in units of the curve's largest voltage and current.
    volt, ampere = points[:, :2].max(axis=0)
    scale = Scale(volt, ampere, volts_per_ideality(one))
    points[:, :2] /= volt, ampere
    spreads, floor = (0.0, 0.0), _LEAST_NOISE
    if kind == kernels.NSED:
        attrs |= {name: fit[name].item() for name in ("sigma_v", "sigma_i")}
        spreads = (fit["sigma_v"].item() / volt, max(fit["sigma_i"].item() / ampere, _LEAST_NOISE))
        floor /= math.hypot(*spreads)
    data, priors = kernels.Data(points, kind, *spreads), scaled_priors(prior, volt, ampere)

    # 3. The residuals at the optimum decide how far the likelihood is widened.
    optimum, of_optimum = _maximise(scale.parameters(fit), data, priors)
    data = _in_order(optimum, data)
    table = _finite_table(optimum, data)
    sigma = 1.0 if sigma_v is not None and sigma_i is not None else sigma_e
    jacobian, errors = table[:, :5], table[:, RESIDUAL]
    root, seen = inverse_root(jacobian), max(math.sqrt(errors @ errors / (len(errors) - 5)), floor)
    basis = jacobian @ root
    drifting = covariance_under_drift(basis, errors / seen, table[:, SHARE], data.points[:, 1])
    noise = examine(
        basis, errors, None if drifting is None else drifting * seen**2, sigma, floor, widen=widen
    )
    shrink = np.eye(5) if noise.shrink is None else root @ noise.shrink @ np.linalg.inv(root)
    centre = optimum - root @ basis.T @ errors  # Where the optimum would be without the domain's limits.
    offset = centre - shrink @ centre
    moved = shrink @ optimum + offset
    _finite_table(moved, data)

    # 4. The ratio of the two noise levels is sampled where the points leave it open.
    on_ramp = fit["noise_method"].item() == "combined"
    noise_is_estimated = kind == kernels.NSED and sigma_v is None and sigma_i is None and noise.sigma is None
    voltage_is_exact = on_ramp and data.sigma_v < _EXACT_VOLTAGE * data.sigma_i
    ratio_is_open = noise_is_estimated and not voltage_is_exact and len(points) < _MANY_POINTS
    return FittedCurve(
        data=data,
        scale=scale,
        prior=priors,
        optimum=optimum,
        jacobian=jacobian @ shrink,
        slope=(errors + jacobian @ (moved - optimum)) @ jacobian @ shrink,
        squares=float(errors @ errors),
        noise=noise,
        samples_ratio=ratio_is_open and noise.widening(root) == 1,
        # A line through the ramp's middle four fifths shows sigma_v, apart from the residuals.
        ramp_freedom=0.8 * len(points) - 2 if on_ramp else 0.0,
        shrink=shrink,
        offset=offset,
        facts=facts._replace(
            attrs=attrs | {"widening": noise.widening(root)},
            warnings=[noise.warning, *of_optimum, *facts.warnings],
            limits={
                "resistance_series": priors.low[kernels.RS] * scale.ohm,
                "conductance_shunt": priors.low[kernels.G] / scale.ohm,
            },
        ),
    )
