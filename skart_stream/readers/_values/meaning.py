"""What the cells of one column mean, in any format: judged from the first rows, and then read.

Date-times and durations become seconds.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.totals import TOTAL
from skart_stream._base.wording import Message
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times
from skart_stream.readers._values.cells import Coded, Kind, Values, coded, seconds_in, texts

UNREADABLE = math.inf  # It stands for a cell that cannot be read. NaN stands for a missing one.
UNSURE = "unsure"  # In place of a decimal mark: a comma, though 1.234 may not be a thousand.
GLUED = (
    "It looks as if a run was stopped in the middle of the line, and a restart appended to it. To "
    "leave out damaged lines, give {term.skip_damaged}."
)

_FIELDS_TRIED = 30
_LONGEST_BREAK = 4 * 86_400  # From one day of a log to the next, over a long weekend.
_PLAIN = re.compile(r"[-+.0-9eE]*")
_DAY_AND_MONTH = re.compile(r"\d\d?([/-])\d\d?\1\d{2,4}(?!\d)")
_UNIT_OR_COLON = re.compile(r"[smhd:P]")
_MAYBE_THOUSANDS = re.compile(r"(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)")
_TWO_NUMBERS = re.compile(r"[-+]?\d*\.\d*(?:[eE][-+]?\d+|[eE])?(?:[-+]\d*)?\.\d+(?:[eE][-+]?\d+)?")
_SIZE = re.compile(r"[<>]=? ?[0-9.]+|[-0-9.]+ ?(?:%|[kKMGT]i?|[kKMGT]?i?[Bb](?:/s|ps)?)")


@attrs.frozen
class Meaning:
    """``decimal`` is the mark that the column's own cells prove, if any.

    For date-times, ``order`` says how surely it is known whether the day or the month comes first,
    and ``example`` is an ambiguous date.
    """

    kind: Kind
    decimal: str | None = None
    day_first: bool | None = None
    order: Literal["certain", "one day", "guessed", "unknown"] = "certain"
    example: str = ""

    @classmethod
    def judged(
        cls,
        declared: Kind,
        fields: list[str],
        decimal: str | None,
        whole: Callable[[], Iterable[str]] | None,
    ) -> Meaning:
        """From the first cells. ``whole`` gives them all, where it can, to settle a doubt."""
        if mark := duration_mark(fields, decimal):
            return cls(Kind.DURATION, mark)
        # A column that is declared as text may hold codes, of which some are all digits.
        words = (x for x in fields if _numbers.is_text(x) and not TOTAL.fullmatch(x))
        if holds_numbers(fields) and not (declared is Kind.TEXT and any(words)):
            return cls(Kind.NUMBER, decimal or _numbers.proven_mark(spelled(fields)))
        if not mostly(_times.is_date_time, fields):
            return cls(Kind.TEXT, decimal)
        days = _days(fields)
        if days and whole and _proven_order(days) is None:
            for field in whole():
                days |= (new := _days([field]))
                if _proven_order(new) is not None:
                    break
        return _with_order(list(days), ":" in _some(fields)[-1], whole is not None)

    def floats(self, values: Values, decimal: str | None) -> Floats:
        """NaN for a cell that is missing or not finite, and ``UNREADABLE`` for any other text.

        ``decimal`` is the mark in the rest of the table, if that is known.
        """
        if isinstance(values, Coded):
            own = coded(values)
            return np.append(self.floats(own.distinct, decimal), math.nan)[own.places]
        if values.dtype.kind in "mM":
            return seconds_in(values)
        if values.dtype.kind in "biuf":
            return _without_infinity(values)
        if self.kind is Kind.DATE and values.dtype.kind == "S":
            found = _times.date_times(values, self.day_first)
            rest = coded(values[np.isnan(found)])
            found[np.isnan(found)] = self.floats(rest.distinct.astype(object), None)[rest.places]
            return found
        fields, decimal = texts(values), self.decimal or decimal
        is_plain = self.kind in (Kind.NUMBER, Kind.TEXT) and decimal in (None, ".")
        if is_plain and _PLAIN.fullmatch("".join(fields)):
            with contextlib.suppress(ValueError):
                return _without_infinity(np.fromiter(map(float, fields), np.float64, len(fields)))
        known = {field: self.value(field, decimal) for field in set(fields)}
        return np.fromiter(map(known.__getitem__, fields), np.float64, len(fields))

    def value(self, field: str, decimal: str | None = None) -> float:
        """As ``floats``, for one cell."""
        decimal = "." if type(field) is _numbers.Numeral else self.decimal or decimal
        found: float | None
        if self.kind is Kind.DATE:
            found = _times.date_time(field, self.day_first)
        elif decimal in (None, UNSURE) and _is_in_doubt(field.strip(), decimal):
            found = None
        else:
            found = _numbers.parse(field, "," if decimal == UNSURE else decimal or ".")
        if self.kind is Kind.DURATION and found != 0:  # Only zero needs no unit.
            found = _times.duration(field, decimal or ".")
        if found is None:
            return math.nan if _numbers.is_missing(field) else UNREADABLE
        return found

    def fault(self, field: str) -> Message:
        """Why a cell is unreadable, and what to do, to follow its name in a message."""
        if self.kind is Kind.DATE:
            why = "is not a date-time, or has day and month in another order than the others."
        elif self.kind is Kind.DURATION:
            why = "is not a duration with a unit, such as 12ms or 0:01:30, as the others are."
        elif _numbers.is_ambiguous(field):
            why = (
                "may have a decimal or a thousands mark. Say which is the decimal mark, with "
                "{term.decimal:,} or {term.decimal:.}"
            )
        elif _numbers.readings(field):
            why = "is not a number: its decimal mark differs from the others'. Keep to one mark."
        elif _TWO_NUMBERS.fullmatch(field[:100]):
            why = "is not a number. " + GLUED
        elif re.fullmatch(r"\d+:\d\d", field):
            why = "could begin with hours or minutes. Write a duration in full, as in 0:01:30."
        elif self.kind is Kind.TEXT and _times.duration(field) is not None:
            why = "is not a number. For durations, give every value a unit, with min for minutes."
        elif not is_garbled(field):
            why = "is not a plain number like the others. Write all values in the same unit."
        else:
            why = "is not a number. Correct it, or choose other columns with {term.column}."
        return Message(why)


def spelled(fields: Iterable[str]) -> set[str]:
    """The different cells that were written as text, and so may have either decimal mark."""
    return {field for field in fields if type(field) is not _numbers.Numeral}


def holds_numbers(fields: Sequence[str]) -> bool:
    """A fair share of numbers is enough, so that the other cells are refused by line."""
    return 3 * sum(map(_numbers.is_number, fields)) >= max(sum(map(_numbers.is_text, fields)), 1)


def duration_mark(column: Sequence[str], decimal: str | None) -> str | None:
    """The decimal mark, if the column mostly holds durations."""
    if not _UNIT_OR_COLON.search("".join(column[1:] or column)):  # The first may be a header.
        return None
    fields = _some(field for field in column if _numbers.parse(field, ".") != 0)
    commas = [each for each in fields if "," in each and not _MAYBE_THOUSANDS.search(each)]
    mark = decimal or ("," if any(_times.duration(each, ",") for each in commas) else ".")
    timed = [field for field in fields if _times.duration(field, mark) is not None]
    is_plain = any(_times.is_duration(each, mark) for each in timed)
    return mark if is_plain and 2 * len(timed) >= len(fields) else None


def is_garbled(field: str) -> bool:
    """Whether an unreadable cell is damage. To skip a bound, or another unit, would bias a mean."""
    timed = _times.duration(field) is not None or _times.is_date_time(field)
    return not (timed or _numbers.is_number(field) or _SIZE.fullmatch(field))


def matches(field: str, wanted: str, decimal: str | None = None) -> bool:
    """Whether a cell has the value that ``where`` asks for: as text, as a number or as a time."""
    own = "," if decimal == "," and type(field) is not _numbers.Numeral else "."
    field = field.strip().strip('"')
    if field.isdigit() and wanted.isdigit():  # A long identifier does not fit in a float.
        return field.lstrip("0") == wanted.lstrip("0")
    if _numbers.composed(field) == _numbers.composed(wanted):
        return True
    meant, number = _numbers.readings(wanted), _numbers.parse(field, own)
    if meant:
        return number == meant.get(own if "," in wanted else ".", meant.get(","))
    seconds = _times.seconds(wanted)
    return seconds is not None and seconds in (number, _times.seconds(field))


def mostly(test: Callable[[str], object], column: Iterable[str]) -> bool:
    fields = _some(column)
    return 2 * sum(bool(test(field)) for field in fields) > len(fields)


def _some(column: Iterable[str]) -> list[str]:
    present = (field for field in column if not _numbers.is_missing(field))
    return list(itertools.islice(present, _FIELDS_TRIED))


def _is_in_doubt(field: str, decimal: str | None) -> bool:
    return (decimal == UNSURE or "," in field) and _numbers.is_ambiguous(field)


def _without_infinity(values: np.ndarray[tuple[int, ...], np.dtype[np.number]]) -> Floats:
    with np.errstate(all="ignore"):
        found = values.astype(np.float64, copy=False)
    return np.where(np.isinf(found), math.nan, found) if np.isinf(found).any() else found


def _days(fields: Iterable[str]) -> dict[str, None]:
    """The different dates whose spelling leaves open whether the day or the month is first."""
    found = (match[0].replace("-", "/") for match in map(_DAY_AND_MONTH.match, fields) if match)
    return {day: None for day in dict.fromkeys(found) if _times.is_date_time(day)}


def _proven_order(days: Iterable[str]) -> bool | None:
    """Whether the day comes first, if some date can be read in only one way."""
    for day, day_first in itertools.product(days, (True, False)):
        if _times.date_time(day, not day_first) is None:
            return day_first
    return None


def _with_order(days: list[str], timed: bool, complete: bool) -> Meaning:
    doubted = [day for day in days if _times.date_time(day) is None]
    if (proven := _proven_order(days)) is not None or not days or (complete and not doubted):
        return Meaning(Kind.DATE, day_first=proven)
    example = (doubted or days)[0]
    if complete and len(days) == 1:
        return Meaning(Kind.DATE, day_first=True, order="one day", example=example)
    likely = [day_first for day_first in (True, False) if _follow_on(days, day_first)]
    if timed and len(likely) == 1:
        return Meaning(Kind.DATE, day_first=likely[0], order="guessed", example=example)
    return Meaning(Kind.DATE, order="unknown", example=example)


def _follow_on(days: list[str], day_first: bool) -> bool:
    starts = sorted(_times.date_time(day, day_first) or 0 for day in days)
    return all(b - a <= _LONGEST_BREAK for a, b in itertools.pairwise(starts))
