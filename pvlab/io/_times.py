"""Dates and times as files spell them."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import lru_cache

from pvlab.findings import Finding

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"\b(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(?<![\d.:])(?P<a>\d{{4}}|\d\d?|{_MONTH})(?P<mark>[-/. ])(?P<b>\d\d?|{_MONTH})(?:(?P=mark)|, )"
    r"(?P<c>\d{4}|\d\d?)(?![\d:])",
    re.I,
)
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?"
    r"(?:\s?(?:utc|gmt)?([+-])(\d\d)(?::?(\d\d))?\s*$)?",
    re.I,
)

_NUMBER = re.compile(r"\d+(\.\d*)?(e[-+]?\d\d?)?", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T_ -]?([0-2]\d):?([0-5]\d):?([0-5]\d)?)?")
# A workbook gives a date a midnight, and may give the time of day beside it a day 0.
_SPLIT_CELLS = re.compile(r"00:00:00 (?:(?:1899-12-3\d|1900-01-01) )?(?=\d\d?:)")
_MATLAB_DAYS = 693_960  # at a spreadsheet's day 0


@lru_cache(maxsize=1024)
def is_time(text: str) -> bool:
    """Whether the text holds a date or a time of day."""
    return len(text) < 60 and bool(_DATE.search(text) or _CLOCK.search(text))


def day_order(texts: Iterable[str]) -> bool | None:
    """Whether the day comes first, if one of the dates shows it."""
    for text in texts:
        date = _DATE.search(text[:60])
        if date and (date["a"] + date["b"]).isdigit() and 12 < max(int(date["a"]), int(date["b"])) < 32:
            return int(date["a"]) > 12
    return None


def _from_number(value: float) -> datetime | None:
    """From 1970, in seconds or down to nanoseconds; or in seconds from 1904, as LabVIEW counts."""
    for seconds in (value, value / 1e3, value / 1e6, value / 1e9):
        if 6e8 < seconds < 3e9:
            return datetime(1970, 1, 1) + timedelta(seconds=seconds)
    return datetime(1904, 1, 1) + timedelta(seconds=value) if 3e9 <= value < 4.5e9 else None


def is_serial_date(value: float) -> bool:
    """Whether a number may count the days up to a year from 1982 to 2064, as spreadsheets or MATLAB do."""
    return 30_000 < value < 60_000 or 30_000 < value - _MATLAB_DAYS < 60_000


def parse_serial_date(text: str) -> datetime | None:
    """A count of days, perhaps with a clock or a part of a day after it, to the nearest second."""
    first, _, rest = text.replace(",", ".").strip().partition(" ")
    if not _NUMBER.fullmatch(first) or not is_serial_date(days := float(first)):
        return None
    if _NUMBER.fullmatch(rest) and float(rest) < 1 and days.is_integer():
        days += float(rest)
    seconds = round(86400 * (days - _MATLAB_DAYS if days > _MATLAB_DAYS else days))
    time = datetime(1899, 12, 30) + timedelta(seconds=seconds)
    return parse_time(f"{time:%Y-%m-%d} {rest}", None) if _CLOCK.match(rest) else time


def parse_time(text: str, day_first: bool | None) -> datetime | None:
    """The instant that the text names, in UTC if it has an offset; None if it names none.

    Raises ValueError where day and month cannot be told apart.
    """
    if compact := _COMPACT.fullmatch(text):  # 20240601T0900
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    text = _SPLIT_CELLS.sub("", text)
    date = _DATE.search(text[:60])
    if not date:
        return _from_number(float(text)) if _NUMBER.fullmatch(text) else None
    a, b, c = (date[part].lower() for part in "abc")
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    else:
        if not (a + b).isdigit():
            day_first = a.isdigit()
        elif day_first is None:
            day_first = day_order([text])
            if day_first is None and date["mark"] != "." and int(a) != int(b):
                wording = "{date!r} does not show which is the day; say so with {day_first:option}"
                raise ValueError(Finding("ambiguous_date", wording, date=date[0]))
        year, month, day = (c, a, b) if day_first is False else (c, b, a)
    clock = _CLOCK.search(f"{text[: date.start()]} {text[date.end() : 80]}".strip())
    try:
        result = datetime(
            int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900),
            int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
            int(day),
        )
    except ValueError:
        return None
    if not 1900 < result.year < 2200:
        return None
    if clock:
        hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.lower() == "p")
        zone = timedelta(hours=int(zone_hour), minutes=int(zone_minute)) * (-1 if sign == "-" else 1)
        result += timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", "."))) - zone
    return result
