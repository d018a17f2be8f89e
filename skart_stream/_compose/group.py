"""The two kinds of group: of sessions with goals of their own, and of LABATCH.2 analyses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import NeedMore
from skart_stream._base.results.verdicts import low_confidence
from skart_stream._compose.members import Group
from skart_stream._compose.time.weighted import Series, TimeWeighted, unwrapped
from skart_stream._engine.consumer import Consumer, state_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.session import Session
from skart_stream._methods.labatch import tableaus
from skart_stream._methods.labatch.api import Labatch


class SessionGroup(Group[Any]):
    """Several series from one run, each with its own session and goal. It is done when all are.

    A member may be a ``TimeWeighted``, which takes its changes through ``group[name].record``. Any
    member can also be fed or refined on its own, through ``group[name]``.

    With ``simultaneous_level``, all the intervals hold together with at least that probability:
    each of the k sessions is refined to the level 1 - (1 - simultaneous_level)/k (Bonferroni).

    >>> from skart_stream import SkartSession
    >>> group = SessionGroup(
    ...     {"wait": SkartSession(relative_precision=0.05), "late": SkartSession()},
    ...     simultaneous_level=0.90,
    ... )
    >>> group.feed({"wait": [0.0, 1.5, 0.2], "late": [False]})
    NeedMore(count=1279, total=1280)
    >>> group["wait"].goal.confidence_level
    0.95
    """

    __slots__ = ()

    _kind = "SessionGroup"
    _member_types = (Consumer, TimeWeighted)

    def __init__(
        self,
        sessions: Mapping[str, Series | TimeWeighted],
        *,
        simultaneous_level: float | None = None,
    ) -> None:
        super().__init__(sessions)
        if simultaneous_level is not None:
            self.refine(simultaneous_level=simultaneous_level)

    def refine(
        self, *, simultaneous_level: float | None = None, **goal: Any
    ) -> NeedMore | GroupEstimate:
        """Change part of every series' goal, as for a session. If any refuses, none is changed.

        A ``simultaneous_level`` holds until it is given again, or until ``confidence_level`` sets
        the level of each interval by itself.
        """
        what, doubt = "refine()", None
        if simultaneous_level is not None:
            if "confidence_level" in goal:
                raise InvalidArgumentError("Give simultaneous_level or confidence_level, not both.")
            what = "simultaneous_level"
            level = arguments.confidence_level(simultaneous_level, what)
            goal["confidence_level"] = 1 - (1 - level) / len(self)
            doubt = low_confidence(level, what)
        with self._lock:
            self._try_on_each(what, lambda machine: machine.refined(goal))
            for member in self.values():
                member.refine(**goal)
            self._doubt(doubt)
        return self.outcome

    def cold_restart(self, discard: int | None = None) -> NeedMore | GroupEstimate:
        """Call ``cold_restart`` on every series. If any refuses, none is changed."""
        with self._lock:
            self._try_on_each("cold_restart()", lambda machine: machine.restarted(discard))
            for member in self.values():
                member.cold_restart(discard)
        return self.outcome

    def _try_on_each(self, what: str, event: Callable[[Machine[Any, Any]], object]) -> None:
        """Raise what any series would raise. Machines are immutable, so this changes none."""
        if not all(isinstance(unwrapped(each), Session) for each in self.values()):
            raise InvalidArgumentError(
                f"{what} changes sessions only, and a Labatch is fixed when it is built. Change "
                "each session yourself, through group[name]."
            )
        self._each(lambda member: event(state_of(unwrapped(member))))


class LabatchGroup(Group[Labatch]):
    """LABATCH.2 on several named series, fed as a ``SessionGroup`` is, with joint tableaus.

    ``settings`` are those of ``Labatch``. ``group[name]`` is the ``Labatch`` of one series.

    >>> group = LabatchGroup(10**7, ["wait", "waited"], rule="lbatch")
    >>> group.feed([[0.0, 0], [1.5, 1]])
    NeedMore(count=33, total=35)
    """

    __slots__ = ()

    _kind = "LabatchGroup"
    _member_types = (Labatch,)

    def __init__(self, total: int, names: Iterable[str], **settings: Any) -> None:
        names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
        if not names or len({name for name in names if isinstance(name, str)}) < len(names):
            raise InvalidArgumentError(
                "names must be a list of different names, one for each series."
            )
        super().__init__({name: Labatch(total, **settings) for name in names})

    def final_tableau(self, format: tableaus.Format = "text") -> str:
        """The estimates so far, as a table in ``"text"`` or ``"csv"``."""
        return tableaus.final(self.estimate(), format)

    def interim_tableau(self, format: tableaus.Format = "text") -> str:
        """The reviews so far of each series, as tables in ``"text"`` or one in ``"csv"``."""
        return tableaus.interim(self._each(lambda each: state_of(each).with_a_review()), format)
