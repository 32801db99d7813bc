"""Measure all points of a curve against the fit of some of them."""

from typing import NamedTuple

import numpy as np

from pvlab.extraction._engine import driver
from pvlab.extraction._engine.records import Options, Settings, Status
from pvlab.extraction._screen.outline import Sweeps, where
from pvlab.extraction._uncertainty import linearised
from pvlab.quantities import Array

_FALSE_ALARM = 0.004  # The chance that a clean curve has a point beyond its limit.
_GROUP_ALARM = 5e-3  # The chance that a group which follows the model fails one test.
# Where the model misses the curve anyway, limits widen by up to this factor, to this share of its size.
_LENIENCE, SLIGHT = 3.0, 0.005
_LEAST_NOISE = 1e-7  # Of the curve's size. Less is the rounding of an exact curve.


class Fit(NamedTuple):
    """What the engine found for the chosen points. Each field but the first is a column."""

    circuit: np.ndarray
    ok: np.ndarray
    sigma_v: Array
    sigma_i: Array
    on_ramp: np.ndarray
    misfit: np.ndarray
    rmse: Array

    @property
    def noise(self) -> Array:
        return np.hypot(self.sigma_v, self.sigma_i)

    def rows(self, rows: np.ndarray) -> "Fit":
        return Fit(*(x[rows] for x in self))

    def put(self, rows: np.ndarray, other: "Fit") -> None:
        for mine, new in zip(self, other, strict=True):
            mine[rows] = new


def fit(sweeps: Sweeps, chosen: np.ndarray, noise: Fit | None = None, quick: bool = False) -> Fit:
    """The default fit of the chosen points, under their own noise or that of another fit.

    A `quick` one does not look for misfit.
    """
    v, i = where(chosen, sweeps.v), where(chosen, sweeps.i)
    settings = Settings.full(len(v), np.nan)
    if noise:
        settings["sigma_v"], settings["sigma_i"] = noise.sigma_v[:, 0], noise.sigma_i[:, 0]
    found = driver.regress(v, i, settings, Options(find_drift=not quick))[:, None]
    ok = (found["status"] == Status.OK.value) | (found["status"] == Status.DIVERGED.value)
    sigma_v, sigma_i = where(ok, found["sigma_v"]), np.maximum(found["sigma_i"], _LEAST_NOISE)
    return Fit(
        found["circuit"][:, 0], ok, sigma_v, sigma_i, found["used_ramp"], found["widened"], found["rmse"]
    )


class Distances(NamedTuple):
    """Each point's distance from a fit in standard deviations of the noise, and what goes with it."""

    z: Array
    J: Array  # Its derivatives by the parameters, on the last axis.
    share: Array  # The part of its variance that the voltage causes.
    current: Array  # The model's, at the nearest point.


def distances(sweeps: Sweeps, model: Fit) -> Distances:
    """The distances of all points, whether or not they were fitted; 0 for missing ones."""
    v, i, circuit = sweeps.v, sweeps.i, model.circuit[:, None]
    x = driver.project(v, i, model.circuit, (model.sigma_v / model.sigma_i)[:, 0]).diode_voltage
    f, h, gradient = linearised(circuit, x)
    from_v, rs = (model.sigma_v * h) ** 2, circuit["resistance_series"]
    variance = from_v + (model.sigma_i * (1 + rs * h)) ** 2
    weight = 1 / np.sqrt(variance)
    z, J = (i - f + h * (v + rs * i - x)) * weight, gradient * weight[..., None]
    lost = ~np.isfinite(z)
    J[lost], z[lost] = 0.0, 1e9 * (sweeps.known & model.ok)[lost]
    return Distances(z, J, np.where(lost, 0.0, from_v / variance), f)


def _covariance(J: Array, chosen: np.ndarray) -> Array:
    """Of the parameters, by the chosen points. A little damping keeps undetermined ones finite."""
    normal = (J * chosen[..., None]).mT @ J
    scale = np.sqrt(np.diagonal(normal, axis1=1, axis2=2)).clip(1e-150)
    scale = scale[:, :, None] * scale[:, None]
    return np.linalg.inv(np.nan_to_num(normal / scale) + 1e-13 * np.eye(5)) / scale


def deviations(found: Distances, chosen: np.ndarray) -> tuple[Array, Array]:
    """The distances in their own standard deviations, and the freedom that the fit leaves each chosen point.

    With the leverage h, a fitted point's distance has the variance 1 - h, and any other's 1 + h.
    """
    leverage = np.einsum("cpk,cpk->cp", found.J @ _covariance(found.J, chosen), found.J)
    variance = np.where(chosen, 1 - leverage, 1 + np.abs(leverage)).clip(1e-4)
    return found.z / np.sqrt(variance), variance * chosen


def _freedom(model: Fit, share: Array, free: Array) -> tuple[Array, Array]:
    """The degrees of freedom behind the noise of the current and of the voltage, as columns."""
    total, steep = free.sum(1, keepdims=True), (share * free).sum(1, keepdims=True)
    return np.fmax(total - steep, 3.0), np.fmax(np.where(model.on_ramp, total, steep), 3.0)


def _lenience(model: Fit, limit: Array) -> Array:
    slight = SLIGHT / (limit * model.noise)
    return np.where(model.misfit, slight.clip(1.0, _LENIENCE), 1.0)


def excess(sweeps: Sweeps, model: Fit, chosen: np.ndarray) -> tuple[Array, Array]:
    """Each point's deviation from the fit of the chosen ones: signed, and as a multiple of its limit."""
    from scipy.special import stdtrit

    found = distances(sweeps, model)
    z, free = deviations(found, chosen)
    tail = 0.5 * _FALSE_ALARM / sweeps.points
    flat, steep = (-stdtrit(dof, tail) for dof in _freedom(model, found.share, free))
    # Noise that grows with the current is larger on the plateau than the fit's one level says.
    plateau = chosen & (sweeps.i > 0.9)
    louder = np.sum(z**2, 1, where=plateau, keepdims=True) / plateau.sum(1, keepdims=True)
    flat *= np.sqrt(np.fmax(louder, 1.0))
    limit = flat + (steep - flat) * found.share**2
    # An uncertain extrapolation is no excuse for a point that breaks the fall.
    z = np.where(sweeps.falling | (np.abs(z) > np.abs(found.z) / 2), z, found.z / 2)
    return z, np.abs(z) / (limit * _lenience(model, flat))


def follows(sweeps: Sweeps, inner: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each row, whether the points of `group` follow the model that the `inner` ones show.

    Two F tests, on the noise of the inner points alone: of how far the group pulls the fit from them, and
    of half the squares that the group adds.
    """
    from scipy.special import fdtri

    def total(values: Array, chosen: np.ndarray) -> Array:
        return np.sum(values, axis=1, where=chosen, keepdims=True)

    model, count = fit(sweeps, inner), group.sum(1, keepdims=True)
    joint = fit(sweeps, inner | group, noise=model, quick=True)
    alone, together = distances(sweeps, model), distances(sweeps, model._replace(circuit=joint.circuit))
    least = total(alone.z**2, inner)
    flat, steep = _freedom(model, alone.share, deviations(alone, inner)[1])
    dof = np.where(total(alone.share, group) > 0.5 * count, steep, flat)
    variance = np.fmax(least / (inner.sum(1, keepdims=True) - 5), 1.0) * _lenience(model, np.array(4.0)) ** 2
    pull, added = total(together.z**2, inner) - least, total(together.z**2, group)
    passes = joint.ok.copy()
    for squares, terms in ((pull, count.clip(max=4)), (0.5 * added, count)):
        passes &= squares <= variance * terms * fdtri(terms, dof, 1 - _GROUP_ALARM)
    # Rounding ties the readings of a plateau, as a limit does, but moves none by more than half a step.
    rounded = joint.ok & (added * model.sigma_i**2 < count * (0.5 * sweeps.resolution) ** 2)
    return (passes | rounded | ~model.ok | (count == 0))[:, 0]
