"""Turns the text of one field, from many records, into numbers."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.wording import Message
from skart_stream.readers._tables.text.faults import is_garbled
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

Kind = Literal["number", "duration", "date", "text"]

NO_NUMBER = math.inf  # It stands for a field that cannot be read. NaN stands for a missing one.

_PLAIN = re.compile(r"[-+.0-9eE]*")
_JUDGED = 100  # So many fields show what a column holds.


@attrs.frozen
class Meaning:
    """What the fields of one column hold. Durations and date-times are read as seconds."""

    kind: Kind
    decimal: str | None
    day_first: bool | None = None

    @classmethod
    def of(cls, sample: Sequence[str], decimal: str | None) -> Self:
        fields = [field for field in sample[:_JUDGED] if not _numbers.is_missing(field)]
        # A zero needs no unit, so it says nothing of the others.
        kinds = Counter(_kind(field, decimal or ".") for field in fields if field != "0")
        kind = kinds.most_common(1)[0][0] if kinds else "number" if fields else "text"
        if kind == "duration" and all(re.fullmatch(r"[^a-z]*m?", field) for field in fields):
            kind = "text" if any("m" in field for field in fields) else kind  # Metres, perhaps.
        if kind != "date":
            return cls(kind, decimal)
        fitting = [
            day_first
            for day_first in (True, False)
            if all(_times.date_time(field, day_first) is not None for field in sample if field)
        ]
        return cls(kind, decimal, fitting[0] if len(fitting) == 1 else None)

    def values(self, fields: Sequence[str]) -> Floats:
        """NaN for a field that is missing or not finite, and ``NO_NUMBER`` for any other text."""
        plain = self.kind in ("number", "text") and self.decimal != ","
        if plain and _PLAIN.fullmatch("".join(fields)):
            with contextlib.suppress(ValueError):
                values = np.fromiter(map(float, fields), np.float64, len(fields))
                return np.where(np.isinf(values), math.nan, values)
        return np.fromiter(map(self._value, fields), np.float64, len(fields))

    def is_damaged(self, field: str) -> bool:
        return self.kind != "text" and is_garbled(field)

    def fault(self, field: str) -> str:
        """Why the field cannot be read, to follow its name in a message."""
        if self.kind == "date":
            if _times.is_date_time(field):
                return "could have the day or the month first. Write dates as year-month-day."
            return "is not a date and time."
        if self.kind == "duration":
            return "is not a duration with a unit, as the others are."
        if _numbers.readings(field):
            return Message(
                "may have a decimal or a thousands mark. Give the decimal mark with {term.decimal}."
            )
        if self.kind == "number" and not self.is_damaged(field):
            return "is not a plain number like the others. Write all values in the same unit."
        return "is not a number."

    def _value(self, field: str) -> float:
        if self.kind == "date":
            value = _times.date_time(field, self.day_first)
        elif self.kind == "duration":
            value = 0.0 if field == "0" else _times.duration(field, self.decimal or ".")
        elif self.decimal is None and "," in field and _numbers.is_ambiguous(field):
            value = None
        else:
            value = _numbers.parse(field, self.decimal or ".")
        if value is None:
            return math.nan if _numbers.is_missing(field) else NO_NUMBER
        return value


def _kind(field: str, decimal: str) -> Kind:
    if _numbers.is_number(field):
        return "number"
    if _times.duration(field, decimal) is not None:
        return "duration"
    return "date" if _times.is_date_time(field) else "text"
