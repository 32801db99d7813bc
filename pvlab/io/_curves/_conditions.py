"""A sweep's area, irradiance, temperature, cells and time, from wherever the file states them."""

import re
from datetime import datetime

import numpy as np

from pvlab.findings import Finding
from pvlab.io._cells.dialect import numbers
from pvlab.io._curves._raw import NO_READING, Raw
from pvlab.io._messages import Log, excerpt, options, say
from pvlab.io._tables.preamble import ACCOUNTED, CONDITIONS, UNUSED, Fact
from pvlab.io._tables.shapes import OVERFLOW, is_named_dark
from pvlab.io._times import day_order, parse_serial_date, parse_time
from pvlab.io.hints import Hints
from pvlab.quantities import ZERO_CELSIUS

_UNITS = {"area": "cm²", "irradiance": "W/m²", "temperature": "°C", "cells": ""}
# Values outside these ranges, in those units, are marks for "not measured". A sensor's offset is negative.
_POSSIBLE = {"area": (1e-12, 1e9), "irradiance": (-50, 1e8), "temperature": (-274, 200), "cells": (0.5, 1e5)}
_HOT = 110  # °C. Devices are not measured hotter, so a larger number without a unit may be °F or K.
_MOST_SUNS = 50  # A larger number under "sun" is a percentage, or in W/m².
_MOST_PERCENT = 200  # An "intensity" up to this may be in % or in mW/cm².
_MOST_MILLIVOLTS = 25  # A pyranometer gives no more, so a smaller "E" may be its signal or a potential.
_SAME_SHARE = 0.02  # Two irradiances or areas within this share are the same,
_SAME_KELVIN = 3  # and so are the temperatures of two sensors on one device.
_DAY_STEP = 0.1  # No sweep follows another within a tenth of a second, so smaller steps count days.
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
        if not self.in_days and raws[0].time and raws[0].clock.unit is None:
            steps = np.diff(numbers([raw.time for raw in raws]))
            is_in_small_steps = ((steps > 0) & (steps < _DAY_STEP)).any()
            self.in_days = bool(is_in_small_steps or _DATED.search(raws[0].clock.text))

    def _converted(self, role: str, value: float, fact: Fact, doubts: list[Finding]) -> float:
        """Return a condition in the library's units. It is NaN if it cannot be one, or may be in several."""
        word, (low, high) = fact.key.lower() if role == "irradiance" else "", _POSSIBLE[role]
        if fact.unit:
            value = fact.unit.convert(value) if fact.unit.kind == role else np.nan
        elif "sun" in word:
            value = value * 1000 if value < _MOST_SUNS else np.nan
        elif re.search("intens|illum", word) and value <= _MOST_PERCENT:
            self.log(say("irradiance_not_used", key=fact.key))
            return np.nan
        elif re.search("^e$|pyr", word) and value <= _MOST_MILLIVOLTS:
            return np.nan
        elif role == "temperature" and value > high:
            value -= ZERO_CELSIUS
            self.log(say("unit_assumed.condition", key=fact.key, unit="K"))
        elif unit := _UNITS[role]:
            self.log(say("unit_assumed.condition", key=fact.key, unit=unit))
            if role == "temperature" and value > _HOT and self.hints.temperature is None:
                doubts.append(say("unlikely_temperature", key=fact.key, value=value))
        return value if low < value < high and (role != "cells" or value.is_integer()) else np.nan

    def _logged(self, raw: Raw, notes: list[Finding], doubts: list[Finding]) -> dict[str, float]:
        """Return the medians of the conditions that were logged with the points. The best name counts."""
        found = {}
        for name, x in sorted(raw.columns, key=lambda column: column[0].rank)[::-1]:
            if name.role in found:
                self.log(say("not_used", columns=repr(excerpt(name.text))))
            elif len(x := x[(x > NO_READING[0]) & (x < OVERFLOW)]):
                low, high, key = float(x.min()), float(x.max()), excerpt(name.text)
                value = low if low == high else float(np.median(x))
                found[name.role] = self._converted(name.role, value, Fact(key, (), name.unit, 0), doubts)
                self.log(say("condition.column", role=name.role, key=key))
                if name.role == "irradiance" and high - low > _SAME_SHARE * value > 0:
                    notes.append(say("irradiance_varies", share=(high - low) / value))
        return found

    def _stated(self, role: str, facts: list[Fact], raw: Raw, doubts: list[Finding]) -> float:
        """Return the value that these statements agree on for a sweep, or NaN."""
        own = [fact for fact in facts if raw.place[1] == 1 or raw.stated(fact) is not None]
        values = [self._converted(role, float(x), fact, doubts) for fact in own for x in raw.possible(fact)]
        values = [x for x in values if x == x]
        if values and np.ptp(values) <= (_SAME_KELVIN if role == "temperature" else _SAME_SHARE * values[0]):
            key, unit = facts[0].key, f" {_UNITS[role]}".rstrip()
            entry = "condition" if len(set(facts[0].values)) == 1 else "condition.each"
            self.log(say(entry, role=role, key=key, value=values[0], unit=unit))
            return values[0]
        if values or raw.stated(facts[0]) is None:
            self.log(say("several_values", role=role, hint=options(**{CONDITIONS[role]: ...})))
        return np.nan

    def of(self, raw: Raw, notes: list[Finding], doubts: list[Finding]) -> dict[str, float]:
        """Return a sweep's conditions: from columns, else its column's name, else the text around it."""
        found = dict(raw.voltage.conditions + raw.current.conditions) | self._logged(raw, notes, doubts)
        unused = list(raw.facts.get(UNUSED, ()))
        for role, facts in ((role, raw.facts[role]) for role in CONDITIONS if role in raw.facts):
            best = [fact for fact in facts if fact.rank == facts[0].rank]
            if role not in found and getattr(self.hints, CONDITIONS[role]) is None:
                found[role] = self._stated(role, best, raw, doubts)
                facts = facts if np.isnan(found[role]) else facts[len(best) :]
            unused += facts if role in ACCOUNTED else ()
        for fact in unused:
            self.log(say("not_used.statement", key=fact.key, value=fact.values[0]))
        if self.hints.area is not None:
            found["area"] = self.hints.area
        is_own_reading = raw.columns and raw.place[1] == 1
        if "irradiance" in found and not is_own_reading and is_named_dark(raw.name, raw.v, raw.i):
            found["irradiance"] = 0.0
        return {role: value for role, value in found.items() if role in CONDITIONS and value == value}

    def time(self, raw: Raw) -> datetime | None:
        """Return a sweep's time: from its columns, else from a summary's row, else from the preamble."""
        facts = raw.facts.get("time", ())
        stated = [str(raw.stated(x) or "") for x in [x for x in facts if len(set(x.values)) > 1] or facts]
        try:
            time = parse_time(raw.time, self.day_first) if raw.time else None
            if time is None and self.in_days and (time := parse_serial_date(raw.time)):
                self.log(say("serial_dates", key=excerpt(raw.clock.text)))
            if time is None and stated:  # The preamble may have the date for a clock in the table.
                time = parse_time(" ".join([raw.time] * (":" in raw.time) + stated), self.day_first)
        except ValueError:
            self.log(say("day_order"))
            return None
        if time is None and raw.time.strip() and raw.clock.text and raw.clock.unit is None:
            self.log(say("no_date", key=excerpt(raw.clock.text)))
        return time
