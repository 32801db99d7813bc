"""Sweeps as the file has them, to volts and amperes with the generated current positive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from pvlab.io import _limits as limits
from pvlab.io._curves import _meters as meters
from pvlab.io._curves._columns import Raw
from pvlab.io._curves._turns import padding
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables import shapes
from pvlab.io._tables.preamble import CONDITIONS, Fact, value_for
from pvlab.io._times import day_order, parse_time
from pvlab.io._units import Unit, parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.io.sets import Sweep
from pvlab.quantities import ZERO_CELSIUS, Array

_KINDS = {"voltage": ("voltage",), "current": ("current", "density")}
_SHOWN = {"area": " cm²", "irradiance": " W/m²", "temperature": " °C", "cells": ""}
_HINTED = {
    "area": "area",
    "irradiance": "irradiance",
    "temperature": "temperature",
    "cells": "cells_in_series",
}
_BELIEVABLE = {
    "area": (1e-12, 1e9),
    "irradiance": (-50, 1e8),
    "temperature": (-274, 200),
    "cells": (0.5, 1e5),
}


def _unit(text: str) -> Unit:
    unit = parse_unit(text)
    assert unit is not None
    return unit


def _density_unit(short: float, largest: float) -> Unit | None:
    """The unit of a current density, told from its size at 0 V and at most. None if A/m² is as likely."""
    return None if short > 100 else _unit("mA/cm²" if short > 0.06 or largest > 2 else "A/cm²")


def _points(count: int) -> str:
    return "1 point" if count == 1 else f"{count:,} points"


def _readings(raw: Raw) -> tuple[Array, Array, int]:
    """The points that have both numbers, and how many others there are before the curve's end."""
    if len(raw.v) and np.abs(np.concatenate([raw.v, raw.i])).max() < 999:  # the usual case
        return raw.v, raw.i, 0
    good_v, good_i = np.abs(raw.v) < shapes.OVERFLOW, np.abs(raw.i) < shapes.OVERFLOW
    for good, x in ((good_v, raw.v), (good_i, raw.i)):
        if len(x) and np.fmin.reduce(x) <= -999:
            marks = np.isin(x, (-999, -9999, -99999))
            good &= ~marks | (np.abs(x[good & ~marks]).max(initial=0) > 500)
    good = good_v & good_i
    if good.all():
        return raw.v, raw.i, 0
    either = np.flatnonzero(good_v | good_i)
    return raw.v[good], raw.i[good], int((either[-1] + 1 if len(either) else 0) - good.sum())


class Converter:
    """Converts the sweeps of one file or sheet. What it has to infer, it infers once for them all."""

    def __init__(self, hints: Hints, log: Log) -> None:
        self.hints, self.log = hints, log
        self.assumed: dict[tuple[str, str], Unit] = {}
        self.day_first = hints.day_first

    def _in_units(self, role: str, value: float, unit: Unit | None, key: str) -> float:
        """A condition in the library's units; NaN if it cannot be one."""
        if unit:
            value = unit.convert(value) if unit.kind == role else np.nan
        elif role == "temperature" and value > 200:
            self.log(f"{key!r} has no unit; read as K")
            value -= ZERO_CELSIUS
        elif role == "irradiance" and "sun" in key.lower():
            value = value * 1000 if value < 50 else np.nan
        elif (
            role == "irradiance" and value <= 200 and any(word in key.lower() for word in ("intens", "illum"))
        ):
            self.log(f"{key!r} has no unit and was not used; give irradiance=")
            value = np.nan
        elif role != "cells":
            self.log(f"{key!r} has no unit; assumed{_SHOWN[role]}")
        low, high = _BELIEVABLE[role]
        return value if low < value < high and (role != "cells" or value.is_integer()) else np.nan

    def _stated(self, raw: Raw, fact: Fact) -> float | str | None:
        return value_for(fact, raw.current.tag or raw.voltage.tag, *raw.place)

    def _conditions(self, raw: Raw, notes: list[str]) -> dict[str, float]:
        """From the columns, else the column's name, else the preamble. Hints come later, over all."""
        found = dict(raw.voltage.conditions + raw.current.conditions)
        for name, x in raw.columns:
            x = x[(x > -999) & (x < shapes.OVERFLOW)]
            if len(x):
                low, high = float(x.min()), float(x.max())
                value = low if low == high else float(np.median(x))
                found[name.role] = self._in_units(name.role, value, name.unit, excerpt(name.text))
                self.log(f"{name.role} from column {excerpt(name.text)!r}")
                if name.role == "irradiance" and high - low > 0.02 * value > 0:
                    notes.append(
                        f"the logged irradiance varies by {(high - low) / value:.0%} during the sweep"
                    )
        for role in CONDITIONS:
            if role in raw.facts and role not in found and getattr(self.hints, _HINTED[role]) is None:
                stated = [(self._stated(raw, fact), fact) for fact in raw.facts[role]]
                values = [
                    self._in_units(role, float(x), fact.unit, fact.key) for x, fact in stated if x is not None
                ]
                values = [x for x in values if x == x]
                if values and max(values) - min(values) <= (3 if role == "temperature" else 0.02 * values[0]):
                    found[role] = values[0]
                    one = len(set(stated[0][1].values)) == 1
                    self.log(
                        f"{role}{f' {values[0]:g}{_SHOWN[role]}' if one else ''} from {stated[0][1].key!r}"
                    )
                elif values or stated[0][0] is None:
                    self.log(
                        f"the file states several values of {role}, and not which holds for each "
                        f"curve; give {_HINTED[role]}="
                    )
        if self.hints.area is not None:
            found["area"] = self.hints.area
        if "irradiance" in found and (raw.place[1] > 1 or not raw.columns) and "dark" in raw.name.lower():
            found["irradiance"] = 0.0
        return {role: value for role, value in found.items() if role in CONDITIONS and value == value}

    def _from_summary(self, side: str, raws: list[Raw]) -> tuple[Unit, str] | None:
        """The unit under which the numbers agree with the file's own Voc, or its Isc or Jsc."""
        for raw in raws[:50]:
            v, i, _ = _readings(raw)
            area = self._conditions(raw, []).get("area", np.nan)
            for fact in raw.facts.get("v_oc" if side == "voltage" else "i_sc", ()):
                stated = self._stated(raw, fact)
                if stated is not None and fact.unit is None and fact.key.lower().startswith("j"):
                    fact = fact._replace(unit=_density_unit(abs(float(stated)), 0))
                if stated is None or fact.unit is None or fact.unit.kind not in _KINDS[side]:
                    continue
                seen = abs(shapes.at_zero(i, v) if side == "voltage" else shapes.at_zero(v, i))
                options = ("V", "mV") if side == "voltage" else ("A", "mA", "µA", "mA/cm²", "A/cm²")
                for unit in [fact.unit, *map(_unit, options)]:
                    per = (
                        {"density": area, "current": 1 / area}[unit.kind]
                        if unit.kind != fact.unit.kind
                        else 1
                    )
                    if (
                        abs(seen * unit.scale * per - abs(float(stated)) * fact.unit.scale)
                        < 0.05 * seen * unit.scale * per
                    ):
                        return unit, f"which agrees with the file's {fact.key!r}"
        return None

    def _from_size(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        """V, A or the likely unit of a density, unless the numbers speak against it."""
        readings = [_readings(raw)[:2] for raw in raws[:50]]
        largest = max(np.abs(pair[side == "current"]).max(initial=0) for pair in readings)
        if side == "voltage":
            if largest > 2500:
                raise ValueError(f"the voltage has no unit, and reaches {largest:g}; give voltage_unit=")
            return _unit("V")
        if name.role == "density":
            short = max(np.nan_to_num(abs(shapes.at_zero(*pair))) for pair in readings)
            if unit := _density_unit(short, largest):
                return unit
            raise ValueError(f"the current density has no unit, and is {short:g} at 0 V; give current_unit=")
        stated = self._conditions(raws[0], [])
        # No cell gives 2 A/cm² a sun. A tiny area may be a program's default, and a module's may be in m².
        most = 2 * max(stated.get("irradiance", 0) / 1000, 1) * max(stated.get("area", np.inf), 0.5)
        if largest > most and np.abs(readings[0][0]).max(initial=0) < 5:
            raise ValueError(
                f"the current has no unit, and {largest:.4g} A would be too much for {stated['area']:g} cm²; "
                "give current_unit="
            )
        return _unit("A")

    def _assume(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        if name.odd_unit:
            raise ValueError(f"the unit of {excerpt(name.text)!r} is not known; give {side}_unit=")
        found = self._from_summary(side, raws)
        declared = {fact.unit: fact.key for fact in raws[0].facts.get(f"{side}_unit", ()) if fact.unit}
        if found is None and len(declared) == 1:
            found = next((unit, f"from {key!r} above the table") for unit, key in declared.items())
        if found is None:
            found = self._from_size(side, name, raws), f"an assumption; {side}_unit= overrides it"
        self.log(f"the {side} column has no unit; read as {found[0].name}, {found[1]}")
        return found[0]

    def _unit_of(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        if hinted := getattr(self.hints, f"{side}_unit"):
            return _unit(hinted)
        if name.unit and name.unit.kind in _KINDS[side]:
            return name.unit
        if name.unit:
            raise ValueError(f"the unit of {excerpt(name.text)!r} is not one of {side}; give {side}_unit=")
        if (side, name.role) not in self.assumed or name.odd_unit:
            self.assumed[side, name.role] = self._assume(side, name, raws)
        return self.assumed[side, name.role]

    def _oriented(self, v: Array, i: Array, notes: list[str]) -> tuple[Array, Array]:
        if self.hints.sign is not None:
            return v, self.hints.sign * i
        if len(v) < 3:
            return v, i
        if (signs := meters.folded(v, i)) is not None:
            notes.append("the file holds absolute currents; those beyond Voc were made negative")
            return v, signs * i
        flipped = meters.is_load_convention(v, i)
        if meters.has_swapped_leads(v, -i if flipped else i):
            self.log("the leads were reversed: the voltage's sign was changed")
            v, flipped = -v, not flipped
        if flipped:
            self.log("generated current is negative in the file: its sign was changed; sign= overrides this")
        return v, -i if flipped else i

    def _clipped(self, raw: Raw, v: Array, i: Array, unit: Unit, area: float) -> np.ndarray | None:
        """Points at the compliance limit, with `i` still in the file's unit."""
        if self.hints.compliance is not None:
            return np.abs(i) >= 0.999 * self.hints.compliance
        flat = meters.clipped(v, i) if len(v) > 4 else None
        for fact in raw.facts.get("compliance", ()):
            if len(v) and fact.unit and fact.unit.kind in _KINDS["current"]:
                per = (
                    1
                    if fact.unit.kind == unit.kind
                    else {"density": area, "current": 1 / area}[fact.unit.kind]
                )
                limit = abs(float(fact.values[0])) * fact.unit.scale * per / unit.scale
                if 0.999 * limit <= np.abs(i).max() <= 1.01 * limit:
                    return (np.abs(i) >= 0.999 * limit) | (False if flat is None else flat)
        return flat

    def _time(self, raw: Raw) -> datetime | None:
        """From the time columns, else from a summary's row of times, else from the preamble."""
        facts = raw.facts.get("time", ())
        own = [fact for fact in facts if len(set(fact.values)) > 1]
        stated = [str(self._stated(raw, fact) or "") for fact in own or facts]
        clock = [raw.time] if ":" in raw.time else []
        try:
            time = parse_time(raw.time, self.day_first) if raw.time else None
            if time is None and stated:
                time = parse_time(" ".join(clock + stated), self.day_first)
        except ValueError:
            self.log(
                "times were left out, as the dates do not show whether the day comes first; give day_first="
            )
            return None
        return time

    def _unpadded(self, raw: Raw) -> Raw:
        if (zero := padding(raw.v, raw.i)) is None:
            return raw
        self.log("points at exactly 0 V and 0 A were taken for padding, and left out")
        return replace(raw, v=raw.v[~zero], i=raw.i[~zero])

    def _convert(self, raw: Raw, raws: list[Raw]) -> Sweep:
        v, i, missing = _readings(raw)
        limits.check_points(len(v))
        notes = [f"{_points(missing)} without a number left out"] if missing else []
        conditions = self._conditions(raw, notes)
        v_unit, i_unit = (
            self._unit_of("voltage", raw.voltage, raws),
            self._unit_of("current", raw.current, raws),
        )
        v, i = self._oriented(v * v_unit.scale, i, notes)
        area = conditions.get("area", np.nan)
        flat = self._clipped(raw, v, i, i_unit, area)
        if flat is not None and flat.any():
            level = f"{np.abs(i[flat]).min():.4g} {i_unit.name}"
            notes.append(f"{_points(int(flat.sum()))} at the compliance limit ({level}) left out")
            self.log("points at the compliance limit were left out; compliance=inf keeps them")
            v, i = v[~flat], i[~flat]
        per_area = i_unit.kind == "density" and area != area
        if per_area:
            self.log(
                f"current in {i_unit.name} and no area is known, so results are per cm²; area= gives amperes"
            )
        elif i_unit.kind == "density":
            self.log(f"current in {i_unit.name}, multiplied by the area")
        scale = i_unit.scale * (area if i_unit.kind == "density" and not per_area else 1)
        if missing:
            self.log("points without a number were left out")
        if not len(v):
            notes.append("the file has no points for this curve")
        return Sweep(
            v, i * scale, per_area, excerpt(raw.name, 120), "; ".join(notes), conditions, self._time(raw)
        )

    def sweeps(self, batches: Iterable[list[Raw]]) -> Iterator[Sweep]:
        """Converted sweeps, numbered where their names would repeat."""
        seen: dict[int, int] = {}
        held: Sweep | None = None

        def named(sweep: Sweep, following: Sweep | None) -> Sweep:
            count = seen[hash(sweep.label)] = seen.get(hash(sweep.label), 0) + 1
            if count > 1 or (following is not None and sweep.label in (following.label, "")):
                self.log("a new sweep starts where the voltage turns back; split_sweeps=False overrides this")
                way = "reverse" if len(sweep.voltage) and sweep.voltage[-1] < sweep.voltage[0] else "forward"
                sweep.label = f"{sweep.label} sweep {count} ({way})".strip()
            return sweep

        for raws in batches:
            raws = list(map(self._unpadded, raws))
            if self.day_first is None:
                self.day_first = day_order(raw.time for raw in raws)
            for raw in raws:
                sweep = self._convert(raw, raws)
                if held is not None:
                    yield named(held, sweep)
                held = sweep
        if held is not None:
            yield named(held, None)
