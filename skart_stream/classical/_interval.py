"""The Student interval that every estimator of a mean ends with."""

from __future__ import annotations

import math
from collections.abc import Iterable

import attrs

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, Estimate
from skart_stream._base.statistics import deviations
from skart_stream._methods.steps.flat import constant
from skart_stream._methods.steps.interval import Span, student_interval
from skart_stream.classical import _checks

# A standard error below this share of the data's range is rounding, as with a periodic series.
_NEGLIGIBLE = 1e-14


@attrs.frozen(eq=False)
class Sample:
    """Values as ``mean + scale * centred``, so that their squares are safe at any magnitude."""

    mean: float
    scale: float
    centred: Floats
    warmup: int

    @classmethod
    def of(cls, values: Floats, warmup: int = 0) -> Sample:
        centred, scale = deviations(values)
        # Summing a constant such as 0.1 would round it.
        return cls(float(values.mean() if scale else values[0]), scale, centred, warmup)

    def estimate(
        self,
        method: str,
        confidence_level: float,
        *,
        variance: float,
        degrees_of_freedom: float,
        batch_count: int,
        batch_size: int | None = None,
        findings: Iterable[Caveat | None],
    ) -> Estimate:
        """The interval, where ``variance`` estimates n·Var(mean) for the centred values."""
        length = len(self.centred)
        error = math.sqrt(max(variance, 0.0) / length)
        if error < _NEGLIGIBLE:
            error, findings = 0.0, [constant("averages" if self.scale else "data", length)]
        span = Span(
            self.warmup, self.warmup + length, batch_size or length // batch_count, batch_count
        )
        estimate = student_interval(
            method, confidence_level, self.mean, error, degrees_of_freedom, span, self.scale
        )
        deviation = self.scale * float(self.centred.std(ddof=1))
        return _checks.with_findings(attrs.evolve(estimate, standard_deviation=deviation), findings)

    def independent(
        self, method: str, confidence_level: float, findings: Iterable[Caveat | None]
    ) -> Estimate:
        """Equation 9: the interval for the mean of independent values."""
        count = len(self.centred)
        return self.estimate(
            method,
            confidence_level,
            variance=float(self.centred.var(ddof=1)),
            degrees_of_freedom=count - 1,
            batch_count=count,
            findings=findings,
        )
