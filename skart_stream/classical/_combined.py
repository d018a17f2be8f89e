"""The area and batch-means estimators combined: Tafazzoli (2009), equations 2.16 and 2.20."""

from __future__ import annotations

import numpy as np

from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.results.verdicts import announce
from skart_stream.classical import _checks
from skart_stream.classical._batching import Batching, sums
from skart_stream.classical._one_run import batched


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
    batching = Batching.chosen(batch_count, batch_size, default=10, smallest=2)
    sample, edges = batched(data, discard, batching)
    count, sizes = len(edges) - 1, np.diff(edges)
    means = sums(sample.centred, edges) / sizes
    # The running total of the deviations from each batch's mean is back at zero as the batch ends.
    areas = sums(np.cumsum(sample.centred - np.repeat(means, sizes)), edges)
    squares = 12 * areas**2 / (sizes**3.0 - sizes) + sizes * means**2
    estimate = sample.estimate(
        "area_and_batch_means",
        level,
        variance=float(squares.sum()) / (2 * count - 1),
        degrees_of_freedom=2 * count - 1,
        batch_count=count,
        # Its bias is that of batch means with twice as many batches.
        findings=_checks.of_batches(sample.centred, 2 * count),
    )
    return announce(estimate)
