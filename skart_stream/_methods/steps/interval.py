"""Builds every interval for a mean, and Skart's: one adjusted for correlation and skewness."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import attrs

from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._base.statistics import (
    correlated_standard_error,
    skewness,
    spread_about,
    student_t,
    willink,
)
from skart_stream._summaries.ladder import Batches, Ladder


class Span(NamedTuple):
    """The observations behind an estimate, and how they were batched."""

    warmup: int
    n_observations: int
    batch_size: int
    batch_count: int

    def review(self, phase: Phase, passed: bool, p_value: float | None = None) -> Review:
        """The record of a test on these batches. A failed test has not settled the warm-up."""
        counts = self._asdict() if passed else self._asdict() | {"warmup": None}
        return Review(phase=phase, passed=passed, p_value=p_value, **counts)

    def estimate(
        self, method: str, level: float, mean: float, arms: tuple[float, float], error: float
    ) -> Estimate:
        """The estimate from these batches, whose ``arms`` reach so far below and above the mean."""
        return Estimate(
            mean=mean,
            low=mean - arms[0],
            high=mean + arms[1],
            confidence_level=level,
            half_width=max(arms),
            standard_error=error,
            method=method,
            **self._asdict(),
        )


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
    return interval_about(batches, below, above, standard_error, confidence_level, method)


def interval_about(
    batches: Batches,
    below: float,
    above: float,
    standard_error: float,
    confidence_level: float,
    method: str,
) -> Estimate:
    """The estimate whose arms reach so far below and above the mean of the batches."""
    count = len(batches.means)
    span = Span(batches.start, batches.stop, round((batches.stop - batches.start) / count), count)
    return span.estimate(method, confidence_level, batches.mean, (below, above), standard_error)


def student_interval(
    method: str,
    confidence_level: float,
    mean: float,
    standard_error: float,
    degrees_of_freedom: float,
    span: Span,
    scale: float = 1.0,
) -> Estimate:
    """The symmetric interval, mean ± t·se, where ``standard_error`` is in units of ``scale``."""
    arm = student_t(confidence_level, degrees_of_freedom) * standard_error * scale
    return span.estimate(method, confidence_level, mean, (arm, arm), standard_error * scale)


def with_arm(estimate: Estimate, arm: float, **changes: Any) -> Estimate:
    """With a symmetric interval of this half-width, and any other changes."""
    low, high = estimate.mean - arm, estimate.mean + arm
    return attrs.evolve(estimate, low=low, high=high, half_width=arm, **changes)


def with_spread(estimate: Estimate, ladder: Ladder) -> Estimate:
    """With the standard deviation of the values averaged, if the ladder still has them."""
    if not ladder.is_exact:
        return estimate
    values = ladder.cells()[estimate.warmup : estimate.n_observations]
    return attrs.evolve(estimate, standard_deviation=spread_about(values, estimate.mean))
