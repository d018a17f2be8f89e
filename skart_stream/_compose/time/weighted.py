"""Time-persistent statistics (Tafazzoli 2009, section 3.3.1), for any session.

Invariant: averages go to the session with their position, and the adapter's own state moves only
afterwards. A call that is interrupted between the two can be repeated, and counts nothing twice.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import (
    LARGEST,
    Chunk,
    as_checked_array,
    as_number,
    errors_from,
)
from skart_stream._base.results.outcomes import Caveat, Estimate, NeedMore, Outcome, message_of
from skart_stream._base.wording import Message
from skart_stream._compose.time.averaging import Grid, Level, check_time, repeated
from skart_stream._compose.time.clock import (
    Clock,
    all_in_seconds,
    checked_interval,
    checked_start,
    in_seconds,
)
from skart_stream._engine.consumer import checked_outcome, intake_of
from skart_stream._engine.session import Session
from skart_stream._methods.controlled.session import ControlledSession
from skart_stream._methods.formula import FormulaSession
from skart_stream._methods.labatch.api import Labatch
from skart_stream._methods.quantile import QuantileSession
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.resumable import Resumable, restored, snapshot_of

Series: TypeAlias = Session[Any] | Labatch
Time: TypeAlias = Any  # A number, a date-time or a duration.

_FEW_INTERVALS = 64  # Up to here, ``add`` is quicker than ``feed``.
_AVERAGED = Caveat(
    "averaged",
    "This is a quantile of the averages over each interval, which vary less than the level does. "
    "For a quantile of the level, build the TimeWeighted with sample=True.",
)


class TimeWeighted(Shown, Resumable):
    """Feeds a session the time averages of a level, such as a queue length or a busy flag.

    Observation i is the average over the i-th ``interval`` after ``start_time``. The level is
    ``initial_level``, or else 0, until the first change. One checkpoint holds the adapter and its
    session. With ``sample=True``, observation i is the level as the interval ends. A
    ``QuantileSession`` needs that, and so does a ``FormulaSession`` of one column.

    Times are plain numbers, or date-times or durations from numpy, pandas or the standard library.
    For those, ``interval`` must be a duration. Date-times start by default at the first change.

    >>> from skart_stream import SkartSession
    >>> queue = TimeWeighted(SkartSession(relative_precision=0.05), interval=2.0)
    >>> queue.record(0.5, 1), queue.record(4.5, 0)
    (False, False)
    >>> queue.session.n_observations, queue.run_until
    (2, 2560.0)
    """

    __slots__ = ("_first", "_initial", "_level", "_lock", "_offered", "_session")

    _kind = "TimeWeighted"

    _level: Level
    _initial: float | None  # The level at this start of the model, if it was given.
    _first: int  # The session's count when the first interval opened.
    _offered: int  # The session's count once it has taken all that it has been offered.

    def __init__(
        self,
        session: Series,
        *,
        interval: Time,
        start_time: Time = 0.0,
        initial_level: float | None = None,
        sample: bool = False,
    ) -> None:
        super().__init__()
        self._session, self._lock = _checked_session(session, sample), threading.RLock()
        clock, width = checked_interval(interval)
        clock, start = checked_start(clock, start_time)
        self._begin(Grid.checked(width, start, sample), _checked_level(initial_level), clock)
        self._doubt_quantiles()

    def record(self, time: Time, value: float) -> bool:
        """Say that the level is ``value`` from ``time`` on. True once there is an estimate.

        Of several changes at one time, the last holds.
        """
        if type(value) is not float or not -LARGEST <= value <= LARGEST:
            value = as_number(value, self._level.n_changes)
        with self._lock:
            return self._step(time, value + 0.0, self._level.n_changes + 1)

    def advance(self, time: Time) -> bool:
        """Say that the level has held until ``time``. True once there is an estimate."""
        with self._lock:
            return self._step(time, self._level.cursor.level, self._level.n_changes)

    def feed(self, times: Chunk, values: Chunk, *, start: int | None = None) -> Outcome:
        """Take many changes at once, in time order, and return the outcome.

        ``start`` is the 0-based number of the first among all changes. Those already seen are
        skipped, and a gap is an error. A refused call changes nothing.
        """
        position = arguments.start(start, self.n_changes)
        with errors_from("times"):
            kind, times = all_in_seconds(times)
            clock = as_checked_array(times, position)
        levels = as_checked_array(values, position) + 0.0  # As in record(), -0.0 becomes 0.0.
        if len(clock) != len(levels):
            raise InvalidObservationError(
                f"There are {len(clock):,} times and {len(levels):,} values. Give one of each for "
                "every change."
            )
        with self._lock:
            level = self._level.reading(kind, clock[0]) if len(clock) else self._level
            seen = 0 if start is None else level.n_changes - position
            for after, averages in level.swept(clock[seen:], levels[seen:]):
                if level.n_changes == 0 and self._initial is None:
                    intake_of(self.session).doubt(level.late_start(float(clock[0])))
                self._send(averages, level.cursor.interval, after.cursor.interval)
                level = after
            self._level = level
        return self.outcome

    def refine(self, **goal: Any) -> Outcome:
        """Change part of the session's goal, whose limits count intervals. Returns the outcome."""
        self._sequential("refine").refine(**goal)
        return self.outcome

    def cold_restart(
        self,
        discard: int | None = None,
        *,
        start_time: Time = None,
        initial_level: float | None = None,
    ) -> Outcome:
        """Say that the model starts again, by default from the same time and level as last time.

        The unfinished interval is dropped, and so are ``discard`` new ones, as for a session.
        Changes are numbered from 0 again, and date-times start by default at the next change.
        Returns the outcome.
        """
        grid, clock = self._level.next_start(start_time)
        level = self._initial if initial_level is None else _checked_level(initial_level)
        session = self._sequential("cold_restart")
        intake = intake_of(session)
        with self._lock:
            machine = intake.current()
            before = self._level, self._initial, self._first, self._offered
            try:
                session.cold_restart(discard)
                self._begin(grid, level, clock)
            except BaseException:  # An interrupt must not leave the new clock with the old run.
                intake.change(lambda _: machine)
                self._level, self._initial, self._first, self._offered = before
                raise
        return self.outcome

    @property
    def outcome(self) -> Outcome:
        """The session's answer. Its counts are of intervals; ``run_until`` is on the clock."""
        outcome = self._session.outcome
        if not isinstance(outcome, NeedMore):
            return outcome
        time = self._level.clock.text(self._boundary(outcome.total))
        reason = Message("Run until time {time}. {reason}", time=time, reason=message_of(outcome))
        return attrs.evolve(outcome, reason=reason)

    @property
    def run_until(self) -> Time:
        """The clock time to simulate to for the next review. Once done, the present time."""
        outcome = self._session.outcome
        if isinstance(outcome, NeedMore):
            return self._level.clock.shown(self._boundary(outcome.total))
        return self.time

    @property
    def done(self) -> bool:
        """Whether the outcome is an estimate, converged or not."""
        return self._session.done

    @property
    def session(self) -> Any:
        """The session that gets the averages, for ``goal`` and ``history``. Do not feed it."""
        return self._session

    @property
    def interval(self) -> Time:
        """The length of time that one observation covers."""
        width = self._level.grid.width
        return width if self._level.clock is Clock.NUMBERS else Clock.DURATIONS.shown(width)

    @property
    def start_time(self) -> Time:
        """When the first interval opens."""
        return self._level.clock.shown(self._level.grid.start)

    @property
    def time(self) -> Time:
        """The latest time given."""
        return self._level.clock.shown(self._level.time)

    @property
    def n_observations(self) -> int:
        """How many observations the session has, one for each closed interval."""
        return self._session.n_observations

    @property
    def n_changes(self) -> int:
        """How many changes have been given, through ``record`` and ``feed``."""
        return self._level.n_changes

    def estimate(self) -> Estimate:
        """The session's best estimate from the intervals closed so far."""
        return self._session.estimate()

    def __repr__(self) -> str:
        return f"<TimeWeighted: {place_of(self)}, {self._session!r}>"

    def _report(self) -> Report:
        outcome = self.outcome and checked_outcome(self._session)
        return Report({"": outcome}, f"TimeWeighted at {place_of(self)}")

    def _boundary(self, count: int) -> float:
        """The time at which the session will have so many observations."""
        return self._level.grid.boundary(count - self._first)

    def _step(self, time: Time, level: float, n_changes: int) -> bool:
        grid, before, now, count, clock = known = self._level
        if type(time) is not float or clock is not Clock.NUMBERS or not -LARGEST <= time <= LARGEST:
            with errors_from("time"):
                kind, time = (Clock.NUMBERS, time) if type(time) is int else in_seconds(time)
                time = as_number(time, known.n_changes)
                grid, before, now, count, clock = known = known.reading(kind, time)
        check_time(grid, now, time, count, clock)
        if count == 0 and self._initial is None:
            intake_of(self.session).doubt(known.late_start(time))
        cursor, first = grid.step(before, time, level)
        closed = cursor.interval - before.interval
        if closed:
            session, position = self._session, self._first + before.interval
            if closed <= _FEW_INTERVALS and session.n_observations == position:
                self._offered = max(self._offered, position + closed)
                session.add(first)
                for _ in range(closed - 1):
                    session.add(before.level)
            else:
                averages = repeated(np.array([first, before.level]), np.array([1, closed - 1]))
                self._send(averages, before.interval, cursor.interval)
        self._level = Level(grid, cursor, time, n_changes, clock)
        return self._session.done

    def _send(self, averages: Iterable[Floats], first: int, stop: int) -> None:
        if self._session.n_observations > self._offered:
            raise InvalidArgumentError(
                "The session has been fed from elsewhere. Give each TimeWeighted a session of its "
                "own, and feed it only through the adapter."
            )
        self._offered = max(self._offered, self._first + stop)
        position = self._first + first
        for piece in averages:
            self._session.feed(piece, start=position)
            position += len(piece)

    def _doubt_quantiles(self, *, quietly: bool = False) -> None:
        if isinstance(self._session, QuantileSession) and not self._level.grid.sample:
            intake_of(self._session).doubt(_AVERAGED, quietly=quietly)

    def _begin(self, grid: Grid, level: float | None, clock: Clock) -> None:
        self._level, self._initial = Level.starting(grid, level or 0.0, clock), level
        self._first = self._offered = self._session.n_observations

    def _sequential(self, method: str) -> Session[Any]:
        if not isinstance(self._session, Session):
            raise InvalidArgumentError(f"A {type(self._session).__name__} has no {method}().")
        return self._session

    def _snapshot(self) -> Snapshot:
        with self._lock:
            fields, part = self._level.fields(), snapshot_of(self._session)
            last_position = min(self._offered, self._session.n_observations)
        fields |= {"first_position": self._first, "last_position": last_position}
        if self._initial is not None:
            fields["initial_level"] = self._initial
        return Snapshot(self._kind, fields, parts=(part,))

    def _restore(self, snapshot: Snapshot) -> None:
        fields, (part,) = snapshot.fields, snapshot.parts
        self._level, self._lock = Level.restored(fields), threading.RLock()
        self._session = _checked_session(restored(part), self._level.grid.sample)
        self._first = first = arguments.count("first_position", fields["first_position"])
        self._initial = _checked_level(fields.get("initial_level"))
        self._offered = arguments.count("last_position", fields["last_position"])
        if not first + self._level.cursor.interval <= self._offered <= self.n_observations:
            raise ValueError("its clock does not fit its session")
        self._doubt_quantiles(quietly=True)


def _checked_session(session: object, sample: bool) -> Series:
    if not isinstance(session, Session | Labatch):
        raise InvalidArgumentError(
            f"session must be a session or a Labatch, such as SkartSession(), not {session!r}."
        )
    is_of_level = sample and isinstance(session, FormulaSession) and len(session.columns) == 1
    is_of_level |= isinstance(session, ControlledSession)  # It makes its own rows.
    if not (is_of_level or intake_of(cast(Any, session)).bufferable):
        raise InvalidArgumentError(
            "TimeWeighted gives one series, and this session takes rows. A formula of one level, "
            "such as var(x), needs sample=True. For one of several levels, write them to a file "
            "and use skart-stream summary, or feed the session a row of them at regular times."
        )
    return session


def _checked_level(level: float | None) -> float | None:
    with errors_from("initial_level"):
        return None if level is None else as_number(level, 0)


def origin_of(level: TimeWeighted) -> tuple[Grid, int]:
    """Its grid, in seconds if it takes date-times, and the session's count at the grid's start."""
    return level._level.grid, level._first  # noqa: SLF001


def place_of(level: TimeWeighted) -> str:
    time, interval = (f"{x:g}" if isinstance(x, float) else x for x in (level.time, level.interval))
    return f"time {time}, in intervals of {interval}"


def unwrapped(series: Any) -> Any:
    """The session behind a ``TimeWeighted``. Anything else is returned as it is."""
    return series.session if isinstance(series, TimeWeighted) else series
