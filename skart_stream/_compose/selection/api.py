"""``Selection``: the public face of a race, and its checkpoints."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent import futures
from contextlib import closing
from functools import partial
from typing import Any

import attrs

from skart_stream._base.display.formatting import printable
from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import refined
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk, errors_from
from skart_stream._base.results.choice import Choice, Name
from skart_stream._base.results.outcomes import Caveat, NeedMore
from skart_stream._base.results.verdicts import issue, news
from skart_stream._compose.selection import sources
from skart_stream._compose.selection.elimination import Rules
from skart_stream._compose.selection.race import Race, Statistic
from skart_stream._compose.workers.calls import Workers
from skart_stream._compose.workers.hosts import workers_for
from skart_stream._compose.workers.models import Resident, advance, restored_rounds
from skart_stream._engine.repeats import REPLAY, Lookout, counted_from_restart
from skart_stream._engine.run import OWN_LOOP, given_a_count, pieces, refuse_async, saving
from skart_stream._engine.session import Session, session_methods
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.files import PathLike
from skart_stream._storage.resumable import Resumable
from skart_stream._summaries.stream import Stream


class Selection(Shown, Resumable):
    """Finds which of several systems is best in its steady state, from one long run of each.

    The systems advance together. Any that falls too far behind is dropped, until one is left.

    >>> from skart_stream import processes
    >>> systems = {name: processes.create(name, rng=1) for name in ("mm1_wait_50", "mm1_wait_80")}
    >>> Selection(systems, indifference=0.5).run(systems).best
    'mm1_wait_50'

    Args:
        systems: Two or more names, each a string or a number.
        indifference: The smallest difference that matters, in the statistic's units.
            Halving it can take four times the observations.
        session: The statistic to compare, if not the mean: an unfed ``QuantileSession``,
            ``FormulaSession`` or ``AdaptiveSession``. Its ``confidence_level``, ``discard``,
            ``resolution`` and ``first_review`` replace the defaults here. It takes no other goal.
        best: Whether the ``"smallest"`` or the ``"largest"`` value wins.
        confidence_level: The chance of picking the best, if it leads by ``indifference`` or more.
        max_observations: A budget, for all the systems together.
        discard: Observations to drop from each system first. The warm-ups are found anyway.
        resolution, first_review: As for ``AdaptiveSession``. No system is dropped before it has
            1.5 times ``first_review`` observations.
    """

    __slots__ = ("_lock", "_race", "_rounds")

    _kind = "Selection"

    def __init__(
        self,
        systems: Iterable[Name],
        *,
        indifference: float,
        session: Session[Any] | None = None,
        best: str = "smallest",
        confidence_level: float = 0.95,
        max_observations: int | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
    ) -> None:
        super().__init__()
        statistic, (level, discard, resolution, first_review) = sources.from_template(
            session, confidence_level, discard, resolution, first_review
        )
        rules = Rules(indifference, best, level, max_observations, first_review)
        names, gap = sources.checked_names(systems), (0, arguments.count("discard", discard))
        empty = Stream(statistic.method.summary(resolution, **statistic.settings), gaps=(gap,))
        self._lock = threading.RLock()
        self._race = Race.new(rules, statistic, names, [empty] * len(names))
        # By index, each system's length after each round on a worker, for a replay to follow.
        self._rounds: dict[int, tuple[int, ...]] = {}

    def feed(self, name: Name, chunk: Chunk, *, start: int | None = None) -> Choice | NeedMore:
        """Take any number of one system's observations, and return the outcome.

        ``start`` is as for a session, and counts this system's observations alone.
        """
        index = sources.index_of(self._race, name)
        with self._lock, errors_from(f"system {name!r}"):
            stream = self._race.streams[index]
            position = arguments.start(start, stream.length)
            values = stream.summary.converted(chunk, position)
            self._installed(self._race.continued({index: stream.extended(values, position)}))
            self._doubt(name, counted_from_restart(stream, values) if start == 0 else None)
            return self.outcome

    def run(
        self,
        systems: Mapping[Name, Callable[[int], Chunk]] | None = None,
        *,
        build: Mapping[Name, Callable[[], Callable[[int], Chunk]]] | None = None,
        executor: futures.Executor | None = None,
        workers: int | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = False,
    ) -> Choice:
        """Simulate each system while it is in the race, and return the choice.

        ``systems`` maps each name to a ``simulate(n)``, which is called in this process. If one
        runs dry, the result has the status ``"insufficient_data"``. ``progress=True`` shows a bar.

        To use several cores, pass ``build`` instead. It maps each name to a function that takes no
        arguments and returns a ``simulate(n)``, the same one every time. Each model is built on a
        worker and stays there, so only the function need be picklable. The choice is the same.
        ``executor``, ``workers`` and ``checkpoint`` are as for ``ParallelRuns.run``. To carry on,
        load the checkpoint and pass ``build`` again: each model repeats its run so far, which is
        checked and is not counted twice.
        """
        shown = (lambda: self._race.progress()) if progress else None
        if build is None:
            parallel = {"an executor": executor, "workers": workers, "a checkpoint": checkpoint}
            self._run_here(sources.checked_simulators(self._race, systems, parallel), shown)
        elif systems is not None:
            raise InvalidArgumentError(
                "Pass systems or build, not both. An executor is passed as executor=..."
            )
        else:
            builders = sources.packed_builders(self._race, build)
            rounds = pieces(saving(self, checkpoint), self._may_never_end, progress=shown)
            with closing(workers_for(executor, workers, homes=True)) as hosts, closing(rounds):
                for _ in rounds:
                    self._round(hosts, builders)
        choice = self.estimate()
        issue([] if self.done else choice.warnings)
        return choice

    @property
    def requests(self) -> dict[Name, int]:
        """How many more each system still in the race needs for the next round, which may be 0."""
        race = self._race
        return {race.names[index]: count for index, count in race.requests().items()}

    @property
    def outcome(self) -> Choice | NeedMore:
        """The choice, or a request that counts all the systems together."""
        return self._race.outcome()

    @property
    def done(self) -> bool:
        """Whether the outcome is a ``Choice``, converged or not."""
        return self._race.result is not None

    @property
    def systems(self) -> tuple[Name, ...]:
        """All the names, in the order given."""
        return self._race.names

    @property
    def n_observations(self) -> dict[Name, int]:
        """How many observations each system has been fed, including any that were not needed."""
        race = self._race
        return {name: each.length for name, each in zip(race.names, race.streams, strict=True)}

    @property
    def max_observations(self) -> int | None:
        """The budget, for all the systems together. ``refine`` changes it."""
        return self._race.rules.max_observations

    def estimate(self) -> Choice:
        """The choice, or the state of a race that is not over. It changes nothing."""
        return self._race.best_choice()

    def refine(self, **rules: Any) -> Choice | NeedMore:
        """Change some rules. Returns the outcome as if they had been set at the start.

        Takes ``indifference``, ``best``, ``confidence_level``, ``max_observations`` and
        ``first_review``. A system that was dropped may be back in the race.
        """
        with self._lock:
            race, new = self._race, refined(self._race.rules, rules)
            return self._installed(Race.new(new, race.statistic, race.names, race.streams))

    def cold_restart(self, discard: int | None = None) -> Choice | NeedMore:
        """Say that every system starts again from its initial state, as for a session."""
        with self._lock:
            return self._installed(self._race.restarted(discard))

    def __repr__(self) -> str:
        return f"<Selection: {len(self.systems)} systems, {self.outcome!r}>"

    def _report(self) -> Report:
        race, name = self._race, printable(self._race.statistic.name)
        if race.result:
            return race.result._report()  # noqa: SLF001
        title = f"Selection among {len(self.systems)} systems" + f", by {name}" * (name != "mean")
        return Report({"": race.outcome()}, title, [f"So far: {race.progress()}"])

    def _run_here(
        self, systems: Mapping[Name, Callable[[int], Chunk]], shown: Callable[[], str] | None
    ) -> None:
        def past(name: Name) -> Stream[Any]:
            return self._race.streams[sources.index_of(self._race, name)]

        lookouts = {name: Lookout(partial(past, name)) for name in systems}
        models = {name: given_a_count(x, partial(self._doubt, name)) for name, x in systems.items()}
        with closing(pieces(lambda: self.outcome, self._may_never_end, progress=shown)) as counts:
            for most in counts:
                name, count = next(item for item in self.requests.items() if item[1])
                chunk = refuse_async(models[name](min(count, most)), OWN_LOOP)
                with errors_from(f"system {name!r}"):
                    values = past(name).summary.converted(chunk, past(name).length)
                repeats = lookouts[name].call_repeats(values)
                self.feed(name, values)
                self._doubt(name, REPLAY if repeats else None)
                if not len(values):
                    break

    def _round(self, hosts: Workers, builders: Mapping[int, bytes]) -> None:
        with self._lock:
            race, rounds = self._race, self._rounds
            homes = [f"system {name!r}" for name in race.names]
            for dropped in set(range(len(homes))).difference(race.requests()):
                hosts.release(homes[dropped])
            behind = [i for i, count in race.requests().items() if count]
            work = {
                homes[i]: (Resident(builders[i], rounds.get(i, ())), race.streams[i], race.total(i))
                for i in behind
            }
            done = dict(zip(behind, advance(hosts, work), strict=True))
            self._installed(race.continued({i: stream for i, (_, stream) in done.items()}))
            # Second, since a replay can make up for one round that an interrupt left unlisted.
            self._rounds = rounds | {i: model.rounds for i, (model, _) in done.items()}

    def _may_never_end(self) -> bool:
        race = self._race
        lasting = {x.code for x in race.unsettled().values()} - {"correlated", "constant"}
        return race.rules.max_observations is None and bool(lasting)

    def _doubt(self, name: Name, doubt: Caveat | None) -> None:
        """As for a session's intake. The choice is warned of it when it is made."""
        with self._lock:
            race = self._race
            streams = list(race.streams)
            stream = streams[index := sources.index_of(race, name)]
            if doubt and all(each.code != doubt.code for each in stream.doubts):
                streams[index] = stream.doubted(doubt)
                self._installed(Race.new(race.rules, race.statistic, race.names, streams))

    def _installed(self, race: Race) -> Choice | NeedMore:
        """Issues each warning of a choice once."""
        before, self._race = self._race.result, race
        if race.result is not None and race.result is not before:
            issue(news(before, race.result))
        return race.outcome()

    def _snapshot(self) -> Snapshot:
        rounds, race, parts = self._rounds, self._race, []
        for index, stream in enumerate(race.streams):
            own = {"rounds": rounds[index]} if index in rounds else {}
            parts.append(Snapshot("System", stream.fields() | own, stream.summary.arrays()))
        fields = {
            "names": list(race.names),
            "rules": attrs.asdict(race.rules),
            "resolution": race.streams[0].summary.resolution,
        }
        if race.statistic != Statistic():
            fields |= {"session": race.statistic.method.kind, "parameters": race.statistic.settings}
        return Snapshot(self._kind, fields, parts=tuple(parts))

    def _restore(self, snapshot: Snapshot) -> None:
        fields, names = snapshot.fields, sources.checked_names(snapshot.fields["names"])
        methods = {each.kind: each for each in session_methods().values() if each.gauge}
        method = methods[fields.get("session", "AdaptiveSession")]
        statistic = Statistic(method, method.settings(fields.get("parameters", {})))
        empty = method.summary(fields["resolution"], **statistic.settings)
        streams = [
            Stream.restored(empty, part.fields, part.arrays)
            for _, part in zip(names, snapshot.parts, strict=True)
        ]
        self._rounds = {
            index: restored_rounds(part.fields["rounds"], streams[index].length)
            for index, part in enumerate(snapshot.parts)
            if "rounds" in part.fields
        }
        self._lock = threading.RLock()
        self._race = Race.new(Rules(**fields["rules"]), statistic, names, streams)


def race_of(selection: Selection) -> Race:
    """The immutable state, for plots and commands."""
    return selection._race  # noqa: SLF001
