"""The state machine that every sequential session shares. It does no I/O of its own.

Invariants:

- The outcome is a function of the goal and the values fed, and of nothing else. Over-feeding,
  resuming and refining therefore need no code of their own: the procedure is simply replayed.
- All state hangs from ``_state``. A call builds the next state aside and installs it in a single
  assignment, so a call that is refused or interrupted has taken all of its data or none.
"""

from __future__ import annotations

import struct
from collections.abc import Generator
from typing import Any, ClassVar

import attrs
import numpy as np

from skart_stream import _arguments, _driving
from skart_stream._checkpoint import Snapshot
from skart_stream._errors import InvalidArgumentError
from skart_stream._goal import Goal
from skart_stream._ladder import Ladder
from skart_stream._observations import LARGEST, Chunk, as_array, as_number
from skart_stream._outcomes import Estimate, NeedMore, Outcome, Phase, Review
from skart_stream._procedures.nskart import nskart_on, require_first_sample
from skart_stream._procedures.protocol import Procedure
from skart_stream._procedures.stages import FIRST_SAMPLE
from skart_stream._progress import Progress
from skart_stream._resumable import Resumable
from skart_stream._statistics import Floats
from skart_stream._stream import Stream
from skart_stream._warning import announce

_MOST_PENDING = 4096
_SMALLEST = -LARGEST


class State:
    """A stream, the progress made on it, and the values from ``add`` that are yet to join it."""

    __slots__ = ("done", "pending", "progress", "room", "stream")

    def __init__(self, stream: Stream, progress: Progress) -> None:
        self.stream = stream
        self.progress = progress = progress.advanced(stream)
        self.done = progress.estimate is not None
        self.pending: list[float] = []
        # Fewer pending values than this cannot change the outcome.
        self.room = _MOST_PENDING
        if not self.done:
            self.room = min(progress.total - stream.length, _MOST_PENDING)

    def whole_stream(self) -> Stream:
        if not self.pending:
            return self.stream
        # struct converts a list in half the time that numpy takes.
        values = np.frombuffer(struct.pack(f"{len(self.pending)}d", *self.pending))
        return self.stream.extended(values, self.stream.length)


class Session(Resumable):
    """What all sequential sessions can do. Use it in annotations; build a ``SkartSession``."""

    __slots__ = ("_state",)

    _procedure: ClassVar[Procedure]
    _coarsest_resolution: ClassVar[int]

    def __init__(self, goal: Goal, discard: int, resolution: int | None) -> None:
        super().__init__()
        ladder = Ladder(self._checked_resolution(resolution))
        stream = Stream(ladder, gaps=((0, _arguments.count("discard", discard)),))
        self._state = self._replayed(goal, stream)

    def feed(self, chunk: Chunk, *, start: int | None = None) -> Outcome:
        """Take any number of observations, and return the estimate or a request for more.

        ``start`` is the 0-based position of the chunk's first value in the stream. Values already
        seen are skipped, and a gap is an error, so a replay counts nothing twice. A refused chunk
        leaves the session as it was. The session keeps no reference to the chunk.
        """
        start = self._checked_start(start)
        self._install(self._fed(as_array(chunk, start), start))
        return self.outcome

    def add(self, value: float) -> bool:
        """Take one observation, at the lowest cost. True once there is an estimate."""
        if type(value) is not float:
            plain = isinstance(value, float) or (isinstance(value, int) and abs(value) < LARGEST)
            value = float(value) if plain else as_number(value, self.n_observations)
        if not (value >= _SMALLEST and value <= LARGEST):
            as_number(value, self.n_observations)
        state = self._state
        state.pending.append(value)
        if len(state.pending) < state.room:
            return state.done
        return self._settled().done

    @property
    def outcome(self) -> Outcome:
        """The current answer. Once it is an estimate, only ``refine`` can change it."""
        return self._settled().progress.outcome(self.n_observations)

    @property
    def done(self) -> bool:
        """Whether the outcome is an estimate, converged or not."""
        return self._settled().done

    @property
    def phase(self) -> Phase:
        """The step that the procedure is in, or ``"done"``."""
        return self._settled().progress.phase

    @property
    def goal(self) -> Goal:
        """The confidence level, precision and limits in force."""
        return self._state.progress.goal

    @property
    def n_observations(self) -> int:
        """How many observations have been fed, with those discarded and any surplus."""
        return self._state.stream.length + len(self._state.pending)

    @property
    def history(self) -> tuple[Review, ...]:
        """One record for each test or interval so far, oldest first."""
        state = self._settled()
        return tuple(map(state.stream.located, state.progress.reviews))

    def estimate(self) -> Estimate:
        """N-Skart on everything fed so far. It changes nothing, and issues no ``SkartWarning``.

        Its status says whether the data suffice for a valid interval, whatever the precision.
        Raises ``NotEnoughDataError`` below 1,280 observations.
        """
        stream = self._state.whole_stream()
        require_first_sample(stream.length, stream.position(FIRST_SAMPLE) - FIRST_SAMPLE)
        with np.errstate(under="ignore"):
            return stream.located(nskart_on(stream.ladder, self.goal.confidence_level))

    def refine(self, **goal: Any) -> Outcome:
        """Change part of the goal, and return the outcome had it been so from the start.

        Takes ``confidence_level``, ``relative_precision``, ``absolute_precision``,
        ``min_observations`` and ``max_observations``. None removes a precision or the budget.
        """
        self._install(self._refined(goal))
        return self.outcome

    def cold_restart(self, discard: int | None = None) -> Outcome:
        """Say that the simulation starts again from its initial state, and return the outcome.

        The next ``discard`` observations are dropped as a fresh warm-up: by default, as many as at
        the first start. Positions for ``start=`` run on from ``n_observations``.
        """
        self._install(self._restarted(discard))
        return self.outcome

    def coroutine(self) -> Generator[NeedMore, Chunk, Estimate]:
        """A generator that yields ``NeedMore``, is sent chunks, and returns the ``Estimate``.

        An error ends the generator but not the session: call this again to carry on.
        """
        while isinstance(outcome := self.outcome, NeedMore):
            seen = self.n_observations
            chunk = yield outcome
            # None is what a for loop sends, which is fine if its body fed the session.
            if chunk is not None or self.n_observations == seen:
                self.feed(chunk)
        return outcome

    def run(self, source: _driving.Source, *, progress: bool = False) -> Estimate:
        """Draw from ``source`` until there is an estimate, and return it.

        ``source`` is a function ``simulate(n)``, or an iterable of values or chunks. It continues
        the stream from ``n_observations``. If it runs dry, the result is the best estimate so far,
        with status ``"insufficient_data"``, and the session can still be fed. ``progress=True``
        shows a bar, and needs the ``progress`` extra.
        """
        return _driving.run(self, source, progress)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.n_observations:,} observations{self._surplus()}, "
            f"{self.outcome!r}>"
        )

    def __str__(self) -> str:
        name = type(self).__name__
        return f"{name} with {self.n_observations:,} observations{self._surplus()}\n{self.outcome}"

    def _surplus(self) -> str:
        surplus = self.n_observations - self._settled().progress.total
        if surplus <= 0:
            return ""
        return f" (a surplus of {surplus:,} is kept for estimate() and refine())"

    def _fed(self, values: Floats, start: int) -> State:
        state = self._state
        return State(state.whole_stream().extended(values, start), state.progress)

    def _refined(self, changes: dict[str, Any]) -> State:
        allowed = attrs.fields_dict(Goal)
        if unknown := [name for name in changes if name not in allowed]:
            raise InvalidArgumentError(
                f"refine() cannot change {unknown[0]}. It takes {', '.join(allowed)}."
            )
        return self._replayed(attrs.evolve(self.goal, **changes), self._state.whole_stream())

    def _restarted(self, discard: int | None) -> State:
        state = self._settled()
        if discard is None:
            found = [look.warmup for look in state.progress.reviews if look.warmup is not None]
            if not found:
                raise InvalidArgumentError(
                    "The warm-up is not known yet. Say how many observations to drop, with "
                    "cold_restart(discard=...)."
                )
            discard = state.stream.first_discard() + found[-1]
        stream = state.whole_stream().restarted(_arguments.count("discard", discard))
        return self._replayed(self.goal, stream)

    def _replayed(self, goal: Goal, stream: Stream) -> State:
        fewest = stream.position(FIRST_SAMPLE)
        if goal.max_observations is not None and goal.max_observations < fewest:
            raise InvalidArgumentError(
                f"max_observations must be at least {fewest:,}, not {goal.max_observations:,}: "
                f"an estimate needs {FIRST_SAMPLE:,} observations besides any that are discarded."
            )
        return State(stream, Progress(type(self)._procedure, goal))

    def _settled(self) -> State:
        """The state, once any pending values that could change the outcome have been read."""
        state = self._state
        if len(state.pending) >= state.room:
            self._install(State(state.whole_stream(), state.progress))
        return self._state

    def _install(self, state: State) -> None:
        before, self._state = self._state.progress.estimate, state
        estimate = state.progress.estimate
        if estimate is not None and estimate is not before and estimate != before:
            announce(estimate)

    def _checked_start(self, start: int | None) -> int:
        seen = self.n_observations
        start = seen if start is None else _arguments.count("start", start)
        if start > seen:
            raise InvalidArgumentError(
                f"start={start} would leave a gap of {start - seen:,}: the session has seen "
                f"{seen:,} observations. Feed from position {seen} or earlier."
            )
        return start

    def _checked_resolution(self, resolution: int | None) -> int | None:
        if resolution is None:
            return None
        cells = _arguments.count("resolution", resolution)
        if cells.bit_count() != 1 or cells < self._coarsest_resolution:
            raise InvalidArgumentError(
                f"resolution must be None or a power of two, at least {self._coarsest_resolution} "
                f"so that a batch spans two cells or more, not {resolution!r}."
            )
        return cells

    def _snapshot(self) -> Snapshot:
        stream = self._state.whole_stream()
        ladder = stream.ladder
        fields = {
            "goal": attrs.asdict(self.goal),
            "resolution": ladder.resolution,
            "n_observations": stream.length,
            "n_kept": ladder.length,
            "gaps": stream.gaps,
        }
        arrays = {
            "cells": ladder.cells(),
            "subtrees": np.array(ladder.subtrees, dtype=np.float64),
            "leaf": ladder.leaf,
        }
        return Snapshot(self._kind, fields, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        fields, arrays = snapshot.fields, snapshot.arrays
        ladder = Ladder(
            self._checked_resolution(fields["resolution"]),
            _arguments.count("n_kept", fields["n_kept"]),
            (arrays["cells"],),
            tuple(arrays["subtrees"].tolist()),
            arrays["leaf"],
        )
        gaps = tuple(
            (_arguments.count("gaps", start), _arguments.count("gaps", stop))
            for start, stop in fields["gaps"]
        )
        stream = Stream(ladder, _arguments.count("n_observations", fields["n_observations"]), gaps)
        if not stream.is_consistent():
            raise ValueError("its sums do not fit the number of observations that it claims")
        goal = Goal(**{name: fields["goal"][name] for name in attrs.fields_dict(Goal)})
        self._state = self._replayed(goal, stream)
