"""A steady-state quantile, sequential and for a fixed sample.

The share of values at or below a point is a mean, so the adaptive procedure gives its error. An
interval for that share maps back, through the distribution, to one for the quantile. No density is
needed. ``docs/methods.md`` has the details.
"""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.display.formatting import roughly
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import (
    Caveat,
    Phase,
    QuantileEstimate,
    Review,
    Status,
    caveat,
)
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import correlated_standard_error, implied_error, student_t
from skart_stream._base.wording import Message
from skart_stream._engine.consumer import state_of
from skart_stream._engine.method import Gauge, Log, Method, Parameter, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, open_ended, too_short, unsettled
from skart_stream._methods.steps.assessment import LONG_RUN, Assessment, Standard, Stretch, measure
from skart_stream._methods.steps.checks import USE_ALL, contradicted
from skart_stream._methods.steps.flat import WHY_WAIT, constant, stuck
from skart_stream._methods.steps.stopping import (
    FIRST_REVIEW,
    Finding,
    too_wide,
    until_settled_and_precise,
)
from skart_stream._methods.steps.transient import changes_late, find_warmup
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder

_METHOD = "adaptive_quantile"
_MOST_BATCHES = 256
_ODDS_FOR_CUT = 2.0
_MARGIN = 1.3
_WIDENING, _MOST_WIDENING = 0.22, 0.1
_LONG_ARM, _SHORT_ARM = 2.0, 0.25
_LEEWAY_IF_POOLED = 0.15  # The spread between runs already shows the bursts that one run misses.

_FEWEST_BEYOND = 5  # Fewer values past the quantile than this give no estimate at all.
# The standard error of the share in the nearer tail, over that share.
_MOST_ERROR_TO_STOP, _MOST_ERROR_TO_TRUST = 0.2, 0.35
_TO_STOP, _TO_TRUST = Standard(6, 25, 0), Standard(0, 15, 0)
_LATEST_SHARES, _LIMIT = (1 / 2, 1 / 8), 7.0  # As for the contradiction of a mean.
_LEAST_EXCESS = 4.0  # In standard errors of a share.


@attrs.frozen(eq=False)
class Reading:
    """One look at a distribution. ``shares`` are by batch of ``size``, at the median."""

    estimate: QuantileEstimate
    found: Assessment
    shares: Ladder
    size: int
    relative_error: float  # Infinite if the shares do not vary.
    is_constant: bool

    def doubt(self, standard: Standard, most_error: float) -> Caveat | None:
        if self.is_constant:
            return caveat(Status.CONSTANT, WHY_WAIT)
        if self.relative_error < math.inf and (doubt := self.found.doubt(standard, 0.9)):
            return doubt
        if self.relative_error <= most_error:
            return None
        return caveat(
            "sparse_tail",
            "Too few values, or too few separate bursts of them, lie beyond this quantile. About "
            "{needed:,} more observations may be enough.",
            needed=roughly(self.needed(most_error)),
        )

    def short_by(self, most_error: float) -> float:
        """Roughly the factor by which the run must grow for the relative error to fall to this."""
        return 2 if self.relative_error == math.inf else (self.relative_error / most_error) ** 2

    def needed(self, most_error: float) -> float:
        averaged = self.estimate.n_observations - self.estimate.warmup
        return max(self.short_by(most_error) - 1, 0.2) * averaged


class Examined(NamedTuple):
    """What a review finds whatever the goal. The shares are by batch of ``size``."""

    size: int
    start: int
    value: float
    at_value: Stretch
    at_median: Ladder
    unfinished: bool


def _examined(data: Distribution, p: float) -> Examined:
    length = data.length
    size = data.width(length - 1) if data.tiers else -(-length // _MOST_BATCHES)
    first = length % size  # The batches end with the run, and leave out so many at its start.

    # The median shows a biased start best, and the quantile itself may settle later.
    half = first + (length // size // 2) * size
    guesses = data.quantiles(half, [p, 0.5])
    tail, middle = shares_at(data, guesses[0], size, p), shares_at(data, guesses[1], size, 0.5)
    warmups = [find_warmup(each, 0, _ODDS_FOR_CUT) for each in (tail, middle)]
    blurred = -(-(data.blurred_until(guesses[0]) - first) // size)
    latest = max(each.end for each in warmups)
    cut = min(max(math.ceil(_MARGIN * latest), blurred), length // size // 2)
    start = first + cut * size if cut else 0

    (value,) = data.quantiles(start, [p])
    shares = shares_at(data, value, size, p)
    stretch = _sharpened(measure(shares, cut))
    unfinished = blurred > cut or any(each.unfinished for each in warmups)
    return Examined(size, start, value, stretch, middle, unfinished)


def read(data: Distribution, goal: Goal, p: float, examined: Examined | None = None) -> Reading:
    """The interval for the p-quantile, and what is needed to judge whether to trust it.

    Pooled runs come ``examined`` already.
    """
    data = data.prefix(data.floor(data.length))
    size, start, value, stretch, middle, unfinished = examined or _examined(data, p)
    length, level, share = data.length, goal.confidence_level, stretch.batches.mean
    spread = share * (1 - share)
    error = stretch.standard_error / spread if spread > 0 and stretch.standard_error else math.inf
    # A quiet run understates both the quantile and its error, and so stops too soon.
    skewness = stretch.skewness / math.sqrt(stretch.effective_size or 1)
    arm = student_t(level, max(stretch.degrees_of_freedom, 2)) * error
    arm = min(arm * (1 + min(_WIDENING * abs(skewness), _MOST_WIDENING)), 50)
    # Each arm may then grow, and most of all the one on the side of the rare bursts.
    leeway = _LEEWAY_IF_POOLED if examined else 1
    long, short = 1 + leeway * min(_LONG_ARM * abs(skewness), 1), 1 + leeway * _SHORT_ARM
    down, up = (long, short) if skewness > 0 else (short, long)
    logit = math.log(p / (1 - p))
    levels = [1 / (1 + math.exp(-logit - arm * each)) for each in (-1, 1, -down, up)]
    low, high, lower, higher, least, greatest = data.quantiles(start, [*levels, 0, 1])
    # The long arm takes only what the precision leaves, and the other no more than the first had.
    room, even = 0.999 * target_half_width(goal, value), max(value - low, high - value)
    below, above = (room, even) if skewness > 0 else (even, room)
    low, high = min(low, max(lower, value - below)), max(high, min(higher, value + above))
    is_atom = low == high
    low, high = data.widened(start, p, low, high, (levels[1] - levels[0]) / 4)
    estimate = QuantileEstimate(
        p=p,
        value=value,
        low=low,
        high=high,
        confidence_level=level,
        half_width=max(value - low, high - value),
        warmup=start,
        n_observations=length,
        method=_METHOD,
    )
    # An atom far from p is known well, however seldom the values stray from it.
    relative_error = error * max(p, 1 - p) if not is_atom or error == math.inf else 0.0
    found = Assessment(stretch, 0.0, unfinished)
    # Output that repeats exactly puts the same share of every batch below the quantile.
    is_constant = least == greatest or (spread > 0 and not stretch.standard_error)
    return Reading(estimate, found, middle, size, relative_error, is_constant)


def _sharpened(stretch: Stretch) -> Stretch:
    """If the batches are nearly independent, neighbours alone give the error with less noise."""
    means = stretch.batches.means
    if len(means) < _MOST_BATCHES // 4 or stretch.effective_size < len(means) / 2:
        return stretch
    error = (correlated_standard_error(means) + stretch.standard_error) / 2
    return attrs.evolve(stretch, standard_error=error, degrees_of_freedom=len(means) / 2)


def shares_at(data: Distribution, x: float, size: int, p: float) -> Ladder:
    """Of the values at most ``x``. At an atom, of those below it if that is the nearer to p."""
    at_most = data.shares(x, size)
    if not data.has_atom_at(x):
        return Ladder.over(at_most)
    below = data.shares(data.just_below(x), size)
    means = [float(each[len(each) // 2 :].mean()) for each in (at_most, below)]
    gaps = [abs(mean - p) if 0 < mean < 1 else 1 for mean in means]
    return Ladder.over(below if gaps[1] < gaps[0] else at_most)


def _checked(reading: Reading, data: Distribution) -> QuantileEstimate:
    estimate = reading.estimate
    count = estimate.n_observations - estimate.warmup
    flat = constant("batches", count) if reading.is_constant else None
    values, width = data.prefix(data.floor(data.length)).fingerprints()
    return with_warnings(estimate, flat, stuck(values, width))


def quantile_on(data: Distribution, level: float, p: float = 0.5, **_: Any) -> QuantileEstimate:
    """One review, of all of a distribution."""
    reading = read(data, Goal(confidence_level=level), p)
    estimate = _checked(reading, data)
    if reading.is_constant:
        return estimate
    late = changes_late(reading.shares, reading.found.stretch.batches.start)
    reading = attrs.evolve(reading, found=attrs.evolve(reading.found, ends_otherwise=late))
    return unless_too_short(estimate, reading, is_one_run=True)


def unless_too_short(
    estimate: QuantileEstimate, reading: Reading, is_one_run: bool = False
) -> QuantileEstimate:
    """``estimate``, marked as too short if this one look at finished data says so."""
    if doubt := reading.doubt(_TO_TRUST, _MOST_ERROR_TO_TRUST):
        if doubt.code == "sparse_tail":
            message = "The run is too short for this quantile, so the interval may well miss."
            return with_warnings(estimate, caveat(Status.INSUFFICIENT_DATA, message), doubt)
        needed = max(reading.needed(_MOST_ERROR_TO_STOP), estimate.n_observations)
        short = too_short(needed) if reading.found.shows_its_need else open_ended(estimate)
        if not is_one_run:  # The end of several runs joined is only the last run's.
            return with_warnings(estimate, short, doubt)
        return with_warnings(estimate, *unsettled(doubt, short, reading.shares, reading.size))
    return estimate


def quantile(
    goal: Goal, log: Log, p: float = 0.5, first_review: int = LONG_RUN
) -> Steps[Distribution, QuantileEstimate]:
    def look(goal: Goal, data: Distribution) -> Finding[QuantileEstimate]:
        reading = read(data, goal, p)
        estimate, doubt = reading.estimate, reading.doubt(_TO_STOP, _MOST_ERROR_TO_STOP)
        target = target_half_width(goal, estimate.value)
        review = Review(
            phase=Phase.PRECISION,
            passed=estimate.half_width <= target,
            n_observations=estimate.n_observations,
            batch_size=reading.size,
            batch_count=len(reading.found.stretch.batches.means),
            warmup=estimate.warmup,
            mean=estimate.value,
            low=estimate.low,
            high=estimate.high,
            half_width=estimate.half_width,
            standard_error=implied_error(estimate.half_width, goal.confidence_level),
        )
        return Finding(
            review,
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
    reading = read(data, Goal(confidence_level=0.9), p)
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
    arguments.count(
        f"The number of observations for {name}={share!r}", 25 / min(share, 1 - share) // 1
    )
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
