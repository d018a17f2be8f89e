"""Output with no variation: a constant, a flat start, an event yet to happen, or a stuck chain."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_verdict, with_warnings
from skart_stream._base.statistics import changes, is_flat
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._methods.steps.interval import interval_about, with_spread
from skart_stream._summaries.ladder import Ladder

# A sequential run waits this long for some variation before it calls the output constant.
PATIENCE = 100_000

WHY_WAIT = (
    "The output shows no variation so far. It may be constant, start flat or count a rare event, "
    "and an interval of no width would mislead."
)

_BATCHES = 256
_LAST_TWO = np.arange(-2, 1, dtype=np.int64)
_LONGEST_WARMUP = 25  # One batch in so many: about 4% of the run, the most that Skart ever cuts.

_LEAST_STUCK_SHARE = 0.01
_STUCK_BY_CHANCE = 1e-6
_STUCK_FACTOR = 3  # Over the longest earlier stretch of one value.

Procedure = Callable[..., Steps[Ladder, Estimate]]


def unless_constant(procedure: Procedure, method: str) -> Procedure:
    """The procedure, made to give up on output that stays flat."""

    def steps(goal: Goal, log: Log, **settings: Any) -> Steps[Ladder, Estimate]:
        inner, patience = procedure(goal, log, **settings), max(PATIENCE, goal.min_observations)
        request, flat, seen = next(inner), False, 0
        while True:
            total = min(request.total, patience) if flat and seen < patience else request.total
            ladder = yield Request(total, request.phase, WHY_WAIT) if flat else request
            seen = ladder.length
            if seen >= request.total:
                try:
                    request = inner.send(ladder)
                except StopIteration as finish:
                    estimate: Estimate = finish.value
                    return estimate
            flat = has_flat_end(ladder)
            if flat and seen >= patience:
                estimate = constant_estimate(ladder, goal.confidence_level, method)
                return with_verdict(estimate, goal.threshold)

    return steps


def has_flat_end(ladder: Ladder) -> bool:
    """Whether the averages are flat, apart from what could be a warm-up."""
    # This is asked at every review, and the last two batches nearly always settle it.
    count = min(ladder.length, _BATCHES)
    if not is_flat(ladder.means(ladder.length * (count + _LAST_TWO) // count)):
        return False
    return is_flat(ladder.batches(0, ladder.length, count).means[count // _LONGEST_WARMUP :])


def constant_estimate(ladder: Ladder, level: float, method: str) -> Estimate:
    """The estimate for a ladder with a flat end."""
    means = ladder.batches(0, ladder.length, min(ladder.length, _BATCHES)).means
    skipped = next(i for i in range(len(means)) if is_flat(means[i:]))
    kept = ladder.batches(ladder.length * skipped // len(means), ladder.length, 1)
    # The mean of one cell has been rounded least, and that of an early cell not at all.
    cell = ladder.batches(kept.start, kept.start + 1, 1).mean
    mean = cell if is_flat(np.array([cell, kept.mean])) else kept.mean
    estimate = interval_about(attrs.evolve(kept, mean=mean), method, level, (0.0, 0.0), 0.0)
    found = constant("averages", kept.stop - kept.start), stuck_at_end(ladder)
    return with_warnings(with_spread(estimate, ladder), *found)


def constant(what: str, count: int) -> Caveat:
    """The warning for an interval of no width."""
    return caveat(
        Status.CONSTANT,
        "The {what} show no variation over {count:,} observations, so the interval has no width "
        "and no stated coverage. That is right for a fixed parameter. If the output counts a rare "
        "event or starts flat, {term.run_longer}.",
        what=what,
        count=count,
    )


def stuck_at_end(ladder: Ladder) -> Caveat | None:
    """As ``stuck``, on averages that are all as wide as the ladder's widest cell."""
    length = ladder.floor(ladder.length)
    width = ladder.width(length - 1)
    # This is asked at every delivery, and the last two cells nearly always settle it.
    if not is_flat(ladder.batches(length - 2 * width, length, 2).means):
        return None
    if width == 1:
        return stuck(ladder.cells()[:length])
    return stuck(ladder.batches(0, length, length // width).means, width)


def stuck(values: Floats, width: int = 1) -> Caveat | None:
    """A warning if the values end in a stretch of one value that is too long to be chance.

    Each stands for ``width`` observations. A rare event's zeros also come in long stretches, but
    then the earlier ones were long too.
    """
    shortest = max(math.ceil(_LEAST_STUCK_SHARE * len(values)), 2)
    if not is_flat(values[-shortest:]) or not len(starts := changes(values)):
        return None
    since, earlier = int(starts[-1]), np.diff(starts, prepend=0) / starts[-1]
    # The earlier stretches, counted as so many equal ones. If that many moves fell at random
    # times, this is the chance that all would come before the final stretch.
    chance = (since / len(values)) ** (1 / float((earlier * earlier).sum()))
    if chance > _STUCK_BY_CHANCE or len(values) - since < _STUCK_FACTOR * since * earlier.max():
        return None
    return stopped_changing((len(values) - since) * width, len(values) * width)


def stopped_changing(count: int, length: int) -> Caveat:
    """The warning for a run of ``length`` whose last ``count`` observations are one value."""
    return caveat(
        Status.STUCK,
        "The output stopped changing: the last {count:,} observations ({share:.0%} of the run) all "
        "have one value, which pulls the estimate toward it. Look for a chain that rejects every "
        "move, a deadlock or a frozen sensor. If the output has truly come to rest, that value is "
        "the answer.",
        count=count,
        share=count / length,
    )
