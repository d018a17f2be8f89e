"""Builds every estimate of a mean or a quantile, and the record of a review."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs

from skart_stream._base.results.outcomes import Estimate, Phase, QuantileEstimate, Review
from skart_stream._base.statistics import spread_about, student_t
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

    def interval_review(
        self, estimate: Estimate | QuantileEstimate, passed: bool, error: float
    ) -> Review:
        """The record of a check of the precision."""
        found = {name: getattr(estimate, name) for name in ("low", "high", "half_width")}
        found |= {"mean": estimate.value, "standard_error": error}
        return Review(phase=Phase.PRECISION, passed=passed, **self._asdict(), **found)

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

    def student(self, method: str, level: float, mean: float, error: float) -> Estimate:
        """The symmetric interval, mean ± t·se, with a degree of freedom fewer than the batches."""
        arm = student_t(level, self.batch_count - 1) * error
        return self.estimate(method, level, mean, (arm, arm), error)


def interval_about(
    batches: Batches, method: str, level: float, arms: tuple[float, float], error: float
) -> Estimate:
    """The estimate whose arms reach so far below and above the mean of the batches."""
    count = len(batches.means)
    span = Span(batches.start, batches.stop, round((batches.stop - batches.start) / count), count)
    return span.estimate(method, level, batches.mean, arms, error)


def quantile_estimate(
    method: str, p: float, level: float, limits: Iterable[float], start: int, stop: int
) -> QuantileEstimate:
    """From the observations in ``[start, stop)``. The ``limits`` are the value, low and high."""
    value, low, high = limits
    return QuantileEstimate(
        p=p,
        value=value,
        low=low,
        high=high,
        confidence_level=level,
        half_width=max(value - low, high - value),
        warmup=start,
        n_observations=stop,
        method=method,
    )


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


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
