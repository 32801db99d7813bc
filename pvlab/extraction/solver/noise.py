"""The noise levels of each sweep, by restricted maximum likelihood, in turn with the fit.

A residual in the current has the variance ``sigma_v**2*(dI/dV)**2 + sigma_i**2 + (relative*I)**2``. The last
term belongs to dark sweeps alone. For a lit curve the steps, the prior and the tests are those of
`_engine.variance` and `_engine.curve`, which give the reasons.
"""

from dataclasses import replace

import numpy as np

from pvlab.extraction._engine.curve import MISFIT_Q, REFUTED
from pvlab.extraction._engine.variance import LONGEST_STEP, NO_INFORMATION, PRIOR_VARIANCE, SETTLED_STEP
from pvlab.extraction.solver.algebra import orthonormal
from pvlab.extraction.solver.descent import ROUGH, minimise
from pvlab.extraction.solver.distance import FLOOR, RELATIVE, VOLTAGE, Fit
from pvlab.extraction.solver.drift import likeness
from pvlab.quantities import Array

_ROUNDING = 1e-9**2  # A curve without noise is given this share of the variances of `Fit.expected`.
_LEAST_FLOOR = 1e-12  # Of the voltage's variance, both as shares of the guess. A flat part needs some noise.
_LEAST_FREEDOM = 2e-4  # Left to a point that the fit passes through.
_SLOWED = 0.6  # A level that swings back may take only this share of its last step.
_MOST_TURNS = 20  # Of estimating the noise and fitting again. Two or three are usual.


def _terms(fit: Fit) -> Array:
    """Return what each variance is multiplied by in that of a distance, on (curve, term, point)."""
    return np.stack([fit.conductance**2, fit.stretch**2, fit.stretch**2 * fit.squared], axis=1)


def _distances(fit: Fit) -> Array:
    """Return the residuals without their weights, in A."""
    return np.where(fit.used, fit.residual / fit.weight, 0.0)


def _freedom(fit: Fit) -> Array:
    """Return the degrees of freedom that the fit leaves to each point: one less its leverage."""
    leverage = (orthonormal(fit.jacobian[:, :-1]).rows ** 2).sum(1)
    return fit.used * np.maximum(1 - leverage, _LEAST_FREEDOM)


def _scoring_step(share: Array, squares: Array, freedom: Array, excess: Array, unknown: np.ndarray) -> Array:
    """Return one step of Fisher's scoring in the logarithms of the unknown variances.

    Each term should explain as much of the weighted `squares` as it has of the degrees of freedom. A weak
    prior pulls at the differences of `excess`, which holds the logarithm of each variance over its expected
    one.
    """
    is_present, eye = np.isfinite(excess), np.eye(3)
    about_mean = eye - is_present[:, None] / is_present.sum(1)[:, None, None]
    prior = is_present[:, :, None] * about_mean * 2 / PRIOR_VARIANCE
    due, seen = share @ freedom[..., None], share @ squares[..., None]
    pull = prior @ np.where(is_present, excess, 0.0)[..., None]
    score = unknown[..., None] * np.nan_to_num(due / 2 * np.log(seen / due) - pull)
    information = np.nan_to_num((share * freedom[:, None]) @ share.mT / 2) + prior + NO_INFORMATION * eye
    return np.linalg.solve(np.where(unknown[:, None] & unknown[:, :, None], information, eye), score)[..., 0]


def _levels(fit: Fit, known: Array, squares: Array, freedom: Array, terms: Array) -> Array:
    """Return the variances that best explain the squared residuals. Those that are NaN in `known` move."""
    unknown, like_floor = np.isnan(known), fit.expected * (fit.variances / fit.expected)[:, [FLOOR]]
    variances = np.where(unknown, np.where(fit.variances > 0, fit.variances, like_floor), known)
    squares = squares + (freedom > 0) * _ROUNDING * (fit.expected[:, None] @ terms)[:, 0]
    last, limit, going = np.zeros_like(known), np.full_like(known, LONGEST_STEP), unknown
    for _ in range(2 * _MOST_TURNS):
        parts = variances[:, :, None] * terms
        total, excess = parts.sum(1), np.log(variances / fit.expected)
        step = _scoring_step(parts / total[:, None], squares / total, freedom, excess, unknown)
        limit = np.where(step * last < 0, _SLOWED * np.abs(last), limit)
        last = going * np.clip(step, -limit, limit)
        variances = variances * np.exp(last)
        if not (going := np.abs(last).max(1, keepdims=True) > SETTLED_STEP / 3).any():
            break
    return variances


def under(fit: Fit, variances: Array) -> Fit:
    """Return the same distances, weighted for another noise."""
    guess, variances = fit.expected, variances.copy()
    least = _LEAST_FLOOR * variances[:, VOLTAGE] / guess[:, VOLTAGE] * guess[:, FLOOR]
    variances[:, FLOOR] = np.fmax(variances[:, FLOOR], least)
    weight = fit.used / np.sqrt((variances[:, None] @ _terms(fit))[:, 0])
    jacobian = fit.jacobian * np.nan_to_num(weight / fit.weight)[:, None]
    cost = np.where(fit.cost < np.inf, (jacobian[:, -1] ** 2).sum(1), np.inf)
    return replace(fit, variances=variances, weight=np.nan_to_num(weight), jacobian=jacobian, cost=cost)


def _estimated(fit: Fit, known: Array) -> Array:
    return _levels(fit, known, _distances(fit) ** 2, _freedom(fit), _terms(fit))


def by_modelled_current(fit: Fit) -> Fit:
    """Let the relative noise of a dark sweep go by the model's current, less its offset."""
    if not fit.dark:
        return fit
    return replace(fit, squared=(fit.modelled - fit.law.current(0 * fit.span, fit.coordinates)) ** 2)


def _alternate(fit: Fit, known: Array) -> Fit:
    """Estimate the noise and fit again, until the weights have settled."""
    rows, finished = np.arange(len(known)), []
    for turn in range(_MOST_TURNS):
        before, fit = fit.weight, by_modelled_current(fit)
        fit = under(fit, _estimated(fit, known[rows]))
        change = np.where(fit.used, 2 * np.log(fit.weight / before), np.nan)
        has_settled = ~(np.fmax.reduce(change, 1) - np.fmin.reduce(change, 1) > SETTLED_STEP)
        going = ~has_settled & (turn < _MOST_TURNS - 1)
        finished.append((rows[~going], fit[~going]))
        if not (rows := rows[going]).size:
            break
        fit = minimise(fit[going], ROUGH)
    return Fit.gathered(finished)


def _excess_on_steep_part(fit: Fit) -> tuple[Array, np.ndarray]:
    """Tell by how many standard deviations the residuals ask for more voltage noise than the fit has.

    Also returns a mask of the rows whose voltage noise is too small to show at all.
    """
    freedom, squares, share = _freedom(fit), fit.residual**2, fit.voltage_share
    dof, dof_v, squares_v = freedom.sum(1), (share * freedom).sum(1), (share * squares).sum(1)
    balance = dof_v * (dof - dof_v) / dof
    information = balance - (share * (1 - share) * freedom).sum(1)
    ratio = squares_v / dof_v * (dof - dof_v) / (fit.cost - squares_v)
    # Without voltage noise the score test of sigma_v = 0 decides, which needs only the pattern of its shares.
    pattern = (fit.conductance * fit.weight) ** 2
    pattern -= (pattern * freedom).sum(1, keepdims=True) / dof[:, None]
    score = (pattern * squares).sum(1) * dof / fit.cost / np.sqrt(2 * (pattern**2 * freedom).sum(1))
    is_negligible = (information <= NO_INFORMATION) & (dof_v < dof / 2)
    return np.where(
        is_negligible, score.clip(0), np.log(ratio) * balance / np.sqrt(2 * information)
    ), is_negligible


def _test_ramp(fit: Fit, given: Array, on_ramp: np.ndarray) -> tuple[Fit, np.ndarray]:
    """Give up the ramp's voltage noise where the residuals show another, unless what they show is misfit."""
    excess, is_exact = _excess_on_steep_part(fit)
    if not (rows := np.flatnonzero(on_ramp & (np.abs(excess) > REFUTED))).size:
        return fit, on_ramp
    freed = fit[rows]
    freed = _alternate(under(freed, freed.expected), given[rows])
    is_correlated, is_misfit = likeness(freed)
    leaves = ~((excess[rows] > 0) & (is_misfit | is_exact[rows] & is_correlated))
    return fit.merged(rows[leaves], freed[leaves]), on_ramp & ~np.isin(np.arange(len(on_ramp)), rows[leaves])


def _without_misfit(fit: Fit, given: Array) -> Array:
    """Return variances in which misfit counts as the noise that covers the whole curve.

    Misfit would pass for whichever noise is largest where it lies, and the fit would then give up on that
    part. In the light, the voltage's noise is therefore capped. In the dark, all but the relative noise come
    from second differences of the residuals, which smooth misfit does not reach.
    """
    if not fit.dark:
        capped = fit.expected * [MISFIT_Q, 1.0, 0.0]
        return capped * (under(fit, capped).cost / (fit.points - fit.free.sum(1)))[:, None]
    terms = _terms(fit) / fit.stretch[:, None] ** 2
    rough_terms = terms[..., :-2] + 4 * terms[..., 1:-1] + terms[..., 2:]
    rough = np.diff(_distances(fit) / fit.stretch, 2) * fit.used[:, 2:]
    known = _levels(fit, given, rough**2, 1.0 * fit.used[:, 2:], rough_terms)
    known[:, RELATIVE] = np.nan
    return _estimated(fit, known)


def settle(fit: Fit, given: Array, ramp: Array) -> tuple[Fit, np.ndarray]:
    """Return a rough fit under the noise that agrees with it, and a mask of the rows that used the ramp.

    `given` has the three variances, with NaN for those to estimate. `ramp` is the variance of the voltages
    about an even ramp, or NaN.
    """
    both_unknown = np.isnan(given[:, [VOLTAGE, FLOOR]]).all(1)
    on_ramp = both_unknown & (ramp >= 0) & ~fit.is_reordered
    known = np.column_stack([np.where(on_ramp, ramp, given[:, VOLTAGE]), given[:, 1:]])
    fit, on_ramp = _test_ramp(_alternate(fit, known), given, on_ramp)

    relative = fit.variances / fit.expected
    is_correlated, is_misfit = likeness(fit)
    overrates_voltage = both_unknown & ~on_ramp & (relative[:, VOLTAGE] > MISFIT_Q * relative[:, FLOOR])
    if (rows := is_correlated if fit.dark else overrates_voltage & is_misfit).any():
        fit = fit.merged(rows, minimise(under(fit[rows], _without_misfit(fit[rows], given[rows])), ROUGH))
    return fit, on_ramp


def _evened_out(fit: Fit) -> Array:
    """Return variances with so much voltage noise that the steep part's residuals match the plateau's."""
    steepness, squares = fit.used * (fit.conductance / fit.stretch) ** 2, (_distances(fit) / fit.stretch) ** 2
    own = fit.variances[:, [VOLTAGE]] / fit.variances[:, [FLOOR]]
    ratio, is_larger = own + 1 / steepness.max(1, keepdims=True), np.ones(own.shape, bool)
    for _ in range(10):
        weighted, share = squares / (1 + ratio * steepness), 1 - 1 / (1 + ratio * steepness)
        on_steep, on_plateau = ((x * weighted).sum(1) / x.sum(1) for x in (share, fit.used - share))
        ratio = ratio * (on_steep / on_plateau)[:, None]
        is_larger &= (own < ratio) & (ratio < np.inf)
    return np.hstack([np.where(is_larger, ratio, own) * fit.variances[:, [FLOOR]], fit.variances[:, 1:]])


def as_seen(fit: Fit) -> Fit:
    """Return the fit weighted for the noise that its residuals show.

    Under misfit a fit keeps weights that its residuals contradict. Errors and tests must follow the
    residuals.
    """
    is_correlated, is_misfit = likeness(fit)
    if not (rows := is_correlated & (is_misfit | fit.dark)).any():
        return fit
    part = fit[rows]
    variances = _estimated(part, np.nan * part.variances) if fit.dark else _evened_out(part)
    return fit.merged(rows, under(part, variances))
