"""Turns what ``run`` is given, a function or an iterable, into a way to draw observations."""

from __future__ import annotations

import inspect
import itertools
import numbers
from collections.abc import (
    AsyncIterable,
    Awaitable,
    Callable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
    Set,
)
from typing import Any, Protocol, TypeAlias, TypeVar

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, warn
from skart_stream._base.inputs.observations import Chunk
from skart_stream._engine.intake import Intake
from skart_stream._engine.repeats import Guard
from skart_stream._engine.run import Draw

Source: TypeAlias = Callable[[int], Chunk] | Iterable[float] | Iterable[Chunk]
AsyncSource: TypeAlias = Callable[[int], Awaitable[Chunk]] | AsyncIterable[Any]
AsyncDraw: TypeAlias = Callable[[int], Awaitable[bool]]

_T = TypeVar("_T")
OWN_LOOP = "Await it in your own loop, and pass what it gives to feed()."
_NOT_ASYNC = (
    "run_async() takes an async function simulate(n), or an async iterable such as calling an "
    "async generator gives. For any other source, use run()."
)
_WIDEST_ROW = 32  # A longer tuple is surely a chunk.


class Fed(Protocol):
    """What a source is drawn into."""

    @property
    def n_observations(self) -> int: ...
    def feed(self, chunk: Chunk) -> object: ...
    def add(self, value: Any) -> object: ...


@attrs.define
class ArrayDraw:
    """Draws from an array. ``left`` is what has not been drawn."""

    target: Fed
    left: Floats

    def __call__(self, count: int) -> bool:
        piece, self.left = self.left[:count], self.left[count:]
        return _feed(self.target, piece)


def drawing_from(source: Source, target: Fed, intake: Intake[Any], guard: Guard[Any]) -> Draw:
    """An array or list that the stream began with is refused now. ``guard`` sees any other."""
    refuse_async(source)
    if callable(source):
        require_takes_count(source)
        return lambda count: _feed(target, _next(refuse_async(source(count)), intake, guard))
    if hasattr(source, "__array__") or (isinstance(source, Mapping) and not intake.bufferable):
        values, _ = intake.converted(source, None)
        _require_new(intake, values)
        return ArrayDraw(target, values)
    if isinstance(source, str | bytes | Mapping | Set) or not isinstance(source, Iterable):
        raise InvalidArgumentError(
            "source must be a function simulate(n), or an iterable of values or chunks, "
            f"not {type(source).__name__}."
        )
    if isinstance(source, list | tuple) and source and _is_single(source[0], intake):
        _require_new(intake, source)
    return _iterating(iter(source), _taking(target, intake, guard))


def awaiting_from(
    source: AsyncSource, target: Fed, intake: Intake[Any], guard: Guard[Any]
) -> AsyncDraw:
    """As ``drawing_from``, for an async function or an async iterable."""
    if isinstance(source, AsyncIterable):
        items, take = aiter(source), _taking(target, intake, guard)

        async def from_items(count: int) -> bool:
            async for item in items:
                if (count := take(item, count)) <= 0:
                    return True
            return False

        return from_items
    if inspect.isasyncgenfunction(source) or not callable(source):
        raise InvalidArgumentError(_NOT_ASYNC)

    async def from_function(count: int) -> bool:
        if not inspect.isawaitable(chunk := source(count)):
            _feed(target, chunk)  # The model has moved on, so these must not be lost.
            raise InvalidArgumentError(_NOT_ASYNC)
        return _feed(target, _next(await chunk, intake, guard))

    return from_function


def refuse_async(thing: _T, advice: str = "Use await session.run_async(source).") -> _T:
    """Return a source, or what it gave, unless that would have to be awaited."""
    if inspect.iscoroutine(thing):
        thing.close()
    elif not (
        (isinstance(thing, AsyncIterable) and not isinstance(thing, Iterable))
        or inspect.isawaitable(thing)
        or inspect.isasyncgenfunction(thing)
    ):
        return thing
    raise InvalidArgumentError(f"The source is async, and run() cannot wait for it. {advice}")


def require_takes_count(simulate: Callable[..., Any]) -> None:
    """Refuse a function that would take the count for its seed, and so repeat its values."""
    try:
        name = next(iter(inspect.signature(simulate).parameters), "")
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return
    if name in ("rng", "seed", "random_state"):
        raise InvalidArgumentError(
            f"run() calls its function with the number of observations wanted, but this function "
            f"takes {name!r}. If it builds a model, pass the simulate(n) that it returns. If it "
            "runs one replication, use SequentialReplications.run_parallel()."
        )


def _next(chunk: Any, intake: Intake[Any], guard: Guard[Any]) -> Any:
    """What ``simulate(n)`` gave, converted."""
    values, _ = intake.converted(chunk, None)
    guard.see(values, is_whole_call=True)
    return values


def _feed(target: Fed, chunk: Chunk) -> bool:
    before = target.n_observations
    target.feed(chunk)
    return target.n_observations > before


def _require_new(intake: Intake[Any], values: Floats | Sequence[Any]) -> None:
    if not intake.outcome() and intake.current().began_with(values):
        raise InvalidArgumentError(
            "The session began with these same values, and run() would count them again. To pass "
            "the whole series once more, use feed(values, start=0)."
        )


def _is_single(item: object, intake: Intake[Any]) -> bool:
    """Whether it is one observation, and not a chunk."""
    return isinstance(item, float | int | numbers.Real) or (not intake.bufferable and _is_row(item))


def _is_row(item: object) -> bool:
    """Whether it holds plain numbers, where a table would hold columns or rows."""
    values = item.values() if isinstance(item, Mapping) else item
    return (
        isinstance(values, Iterable)
        and not hasattr(item, "columns")
        and any(map(np.isscalar, itertools.islice(values, 1)))
    )


def _iterating(items: Iterator[Any], take: Callable[[Any, int], int]) -> Draw:
    def draw(count: int) -> bool:
        for item in items:
            count = take(item, count)
            if count <= 0:
                return True
        return False

    return draw


def _taking(target: Fed, intake: Intake[Any], guard: Guard[Any]) -> Callable[[Any, int], int]:
    """A function that takes one item of so many wanted, and returns how many to go on for.

    Each item goes in as it comes, so none is lost if the source fails, and none is read ahead.
    """
    is_first, of_rows = True, not intake.bufferable

    def take(item: Any, count: int) -> int:
        nonlocal is_first
        if _is_single(item, intake):
            if guard.is_waiting:
                guard.see(intake.converted([item], None)[0])
            target.add(item)
            return count - 1
        values, _ = intake.converted(item, None)
        guard.see(values)
        target.feed(values)
        looks_like_row = not of_rows and isinstance(item, tuple) and 1 < len(item) <= _WIDEST_ROW
        doubted, is_first = is_first and looks_like_row, False
        if doubted:
            warn(
                f"The source gives tuples of {len(item)} values, and each was taken for a chunk of "
                "one series. If they are rows, such as (time, value), the result mixes their "
                "columns: pass one column. If they are chunks, make them lists."
            )
        return 0

    return take
