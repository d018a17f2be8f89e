"""What the values in a typed column mean: as numbers, as labels, and to ``where``."""

from __future__ import annotations

import enum
import math
import re
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

Array: TypeAlias = np.ndarray[Any, Any]

_WHOLE = re.compile(r"[+-]?[0-9]{1,40}")
_SECOND = np.timedelta64(1, "s")
_UNEVEN_UNITS = ("Y", "M", "generic")


class Kind(enum.Enum):
    """What a column holds. Any but ``OTHER`` may have text in it, which is read as in a CSV."""

    NUMBER = enum.auto()
    DATE = enum.auto()
    DURATION = enum.auto()
    TEXT = enum.auto()
    OTHER = enum.auto()  # Such as lists. Its values are never asked for.


@attrs.frozen(eq=False)
class Coded:
    """A column as its different values, and each row's place among them. -1 is a missing value."""

    distinct: Array
    places: Positions

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | Flags) -> Coded:
        return Coded(self.distinct, self.places[rows])


Values: TypeAlias = Array | Coded


def kind_of(dtype: np.dtype[Any]) -> Kind:
    if dtype.kind == "m":
        return Kind.OTHER if np.datetime_data(dtype)[0] in _UNEVEN_UNITS else Kind.DURATION
    if dtype.kind == "M":
        return Kind.DATE
    return Kind.NUMBER if dtype.kind in "biuf" else Kind.TEXT if dtype.kind in "OSU" else Kind.OTHER


def coded(values: Values) -> Coded:
    """With only the values that some row has, so that each is interpreted once."""
    if isinstance(values, Coded):
        used, places = np.unique(values.places, return_inverse=True)
        return Coded(values.distinct[used[used >= 0]], places - int((used < 0).sum()))
    if values.dtype.kind != "O":
        return Coded(*np.unique(values, return_inverse=True))
    seen: dict[tuple[type, Any], int] = {}  # True is equal to 1, but is another label.
    numbers = [seen.setdefault((type(cell), cell), len(seen)) for cell in values.tolist()]
    return Coded(np.array([cell for _, cell in seen], object), np.array(numbers, np.int64))


def texts(values: Values) -> list[str]:
    if isinstance(values, Coded):
        own = coded(values)
        known = [*texts(own.distinct), ""]
        return [known[place] for place in own.places.tolist()]
    if values.dtype.kind == "M":
        return ["" if x == "NaT" else x for x in np.datetime_as_string(values, "auto").tolist()]
    return [_text(x) for x in (_seconds(values) if values.dtype.kind == "m" else values)]


def spelled(values: Values) -> list[str]:
    """Those of the different values that are text."""
    cells = coded(values).distinct.tolist() if _has_text(values) else []
    return [_text(cell) for cell in cells if isinstance(cell, str | bytes)]


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.decode("latin-1")
    return "" if cell is None else str(cell)


def _seconds(times: Array) -> Floats:
    """Date-times count from 1970."""
    if times.dtype.kind == "M":
        if np.datetime_data(times.dtype)[0] in _UNEVEN_UNITS:
            times = times.astype("M8[D]")
        times = times - np.datetime64(0, "D")
    with np.errstate(all="ignore"):
        return np.asarray(times / _SECOND)


@attrs.frozen
class Meaning:
    """How the text in one column is read. None means that nothing has shown which way is right."""

    kind: Kind
    decimal: str | None = None
    day_first: bool | None = None

    @classmethod
    def judged(cls, kind: Kind, fields: list[str], decimal: str | None) -> Meaning:
        dates = [x for x in fields if _times.is_date_time(x)] if kind is Kind.DATE else []
        orders = [
            order
            for order in (True, False)
            if all(_times.date_time(x, order) is not None for x in dates)
        ]
        day_first = orders[0] if len(orders) == 1 else None
        return cls(kind, decimal or _numbers.proven_mark(fields), day_first)

    def floats(self, values: Values) -> tuple[Floats, Flags]:
        """The numbers, with NaN for missing ones, and which of the values are no numbers."""
        if isinstance(values, Coded):
            own = coded(values)
            numbers, faulty = self.floats(own.distinct)
            return np.append(numbers, np.nan)[own.places], np.append(faulty, False)[own.places]
        if _has_text(values):
            found = [self._number(cell) for cell in values.tolist()]
            return np.array(found, np.float64), np.array([x is None for x in found], bool)
        with np.errstate(all="ignore"):
            numbers = _seconds(values) if values.dtype.kind in "mM" else values.astype(np.float64)
        return numbers, np.zeros(len(values), bool)

    def matches(self, values: Values, wanted: str) -> Flags:
        if isinstance(values, Coded) or _has_text(values):
            own = coded(values)
            if _has_text(own):
                found = np.array([self._is(cell, wanted) for cell in own.distinct.tolist()], bool)
            else:
                found = self.matches(own.distinct, wanted)
            return np.asarray(np.append(found, not wanted)[own.places])
        number = next(iter(_numbers.readings(wanted).values()), math.nan)
        if values.dtype.kind in "mM":
            seconds = _times.seconds(wanted)
            return np.asarray(_seconds(values) == (number if seconds is None else seconds))
        exact = values.dtype.kind in "iu" and _WHOLE.fullmatch(wanted)  # It may fit in no float.
        with np.errstate(all="ignore"):
            return np.asarray(values == (int(wanted) if exact else number))

    def _is(self, cell: object, wanted: str) -> bool:
        text = _text(cell).strip()
        if text.isdigit() and wanted.isdigit():
            return text.lstrip("0") == wanted.lstrip("0")
        meant = _numbers.readings(wanted).values()
        return text == wanted or (bool(meant) and self._number(cell) == next(iter(meant)))

    def _number(self, cell: Any) -> float | None:
        if cell is None:
            return math.nan
        if not isinstance(cell, str | bytes):
            # Among date-times, a bare number is in some other unit, such as a spreadsheet's days.
            return None if self.kind is Kind.DATE else float(cell)
        text = _text(cell).strip()
        if _numbers.is_missing(text):
            return math.nan
        if self.decimal is None and "," in text and _numbers.is_ambiguous(text):
            return None
        if self.kind is Kind.DATE:
            return _times.date_time(text, self.day_first)
        decimal = self.decimal or _numbers.proven_mark([text]) or "."
        number = _numbers.parse(text, decimal)
        if self.kind is Kind.DURATION and number != 0:  # Only zero needs no unit.
            return _times.duration(text, decimal)
        return number


def kind_in_text(fields: list[str]) -> Kind:
    """What a column of text holds. A quarter is enough, so that the other rows raise an error."""
    present = [field for field in fields if not _numbers.is_missing(field)]
    for kind, fits in (
        (Kind.NUMBER, _numbers.is_number),
        (Kind.DATE, _times.is_date_time),
        (Kind.DURATION, _is_duration),
    ):
        if 4 * sum(map(fits, present)) >= max(len(present), 1):
            return kind
    return Kind.TEXT


def _is_duration(field: str) -> bool:
    """A number with only an m after it may be metres, or millions."""
    lone_m = field.rstrip().endswith("m") and _numbers.is_number(field.rstrip()[:-1].strip())
    return not lone_m and any(_times.duration(field, mark) is not None for mark in ".,")


def _has_text(values: Values) -> bool:
    return (values.distinct if isinstance(values, Coded) else values).dtype.kind in "OSU"
