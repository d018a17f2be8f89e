"""Turns date-times and durations into the plain seconds that time weighting works in, and back."""

from __future__ import annotations

import datetime
import enum
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments

_SECOND = np.timedelta64(1, "s")
_EPOCH = datetime.datetime(1970, 1, 1)
_FIRST_DATE, _LAST_DATE = (
    (datetime.datetime(*day) - _EPOCH).total_seconds() for day in ((1, 1, 2), (9999, 12, 31))
)
_LONGEST_SPAN = 8e13  # In seconds.


class Clock(enum.StrEnum):
    """What the times are. The values go into checkpoints."""

    NUMBERS = "numbers"
    UNKNOWN = "date-times or durations"  # The interval is a duration, and no time has been given.
    DURATIONS = "durations"
    DATES = "date-times with no time zone"
    ZONED = "date-times with a time zone"

    def shown(self, seconds: float) -> Any:
        """A time as the caller would give it. One with a zone is in UTC.

        One beyond the range of Python's classes becomes the end of that range.
        """
        if self is Clock.NUMBERS:
            return seconds
        if self in (Clock.UNKNOWN, Clock.DURATIONS):
            return datetime.timedelta(seconds=min(max(seconds, -_LONGEST_SPAN), _LONGEST_SPAN))
        span = datetime.timedelta(seconds=min(max(seconds, _FIRST_DATE), _LAST_DATE))
        return (_EPOCH + span).replace(tzinfo=datetime.UTC if self is Clock.ZONED else None)

    def text(self, seconds: float) -> str:
        return f"{seconds:.15g}" if self is Clock.NUMBERS else str(self.shown(seconds))

    @property
    def has_dates(self) -> bool:
        return self in (Clock.DATES, Clock.ZONED)

    def after(self, given: Clock) -> Clock:
        """The clock once it has had such times. Refuses a mixture, which has no common unit."""
        if given is self or (self is Clock.UNKNOWN and given is not Clock.NUMBERS):
            return given
        if self is Clock.NUMBERS:
            advice = "Give the interval as a duration too, such as datetime.timedelta(minutes=5)."
            raise InvalidObservationError(
                f"These times are {given}, but the interval is a plain number. {advice}"
            )
        raise InvalidObservationError(f"These times are {given}, and {self} are expected.")


def checked_interval(interval: Any) -> tuple[Clock, Any]:
    """The clock that an interval implies before any time is given, and the interval in seconds."""
    kind, width = in_seconds(None if isinstance(interval, str) else interval)
    if kind is Clock.NUMBERS and isinstance(width, numbers.Real):
        return kind, width
    if kind is not Clock.DURATIONS:
        raise InvalidArgumentError(
            "interval must be a length of time: a number, or a duration such as "
            f"datetime.timedelta(minutes=2) or pandas.Timedelta('2min'). It is {interval!r:.60}."
        )
    if not abs(1e6 * width - np.round(1e6 * width)) <= 1e-6 * width:
        raise InvalidArgumentError(
            f"interval must be a whole number of microseconds, not {interval!r}. For finer "
            "times, give plain numbers."
        )
    return Clock.UNKNOWN, width


def checked_start(clock: Clock, start_time: Any) -> tuple[Clock, float]:
    """The clock once it has this start, and the start in seconds.

    The default of 0 suits any kind of time, and does not say which kind will come.
    """
    try:
        kind, start = in_seconds(start_time)
        if kind is Clock.NUMBERS and arguments.finite("start_time", start) == 0:
            return clock, 0.0
        return clock.after(kind), start
    except InvalidObservationError as error:
        raise InvalidArgumentError(f"In start_time: {error}") from None


def in_seconds(time: Any) -> tuple[Clock, Any]:
    """One time's kind, and its seconds: from 1970 for a date-time. A number stays as it is."""
    if isinstance(time, str):
        raise InvalidObservationError(
            f"The time {str(time)!r:.60} is text. Convert date-times with pandas.to_datetime(), "
            "and numbers with float()."
        )
    clock = Clock.ZONED if getattr(time, "tzinfo", None) else Clock.DATES
    if isinstance(time, datetime.date | datetime.timedelta) and time != time:
        time = np.datetime64("NaT", "us")  # That of pandas.
    elif isinstance(time, datetime.date):
        if isinstance(time, datetime.datetime) and time.tzinfo:
            time = time.astimezone(datetime.UTC).replace(tzinfo=None)
        time = np.datetime64(time, "us")
    elif isinstance(time, datetime.timedelta):
        time = time.to_numpy() if hasattr(time, "to_numpy") else np.timedelta64(time)
    if isinstance(time, np.datetime64):
        return clock, float(_seconds(np.array([time]))[0])
    if isinstance(time, np.timedelta64):
        return Clock.DURATIONS, float(_seconds(np.array([time]))[0])
    return Clock.NUMBERS, time


def all_in_seconds(times: Any) -> tuple[Clock, Any]:
    """As ``in_seconds``, for a chunk of times."""
    kind = getattr(times, "dtype", None)
    if getattr(kind, "tz", None):  # A pandas series would otherwise give one object for each.
        return Clock.ZONED, _seconds(times.to_numpy("datetime64[us]"))
    if hasattr(times, "__array__"):
        times = np.asanyarray(times)
        if times.dtype.kind == "m":
            return Clock.DURATIONS, _seconds(times)
        if times.dtype.kind == "M":
            return Clock.ZONED if getattr(kind, "time_zone", None) else Clock.DATES, _seconds(times)
        if times.dtype.kind not in "OU" or times.ndim != 1:
            return Clock.NUMBERS, times
    if isinstance(times, str | bytes) or not isinstance(times, Iterable):
        return in_seconds(times)
    times = list(times) if iter(times) is times or isinstance(times, np.ndarray) else times
    clock = in_seconds(next(iter(times), None))[0]
    if clock is Clock.NUMBERS:
        return clock, times
    found = list(map(in_seconds, times))
    for each, _ in found:
        clock.after(each)
    return clock, [seconds for _, seconds in found]


def _seconds(times: np.ndarray[Any, Any]) -> Floats:
    """A missing time becomes NaN, which is refused with its position."""
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]") - np.datetime64(0, "us")
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "generic"):
        raise InvalidObservationError(
            "A duration needs a unit of fixed length, such as days or seconds."
        )
    return np.asarray(times / _SECOND)
