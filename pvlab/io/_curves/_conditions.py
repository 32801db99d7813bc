"""A sweep's area, irradiance, temperature, cells and time, from wherever the file states them."""

import re
from datetime import datetime

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import numbers
from pvlab.io._curves._raw import Raw
from pvlab.io._messages import Log, excerpt
from pvlab.io._tables import shapes
from pvlab.io._tables.preamble import CONDITIONS
from pvlab.io._times import day_order, parse_serial_date, parse_time
from pvlab.io._units import Unit
from pvlab.io.hints import Hints
from pvlab.quantities import ZERO_CELSIUS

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
_DATED = re.compile("dat|stamp|stempel|fecha|serial|day", re.I)


class Conditions:
    """Finds the conditions of the sweeps of one file or sheet."""

    def __init__(self, hints: Hints, log: Log) -> None:
        self.hints, self.log = hints, log
        self.day_first = hints.day_first
        self.in_days = False

    def survey(self, raws: list[Raw]) -> None:
        """Learn from many sweeps what one does not show: the order in dates, and whether times count days."""
        if self.day_first is None:
            self.day_first = day_order(raw.time for raw in raws)
        if not self.in_days and raws and raws[0].time and raws[0].clock.unit is None:
            # Counted in seconds, one sweep would not follow another within a tenth.
            steps = np.diff(numbers([raw.time for raw in raws[:50]]))
            self.in_days = bool(_DATED.search(raws[0].clock.text) or ((steps > 0) & (steps < 0.1)).any())

    def _in_units(self, role: str, value: float, unit: Unit | None, key: str, doubts: list[Finding]) -> float:
        """A condition in the library's units; NaN if it cannot be one."""
        if unit:
            value = unit.convert(value) if unit.kind == role else np.nan
        elif role == "temperature" and value > 200:
            self.log(Finding("unit_assumed", "{key!r} has no unit; read as K", key=key))
            value -= ZERO_CELSIUS
        elif role == "irradiance" and "sun" in key.lower():
            value = value * 1000 if value < 50 else np.nan
        elif (
            role == "irradiance" and value <= 200 and any(word in key.lower() for word in ("intens", "illum"))
        ):
            self.log(
                Finding(
                    "irradiance_not_used",
                    "{key!r} has no unit and was not used; give {irradiance:option}",
                    key=key,
                )
            )
            value = np.nan
        elif role == "irradiance" and value <= 25 and (key == "E" or "pyr" in key.lower()):
            value = np.nan  # It may be a potential, or the sensor's mV.
        elif role != "cells":
            if role == "temperature" and value > 110 and self.hints.temperature is None:
                doubts.append(
                    Finding(
                        "unlikely_temperature",
                        "{key!r} has no unit, and {value:g} °C is unlikely; give {temperature:option}",
                        key=key,
                        value=value,
                    )
                )
            self.log(
                Finding("unit_assumed", "{key!r} has no unit; assumed{unit}", key=key, unit=_SHOWN[role])
            )
        low, high = _BELIEVABLE[role]
        return value if low < value < high and (role != "cells" or value.is_integer()) else np.nan

    def of(self, raw: Raw, notes: list[Finding], doubts: list[Finding]) -> dict[str, float]:
        """From the columns, else the column's name, else the preamble. Hints come later, over all."""
        found = dict(raw.voltage.conditions + raw.current.conditions)
        for name, x in raw.columns:
            x = x[(x > -999) & (x < shapes.OVERFLOW)]
            if len(x):
                low, high = float(x.min()), float(x.max())
                value = low if low == high else float(np.median(x))
                found[name.role] = self._in_units(name.role, value, name.unit, excerpt(name.text), doubts)
                self.log(
                    Finding("condition", "{role} from column {key!r}", role=name.role, key=excerpt(name.text))
                )
                if name.role == "irradiance" and high - low > 0.02 * value > 0:
                    notes.append(
                        Finding(
                            "irradiance_varies",
                            "the logged irradiance varies by {share:.0%} during the sweep",
                            share=(high - low) / value,
                        )
                    )
        for role in CONDITIONS:
            if role in raw.facts and role not in found and getattr(self.hints, _HINTED[role]) is None:
                facts = raw.facts[role]
                values = [
                    self._in_units(role, float(x), fact.unit, fact.key, doubts)
                    for fact in facts
                    for x in raw.possible(fact)
                    if raw.place[1] == 1 or raw.stated(fact) is not None
                ]
                values = [x for x in values if x == x]
                if values and max(values) - min(values) <= (3 if role == "temperature" else 0.02 * values[0]):
                    found[role] = values[0]
                    one = len(set(facts[0].values)) == 1
                    wording = "{role} {value:g}{unit} from {key!r}" if one else "{role} from {key!r}"
                    self.log(
                        Finding(
                            "condition",
                            wording,
                            role=role,
                            value=values[0],
                            unit=_SHOWN[role],
                            key=facts[0].key,
                        )
                    )
                elif values or raw.stated(facts[0]) is None:
                    self.log(
                        Finding(
                            "several_values",
                            "the file states several values of {role}, and not which holds for each "
                            f"curve; give {{{_HINTED[role]}:option}}",
                            role=role,
                        )
                    )
        if self.hints.area is not None:
            found["area"] = self.hints.area
        if "irradiance" in found and (raw.place[1] > 1 or not raw.columns) and "dark" in raw.name.lower():
            found["irradiance"] = 0.0
        return {role: value for role, value in found.items() if role in CONDITIONS and value == value}

    def time(self, raw: Raw) -> datetime | None:
        """From the time columns, else from a summary's row of times, else from the preamble."""
        facts = raw.facts.get("time", ())
        own = [fact for fact in facts if len(set(fact.values)) > 1]
        stated = [str(raw.stated(fact) or "") for fact in own or facts]
        clock = [raw.time] if ":" in raw.time else []
        try:
            time = parse_time(raw.time, self.day_first) if raw.time else None
            if time is None and self.in_days and (time := parse_serial_date(raw.time)):
                self.log(
                    Finding(
                        "serial_dates",
                        "{key!r} was read as serial dates, which count days",
                        key=excerpt(raw.clock.text),
                    )
                )
            if time is None and stated:
                time = parse_time(" ".join(clock + stated), self.day_first)
        except ValueError:
            self.log(
                Finding(
                    "day_order",
                    "times were left out, as the dates do not show whether the day comes first; "
                    "give {day_first:option}",
                )
            )
            return None
        if time is None and raw.time.strip() and raw.clock.text and raw.clock.unit is None:
            self.log(
                Finding(
                    "no_date",
                    "times were left out, as {key!r} holds no date that is known",
                    key=excerpt(raw.clock.text),
                )
            )
        return time
