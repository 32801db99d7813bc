"""The units of a sweep's numbers: as stated, as the file's own results show, or as assumed."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from pvlab.findings import Finding
from pvlab.io._curves._conditions import Conditions
from pvlab.io._curves._meters import is_load_convention
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._results import AGREES, in_base_units, rough_key_points
from pvlab.io._messages import Log, excerpt, options, say
from pvlab.io._tables.header import CURRENTS
from pvlab.io._tables.shapes import at_zero, is_counter
from pvlab.io._units import Unit, parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.io.sets import Sweep
from pvlab.quantities import Array

_KINDS = {"voltage": ("voltage",), "current": CURRENTS}
_USUAL = {"voltage": ("V", "mV"), "current": ("A", "mA", "µA", "mA/cm²", "A/cm²")}
_SIMULATED = {"Jext": "A/m²"}  # SIMsalabim writes SI units, and names none.

# What devices give. A number without a unit that exceeds these is in another unit.
_MOST_JSC = 0.06  # A/cm² a sun. Silicon gives 0.043, and the smallest gaps little more.
_MOST_FORWARD = 2  # A/cm² a sun. No cell is driven further past Voc.
_LEAST_AREA = 0.5  # cm². A smaller area may be a program's default, and is not held against a current.
_MOST_MILLIAMPS = 100  # mA/cm² at 0 V. A larger density is as likely in A/m².
_CELL_VOLTS = 5  # Up to here a device is one cell or a stack, and its stated area is in cm².
_MODULE_VOLTS = 100  # Larger devices are not measured per area.
_SYSTEM_VOLTS = 1700  # Strings are built for 1500 V.
_REFUSED_VOLTS = 2500
_SMALL_DEVICE = (0.1, 200)  # A device with less than these amperes has less than these volts.
_SILICON_VOC = (0.45, 0.78)  # V
_MOST_AMPS = {"wafer": 19.5, "cell": 2, "module": 30, "array": 1000}  # Other cells than wafers are small.
_WRONG_POWER = 100  # A power that is off by this factor shows a wrong prefix. Less may be an area.
_SAMPLE = 50  # So many sweeps are searched for a sign of the unit.


def _unit(text: str) -> Unit:
    return cast(Unit, parse_unit(text))


def _density_unit(short: float, largest: float) -> Unit | None:
    """Tell the unit of a current density from its size at 0 V and at most. None if A/m² is as likely."""
    is_large = short > _MOST_JSC or largest > _MOST_FORWARD
    return None if short > _MOST_MILLIAMPS else _unit("mA/cm²" if is_large else "A/cm²")


def _sizes(raws: list[Raw]) -> Array:
    """Return the largest voltage, current at 0 V and current among these sweeps, in the file's units."""
    sides = [(v, np.nan_to_num(at_zero(v, i)), i) for v, i, _ in map(Raw.points, raws)]
    return np.max([[np.abs(x).max(initial=0) for x in each] for each in sides], axis=0)


def _unlikely_size(sweep: Sweep, assumed: list[str]) -> Iterator[Finding]:
    """Yield a finding if no usual device has this size, on a side whose unit was assumed."""
    if "i_sc" not in (found := rough_key_points(sweep.voltage, sweep.current)):
        return
    amps, volts = found["i_sc"], found.get("v_oc", sweep.voltage.max())
    area = 1 if sweep.per_area else sweep.conditions.get("area", np.nan)
    most_volts = _SMALL_DEVICE[1] if amps < _SMALL_DEVICE[0] else _SYSTEM_VOLTS
    kind = "cell" if volts < _CELL_VOLTS else "module" if volts < _MODULE_VOLTS else "array"
    is_wafer = _SILICON_VOC[0] < volts < _SILICON_VOC[1]
    if volts > (_MODULE_VOLTS if sweep.per_area else most_volts):
        yield from [say("unlikely_size.voltage", volts=volts)] * ("voltage" in assumed)
    elif "current" in assumed and kind == "cell" and area == area:
        if amps / area > _MOST_JSC * max(sweep.conditions.get("irradiance", 0) / 1000, 1):
            yield say("unlikely_size.density", density=1000 * amps / area)
    elif "current" in assumed and amps > _MOST_AMPS["wafer" if is_wafer else kind]:
        yield say("unlikely_size.current", amps=amps, volts=volts)


class Units:
    """Finds the units of one file or sheet. What it has to infer, it infers once for all its sweeps."""

    def __init__(self, hints: Hints, conditions: Conditions, log: Log) -> None:
        self.hints, self.conditions, self.log = hints, conditions, log
        self.inferred: dict[tuple[str, str], Unit] = {}
        self.assumed: set[tuple[str, str]] = set()  # Those of which the file gave no sign.

    def _stated_results(self, side: str, raw: Raw, raws: list[Raw]) -> Iterator[tuple[str, str, Unit, float]]:
        """Yield the key, role and unit of each stated result, and its ratio to what the bare numbers give."""
        v, i, _ = raw.points()
        seen = {"v_oc": abs(at_zero(i, v))}
        if side == "current":
            volts = self.of("voltage", raw.voltage, raws).scale
            found = rough_key_points(v * volts, -i if len(v) and is_load_convention(v, i) else i)
            seen = {"i_sc": abs(at_zero(v, i)), "p_mp": found.get("p_mp", 0)}
        for role, fact in [(x, fact) for x in seen if seen[x] > 0 for fact in raw.facts.get(x, ())]:
            for stated in (abs(float(x)) for x in raw.possible(fact)[:_SAMPLE]):
                if unit := fact.unit or (fact.key[:1] in "jJ" and _density_unit(stated, 0)):
                    yield fact.key, role, unit, stated / seen[role]
        for name, ratio in raw.repeats.items() if side == "current" else ():
            # A density's size tells its unit even in the dark.
            if name.role == "density" and (unit := name.unit or _density_unit(*ratio * _sizes([raw])[1:])):
                yield excerpt(name.text), "i_sc", unit, ratio
            elif name.unit:
                yield excerpt(name.text), "p_mp", name.unit, ratio / volts

    def _from_results(self, side: str, raws: list[Raw]) -> Iterator[tuple[Unit, str]]:
        """Yield the units under which the numbers give the file's own Voc, Isc or power, with that key."""
        for raw in (raw for raw in raws[:_SAMPLE] if raw.facts or raw.repeats):
            for key, role, own, ratio in self._stated_results(side, raw, raws):
                area = self.conditions.of(raw, [], []).get("area", np.nan)
                for unit in [own] * (role != "p_mp") + list(map(_unit, _USUAL[side])):
                    per_area = unit.kind == "density"
                    fits_name = per_area or role != "p_mp" or raw.current.role != "density"
                    difference = abs(ratio * in_base_units(role, own, per_area, area) / unit.scale - 1)
                    if fits_name and difference < AGREES:
                        yield unit, key

    def _from_size(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        """Assume V, A or the likely unit of a density, unless the numbers speak against it."""
        volts, short, largest = _sizes(raws[:_SAMPLE]).tolist()
        if side == "voltage" and volts > _REFUSED_VOLTS:
            raise ValueError(say("large_voltage", side=side, largest=volts))
        if side == "voltage" or name.text in _SIMULATED:
            return _unit(_SIMULATED.get(name.text, "V"))
        if name.role == "density":
            if unit := _density_unit(short, largest):
                return unit
            raise ValueError(say("large_density", side="density", j_sc=short))
        stated = self.conditions.of(raws[0], [], [])
        area = stated.get("area", np.inf)
        most = _MOST_FORWARD * max(stated.get("irradiance", 0) / 1000, 1) * max(area, _LEAST_AREA)
        if largest > most and volts < _CELL_VOLTS:
            raise ValueError(say("large_current", side=side, largest=largest, area=area))
        return _unit("A")

    def _infer(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        for unit, key in self._from_results(side, raws):
            self.log(say("unit_from_result", side=side, unit=unit.name, key=key))
            return unit
        declared = {fact.unit: fact.key for fact in raws[0].facts.get(f"{side}_unit", ()) if fact.unit}
        for unit, key in declared.items() if len(declared) == 1 else ():
            self.log(say("unit_declared", side=side, unit=unit.name, key=key))
            return unit
        unit = self._from_size(side, name, raws)
        self.assumed.add((side, name.role))
        self.log(say("unit_assumed", side=side, unit=unit.name, hint=options(**{f"{side}_unit": ...})))
        return unit

    def of(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        """Return the unit of the voltage or current that has this name, among these sweeps."""
        if hinted := getattr(self.hints, f"{side}_unit"):
            return _unit(hinted)
        if name.unit and name.unit.kind in _KINDS[side]:
            return name.unit
        if name.unit or name.odd_unit:
            cause = "wrong_unit" if name.unit else "unknown_unit"
            raise ValueError(say(cause, column=excerpt(name.text), side=side))
        if (side, name.role) not in self.inferred:
            self.inferred[side, name.role] = self._infer(side, name, raws)
        return self.inferred[side, name.role]

    def doubts(self, raw: Raw, sweep: Sweep, v_unit: Unit, i_unit: Unit) -> Iterator[Finding]:
        """Yield what speaks against the units: a power that they do not give, or an unlikely device."""
        is_hinted = self.hints.voltage_unit or self.hints.current_unit
        per_area, area = i_unit.kind == "density", sweep.conditions.get("area", np.nan)
        for name, bare in raw.repeats.items():
            watts = in_base_units("p_mp", name.unit, per_area, area) if name.unit else np.nan
            ratio = bare * watts / (v_unit.scale * i_unit.scale)
            if not is_hinted and (ratio > _WRONG_POWER or ratio < 1 / _WRONG_POWER):
                yield say("power_disagrees", column=excerpt(name.text), ratio=ratio)
        names = {"voltage": raw.voltage, "current": raw.current}
        assumed = [side for side, x in names.items() if x.unit is None and (side, x.role) in self.assumed]
        if "voltage" in assumed and raw.voltage.role != "voltage" and is_counter(raw.v):
            yield say("counted_voltages")
        if assumed:
            yield from _unlikely_size(sweep, assumed)
