"""The procedure of Heidelberger and Welch (1983), from Tafazzoli (2009), section 2.2.6.

The paper's symbols are t for ``length``, m for ``size`` and k for ``count``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal
from skart_stream._base.results.outcomes import Estimate, Phase
from skart_stream._base.statistics import deviations, student_t
from skart_stream._base.wording import Message
from skart_stream._engine.method import Log, Request, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.skart import published
from skart_stream._methods.steps.checks import checked, unfinished
from skart_stream._methods.steps.interval import Span, ceil_div, interval_about
from skart_stream._methods.steps.stopping import precision_review, shortfall
from skart_stream._summaries.ladder import Batches, Ladder

_NAME = "heidelberger_welch"
_FEWEST_BATCHES = 200  # L. There are up to twice as many.
_FIRST_SAMPLE = 2 * _FEWEST_BATCHES
_CRAMER_VON_MISES_LIMIT = 0.4614  # At the level 0.05.
_FAILURE = "The output does not look stationary, even without its first half."
_PAIRS, _DEGREES = 25, 7  # A fit to so many pairs of powers has so many degrees of freedom.
# A periodic series has no power at most frequencies, and zero has no logarithm.
_LEAST_POWER = 1e-30


def heidelberger_welch(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    budget, level = _budget(goal), goal.confidence_level
    length = max(ceil_div(15 * budget, 100), goal.min_observations, _FIRST_SAMPLE)
    phase, reason = Phase.SETTLING, "Heidelberger-Welch first looks at 15% of the budget or more."
    while True:
        size = _batch_size(length)
        count = max(length // size, ceil_div(goal.min_observations, size))
        ladder = yield Request(count * size, phase, reason)
        batches, passed = _truncated(ladder, count, size)
        span = Span(batches.start, batches.stop, size, len(batches.means))
        log(span.review(Phase.SETTLING, passed))
        phase, reason = Phase.SETTLING, _FAILURE
        if passed:
            estimate = spectral_interval(batches, by_quadratic, _DEGREES, level, _NAME)
            log(review := precision_review(goal, estimate))
            if review.passed:
                return checked(estimate, ladder, batches.means)
            phase, reason = Phase.PRECISION, shortfall(goal, estimate, batches.means)
        # After the review at the budget, asking for more makes the session end the run.
        later = ceil_div(3 * length, 2)
        length = min(later, budget) if length < budget else later


def _budget(goal: Goal) -> int:
    if goal.max_observations is None:
        template = (
            "The Heidelberger-Welch procedure needs {term.max_observations}, because it reviews "
            "the run at fixed shares of that budget. Give the longest run that you can afford."
        )
        raise InvalidArgumentError(Message(template))
    return goal.max_observations


def _batch_size(length: int) -> int:
    """The power of two that makes from 200 to 400 batches."""
    return 1 << ((length - 1) // _FEWEST_BATCHES).bit_length() - 1


def _truncated(ladder: Ladder, count: int, size: int) -> tuple[Batches, bool]:
    """Drop 0%, 10%, ... 50% of the batches, until the rest pass. Also says whether they did."""
    for tenths in range(6):
        dropped = tenths * count // 10
        batches = ladder.batches(dropped * size, count * size, count - dropped)
        if _is_stationary(batches.means):
            return batches, True
    return batches, False


def _is_stationary(means: Floats) -> bool:
    """The Cramér-von Mises test on the running totals of the deviations. Flat values fail."""
    centred, scale = deviations(means)
    if scale == 0:
        return False
    statistic = float(np.square(np.cumsum(centred)).sum()) / len(means) ** 2
    return statistic <= _CRAMER_VON_MISES_LIMIT * by_quadratic(centred)


def _best_estimate(ladder: Ladder, confidence_level: float) -> Estimate:
    size = _batch_size(ladder.length)
    batches, passed = _truncated(ladder, ladder.length // size, size)
    estimate = spectral_interval(batches, by_quadratic, _DEGREES, confidence_level, _NAME)
    return unfinished(estimate, ladder, None if passed else _FAILURE)


def spectral_interval(
    batches: Batches, at_zero: Callable[[Floats], float], degrees: int, level: float, method: str
) -> Estimate:
    """Equation 2.31. The spectrum at frequency zero is n times the variance of the mean.

    ``at_zero`` estimates it from values that are centred and scaled, and are not all zero.
    """
    centred, scale = deviations(batches.means)
    error = scale and scale * math.sqrt(at_zero(centred) / len(centred))
    arm = student_t(level, degrees) * error
    return interval_about(batches, method, level, (arm, arm), error)


def by_quadratic(centred: Floats) -> float:
    """The spectrum at zero, from a quadratic through the logs of the first 25 pairs of powers."""
    pairs = periodogram(centred)[: 2 * _PAIRS].reshape(_PAIRS, 2).mean(axis=1)
    logs = np.log(pairs) + 0.270  # The logarithm of an average of two is too low by this much.
    # Least squares by orthogonal polynomials. Pair j lies at the frequency (4j - 1)/(2n), so zero
    # is at j = 1/4, which comes first here.
    linear = np.concatenate([[0.25], np.arange(1, _PAIRS + 1)]) - (_PAIRS + 1) / 2
    quadratic = linear**2 - (_PAIRS**2 - 1) / 12
    intercept = logs.mean() + sum(
        term[0] * (term[1:] * logs).sum() / (term[1:] ** 2).sum() for term in (linear, quadratic)
    )
    return 0.882 * math.exp(intercept)  # The factor undoes the bias of the exponential.


def periodogram(centred: Floats) -> Floats:
    """Equation 2.32, at the frequencies 1/n, 2/n and so on up to 1/2."""
    transform = np.fft.rfft(centred)[1:]
    return np.maximum((transform.real**2 + transform.imag**2) / len(centred), _LEAST_POWER)


HEIDELBERGER_WELCH = published(
    _NAME, "HeidelbergerWelchSession", heidelberger_welch, _best_estimate, _FIRST_SAMPLE
)


class HeidelbergerWelchSession(Session[Estimate], method=HEIDELBERGER_WELCH):
    """Heidelberger and Welch's procedure: a test for stationarity, and then a spectral interval.

    It has the arguments and members of ``SkartSession``, but ``max_observations`` is required. The
    first review comes at 15% of that budget, and each later one at 1.5 times the one before.

    >>> from skart_stream import processes
    >>> session = HeidelbergerWelchSession(relative_precision=0.05, max_observations=200_000)
    >>> session.run(processes.create("mm1_wait_50", rng=1)).converged
    True
    """

    __slots__ = ()

    def _open(self, given: Mapping[str, Any]) -> None:
        super()._open(given)
        _budget(self.goal)
