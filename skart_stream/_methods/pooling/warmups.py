"""Where each of several runs is past its warm-up, and whether they all change at their ends."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._methods.steps.transient import Warmup, changes_late, clear_warmup, find_warmup
from skart_stream._summaries.ladder import Ladder

FEWEST_VALUES = 20

_FEWEST_KEPT = 10
_MOST_AVERAGES = 1024
# For a cut in one run alone. Weaker evidence would trim real excursions, and so bias the mean.
_OWN_ODDS = 30.0


class Run(NamedTuple):
    """A run, of which the first ``start`` observations in the ladder are not to be used."""

    ladder: Ladder
    start: int = 0

    @property
    def length(self) -> int:
        return self.ladder.length - self.start

    def averages(self, length: int) -> Floats:
        """Of its first ``length`` observations, in batches that are the same for every run."""
        count = length if length <= 2 * _MOST_AVERAGES else _MOST_AVERAGES
        return self.ladder.batches(self.start, self.start + length, count).means


Runs: TypeAlias = Mapping[Any, Run]


def after_warmups(runs: Runs, differ: bool) -> tuple[Runs, Warmup]:
    """The runs that outlast the warm-up, each started after it, and the part that they share."""
    long = {name: run for name, run in runs.items() if run.length >= FEWEST_VALUES}
    # Where each run is a draw, only a clear warm-up may cut a short run, or leave it out.
    clear = shared_warmup(long or runs, _OWN_ODDS if differ else 1)
    shared = shared_warmup(long) if differ and long else clear
    least = clear.end + min(clear.end, _FEWEST_KEPT)
    outlasting = {name: run for name, run in runs.items() if run.length >= least}
    used = {
        name: _after(run, shared if run.length >= shared.end + _FEWEST_KEPT else clear)
        for name, run in (outlasting if len(outlasting) > 1 else runs).items()
    }
    unfinished = (clear.end > 0 and clear.unfinished) or len(outlasting) < 2
    return used, shared._replace(unfinished=unfinished) if differ else shared


def _after(run: Run, shared: Warmup) -> Run:
    start = run.start + min(shared.end, max(run.length - _FEWEST_KEPT, run.length // 2))
    return Run(run.ladder, clear_warmup(run.ladder, start, _OWN_ODDS))


def shared_warmup(runs: Runs, least_odds: float = 1.0) -> Warmup:
    """A bias that all the runs start with does not average out, but their average shows it well."""
    found = Warmup(0)
    for length, averages in side_by_side(runs):
        average = _average(averages.values())
        end, shift, unfinished = find_warmup(average, 0, least_odds)
        end = max(found.end, math.ceil(end * length / average.length))
        found = Warmup(end, shift, unfinished)
    return found


def all_change_late(runs: Runs) -> bool:
    return changes_late(average_of_ends(runs)[0], 0)


def average_of_ends(runs: Runs) -> tuple[Ladder, float]:
    """The last stretch that all the runs have, and how many observations each value spans."""
    length = min(run.length for run in runs.values())
    ends = [Run(ladder, ladder.length - length).averages(length) for ladder, _ in runs.values()]
    return _average(ends), length / len(ends[0])


def side_by_side(runs: Runs) -> Iterator[tuple[int, dict[Any, Floats]]]:
    """The length that all the runs reach, and then that which half reach, with their averages."""
    lengths = sorted(run.length for run in runs.values())
    for n in dict.fromkeys([lengths[0], lengths[len(lengths) // 2]]):
        yield n, {name: run.averages(n) for name, run in runs.items() if run.length >= n}


def _average(series: Collection[Floats]) -> Ladder:
    return Ladder.over(np.add.reduce([each / len(series) for each in series]))
