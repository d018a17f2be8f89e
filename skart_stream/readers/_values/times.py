"""What one field of text means as a date-time or a duration, in seconds.

A date-time counts from 1970 in UTC, and one with no zone is read as if it were in UTC.
"""

from __future__ import annotations

import datetime
import math
import re
from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream.readers._values.cells import Array

LONGEST_TIME = 64  # Characters.

_MOST_SHAPES = 24
_ZERO = ord("0")
_WITHOUT_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)
_DAY = 86_400
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"(?: ?(?P<zone>[a-z]{1,4}))?(?: ?(?P<offset>[+-]\d\d(?::?[0-5]\d)?)(?: [a-z]{3,5})?)?"
_TIME = rf"(?:(?:[t_:]|,? | at ){_CLOCK}{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR, _MONTH = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?){_TIME}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<next>\d\d?)(?P=mark){_YEAR}{_TIME}",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ]?{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}}){_TIME}",
        rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?{_ZONE}",
    )
]

_UNITS = {
    name: Decimal(size)
    for size, names in {
        "1e-9": "ns nsec",
        "1e-6": "us µs μs usec",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for name in names.split()
}
_AMOUNT = r"(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)"
_PART = re.compile(rf"({_AMOUNT}(?:[eE][+-]?[0-9]{{1,2}})?) ?([a-zµμ]+) ?")
# As a spreadsheet, Python, pandas and Slurm write them.
_STOPWATCH = re.compile(
    r"(?:(\d+)(?: days?,? \+?|-))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII
)
_LAP = re.compile(r"(\d+):([0-5]\d\.\d+)", re.ASCII)  # With no fraction, 1:30 could be hours.
_PERIOD = re.compile(
    "P(?=.*[DHMS])(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(f"(-?{_AMOUNT})")
)
_MAYBE_NO_TIME = re.compile(r"[-\d.,]+ ?[md]")  # 5m may be a length, and 3d a label.


def seconds(field: str) -> float | None:
    """A date-time or a duration, or None if the field is neither.

    >>> seconds("1970-01-02T01:00:00.5+01:00"), seconds("1m30s"), seconds("12")
    (86400.5, 90.0, None)
    """
    found = date_time(field)
    return duration(field) if found is None else found


def date_time(field: str, day_first: bool | None = None) -> float | None:
    """Seconds since 1970, or None. A date such as 01/02/1970 is None unless ``day_first`` is given.

    >>> [date_time("01/02/1970", day_first) for day_first in (True, False, None)]
    [2678400.0, 86400.0, None]
    """
    match = _match(field)
    if match is None:
        return None
    parts = match.groupdict("")
    if "first" not in parts:
        return _instant(parts, parts["month"], parts["day"])
    as_day = _instant(parts, parts["next"], parts["first"])
    if day_first or parts["mark"] == ".":  # Nobody puts the month first with points.
        return as_day
    as_month = _instant(parts, parts["first"], parts["next"])
    if day_first is not None or as_day is None:
        return as_month
    return as_day if as_month in (None, as_day) else None


def is_date_time(field: str) -> bool:
    """Whether it is one, with either the day or the month first."""
    return date_time(field, True) is not None or date_time(field, False) is not None


def _clock_places(field: str) -> dict[str, range] | None:
    """Where a date-time has its hour, minute, second, fraction and half of the day (AM or PM)."""
    match, indent = _match(field), len(field) - len(field.lstrip())
    if match is None or not match["hour"] or len(match.string) != len(field) - indent:
        return None
    places = dict.fromkeys(("hour", "minute", "second", "fraction", "half"), range(0))
    for name in filter(match.groupdict().get, places):
        places[name] = range(indent + match.start(name), indent + match.end(name))
    return places


def duration(field: str, decimal: str = ".") -> float | None:
    """Seconds, or None. ``m`` is minutes, so the caller must know that the field is no length.

    >>> [duration(field) for field in ("12ms", "1h 30min", "0:01:30", "PT1.5S", "1:30")]
    [0.012, 5400.0, 90.0, 1.5, None]
    """
    if len(field) > LONGEST_TIME:
        return None
    text = " ".join(field.split())
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    sign, text = (-1, text[1:]) if text.startswith(("-", "\u2212")) else (1, text)
    if match := _STOPWATCH.fullmatch(text) or _LAP.fullmatch(text) or _PERIOD.fullmatch(text):
        parts = list(zip(match.groups("0"), "dhms"[-match.re.groups :], strict=True))
        if sign < 0 and "day" in text:  # Python and pandas mean the sign for the days alone.
            sign, parts[0] = 1, (f"-{parts[0][0]}", "d")
    elif text and not _PART.sub("", text):
        parts = _PART.findall(text)
    else:
        return None
    sizes = [_UNITS[unit] for _, unit in parts if unit in _UNITS]
    if len(sizes) < len(parts) or sizes != sorted(set(sizes), reverse=True):
        return None
    with localcontext(Context()):  # Decimals, so that 1.1ms is the float nearest to 0.0011.
        return sign * float(sum(Decimal(amount) * _UNITS[unit] for amount, unit in parts))


def is_duration(field: str, decimal: str = ".") -> bool:
    """Whether it is plainly a duration, even with no others beside it."""
    return duration(field, decimal) is not None and not _MAYBE_NO_TIME.fullmatch(field)


def _match(field: str) -> re.Match[str] | None:
    if 6 <= len(field) <= LONGEST_TIME:
        text = " ".join(field.lower().split())
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(text):
                return match
    return None


def _instant(parts: dict[str, str], month: str, day: str) -> float | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        if parts.get("mark") in (".", "-") and not parts["hour"]:  # 1.2.10 may be a version.
            return None
        year += 2000 if year < 69 else 1900  # The rule of POSIX.
    try:
        date = datetime.date(year, int(_MONTHS.get(month, month)), int(day))
    except ValueError:
        return None
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    clock, ahead = 3600 * hour + 60 * minute + second, _offset(parts["zone"], parts["offset"])
    if ahead is None or clock > _DAY or minute > 59 or second > 60:
        return None
    nanoseconds = int(parts["fraction"][:9].ljust(9, "0"))
    return (date.toordinal() - _EPOCH) * _DAY + clock - ahead + nanoseconds / 1e9


def _offset(zone: str, offset: str) -> int | None:
    """Seconds ahead of UTC."""
    hours = _ZONES.get(zone or "z")
    if not offset:
        return None if hours is None else 3600 * hours
    size = 3600 * int(offset[1:3]) + 60 * int(offset[3:].lstrip(":") or 0)
    if hours != 0 or size >= _DAY:
        return None
    return -size if offset[0] == "-" else size


def date_times(fields: Array, day_first: bool | None) -> Floats:
    """Many byte strings at once, with NaN for each field that must be read singly.

    In a log, the stamps of one day differ only in the digits of the time. Those are read with
    numpy, and all else is left to ``date_time``, once for each day, so the two cannot disagree.
    """
    found = np.full(len(fields), math.nan)
    if not len(fields):
        return found
    fields = fields.astype(f"S{max(int(np.char.str_len(fields).max()), 1)}")
    shapes = np.frombuffer(fields.tobytes().translate(_WITHOUT_DIGITS), fields.dtype)
    pending = np.ones(len(fields), dtype=bool)
    for _ in range(_MOST_SHAPES):
        first = int(pending.argmax())
        if not pending[first]:
            break
        alike = shapes == shapes[first]
        found[alike] = _of_one_shape(fields[alike], day_first)
        pending &= ~alike
    return found


def _of_one_shape(fields: Array, day_first: bool | None) -> Floats | float:
    """It overwrites the fields."""
    places = _clock_places(fields[0].decode("latin-1"))
    if places is None:
        return math.nan
    characters = fields.view(np.uint8).reshape(len(fields), -1)

    def taken(name: str, digits: int | None = None) -> Any:
        number = np.zeros(len(fields), np.int32)
        for place in places[name][:digits]:
            number = 10 * number + (characters[:, place] - _ZERO)
        characters[:, places[name].start : places[name].stop] = _ZERO
        return number

    hour, minute, second = taken("hour"), taken("minute"), taken("second")
    nanoseconds = taken("fraction", 9) * 10 ** max(9 - len(places["fraction"]), 0)
    usual = (minute < 60) & (second < 60) & (hour < 24)
    if places["half"]:
        usual, hour = usual & (hour >= 1) & (hour <= 12), hour % 12
    characters[:, places["hour"][-1]] = ord("1")  # Both kinds of clock have one o'clock.
    starts = np.flatnonzero(np.append(True, fields[1:] != fields[:-1]))
    days = fields[starts].tolist()
    at_one = {day: date_time(day.decode("latin-1"), day_first) for day in set(days)}
    bases = np.array([at_one[day] for day in days], dtype=np.float64)
    whole = np.repeat(bases, np.diff(starts, append=len(fields)))
    whole += 3600 * (hour - 1) + 60 * minute + second
    return np.where(usual, whole + nanoseconds / 1e9, math.nan)
