"""Notices a source that starts a run over again, since its values then count twice.

That happens when ``run`` is given a model that was rebuilt from the same seed, or a function that
seeds its model at every call. Sound output can repeat itself too, as a fixed profile does. So this
is only a guess: the values are taken, and the result gets the warning ``replay``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, Self

from skart_stream._base.errors import InvalidObservationError
from skart_stream._base.inputs.observations import FEWEST_CHANGES, OPENING
from skart_stream._base.results.outcomes import Caveat, caveat

REPLAY = Caveat(
    "replay",
    "The source gave the values that the run began with once more. Unless its output is meant to "
    "repeat, they count twice, and the interval is too narrow. Start again with one running model: "
    "make it and its random generator outside simulate(n), and do not rebuild it from the "
    "same seed.",
)


class Past(Protocol):
    """An immutable record of what has been fed: a ``Stream``, or LABATCH.2's analysis."""

    @property
    def length(self) -> int: ...
    @property
    def last_restart(self) -> int: ...
    @property
    def doubts(self) -> tuple[Caveat, ...]: ...
    def extended(self, values: Any, start: int) -> Self: ...
    def emptied(self) -> Self: ...
    def at_risk(self, skipped: int | None = None) -> range:
        """The first positions that would count twice if the run were fed again from its start.

        Its first ``skipped`` values would be dropped: by default, those still to be discarded.
        """

    def begins_like(self, other: Self) -> bool | None:
        """Whether a shorter record has the same values. None if that could still be chance."""


class Lookout:
    """Records a source's first values apart, until it is clear whether they are the run's own.

    It must see values before they are fed. ``present()`` is the record of what has been fed.
    """

    def __init__(self, present: Callable[[], Past], skipped: int | None = None) -> None:
        self._present, past = present, present()
        self._past, self._copy, self._span = past, past.emptied(), past.at_risk(skipped)
        self.is_open = bool(self._span)

    def repeats(self, values: Any) -> bool:
        """Take the source's next values, converted. True at most once."""
        span, seen = self._span, self._copy.length
        # One value clears nearly every sound source. Output that seldom changes takes more.
        for stop in span.start + 1, min(span.start + OPENING, span.stop), span.stop:
            length = self._copy.length
            if not self.is_open or stop <= length or length == seen + len(values):
                continue
            try:
                copy = self._copy = self._copy.extended(values[length - seen : stop - seen], length)
            except InvalidObservationError:  # Feeding will refuse it, and give its true position.
                return False
            verdict = self._past.begins_like(copy) if copy.length > span.start else None
            self.is_open = verdict is None and copy.length < span.stop
            if verdict:
                return True
        return False

    def call_repeats(self, values: Any) -> bool:
        """For all that one call of ``simulate(n)`` gave, since each call may start again."""
        is_long = len(values) > FEWEST_CHANGES
        return self.repeats(values) or (is_long and Lookout(self._present).repeats(values))


def counted_from_restart(past: Past, values: Any) -> Caveat | None:
    """A doubt about a chunk with ``start=0`` after a cold restart, unless it is the whole log."""
    if not past.last_restart or Lookout(lambda: past, skipped=0).repeats(values):
        return None
    return caveat(
        "skipped",
        "start=0 lies before the cold restart, so {restart:,} values were skipped as already seen. "
        "If they are the new run's, add {restart} to start.",
        restart=past.last_restart,
    )
