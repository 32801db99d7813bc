"""The rules that a claim can state, and the verdict that a rule gives on our result.

A claim is something that a paper says, or a target of our own, and that could have come out otherwise.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

PAPERS = ("batzelis", "hansen", "zaharatos", "ayang", "dipiazza", "pvlab")
DATA_KINDS = ("measured", "synthetic", "stand-in")
EVIDENCE = ("paper's inputs", "stand-in", "other measured data")
VERDICTS = ("reproduced", "differs", "inconclusive", "needs data")
COLUMNS = (
    "paper",
    "where",
    "claim",
    "published",
    "ours",
    "tolerance",
    "data",
    "verdict",
    "note",
    "evidence",
    "mc_error",
)
STANDARD_ERRORS = 2.0  # A random result counts as anywhere within this many Monte Carlo errors.
ERROR_DIGITS = 2  # A Monte Carlo error is itself known to only a few per cent.
_GUARD_DIGITS = 5  # Beyond those printed. One number in 200,000 then rounds the other way, by a hair.
_RESAMPLES = 100  # A standard error is then known to 7 % of itself.
_OUTCOMES = {"reproduced": "holds", "differs": "does not hold", "inconclusive": "is too close to call"}


class Rule(NamedTuple):
    """A published statement: our values must lie from `low` to `high` or, without `high`, equal `low`."""

    published: str
    tolerance: str
    low: Any
    high: Any = None


def significant(value: float, digits: int = 4, decimals: int | None = None, error: float = 0.0) -> float:
    """Round a number to the digits that mean something. Every number that an experiment stores passes here.

    It keeps at most `digits` significant digits, and none beyond the place `decimals`, so that a result
    that is only rounding, such as 1e-13, reads 0. It keeps none beyond the second digit of a Monte Carlo
    `error` either.
    """
    if not math.isfinite(value) or value == 0:
        return value + 0.0  # This turns -0.0 into 0.0.
    # A number on the boundary, such as 1.0345 to four digits, would go up or down with its last bit.
    value = float(f"{value:.{digits + _GUARD_DIGITS}g}")
    places = [digits - 1 - math.floor(math.log10(abs(value)))]
    if decimals is not None:
        places.append(decimals)
    if 0 < error < math.inf:
        places.append(ERROR_DIGITS - 1 - math.floor(math.log10(significant(error, ERROR_DIGITS))))
    return round(value, min(places)) + 0.0


def as_text(value: Any, digits: int = 4, decimals: int | None = None, error: Any = None) -> str:
    """Write one or several values, with only the `significant` digits of each float."""
    items = np.ravel(value)
    if items.dtype.kind == "b":
        return "; ".join("yes" if item else "no" for item in items)
    if items.dtype.kind != "f":
        return "; ".join(map(str, items))
    pairs = np.broadcast(np.asarray(value), np.asarray(0.0 if error is None else error, float))
    return "; ".join(f"{significant(float(x), digits, decimals, float(e)):.12g}" for x, e in pairs)


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    """Count each kind of verdict, under names that suit a file of metrics."""
    counts = Counter(verdicts)
    return {verdict.replace(" ", "_"): counts[verdict] for verdict in VERDICTS}


def near(published: Any, *, absolute: float = 0.0, relative: float = 0.0) -> Rule:
    """Claim that our result lies within ``absolute + relative * |published|`` of a published value.

    Parameters
    ----------
    published : float or array_like
        The published value, or one for each of our values.
    absolute : float
        The tolerance, in the unit of `published`.
    relative : float
        The tolerance as a share of `published`: 0.01 is 1 %.

    Returns
    -------
    Rule
        The rule, for `pvlab.report.experiment.Experiment.claim`.

    Examples
    --------
    >>> from pvlab.report.claims import near, verdict
    >>> rule = near(0.3, relative=0.01)
    >>> rule.tolerance, verdict(rule, 0.302), verdict(rule, 0.31)
    ('±1 %', 'reproduced', 'differs')
    """
    parts = [f"±{absolute:.3g}" if absolute else "", f"±{100 * relative:.3g} %" if relative else ""]
    centre, width = np.asarray(published), absolute + relative * np.abs(published)
    return Rule(as_text(published, 8), " ".join(parts).strip() or "exact", centre - width, centre + width)


def between(low: float, high: float, *, slack: float = 0.0) -> Rule:
    """Claim that our result lies in a published range.

    Parameters
    ----------
    low : float
        The lower end of the range, in the unit of our result.
    high : float
        The upper end, in the same unit.
    slack : float
        How far each end is moved outwards, in the same unit, as for a range that was read off a figure.

    Returns
    -------
    Rule
        The rule, for `pvlab.report.experiment.Experiment.claim`.

    Examples
    --------
    >>> from pvlab.report.claims import between, verdict
    >>> verdict(between(1.5, 3.0), [1.7, 3.1]), verdict(between(1.5, 3.0, slack=0.2), [1.7, 3.1])
    ('differs', 'reproduced')
    """
    return Rule(f"{low:g} to {high:g}", f"±{slack:.3g}" if slack else "none", low - slack, high + slack)


def at_most(limit: float) -> Rule:
    """Claim that our result does not exceed a limit.

    Parameters
    ----------
    limit : float
        The largest value allowed, in the unit of our result.

    Returns
    -------
    Rule
        The rule, for `pvlab.report.experiment.Experiment.claim`.

    Examples
    --------
    A random result that lies within two of its standard errors of the limit settles nothing.

    >>> from pvlab.report.claims import at_most, verdict
    >>> verdict(at_most(1.05), 1.04), verdict(at_most(1.05), 1.04, error=0.02)
    ('reproduced', 'inconclusive')
    """
    return Rule(f"at most {limit:g}", "none", -np.inf, limit)


def at_least(limit: float) -> Rule:
    """Claim that our result reaches a limit.

    Parameters
    ----------
    limit : float
        The smallest value allowed, in the unit of our result.

    Returns
    -------
    Rule
        The rule, for `pvlab.report.experiment.Experiment.claim`.

    Examples
    --------
    >>> from pvlab.report.claims import at_least, verdict
    >>> verdict(at_least(95), [96.1, 99.0]), verdict(at_least(95), [96.1, 94.0])
    ('reproduced', 'differs')
    """
    return Rule(f"at least {limit:g}", "none", limit, np.inf)


def equals(published: Any) -> Rule:
    """Claim that our result is exactly the published one.

    Parameters
    ----------
    published : str, int, bool or list of these
        A name, a count or a truth value, or a list whose order matters, such as a ranking.

    Returns
    -------
    Rule
        The rule, for `pvlab.report.experiment.Experiment.claim`.

    Examples
    --------
    >>> from pvlab.report.claims import equals, verdict
    >>> verdict(equals(["Isc", "n"]), ["Isc", "n"]), verdict(equals(["Isc", "n"]), ["n", "Isc"])
    ('reproduced', 'differs')
    """
    return Rule(as_text(published, 8), "exact", published)


def verdict(rule: Rule, ours: Any, error: Any = None) -> str:
    """Return the verdict on `ours`, whose Monte Carlo standard error is `error`.

    It is "reproduced" if every value holds wherever within two errors it lies, "differs" if one holds
    nowhere there, and otherwise "inconclusive". NaN and an empty result never reproduce anything.
    """
    values = np.asarray(ours)
    if rule.high is None:
        if error is not None:
            raise ValueError("equals takes no error: claim how often it holds, with that share's error")
        return "reproduced" if values.size and np.array_equal(values, rule.low) else "differs"
    margin = STANDARD_ERRORS * np.asarray(0.0 if error is None else error, float)
    if not np.all(margin >= 0) and not np.isnan(values).any():
        raise ValueError(f"error must be zero or positive, not {as_text(error)}")
    may_hold = values.size and np.all((values + margin >= rule.low) & (values - margin <= rule.high))
    if not may_hold:
        return "differs"
    surely_holds = np.all((values - margin >= rule.low) & (values + margin <= rule.high))
    return "reproduced" if surely_holds else "inconclusive"


def monte_carlo(statistic: Callable[[Any], Any], trials: Any) -> dict[str, Any]:
    """``statistic(trials)`` and its standard error, as the ``ours`` and ``error`` of a claim.

    `trials` is a table or an array whose rows are independent. The error is the scatter of the statistic
    over resampled rows (the bootstrap). It is infinite where the trials cannot tell it.
    """
    ours, count = np.asarray(statistic(trials), float), len(trials)
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    again = np.array([statistic(trials.take(rows, axis=0)) for rows in picks], float)
    with np.errstate(invalid="ignore"):
        error = (again - again[0]).std(axis=0, ddof=1)  # The shift makes that of equal values exactly 0.
    return {"ours": ours[()], "error": np.where(np.isnan(error) | (count < 2), np.inf, error)[()]}


def percent_true(hits: Any) -> dict[str, Any]:
    """The share in % of independent trials (rows) that are true, in the form of `monte_carlo`.

    The error counts one more hit and one more miss, since a run without a miss does not rule one out.
    """
    hits = np.asarray(hits, bool)
    likely = (hits.sum(axis=0) + 1) / (len(hits) + 2)
    return {"ours": 100 * hits.mean(axis=0), "error": 100 * np.sqrt(likely * (1 - likely) / len(hits))}


def outcome(rule: Rule, found: dict[str, Any]) -> str:
    """The verdict on a result of `monte_carlo`, in words that end a sentence of a conclusion."""
    return _OUTCOMES[verdict(rule, **found)]
