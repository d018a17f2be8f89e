"""The rules of a race, and one round of it: where each system stands, and which ones are out.

It follows Kim and Nelson's KN++, with each system's warm-up and error from its method's gauge.
``docs/methods.md`` gives the reason for each constant.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Caveat, Status, caveat
from skart_stream._base.statistics import deviations
from skart_stream._engine.method import Gauge
from skart_stream._methods.steps.flat import PATIENCE, WHY_WAIT
from skart_stream._methods.steps.stopping import CONFIRMATION, FIRST_REVIEW

_CHECKS: dict[str, Callable[[str, Any], object]] = {
    "indifference": arguments.positive,
    "best": partial(arguments.choice, choices=("smallest", "largest")),
    "confidence_level": arguments.fraction,
    "max_observations": lambda name, x: None if x is None else arguments.count(name, x),
    "first_review": FIRST_REVIEW.check,
}

_NEGLIGIBLE_RISK = 1e-5  # For each pair and round, of the bound that ends a one-sided contest.
_EXACT = 1e6  # The degrees of freedom of a constant.
_PAIRED_BATCHES, _FEWEST_PAIRED = 32, 8
_PAIRED_SCORE, _MOST_CORRELATION = 2.0, 0.98
_LATE_PARTS = 16
_DOUBLINGS = 1 << np.arange(7, dtype=np.int64)  # Edges, from a 64th of the run to its end.


@attrs.frozen
class Rules:
    indifference: float
    best: str
    confidence_level: float
    max_observations: int | None
    first_review: int

    def __attrs_post_init__(self) -> None:
        for name, check in _CHECKS.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        if self.confidence_level <= 0.5:
            raise InvalidArgumentError(
                "confidence_level is the chance of a right choice, and must be above 0.5, not "
                f"{self.confidence_level:g}."
            )

    @property
    def sign(self) -> int:
        """1 if a small value is good, and -1 if a large one is."""
        return 1 if self.best == "smallest" else -1

    def rank(self, value: float) -> float:
        """A key that sorts the best first, and last a value that is not defined."""
        return self.sign * value if math.isfinite(value) else math.inf


@attrs.frozen
class Standing:
    """One system after a round. Counts are of the observations kept."""

    length: int
    warmup: int
    value: float
    error: float
    degrees: float
    shift: float  # What may be left of the warm-up.
    doubt: Caveat | None  # Why it has not settled, if it has not.
    sound_since: int | None  # The length from which there has been no doubt.
    step: float = 0.0  # How far the value may yet jump.

    @property
    def is_settled(self) -> bool:
        """A run tends to look settled first in a quiet spell, so it must stay so for a while."""
        return self.sound_since is not None and self.length >= CONFIRMATION * self.sound_since


def standing(gauge: Gauge, length: int, before: Standing | None) -> Standing:
    doubt, degrees = gauge.doubt, gauge.degrees
    since = (before and before.sound_since) or length
    if gauge.is_constant:
        doubt = caveat(Status.CONSTANT, WHY_WAIT) if length < PATIENCE else None
        degrees, since = _EXACT, 1
    return Standing(
        length=length,
        warmup=gauge.warmup,
        value=gauge.value,
        error=gauge.error,
        degrees=degrees,
        shift=gauge.shift,
        doubt=doubt,
        sound_since=None if doubt else since,
        step=gauge.step,
    )


class Round:
    """Compares the systems that are left, by their gauges and their standings.

    ``count`` is the number of systems that started, among which the risk of a mistake is shared.
    """

    def __init__(
        self, rules: Rules, count: int, gauges: dict[int, Gauge], standings: dict[int, Standing]
    ) -> None:
        self._rules, self._risk = rules, (1 - rules.confidence_level) / (count - 1)
        self._gauges, self._standings = gauges, standings
        self._order = sorted(standings, key=lambda system: rules.rank(standings[system].value))

    def losers(self) -> set[int]:
        """The systems that trail a settled one by too much."""
        return {
            system
            for place, system in enumerate(self._order)
            if any(self._beats(leader, system) for leader in self._order[:place])
        }

    def likely_lengths(self, left: Collection[int]) -> dict[int, float]:
        """A rough guess at the length that each of these will reach, if the gaps stay the same."""
        leader, half = self._order[0], self._rules.indifference / 2
        first, lengths = self._standings[leader], {}
        if not first.is_settled:
            return dict.fromkeys(left, math.inf)
        for system in set(left) - {leader}:
            own = self._standings[system]
            # The allowance plus half the indifference is inversely proportional to the length.
            factor = (self._allowed_lag(leader, system) + half) / (self._lag(leader, system) + half)
            settled = max(CONFIRMATION * (each.sound_since or each.length) for each in (own, first))
            lengths[system] = max(factor * own.length, settled)
        return lengths | {leader: max(lengths.values())}

    def _beats(self, leader: int, system: int) -> bool:
        ahead, own = self._standings[leader], self._standings[system]
        if not ahead.is_settled or math.isnan(own.value):
            return False
        if own.is_settled:
            return self._lag(leader, system) >= self._allowed_lag(leader, system)
        # The error of a system that has not settled may be far too small, or it may have none.
        return _is_plainly_worse(self._gauges[system], own.length, ahead, self._rules)

    def _lag(self, leader: int, system: int) -> float:
        return self._rules.sign * (self._standings[system].value - self._standings[leader].value)

    def _allowed_lag(self, leader: int, system: int) -> float:
        correlation = float((self._paired[system] * self._paired[leader]).sum())
        own, other = self._standings[system], self._standings[leader]
        return _allowance(own, other, correlation, self._rules.indifference, self._risk)

    @functools.cached_property
    def _paired(self) -> dict[int, Floats]:
        """Every system's batches over the same observations: those after the longest warm-up."""
        start, length = max((each.warmup, each.length) for each in self._standings.values())
        return {system: _unit_batches(x, start, length) for system, x in self._gauges.items()}


def _allowance(
    own: Standing, other: Standing, correlation: float, indifference: float, risk: float
) -> float:
    """How far ``own`` may trail ``other`` and stay in the race. It shrinks to zero."""
    degrees = min(own.degrees, other.degrees)
    short, long = sorted(each.length - each.warmup for each in (own, other))
    correlation = _cautious(correlation, degrees) * math.sqrt(short / long)
    # The standard error of the difference, in a form that cannot overflow.
    shared = math.sqrt(2 * (1 - correlation)) * math.sqrt(own.error) * math.sqrt(other.error)
    error = math.hypot(own.error - other.error, shared)
    bound = _h_squared(risk, degrees) * error * (error / indifference) / 2 - indifference / 2
    # That bound is slow to drop a system that trails by many times the indifference.
    bound = min(bound, math.sqrt(_h_squared(_NEGLIGIBLE_RISK, degrees)) * error)
    bound = max(bound, 0) and bound + abs(own.shift) + abs(other.shift)
    # A quantile may lie across a step from its estimate. That must not hide a lead that matters.
    return max(bound, own.step + other.step - 0.99 * indifference)


def _h_squared(risk: float, degrees: float) -> float:
    """Kim and Nelson's h², which is about the square of Student's limit for this risk."""
    return degrees * math.expm1(-2 / degrees * math.log(2 * risk))


def _unit_batches(gauge: Gauge, start: int, length: int) -> Floats:
    """Centred batch means, scaled so that an inner product of two is their correlation."""
    stop = gauge.series.length
    start = start * stop // length
    if stop - start < _PAIRED_BATCHES:  # Too few cycles to show a correlation.
        return np.zeros(_PAIRED_BATCHES)
    values, scale = deviations(gauge.series.batches(start, stop, _PAIRED_BATCHES).means)
    return values / math.sqrt((values * values).sum()) if scale else 0 * values


def _cautious(correlation: float, degrees: float) -> float:
    """Common random numbers shrink the error of a difference. Count on no more than is evident."""
    count = min(degrees, _PAIRED_BATCHES)
    if count < _FEWEST_PAIRED:
        return 0.0
    score = math.atanh(min(abs(correlation), 1 - 1e-9)) - _PAIRED_SCORE / math.sqrt(count - 3)
    if score <= 0:
        return 0.0
    return min(math.tanh(score), _MOST_CORRELATION) if correlation > 0 else correlation


def _is_plainly_worse(gauge: Gauge, length: int, leader: Standing, rules: Rules) -> bool:
    """Whether it has always been behind, and never more than now. That needs no standard error.

    A system that has been worse before may only be on its way from a bad start.
    """
    parts = np.arange(_LATE_PARTS + 1, dtype=np.int64) * (length - length // 2) // _LATE_PARTS
    late = rules.sign * gauge.between(length // 2 + parts)
    doublings = rules.sign * gauge.between(length * _DOUBLINGS // _DOUBLINGS[-1])
    is_gaining = late[_LATE_PARTS // 2 :].mean() < max(late.mean(), doublings[:-1].max())
    lag = min(late.min(), doublings.min()) - rules.sign * leader.value
    return bool(lag > rules.indifference + 3 * leader.error + leader.step and not is_gaining)
