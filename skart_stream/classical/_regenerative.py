"""The regenerative method: a run's cycles (section 3.3), and the mean from them (3.3.1)."""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
)
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array, errors_from
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import announce
from skart_stream._methods.steps.flat import stuck
from skart_stream.classical._inputs import one_run, sums
from skart_stream.classical._interval import Sample, dependent, skewed

_ENOUGH_CYCLES = 30
# Rounding makes continuous output repeat itself now and then, which is no sign of a state.
_FEWEST_VISITS = 10
_LONGEST_UNFINISHED = 0.25  # As a share of the complete cycles' length.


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
    cycles = Cycles(data, discard, state, starts, fewest=2)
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
        batch_count=count,  # The chapter's normal quantile is the limit of Student's for these.
        findings=[*cycles.findings(residuals, _ENOUGH_CYCLES), skewed(residuals, "cycles")],
    )
    return announce(estimate)


class Cycles:
    """The ``values`` of the complete cycles, which begin ``warmup`` observations into the run."""

    def __init__(
        self, data: Chunk, discard: int, state: float | None, starts: Chunk | None, *, fewest: int
    ) -> None:
        values, discard = one_run(data, discard, fewest + 1)
        if starts is None:
            state = _commonest(values) if state is None else arguments.finite("state", state)
            points, what = np.flatnonzero(values == state), f"visits to {state:g}"
        elif state is None:
            points, what = _positions(starts, discard + len(values)) - discard, "starts"
            points = points[points >= 0]
        else:
            raise InvalidArgumentError("Give state or starts, not both.")
        if len(points) <= fewest:
            needed = math.ceil(len(values) * ((fewest + 1) / max(len(points), 1) - 1))
            raise NotEnoughDataError(
                f"The method needs {fewest:,} complete cycles, and so {fewest + 1:,} {what}. The "
                f"run has {len(points):,}. Get about {needed:,} more observations, or let cycles "
                "begin at a state that occurs more often.",
                needed,
            )
        first, last = int(points[0]), int(points[-1])
        self.values, self.edges, self.warmup = values[first:last], points - first, discard + first
        self.unfinished = len(values) - last  # The observations after the last complete cycle.

    def findings(self, residuals: Floats, enough: int) -> list[Caveat | None]:
        """Checks on the cycles, where ``residuals`` has a total of mean zero for each."""
        advice = (
            "The process does not regenerate (start afresh) where these cycles begin. Choose other "
            "points with state or starts, or use a method without cycles, such as batch_means."
        )
        return [stuck(self.values), self._too_few(enough), dependent(residuals, "cycles", advice)]

    def _too_few(self, enough: int) -> Caveat | None:
        count = len(self.edges) - 1
        if count < enough:
            finding = "There are only {count:,} complete cycles, of the {enough:,} that are needed"
        elif self.unfinished > _LONGEST_UNFINISHED * len(self.values):
            finding = "The last {unfinished:,} observations finish no cycle, and are left out"
        else:
            return None
        return caveat(
            "few_cycles",
            finding + ", so the interval may well miss the true value. Check that the model has a "
            "steady state, and run longer.",
            count=count,
            enough=enough,
            unfinished=self.unfinished,
        )


def _commonest(values: Floats) -> float:
    states, visits = np.unique(values, return_counts=True)
    if visits.max() < _FEWEST_VISITS:
        raise InvalidObservationError(
            "Found no regeneration points, where the process starts afresh: no value, such as a "
            f"wait of zero, recurs {_FEWEST_VISITS} times or more. Run longer, say where cycles "
            "begin (in Python, with state or starts), or use a method without cycles, such as "
            "batch_means."
        )
    return float(states[visits.argmax()])


def _positions(starts: Chunk, length: int) -> Positions:
    """Positions from 0, given as such or as one flag for each observation."""
    with errors_from("starts"):
        points = as_checked_array(starts)
    if len(points) == length and np.isin(points, (0, 1)).all():
        return np.flatnonzero(points)
    if ((points < 0) | (points > length) | (points % 1 != 0)).any() or (np.diff(points) <= 0).any():
        raise InvalidArgumentError(
            f"starts must be whole numbers from 0 to {length:,} in increasing order, or else True "
            f"or False for each of the {length:,} observations."
        )
    return points.astype(np.int64)
