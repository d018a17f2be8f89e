"""Finds the columns of a text table that hold date-times or durations, and how to read each."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

import attrs

from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._tables.text.fields import Line, is_duration, split
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

Fields = Sequence[str] | Mapping[int, str]  # Of one row, by column.

_FIELDS_TRIED = 30
_LONGEST_BREAK = 4 * 86_400  # From one day of a log to the next, over a long weekend.
_DAY_AND_MONTH = re.compile(r"\d\d?([/-])\d\d?\1\d{2,4}(?!\d)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M|Z|[+-][\d:]+)?", re.I)
_UNIT_OR_COLON = re.compile(r"[smhd:P]")
_MAYBE_THOUSANDS = re.compile(r"(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)")


@attrs.frozen
class Durations:
    index: int
    decimal: str
    expected = "a duration with a unit, such as 12ms or 0:01:30, as the others are"

    def seconds(self, row: Fields) -> float | None:
        """NaN if the value is missing, and None if it is no duration."""
        field = row[self.index]
        found = _times.duration(field, self.decimal)
        if found is not None:
            return found
        number = _numbers.parse(field, self.decimal)
        return number if number is None or number == 0 or math.isnan(number) else None

    def announce(self, label: str, needed: bool, notes: Notes) -> None:
        message = f"Read the durations in column {label!r} as seconds."
        notes.add("columns", message, count=0, about=label)


@attrs.frozen
class Dates:
    """A column of date-times.

    ``order`` says how surely it is known whether the day or the month comes first. ``example`` is
    an ambiguous date, for messages.
    """

    columns: tuple[int, ...]  # Two, if the time of day has a column of its own.
    day_first: bool | None = None
    order: Literal["certain", "one day", "guessed", "unknown"] = "certain"
    example: str = ""
    expected = "a date-time, or has day and month in another order than the others"

    def seconds(self, row: Fields) -> float | None:
        """NaN if the value is missing, and None if it is no date-time."""
        fields = [row[i] for i in self.columns]
        found = _times.date_time(" ".join(fields), self.day_first) if fields[-1] else None
        return math.nan if found is None and any(map(_numbers.is_missing, fields)) else found

    def announce(self, label: str, needed: bool, notes: Notes) -> None:
        """Say how the column is read. It is ``needed`` if the result depends on its values."""
        message = f"Read the date-times in column {label!r} as seconds since 1970." * needed
        doubt = (
            f"Day and month are ambiguous in column {label!r}: {shown(self.example)} could have "
            "either first."
        )
        first = "day" if self.day_first else "month"
        advice = "To be certain, write the dates with the year first, as in 2024-12-31."
        if self.order == "unknown" and needed:
            raise notes.error(f"{doubt} {advice}")
        if self.order == "unknown":
            message = f"{doubt} So the order and spacing of its times were not checked."
        elif self.order == "one day":
            message += f" {doubt} All rows have this date, so their spacing is the same either way."
        elif self.order == "guessed":
            guess = f"{doubt} Took the {first} to be first, which makes the days consecutive. "
            guess += advice
            notes.add("date_order" if needed else "columns", guess, count=0, about=doubt)
        if message:
            notes.add("columns", message.strip(), count=0, about=label)


TimeColumn = Durations | Dates


def durations(rows: list[list[str]], decimal: str | None) -> dict[int, Durations]:
    """The columns that mostly hold durations, in rows of one length."""
    found = {}
    for index, column in enumerate(zip(*rows, strict=True)):
        if not _UNIT_OR_COLON.search("".join(column[1:] or column)):  # The first may be a header.
            continue
        fields = _some(field for field in column if _numbers.parse(field, ".") != 0)
        commas = [each for each in fields if "," in each and not _MAYBE_THOUSANDS.search(each)]
        mark = decimal or ("," if any(_times.duration(each, ",") for each in commas) else ".")
        timed = [field for field in fields if _times.duration(field, mark) is not None]
        if 2 * len(timed) >= len(fields) and any(is_duration(each, mark) for each in timed):
            found[index] = Durations(index, mark)
    return found


def dates(
    rows: list[list[str]],
    numeric: list[bool],
    delimiter: str,
    whole_file: Callable[[], Iterable[Line]] | None,
) -> dict[int, Dates]:
    """The columns that mostly hold date-times. The whole file is read only to settle a doubt."""
    found: dict[int, Dates] = {}
    columns = list(zip(*rows, strict=True))
    for index, texts in enumerate(columns):
        fields = [] if numeric[index] else _some(texts)
        if not _mostly(_times.is_date_time, fields):
            continue
        following = _some(columns[index + 1]) if index + 1 < len(columns) else []
        paired = ":" not in fields[-1] and _mostly(_TIME_OF_DAY.fullmatch, following)
        column = Dates((index, index + 1) if paired else (index,))
        days = _days(row[index] for row in rows)
        if days and whole_file and _proven_order(days) is None:
            days |= _further_days(whole_file(), delimiter, index)
        if days:
            timed = paired or ":" in fields[-1]
            column = _with_order(column, list(days), timed, whole_file is not None)
        found |= dict.fromkeys(column.columns, column)
    return found


def why_left_out(column: Durations, rows: list[list[str]]) -> str | None:
    """Why a column of durations is better not analysed unless it is asked for, if so."""
    values = [column.seconds(row) for row in rows]
    known = [value for value in values if value is not None and not math.isnan(value)]
    if len(known) < len(values):
        return "durations with gaps"
    rises = sum(a < b for a, b in itertools.pairwise(known))
    falls = sum(a > b for a, b in itertools.pairwise(known))
    if len(known) > 3 and not rises + falls:
        return "a constant duration"
    is_clock = ":" in rows[0][column.index] and 50 * min(rises, falls) < max(rises, falls)
    return "a clock" if is_clock and len(known) > 3 else None


def _some(column: Iterable[str]) -> list[str]:
    present = (field for field in column if not _numbers.is_missing(field))
    return list(itertools.islice(present, _FIELDS_TRIED))


def _mostly(test: Callable[[str], object], fields: list[str]) -> bool:
    return 2 * sum(bool(test(field)) for field in fields) > len(fields)


def _days(fields: Iterable[str]) -> dict[str, None]:
    """The different dates whose spelling leaves open whether the day or the month is first."""
    found = (match[0].replace("-", "/") for match in map(_DAY_AND_MONTH.match, fields) if match)
    return {day: None for day in dict.fromkeys(found) if _times.is_date_time(day)}


def _further_days(lines: Iterable[Line], delimiter: str, index: int) -> dict[str, None]:
    days: dict[str, None] = {}
    latest = "\n"
    for _, line in lines:
        if latest in line:  # This saves splitting nearly every line.
            continue
        fields = split(line, delimiter)[index : index + 1]
        if new := _days(fields):
            latest, days = fields[0][: len(next(iter(new)))], days | new
            if _proven_order(new) is not None:
                break
    return days


def _proven_order(days: Iterable[str]) -> bool | None:
    """Whether the day comes first, if some date can be read in only one way."""
    for day, day_first in itertools.product(days, (True, False)):
        if _times.date_time(day, not day_first) is None:
            return day_first
    return None


def _with_order(column: Dates, days: list[str], timed: bool, complete: bool) -> Dates:
    if (proven := _proven_order(days)) is not None:
        return attrs.evolve(column, day_first=proven)
    doubted = [day for day in days if _times.date_time(day) is None]
    if complete and not doubted:
        return column
    column = attrs.evolve(column, example=(doubted or days)[0])
    if complete and len(days) == 1:
        return attrs.evolve(column, day_first=True, order="one day")
    likely = [day_first for day_first in (True, False) if _follow_on(days, day_first)]
    if timed and len(likely) == 1:
        return attrs.evolve(column, day_first=likely[0], order="guessed")
    return attrs.evolve(column, order="unknown")


def _follow_on(days: list[str], day_first: bool) -> bool:
    starts = sorted(_times.date_time(day, day_first) or 0 for day in days)
    return all(b - a <= _LONGEST_BREAK for a, b in itertools.pairwise(starts))
