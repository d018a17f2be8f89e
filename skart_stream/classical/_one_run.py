"""The mean of one long run, from batches or from a window: sections 3.4 to 3.6.

``area_and_batch_means`` is from Tafazzoli (2009), equations 2.16 and 2.20.
"""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import autocovariances, lag_one_correlation, von_neumann_score
from skart_stream.classical._inputs import even_edges, one_run, running_totals, scores, sums
from skart_stream.classical._interval import Sample, of_batches, with_findings

# The middle of Schmeiser's 10 to 30. More would shorten the batches and barely narrow the interval.
BATCH_COUNT = 20
# The area estimator has three times the bias at one batch size, so it takes the fewest.
_AREA_BATCH_COUNT = 10
# Fishman's test is one-sided, at the level 0.1 (section 3.4.3), and is accurate from 8 batches.
_CRITICAL_SCORE, _FEWEST_TESTED = 1.2816, 8


def batch_means(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    batch_count: int | None = None,
    batch_size: int | str | None = None,
    discard: int = 0,
) -> Estimate:
    """The steady-state mean of one run, with an interval from the means of adjacent batches.

    >>> batch_means([1, 3, 2, 6, 4, 8], batch_count=3, confidence_level=0.9)
    Estimate(mean=4.0, low=0.6, high=7.4, confidence_level=0.9, status='ok')

    Args:
        data: The output, in time order.
        confidence_level: Between 0 and 1.
        batch_count: 20 by default. The batches use all the data, and differ in size by one at most.
        batch_size: Observations in each batch, in place of ``batch_count``. A last, incomplete
            batch is left out. ``"fishman"`` takes the first of 1, 2, 4, ... whose means pass a test
            of independence. ``"carlstein"`` takes the best size for AR(1) output.
        discard: Observations to drop from the start. The method does not detect a warm-up.
    """
    level = arguments.confidence_level(confidence_level)
    data, size, doubt = _by_rule(data, discard, batch_size)
    sample, edges = batched(data, discard, batch_count, size, BATCH_COUNT)
    return announce(with_findings(from_batches(sample, edges, level), [doubt]))


def overlapping_batch_means(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    batch_size: int | str | None = None,
    sub_batches: int | None = None,
    discard: int = 0,
) -> Estimate:
    """The steady-state mean of one run, with an interval from the means of overlapping batches.

    A batch starts at every observation, so the interval's width varies less from run to run than
    with ``batch_means``. ``batch_size`` is by default a twentieth of the run, and may be at most
    half. With ``sub_batches=4``, a batch starts only every ``batch_size // 4`` observations, as
    Welch suggested. The other arguments are as for ``batch_means``. It takes O(n) time.

    >>> overlapping_batch_means([1, 3, 2, 6, 4, 8], batch_size=2).batch_count
    5
    """
    level = arguments.confidence_level(confidence_level)
    data, size, doubt = _by_rule(data, discard, batch_size)
    sample, size = _windowed(data, discard, "batch_size", size, BATCH_COUNT)
    parts = size if sub_batches is None else arguments.count("sub_batches", sub_batches, minimum=1)
    step = max(size // parts, 1)
    length, totals = len(sample.centred), running_totals(sample.centred)
    means = (totals[size:] - totals[:-size])[::step] / size
    # Section 3.4.6, about the run's own mean. The factor makes it unbiased for independent data.
    # Two batches are correlated by the share that they overlap. That gives 1.5 times the degrees
    # of freedom of batch means at full overlap, 1.45 times with four sub-batches, and 1 with one.
    overlaps = 1 - np.arange(0, size, step) / size
    gain = 1.5 if step == 1 else size / step / _both_ways(overlaps**2)
    estimate = sample.estimate(
        "overlapping_batch_means",
        level,
        variance=length * size / (length - size) * float(np.square(means).mean()),
        degrees_of_freedom=gain * (length / size - 1),
        batch_count=len(means),
        batch_size=size,
        findings=[*of_batches(sample.centred, length // size), doubt],
    )
    return announce(estimate)


def standardized_time_series(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    batch_count: int | None = None,
    batch_size: int | None = None,
    discard: int = 0,
) -> Estimate:
    """The steady-state mean of one run, with an interval from Schruben's area estimator.

    The variance is estimated from how the series drifts within each batch. The arguments are as
    for ``batch_means``, but this method needs longer batches, so ``batch_count`` is 10 by default.

    >>> standardized_time_series([1, 3, 2, 6, 4, 8], batch_count=3).standard_error
    1.0
    """
    level = arguments.confidence_level(confidence_level)
    sample, edges = batched(data, discard, batch_count, batch_size, _AREA_BATCH_COUNT, smallest=2)
    count = len(edges) - 1
    estimate = sample.estimate(
        "standardized_time_series",
        level,
        variance=float(_squared_areas(sample.centred, edges).mean()),
        degrees_of_freedom=count,
        batch_count=count,
        # Its bias is that of batch means with three times as many batches.
        findings=of_batches(sample.centred, 3 * count),
    )
    return announce(estimate)


def spectral(
    data: Chunk, *, confidence_level: float = 0.95, lags: int | None = None, discard: int = 0
) -> Estimate:
    """The steady-state mean of one run, with an interval from a weighted sum of autocovariances.

    The weights (Parzen's window) fall to zero at a lag of ``lags``, which is by default a tenth of
    the run, and may be at most half. The estimate reports ``lags`` as its ``batch_size``. The other
    arguments are as for ``batch_means``. It takes O(n log n) time.

    >>> spectral([1, 3, 2, 6, 4, 8], lags=2).mean
    4.0
    """
    level = arguments.confidence_level(confidence_level)
    sample, lags = _windowed(data, discard, "lags", lags, BATCH_COUNT // 2)
    length, lag = len(sample.centred), np.arange(lags)
    # Parzen's window never gives a negative variance.
    rest = 1 - lag / lags
    weights = 2 * rest**3 - np.maximum(2 * rest - 1, 0) ** 3
    # Section 3.6. Subtracting the mean takes a known share from each autocovariance: put it back.
    variance = _both_ways(weights * autocovariances(sample.centred, lags))
    kept = 1 - _both_ways(weights * (1 - lag / length)) / length
    estimate = sample.estimate(
        "spectral",
        level,
        variance=variance / kept,
        degrees_of_freedom=kept * length / _both_ways(weights**2),
        batch_count=length // lags,
        batch_size=lags,
        # The weight is down to a quarter at half the lags.
        findings=of_batches(sample.centred, 2 * length // lags),
    )
    return announce(estimate)


def area_and_batch_means(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    batch_count: int | None = None,
    batch_size: int | None = None,
    discard: int = 0,
) -> Estimate:
    """The steady-state mean of one run, with an interval from two variance estimates combined.

    They are the estimates of ``batch_means`` and ``standardized_time_series``, which are
    independent for long batches. So k batches give 2k - 1 degrees of freedom, not k - 1. The
    arguments are as for ``batch_means``, but ``batch_count`` is 10 by default.

    >>> area_and_batch_means([1, 3, 2, 6, 4, 8], batch_count=3, confidence_level=0.9)
    Estimate(mean=4.0, low=1.9, high=6.1, confidence_level=0.9, status='ok')
    """
    level = arguments.confidence_level(confidence_level)
    sample, edges = batched(data, discard, batch_count, batch_size, _AREA_BATCH_COUNT, smallest=2)
    count = len(edges) - 1
    squares = _squared_areas(sample.centred, edges) + scores(sample.centred, edges) ** 2
    estimate = sample.estimate(
        "area_and_batch_means",
        level,
        variance=float(squares.sum()) / (2 * count - 1),
        degrees_of_freedom=2 * count - 1,
        batch_count=count,
        # Its bias is that of batch means with twice as many batches.
        findings=of_batches(sample.centred, 2 * count),
    )
    return announce(estimate)


def batched(
    data: Chunk, discard: int, count: int | None, size: int | None, default: int, smallest: int = 1
) -> tuple[Sample, Positions]:
    """The part of a run that falls in batches, and their edges.

    There are ``count`` batches, or with a ``size`` as many as will fit, or else ``default``.
    """
    if size is None:
        count = arguments.count("batch_count", default if count is None else count, minimum=2)
        values, discard = one_run(data, discard, count * smallest)
        edges = even_edges(len(values), count)
    elif count is None:
        size = arguments.count("batch_size", size, minimum=smallest)
        values, discard = one_run(data, discard, 2 * size)
        edges = np.arange(0, len(values) + 1, size)
    else:
        raise InvalidArgumentError("Give batch_count or batch_size, not both.")
    return Sample.of(values[: edges[-1]], discard), edges


def from_batches(sample: Sample, edges: Positions, level: float) -> Estimate:
    """Equations 16 and 17."""
    count = len(edges) - 1
    return sample.estimate(
        "batch_means",
        level,
        variance=float(np.square(scores(sample.centred, edges)).sum()) / (count - 1),
        batch_count=count,
        findings=of_batches(sample.centred, count),
    )


def _squared_areas(centred: Floats, edges: Positions) -> Floats:
    """Section 3.5. The weight is (b+1)/2 - j, for which the chapter prints (n+1)/2 - j."""
    sizes = np.diff(edges)
    weights = np.repeat((edges[:-1] + edges[1:] - 1) / 2, sizes) - np.arange(edges[-1])
    return 12 * sums(weights * centred, edges) ** 2 / (sizes**3.0 - sizes)


def _by_rule(
    data: Chunk, discard: int, size: int | str | None
) -> tuple[Chunk, int | None, Caveat | None]:
    """The data, and the batch size: as given, or by the rule so named, with any doubt about it."""
    if not isinstance(size, str):
        return data, size, None
    rule = arguments.choice("batch_size", size, ("fishman", "carlstein"))
    data = as_checked_array(data)  # An iterator can be read only once.
    centred = Sample.of(*one_run(data, discard, _FEWEST_TESTED)).centred
    length = len(centred)
    if rule == "carlstein":  # Equation 19.
        rho = lag_one_correlation(centred)
        best = math.cbrt((2 * rho / (1 - rho**2)) ** 2 * length)
        return data, min(max(round(best), 1), length // 2), None
    for width in (2**power for power in range((length // _FEWEST_TESTED).bit_length())):
        totals = sums(centred, np.arange(0, length + 1, width))
        squares, steps = len(totals) * totals.var(), np.square(np.diff(totals)).sum()
        if not squares or von_neumann_score(squares, steps, len(totals)) <= _CRITICAL_SCORE:
            return data, width, None
    message = "No batch size passes Fishman's test, so the interval may be too narrow. Run longer."
    return data, width, caveat("correlated", message)


def _windowed(
    data: Chunk, discard: int, name: str, width: int | None, parts: int
) -> tuple[Sample, int]:
    """A run and the width of a window, which is by default the run's length over ``parts``."""
    if width is not None:
        width = arguments.count(name, width, minimum=1)
    values, discard = one_run(data, discard, 2 * width if width else BATCH_COUNT)
    return Sample.of(values, discard), width or len(values) // parts


def _both_ways(terms: Floats) -> float:
    """The sum over negative and positive lags, from the terms for lags 0, 1, ..."""
    return float(2 * terms.sum() - terms[0])
