"""One series under LABATCH.2: the reviews as they fall due, and the estimate that they give."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import NotEnoughDataError
from skart_stream._base.inputs.observations import (
    LARGEST,
    OPENING,
    in_range,
    is_distinctive,
    require_in_range,
)
from skart_stream._base.results.outcomes import Caveat, Estimate, Record, Status, caveat
from skart_stream._base.results.verdicts import with_doubts, with_warnings
from skart_stream._base.statistics import is_flat, student_t
from skart_stream._methods.labatch.accumulators import LEAF, Accumulators, Moments
from skart_stream._methods.labatch.rules import ReviewPlan
from skart_stream._methods.steps.flat import constant, stopped_changing
from skart_stream._methods.steps.interval import Span
from skart_stream._summaries.ladder import Ladder

_PIECE = 32 * LEAF  # Small enough to stay in the processor's cache through several passes.

# One rejection at the usual level of 0.10 is too common to be a warning. These are not.
_CLEAR_REJECTION = 0.01
_RUN_OF_REJECTIONS = 3
_CLEAR_SHIFT = 1e-4
_ROUNDING = 1e-13
# A rare event very seldom falls in each of so many first doublings, and then never again.
_FEWEST_MOVING_DOUBLINGS = 5
_FEWEST_ALIKE = 16


@attrs.frozen(kw_only=True)
class LabatchReview(Record):
    """One review of a ``Labatch``: a row of ``interim_tableau()``.

    ``sigma`` estimates the standard error times the square root of the run's length. Once it stops
    rising from review to review, the batches are large enough. ``p_value`` is from the test that
    the batch means are independent.
    """

    n_observations: int
    batch_count: int
    batch_size: int
    mean: float
    low: float
    high: float
    sigma: float
    p_value: float


@attrs.frozen(eq=False, slots=False)
class Analysis:
    """The state after ``length`` observations. ``origin`` is the first one analysed.

    It is fed as a ``Machine`` is. It cannot be replayed, since it keeps no ladder.
    """

    plan: ReviewPlan
    length: int
    origin: float
    sums: Accumulators
    reviews: tuple[LabatchReview, ...]
    doubts: tuple[Caveat, ...] = ()  # About how it was fed.

    buffer_size = 2048
    reader = Ladder(None)  # It takes what a ladder takes.
    keeps_surplus = may_never_end = False
    last_restart = 0
    goal = None

    @cached_property
    def next_review(self) -> int:
        """The length at which the next review falls, which may be beyond the end of the run."""
        return self.plan.discard + math.prod(_upcoming(self.plan, self.reviews))

    @property
    def total(self) -> int:
        return min(self.next_review, self.plan.total)

    @property
    def projected_total(self) -> int:
        return self.plan.total

    @property
    def due(self) -> float:
        return self.total if self.length < self.plan.total else math.inf

    @property
    def reason(self) -> str:
        if self.next_review > self.plan.total:
            return "There are no more reviews. The remaining observations go into the mean."
        return f"Review {len(self.reviews) + 1} is next."

    @cached_property
    def result(self) -> Estimate | None:
        return self.best_estimate() if self.length >= self.plan.total else None

    @classmethod
    def first(cls, plan: ReviewPlan) -> Self:
        return cls(plan, 0, 0.0, Accumulators(plan.chains(1)), ())

    def extended(self, values: Floats, start: int) -> Self:
        plan, origin, sums, reviews = self.plan, self.origin, self.sums.copy(), self.reviews
        first, stop = max(self.length, plan.discard) - start, max(plan.total - start, 0)
        fresh = values[first:stop]
        unchecked = in_range(values[:first]) and in_range(values[stop:])
        if not unchecked:
            require_in_range(values, start)
        if len(fresh) and sums.length == 0:
            origin = float(fresh[0])
        count, size = _upcoming(plan, reviews)
        with np.errstate(all="ignore"):
            while len(fresh):
                piece = fresh[: min(_PIECE, count * size - sums.length)]
                sums.extend(piece, origin)
                # A bad value shows in the sums, which saves a pass over good ones.
                if unchecked and not sums.is_within(LARGEST / 2 - abs(origin)):
                    require_in_range(values, start)
                    unchecked = False
                fresh = fresh[len(piece) :]
                if sums.length == count * size:
                    reviews += (_review(plan, sums.batch_moments(size), size, origin),)
                    count, size = _upcoming(plan, reviews)
                    sums.drop_below(size)
        length = max(self.length, start + len(values))
        return type(self)(plan, length, origin, sums, reviews, self.doubts)

    def doubted(self, doubt: Caveat) -> Self:
        return attrs.evolve(self, doubts=(*self.doubts, doubt))

    @property
    def past(self) -> Self:
        return self

    def emptied(self) -> Self:
        return self.first(self.plan)

    def at_risk(self, skipped: int | None = None) -> range:
        count = min(max(OPENING, math.prod(_upcoming(self.plan, ()))), self.sums.length)
        return range(self.plan.discard, self.plan.discard + count)

    def begins_like(self, other: Self) -> bool | None:
        """The first values are soon gone, but the same values would have had the same reviews."""
        leaf = other.sums.leaf
        if other.reviews:
            same = other.reviews == self.reviews[: len(other.reviews)]
        elif self.sums.length < LEAF:
            same = np.array_equal(leaf, self.sums.leaf[: len(leaf)])
        else:
            return None
        return same and (is_distinctive(leaf) or None)

    def compared_to_the_end(self) -> Self:
        """Nothing beyond the total is kept, so there is nothing to compare the result with."""
        return self

    def with_a_review(self) -> Self:
        """This analysis, unless it is too short to have had a review."""
        if not self.reviews:
            needed = self.total - self.length
            raise NotEnoughDataError(
                f"The first review comes at {self.total:,} observations. Get {needed:,} more.",
                needed,
            )
        return self

    def if_independent(self) -> LabatchReview:
        """The textbook interval, which takes each value for a batch."""
        with np.errstate(under="ignore"):
            return _review(self.plan, self.sums.raw_moments(), 1, self.origin)

    def best_estimate(self) -> Estimate:
        """Equation 6: the mean of everything, with the variance from the latest review."""
        plan, latest = self.plan, self.with_a_review().reviews[-1]
        everything = self.if_independent()
        span = Span(plan.discard, everything.n_observations, latest.batch_size, latest.batch_count)
        error = latest.sigma / math.sqrt(self.sums.length)
        estimate = span.student(plan.rule, plan.confidence_level, everything.mean, error)
        found = self._stuck(everything) or self._doubt(everything)
        return with_doubts(with_warnings(estimate, found), *self.doubts)

    def _stuck(self, everything: LabatchReview) -> Caveat | None:
        """The values are gone, but the reviews' means show when they stopped changing."""
        leaf, reviews = self.sums.leaf, [*self.reviews, everything]
        if len(leaf) < _FEWEST_ALIKE or not is_flat(leaf):
            return None
        last = self.origin + float(leaf[-1])
        ends = np.array([each.n_observations - self.plan.discard for each in reviews])
        excess = np.diff(ends * [each.mean - last for each in reviews], prepend=0)
        moved = np.abs(excess) > _ROUNDING * ends * (abs(last) + everything.sigma)
        count = int(moved.sum())
        has_stopped = count >= _FEWEST_MOVING_DOUBLINGS and not moved[count:].any()
        if not has_stopped or 4 * ends[count - 1] > 3 * ends[-1]:
            return None
        return stopped_changing(int(ends[-1] - ends[count - 1]), int(ends[-1]))

    def _doubt(self, everything: LabatchReview) -> Caveat | None:
        latest = self.reviews[-1]
        # Batches that span whole periods of a periodic output differ by rounding alone.
        if latest.sigma <= _ROUNDING * math.sqrt(latest.batch_size) * everything.sigma:
            return constant("batch means", self.sums.length)
        level = self.plan.significance_level
        recent = [review.p_value for review in self.reviews[-_RUN_OF_REJECTIONS:]]
        if recent[-1] < _CLEAR_REJECTION or sum(p < level for p in recent) == _RUN_OF_REJECTIONS:
            return caveat(
                Status.INSUFFICIENT_DATA,
                "The batches of the latest review do not look independent (p = {p_value:.2g}), so "
                "the interval is probably too narrow. Run longer, or drop a warm-up "
                "({term.discard}).",
                p_value=recent[-1],
            )
        # Up to half of the data have come since the review, and must not contradict it.
        reviewed = latest.batch_count * latest.batch_size
        error = latest.sigma * math.sqrt(1 / reviewed - 1 / self.sums.length)
        limit = student_t(1 - _CLEAR_SHIFT, latest.batch_count - 1) * error
        if 0 < limit < abs(everything.mean - latest.mean):
            message = (
                "The mean has moved since the latest review by far more than its error allows. The "
                "run may have no steady state, or may not have reached it. Plot it, and run longer."
            )
            return caveat(Status.INSUFFICIENT_DATA, message)
        return None


def new_review(
    plan: ReviewPlan, count: int, size: int, mean: float, sigma: float, p_value: float
) -> LabatchReview:
    half_width = student_t(plan.confidence_level, count - 1) * sigma / math.sqrt(count * size)
    return LabatchReview(
        n_observations=plan.discard + count * size,
        batch_count=count,
        batch_size=size,
        mean=mean,
        low=mean - half_width,
        high=mean + half_width,
        sigma=sigma,
        p_value=p_value,
    )


def _upcoming(plan: ReviewPlan, reviews: tuple[LabatchReview, ...]) -> tuple[int, int]:
    """The batch count and size for the review after these."""
    return plan.batchings(review.p_value for review in reviews)[-1]


def _review(plan: ReviewPlan, moments: Moments, size: int, origin: float) -> LabatchReview:
    sigma = math.sqrt(size) * (moments.spread / math.sqrt(moments.length - 1))
    return new_review(plan, moments.length, size, origin + moments.mean, sigma, moments.p_value)
