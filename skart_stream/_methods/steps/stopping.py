"""When to stop: whether an interval is precise enough, and the adaptive procedure's rule.

That rule serves any statistic: settle, confirm, then narrow. With a threshold, it narrows until the
interval is clear of that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Generic

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.display.formatting import percent
from skart_stream._base.goal import Goal, is_near_zero, level_for_every_look, target_half_width
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import (
    Caveat,
    Estimate,
    Phase,
    ResultT,
    Review,
    Status,
    caveat,
    message_of,
)
from skart_stream._base.results.verdicts import UNDECIDED, changed, side_of, with_verdict
from skart_stream._base.statistics import standard_deviation
from skart_stream._base.wording import Message
from skart_stream._engine.method import Log, Parameter, Request, Steps
from skart_stream._methods.steps.assessment import LONG_RUN
from skart_stream._methods.steps.checks import outlier
from skart_stream._methods.steps.flat import PATIENCE
from skart_stream._methods.steps.interval import Span
from skart_stream._summaries.stream import SummaryT

FIRST_REVIEW = Parameter(LONG_RUN, partial(arguments.count, minimum=100))
AWAITING_MINIMUM: str = Message("The first test comes after {term.min_observations}.")

_SEARCH_GROWTH = 1.2
CONFIRMATION = 1.5
_LEAST_GROWTH, _MOST_GROWTH = 1.03, 2.0
_DECIDING_GROWTH = 1.06
# Edges for output that runs away: doublings from a 16th of the run, and parts of its second half.
_DOUBLINGS, _LATE_PARTS = 1 << np.arange(5, dtype=np.int64), np.arange(16, 33, dtype=np.int64)
_DRIFT = 4.0  # The mean step from part to part, in its own standard errors.


@attrs.frozen
class Finding(Generic[ResultT]):
    """What one review found. The functions are called only if they are needed."""

    review: Review
    doubt: Caveat | None  # Why the run has not settled, if it has not.
    shortfall: Callable[[], str]  # Why the interval is not good enough.
    result: Callable[[], ResultT]
    between: Callable[[Positions], Floats]  # The statistic from each boundary to the next.
    short_by: float = 1.0  # The factor by which a run that has not settled seems too short.


def until_settled_and_precise(
    goal: Goal,
    log: Log,
    first_review: int,
    look: Callable[[Goal, SummaryT], Finding[ResultT]],
    most_growth: float = _MOST_GROWTH,
) -> Steps[SummaryT, ResultT]:
    reason = f"The first review is at {first_review:,} observations."
    request, settled_at = Request(first_review, Phase.SETTLING, reason), None
    threshold = goal.threshold
    while True:
        summary = yield request
        length, found = summary.length, look(goal, summary)
        review = found.review

        if found.doubt:
            settled_at = None
            log(attrs.evolve(review, phase=Phase.SETTLING, passed=False, warmup=None))
            factor = min(max(math.sqrt(found.short_by), _SEARCH_GROWTH), _MOST_GROWTH)
            wanted = math.ceil(factor * length)
            if found.doubt.code == Status.CONSTANT:
                patience = max(PATIENCE, goal.min_observations)
                if length >= patience:
                    return with_verdict(found.result(), threshold)
                wanted = min(wanted, patience)
            elif result := _diverging(goal, found, length):
                return result
            request = Request(
                wanted, Phase.SETTLING, message_of(found.doubt), int(CONFIRMATION * wanted)
            )
            continue

        # A run tends to look settled first in a quiet spell, so it must stay so for a while.
        settled_at = settled_at or length
        if threshold is not None:
            level = level_for_every_look(goal.confidence_level, length / settled_at)
            found = _decision(goal, threshold, look(Goal(confidence_level=level), summary))
            review = found.review
        fewest = max(math.ceil(CONFIRMATION * settled_at), goal.min_observations)
        log(attrs.evolve(review, passed=review.passed and length >= fewest))
        if review.passed and length >= fewest:
            return found.result()
        if review.passed:
            wanted, reason = fewest, "The run looks settled, but more data must confirm that."
        elif threshold is not None:  # The interval allows for any number of looks.
            wanted, reason = max(math.ceil(_DECIDING_GROWTH * length), fewest), found.shortfall()
        else:
            # By H/H*, not by its square, so that a high estimate of the error cannot overshoot.
            factor = max(math.sqrt(growth(goal, review, most_growth**2)), _LEAST_GROWTH)
            wanted, reason = max(math.ceil(factor * length), fewest), found.shortfall()
        request = Request(min(wanted, int(_MOST_GROWTH * length)), Phase.PRECISION, reason)


def _decision(goal: Goal, threshold: float, found: Finding[ResultT]) -> Finding[ResultT]:
    """A review passes if its interval is clear of the threshold, or else is precise enough."""
    review, target = found.review, target_half_width(goal, found.review.mean or 0)
    is_precise = (review.half_width or 0) <= (target if target < math.inf else 0)
    template = (
        "The last review's interval, from {low:.4g} to {high:.4g}, contained the threshold. If the "
        "true value is very close to {threshold:g}, only a precision or a budget will end the run."
    )

    def result() -> ResultT:
        estimate = changed(found.result(), confidence_level=goal.confidence_level)
        return with_verdict(estimate, threshold)

    return attrs.evolve(
        found,
        review=attrs.evolve(review, passed=is_precise or side_of(review, threshold) != UNDECIDED),
        shortfall=partial(Message, template, low=review.low, high=review.high, threshold=threshold),
        result=result,
    )


def _diverging(goal: Goal, found: Finding[ResultT], length: int) -> ResultT | None:
    """The result for output that stays on one side, and moves off faster than a random walk."""
    if (threshold := goal.threshold) is None or length < goal.min_observations:
        return None
    doublings = found.between(length * _DOUBLINGS // _DOUBLINGS[-1]) - threshold
    side = np.sign(doublings[-1])
    if not (np.diff(side * doublings, prepend=0) > 0).all():
        return None
    late = side * (found.between(length * _LATE_PARTS // _LATE_PARTS[-1]) - threshold)
    steps = np.diff(late)
    drifts = steps.mean() * math.sqrt(len(steps)) > _DRIFT * standard_deviation(steps)
    if late.min() <= 0 or not drifts:
        return None
    result, verdict = found.result(), "above" if side > 0 else "below"
    why = caveat(
        Status.DIVERGING,
        "The output has been {verdict} the threshold nearly all along, and keeps moving away from "
        "it, as in an overloaded system. It seems to have no steady state, so the confidence level "
        "does not apply to this verdict. If it may be on the slope of a slow cycle, raise "
        "{term.min_observations} to several cycles.",
        verdict=verdict,
    )
    low, high = sorted([float(threshold + doublings[0]), float(side * math.inf)])
    result = changed(result, low=low, high=high, half_width=math.inf, status=Status.DIVERGING)
    return changed(result, warnings=(why,), threshold=threshold, verdict=verdict)


def precision_review(goal: Goal, estimate: Estimate) -> Review:
    """Step 8's test, H ≤ H*. An interval of no width comes from flat data, and never passes."""
    passed = 0 < estimate.half_width <= target_half_width(goal, estimate.mean)
    span = Span(estimate.warmup, estimate.n_observations, estimate.batch_size, estimate.batch_count)
    return span.interval_review(estimate, passed, estimate.standard_error)


def growth(goal: Goal, estimate: Estimate | Review, most: float) -> float:
    """q = (H/H*)², the factor by which the run falls short, but no more than ``most``."""
    if not estimate.half_width:
        # Doubling could keep every batch a whole number of periods of a periodic output.
        return 1.414
    target = target_half_width(goal, estimate.mean or 0)
    ratio = estimate.half_width / target if target else most
    return min(ratio * ratio, most)


def shortfall(goal: Goal, estimate: Estimate, means: Floats) -> str:
    """Why this interval is not good enough."""
    if estimate.half_width == 0:
        return "The batch means show no variation, so they give no measure of the error."
    if caveat := outlier(means):
        return caveat.message
    if is_near_zero(goal, estimate):
        return Message(
            "The mean ({mean:.2g} +/- {half_width:.2g}) is near zero, so a precision of {share} of "
            "it may never be reached. If the true mean can be zero, set {term.absolute_precision} "
            "as well.",
            mean=estimate.mean,
            half_width=estimate.half_width,
            share=percent(goal.relative_precision or 0),
        )
    return too_wide(estimate.half_width, target_half_width(goal, estimate.mean))


def too_wide(half_width: float, target: float) -> str:
    """It gives no figure for the goal, since a relative one moves with the estimate."""
    excess = f", which is {half_width / target:.3g} times the goal" if target else ""
    return f"The last review found a half-width of {half_width:.3g}{excess}."
