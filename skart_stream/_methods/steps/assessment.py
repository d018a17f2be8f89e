"""One review by the adaptive procedure: the warm-up, the interval, and whether the run has settled.

``docs/methods.md`` states it, with the reason for each constant.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.statistics import span, standard_deviation, student_t
from skart_stream._methods.steps.interval import interval_about
from skart_stream._methods.steps.scales import BATCHES, Stretch, measure
from skart_stream._methods.steps.transient import changes_late, find_warmup
from skart_stream._summaries.ladder import Ladder

# From this length the warm-up is found without a model. The run is too short for that before.
LONG_RUN = 6400

_LATEST_CROSSING = BATCHES // 32
_MSER_BATCHES = 64
_LATEST_TRANSIENT = 0.4  # As a share of the run. One that ends later may not have ended.
_LEAST_GAIN = 5  # In the variance of the mean.
_UNLIKE = 3  # In standard deviations.

# Of the whole run's batches, only the opening ones and the second half as one are ever looked at.
_OPENING = int(_LATEST_TRANSIENT * BATCHES) // 4 + 1
_MARKS = np.array([*range(_OPENING + 1), BATCHES // 2, BATCHES], dtype=np.int64)

_STEEPEST_SLOPE = 3.0
_MOST_SIZE_FOR_SKEWNESS = 100
_Z_90 = 1.645

_WIDENING, _MOST_WIDENING = 1.5, 0.25
_LONG_ARM, _MOST_LONG_ARM = 2.0, 1.5
_GIVEN_BACK = 0.3  # By the short arm, as a share of what the long arm gained.

_NO_STEADY_STATE = "It may still be warming up, move very slowly, or have no steady state."


@attrs.frozen
class Standard:
    """What it takes for a run to have settled."""

    degrees_of_freedom: float
    effective_size: float
    size_per_squared_skewness: float


# A sequential run stops when it first looks good, so it needs more than a run of a given length.
STRICT, FOR_SHORT_RUNS = Standard(10, 30, 50), Standard(0, 15, 15)


@attrs.frozen(eq=False)
class Assessment:
    """The run after its warm-up. ``shift`` and ``unfinished`` are as in ``Warmup``."""

    stretch: Stretch
    shift: float = 0.0
    unfinished: bool = False
    ends_otherwise: bool = False

    @classmethod
    def of(cls, ladder: Ladder) -> Assessment:
        if ladder.length >= LONG_RUN:
            return cls(after_warmup(ladder))
        end, shift, unfinished = find_warmup(ladder)
        return cls(measure(ladder, end), shift, unfinished, changes_late(ladder, end))

    def size_needed(self, standard: Standard, confidence_level: float) -> float:
        """Skewed output hides its variance in rare excursions, and more so from a higher level."""
        extra = standard.size_per_squared_skewness * self.stretch.skewness**2
        extra = min(extra, _MOST_SIZE_FOR_SKEWNESS)
        return standard.effective_size + extra * student_t(confidence_level, math.inf) / _Z_90

    def doubt(self, standard: Standard, confidence_level: float) -> Caveat | None:
        """Why the run has not settled, if it has not."""
        stretch = self.stretch
        if stretch.standard_error == 0:
            return caveat("correlated", "After the warm-up, the batch means show no variation.")
        if abs(stretch.slope_score) >= _STEEPEST_SLOPE:
            way = "up" if stretch.slope_score > 0 else "down"
            template = "The output drifts {way} through the run. " + _NO_STEADY_STATE
            return caveat("trend", template, way=way)
        if self.unfinished:
            return caveat("trend", "The warm-up seems to last for half of the run or more.")
        if self.ends_otherwise:
            return caveat("trend", "The output changes toward the end of the run. Plot it.")
        if (
            stretch.effective_size < standard.effective_size
            or stretch.degrees_of_freedom < standard.degrees_of_freedom
        ):
            if not standard.degrees_of_freedom:  # Too few values to tell drift from correlation.
                message = "The run is worth only a handful of independent values."
                return caveat("correlated", message)
            return caveat("trend", "The output drifts over much of the run. " + _NO_STEADY_STATE)
        if stretch.effective_size < self.size_needed(standard, confidence_level):
            return caveat(
                "correlated",
                "The run is worth too few independent values for output this skewed "
                "(skewness {skewness:.1f}).",
                skewness=stretch.skewness,
            )
        return None

    def interval(self, method: str, confidence_level: float, target: float = math.inf) -> Estimate:
        """Symmetric as far as a stopping rule goes. The skewed side then takes the room left."""
        stretch, z = self.stretch, student_t(confidence_level, math.inf)
        error = stretch.standard_error
        # The skewness of the mean, and the term of the Edgeworth series by which it costs coverage.
        skewness = stretch.skewness / math.sqrt(stretch.effective_size or 1)
        term = skewness**2 * max(z**4 + 2 * z**2 - 3, 0) / 18
        even = student_t(confidence_level, max(stretch.degrees_of_freedom, 2)) * error
        even *= 1 + min(_WIDENING * term, _MOST_WIDENING)
        long = even * (1 + min(_LONG_ARM * abs(skewness), _MOST_LONG_ARM))
        # A little inside the target, so that rounding cannot take the half-width over it.
        long = max(even, min(long, 0.999 * target))
        short = even - _GIVEN_BACK * (long - even)
        below, above = (short, long) if skewness > 0 else (long, short)
        below, above = below + max(-self.shift, 0), above + max(self.shift, 0)
        return interval_about(stretch.batches, below, above, error, confidence_level, method)


def after_warmup(ladder: Ladder) -> Stretch:
    """A long run after a short cut, or after a long cut that drops a transient and gains much."""
    length = ladder.length
    means = ladder.means(length * _MARKS // BATCHES)
    crossing, side = _first_crossing(means[:_LATEST_CROSSING].tolist(), level=means.item(-1))
    short = measure(ladder, 2 * crossing * length // BATCHES)

    # MSER stops where the bias sinks into the noise of one batch, which is too soon: so cut twice
    # as much. It also likes to cut a queue's longest excursion: so only when the gain is large.
    start = short.batches.start
    dropped = _mser(short.batches.means.reshape(_MSER_BATCHES, -1).sum(axis=1))
    end = start + (length - start) * dropped // _MSER_BATCHES
    if dropped == 0 or end > _LATEST_TRANSIENT * length:
        return short
    long = measure(ladder, min(2 * end, length // 2))
    # A run that starts on one side and stays there is evidence enough for a cut on that side.
    evident = crossing == _LATEST_CROSSING and side * (short.batches.mean - long.batches.mean) > 0
    gain = 1 if evident else _LEAST_GAIN
    gains = 0 < long.standard_error * gain**0.5 < short.standard_error
    return long if gains and _is_unlike(means[: BATCHES * end // length // 4 + 1], long) else short


def _is_unlike(opening: Floats, rest: Stretch) -> bool:
    """Whether the run opens otherwise than it goes on. If not, MSER has found a real event."""
    offsets = opening - rest.batches.mean
    error = rest.standard_error * math.sqrt(BATCHES / len(opening))
    swing = np.abs(offsets).mean()
    usual = standard_deviation(rest.batches.means)
    return bool(abs(offsets.mean()) > _UNLIKE * error or swing > _UNLIKE * usual)


def _first_crossing(opening: list[float], level: float) -> tuple[int, int]:
    """The first batch to reach the level, and the side of it where the run began."""
    side = (opening[0] > level) - (opening[0] < level)
    crossed = (i for i, mean in enumerate(opening) if side * (mean - level) <= 0)
    return next(crossed, _LATEST_CROSSING), side


def _mser(means: Floats) -> int:
    """How many batches to drop, up to half, to make the naive standard error of the rest least."""
    scale = span(means)
    if scale == 0:
        return 0
    # Measured from the last batch, so that a wild first one costs the others no digits.
    backwards = (means[::-1] - means[-1]) / scale
    counts, sums = np.arange(1.0, len(means) + 1), backwards.cumsum()
    errors = ((backwards * backwards).cumsum() - sums * sums / counts) / (counts * counts)
    return int(errors[::-1][: len(means) // 2 + 1].argmin())
