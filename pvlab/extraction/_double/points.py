"""Choose the points of one sweep that its second fit takes."""

import numpy as np

from pvlab.extraction._double import dark, noise, search, verdict
from pvlab.extraction._double.curve import Fitted, Task, fit_sweep
from pvlab.extraction._double.linear import correlated
from pvlab.extraction._double.solver import IPH
from pvlab.extraction._engine.start import MIN_POINTS
from pvlab.extraction._reasons import Why
from pvlab.quantities import Array, FitError


def _kept(voltage: Array, why: np.ndarray) -> np.ndarray:
    """The positions of the kept points: in the order of the sweep, or by voltage if it jumps about."""
    kept = np.flatnonzero((why == Why.KEPT.value) & np.isfinite(voltage))
    v = voltage[kept]
    jumps = len(v) > 1 and np.abs(v[1:] - v[:-1]).sum() > 0.15 * len(v) * (v.max() - v.min())
    return kept[v.argsort(kind="stable")] if jumps else kept


def _fit_kept(voltage: Array, current: Array, why: np.ndarray, task: Task, screen: bool) -> Fitted:
    """Fit the kept points. A dark sweep's spikes are found on the way, and marked in `why`."""
    for turn in range(4):
        kept = _kept(voltage, why)
        needed = max(MIN_POINTS, task.unknowns + 1)
        if (count := len(set(voltage[kept].tolist()))) < needed or not voltage[kept].max() > 0:
            raise FitError(
                f"too few points: {task.unknowns} parameters need at least {needed} at different voltages"
                if count < needed
                else "the voltage is mostly negative: reverse its sign, so that forward bias is positive"
            )
        fit = fit_sweep(voltage[kept], current[kept], task)
        if not (task.dark and screen and turn < 3 and len(kept) >= 20):
            break
        if not (spikes := dark.spikes(fit.residual)).any():
            break
        why[kept[spikes]] = Why.SPIKE
    return fit


def _follows(voltage: Array, current: Array, fit: Fitted) -> bool:
    """Whether more points, among them the fit's own, raise its sum of squares no more than noise would."""
    from scipy.special import fdtrc

    problem = fit.problem._replace(voltage=voltage, current=current)
    problem = noise.weighted(problem, fit.noise, (current - fit.optimum.state.circuit[IPH]) ** 2)
    before, after = fit.optimum.cost, search.refine(problem, fit.optimum, search.ROUGH).cost
    added, dof = len(voltage) - len(fit.residual), max(len(fit.residual) - 7, 1)
    return bool(fdtrc(added, dof, max(after - before, 0.0) / added / max(before / dof, 0.5)) > 1e-3)


def _mark_dark(voltage: Array, current: Array, why: np.ndarray) -> None:
    rising = _kept(voltage, why)
    rising = rising[np.argsort(voltage[rising], kind="stable")]
    why[rising[dark.leaps(current[rising])]] = Why.SPIKE
    why[rising[dark.clamped(voltage[rising], current[rising])]] = Why.CLAMPED
    backward = (why == Why.KEPT) & (voltage < -0.005 * voltage[rising[-1]])
    if backward.sum() + 2 * MIN_POINTS <= (why[rising] == Why.KEPT).sum():
        why[backward] = Why.REVERSE_BIAS


def _overrules(fit: Fitted, task: Task) -> bool:
    """Whether a fit may take points back: it leaves only noise, and rests on no doubtful second diode."""
    return (task.dark or fit.p_value < verdict.BEYOND_DOUBT) and not correlated(fit.residual)


def _with_ends(voltage: Array, current: Array, why: np.ndarray, task: Task, screen: bool) -> Fitted | None:
    """The fit with the points in reverse bias and past Voc, if it leaves nothing but noise."""
    if not (ends := (why == Why.REVERSE_BIAS.value) | (why == Why.PAST_V_OC.value)).any():
        return None
    whole = why * ~ends
    try:
        fit = _fit_kept(voltage, current, whole, task, screen)
    except FitError:
        return None
    if not _overrules(fit, task):
        return None
    why[:] = whole
    return fit


def fit_screened(voltage: Array, current: Array, why: np.ndarray, task: Task, screen: bool) -> Fitted:
    """Fit a sweep, and bring `why`, which holds what the single diode left out, up to date.

    Points that one diode cannot follow come back if two can.
    """
    if task.dark and screen and len(_kept(voltage, why)) >= MIN_POINTS:
        _mark_dark(voltage, current, why)
    fit = _with_ends(voltage, current, why, task, screen) or _fit_kept(voltage, current, why, task, screen)
    for code in sorted(set(why.tolist()) - {Why.KEPT, Why.OUT_OF_RANGE}):
        if not _overrules(fit, task) or (task.dark and code != Why.REVERSE_BIAS):
            continue
        kept = _kept(voltage, np.where(why == code, Why.KEPT, why))
        if _follows(voltage[kept], current[kept], fit):
            why[why == code] = Why.KEPT
            fit = _fit_kept(voltage, current, why, task, screen)
    return fit
