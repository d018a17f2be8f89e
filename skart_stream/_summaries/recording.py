"""A finished series: every value while there are few enough, and a ladder of them after that."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.formula.parsing import Formula
from skart_stream._base.inputs.observations import LARGEST, Chunk, as_checked_array
from skart_stream._base.inputs.tables import RowView
from skart_stream._base.statistics import span, spread_about
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.stream import Stream

_RESOLUTION = 4096
_Piece = TypeVar("_Piece", Floats, RowView)


class Spread(NamedTuple):
    length: int
    mean: float
    standard_deviation: float


@attrs.frozen(eq=False)
class _Squares:
    """A ladder of ((value - centre) / scale)², which gives the variance after any warm-up."""

    centre: float
    scale: float
    ladder: Ladder = attrs.field(factory=lambda: Ladder(_RESOLUTION))

    def extended(self, values: Floats) -> _Squares:
        with np.errstate(over="ignore", under="ignore"):
            squares = np.minimum(np.square((values - self.centre) / self.scale), LARGEST)
        return attrs.evolve(self, ladder=self.ladder.extended(squares))


@attrs.frozen(eq=False)
class Recording:
    """A stream, of whose ladder the first ``start`` observations are to be left out as well."""

    stream: Stream[Any]  # Of a ladder, or of the rows of a formula that is to be pooled.
    start: int = 0
    squares: _Squares | None = None
    bounded: Stream[Distribution] | None = None  # In place of the values, if it was asked for.

    @classmethod
    def of(cls, data: Chunk, discard: int = 0, discard_end: int = 0) -> Recording:
        """Reads an array without copying it."""
        values = as_checked_array(data)[: -discard_end or None]
        return cls(Stream(Ladder.over(values[discard:]), len(values), ((0, discard),)))

    def distribution(self) -> Stream[Distribution]:
        stream = self.stream
        return self.bounded or Stream(
            Distribution.over(stream.summary.cells()), stream.length, stream.gaps
        )

    @property
    def n_usable(self) -> int:
        return max(self.stream.summary.length - self.start, 0)

    def spread(self, start: int, stop: int | None = None) -> Spread | None:
        """Of a stretch of the ladder, unless neither its values nor their squares were kept."""
        ladder = self.stream.summary
        stop = ladder.length if stop is None else stop
        if ladder.is_exact:
            values = ladder.cells()[start:stop]
            mean = float(values.sum()) / len(values)
            return Spread(stop - start, mean, spread_about(values, mean))
        mean = ladder.batches(start, stop, 1).mean
        if self.squares is None:
            return None
        centre, scale = self.squares.centre, self.squares.scale
        variance = self.squares.ladder.batches(start, stop, 1).mean - ((mean - centre) / scale) ** 2
        count = stop - start
        return Spread(count, mean, scale * math.sqrt(max(variance, 0) * count / (count - 1)))


def _released(held: deque[_Piece], piece: _Piece, keep: int) -> Iterator[_Piece]:
    """Add a piece to those held, and give up all but their last ``keep`` observations."""
    held.append(piece)
    spare = sum(map(len, held)) - keep
    while held and len(held[0]) <= spare:
        spare -= len(held[0])
        yield held.popleft()
    if spare > 0:
        first, held[0] = held[0][:spare], held[0][spare:]
        yield first


class Recorder:
    """Makes a ``Recording`` from checked pieces."""

    def __init__(self, discard: int, quantiles: bool = False, discard_end: int = 0) -> None:
        self._discard, self._discard_end, self.length = discard, discard_end, 0
        self._end: deque[Floats] = deque()
        self._pieces: deque[Floats] = deque()
        self._stream = Stream(Ladder(_RESOLUTION), gaps=((0, discard),))
        self._squares: _Squares | None = None
        self._bounded = (
            Stream(Distribution.empty(_RESOLUTION), gaps=((0, discard),)) if quantiles else None
        )

    def add(self, values: Floats, most_exact: float) -> None:
        """Once there are more than ``most_exact`` values, only ladders are kept."""
        for piece in filter(len, _released(self._end, values, self._discard_end)):
            self._pieces.append(piece)
            self.length += len(piece)
        while self._pieces and (self._squares or self.length > most_exact):
            if self._squares is None:
                # The latest values are the least likely to be warm-up, and so the most typical.
                latest = np.concatenate(list(self._pieces)[-8:])[-1000:]
                centre = float(np.median(latest))
                self._squares = _Squares(centre, span(latest) or abs(centre) or 1.0)
            values, before = self._pieces.popleft(), self._stream.summary.length
            self._stream = self._stream.extended(values, self._stream.length)
            if self._bounded:
                self._bounded = self._bounded.extended(values, self._bounded.length)
            kept = self._stream.summary.length - before
            self._squares = self._squares.extended(values[len(values) - kept :])

    def values(self) -> Floats:
        """All the values, with those to discard. Only before it has been condensed."""
        whole, end = np.empty(self.length), 0
        while self._pieces:  # Each piece is freed as it is copied.
            piece = self._pieces.popleft()
            whole[end : (end := end + len(piece))] = piece
        self._pieces.append(whole)
        return whole

    def recording(self) -> Recording:
        if self._squares is None:
            return Recording.of(self.values(), self._discard)
        return Recording(self._stream.compacted(), squares=self._squares, bounded=self._bounded)


class RowRecorder:
    """As ``Recorder``, for the rows of a formula."""

    def __init__(self, formula: Formula, discard: int, discard_end: int = 0) -> None:
        self._formula, self._discard, self.length = formula, discard, 0
        self._discard_end, self._end = discard_end, deque[RowView]()
        self._pieces: deque[RowView] = deque()
        self._bounded: Stream[Aligned] | None = None

    def add(self, rows: RowView, most_exact: float) -> None:
        for piece in _released(self._end, rows, self._discard_end):
            self._pieces.append(piece)
            self.length += len(piece)
        if self._bounded or self.length > most_exact:
            self._bounded = self._drained(self._bounded, _RESOLUTION)

    def stream(self) -> Stream[Aligned]:
        return self._bounded or self._drained(None, None)

    def _drained(self, stream: Stream[Aligned] | None, resolution: int | None) -> Stream[Aligned]:
        stream = stream or Stream(
            Aligned.empty(self._formula, resolution), gaps=((0, self._discard),)
        )
        while self._pieces:
            stream = stream.extended(self._pieces.popleft(), stream.length)
        return stream
