"""Whether a reading holds: its sweeps look like I-V curves, and bear out what the file says of them."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._curves._convert import Converted
from pvlab.io._tables.shapes import FAINT, likeness

EMPTY = Finding("empty", "it holds no points, or no current but zero")
SHAPELESS = Finding("shapeless", "the numbers do not look like I-V curves")
_ENOUGH = 16  # light curves
_MOST_SWEEPS = 2000  # A log may begin with a long night.
_MOST_POINTS = 500_000


class Verdict(NamedTuple):
    """What the first sweeps of a reading show."""

    named: bool  # Names or hints tell voltage and current, so the numbers need not.
    objection: str  # empty if there is none
    fatal: bool  # The objection rules out a reading that rests on the numbers alone.
    stated: bool  # The objection is that the file states other results.
    light: float  # the share of light curves, among those that are not faint
    agreed: int  # the most stated results that one sweep bears out


def judge(items: Iterator[Converted]) -> tuple[list[Converted], Verdict]:
    """The first sweeps, and the verdict on them."""
    taken: list[Converted] = []
    looks: list[tuple[float, str]] = []
    points = lit = 0
    for item in items:
        taken.append(item)
        v, i = item.sweep.voltage, item.sweep.current
        if len(v):
            looks.append((np.abs(i).max(), likeness(v, i)))
            points, lit = points + len(v), lit + (looks[-1][1] == "light")
        if lit == _ENOUGH or len(looks) == _MOST_SWEEPS or points + 10 * len(taken) > _MOST_POINTS:
            break
    largest = max((size for size, _ in looks), default=0)
    seen = Counter(look for size, look in looks if size >= FAINT * largest)
    count = seen.total()
    agreed = max((item.agreed for item in taken), default=0)
    complaints = max((item.complaints for item in taken), key=len, default=[])
    objection, fatal, stated = "", True, False
    if not largest:
        objection = EMPTY
    elif 2 * seen["scatter"] > count or (count > 3 and not seen["light"] + seen["dark"]):
        objection = SHAPELESS
    elif complaints and not any(item.agreed and not item.complaints for item in taken):
        objection = Finding("contradicted", "{results}", results=complaints)
        fatal, stated = len(complaints) > 1 and not agreed, True
    elif not seen["light"] or (count > 3 and 4 * seen["light"] < count):
        objection, fatal = Finding("dark", "most curves generate no power"), False
    named = all(item.named for item in taken) and bool(count)
    return taken, Verdict(
        named, objection, fatal and bool(objection), stated, seen["light"] / max(count, 1), agreed
    )
