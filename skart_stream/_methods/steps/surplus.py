"""Whether the observations that came after a delivered mean refute it."""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.statistics import (
    correlated_standard_error,
    implied_error,
    is_flat,
)
from skart_stream._summaries.ladder import Ladder

_BATCHES = 16
# A change inside a stretch inflates that stretch's own error and so hides. A later, shorter stretch
# is likely to lie wholly after the change. These are shares of the surplus.
_LATEST_SHARES = 1 / 2, 1 / 8, 1 / 32
# In standard errors. It is far beyond the normal law's limits, since an interval from a short and
# skewed run can be several times too narrow by chance.
_LIMIT = 7.0
_CAUSES = "The run was too short to be typical, was still warming up, or has changed since. "
_ADVICE = _CAUSES + "Plot it, and analyse all of it with {term.adaptive}."
USE_ALL = _CAUSES + "Plot it, and analyse all of it with {term.whole_run}."


def mean_contradiction(
    estimate: Estimate, ladder: Ladder, start: int, advice: str = _ADVICE
) -> Caveat | None:
    """A warning if the latest of the surplus, which begins at ``start``, has another mean."""
    averaged = estimate.n_observations - estimate.warmup
    for share in _LATEST_SHARES:
        count = max(
            math.ceil(share * (ladder.length - start)), 2 * _BATCHES * ladder.width(ladder.length)
        )
        latest = ladder.batches(ladder.length - count, ladder.length, _BATCHES)
        shift = latest.mean - estimate.mean
        # From the arm on that side, which allows for skewness and for few degrees of freedom.
        arm = estimate.high - estimate.mean if shift > 0 else estimate.mean - estimate.low
        error = max(implied_error(arm, estimate.confidence_level), estimate.standard_error)
        later_error = max(
            correlated_standard_error(latest.means), error * math.sqrt(averaged / count)
        )
        differs = not is_flat(np.array([latest.mean, estimate.mean]))
        if differs and abs(shift) > _LIMIT * math.hypot(error, later_error):
            count = latest.stop - latest.start
            return contradicted(count, latest.mean, estimate.mean, "averages", advice)
    return None


def contradicted(
    count: int, later: float, delivered: float, verb: str, advice: str = _ADVICE
) -> Caveat:
    return caveat(
        "contradicted",
        "The observations that came after this estimate contradict it: a later stretch of "
        + "{count:,} "
        + verb
        + " {later_mean:.6g}, not {mean:.6g}. Do not rely on the interval. "
        + advice,
        count=count,
        later_mean=later,
        mean=delivered,
    )
