"""What a paper, or pvlab, says must hold. Each rule computes its own verdict."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

PAPERS = ("batzelis", "hansen", "zaharatos", "ayang", "dipiazza", "pvlab")
DATA_KINDS = ("measured", "synthetic", "stand-in")
COLUMNS = ("paper", "where", "claim", "published", "ours", "tolerance", "data", "verdict", "note")


class Rule(NamedTuple):
    """A published statement, and the test of our value (a number, or several) against it."""

    published: str
    tolerance: str
    test: Callable[[Any], Any]


def as_text(value: Any, digits: int = 4) -> str:
    """One or several values, rounded to `digits` significant digits."""
    items = np.ravel(value)
    if items.dtype.kind == "b":
        return "; ".join("yes" if item else "no" for item in items)
    if items.dtype.kind == "f":
        return "; ".join(f"{float(f'{item:.{digits}g}'):.12g}" for item in items)
    return "; ".join(map(str, items))


def near(published: Any, *, absolute: float = 0.0, relative: float = 0.0) -> Rule:
    """Ours lies within ``absolute + relative*|published|`` of the published value or values."""
    parts = [f"±{absolute:.3g}"] * bool(absolute) + [f"±{100 * relative:.3g} %"] * bool(relative)
    return Rule(
        as_text(published, 8),
        " ".join(parts) or "exact",
        lambda ours: np.abs(ours - np.asarray(published)) <= absolute + relative * np.abs(published),
    )


def between(low: float, high: float, *, slack: float = 0.0) -> Rule:
    """Ours lies in the published range, widened by `slack` at both ends."""
    return Rule(
        f"{low:g} to {high:g}",
        f"±{slack:.3g}" if slack else "none",
        lambda ours: (ours >= low - slack) & (ours <= high + slack),
    )


def at_most(limit: float) -> Rule:
    """Ours does not exceed `limit`."""
    return Rule(f"at most {limit:g}", "none", lambda ours: ours <= limit)


def at_least(limit: float) -> Rule:
    """Ours reaches `limit`."""
    return Rule(f"at least {limit:g}", "none", lambda ours: ours >= limit)


def equals(published: Any) -> Rule:
    """Ours is the published text, count, truth value or list of them (a ranking, a set of classes)."""
    return Rule(as_text(published, 8), "exact", lambda ours: np.array_equal(ours, published))


def verdict(rule: Rule, ours: Any) -> str:
    """The verdict on `ours`. NaN and an empty result never reproduce anything."""
    values = np.asarray(ours)
    return "reproduced" if values.size and np.all(rule.test(values)) else "differs"
