"""The adaptive procedure, sequential and for a fixed sample.

``docs/methods.md`` states it, with the reason for each constant.
"""

from __future__ import annotations

import math
from functools import partial

import attrs

from skart_stream._base.display.formatting import roughly
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.results.outcomes import Caveat, Estimate, IntervalRecord, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._engine.method import Gauge, Log, Method, Parameter, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.steps.assessment import (
    FOR_SHORT_RUNS,
    LONG_RUN,
    STRICT,
    Assessment,
    end_stands_out,
    late_change,
)
from skart_stream._methods.steps.checks import few_batches_decide, mean_contradiction
from skart_stream._methods.steps.cycles import (
    FEWEST_CYCLES,
    assessed_by_phase,
    checked_period,
    cycle_averages,
    periodic,
)
from skart_stream._methods.steps.flat import (
    WHY_WAIT,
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
_COMFORTABLE_SIZE = 15  # A run that is too short is told to gain this many beyond the least.


class _Look:
    """What a review finds whatever the goal. Each value of ``series`` is ``span`` observations.

    With a period, they are averages of whole cycles. A cycle adds the same to every one of those,
    and so nothing to their variance.
    """

    def __init__(self, ladder: Ladder, period: float | None) -> None:
        self.ladder, self.period = ladder, period
        if period is None:
            self.series, self.span, self.found = ladder, 1.0, Assessment.of(ladder)
        else:
            averages, self.span = cycle_averages(ladder, period)
            self.series = Ladder.over(averages)
            self.found = assessed_by_phase(self.series, ladder, self.span)

    @property
    def is_constant(self) -> bool:
        return self.found.stretch.standard_error == 0 and has_flat_end(self.series)

    def once(self, level: float, seek_cycle: bool = True) -> Estimate:
        """The verdict on a run that goes no further."""
        if self.is_constant:
            flat = self.located(constant_estimate(self.series, level, _METHOD))
            return self.checked(flat) if self.period else flat
        estimate = self.found.interval(_METHOD, level)
        estimate = reviewed_once(estimate, self.series, self.found, level, self.span)
        return self.checked(self.located(estimate), seek_cycle)

    def located(self, estimate: Estimate) -> Estimate:
        """An estimate from the series, with its counts in observations."""
        if self.period is None:
            return estimate
        length, count = self.ladder.length, self.series.length
        return attrs.evolve(
            estimate,
            warmup=round(length - (count - estimate.warmup) * self.span),
            remainder=round(length - count * self.span),
            n_observations=length,
            batch_size=round(estimate.batch_size * self.span),
            standard_deviation=None,
            period=self.period,
        )

    def checked(self, estimate: Estimate, seek_cycle: bool = True) -> Estimate:
        """A located estimate, with its standard deviation and the checks before delivery."""
        ladder, stuck = self.ladder, None
        if estimate.status is not Status.STUCK:
            stuck = stuck_at_end(ladder) or (stuck_at_end(self.series) if self.period else None)
        cycle = periodic(ladder, estimate.warmup, self.period) if seek_cycle else None
        dominated = few_batches_decide(self.found.stretch.batches.means)
        return with_warnings(with_spread(estimate, ladder), stuck, dominated, cycle)


def adaptive(
    goal: Goal, log: Log, first_review: int = LONG_RUN, period: float | None = None
) -> Steps[Ladder, Estimate]:
    first_review = max(first_review, 2 * fewest_values(period))
    return until_settled_and_precise(goal, log, first_review, partial(finding, period=period))


def finding(goal: Goal, ladder: Ladder, period: float | None = None) -> Finding[Estimate]:
    """One review of a sequential run."""
    look, level = _Look(ladder, period), goal.confidence_level
    found, batches = look.found, look.found.stretch.batches
    if ladder.length >= LONG_RUN:  # Even in few cycles, a long run needs no room for a further cut.
        found = attrs.evolve(found, shift=0.0)
    estimate = look.located(found.interval(_METHOD, level, target_half_width(goal, batches.mean)))
    repeats = period and look.is_constant  # Which the observations themselves do not show.
    return Finding(
        precision_review(goal, estimate),
        caveat(Status.CONSTANT, WHY_WAIT) if repeats else found.doubt(STRICT, level),
        lambda: shortfall(goal, estimate, batches.means),
        lambda: look.once(level) if repeats else look.checked(estimate),
        ladder.means,
    )


def adaptive_on(
    ladder: Ladder, confidence_level: float, period: float | None = None, **_: object
) -> Estimate:
    """One review, of all of a ladder."""
    return _Look(ladder, period).once(confidence_level)


def without_cycles(ladder: Ladder, confidence_level: float) -> Estimate:
    """As ``adaptive_on``, but with no search for a cycle, which is most of its cost."""
    return _Look(ladder, None).once(confidence_level, seek_cycle=False)


def fewest_values(period: float | None = None, **_: object) -> int:
    """How many observations it takes to give an estimate."""
    return max(math.ceil(FEWEST_CYCLES * (period or 0)), FEWEST_VALUES)


def reviewed_once(
    estimate: Estimate, series: Ladder, found: Assessment, level: float, span: float = 1
) -> Estimate:
    """``estimate``, marked as too short if this one look at a finished run says so."""
    standard = STRICT if estimate.n_observations >= LONG_RUN else FOR_SHORT_RUNS
    doubt = found.doubt(standard, level)
    if doubt is None:
        is_odd = end_stands_out(found.stretch.batches.means)
        return with_warnings(estimate, late_change(series, span) if is_odd else None)
    short = open_ended(estimate, span)
    if found.shows_its_need:
        short = too_short(span * _needed(estimate, found, level))
    return with_warnings(estimate, *unsettled(doubt, short, series, span))


def _needed(estimate: Estimate, found: Assessment, level: float) -> float:
    """To the standard that the longer run must meet. A short run shows about half its skewness."""
    stretch = attrs.evolve(found.stretch, skewness=2 * found.stretch.skewness)
    for standard in FOR_SHORT_RUNS, STRICT:
        wanted = Assessment(stretch).size_needed(standard, level) + _COMFORTABLE_SIZE
        growth = max(wanted / stretch.effective_size - 1, 1)
        needed = growth * (estimate.n_observations - estimate.warmup)
        if estimate.n_observations + needed < LONG_RUN:
            break
    return needed


def unsettled(doubt: Caveat, short: Caveat, series: Ladder, span: float) -> tuple[Caveat, Caveat]:
    """The warnings for a finished run with this doubt: it is ``short``, or only its end is odd."""
    if (ending := late_change(series, span)) is None:
        return short, doubt
    # If the end is an excursion, as much again would show that it passes.
    message = "The run's end is unlike the rest, so the interval may well miss."
    needed = roughly(span * series.length)
    return caveat(Status.INSUFFICIENT_DATA, message, needed=needed, at_least=True), ending


def open_ended(estimate: IntervalRecord, span: float = 1) -> Caveat:
    """The warning for a run that cannot tell its need. A program is asked for as much again."""
    message = "The interval may well miss. The length needed is unknown: at least double the run."
    needed = round(span * estimate.n_observations)
    return caveat(Status.INSUFFICIENT_DATA, message, needed=needed, at_least=True)


def too_short(needed: float) -> Caveat:
    """The warning for a run that needs about so many more observations."""
    return caveat(
        Status.INSUFFICIENT_DATA,
        "The run is too short to trust, so the interval may well miss. About {needed:,} more "
        "observations may be enough.",
        needed=roughly(needed),
    )


def _gauge(ladder: Ladder, period: float | None = None) -> Gauge:
    look = _Look(ladder, period)
    gauge = gauge_of(look.series, look.found)
    warmup = round(ladder.length - (look.series.length - gauge.warmup) * look.span)
    return attrs.evolve(gauge, warmup=warmup, between=ladder.means)


def gauge_of(series: Ladder, found: Assessment) -> Gauge:
    """For the mean of a series."""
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
    parameters={
        "first_review": FIRST_REVIEW,
        "period": Parameter(None, lambda _, period: checked_period(period)),
    },
    summary=lambda resolution, **_: Ladder.empty(resolution),
    first_sample=fewest_values,
    steps=unless_constant(adaptive, "adaptive"),
    best_estimate=adaptive_on,
    contradiction=mean_contradiction,
    gauge=_gauge,
    decides=True,
)


class AdaptiveSession(Session[Estimate], method=ADAPTIVE):
    """A procedure for output that may drift slowly, as in molecular dynamics, MCMC or load tests.

    It has the same arguments and methods as ``SkartSession``, but re-estimates the warm-up and the
    correlation at every review (each periodic check of the data). The first review comes after
    ``first_review`` observations, and the run is at least 1.5 times that long. If observations are
    expensive, set ``first_review`` as low as 100, at the risk of missing a slow drift.
    ``period`` is the length of a regular cycle, in observations, and may be fractional. The first
    review then waits for eight cycles.

    With a ``threshold``, the run ends as soon as its interval is clear of that, and the result's
    ``verdict`` says on which side. It ends ``"undecided"`` at the precision or the budget.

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
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
        period: float | None = None,
    ) -> None:
        self._open(locals())

    @property
    def period(self) -> float | None:
        """The length of the output's regular cycle, if one was given."""
        return self._intake.state.settings.get("period")
