"""The Student interval that every estimator of a mean ends with, and the checks on it.

The checks are cheap, and change no number. A finding must be both far beyond chance and large
enough to cost several points of coverage.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, Estimate, ResultT, Status, caveat
from skart_stream._base.results.verdicts import changed, with_warnings
from skart_stream._base.statistics import deviations, lag_one_correlation, skewness, student_t
from skart_stream._methods.steps.checks import outlier, rare_events
from skart_stream._methods.steps.flat import constant, stuck
from skart_stream._methods.steps.interval import Span
from skart_stream.classical._inputs import averages, even_edges, scores

# A standard error below this share of the data's range is rounding, as with a periodic series.
_NEGLIGIBLE = 1e-14

# The codes of the warnings that a longer run would cure.
_TOO_SHORT = frozenset({"correlated", "few_cycles", "sparse_tail"})

# A standard normal variable exceeds this about once in 4,000 times.
_BEYOND_CHANCE = 3.5

# Twenty batches say little about their own correlation, so their parts are examined too. Each
# limit is about the correlation of such parts where a 90% interval for an AR(1) process covers 87%.
_CORRELATION_LIMITS = {1: 0.15, 3: 0.3, 8: 0.6}
_FEWEST_TESTED = 8
_INFLATION_LIMIT = 1.3  # A variance this much above the claim makes a 90% interval cover 85%.
# By Edgeworth's expansion, a 90% interval loses about 18 points for each unit of skewness² / count.
_SKEW_LIMIT = 0.25
_FEWEST_EVENTS = 5  # The usual rule for treating a count as normal.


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
        level: float,
        *,
        variance: float,
        batch_count: int,
        degrees_of_freedom: float | None = None,  # By default, one fewer than the batches.
        batch_size: int | None = None,
        findings: Iterable[Caveat | None],
    ) -> Estimate:
        """The interval, where ``variance`` estimates n·Var(mean) for the centred values."""
        length = len(self.centred)
        error = math.sqrt(max(variance, 0.0) / length)
        if error < _NEGLIGIBLE:
            error, findings = 0.0, [constant("averages" if self.scale else "data", length)]
        size = batch_size or length // batch_count
        span = Span(self.warmup, self.warmup + length, size, batch_count)
        arm = student_t(level, degrees_of_freedom or batch_count - 1) * error * self.scale
        estimate = span.estimate(method, level, self.mean, (arm, arm), error * self.scale)
        deviation = self.scale * float(self.centred.std(ddof=1))
        return with_findings(attrs.evolve(estimate, standard_deviation=deviation), findings)


def with_findings(result: ResultT, findings: Iterable[Caveat | None]) -> ResultT:
    """``result`` with these warnings, and marked as too short if any of them says so."""
    result = with_warnings(result, *findings)
    if result.converged and any(each.code in _TOO_SHORT for each in result.warnings):
        return changed(result, status=Status.INSUFFICIENT_DATA)
    return result


def of_batches(centred: Floats, batch_count: int) -> list[Caveat | None]:
    """The checks for a method that takes ``batch_count`` batches of one run to be independent."""
    parts = averages(centred, max(_CORRELATION_LIMITS) * batch_count)
    dominated = outlier(parts) or skewed(parts, "stretches")
    return [stuck(centred), correlated(centred, batch_count), dominated]


def dependent(values: Floats, what: str, advice: str) -> Caveat | None:
    """A warning if groups of neighbours vary more than independent values could make them."""
    from scipy import special

    centred, scale = deviations(values)
    count = max(math.isqrt(len(values)), min(len(values) // 4, 30))
    if scale == 0 or len(values) < _FEWEST_TESTED:
        return None
    between = np.square(scores(centred, even_edges(len(values), count))).sum() / (count - 1)
    inflation = float(between / centred.var(ddof=1))
    chance = special.chdtrc(count - 1, (count - 1) * inflation)
    if inflation <= _INFLATION_LIMIT or chance > special.ndtr(-_BEYOND_CHANCE):
        return None
    return caveat(
        "dependent",
        "The {what} are not independent: averages of consecutive values have {inflation:.1f} "
        "times the variance that independence would give, so the interval is too narrow. " + advice,
        what=what,
        inflation=inflation,
    )


def skewed(values: Floats, what: str) -> Caveat | None:
    """A warning if a few values dominate the mean, whose distribution is then far from normal."""
    count = len(values)
    if rare := rare_events(values, what, _FEWEST_EVENTS, count // 10 + 1):
        return rare
    skew = skewness(deviations(values)[0])
    if skew**2 <= max(_SKEW_LIMIT * count, _BEYOND_CHANCE**2 * 6 / count):
        return None
    return caveat(
        "skewed",
        "A few of the {count:,} {what} are extreme and dominate the rest (skewness "
        "{skewness:.1f}), so the true mean may well lie {side} the interval. Get more data.",
        what=what,
        count=count,
        skewness=skew,
        side="above" if skew > 0 else "below",
    )


def correlated(centred: Floats, batch_count: int) -> Caveat | None:
    """A warning if ``batch_count`` batches would be too short to be nearly independent."""
    for parts, limit in _CORRELATION_LIMITS.items():
        means = averages(centred, parts * batch_count)
        correlation = lag_one_correlation(means)
        # The correlation of k independent values has mean -1/k, and a variance below 1/k.
        if correlation > max(limit, _BEYOND_CHANCE / math.sqrt(len(means)) - 1 / len(means)):
            return caveat(
                "correlated",
                "Neighbouring stretches of length {length:,} are strongly correlated "
                "({correlation:.2f}), so the interval is likely to be too narrow. Run longer, drop "
                "any warm-up ({term.discard}), or use longer batches.",
                length=len(centred) // len(means),
                correlation=correlation,
            )
    return None
