"""Any adaptive statistic from copies. Their values, taken in turn, are one series for one machine.

That series cannot show a copy that differs or is stuck, so each copy is also read by itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Caveat, Status, caveat, message_of
from skart_stream._base.results.verdicts import changed, with_warnings
from skart_stream._base.statistics import implied_error
from skart_stream._compose.parallel.plan import Copies, Target, copies_differ, in_step, opening
from skart_stream._engine.machine import Machine
from skart_stream._methods.skart import FIRST_SAMPLE
from skart_stream._methods.steps.flat import stopped_changing
from skart_stream._methods.steps.interval import ceil_div
from skart_stream._methods.steps.stopping import FIRST_REVIEW
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._summaries.stream import Stream

_MOST_IN_A_ROUND = 1 << 22  # Values from all the copies: 32 MB.
_DEGREES = 64  # Of the error with which the copies' spread is compared.


@attrs.frozen(eq=False)
class _Tapped(Stream[Any]):
    """A stream that also holds the pieces given to it in one round, to bring them to the parent."""

    pieces: tuple[Floats, ...] = ()

    def extended(self, values: Any, start: int) -> _Tapped:
        new = Stream.extended(self, values, start)
        piece = np.array(values.T).T  # A copy, since a model may fill the same array again.
        return _Tapped(new.summary, new.length, new.gaps, pieces=(*self.pieces, piece))


def _in_whole_steps(goal: Goal, count: int) -> Goal:
    if goal.max_observations is None:
        return goal
    most = goal.max_observations // count * count
    fewest = min(goal.min_observations, most)
    return attrs.evolve(goal, min_observations=fewest, max_observations=most)


@attrs.frozen(eq=False, slots=False)
class Interleaved(Copies):
    """Copies whose ``joint`` machine has read every value that they have made."""

    joint: Machine[Any, Any] = attrs.field(kw_only=True)

    @classmethod
    def starting(cls, state: Copies) -> Self:
        """With an empty joint machine, whose settings that count steps allow for all the copies."""
        first, count = state.copies[0], len(state.copies)
        # With fewer steps, a batch could be shorter than one, which would hide the correlation.
        review = max(first.settings.get("first_review", FIRST_REVIEW.default), FIRST_SAMPLE)
        settings = {**first.settings, "first_review": count * review}
        if "period" in settings:
            settings["period"] *= count
        stream = Stream(first.reader.prefix(0), gaps=((0, count * first.stream.place(0)),))
        joint = Machine(first.method, settings, _in_whole_steps(state.goal, count), stream)
        idle = tuple(attrs.evolve(each, due=math.inf) for each in state.copies)  # No reviews.
        return cls(state.goal, state.models, idle, joint=joint.checked().advanced())

    def restored(self, snapshot: Snapshot) -> Self:
        """Once the empty joint machine has the stream in its part of a checkpoint."""
        stream = Stream.restored(self.joint.reader, snapshot.fields, snapshot.arrays)
        length = len(self.copies) * self.copies[0].length
        if (stream.length, stream.gaps) != (length, self.joint.stream.gaps):
            raise ValueError("its copies do not add up to the whole")
        return attrs.evolve(self, joint=self.joint.continued(stream))

    @cached_property
    def verdict(self) -> Any:
        if self.joint.result is not None:
            return self._checked(self.joint.result)
        return Target(ceil_div(self.joint.total, len(self.copies)), self.joint.reason)

    @cached_property
    def likely_total(self) -> float | None:
        return self.joint.projected_total

    def estimate(self) -> Any:
        self.copies[0].stream.require(FIRST_SAMPLE, "observations in each copy")
        return self._checked(self.joint.best_estimate())

    def refined(self, goal: Goal) -> Self:
        fields = attrs.asdict(_in_whole_steps(goal, len(self.copies)))
        return attrs.evolve(self, goal=goal, joint=self.joint.refined(fields))

    def next_round(self, longest: int) -> tuple[list[Stream[Any]], int]:
        width = len(self.copies) * (self.joint.reader.width_of_row or 1)
        streams, length = super().next_round(min(longest, ceil_div(_MOST_IN_A_ROUND, width)))
        return [_Tapped(each.summary, each.length, each.gaps) for each in streams], length

    def continued(self, models: Any, streams: Sequence[Any]) -> Self:
        state = super().continued(models, [Stream(x.summary, x.length, x.gaps) for x in streams])
        steps = np.stack([np.concatenate(each.pieces) for each in streams], axis=1)
        joint = self.joint.extended(steps.reshape(-1, *steps.shape[2:]), self.joint.length)
        return attrs.evolve(state, joint=joint, target=None)

    def _checked(self, estimate: Any) -> Any:
        """Interleaving is itself a cycle, so only a copy can tell whether the output has one."""
        own = tuple(each for each in estimate.warnings if each.code != "periodic")
        estimate = changed(estimate, warnings=own, runs=len(self.copies))
        if period := self.copies[0].settings.get("period"):
            estimate = changed(estimate, period=period)
        found = {each.code: each for each in self._doubts(estimate) if each}
        known = {each.code for each in own}
        return with_warnings(estimate, *(found[code] for code in found if code not in known))

    def _doubts(self, estimate: Any) -> Iterator[Caveat | None]:
        # Even a copy that is too short for a far quantile shows whether it moves, and where.
        lenient = attrs.evolve(self.copies[0].method, first_sample=1)
        alone = [attrs.evolve(each, method=lenient).best_estimate(0.95) for each in self.copies]
        # A flat copy may be waiting for a rare event, unless half of the copies have seen many.
        lively = [
            x for x in alone if x.converged and all(w.code != "rare_events" for w in x.warnings)
        ]
        for index, each in enumerate(alone):
            warnings = {x.code: x for x in each.warnings}
            if each.status is Status.CONSTANT and 2 * len(lively) >= len(alone):
                warnings[Status.STUCK] = stopped_changing(each.n_observations, each.n_observations)
            if stuck := warnings.get(Status.STUCK):
                yield caveat(stuck.code, "Copy {copy}: {why}", copy=index, why=message_of(stuck))
            yield warnings.get("periodic")
        # A copy's own error counts too, since a quantile of whole numbers may have none pooled.
        errors = [implied_error(each.half_width, 0.95) / len(alone) for each in alone]
        level, values = estimate.confidence_level, np.array([each.value for each in alone])
        error = max(math.hypot(*errors), implied_error(estimate.half_width, level))
        if math.isfinite(error):
            # Copies in different modes can each have the same variance, and together another.
            with_joint = np.append(values, estimate.value)
            yield copies_differ(with_joint, error, _DEGREES, level, "values, alone and together,")
        yield in_step([opening(each.stream) for each in self.copies])
