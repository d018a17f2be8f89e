"""How observations get into a state: checked, buffered, counted once, and from any thread.

Invariants:

- Every observation taken is in ``state`` or in ``pending``, and never in both.
- Any thread may append to ``pending`` with no lock, since an append is atomic. Everything else
  holds the lock, and removes from ``pending`` only the values that it has read.
- The next state is built aside and installed in one statement, so a call that is refused or
  interrupted has taken all of its data or none.
"""

from __future__ import annotations

import threading
from array import array
from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, NeedMore
from skart_stream._base.results.verdicts import issue, news
from skart_stream._engine.repeats import Past
from skart_stream._summaries.stream import Summary

_NOTHING = array("d")


class State(Protocol):
    """An immutable result of ``length`` observations: a ``Machine``, or LABATCH.2's analysis."""

    @property
    def length(self) -> int: ...
    @property
    def total(self) -> int:
        """The length wanted next, or the one at which the result was made."""

    @property
    def due(self) -> float:
        """No stream shorter than this can change the outcome."""

    @property
    def reason(self) -> str: ...
    @property
    def projected_total(self) -> int | None: ...
    @property
    def goal(self) -> Goal | None: ...
    @property
    def result(self) -> Any: ...
    @property
    def reader(self) -> Summary:
        """Says how a chunk is converted and checked."""

    @property
    def past(self) -> Past: ...
    @property
    def may_never_end(self) -> bool: ...
    @property
    def keeps_surplus(self) -> bool: ...
    @property
    def buffer_size(self) -> int:
        """How many values may wait to be read."""

    def extended(self, values: Floats, start: int) -> Self: ...
    def compared_to_the_end(self) -> Self: ...
    def best_estimate(self) -> Any: ...
    def doubted(self, doubt: Caveat) -> Self: ...


StateT = TypeVar("StateT", bound=State)


class Intake(Generic[StateT]):
    """A state, and the values that wait to be read into it because reading them one by one is slow.

    ``room`` is how many may wait, and ``name`` is what a group calls this series.
    """

    def __init__(self, state: StateT) -> None:
        self.lock = threading.RLock()  # A signal handler may save in the middle of a call.
        self.pending = array("d")
        self.name: str | None = None
        self.adopt(state)

    def adopt(self, state: StateT) -> None:
        """Start from this state, whose observations may have another shape. None may be pending."""
        reader = state.reader
        self._convert, self._check = reader.converted, reader.check
        self.width = reader.width_of_row or 1  # Of one observation in ``pending``.
        # The type that ``add`` may append as it is.
        self.bufferable = None if reader.width_of_row else float
        self._longest_buffered = state.buffer_size // 8 // self.width
        self._announced = state.result
        self._install(state, 0)

    @property
    def n_observations(self) -> int:
        with self.lock:
            return self.state.length + len(self.pending) // self.width

    def outcome(self) -> Any:
        """The result, or a request for more."""
        with self.lock:
            state, waiting = self.state, len(self.pending)
            while waiting >= self.room:
                self.change(lambda same: same)
                state, waiting = self.state, len(self.pending)
        if state.result is not self._announced:
            self._announce()
        if state.result is None:
            count = state.total - state.length - waiting // self.width
            return NeedMore(count, state.total, state.reason, projected_total=state.projected_total)
        return state.result

    def current(self) -> StateT:
        """The state with every pending value read. It changes nothing."""
        with self.lock:
            return self._with_pending(len(self.pending))

    def change(self, event: Callable[[StateT], StateT]) -> None:
        """Replace the current state with ``event(state)``."""
        with self.lock:
            count = len(self.pending)
            self._install(event(self._with_pending(count)), count)

    def past(self) -> Past:
        return self.current().past

    def doubt(self, doubt: Caveat | None, *, quietly: bool = False) -> None:
        """Put a doubt about the input on every result from now on, and issue it. One of a kind."""
        with self.lock:
            if doubt is None or any(each.code == doubt.code for each in self.state.past.doubts):
                return
            self.change(lambda state: state.doubted(doubt))
        issue([] if quietly else [doubt], self.name)

    def converted(self, chunk: Any, start: int | None) -> tuple[Floats, int | None]:
        """The chunk as floats, which may not be finite, and its ``start`` if that is allowed."""
        if start is None:
            # For messages, so it needs no lock.
            position = self.state.length + len(self.pending) // self.width
        else:
            start = position = arguments.start(start, self.n_observations)
        return self._convert(chunk, position), start

    def take(self, values: Floats, start: int | None) -> None:
        """Take what is new in a converted chunk, or refuse all of it. ``outcome`` then answers."""
        with self.lock:
            if len(values) > self._longest_buffered:
                self.prepared(values, start)()
                return
            seen = self.state.length + len(self.pending) // self.width
            self._check(values, seen if start is None else start)
            self.pending.frombytes((values if start is None else values[seen - start :]).tobytes())

    def prepared(self, values: Floats, start: int | None) -> Callable[[], None]:
        """Raise now what ``take`` would raise, and return a function that takes the chunk."""
        if len(values) <= self._longest_buffered:
            self._check(values, self.n_observations if start is None else start)
            return lambda: self.take(values, start)
        with self.lock:
            before, count = self.state, len(self.pending)
            now = self._with_pending(count)
            after = now.extended(values, now.length if start is None else start)

        def finish() -> None:
            with self.lock:
                if self.state is before:
                    self._install(after, count)
                else:  # Another thread came between.
                    self.take(values, start)

        return finish

    def _with_pending(self, count: int) -> StateT:
        state = self.state
        if count == 0 and state.length < state.due:
            return state
        values = np.frombuffer(self.pending[:count]) if count else np.empty(0)
        return state.extended(
            values if self.bufferable else values.reshape(-1, self.width), state.length
        )

    def _install(self, state: StateT, read: int) -> None:
        room = min((state.due - state.length) * self.width, state.buffer_size)
        done = state.result is not None
        _old = getattr(self, "state", None)  # Freeing it would run Python code in the next line.
        # CPython switches threads and handles Ctrl-C only at calls and loops, so this is one step.
        self.state, self.room, self.done, self.pending[:read] = state, room, done, _NOTHING

    def _announce(self) -> None:
        """Issue each warning of the result once."""
        with self.lock:
            before, result = self._announced, self.state.result
            self._announced = result
        if result is not None:
            told = self.state.past.doubts
            issue([each for each in news(before, result) if each not in told], self.name)
