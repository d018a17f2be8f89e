"""One mean from several runs of one model, of any lengths, each with its own warm-up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat, message_of
from skart_stream._base.results.verdicts import after_dropping, with_warnings
from skart_stream._base.statistics import deviations, median
from skart_stream._methods.pooling.agreement import Ranks, RunTable
from skart_stream._methods.pooling.warmups import (
    FEWEST_VALUES,
    Run,
    Runs,
    after_warmups,
    all_change_late,
    average_of_ends,
    shared_warmup,
    side_by_side,
)
from skart_stream._methods.steps.assessment import FOR_SHORT_RUNS, Assessment, Stretch, measure
from skart_stream._methods.steps.checks import disagreement, few_batches_decide, shared_numbers
from skart_stream._methods.steps.cycles import periodic
from skart_stream._methods.steps.ending import late_change
from skart_stream._methods.steps.flat import constant, stuck_at_end
from skart_stream._methods.steps.interval import Span, student_interval
from skart_stream._methods.steps.tails import common_noise, heavy_tail
from skart_stream._methods.steps.transient import Warmup

METHOD = "pooled"
FOR_CYCLES = "Analyse each run with that period, and give their means to classical.replications()."
TOO_SHORT = caveat(
    Status.INSUFFICIENT_DATA,
    "The runs are too short, so the interval may well miss. Make each one longer.",
)

_ENDS_DIFFER = caveat(Status.INSUFFICIENT_DATA, "Each run's end is unlike the rest of it.")
_RISE_LEVEL, _ODDS_FOR_TREND = 0.005, 10.0  # For a change that is left after the warm-up.
_AMPLE_SIZE_OF_A_RUN = 20
_LEAST_SIZE_OF_A_RUN = 8  # Effective size. Below it, runs cannot show that they have settled.
_WHY_ODD = (
    "The interval includes that spread. They may have other settings, be stuck in different "
    "regimes, or be too short. Plot them before you rely on it. If each run has a level of its "
    "own, as the processes of a benchmark do, give {term.runs_differ}."
)


def pool(runs: Runs, level: float, differ: bool) -> tuple[Estimate, dict[Any, Stretch]]:
    """The estimate, counting only what is in the ladders, and each run used, after its warm-up."""
    used, shared = after_warmups(runs, differ)
    used, stretches = measured(used)
    ranks, is_exact = Ranks(_draws(used)), all(run.ladder.is_exact for run in used.values())
    if differ:
        estimate = _of_means(used, stretches, shared.unfinished, level)
    else:
        estimate = _of_observations(used, stretches, shared, ranks, level)
    estimate = attrs.evolve(estimate, runs=len(used), rhat=ranks.rhat() if is_exact else None)
    drifts = any(each.code == "trend" for each in estimate.warnings)
    if drifts and (ending := late_change(*average_of_ends({name: runs[name] for name in used}))):
        others = (x for x in estimate.warnings if x is not TOO_SHORT and x.code != "trend")
        estimate = attrs.evolve(estimate, warnings=(_ENDS_DIFFER, ending, *others))
    unused = [name for name in runs if name not in used]
    if unused:
        estimate = after_dropping(estimate, sum(runs[name].ladder.length for name in unused))
    repeats = (shared_numbers(each, "Runs") for length, each in side_by_side(runs) if length > 2)
    estimate = with_warnings(estimate, within_warmup(unused), next(filter(None, repeats), None))
    return estimate, dict(zip(used, stretches, strict=True))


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
    heavy = heavy_tail(common_noise(kept))
    return with_warnings(estimate, flat, _stuck(runs), few if count < 3 else None, heavy)


def student(draws: Sequence[float], level: float, counts: Span) -> Estimate:
    values, scale = deviations(np.array(draws))
    mean, error = draws[0] - scale * values.item(0), math.sqrt(values.var(ddof=1) / len(draws))
    return student_interval(METHOD, level, mean, error, len(draws) - 1, counts, scale)


def _still_moving(runs: Runs, stretches: Sequence[Stretch], counts: Span) -> bool:
    """Whether the runs share a change after their warm-ups. The rises suit even two values."""
    centred = [deviations(x.batches.means) for x in stretches if len(x.batches.means) > 1]
    rises = [scale * float(values[len(values) // 2 :].mean()) for values, scale in centred]
    rise = student(rises, 1 - _RISE_LEVEL, counts) if len(rises) > 1 else None
    if rise and abs(rise.mean) > rise.half_width:
        return True
    return shared_warmup(runs, _ODDS_FOR_TREND).end > 0 or all_change_late(runs)


class Together(NamedTuple):
    """Runs after their warm-ups, as one run. ``degrees`` and ``size`` are those of a usual run."""

    table: RunTable
    whole: Assessment
    is_spread_out: bool
    degrees: float
    size: float

    @classmethod
    def of(
        cls, runs: Runs, stretches: Sequence[Stretch], shared: Warmup, disagree: bool = False
    ) -> Together:
        degrees = median([each.degrees_of_freedom for each in stretches])
        size = median([x.effective_size for x in stretches if x.standard_error] or [math.inf])
        table = RunTable.of(runs.values(), degrees)
        spread_out = disagree or bool(table.odd_runs(1).any())
        stretch = table.as_one(stretches, spread_out)
        whole = Assessment(stretch, shared.shift, shared.unfinished, all_change_late(runs))
        return cls(table, whole, spread_out, degrees, size)

    def each_too_short(self, is_unexplained: bool = False) -> Caveat | None:
        """``is_unexplained`` says that the runs are spread out, though none is at fault."""
        if self.size >= _LEAST_SIZE_OF_A_RUN and not is_unexplained:
            return None
        return caveat("correlated", "Each run is worth only a handful of independent values.")


def _of_observations(
    runs: Runs, stretches: Sequence[Stretch], shared: Warmup, ranks: Ranks, level: float
) -> Estimate:
    found = Together.of(runs, stretches, shared)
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
    return with_warnings(
        estimate,
        _stuck(runs),
        differing(odd, respect, means, _WHY_ODD) if odd else None,
        doubt and TOO_SHORT,
        doubt,
        few_batches_decide(
            whole.stretch.batches.means, common_noise([x.batches for x in stretches])
        ),
        periodic(*max(runs.values(), key=lambda run: run.length), advice=FOR_CYCLES),
    )


def _stuck(runs: Runs) -> Caveat | None:
    for name, (ladder, _) in runs.items():
        if ladder.length >= FEWEST_VALUES and (found := stuck_at_end(ladder)):
            return caveat(found.code, "Run {run!r}: {text}", run=name, text=message_of(found))
    return None


def differing(odd: Sequence[Any], respect: str, means: Floats, advice: str) -> Caveat:
    finding = "differs" if len(odd) == 1 else "differ"
    finding += " from the rest" * (len(odd) < len(means)) + f" in {respect}" * bool(respect)
    return disagreement(odd, f"{finding} by more than chance allows", means, advice)
