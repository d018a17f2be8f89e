"""The procedure of Law and Carson (1979), from the outline in Tafazzoli (2009), section 2.2.3.

It tests 400 short batches, to infer that 40 batches ten times as long are uncorrelated.
"""

from __future__ import annotations

import math

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._base.statistics import lag_one_correlation, standard_deviation
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.skart import published
from skart_stream._methods.steps.checks import checked, unfinished
from skart_stream._methods.steps.interval import Span
from skart_stream._methods.steps.stopping import AWAITING_MINIMUM, precision_review, shortfall
from skart_stream._summaries.ladder import Ladder

_NAME = "law_carson"
_FIRST_SAMPLE = 800
_TESTED = 400
_AVERAGED = 40
_FAILURE = "The batch means are still correlated."


def law_carson(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Even if min_observations puts off the test, this shows whether the output is flat.
    yield Request(_FIRST_SAMPLE, Phase.CORRELATION, "Law-Carson starts from 800 observations.")

    # Each sample is twice the one before last.
    total, later = _FIRST_SAMPLE, 1200
    while total < goal.min_observations:
        total, later = later, 2 * total
    phase, reason = Phase.CORRELATION, AWAITING_MINIMUM
    while True:
        ladder = yield Request(total, phase, reason)
        means = ladder.batches(0, total, _TESTED).means
        passed = _dies_away(means)
        span = Span(0, total, total // _TESTED, _TESTED)  # The warm-up is 0 even if the test fails.
        log(Review(phase=Phase.CORRELATION, passed=passed, **span._asdict()))
        phase, reason = Phase.CORRELATION, _FAILURE
        if passed:
            estimate = _interval(ladder, goal.confidence_level)
            log(review := precision_review(goal, estimate))
            if review.passed:
                return checked(estimate, ladder)
            phase, reason = Phase.PRECISION, shortfall(goal, estimate, means)
        total, later = later, 2 * total


def _dies_away(means: Floats) -> bool:
    """Whether the correlation is under 0.4 and, if positive, falls as the batches double."""
    correlation = _jackknifed_correlation(means)
    doubled = means.reshape(-1, 2).mean(axis=1)
    return correlation <= 0 or _jackknifed_correlation(doubled) < correlation < 0.4


def _jackknifed_correlation(means: Floats) -> float:
    first, second = map(lag_one_correlation, means.reshape(2, -1))
    return 2 * lag_one_correlation(means) - (first + second) / 2


def _interval(ladder: Ladder, confidence_level: float) -> Estimate:
    batches = ladder.batches(0, ladder.length, _AVERAGED)
    error = standard_deviation(batches.means) / math.sqrt(_AVERAGED)
    span = Span(0, ladder.length, ladder.length // _AVERAGED, _AVERAGED)
    return span.student(_NAME, confidence_level, batches.mean, error)


def _best_estimate(ladder: Ladder, confidence_level: float) -> Estimate:
    passed = _dies_away(ladder.batches(0, ladder.length, _TESTED).means)
    return unfinished(_interval(ladder, confidence_level), ladder, None if passed else _FAILURE)


LAW_CARSON = published(_NAME, "LawCarsonSession", law_carson, _best_estimate, _FIRST_SAMPLE)


class LawCarsonSession(Session[Estimate], method=LAW_CARSON):
    """Law and Carson's procedure: Student's interval on 40 batches, once they look uncorrelated.

    It has the arguments and members of ``SkartSession``, and starts from 800 observations. It does
    not look for a warm-up, so give ``discard`` if the model has one.

    >>> from skart_stream import processes
    >>> session = LawCarsonSession(relative_precision=0.05)
    >>> session.run(processes.create("mm1_wait_50", rng=1)).batch_count
    40
    """

    __slots__ = ()
