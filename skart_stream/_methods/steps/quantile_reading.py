"""One look at a distribution: a quantile's warm-up, value and interval.

The share of values at or below a point is a mean, so the adaptive procedure gives its error. An
interval for that share maps back, through the distribution, to one for the quantile. No density is
needed. ``docs/methods.md`` has the details.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs

from skart_stream._base.display.formatting import roughly
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.results.outcomes import Caveat, Status, caveat
from skart_stream._base.statistics import correlated_standard_error, student_t
from skart_stream._methods.steps.assessment import Assessment, Standard, Stretch, measure
from skart_stream._methods.steps.flat import WHY_WAIT
from skart_stream._methods.steps.interval import ceil_div, quantile_estimate
from skart_stream._methods.steps.transient import find_warmup
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder

_METHOD = "adaptive_quantile"
_MOST_BATCHES = 256
_ODDS_FOR_CUT = 2.0
_MARGIN = 1.3
_WIDENING, _MOST_WIDENING = 0.22, 0.1
_LONG_ARM, _SHORT_ARM = 2.0, 0.25
_LEEWAY_IF_POOLED = 0.15  # The spread between runs already shows the bursts that one run misses.


class Examined(NamedTuple):
    """What a look finds whatever the goal. ``found`` is of the shares that lie under ``value``."""

    start: int
    value: float
    found: Assessment
    at_median: Ladder | None = None  # The shares under the median, if this is one run.
    size: int = 1  # Of the batches that the shares are of.


class Reading:
    """The interval for the p-quantile, and what is needed to judge whether to trust it.

    ``relative_error`` is that of the share in the nearer tail, and infinite if that does not vary.
    """

    def __init__(
        self, data: Distribution, goal: Goal, p: float, pooled: Examined | None = None
    ) -> None:
        data = data.prefix(data.floor(data.length))
        start, value, self.found, self.at_median, self.size = pooled or _examined(data, p)
        stretch, level = self.found.stretch, goal.confidence_level
        spread = stretch.batches.mean * (1 - stretch.batches.mean)
        error = (stretch.standard_error / spread if spread > 0 else 0) or math.inf
        # A quiet run understates both the quantile and its error, and so stops too soon.
        skewness = stretch.skewness / math.sqrt(stretch.effective_size or 1)
        arm = student_t(level, max(stretch.degrees_of_freedom, 2)) * error
        arm = min(arm * (1 + min(_WIDENING * abs(skewness), _MOST_WIDENING)), 50)
        # Each arm may then grow, and most of all the one on the side of the rare bursts.
        leeway = _LEEWAY_IF_POOLED if pooled else 1
        long, short = 1 + leeway * min(_LONG_ARM * abs(skewness), 1), 1 + leeway * _SHORT_ARM
        down, up = (long, short) if skewness > 0 else (short, long)
        logit = math.log(p / (1 - p))
        levels = [1 / (1 + math.exp(-logit - arm * each)) for each in (-1, 1, -down, up)]
        low, high, lower, higher, least, greatest = data.quantiles(start, [*levels, 0, 1])
        # The long arm takes only what the precision leaves. The other stays within the even arm.
        room, even = 0.999 * target_half_width(goal, value), max(value - low, high - value)
        below, above = (room, even) if skewness > 0 else (even, room)
        low, high = min(low, max(lower, value - below)), max(high, min(higher, value + above))
        is_atom = low == high
        low, high = data.widened(start, p, low, high, (levels[1] - levels[0]) / 4)
        self.estimate = quantile_estimate(_METHOD, p, level, (value, low, high), start, data.length)
        # An atom far from p is known well, however seldom the values stray from it.
        self.relative_error = error * max(p, 1 - p) if not is_atom or error == math.inf else 0.0
        # Output that repeats exactly puts the same share of every batch below the quantile.
        self.is_constant = least == greatest or (spread > 0 and not stretch.standard_error)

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


def _examined(data: Distribution, p: float) -> Examined:
    length = data.length
    size = data.width(length - 1) if data.tiers else ceil_div(length, _MOST_BATCHES)
    first = length % size  # The batches end with the run, and leave out so many at its start.

    # The median shows a biased start best, and the quantile itself may settle later.
    half = first + (length // size // 2) * size
    guesses = data.quantiles(half, [p, 0.5])
    tail, middle = shares_at(data, guesses[0], size, p), shares_at(data, guesses[1], size, 0.5)
    warmups = [find_warmup(each, 0, _ODDS_FOR_CUT) for each in (tail, middle)]
    blurred = ceil_div(data.blurred_until(guesses[0]) - first, size)
    latest = max(each.end for each in warmups)
    cut = min(max(math.ceil(_MARGIN * latest), blurred), length // size // 2)
    start = first + cut * size if cut else 0

    (value,) = data.quantiles(start, [p])
    stretch = _sharpened(measure(shares_at(data, value, size, p), cut))
    unfinished = blurred > cut or any(each.unfinished for each in warmups)
    return Examined(start, value, Assessment(stretch, 0.0, unfinished), middle, size)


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
