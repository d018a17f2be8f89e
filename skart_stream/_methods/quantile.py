"""A steady-state quantile, sequential and for a fixed sample: when to trust a ``Reading``."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, QuantileEstimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import correlated_standard_error, implied_error, student_t
from skart_stream._base.wording import Message
from skart_stream._engine.consumer import state_of
from skart_stream._engine.method import Gauge, Log, Method, Parameter, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, open_ended, too_short, unsettled
from skart_stream._methods.steps.assessment import LONG_RUN, Standard
from skart_stream._methods.steps.checks import USE_ALL, contradicted
from skart_stream._methods.steps.flat import constant, stuck
from skart_stream._methods.steps.interval import Span
from skart_stream._methods.steps.quantile_reading import Reading, shares_at
from skart_stream._methods.steps.stopping import (
    FIRST_REVIEW,
    Finding,
    too_wide,
    until_settled_and_precise,
)
from skart_stream._methods.steps.transient import changes_late
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder

_FEWEST_BEYOND = 5  # Fewer values past the quantile than this give no estimate at all.
# The standard error of the share in the nearer tail, over that share.
_MOST_ERROR_TO_STOP, _MOST_ERROR_TO_TRUST = 0.2, 0.35
_TO_STOP, _TO_TRUST = Standard(6, 25, 0), Standard(0, 15, 0)
_LATEST_SHARES, _LIMIT = (1 / 2, 1 / 8), 7.0  # As for the contradiction of a mean.
_LEAST_EXCESS = 4.0  # In standard errors of a share.


def _checked(reading: Reading, data: Distribution) -> QuantileEstimate:
    estimate = reading.estimate
    count = estimate.n_observations - estimate.warmup
    flat = constant("batches", count) if reading.is_constant else None
    values, width = data.prefix(data.floor(data.length)).fingerprints()
    return with_warnings(estimate, flat, stuck(values, width))


def quantile_on(data: Distribution, level: float, p: float = 0.5, **_: Any) -> QuantileEstimate:
    """One review, of all of a distribution."""
    reading = Reading(data, Goal(confidence_level=level), p)
    estimate = _checked(reading, data)
    return estimate if reading.is_constant else unless_too_short(estimate, reading)


def unless_too_short(estimate: QuantileEstimate, reading: Reading) -> QuantileEstimate:
    """``estimate``, marked as too short if this one look at finished data says so."""
    shares = reading.at_median  # None for runs joined, whose end is only the last run's.
    if shares is not None:
        late = changes_late(shares, reading.found.stretch.batches.start)
        reading.found = attrs.evolve(reading.found, ends_otherwise=late)
    if (doubt := reading.doubt(_TO_TRUST, _MOST_ERROR_TO_TRUST)) is None:
        return estimate
    if doubt.code == "sparse_tail":
        message = "The run is too short for this quantile, so the interval may well miss."
        return with_warnings(estimate, caveat(Status.INSUFFICIENT_DATA, message), doubt)
    needed = max(reading.needed(_MOST_ERROR_TO_STOP), estimate.n_observations)
    short = too_short(needed) if reading.found.shows_its_need else open_ended(estimate)
    doubts = (short, doubt) if shares is None else unsettled(doubt, short, shares, reading.size)
    return with_warnings(estimate, *doubts)


def quantile(
    goal: Goal, log: Log, p: float = 0.5, first_review: int = LONG_RUN
) -> Steps[Distribution, QuantileEstimate]:
    def look(goal: Goal, data: Distribution) -> Finding[QuantileEstimate]:
        reading = Reading(data, goal, p)
        estimate, doubt = reading.estimate, reading.doubt(_TO_STOP, _MOST_ERROR_TO_STOP)
        target = target_half_width(goal, estimate.value)
        count = len(reading.found.stretch.batches.means)
        span = Span(estimate.warmup, estimate.n_observations, reading.size, count)
        error = implied_error(estimate.half_width, goal.confidence_level)
        return Finding(
            span.interval_review(estimate, estimate.half_width <= target, error),
            doubt,
            lambda: _shortfall(estimate, target),
            lambda: _checked(reading, data),
            partial(_between, data, p),
            reading.short_by(_MOST_ERROR_TO_STOP),
        )

    # Even independent values need so many for the share in the tail to be known well enough.
    fewest = math.ceil(max(p, 1 - p) / min(p, 1 - p) / _MOST_ERROR_TO_STOP**2)
    return until_settled_and_precise(goal, log, max(first_review, fewest, first_sample(p)), look)


def _shortfall(estimate: QuantileEstimate, target: float) -> str:
    template = too_wide(estimate.half_width, target)
    if estimate.value in (estimate.low, estimate.high):
        template += (
            " The quantile lies near a step between two values that the output takes, and may stay "
            "in doubt for very long. A precision as wide as that step would be met."
        )
    if estimate.low <= 0 <= estimate.high:
        template += " If the quantile can be zero, set {term.absolute_precision}."
    return Message(template)


def _contradiction(estimate: QuantileEstimate, data: Distribution, start: int) -> Caveat | None:
    """Whether the later values' quantile lies far outside the interval, by its own error too."""
    size, surplus = data.width(data.length - 1), data.length - start
    for share in _LATEST_SHARES:
        count = min(max(math.ceil(share * surplus / size), 4) * size, surplus)
        count -= count % size
        later = data.length - count
        (value,) = data.quantiles(later, [estimate.p]) if count else (estimate.value,)
        if estimate.low <= value <= estimate.high or count * min(estimate.p, 1 - estimate.p) < 30:
            continue
        is_higher = value > estimate.value
        arm = estimate.high - estimate.value if is_higher else estimate.value - estimate.low
        averaged = estimate.n_observations - estimate.warmup
        own_error = implied_error(max(arm, estimate.half_width / 2), estimate.confidence_level)
        reach = _LIMIT * own_error * math.sqrt(1 + averaged / count)
        # The later values must also put clearly too small a share on the near side of the interval.
        edge = estimate.high if is_higher else data.just_below(estimate.low)
        shares = data.shares(edge, size)[-(count // size) :]
        parts = Ladder.over(shares).batches(0, len(shares), min(len(shares), 16))
        error = correlated_standard_error(parts.means) if len(shares) > 2 else 0
        error = max(error, math.sqrt(estimate.p * (1 - estimate.p) / count))
        excess = estimate.p - parts.mean if is_higher else parts.mean - estimate.p
        if abs(value - estimate.value) > reach and excess > _LEAST_EXCESS * error:
            return contradicted(count, value, estimate.value, "has a quantile of", USE_ALL)
    return None


def _between(data: Distribution, p: float, boundaries: Positions) -> Floats:
    spans = itertools.pairwise(boundaries.tolist())
    return np.ravel([data.prefix(data.ceil(b)).quantiles(data.floor(a), [p]) for a, b in spans])


def _gauge(data: Distribution, p: float = 0.5) -> Gauge:
    reading = Reading(data, Goal(confidence_level=0.9), p)
    estimate, stretch = reading.estimate, reading.found.stretch
    degrees = max(stretch.degrees_of_freedom, 2)
    width = 0 if reading.is_constant else estimate.high - estimate.low
    # Any gap in the output's values shows between levels that are half a standard error apart.
    levels = np.clip(p + stretch.standard_error * np.linspace(-3.5, 3.5, 15), 0, 1)
    return Gauge(
        value=estimate.value,
        error=width / 2 / student_t(0.9, degrees),
        degrees=degrees,
        warmup=estimate.warmup,
        doubt=reading.doubt(_TO_STOP, _MOST_ERROR_TO_STOP),
        is_constant=reading.is_constant,
        series=shares_at(data, estimate.value, reading.size, p),
        between=partial(_between, data, p),
        step=float(np.diff(data.quantiles(estimate.warmup, levels.tolist())).max()),
    )


def first_sample(p: float = 0.5, **_: Any) -> int:
    return max(math.ceil(_FEWEST_BEYOND / min(p, 1 - p) - 1e-6), FEWEST_VALUES)


def checked_p(name: str, p: object) -> float:
    share = arguments.fraction(name, p)
    fewest = 25 / min(share, 1 - share) // 1
    arguments.count(f"The number of observations for {name}={share!r}", fewest)
    return share


QUANTILE = Method(
    name="quantile",
    kind="QuantileSession",
    parameters={"p": Parameter(0.5, checked_p), "first_review": FIRST_REVIEW},
    summary=lambda resolution, **_: Distribution.empty(resolution),
    first_sample=first_sample,
    steps=quantile,
    best_estimate=quantile_on,
    contradiction=_contradiction,
    gauge=_gauge,
    decides=True,
)


class QuantileSession(Session[QuantileEstimate], method=QUANTILE):
    """Runs until a steady-state quantile is known well enough. ``p=0.95`` is the 95th percentile.

    The other arguments and the methods are as for ``AdaptiveSession``, but the precision applies to
    the quantile. Memory grows only with the logarithm of the run's length.

    >>> from skart_stream import processes
    >>> session = QuantileSession(0.95, relative_precision=0.05)
    >>> estimate = session.run(processes.create("mm1_wait_50", rng=1))
    >>> estimate.low < 4.605 < estimate.high
    True
    """

    __slots__ = ()

    def __init__(
        self,
        p: float,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
    ) -> None:
        self._open(locals())

    @property
    def p(self) -> float:
        """The share of the output that lies at or below the quantile."""
        share: float = self._intake.state.settings.get("p", 0.5)
        return share

    def quantile(self, q: float) -> QuantileEstimate:
        """Estimate any other quantile from the same run. Check the result's ``converged``."""
        return state_of(self).best_estimate(p=checked_p("q", q))
