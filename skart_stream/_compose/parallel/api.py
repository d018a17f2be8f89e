"""``ParallelRuns``: the rounds, and their checkpoints. It has no scheduler of its own.

Invariant: a round takes effect in one assignment, once every copy has finished it. The results are
read in the order of the copies, so they do not depend on the executor, its size or its timing.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures
from contextlib import closing
from functools import cached_property, partial
from typing import Any, Self, cast

import attrs
import numpy as np

from skart_stream._base.display.report import outcomes_page
from skart_stream._base.errors import CheckpointError
from skart_stream._base.goal import Goal, goal_from_fields, refined, require_room, within_limits
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate, NeedMore, Outcome, Status, caveat
from skart_stream._base.results.verdicts import announce, cut_short
from skart_stream._compose.parallel import plan
from skart_stream._compose.workers.calls import Workers
from skart_stream._compose.workers.hosts import require_executor, workers_for
from skart_stream._compose.workers.models import (
    Model,
    Resident,
    Simulate,
    advance,
    as_fields,
    copies_of,
    from_fields,
)
from skart_stream._engine.consumer import intake_of, state_of
from skart_stream._engine.progress import so_far
from skart_stream._engine.run import pieces, saving
from skart_stream._methods.skart import SkartSession
from skart_stream._methods.steps.stages import FIRST_SAMPLE
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.files import PathLike
from skart_stream._storage.resumable import Resumable, from_snapshot


@attrs.frozen(eq=False, slots=False)
class _State:
    goal: Goal
    models: tuple[Model, ...]
    copies: tuple[plan.Copy, ...]
    target: plan.Target | None = None  # An earlier verdict that the copies have yet to reach.

    def __attrs_post_init__(self) -> None:
        fewest = self.copies[0].stream.position(FIRST_SAMPLE)
        require_room(self.goal, fewest, FIRST_SAMPLE, len(self.copies))

    @cached_property
    def verdict(self) -> plan.Target | Estimate:
        return self.target or plan.decide(self.goal, [copy.advanced() for copy in self.copies])

    @cached_property
    def likely_total(self) -> float | None:
        return plan.likely_total(self.goal, [copy.advanced() for copy in self.copies])


class ParallelRuns(Resumable):
    """Advances independent copies of a model in equal rounds, and pools them into one interval.

    >>> from skart_stream import processes
    >>> def make_model(rng):
    ...     return processes.create("mm1_wait_50", rng=rng)
    >>> runs = ParallelRuns(make_model, copies=4, rng=1, relative_precision=0.05)
    >>> runs.outcome
    NeedMore(count=5120, total=5120)

    ``runs.run()`` then uses all the cores, and ``runs.run(client.get_executor())`` a Dask cluster.

    Args:
        make_model: Takes a numpy ``Generator`` and returns a ``simulate(n)`` that draws only on
            that generator, and returns the next ``n`` observations at each call. If that model
            cannot be pickled, as with SimPy, each copy is built on a worker and stays there.
        copies: How many copies to run, 2 or more. Each must get through a warm-up.
        rng: A seed or ``Generator``, from which each copy's stream is spawned.
        confidence_level, relative_precision, absolute_precision: As for a session.
        min_observations, max_observations: As for a session, counting all the copies together.
        discard: Observations to drop from each copy first.
        max_round_size: The most that a copy simulates in one round, and so between checkpoints.
        build_in_workers: Build each copy on a worker and keep it there even if it could be
            pickled. This also avoids building a first model just to try pickling it.
    """

    __slots__ = ("_hosts", "_max_round_size", "_state", "_trusted")

    _kind = "ParallelRuns"

    def __init__(
        self,
        make_model: Callable[[np.random.Generator], Simulate],
        *,
        copies: int,
        rng: int | np.random.SeedSequence | np.random.Generator | None = None,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        discard: int = 0,
        max_round_size: int = 2**24,
        build_in_workers: bool = False,
    ) -> None:
        super().__init__()
        goal = goal_from_fields(locals())
        count = arguments.count("copies", copies, minimum=2)
        self._max_round_size = arguments.count("max_round_size", max_round_size, minimum=1)
        machines = tuple(intake_of(SkartSession(discard=discard)).state for _ in range(count))
        models = copies_of(make_model, arguments.generator(rng).spawn(count), build_in_workers)
        self._state = _State(goal, models, machines)
        self._hosts: tuple[object, Workers] | None = None  # With their executor, between steps.
        self._trusted = True
        arguments.confidence_level(confidence_level)

    def run(
        self,
        executor: futures.Executor | None = None,
        *,
        workers: int | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Run rounds until there is an estimate, saving to ``checkpoint`` after each.

        With no executor it uses ``workers`` local processes, by default one for each core that it
        may use, so a script needs ``if __name__ == "__main__":``. An error in the model is raised
        here with its traceback, and the finished rounds are kept. A ``checkpoint`` file that has
        more work in it than this object, or anything else, is refused. ``progress=True`` shows a
        bar, which moves after each round.

        Models that live on the workers end with the call. To carry on later, they are built again
        and repeat their runs so far, which are checked and are not counted twice.
        """
        outcome = saving(self, checkpoint, "path, trusted=True")
        rounds = pieces(outcome, progress=self._progress if progress else None)
        with closing(self._hosts_on(executor, workers)) as hosts, closing(rounds):
            for _ in rounds:
                self._round(hosts)
        return cast(Estimate, self.outcome)

    def step(self, executor: futures.Executor) -> Outcome:
        """Run one round, if any is needed, and return the outcome.

        Models that live on the workers stay there for the next step on the same executor.
        """
        if not self.done:
            require_executor(executor)
            hosts = self._hosts_on(executor, None)
            self._round(hosts)
            if self.done:
                hosts.close()
        return self.outcome

    def refine(self, **goal: Any) -> Outcome:
        """Change part of the goal, as for a session, and carry on from where the copies are."""
        state = self._state
        return self._installed(_State(refined(state.goal, goal), state.models, state.copies))

    @property
    def outcome(self) -> Outcome:
        """The pooled estimate, or a request that counts all the copies together."""
        verdict = self._state.verdict
        if isinstance(verdict, Estimate):
            return verdict
        total = verdict.length * len(self._state.copies)
        guess = self._state.likely_total
        projected = within_limits(self.goal, guess, total) if guess else None
        return NeedMore(
            total - self.n_observations, total, verdict.reason, projected_total=projected
        )

    @property
    def done(self) -> bool:
        """Whether the outcome is an estimate, converged or not."""
        return isinstance(self._state.verdict, Estimate)

    @property
    def goal(self) -> Goal:
        """The confidence level, precision and limits in force."""
        return self._state.goal

    @property
    def n_observations(self) -> int:
        """How many observations all the copies have made."""
        return sum(copy.length for copy in self._state.copies)

    def estimate(self) -> Estimate:
        """The pooled interval so far, whatever its precision. It changes nothing."""
        alone = self.copy_estimates()
        pooled = plan.best_estimate(self.goal, self._state.copies)
        if all(each.status is not Status.INSUFFICIENT_DATA for each in alone):
            return pooled
        message = "Some copies are still correlated, or warming up, so the interval may well miss."
        return cut_short(pooled, caveat(Status.INSUFFICIENT_DATA, message))

    def copy_estimates(self) -> tuple[Estimate, ...]:
        """N-Skart on each copy alone, to see which of them disagree."""
        return tuple(copy.best_estimate(self.goal.confidence_level) for copy in self._state.copies)

    @classmethod
    def load(cls, path: PathLike, *, trusted: bool = False) -> Self:
        """From a checkpoint file. Loading runs no code, but carrying on unpickles the models.

        To allow that, pass ``trusted=True``, and only for a file of your own.
        """
        runs = super().load(path)
        runs._trusted = trusted  # noqa: SLF001
        return runs

    @classmethod
    def from_bytes(cls, data: bytes, *, trusted: bool = False) -> Self:
        """From the result of ``to_bytes``. ``trusted`` is as for ``load``."""
        runs = super().from_bytes(data)
        runs._trusted = trusted  # noqa: SLF001
        return runs

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Any, ...]]:
        return partial(type(self).from_bytes, trusted=self._trusted), (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<ParallelRuns: {len(self._state.copies)} copies, {self.outcome!r}>"

    def __str__(self) -> str:
        return f"ParallelRuns with {self.n_observations:,} observations\n{self.outcome}"

    def _repr_html_(self) -> str:
        title = f"ParallelRuns with {self.n_observations:,} observations"
        notes = [] if self.done else [f"So far: {self._progress()}"]
        return outcomes_page({"": self.outcome}, title, notes)

    def _progress(self) -> str:
        return so_far(lambda: self.outcome or self.estimate(), self.goal)

    def _hosts_on(self, executor: futures.Executor | None, workers: int | None) -> Workers:
        earlier = self._hosts
        if earlier and executor is not None and earlier[0] is executor and workers is None:
            return earlier[1]
        homes = isinstance(self._state.models[0], Resident)
        self._hosts = executor, workers_for(executor, workers, homes=homes)
        if earlier:
            earlier[1].close()
        return self._hosts[1]

    def _round(self, hosts: Workers) -> None:
        if not self._trusted:
            raise CheckpointError(
                "Carrying on means unpickling the models in the checkpoint, which can run any "
                "code. If the file is your own, load it with trusted=True."
            )
        state = self._state
        target = cast(plan.Target, state.verdict)
        length = min(target.length, state.copies[0].length + self._max_round_size)
        work = {
            f"copy {i}": (x, state.copies[i].stream, length) for i, x in enumerate(state.models)
        }
        models, streams = zip(*advance(hosts, work), strict=True)
        copies = tuple(copy.continued(new) for copy, new in zip(state.copies, streams, strict=True))
        plan.require_independent(copies)
        self._installed(
            _State(state.goal, models, copies, target if length < target.length else None)
        )

    def _installed(self, state: _State) -> Outcome:
        before, verdict = self._state.verdict, state.verdict
        self._state = state
        if isinstance(verdict, Estimate) and verdict != before:
            announce(verdict)
        return self.outcome

    def _snapshot(self) -> Snapshot:
        state = self._state
        verdict = state.verdict
        fields = {
            "goal": attrs.asdict(state.goal),
            "max_round_size": self._max_round_size,
            "target": None if isinstance(verdict, Estimate) else attrs.astuple(verdict),
            **as_fields(state.models),
        }
        return Snapshot(self._kind, fields, parts=tuple(c.snapshot() for c in state.copies))

    def _restore(self, snapshot: Snapshot) -> None:
        fields = snapshot.fields
        copies = tuple(state_of(from_snapshot(SkartSession, part)) for part in snapshot.parts)
        models = from_fields(fields, copies[0].length)
        streams = [copy.stream for copy in copies]
        shapes = {(s.length, s.gaps, s.summary.resolution) for s in streams}
        if len(models) != len(copies) or len(copies) < 2 or len(shapes) != 1:
            raise ValueError("its copies do not match")
        target = None
        if fields["target"] is not None:
            length, reason = fields["target"]
            length = arguments.count("target", length, minimum=streams[0].length + 1)
            target = plan.Target(length, str(reason))
        self._max_round_size = arguments.count(
            "max_round_size", fields["max_round_size"], minimum=1
        )
        self._state = _State(goal_from_fields(fields["goal"]), models, copies, target)
        self._hosts, self._trusted = None, False
        _ = self._state.verdict  # A state that cannot be judged is refused now, and not later.
