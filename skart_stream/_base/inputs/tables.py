"""Splits a table, in any of its usual forms, into named columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.display.formatting import did_you_mean, listed
from skart_stream._base.errors import InvalidObservationError, SkartError
from skart_stream._base.inputs.observations import Chunk, as_array, name_source

Table: TypeAlias = Mapping[str, Chunk] | ArrayLike | Iterable[Iterable[float]]
Row: TypeAlias = Mapping[str, float] | ArrayLike

UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")

_TILE = 1 << 15  # Values transposed at a time, so that both sides stay in the processor's cache.


def bare_name(name: str) -> str:
    """A column's name without its unit, outer spaces or capitals."""
    # NetLogo puts whole names in brackets, as in "[step]".
    return (UNIT.sub("", name).strip() or name.strip("[]() ")).casefold()


def words_of(name: str) -> str:
    """A bare name with one space between its words, however they were joined.

    >>> words_of("runNumber"), words_of("[run number]"), words_of("Sim_Time (ps)")
    ('run number', 'run number', 'sim time')
    """
    return " ".join(re.findall(r"[^\W_]+", bare_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def labels(table: Any) -> list[Any] | None:
    """The labels that a table or a row has for its columns, if it has any."""
    if isinstance(table, tuple):
        found = getattr(table, "_fields", None)
    elif callable(getattr(table, "keys", None)):
        found = table.keys()
    else:
        fields = getattr(getattr(table, "dtype", None), "names", None)
        found = fields or getattr(table, "column_names", getattr(table, "columns", None))
    return None if found is None else list(found)


def columns(table: Any, names: Collection[str]) -> dict[str, Any]:
    """The columns that the table has. Unlabelled ones go to ``names`` in order."""
    if (own := labels(table)) is not None:
        return _labelled(table, own, names)
    if hasattr(table, "__array__"):
        array = np.asanyarray(table)
        if array.size == 0:
            return {}
        if array.ndim == 3 and array.shape[2] == len(names):  # Steps, runs and series.
            return dict(zip(names, np.moveaxis(array, 2, 0), strict=True))
        if array.ndim != 2 or array.shape[1] != len(names):
            raise _wrong_shape(f"an array of shape {array.shape}", names)
        return dict(zip(names, _transposed(array), strict=True))
    if not _is_sequence(table):
        raise _wrong_shape(f"a {type(table).__name__}", names)
    rows = [cells(row, names) for row in table]
    return {name: [row[name] for row in rows if name in row] for name in names}


@attrs.frozen(eq=False)
class RowView:
    """Columns of one length, which act like an array with a row for each observation, uncopied."""

    T: tuple[Floats, ...]

    def __len__(self) -> int:
        return len(self.T[0])

    def __getitem__(self, part: slice | Positions) -> RowView:
        return RowView(tuple(column[part] for column in self.T))

    def tobytes(self) -> bytes:
        return np.array(self.T).tobytes(order="F")


def as_rows(table: Any, names: Sequence[str], offset: int) -> RowView:
    """These columns of a table, which may have others too. The values may not be finite."""
    if isinstance(table, RowView):
        return table
    if isinstance(table, list) and table and labels(table[0]) is not None:
        rows = [_wanted(row, names) for row in table]
        found = {name: [row[name] for row in rows] for name in names}
    elif labels(table) is not None:
        found = _wanted(table, names)
    elif len(names) == 1 and (getattr(table, "ndim", 0) == 1 or isinstance(table, list)):
        found = {names[0]: table}
    else:
        found = columns(table, names)
    arrays = []
    for name in names:
        try:
            arrays.append(as_array(found.get(name, ()), offset))
        except SkartError as error:
            raise name_source(error, f"column {name!r}") from None
    if len(set(map(len, arrays))) > 1:
        counts = ", ".join(f"{n!r} has {len(x):,}" for n, x in zip(names, arrays, strict=True))
        raise InvalidObservationError(f"Every row needs a value in each column, but {counts}.")
    return RowView(tuple(arrays))


def _wanted(table: Any, names: Sequence[str]) -> dict[str, Any]:
    own = labels(table) or []
    if missing := [name for name in names if name not in own]:
        raise InvalidObservationError(
            f"There is no column {missing[0]!r}, only {listed(own)}.{did_you_mean(missing[0], own)}"
        )
    by_label = dict(zip(own, table, strict=True)) if isinstance(table, tuple) else table
    return {name: by_label[name] for name in names}


def cells(row: Any, names: Collection[str]) -> dict[str, Any]:
    """The values that one row has. Unlabelled ones go to ``names`` in order."""
    if (own := labels(row)) is not None:
        return _labelled(row, own, names)
    if not _is_sequence(row):
        raise _wrong_shape(f"a lone {type(row).__name__} for a row", names)
    values = list(row)
    if len(values) != len(names):
        raise _wrong_shape(f"a row of {len(values):,} values", names)
    return dict(zip(names, values, strict=True))


def _labelled(table: Any, own: list[Any], names: Collection[str]) -> dict[str, Any]:
    for label in own:
        if label not in names:
            raise InvalidObservationError(
                f"There is no series {label!r}. Pass only these: {listed(names)}."
                + did_you_mean(label, names)
            )
    by_label = dict(zip(own, table, strict=True)) if isinstance(table, tuple) else table
    return {label: by_label[label] for label in own}


def _is_sequence(item: object) -> bool:
    ordered = isinstance(item, Iterable) and not isinstance(item, str | bytes | Set)
    return ordered and getattr(item, "ndim", 1) > 0


def _transposed(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    if np.ma.isMaskedArray(array):
        return array.T
    array = np.asarray(array)
    if array.flags.f_contiguous:
        return array.T
    result = np.empty(array.shape[::-1], array.dtype)
    rows = max(_TILE // array.shape[1], 16)
    for start in range(0, len(array), rows):
        result[:, start : start + rows] = array[start : start + rows].T
    return result


def _wrong_shape(found: str, names: Collection[str]) -> InvalidObservationError:
    return InvalidObservationError(
        f"Expected a column for each of {len(names):,} series ({listed(names)}), and got {found}. "
        "feed() takes a mapping of names to chunks or a table of rows, and add() takes one row."
    )
