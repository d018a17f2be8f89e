"""The mean from a fixed number of independent replications: sections 2.1 and 3.2."""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, as_checked_array, require_enough
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream.classical import _checks
from skart_stream.classical._inputs import Replications, several_runs
from skart_stream.classical._interval import Sample

_OPENING = 0.1  # The share of each run that is examined for a warm-up.
_TREND_LEVEL = 0.999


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
    kept = several_runs(runs, 2, 1, discard)
    means = np.array([run.mean() for run in kept])
    advice = "Pass one row for each replication, and run each with different random numbers."
    findings = [*_checks.of_replications(means, advice), _still_warming(kept, means)]
    used, warmup = sum(map(len, kept)), discard * len(kept)
    estimate = attrs.evolve(
        Sample.of(means).independent("replication_deletion", level, findings),
        warmup=warmup,
        n_observations=warmup + used,
        batch_size=used // len(kept),
        standard_deviation=standard_deviation(np.concatenate(kept)),
    )
    return announce(estimate)


def from_results(results: Floats, method: str, level: float) -> Estimate:
    require_enough(len(results), 2, "replications")
    advice = (
        "Run each replication with different random numbers. If the results come from one run, "
        "use batch means."
    )
    return Sample.of(results).independent(method, level, _checks.of_replications(results, advice))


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
