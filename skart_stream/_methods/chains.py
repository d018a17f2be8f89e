"""The common mean of chains or walkers that advance together.

Walkers need not be independent, so the adaptive procedure judges the one series of their averages.
That series cannot show a walker that is stuck, so the runs are also compared with one another.
``docs/methods.md`` gives the reason for each constant.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats
from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import f_quantile, standard_deviation, student_t
from skart_stream._engine.method import Log, Method, Parameter, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, adaptive_on, finding
from skart_stream._methods.pooling.agreement import Ranks, differing, disagreement, twins
from skart_stream._methods.steps.assessment import LONG_RUN
from skart_stream._methods.steps.checks import USE_ALL, mean_contradiction
from skart_stream._methods.steps.flat import WHY_WAIT, has_flat_end
from skart_stream._methods.steps.interval import with_arm
from skart_stream._methods.steps.stopping import FIRST_REVIEW, Finding, until_settled_and_precise
from skart_stream._summaries.chains import Chains

_METHOD = "pooled_steps"
_FALSE_ALARM = 1e-3
_ALLOWANCE = 1.25  # On a run's standard error, which batches that are a little short understate.
_MOST_SPREAD = 2.5  # The variance of the runs' means, over what their own errors explain.
_MOST_OVER_MEDIAN, _FEWEST_FOR_MEDIAN = 3.0, 8
_CHANGES_OF_A_LIVE_RUN = 30
_ROUNDING = 1e-14
_DEGREES_OF_A_SAMPLE = 16
_MERGED = (
    "Runs {pair[0]} and {pair[1]} have the same values, as if they shared a seed. The interval "
    "allows for that, but such runs cannot check each other. Give each a seed of its own."
)
_WHY_ODD = (
    "They may be stuck, or in different modes, and then more steps will not help. Plot them, and "
    "start them again from better points."
)


def _compared(data: Chains, warmup: int, mean: float) -> tuple[Floats, Caveat | None]:
    """How far each run's mean is from the average, and a warning if the runs disagree."""
    sizes, sums, changes = data.batches(min(warmup, data.length // 2))
    means = sums / sizes[:, None]
    offsets = means.mean(axis=0)

    late = changes[-max(len(sizes) // 4, 1) :].sum(axis=0)
    scale, odd = float(np.abs(means).max()), np.zeros(data.runs, bool)
    finding = "stayed away from the rest"
    if np.median(late[late > 0] if late.any() else 0) >= _CHANGES_OF_A_LIVE_RUN and not late.all():
        odd, finding = late == 0, "stopped moving"
    elif scale > _ROUNDING * abs(mean):
        odd = _odd_runs(means / scale)
    if not (runs := np.flatnonzero(odd).tolist()):
        return offsets, None
    verb = "(counting from 0) has" if len(runs) == 1 else "have"
    finding = f"{verb} {'stayed apart' if odd.all() else finding}"
    return offsets, disagreement(runs, finding, mean + offsets, _WHY_ODD)


def _odd_runs(means: Floats) -> Flags:
    """Which columns' means lie further out than the variation among their rows allows."""
    count, runs = means.shape
    if runs >= _FEWEST_FOR_MEDIAN:  # One wild run moves the average of them all.
        means = means - np.median(means - means.mean(axis=0), axis=1, keepdims=True)
    offsets, own = means.mean(axis=0), means.var(axis=0, ddof=1) / count
    degrees = (count - 1) * (runs - 1)
    # A long excursion moves a run's mean and its own error alike, so the larger error counts.
    usual = min(own.mean(), _MOST_OVER_MEDIAN * np.median(own))  # One wild run would hide the rest.
    errors = np.sqrt(np.maximum(own, usual) * runs / (runs - 1))
    distances = np.abs(offsets - np.median(offsets))
    odd = distances > _ALLOWANCE * student_t(1 - _FALSE_ALARM / runs, degrees) * errors
    most = max(_ALLOWANCE**2 * f_quantile(runs - 1, degrees, 1 - _FALSE_ALARM), _MOST_SPREAD)
    if not odd.any() and offsets.var() > most * own.mean():
        odd = distances >= 0.7 * distances.max()  # They are spread out, and these the furthest.
    return np.asarray(odd)


def _as_pooled(estimate: Estimate, data: Chains) -> Estimate:
    """The spread of the averages is not that of the observations, so it is left out."""
    return attrs.evolve(estimate, method=_METHOD, standard_deviation=None, runs=data.runs)


def _with_sample_checked(estimate: Estimate, data: Chains) -> Estimate:
    """With the warnings that ``pooled`` would give from ranks, and for runs that have merged."""
    draws = data.draws(estimate.warmup)
    if draws.shape[1] < FEWEST_VALUES or not estimate.converged:
        return estimate
    flags, respect = Ranks(list(draws)).odd_runs(_DEGREES_OF_A_SAMPLE)
    odd = np.flatnonzero(flags).tolist()
    doubt = differing(odd, respect, draws.mean(axis=1), _WHY_ODD) if odd else None
    # Walkers may rise and fall together by design, and the interval allows for that.
    pair = twins(dict(enumerate(draws[:, -draws.shape[1] // 2 :])))
    return with_warnings(estimate, doubt, pair and caveat("replay", _MERGED, pair=pair))


def chains_on(data: Chains, level: float, **_: Any) -> Estimate:
    """One review, of all the steps. If the runs disagree, the interval includes their spread."""
    estimate = _as_pooled(adaptive_on(data.averages, level), data)
    offsets, warning = _compared(data, estimate.warmup, estimate.mean)
    if warning is None:
        return _with_sample_checked(estimate, data)
    error = max(standard_deviation(offsets) / math.sqrt(data.runs), estimate.standard_error)
    arm = max(student_t(level, data.runs - 1) * error, estimate.half_width)
    others = tuple(each for each in estimate.warnings if each.code != Status.CONSTANT)
    widened = with_arm(estimate, arm, standard_error=error, status=Status.INSUFFICIENT_DATA)
    return with_warnings(attrs.evolve(widened, warnings=(warning,)), *others)


def chains(goal: Goal, log: Log, first_review: int = LONG_RUN, **_: Any) -> Steps[Chains, Estimate]:
    def look(goal: Goal, data: Chains) -> Finding[Estimate]:
        def result() -> Estimate:
            if is_flat:
                return chains_on(data, goal.confidence_level)
            return _with_sample_checked(_as_pooled(found.result(), data), data)

        found = finding(goal, data.averages)
        review = found.review
        _, doubt = _compared(data, review.warmup or 0, review.mean or 0)
        is_flat = doubt is None and not review.standard_error and has_flat_end(data.averages)
        doubt = caveat(Status.CONSTANT, WHY_WAIT) if is_flat else doubt
        return attrs.evolve(found, doubt=doubt or found.doubt, result=result)

    return until_settled_and_precise(goal, log, first_review, look)


def _contradiction(estimate: Estimate, data: Chains, start: int) -> Caveat | None:
    return mean_contradiction(estimate, data.averages, start, USE_ALL)


CHAINS = Method(
    name=_METHOD,
    kind="PooledSession",
    parameters={
        "runs": Parameter(None, partial(arguments.count, minimum=2)),
        "first_review": FIRST_REVIEW,
    },
    summary=lambda resolution, runs, **_: Chains.empty(resolution, runs),
    first_sample=FEWEST_VALUES,
    steps=chains,
    best_estimate=chains_on,
    contradiction=_contradiction,
    decides=True,
    unit="steps",
)


class PooledSession(Session[Estimate], method=CHAINS):
    """Runs until the common mean of several chains or walkers is known, and they agree.

    An observation is one step of all the runs, so a chunk has a row for each step and a column for
    each run, as emcee gives it. All counts are in steps. The session keeps asking while any run
    is stuck, so set ``max_observations``. The request's ``reason`` names the stuck runs. The other
    arguments and the methods are as for ``AdaptiveSession``.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> session = PooledSession(runs=8, absolute_precision=0.01)
    >>> round(session.run(lambda steps: rng.normal(5, 1, (steps, 8))).mean, 1)
    5.0
    """

    __slots__ = ()

    def __init__(
        self,
        runs: int = 32,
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
    ) -> None:
        self._open(locals())

    @property
    def runs(self) -> int:
        """How many chains or walkers there are."""
        return self._intake.width
