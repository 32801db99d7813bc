"""A sweep beside the results that its file states: Isc, Voc and Pmp."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._curves._raw import Raw
from pvlab.io._messages import say
from pvlab.io._tables.header import CURRENTS
from pvlab.io._tables.preamble import RESULTS, Fact
from pvlab.io._tables.shapes import LEAST_LIGHT, LEAST_POINTS, at_zero
from pvlab.io._units import Unit
from pvlab.io.sets import Sweep
from pvlab.quantities import Array

AGREES = 0.05  # Relative difference up to which the points bear out a stated result.
_CONTRADICTS = 0.15  # Between the two lie coarse steps, and results that were corrected to other conditions.
_NEAR_ISC = 0.2  # Share of the largest voltage. A sweep that starts below it shows Isc.
_NEAR_VOC = 0.1  # Share of Isc. A sweep that ends below it shows Voc.
_ANY_PREFIX = (1.0, 1e-3, 1e-6, 1e-4, 1e3)  # A value without a unit may have any. 1e-4 is from m² to cm².


class Comparison(NamedTuple):
    """How the points bear out one stated result."""

    role: str
    fact: Fact
    agrees: bool
    contradiction: Finding | None


def rough_key_points(v: Array, i: Array) -> dict[str, float]:
    """Return those of Isc, Voc and Pmp that a light curve reaches. Its generated current is positive."""
    order = np.argsort(v)
    v, i = v[order], i[order]
    if len(v) < LEAST_POINTS or v[-1] <= 0 or not (short := at_zero(v, i)) > LEAST_LIGHT * np.abs(i).max():
        return {}
    found = {"i_sc": float(np.interp(0, v, i))} if v[0] < _NEAR_ISC * v[-1] else {}
    best = int(np.argmax(np.where(v > 0, v * i, 0)))
    if 0 < best < len(v) - 1:
        found["p_mp"] = float(v[best] * i[best])
        if len(beyond := np.flatnonzero(i[best:] <= 0)):
            pair = [best + beyond[0], best + beyond[0] - 1]
            found["v_oc"] = float(np.interp(0, i[pair], v[pair]))
        elif i[-1] < _NEAR_VOC * short:
            found["v_oc"] = float(v[-1])
    return found


def in_base_units(role: str, unit: Unit, per_area: bool, area: float) -> float:
    """Return the factor from a result's unit to V, A or W, or to these per cm² if `per_area`.

    It is NaN for a unit of something else, or if it needs an area that is not known.
    """
    fits = {"v_oc": unit.kind == "voltage", "i_sc": unit.kind in CURRENTS}
    if not fits.get(role, unit.kind == "irradiance" or unit.name.endswith("W")):
        return np.nan
    scale = unit.scale / 1e4 if unit.kind == "irradiance" else unit.scale
    is_density = unit.kind in ("density", "irradiance")
    return scale if role == "v_oc" or is_density == per_area else scale * area if is_density else scale / area


def _compare(raw: Raw, sweep: Sweep) -> Iterator[Comparison]:
    """Yield a comparison for each result that the file states, and that the sweep shows too."""
    if raw.facts.keys().isdisjoint(RESULTS):
        return
    area, suns = sweep.conditions.get("area", np.nan), sweep.conditions.get("irradiance", 1000) / 1000
    for role, seen in rough_key_points(sweep.voltage, sweep.current).items():
        for fact in raw.facts.get(role, ()):
            bare = "voltage" if role == "v_oc" else "density" if fact.key[:1] in "jJ" else "current"
            shown = seen / in_base_units(role, fact.unit or Unit(bare, "W"), sweep.per_area, area)
            stated = np.abs(np.array(raw.possible(fact), float))
            if shown != shown or not stated.any():
                continue
            ratios = np.outer(stated / shown, [1] if fact.unit else _ANY_PREFIX)
            difference = np.abs(ratios - 1).min()
            is_for_one_sun = role != "v_oc" and np.abs(ratios * suns - 1).min() < _CONTRADICTS
            is_certain = fact.rank > 0 and len(stated) == 1 and (fact.unit or role != "p_mp")
            contradiction = None
            if is_certain and difference > _CONTRADICTS and not is_for_one_sun:
                contradiction = say("contradicted", key=fact.key, stated=stated[0], measured=shown)
            yield Comparison(role, fact, bool(difference < AGREES), contradiction)


def check_against_results(raws: list[Raw], sweeps: list[Sweep], upheld: set[Fact]) -> None:
    """Enter on each sweep the stated results that it bears out, and those that it contradicts.

    One value above several sweeps is upheld if any of them gives it, and `upheld` carries such facts over to
    the next batch. Above three or more sweeps it may be a rating.
    """
    batch = [list(_compare(raw, sweep)) for raw, sweep in zip(raws, sweeps, strict=True)]
    single = [x for results in batch for x in results if len(set(x.fact.values)) == 1]
    sweeps_under = Counter(id(x.fact) for x in single)
    upheld.intersection_update(x.fact for x in single)
    upheld.update(x.fact for x in single if not x.contradiction)
    for sweep, results in zip(sweeps, batch, strict=True):
        settled = {x.role for x in results if x.agrees or (x.contradiction and x.fact in upheld)}
        open_ones = (x for x in results if x.role not in settled and sweeps_under[id(x.fact)] < 3)
        sweep.doubts += tuple({x.role: x.contradiction for x in open_ones if x.contradiction}.values())
        sweep.agreed = len({x.role for x in results if x.agrees})
