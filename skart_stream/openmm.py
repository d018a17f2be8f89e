"""Attaches a session to an OpenMM simulation, so that the run ends when the precision is reached.

OpenMM gives a reporter no way to end a run, so the reporter here raises a private exception and
the ``with`` block catches it. It does so when OpenMM asks for the *next* report. By then every
other reporter has written the last step, so trajectories and checkpoints end where the data end.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError, require
from skart_stream._base.inputs import arguments
from skart_stream._compose.members import Group
from skart_stream._engine.consumer import Consumer

__all__ = ["until_done"]

_CONTENTS = ("energy", "positions", "velocities", "forces")


@contextlib.contextmanager
def until_done(
    simulation: Any,
    target: Consumer[Any, Any] | Group[Any],
    observe: Callable[[Any], Any],
    *,
    interval: int,
    include: Sequence[str] = ("energy",),
) -> Iterator[None]:
    """A ``with`` block in which a reporter feeds ``target``, and ends the run once that is done.

    The rest of the block is then skipped. If the steps or the clock time run out first, the block
    ends as usual and ``target.done`` is false. Either way, the reporter is removed::

        with until_done(simulation, session, potential_energy, interval=500):
            simulation.step(10**8)

    Args:
        simulation: An ``openmm.app.Simulation``.
        target: A session, a ``Labatch`` or a group.
        observe: Takes an ``openmm.State``, and returns what ``target.add`` takes, without units.
        interval: The number of time steps between observations.
        include: What ``observe`` needs in the state: any of ``"energy"``, ``"positions"``,
            ``"velocities"`` and ``"forces"``. Positions are wrapped if the system is periodic.
    """
    app = require("openmm.app", extra="openmm")
    if not (
        isinstance(simulation, app.Simulation)
        and isinstance(target, Consumer | Group)
        and callable(observe)
    ):
        raise InvalidArgumentError(
            "until_done() takes an OpenMM Simulation, a session or a group, and a function that "
            "returns an observation from a State."
        )
    if not isinstance(include, list | tuple) or any(name not in _CONTENTS for name in include):
        raise InvalidArgumentError(
            f"include must be a list with any of {', '.join(map(repr, _CONTENTS))}, "
            f"not {include!r}."
        )
    reporter = _Reporter(target, observe, arguments.count("interval", interval, minimum=1), include)
    simulation.reporters.append(reporter)
    try:
        yield
    except _Done as done:
        if done.args[0] is not reporter:  # It ends an enclosing block.
            raise
    finally:
        simulation.reporters[:] = [each for each in simulation.reporters if each is not reporter]


class _Done(BaseException):
    """Not an ``Exception``, which a script that retries after a failed step would swallow."""


@attrs.define(eq=False)
class _Reporter:
    _target: Consumer[Any, Any] | Group[Any]
    _observe: Callable[[Any], Any]
    _interval: int
    _include: Sequence[str]

    def describeNextReport(self, simulation: Any) -> dict[str, Any]:
        if self._target.done:
            raise _Done(self)
        steps = self._interval - simulation.currentStep % self._interval
        return {"steps": steps, "periodic": None, "include": list(self._include)}

    def report(self, simulation: Any, state: Any) -> None:
        self._target.add(self._observe(state))
