"""What the draws of one curve amount to: intervals that may reach a limit, and what they leave open."""

import numpy as np
import xarray as xr

from pvlab.inference._cloning import INESTIMABLE
from pvlab.inference._diagnostics import Chains
from pvlab.inference._kernels import NSED, RS, G
from pvlab.inference._problem import Problem
from pvlab.quantities import Array

_BEYOND = "it lies beyond the sweep, so this is the model's extrapolation"
_WIDEST_I0 = 50.0  # Of its 95 % interval, as a ratio: the factor of 7 either way of `fit_curves`.


def _lower_limits(problem: Problem) -> dict[str, float]:
    """The quantities whose least value, usually zero, is a fair one."""
    low, ohm = problem.prior.low, problem.scale.ohm
    return {"resistance_series": low[RS] * ohm, "conductance_shunt": low[G] / ohm}


def _interval(draws: Array, limit: float, level: float) -> tuple[float, float]:
    """The central interval, or the one from `limit` if none is shorter: no central one holds the limit."""
    below = (1 - level) * np.array([0.0, 0.125, 0.25, 0.5])
    lower, upper = np.quantile(draws, [below, below + level])
    lower[0] = limit
    choice = 0 if np.argmin(upper - lower) == 0 else -1
    return lower[choice], upper[choice]


def _run_to_limits(
    draws: dict[str, Array], lower: Array, upper: Array, problem: Problem, level: float
) -> None:
    """Let the intervals of one run reach Rs = 0 or no shunt, and hold what goes with that.

    Where the truth is on a limit, every draw lies to one side of it, and drags along whatever is correlated
    with it. So the other intervals take in those of the tenth of the draws that is nearest the limit.
    """
    at, limits = list(draws).index, _lower_limits(problem)
    for name, limit in limits.items():
        lower[at(name)], upper[at(name)] = _interval(draws[name], limit, level)
    reached = [name for name, limit in limits.items() if lower[at(name)] == limit]
    for name in reached:
        near = draws[name] <= np.quantile(draws[name], 0.1)
        for other in draws.keys() - {*reached, "resistance_shunt", "noise_variance"}:
            low, high = np.quantile(draws[other][near], [(1 - level) / 2, (1 + level) / 2])
            lower[at(other)], upper[at(other)] = min(lower[at(other)], low), max(upper[at(other)], high)
    g, shunt = at("conductance_shunt"), at("resistance_shunt")
    with np.errstate(divide="ignore"):
        lower[shunt], upper[shunt] = 1 / upper[g], 1 / lower[g]


def with_limits(result: xr.Dataset, problem: Problem) -> xr.Dataset:
    """Let intervals run to Rs = 0 or to no shunt, and mark the key points beyond the sweep."""
    lower, upper = result["lower"].values, result["upper"].values
    for run in np.ndindex(lower.shape[:-1]):
        draws = {name: result[name].values[run] for name in result["quantity"].values.tolist()}
        _run_to_limits(draws, lower[run], upper[run], problem, result.attrs["level"])

    beyond = np.isin(result["quantity"], problem.extrapolated)
    verdict, reason = result["verdict"].values, result["reason"].values
    if "clones" in result.dims:
        verdict, reason = np.where(beyond, INESTIMABLE, verdict), np.where(beyond, "", reason)
    reason = np.where(beyond & (reason == ""), _BEYOND, reason)
    return result.assign(
        verdict=("quantity", verdict), reason=("quantity", reason), extrapolated=("quantity", beyond)
    )


def left_open(run: Chains, problem: Problem, level: float) -> dict[str, str]:
    """The quantities that the curve as measured does not determine, and why.

    Cloning sharpens any maximum, even one that the noise alone has made, so it cannot find these. The
    rules are those of `fit_curves`, read from the posterior; what the fit leaves open is open here too.
    """
    draws, limits = dict(zip(run.names, run.values, strict=True)), _lower_limits(problem)
    rough = "the curve leaves it uncertain by about its own size, or more"
    reasons = dict.fromkeys(problem.undetermined, rough)

    # Zero is a fair value of these two, so a fifteenth of the curve's own scale is the least yardstick.
    least = {"resistance_series": problem.scale.ohm / 15, "conductance_shunt": 1 / (15 * problem.scale.ohm)}
    for name, values in draws.items():
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
        if name == "saturation_current":
            if high > _WIDEST_I0 * low:
                reasons[name] = f"its 95 % interval spans {np.log10(high / low):.1f} decades"
        elif name != "resistance_shunt" and high - low > 2 * max(middle, least.get(name, 0.0)):
            reasons[name] = rough

    def reaches_limit(name: str, level: float) -> bool:
        return bool(_interval(draws[name], limits[name], level)[0] == limits[name])

    # Under the thesis's likelihoods no fit has a say, and a shunt must stand out by three deviations.
    g = draws["conductance_shunt"]
    faint = g.mean() - limits["conductance_shunt"] < 3 * g.std()
    if reaches_limit("conductance_shunt", level):
        reasons["resistance_shunt"] = "the curve gives it a lower limit only"
    elif reaches_limit("conductance_shunt", 0.95) or (faint and problem.data.kind != NSED):
        reasons["resistance_shunt"] = "the curve hardly tells it from no shunt at all"
    if "resistance_series" in reasons and reaches_limit("resistance_series", level):
        reasons["resistance_series"] = "the curve gives it an upper limit only"
    reasons.pop("noise_variance", None)
    return reasons
