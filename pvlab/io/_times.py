"""Dates and times as files spell them.

Dates in words go to dateutil. Dates in numbers do not, because it would guess which number is the day.
"""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import lru_cache

from dateutil import parser

from pvlab.findings import Finding

_LONGEST_TIME = 60  # Characters. A weekday, a date in words, a clock and a zone need about 50.
_IN_NUMBERS = re.compile(
    r"(?<![\d.:])(?P<first>\d{4}|\d\d?)(?P<mark>[-/. ])(?P<second>\d\d?)(?:(?P=mark)|, )"
    r"(?P<third>\d{4}|\d\d?)(?![\d:])"
)
_MONTH = rf"\b({'|'.join(names[0] for names in parser.parserinfo.MONTHS)})[a-z]*"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_IN_WORDS = re.compile(  # 1-Jun-24, 1st of June 2024, June 1, 2024, or Jun 1 09:00:00 2024
    rf"(?<![\d.:])(?:(?:\d{{4}}|{_DAY})(?:[-/. ]+| of ){_MONTH}|{_MONTH}[-/. ]+{_DAY}(?: \d\d:\d\d:\d\d)?)"
    r"[-/., ]+(?:\d{4}|\d\d?)(?![\d:])",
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

# A number or a date is taken for a time only within the years in which a measurement can have been logged.
_YEARS = range(1901, 2200)  # A workbook's day 0 falls in 1899 or 1900, and pandas ends in 2262.
_OLDEST_SHORT_YEAR = 70  # A year of two digits lies between 1970 and 2069.
_UNIX_SECONDS = (6e8, 3e9)  # 1989 to 2065
_LABVIEW_SECONDS = (3e9, 4.5e9)  # LabVIEW counts from 1904, so these are 1999 to 2046.
_SERIAL_DAYS = (30_000, 60_000)  # Spreadsheets count from 1899, so these are 1982 to 2064.
_MATLAB_DAYS = 693_960  # MATLAB's count at a spreadsheet's day 0


@lru_cache(maxsize=1024)
def is_time(text: str) -> bool:
    """Return True if the text holds a date or a time of day."""
    return len(text) < _LONGEST_TIME and any(form.search(text) for form in (_IN_NUMBERS, _CLOCK, _IN_WORDS))


def day_order(texts: Iterable[str]) -> bool | None:
    """Return True if the day comes first, False if the month does, and None if no date shows it."""
    for text in texts:
        date = _IN_NUMBERS.search(text[:_LONGEST_TIME])
        if date and 12 < max(int(date["first"]), int(date["second"])) <= 31:
            return int(date["first"]) > 12
    return None


def _from_count(count: float) -> datetime | None:
    """Read a count from 1970, in seconds or down to nanoseconds, or LabVIEW's count of seconds."""
    for seconds in (count, count / 1e3, count / 1e6, count / 1e9):
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
            return datetime(1970, 1, 1) + timedelta(seconds=seconds)
    is_labview = _LABVIEW_SECONDS[0] <= count < _LABVIEW_SECONDS[1]
    return datetime(1904, 1, 1) + timedelta(seconds=count) if is_labview else None


def is_serial_date(value: float) -> bool:
    """Return True if a number may be a spreadsheet's or MATLAB's count of days."""
    return any(_SERIAL_DAYS[0] < days < _SERIAL_DAYS[1] for days in (value, value - _MATLAB_DAYS))


def parse_serial_date(text: str) -> datetime | None:
    """Read a count of days, perhaps with a clock or a part of a day after it, to the nearest second."""
    first, _, rest = text.replace(",", ".").strip().partition(" ")
    if not _NUMBER.fullmatch(first) or not is_serial_date(days := float(first)):
        return None
    if _NUMBER.fullmatch(rest) and float(rest) < 1 and days.is_integer():
        days += float(rest)
    seconds = round(86400 * (days - _MATLAB_DAYS if days > _MATLAB_DAYS else days))
    time = datetime(1899, 12, 30) + timedelta(seconds=seconds)
    return parse_time(f"{time:%Y-%m-%d} {rest}", None) if _CLOCK.match(rest) else time


def _year_month_day(date: re.Match[str], day_first: bool | None) -> tuple[int, int, int]:
    """Put the three numbers of a date in order. A date with points, as in 1.2.2024, has the day first."""
    first, second, third = int(date["first"]), int(date["second"]), int(date["third"])
    if len(date["first"]) == 4:
        return first, second, third
    if day_first is None:
        day_first = day_order([date[0]])
    if day_first is None and date["mark"] != "." and first != second:
        wording = "{date!r} does not show which is the day; say so with {day_first:option}"
        raise ValueError(Finding("ambiguous_date", wording, date=date[0]))
    if len(date["third"]) < 4:
        third += 2000 if third < _OLDEST_SHORT_YEAR else 1900
    return (third, first, second) if day_first is False else (third, second, first)


@lru_cache(maxsize=1024)  # A log repeats each date many times.
def _midnight(date: str | tuple[int, int, int]) -> datetime | None:
    """Return the start of a day that is given in words or as year, month and day; None if there is none."""
    try:
        if isinstance(date, str):  # Three letters also name many months of other languages: "Juni".
            date = parser.parse(re.sub(_MONTH, r"\1", date, flags=re.I)).timetuple()[:3]
        return datetime(*date) if date[0] in _YEARS else None
    except ValueError:
        return None


def _time_of_day(text: str) -> timedelta:
    """Return the time on the clock in a text, less its offset from UTC; zero if there is no clock."""
    if not (clock := _CLOCK.search(text.strip())):
        return timedelta()
    hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.lower() == "p")
    zone = timedelta(hours=int(zone_hour), minutes=int(zone_minute)) * (-1 if sign == "-" else 1)
    return timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", "."))) - zone


def parse_time(text: str, day_first: bool | None) -> datetime | None:
    """Return the instant that the text names, in UTC if it has an offset; None if it names none.

    Raises ValueError where day and month cannot be told apart.
    """
    if compact := _COMPACT.fullmatch(text):  # 20240601T0900
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    text = _SPLIT_CELLS.sub("", text)[: 2 * _LONGEST_TIME]
    if date := _IN_NUMBERS.search(text):
        day, text = _midnight(_year_month_day(date, day_first)), text.replace(date[0], " ")
    elif date := _IN_WORDS.search(text):
        day = _midnight(date[0])
    else:
        return _from_count(float(text)) if _NUMBER.fullmatch(text) else None
    return day and day + _time_of_day(text)
