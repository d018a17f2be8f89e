"""The forms in which a format gives one column's cells. ``meaning.py`` says what they mean."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream.readers._values.numbers import Numeral

Array: TypeAlias = np.ndarray[Any, Any]

_UNEVEN_UNITS = ("Y", "M", "generic")


class Kind(enum.Enum):
    """What a column holds, as its format declares or as its first cells show."""

    NUMBER = enum.auto()
    DATE = enum.auto()
    DURATION = enum.auto()
    TEXT = enum.auto()
    UNDECLARED = enum.auto()  # As in a CSV file.
    OTHER = enum.auto()  # Such as lists. Its cells are never asked for.


SPELT = Kind.TEXT, Kind.UNDECLARED  # The kinds whose cells are text.


@attrs.frozen(eq=False)
class Coded:
    """A column as its different cells, and each row's place among them. -1 is an absent cell."""

    distinct: Array
    places: Positions

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | Flags | Positions) -> Coded:
        return Coded(self.distinct, self.places[rows])


# An array of objects holds text, or None for an empty cell.
Values: TypeAlias = Array | Coded


def kind_of(dtype: np.dtype[Any]) -> Kind:
    if dtype.kind == "m":
        return Kind.OTHER if np.datetime_data(dtype)[0] in _UNEVEN_UNITS else Kind.DURATION
    if dtype.kind == "M":
        return Kind.DATE
    return Kind.NUMBER if dtype.kind in "biuf" else Kind.TEXT if dtype.kind in "OSU" else Kind.OTHER


def of_text(fields: Iterable[str]) -> Array:
    return np.fromiter(fields, object)


def coded(values: Values) -> Coded:
    """With only the cells that some row has, so that each is interpreted once."""
    if isinstance(values, Coded):
        used = np.flatnonzero(np.bincount(values.places + 1)[1:])
        renumbered = np.full(len(values.distinct) + 1, -1)
        renumbered[used] = np.arange(len(used))
        return Coded(values.distinct[used], renumbered[values.places])
    if values.dtype.kind != "O":
        return Coded(*np.unique(values, return_inverse=True))
    cells = values.tolist()
    places = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    return Coded(of_text(places), np.fromiter(map(places.__getitem__, cells), np.int64))


def texts(values: Values) -> list[str]:
    """Each cell as a CSV file would have it."""
    if isinstance(values, Coded):
        own = coded(values)
        known = [*texts(own.distinct), ""]
        return [known[place] for place in own.places.tolist()]
    if values.dtype.kind == "M":
        return ["" if x == "NaT" else x for x in np.datetime_as_string(values, "auto").tolist()]
    if values.dtype.kind in "OSU":
        return [cell if isinstance(cell, str) else _decoded(cell) for cell in values.tolist()]
    return list(map(Numeral, seconds_in(values) if values.dtype.kind == "m" else values))


def _decoded(cell: bytes | None) -> str:
    try:
        return (cell or b"").decode()
    except UnicodeDecodeError:
        return (cell or b"").decode("latin-1")


def seconds_in(times: Array) -> Floats:
    """Of date-times, which count from 1970, or of durations."""
    if times.dtype.kind == "M":
        if np.datetime_data(times.dtype)[0] in _UNEVEN_UNITS:
            times = times.astype("M8[D]")
        times = times - np.datetime64(0, "D")
    with np.errstate(all="ignore"):
        return np.asarray(times / np.timedelta64(1, "s"))
