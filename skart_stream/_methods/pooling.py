"""One mean from several runs of one model, of any lengths, each with its own warm-up.

``docs/methods.md`` states the method, with the reason for each constant.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat, message_of
from skart_stream._base.results.verdicts import after_dropping, with_warnings
from skart_stream._base.statistics import (
    autocovariances,
    deviations,
    f_quantile,
    is_flat,
    span,
    student_t,
)
from skart_stream._methods.steps.assessment import (
    FOR_SHORT_RUNS,
    Assessment,
    Stretch,
    measure,
    summed_covariances,
)
from skart_stream._methods.steps.checks import disagreement, few_batches_decide, shared_numbers
from skart_stream._methods.steps.cycles import periodic
from skart_stream._methods.steps.flat import constant, stuck_at_end
from skart_stream._methods.steps.interval import Span, student_interval
from skart_stream._methods.steps.transient import Warmup, changes_late, find_warmup
from skart_stream._summaries.ladder import Batches, Ladder

METHOD = "pooled"
FEWEST_VALUES = 20

_FEWEST_KEPT = 10
_FOR_CYCLES = "Analyse each run with that period, and give their means to classical.replications()."
_TOO_SHORT = "The runs are too short, so the interval may well miss. Make each one longer."
_MOST_AVERAGES = 1024
# For a cut in one run alone. Weaker evidence would trim real excursions, and so bias the mean.
_OWN_ODDS = 30.0
_RISE_LEVEL, _ODDS_FOR_TREND = 0.005, 10.0  # For a change that is left after the warm-up.
_BATCHES_PER_DEGREE, _BATCH_COUNTS = 8, (64, 512)
_OWN_SHARE = 0.5
_ODD_RUN_LEVEL = 0.015  # For all the runs together.
_SPREAD_LEVEL = 0.001
_AMPLE_SIZE_OF_A_RUN = 20
_LEAST_SIZE_OF_A_RUN = 8  # Effective size. Below it, runs cannot show that they have settled.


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


def pool(
    runs: Mapping[object, Run], level: float, differ: bool
) -> tuple[Estimate, dict[object, Stretch]]:
    """The estimate, counting only what is in the ladders, and each run used, after its warm-up."""
    long = {name: run for name, run in runs.items() if run.length >= FEWEST_VALUES}
    # Where each run is a draw, only a clear warm-up may cut a short run, or leave it out.
    clear = _shared_warmup(long or runs, _OWN_ODDS if differ else 1)
    shared = _shared_warmup(long) if differ and long else clear
    least = clear.end + min(clear.end, _FEWEST_KEPT)
    outlasting = {name: run for name, run in runs.items() if run.length >= least}
    used = outlasting if len(outlasting) > 1 else runs
    stretches = {
        name: _after_warmup(run, shared if run.length >= shared.end + _FEWEST_KEPT else clear)
        for name, run in used.items()
    }
    if differ:
        unfinished = (clear.end > 0 and clear.unfinished) or len(outlasting) < 2
        estimate = _of_means(used, list(stretches.values()), unfinished, level)
    else:
        estimate = _estimate(used, list(stretches.values()), shared, level)
    if unused := [name for name in runs if name not in used]:
        count = sum(runs[name].ladder.length for name in unused)
        estimate = after_dropping(estimate, count)
        template = "These runs end within the warm-up, and so count as warm-up only: {names}."
        estimate = with_warnings(estimate, caveat("short_run", template, names=listed(unused)))
    repeats = (shared_numbers(_averages(runs, n), "Runs") for n in _common_lengths(runs) if n > 2)
    return with_warnings(estimate, next(filter(None, repeats), None)), stretches


def _common_lengths(runs: Mapping[object, Run]) -> list[int]:
    """The length that all the runs reach, and then that which half of them reach."""
    lengths = sorted(run.length for run in runs.values())
    return list(dict.fromkeys([lengths[0], lengths[len(lengths) // 2]]))


def _averages(runs: Mapping[object, Run], length: int) -> dict[object, Floats]:
    return {name: run.averages(length) for name, run in runs.items() if run.length >= length}


def _after_warmup(run: Run, shared: Warmup) -> Stretch:
    start = run.start + min(shared.end, max(run.length - _FEWEST_KEPT, run.length // 2))
    return measure(run.ladder, find_warmup(run.ladder, start, _OWN_ODDS).end)


def _of_means(
    runs: Mapping[object, Run], stretches: Sequence[Stretch], unfinished: bool, level: float
) -> Estimate:
    """Student's interval on the runs' means, for runs that each have a level of their own."""
    kept, count = [each.batches for each in stretches], len(stretches)
    start, stop = sum(each.start for each in kept), sum(each.stop for each in kept)
    counts = Span(start, stop, round((stop - start) / count), count)
    estimate = _student([each.mean for each in kept], level, counts)
    if unfinished or _still_moving([run.ladder for run in runs.values()], stretches, counts):
        drift = caveat("trend", "The runs are still rising or falling. Plot them.")
        estimate = with_warnings(estimate, caveat(Status.INSUFFICIENT_DATA, _TOO_SHORT), drift)
    few = caveat(Status.INSUFFICIENT_DATA, "Two runs say little about how runs differ. Add more.")
    flat = None if estimate.standard_error else constant("runs' means", stop - start)
    return with_warnings(estimate, flat, _stuck(runs), few if count < 3 else None)


def _student(draws: Sequence[float], level: float, counts: Span) -> Estimate:
    values, scale = deviations(np.array(draws))
    mean, error = draws[0] - scale * values.item(0), math.sqrt(values.var(ddof=1) / len(draws))
    return student_interval(METHOD, level, mean, error, len(draws) - 1, counts, scale)


def _still_moving(ladders: Sequence[Ladder], stretches: Sequence[Stretch], counts: Span) -> bool:
    """Whether the runs share a change after their warm-ups. The rises suit even two values."""
    centred = [deviations(x.batches.means) for x in stretches if len(x.batches.means) > 1]
    rises = [scale * float(values[len(values) // 2 :].mean()) for values, scale in centred]
    rise = _student(rises, 1 - _RISE_LEVEL, counts) if len(rises) > 1 else None
    if rise and abs(rise.mean) > rise.half_width:
        return True
    kept = {x: Run(ladder, x.batches.start) for ladder, x in zip(ladders, stretches, strict=True)}
    return _shared_warmup(kept, _ODDS_FOR_TREND).end > 0 or _all_change_late(ladders, stretches)


def _estimate(
    runs: Mapping[object, Run], stretches: Sequence[Stretch], shared: Warmup, level: float
) -> Estimate:
    ladders = [run.ladder for run in runs.values()]
    table = _RunTable.of(ladders, stretches)
    spread_out = bool(table.odd_runs(1).any())
    whole = Assessment(
        table.as_one(stretches, spread_out),
        shared.shift,
        shared.unfinished,
        _all_change_late(ladders, stretches),
    )
    estimate = whole.interval(METHOD, level)
    if estimate.standard_error == 0:
        value = float(stretches[0].batches.means[0])  # A long sum would have rounded it.
        flat = attrs.evolve(estimate, mean=value, low=value, high=value, half_width=0.0)
        return with_warnings(flat, constant("runs", int(table.lengths.sum())))

    # A run that is too short claims too small an error, so it may stray further and not be odd.
    usual = float(np.median([x.effective_size for x in stretches if x.standard_error] or np.inf))
    shortness = max(min(whole.size_needed(FOR_SHORT_RUNS, 0.9), _AMPLE_SIZE_OF_A_RUN) / usual, 1)
    odd = [name for name, is_odd in zip(runs, table.odd_runs(shortness**2), strict=True) if is_odd]
    doubt = whole.doubt(FOR_SHORT_RUNS, level) if shared.unfinished or not odd else None
    if doubt is None and (usual < _LEAST_SIZE_OF_A_RUN or (spread_out and not odd)):
        doubt = caveat("correlated", "Each run is worth only a handful of independent values.")
    longest = int(table.lengths.argmax())
    return with_warnings(
        attrs.evolve(estimate, status=Status.INSUFFICIENT_DATA) if odd else estimate,
        _stuck(runs),
        _disagreement(odd, table) if odd else None,
        doubt and caveat(Status.INSUFFICIENT_DATA, _TOO_SHORT),
        doubt,
        few_batches_decide(whole.stretch.batches.means),
        periodic(ladders[longest], stretches[longest].batches.start, advice=_FOR_CYCLES),
    )


def _all_change_late(ladders: Sequence[Ladder], stretches: Sequence[Stretch]) -> bool:
    length = min(each.batches.stop - each.batches.start for each in stretches)
    return changes_late(_average([Run(x, x.length - length) for x in ladders], length), 0)


def _average(runs: Sequence[Run], length: int) -> Ladder:
    """Of the runs' first ``length`` observations."""
    return Ladder.over(np.add.reduce([run.averages(length) / len(runs) for run in runs]))


def _shared_warmup(runs: Mapping[Any, Run], least_odds: float = 1.0) -> Warmup:
    """A bias that all the runs start with does not average out, but their average shows it well."""
    found = Warmup(0)
    for length in _common_lengths(runs):
        average = _average([run for run in runs.values() if run.length >= length], length)
        end, shift, unfinished = find_warmup(average, 0, least_odds)
        end = max(found.end, math.ceil(end * length / average.length))
        found = Warmup(end, shift, unfinished)
    return found


@attrs.frozen(eq=False)
class _RunTable:
    """A row for each run. Means and variances are in units of ``scale``, from ``mean``."""

    mean: float
    scale: float
    lengths: Floats
    offsets: Floats
    # The variance of a mean times its length, as the correlation within the runs gives it.
    within: float
    degrees: float
    roughness: Floats  # The variance of each run's batches, over that of all.

    @classmethod
    def of(cls, ladders: Sequence[Ladder], stretches: Sequence[Stretch]) -> _RunTable:
        kept = [each.batches for each in stretches]
        lengths = np.array([float(each.stop - each.start) for each in kept])
        means = np.array([each.mean for each in kept])
        mean = float(means[0] + (lengths / lengths.sum() * (means - means[0])).sum())
        scale = max(span(means), *(span(each.means) for each in kept)) or 1.0
        offsets = np.zeros(len(means)) if is_flat(means) else (means - mean) / scale

        # Geyer's sequence on the average of the runs' autocovariances, which has little noise.
        usual = float(np.median([each.degrees_of_freedom for each in stretches]))
        size = np.median(lengths) / np.clip(_BATCHES_PER_DEGREE * usual, *_BATCH_COUNTS)
        size = max(math.floor(size), 1)
        counts = np.maximum(lengths // size, 2).astype(int)
        lags = max(int(np.median(counts)) // 4 * 2, 2)
        rows = np.zeros((len(kept), lags))
        for row, ladder, each, count in zip(rows, ladders, kept, counts.tolist(), strict=True):
            values, unit = deviations(ladder.batches(each.start, each.stop, count).means)
            row[:] = autocovariances(values * (unit / scale), lags)
        covariances = np.average(rows, axis=0, weights=counts)
        total, width = summed_covariances(covariances)
        lost = width * len(counts) / counts.sum()  # By centring each run on its own mean.
        within = float(total * lengths.sum() / counts.sum() / max(1 - lost, 0.2))
        roughness = rows[:, 0] / (covariances[0] or 1)
        return cls(mean, scale, lengths, offsets, within, float(counts.sum() / width), roughness)

    def odd_runs(self, allowance: float) -> Flags:
        """Which runs to set aside, the furthest first, for the rest to agree.

        The variance that the runs claim is multiplied by ``allowance``.
        """
        among = np.ones(len(self.lengths), dtype=bool)
        while (count := int(among.sum())) > 1:
            lengths, variance, degrees = self.lengths[among], allowance * self.within, self.degrees
            offsets = self.offsets[among] - np.average(self.offsets[among], weights=lengths)
            squares = offsets**2 / (1 / lengths - 1 / lengths.sum())
            # A long excursion moves a skewed run's mean and its own error alike.
            own = variance * np.maximum(self.roughness[among] ** _OWN_SHARE, 1)
            limit = student_t(1 - _ODD_RUN_LEVEL / (count if count > 2 else 1), degrees)
            spread = float((lengths * offsets**2).sum()) / (count - 1)
            most_spread = f_quantile(count - 1, degrees, 1 - _SPREAD_LEVEL) * variance
            if (squares <= limit**2 * own).all() and spread <= most_spread:
                return ~among
            among[np.flatnonzero(among)[squares.argmax()]] = False
        return np.ones(len(among), dtype=bool)  # No two agree, so none is the odd one.

    def as_one(self, stretches: Sequence[Stretch], disagree: bool) -> Stretch:
        """All the runs as one stretch, whose error has both the runs' own and their spread."""
        count, total = len(self.lengths), float(self.lengths.sum())
        between = float((self.lengths * self.offsets**2).sum()) / (count - 1)  # From their means.
        variance = (self.within + between) / 2 / total
        degrees = 4 / (1 / self.degrees + 1 / (count - 1))
        if disagree:  # Each run is then one draw, however long it is.
            spread = float(self.offsets.var(ddof=1)) * float(((self.lengths / total) ** 2).sum())
            variance, degrees = max(variance, spread), count - 1
        parts = [each.batches for each in stretches]
        batches = Batches(
            np.concatenate([part.means for part in parts]),
            self.mean,
            sum(part.start for part in parts),
            sum(part.stop for part in parts),
        )
        return Stretch(
            batches,
            standard_error=self.scale * math.sqrt(variance),
            degrees_of_freedom=degrees,
            effective_size=sum(each.effective_size for each in stretches),
            skewness=float(np.average([each.skewness for each in stretches], weights=self.lengths)),
        )


def _stuck(runs: Mapping[object, Run]) -> Caveat | None:
    for name, run in runs.items():
        if run.length >= FEWEST_VALUES and (found := stuck_at_end(run.ladder)):
            return caveat(found.code, "Run {run!r}: {text}", run=name, text=message_of(found))
    return None


def _disagreement(odd: list[object], table: _RunTable) -> Caveat:
    means = table.mean + table.scale * table.offsets
    finding = "differs" if len(odd) == 1 else "differ"
    finding += " from the rest" if len(odd) < len(means) else ""
    advice = (
        "The interval includes that spread. They may have other settings, be stuck in different "
        "regimes, or be too short. Plot them before you rely on it. If each run has a level of its "
        "own, as the processes of a benchmark do, give {term.runs_differ}."
    )
    return disagreement(odd, f"{finding} by more than chance allows", means, advice)
