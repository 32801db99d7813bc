"""Bring sweeps as the file has them to volts and amperes, with the generated current positive."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._curves import _meters as meters
from pvlab.io._curves._conditions import Conditions
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._results import check_against_results, in_base_units
from pvlab.io._curves._units import Units
from pvlab.io._messages import Log, excerpt, say
from pvlab.io._tables import shapes
from pvlab.io._tables.preamble import Fact
from pvlab.io._units import Unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.io.sets import Sweep
from pvlab.quantities import Array

_NOISY = 0.02  # A faint sweep with more `shapes.disorder` than this is noise.
_SIGN_SAMPLE = 64  # So many sweeps of a batch are searched for the strongest.
_OVERSHOOT = 1.01  # A current further above a stated limit shows that the limit was not in force.


class Converter:
    """Converts the sweeps of one file or sheet."""

    def __init__(self, hints: Hints, log: Log) -> None:
        self.hints, self.log = hints, log
        self.conditions = Conditions(hints, log)
        self.units = Units(hints, self.conditions, log)
        self.strongest: dict[Name, tuple[float, bool]] = {}  # For each current: its size, and if negative.
        self.upheld: set[Fact] = set()

    def _oriented(self, name: Name, v: Array, i: Array, notes: list[Finding]) -> tuple[Array, Array]:
        """Sign the points so that the current falls as the voltage rises."""
        if self.hints.sign is not None or len(v) < 3:
            return v, (self.hints.sign or 1) * i
        size, is_negative = self.strongest.get(name, (0, False))
        is_faint = np.abs(i).max() < shapes.FAINT * size
        if is_faint and shapes.disorder(v, i) > _NOISY:
            return v, -i if is_negative else i  # Noise at night shows no sign of its own.
        if (signs := meters.signs_of_absolute(v, i)) is not None:
            notes.append(say("absolute_currents"))
            return v, signs * i
        is_negative = meters.is_load_convention(v, i)
        if meters.has_swapped_leads(v, -i if is_negative else i):
            self.log(say("leads_reversed"))
            v, is_negative = -v, not is_negative
        if is_negative:
            self.log(say("sign_changed"))
        return v, -i if is_negative else i

    def _clipped(self, raw: Raw, v: Array, i: Array, unit: Unit, area: float) -> np.ndarray | None:
        """Return the points at the compliance limit. The current is still in the file's unit."""
        if self.hints.compliance is not None:
            return np.abs(i) >= meters.AT_LIMIT * self.hints.compliance
        is_flat = meters.clipped(v, i) if len(v) >= shapes.LEAST_POINTS else None
        for fact in raw.facts.get("compliance", ()):
            amperes = in_base_units("i_sc", fact.unit, unit.kind == "density", area) if fact.unit else np.nan
            limit = abs(float(fact.values[0])) * amperes / unit.scale
            if len(v) and meters.AT_LIMIT * limit <= np.abs(i).max() <= _OVERSHOOT * limit:
                return (np.abs(i) >= meters.AT_LIMIT * limit) | (False if is_flat is None else is_flat)
        return is_flat

    def _convert(self, raw: Raw, raws: list[Raw]) -> Sweep:
        v, i, missing = raw.points()
        limits.check_points(len(v))
        notes, doubts = list[Finding](), list[Finding]()
        if missing:
            notes.append(say("missing_points", n=missing))
            self.log(say("missing_points.file"))
        conditions = self.conditions.of(raw, notes, doubts)
        area = conditions.get("area", np.nan)
        v_unit = self.units.of("voltage", raw.voltage, raws)
        i_unit = self.units.of("current", raw.current, raws)
        v, i = self._oriented(raw.current, v * v_unit.scale, i, notes)
        if (flat := self._clipped(raw, v, i, i_unit, area)) is not None and flat.any():
            notes.append(say("compliance", n=int(flat.sum()), limit=np.abs(i[flat]).min(), unit=i_unit.name))
            self.log(say("compliance.file", compliance=np.inf))
            v, i = v[~flat], i[~flat]
        if not len(v):
            notes.append(raw.fault or say("no_points"))
        scale, per_area = i_unit.scale, i_unit.kind == "density" and area != area
        if i_unit.kind == "density":
            self.log(say("per_area" if per_area else "times_area", unit=i_unit.name))
            scale *= 1 if per_area else area
        label, time = excerpt(raw.name, 120), self.conditions.time(raw)
        sweep = Sweep(v, i * scale, per_area, label, tuple(notes), conditions, time)
        sweep.doubts = tuple(dict.fromkeys([*doubts, *self.units.doubts(raw, sweep, v_unit, i_unit)]))
        return sweep

    def _batch(self, raws: list[Raw]) -> list[Sweep]:
        for raw in raws:
            shares = (x for x in raws if np.array_equal(x.v, raw.v) and shapes.has_knee(x.v, x.i))
            if meters.is_in_measured_order(raw.v, raw.i, raw.name) and any(shares):
                raw.v = raw.v[::-1]
                self.log(say("measured_order", column=raw.name))
            if (is_zero := meters.padding(raw.v, raw.i)) is not None:
                raw.v, raw.i = raw.v[~is_zero], raw.i[~is_zero]
                self.log(say("padding"))
        self.conditions.survey(raws)
        for raw in raws[:: len(raws) // _SIGN_SAMPLE + 1]:
            v, i, _ = raw.points()
            if len(v) > 2 and (size := np.abs(i).max()) > self.strongest.get(raw.current, (0, False))[0]:
                self.strongest[raw.current] = size, meters.is_load_convention(v, i)
        sweeps = [self._convert(raw, raws) for raw in raws]
        check_against_results(raws, sweeps, self.upheld)
        return sweeps

    def sweeps(self, batches: Iterable[list[Raw]]) -> Iterator[Sweep]:
        """Yield the converted sweeps, numbered where their names would repeat."""
        seen = Counter[int]()  # By the hash of a name, which takes less memory.
        sweeps = (sweep for raws in batches if raws for sweep in self._batch(raws))
        for sweep, following in pairwise(chain(sweeps, [None])):
            assert sweep is not None
            seen[hash(sweep.label)] += 1
            count, v = seen[hash(sweep.label)], sweep.voltage
            if count > 1 or (following and sweep.label in (following.label, "")):
                direction = "reverse" if len(v) and v[-1] < v[0] else "forward"
                sweep.label = f"{sweep.label} sweep {count} ({direction})".strip()
            yield sweep
