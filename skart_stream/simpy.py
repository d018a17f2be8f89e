"""Attaches sessions to a SimPy model, so that ``env.run`` ends when the precision is reached.

>>> import simpy
>>> from skart_stream import SkartSession, TimeWeighted
>>> env = simpy.Environment()
>>> server = simpy.Resource(env)
>>> queue = TimeWeighted(SkartSession(relative_precision=0.05), interval=1.0)
>>> track(env, queue, lambda: len(server.queue))
>>> finished = when_done(env, queue)  # Start the model's processes, and env.run(until=finished).

``simulator`` works the other way round. It turns the model into a ``simulate(n)``, for a session's
``run``, for ``ParallelRuns`` or for a ``Selection``.

``when_done`` and ``track`` look at the model after each of its events, by wrapping ``env.step`` as
SimPy's guide to monitoring does. They look again before the clock moves, to see what was done
between two calls of ``env.run`` or ``env.step``. They schedule nothing of their own until the end,
so the model runs exactly as it would without them, and one that runs out of events is not kept
alive.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence, Sized
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from skart_stream._base.errors import InvalidArgumentError, NotEnoughDataError, require, warn
from skart_stream._base.inputs import arguments
from skart_stream._compose.members import Group, largest_request, slowest
from skart_stream._compose.time.weighted import TimeWeighted
from skart_stream._engine.consumer import Consumer
from skart_stream._engine.progress import ProgressBar

if TYPE_CHECKING:
    import simpy

__all__ = ["simulator", "track", "when_done"]

_Value = TypeVar("_Value")

# After so many events with no new value, the model has probably been given the wrong list.
_LONG_SILENCE = 5_000_000


def simulator(env: simpy.Environment, values: list[_Value]) -> Callable[[int], list[_Value]]:
    """A ``simulate(n)`` for a model that appends each observation to the list ``values``.

    Each call runs the model until the list has ``n`` values, and takes those out of it. Any more
    stay for the next call, so none is lost or repeated. If the model runs out of events, the call
    raises ``NotEnoughDataError`` and takes nothing.

    >>> import simpy
    >>> env, times = simpy.Environment(), []
    >>> def clock():
    ...     while True:
    ...         yield env.timeout(2)
    ...         times.append(env.now)
    >>> _ = env.process(clock())
    >>> simulate = simulator(env, times)
    >>> simulate(3), simulate(2)
    ([2, 4, 6], [8, 10])
    """
    _check_environment(env)
    if not isinstance(values, list):
        raise InvalidArgumentError(
            "values must be the list to which the model appends its observations, not "
            f"{type(values).__name__}."
        )
    no_events = require("simpy.core", extra="simpy").EmptySchedule

    def simulate(n: int) -> list[_Value]:
        count, step = arguments.count("n", n), env.step
        try:
            while (before := len(values)) < count:
                for _ in range(_LONG_SILENCE):
                    step()
                    if len(values) >= count:
                        break
                if len(values) == before:
                    warn(
                        f"The model has run {_LONG_SILENCE:,} events with no new observation. "
                        "Check that it appends to the very list that simulator() was given."
                    )
        except no_events:
            if len(values) < count:
                raise NotEnoughDataError(
                    f"The SimPy model ran out of events at time {env.now:g}, with {len(values):,} "
                    f"of the {count:,} observations asked for. It must be able to run for ever: "
                    "start its processes with env.process(), and let its arrivals go on without "
                    "a limit. Those values are still in the list, if you want to feed them.",
                    needed=count - len(values),
                ) from None
        taken = values[:count]
        del values[:count]
        return taken

    return simulate


def when_done(
    env: simpy.Environment,
    *targets: Consumer[Any, Any] | TimeWeighted | Group[Any],
    progress: bool = False,
) -> simpy.Event:
    """An event that fires once every target has an estimate. Pass it to ``env.run(until=...)``.

    A target is a session, a ``Labatch``, a ``TimeWeighted`` or a group. The model feeds it as
    usual. A level that stays put is advanced with the clock. The event's value is the outcome, or a
    tuple of them for several targets. ``progress=True`` shows a bar, through that extra.
    """
    if not targets or not all(isinstance(t, Consumer | TimeWeighted | Group) for t in targets):
        raise InvalidArgumentError("when_done() takes sessions, TimeWeighted levels or groups.")
    named = _members(targets)
    members = list(named.values())
    bar = ProgressBar(partial(slowest, named)) if progress else None
    levels = [member for member in members if isinstance(member, TimeWeighted)]
    step, event = _watched(env), env.event()
    for level in levels:
        _check_clock(env, level)

    def look() -> None:
        for level in levels:
            if env.now > level.time:
                level.advance(env.now)
        for member in members:
            if not member.done:
                if bar and bar.is_due:
                    found = largest_request({name: each.outcome for name, each in named.items()})
                    if found:
                        bar.show(found[1])
                return
        if bar:
            bar.finish(max(member.n_observations for member in members))
            bar.close()
        step.watchers = [watcher for watcher in step.watchers if watcher is not look]
        outcomes = tuple(target.outcome for target in targets)
        event.succeed(outcomes if len(outcomes) > 1 else outcomes[0])

    step.watchers.append(look)
    look()
    return event


def _members(targets: Sequence[Any]) -> dict[str, Any]:
    """Every series among the targets, under a name for the progress bar."""
    named: dict[str, Any] = {}
    for number, target in enumerate(targets, 1):
        own = target.items() if isinstance(target, Group) else [("", target)]
        place = f"target {number} " * (len(targets) > 1)
        named |= {place + name: member for name, member in own}
    return named


def track(env: simpy.Environment, target: TimeWeighted, level: Callable[[], float]) -> None:
    """Record ``level()`` now and as the model runs, so that the model need not report changes."""
    is_wrong = not isinstance(target, TimeWeighted) or not callable(level)
    if is_wrong or (isinstance(first := level(), Sized) and getattr(first, "ndim", 1) > 0):
        raise InvalidArgumentError(
            "track() takes a TimeWeighted and a function that returns a number, such as "
            "lambda: len(server.queue)."
        )
    step = _watched(env)

    _check_clock(env, target)
    if target.n_changes == 0 and env.now > target.time:
        raise InvalidArgumentError(
            f"The level is unknown from {target.time!r} until now, at {env.now!r}. Build it with "
            "TimeWeighted(..., start_time=env.now)."
        )

    def look() -> None:
        # Before start_time, each change replaces the level that the first interval opens with.
        target.record(max(float(env.now), target.time), level())

    look()
    step.watchers.append(look)


def _check_clock(env: simpy.Environment, level: TimeWeighted) -> None:
    if not isinstance(level.time, float):
        raise InvalidArgumentError("SimPy's clock is a plain number, so the interval must be too.")
    if level.time > max(env.now, level.start_time):
        raise InvalidArgumentError(
            f"The model's clock is at {env.now!r}, and the level's at {level.time!r}. To resume, "
            "use simpy.Environment(initial_time=level.time)."
        )


class _WatchedStep:
    """Stands in for ``env.step``."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env, self._step = env, env.step
        self.watchers: list[Callable[[], None]] = []

    def __call__(self) -> None:
        # The caller may have changed a level, or fed a session, since the last step. That must be
        # seen before the clock moves, and before SimPy finds that no events are left.
        upcoming = self._env.peek()
        if upcoming > self._env.now or upcoming == math.inf:
            self._look()
        try:
            self._step()
        finally:  # SimPy ends a run by raising from its last step.
            self._look()

    def _look(self) -> None:
        for watcher in self.watchers:
            watcher()


def _check_environment(env: object) -> None:
    if not isinstance(env, require("simpy", extra="simpy").Environment):
        raise InvalidArgumentError(f"env must be a simpy.Environment, not {type(env).__name__}.")


def _watched(env: simpy.Environment) -> _WatchedStep:
    _check_environment(env)
    step = env.step
    if not isinstance(step, _WatchedStep):
        step = env.step = _WatchedStep(env)  # type: ignore[method-assign]
    return step
