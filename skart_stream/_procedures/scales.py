"""The error of a stretch's mean, judged on every scale at once. It is the adaptive procedure's eye.

``docs/methods.md`` gives the reason for each constant.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._ladder import Batches, Ladder
from skart_stream._statistics import Floats, autocovariances, deviations, skewness, slope_score

BATCHES = 512
_COARSEST = 8
_FEWEST_FOR_SEQUENCE = 32
_SCALE_SCORE = 2.2  # How far, in standard deviations, a coarser scale must exceed a finer one.


@attrs.frozen(eq=False)
class Stretch:
    """What 512 batches say about their mean."""

    batches: Batches
    standard_error: float = 0.0
    degrees_of_freedom: float = 0.0
    # How many independent batches would give this standard error.
    effective_size: float = 0.0
    skewness: float = 0.0
    slope_score: float = 0.0  # The slope through eight large batches, in its own standard errors.


def measure(ladder: Ladder, start: int) -> Stretch:
    """From ``start`` to the end of the ladder."""
    batches = ladder.batches(start, ladder.length, BATCHES)
    means, scale = deviations(batches.means)
    if scale == 0:
        return Stretch(batches)
    independent = float((means * means).sum()) / BATCHES**2
    variance, degrees = initial_sequence(means)

    # A faint slow component is lost in the noise of short batches, and stands out in long ones.
    scales = {BATCHES: means}
    while len(means) > _COARSEST:
        count = len(means) // 2
        means = scales[count] = (means[::2] + means[1::2]) / 2
        plain = float((means * means).sum()) / (count * (count - 1))
        if plain > variance * _chi_square_ratio(count - 1, _SCALE_SCORE):
            coarse, coarse_degrees = initial_sequence(scales[max(count, _FEWEST_FOR_SEQUENCE)])
            variance, degrees = max(plain, coarse), min(degrees, coarse_degrees, count - 1)

    return Stretch(
        batches,
        standard_error=scale * math.sqrt(variance),
        degrees_of_freedom=degrees,
        effective_size=BATCHES * independent / variance,
        skewness=skewness(batches.means),
        slope_score=slope_score(means / math.sqrt(_COARSEST * variance)),
    )


def initial_sequence(centred: Floats) -> tuple[float, float]:
    """The variance of the mean by Geyer's initial monotone sequence, and its degrees of freedom.

    Autocovariances are summed in pairs for as long as those stay positive. That is a flat window
    of some width, which has count/width degrees of freedom and loses width/count to the mean.
    """
    count = len(centred)
    covariances = autocovariances(centred, count // 2)
    pairs = covariances[::2] + covariances[1::2]
    ends = np.flatnonzero(pairs[1:] <= 0)
    pairs = np.minimum.accumulate(pairs[: ends[0] + 1] if len(ends) else pairs)
    width = 4 * len(pairs) - 1
    # Strong negative correlation could take the sum to zero, or below.
    total = max(2 * float(pairs.sum()) - covariances[0], covariances[0] / 4)
    return float(total) / count / max(1 - width / count, 0.2), count / width


def _chi_square_ratio(degrees: int, score: float) -> float:
    """The quantile of χ²/degrees at a normal score, by Wilson and Hilferty's approximation."""
    return (1 - 2 / (9 * degrees) + score * math.sqrt(2 / (9 * degrees))) ** 3
