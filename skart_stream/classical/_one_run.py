"""Four estimates of the variance of one long run's mean: sections 3.4 to 3.6."""

from __future__ import annotations

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import autocovariances
from skart_stream.classical import _checks
from skart_stream.classical._batching import Batching, running_totals, scores, sums
from skart_stream.classical._inputs import one_run
from skart_stream.classical._interval import Sample

# The middle of Schmeiser's 10 to 30. More would shorten the batches and barely narrow the interval.
BATCH_COUNT = 20
# The area estimator has three times the bias at one batch size, so it takes the fewest.
_AREA_BATCH_COUNT = 10


def batch_means(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    batch_count: int | None = None,
    batch_size: int | None = None,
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
            batch is left out.
        discard: Observations to drop from the start. The method does not detect a warm-up.
    """
    level = arguments.confidence_level(confidence_level)
    batching = Batching.chosen(batch_count, batch_size, default=BATCH_COUNT)
    sample, edges = batched(data, discard, batching)
    return announce(from_batches(sample, edges, "batch_means", level))


def overlapping_batch_means(
    data: Chunk, *, confidence_level: float = 0.95, batch_size: int | None = None, discard: int = 0
) -> Estimate:
    """The steady-state mean of one run, with an interval from the means of overlapping batches.

    A batch starts at every observation, so the interval's width varies less from run to run than
    with ``batch_means``. ``batch_size`` is by default a twentieth of the run, and may be at most
    half. The other arguments are as for ``batch_means``. It takes O(n) time.

    >>> overlapping_batch_means([1, 3, 2, 6, 4, 8], batch_size=2).batch_count
    5
    """
    level = arguments.confidence_level(confidence_level)
    sample, size = _windowed(data, discard, "batch_size", batch_size, BATCH_COUNT)
    length, totals = len(sample.centred), running_totals(sample.centred)
    means = (totals[size:] - totals[:-size]) / size
    # Section 3.4.6, about the run's own mean. The factor makes it unbiased for independent data,
    # and two thirds of the variance of batch means gives 1.5 times their degrees of freedom.
    estimate = sample.estimate(
        "overlapping_batch_means",
        level,
        variance=length * size / (length - size) * float(np.square(means).mean()),
        degrees_of_freedom=1.5 * (length / size - 1),
        batch_count=len(means),
        batch_size=size,
        findings=_checks.of_batches(sample.centred, length // size),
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
    batching = Batching.chosen(batch_count, batch_size, default=_AREA_BATCH_COUNT, smallest=2)
    sample, edges = batched(data, discard, batching)
    sizes = np.diff(edges)
    # Section 3.5. The weight is (b+1)/2 - j, for which the chapter prints (n+1)/2 - j.
    weights = np.repeat((edges[:-1] + edges[1:] - 1) / 2, sizes) - np.arange(edges[-1])
    areas = sums(weights * sample.centred, edges)
    estimate = sample.estimate(
        "standardized_time_series",
        level,
        variance=12 * float((areas**2 / (sizes**3.0 - sizes)).mean()),
        degrees_of_freedom=len(sizes),
        batch_count=len(sizes),
        # Its bias is that of batch means with three times as many batches.
        findings=_checks.of_batches(sample.centred, 3 * len(sizes)),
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
        findings=_checks.of_batches(sample.centred, 2 * length // lags),
    )
    return announce(estimate)


def batched(data: Chunk, discard: int, batching: Batching) -> tuple[Sample, Positions]:
    """The part of a run that falls in batches, and their edges."""
    values, discard = one_run(data, discard, batching.least)
    edges = batching.edges(len(values))
    return Sample.of(values[: edges[-1]], discard), edges


def from_batches(sample: Sample, edges: Positions, method: str, level: float) -> Estimate:
    """Equations 16 and 17."""
    count = len(edges) - 1
    return sample.estimate(
        method,
        level,
        variance=float(np.square(scores(sample.centred, edges)).sum()) / (count - 1),
        degrees_of_freedom=count - 1,
        batch_count=count,
        findings=_checks.of_batches(sample.centred, count),
    )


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
