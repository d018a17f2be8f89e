"""Decides, at the end of a round, whether the copies are done or how far they must go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import attrs

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal, projected_length, require_room
from skart_stream._base.results.outcomes import Estimate, Review
from skart_stream._base.results.verdicts import after_dropping, out_of_budget, with_doubts
from skart_stream._compose.parallel.pooling import Pool
from skart_stream._engine.machine import Machine
from skart_stream._methods.nskart import nskart_on
from skart_stream._methods.steps.checks import twins
from skart_stream._methods.steps.flat import has_flat_end
from skart_stream._methods.steps.stages import FIRST_SAMPLE, ceil_div
from skart_stream._methods.steps.stopping import growth, precision_review, shortfall
from skart_stream._summaries.ladder import Ladder

# Each copy runs Skart with no precision, which serves to find its warm-up.
Copy: TypeAlias = Machine[Ladder, Estimate]

# A round has a cost of its own, so the least growth is more than Skart's.
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0


@attrs.frozen
class Target:
    """The length at which each copy is next reviewed."""

    length: int
    reason: str


def require_budget(goal: Goal, copies: Sequence[Copy]) -> None:
    require_room(goal, copies[0].stream.position(FIRST_SAMPLE), FIRST_SAMPLE, len(copies))


def _last_length(goal: Goal, copies: Sequence[Copy]) -> float:
    """The longest that each copy may become within the budget."""
    if goal.max_observations is None:
        return math.inf
    stream = copies[0].stream
    return stream.position(stream.summary.floor(stream.kept(goal.max_observations // len(copies))))


def decide(goal: Goal, copies: Sequence[Copy]) -> Target | Estimate:
    """The estimate if the copies have gone far enough, or else how far each must go."""
    stream, last = copies[0].stream, _last_length(goal, copies)
    ladder, findings = stream.summary, [_finding(copy) for copy in copies]
    searching = [copy for copy, found in zip(copies, findings, strict=True) if found is None]
    fewest = ceil_div(goal.min_observations, len(copies))
    if searching:
        soonest = min(searching, key=lambda copy: copy.total)
        wanted = stream.kept(max(soonest.total, fewest))
        reason = f"{len(searching)} of {len(copies)} copies have no warm-up yet. {soonest.reason}"
    elif stream.length < fewest:
        wanted, reason = stream.kept(fewest), "The run has yet to reach min_observations."
    else:
        pool = _pool(copies, findings)
        estimate = pool.interval(goal.confidence_level)
        if precision_review(goal, estimate).passed or estimate.standard_error == 0:
            return _located(pool.checked(estimate), copies)
        factor = max(growth(goal, estimate, _MOST_GROWTH), _LEAST_GROWTH)
        wanted, reason = math.ceil(factor * ladder.length), shortfall(goal, estimate, pool.means)
    if stream.length < last:
        return Target(int(min(stream.position(ladder.ceil(wanted)), last)), reason)
    return out_of_budget(best_estimate(goal, copies), goal.max_observations or 0, reason)


def likely_total(goal: Goal, copies: Sequence[Copy]) -> float | None:
    """A rough guess at all the copies' observations, once each has found its warm-up."""
    findings = [_finding(copy) for copy in copies]
    if not all(findings):
        return None
    estimate = _located(_pool(copies, findings).interval(goal.confidence_level), copies)
    return projected_length(goal, precision_review(goal, estimate))


def best_estimate(goal: Goal, copies: Sequence[Copy]) -> Estimate:
    """The pooled interval now. A copy that has not found its warm-up takes N-Skart's."""
    pool = _pool(copies, [_finding(copy) for copy in copies])
    return _located(pool.checked(pool.interval(goal.confidence_level)), copies)


def require_independent(copies: Sequence[Copy]) -> None:
    """Flat output, or too little, cannot show that two copies repeat each other."""
    ladders = enumerate(copy.stream.summary for copy in copies)
    varied = {i: x.cells() for i, x in ladders if x.length >= FIRST_SAMPLE and not has_flat_end(x)}
    if pair := twins(varied):
        raise InvalidArgumentError(
            f"Copies {pair[0]} and {pair[1]} gave the same output, which would count twice. Each "
            "must draw all its random numbers from a seed or generator of its own."
        )


def _finding(copy: Copy) -> Review | Estimate | None:
    """The review that settled the warm-up, or the verdict that the output is constant.

    Its warm-up counts only observations kept.
    """
    finding = next((review for review in copy.history if review.warmup is not None), copy.result)
    return finding and attrs.evolve(finding, warmup=copy.stream.kept(finding.warmup or 0))


def _pool(copies: Sequence[Copy], findings: Sequence[Review | Estimate | None]) -> Pool:
    ladders = [copy.stream.summary for copy in copies]
    settled = [
        finding or nskart_on(ladder, 0.95)
        for finding, ladder in zip(findings, ladders, strict=True)
    ]
    return Pool.of(ladders, settled)


def _located(estimate: Estimate, copies: Sequence[Copy]) -> Estimate:
    dropped = len(copies) * copies[0].stream.first_discard()
    return with_doubts(after_dropping(estimate, dropped))
