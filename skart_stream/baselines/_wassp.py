"""WASSP, of Lada and Wilson (2006), from the outline in Tafazzoli (2009), section 2.2.5.

The paper's symbols are m for ``size``, k for ``count`` and s for ``spacer``. The steps are numbered
as in ``docs/baselines.md``, which says which are reconstructed.
"""

from __future__ import annotations

import itertools
import math
from types import ModuleType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import require
from skart_stream._base.goal import Goal, is_near_zero
from skart_stream._base.results.outcomes import Estimate, Phase
from skart_stream._base.statistics import deviations
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.sbatch import Spacing, falling_level, find_spacing, why_not_normal
from skart_stream._methods.skart import published
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.interval import Span, ceil_div
from skart_stream._methods.steps.stopping import growth, precision_review, shortfall
from skart_stream._summaries.ladder import Ladder
from skart_stream.baselines._heidelberger_welch import periodogram, spectral_interval

_FIRST_COUNT = 256
_MOST_COUNT = 4096
_LONGEST_SPACER = 9  # In batches. It leaves 25 to test.
_REACH = 3  # The moving average takes this many points to each side.
_WAVELET = "sym4"  # The symmlet with 8 taps.
_DEGREES = 6  # Of the spectrum that they give.

# Royston (1982), algorithm AS 181, for 21 to 2,000 values. (1 - W) to this power is about normal,
# with this mean and standard deviation. Each is a polynomial in ln(n) - 5.
_POWER = 0.480385, 0.318828, 0.0, -0.0241665, 0.00879701, 0.002989646
_LOG_MEAN = -1.91487, -1.37888, -0.04183209, 0.1066339, -0.03513666, -0.01504614
_LOG_DEVIATION = -3.73538, -1.015807, -0.331885, 0.1773538, -0.01638782, -0.03215018, 0.003852646


def wassp(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    # Even if min_observations puts off the test, this shows whether the output is flat.
    yield Request(4096, Phase.RANDOMNESS, "WASSP starts from 4,096 observations.")

    # Step 1: grow the spacer, and then the batches, until the spaced means look independent.
    size = max(16, ceil_div(goal.min_observations, _FIRST_COUNT))
    spacing, _ = yield from find_spacing(goal, log, size, _FIRST_COUNT, _LONGEST_SPACER)
    count, size, spacer = spacing.count, spacing.size, spacing.spacer
    total, reason = _FIRST_COUNT * size, "The batches now look independent."

    # Step 2: keep the spacer, and grow the batches until their means look normal.
    for failures in itertools.count():
        spacing = Spacing(count, size, spacer)
        total = max(total, spacing.total)
        ladder = yield Request(total, Phase.NORMALITY, reason)
        means = spacing.means(ladder)
        p_value = royston_p_value(means)
        passed = p_value > falling_level(0.05, failures)
        log(Span(spacer, total, size, count).review(Phase.NORMALITY, passed, p_value))
        if passed:
            break
        size, reason = math.isqrt(2 * size**2), why_not_normal(means)

    # Steps 3 to 5, on adjacent batches. Rounding their count must not undercut min_observations.
    count = _transformable((total - spacer) // size)
    size = max(size, ceil_div(goal.min_observations - spacer, count))
    reason = "The batch means now look normal, and the first interval needs more observations."
    while True:
        ladder = yield Request(max(total, spacer + count * size), Phase.PRECISION, reason)
        batches = ladder.batches(spacer, spacer + count * size, count)
        estimate = spectral_interval(batches, by_wavelets, _DEGREES, goal.confidence_level, "wassp")
        log(review := precision_review(goal, estimate))
        if review.passed:
            return checked(estimate, ladder, batches.means)
        # From a mean near zero the projected length is noise, so the run then grows in steps.
        factor = growth(goal, estimate, most=4 if is_near_zero(goal, estimate) else 1e6)
        wanted = max(math.ceil(factor * count), count + 1)
        count = _transformable(wanted)
        size, reason = ceil_div(wanted * size, count), shortfall(goal, estimate, batches.means)


def _transformable(count: int) -> int:
    """The most batches, up to ``count``, that the wavelet transform takes: a power of two."""
    return min(1 << count.bit_length() - 1, _MOST_COUNT)


def royston_p_value(values: Floats) -> float:
    """The p-value of the Shapiro-Wilk test in its form of 1982. Flat values fail, with 0.

    SciPy has the form of 1992, whose p-values for skewed data are larger by many powers of ten.
    """
    from scipy import special

    scaled, scale = deviations(values)
    if scale == 0:
        return 0.0
    count = len(values)
    inner = special.ndtri((np.arange(2, count) - 0.375) / (count + 0.25))
    outer = math.exp(math.lgamma((count + 1) / 2) - math.lgamma(count / 2 + 1)) / math.sqrt(2)
    inner *= math.sqrt((1 - 2 * outer) / (inner * inner).sum())
    weights = np.concatenate([[-math.sqrt(outer)], inner, [math.sqrt(outer)]])
    statistic = (weights * np.sort(scaled)).sum() ** 2 / (scaled * scaled).sum()
    power, log_mean, log_deviation = (
        float(polyval(math.log(count) - 5, each)) for each in (_POWER, _LOG_MEAN, _LOG_DEVIATION)
    )
    score = (max(1 - statistic, 0.0) ** power - math.exp(log_mean)) / math.exp(log_deviation)
    return math.erfc(score / math.sqrt(2)) / 2


def by_wavelets(centred: Floats) -> float:
    """The spectrum at zero, from the denoised log of the smoothed periodogram of 2**k values."""
    from scipy import special

    # A moving average that skips frequency zero, and is mirrored there and at the top frequency.
    count, half, power = len(centred), len(centred) // 2, periodogram(centred)
    padded = np.concatenate([power[_REACH - 1 :: -1], [0], power, power[-2 : -2 - _REACH : -1]])
    frequency, width = np.arange(half + 1), 2 * _REACH + 1
    smoothed = sliding_window_view(padded, width).sum(axis=1) / (width - (frequency <= _REACH))
    distinct = np.minimum(np.minimum(frequency, half + 1 - frequency) + _REACH, width)
    logs = np.log(smoothed) - (special.digamma(distinct) - np.log(distinct))

    # Soft thresholds after Gao (1997), over the frequencies from -1/2 to 1/2, finest level first.
    pywt, details = _pywavelets(), []
    coarse = np.concatenate([logs[-2:0:-1], logs])
    for level in range((count.bit_length() - 1) // 2):
        coarse, detail = pywt.dwt(coarse, _WAVELET, "periodization")
        limit = max(
            math.pi * math.sqrt(math.log(count) / 3), math.log(2 * count) / 2 ** (level / 4)
        )
        details.append(detail - detail.clip(-limit, limit))
    for detail in reversed(details):
        coarse = pywt.idwt(coarse, detail, _WAVELET, "periodization")
    return math.exp(coarse[half - 1])


def _pywavelets() -> ModuleType:
    return require("pywt", extra="wavelets", distribution="PyWavelets")


WASSP = published("wassp", "WASSPSession", wassp, coarsest=4 * _MOST_COUNT)


class WASSPSession(Session[Estimate], method=WASSP):
    """WASSP: estimates the variance of the mean from a spectrum that is smoothed by wavelets.

    It has the arguments and members of ``SkartSession``, and starts from 4,096 observations. It
    needs the ``wavelets`` extra. ``resolution`` must be 16,384 or more.

    >>> from skart_stream import processes
    >>> WASSPSession(relative_precision=0.05).run(processes.create("mm1_wait_50", rng=1)).method
    'wassp'
    """

    __slots__ = ()

    def __init__(
        self,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 16384,
    ) -> None:
        _pywavelets()  # A missing extra should show now, not after a long simulation.
        self._open(locals())
