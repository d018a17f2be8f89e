"""Where a model's draws are totted up, and joined to each observation to make its row.

Invariants:

- The state is read before the draw, so the draw is independent of it.
- The totals only run on. Making a row changes none, so a row may be made twice, or refused.
- The layout of a row is fixed by the first observation. The draws before it are not needed.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from numbers import Number
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import as_checked_array
from skart_stream._engine.intake import Intake
from skart_stream._engine.machine import Machine
from skart_stream._methods.controlled.moments import NUMPY, STANDARD, Moments
from skart_stream._summaries.controls import CLAIMED, SQUARED, TOTALS

LIMIT = 1e40  # For a state or a draw, so that their products can be summed.
_LEAST_SQUARED, _FIRST_PRODUCT = -LIMIT * LIMIT, len(TOTALS)
_NUMBERS, _BUILT_IN, _PLAIN = (int, float), {int, float}, (tuple, list)
_MEMORY = 0.97  # What is left of a count of recent draws after each observation.


class _Rows(np.ndarray[Any, Any]):
    """Rows that have been made already. The engine may convert a chunk twice."""


class Tally(Intake[Machine[Any, Any]]):
    """``row`` is the next row but for its value and state, and ``places`` each stream's totals.

    Without ``read_state``, the state is the latest observation and each stream's recent draws.
    """

    def __init__(self, machine: Machine[Any, Any]) -> None:
        super().__init__(machine)
        self.read_state: Callable[[], Any] | None = None
        self.read_number: Callable[[], Any] | None = None  # The same, if it gives just one number.
        self.names: list[str] = list(machine.settings.get("streams", ()))
        self.row, self.places, self.origin = list[float](), list[int](), list[float]()
        if machine.length:
            self._lay_out()

    def read_by(self, function: Callable[[], Any] | None) -> None:
        self.read_state = function
        self.read_number = function if self.row and len(self.origin) == 1 else None

    def reading(self) -> list[float]:
        """The state now, less the state at the first observation."""
        origin = self.origin
        if self.read_state is None:
            if self.state.settings.get("has_state"):
                raise InvalidArgumentError(
                    "This session was run with a state. After loading it, set session.state."
                )
            return self.row[1 : 1 + len(origin)]
        now = _checked_state(self.read_state())
        if len(now) != len(origin):
            raise InvalidObservationError(
                f"The state has {len(now)} numbers, and had {len(origin)} at the first "
                "observation. It must always have the same number."
            )
        return list(map(operator.sub, now, origin))

    def row_for(self, value: float) -> list[float]:
        now, row = self.reading(), self.row
        if self.read_state is None:
            now = [each * _MEMORY for each in now]
            now[0] = max(min(float(value) - self.origin[0], LIMIT), -LIMIT)
            row[1 : 1 + len(now)] = now
        return [value, *now, *row[1 + len(now) :]]

    def converted(self, chunk: Any, start: int | None) -> tuple[Floats, int | None]:
        """All of a chunk's values get the state and the totals as they are now."""
        with self.lock:
            seen = self.n_observations
            position = arguments.start(start, seen)
            start = None if start is None else position
            if isinstance(chunk, _Rows):
                return chunk, start
            values = as_checked_array(chunk, position)
            if not seen and len(values):
                self._start(float(values[0]))
            rows = np.zeros((len(values), self.width))
            if len(values) and position < seen:  # The draws behind a replay were counted too.
                self._rewind()
            if position + len(values) > max(position, seen):
                rows[:] = self.row_for(float(values[-1]))
                if self.read_state is None:
                    rows[:, 1] = np.clip(values - self.origin[0], -LIMIT, LIMIT)
            rows[:, 0] = values
        return rows.view(_Rows), start

    def _start(self, value: float) -> None:
        origin = [value, *[0.0] * len(self.names)]
        origin = _checked_state(self.read_state()) if self.read_state else origin
        machine = self.state
        layout = {"streams": self.names, "origin": origin, "has_state": bool(self.read_state)}
        settings = machine.method.settings({**machine.settings, **layout})
        empty = machine.method.summary(machine.reader.resolution, **settings)
        stream = attrs.evolve(machine.stream, summary=empty)
        self.adopt(Machine(machine.method, settings, machine.goal, stream))
        self._lay_out()

    def _lay_out(self) -> None:
        self.origin[:] = self.state.settings["origin"]
        each = len(TOTALS) + len(self.origin)
        self.places[:] = range(1 + len(self.origin), self.width, each)
        self._rewind()
        self.read_by(self.read_state)

    def _rewind(self) -> None:
        """Go back to the last row that was kept."""
        ends = self.current().reader.ends  # type: ignore[attr-defined]
        self.row[:] = ends[-1, : self.width].tolist() if len(ends) else [0.0] * self.width


def _checked_state(state: Any) -> list[float]:
    try:
        several = [state] if isinstance(state, _NUMBERS) else state
        values = list(map(float, several if isinstance(several, _PLAIN) else np.ravel(several)))
    except (TypeError, ValueError, OverflowError):
        values = []
    if not (values and math.hypot(*values) < LIMIT):
        raise InvalidObservationError(
            f"The state must be a finite number (under 1e40) or a tuple of them, not {state!r:.60}."
        )
    return values


class RandomStream:
    """Stands in for a random generator, and tells a ``ControlledSession`` how lucky each draw was.

    It returns the generator's own values. Methods whose mean it does not know pass through.
    """

    def __init__(self, tally: Tally, index: int, generator: Any) -> None:
        self._tally, self._index, self._generator = tally, index, generator

    def record(self, value: Any, mean: Any) -> Any:
        """Count a draw that was made some other way, given its true mean. Returns ``value``.

        Call it at once, before the draw has changed the model's state.
        """
        try:
            luck = value - mean if type(value) is float else np.subtract(value, mean, dtype=float)
            luck = luck if type(luck) is float else float(np.sum(luck))
        except (TypeError, ValueError):
            luck = math.nan
        if not -LIMIT < luck < LIMIT:
            raise InvalidObservationError(
                f"record() takes a finite draw and its mean, not {value!r:.40} and {mean!r:.40}."
            )
        if (tally := self._tally).row:
            self._count(tally.reading(), luck, 0.0)
            at = tally.places[self._index] + CLAIMED
            if tally.row[at] or np.any(value):  # An event that has yet to happen refutes no mean.
                tally.row[at] += luck
        return value

    def _count(self, now: list[float], luck: float, squared: float) -> None:
        tally = self._tally
        row, at = tally.row, tally.places[self._index]
        if -LIMIT < luck < LIMIT:  # Or else the distribution has no mean.
            row[at] += luck
            if squared > _LEAST_SQUARED:
                row[at + SQUARED] += squared
            at += _FIRST_PRODUCT
            for value in now:
                row[at] += luck * value
                at += 1
        if tally.read_state is None:
            row[2 + self._index] += 1

    def __reduce__(self) -> Any:
        raise InvalidArgumentError(
            "A stream cannot be saved or copied. Save its generator, and after loading the session "
            "ask for the stream again."
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if self._generator is None:
            raise AttributeError(f"This stream was given no generator, so it has no {name}().")
        found = getattr(self._generator, name)
        known = STANDARD if hasattr(self._generator, "expovariate") else NUMPY
        if name in known:
            found = self.__dict__[name] = self._counting(found, known[name])
        return found

    def _counting(self, method: Callable[..., Any], moments: Moments) -> Callable[..., Any]:
        tally, place = self._tally, self._index
        row, origin, places = tally.row, tally.origin, tally.places

        def count(now: list[float], value: Any, args: Any, kwargs: Any) -> None:
            if set(map(type, (value, *args, *kwargs.values()))) <= _BUILT_IN:
                mean, variance = moments(*args, **kwargs)
                self._count(now, value - mean, (value - mean) * (value - mean) - variance)
            else:
                self._count(now, *_sums(value, moments, args, kwargs))

        def draw(*args: Any, **kwargs: Any) -> Any:
            read = tally.read_number
            # The usual case is written out, since two more calls would double its cost.
            if read and not kwargs and type(state := read()) in _NUMBERS and abs(state) < LIMIT:
                value = method(*args)
                if type(value) is float and abs(value) < LIMIT:
                    mean, variance = moments(*args)
                    if type(variance) in _NUMBERS and variance < LIMIT:
                        luck, at = value - mean, places[place]
                        row[at] += luck
                        row[at + SQUARED] += luck * luck - variance
                        row[at + _FIRST_PRODUCT] += luck * (state - origin[0])
                        return value
                now = [state - origin[0]]
            else:
                now = tally.reading() if row else []
                value = method(*args, **kwargs)
            if now:
                count(now, value, args, kwargs)
            return value

        return draw


def _sums(values: Any, moments: Moments, args: Any, kwargs: Any) -> tuple[float, float]:
    """Of an array of draws less their means, and of the squares of those less their variances."""

    def as_array(argument: Any) -> Any:
        is_number = isinstance(argument, Number) or (not callable(argument) and np.ndim(argument))
        return np.asarray(argument, dtype=float) if is_number else argument

    with np.errstate(all="ignore"):
        named = {name: as_array(each) for name, each in kwargs.items()}
        mean, variance = moments(*map(as_array, args), **named)
        luck = np.asarray(values, dtype=float) - mean
        return float(luck.sum()), float((luck * luck - variance).sum())
