"""The units of a sweep's numbers: as stated, as the file's own results show, or as assumed."""

from collections.abc import Iterator

import numpy as np

from pvlab.findings import Finding
from pvlab.io._curves._conditions import Conditions
from pvlab.io._curves._meters import is_load_convention
from pvlab.io._curves._raw import Raw
from pvlab.io._curves._results import AGREES, area_factor, landmarks, scale_of
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables import shapes
from pvlab.io._units import Unit, parse_unit
from pvlab.io.hints import Hints
from pvlab.io.names import Name
from pvlab.io.sets import Sweep

KINDS = {"voltage": ("voltage",), "current": ("current", "density")}
_OPTIONS = {"voltage": ("V", "mV"), "current": ("A", "mA", "µA", "mA/cm²", "A/cm²")}
_SIMULATED = {"Jext": "A/m²"}  # SIMsalabim writes SI units, and names none.


def _unit(text: str) -> Unit:
    unit = parse_unit(text)
    assert unit is not None
    return unit


def _density_unit(short: float, largest: float) -> Unit | None:
    """The unit of a current density, told from its size at 0 V and at most. None if A/m² is as likely."""
    return None if short > 100 else _unit("mA/cm²" if short > 0.06 or largest > 2 else "A/cm²")


def _unlikely(sweep: Sweep) -> tuple[str, str] | None:
    """The side whose size no usual device has, and why."""
    marks = landmarks(sweep.voltage, sweep.current)
    if "i_sc" not in marks:
        return None
    amps, volts = marks["i_sc"], marks.get("v_oc", sweep.voltage.max())
    if volts > (100 if sweep.per_area else 200 if amps < 0.1 else 1700):
        return "voltage", f"{volts:.4g} V is unlikely for this device"
    area = 1 if sweep.per_area else sweep.conditions.get("area", np.nan)
    if volts < 5 and area == area:  # A module's area may be in m² without saying so.
        density = 1000 * amps / area
        bright = density > 60 * max(sweep.conditions.get("irradiance", 0) / 1000, 1)
        return ("current", f"{density:.3g} mA/cm² is unlikely") if bright else None
    # The largest silicon wafers give 19 A, and modules little more. Other cells are small.
    most = 19.5 if 0.45 < volts < 0.78 else 2 if volts < 5 else 30 if volts < 100 else 1000
    return ("current", f"{amps:.3g} A is unlikely from a {volts:.3g} V device") if amps > most else None


class Scales:
    """Finds the units of one file or sheet. What it has to infer, it infers once for all its sweeps."""

    def __init__(self, hints: Hints, conditions: Conditions, log: Log) -> None:
        self.hints, self.conditions, self.log = hints, conditions, log
        self.inferred: dict[tuple[str, str], Unit] = {}
        self.assumed: set[tuple[str, str]] = set()  # those for which the file gave no sign

    def _witnesses(self, side: str, raw: Raw, raws: list[Raw]) -> Iterator[tuple[str, str, Unit, float]]:
        """Key, role and unit of each stated result, and its value over what the bare numbers give."""
        v, i, _ = raw.points()
        seen = {"v_oc": abs(shapes.at_zero(i, v))}
        if side == "current":
            volts = self.of("voltage", raw.voltage, raws).scale
            seen = {"i_sc": abs(shapes.at_zero(v, i))}
            if "p_mp" in raw.facts and len(v):
                marks = landmarks(v * volts, -i if is_load_convention(v, i) else i)
                seen["p_mp"] = marks.get("p_mp", np.nan)
        for role, value in seen.items():
            for fact in raw.facts.get(role, ()) if value > 0 else ():
                for stated in raw.possible(fact)[:50]:
                    bare_j = fact.unit is None and fact.key.lower().startswith("j")
                    if unit := _density_unit(abs(float(stated)), 0) if bare_j else fact.unit:
                        yield fact.key, role, unit, abs(float(stated)) / value
        if side == "current" and raw.power and raw.power.name.unit:
            yield excerpt(raw.power.name.text), "p_mp", raw.power.name.unit, raw.power.ratio / volts

    def _from_results(self, side: str, raws: list[Raw]) -> tuple[Unit, Finding] | None:
        """The unit under which the numbers agree with the file's own Voc, Isc, Jsc or power."""
        for raw in raws[:50]:
            for key, role, own, ratio in self._witnesses(side, raw, raws):
                if (scale := scale_of(role, own)) is None:
                    continue
                area = self.conditions.of(raw, [], []).get("area", np.nan)
                for unit in [own] * (role != "p_mp") + list(map(_unit, _OPTIONS[side])):
                    per_area = unit.kind == "density"
                    if role == "p_mp" and raw.current.role == "density" and not per_area:
                        continue
                    if (
                        abs(ratio * scale[0] / (unit.scale * area_factor(per_area, scale[1], area)) - 1)
                        < AGREES
                    ):
                        return unit, Finding(
                            "unit_from_result", "which agrees with the file's {key!r}", key=key
                        )
        return None

    def _from_size(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        """V, A or the likely unit of a density, unless the numbers speak against it."""
        readings = [raw.points()[:2] for raw in raws[:50]]
        largest = max(np.abs(pair[side == "current"]).max(initial=0) for pair in readings)
        if side == "voltage":
            if largest > 2500:
                raise ValueError(
                    Finding(
                        "large_voltage",
                        "the voltage has no unit, and reaches {largest:g}; give {voltage_unit:option}",
                        largest=largest,
                    )
                )
            return _unit("V")
        if name.text in _SIMULATED:
            return _unit(_SIMULATED[name.text])
        short = max(np.nan_to_num(abs(shapes.at_zero(*pair))) for pair in readings)
        if name.role == "density":
            if unit := _density_unit(short, largest):
                return unit
            raise ValueError(
                Finding(
                    "large_density",
                    "the current density has no unit, and is {j_sc:g} at 0 V; give {current_unit:option}",
                    j_sc=short,
                )
            )
        stated = self.conditions.of(raws[0], [], [])
        if (ratio := raws[0].per_density) > 0 and (density := _density_unit(short / ratio, largest / ratio)):
            # A density's size tells its unit even in the dark, and the area leads from it to the current's.
            for unit in map(_unit, ("A", "mA", "µA")):
                if abs(density.scale * stated.get("area", np.nan) / (ratio * unit.scale) - 1) < AGREES:
                    return unit
        # No cell gives 2 A/cm² a sun. A tiny area may be a program's default, and a module's may be in m².
        most = 2 * max(stated.get("irradiance", 0) / 1000, 1) * max(stated.get("area", np.inf), 0.5)
        if largest > most and np.abs(readings[0][0]).max(initial=0) < 5:
            raise ValueError(
                Finding(
                    "large_current",
                    "the current has no unit, and {largest:.4g} A would be too much for {area:g} cm²; "
                    "give {current_unit:option}",
                    largest=largest,
                    area=stated["area"],
                )
            )
        return _unit("A")

    def _assume(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        if name.odd_unit:
            raise ValueError(
                Finding(
                    "unknown_unit",
                    f"the unit of {{column!r}} is not known; give {{{side}_unit:option}}",
                    column=excerpt(name.text),
                )
            )
        found = self._from_results(side, raws)
        declared = {fact.unit: fact.key for fact in raws[0].facts.get(f"{side}_unit", ()) if fact.unit}
        if found is None and len(declared) == 1:
            found = next(
                (unit, Finding("unit_declared", "from {key!r} above the table", key=key))
                for unit, key in declared.items()
            )
        if found is None:
            found = (
                self._from_size(side, name, raws),
                Finding("unit_assumed", f"an assumption; {{{side}_unit:option}} overrides it"),
            )
            self.assumed.add((side, name.role))
        self.log(
            Finding(
                found[1].code,
                "the {side} column has no unit; read as {unit}, {why}",
                side=side,
                unit=found[0].name,
                why=found[1],
            )
        )
        return found[0]

    def of(self, side: str, name: Name, raws: list[Raw]) -> Unit:
        """The unit of the voltage or current that has this name, among these sweeps."""
        if hinted := getattr(self.hints, f"{side}_unit"):
            return _unit(hinted)
        if name.unit and name.unit.kind in KINDS[side]:
            return name.unit
        if name.unit:
            raise ValueError(
                Finding(
                    "wrong_unit",
                    f"the unit of {{column!r}} is not one of {side}; give {{{side}_unit:option}}",
                    column=excerpt(name.text),
                )
            )
        if (side, name.role) not in self.inferred or name.odd_unit:
            self.inferred[side, name.role] = self._assume(side, name, raws)
        return self.inferred[side, name.role]

    def doubts(self, raw: Raw, sweep: Sweep, v_unit: Unit, i_unit: Unit) -> Iterator[Finding]:
        """What speaks against the units: a power that they do not give, or an unlikely device."""
        if raw.power and (own := raw.power.name.unit) and (scale := scale_of("p_mp", own)):
            per = area_factor(i_unit.kind == "density", scale[1], sweep.conditions.get("area", np.nan))
            ratio = raw.power.ratio * scale[0] / (v_unit.scale * i_unit.scale * per)
            if (ratio > 100 or ratio < 0.01) and not (self.hints.voltage_unit or self.hints.current_unit):
                yield Finding(
                    "power_disagrees",
                    "{column!r} is {ratio:.3g} times the voltage times the current; "
                    "give {voltage_unit:option} and {current_unit:option}",
                    column=excerpt(raw.power.name.text),
                    ratio=ratio,
                )
        names = {"voltage": raw.voltage, "current": raw.current}
        bare = [side for side, x in names.items() if x.unit is None and (side, x.role) in self.assumed]
        counted = len(raw.v) > 2 and raw.v[0] in (0, 1) and (np.diff(raw.v) == 1).all()
        if counted and "voltage" in bare and raw.voltage.role != "voltage":
            yield Finding(
                "counted_voltages",
                "the voltages have no name, and may "
                "only count the points; if not, "
                "give {voltage_unit:option}",
            )
        if bare and (odd := _unlikely(sweep)) and odd[0] in bare:
            yield Finding(
                "unlikely_size",
                f"the {odd[0]} has no unit, and {{why}}; give {{{odd[0]}_unit:option}}",
                why=odd[1],
            )
