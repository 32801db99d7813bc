"""Whether a column of ids, times or conditions tells sweeps apart."""

import numpy as np
import pandas as pd

from pvlab.io._curves._turns import are_fragments
from pvlab.io._tables.shapes import FAINT
from pvlab.quantities import Array


def changing_rows(column: np.ndarray) -> np.ndarray:
    """The rows at which a key takes a new value. An empty cell repeats the one above."""
    rows = np.flatnonzero(column == column if column.dtype != object else column != "")
    return rows[1:][column[rows[1:]] != column[rows[:-1]]]


def respelled(column: np.ndarray) -> np.ndarray:
    """Keys that differ only in spaces, spelled as the first of them."""
    firsts: dict[str, str] = {}
    spelled = {key: firsts.setdefault("".join(key.split()), key) for key in dict.fromkeys(column.tolist())}
    return column if len(firsts) == len(spelled) else np.array([spelled[key] for key in column], object)


def is_scattered(column: np.ndarray, v: Array, hinted: bool) -> bool:
    """Whether a key comes back after others, each time with a part of the one sweep that it names."""
    starts = np.concatenate([[0], changing_rows(column)])
    keys = column[starts]
    if len(set(keys.tolist())) == len(keys):
        return False
    runs = pd.DataFrame(
        {
            "low": np.fmin.reduceat(v, starts),
            "high": np.fmax.reduceat(v, starts),
            "rows": np.diff(starts, append=len(v)),
        }
    )
    groups = runs.groupby(keys)
    whole = (groups["high"].transform("max") - groups["low"].transform("min")).to_numpy()
    again = groups["rows"].transform("size").to_numpy() > 1
    if not are_fragments((runs["high"] - runs["low"]).to_numpy()[again], whole[again]):
        return False
    wide = np.mean(whole[again] > 0.3 * np.fmax.reduce(np.abs(v))) > 0.5
    return bool(hinted or (wide and groups["rows"].sum().median() > 2))


def marks_sweeps(changes: np.ndarray, v: Array, i: Array, named: bool) -> bool:
    """Whether the stretches between changes are sweeps, and not parts of one.

    A clock, a range or a drifting temperature changes within a sweep; its stretches do not overlap.
    """
    starts = np.concatenate([[0], changes])
    if not len(changes) or np.median(np.diff(starts, append=len(v))) < (2 if named else 3):
        return False
    low, high = np.fmin.reduceat(v, starts), np.fmax.reduceat(v, starts)
    span, volts, amps = high - low, np.maximum(high, -low), np.fmax.reduceat(np.abs(i), starts)
    # Noise, as at night, is no sweep. The tail of one at Voc differs from it by following on.
    idle = (amps < FAINT * np.fmax.reduce(amps)) & (span < 0.1 * np.fmax.reduce(span))
    tails = idle[1:] & ~idle[:-1] & (np.abs(v[changes] - v[changes - 1]) < 0.01 * volts[:-1])
    noisy = (idle & (amps + span > 0)).any()  # Bare zeros are padding.
    if noisy and 2 * tails.sum() <= (~idle).sum() and np.mean((span > 0.8 * volts)[~idle]) > 0.6:
        return True
    wide = span > np.maximum(0.2 * volts, 0.01 * np.fmax.reduce(span))
    shared = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
    overlap = wide[1:] & wide[:-1] & (shared > 0.5 * np.minimum(span[1:], span[:-1]))
    return bool(overlap.mean() > 0.6 or (named and (wide.mean() > 0.4 or len(v) > 5 * len(starts))))
