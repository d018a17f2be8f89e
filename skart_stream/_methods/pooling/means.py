"""One mean from several runs of one model, of any lengths, each with its own warm-up."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat, message_of
from skart_stream._base.results.verdicts import after_dropping, with_warnings
from skart_stream._base.statistics import deviations, median, student_t
from skart_stream._methods.adaptive import FEWEST_VALUES
from skart_stream._methods.pooling.agreement import Ranks, RunTable, differing, shared_numbers
from skart_stream._methods.steps.assessment import (
    FOR_SHORT_RUNS,
    Assessment,
    Stretch,
    late_change,
    measure,
)
from skart_stream._methods.steps.checks import few_batches_decide, heavy_tail
from skart_stream._methods.steps.cycles import periodic
from skart_stream._methods.steps.flat import constant, stuck_at_end
from skart_stream._methods.steps.interval import Span
from skart_stream._methods.steps.transient import Warmup, changes_late, clear_warmup, find_warmup
from skart_stream._summaries.ladder import Batches, Ladder

METHOD = "pooled"
FOR_CYCLES = "Analyse each run with that period, and give their means to classical.replications()."
TOO_SHORT = caveat(
    Status.INSUFFICIENT_DATA,
    "The runs are too short, so the interval may well miss. Make each one longer.",
)

_FEWEST_KEPT = 10
_MOST_AVERAGES = 1024
# For a cut in one run alone. Weaker evidence would trim real excursions, and so bias the mean.
_OWN_ODDS = 30.0
_ENDS_DIFFER = caveat(Status.INSUFFICIENT_DATA, "Each run's end is unlike the rest of it.")
_RISE_LEVEL, _ODDS_FOR_TREND = 0.005, 10.0  # For a change that is left after the warm-up.
_AMPLE_SIZE_OF_A_RUN = 20
_LEAST_SIZE_OF_A_RUN = 8  # Effective size. Below it, runs cannot show that they have settled.
_WHY_ODD = (
    "The interval includes that spread. They may have other settings, be stuck in different "
    "regimes, or be too short. Plot them before you rely on it. If each run has a level of its "
    "own, as the processes of a benchmark do, give {term.runs_differ}."
)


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


def pool(runs: Runs, level: float, differ: bool) -> tuple[Estimate, dict[Any, Stretch]]:
    """The estimate, counting only what is in the ladders, and each run used, after its warm-up."""
    used, shared = _after_warmups(runs, differ)
    used, stretches = measured(used)
    ranks, is_exact = Ranks(_draws(used)), all(run.ladder.is_exact for run in used.values())
    if differ:
        estimate = _of_means(used, stretches, shared.unfinished, level)
    else:
        estimate = _of_observations(used, stretches, shared, ranks, level)
    estimate = attrs.evolve(estimate, runs=len(used), rhat=ranks.rhat() if is_exact else None)
    drifts = any(each.code == "trend" for each in estimate.warnings)
    if drifts and (ending := late_change(*_average_of_ends({name: runs[name] for name in used}))):
        others = (x for x in estimate.warnings if x is not TOO_SHORT and x.code != "trend")
        estimate = attrs.evolve(estimate, warnings=(_ENDS_DIFFER, ending, *others))
    unused = [name for name in runs if name not in used]
    if unused:
        estimate = after_dropping(estimate, sum(runs[name].ladder.length for name in unused))
    repeats = (shared_numbers(each, "Runs") for length, each in _side_by_side(runs) if length > 2)
    estimate = with_warnings(estimate, within_warmup(unused), next(filter(None, repeats), None))
    return estimate, dict(zip(used, stretches, strict=True))


def _after_warmups(runs: Runs, differ: bool) -> tuple[Runs, Warmup]:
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
    for length, averages in _side_by_side(runs):
        average = _average(averages.values())
        end, shift, unfinished = find_warmup(average, 0, least_odds)
        end = max(found.end, math.ceil(end * length / average.length))
        found = Warmup(end, shift, unfinished)
    return found


def _all_change_late(runs: Runs) -> bool:
    return changes_late(_average_of_ends(runs)[0], 0)


def _average_of_ends(runs: Runs) -> tuple[Ladder, float]:
    """The last stretch that all the runs have, and how many observations each value spans."""
    length = min(run.length for run in runs.values())
    ends = [Run(ladder, ladder.length - length).averages(length) for ladder, _ in runs.values()]
    return _average(ends), length / len(ends[0])


def _side_by_side(runs: Runs) -> Iterator[tuple[int, dict[Any, Floats]]]:
    """The length that all the runs reach, and then that which half reach, with their averages."""
    lengths = sorted(run.length for run in runs.values())
    for n in dict.fromkeys([lengths[0], lengths[len(lengths) // 2]]):
        yield n, {name: run.averages(n) for name, run in runs.items() if run.length >= n}


def _average(series: Collection[Floats]) -> Ladder:
    return Ladder.over(np.add.reduce([each / len(series) for each in series]))


def measured(runs: Runs) -> tuple[Runs, list[Stretch]]:
    """The runs, each started at an edge of its ladder, and what each says by itself."""
    stretches = [measure(*run) for run in runs.values()]
    pairs = zip(runs.items(), stretches, strict=True)
    return {name: Run(run.ladder, x.batches.start) for (name, run), x in pairs}, stretches


def within_warmup(names: Sequence[Any]) -> Caveat | None:
    template = "These runs end within the warm-up, and so count as warm-up only: {names}."
    return caveat("short_run", template, names=listed(names)) if names else None


def _draws(runs: Runs) -> list[Floats]:
    """Each run's values, or if some were not kept, averages of equally many."""
    width = max(ladder.width(ladder.length - 1) for ladder, _ in runs.values())
    return [
        ladder.batches(start, ladder.length, max((ladder.length - start) // width, 1)).means
        for ladder, start in runs.values()
    ]


def _of_means(runs: Runs, stretches: Sequence[Stretch], unfinished: bool, level: float) -> Estimate:
    """Student's interval on the runs' means, for runs that each have a level of their own."""
    kept, count = [each.batches for each in stretches], len(stretches)
    start, stop = sum(each.start for each in kept), sum(each.stop for each in kept)
    counts = Span(start, stop, round((stop - start) / count), count)
    estimate = student([each.mean for each in kept], level, counts)
    if unfinished or _still_moving(runs, stretches, counts):
        drift = caveat("trend", "The runs are still rising or falling. Plot them.")
        estimate = with_warnings(estimate, TOO_SHORT, drift)
    few = caveat(Status.INSUFFICIENT_DATA, "Two runs say little about how runs differ. Add more.")
    flat = None if estimate.standard_error else constant("runs' means", stop - start)
    heavy = heavy_tail(_common_noise(kept))
    return with_warnings(estimate, flat, _stuck(runs), few if count < 3 else None, heavy)


def student(draws: Sequence[float], level: float, counts: Span) -> Estimate:
    values, scale = deviations(np.array(draws))
    mean, error = draws[0] - scale * values.item(0), math.sqrt(values.var(ddof=1) / len(draws))
    arm = student_t(level, len(draws) - 1) * error * scale
    return counts.estimate(METHOD, level, mean, (arm, arm), error * scale)


def _still_moving(runs: Runs, stretches: Sequence[Stretch], counts: Span) -> bool:
    """Whether the runs share a change after their warm-ups. The rises suit even two values."""
    centred = [deviations(x.batches.means) for x in stretches if len(x.batches.means) > 1]
    rises = [scale * float(values[len(values) // 2 :].mean()) for values, scale in centred]
    rise = student(rises, 1 - _RISE_LEVEL, counts) if len(rises) > 1 else None
    if rise and abs(rise.mean) > rise.half_width:
        return True
    return shared_warmup(runs, _ODDS_FOR_TREND).end > 0 or _all_change_late(runs)


class Together:
    """Runs after their warm-ups, as one run. ``degrees`` and ``size`` are those of a usual run."""

    def __init__(
        self, runs: Runs, stretches: Sequence[Stretch], shared: Warmup, disagree: bool = False
    ) -> None:
        self.degrees = median([each.degrees_of_freedom for each in stretches])
        self.size = median([x.effective_size for x in stretches if x.standard_error] or [math.inf])
        self.table = RunTable.of(runs.values(), self.degrees)
        self.is_spread_out = disagree or bool(self.table.odd_runs(1).any())
        stretch = self.table.as_one(stretches, self.is_spread_out)
        self.whole = Assessment(stretch, shared.shift, shared.unfinished, _all_change_late(runs))

    def each_too_short(self, is_unexplained: bool = False) -> Caveat | None:
        """``is_unexplained`` says that the runs are spread out, though none is at fault."""
        if self.size >= _LEAST_SIZE_OF_A_RUN and not is_unexplained:
            return None
        return caveat("correlated", "Each run is worth only a handful of independent values.")


def _of_observations(
    runs: Runs, stretches: Sequence[Stretch], shared: Warmup, ranks: Ranks, level: float
) -> Estimate:
    found = Together(runs, stretches, shared)
    table, whole = found.table, found.whole
    estimate = whole.interval(METHOD, level)
    if estimate.standard_error == 0:
        value = float(stretches[0].batches.means[0])  # A long sum would have rounded it.
        flat = attrs.evolve(estimate, mean=value, low=value, high=value, half_width=0.0)
        return with_warnings(flat, constant("runs", int(table.lengths.sum())))

    # A run that is too short claims too small an error, so it may stray further and not be odd.
    ample = min(whole.size_needed(FOR_SHORT_RUNS, 0.9), _AMPLE_SIZE_OF_A_RUN)
    allowance = max(ample / found.size, 1) ** 2
    if found.is_spread_out and (flags := table.odd_runs(allowance)).any():
        respect = ""
    else:
        flags, respect = ranks.odd_runs(found.degrees, allowance)
    if odd := [name for name, is_odd in zip(runs, flags, strict=True) if is_odd]:
        widened = attrs.evolve(whole, stretch=table.as_one(stretches, disagree=True))
        estimate = attrs.evolve(widened.interval(METHOD, level), status=Status.INSUFFICIENT_DATA)
    doubt = whole.doubt(FOR_SHORT_RUNS, level) if shared.unfinished or not odd else None
    doubt = doubt or found.each_too_short(found.is_spread_out and not odd)
    means = table.mean + table.scale * table.offsets
    noise = _common_noise([each.batches for each in stretches])
    return with_warnings(
        estimate,
        _stuck(runs),
        differing(odd, respect, means, _WHY_ODD) if odd else None,
        doubt and TOO_SHORT,
        doubt,
        few_batches_decide(whole.stretch.batches.means, noise),
        periodic(*max(runs.values(), key=lambda run: run.length), advice=FOR_CYCLES),
    )


def _stuck(runs: Runs) -> Caveat | None:
    for name, (ladder, _) in runs.items():
        if ladder.length >= FEWEST_VALUES and (found := stuck_at_end(ladder)):
            return caveat(found.code, "Run {run!r}: {text}", run=name, text=message_of(found))
    return None


def _common_noise(runs: Sequence[Batches]) -> Floats:
    """Several runs' batch means about their own medians, for the tail that they have in common.

    Much shorter batches than the rest vary more, and would pass for a tail, so they are left out.
    """
    sizes = [(run.stop - run.start) / len(run.means) for run in runs]
    least = max(sizes) / 2
    kept = [run.means for run, size in zip(runs, sizes, strict=True) if size >= least]
    return np.concatenate([means - np.sort(means)[len(means) // 2] for means in kept])
