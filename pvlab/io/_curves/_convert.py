"""Sweeps as the file has them, to volts and amperes with the generated current positive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._curves import _meters as meters
from pvlab.io._curves._conditions import Conditions
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._results import area_factor, compare, complaints
from pvlab.io._curves._scales import KINDS, Scales
from pvlab.io._curves._turns import padding
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables import shapes
from pvlab.io._tables.preamble import Fact
from pvlab.io._units import Unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.io.sets import Sweep
from pvlab.quantities import Array

_NOISY = 0.02  # `shapes.disorder`


class Converted(NamedTuple):
    """A sweep, and what speaks for and against the way that it was read."""

    sweep: Sweep
    named: bool  # Names or hints tell both its voltage and its current.
    agreed: int  # how many of its stated Isc, Voc and Pmp the points bear out
    complaints: list[Finding]  # about those that they contradict


class Converter:
    """Converts the sweeps of one file or sheet."""

    def __init__(self, hints: Hints, log: Log) -> None:
        self.hints, self.log = hints, log
        self.conditions = Conditions(hints, log)
        self.scales = Scales(hints, self.conditions, log)
        self.strongest: dict[Name, tuple[float, bool]] = {}  # of each current: its size, and if negative
        self.upheld: set[Fact] = set()

    def _survey(self, raws: list[Raw]) -> None:
        self.conditions.survey(raws)
        for raw in raws[:: len(raws) // 64 + 1] if len(raws) > 1 else ():
            v, i, _ = raw.points()
            if len(v) > 2 and (size := np.abs(i).max()) > self.strongest.get(raw.current, (0, False))[0]:
                self.strongest[raw.current] = size, meters.is_load_convention(v, i)

    def _oriented(self, name: Name, v: Array, i: Array, notes: list[Finding]) -> tuple[Array, Array]:
        if self.hints.sign is not None:
            return v, self.hints.sign * i
        if len(v) < 3:
            return v, i
        size, negative = self.strongest.get(name, (0, False))
        if np.abs(i).max() < shapes.FAINT * size and (
            shapes.disorder(v, i) > _NOISY or not shapes.has_knee(v, i)
        ):
            return v, -i if negative else i  # Noise at night shows no sign of its own.
        if (signs := meters.folded(v, i)) is not None:
            notes.append(
                Finding(
                    "absolute_currents",
                    "the file holds absolute currents; those beyond Voc were made negative",
                )
            )
            return v, signs * i
        flipped = meters.is_load_convention(v, i)
        if meters.has_swapped_leads(v, -i if flipped else i):
            self.log(Finding("leads_reversed", "the leads were reversed: the voltage's sign was changed"))
            v, flipped = -v, not flipped
        if flipped:
            self.log(
                Finding(
                    "sign_changed",
                    "generated current is negative in the file: its sign was changed; "
                    "{sign:option} overrides this",
                )
            )
        return v, -i if flipped else i

    def _clipped(self, raw: Raw, v: Array, i: Array, unit: Unit, area: float) -> np.ndarray | None:
        """Points at the compliance limit, with `i` still in the file's unit."""
        if self.hints.compliance is not None:
            return np.abs(i) >= 0.999 * self.hints.compliance
        flat = meters.clipped(v, i) if len(v) > 4 else None
        for fact in raw.facts.get("compliance", ()):
            if len(v) and fact.unit and fact.unit.kind in KINDS["current"]:
                per = area_factor(fact.unit.kind == "density", unit.kind == "density", area)
                limit = abs(float(fact.values[0])) * fact.unit.scale * per / unit.scale
                if 0.999 * limit <= np.abs(i).max() <= 1.01 * limit:
                    return (np.abs(i) >= 0.999 * limit) | (False if flat is None else flat)
        return flat

    def _unpadded(self, raw: Raw) -> Raw:
        if (zero := padding(raw.v, raw.i)) is None:
            return raw
        self.log(Finding("padding", "points at exactly 0 V and 0 A were taken for padding, and left out"))
        return replace(raw, v=raw.v[~zero], i=raw.i[~zero])

    def _convert(self, raw: Raw, raws: list[Raw]) -> Sweep:
        v, i, missing = raw.points()
        limits.check_points(len(v))
        notes = (
            [Finding("missing_points", "{n:count point} without a number left out", n=missing)]
            if missing
            else []
        )
        doubts: list[Finding] = []
        conditions = self.conditions.of(raw, notes, doubts)
        v_unit, i_unit = (
            self.scales.of("voltage", raw.voltage, raws),
            self.scales.of("current", raw.current, raws),
        )
        v, i = self._oriented(raw.current, v * v_unit.scale, i, notes)
        area = conditions.get("area", np.nan)
        flat = self._clipped(raw, v, i, i_unit, area)
        if flat is not None and flat.any():
            wording = "{n:count point} at the compliance limit ({limit:.4g} {unit}) left out"
            notes.append(
                Finding(
                    "compliance", wording, n=int(flat.sum()), limit=np.abs(i[flat]).min(), unit=i_unit.name
                )
            )
            self.log(
                Finding(
                    "compliance",
                    "points at the compliance limit were left out; {compliance:option} keeps them",
                    compliance=np.inf,
                )
            )
            v, i = v[~flat], i[~flat]
        per_area = i_unit.kind == "density" and area != area
        if per_area:
            self.log(
                Finding(
                    "per_area",
                    "current in {unit} and no area is known, so results are per cm²; "
                    "{area:option} gives amperes",
                    unit=i_unit.name,
                )
            )
        elif i_unit.kind == "density":
            self.log(Finding("times_area", "current in {unit}, multiplied by the area", unit=i_unit.name))
        scale = i_unit.scale * (area if i_unit.kind == "density" and not per_area else 1)
        if missing:
            self.log(Finding("missing_points", "points without a number were left out"))
        if not len(v):
            notes.append(raw.fault or Finding("no_points", "the file has no points for this curve"))
        label, time = excerpt(raw.name, 120), self.conditions.time(raw)
        sweep = Sweep(v, i * scale, per_area, label, tuple(notes), conditions, time)
        sweep.doubts = tuple(dict.fromkeys([*doubts, *self.scales.doubts(raw, sweep, v_unit, i_unit)]))
        return sweep

    def _batch(self, raws: list[Raw]) -> Iterator[Converted]:
        raws = list(map(self._unpadded, raws))
        self._survey(raws)
        sweeps = [self._convert(raw, raws) for raw in raws]
        compared = [list(compare(raw, sweep)) for raw, sweep in zip(raws, sweeps, strict=True)]
        standing = complaints(compared, self.upheld) if raws else []
        for raw, sweep, results, against in zip(raws, sweeps, compared, standing, strict=True):
            sweep.doubts += tuple(against)
            named = (raw.voltage.role == "voltage" or self.hints.voltage_column is not None) and (
                raw.current.role in KINDS["current"] or self.hints.current_column is not None
            )
            yield Converted(sweep, named, len({x.role for x in results if x.agrees}), against)

    def sweeps(self, batches: Iterable[list[Raw]]) -> Iterator[Converted]:
        """Converted sweeps, numbered where their names would repeat."""
        seen: dict[int, int] = {}
        held: Converted | None = None

        def number(sweep: Sweep, following: Sweep | None) -> None:
            count = seen[hash(sweep.label)] = seen.get(hash(sweep.label), 0) + 1
            if count > 1 or (following is not None and sweep.label in (following.label, "")):
                way = "reverse" if len(sweep.voltage) and sweep.voltage[-1] < sweep.voltage[0] else "forward"
                sweep.label = f"{sweep.label} sweep {count} ({way})".strip()

        for raws in batches:
            for item in self._batch(raws):
                if held is not None:
                    number(held.sweep, item.sweep)
                    yield held
                held = item
        if held is not None:
            number(held.sweep, None)
            yield held
