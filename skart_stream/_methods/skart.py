"""Skart, the sequential procedure of Tafazzoli (2009), chapter 3.

The steps are numbered as in ``docs/methods.md``.
"""

from __future__ import annotations

import math

import attrs

from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Estimate, Phase
from skart_stream._base.wording import Message
from skart_stream._engine.method import Log, Method, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.nskart import nskart_on
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.flat import unless_constant
from skart_stream._methods.steps.interval import skart_interval
from skart_stream._methods.steps.stages import (
    FIRST_SAMPLE,
    MOST_BATCHES,
    SKEWED_BATCH_SIZE,
    Stage,
    ceil_div,
    is_very_skewed,
    judge,
    randomness_review,
)
from skart_stream._methods.steps.stopping import growth, precision_review, shortfall
from skart_stream._methods.steps.surplus import mean_contradiction
from skart_stream._summaries.ladder import Ladder


def skart(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Step 1.
    reason = "Skart starts from 1,280 observations."
    ladder = yield Request(FIRST_SAMPLE, Phase.RANDOMNESS, reason)
    stage = Stage(1)
    if is_very_skewed(ladder.cells()):
        stage = Stage(SKEWED_BATCH_SIZE)
        reason = "The output is very skewed, so it needs larger batches."
    while stage.total < goal.min_observations:
        # No test has failed, so there is no shrinking of the batch count for step 5 to make up for.
        stage = attrs.evolve(stage.next(), deflations=0)
        reason = Message("The first test comes after {term.min_observations}.")

    # Steps 2 to 4.
    while True:
        ladder = yield Request(stage.total, Phase.RANDOMNESS, reason)
        verdict = judge(ladder, stage)
        warmup = verdict.spacer * stage.batch_size
        log(randomness_review(ladder, stage, verdict))
        if verdict.passed:
            break
        reason = stage.failure
        stage = stage.next()

    # Step 5. Rounding the size down must not take the estimate back under min_observations.
    count = stage.reinflated(verdict.spaced_count)
    size = max(
        (stage.total - warmup) // count,
        stage.batch_size,
        ceil_div(goal.min_observations - warmup, count),
    )
    reason = "The batches now look independent, and the first interval needs more of them."

    # Steps 6 to 8.
    while True:
        total = warmup + count * size
        ladder = yield Request(max(total, stage.total), Phase.PRECISION, reason)
        batches = ladder.batches(warmup, total, count)
        estimate = skart_interval(batches, ceil_div(warmup, size), goal.confidence_level, "skart")
        review = precision_review(goal, estimate)
        log(review)
        if review.passed:
            return checked(estimate, ladder, batches.means)
        reason = shortfall(goal, estimate, batches.means)
        factor = growth(goal, estimate, most=MOST_BATCHES)
        if count < MOST_BATCHES:
            count = min(max(math.ceil(factor * count), count + 1), MOST_BATCHES)
        else:
            size = math.ceil(count / MOST_BATCHES * size * min(max(factor, 1.02), 2))
            count = MOST_BATCHES


SKART = Method(
    name="skart",
    kind="SkartSession",
    summary=Ladder.empty,
    first_sample=FIRST_SAMPLE,
    steps=unless_constant(skart, "skart"),
    best_estimate=nskart_on,
    contradiction=mean_contradiction,
)


class SkartSession(Session[Estimate], method=SKART):
    """Takes a simulation's output, and asks for more until the steady-state mean is precise enough.

    It runs the published Skart procedure, and finds and drops the warm-up (the biased start). The
    half-width is the distance from the mean to the farther end of the confidence interval.

    >>> from skart_stream import NeedMore, processes
    >>> simulate = processes.create("mm1_wait_80", rng=1)
    >>> session = SkartSession(confidence_level=0.90, relative_precision=0.075)
    >>> outcome = session.outcome
    >>> outcome
    NeedMore(count=1280, total=1280)
    >>> while isinstance(outcome, NeedMore):
    ...     outcome = session.feed(simulate(outcome.count))
    >>> outcome.half_width <= 0.075 * outcome.mean
    True

    Args:
        confidence_level: How often the interval should contain the true mean.
        relative_precision: The largest half-width, as a share of the mean: 0.05 for ±5%.
        absolute_precision: The largest half-width, in the data's units. With both precisions,
            meeting either is enough. With neither, the run stops at the first valid interval.
        min_observations: The run is never stopped before this many observations.
        max_observations: The budget. If it runs out, the session gives its best estimate so far.
        discard: Observations to drop before the procedure sees any. They count as warm-up.
        resolution: Sums kept for each doubling of the run: a power of two, 4096 or more.
            None keeps every observation.
    """

    __slots__ = ()
