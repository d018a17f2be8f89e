"""The numbers behind the plots of a mean. Lengths and positions count observations.

The separate runs of a ``PooledSession``, or *chains*, come from the coarse record that it keeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream._methods.adaptive import FEWEST_VALUES, adaptive_on, over_cycles
from skart_stream._methods.chains import chains_on
from skart_stream._methods.skart import nskart_on
from skart_stream._methods.steps.cycles import FEWEST_CYCLES
from skart_stream._methods.steps.stages import FIRST_SAMPLE, ceil_div
from skart_stream._summaries.chains import Chains
from skart_stream._summaries.ladder import Ladder
from skart_stream.plot._sources import Subject

_OPENING_POINTS = 300
_LATER_POINTS = 500
_MOST_UNAVERAGED = 2000
_MOST_PREFIXES = 20
_FEWEST_BATCHES = 8
_FEWEST_EARLY_BATCHES = 256
_MOST_BATCHES = 1 << 20


class Trace(NamedTuple):
    """Averages of the ladder between ``edges``, and the position of the middle of each.

    The first ``opening`` observations of the ladder are averaged in shorter stretches.
    """

    edges: Positions
    positions: Floats
    means: Floats
    opening: int


class HalfWidth(NamedTuple):
    """One interval. It is not ``trusted`` if its method found the run too short for it."""

    length: int
    value: float
    trusted: bool


def trace(run: Subject) -> Trace:
    """The series in 2,000 points or fewer. The ladder must not be empty."""
    ladder = run.stream.summary
    length = ladder.length
    opening = ladder.ceil(max(3 * run.averaged()[0], _OPENING_POINTS, length // 1000))
    if length <= _MOST_UNAVERAGED:
        opening, starts = 0, np.arange(length)
    elif 5 * opening > length:
        opening, starts = 0, _starts(0, length, _OPENING_POINTS + _LATER_POINTS)
    else:
        early, late = _starts(0, opening, _OPENING_POINTS), _starts(opening, length, _LATER_POINTS)
        starts = np.append(early, late)
    sums, edges = ladder.sums(np.append(starts, length))
    middles = (edges[:-1] + edges[1:]) / 2
    positions = np.array([run.stream.place(int(middle)) + middle % 1 for middle in middles])
    with np.errstate(under="ignore"):
        return Trace(edges, positions, sums / np.diff(edges), opening)


def half_widths(run: Subject, estimate: Estimate) -> tuple[str, list[HalfWidth]]:
    """The half-widths at the session's reviews, or else those from ever longer parts of the run.

    With them comes a name for their source.
    """
    if run.history and not run.odd_runs:  # A review leaves out the spread among the runs.
        return "Reviews", [
            HalfWidth(x.n_observations, x.half_width or 0, True) for x in run.history
        ]
    data: Ladder | Chains = run.chains or run.stream.summary
    name, method, fewest = _fixed_sample_method(run, estimate)
    if data.length < fewest:
        return name, []
    count = min(math.ceil(2 * math.log2(data.length / fewest)) + 1, _MOST_PREFIXES)
    lengths = np.geomspace(fewest, data.length, count)[:-1]
    prefixes = [*(data.prefix(data.floor(round(length))) for length in lengths), data]
    with np.errstate(under="ignore"):
        looks = [method(prefix, estimate.confidence_level) for prefix in prefixes]
    return name, [
        HalfWidth(run.stream.position(look.n_observations), look.half_width, look.converged)
        for look in looks
    ]


def _fixed_sample_method(
    run: Subject, estimate: Estimate
) -> tuple[str, Callable[[Any, float], Estimate], int]:
    """The method for parts of the run, with its name and the fewest observations that it needs.

    It is the pooled or the adaptive procedure if that made the estimate, and otherwise N-Skart.
    """
    if run.chains:
        return "Pooled", chains_on, FEWEST_VALUES
    if estimate.period:
        fewest = max(math.ceil(FEWEST_CYCLES * estimate.period), FEWEST_VALUES)
        return "Adaptive", partial(over_cycles, period=estimate.period), fewest
    if estimate.method in ("adaptive", "formula"):
        return "Adaptive", adaptive_on, FEWEST_VALUES
    return "N-Skart", nskart_on, FIRST_SAMPLE


def standard_errors(run: Subject) -> list[tuple[int, int, float]]:
    """For batches of 1, 2, 4 and so on: size, count, and the standard error if independent."""
    ladder, (start, stop) = run.stream.summary, run.averaged()
    found = []
    for size in (1 << power for power in range((stop - start).bit_length())):
        # Boundaries at multiples of the size are cell edges, so the batches are exactly equal.
        # The cells are no wider than the size only up to ``end``.
        end = stop if ladder.resolution is None else min(stop, 2 * ladder.resolution * size)
        first = ceil_div(start, size)
        count = min(end // size - first, _MOST_BATCHES)
        if count >= (_FEWEST_BATCHES if end == stop else _FEWEST_EARLY_BATCHES):
            with np.errstate(under="ignore"):
                means = ladder.batches(first * size, (first + count) * size, count).means
                value = standard_deviation(means) * math.sqrt(size / (stop - start))
            found.append((size, count, value))
    return found


def _starts(start: int, stop: int, most: int) -> Positions:
    """Where each of up to ``most`` equal stretches begins. The last takes what is left over."""
    step = ceil_div(stop - start, most)
    return start + step * np.arange((stop - start) // step, dtype=np.int64)


def chain_traces(run: Subject, chains: Chains) -> tuple[Floats, Floats]:
    """Where each of a few equal batches has its middle, and a row of their means for each run."""
    edges, means = _chain_batches(chains)
    middles = (edges[:-1] + edges[1:]) // 2
    return np.array([run.stream.place(int(middle)) for middle in middles], float), means


def chain_intervals(run: Subject, chains: Chains, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each run's mean and a rough half-width, over the steps behind the estimate."""
    start, stop = run.averaged()
    edges, means = _chain_batches(chains.prefix(chains.floor(stop)))
    means = means[:, edges[:-1] >= min(start, stop // 2)]
    count = means.shape[1]
    factor = student_t(estimate.confidence_level, count - 1) / math.sqrt(count)
    return means.mean(axis=1), factor * np.array([standard_deviation(row) for row in means])


def _chain_batches(chains: Chains) -> tuple[Positions, Floats]:
    sizes, sums, _ = chains.batches(0)
    edges = np.append(0, sizes.cumsum()).astype(np.int64)
    with np.errstate(under="ignore"):
        return edges, sums.T / sizes + chains.averages.means(edges)
