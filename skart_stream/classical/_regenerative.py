"""The regenerative method for the mean: section 3.3.1."""

from __future__ import annotations

import attrs
import numpy as np

from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.results.verdicts import announce
from skart_stream._methods.steps.flat import stuck
from skart_stream.classical import _checks
from skart_stream.classical._batching import sums
from skart_stream.classical._cycles import Cycles
from skart_stream.classical._interval import Sample

_ENOUGH_CYCLES = 30


def regenerative(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    state: float | None = None,
    starts: Chunk | None = None,
    jackknife: bool = False,
    discard: int = 0,
) -> Estimate:
    """The steady-state mean of a run that regenerates (starts afresh) at known points.

    A *cycle* runs from one such point to the next, and the cycles are independent, so no warm-up
    is needed. Only complete cycles are used, and the estimate's ``batch_count`` is their number.

    >>> from skart_stream import processes
    >>> waits = processes.create("mm1_wait_50", rng=1)(100_000)
    >>> estimate = regenerative(waits)  # A cycle begins with each customer who does not wait.
    >>> estimate.low < 1 < estimate.high
    True

    Args:
        data: The output, in time order.
        confidence_level: Between 0 and 1.
        state: A cycle begins at each observation that equals this. By default it is the commonest
            value, which suits waits in a single-server queue, and Markov chains.
        starts: In place of ``state``: the positions in ``data``, from 0, at which cycles begin, or
            True or False for each observation.
        jackknife: Reduce the bias from having few cycles. ``mean`` then differs a little from the
            average of the data.
        discard: Observations to drop before the first cycle is looked for.
    """
    level = arguments.confidence_level(confidence_level)
    cycles = Cycles.found(data, discard, state, starts, fewest=2)
    sample = Sample.of(cycles.values, cycles.warmup)
    residuals, lengths = sums(sample.centred, cycles.edges), np.diff(cycles.edges)  # V and Z.
    count, total = len(lengths), len(cycles.values)
    if jackknife:
        # θ - μ̂. Without cycle i the ratio moves by -V / (ΣZ - Z), so all k take O(k) time.
        terms = (count - 1) * residuals / (total - lengths)
        sample = attrs.evolve(sample, mean=sample.mean + sample.scale * float(terms.mean()))
    else:
        terms = residuals * (count / total)
    estimate = sample.estimate(
        "regenerative",
        level,
        variance=total * float(terms.var(ddof=1)) / count,
        degrees_of_freedom=count - 1,  # The chapter's normal quantile is the limit of this.
        batch_count=count,
        findings=[
            stuck(cycles.values),
            *cycles.findings(residuals, enough=_ENOUGH_CYCLES),
            _checks.skewed(residuals, "cycles"),
        ],
    )
    return announce(estimate)
