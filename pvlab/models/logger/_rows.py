"""Which rows of a log show the array at its maximum power point, in the light that the sensor saw."""

from typing import Any

import numpy as np
import pandas as pd

from pvlab.models.checks import MOST_SUNS, check_temperature
from pvlab.quantities import Array

LOGGED = ("irradiance", "temperature", "i_mp", "v_mp")

_BRIGHT = 200.0  # W/m². In less, reflection and the spectrum scatter a healthy array's response.
GROUP = 0.05  # Rows whose ln(response) is this near form a group. A sensor's noise is less.
_TEMPERATURES, _BRIGHTEST = (-90, 150), 3000  # °C and W/m². A reading beyond these is a sensor's fault.
_CEILING_WIDTHS = (0.005, 0.04)  # In the logarithm. An inverter holds its limit no closer, and no worse.
# Held rows lose response: their brighter half against the dimmer, and all against the free rows. Warmth and
# reflection alone take less than these shares.
_LOSS_WITH_LIGHT, _LOSS_AGAINST_FREE = 0.02, 0.025


def usable_rows(table: Any, min_irradiance: float = 50.0) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the complete rows by day, and the count of those and of the rest, by cause.

    A gap is a missing value or a logger's mark for one: -999 or less, or a temperature or irradiance that
    no module sees. Night is less than `min_irradiance` in W/m². Idle is no current or no voltage by day.
    """
    frame = pd.DataFrame(table)
    if missing := [name for name in LOGGED if name not in frame]:
        raise ValueError(f"the table lacks {', '.join(missing)}; it has {', '.join(map(str, frame.columns))}")
    frame = frame[[name for name in (*LOGGED, "i_sc", "v_oc") if name in frame]]
    frame = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    frame = frame.where(np.isfinite(frame) & (frame > -999))
    check_temperature(frame["temperature"].median())
    if 0 < (most := frame["irradiance"].max()) <= min(MOST_SUNS, min_irradiance):
        raise ValueError(f"irradiance is at most {most:g}, which looks like suns or kW/m²; give it in W/m²")
    night = frame["irradiance"] < min_irradiance
    seen = frame["temperature"].between(*_TEMPERATURES) & (frame["irradiance"] < _BRIGHTEST)
    gap = ~night & ~(seen & frame[list(LOGGED)].notna().all(axis=1))
    idle = ~night & ~gap & ((frame["i_mp"] <= 0) | (frame["v_mp"] <= 0))
    used = ~(night | gap | idle)
    counts = {"used": used, "night": night, "gap": gap, "idle": idle}
    return frame[used], {cause: int(rows.sum()) for cause, rows in counts.items()}


def response(data: pd.DataFrame) -> Array:
    """Return each row's Imp, scaled to 1000 W/m². Snow, shade and clipping lower it, and little else does."""
    return (1000 * data["i_mp"] / data["irradiance"]).to_numpy()


def bright(data: pd.DataFrame) -> np.ndarray:
    """Return the rows in good light, or in a dim log the brighter half."""
    return (data["irradiance"] >= min(_BRIGHT, data["irradiance"].median())).to_numpy()


def _count_between(ordered: Array, low: Array, high: Array) -> np.ndarray:
    return np.searchsorted(ordered, high, side="right") - np.searchsorted(ordered, low)


def clean_response(data: pd.DataFrame, i_sc: float = np.inf) -> float:
    """Return the response of the highest distinct group of bright rows below `i_sc`, or NaN.

    A group holds a tenth of those rows, and twice as many as the equally wide band below it.
    """
    x = np.sort(np.log(response(data)[bright(data)]))
    inside = _count_between(x, x - GROUP, x + GROUP)
    distinct = inside > 2 * _count_between(x, x - 3 * GROUP, x - GROUP)
    centres = x[distinct & (inside >= max(4, len(x) / 10)) & (x < np.log(i_sc))]
    if not centres.size:
        return np.nan
    centre = centres[-1]
    for _ in range(5):
        centre = np.median(x[np.abs(x - centre) <= GROUP])
    return float(np.exp(centre))


def _ceiling(x: Array) -> tuple[float, float]:
    """Return the level near the top at which the logarithms `x` pile up, and the half-width of that pile."""
    top = np.sort(x[x > np.quantile(x, 0.95) - 0.1])  # From a tenth below the highest values, spikes aside
    densest = top[np.argmax(_count_between(top, top - 0.01, top + 0.01))]
    near = x[np.abs(x - densest) < _CEILING_WIDTHS[1]]
    three_sigma = 4.5 * np.median(np.abs(near - np.median(near)))
    return float(np.median(near)), np.clip(three_sigma, *_CEILING_WIDTHS)


def _at_ceiling(data: pd.DataFrame, values: Array) -> np.ndarray:
    """Return the rows at an upper limit of `values`, if it holds them there while the light rises."""
    x, light, responses = np.log(values), data["irradiance"].to_numpy(), response(data)
    ceiling, width = _ceiling(x)
    held, free = np.abs(x - ceiling) <= width, x < ceiling - width
    is_limit = held.sum() >= 3 and free.any() and np.sum(x > ceiling + width) <= held.sum() / 4
    if not is_limit or np.ptp(np.log(light[held])) < GROUP:
        return np.zeros_like(held)
    # Free rows keep their response as the light rises, and held ones lose it. Those that are compared reach
    # down to 60 % of the ceiling.
    upper = free & (x >= min(ceiling - 0.5, np.median(x[free])))
    clean, expected = clean_response(data[upper]), float(np.median(responses[upper]))
    if clean > np.exp(GROUP) * expected:  # Most are covered. Any nearer group is a sensor's noise.
        expected = clean
    brighter, dimmer = held & (light >= np.median(light[held])), held & (light <= np.median(light[held]))
    falls = np.median(responses[brighter]) < (1 - _LOSS_WITH_LIGHT) * np.median(responses[dimmer])
    return held & falls & (np.median(responses[held]) < (1 - _LOSS_AGAINST_FREE) * expected)


def clipped(data: pd.DataFrame) -> np.ndarray:
    """Return the rows in which an inverter's limit of power or current holds the array off its maximum."""
    current = data["i_mp"].to_numpy()
    found = [(x, _at_ceiling(data, x)) for x in (current * data["v_mp"].to_numpy(), current)]
    # Either limit nearly holds the other quantity too. The one that acts is the flatter.
    return min(found, key=lambda pair: np.log(pair[0][pair[1]]).std() if pair[1].any() else np.inf)[1]
