"""What a summary is, and the stream: a summary with the stretches that were dropped before it.

A summary is immutable, and grows only at its end. Its bits depend on the observations and their
order alone, never on how they were cut into chunks. It can go back to its earlier self at certain
lengths, called edges, which is what lets a procedure be replayed.

There are two ways to count. A *position* counts every observation fed, as the caller does. The
summary and the procedures count only those kept. A stream converts between them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Generic, Protocol, Self, TypeVar

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import OPENING, is_distinctive, require_enough
from skart_stream._base.results.outcomes import Caveat, IntervalRecord, Review
from skart_stream._base.results.verdicts import (
    after_dropping,
    restored_doubts,
    saved_doubts,
    with_doubts,
)


class OutOfRangeError(Exception):
    """A value was not finite, or too large. The caller finds it and says which."""


class Summary(Protocol):
    """What the engine needs of a summary. The ladder is one."""

    @property
    def length(self) -> int:
        """How many observations it has had."""

    @property
    def resolution(self) -> int | None:
        """How many edges it keeps for each doubling of its length. None keeps them all."""

    @property
    def width_of_row(self) -> int:
        """How many values make one observation, or 0 if an observation is one plain number."""

    def converted(self, chunk: Any, position: int, /) -> Any:
        """What a caller fed, as floats with one observation in each row. They may not be finite.

        ``position`` is that of the first in the stream, for messages.
        """

    def check(self, values: Any, position: int, /) -> None:
        """Raise ``InvalidObservationError`` for the first observation that cannot be taken."""

    def extended(self, values: Any, /) -> Self:
        """With more observations. It copies what it keeps, and may raise ``OutOfRangeError``."""

    def floor(self, length: int) -> int:
        """The last edge at or before ``length``."""

    def ceil(self, length: int) -> int:
        """The first edge at or after ``length``."""

    def prefix(self, length: int) -> Self:
        """As it was at ``length``, which is an edge."""

    def compacted(self) -> Self:
        """The same summary, laid out to be read many times."""

    def arrays(self) -> dict[str, Floats]:
        """All that it holds, for a checkpoint. The first array must vary if the output does."""

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Self:
        """This empty summary, filled from ``arrays()``. Raises ``ValueError`` for a misfit."""


SummaryT = TypeVar("SummaryT", bound=Summary)
_Counted = TypeVar("_Counted", bound=IntervalRecord | Review)


@attrs.frozen(eq=False)
class Stream(Generic[SummaryT]):
    """An immutable record of ``length`` observations."""

    summary: SummaryT
    length: int = 0
    # Half-open ranges of positions to drop, in order: ``discard``, then one for each cold restart.
    # The last may reach beyond ``length``.
    gaps: tuple[tuple[int, int], ...] = ((0, 0),)
    doubts: tuple[Caveat, ...] = ()  # About how it was fed. Every result from it carries them.

    def fields(self) -> dict[str, Any]:
        """For a checkpoint, beside the summary's arrays."""
        counts = {"n_observations": self.length, "n_kept": self.summary.length}
        return counts | {"gaps": self.gaps} | saved_doubts(self.doubts)

    @classmethod
    def restored(
        cls, empty: SummaryT, fields: Mapping[str, Any], arrays: Mapping[str, Floats]
    ) -> Stream[SummaryT]:
        """From a checkpoint. Raises ``ValueError`` if its parts do not fit each other."""
        count = arguments.count
        summary = empty.restored(count("n_kept", fields["n_kept"]), arrays)
        gaps = tuple((count("gaps", a), count("gaps", b)) for a, b in fields["gaps"])
        length = count("n_observations", fields["n_observations"])
        stream = cls(summary, length, gaps, restored_doubts(fields))
        if not (
            len(gaps) > 0
            and gaps[0][0] == 0
            and stream.last_restart <= stream.length
            and (np.diff(np.ravel(gaps)) >= 0).all()
            and stream.kept(stream.length) == summary.length
        ):
            raise ValueError("its sums do not fit the number of observations that it claims")
        return stream

    @property
    def last_restart(self) -> int:
        """The position of the latest cold restart, or 0."""
        return self.gaps[-1][0]

    def extended(self, values: Any, start: int) -> Stream[SummaryT]:
        """This stream, with whatever is new among ``values``, which begin at position ``start``."""
        if not len(values):
            return self
        skipped = max(self.length, self.gaps[-1][1]) - start
        if skipped:
            self.summary.check(values[:skipped], start)
        try:
            summary = self.summary.extended(values[skipped:])
        except OutOfRangeError:
            summary = None
        if summary is None:
            self.summary.check(values, start)
            raise AssertionError("The summary refused values that are in range.")
        return Stream(summary, max(self.length, start + len(values)), self.gaps, self.doubts)

    def compacted(self) -> Stream[SummaryT]:
        return Stream(self.summary.compacted(), self.length, self.gaps, self.doubts)

    def doubted(self, doubt: Caveat) -> Stream[SummaryT]:
        return attrs.evolve(self, doubts=(*self.doubts, doubt))

    def restarted(self, discard: int | None, warmup: int | None) -> Stream[SummaryT]:
        """Set to drop the next ``discard`` observations: by default, as many as the first time.

        ``warmup`` is the one that the procedure found, if it has.
        """
        if discard is None:
            if warmup is None:
                raise InvalidArgumentError(
                    "The warm-up is not known yet. Say how many observations to drop, with "
                    "cold_restart(discard=...)."
                )
            discard = self.first_discard() + warmup
        *earlier, (start, stop) = self.gaps
        gap = self.length, self.length + arguments.count("discard", discard)
        return attrs.evolve(self, gaps=(*earlier, (start, min(stop, self.length)), gap))

    def require(self, fewest: int, unit: str = "observations", advice: str = "") -> None:
        """Raise ``NotEnoughDataError`` unless so many observations have been kept."""
        require_enough(self.length, fewest, unit, self.position(fewest) - fewest, advice)

    def first_discard(self) -> int:
        """How many observations were dropped from the start that gave the first one kept."""
        first = self.place(0)
        return next(stop - start for start, stop in reversed(self.gaps) if stop == first)

    def kept(self, position: int) -> int:
        """How many of the first ``position`` observations reach the summary."""
        return position - sum(max(min(stop, position) - start, 0) for start, stop in self.gaps)

    def position(self, kept: int) -> int:
        """The shortest stream in which ``kept`` observations reach the summary."""
        position = kept
        for start, stop in self.gaps:
            if start < position:
                position += stop - start
        return position

    def place(self, index: int) -> int:
        """The position of the summary's observation number ``index``, from 0."""
        return self.position(index + 1) - 1

    def located(self, record: _Counted) -> _Counted:
        """A procedure's result in positions, with the doubts. All that was dropped is warm-up."""
        if dropped := self.position(record.n_observations) - record.n_observations:
            record = after_dropping(record, dropped)
        return record if isinstance(record, Review) else with_doubts(record, *self.doubts)

    # What a search for repeats needs. See ``Past`` in the engine.

    def emptied(self) -> Stream[SummaryT]:
        return Stream(self.summary.prefix(0), gaps=((0, self.place(0)),))

    def at_risk(self, skipped: int | None = None) -> range:
        first = self.place(0)
        end = min([self.length, *(start for start, _ in self.gaps if start > first)])
        start = max(first, self.gaps[-1][1] - self.length if skipped is None else skipped)
        return range(start, min(end, start + 8 * OPENING))

    def begins_like(self, other: Stream[SummaryT]) -> bool | None:
        edge = other.summary.floor(other.summary.length)
        own, theirs = (each.summary.prefix(edge).arrays() for each in (self, other))
        # A sample may differ though the values do not.
        is_same = all(np.array_equal(own[x], theirs.get(x, ())) for x in own if "sample" not in x)
        return is_same and (is_distinctive(next(iter(own.values()))) or None)
