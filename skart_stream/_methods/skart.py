"""Skart, the sequential procedure of Tafazzoli (2009), chapter 3, and its fixed-sample form.

That is N-Skart, of section 3.4. The steps are numbered as in ``docs/methods.md``. The paper's
symbols are m for ``batch_size``, k for ``batch_count``, b for ``deflations`` and d for ``spacer``,
which is a gap before each batch.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import attrs

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Estimate, Phase, Review, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import (
    correlated_standard_error,
    randomness_p_value,
    skewness,
    student_t,
    willink,
)
from skart_stream._engine.method import Log, Method, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.steps.checks import checked, mean_contradiction, starts_wildly
from skart_stream._methods.steps.flat import constant_estimate, has_flat_end, unless_constant
from skart_stream._methods.steps.interval import Span, ceil_div, interval_about
from skart_stream._methods.steps.stopping import (
    AWAITING_MINIMUM,
    growth,
    precision_review,
    shortfall,
)
from skart_stream._summaries.ladder import Batches, Ladder

FIRST_SAMPLE = 1280
MOST_BATCHES = 1024
_RANDOMNESS_LEVEL = 0.20
_SKEWED_BATCH_SIZE = 16

# The paper lets k shrink for ever, until a test on a handful of points passes anything.
_FEWEST_BATCHES = 256
_FEWEST_SPACED = 10  # Skart's own intervals never have fewer spaced batches than this.


@attrs.frozen
class Stage:
    """The batching for one round of the randomness test."""

    batch_size: int
    batch_count: int = FIRST_SAMPLE
    deflations: int = 0

    @property
    def total(self) -> int:
        return self.batch_size * self.batch_count

    @property
    def failure(self) -> str:
        """Why more data are needed if this round fails."""
        return f"Batches of {self.batch_size:,} are still correlated, or still warming up."

    def next(self) -> Stage:
        """Step 4: m ← ⌈√2·m⌉ and k ← ⌈9k/10⌉, in exact arithmetic."""
        batch_size = math.isqrt(2 * self.batch_size**2) + 1
        batch_count = ceil_div(9 * self.batch_count, 10)
        if batch_count < _FEWEST_BATCHES:
            return Stage(batch_size, self.batch_count, self.deflations)
        return Stage(batch_size, batch_count, self.deflations + 1)

    def reinflated(self, count: int) -> int:
        """Step 5: ⌈count / 0.9^b⌉."""
        return ceil_div(count * 10**self.deflations, 9**self.deflations)

    def review(self, ladder: Ladder, verdict: Verdict) -> Review:
        """The record of this round."""
        size = self.batch_size
        span = Span(verdict.spacer * size, ladder.length, size, self.batch_count)
        return span.review(Phase.RANDOMNESS, verdict.passed, verdict.p_value)


@attrs.frozen
class Verdict:
    """The result of a round: the first spacer that passed, or else the longest tried."""

    spacer: int
    spaced_count: int
    p_value: float
    passed: bool


def skart(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Step 1.
    reason = "Skart starts from 1,280 observations."
    ladder = yield Request(FIRST_SAMPLE, Phase.RANDOMNESS, reason)
    stage = Stage(1)
    if _is_very_skewed(ladder.cells()):
        stage = Stage(_SKEWED_BATCH_SIZE)
        reason = "The output is very skewed, so it needs larger batches."
    while stage.total < goal.min_observations:
        # No test has failed, so there is no shrinking of the batch count for step 5 to make up for.
        stage = attrs.evolve(stage.next(), deflations=0)
        reason = AWAITING_MINIMUM

    # Steps 2 to 4.
    while True:
        ladder = yield Request(stage.total, Phase.RANDOMNESS, reason)
        verdict = _judge(ladder, stage)
        warmup = verdict.spacer * stage.batch_size
        log(stage.review(ladder, verdict))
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
        log(review := precision_review(goal, estimate))
        if review.passed:
            return checked(estimate, ladder, batches.means)
        reason = shortfall(goal, estimate, batches.means)
        factor = growth(goal, estimate, most=MOST_BATCHES)
        if count < MOST_BATCHES:
            count = min(max(math.ceil(factor * count), count + 1), MOST_BATCHES)
        else:
            size = math.ceil(count / MOST_BATCHES * size * min(max(factor, 1.02), 2))
            count = MOST_BATCHES


def nskart_on(ladder: Ladder, confidence_level: float) -> Estimate:
    """N-Skart's estimate from all of a ladder that holds at least the first sample."""
    length = ladder.length

    # Steps 1 to 4. Where the raw values are gone, step 1 uses Skart's own window.
    raw = ladder if ladder.is_exact else ladder.prefix(FIRST_SAMPLE)
    skewed = _is_very_skewed(raw.cells())
    stage = Stage(min(_SKEWED_BATCH_SIZE, length // FIRST_SAMPLE) if skewed else 1)
    verdict = _judge(ladder, stage)
    while not verdict.passed and stage.next().total <= length:
        stage = stage.next()
        verdict = _judge(ladder, stage)

    # Steps 5 to 7. What does not fill a batch joins the warm-up, and so lengthens the spacer d′.
    # In a short series that can leave next to no spaced batches: the test's own spacer serves then.
    count, size = final_batching(length, stage, verdict)
    warmup = length - count * size
    spacer = ceil_div(warmup, size)
    if count // (spacer + 1) < _FEWEST_SPACED:
        spacer = ceil_div(verdict.spacer * stage.batch_size, size)
    batches = ladder.batches(warmup, length, count)
    estimate = skart_interval(batches, spacer, confidence_level, "nskart")
    found = min(verdict.spacer * stage.batch_size, estimate.warmup)
    estimate = attrs.evolve(estimate, remainder=estimate.warmup - found)

    if verdict.passed and estimate.standard_error > 0:
        return checked(estimate, ladder, batches.means)
    if has_flat_end(ladder):
        return constant_estimate(ladder, confidence_level, "nskart")
    if verdict.passed:
        needed = length
        finding = "The batch means show no variation, so they give no measure of the error"
    else:
        needed = stage.next().total - length
        finding = "The batches are still correlated, or warming up, so the interval may well miss"
    template = (
        finding + ". The next test needs {needed:,} more observations, and may ask for more. "
        "For the best interval from a short run, use {term.short_runs}."
    )
    estimate = with_warnings(estimate, caveat(Status.INSUFFICIENT_DATA, template, needed=needed))
    return checked(estimate, ladder, batches.means)


def _is_very_skewed(values: Floats) -> bool:
    """Step 1: whether raw observations are so skewed that the search should start with batches."""
    return abs(_late_skewness(values)) > 4


def _judge(ladder: Ladder, stage: Stage) -> Verdict:
    """Steps 2 and 3: test the stage's batch means for randomness."""
    means = ladder.batches(0, stage.total, stage.batch_count).means
    return find_spacer(means, longest=3 if abs(_late_skewness(means)) > 0.5 else 10)


def find_spacer(means: Floats, longest: int) -> Verdict:
    """Leave 0, 1, ... ``longest`` batches out before each one tested, until the test passes."""
    for spacer in range(longest + 1):
        spaced = means[spacer :: spacer + 1]
        p_value = randomness_p_value(spaced)
        passed = p_value >= _RANDOMNESS_LEVEL and not starts_wildly(means[spacer:])
        if passed:
            break
    return Verdict(spacer, len(spaced), p_value, passed)


def _late_skewness(values: Floats) -> float:
    """The skewness of the last 80%, which a warm-up should not reach."""
    return skewness(values[-(4 * len(values) // 5) :])


def skart_interval(batches: Batches, spacer: int, confidence_level: float, method: str) -> Estimate:
    """Steps 6 and 7, on k′ adjacent batches. ``spacer`` is d′, for the skewness estimate."""
    count = len(batches.means)
    # Step 6 uses all k′ means. Equation 1.8 takes S² from the spaced ones, and under-covers.
    standard_error = correlated_standard_error(batches.means)

    spaced = batches.means[spacer :: spacer + 1]
    beta = skewness(spaced) / (6 * math.sqrt(count))
    t = student_t(confidence_level, len(spaced) - 1)
    below = willink(t, beta) * standard_error
    above = -willink(-t, beta) * standard_error
    return interval_about(batches, method, confidence_level, (below, above), standard_error)


def final_batching(length: int, stage: Stage, verdict: Verdict) -> tuple[int, int]:
    """Step 5: a batch count and size, grown in proportion until they use nearly all the data."""
    usable = length - verdict.spacer * stage.batch_size
    count = min(stage.reinflated(verdict.spaced_count), stage.batch_count)
    # ⌊f·k′⌋ and ⌊f·m⌋ with f = sqrt(N′/(k′·m)), in exact arithmetic.
    grown_count = math.isqrt(usable * count // stage.batch_size)
    if grown_count >= MOST_BATCHES:
        return MOST_BATCHES, usable // MOST_BATCHES
    return grown_count, math.isqrt(usable * stage.batch_size // count)


def published(
    name: str,
    kind: str,
    procedure: Callable[[Goal, Log], Steps[Ladder, Estimate]],
    best_estimate: Callable[[Ladder, float], Estimate] = nskart_on,
    first_sample: int = FIRST_SAMPLE,
    coarsest: int = 4096,
) -> Method[Ladder, Estimate]:
    """A published procedure for a mean, on a ladder whose resolution is ``coarsest`` or more."""
    return Method(
        name=name,
        kind=kind,
        summary=partial(Ladder.empty, coarsest=coarsest),
        first_sample=first_sample,
        steps=unless_constant(procedure, name),
        best_estimate=best_estimate,
        contradiction=mean_contradiction,
    )


SKART = published("skart", "SkartSession", skart)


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
