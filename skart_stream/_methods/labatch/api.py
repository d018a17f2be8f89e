"""``Labatch``, the public class."""

from __future__ import annotations

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate
from skart_stream._engine.consumer import Consumer, state_of
from skart_stream._engine.intake import Intake
from skart_stream._methods.labatch import rules, storage, tableaus
from skart_stream._methods.labatch.analysis import Analysis, LabatchReview, ReviewPlan
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.resumable import Resumable

_LARGEST_FIRST_COUNT = 100


class Labatch(Consumer[Analysis, Estimate], Resumable):
    """LABATCH.2: the mean of a run of known length, reviewed each time the run doubles.

    It is fed and saved as a session is. ``outcome`` asks for enough to reach the next review, so a
    loop can read ``reviews`` and stop early. It does not look for a warm-up: pass ``discard``.
    ``estimate()`` gives the mean of everything so far, with the variance from the latest review.

    >>> from skart_stream import processes
    >>> labatch = Labatch(10**7)
    >>> labatch.feed(processes.create("mm1_wait_50", rng=1)(100))
    NeedMore(count=40, total=140)
    >>> [review.n_observations for review in labatch.reviews]
    [35, 70]

    Args:
        total: The length of the run, including ``discard``. Any more are counted but not used.
        rule: How the batches grow: ``"abatch"``, ``"lbatch"``, ``"fnb"`` or ``"sqrt"``.
        confidence_level: For every interval.
        significance_level: For the test of independence that steers the first two rules.
        first_batch_count: The number of batches at the first review, 3 or more.
        first_batch_size: Their size. Give both or neither. By default they are chosen so that the
            last review uses as much of the run as it can.
        max_first_batch_count: The limit on that choice, from 3 to 100.
        discard: Observations to drop as a warm-up.
    """

    __slots__ = ("_intake",)

    _kind = "Labatch"

    def __init__(
        self,
        total: int,
        *,
        rule: str = "abatch",
        confidence_level: float = 0.95,
        significance_level: float = 0.10,
        first_batch_count: int | None = None,
        first_batch_size: int | None = None,
        max_first_batch_count: int = 30,
        discard: int = 0,
    ) -> None:
        super().__init__()
        plan = _checked_plan(
            total,
            rule,
            confidence_level,
            significance_level,
            first_batch_count,
            first_batch_size,
            discard,
            max_first_batch_count,
        )
        self._intake = Intake(Analysis.first(plan))
        arguments.confidence_level(confidence_level)

    @property
    def reviews(self) -> tuple[LabatchReview, ...]:
        """The interim reviews so far, oldest first."""
        return state_of(self).reviews

    @property
    def if_independent(self) -> LabatchReview:
        """The textbook interval from everything so far, to show what ignoring correlation costs."""
        return state_of(self).with_a_review().if_independent()

    def final_tableau(self, format: tableaus.Format = "text") -> str:
        """The estimate so far, as a table in ``"text"`` or ``"csv"``."""
        return tableaus.final(
            {self._intake.name or "series": state_of(self).with_a_review()}, format
        )

    def interim_tableau(self, format: tableaus.Format = "text") -> str:
        """The reviews so far and ``if_independent``, as a table in ``"text"`` or ``"csv"``."""
        return tableaus.interim(
            {self._intake.name or "series": state_of(self).with_a_review()}, format
        )

    def _snapshot(self) -> Snapshot:
        return storage.to_snapshot(self._kind, state_of(self))

    def _restore(self, snapshot: Snapshot) -> None:
        plan = _checked_plan(**snapshot.fields["settings"])
        self._intake = Intake(storage.from_snapshot(plan, snapshot))


def _checked_plan(
    total: int,
    rule: str,
    confidence_level: float,
    significance_level: float,
    first_batch_count: int | None,
    first_batch_size: int | None,
    discard: int,
    max_first_batch_count: int = 30,
) -> ReviewPlan:
    total, discard = arguments.count("total", total), arguments.count("discard", discard)
    schedule = rules.Schedule(
        arguments.choice("rule", rule, rules.RULES),
        arguments.fraction("significance_level", significance_level),
        *_first_pair(
            max(total - discard, 0), first_batch_count, first_batch_size, max_first_batch_count
        ),
    )
    level = arguments.fraction("confidence_level", confidence_level)
    return ReviewPlan(total, discard, level, schedule)


def _first_pair(length: int, count: int | None, size: int | None, most: int) -> tuple[int, int]:
    most = arguments.count("max_first_batch_count", most, minimum=rules.FEWEST_BATCHES)
    if most > _LARGEST_FIRST_COUNT:
        raise InvalidArgumentError(f"max_first_batch_count must be at most 100, not {most}.")
    if count is None and size is None:
        return rules.best_pair(length, most)
    if count is None or size is None:
        raise InvalidArgumentError("Give both first_batch_count and first_batch_size, or neither.")
    count = arguments.count("first_batch_count", count, minimum=rules.FEWEST_BATCHES)
    size = arguments.count("first_batch_size", size, minimum=1)
    if count * size > length:
        raise InvalidArgumentError(
            f"The first review needs {count * size:,} observations, but total leaves {length:,}."
        )
    return count, size
