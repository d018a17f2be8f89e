"""Finds the warm-up of a short run, by weighing many shapes of transient against none.

The model is a constant, plus at most one transient, plus first-order autoregressive noise. Each
shape and each correlation gets the weight that the data give it, by Bayes' rule, and implies a cut.
``docs/methods.md`` gives the reason for each constant.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.statistics import deviations
from skart_stream._summaries.ladder import Batches, Ladder

_MOST_BATCHES = 128
_FEWEST_BATCHES = 5
_CORRELATIONS = np.array([-0.4, 0, 0.25, 0.5, 0.65, 0.77, 0.85, 0.91, 0.95, 0.98])[:, None]
_POWERS = (-_CORRELATIONS) ** np.arange(3)
# A correlation time beyond this share of the run is thought less likely, by the cube of the excess.
_USUAL_CORRELATION_TIME = 0.05
# The transient's squared size, in its own standard errors, and the weight given to each.
_SIZES = (12, 0.6), (300, 0.3), (1e5, 0.1)
_BIAS_LEFT = 0.2  # After a decay is cut, in standard errors of the mean.
_ENOUGH_WEIGHT = 0.65  # The cut is long enough for this share of the weight.
_ODDS_FOR_LATER_CUT = 3.0
_ODDS_FOR_FULL_DOUBT = 0.7
_ODDS_FOR_UNFINISHED = 30.0
_ODDS_FOR_LATE_CHANGE = 1000.0
_CHANCE_OF_DRIFT = 0.2
# A transient that fits no shape well ends later than the fit says, so every cut is a little longer.
_MARGIN = 1.1
_LEAST_LATER_CUT = 0.03  # As a share of the run.
_LONGEST_FIRST_CUT, _LONGEST_WARMUP = 0.42, 0.5


class Warmup(NamedTuple):
    """Where the warm-up ends, and what may be left of it."""

    end: int
    # How far the mean might move if more were cut, scaled by the evidence for doing so.
    shift: float = 0.0
    unfinished: bool = False


def find_warmup(ladder: Ladder, start: int = 0, least_odds: float = 1.0) -> Warmup:
    """Cut the likeliest transient, and look again at the rest, until there is none."""
    length, end, drifts = ladder.length, start, False
    while True:
        if length - end < _FEWEST_BATCHES:
            return Warmup(end, unfinished=drifts)
        batches = _batches(ladder, end)
        odds, share, drift = _evidence(batches.means)
        is_first = end == start
        drifts = drift > _CHANCE_OF_DRIFT if is_first else drifts
        further = end + math.ceil(min(_MARGIN * share, 0.5) * (length - end))
        longest = _LONGEST_FIRST_CUT if is_first else _LONGEST_WARMUP
        latest = start + int(longest * (length - start))
        if odds < max(least_odds, 0 if is_first else _ODDS_FOR_LATER_CUT) or end >= latest:
            break
        least = 1 if is_first else math.ceil(_LEAST_LATER_CUT * (length - start))
        end = min(max(further, end + least), latest)
    unfinished = end >= latest and odds >= _ODDS_FOR_UNFINISHED
    further = further if unfinished else min(further, latest)
    shift = ladder.batches(further, length, 1).mean - batches.mean if further > end else 0.0
    return Warmup(end, shift * min(odds / _ODDS_FOR_FULL_DOUBT, 1), unfinished or drifts)


def changes_late(ladder: Ladder, start: int) -> bool:
    """Whether the run after ``start``, read backwards, clearly opens with a transient."""
    means = _batches(ladder, start).means[::-1]
    if _most_odds(means) < _ODDS_FOR_LATE_CHANGE:
        return False
    return _evidence(means)[0] >= _ODDS_FOR_LATE_CHANGE


def clear_warmup(ladder: Ladder, start: int, least_odds: float) -> int:
    """The end of a warm-up that has high odds. It is quick if there is plainly none."""
    if _most_odds(_batches(ladder, start).means) < least_odds:
        return start
    return find_warmup(ladder, start, least_odds).end


def _batches(ladder: Ladder, start: int) -> Batches:
    return ladder.batches(start, ladder.length, min(ladder.length - start, _MOST_BATCHES))


def _most_odds(means: Floats) -> float:
    """A quick upper limit on the odds of a transient: as if every shape fitted like the best."""
    values, scale = deviations(means)
    if scale == 0 or len(values) < _FEWEST_BATCHES:
        return 0.0
    count, shapes = len(values), _Shapes(len(values))
    # The same fit as in ``_evidence``, by matrix products, whose rounding cannot matter here.
    beside, inner = np.zeros(count), values.copy()
    beside[1:], inner[0], inner[-1] = values[:-1], 0, 0
    beside[:-1] += values[1:]
    parts = np.array([values, beside, inner])
    with_constant = _POWERS @ parts.sum(axis=1, keepdims=True)
    level = with_constant / shapes.constant
    total = _POWERS @ (parts @ values[:, None]) - with_constant * level
    cross = _POWERS @ (shapes.values @ parts.T).T - shapes.with_constant * level
    explained = np.minimum((cross * cross / shapes.squares).max(axis=1)[:, None] / total, 1)
    sizes, weights = np.transpose(_SIZES)
    without = shapes.log_prior - (count - 1) / 2 * np.log(total)
    without -= without.max()
    gains = without - (count - 1) / 2 * np.log1p(-explained * (sizes / (1 + sizes)))
    most = float((np.exp(np.minimum(gains, 600)) * (weights / np.sqrt(1 + sizes))).sum())
    return 1.01 * most * float(shapes.weights.sum()) / float(np.exp(without).sum())


def _evidence(means: Floats) -> tuple[float, float, float]:
    """The odds of a transient, the share to cut if so, and the chance of a drift throughout."""
    values, scale = deviations(means)
    if scale == 0:
        return 0.0, 0.0, 0.0
    count, shapes = len(values), _Shapes(len(values))
    # Generalised least squares, for each correlation (rows) and each shape (columns).
    with_constant = _product(values, np.ones(count))
    total = _product(values, values) - with_constant**2 / shapes.constant
    cross = _product(shapes.values, values) - shapes.with_constant * with_constant / shapes.constant
    explained = np.minimum(cross**2 / (shapes.squares * total), 1 - 1e-12)

    without = shapes.log_prior - (count - 1) / 2 * np.log(total)
    with_shape = [
        without
        + np.log(shapes.weights * weight / math.sqrt(1 + size))
        - (count - 1) / 2 * np.log1p(-explained * size / (1 + size))
        for size, weight in _SIZES
    ]
    top = max(float(each.max()) for each in (without, *with_shape))
    weights = sum((np.exp(each - top) for each in with_shape), np.zeros_like(explained))
    odds = float(weights.sum()) / max(float(np.exp(without - top).sum()), 1e-200)

    error = np.sqrt(total * (1 - explained) / (count * shapes.constant))
    bias = np.abs(cross / shapes.squares) * np.maximum(shapes.decay_times, 1) / count
    cuts = shapes.ends + shapes.decay_times * np.log(np.maximum(bias / (_BIAS_LEFT * error), 1))
    order = cuts.argsort(axis=None, kind="stable")
    cumulative = weights.ravel()[order].cumsum()
    chosen = order[cumulative.searchsorted(_ENOUGH_WEIGHT * cumulative[-1])]
    drift = float(weights[:, shapes.ends == count].sum()) / max(cumulative[-1], 1e-200)
    return odds, float(cuts.ravel()[chosen]) / count, drift * odds / (1 + odds)


@functools.lru_cache(maxsize=32)
class _Shapes:
    """The transients on a number of batches. Each has either an end or a decay time."""

    def __init__(self, count: int) -> None:
        t, ones = np.arange(count), np.ones(count)
        places = np.append(np.geomspace(1, count / 2, 14), np.linspace(1, count / 2, 24))
        ends = np.unique(places.round())
        times = np.geomspace(0.5, count / 5, 14)
        steps = [(1.0 * (t < end), end, 0) for end in ends]
        ramps = [(np.maximum(1 - t / end, 0), end, 0) for end in ends[1:]]
        decays = [(np.exp(-t / time), 0, time) for time in times]
        swings = [  # A slow one is an overshoot, and a quick one is ringing.
            (np.exp(-t / time) * np.cos(turn * t / time + phase), 0, time)
            for time in 1.3 * times[::2]
            for turn in (0.7, 1.5, 2.5, 3.7, 5, 7, 10)
            if turn < 2 * time
            for phase in np.arange(4) * np.pi / 4
        ]
        drifts = [(np.exp(-t / time), count, 0) for time in count * np.array([0.4, 1, 10])]
        families = (steps, 0.3), (ramps, 0.2), (decays, 0.3), (swings, 0.2), (drifts, 0.2)
        rows = [(*shape, weight / len(family)) for family, weight in families for shape in family]
        columns = (np.array(column, dtype=np.float64) for column in zip(*rows, strict=True))
        self.values, self.ends, self.decay_times, self.weights = columns

        # What the fit needs that does not depend on the data.
        self.constant, self.with_constant = _product(ones, ones), _product(self.values, ones)
        self.squares = _product(self.values, self.values) - self.with_constant**2 / self.constant
        correlation_time = (1 + _CORRELATIONS) / (1 - _CORRELATIONS) / count
        self.log_prior = 0.5 * np.log((1 - _CORRELATIONS**2) / self.constant)
        self.log_prior -= 3 * np.maximum(np.log(correlation_time / _USUAL_CORRELATION_TIME), 0)


def _product(a: Floats, b: Floats) -> Floats:
    """The inner product of two series once the noise's correlation is taken out of both."""

    def dot(x: Floats, y: Floats) -> Floats:
        return np.asarray(np.einsum("...i,...i->...", x, y))

    neighbours = dot(a[..., 1:], b[..., :-1]) + dot(a[..., :-1], b[..., 1:])
    inner = dot(a[..., 1:-1], b[..., 1:-1])
    return np.asarray(dot(a, b) - _CORRELATIONS * neighbours + _CORRELATIONS**2 * inner)
