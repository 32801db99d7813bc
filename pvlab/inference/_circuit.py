"""The posterior of any `CurveModel`, or of two diodes, in numpy and at many points at once.

The likelihood. At the optimum, the plain solver has found each reading's nearest point on the curve. Another
model's residual is the optimum's, plus its own distance from that point. Every model that the data allow
passes within the noise of those points, so one step of Newton's method gives that distance.

The sampler's coordinates. Two exponentials trade against each other along a thin, bent valley. But given the
parameters in which the current is not linear, the linear ones are nearly normal, with a mean and a covariance
that least squares gives. So the sampler has the former as they are, and the latter as normal scores of that
distribution. This straightens the valley, and changes nothing in the posterior.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pvlab.curves import is_per_area
from pvlab.diode import terminals
from pvlab.diode.curve_model import CurveModel
from pvlab.diode.model_function import usual_name
from pvlab.extraction.optimum import solver_fit
from pvlab.extraction.solver import errors
from pvlab.extraction.solver.algebra import orthonormal
from pvlab.extraction.solver.descent import FINE, minimise, solve_linear
from pvlab.extraction.solver.distance import Fit
from pvlab.extraction.solver.law import is_saturation
from pvlab.findings import Finding
from pvlab.inference._fitted import fit_and_screen, limit_warnings, volts_per_ideality
from pvlab.inference._priors import Prior, Stated, stated_priors
from pvlab.inference._residuals import Noise, examine, inverse_root
from pvlab.inference._sampling import Target
from pvlab.inference._verdicts import Facts
from pvlab.quantities import Array

# Where a parameter has no bound, the default prior ends at this many times its size, or its term's current.
_WIDE = 10.0
_POINTS_AT_ONCE = 20_000  # Readings times models in one call, which then stays in the processor's cache.
_ROUNDING = 1e-8  # Of the largest current. Smaller residuals are no noise.
_SECOND_DIODE = ("saturation_current_2", "nNsVth_2", "n_2")
_UNSUPPORTED = Finding("one_diode", "the curve does not support a second diode")
_INSEPARABLE = Finding("inseparable", "the curve cannot separate it from other parameters")


def _truncated(score: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Map normal scores onto a standard normal between two limits. Also return the log of the map's slope."""
    side = np.where(low > -high, -1.0, 1.0)  # The lower tail keeps its digits, so the upper one is mirrored.
    below, above = special.log_ndtr(np.sort([side * low, side * high], axis=0))
    mass = above + np.log(-np.expm1(below - above))
    value = side * special.ndtri_exp(np.logaddexp(below, mass + special.log_ndtr(side * score)))
    return value, mass + (value**2 - score**2) / 2


class Circuit(NamedTuple):
    """One curve at a model's optimum. `many` is the log posterior of so many `clones` of it."""

    fit: Fit  # Its bounds are the prior's limits.
    priors: dict[int, Stated]  # The user's, by the parameter's column.
    noise: Noise
    basis: Array  # What the parameters can do to the residuals, as orthonormal rows.
    is_ordered: bool  # Whether the first of two diodes must have the lower ideality.
    pivot: tuple[Any, float]  # The centre and width of the idealities' coordinates; see `_unpacked`.
    thermal: float  # Ns*k*T/q in V, or NaN.
    facts: Facts
    fisher: Array  # The variance of each quantity, from the Fisher information.
    clones: int = 1

    @property
    def linear(self) -> np.ndarray:
        return self.fit.free[0] & self.fit.law.linear

    @property
    def others(self) -> np.ndarray:
        return self.fit.free[0] & ~self.fit.law.linear

    @property
    def is_ideality(self) -> np.ndarray:
        """The default prior is flat in the logarithms of these."""
        return np.array([usual_name(name) == "nNsVth" for name in self.fit.law.names]) & self.others

    def _unpacked(self, points: Array) -> Array:
        """Return the solver's coordinates at the sampler's points, but with the optimum's linear ones.

        Where one diode fits the curve, either of two can play its part, with an ideality held tightly, while
        the other roams. The posterior is then a thin cross. A hyperbolic sine about that ideality widens its
        arms.
        """
        coordinates = np.repeat(self.fit.coordinates, len(points), axis=0)
        coordinates[:, self.others] = points[:, : self.others.sum()]
        centre, width = self.pivot
        return np.where(self.is_ideality, centre * np.exp(width * np.sinh(coordinates)), coordinates)

    @property
    def variance(self) -> float:
        """Of the residuals, as stated or estimated."""
        return self.noise.variance(self.fit.cost[0], len(self.fit.residual[0]) - self.fit.free.sum())

    def _widened(self, residuals: Array) -> Array:
        """Shrink the residuals in each direction by as much as misfit makes the fit less certain there.

        A change of the curve outside the basis is smooth too, and shrinks as the least certain one does.
        """
        if self.noise.shrink is None:
            return residuals
        least = np.linalg.svd(self.noise.shrink, compute_uv=False).min()
        within = self.noise.shrink.T - least * np.eye(len(self.basis))
        return least * residuals + residuals @ self.basis.T @ within @ self.basis

    def _junction_voltage(self, coordinates: Array) -> Array:
        """Return x at the optimum's nearest points, under each row's series resistance."""
        fit = self.fit
        return fit.x + fit.law.resistance(coordinates - fit.coordinates) * fit.modelled

    def _terms(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the current without the linear terms, and what a unit of each linear parameter adds."""
        x, size = self._junction_voltage(coordinates), np.broadcast_to(self.fit.size, coordinates.shape)
        return self.fit.law.gradient(x, np.where(self.linear, 0.0, coordinates), size, self.linear)

    def _placed(self, points: Array) -> tuple[Array, Array]:
        """Return the solver's coordinates at the sampler's points, and the log of the weight of each.

        The weight is the map's slope, times the default prior of the linear parameters. That is flat in the
        largest current which each term carries. For a diode, whose ideality the data hold, it is as if flat
        in ln I0, but it does not pile up at a diode without current.
        """
        fit, columns = self.fit, np.flatnonzero(self.linear)
        coordinates, scores = self._unpacked(points), points[:, self.others.sum() :]
        rest, terms = self._terms(coordinates)
        at_optimum = np.abs(self._terms(fit.coordinates)[1]).max(2) * np.abs(fit.coordinates[:, columns])
        unit = np.maximum(at_optimum, np.abs(fit.current).max()) / np.abs(terms).max(2)
        rows = np.hstack([terms * unit[..., None], (rest - fit.modelled)[:, None]]) * -fit.weight
        rows[:, -1] += fit.residual
        rows = self._widened(rows)
        products = np.nan_to_num(rows @ rows.mT * (self.clones / self.variance), posinf=0.0, neginf=0.0)
        normal = products[:, :-1, :-1]
        normal = normal + np.eye(len(columns)) * (1 + 1e-13 * normal)  # No term is far above its unit.
        root, mean = np.linalg.cholesky(normal), -np.linalg.solve(normal, products[:, :-1, -1:])[..., 0]

        # Each linear parameter in turn is placed within its limits, given those before it (Geweke 1991).
        log_weight, apart = np.zeros(len(points)), np.zeros_like(mean)
        for j, k in reversed(list(enumerate(columns))):
            centre = mean[:, j] - (root[:, :, j] * apart).sum(1) / root[:, j, j]
            limits = np.array([fit.low[:, k], fit.high[:, k]]) / unit[:, j]
            limits = limits if k in self.priors else limits.clip(-_WIDE, _WIDE)
            value, log_slope = _truncated(scores[:, j], *((limits - centre) * root[:, j, j]))
            value = (centre + value / root[:, j, j]).clip(*limits)
            apart[:, j], coordinates[:, k] = value - mean[:, j], value * unit[:, j]
            log_weight += log_slope + np.log((unit[:, j] if k in self.priors else 1) / root[:, j, j])
        return coordinates, log_weight

    def _log_posterior(self, points: Array) -> Array:
        fit, law, (coordinates, value) = self.fit, self.fit.law, self._placed(points)
        value += np.log(np.cosh(points[:, np.flatnonzero(self.is_ideality[self.others])])).sum(1)
        powers = np.select([self.is_ideality | law.logarithmic, law.reciprocal], [0, -1], 1)
        for k, prior in self.priors.items():
            value += prior.log_density(law.values(coordinates)[:, k], powers[k])
        current, conductance, _ = law.along(self._junction_voltage(coordinates), coordinates, fit.span)
        distance = (current - fit.modelled) * fit.stretch / (1 + law.resistance(coordinates) * conductance)
        excess = (self._widened(fit.residual - fit.weight * distance) ** 2).sum(1)
        excess -= (self._widened(fit.residual) ** 2).sum()
        if self.noise.sigma is None:  # The noise's size is integrated out, under a prior flat in its log.
            return value - self.clones * fit.points / 2 * np.log1p(excess / fit.cost)
        return value - self.clones * excess / (2 * self.variance)

    @np.errstate(all="ignore")
    def many(self, points: Array) -> Array:
        coordinates, found = self._unpacked(points), np.full(len(points), -np.inf)
        inside = ((self.fit.low <= coordinates) & (coordinates <= self.fit.high)).all(1)
        if self.is_ordered:
            inside &= np.greater(*coordinates[:, self.is_ideality].T)
        for rows in self._batches(np.flatnonzero(inside)):
            found[rows] = self._log_posterior(points[rows])
        return np.where(np.isfinite(found), found, -np.inf)

    def _batches(self, rows: np.ndarray) -> list[np.ndarray]:
        size = _POINTS_AT_ONCE // self.fit.points[0] + 1
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def __call__(self, point: Array) -> float:
        return float(self.many(point[None])[0])

    @np.errstate(all="ignore")
    def quantities(self, draws: Array) -> dict[str, Array]:
        """Return all that is reported, from draws on (parameter, chain, draw)."""
        law, points = self.fit.law, draws.reshape(len(draws), -1).T
        coordinates = np.vstack([self._placed(points[x])[0] for x in self._batches(np.arange(len(points)))])
        values, key = law.values(coordinates), {}
        if not self.fit.dark:
            key = terminals.key_points(law.junction(coordinates), law.resistance(coordinates))
        found = dict(zip(law.names, values.T, strict=True)) | law.model.derive(values) | key
        found["conductance_shunt"] = 1 / found.get("resistance_shunt", np.nan)
        found = _as_reported(found, self.thermal, self.fit.dark)
        return {name: found[name].reshape(draws.shape[1:]) for name in self.facts.units}

    @np.errstate(all="ignore")
    def target(self, clones: int) -> Target:
        """Return the posterior with `clones` copies of the data, and a first proposal from its curvature."""
        fit, free, count = self.fit, self.fit.free[0], self.others.sum()
        jacobian = self._widened(fit.jacobian[0, :-1][free]).T * np.sqrt(clones / self.variance)
        design = np.vstack([jacobian, np.diag(np.sqrt(12) / (fit.high - fit.low)[0, free])])
        (centre, width), is_ideality = self.pivot, self.is_ideality
        start = np.where(is_ideality, np.arcsinh(np.log(fit.coordinates / centre) / width), fit.coordinates)[
            0
        ]
        root, slope = inverse_root(design), (fit.coordinates[0] * width * np.cosh(start))[free]
        slope = np.maximum(slope, np.linalg.norm(root, axis=1))  # A longer jump would leave the sine's range.
        root = (root / np.where(is_ideality[free], slope, 1)[:, None])[self.others[free]]
        factor = np.eye(free.sum())
        factor[:count, :count] = np.linalg.qr(root.T).R.T
        start = np.append(start[self.others], np.zeros(self.linear.sum()))
        density = self._replace(clones=clones)
        return Target(density, start, factor, density.quantities, self.facts.units)


def _as_reported(found: dict[str, Array], thermal: float, dark: bool) -> dict[str, Array]:
    """Add the idealities to values or errors, and call the photocurrent of a dark sweep what it is."""
    if dark and "photocurrent" in found:
        found["current_offset"] = found.pop("photocurrent")
    return {x.replace("nNsVth", "n"): found[x] / thermal for x in found if x.startswith("nNsVth")} | found


def _within(fit: Fit, priors: dict[int, Stated]) -> Fit:
    """Return the optimum within the limits of the user's priors."""
    low, high = fit.low.copy(), fit.high.copy()
    for k, prior in priors.items():
        ends = np.sort(fit.law.coordinates(np.outer(prior.limits, np.ones(low.shape[1])))[:, k])
        low[0, k], high[0, k] = ends.clip(low[0, k], high[0, k])
        if not low[0, k] < high[0, k]:
            raise ValueError(f"the prior of {fit.law.names[k]} lies outside the model's bounds")
    fit = replace(fit, low=low, high=high, coordinates=fit.coordinates.clip(low, high))
    if not (fit := minimise(solve_linear(fit) if priors else fit, FINE)).cost[0] < np.inf:
        raise ValueError(
            "the model cannot reach every point of the curve: check the prior's limits and units"
        )
    return fit


@np.errstate(all="ignore")
def fit_circuit(
    curves: xr.Dataset,
    curve: int,
    model: str | CurveModel,
    prior: Prior | None,
    levels: dict[str, float | None],
    widen: bool,
    screen: bool | None,
) -> Circuit:
    """Fit the model as `fit_curves` does, and examine its residuals. `levels` holds the stated noise."""
    one, result, facts = fit_and_screen(curves, curve, "nsed", levels, screen, model)
    sigmas = {name: result[name].item() if level is None else level for name, level in levels.items()}
    fit = solver_fit(one, result, model, np.array([list(sigmas.values())]) ** 2)
    law, is_double = fit.law, not isinstance(model, CurveModel)
    if not fit.dark and levels["sigma_i_relative"]:
        raise ValueError("sigma_i_relative belongs to dark sweeps, and this curve is lit")
    priors = stated_priors(prior, law.model.parameters)
    bounded, fit = fit, _within(fit, priors)
    free, basis = fit.free[0], orthonormal(fit.jacobian[:, :-1])
    rows, root = basis.rows[0, ~basis.is_lost[0]], basis.root[0, ~basis.is_lost[0]]

    is_stated = None not in list(levels.values())[: 2 + fit.dark]
    fits_own, along = errors.covariance(fit, np.array([is_stated])), rows @ fit.jacobian[0, :-1].T
    under_drift = along @ fits_own.matrix[0] @ along.T if fits_own.widened[0] else None
    floor = _ROUNDING * np.abs(fit.current).max() * np.median(fit.weight) * (not fit.dark) + _ROUNDING
    noise = examine(rows.T, fit.residual[0], under_drift, 1.0 if is_stated else None, floor, widen=widen)
    wider = root if noise.shrink is None else np.linalg.solve(noise.shrink.T, root)
    variance = noise.variance(fit.cost[0], fit.points[0])
    values, spread = errors.quantities(fit, (variance * wider.T @ wider)[None])
    if "conductance_shunt" in values:
        values["resistance_shunt"] = 1 / values["conductance_shunt"]
        spread["resistance_shunt"] = spread["conductance_shunt"] * values["resistance_shunt"] ** 2
    thermal = volts_per_ideality(one)
    spread = _as_reported(spread, thermal, fit.dark)
    parameters = [x for x, is_free in zip(law.names, free, strict=True) if is_free]
    parameters = ["current_offset" if fit.dark and x == "photocurrent" else x for x in parameters]
    names = dict.fromkeys([*parameters, *(name for name, error in spread.items() if error[0] > 0)])

    remarks = {law.names[k]: _INSEPARABLE for k in np.flatnonzero(basis.inseparable[0] & free)}
    pivot = fit.coordinates, 1.0
    if is_double and not result["second_diode_supported"]:
        remarks = dict.fromkeys(_SECOND_DIODE, _UNSUPPORTED)
        pivot = (
            1 / result["nNsVth"].item(),
            np.clip(result["nNsVth_stderr"] / result["nNsVth"], 1e-5, 1).item(),
        )
    lowest = dict(zip(law.names, fit.low[0], strict=True))
    limits = {x: lowest[x] for x in names if np.isfinite(lowest.get(x, np.nan))}
    on_limit = (fit.coordinates == fit.high) & (fit.high < bounded.high)
    on_limit |= (fit.coordinates == fit.low) & (fit.low > bounded.low)
    facts = facts._replace(
        units={x: law.model.units_of(x, is_per_area(one)) for x in names},
        limits={
            x.replace("resistance_shunt", "conductance_shunt"): limit
            for x, limit in limits.items()
            if not (is_saturation(x) or x.startswith(("nNsVth", "resistance_shunt_")))
        },
        remarks=facts.remarks | remarks,
        warnings=[noise.warning, *limit_warnings(law.names, on_limit[0]), *facts.warnings],
        attrs=facts.attrs
        | {"model": result.attrs["model"], "parameters": ", ".join(parameters)}
        | sigmas
        | {"widening": noise.widening(root.T[free])},
    )
    # The linear parameters get their default limits with their terms, in `Circuit._placed`.
    room = np.where(
        law.linear, np.inf, _WIDE * (fit.size + np.linalg.norm(wider, axis=0) * np.sqrt(variance))
    )
    low = np.where(np.isinf(fit.low), fit.coordinates - room, fit.low)
    high = np.where(np.isinf(fit.high), fit.coordinates + room, fit.high)
    fisher = np.array([spread[x][0] ** 2 for x in names])
    return Circuit(
        replace(fit, low=low, high=high), priors, noise, rows, is_double, pivot, thermal, facts, fisher
    )
