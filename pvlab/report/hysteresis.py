"""Forward and reverse sweeps of one device, paired by their labels, and the hysteresis index of each pair."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from pvlab.report import reading as read

_FORWARD, _REVERSE = "forward|fwd|for|fw", "reverse|backward|rev|bwd|rv|bw"
# A direction is a word of a label: no letter touches it, unless a capital starts it, as in "pixelFwd".
_DIRECTION = re.compile(
    rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?P<forward>{_FORWARD})|(?P<reverse>{_REVERSE}))(?![a-z])"
)
_SWEEP_COUNT = re.compile(r"\bsweep \d+")  # The reader numbers the sweeps into which it splits a loop.


class Pair(NamedTuple):
    """Two sweeps of one device, by their curves' numbers."""

    device: str
    forward: int
    reverse: int
    hysteresis: float  # 1 - forward Pmp / reverse Pmp, in %.
    stderr: float


class Pairs:
    """Gathers the light sweeps whose labels differ only in the word for their direction."""

    def __init__(self) -> None:
        # For each device and direction, each sweep's number, measured Pmp and its standard error.
        self._sweeps: dict[str, dict[str, list]] = defaultdict(lambda: {"forward": [], "reverse": []})

    def add(self, fits: xr.Dataset) -> None:
        """Take in these light sweeps."""
        labels = read.full_labels(fits)
        if not re.search(f"{_FORWARD}|{_REVERSE}", " ".join(labels).lower()):
            return  # This spares a long run of outdoor curves the slower loop below.
        powers = (read.column(fits, name) for name in ("measured_p_mp", "measured_p_mp_stderr"))
        for label, *sweep in zip(labels, read.curve_numbers(fits), *powers, strict=True):
            if words := list(_DIRECTION.finditer(label)):
                last = words[-1]  # The sweep's own name follows its file's.
                rest = label[: last.start()] + label[last.end() :].lstrip(" _-")
                device = _SWEEP_COUNT.sub("", rest).removesuffix("()").rstrip(" _-:")
                self._sweeps[device][str(last.lastgroup)].append(sweep)

    def found(self) -> list[Pair]:
        """Pair each device's sweeps in their order. A device with more one way than the other has no pair."""
        pairs = []
        for device, sweeps in self._sweeps.items():
            if len(sweeps["forward"]) != len(sweeps["reverse"]):
                continue
            for forward, reverse in zip(sweeps["forward"], sweeps["reverse"], strict=True):
                numbers, powers, errors = zip(forward, reverse, strict=True)
                if np.greater(powers, 0).all():
                    ratio = 100 * powers[0] / powers[1]
                    pairs.append(
                        Pair(device, *numbers, 100 - ratio, ratio * np.hypot(*np.divide(errors, powers)))
                    )
        return pairs
