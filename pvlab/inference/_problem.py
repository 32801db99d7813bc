"""One curve under one likelihood: its data, its optimum, and its quantities in a user's units."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize

from pvlab import __version__, diode
from pvlab.curves import is_per_area
from pvlab.extraction import fit_curves, screened
from pvlab.extraction.inputs import one_curve
from pvlab.inference import _kernels as kernels
from pvlab.inference._ive import supply
from pvlab.inference._kernels import FOOT, RESIDUAL
from pvlab.inference._priors import Prior, scaled_priors
from pvlab.inference._residuals import Noise, examine
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, thermal_voltage, units_of

LIKELIHOODS = {"nsed": kernels.NSED, "irradiance": kernels.NORMAL, "log_irradiance": kernels.LOG_NORMAL}
MIN_POINTS = 10
_SEARCHED = ("i_sc", "saturation_current", "nNsVth", "resistance_series", "the shunt")
_MANY_POINTS = 100  # From here on, sigma_v/sigma_i is known too well to widen any interval.
_LEAST_NOISE = 1e-8  # Relative to the curve. Below it, rounding would roughen the density.


class Scale(NamedTuple):
    """The units of the kernels, and Ns*k*T/q in V (NaN when unknown)."""

    volt: float
    ampere: float
    thermal: float

    @property
    def ohm(self) -> float:
        return self.volt / self.ampere

    def parameters(self, fit: xr.Dataset) -> Array:
        """The kernels' parameters, from one curve's fit."""
        i_sc, i0, rs, rsh, a = (fit[name].item() for name in ("i_sc", *PARAMETERS[1:]))
        volt, ampere, ohm = self.volt, self.ampere, self.ohm
        return np.array([i_sc / ampere, math.log(i0 / ampere), volt / a, rs / ohm, ohm / rsh])

    def quantities(self, p: Array) -> dict[str, Array]:
        """Parameters and key points, from the kernels' parameters on the first axis."""
        i_sc, log_i0, b, rs, g = p
        with np.errstate(divide="ignore"):
            others = (np.exp(log_i0) * self.ampere, rs * self.ohm, self.ohm / g, self.volt / b)
        parameters = (supply(0.0, i_sc * self.ampere, *others), *others)
        found = dict(zip(PARAMETERS, parameters, strict=True), conductance_shunt=g / self.ohm)
        if math.isfinite(self.thermal):
            found["n"] = found["nNsVth"] / self.thermal
        return found | diode.key_points(*parameters)


class Problem(NamedTuple):
    """A curve fitted by maximum likelihood, in the kernels' units."""

    data: kernels.Data
    scale: Scale
    prior: kernels.Priors
    optimum: Array
    jacobian: Array  # Of the widened residuals.
    slope: Array  # Of half their sum of squares: not zero against a limit.
    squares: float
    noise: Noise
    open_ratio: bool  # Whether sigma_v/sigma_i is to be sampled.
    ramp_freedom: float  # See `kernels.Model`.
    extrapolated: tuple[str, ...]  # The key points beyond the sweep.
    undetermined: tuple[str, ...]  # The parameters that `fit_curves` calls so, if it shares the likelihood.
    per_area: bool
    attrs: dict[str, Any]

    @property
    def points(self) -> int:
        return len(self.jacobian)

    def variance(self, fitted: int) -> float:
        """Of the residuals: as known, or their sum of squares over the points less `fitted`."""
        return self.squares / (self.points - fitted) if self.noise.sigma is None else self.noise.sigma**2

    def units(self, names: Any) -> dict[str, str]:
        return {name: units_of(name, per_area=self.per_area) for name in names}


def _check_noise(likelihood: str, **given: float | None) -> None:
    if likelihood not in LIKELIHOODS:
        raise ValueError(f"likelihood must be one of {', '.join(LIKELIHOODS)}, not {likelihood!r}")
    for name, value in given.items():
        if value is not None and (name == "sigma_e") == (likelihood == "nsed"):
            raise ValueError(f"{name} has no part in the likelihood {likelihood!r}")
        if value is not None and not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ValueError(f"{name} must be one number, zero or positive, not {value!r}")
    if given["sigma_e"] == 0 or given["sigma_v"] == given["sigma_i"] == 0:
        raise ValueError("the stated noise is zero, which no likelihood allows")


def _has_readings(one: xr.Dataset) -> bool:
    """Whether E was read at each point. One value for a whole curve says nothing about its noise."""
    return "effective_irradiance" in one and "point" in one["effective_irradiance"].dims


def _points(one: xr.Dataset, kind: int, curve: int) -> tuple[Array, int]:
    """Rows of V, I and E (or ln E), and the number of points that lack one of them."""
    voltage, current = one["voltage"].values[0], one["current"].values[0]
    light = np.ones_like(voltage)
    if kind != kernels.NSED and _has_readings(one):
        light = one["effective_irradiance"].broadcast_like(one["voltage"]).values[0]
        if (light <= 0).any():
            raise ValueError("effective_irradiance must be positive at every point")
    rows = np.column_stack([voltage, current, np.log(light) if kind == kernels.LOG_NORMAL else light])
    known = np.isfinite(rows).all(axis=1)
    if known.sum() < MIN_POINTS:
        raise ValueError(
            f"curve {curve} has {known.sum()} points to use, and at least {MIN_POINTS} are needed"
        )
    return rows[known].astype(float), int(np.sum(~known & ~(np.isnan(voltage) & np.isnan(current))))


def _findings(fit: xr.Dataset, varying_light: bool) -> tuple[list[str], tuple[str, ...]]:
    """The fit's warnings that hold for the posterior too, and the parameters that it leaves undetermined."""
    said = fit["warning"].item().split("; ")
    loose = "".join(text for text in said if "do not determine" in text)
    if varying_light:  # The fit takes the light to be steady, so its misfit means nothing.
        said = [text for text in said if "left out" in text or "extrapolat" in text]
    return [text for text in said if text != loose], tuple(name for name in PARAMETERS if name in loose)


def residual_table(p: Array, data: kernels.Data) -> Array:
    """A row a point; see `kernels.misfit`."""
    table = np.empty((len(data.points), kernels.COLUMNS))
    kernels.misfit(p, data, table)
    return table


def _in_order(p: Array, data: kernels.Data) -> kernels.Data:
    """Points that are no sweep, put in order along the model: misfit shows only between neighbours.

    In order of measured voltage, noise in that voltage would pass for misfit.
    """
    voltage = data.points[:, 0]
    if np.abs(np.diff(voltage)).mean() <= 0.2 * np.ptp(voltage):
        return data
    return data._replace(points=data.points[np.argsort(residual_table(p, data)[:, FOOT], kind="stable")])


def _reached(p: Array, data: kernels.Data) -> Array:
    """The `residual_table`, if it is finite."""
    table = residual_table(p, data)
    if not (np.abs(table) < 1e100).all():
        raise ValueError(
            "the model cannot reach every point of the curve: check the prior's limits and units, and "
            "under an irradiance likelihood that no point lies below the dark curve"
        )
    return table


def _maximise(start: Array, data: kernels.Data, prior: kernels.Priors) -> tuple[Array, list[str]]:
    """The optimum within the prior's limits, and any doubts about it."""
    low, high = prior.low, prior.high
    start = np.clip(start, low, high)
    _reached(start, data)
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda p: residual_table(p, data)[:, RESIDUAL],
            start,
            lambda p: _reached(p, data)[:, :5],
            (low, high),
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-14,
            gtol=None,
            max_nfev=1000,
        )
    optimum = np.where(found.x - low < 1e-12, low, found.x)
    held = (high - optimum < 1e-9) | ((optimum - low < 1e-9) & (low != 0))
    doubts = [f"the optimum lies on the prior's limit for {name}" for name in np.array(_SEARCHED)[held]]
    return optimum, doubts + ["the search for the optimum did not converge"] * (not found.success)


def fit_problem(
    curves: xr.Dataset,
    curve: int,
    likelihood: str,
    prior: Prior | None,
    *,
    sigma_v: float | None,
    sigma_i: float | None,
    sigma_e: float | None,
    widen: bool,
    screen: bool | None,
) -> Problem:
    """Check the inputs, find the optimum within the prior's limits, and examine its residuals."""
    _check_noise(likelihood, sigma_v=sigma_v, sigma_i=sigma_i, sigma_e=sigma_e)
    one, kind = one_curve(curves, curve), LIKELIHOODS[likelihood]
    _points(one, kind, curve)  # Too few points are named before any fault that the fit finds.
    varying_light = kind != kernels.NSED and _has_readings(one)
    screen = False if screen is None and varying_light else screen
    fits = fit_curves(one, sigma_v=sigma_v, sigma_i=sigma_i, screen=screen, scheduler="")
    fit = fits.isel(curve=0)
    if not fit["ok"]:
        raise ValueError(f"curve {curve} cannot be fitted: {fit['reason'].item()}")
    dropped = int(fit["points_left_out"])
    points, incomplete = _points(screened(one, fits) if dropped else one, kind, curve)
    warnings, undetermined = _findings(fit, varying_light)
    warnings += [f"points left out for want of an irradiance reading: {incomplete}"] * bool(incomplete)
    attrs: dict[str, Any] = {"likelihood": likelihood, "curve": int(curve), "points": len(points)}
    attrs |= {"points_left_out": dropped}
    sigma = 1.0 if sigma_v is not None and sigma_i is not None else sigma_e

    volt, ampere = points[:, :2].max(axis=0)
    cells, celsius = (
        one[name].item() if name in one else math.nan for name in ("cells_in_series", "temperature")
    )
    scale = Scale(volt, ampere, cells * thermal_voltage(celsius))
    points[:, :2] /= volt, ampere
    spreads, floor = (0.0, 0.0), _LEAST_NOISE
    if kind == kernels.NSED:
        attrs |= {name: fit[name].item() for name in ("sigma_v", "sigma_i")}
        spreads = (attrs["sigma_v"] / volt, max(attrs["sigma_i"] / ampere, _LEAST_NOISE))
        floor /= math.hypot(*spreads)
    data = kernels.Data(points, kind, *spreads)

    priors = scaled_priors(prior, volt, ampere)
    optimum, doubts = _maximise(scale.parameters(fit), data, priors)
    data = _in_order(optimum, data)
    table = _reached(optimum, data)
    noise = examine(table, data.points[:, 1], optimum, sigma, floor, adjust=widen)
    warning = "; ".join(filter(None, [noise.warning, *doubts, *warnings]))
    attrs |= {"widening": noise.widening, "warning": warning, "pvlab_version": __version__}
    jacobian, errors = table[:, :5], table[:, RESIDUAL]
    moved = noise.shrink @ optimum + noise.offset
    _reached(moved, data)

    # The ramp's middle four fifths show sigma_v apart from the residuals. An exact ramp shows it to be nil.
    on_ramp = fit["noise_method"].item() == "combined"
    estimated = kind == kernels.NSED and sigma_v is None and sigma_i is None and noise.sigma is None
    exact = on_ramp and data.sigma_v < 1e-3 * data.sigma_i
    return Problem(
        data=data,
        scale=scale,
        prior=priors,
        optimum=optimum,
        jacobian=jacobian @ noise.shrink,
        slope=(errors + jacobian @ (moved - optimum)) @ jacobian @ noise.shrink,
        squares=float(errors @ errors),
        noise=noise,
        open_ratio=estimated and not exact and noise.widening == 1 and len(points) < _MANY_POINTS,
        ramp_freedom=0.8 * len(points) - 2 if on_ramp else 0.0,
        extrapolated=tuple(name for name in KEY_POINTS if math.isnan(fit[f"measured_{name}"].item())),
        undetermined=undetermined if kind == kernels.NSED else (),
        per_area=is_per_area(one),
        attrs=attrs,
    )
