"""Replications until a precision is met (section 2.2), which workers can run ahead of need."""

from __future__ import annotations

import collections
import contextlib
import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future
from functools import partial
from typing import Any, NoReturn, cast

import attrs
import numpy as np

from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.goal import Goal, goal_from_fields, target_half_width
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate, Phase
from skart_stream._base.results.verdicts import restored_doubts, saved_doubts
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream._base.wording import Message
from skart_stream._compose.workers.calls import Failure, Workers, packed_function, unpacked
from skart_stream._compose.workers.hosts import workers_for
from skart_stream._engine.consumer import state_of
from skart_stream._engine.intake import Intake
from skart_stream._engine.machine import Machine
from skart_stream._engine.method import Log, Method, Request, Steps
from skart_stream._engine.run import saving
from skart_stream._engine.session import Session
from skart_stream._methods.steps.checks import mean_contradiction
from skart_stream._methods.steps.interval import Span
from skart_stream._methods.steps.stopping import precision_review
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.files import PathLike
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.stream import Stream
from skart_stream.classical._replications import from_results

_METHOD = "sequential_replications"
# Identical results may only mean that a rare event is yet to occur, so wait for this many.
_PATIENCE = 100
# A review reads every result, so past this many the reviews are 1% apart.
_LAST_EXACT_REVIEW = 10_000
_SECONDS_BETWEEN_SAVES = 1.0

# Quick replications are sent several at a time, so that a task takes about this many seconds.
_TASK_SECONDS = 0.05
_LARGEST_TASK = 1000
# For each worker: tasks under way, and tasks whose results may wait behind a slow one.
_UNDER_WAY, _AHEAD = 2, 64
_CHECKED = 10  # So many replications are checked for drawing their numbers from elsewhere.
_OTHER_SOURCE = (
    "replicate gives random results without using the generator that it is given. Each worker "
    "would repeat the same numbers, and they would count twice. Draw only from that generator, or "
    "seed the model from it."
)


def until_precise(goal: Goal, log: Log) -> Steps[Ladder, Estimate]:
    if share := goal.relative_precision:
        goal = attrs.evolve(goal, relative_precision=share / (1 + share))  # Equation 13.
    level, budget = goal.confidence_level, goal.max_observations or sys.maxsize
    count = arguments.count("min_observations", goal.min_observations, minimum=2)
    reason = "The rule starts from this many replications."
    while True:
        ladder = yield Request(count, Phase.PRECISION, reason)
        mean, spread = float(ladder.cells().mean()), standard_deviation(ladder.cells())
        interval = Span(0, count, 1, count).student(_METHOD, level, mean, spread / math.sqrt(count))
        log(review := precision_review(goal, interval))
        if review.passed or (not spread and count >= min(_PATIENCE, budget)):
            return _best_estimate(ladder, level)
        if not spread:
            count, reason = count + 1, "The results show no variation so far, as with a rare event."
            continue
        reason = _shortfall(goal, interval)
        step = 1 if count < _LAST_EXACT_REVIEW else count // 100
        earliest = min(_earliest_stop(count, mean, spread, goal), arguments.LARGEST_COUNT)
        # The last review is at the budget. A request beyond it then ends the run.
        count = max(min(max(math.floor(earliest), count + step), budget), count + 1)


def _best_estimate(ladder: Ladder, confidence_level: float) -> Estimate:
    return from_results(ladder.cells(), _METHOD, confidence_level)


SEQUENTIAL_REPLICATIONS = Method(
    name=_METHOD,
    kind="SequentialReplications",
    summary=Ladder.empty,
    first_sample=2,
    steps=until_precise,
    best_estimate=_best_estimate,
    contradiction=partial(
        mean_contradiction,
        advice="The first results were too few to be typical, or the model has changed. Call "
        "estimate() to use them all.",
    ),
    unit="replications",
)


class SequentialReplications(Session[Estimate], method=SEQUENTIAL_REPLICATIONS):
    """Takes one result from each independent replication, until their mean is precise enough.

    It has the methods of a session, such as ``feed``, ``run`` and ``save``, and an "observation"
    is one replication's result. It stops at the first number of replications whose interval meets
    the precision. ``NeedMore.count`` asks only for replications that are sure to be needed, so
    near the end it is 1. To keep several cores busy, use ``run_parallel``.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> rule = SequentialReplications(absolute_precision=0.25)
    >>> rule.outcome
    NeedMore(count=10, total=10)
    >>> rule.run(lambda count: rng.normal(10, 2, size=count)).half_width <= 0.25
    True

    Args:
        confidence_level: Between 0 and 1.
        relative_precision: The largest error, c, as a share of the true mean. To achieve that,
            the half-width is brought down to c / (1 + c) of the estimated mean.
        absolute_precision: The largest half-width, in the results' units. If both precisions are
            given, meeting either is enough. With neither, the rule stops at ``min_observations``.
        min_observations: The fewest replications, 2 or more. Below 10, a variance that is small by
            chance often stops the rule too soon.
        max_observations: The most replications. If they do not meet the precision, the status is
            ``"budget_exhausted"``.
    """

    __slots__ = ()

    def __init__(
        self,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 10,
        max_observations: int | None = None,
    ) -> None:
        arguments.count("min_observations", min_observations, minimum=2)
        self._open({**locals(), "discard": 0, "resolution": None})

    def run_parallel(
        self,
        replicate: Callable[[np.random.Generator], float],
        executor: futures.Executor | None = None,
        *,
        rng: int | np.random.SeedSequence | np.random.Generator | None = None,
        workers: int | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Run replications on workers until there is an estimate, and return it.

        ``replicate`` takes a numpy ``Generator``, runs one replication with it, and returns the
        result. Replication i, counting those already fed, gets the i-th generator that ``rng``
        spawns. The workers run ahead, but the results are used in order, and surplus results are
        dropped. So the answer is the same as from running one replication at a time.

        ``executor``, ``workers``, ``checkpoint`` and ``progress`` are as for ``ParallelRuns.run``.
        The checkpoint is saved about once a second, and when this method returns or raises.
        """
        if not callable(replicate):
            raise InvalidArgumentError(
                f"replicate must be a function of a random generator, not {replicate!r}."
            )
        function, parent = packed_function(replicate, "replicate"), arguments.generator(rng)
        save = saving(self, checkpoint)
        with (
            contextlib.closing(workers_for(executor, workers, homes=False)) as pool,
            self._pieces(progress) as requests,
        ):
            save()
            # The caller's generator moves on by the streams used, however far the workers ran.
            for _ in range(0 if self.done else self.n_observations):
                parent.spawn(1)
            left = (self.goal.max_observations or sys.maxsize) - self.n_observations
            results = _results_in_order(pool, function, parent, left)
            saved_at = time.monotonic()
            try:
                for _ in requests:  # One result each time, however many are asked for.
                    result = next(results)
                    parent.spawn(1)
                    if np.size(result) > 1:
                        raise InvalidObservationError(
                            f"replicate returned {np.size(result):,} values. It must return one "
                            "number, such as the mean of its replication.",
                            self.n_observations,
                        )
                    self.add(result)
                    if time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES:
                        save()
                        saved_at = time.monotonic()
            except Exception as error:
                error.add_note(f"The first {self.n_observations:,} replications are kept.")
                raise
            finally:
                save()
        return cast(Estimate, self.outcome)

    def cold_restart(self, discard: int | None = None) -> NoReturn:
        """Always raises ``InvalidArgumentError``, since every replication starts afresh anyway."""
        raise InvalidArgumentError(
            "Replications have no warm-up for cold_restart() to drop. Carry on feeding results."
        )

    # A checkpoint of this class holds the plain results. Other sessions save a ladder.

    def _snapshot(self) -> Snapshot:
        stream = state_of(self).stream
        fields = {"goal": self.goal.__getstate__()} | saved_doubts(stream.doubts)
        return Snapshot(self._kind, fields, {"results": stream.summary.cells()})

    def _restore(self, snapshot: Snapshot) -> None:
        goal, results = goal_from_fields(snapshot.fields["goal"]), snapshot.arrays["results"]
        stream = Stream(Ladder(None), doubts=restored_doubts(snapshot.fields))
        machine = Machine(self._method, {}, goal, stream).checked()
        self._intake = Intake(machine.extended(results, 0))


def _shortfall(goal: Goal, interval: Estimate) -> str:
    template = (
        "After {count:,} replications the half-width was {half_width:.3g}, and the target was "
        "{target:.3g}."
    )
    if interval.half_width > abs(interval.mean) and not goal.absolute_precision:
        template += " The mean may be zero, and then only an {term.absolute_precision} can be met."
    target = target_half_width(goal, interval.mean)
    return Message(
        template, count=interval.batch_count, half_width=interval.half_width, target=target
    )


def _earliest_stop(count: int, mean: float, spread: float, goal: Goal) -> float:
    """No count below this can meet the goal, whatever the results to come."""
    z = student_t(goal.confidence_level, math.inf)
    root = spread * math.sqrt(count - 1)  # Of the sum of squared deviations, which cannot fall.
    bounds = []
    if goal.absolute_precision:
        bounds.append(z * root / goal.absolute_precision)
    if goal.relative_precision:
        # D = k - (ΣY)²/ΣY² cannot fall either, and a stop at k needs k·(k - D) ≥ D·(z/c)².
        deficit = count * (root / math.hypot(root, math.sqrt(count) * mean)) ** 2
        reach = math.sqrt(deficit) * z / goal.relative_precision
        bounds.append(deficit / 2 + math.hypot(deficit / 2, reach))
    return min(bounds)


def _results_in_order(
    workers: Workers, replicate: bytes, parent: np.random.Generator, most: int
) -> Iterator[Any]:
    """Up to ``most`` results of the pickled ``replicate``, one for each stream yet to be spawned.

    An error is raised only when its replication's turn comes. Taking results as they finish would
    favour the quick replications, and bias the mean.
    """
    tasks: collections.deque[Future[Any]] = collections.deque()
    bits: Any = parent.bit_generator
    call = partial(_replicated, replicate, type(bits), bits.seed_seq.state)
    sent, taken, size = 0, 0, 1
    while taken < most:
        under_way = [task for task in tasks if not task.done()]
        room = min(_UNDER_WAY * workers.size - len(under_way), _AHEAD * workers.size - len(tasks))
        for start in range(sent, min(sent + room * size, most), size):
            sent = min(start + size, most)
            tasks.append(workers.submit(partial(call, range(start, sent))))
            under_way.append(tasks[-1])
        workers.wait([tasks[0], *under_way])
        while tasks and tasks[0].done() and not tasks[0].cancelled():
            results, failure, seconds = tasks.popleft().result()
            yield from results
            if failure:
                raise failure.rebuilt()
            taken += len(results)
            fitting = _TASK_SECONDS * len(results) / max(seconds, 1e-9)
            # Never so large that the work under way at the end is more than the run itself.
            size = max(int(min(fitting, taken / (_UNDER_WAY * workers.size), _LARGEST_TASK)), 1)


def _replicated(
    replicate: bytes, kind: Callable[..., Any], seed: dict[str, Any], numbers: range
) -> tuple[list[Any], Failure | None, float]:
    """On a worker: the results up to the first error, that error, and the time taken."""
    function, results, failure = unpacked(replicate), [], None
    skipped = seed["n_children_spawned"] + numbers.start
    children = np.random.SeedSequence(**seed | {"n_children_spawned": skipped}).spawn(len(numbers))
    start = time.perf_counter()
    try:
        for number, child in zip(numbers, children, strict=True):
            stream = np.random.Generator(kind(child))
            before = _use_of(stream) if number < _CHECKED else None
            result = function(stream)
            if before and _use_of(stream) == before and repr(function(stream)) != repr(result):
                raise InvalidArgumentError(_OTHER_SOURCE)
            results.append(result)
    except Exception as error:
        failure = Failure.of(error)
    return results, failure, time.perf_counter() - start


def _use_of(stream: np.random.Generator) -> bytes:
    """It changes if the stream is drawn from or spawns another."""
    bits: Any = stream.bit_generator
    return pickle.dumps((bits.state, bits.seed_seq.n_children_spawned))
