"""What a method is: a procedure, with the summary that it reads and the estimates that it gives.

A procedure is a generator. It yields a ``Request``, is sent the summary cut off at that length
(rounded up to an edge), and in the end returns its result. It never sees later data, so the result
depends on the observations and the goal alone.

It counts only the observations that were kept, and so do the limits in the goal that it is given.
The engine deals with discarded observations, the budget and checkpoints.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from typing import Any, Generic, TypeAlias

import attrs

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.results.outcomes import Caveat, Phase, ResultT, Review
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.stream import SummaryT


@attrs.frozen
class Request:
    """The length of summary that a procedure needs next, and why.

    ``at_least`` is a length that the whole run is sure to reach, if the procedure knows of one.
    """

    total: int
    phase: Phase
    reason: str
    at_least: int = 0


Steps: TypeAlias = Generator[Request, SummaryT, ResultT]
Log: TypeAlias = Callable[[Review], None]


@attrs.frozen
class Parameter:
    """A setting of one method. ``check(name, value)`` returns a JSON value, or raises."""

    default: Any
    check: Callable[[str, Any], Any]


@attrs.frozen(eq=False)
class Gauge:
    """One look at a statistic, in terms that are the same for all. Counts are of observations."""

    value: float  # NaN if no interval can be given.
    error: float
    degrees: float
    warmup: int
    doubt: Caveat | None  # Why the run has not settled, if it has not.
    is_constant: bool
    series: Ladder  # Its mean errs in step with the statistic. It may be of batches.
    between: Callable[[Positions], Floats]  # The statistic from each boundary to the next.
    shift: float = 0.0  # What may be left of the warm-up.
    step: float = 0.0  # How far the value may yet jump, however small its error.


@attrs.frozen(kw_only=True)
class Method(Generic[SummaryT, ResultT]):
    """All that sets one kind of session apart from another.

    Attributes:
        name: As in results, and in ``watch --method``.
        kind: As in checkpoints. It must never change.
        parameters: Settings beyond the goal. ``summary``, ``steps`` and ``best_estimate`` get those
            that differ from their defaults as keyword arguments, and checkpoints hold the same.
        summary: ``summary(resolution)`` gives the empty summary, or refuses the resolution.
        first_sample: The fewest observations from which ``best_estimate`` can answer, or a
            function of the parameters that gives it.
        steps: ``steps(goal, log)`` starts the procedure, which passes each ``Review`` to ``log``.
        best_estimate: ``best_estimate(summary, confidence_level)`` answers from a whole summary,
            for ``estimate()`` and for a run that is cut short.
        contradiction: ``contradiction(result, summary, start)`` gives a warning if the observations
            from ``start`` on refute a result from those before.
        gauge: ``gauge(summary)`` lets a race compare systems by this method's statistic.
        decides: Whether ``steps`` takes a goal with a threshold.
        unit: What messages call the observations.
    """

    name: str
    kind: str
    parameters: Mapping[str, Parameter] = attrs.field(factory=dict)
    summary: Callable[..., SummaryT]
    first_sample: int | Callable[..., int]
    steps: Callable[..., Steps[SummaryT, ResultT]]
    best_estimate: Callable[..., ResultT]
    contradiction: Callable[[ResultT, SummaryT, int], Caveat | None]
    gauge: Callable[..., Gauge] | None = None
    decides: bool = False
    unit: str = "observations"

    def fewest(self, settings: Mapping[str, Any]) -> int:
        return self.first_sample(**settings) if callable(self.first_sample) else self.first_sample

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The given parameters, checked, without those that have their default value."""
        checked = {name: self.parameters[name].check(name, given[name]) for name in given}
        return {name: x for name, x in checked.items() if x != self.parameters[name].default}
