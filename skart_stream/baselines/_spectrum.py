"""Two estimates of the spectrum at frequency zero, which is n times the variance of the mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import ModuleType

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import require
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.statistics import deviations, student_t
from skart_stream._methods.steps.interval import interval_about
from skart_stream._summaries.ladder import Batches

_PAIRS = 25
_REACH = 3  # The moving average takes this many points to each side.
_WAVELET = "sym4"  # The symmlet with 8 taps.
# A periodic series has no power at most frequencies, and zero has no logarithm.
_LEAST_POWER = 1e-30


@attrs.frozen
class Estimator:
    """``at_zero`` takes values that are centred and scaled, and are not all zero."""

    at_zero: Callable[[Floats], float]
    degrees_of_freedom: int

    def interval(self, batches: Batches, confidence_level: float, method: str) -> Estimate:
        """Equation 2.31 of Tafazzoli (2009)."""
        centred, scale = deviations(batches.means)
        error = scale and scale * math.sqrt(self.at_zero(centred) / len(centred))
        arm = student_t(confidence_level, self.degrees_of_freedom) * error
        return interval_about(batches, arm, arm, error, confidence_level, method)


def pywavelets() -> ModuleType:
    return require("pywt", extra="wavelets", distribution="PyWavelets")


def _by_quadratic(centred: Floats) -> float:
    """Heidelberger and Welch's: a quadratic through the logs of the first 25 pairs of powers."""
    pairs = _periodogram(centred)[: 2 * _PAIRS].reshape(_PAIRS, 2).mean(axis=1)
    logs = np.log(pairs) + 0.270  # The logarithm of an average of two is too low by this much.
    # Least squares by orthogonal polynomials. Pair j lies at the frequency (4j - 1)/(2n), so zero
    # is at j = 1/4, which comes first here.
    linear = np.concatenate([[0.25], np.arange(1, _PAIRS + 1)]) - (_PAIRS + 1) / 2
    quadratic = linear**2 - (_PAIRS**2 - 1) / 12
    intercept = logs.mean() + sum(
        term[0] * (term[1:] * logs).sum() / (term[1:] ** 2).sum() for term in (linear, quadratic)
    )
    return 0.882 * math.exp(intercept)  # The factor undoes the bias of the exponential.


def _by_wavelets(centred: Floats) -> float:
    """WASSP's, from the denoised log of the smoothed periodogram. The length is a power of two."""
    from scipy import special

    # A moving average that skips frequency zero, and is mirrored there and at the top frequency.
    count, half, power = len(centred), len(centred) // 2, _periodogram(centred)
    padded = np.concatenate([power[_REACH - 1 :: -1], [0], power, power[-2 : -2 - _REACH : -1]])
    frequency, width = np.arange(half + 1), 2 * _REACH + 1
    smoothed = sliding_window_view(padded, width).sum(axis=1) / (width - (frequency <= _REACH))
    distinct = np.minimum(np.minimum(frequency, half + 1 - frequency) + _REACH, width)
    logs = np.log(smoothed) - (special.digamma(distinct) - np.log(distinct))

    # Soft thresholds after Gao (1997), over the frequencies from -1/2 to 1/2, finest level first.
    pywt, details = pywavelets(), []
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


def _periodogram(centred: Floats) -> Floats:
    """Equation 2.32, at the frequencies 1/n, 2/n and so on up to 1/2."""
    transform = np.fft.rfft(centred)[1:]
    return np.maximum((transform.real**2 + transform.imag**2) / len(centred), _LEAST_POWER)


BY_QUADRATIC = Estimator(_by_quadratic, degrees_of_freedom=7)
BY_WAVELETS = Estimator(_by_wavelets, degrees_of_freedom=6)
