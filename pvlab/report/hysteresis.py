"""Forward and reverse sweeps of one device, paired by their labels, and the hysteresis index of each pair."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.report import reading as read

_FORWARD, _REVERSE = "forward|fwd|for|fw", "reverse|backward|rev|bwd|rv|bw"
# A direction is a word of a label: no letter touches it, unless a capital starts it, as in "pixelFwd". Of
# several such words the last counts, since the sweep's own name follows its file's.
_WORD = rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?P<forward>{_FORWARD})|{_REVERSE})(?![a-z])"
_LABEL = re.compile(rf"(?P<before>.*){_WORD}[ _-]*(?P<after>.*)", re.DOTALL)
_SWEEP_COUNT = re.compile(r"\bsweep \d+")  # The reader numbers the sweeps into which it splits a loop.

Sweep = tuple[str, bool, int, float, float]  # Its device, whether it runs forward, its number, Pmp and error.


def directed_sweeps(fits: xr.Dataset) -> list[Sweep]:
    """Return those of these light sweeps whose labels name a direction."""
    labels, sweeps = read.full_labels(fits), list[Sweep]()
    if not re.search(f"{_FORWARD}|{_REVERSE}", " ".join(labels).lower()):
        return []  # This spares a long run of outdoor curves the slower loop below.
    powers = (read.column(fits, name) for name in ("measured_p_mp", "measured_p_mp_stderr"))
    for label, number, power, error in zip(labels, read.curve_numbers(fits), *powers, strict=True):
        if found := _LABEL.match(label):
            device = _SWEEP_COUNT.sub("", found["before"] + found["after"]).removesuffix("()").rstrip(" _-:")
            sweeps.append((device, bool(found["forward"]), number, power, error))
    return sweeps


def paired(sweeps: list[Sweep]) -> pd.DataFrame:
    """Pair each device's sweeps in their order. A device with more one way than the other has no pair.

    A row has the ``device``, the numbers ``curve_fw`` and ``curve_rv``, and the ``hysteresis`` index in %
    with its ``stderr``.
    """
    table = pd.DataFrame(sweeps, columns=["device", "is_forward", "curve", "power", "error"])
    repeats = table.groupby(["device", "is_forward"])["curve"]
    table = table.assign(repeat=repeats.cumcount(), repeats=repeats.transform("size")).query("power > 0")
    forward, reverse = (table[table["is_forward"] == way] for way in (True, False))
    pairs = forward.merge(reverse, on=["device", "repeat", "repeats"], suffixes=("_fw", "_rv"))
    ratio = 100 * pairs["power_fw"] / pairs["power_rv"]
    relative_error = np.hypot(pairs["error_fw"] / pairs["power_fw"], pairs["error_rv"] / pairs["power_rv"])
    return pairs.assign(hysteresis=100 - ratio, stderr=ratio * relative_error)
