"""The searches that the published procedures share: for batches that look independent, or normal.

The first is steps 1 to 4 of Skart and N-Skart, in Tafazzoli (2009), chapter 3. Its symbols are m
for ``batch_size``, k for ``batch_count``, b for ``deflations`` and d for ``spacer``, which is a gap
before each batch. The second is for SBatch, WASSP and ASAP3.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Phase, Review
from skart_stream._base.statistics import randomness_p_value, skewness, variance_shares
from skart_stream._base.wording import Message
from skart_stream._methods.steps.checks import DOMINANT_SHARE, outlier
from skart_stream._methods.steps.interval import Span
from skart_stream._summaries.ladder import Ladder

FIRST_SAMPLE = 1280
MOST_BATCHES = 1024
RANDOMNESS_LEVEL = 0.20
SKEWED_BATCH_SIZE = 16
AWAITING_MINIMUM: str = Message("The first test comes after {term.min_observations}.")

# The paper lets k shrink for ever, until a test on a handful of points passes anything.
_FEWEST_BATCHES = 256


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


@attrs.frozen
class Verdict:
    """The result of a round: the first spacer that passed, or else the longest tried."""

    spacer: int
    spaced_count: int
    p_value: float
    passed: bool


def is_very_skewed(values: Floats) -> bool:
    """Step 1: whether raw observations are so skewed that the search should start with batches."""
    return abs(_late_skewness(values)) > 4


def judge(ladder: Ladder, stage: Stage) -> Verdict:
    """Steps 2 and 3: test the stage's batch means for randomness."""
    means = ladder.batches(0, stage.total, stage.batch_count).means
    return find_spacer(means, longest=3 if abs(_late_skewness(means)) > 0.5 else 10)


def find_spacer(means: Floats, longest: int) -> Verdict:
    """Leave 0, 1, ... ``longest`` batches out before each one tested, until the test passes."""
    for spacer in range(longest + 1):
        spaced = means[spacer :: spacer + 1]
        p_value = randomness_p_value(spaced)
        passed = p_value >= RANDOMNESS_LEVEL and not _starts_wildly(means[spacer:])
        if passed:
            break
    return Verdict(spacer, len(spaced), p_value, passed)


def randomness_review(ladder: Ladder, stage: Stage, verdict: Verdict) -> Review:
    """The record of a round."""
    size = stage.batch_size
    span = Span(verdict.spacer * size, ladder.length, size, stage.batch_count)
    return span.review(Phase.RANDOMNESS, verdict.passed, verdict.p_value)


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def _starts_wildly(means: Floats) -> bool:
    """A lone spike has no correlation with its neighbours, so it passes von Neumann's test."""
    return bool(variance_shares(means)[: len(means) // 25].sum() > DOMINANT_SHARE)


def _late_skewness(values: Floats) -> float:
    """The skewness of the last 80%, which a warm-up should not reach."""
    return skewness(values[-(4 * len(values) // 5) :])


def falling_level(first: float, failures: int) -> float:
    """The level of the test after so many failures: Lada and Wilson (2007), equation 14."""
    return first * math.exp(-0.184206 * failures**2)


def why_not_normal(means: Floats) -> str:
    """The reason to give for the next request, after these means have failed the test."""
    caveat = outlier(means)
    return caveat.message if caveat else "The batch means do not look normal yet."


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
        """Lada and Wilson (2007), equation 1."""
        if self.spacer == 0:
            return ladder.batches(0, self.total, self.count).means
        ends = (self.spacer + self.size) * np.arange(1, self.count + 1, dtype=np.int64)
        sums, edges = ladder.sums(np.column_stack([ends - self.size, ends]).ravel())
        # A spacer stays fixed as the cells widen, so it may come to have no width at all.
        return sums[::2] / np.diff(edges)[::2]

    def review(self, ladder: Ladder, phase: Phase, passed: bool, p_value: float) -> Review:
        span = Span(self.spacer, ladder.length, self.size, self.count)
        return attrs.evolve(span.review(phase, passed, p_value), warmup=self.spacer)
