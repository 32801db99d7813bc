"""What a paper, or pvlab, says must hold. Each rule computes its own verdict."""

from collections import Counter
from collections.abc import Iterable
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


class Rule(NamedTuple):
    """A published statement: our values must lie from `low` to `high` or, without `high`, equal `low`."""

    published: str
    tolerance: str
    low: Any
    high: Any = None


def as_text(value: Any, digits: int = 4) -> str:
    """One or several values, rounded to `digits` significant digits."""
    items = np.ravel(value)
    if items.dtype.kind == "b":
        return "; ".join("yes" if item else "no" for item in items)
    if items.dtype.kind == "f":
        return "; ".join(f"{float(f'{item:.{digits}g}'):.12g}" for item in items)
    return "; ".join(map(str, items))


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    """Count each kind of verdict, under names that suit a file of metrics."""
    counts = Counter(verdicts)
    return {verdict.replace(" ", "_"): counts[verdict] for verdict in VERDICTS}


def near(published: Any, *, absolute: float = 0.0, relative: float = 0.0) -> Rule:
    """Ours lies within ``absolute + relative*|published|`` of the published value or values."""
    parts = [f"±{absolute:.3g}"] * bool(absolute) + [f"±{100 * relative:.3g} %"] * bool(relative)
    centre, width = np.asarray(published), absolute + relative * np.abs(published)
    return Rule(as_text(published, 8), " ".join(parts) or "exact", centre - width, centre + width)


def between(low: float, high: float, *, slack: float = 0.0) -> Rule:
    """Ours lies in the published range, widened by `slack` at both ends."""
    return Rule(f"{low:g} to {high:g}", f"±{slack:.3g}" if slack else "none", low - slack, high + slack)


def at_most(limit: float) -> Rule:
    """Ours does not exceed `limit`."""
    return Rule(f"at most {limit:g}", "none", -np.inf, limit)


def at_least(limit: float) -> Rule:
    """Ours reaches `limit`."""
    return Rule(f"at least {limit:g}", "none", limit, np.inf)


def equals(published: Any) -> Rule:
    """Ours is the published text, count, truth value or list of them (a ranking, a set of classes)."""
    return Rule(as_text(published, 8), "exact", published)


def verdict(rule: Rule, ours: Any, error: Any = None) -> str:
    """The verdict on `ours`, whose Monte Carlo standard error is `error`.

    It is "reproduced" if every value holds wherever within two errors it lies, "differs" if one holds
    nowhere there, and otherwise "inconclusive". NaN and an empty result never reproduce anything.
    """
    values = np.asarray(ours)
    if rule.high is None:
        if error is not None:
            raise ValueError("equals takes no error: claim how often it holds, with that share's error")
        return "reproduced" if values.size and np.array_equal(values, rule.low) else "differs"
    reach = STANDARD_ERRORS * np.asarray(0.0 if error is None else error, float)
    if not np.all(reach >= 0) and not np.isnan(values).any():
        raise ValueError(f"error must be zero or positive, not {as_text(error)}")
    if not values.size or not np.all((values + reach >= rule.low) & (values - reach <= rule.high)):
        return "differs"
    return (
        "reproduced"
        if np.all((values - reach >= rule.low) & (values + reach <= rule.high))
        else "inconclusive"
    )
