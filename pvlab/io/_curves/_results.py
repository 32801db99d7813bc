"""A sweep beside the results that its file states: Isc, Voc and Pmp."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io._curves._raw import Raw
from pvlab.io._tables.preamble import RESULTS, Fact
from pvlab.io._tables.shapes import at_zero
from pvlab.io._units import Unit
from pvlab.io.sets import Sweep
from pvlab.quantities import Array

AGREES = 0.05
_CONTRADICTS = 0.15  # Between the two lie coarse steps, and results that were corrected to other conditions.
_ANY_PREFIX = (1.0, 1e-3, 1e-6, 1e-4, 1e3)  # of a value without a unit; 1e-4 is from m² to cm²


class Comparison(NamedTuple):
    """How the points bear out one stated result."""

    role: str
    fact: Fact
    agrees: bool
    complaint: Finding | None  # None unless they contradict it


def landmarks(v: Array, i: Array) -> dict[str, float]:
    """Isc, Voc and Pmp, roughly, of a light curve whose generated current is positive: those it reaches."""
    order = np.argsort(v)
    v, i = v[order], i[order]
    if len(v) < 5 or v[-1] <= 0 or not (short := at_zero(v, i)) > 0.005 * np.abs(i).max():
        return {}
    found = {"i_sc": float(np.interp(0, v, i))} if v[0] < 0.2 * v[-1] else {}
    best = int(np.argmax(np.where(v > 0, v * i, 0)))
    if 0 < best < len(v) - 1:
        found["p_mp"] = float(v[best] * i[best])
        if len(beyond := np.flatnonzero(i[best:] <= 0)):
            pair = [best + beyond[0], best + beyond[0] - 1]
            found["v_oc"] = float(np.interp(0, i[pair], v[pair]))
        elif i[-1] < 0.1 * short:
            found["v_oc"] = float(v[-1])
    return found


def scale_of(role: str, unit: Unit) -> tuple[float, bool] | None:
    """The factor to V, A or W, and whether the result is per cm²; None for a unit of something else."""
    if role == "p_mp":
        watts = (unit.scale, False) if unit.name.endswith("W") else None
        return (unit.scale / 1e4, True) if unit.kind == "irradiance" else watts
    kinds = ("voltage",) if role == "v_oc" else ("current", "density")
    return (unit.scale, unit.kind == "density") if unit.kind in kinds else None


def area_factor(per_area: bool, wanted: bool, area: float) -> float:
    """What turns a whole into a density, or back, as `wanted`. NaN if that needs an unknown area."""
    return 1.0 if per_area == wanted else area if per_area else 1 / area


def compare(raw: Raw, sweep: Sweep) -> Iterator[Comparison]:
    """Each result that the file states, and that the sweep shows too."""
    if raw.facts.keys().isdisjoint(RESULTS):
        return
    area, suns = sweep.conditions.get("area", np.nan), sweep.conditions.get("irradiance", 1000) / 1000
    for role, seen in landmarks(sweep.voltage, sweep.current).items():
        for fact in raw.facts.get(role, ()):
            scale = scale_of(role, fact.unit) if fact.unit else (1.0, fact.key.lower().startswith("j"))
            stated = np.abs(np.array(raw.possible(fact), float))
            if scale is None or not stated.any():
                continue
            shown = seen / scale[0] * (1 if role == "v_oc" else area_factor(sweep.per_area, scale[1], area))
            ratios = np.outer(stated / shown, [1] if fact.unit else _ANY_PREFIX)
            off = np.abs(ratios - 1).min()
            rated = role != "v_oc" and np.abs(ratios * suns - 1).min() < _CONTRADICTS  # for 1000 W/m²
            sure = fact.rank > 0 and len(stated) == 1 and (fact.unit or role != "p_mp")
            complaint = None
            if sure and off > _CONTRADICTS and not rated:
                complaint = Finding(
                    "contradicted",
                    "the file states {key!r} as {stated:.4g}, but the points give {measured:.4g}",
                    key=fact.key,
                    stated=stated[0],
                    measured=shown,
                )
            yield Comparison(role, fact, bool(off < AGREES), complaint)


def complaints(batch: list[list[Comparison]], upheld: set[Fact]) -> list[list[Finding]]:
    """For each sweep, the contradictions that stand. `upheld` carries facts over to the next batch.

    One value above many sweeps may be that of any of them, or a rating, so it is held against none.
    """
    shared: dict[int, int] = {}
    for found in (found for sweep in batch for found in sweep if len(set(found.fact.values)) == 1):
        shared[id(found.fact)] = shared.get(id(found.fact), 0) + 1
    near = {
        found.fact for sweep in batch for found in sweep if not found.complaint and id(found.fact) in shared
    }
    near |= upheld
    upheld.clear()
    upheld.update(found.fact for found in (batch[-1] if batch else ()) if found.fact in near)
    result = []
    for sweep in batch:
        settled = {x.role for x in sweep if x.agrees or (x.fact in near and x.complaint)}
        standing = {
            x.role: x.complaint
            for x in sweep
            if x.complaint and x.role not in settled and shared.get(id(x.fact), 0) < 3
        }
        result.append(list(standing.values()))
    return result
