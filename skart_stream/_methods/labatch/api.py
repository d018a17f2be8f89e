"""``Labatch``, the public class, and its checkpoints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import LARGEST, in_range
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.results.verdicts import restored_doubts, saved_doubts
from skart_stream._engine.consumer import Consumer, state_of
from skart_stream._engine.intake import Intake
from skart_stream._methods.labatch import rules, tableaus
from skart_stream._methods.labatch.accumulators import LEAF, Accumulators, Moments
from skart_stream._methods.labatch.analysis import Analysis, LabatchReview, new_review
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
        self._intake = Intake(Analysis.first(_checked_plan(locals())))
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
        return tableaus.final({self._intake.name or "series": self.estimate()}, format)

    def interim_tableau(self, format: tableaus.Format = "text") -> str:
        """The reviews so far and ``if_independent``, as a table in ``"text"`` or ``"csv"``."""
        analysis = state_of(self).with_a_review()
        return tableaus.interim({self._intake.name or "series": analysis}, format)

    def _snapshot(self) -> Snapshot:
        analysis = state_of(self)
        sums = analysis.sums
        levels = [level for chain in sums.chains for level in chain]
        tables = {
            "origin": [analysis.origin],
            "reviews": [(review.mean, review.sigma, review.p_value) for review in analysis.reviews],
            "levels": [(*level.moments[1:], level.open_sum) for level in levels],
            "raw": sums.raw[1:],
            "leaf": sums.leaf,
        }
        arrays = {name: np.array(table, dtype=np.float64).ravel() for name, table in tables.items()}
        fields = {"settings": attrs.asdict(analysis.plan), "n_observations": analysis.length}
        return Snapshot(self._kind, fields | saved_doubts(analysis.doubts), arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        """Counts and sizes are derived on reading, never trusted."""
        plan, arrays = _checked_plan(snapshot.fields["settings"]), snapshot.arrays
        length = arguments.count("n_observations", snapshot.fields["n_observations"])
        kept = max(min(length, plan.total) - plan.discard, 0)
        if not _in_range(arrays, kept):
            raise ValueError("it holds numbers that are out of range")

        rows = arrays["reviews"].reshape(-1, 3)[:64].tolist()
        *past, upcoming = plan.batchings(p_value for _, _, p_value in rows)
        reviewed = math.prod(past[-1]) if past else 0
        if not reviewed <= kept < math.prod(upcoming) or len(arrays["leaf"]) != kept % LEAF:
            raise ValueError("its reviews do not fit the number of observations that it claims")
        reviews = tuple(new_review(plan, *pair, *row) for pair, row in zip(past, rows, strict=True))

        chains = plan.chains(upcoming[1])
        levels = [level for chain in chains for level in chain]
        for level, row in zip(levels, arrays["levels"].reshape(-1, 5).tolist(), strict=True):
            level.moments, level.open_sum = Moments(kept // level.size, *row[:4]), row[4]
        steps = [LEAF, *(chain[0].size for chain in chains)]
        unbatched = min(kept - reviewed, *(kept % step for step in steps))
        raw = Moments(kept - kept % LEAF, *arrays["raw"].reshape(4).tolist())
        sums = Accumulators(chains, kept, raw, arrays["leaf"], unbatched)
        origin, doubts = arrays["origin"].item(), restored_doubts(snapshot.fields)
        self._intake = Intake(Analysis(plan, length, origin, sums, reviews, doubts))


def _checked_plan(given: Mapping[str, Any]) -> rules.ReviewPlan:
    """From the constructor's arguments, or from a checkpoint's settings."""
    total, discard = (arguments.count(name, given[name]) for name in ("total", "discard"))
    rule = arguments.choice("rule", given["rule"], rules.RULES)
    significance = arguments.fraction("significance_level", given["significance_level"])
    count, size = _first_pair(max(total - discard, 0), given)
    level = arguments.fraction("confidence_level", given["confidence_level"])
    return rules.ReviewPlan(total, rule, level, significance, count, size, discard)


def _first_pair(length: int, given: Mapping[str, Any]) -> tuple[int, int]:
    count, size = given["first_batch_count"], given["first_batch_size"]
    most = given.get("max_first_batch_count", _LARGEST_FIRST_COUNT)  # A checkpoint has the pair.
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


def _in_range(arrays: dict[str, Floats], kept: int) -> bool:
    """Whether each number is one that so many observations could give."""
    reviews, levels = arrays["reviews"].reshape(-1, 3), arrays["levels"].reshape(-1, 5)
    sizes = reviews[:, 1:], levels[:, 1:3], arrays["raw"][1:3]
    return (
        all(in_range(array, 2 * max(kept, 2) * LARGEST) for array in arrays.values())
        and all((array >= 0).all() for array in sizes)
        and in_range(reviews[:, 2], 1)
    )
