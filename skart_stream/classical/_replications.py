"""The mean from a fixed number of independent replications: sections 2.1 and 3.2.

Two tools plan them: ``replications_needed`` their number (2.2), and ``welch`` their warm-up (3.1).
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, warn
from skart_stream._base.goal import Goal, is_near_zero
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array, require_enough
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import announce, issue, with_warnings
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream.classical._inputs import Replications, running_totals, several_runs
from skart_stream.classical._interval import Sample, dependent, skewed

_OPENING = 0.1  # The share of each run that is examined for a warm-up.
_TREND_LEVEL = 0.999
# Averaging over a tenth of the run smooths well, and still shows a warm-up of that length.
_WINDOWS = 20
_ADVICE = (
    "Run each replication with different random numbers. If the results come from one run, use "
    "batch means."
)


def replications(results: Chunk, *, confidence_level: float = 0.95) -> Estimate:
    """The mean of independent results, one from each replication, with Student's interval.

    >>> replications([9.1, 10.4, 9.8, 10.9, 9.3], confidence_level=0.9)
    Estimate(mean=9.90, low=9.18, high=10.62, confidence_level=0.9, status='ok')
    """
    level = arguments.confidence_level(confidence_level)
    return announce(from_results(as_checked_array(results), "replications", level))


def replication_deletion(
    runs: Replications, *, discard: int, confidence_level: float = 0.95
) -> Estimate:
    """The steady-state mean from independent runs, each without its first ``discard`` values.

    ``runs`` has one row, or one sequence, for each replication. Each run counts equally, whatever
    its length. Choose ``discard`` with ``welch``. The estimate's ``warmup`` and ``n_observations``
    are totals over the runs, and its ``batch_count`` is the number of runs.

    >>> replication_deletion([[0, 4, 6], [0, 7, 5], [0, 3, 5]], discard=1).mean
    5.0
    """
    level = arguments.confidence_level(confidence_level)
    discard = arguments.count("discard", discard)
    kept, transposed = several_runs(runs, 2, 1, discard)
    means = np.array([run.mean() for run in kept])
    advice = "Pass one row for each replication, and run each with different random numbers."
    used, warmup = sum(map(len, kept)), discard * len(kept)
    estimate = attrs.evolve(
        from_results(means, "replication_deletion", level, advice, _still_warming(kept, means)),
        warmup=warmup,
        n_observations=warmup + used,
        batch_size=used // len(kept),
        standard_deviation=standard_deviation(np.concatenate(kept)),
    )
    return announce(with_warnings(estimate, transposed))


def from_results(
    results: Floats, method: str, level: float, advice: str = _ADVICE, doubt: Caveat | None = None
) -> Estimate:
    """Equation 9: the interval for the mean of independent values."""
    require_enough(len(results), 2, "replications")
    sample, count = Sample.of(results), len(results)
    return sample.estimate(
        method,
        level,
        variance=float(sample.centred.var(ddof=1)),
        batch_count=count,
        findings=[dependent(results, "results", advice), skewed(results, "results"), doubt],
    )


def _still_warming(runs: list[Floats], means: Floats) -> Caveat | None:
    """A paired test of each run's opening against its mean. More runs do not lessen this bias."""
    openings = np.array([run[: math.ceil(_OPENING * len(run))].mean() for run in runs])
    gap = float((openings - means).mean())
    # Skewed output has a few high openings and many low ones. Student's test mistakes a small
    # sample of those for a trend, so the gap must also be large enough to matter.
    error = standard_deviation(openings - means) / math.sqrt(len(runs))
    chance = student_t(_TREND_LEVEL, len(runs) - 1) * error
    harmless = standard_deviation(means) / math.sqrt(len(runs)) / 2
    if abs(gap) <= max(chance, harmless / _OPENING):
        return None
    return caveat(
        "trend",
        "The first {share:.0%} of the values kept from each run average {gap:.3g} {side} the mean, "
        "so the runs are still warming up and the interval may well miss the true mean. Raise "
        "{term.discard} (see plot.welch), or make each run longer.",
        share=_OPENING,
        gap=abs(gap),
        side="above" if gap > 0 else "below",
    )


def replications_needed(
    results: Chunk,
    *,
    confidence_level: float = 0.95,
    relative_precision: float | None = None,
    absolute_precision: float | None = None,
) -> int:
    """How many replications a precision needs in all, judged from the ``results`` of a few.

    The count includes the replications already run. It assumes that their variance is the true
    variance, so the final interval may be somewhat wider or narrower than planned. The precisions
    are as for ``SequentialReplications``.

    >>> replications_needed([9.1, 10.4, 9.8, 10.9, 9.3], absolute_precision=0.2)
    57
    """
    level = arguments.confidence_level(confidence_level)
    goal = Goal(relative_precision=relative_precision, absolute_precision=absolute_precision)
    if relative_precision is None and absolute_precision is None:
        raise InvalidArgumentError(
            "Give relative_precision or absolute_precision: the count depends on the precision."
        )
    first = from_results(as_checked_array(results), "replications", level)
    if first.standard_error == 0:
        raise InvalidObservationError(
            f"All {first.n_observations:,} results are the same, so they say nothing of how many "
            "are needed. Run more replications, and check that they use different random numbers."
        )
    announce(first)

    # Within c/(1 + c) of the estimate is within c of the true mean.
    share = goal.relative_precision or 0.0
    target = max(share / (1 + share) * abs(first.mean), goal.absolute_precision or 0.0)
    deviation = first.standard_error * math.sqrt(first.n_observations)
    z = student_t(level, math.inf)
    if z * deviation >= target * math.sqrt(arguments.LARGEST_COUNT):
        raise InvalidArgumentError(
            f"A half-width of {target:.3g} is out of reach for results with a standard deviation "
            f"of {deviation:.3g}. Ask for a wider interval, or if the mean can be zero, set "
            "absolute_precision."
        )
    if is_near_zero(goal, first):
        warn(
            f"The mean ({first.mean:.2g} +/- {first.half_width:.2g}) is near zero, so the count "
            "for a relative precision is unreliable. Run more replications first, or set "
            "absolute_precision."
        )
    # The normal law's count is a lower bound, and Student's is only a few more.
    count = max(first.n_observations, int((z * (deviation / target)) ** 2))
    while student_t(level, count - 1) * deviation / math.sqrt(count) > target:
        count += 1
    return count


def welch(runs: Replications, *, window: int | None = None) -> Floats:
    """The average of the runs at each position, smoothed. The warm-up ends where it levels off.

    ``runs`` has one row, or one sequence, for each replication, and all are cut to the shortest.
    Element j averages positions ``j - window`` to ``j + window``, or 0 to 2j near the start. So the
    result is ``window`` elements shorter than the runs. ``window`` is by default a twentieth of
    their length. ``plot.welch`` draws the result.

    >>> welch([[0, 2, 4, 10, 4], [2, 2, 8, 4, 6]], window=1).round(9).tolist()
    [1.0, 3.0, 5.0, 6.0]
    """
    return moving_averages(*across_runs(runs, window))


def across_runs(runs: Replications, window: int | None) -> tuple[Floats, int]:
    """Equation 14's averages, and the window to smooth them with."""
    if window is not None:
        window = arguments.count("window", window)
    rows, transposed = several_runs(runs, 1, 2 * (window or 0) + 1)
    issue([transposed] if transposed else [])  # An array or a figure has no warnings of its own.
    length = min(map(len, rows))
    total = sum((row[:length] for row in rows), np.zeros(length))
    return total / len(rows), length // _WINDOWS if window is None else window


def moving_averages(values: Floats, window: int) -> Floats:
    sample = Sample.of(values)
    totals = running_totals(sample.centred)
    middle = np.arange(len(values) - window)
    reach = np.minimum(middle, window)
    smooth: Floats = (totals[middle + reach + 1] - totals[middle - reach]) / (2 * reach + 1)
    return sample.mean + sample.scale * smooth
