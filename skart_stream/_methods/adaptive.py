"""The adaptive procedure, sequential and for a fixed sample.

``docs/methods.md`` states it, with the reason for each constant.
"""

from __future__ import annotations

from functools import partial

import attrs

from skart_stream._base.display.formatting import roughly
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._engine.method import Gauge, Log, Method, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.steps.assessment import FOR_SHORT_RUNS, LONG_RUN, STRICT, Assessment
from skart_stream._methods.steps.checks import few_batches_decide, mean_contradiction
from skart_stream._methods.steps.cycles import by_phase, cycle_averages, periodic
from skart_stream._methods.steps.flat import (
    constant_estimate,
    has_flat_end,
    stuck_at_end,
    unless_constant,
)
from skart_stream._methods.steps.interval import with_spread
from skart_stream._methods.steps.stopping import (
    FIRST_REVIEW,
    Finding,
    precision_review,
    shortfall,
    until_settled_and_precise,
)
from skart_stream._summaries.ladder import Ladder

_METHOD = "adaptive"

FEWEST_VALUES = 20
_COMFORTABLE_SIZE = 35  # A run that is too short is told to gain this many beyond the least.


def adaptive(goal: Goal, log: Log, first_review: int = LONG_RUN) -> Steps[Ladder, Estimate]:
    return until_settled_and_precise(goal, log, first_review, partial(finding, goal))


def finding(goal: Goal, ladder: Ladder) -> Finding[Estimate]:
    """One review of a sequential run."""
    found = Assessment.of(ladder)
    batches, level = found.stretch.batches, goal.confidence_level
    estimate = found.interval(_METHOD, level, target_half_width(goal, batches.mean))
    return Finding(
        precision_review(goal, estimate),
        found.doubt(STRICT, level),
        lambda: shortfall(goal, estimate, batches.means),
        lambda: _checked(estimate, ladder, found, periodic(ladder, batches.start)),
    )


def adaptive_on(ladder: Ladder, confidence_level: float, **_: object) -> Estimate:
    """One review, of all of a ladder."""
    found = Assessment.of(ladder)
    return _one_review(
        ladder, found, confidence_level, 1, periodic(ladder, found.stretch.batches.start)
    )


def without_cycles(ladder: Ladder, confidence_level: float) -> Estimate:
    """As ``adaptive_on``, but with no search for a cycle, which is most of its cost."""
    return _one_review(ladder, Assessment.of(ladder), confidence_level, 1)


def over_cycles(ladder: Ladder, confidence_level: float, period: float) -> Estimate:
    """A cycle adds the same to every average of whole cycles, and so nothing to their variance."""
    averages, span = cycle_averages(ladder, period)
    found = Assessment.of(cycles := Ladder.over(averages))
    found = attrs.evolve(found, stretch=by_phase(found.stretch, ladder, span))
    estimate = _one_review(cycles, found, confidence_level, span)
    remainder = round(ladder.length - len(averages) * span)
    estimate = attrs.evolve(
        estimate,
        warmup=round(ladder.length - (len(averages) - estimate.warmup) * span),
        remainder=remainder,
        n_observations=ladder.length,
        batch_size=round(estimate.batch_size * span),
        standard_deviation=None,
        period=period,
    )
    other = periodic(ladder, estimate.warmup, period)
    stuck = None if estimate.status is Status.STUCK else stuck_at_end(ladder)
    return with_warnings(with_spread(estimate, ladder), stuck, other)


def _one_review(
    ladder: Ladder,
    found: Assessment,
    confidence_level: float,
    span: float,
    cycle: Caveat | None = None,
) -> Estimate:
    """Each value in the ladder stands for ``span`` observations."""
    if found.stretch.standard_error == 0 and has_flat_end(ladder):
        return constant_estimate(ladder, confidence_level, _METHOD)
    estimate = reviewed_once(
        found.interval(_METHOD, confidence_level), found, confidence_level, span
    )
    return _checked(estimate, ladder, found, cycle)


def reviewed_once(estimate: Estimate, found: Assessment, level: float, span: float = 1) -> Estimate:
    """``estimate``, marked as too short if this one look at a finished run says so."""
    standard = STRICT if estimate.n_observations >= LONG_RUN else FOR_SHORT_RUNS
    doubt = found.doubt(standard, level)
    if doubt is None:
        return estimate
    wanted = found.size_needed(standard, level) + _COMFORTABLE_SIZE
    factor = max(wanted / (found.stretch.effective_size or wanted), 2)
    needed = span * (factor - 1) * (estimate.n_observations - estimate.warmup)
    return with_warnings(estimate, too_short(needed), doubt)


def too_short(needed: float) -> Caveat:
    """The warning for a run that needs about so many more observations."""
    return caveat(
        Status.INSUFFICIENT_DATA,
        "The run is too short to trust, so the interval may well miss. About {needed:,} more "
        "observations may be enough.",
        needed=roughly(needed),
    )


def _checked(
    estimate: Estimate, ladder: Ladder, found: Assessment, cycle: Caveat | None
) -> Estimate:
    dominated = few_batches_decide(found.stretch.batches.means)
    return with_warnings(with_spread(estimate, ladder), stuck_at_end(ladder), dominated, cycle)


def gauge_of(series: Ladder, found: Assessment | None = None) -> Gauge:
    """For the mean of a series, which may have been assessed already."""
    found = found or Assessment.of(series)
    stretch = found.stretch
    return Gauge(
        value=stretch.batches.mean,
        error=stretch.standard_error,
        degrees=max(stretch.degrees_of_freedom, 2),
        warmup=stretch.batches.start,
        doubt=found.doubt(STRICT, 0.9),
        is_constant=not stretch.standard_error and has_flat_end(series),
        series=series,
        between=series.means,
        shift=found.shift,
    )


ADAPTIVE = Method(
    name="adaptive",
    kind="AdaptiveSession",
    parameters={"first_review": FIRST_REVIEW},
    summary=lambda resolution, **_: Ladder.empty(resolution),
    first_sample=FEWEST_VALUES,
    steps=unless_constant(adaptive, "adaptive"),
    best_estimate=adaptive_on,
    contradiction=mean_contradiction,
    gauge=gauge_of,
)


class AdaptiveSession(Session[Estimate], method=ADAPTIVE):
    """A procedure for output that may drift slowly, as in molecular dynamics, MCMC or load tests.

    It has the same arguments and methods as ``SkartSession``, but re-estimates the warm-up and the
    correlation at every review (each periodic check of the data). The first review comes after
    ``first_review`` observations, and the run is at least 1.5 times that long. If observations are
    expensive, set ``first_review`` as low as 100, at the risk of missing a slow drift.

    >>> from skart_stream import processes
    >>> session = AdaptiveSession(relative_precision=0.002)
    >>> session.run(processes.create("slow_decay", rng=1)).warmup > 20_000
    True
    """

    __slots__ = ()

    def __init__(
        self,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
    ) -> None:
        self._open(locals())
