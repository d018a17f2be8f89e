"""The state machine behind every session. It does no I/O, and issues no warning.

    not started --> waiting for ``total`` observations --> delivered --> contradicted
                      ^             |
                      +-- review ---+

Invariants:

- A machine is an immutable value: each event returns the next machine.
- It is a function of the method, the goal and the stream, and of nothing else. So resuming,
  refining and recovering from an interrupt need no code of their own: the procedure is replayed.
- The procedure sees the summary only up to the length that it asked for, so surplus observations
  cannot change a number. They are compared with the result, and may add one warning.

The paused generator inside a machine is only a cache, which the next machine takes over.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Generic, Self, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import (
    Goal,
    goal_from_fields,
    is_near_zero,
    level_for_every_look,
    projected_length,
    refined,
    require_room,
    within_limits,
    without_threshold,
)
from skart_stream._base.results.outcomes import Caveat, Phase, ResultT, Review
from skart_stream._base.results.verdicts import changed, out_of_budget, with_verdict
from skart_stream._engine.method import Method, Request, Steps
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._summaries.stream import Stream, Summary, SummaryT

# The surplus is first compared with the result at an eighth of the run, or at this many.
LEAST_SURPLUS = 256

_Paused: TypeAlias = tuple[Steps[SummaryT, ResultT], Request, list[Review]]


@attrs.frozen(eq=False)
class Machine(Generic[SummaryT, ResultT]):
    """Where a method stands on a stream. A new one is ``checked``, and then ``advanced``."""

    method: Method[SummaryT, ResultT]
    settings: Mapping[str, Any]
    goal: Goal
    stream: Stream[SummaryT]
    total: int = 0  # The length wanted next, or the one at which the result was made.
    due: float = 0  # The length at which there is next something to do.
    phase: Phase = Phase.RANDOMNESS
    reason: str = ""
    projected_total: int | None = None
    result: ResultT | None = None
    reviews: tuple[Review, ...] = ()  # As the procedure wrote them, counting only what was kept.
    _paused: list[_Paused[SummaryT, ResultT]] = attrs.field(factory=list)

    buffer_size = 1 << 15
    keeps_surplus = True

    def checked(self) -> Self:
        """The same machine, unless its goal is one that the method cannot take."""
        if not self.method.decides:
            without_threshold(self.goal)
        fewest = self.method.fewest(self.settings)
        require_room(self.goal, self.stream.position(fewest), fewest)
        return self

    # Events.

    def extended(self, values: Floats, start: int) -> Self:
        """After observations that begin at position ``start``. Checks them."""
        return self.continued(self.stream.extended(values, start))

    def continued(self, stream: Stream[SummaryT]) -> Self:
        """After reading ``stream``, which is a continuation of this machine's own."""
        if stream.length >= self.due:
            stream = stream.compacted()
        return attrs.evolve(self, stream=stream).advanced()

    def refined(self, changes: Mapping[str, Any]) -> Self:
        """As if the goal had had these changes from the start."""
        return self._replayed(refined(self.goal, changes), self.stream)

    def restarted(self, discard: int | None) -> Self:
        found = (review.warmup for review in reversed(self.reviews) if review.warmup is not None)
        return self._replayed(self.goal, self.stream.restarted(discard, next(found, None)))

    def doubted(self, doubt: Caveat) -> Self:
        return self._replayed(self.goal, self.stream.doubted(doubt))

    def advanced(self) -> Self:
        """After every step that the stream is long enough for."""
        if self.length < self.due:
            return self
        with np.errstate(under="ignore"):
            return self._stepped() if self.result is None else self._compared(self.result)

    def compared_to_the_end(self) -> Self:
        """After comparing the result with all the surplus, without waiting for it to double."""
        if self.result is None or self.due == np.inf:
            return self
        start = self._surplus_start(self.total)
        stop = self.stream.summary.floor(self.stream.summary.length)
        if stop < start + LEAST_SURPLUS:
            return self
        with np.errstate(under="ignore"):
            return self._contradicted(self.result, start, stop) or self

    # Questions.

    @property
    def length(self) -> int:
        return self.stream.length

    @property
    def reader(self) -> Summary:
        return self.stream.summary

    @property
    def past(self) -> Stream[SummaryT]:
        return self.stream

    @property
    def history(self) -> tuple[Review, ...]:
        """The reviews, counting every observation fed."""
        return tuple(map(self.stream.located, self.reviews))

    @property
    def may_never_end(self) -> bool:
        """Whether it has no budget, and has not settled or seeks what may be no gap at all."""
        goal = self.goal
        chasing = any(is_near_zero(goal, review) for review in self.reviews[-1:])
        has_precision = goal.relative_precision or goal.absolute_precision
        is_tie = goal.threshold is not None and not has_precision
        endless = chasing or is_tie or self.phase is Phase.SETTLING
        return goal.max_observations is None and self.result is None and endless

    def best_estimate(self, confidence_level: float | None = None, **changes: Any) -> ResultT:
        """From everything so far, by default at the goal's level and with the same parameters."""
        settings = {**self.settings, **changes}
        self.stream.require(self.method.fewest(settings), self.method.unit)
        summary = self.stream.summary.compacted()
        with np.errstate(under="ignore"):
            if confidence_level is None and settings == self.settings:
                return self._estimate_of(summary, self.reviews)
            level = confidence_level or self.goal.confidence_level
            return self.stream.located(self.method.best_estimate(summary, level, **settings))

    def _estimate_of(self, summary: SummaryT, reviews: Sequence[Review]) -> ResultT:
        """With a threshold, its interval allows for the reviews, and only they can decide."""
        level, threshold = self.goal.confidence_level, self.goal.threshold
        if threshold is None:
            return self.stream.located(self.method.best_estimate(summary, level, **self.settings))
        settled = itertools.takewhile(lambda each: each.phase is Phase.PRECISION, reversed(reviews))
        since = min((each.n_observations for each in settled), default=summary.length)
        wider = level_for_every_look(level, summary.length / since)
        found = self.method.best_estimate(summary, wider, **self.settings)
        is_final = self.result is not None and self.result.converged
        found = with_verdict(changed(found, confidence_level=level), threshold, is_final)
        return self.stream.located(found)

    # Checkpoints. They hold no result: loading replays the procedure.

    def snapshot(self) -> Snapshot:
        summary = self.stream.summary
        fields = {
            "goal": self.goal.__getstate__(),
            "resolution": summary.resolution,
            **self.stream.fields(),
            **({"parameters": self.settings} if self.settings else {}),
        }
        return Snapshot(self.method.kind, fields, summary.arrays())

    @classmethod
    def restored(cls, method: Method[SummaryT, ResultT], snapshot: Snapshot) -> Self:
        fields = snapshot.fields
        settings = method.settings(fields.get("parameters", {}))
        empty = method.summary(fields["resolution"], **settings)
        stream = Stream.restored(empty, fields, snapshot.arrays)
        return cls(method, settings, goal_from_fields(fields["goal"]), stream).checked().advanced()

    # Transitions.

    def _replayed(self, goal: Goal, stream: Stream[SummaryT]) -> Self:
        return type(self)(self.method, self.settings, goal, stream).checked().advanced()

    def _stepped(self) -> Self:
        """Answer the procedure's requests until one is too long, or the budget ends the run."""
        stream, budget = self.stream, self.goal.max_observations
        steps, request, log = self._paused.pop() if self._paused else self._started()
        while True:
            edge = stream.summary.ceil(request.total)
            wanted = stream.position(edge)
            total = wanted if budget is None else min(wanted, budget)
            if stream.length < total:
                return attrs.evolve(
                    self,
                    total=total,
                    due=total,
                    phase=request.phase,
                    reason=request.reason,
                    projected_total=self._projected(log, request, total),
                    reviews=tuple(log),
                    paused=[(steps, request, log)],
                )
            if total < wanted:
                # Only up to an edge, so that data beyond the budget cannot change the answer.
                within = stream.summary.prefix(stream.summary.floor(stream.kept(total)))
                best = self._estimate_of(within, log)
                result = out_of_budget(best, total, request.reason, self.method.unit)
                return self._delivered(result, total, log)
            try:
                request = steps.send(stream.summary.prefix(edge))
            except StopIteration as finish:
                return self._delivered(stream.located(finish.value), total, log)

    def _projected(self, log: list[Review], request: Request, total: int) -> int | None:
        # The intervals of a run that has never settled are several times too wide or too narrow.
        has_settled = any(review.phase is Phase.PRECISION for review in reversed(log))
        length = projected_length(self.goal, log[-1]) if has_settled else None
        if length is None:
            return None
        guess = self.stream.position(math.ceil(max(length, request.at_least)))
        return within_limits(self.goal, guess, total)

    def _started(self) -> _Paused[SummaryT, ResultT]:
        stream, fewest, most = self.stream, self.goal.min_observations, self.goal.max_observations
        fewest = stream.kept(fewest - 1) + 1 if fewest else 0
        most = None if most is None else max(stream.kept(most), fewest)
        goal = attrs.evolve(self.goal, min_observations=fewest, max_observations=most)
        log: list[Review] = []
        steps = self.method.steps(goal, log.append, **self.settings)
        return steps, next(steps), log

    def _delivered(self, result: ResultT, total: int, log: list[Review]) -> Self:
        start = self._surplus_start(total)
        first_comparison = self.stream.summary.ceil(start + max(start // 8, LEAST_SURPLUS))
        return attrs.evolve(
            self,
            total=total,
            due=self.stream.position(first_comparison),
            phase=Phase.DONE,
            reason="",
            projected_total=None,
            result=result,
            reviews=tuple(log),
        ).advanced()

    def _compared(self, result: ResultT) -> Self:
        """Compare the result with the surplus, and again each time that the surplus doubles."""
        stream = self.stream
        start, stop = self._surplus_start(self.total), stream.kept(int(self.due))
        later = stream.position(stream.summary.ceil(2 * stop - start))
        return self._contradicted(result, start, stop) or attrs.evolve(self, due=later).advanced()

    def _contradicted(self, result: ResultT, start: int, stop: int) -> Self | None:
        """The final state, if the surplus from ``start`` to ``stop`` refutes the result."""
        caveat = self.method.contradiction(result, self.stream.summary.prefix(stop), start)
        if caveat is None:
            return None
        warned = changed(result, warnings=(*result.warnings, caveat))
        return attrs.evolve(self, result=warned, due=np.inf)

    def _surplus_start(self, total: int) -> int:
        """The first edge of the summary after a result that was made at length ``total``."""
        return self.stream.summary.ceil(self.stream.kept(total))
