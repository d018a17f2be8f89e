"""How many replications a precision needs, from a first stage of a few: section 2.2."""

from __future__ import annotations

import math

from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, warn
from skart_stream._base.goal import Goal, is_near_zero
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import student_t
from skart_stream.classical._replications import from_results


def replications_needed(
    results: Chunk,
    *,
    confidence_level: float = 0.95,
    relative_precision: float | None = None,
    absolute_precision: float | None = None,
) -> int:
    """How many replications a precision needs in all, judged from the ``results`` of a few.

    The count includes the replications already run. It assumes that their variance is the true
    variance, so the final interval may be somewhat wider or narrower than planned. The precisions
    are as for ``SequentialReplications``.

    >>> replications_needed([9.1, 10.4, 9.8, 10.9, 9.3], absolute_precision=0.2)
    57
    """
    goal = Goal(
        confidence_level=arguments.confidence_level(confidence_level),
        relative_precision=relative_precision,
        absolute_precision=absolute_precision,
    )
    if relative_precision is None and absolute_precision is None:
        raise InvalidArgumentError(
            "Give relative_precision or absolute_precision: the count depends on the precision."
        )
    level = goal.confidence_level
    first = from_results(as_checked_array(results), "replications", level)
    if first.standard_error == 0:
        raise InvalidObservationError(
            f"All {first.n_observations:,} results are the same, so they say nothing of how many "
            "are needed. Run more replications, and check that they use different random numbers."
        )
    announce(first)

    # Within c/(1 + c) of the estimate is within c of the true mean.
    share = goal.relative_precision or 0.0
    target = max(share / (1 + share) * abs(first.mean), goal.absolute_precision or 0.0)
    deviation = first.standard_error * math.sqrt(first.n_observations)
    z = student_t(level, math.inf)
    if z * deviation >= target * math.sqrt(arguments.LARGEST_COUNT):
        raise InvalidArgumentError(
            f"A half-width of {target:.3g} is out of reach for results with a standard deviation "
            f"of {deviation:.3g}. Ask for a wider interval, or if the mean can be zero, set "
            "absolute_precision."
        )
    if is_near_zero(goal, first):
        warn(
            f"The mean ({first.mean:.2g} +/- {first.half_width:.2g}) is near zero, so the count "
            "for a relative precision is unreliable. Run more replications first, or set "
            "absolute_precision."
        )
    # The normal law's count is a lower bound, and Student's is only a few more.
    count = max(first.n_observations, int((z * (deviation / target)) ** 2))
    while student_t(level, count - 1) * deviation / math.sqrt(count) > target:
        count += 1
    return count
