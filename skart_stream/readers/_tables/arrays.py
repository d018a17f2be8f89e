"""A table over typed columns, which are in memory or arrive in batches.

A format supplies a ``Source``, such as ``InMemory``, and ``ArrayTable`` does the rest.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.inputs.observations import LARGEST
from skart_stream._base.wording import Message
from skart_stream._storage.schema import is_count
from skart_stream.readers._checks.labels import LaterLabels
from skart_stream.readers._columns import choosing as _columns
from skart_stream.readers._columns.groups import Groups
from skart_stream.readers._io.input import changed
from skart_stream.readers._notes import SKIP_ADVICE, Notes, shown
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._tables.text.fields import MOST_COLUMNS
from skart_stream.readers._values import cells as _typed
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times
from skart_stream.readers._values.cells import Kind, Meaning, Values

POSITION_SHAPE = {"rows": is_count, "digest": str}
SAMPLE_ROWS = 1000

_VALUES_AT_ONCE = 1 << 18
_WINDOW = 256  # Rows at each end of what was read, by which a file is recognised.
_FEWEST_TICKS = 12  # Durations that rise this many times and never fall are a clock.


@attrs.frozen(eq=False)
class Batch:
    """Some rows: their numbers, for messages, and the values of the columns asked for."""

    lines: Positions
    values: Mapping[int, Values]
    labelled: list[int] = attrs.Factory(list)  # As in ``Rows``.


class Source(Protocol):
    @property
    def names(self) -> Sequence[str]: ...
    @property
    def kinds(self) -> Sequence[Kind]: ...
    def share_read(self, rows: int) -> float | None: ...
    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        """The rows from index ``start``, about ``size`` at a time.

        It is called many times for the first ``SAMPLE_ROWS`` rows, and then once for all rows.
        """


@attrs.frozen(eq=False)
class InMemory:
    """Whole columns. A column of objects may hold numbers, text, and None for a missing value."""

    names: Sequence[str]
    kinds: Sequence[Kind]
    columns: Sequence[Values]
    lines: Positions
    labelled: list[int] = attrs.Factory(list)

    def share_read(self, rows: int) -> float:
        return rows / max(len(self.lines), 1)

    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        for first in range(start, len(self.lines), size):
            part = slice(first, first + size)
            yield Batch(
                self.lines[part], {i: self.columns[i][part] for i in columns}, self.labelled
            )


class ArrayTable:
    """Iterating gives rows. After each yield, ``position`` is a place from which to resume.

    ``left_out`` is as for ``_columns.select``, and ``blocks`` as in ``Table``.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        notes: Notes,
        resume: dict[str, Any] | None,
        *,
        left_out: Mapping[int, str] | None = None,
        blocks: Sequence[int] = (),
    ) -> None:
        self._source, self._options, self._notes = source, options, notes
        self.blocks = list(blocks)
        self._sample = functools.cache(lambda i: self._stretch(i, 0, SAMPLE_ROWS))
        self._meaning = functools.cache(self._judged)
        if len(source.names) > MOST_COLUMNS:
            raise notes.error(f"The table is over the limit of {MOST_COLUMNS:,} columns.")
        self.selection = selection = _columns.select(
            source.names,
            [kind in (Kind.NUMBER, Kind.DURATION) for kind in source.kinds],
            lambda i: self._floats(i, self._sample(i)),
            self._sample_text,
            options,
            notes,
            left_out=left_out,
            dates=[i for i in range(len(source.names)) if self._is_clock(i)],
        )
        keys = [*selection.where, *([] if selection.by is None else [selection.by])]
        self._labels = LaterLabels(selection, notes)
        self._needed = sorted({*selection.wanted, *keys, *self._labels.columns})
        for i in self._needed:
            if source.kinds[i] is Kind.OTHER:
                raise notes.error(
                    f"Column {source.names[i] or i + 1!r} does not hold one real number or one "
                    "label for each row. Choose another column."
                )
        self.groups: Groups | None = None
        if selection.by is not None:
            self.groups = Groups(selection.by_name, options.skip_missing, notes, None)
        # The columns in a position's digest. Earlier releases left out a counter of date-times.
        self._known_by = sorted(
            {*selection.series.values()}
            | {i for i in [selection.counter] if i is not None and source.kinds[i] is Kind.NUMBER}
        )
        self._head = self._tail = np.empty((len(self._known_by), 0))
        self.position, self._next = resume, resume["rows"] if resume else 0
        if resume and self._next:
            self._verify(resume)

    @property
    def share_read(self) -> float | None:
        return self._source.share_read(self._next)

    def __iter__(self) -> Iterator[Rows]:
        selection = self.selection
        size = max(_VALUES_AT_ONCE // len(self._needed), _WINDOW)
        meanings = {i: self._meaning(i) for i in (*selection.wanted, *selection.where)}
        for batch in self._source.batches(self._needed, self._next, size):
            keep = np.ones(len(batch.lines), dtype=bool)
            for i, value in selection.where.items():
                keep &= meanings[i].matches(batch.values[i], value)
            part = keep if selection.where else slice(None)
            lines, groups = batch.lines[part], None
            values = {i: self._checked(i, batch.values[i][part], lines) for i in selection.wanted}
            if self.groups and selection.by is not None:
                groups = _group_numbers(batch.values[selection.by][part], lines, self.groups)
            self._advance(batch)
            rows = Rows(lines, values, groups, batch.labelled)
            self._labels.check(rows, functools.partial(self._labels_at, batch, keep))
            yield rows

    def _labels_at(self, batch: Batch, keep: Flags, places: Positions) -> list[dict[int, str]]:
        chosen = np.zeros(len(keep), dtype=bool)
        chosen[np.flatnonzero(keep)[places]] = True
        texts = {i: _typed.texts(batch.values[i][chosen]) for i in self._labels.columns}
        return [{i: each[row] for i, each in texts.items()} for row in range(len(places))]

    def _stretch(self, column: int, start: int, count: int) -> list[Values]:
        parts: list[Values] = []
        kinds = self._source.kinds
        if kinds[column] is Kind.OTHER:  # It counts as missing in each row.
            readable = next((i for i, kind in enumerate(kinds) if kind is not Kind.OTHER), None)
            rows = 0 if readable is None else sum(map(len, self._stretch(readable, start, count)))
            return [np.full(rows, None)]
        for batch in self._source.batches([column], start, count):
            parts.append(batch.values[column][:count])
            if not (count := count - len(parts[-1])):
                break
        return parts

    def _sample_text(self, column: int) -> list[str]:
        return [field for part in self._sample(column) for field in _typed.texts(part)]

    def _judged(self, column: int) -> Meaning:
        kind = self._source.kinds[column]
        fields = [field for part in self._sample(column) for field in _typed.spelled(part)]
        kind = _typed.kind_in_text(fields) if kind is Kind.TEXT else kind
        return Meaning.judged(kind, fields, self._options.decimal)

    def _floats(self, column: int, parts: list[Values]) -> Floats:
        return np.concatenate([np.empty(0), *(self._meaning(column).floats(x)[0] for x in parts)])

    def _is_clock(self, column: int) -> bool:
        if self._source.kinds[column] is not Kind.DURATION:
            return self._source.kinds[column] is Kind.DATE
        steps = np.diff(self._floats(column, self._sample(column)))
        return bool((steps > 0).sum() >= _FEWEST_TICKS and not (steps < 0).any())

    def _checked(self, column: int, values: Values, lines: Positions) -> Floats:
        selection = self.selection
        numbers, faulty = self._meaning(column).floats(values)
        unusual: Flags = ~(np.abs(numbers) <= LARGEST)
        if not unusual.any():
            return numbers
        missing = ~np.isfinite(numbers)
        timed = column == selection.counter and self._options.time_column is not None
        if not timed and column not in selection.series.values():
            unusual &= ~missing
        elif self._options.skip_missing:
            unusual &= faulty | ~missing
        if unusual.any():
            row = int(unusual.argmax())
            field = _typed.texts(values[row : row + 1])[0]
            fault = _fault(field) if faulty[row] else _unusable(field, bool(missing[row]))
            label = self._source.names[column] or str(column + 1)
            message = Message("Column {column!r} has {fault}", column=label, fault=fault)
            raise self._notes.error(message, int(lines[row]))
        numbers[missing] = np.nan
        return numbers

    def _advance(self, batch: Batch) -> None:
        def window(part: slice) -> Floats:
            return np.array([self._floats(i, [batch.values[i][part]]) for i in self._known_by])

        if self._next < _WINDOW:
            self._head = np.hstack([self._head, window(slice(_WINDOW - self._next))])
        self._tail = np.hstack([self._tail, window(slice(-_WINDOW, None))])[:, -_WINDOW:]
        self._next += len(batch.lines)
        self.position = {"rows": self._next, "digest": self._digest()}

    def _verify(self, position: dict[str, Any]) -> None:
        count = min(self._next, _WINDOW)
        self._head, self._tail = (
            np.array([self._floats(i, self._stretch(i, start, count)) for i in self._known_by])
            for start in (0, self._next - count)
        )
        if self._tail.shape[1] < count:
            raise changed(self._notes, "truncated")
        if position["digest"] != self._digest():
            raise changed(self._notes, "replaced")

    def _digest(self) -> str:
        ends = np.hstack([self._head, self._tail]).astype("<f8")
        return hashlib.sha256(ends.tobytes()).hexdigest()[:32]


def _fault(field: str) -> Message:
    """Why some text could not be read as a number."""
    if _numbers.is_ambiguous(field):
        why = (
            "which may have a decimal or a thousands mark. Give the decimal mark with "
            "{term.decimal}."
        )
    elif _times.is_date_time(field) and _times.date_time(field) is None:
        why = "whose day and month could be either way round. Write dates as year-month-day."
    elif _numbers.readings(field) or _times.seconds(field) is not None:
        why = "which is not written like the rest of the column. Correct it."
    else:
        why = "which is not a number. Correct it, or choose other columns with {term.column}."
    return Message("{field}, " + why, field=shown(field))


def _unusable(field: str, missing: bool) -> Message:
    if not missing:
        return Message("{field}, which is too large to sum. Rescale the data.", field=field)
    found = f"{shown(field)}, which is missing or not finite"
    found = "no value (empty, null or nan)" if field in ("", "nan") else found
    return Message("{found}. {advice}", found=found, advice=SKIP_ADVICE)


def _group_numbers(values: Values, lines: Positions, groups: Groups) -> Positions:
    own = _typed.coded(values)
    labels = [*_typed.texts(own.distinct), ""]
    numbers = np.empty(len(labels), np.int64)
    places, firsts = np.unique(own.places, return_index=True)
    for i in np.argsort(firsts):
        numbers[places[i]] = groups.number(labels[places[i]], int(lines[firsts[i]]))
    return numbers[own.places]
