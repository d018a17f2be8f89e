"""Quantiles with intervals: sections 2.3, 3.3.2 and 3.7."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array, require_enough
from skart_stream._base.results.outcomes import Caveat, QuantileEstimate, caveat
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import is_flat, standard_deviation, student_t
from skart_stream._methods.steps.flat import constant, stuck
from skart_stream._methods.steps.interval import quantile_estimate
from skart_stream.classical._inputs import averages, even_edges, one_run, sums
from skart_stream.classical._interval import Sample, correlated, dependent, with_findings
from skart_stream.classical._regenerative import Cycles

# The bias of a batch's quantile does not average out, so batches should be few and long.
_BATCH_COUNT = 10
_FEWEST_MAXIMA = 10  # In each batch.
_ENOUGH_CYCLES = 10  # In each batch.
# The coefficient of variation of the batches' counts in the tail. It is 1 if each batch expects one
# independent visit. On M/M/1 waits, a 90% interval covers under 85% from about here.
_UNEVEN_LIMIT = 0.9
# In standard errors. The two quantiles come from the same data, and seldom differ by even one.
_STRAY_LIMIT = 3


def quantile(
    data: Chunk,
    p: float,
    *,
    confidence_level: float = 0.95,
    batch_count: int = _BATCH_COUNT,
    discard: int = 0,
) -> QuantileEstimate:
    """The steady-state ``p``-quantile of one run, with an interval. ``p=0.99`` is percentile 99.

    The method, Heidelberger and Lewis's average group quantile, estimates the quantile in each
    batch and averages the estimates.

    >>> import numpy as np
    >>> data = np.random.default_rng(1).uniform(0, 100, size=100_000)
    >>> estimate = quantile(data, 0.99)
    >>> estimate.low < 99 < estimate.high
    True

    Args:
        data: The output, in time order.
        p: The share of the output that lies at or below the quantile, between 0 and 1.
        confidence_level: Between 0 and 1.
        batch_count: How many batches to take a quantile from.
        discard: Observations to drop from the start. The method does not detect a warm-up.
    """
    p, level = arguments.fraction("p", p), arguments.confidence_level(confidence_level)
    count = arguments.count("batch_count", batch_count, minimum=2)
    # Section 3.7.1: the p-quantile is the p^v-quantile, near the median, of the largest of v
    # independent values. The lower tail is the upper tail of the negated series.
    sign, tail = (1, 1 - p) if p >= 0.5 else (-1, p)
    rate = math.log1p(-tail)
    group = round(min(math.log(0.5) / rate, arguments.LARGEST_COUNT))
    values, discard = one_run(data, discard, count * group * _FEWEST_MAXIMA)
    values = values[: len(values) - len(values) % (count * group)]
    # Section 3.7.2: the members of a group lie as far apart as their batch allows.
    maxima = (sign * values).reshape(count, group, -1).max(axis=1)
    quantiles = sign * np.quantile(maxima, math.exp(group * rate), axis=1, method="median_unbiased")
    findings = [
        stuck(values),
        _sparse_tail(values, p, count),
        correlated(_beyond(values, p), count),
        _far_from_sample_quantile(values, p, quantiles),
    ]
    limits = _averaged(quantiles, values, level)
    return _result("quantile", p, level, limits, values, discard, findings)


def regenerative_quantile(
    data: Chunk,
    p: float,
    *,
    confidence_level: float = 0.95,
    batch_count: int = _BATCH_COUNT,
    state: float | None = None,
    starts: Chunk | None = None,
    discard: int = 0,
) -> QuantileEstimate:
    """The steady-state ``p``-quantile of a run that regenerates (starts afresh) at known points.

    Seila's method takes the quantile of each batch of whole cycles, reduces its bias with the
    jackknife, and averages the results. ``state`` and ``starts`` say where cycles begin, as for
    ``regenerative``. The other arguments are as for ``quantile``.

    >>> from skart_stream import processes
    >>> waits = processes.create("mm1_wait_50", rng=1)(100_000)
    >>> round(regenerative_quantile(waits, 0.9).value, 1)  # Truly 2·ln 5.
    3.2
    """
    p, level = arguments.fraction("p", p), arguments.confidence_level(confidence_level)
    count = arguments.count("batch_count", batch_count, minimum=2)
    cycles = Cycles(data, discard, state, starts, fewest=2 * count)
    values, edges = cycles.values, cycles.edges[even_edges(len(cycles.edges) - 1, 2 * count)]
    halves, wholes = (
        np.array([_sample_quantile(values[a:b], p) for a, b in itertools.pairwise(bounds)])
        for bounds in (edges, edges[::2])
    )
    quantiles = wholes + (wholes - (halves[::2] + halves[1::2]) / 2)  # Section 3.3.2.
    residuals = sums(_beyond(values, p), cycles.edges)
    findings = [*cycles.findings(residuals, _ENOUGH_CYCLES * count), _sparse_tail(values, p, count)]
    limits = _averaged(quantiles, values, level)  # Equation 15.
    return _result("regenerative_quantile", p, level, limits, values, cycles.warmup, findings)


def replication_quantile(
    results: Chunk, p: float, *, confidence_level: float = 0.95
) -> QuantileEstimate:
    """The ``p``-quantile of independent results, one from each replication, with an interval.

    The interval's limits are two of the results (order statistics). For any distribution, it
    contains the true quantile with a probability of at least ``confidence_level``. At the 95%
    level, that needs at least 36 results for ``p=0.9``, and 368 for ``p=0.99``.

    >>> replication_quantile([7, 1, 9, 3, 5, 8, 2, 6, 4], 0.5).confidence_interval
    ConfidenceInterval(low=2.0, high=8.0)
    """
    from scipy import special

    p, level = arguments.fraction("p", p), arguments.confidence_level(confidence_level)
    values, risk = as_checked_array(results), (1 - level) / 2
    fewest = min(math.log(risk) / math.log1p(-min(p, 1 - p)), arguments.LARGEST_COUNT)
    require_enough(len(values), math.ceil(fewest), "replications")
    # Section 2.3, with the binomial law itself: the j-th result from either end lies on the wrong
    # side of the quantile only if fewer than j fall on the right side.
    fewer, ordered = np.arange(len(values)), np.sort(values)
    lower, upper = (
        max(int((special.bdtr(fewer, len(values), share) <= risk).sum()), 1) for share in (p, 1 - p)
    )
    limits = _sample_quantile(ordered, p), float(ordered[lower - 1]), float(ordered[-upper])
    advice = (
        "Pass the results unsorted, in the order they were run. If they come from one run, use "
        "quantile."
    )
    findings = [dependent(_beyond(values, p), "results", advice)]
    return _result("replication_quantile", p, level, limits, values, 0, findings)


def _sample_quantile(values: Floats, p: float) -> float:
    """The ⌈np⌉-th smallest value. The margin is for products such as 100 · 0.07, just above 7."""
    index = math.ceil(len(values) * p * (1 - 1e-15)) - 1
    return float(np.partition(values, index)[index])


def _beyond(values: Floats, p: float) -> Floats:
    """1 for each value in the tail beyond the sample quantile and 0 for the rest, centred."""
    limit = _sample_quantile(values, p)
    flags = values > limit if p >= 0.5 else values < limit
    return np.asarray(flags - flags.mean())


def _averaged(quantiles: Floats, values: Floats, level: float) -> tuple[float, float, float]:
    """The mean of the batches' quantiles, and its limits."""
    value = Sample.of(quantiles).mean
    error = standard_deviation(quantiles) / math.sqrt(len(quantiles))
    half_width = student_t(level, len(quantiles) - 1) * error
    low, high = value - half_width, value + half_width
    if len(np.unique(quantiles)) < len(quantiles):
        # Ties mean discrete output. Its quantile is one of its values, and an interval that fell
        # between two of them could not cover.
        low = float(values.max(where=values <= low, initial=min(low, values.min())))
        high = float(values.min(where=values >= high, initial=max(high, values.max())))
    return value, low, high


def _sparse_tail(values: Floats, p: float, batch_count: int) -> Caveat | None:
    """A batch that seldom reaches the tail gives a quantile that falls short of it."""
    limit = _sample_quantile(values, p)
    reached = values >= limit if p >= 0.5 else values <= limit
    shares = averages(reached.astype(np.float64), batch_count)
    if shares.std(ddof=1) <= _UNEVEN_LIMIT * shares.mean():
        return None
    return caveat(
        "sparse_tail",
        "The values beyond this quantile come in so few bursts that some batches have hardly any, "
        "so the interval may well miss the true quantile. Run several times longer, drop any "
        "warm-up ({term.discard}), or ask for a less extreme quantile.",
    )


def _far_from_sample_quantile(values: Floats, p: float, quantiles: Floats) -> Caveat | None:
    """A group's members are evenly spaced, so in periodic output they can all share one phase."""
    plain = _sample_quantile(values, p)
    error = standard_deviation(quantiles) / math.sqrt(len(quantiles))
    if not 0 < _STRAY_LIMIT * error < abs(Sample.of(quantiles).mean - plain):
        return None
    return caveat(
        "correlated",
        "The plain sample quantile, {plain:.4g}, lies far from this estimate. The method takes "
        "evenly spaced values to be independent, which fails if the output is periodic. Try "
        "another batch_count, which changes the spacing.",
        plain=plain,
    )


def _result(
    method: str,
    p: float,
    level: float,
    limits: tuple[float, float, float],
    values: Floats,
    warmup: int,
    findings: Iterable[Caveat | None],
) -> QuantileEstimate:
    findings = [constant("data", len(values))] if is_flat(values) else findings
    plain = (limit + 0.0 for limit in limits)  # Never -0.0.
    estimate = quantile_estimate(method, p, level, plain, warmup, warmup + len(values))
    return announce(with_findings(estimate, findings))
