"""``ParallelRuns``: the rounds, and their checkpoints. It has no scheduler of its own.

Invariant: a round takes effect in one assignment, once every copy has finished it. The results are
read in the order of the copies, so they do not depend on the executor, its size or its timing.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures
from contextlib import closing
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import CheckpointError, InvalidArgumentError
from skart_stream._base.goal import Goal, goal_from_fields, refined, within_limits
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import NeedMore
from skart_stream._base.results.verdicts import announce
from skart_stream._compose.parallel.interleaved import Interleaved
from skart_stream._compose.parallel.plan import Copies, Target
from skart_stream._compose.workers.calls import Workers
from skart_stream._compose.workers.hosts import require_executor, workers_for
from skart_stream._compose.workers.models import (
    Resident,
    Simulate,
    advance,
    as_fields,
    copies_of,
    from_fields,
)
from skart_stream._engine.consumer import state_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.progress import so_far
from skart_stream._engine.run import pieces, saving
from skart_stream._engine.session import Session, template_of
from skart_stream._methods.skart import SkartSession
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.files import PathLike
from skart_stream._storage.resumable import Resumable, from_snapshot

_METHODS = "skart", "adaptive", "quantile", "formula"


class ParallelRuns(Shown, Resumable):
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
        session: An unfed ``AdaptiveSession``, ``QuantileSession`` or ``FormulaSession``, which is
            not changed. It sets the statistic, and takes the place of the next six arguments. Its
            ``discard``, ``first_review`` and ``period`` apply to each copy. The default is Skart.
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
        session: Session[Any] | None = None,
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
        if session is not None and (goal != Goal() or discard):
            raise InvalidArgumentError(
                "With session=, give the level, precision, limits and discard to that session "
                "alone, as in session=QuantileSession(0.95, relative_precision=0.02)."
            )
        default = SkartSession(discard=discard)
        template = template_of(default if session is None else session, _METHODS)
        goal = goal if session is None else template.goal
        stream = template.stream.emptied()
        machines = tuple(
            Machine(template.method, template.settings, Goal(), stream).advanced()
            for _ in range(count)
        )
        models = copies_of(make_model, arguments.generator(rng).spawn(count), build_in_workers)
        self._state = Copies(goal, models, machines)
        if template.method.name != "skart":
            self._state = Interleaved.starting(self._state)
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
    ) -> Any:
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
        return self.outcome

    def step(self, executor: futures.Executor) -> Any:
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

    def refine(self, **goal: Any) -> Any:
        """Change part of the goal, as for a session, and carry on from where the copies are."""
        return self._installed(self._state.refined(refined(self.goal, goal)))

    @property
    def outcome(self) -> Any:
        """The pooled estimate, or a request that counts all the copies together."""
        verdict = self._state.verdict
        if not isinstance(verdict, Target):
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
        return not isinstance(self._state.verdict, Target)

    @property
    def goal(self) -> Goal:
        """The confidence level, precision and limits in force."""
        return self._state.goal

    @property
    def n_observations(self) -> int:
        """How many observations all the copies have made."""
        return sum(copy.length for copy in self._state.copies)

    def estimate(self) -> Any:
        """The pooled interval so far, whatever its precision. It changes nothing."""
        return self._state.estimate()

    def copy_estimates(self) -> tuple[Any, ...]:
        """An estimate from each copy alone (by default N-Skart's), to see which disagree."""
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

    def _report(self) -> Report:
        title = f"ParallelRuns with {self.n_observations:,} observations"
        notes = [] if self.done else [f"So far: {self._progress()}"]
        return Report({"": self.outcome}, title, notes)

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
        streams, length = state.next_round(self._max_round_size)
        work = {f"copy {i}": (x, streams[i], length) for i, x in enumerate(state.models)}
        self._installed(state.continued(*zip(*advance(hosts, work), strict=True)))

    def _installed(self, state: Copies) -> Any:
        before, verdict = self._state.verdict, state.verdict
        self._state = state
        if self.done and verdict != before:
            announce(verdict)
        return self.outcome

    def _snapshot(self) -> Snapshot:
        state = self._state
        machines = (*state.copies, state.joint) if isinstance(state, Interleaved) else state.copies
        fields = {
            "goal": state.goal.__getstate__(),
            "max_round_size": self._max_round_size,
            "target": None if self.done else attrs.astuple(state.verdict),
            **as_fields(state.models),
        }
        return Snapshot(self._kind, fields, parts=tuple(each.snapshot() for each in machines))

    def _restore(self, snapshot: Snapshot) -> None:
        fields, parts = snapshot.fields, list(snapshot.parts)
        last = None if parts[0].kind == "SkartSession" else parts.pop()
        copies = tuple(state_of(from_snapshot(Session, part)) for part in parts)
        models = from_fields(fields, copies[0].length)
        streams = [copy.stream for copy in copies]
        shapes = {(s.length, s.gaps, s.summary.resolution) for s in streams}
        kinds = {(copy.method.name, str(copy.settings)) for copy in copies}
        alike = len(shapes) == len(kinds) == 1 and copies[0].method.name in _METHODS
        if len(models) != len(copies) or len(copies) < 2 or not alike:
            raise ValueError("its copies do not match")
        target = None
        if fields["target"] is not None:
            length, reason = fields["target"]
            length = arguments.count("target", length, minimum=streams[0].length + 1)
            target = Target(length, str(reason))
        self._max_round_size = arguments.count(
            "max_round_size", fields["max_round_size"], minimum=1
        )
        self._state = Copies(goal_from_fields(fields["goal"]), models, copies, target)
        if last is not None:
            self._state = Interleaved.starting(self._state).restored(last)
        self._hosts, self._trusted = None, False
        _ = self._state.verdict  # A state that cannot be judged is refused now, and not later.
