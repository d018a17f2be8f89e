"""What SBatch, WASSP and ASAP3 share while they grow their batches until the means look normal.

The first two leave a gap, called a spacer, before each batch.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Phase, Review
from skart_stream._methods.steps.checks import outlier
from skart_stream._methods.steps.interval import Span
from skart_stream._summaries.ladder import Ladder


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
