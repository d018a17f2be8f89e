"""``Session``: the public face of a machine and its intake. A subclass only names its method."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from skart_stream._base.errors import CheckpointError, InvalidArgumentError
from skart_stream._base.goal import Goal, goal_from_fields
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import NeedMore, Phase, ResultT, Review
from skart_stream._engine.consumer import Consumer, state_of
from skart_stream._engine.intake import Intake
from skart_stream._engine.machine import Machine
from skart_stream._engine.method import Method
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.resumable import Resumable, restored, saved_classes
from skart_stream._summaries.stream import Stream


class Session(Consumer[Machine[Any, ResultT], ResultT], Resumable):
    """What all sequential sessions can do. ``Session.load`` opens any kind."""

    __slots__ = ("_intake",)

    _method: ClassVar[Method[Any, Any]]

    def __init_subclass__(cls, method: Method[Any, Any] | None = None) -> None:
        super().__init_subclass__()
        if method is not None:
            cls._method, cls._kind = method, method.kind

    def __init__(
        self,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
    ) -> None:
        if type(self) is Session:
            raise InvalidArgumentError("Session is a base class. Build a SkartSession or the like.")
        self._open(locals())

    @property
    def phase(self) -> Phase:
        """The step that the procedure is in, or ``"done"``."""
        return self._stepped().phase

    @property
    def goal(self) -> Goal:
        """The confidence level, precision and limits in force."""
        return self._intake.state.goal

    @property
    def history(self) -> tuple[Review, ...]:
        """One record for each test or interval so far, oldest first."""
        return self._stepped().history

    def refine(self, **goal: Any) -> ResultT | NeedMore:
        """Change part of the goal. Returns the outcome as if that goal had been set at the start.

        Takes ``confidence_level``, ``relative_precision``, ``absolute_precision``,
        ``min_observations``, ``max_observations`` and ``threshold``. None removes a setting.
        """
        self._intake.change(lambda machine: machine.refined(goal))
        return self.outcome

    def cold_restart(self, discard: int | None = None) -> ResultT | NeedMore:
        """Say that the simulation starts again from its initial state, and return the outcome.

        The next ``discard`` observations are dropped as a fresh warm-up: by default, as many as at
        the first start. Positions for ``start=`` continue from ``n_observations``.
        """
        self._intake.change(lambda machine: machine.restarted(discard))
        return self.outcome

    def _open(self, given: Mapping[str, Any]) -> None:
        """The body of every ``__init__``, given its arguments by name. It runs no procedure."""
        method, goal = self._method, goal_from_fields(given)
        gap = 0, arguments.count("discard", given["discard"])
        settings = method.settings(
            {name: given[name] for name in given if name in method.parameters}
        )
        stream = Stream(method.summary(given["resolution"], **settings), gaps=(gap,))
        self._intake, self._metadata = Intake(Machine(method, settings, goal, stream).checked()), {}
        arguments.confidence_level(goal.confidence_level)

    def _stepped(self) -> Machine[Any, ResultT]:
        """The machine, once it has read any pending values that could change the outcome."""
        self._intake.outcome()
        return self._intake.state

    @classmethod
    def _from_snapshot(cls, snapshot: Snapshot) -> Self:
        if cls is not Session:
            return super()._from_snapshot(snapshot)
        if isinstance(found := restored(snapshot), cls):
            return found
        raise CheckpointError(f"The checkpoint holds a {snapshot.kind!r}, which is not a session.")

    def _snapshot(self) -> Snapshot:
        return state_of(self).snapshot()

    def _restore(self, snapshot: Snapshot) -> None:
        self._intake = Intake(Machine.restored(self._method, snapshot))


def template_of(
    session: object, methods: Collection[str] = ("adaptive", "quantile", "formula")
) -> Machine[Any, Any]:
    """The machine of an unfed session that says what to estimate, by one of these methods."""
    if not isinstance(session, Session) or state_of(session).method.name not in methods:
        kinds = " or ".join(x.kind for x in session_methods().values() if x.name in methods)
        given = f"the class {session.__name__}" if isinstance(session, type) else None
        raise InvalidArgumentError(
            f"session must be a new {kinds}, such as session=QuantileSession(0.95), not "
            f"{given or type(session).__name__}."
        )
    if (machine := state_of(session)).length:
        raise InvalidArgumentError(
            f"session only says what to estimate, so its {machine.length:,} observations would be "
            "ignored. Pass a session that has not been fed."
        )
    return machine


def session_methods() -> dict[type[Session[Any]], Method[Any, Any]]:
    """Each session class that can be saved, with its method."""
    return {cls: cls._method for cls in saved_classes() if issubclass(cls, Session)}
