"""Reads many date-times at once.

In a log, the stamps of one day differ only in the digits of the time. Those are read with numpy,
and all else is left to ``_times.date_time``, once for each day, so that the two cannot disagree.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream.readers._values import times as _times

Bytes: TypeAlias = np.ndarray[Any, np.dtype[Any]]  # Byte strings of one width.

_MOST_SHAPES = 24
_ZERO = ord("0")
_WITHOUT_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)


def seconds(fields: Bytes, day_first: bool | None) -> Floats:
    """NaN for each field that must be read singly."""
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


def _of_one_shape(fields: Bytes, day_first: bool | None) -> Floats | float:
    """It overwrites the fields."""
    places = _times.clock_places(fields[0].decode("latin-1"))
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
    at_one = {day: _times.date_time(day.decode("latin-1"), day_first) for day in set(days)}
    bases = np.array([at_one[day] for day in days], dtype=np.float64)
    whole = np.repeat(bases, np.diff(starts, append=len(fields)))
    whole += 3600 * (hour - 1) + 60 * minute + second
    return np.where(usual, whole + nanoseconds / 1e9, math.nan)
