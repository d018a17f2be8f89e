"""At the end of a round, pools the copies into one interval, and decides how far they must go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal, projected_length, require_room, without_threshold
from skart_stream._base.results.outcomes import Caveat, Estimate, Review, Status, caveat
from skart_stream._base.results.verdicts import (
    after_dropping,
    changed,
    cut_short,
    out_of_budget,
    with_doubts,
    with_warnings,
)
from skart_stream._base.statistics import f_quantile, is_flat, standard_deviation, student_t
from skart_stream._compose.workers.models import Model
from skart_stream._engine.machine import Machine
from skart_stream._methods.pooling.agreement import shared_numbers, twins
from skart_stream._methods.skart import FIRST_SAMPLE, MOST_BATCHES, nskart_on, skart_interval
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.flat import constant, has_flat_end, stuck_at_end
from skart_stream._methods.steps.interval import ceil_div
from skart_stream._methods.steps.stopping import growth, precision_review, shortfall
from skart_stream._summaries.ladder import Batches, Ladder
from skart_stream._summaries.stream import Stream

# Each copy runs its method with no precision. With Skart, that serves to find its warm-up.
Copy: TypeAlias = Machine[Any, Any]

# A round has a cost of its own, so the least growth is more than Skart's.
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0
_FEWEST_BATCHES = 64  # For each copy. Fewer would bias the lag-one correlation.
_DISAGREEMENT_LEVEL = 0.001
_OPENING = 8192  # Every summary keeps so many values as they are.


@attrs.frozen
class Target:
    """The length at which each copy is next reviewed."""

    length: int
    reason: str


@attrs.frozen(eq=False, slots=False)
class Copies:
    """The whole state of a parallel run, which this class pools by Skart's rule."""

    goal: Goal
    models: tuple[Model, ...]
    copies: tuple[Copy, ...]
    target: Target | None = None  # An earlier verdict that the copies have yet to reach.

    def __attrs_post_init__(self) -> None:
        fewest = self.copies[0].stream.position(FIRST_SAMPLE)
        require_room(self.goal, fewest, FIRST_SAMPLE, len(self.copies))

    @cached_property
    def verdict(self) -> Any:
        """The estimate, or a ``Target``."""
        return self.target or self._decided()

    @cached_property
    def likely_total(self) -> float | None:
        """A rough guess at all the copies' observations, once each has found its warm-up."""
        if not all(map(_finding, self.copies)):
            return None
        estimate = self._located(Pool.of(self.copies).interval(self.goal.confidence_level))
        return projected_length(self.goal, precision_review(self.goal, estimate))

    def estimate(self) -> Any:
        alone = [copy.best_estimate(self.goal.confidence_level) for copy in self.copies]
        pooled = self._pooled()
        if all(each.status is not Status.INSUFFICIENT_DATA for each in alone):
            return pooled
        message = "Some copies are still correlated, or warming up, so the interval may well miss."
        return cut_short(pooled, caveat(Status.INSUFFICIENT_DATA, message))

    def refined(self, goal: Goal) -> Self:
        return attrs.evolve(self, goal=without_threshold(goal), target=None)

    def next_round(self, longest: int) -> tuple[list[Stream[Any]], int]:
        """The streams for the workers to extend, and the length for them to reach."""
        length = min(self.verdict.length, self.copies[0].length + longest)
        return [copy.stream for copy in self.copies], length

    def continued(self, models: tuple[Model, ...], streams: Sequence[Stream[Any]]) -> Self:
        copies = tuple(copy.continued(new) for copy, new in zip(self.copies, streams, strict=True))
        _require_independent(streams)
        target = self.verdict if streams[0].length < self.verdict.length else None
        return attrs.evolve(self, models=models, copies=copies, target=target)

    def _decided(self) -> Target | Estimate:
        """The estimate if the copies have gone far enough, or else how far each must go."""
        goal, copies, stream = self.goal, self.copies, self.copies[0].stream
        ladder, searching = stream.summary, [copy for copy in copies if _finding(copy) is None]
        fewest = ceil_div(goal.min_observations, len(copies))
        if searching:
            soonest = min(searching, key=lambda copy: copy.total)
            wanted = stream.kept(max(soonest.total, fewest))
            share = f"{len(searching)} of {len(copies)}"
            reason = f"{share} copies have no warm-up yet. {soonest.reason}"
        elif stream.length < fewest:
            wanted, reason = stream.kept(fewest), "The run has yet to reach min_observations."
        else:
            pool = Pool.of(copies)
            estimate = pool.interval(goal.confidence_level)
            if precision_review(goal, estimate).passed or estimate.standard_error == 0:
                return self._located(pool.checked(estimate))
            factor = max(growth(goal, estimate, _MOST_GROWTH), _LEAST_GROWTH)
            wanted = math.ceil(factor * ladder.length)
            reason = shortfall(goal, estimate, pool.means)
        last = math.inf  # The longest that each copy may become within the budget.
        if goal.max_observations is not None:
            last = stream.position(ladder.floor(stream.kept(goal.max_observations // len(copies))))
        if stream.length < last:
            return Target(int(min(stream.position(ladder.ceil(wanted)), last)), reason)
        return out_of_budget(self._pooled(), goal.max_observations or 0, reason)

    def _pooled(self) -> Estimate:
        """The pooled interval now. A copy that has not found its warm-up takes N-Skart's."""
        pool = Pool.of(self.copies)
        return self._located(pool.checked(pool.interval(self.goal.confidence_level)))

    def _located(self, estimate: Estimate) -> Estimate:
        dropped = len(self.copies) * self.copies[0].stream.first_discard()
        return with_doubts(after_dropping(changed(estimate, runs=len(self.copies)), dropped))


def opening(stream: Stream[Any]) -> Ladder:
    """The first values in any summary, with each term of a formula, to tell copies apart by."""
    series = getattr(stream.summary, "terms", [stream.summary])
    return Ladder.over(np.hstack([next(iter(x.arrays().values()))[:_OPENING] for x in series]))


def _require_independent(streams: Sequence[Stream[Any]]) -> None:
    """Flat output, or too little, cannot show that two copies repeat each other."""
    ladders = enumerate(x.summary if isinstance(x.summary, Ladder) else opening(x) for x in streams)
    varied = {i: x.cells() for i, x in ladders if x.length >= FIRST_SAMPLE and not has_flat_end(x)}
    if pair := twins(varied):
        raise InvalidArgumentError(
            f"Copies {pair[0]} and {pair[1]} gave the same output, which would count twice. Each "
            "must draw all its random numbers from a seed or generator of its own."
        )


def in_step(ladders: Sequence[Ladder]) -> Caveat | None:
    means = (each.batches(0, each.length, MOST_BATCHES).means for each in ladders)
    return shared_numbers(dict(enumerate(means)), "Copies")


def copies_differ(
    values: Floats, error: float, degrees: float, level: float, what: str = "means"
) -> Caveat | None:
    """An F test of the copies' own values, against the standard ``error`` of their average."""
    between = standard_deviation(values) / math.sqrt(len(values))
    if between <= math.sqrt(f_quantile(len(values) - 1, degrees, 1 - _DISAGREEMENT_LEVEL)) * error:
        return None
    return caveat(
        "disagreement",
        f"The copies' {what} run from "
        "{lowest:.6g} to {highest:.6g}, which is more than their errors allow. They may be stuck "
        "in different regimes, or still warming up. Their spread alone gives a half-width of "
        "{half_width:.2g}: trust that, or raise {term.min_observations}.",
        lowest=float(values.min()),
        highest=float(values.max()),
        half_width=student_t(level, len(values) - 1) * between,
    )


def _finding(copy: Copy) -> Review | Estimate | None:
    """The review that settled the warm-up, or the verdict that the output is constant.

    Its warm-up counts only observations kept.
    """
    finding = next((review for review in copy.history if review.warmup is not None), copy.result)
    return finding and attrs.evolve(finding, warmup=copy.stream.kept(finding.warmup or 0))


@attrs.frozen(eq=False)
class Pool:
    """The copies' batches after their warm-ups. It counts only observations kept."""

    ladders: Sequence[Ladder]
    copies: Sequence[Batches]
    mean: float
    # All the batch means in one row, each copy's moved to the pooled mean. A difference between
    # copies would never shrink with run length, so it is reported and does not hold up the run.
    means: Floats

    @classmethod
    def of(cls, runs: Sequence[Copy]) -> Pool:
        """Each copy's finding gives its warm-up, and the smallest batch size that will do."""
        ladders = [run.stream.summary for run in runs]
        findings = [_finding(run) or nskart_on(run.stream.summary, 0.95) for run in runs]
        length = ladders[0].length
        warmups, sizes = zip(*map(_warmup_and_batch_size, findings), strict=True)
        size = max(sizes)
        count = min(MOST_BATCHES // len(ladders), (length - max(warmups)) // size)
        count = max(count, _FEWEST_BATCHES)
        copies = [
            ladder.batches(warmup, length, count)
            for ladder, warmup in zip(ladders, warmups, strict=True)
        ]
        weights = [copy.stop - copy.start for copy in copies]
        mean = float(np.average([copy.mean for copy in copies], weights=weights))
        parts = [
            np.full(count, mean) if is_flat(copy.means) else copy.means + (mean - copy.mean)
            for copy in copies
        ]
        return cls(ladders, copies, mean, np.concatenate(parts))

    def interval(self, confidence_level: float) -> Estimate:
        """Skart's steps 6 and 7, on all the batches."""
        warmup, total = sum(c.start for c in self.copies), sum(c.stop for c in self.copies)
        batches = Batches(self.means, self.mean, warmup, total)
        return skart_interval(batches, 1, confidence_level, "parallel")

    def checked(self, estimate: Estimate) -> Estimate:
        """``estimate``, with the warnings for the average of the copies and for their spread."""
        first, count = self.ladders[0], len(self.ladders)
        cells = sum(ladder.cells() / count for ladder in self.ladders)
        average = Ladder(first.resolution, first.floor(first.length), (np.asarray(cells),))
        if estimate.standard_error == 0:
            caveats = [constant("averages of each copy", first.length)]
        else:
            as_one = attrs.evolve(
                estimate,
                warmup=max(copy.start for copy in self.copies),
                n_observations=average.length,
                batch_count=len(self.copies[0].means),
            )
            caveats = [c for c in checked(as_one, average).warnings if c.code != Status.STUCK]
        stuck = next(filter(None, map(stuck_at_end, self.ladders)), None)
        means, error = np.array([copy.mean for copy in self.copies]), estimate.standard_error
        # Correlation leaves the batches worth about a quarter of their number.
        apart = copies_differ(means, error, len(self.means) / 4, estimate.confidence_level)
        return with_warnings(estimate, *caveats, stuck, apart, in_step(self.ladders))


def _warmup_and_batch_size(finding: Review | Estimate) -> tuple[int, int]:
    if isinstance(finding, Estimate):
        return finding.warmup, finding.batch_size
    spacer = finding.warmup or 0
    # Pooling shrinks the error but not the bias that every copy starts with, so cut twice as much.
    # And batches that passed only with long spacers are too short to serve side by side.
    return 2 * spacer, max(finding.batch_size, (spacer + finding.batch_size) // 3)
