"""What the draws of one curve amount to: intervals that may reach a limit, and what they leave open."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pvlab.extraction.solver.law import is_saturation
from pvlab.findings import Finding, as_attributes
from pvlab.inference._sampling import Chains
from pvlab.quantities import Array

# A quantity is left open when its 95 % interval is this many times its median: it then reaches about zero.
_WIDEST = 2.0
_WIDEST_I0 = 50.0  # The ratio of its interval's ends. This is the factor of 7 either way of `fit_curves`.
# Zero is a fair value of Rs and of the shunt conductance, so a narrow interval about zero determines them.
# Their medians count as at least this share of Voc/Isc, or of Isc/Voc: about the Rs of a sound module.
_SMALL_RESISTANCE = 1 / 15
# Under the irradiance likelihoods `fit_curves` does not judge the shunt. Its conductance must then lie this
# many standard deviations above its limit, which noise alone does in one case of 700.
_CLEAR_SHUNT = 3.0
_NEAR_LIMIT = 0.1  # The share of the draws that count as lying at a limit: 400 of the usual 4,000.

_UNDETERMINED = Finding("undetermined", "the curve leaves it uncertain by about its own size, or more")


class Facts(NamedTuple):
    """What the fit of a curve has shown, for any model and before any draw."""

    units: dict[str, str]  # Of each quantity.
    attrs: dict[str, Any]
    warnings: list[Finding | None]
    extrapolated: list[str]  # The key points beyond the sweep.
    undetermined: list[str]  # The parameters that `fit_curves` calls so, if it shares the likelihood.
    remarks: dict[str, Finding]  # Why the curve leaves a quantity open, whatever the chains do.
    ohm: float  # The largest voltage over the largest current.
    limits: dict[
        str, float
    ]  # The least value, usually zero, of each quantity that a real device can have at it.

    def attributes(self) -> dict[str, Any]:
        return self.attrs | as_attributes("warning", list(filter(None, self.warnings)))


def _interval(draws: Array, limit: float, level: float) -> tuple[float, float]:
    """Return the central interval, or the one that begins at `limit` if no other is shorter.

    No central interval holds the limit itself. Two intervals between these two are tried as well.
    """
    below = (1 - level) * np.array([0.0, 0.125, 0.25, 0.5])
    lower, upper = np.quantile(draws, [below, below + level])
    lower[0] = limit
    choice = 0 if np.argmin(upper - lower) == 0 else -1
    return lower[choice], upper[choice]


def _run_to_limits(
    draws: dict[str, Array], lower: Array, upper: Array, limits: dict[str, float], level: float
) -> None:
    """Let the intervals of one run reach Rs = 0 or no shunt, and hold what goes with that.

    Where the truth is on a limit, every draw lies to one side of it, and drags along whatever is correlated
    with it. So the other intervals take in those of the tenth of the draws that is nearest the limit.
    """
    at = list(draws).index
    for name, limit in limits.items():
        lower[at(name)], upper[at(name)] = _interval(draws[name], limit, level)
    reached = [name for name, limit in limits.items() if lower[at(name)] == limit]
    for name in reached:
        near = draws[name] <= np.quantile(draws[name], _NEAR_LIMIT)
        for other in draws.keys() - {*reached, "resistance_shunt", "noise_variance"}:
            low, high = np.quantile(draws[other][near], [(1 - level) / 2, (1 + level) / 2])
            lower[at(other)], upper[at(other)] = min(lower[at(other)], low), max(upper[at(other)], high)
    if "conductance_shunt" in limits:
        g, shunt = at("conductance_shunt"), at("resistance_shunt")
        with np.errstate(divide="ignore"):
            lower[shunt], upper[shunt] = 1 / upper[g], 1 / lower[g]


def finished(result: xr.Dataset, facts: Facts) -> xr.Dataset:
    """Let the intervals run to Rs = 0 or to no shunt, mark extrapolated key points, and add attributes."""
    lower, upper = result["lower"].values, result["upper"].values
    for run in np.ndindex(lower.shape[:-1]):
        draws = {name: result[name].values[run] for name in result["quantity"].values.tolist()}
        _run_to_limits(draws, lower[run], upper[run], facts.limits, result.attrs["level"])
    result["extrapolated"] = ("quantity", np.isin(result["quantity"], facts.extrapolated))
    return result.assign_attrs(facts.attributes())


def _too_wide(draws: dict[str, Array], facts: Facts) -> dict[str, Finding]:
    """Return a finding for each quantity whose 95 % interval is too wide, or which the fit left open."""
    reasons = dict.fromkeys(facts.undetermined, _UNDETERMINED)
    least = {
        "resistance_series": _SMALL_RESISTANCE * facts.ohm,
        "conductance_shunt": _SMALL_RESISTANCE / facts.ohm,
    }
    least["current_offset"] = np.inf  # Zero is its usual value.
    for name in draws.keys() - {"resistance_shunt", "noise_variance"}:
        low, middle, high = np.quantile(draws[name], [0.025, 0.5, 0.975])
        if is_saturation(name) and high > _WIDEST_I0 * low:
            wording = "its 95 % interval spans {decades:.1f} decades"
            reasons[name] = Finding("spans_decades", wording, decades=np.log10(high / low))
        elif not is_saturation(name) and high - low > _WIDEST * max(abs(middle), least.get(name, 0.0)):
            reasons[name] = _UNDETERMINED
    return reasons


def left_open(run: Chains, facts: Facts, level: float) -> dict[str, Finding]:
    """Return the quantities that the curve as measured does not determine, and why.

    Cloning sharpens any maximum, even one that the noise alone has made, so it cannot find these. The
    rules are those of `fit_curves`, read from the posterior. Chains that cannot be trusted show nothing.
    """
    if run.mixing.fault:
        return facts.remarks
    draws, limits = dict(zip(run.units, run.values, strict=True)), facts.limits
    reasons = _too_wide(draws, facts)

    def reaches_limit(name: str, level: float) -> bool:
        return name in limits and bool(_interval(draws[name], limits[name], level)[0] == limits[name])

    is_faint = False
    if facts.attrs["likelihood"] != "nsed":
        g = draws["conductance_shunt"]
        is_faint = g.mean() - limits["conductance_shunt"] < _CLEAR_SHUNT * g.std()
    if reaches_limit("conductance_shunt", level):
        reasons["resistance_shunt"] = Finding("lower_limit_only", "the curve gives it a lower limit only")
    elif reaches_limit("conductance_shunt", 0.95) or is_faint:
        reasons["resistance_shunt"] = Finding("faint_shunt", "the curve hardly tells it from no shunt at all")
    for name in reasons.keys() - {"conductance_shunt"}:
        if reaches_limit(name, level):
            reasons[name] = Finding("upper_limit_only", "the curve gives it an upper limit only")
    return reasons | facts.remarks
