"""SBatch, the spaced batch means procedure of Lada and Wilson (2007), section 4.

The paper's symbols are m for ``size``, k′ for ``count`` and s for ``spacer``.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal, is_near_zero
from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._base.statistics import (
    correlated_standard_error,
    lag_one_correlation,
    normality_p_value,
)
from skart_stream._base.wording import Message
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.skart import MOST_BATCHES, Stage, find_spacer, published
from skart_stream._methods.steps.checks import checked, outlier
from skart_stream._methods.steps.interval import Span, ceil_div
from skart_stream._methods.steps.stopping import (
    AWAITING_MINIMUM,
    growth,
    precision_review,
    shortfall,
)
from skart_stream._summaries.ladder import Ladder

_LONGEST_SPACER = 14  # In batches. It leaves 68 to test.
# With 1,024 batches and spacers of 14, a batch is 1/15,360 of the run.
_COARSEST_RESOLUTION = 32768

# The paper goes to the projected length in one step. From a mean near zero that projection is
# noise and can be astronomical, so the run then grows in steps, and says why at each.
_MOST_GROWTH = 1e6
_MOST_GROWTH_NEAR_ZERO = 4


@attrs.frozen
class Spacing:
    """``count`` batches of ``size`` observations, each after a spacer of ``spacer``."""

    count: int
    size: int
    spacer: int

    @property
    def total(self) -> int:
        return self.count * (self.spacer + self.size)

    def grown(self, factor: float) -> Spacing:
        return attrs.evolve(self, size=max(math.floor(factor * self.size), self.size + 1))

    def means(self, ladder: Ladder) -> Floats:
        """Equation 1."""
        if self.spacer == 0:
            return ladder.batches(0, self.total, self.count).means
        ends = (self.spacer + self.size) * np.arange(1, self.count + 1, dtype=np.int64)
        sums, edges = ladder.sums(np.column_stack([ends - self.size, ends]).ravel())
        # A spacer stays fixed as the cells widen, so it may come to have no width at all.
        return sums[::2] / np.diff(edges)[::2]

    def review(self, ladder: Ladder, phase: Phase, passed: bool, p_value: float) -> Review:
        span = Span(self.spacer, ladder.length, self.size, self.count)
        return attrs.evolve(span.review(phase, passed, p_value), warmup=self.spacer)


def sbatch(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Even if min_observations puts off the test, this shows whether the output is flat.
    yield Request(16 * MOST_BATCHES, Phase.RANDOMNESS, "SBatch starts from 16,384 observations.")

    # Section 4.1. The spaced batches can end short of the sample, but not short of the minimum.
    spacing, ladder = yield from find_spacing(goal, log, 16, MOST_BATCHES, _LONGEST_SPACER)
    least = ceil_div(goal.min_observations, spacing.count) - spacing.spacer
    spacing = Spacing(spacing.count, max(spacing.size, least), spacing.spacer)

    # Section 4.2. The level falls with each failure (equation 14), or the batches might never do.
    reason: str = Message(
        "The batches now look independent, and must reach {term.min_observations}."
    )
    for attempt in itertools.count(1):
        ladder = yield Request(max(spacing.total, ladder.length), Phase.NORMALITY, reason)
        means = spacing.means(ladder)
        p_value = normality_p_value(means)
        passed = p_value > falling_level(0.05, attempt - 1)
        log(spacing.review(ladder, Phase.NORMALITY, passed, p_value))
        if passed:
            break
        spacing = spacing.grown(2 ** (1 / max(attempt - 4, 2)))
        reason = why_not_normal(means)

    # Section 4.3, equation 16: the lag-one correlation must be shown to be under 0.8.
    while True:
        margin = 0.927 - math.asin(lag_one_correlation(spacing.means(ladder)))
        score = margin * math.sqrt(spacing.count)
        passed = score >= 1.96
        log(spacing.review(ladder, Phase.CORRELATION, passed, math.erfc(score / math.sqrt(2)) / 2))
        if passed:
            break
        spacing = spacing.grown(1.1)
        reason = "The batch means are too strongly correlated to adjust for."
        ladder = yield Request(max(spacing.total, ladder.length), Phase.CORRELATION, reason)

    # Sections 4.4 and 4.5.
    while True:
        means = spacing.means(ladder)
        estimate = _interval(spacing, ladder, means, goal.confidence_level)
        log(review := precision_review(goal, estimate))
        if review.passed:
            return checked(estimate, ladder)
        most = _MOST_GROWTH_NEAR_ZERO if is_near_zero(goal, estimate) else _MOST_GROWTH
        wanted = max(math.ceil(growth(goal, estimate, most) * spacing.count), spacing.count + 1)
        count = min(wanted, MOST_BATCHES)
        stride = ceil_div(wanted * (spacing.spacer + spacing.size), count)
        spacing = Spacing(count, stride - spacing.spacer, spacing.spacer)
        reason = shortfall(goal, estimate, means)
        ladder = yield Request(max(spacing.total, ladder.length), Phase.PRECISION, reason)


def find_spacing(
    goal: Goal, log: Log, size: int, count: int, longest_spacer: int
) -> Generator[Request, Ladder, tuple[Spacing, Ladder]]:
    """Grow the spacer, and then the batches, until the means look independent. WASSP does too."""
    reason = AWAITING_MINIMUM
    while True:
        stage = Stage(size, count)
        if stage.total >= goal.min_observations:
            ladder = yield Request(stage.total, Phase.RANDOMNESS, reason)
            verdict = find_spacer(ladder.batches(0, stage.total, count).means, longest_spacer)
            log(stage.review(ladder, verdict))
            if verdict.passed:
                return Spacing(verdict.spaced_count, size, verdict.spacer * size), ladder
            reason = stage.failure
        size = math.isqrt(2 * size**2)


def falling_level(first: float, failures: int) -> float:
    """The level of the test after so many failures: equation 14. The baselines use it too."""
    return first * math.exp(-0.184206 * failures**2)


def why_not_normal(means: Floats) -> str:
    """The reason to give for the next request, after these means have failed the test."""
    caveat = outlier(means)
    return caveat.message if caveat else "The batch means do not look normal yet."


def _interval(spacing: Spacing, ladder: Ladder, means: Floats, confidence_level: float) -> Estimate:
    """Equation 17. Its centre is the mean of everything after the first spacer."""
    kept = ladder.batches(spacing.spacer, spacing.total, 1)
    # Equation 3 divides by k′, not by k′ - 1.
    standard_error = correlated_standard_error(means) * math.sqrt(1 - 1 / spacing.count)
    span = Span(kept.start, kept.stop, spacing.size, spacing.count)
    return span.student("sbatch", confidence_level, kept.mean, standard_error)


SBATCH = published("sbatch", "SBatchSession", sbatch, coarsest=_COARSEST_RESOLUTION)


class SBatchSession(Session[Estimate], method=SBATCH):
    """A second opinion on Skart, by the published SBatch procedure. Its interval is symmetric.

    It has the same arguments and methods as ``SkartSession``. It starts from 16,384 observations
    and waits for its batch means to look normal, so it often runs longer. ``resolution`` must be
    32,768 or more.

    >>> from skart_stream import processes
    >>> SBatchSession(relative_precision=0.05).run(processes.create("ar1", rng=1)).method
    'sbatch'
    """

    __slots__ = ()

    def __init__(
        self,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 65536,
    ) -> None:
        self._open(locals())
