"""Everything that has been fed: a summary, and the stretches that were dropped before it.

There are two ways to count. A *position* counts every observation fed, as the caller does. The
summary and the procedures count only those kept. This module converts between them.
"""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from skart_stream._base.errors import InvalidObservationError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import OPENING, is_distinctive
from skart_stream._base.results.outcomes import IntervalRecord, Review
from skart_stream._summaries.summary import OutOfRangeError, SummaryT

_Counted = TypeVar("_Counted", bound=IntervalRecord | Review)


@attrs.frozen(eq=False)
class Stream(Generic[SummaryT]):
    """An immutable record of ``length`` observations."""

    summary: SummaryT
    length: int = 0
    # Half-open ranges of positions to drop, in order: ``discard``, then one for each cold restart.
    # The last may reach beyond ``length``.
    gaps: tuple[tuple[int, int], ...] = ((0, 0),)

    @classmethod
    def restored(cls, summary: SummaryT, length: Any, gaps: Any) -> Stream[SummaryT]:
        """From a checkpoint's fields. Raises ``ValueError`` if they do not fit each other."""
        gaps = tuple((arguments.count("gaps", a), arguments.count("gaps", b)) for a, b in gaps)
        stream = cls(summary, arguments.count("n_observations", length), gaps)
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
        return Stream(summary, max(self.length, start + len(values)), self.gaps)

    def compacted(self) -> Stream[SummaryT]:
        return Stream(self.summary.compacted(), self.length, self.gaps)

    def restarted(self, discard: int) -> Stream[SummaryT]:
        """This stream, set to drop the next ``discard`` observations and no more."""
        *earlier, (start, stop) = self.gaps
        gaps = (*earlier, (start, min(stop, self.length)), (self.length, self.length + discard))
        return Stream(self.summary, self.length, gaps)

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

    @property
    def opening_end(self) -> int:
        """How many of a run's first observations ``began_with`` reads, at most."""
        return self.place(0) + OPENING

    def began_with(self, values: Any) -> bool:
        """Whether these are evidently the values that the stream began with."""
        first = self.place(0)
        unbroken = [start - first for start, _ in self.gaps if start > first]
        known = self.summary.first_values(min([OPENING, *unbroken]))
        try:
            opening = self.summary.converted(values[first : first + len(known)], first)
            self.summary.check(opening, first)
        except InvalidObservationError:
            return False
        offered = self.summary.as_first_values(opening)
        return is_distinctive(offered) and np.array_equal(known[: len(offered)], offered)

    def located(self, record: _Counted) -> _Counted:
        """A procedure's result in positions. All that was dropped counts as warm-up."""
        dropped = self.position(record.n_observations) - record.n_observations
        if not dropped:
            return record
        changes = {"n_observations": record.n_observations + dropped}
        if record.warmup is not None:
            changes["warmup"] = record.warmup + dropped
        return attrs.evolve(record, **changes)  # type: ignore[arg-type]
