"""Several named series from one run: one request, one answer and one checkpoint for all.

Invariant: a call checks every series before it feeds any, so one bad series refuses the whole call.
It holds the group's lock meanwhile, so rows from several threads stay in step.
"""

from __future__ import annotations

import inspect
import threading
from collections.abc import (
    Awaitable,
    Callable,
    Generator,
    ItemsView,
    Iterator,
    KeysView,
    Mapping,
    ValuesView,
)
from contextlib import closing
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import attrs

from skart_stream._base.display.formatting import printable
from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, SkartError
from skart_stream._base.inputs import tables
from skart_stream._base.inputs.observations import as_number, errors_from, name_source
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, NeedMore, Outcome, message_of
from skart_stream._base.wording import Message
from skart_stream._compose.time.weighted import Series, TimeWeighted, unwrapped
from skart_stream._engine.consumer import (
    Consumer,
    checked_outcome,
    final_estimate,
    intake_of,
    progress_of,
)
from skart_stream._engine.progress import Line, Rank
from skart_stream._engine.repeats import REPLAY, Lookout, counted_from_restart
from skart_stream._engine.run import LARGEST_PIECE, given_a_count, pieces, refuse_async
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.resumable import Resumable, restored, snapshot_of

Member = TypeVar("Member", bound=Series | TimeWeighted)
_T = TypeVar("_T")

_MOST_IDLE_ROUNDS = 1000  # A sparse series may get nothing for many rounds, but not for ever.
_NOT_ASYNC = (
    "run_async() takes an async function simulate(n). For a plain function, use run(). For an "
    "async iterable, pass each of its tables to feed()."
)


class Group(Shown, Resumable, Generic[Member]):
    """What all groups can do. ``group[name]`` is a member, and iteration gives the names."""

    __slots__ = ("_lock", "_members")

    _member_types: ClassVar[tuple[type, ...]]

    def __init__(self, members: Mapping[str, Member]) -> None:
        super().__init__()
        self._adopt(members)

    def feed(
        self, table: tables.Table, *, start: int | Mapping[str, int] | None = None
    ) -> NeedMore | GroupEstimate:
        """Take observations of some or all of the series, and return the outcome.

        ``table`` is a mapping of names to chunks of any lengths, a DataFrame, or a 2-D array with a
        column for each series in order. ``PooledSession``s take a 3-D array of steps, runs and
        series. ``start`` is as for a session: one position for all, or a mapping by name. If any
        series is refused, none is taken.
        """
        starts = start if isinstance(start, Mapping) else dict.fromkeys(self._members, start)
        for name in starts:
            if name not in self._members:
                raise InvalidArgumentError(f"start names {name!r}, which is not a series.")
        checked = []
        with self._lock:
            for name, chunk in self._split(tables.columns, table).items():
                try:
                    intake = intake_of(self._fed_directly(name))
                    values, first = intake.converted(chunk, starts.get(name))
                    checked.append(intake.prepared(values, first))
                    if first == 0:
                        doubt = counted_from_restart(intake.state.past, values)
                        checked.append(partial(intake.doubt, doubt))
                except SkartError as error:
                    raise name_source(error, f"series {name!r}") from None
            for take in checked:
                take()
        return self.outcome

    def add(self, row: tables.Row) -> bool:
        """Take one value for each series in order, or for some by name. True once all are done."""
        numbers, rows = [], []
        for name, value in self._split(tables.cells, row).items():
            with errors_from(f"series {name!r}"):
                intake = intake_of(self._fed_directly(name))
                if intake.bufferable:
                    numbers.append((intake, as_number(value, intake.n_observations)))
                else:
                    rows.append((intake, intake.prepared(*intake.converted([value], None))))
        with self._lock:
            for intake, number in numbers:
                intake.pending.append(number)
            for _, take in rows:
                take()
        for intake, _ in (*numbers, *rows):
            intake.outcome()
        return self.done

    def run(
        self, simulate: Callable[[int], tables.Table], *, progress: bool = False
    ) -> GroupEstimate:
        """Call ``simulate(n)`` for tables until every series is done, and return the estimates.

        If it returns nothing, or 1,000 times in a row nothing for the unfinished series, those get
        the status ``"insufficient_data"``, or raise ``NotEnoughDataError`` if they are too short.
        ``progress=True`` shows a bar, and needs the ``progress`` extra.
        """
        if not callable(simulate):
            raise InvalidArgumentError(
                "run() takes a function simulate(n). For a table, use feed()."
            )
        simulate = given_a_count(simulate, self._doubt)
        with closing(self._turns(progress)) as turns:
            for count, take in turns:
                take(refuse_async(simulate(count), "Use await group.run_async(simulate)."))
        return self._final()

    async def run_async(
        self, simulate: Callable[[int], Awaitable[tables.Table]], *, progress: bool = False
    ) -> GroupEstimate:
        """As ``run``, for an async function. If it is cancelled, every table so far is kept."""
        if inspect.isasyncgenfunction(simulate) or not callable(simulate):
            raise InvalidArgumentError(_NOT_ASYNC)
        with closing(self._turns(progress)) as turns:
            for count, take in turns:
                if not inspect.isawaitable(table := simulate(count)):
                    take(table)  # The model has moved on, so these must not be lost.
                    raise InvalidArgumentError(_NOT_ASYNC)
                take(await table)
        return self._final()

    @property
    def outcome(self) -> NeedMore | GroupEstimate:
        """All the estimates, or the request of the series that is furthest from its next review."""
        outcomes: dict[str, Any] = self.outcomes
        if (largest := largest_request(outcomes)) is None:
            return GroupEstimate(outcomes)
        name, request = largest
        waiting = {key: each for key, each in outcomes.items() if not each}
        reasons = Message("{series!r}: {reason}", series=name, reason=message_of(request))
        # A series with no projected length may never finish, so its reason must be heard too.
        unsure = [key for key, each in waiting.items() if not each.projected_total]
        if unsure and name not in unsure:
            other, why = unsure[0], message_of(waiting[unsure[0]])
            reasons = Message("{first} {other!r}: {why}", first=reasons, other=other, why=why)
        template = "Waiting for {waiting} of {count} series. {reasons}"
        reason = Message(template, waiting=len(waiting), count=len(self), reasons=reasons)
        return attrs.evolve(request, reason=reason)

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """Each series' own outcome."""
        return {name: member.outcome for name, member in self._members.items()}

    @property
    def done(self) -> bool:
        """Whether every series has an estimate, converged or not."""
        return all(member.done for member in self._members.values())

    @property
    def n_observations(self) -> dict[str, int]:
        """How many observations each series has."""
        return {name: member.n_observations for name, member in self._members.items()}

    def estimate(self) -> GroupEstimate:
        """Each series' best estimate from everything so far. It changes nothing."""
        return GroupEstimate(self._each(lambda member: member.estimate()))

    def to_frame(self) -> Any:
        """A pandas ``DataFrame`` as for a ``GroupEstimate``, and whether each series is ``done``.

        A series that is not done has its best estimate so far, whatever its precision.
        """
        found: dict[str, Any] = self._each(lambda member: member.outcome or member.estimate())
        frame = GroupEstimate(found).to_frame()
        return frame.assign(done=[member.done for member in self.values()])

    def keys(self) -> KeysView[str]:
        """The names."""
        return self._members.keys()

    def values(self) -> ValuesView[Member]:
        """The members."""
        return self._members.values()

    def items(self) -> ItemsView[str, Member]:
        """The names with their members."""
        return self._members.items()

    def __getitem__(self, name: str) -> Member:
        return self._members[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} series, {self.outcome!r}>"

    def _report(self) -> Report:
        outcomes = {
            name: member.outcome and checked_outcome(unwrapped(member))
            for name, member in self.items()
        }
        return Report(outcomes, f"{type(self).__name__} of {len(self)} series")

    def _turns(self, progress: bool) -> Generator[tuple[int, Callable[[Any], None]], None, None]:
        """How many rows to ask for next, each time, and the function that takes them."""
        intakes = {name: intake_of(x) for name, x in self.items() if isinstance(x, Consumer)}
        lookouts = {name: Lookout(intake.past) for name, intake in intakes.items()}

        def take(given: tables.Table) -> None:
            table = self._split(tables.columns, given)
            for name, chunk in table.items():
                with errors_from(f"series {name!r}"):
                    table[name], _ = intake_of(self._fed_directly(name)).converted(chunk, None)
            repeating = [name for name in table if lookouts[name].call_repeats(table[name])]
            self.feed(table)
            for name in repeating:
                intakes[name].doubt(REPLAY)

        longest, idle = max(LARGEST_PIECE // len(self), 1 << 13), 0
        shown = partial(slowest, self._members) if progress else None
        with closing(pieces(lambda: self.outcome, self._may_never_end, longest, shown)) as counts:
            for count in counts:
                before, waiting = self.n_observations, [x for x in self if not self[x].done]
                yield count, take
                after = self.n_observations
                idle = idle + 1 if all(after[name] == before[name] for name in waiting) else 0
                if after == before or idle >= _MOST_IDLE_ROUNDS:
                    break

    def _final(self) -> GroupEstimate:
        return GroupEstimate(self._each(lambda member: final_estimate(unwrapped(member))))

    def _may_never_end(self) -> bool:
        return any(intake_of(unwrapped(each)).state.may_never_end for each in self.values())

    def _doubt(self, doubt: Caveat | None) -> None:
        for member in self.values():
            intake_of(unwrapped(member)).doubt(doubt)

    def _each(self, read: Callable[[Member], _T]) -> dict[str, _T]:
        results = {}
        for name, member in self._members.items():
            with errors_from(f"series {name!r}"):
                results[name] = read(member)
        return results

    def _split(self, split: Callable[..., dict[str, Any]], data: Any) -> dict[str, Any]:
        try:
            return split(data, self._members)
        except InvalidObservationError as error:
            for name, member in self.items():
                if set(getattr(member, "columns", ())) & set(tables.labels(data) or ()):
                    hint = f"A formula's columns go under its series' name: {{{name!r}: {{...}}}}."
                    raise InvalidObservationError(f"{error} {hint}") from None
            raise

    def _fed_directly(self, name: str) -> Consumer[Any, Any]:
        member = self._members[name]
        if isinstance(member, TimeWeighted):
            raise InvalidArgumentError(
                f"A time-weighted series needs times: use group[{name!r}].record() or .feed()."
            )
        return member

    def _adopt(self, members: Mapping[str, Member]) -> None:
        if not isinstance(members, Mapping) or not members:
            raise InvalidArgumentError(
                'A group takes a mapping of names to sessions, such as {"wait": SkartSession()}.'
            )
        for name, member in members.items():
            if not isinstance(name, str):
                raise InvalidArgumentError(f"The name of a series must be a string, not {name!r}.")
            if not isinstance(member, self._member_types):
                raise InvalidArgumentError(f"Series {name!r} needs a session, not {member!r}.")
        if len({id(unwrapped(member)) for member in members.values()}) < len(members):
            raise InvalidArgumentError("Two series share a session. Make one for each.")
        self._members, self._lock = dict(members), threading.RLock()
        for name, member in members.items():
            intake_of(unwrapped(member)).name = name

    def _snapshot(self) -> Snapshot:
        with self._lock:
            parts = tuple(map(snapshot_of, self._members.values()))
        return Snapshot(self._kind, {"names": list(self._members)}, parts=parts)

    def _restore(self, snapshot: Snapshot) -> None:
        members: dict[str, Any] = dict(
            zip(snapshot.fields["names"], map(restored, snapshot.parts), strict=True)
        )
        if len(members) < len(snapshot.parts):
            raise ValueError("two series have one name")
        self._adopt(members)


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
