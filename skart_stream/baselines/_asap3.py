"""ASAP3, of Steiger and others (2005), from the outline in Tafazzoli (2009), section 2.2.1.

The paper's symbols are m for ``size`` and k′ for ``count``. The steps are numbered as in
``docs/baselines.md``, which says which are reconstructed.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Estimate, Phase
from skart_stream._base.statistics import (
    deviations,
    lag_one_correlation,
    standard_deviation,
    student_t,
)
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.sbatch import falling_level, why_not_normal
from skart_stream._methods.skart import published
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.interval import Span, ceil_div, interval_about
from skart_stream._methods.steps.stopping import (
    AWAITING_MINIMUM,
    growth,
    precision_review,
    shortfall,
)
from skart_stream._summaries.ladder import Batches, Ladder

_SKIPPED = 4  # Batches of warm-up.
_FIRST_COUNT = 252
_MOST_COUNT = 1500

# For 32 normal vectors of 4 values, ln((1 - W)/W) is about normal. In 400,000 simulated samples,
# this mean and deviation gave its upper quantiles to within 0.03, down to the level 0.0001.
_LOGIT_MEAN, _LOGIT_DEVIATION = -2.648, 0.46
# A coordinate with less than this share of the variance to itself follows from the others.
_SINGULAR = 1e-20


def asap3(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Step 1. Even if min_observations puts off the test, this shows whether the output is flat.
    yield Request(4096, Phase.NORMALITY, "ASAP3 starts from 4,096 observations.")
    count, reason = _FIRST_COUNT, AWAITING_MINIMUM
    size = max(16, ceil_div(goal.min_observations, _SKIPPED + count))

    # Step 2: every other group of four batch means must look jointly normal.
    for failures in itertools.count():
        span = _span(count, size)
        ladder = yield Request(span.n_observations, Phase.NORMALITY, reason)
        means = ladder.batches(span.warmup, span.n_observations, count).means
        p_value = joint_p_value(means.reshape(-1, 4)[::2])
        passed = p_value > falling_level(0.10, failures)
        log(span.review(Phase.NORMALITY, passed, p_value))
        if passed:
            break
        size, reason = math.isqrt(2 * size**2), why_not_normal(means)

    while True:
        # Step 3, hypothesis 2.29: the correlation must be under 0.8, at the level 0.01.
        batches = ladder.batches(span.warmup, span.n_observations, count)
        correlation = lag_one_correlation(batches.means)
        limit = math.sin(0.927 - 2.326 / math.sqrt(count))
        log(span.review(Phase.CORRELATION, correlation <= limit))
        if correlation > limit:
            size *= max(math.ceil(math.log(limit) / math.log(correlation)), 2)
            phase = Phase.CORRELATION
            reason = "The batch means are too strongly correlated to adjust for."
        else:
            # Steps 4 and 5.
            estimate = _interval(batches, correlation, goal.confidence_level)
            log(review := precision_review(goal, estimate))
            if review.passed:
                return checked(estimate, ladder, batches.means)
            factor = growth(goal, estimate, most=_MOST_COUNT)
            if (wanted := max(math.ceil(factor * count), count + 1)) <= _MOST_COUNT:
                count = wanted
            else:
                size = math.ceil(size * min(max(factor, math.sqrt(2)), 4))
            phase, reason = Phase.PRECISION, shortfall(goal, estimate, batches.means)
        span = _span(count, size)
        ladder = yield Request(span.n_observations, phase, reason)


def _span(count: int, size: int) -> Span:
    return Span(_SKIPPED * size, (_SKIPPED + count) * size, size, count)


def _interval(batches: Batches, correlation: float, confidence_level: float) -> Estimate:
    """Equation 2.30, with the cumulants κ₂ and κ₄ of Student's ratio for AR(1) batch means."""
    count = len(batches.means)
    lags = np.arange(1, count)
    # The variance of the grand mean, over what it would be for independent batches.
    ratio = 1 + 2 * float(((1 - lags / count) * np.cumprod(np.full(count - 1, correlation))).sum())
    second = ratio * (count - 1) / (count - 3)
    fourth = 2 * second**2 / (count - 5)
    z = student_t(confidence_level, math.inf)
    error = standard_deviation(batches.means) * math.sqrt(count - 1) / count
    arm = ((1 / 2 + second / 2 - fourth / 8) * z + fourth / 24 * z**3) * error
    return interval_about(batches, "asap3", confidence_level, (arm, arm), error * math.sqrt(ratio))


def joint_p_value(vectors: Floats) -> float:
    """The p-value of Malkovich and Afifi's test that 32 rows of 4 values are jointly normal.

    It is the Shapiro-Wilk test along the direction of the most outlying row. Rows that do not vary
    in every direction fail, with 0.
    """
    from scipy import stats

    # Gram-Schmidt by plain sums, because a matrix routine rounds differently on each processor.
    axes: list[Floats] = []
    for column in deviations(vectors.ravel())[0].reshape(vectors.shape).T:
        rest = column - column.mean()
        for axis in axes:
            rest = rest - (rest * axis).sum() * axis
        if (squares := float((rest * rest).sum())) <= _SINGULAR:
            return 0.0
        axes.append(rest / math.sqrt(squares))
    whitened = np.column_stack(axes)
    farthest = whitened[(whitened * whitened).sum(axis=1).argmax()]
    statistic = float(stats.shapiro((whitened * farthest).sum(axis=1)).statistic)
    score = (math.log(max(1 / statistic - 1, _SINGULAR)) - _LOGIT_MEAN) / _LOGIT_DEVIATION
    return math.erfc(score / math.sqrt(2)) / 2


ASAP3 = published("asap3", "ASAP3Session", asap3)


class ASAP3Session(Session[Estimate], method=ASAP3):
    """ASAP3: waits for batch means that look normal, and widens the interval for their correlation.

    It has the arguments and members of ``SkartSession``, and starts from 4,096 observations.

    >>> from skart_stream import processes
    >>> ASAP3Session(relative_precision=0.05).run(processes.create("ar1", rng=1)).method
    'asap3'
    """

    __slots__ = ()
