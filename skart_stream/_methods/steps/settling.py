"""The adaptive procedure's stopping rule, for any statistic: settle, confirm, then narrow."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Generic

import attrs

from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, Phase, ResultT, Review, Status, message_of
from skart_stream._engine.method import Log, Parameter, Request, Steps
from skart_stream._methods.steps.assessment import LONG_RUN
from skart_stream._methods.steps.flat import PATIENCE
from skart_stream._methods.steps.precision import growth
from skart_stream._summaries.summary import SummaryT

FIRST_REVIEW = Parameter(LONG_RUN, partial(arguments.count, minimum=100))

_SEARCH_GROWTH = 1.2
CONFIRMATION = 1.5
_LEAST_GROWTH, _MOST_GROWTH = 1.03, 2.0


@attrs.frozen
class Finding(Generic[ResultT]):
    """What one review found. The two functions are called only if they are needed."""

    review: Review
    doubt: Caveat | None  # Why the run has not settled, if it has not.
    shortfall: Callable[[], str]  # Why the interval is not good enough.
    result: Callable[[], ResultT]
    short_by: float = 1.0  # The factor by which a run that has not settled seems too short.


def until_settled_and_precise(
    goal: Goal, log: Log, first_review: int, look: Callable[[SummaryT], Finding[ResultT]]
) -> Steps[SummaryT, ResultT]:
    reason = f"The first review is at {first_review:,} observations."
    request, settled_at = Request(first_review, Phase.SETTLING, reason), None
    while True:
        summary = yield request
        length, found = summary.length, look(summary)
        review = found.review

        if found.doubt:
            settled_at = None
            log(attrs.evolve(review, phase=Phase.SETTLING, passed=False, warmup=None))
            factor = min(max(math.sqrt(found.short_by), _SEARCH_GROWTH), _MOST_GROWTH)
            wanted = math.ceil(factor * length)
            if found.doubt.code == Status.CONSTANT:
                patience = max(PATIENCE, goal.min_observations)
                if length >= patience:
                    return found.result()
                wanted = min(wanted, patience)
            request = Request(
                wanted, Phase.SETTLING, message_of(found.doubt), int(CONFIRMATION * wanted)
            )
            continue

        # A run tends to look settled first in a quiet spell, so it must stay so for a while.
        settled_at = settled_at or length
        fewest = max(math.ceil(CONFIRMATION * settled_at), goal.min_observations)
        log(attrs.evolve(review, passed=review.passed and length >= fewest))
        if review.passed and length >= fewest:
            return found.result()
        if review.passed:
            wanted, reason = fewest, "The run looks settled, but more data must confirm that."
        else:
            # By H/H*, not by its square, so that a high estimate of the error cannot overshoot.
            factor = max(math.sqrt(growth(goal, review, _MOST_GROWTH**2)), _LEAST_GROWTH)
            wanted, reason = max(math.ceil(factor * length), fewest), found.shortfall()
        request = Request(min(wanted, int(_MOST_GROWTH * length)), Phase.PRECISION, reason)
