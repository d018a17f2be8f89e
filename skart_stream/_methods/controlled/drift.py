"""The error of a mean whose batches look independent, but may hide a faint, slow drift.

The batch means are resolved into their slowest waves. Noise makes every wave about the same size,
and a drift adds to the first few. Each size and speed of drift, and none at all, gets the weight
that the waves give it by Bayes' rule. ``docs/methods.md`` has the steps.
"""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.statistics import deviations, skewness
from skart_stream._methods.steps.assessment import Stretch
from skart_stream._summaries.ladder import Batches

_WAVES = np.arange(1, 49)  # Wave j has j half cycles in the run.
# A drift has a speed, which is the wave at which its effect halves, and a size, which is what it
# adds to the variance of the mean as a multiple of the noise. The first of these is no drift.
_SPEEDS = np.append(1.0, np.repeat(2.0 ** np.arange(-1, 5), 12))
_SIZES = np.append(0.0, np.tile(2.0 ** np.arange(12), 6))
_CHANCES = _SPEEDS[1:] ** -0.7 / (_SPEEDS[1:] ** -0.7).sum()
_VARIANCES = 1 + _SIZES[:, None] / (1 + (_WAVES / _SPEEDS[:, None]) ** 2)


def allowing_for_drift(batches: Batches, odds: float) -> Stretch:
    """The batches must vary. ``odds`` are those of a drift, before the data are seen."""
    means, scale = deviations(batches.means)
    count = len(means)
    cosines = np.cos(np.outer(_WAVES, (np.arange(count) + 0.5) * (math.pi / count)))
    squares = 2 * (np.einsum("ij,j->i", cosines, means) / count) ** 2
    noises = (squares / _VARIANCES).mean(axis=1)
    fits = np.log(_VARIANCES * noises[:, None]).sum(axis=1)
    weights = np.append(1.0, odds * _CHANCES) * np.exp((fits.min() - fits) / 2)
    error = float((weights * np.sqrt(noises * (1 + _SIZES))).sum() / weights.sum())
    return Stretch(
        batches,
        standard_error=error * scale,
        degrees_of_freedom=len(_WAVES),
        effective_size=float((means * means).mean()) / (error * error),
        skewness=skewness(means),
    )
