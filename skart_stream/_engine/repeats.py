"""Refuses a source that starts a run over again, since its values would count twice.

That happens when ``run`` is given a model that was rebuilt from the same seed, or a function that
seeds its model at every call. Either gives the values that the run began with.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs.observations import FEWEST_CHANGES, OPENING
from skart_stream._base.inputs.tables import Rows

_MOST_HELD = 1 << 22  # Values. After a longer ``discard``, a run's first values are not awaited.
_STARTED_AGAIN = (
    "The source gives the values that the run began with, and would count them again. {kept} Its "
    "model seems to have been rebuilt from the same seed. Pass the model that was running, or give "
    "the new model another seed and call cold_restart() first."
)
_NONE_KEPT = "None of them were kept."
_SOME_KEPT = "Some were kept, since taking them back would lose values fed from elsewhere."
_SAME_EACH_CALL = (
    "simulate(n) returned observations that begin as the run did, so they would count twice. It "
    "must continue one run: make the model and its random generator outside the function, and "
    "return only the new observations."
)


class Known(Protocol):
    """An immutable state that can recognise the values that it began with."""

    @property
    def length(self) -> int: ...
    @property
    def opening_end(self) -> int:
        """How many of a run's first observations ``began_with`` reads, at most."""

    def began_with(self, values: Any) -> bool: ...


_State = TypeVar("_State", bound=Known)


class _StartedAgainError(Exception):
    """Tells ``refusing_repeats`` to take back what was fed."""


class Guard(Generic[_State]):
    """Sees what one series is about to be fed, during one call of ``run``.

    The source's first values may come in small pieces, which are fed before there are enough to
    judge. If they prove to be repeats, ``put_back`` restores the state from before the call.
    """

    def __init__(
        self, current: Callable[[], _State], put_back: Callable[[_State], object], width: int = 1
    ) -> None:
        self._current, self._put_back, self._before = current, put_back, current()
        self._wanted = self._before.opening_end
        self._count = self._latest = 0  # The values seen in all, and in the latest piece.
        self._first: list[Any] = []
        self.is_waiting = self._before.length > 0 and self._wanted * width <= _MOST_HELD

    def see(self, values: Any, *, is_whole_call: bool = False) -> None:
        """``is_whole_call`` says that these converted values are all that ``simulate(n)`` gave."""
        count, self._latest = self._count, len(values)
        self._count += self._latest
        if self.is_waiting:
            self._first.append(_joined([values[: self._wanted - count]]))
            if self._count >= self._wanted:
                if self.has_started_again():
                    self._count, self._latest = count, 0  # This piece will not be fed.
                    raise _StartedAgainError
                self.is_waiting, self._first = False, []
        elif is_whole_call and len(values) > FEWEST_CHANGES and _repeat(self._current(), values):
            raise InvalidArgumentError(_SAME_EACH_CALL)

    def has_started_again(self) -> bool:
        return bool(self._first) and _repeat(self._before, _joined(self._first))

    def fed_alone(self) -> bool:
        """Whether all that was fed came through here. A group may not have fed the latest piece."""
        return self._current().length - self._before.length in (
            self._count,
            self._count - self._latest,
        )

    def take_back(self) -> None:
        self._put_back(self._before)
        self._count = 0

    def has_fed(self) -> bool:
        return self._count > 0


@contextlib.contextmanager
def refusing_repeats(
    guards: Collection[Guard[Any]], *, one_model: bool = True, advice: str = ""
) -> Iterator[None]:
    """Run a block that feeds through these guards. With ``one_model``, all repeat if any does."""
    with contextlib.suppress(_StartedAgainError):
        yield
    if repeating := [guard for guard in guards if guard.has_started_again()]:
        spoiled = guards if one_model else repeating
        # Any other thread's values must stay, even at the cost of keeping the repeats.
        if all(guard.fed_alone() for guard in spoiled):
            for guard in spoiled:
                guard.take_back()
        kept = _SOME_KEPT if any(guard.has_fed() for guard in spoiled) else _NONE_KEPT
        raise InvalidArgumentError(_STARTED_AGAIN.format(kept=kept) + advice)


def _joined(pieces: list[Any]) -> Any:
    """A copy, since a source may use its array again."""
    if isinstance(pieces[0], Rows):
        return Rows(tuple(map(np.concatenate, zip(*(each.T for each in pieces), strict=True))))
    return np.concatenate(pieces)


def _repeat(state: Known, values: Any) -> bool:
    """Output that cycles exactly comes back to its first values by right, so it does not count."""
    if not state.began_with(values):
        return False
    values = values[: state.opening_end][-OPENING:]
    rows = np.column_stack(values.T) if isinstance(values, Rows) else values
    return not any(np.array_equal(rows[lag:], rows[:-lag]) for lag in range(1, len(rows) // 2 + 1))
