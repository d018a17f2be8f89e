"""A table over typed columns, which are in memory or arrive in batches.

A format supplies a ``Source``, such as ``InMemory``, and ``ArrayTable`` does the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import cast

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._columns.sample import SAMPLE_ROWS, FirstRows
from skart_stream.readers._format import Format, Recogniser, Table
from skart_stream.readers._io.input import Input, digest
from skart_stream.readers._notes import MOST_COLUMNS
from skart_stream.readers._options import Resume, Rows, Saved
from skart_stream.readers._tables.interpreter import Cells, Interpreter
from skart_stream.readers._values.cells import SPELT, Array, Kind, Values, of_text, texts

POSITION_SHAPE = {"rows": is_count, "digest": str}

Batch = tuple[Positions, Cells]  # With the number of each row, for messages.

_VALUES_AT_ONCE = 1 << 18
_WINDOW = 256  # Rows at each end of what was read, by which a file is recognised.
_TEXTS_SEARCHED = 3  # So many columns of text are searched for a label such as "Total".


class Source:
    names: Sequence[str]
    kinds: Sequence[Kind]
    left_out: Mapping[int, str] | None = None  # As for ``ChosenColumns``.
    length: int  # The number of rows. A source that cannot know it has its own ``share_read``.

    def share_read(self, rows: int) -> float | None:
        return min(rows / max(self.length, 1), 1.0)

    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        """The rows from index ``start``, about ``size`` at a time.

        It is called many times for the first ``SAMPLE_ROWS`` rows, and then once for all rows.
        """
        raise NotImplementedError


@attrs.define(eq=False)
class InMemory(Source):
    """Whole columns."""

    names: Sequence[str]
    kinds: Sequence[Kind]
    columns: Sequence[Values]
    lines: Positions

    def __attrs_post_init__(self) -> None:
        self.length = len(self.lines)

    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        for first in range(start, len(self.lines), size):
            part = slice(first, first + size)
            yield self.lines[part], {i: self.columns[i][part] for i in columns}


def array_format(
    name: str, title: str, recognises: Recogniser, kind: Callable[[Input], Source], *ignores: str
) -> Format:
    def opened(source: Input, resume: Resume) -> ArrayTable:
        source.notes.unit = "row"
        return ArrayTable(kind(source), source, resume)

    return Format(name, title, recognises, opened, POSITION_SHAPE, ignores)


class ArrayTable(Table):
    def __init__(self, columns: Source, source: Input, resume: Resume) -> None:
        self._columns, self.source = columns, source
        options, notes = source.options, source.notes
        notes.check_limit("table", len(columns.names), MOST_COLUMNS, "columns", None)
        first = partial(self._stretch, start=0, count=SAMPLE_ROWS)
        is_short = bool(columns.names) and len(first(0)) < SAMPLE_ROWS
        whole = (lambda column: texts(first(column))) if is_short else None
        sample = FirstRows(columns.names, columns.kinds, first, options, whole)
        self._cells = cells = Interpreter(sample, options, notes, left_out=columns.left_out)
        self.selection, self.groups = chosen, _ = cells.selection, cells.groups
        spelt = [i for i, x in enumerate(columns.kinds) if x in SPELT]
        self._labels = {*cells.labels.steady, *spelt[:_TEXTS_SEARCHED]}
        # The columns in a position's digest. Earlier releases left out a counter of date-times.
        steps = [i for i in chosen.wanted if sample.meanings[i].kind is Kind.NUMBER]
        self._known_by = sorted({*chosen.series.values(), *steps})
        self._head = self._tail = np.empty((len(self._known_by), 0))
        self.position, self._next = resume, resume["rows"] if resume else 0
        if resume and self._next:
            self._verify(resume)

    @property
    def share_read(self) -> float | None:
        return self._columns.share_read(self._next)

    def __iter__(self) -> Iterator[Rows]:
        needed = sorted({*self._cells.needed, *self._labels})
        size = max(_VALUES_AT_ONCE // len(needed), _WINDOW)
        for lines, cells in self._columns.batches(needed, self._next, size):
            rows = self._cells.rows(lines, cells)
            self._advance(cells, len(lines))
            yield self._cells.watched(rows, partial(self._labels_at, cells, lines))

    def _labels_at(self, cells: Cells, every: Positions, lines: list[int]) -> list[dict[int, str]]:
        found = {i: texts(cells[i][every.searchsorted(lines)]) for i in self._labels}
        return [{i: each[row] for i, each in found.items()} for row in range(len(lines))]

    def _stretch(self, column: int, start: int, count: int) -> Values:
        kinds = self._columns.kinds
        if kinds[column] is Kind.OTHER:  # It counts as missing in each row.
            readable = next((i for i, kind in enumerate(kinds) if kind is not Kind.OTHER), None)
            length = 0 if readable is None else len(self._stretch(readable, start, count))
            return np.full(length, "")
        parts: list[Values] = []
        for _, cells in self._columns.batches([column], start, count):
            parts.append(cells[column][:count])
            if not (count := count - len(parts[-1])):
                break
        if len(parts) == 1:
            return parts[0]
        if parts and all(isinstance(part, np.ndarray) for part in parts):
            return np.concatenate(cast(list[Array], parts))
        return of_text(field for part in parts for field in texts(part))

    def _window(self, cells: Cells, part: slice = slice(None)) -> Floats:
        cells = {i: each[part] for i, each in cells.items()}
        found = np.array([self._cells.floats(i, cells) for i in self._known_by])
        return np.where(np.isinf(found), np.nan, found)

    def _advance(self, cells: Cells, count: int) -> None:
        if self._next < _WINDOW:
            self._head = np.hstack([self._head, self._window(cells, slice(_WINDOW - self._next))])
        last = self._window(cells, slice(-_WINDOW, None))
        self._tail = np.hstack([self._tail, last])[:, -_WINDOW:]
        self._next += count
        self.position = {"rows": self._next, "digest": self._digest()}

    def _verify(self, position: Saved) -> None:
        count = min(self._next, _WINDOW)
        self._head, self._tail = (
            self._window({i: self._stretch(i, start, count) for i in self._cells.needed})
            for start in (0, self._next - count)
        )
        if self._tail.shape[1] < count:
            raise self.source.notes.changed("truncated")
        if position["digest"] != self._digest():
            raise self.source.notes.changed("replaced")

    def _digest(self) -> str:
        return digest(np.hstack([self._head, self._tail]).astype("<f8").tobytes())
