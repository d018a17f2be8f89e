"""Regular cycles, such as a daily load: averaging over whole ones, and noticing one."""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.statistics import deviations, f_quantile, median, standard_deviation
from skart_stream._methods.steps.assessment import Stretch, measure
from skart_stream._summaries.ladder import Ladder

FEWEST_CYCLES = 4
_MOST_AVERAGES = 512
_MOST_PHASE_AVERAGES, _SHORTEST_PHASE = 256, 4
_MODULATION_LEVEL = 0.02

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


def cycle_averages(ladder: Ladder, period: float) -> tuple[Floats, float]:
    """Averages of stretches of whole cycles up to the end, and how many observations each spans."""
    cycles = math.floor(ladder.length / period + 1e-9)
    each = max(cycles // _MOST_AVERAGES, 1)
    return _averages(ladder, each * period, cycles // each), each * period


def by_phase(whole: Stretch, ladder: Ladder, span: float) -> Stretch:
    """``whole``, a stretch of cycle averages, with a surer error if the cycles are few.

    Cut each cycle into phases, and take from each the average of the same phase in all the cycles.
    What is left is the noise, at many more points than there are cycles.
    """
    count = whole.batches.stop - whole.batches.start
    phases = min(_MOST_PHASE_AVERAGES // count, int(span / _SHORTEST_PHASE))
    if phases < 2 or whole.standard_error == 0:
        return whole
    parts = _averages(ladder, span / phases, count * phases).reshape(count, phases)
    noise = measure(Ladder.over((parts - parts.mean(axis=0)).ravel()), 0)
    error = noise.standard_error * math.sqrt(count / (count - 1))
    # If the cycle's size or timing wanders, some of it is left, and whole cycles agree far better.
    plain = standard_deviation(whole.batches.means) / math.sqrt(count)
    limit = f_quantile(count - 1, max(noise.degrees_of_freedom, 1), _MODULATION_LEVEL)
    if not 0 < error * math.sqrt(limit) < plain:
        return whole
    return attrs.evolve(noise, batches=whole.batches, standard_error=error)


def _averages(ladder: Ladder, span: float, count: int) -> Floats:
    """Of the last ``count`` stretches of length ``span``."""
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
    # Totals count from the end, so that a wild start costs the later ones no digits.
    totals = np.append(-sums[::-1].cumsum()[::-1], 0)[index.reshape(-1, 4)]
    x = boundaries / width - firsts
    weights = [math.prod((x - j) / (i - j) for j in range(4) if j != i) for i in range(4)]
    at_boundaries: Floats = (totals * np.array(weights).T).sum(axis=1)
    return centre + np.diff(at_boundaries) / span


def periodic(
    ladder: Ladder, start: int, given: float | None = None, advice: str = _ADVICE
) -> Caveat | None:
    """A warning if a cycle, other than one that ``given`` spans, dominates after ``start``."""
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
