"""One review by the adaptive procedure: the warm-up, the interval, and whether the run has settled.

The error of the mean is judged on every scale at once. ``docs/methods.md`` states the procedure,
with the reason for each constant.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import roughly
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.statistics import (
    autocovariances,
    deviations,
    skewness,
    skewness_from_sums,
    slope_score,
    span,
    standard_deviation,
    student_t,
)
from skart_stream._methods.steps.interval import interval_about
from skart_stream._methods.steps.transient import changes_late, find_warmup
from skart_stream._summaries.ladder import Batches, Ladder

BATCHES = 512
_FEWEST_FOR_SEQUENCE = 32
_FEWEST_FOR_CORRELATION = 12
_BATCHES_PER_DEGREE = 2
_SCALE_SCORE = 2.2  # How far, in standard deviations, a coarser scale must exceed a finer one.

# The batch counts of the coarser scales. Their batches are formed in one row, a scale at a time.
_COUNTS = 256, 128, 64, 32, 16, 8
_FIRSTS = np.cumsum([0, *_COUNTS[:-1]])
_SIZES = np.repeat([BATCHES // count for count in _COUNTS], _COUNTS)
_STARTS = np.concatenate([np.arange(0, BATCHES, BATCHES // count) for count in _COUNTS])
_STOPS = _STARTS + _SIZES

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
_SIZE_OF_A_WALK = 8  # A random walk of any length nearly always seems to be worth fewer values.

_WIDENING, _MOST_WIDENING = 1.5, 0.25
_LONG_ARM, _MOST_LONG_ARM = 2.0, 1.5
_GIVEN_BACK = 0.3  # By the short arm, as a share of what the long arm gained.

_LATE_BATCHES, _STANDS_OUT = 128, 2.0
_ZOOM, _TOO_FEW = 8, 4  # A late change that covers too few batches is looked at so much closer.

_NO_STEADY_STATE = "It may still be warming up, move very slowly, or have no steady state."


@attrs.frozen(eq=False)
class Stretch:
    """What up to 512 batches say about their mean."""

    batches: Batches
    standard_error: float = 0.0
    degrees_of_freedom: float = 0.0
    # How many independent batches would give this standard error.
    effective_size: float = 0.0
    skewness: float = 0.0
    slope_score: float = 0.0  # The slope through eight large batches, in its own standard errors.


def measure(ladder: Ladder, start: int) -> Stretch:
    """From ``start`` to the end of the ladder."""
    length = ladder.length - start
    count = length if length < 2 * BATCHES else BATCHES
    batches = ladder.batches(start, ladder.length, count)
    means, scale = deviations(batches.means)
    if scale == 0:
        return Stretch(batches)
    squares = means * means
    total = float(squares.sum())
    if count < length:
        variance, degrees, longest = _on_every_scale(means)
        skew = skewness_from_sums(total, float((squares * means).sum()), count)
    else:  # On the values themselves, and then on batches that are still short beside the window.
        variance, degrees, skew = total / (count * (count - 1)), count - 1.0, skewness(means)
        if count >= _FEWEST_FOR_CORRELATION:
            variance, degrees = initial_sequence(means)
        # Noise ends the sequence too soon, and so hides a slow component. Batches have less noise.
        fewer = max(round(_BATCHES_PER_DEGREE * degrees), _FEWEST_FOR_SEQUENCE)
        if 2 * fewer <= count:
            longer, unit = deviations(ladder.batches(start, ladder.length, fewer).means)
            coarse, coarse_degrees = initial_sequence(longer)
            variance = max(variance, coarse * (unit / scale) ** 2)
            degrees = (degrees + coarse_degrees) / 2
        parts = ladder.batches(start, ladder.length, min(count, _COUNTS[-1]))
        longest = (parts.means - batches.mean) / scale
    slope = slope_score(longest.tolist()) / math.sqrt(len(longest) * variance)
    error = scale * math.sqrt(variance)
    return Stretch(batches, error, degrees, total / count / variance, skew, slope)


def _on_every_scale(means: Floats) -> tuple[float, float, Floats]:
    """As ``initial_sequence`` for 512 centred means, with the means of the longest batches."""
    variance, degrees = initial_sequence(means)
    # A faint slow component is lost in the noise of short batches, and stands out in long ones.
    running = np.zeros(BATCHES + 1)
    means.cumsum(out=running[1:])
    longer = (running[_STOPS] - running[_STARTS]) / _SIZES
    totals = np.add.reduceat(longer * longer, _FIRSTS).tolist()
    for count, each in zip(_COUNTS, totals, strict=True):
        plain, spread = each / (count * (count - 1)), 2 / (9 * (count - 1))
        # The quantile of χ²/degrees at that score, by Wilson and Hilferty's approximation.
        if plain > variance * (1 - spread + _SCALE_SCORE * math.sqrt(spread)) ** 3:
            merged = means.reshape(max(count, _FEWEST_FOR_SEQUENCE), -1).mean(axis=1)
            coarse, coarse_degrees = initial_sequence(merged)
            variance, degrees = max(plain, coarse), min(degrees, coarse_degrees, count - 1)
    return variance, degrees, longer[-_COUNTS[-1] :]


def initial_sequence(centred: Floats) -> tuple[float, float]:
    """The variance of the mean by Geyer's initial monotone sequence, and its degrees of freedom.

    Autocovariances are summed in pairs for as long as those stay positive. That is a flat window
    of some width, which has count/width degrees of freedom and loses width/count to the mean.
    """
    count = len(centred)
    total, width = summed_covariances(autocovariances(centred, count // 4 * 2))
    return total / count / max(1 - width / count, 0.2), count / width


def summed_covariances(covariances: Floats) -> tuple[float, int]:
    """The sum over the window, from an even number of lags, and the window's width."""
    pairs = covariances[::2] + covariances[1::2]
    kept = smallest = pairs.item(0)
    width = 3
    for pair in pairs[1:].tolist():
        if pair <= 0:
            break
        smallest = pair if pair < smallest else smallest
        kept, width = kept + smallest, width + 4
    # Strong negative correlation could take the sum to zero, or below.
    own = covariances.item(0)
    return max(2 * kept - own, own / 4), width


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

    @property
    def shows_its_need(self) -> bool:
        """Whether the run can tell how long it must be. Output that drifts or wanders cannot."""
        is_level = abs(self.stretch.slope_score) < _STEEPEST_SLOPE
        is_steady = is_level and not (self.unfinished or self.ends_otherwise)
        return is_steady and self.stretch.effective_size >= _SIZE_OF_A_WALK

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
            return caveat("trend", "The output may be drifting, with no clear end to its warm-up.")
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
        arms = below + max(-self.shift, 0), above + max(self.shift, 0)
        return interval_about(stretch.batches, method, confidence_level, arms, error)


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


def end_stands_out(means: Floats) -> bool:
    """Whether the last of these lies much further out than any in their first three quarters."""
    earlier = means[: -len(means) // 4]
    low, high = earlier.min(initial=np.inf), earlier.max(initial=-np.inf)
    return bool(abs(means[-1] - (low + high) / 2) > _STANDS_OUT * (high - low) / 2 > 0)


def late_change(ladder: Ladder, span: float = 1) -> Caveat | None:
    """A warning if the run would have settled but for its end. A value is ``span`` observations.

    Read backwards, a ramp-down is a transient, so the rule for a warm-up finds its length.
    """
    length = ladder.floor(ladder.length)
    window, count = length - length // 3, 0  # The first third may be a start-up.
    if not changes_late(ladder, length - window):
        return None
    while True:
        parts = min(window // ladder.width(length - 1), _LATE_BATCHES)
        means = ladder.batches(length - window, length, parts).means
        end = find_warmup(Ladder.over(means[::-1])).end
        count = math.ceil(end * window / parts) or count
        if not 0 < end <= _TOO_FEW or parts < _LATE_BATCHES:
            break
        window //= _ZOOM
    before = ladder.prefix(ladder.floor(length - count))
    if not count or Assessment.of(before).doubt(FOR_SHORT_RUNS, 0.9):
        return None
    return caveat(
        "trend",
        "The output changes toward the end of the run, over about the last {count:,} observations. "
        "Only if you know that this is a ramp-down, drop it from the finished run with "
        "{term.discard_end:{count}}, plus any that you dropped already. If it may be an overload "
        "or a long excursion, dropping it would hide that: plot the output, and run longer.",
        count=roughly(math.ceil(count * span)),
    )
