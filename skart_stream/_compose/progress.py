"""One request and one line of progress for several series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from skart_stream._base.display.formatting import printable
from skart_stream._base.results.outcomes import NeedMore
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._engine.consumer import progress_of
from skart_stream._engine.progress import Line, Rank


def largest_request(outcomes: Mapping[str, Any]) -> tuple[str, NeedMore] | None:
    """The series that is furthest from its next review, with its request, unless all are done.

    The request's ``projected_total`` allows for the series that has the longest way to go.
    """
    waiting = {name: each for name, each in outcomes.items() if isinstance(each, NeedMore)}
    if not waiting:
        return None
    name, request = max(waiting.items(), key=lambda item: item[1].count)
    if any(each.projected_total for each in waiting.values()):
        total = request.total - request.count + max(map(_to_go, waiting.values()))
        request = attrs.evolve(request, projected_total=total)
    return name, request


def slowest(members: Mapping[str, Any]) -> str:
    """The interval so far of the series that has the longest way to go."""
    name = max(members, key=lambda name: _to_go(members[name].outcome))
    text = progress_of(unwrapped(members[name]))
    if len(members) == 1:
        return text
    done = sum(each.done for each in members.values())
    tally = f"{done} of {len(members)} done, "
    return Line((Rank.DETAIL, tally), (Rank.NAME, f"{printable(name)}: "), text)


def _to_go(outcome: object) -> int:
    if not isinstance(outcome, NeedMore):
        return 0
    return (outcome.projected_total or outcome.total) - outcome.total + outcome.count
