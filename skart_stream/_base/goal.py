"""What the caller wants from a run: a confidence level, a precision, and limits on its length."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs

from skart_stream._base.display.formatting import roughly
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate, Review
from skart_stream._base.wording import Message

# A mean of exactly zero lands further out than this many standard errors in 1 review of 16,000.
_NEAR_ZERO = 4
# The boundary is wide while a run has only just settled, and may yet hide a slow ripple.
_MIXTURE = 2.0

_CHECKS = {
    "confidence_level": arguments.fraction,
    "relative_precision": arguments.fraction,
    "absolute_precision": arguments.positive,
    "min_observations": arguments.count,
    "max_observations": arguments.count,
    "threshold": arguments.finite,
}


@attrs.frozen(kw_only=True, getstate_setstate=False)
class Goal:
    """A session's stopping rule, as ``session.goal`` shows it. ``refine`` changes it."""

    confidence_level: float = 0.95
    relative_precision: float | None = None
    absolute_precision: float | None = None
    min_observations: int = 0
    max_observations: int | None = None
    threshold: float | None = None

    def __attrs_post_init__(self) -> None:
        for field in attrs.fields(Goal):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _CHECKS[field.name](field.name, value))
        if self.max_observations is not None and self.max_observations < self.min_observations:
            raise InvalidArgumentError(
                f"max_observations ({self.max_observations:,}) is less than "
                f"min_observations ({self.min_observations:,})."
            )

    def __getstate__(self) -> dict[str, Any]:
        """The fields for a pickle or a checkpoint, which has a threshold only if one is set."""
        return attrs.asdict(
            self, filter=lambda x, value: x.name != "threshold" or value is not None
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        Goal.__init__(self, **state)


def goal_from_fields(saved: Mapping[str, Any]) -> Goal:
    """From a checkpoint or a constructor's arguments, which must have all but the threshold."""
    return Goal(**{name: saved[name] for name in _CHECKS if name != "threshold" or name in saved})


def without_threshold(goal: Goal) -> Goal:
    """The goal of a published procedure, which has no rule for a threshold."""
    if goal.threshold is not None:
        raise InvalidArgumentError(
            Message("This procedure cannot test a threshold. Use {term.deciding}.")
        )
    return goal


def level_for_every_look(confidence_level: float, growth: float) -> float:
    """The level for each interval, if all of them are to hold together however many there are.

    ``growth`` is the run's length over its length when it settled. This is Robbins's
    normal-mixture boundary.
    """
    logs = math.log(1 + growth / _MIXTURE) - 2 * math.log(1 - confidence_level)
    return min(math.erf(math.sqrt((1 + _MIXTURE / growth) * logs / 2)), 1 - 1e-15)


def refined(goal: Any, changes: Mapping[str, Any]) -> Any:
    """A session's goal, or a selection's rules, after ``refine(**changes)``."""
    known = attrs.fields_dict(type(goal))
    if unknown := [name for name in changes if name not in known]:
        raise InvalidArgumentError(
            f"refine() cannot change {unknown[0]}. It takes {', '.join(known)}."
        )
    if "confidence_level" in changes and isinstance(goal, Goal):
        arguments.confidence_level(changes["confidence_level"])
    return attrs.evolve(goal, **changes)


def require_room(goal: Goal, fewest: int, first_sample: int, copies: int = 1) -> None:
    """Refuse a budget under ``fewest`` for each copy, of which ``first_sample`` would be kept."""
    if goal.max_observations is not None and goal.max_observations < fewest * copies:
        who = "an estimate" if copies == 1 else "it counts all the copies, and each"
        raise InvalidArgumentError(
            f"max_observations must be at least {fewest * copies:,}, not "
            f"{goal.max_observations:,}: {who} needs {first_sample:,} observations besides any "
            "that are discarded."
        )


def target_half_width(goal: Goal, mean: float) -> float:
    """H*, the largest half-width that meets the goal. Infinite if no precision is set."""
    if goal.relative_precision is None:
        return goal.absolute_precision or math.inf
    return max(goal.relative_precision * abs(mean), goal.absolute_precision or 0.0)


def is_near_zero(goal: Goal, interval: Estimate | Review) -> bool:
    """Whether the goal is relative to a mean that cannot be told from zero."""
    if goal.relative_precision is None or goal.absolute_precision is not None:
        return False
    return abs(interval.mean or 0) < _NEAR_ZERO * (interval.standard_error or 0)


def projected_length(goal: Goal, interval: Review) -> float | None:
    """The length at which this interval would meet the precision, if its width falls as 1/√n."""
    if interval.half_width is None or is_near_zero(goal, interval):
        return None
    target, warmup = target_half_width(goal, interval.mean or 0), interval.warmup or 0
    if goal.threshold is not None:  # A gap that is lost in the noise says nothing of the length.
        gap = abs((interval.mean or 0) - goal.threshold)
        target = max(gap * (2 * gap > interval.half_width), target if target < math.inf else 0)
    ratio = interval.half_width / target if target else math.inf
    length = warmup + (interval.n_observations - warmup) * ratio * ratio
    return length if length < arguments.LARGEST_COUNT else None


def within_limits(goal: Goal, guess: float, least: int) -> int:
    """A guess at a run's length as a round number, given the goal and the ``least`` it can be."""
    total = max(roughly(guess), least, goal.min_observations)
    return total if goal.max_observations is None else min(total, goal.max_observations)
