"""Whether output has a heavy tail, judged by a generalised Pareto law fitted to its extremes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.statistics import deviations
from skart_stream._summaries.ladder import Batches

_LEAST_KURTOSIS = 6  # Twice the normal law's. This spares most runs the fit.
# A tail's length over the root of the count, and the shape from which it is heavy. Many small
# pauses can fill the first tail. The second reaches down to the noise that they stand out from.
_TAILS = (3, 0.35), (6, 0.8)
_MARGIN = 2.5  # On the shape, over the root of the tail's length.
_FEWEST = 5
_RATES = np.geomspace(0.05, 50, 24)  # The shape over the scale, in units of the median excess.
_TIE = 1e-14  # As a share of the range.


def heavy_tail(means: Floats) -> Caveat | None:
    """A warning if the means furthest from the median thin out as if they had no variance."""
    count, ordered = len(means), np.sort(deviations(means)[0])
    distances = np.abs(ordered - ordered[count // 2])
    squares = distances * distances
    if count * (squares * squares).sum() <= _LEAST_KURTOSIS * squares.sum() ** 2:
        return None
    distances.sort()
    for reach, limit in _TAILS:
        tail = distances[-int(min(count / 4, reach * math.sqrt(count))) - 1 :]
        # Each value counts once, since the many ties among counts would pass for a sharp peak.
        excesses = tail[1:][np.diff(tail) > _TIE] - tail[0]
        size = len(excesses)
        if size >= _FEWEST and pareto_shape(excesses) > limit + _MARGIN / math.sqrt(size):
            return caveat(
                "heavy_tail",
                "A few extreme values decide this estimate, and larger ones may not have appeared "
                "yet, so the interval may well miss. Use a percentile if that would do, or "
                "{term.run_longer}.",
            )
    return None


def common_noise(runs: Sequence[Batches]) -> Floats:
    """Several runs' batch means about their own medians, for the tail that they have in common.

    Much shorter batches than the rest vary more, and would pass for a tail, so they are left out.
    """
    sizes = [(run.stop - run.start) / len(run.means) for run in runs]
    least = max(sizes) / 2
    kept = [run.means for run, size in zip(runs, sizes, strict=True) if size >= least]
    return np.concatenate([means - np.sort(means)[len(means) // 2] for means in kept])


def pareto_shape(excesses: Floats) -> float:
    """Of sorted values, if it is positive: the best for each rate, weighted by its likelihood."""
    rates = _RATES / excesses[len(excesses) // 2]
    shapes = np.log1p(rates[:, None] * excesses).sum(axis=1) / len(excesses)
    fits = len(excesses) * (np.log(rates / shapes) - shapes)
    weights = np.exp(np.maximum(fits - fits.max(), -50))
    return float((shapes * weights).sum() / weights.sum())
