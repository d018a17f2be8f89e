"""``ControlledSession``: the method, and a session whose intake also hears of the model's draws."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import LARGEST
from skart_stream._base.results.outcomes import Estimate
from skart_stream._engine.method import Method, Parameter
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES
from skart_stream._methods.controlled.correction import (
    METHOD,
    contradiction,
    controlled,
    controlled_on,
)
from skart_stream._methods.controlled.tally import LIMIT, RandomStream, Tally
from skart_stream._methods.steps.stopping import FIRST_REVIEW
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._summaries.controls import Controls

_PLAIN = float, int, np.bool_, np.integer
_LONGEST_PIECE = 32  # A draw is placed only to the nearest chunk, so ``run`` asks for short ones.


def _summary(resolution: int | None, streams: Any = (), origin: Any = (0,), **_: Any) -> Controls:
    return Controls.empty(resolution, len(streams), len(origin))


CONTROLLED = Method(
    name=METHOD,
    kind="ControlledSession",
    parameters={
        "first_review": FIRST_REVIEW,
        # The first observation sets these.
        "streams": Parameter([], lambda _, names: [str(each) for each in names]),
        "origin": Parameter([], lambda name, state: [arguments.finite(name, x) for x in state]),
        "has_state": Parameter(False, lambda _, given: bool(given)),
    },
    summary=_summary,
    first_sample=FEWEST_VALUES,
    steps=controlled,
    best_estimate=controlled_on,
    contradiction=contradiction,
    decides=True,
)


class ControlledSession(Session[Estimate], method=CONTROLLED):
    """Gives a mean from far less simulation, by correcting it for the luck of the model's draws.

    Have the model draw from the session's streams, and ``add`` each observation as it is made.
    ``state`` is a function that gives a number or a tuple, to say how busy the model is now. It is
    optional, but gains much more. The other arguments are as for ``AdaptiveSession``.

    >>> import random
    >>> session = ControlledSession(relative_precision=0.02, state=lambda: wait)
    >>> arrivals = session.stream("arrivals", random.Random(1))
    >>> service = session.stream("service", random.Random(2))
    >>> wait = 0.0
    >>> while not session.add(wait):
    ...     wait = max(wait + service.expovariate(1.0) - arrivals.expovariate(0.8), 0.0)
    >>> round(session.outcome.mean), session.outcome.speedup > 10
    (4, True)
    """

    __slots__ = ()

    _intake: Tally

    def __init__(
        self,
        *,
        state: Callable[[], Any] | None = None,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
    ) -> None:
        self._open(locals())
        self._intake = Tally(self._intake.state)
        self.state = state

    @property
    def state(self) -> Callable[[], Any] | None:
        """The function that says how busy the model is. A checkpoint does not hold it."""
        return self._intake.read_state

    @state.setter
    def state(self, function: Callable[[], Any] | None) -> None:
        if not (function is None or callable(function)):
            raise InvalidArgumentError(
                f"state must be a function, such as lambda: len(queue), not {function!r:.60}."
            )
        if function and self.n_observations and "has_state" not in self._intake.state.settings:
            raise InvalidArgumentError("This run began without a state, and must go on without.")
        self._intake.read_by(function)

    def stream(self, name: str, generator: Any = None) -> RandomStream:
        """A stand-in for a ``numpy.random.Generator`` or a ``random.Random``.

        Use a stream for each purpose, and ask for them all before the first observation. After
        loading, ask for each again. A stream that is only for ``record`` needs no generator.
        """
        is_known = any(hasattr(generator, each) for each in ("expovariate", "exponential"))
        if not isinstance(name, str) or not (generator is None or is_known):
            raise InvalidArgumentError(
                'stream() takes a name and a generator, as in stream("service", random.Random(1)).'
            )
        tally = self._intake
        with tally.lock:
            if name not in tally.names:
                if self.n_observations:
                    raise InvalidArgumentError(
                        f"Stream {name!r} is new, and the run has begun with only {tally.names}. "
                        "Ask for every stream before the first observation."
                    )
                tally.names.append(name)
                tally.row.clear()  # In case a first chunk was made into rows, and then refused.
                tally.read_by(tally.read_state)
            return RandomStream(tally, tally.names.index(name), generator)

    def add(self, value: float) -> bool:
        """Take one observation, with the draws since the last one. Returns True once done."""
        tally = self._intake
        if not (isinstance(value, _PLAIN) and -LARGEST <= value <= LARGEST and tally.row):
            return bool(self.feed([value]))
        read, pending = tally.read_number, tally.pending
        if read and type(state := read()) is int and abs(state) < LIMIT:
            row = tally.row.copy()  # The usual case, written out for speed.
            row[0], row[1] = value, state - tally.origin[0]
        else:
            row = tally.row_for(value)
        pending.fromlist(row)
        return tally.done if len(pending) < tally.room else bool(tally.outcome())

    def _pieces(
        self, progress: bool, largest: int = _LONGEST_PIECE
    ) -> contextlib.closing[Generator[int, None, None]]:
        return super()._pieces(progress, largest)

    def _restore(self, snapshot: Snapshot) -> None:
        super()._restore(snapshot)
        self._intake = Tally(self._intake.state)
