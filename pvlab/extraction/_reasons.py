"""Why a point is left out of a fit, and the text in which a fit's ``left_out`` keeps that.

The text names each reason, then its points' positions along ``point``: ``"dropout 17 40-42, clamped 95-99"``.
A pooled fit has one such text for each sweep, with ``|`` between them.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from pvlab.extraction.flags import FLAGS
from pvlab.findings import Finding


class Why(IntEnum):
    """The fate of one point. In lower case, each name but the first is a code of `flags.FLAGS`."""

    KEPT = 0
    DROPOUT, SPIKE, TRANSIENT, CLAMPED, SEPARATE_V_OC = range(1, 6)  # Faults of the tracer.
    REVERSE_BIAS, PAST_V_OC, OFF_MODEL = range(6, 9)  # Readings that a model does not describe.
    OUT_OF_RANGE, OFF_RAMP = range(9, 11)  # Readings that the options of the fit exclude.


CODES = np.array(["", *(why.name.lower() for why in Why if why)], object)


@lru_cache(maxsize=1024)
def left_out_finding(code: str, count: int) -> Finding:
    """Return the finding that so many points were left out for one reason."""
    why = FLAGS[code].meaning.replace("voltage_range", "{voltage_range:name}")
    return Finding(code, "{points:count point} " + why, points=count)


def runs(why: np.ndarray) -> dict[int, dict[str, list[range]]]:
    """Find, for each row that leaves points out, their runs of consecutive positions under each code."""
    padded = np.pad(why, ((0, 0), (1, 1)))
    rows, starts = np.nonzero((why != padded[:, :-2]) & (why > 0))
    _, ends = np.nonzero((why != padded[:, 2:]) & (why > 0))
    found: dict[int, dict[str, list[range]]] = {}
    for row, code, start, end in zip(
        rows.tolist(), CODES[why[rows, starts]], starts.tolist(), ends.tolist(), strict=True
    ):
        found.setdefault(row, {}).setdefault(code, []).append(range(start, end + 1))
    return found


def encode(code: str, spans: list[range]) -> str:
    """Write one reason's part of the text."""
    return " ".join([code, *(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)])


def decode(texts: list[str], width: int) -> np.ndarray:
    """Read one text a sweep, and return a `Why` for each of its `width` points."""
    why = np.zeros((len(texts), width), np.uint8)
    for row, text in enumerate(texts):
        for code, *spans in (part.split() for part in text.split(",") if part.strip()):
            for span in spans:
                first, _, last = span.partition("-")
                if (end := int(last or first) + 1) > width:
                    raise ValueError(f"the fit is of other curves: it leaves out point {end - 1} of {width}")
                why[row, int(first) : end] = Why[code.upper()]
    return why
