"""Regular cycles, such as a daily load: averaging over whole ones, and noticing one."""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.statistics import deviations, f_quantile, median, standard_deviation
from skart_stream._methods.steps.assessment import Assessment, Stretch, measure
from skart_stream._methods.steps.transient import changes_late, find_warmup
from skart_stream._summaries.ladder import Ladder

FEWEST_CYCLES = 4
_MOST_AVERAGES = 512
_MOST_PHASE_AVERAGES, _SHORTEST_PHASE = 256, 4
_MODULATION_LEVEL = 0.02
_ODDS_FOR_LATER_CUT = 3.0
# The cycle's shape is learned from so many cycles, of at least so many cells, at so many phases.
_SHAPE_CYCLES, _SHAPE_CELLS, _SHAPE_PHASES = 64, 32, 256

# The search looks at up to this many averages at a time, on scales this far apart.
_WINDOW, _SCALE_STEP = 8192, 32
_FEWEST_SEARCHED = 32
_PADDING = 4
_PEAKS_TRIED = 8
_SHARPNESS = 40  # The peak's power, over the usual power on either side of it.
_DOMINANCE = 0.5  # Its share of the power at all frequencies up to half as high again.
_SAME_PERIOD = 0.02
_ADVICE = (
    "If these are several runs joined end to end, pool them ({term.pooled}). If it is a real "
    "cycle, give {term.period}{period:.5g}, or the exact period if you know it."
)


def checked_period(period: float | None) -> float | None:
    if period is not None and arguments.positive("period", period) < 2:
        raise InvalidArgumentError(
            f"period is a cycle's length in observations, and must be 2 or more, not {period!r}."
        )
    return period and float(period)


def cycle_averages(
    ladder: Ladder, period: float, cycles: int | None = None, fewest: int = _MOST_AVERAGES
) -> tuple[Floats, float]:
    """Averages of stretches of whole cycles up to the end, and how many observations each spans."""
    cycles = cycles or math.floor(ladder.length / period + 1e-9)
    each = max(cycles // fewest, 1)
    return _averages(ladder, each * period, cycles // each, period), each * period


def assessed_by_phase(cycles: Ladder, ladder: Ladder, span: float) -> Assessment:
    """Of the averages of ``ladder``'s cycles. If those are few, the noise within them says more."""
    if (noise := _noise(ladder, span, cycles.length)) is None:
        return Assessment.of(cycles)
    start, latest = 0, cycles.length // 2
    end, shift, drifts = find_warmup(noise)
    # A start-up distorts the phases' averages too, so they are taken afresh after each cut.
    while end and start < latest:
        start = min(start + math.ceil(end * (cycles.length - start) / noise.length), latest)
        noise = _noise(ladder, span, cycles.length - start) or noise
        end, shift, _ = find_warmup(noise, 0, _ODDS_FOR_LATER_CUT)
    stretch = _with_error_of(measure(noise, 0), measure(cycles, start))
    # What is left after the longest cut is too little to show that the start-up has ended.
    return Assessment(stretch, shift, drifts or start == latest, changes_late(cycles, start))


def _noise(ladder: Ladder, span: float, count: int) -> Ladder | None:
    """The last ``count`` cycles cut into phases, each less that phase's average in all of them."""
    phases = min(_MOST_PHASE_AVERAGES // count, int(span / _SHORTEST_PHASE))
    if phases < 2:
        return None
    parts = _averages(ladder, span / phases, count * phases).reshape(count, phases)
    # Adding the mean back lets a difference of mere rounding be seen as such.
    return Ladder.over((parts - parts.mean(axis=0) + parts.mean()).ravel())


def _with_error_of(noise: Stretch, whole: Stretch) -> Stretch:
    count = len(whole.batches.means)
    error = noise.standard_error * math.sqrt(count / (count - 1))
    # If the cycle's size or timing wanders, some of it is left, and whole cycles agree far better.
    plain = standard_deviation(whole.batches.means) / math.sqrt(count)
    limit = f_quantile(count - 1, max(noise.degrees_of_freedom, 1), _MODULATION_LEVEL)
    if not 0 < error * math.sqrt(limit) < plain:
        return whole
    return attrs.evolve(noise, batches=whole.batches, standard_error=error)


def _averages(ladder: Ladder, span: float, count: int, period: float | None = None) -> Floats:
    """Of the last ``count`` stretches of length ``span``, which may be whole cycles of a period."""
    boundaries = np.maximum(ladder.length - span * np.arange(count, -1, -1), 0)
    # A boundary may fall within an observation. The running total there comes from a cubic through
    # the four nearest places at which it is known.
    width = ladder.width(ladder.length - 1)
    last = ladder.length // width
    firsts = np.clip(boundaries // width - 1, 0, last - 3).astype(np.int64)
    nodes, index = np.unique(firsts[:, None] + np.arange(4), return_inverse=True)
    sums, edges = ladder.sums(nodes * width)
    centre = float(sums[-1] / (edges[-1] - edges[-2]))
    sums -= centre * np.diff(edges)
    if period and width > max(period / _SHAPE_CELLS, 1):
        sums -= np.diff(_swing(ladder, period, edges))  # A cubic cannot follow it through a cell.
    # Totals count from the end, so that a wild start costs the later ones no digits.
    totals = np.append(-sums[::-1].cumsum()[::-1], 0)[index.reshape(-1, 4)]
    x = boundaries / width - firsts
    weights = [math.prod((x - j) / (i - j) for j in range(4) if j != i) for i in range(4)]
    at_boundaries: Floats = (totals * np.array(weights).T).sum(axis=1)
    return centre + np.diff(at_boundaries) / span


def _swing(ladder: Ladder, period: float, places: Positions) -> Floats:
    """What the cycle adds to the running total at these places. Over whole cycles it adds nothing.

    Its shape comes from the latest cycles whose cells are still narrow.
    """
    width = 1 << max(int(period / _SHAPE_CELLS).bit_length() - 1, 0)
    early = ladder.prefix(2 * (ladder.resolution or 0) * width)
    parts = _averages(early, period / _SHAPE_PHASES, _SHAPE_CYCLES * _SHAPE_PHASES)
    shape = parts.reshape(_SHAPE_CYCLES, -1).mean(axis=0)
    totals = np.append(0, (shape - shape.mean()).cumsum()) * period / _SHAPE_PHASES
    phases = (places - early.length) % period
    return np.asarray(np.interp(phases, np.linspace(0, period, len(totals)), totals))


def periodic(
    ladder: Ladder, start: int, given: float | None = None, advice: str = _ADVICE
) -> Caveat | None:
    """A warning if a cycle, other than one that ``given`` spans, dominates after ``start``."""
    if given and ladder.resolution:  # In wide cells alone, that cycle would pass for a slower one.
        start = min(start, ladder.resolution)
    period = _period_from(ladder, start)
    if period is None and 5 * start >= 2 * ladder.length:
        period = _period_from(ladder, 0)  # A slow cycle is itself taken for a long warm-up.
    if period is None or (given and abs(round(given / period) * period / given - 1) < _SAME_PERIOD):
        return None
    template = (
        "The output repeats about every {period:.5g} observations. That cycle is taken for noise, "
        "so the interval may be much too wide. "
    )
    return caveat("periodic", template + advice, period=period)


def _period_from(ladder: Ladder, start: int) -> float | None:
    width, seen = 1, 0
    while seen < ladder.length - start:
        # The latest stretch whose cells are narrow enough for averages of this width.
        stop = ladder.length if ladder.resolution is None else 2 * ladder.resolution * width
        stop = min(stop, ladder.length) // width * width
        count = min((stop - start) // width, _WINDOW)
        if count >= _FEWEST_SEARCHED:
            frequency = _dominant_frequency(ladder.batches(stop - count * width, stop, count).means)
            if frequency:
                return width / frequency
        seen, width = _WINDOW * width, _SCALE_STEP * width
    return None


def _dominant_frequency(means: Floats) -> float | None:
    """In cycles for each of the means: the lowest of the sharp peaks in their spectrum."""
    values, scale = deviations(means)
    if scale == 0:
        return None
    count = len(values)
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    values = (values - (values * window).sum() / window.sum()) * window
    size = _PADDING << (count - 1).bit_length()
    power = np.abs(np.fft.rfft(values, size)) ** 2 + 1e-20
    step = size / count  # Places in ``power`` between one whole number of cycles and the next.

    padded = np.concatenate([power[1:2], power, power[-2:-1]])
    peaks = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
    peaks = peaks[(peaks >= (FEWEST_CYCLES - 0.5) * step) & (power[peaks] > power.max() / 100)]
    strongest = peaks[power[peaks].argsort(kind="stable")[-_PEAKS_TRIED:]]
    for peak in sorted(strongest.tolist()):
        reach = round(max(2 * step, 0.03 * peak))  # A real cycle wanders a little.
        low, high = peak - reach, peak + reach + 1
        if power[low:high].sum() <= _DOMINANCE * power[: max(high, 3 * peak // 2)].sum():
            continue
        sides = power[low // 3 : low], power[high : high + max(peak // 2, round(4 * step))]
        if power[peak] > _SHARPNESS * max(median(side) for side in sides if len(side)):
            before, at, after = np.log(padded[peak : peak + 3]).tolist()
            return float(peak + (before - after) / (2 * (before - 2 * at + after))) / size
    return None
