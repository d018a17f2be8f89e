"""What is behind every ``run``: drawing from a function or an iterable, and the loop."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import numbers
from collections.abc import AsyncIterable, Callable, Generator, Iterable, Iterator, Mapping, Set
from typing import Any, TypeAlias, TypeVar

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, warn
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Caveat, NeedMore, caveat
from skart_stream._engine.intake import Intake
from skart_stream._engine.progress import ProgressBar
from skart_stream._engine.repeats import REPLAY, Lookout
from skart_stream._storage.files import PathLike
from skart_stream._storage.resumable import require_no_loss

Source: TypeAlias = Callable[[int], Chunk] | Iterable[float] | Iterable[Chunk]

_T = TypeVar("_T")
OWN_LOOP = "Await it in your own loop, and pass what it gives to feed()."
_TAKES_A_SEED = (
    "run() calls its function with the number of observations wanted, but this function takes "
    "{name!r}. If it seeds its model with that, its values repeat. If it builds a model, pass the "
    "simulate(n) that it returns. If it runs one replication, use "
    "SequentialReplications.run_parallel()."
)
_TUPLES = (
    "The source gives tuples of {width} values, and each was taken for a chunk of one series. If "
    "they are rows, such as (time, value), the result mixes their columns: pass one column. If "
    "they are chunks, make them lists."
)
_WIDEST_ROW = 32  # A longer tuple is surely a chunk.

LARGEST_PIECE = 1 << 18  # 2 MB of floats.
_SMALLEST_SHOWN_PIECE = 1 << 10
# A run with no budget that is chasing a share of zero would never return, so it warns here.
_LONG_RUN = 10**7


class Drawing:
    """Takes what one source gives into ``target``, the session or ``Labatch`` that has ``intake``.

    Each item goes in as it comes, so none is lost if the source fails, and none is read ahead.
    """

    def __init__(self, target: Any, intake: Intake[Any]) -> None:
        self._target, self._intake, self._lookout = target, intake, Lookout(intake.past)
        self._is_first = True

    def draw(self, source: Source, counts: Iterable[int]) -> Any:
        """Take about each count in turn, unless the source runs dry. Returns an array's rest."""
        intake = self._intake
        if callable(refuse_async(source)):
            simulate = given_a_count(source, intake.doubt)
            for count in counts:
                if not self.chunk(refuse_async(simulate(count)), is_whole_call=True):
                    break
            return ()
        if hasattr(source, "__array__") or (isinstance(source, Mapping) and not intake.bufferable):
            left, _ = intake.converted(source, None)
            self._require_new(left)
            for count in counts:
                piece, left = left[:count], left[count:]
                if not self.chunk(piece):
                    break
            return left
        if isinstance(source, str | bytes | Mapping | Set) or not isinstance(source, Iterable):
            raise InvalidArgumentError(
                "source must be a function simulate(n), or an iterable of values or chunks, "
                f"not {type(source).__name__}."
            )
        if isinstance(source, list | tuple) and source:
            is_flat, first = self._is_single(source[0]), source[0]
            with contextlib.suppress(InvalidObservationError):  # The values before it are taken.
                if not isinstance(first, Iterator):
                    opening = source[: intake.past().at_risk().stop] if is_flat else first
                    self._require_new(intake.converted(opening, None)[0])
        items = iter(source)
        for count in counts:
            if not any((count := self.item(item, count)) <= 0 for item in items):
                break
        return ()

    def chunk(self, chunk: Any, *, is_whole_call: bool = False) -> bool:
        """False if it was empty."""
        values, _ = self._intake.converted(chunk, None)
        repeats = (self._lookout.call_repeats if is_whole_call else self._lookout.repeats)(values)
        self._target.feed(values)
        self._intake.doubt(REPLAY if repeats else None)
        return len(values) > 0

    def item(self, item: Any, count: int) -> int:
        """Take one item of so many wanted, and return how many to go on for."""
        if self._is_single(item):
            if self._lookout.is_open:
                self.chunk([item])
            else:
                self._target.add(item)
            return count - 1
        self.chunk(item)
        is_row = isinstance(item, tuple) and 1 < len(item) <= _WIDEST_ROW
        if self._is_first and is_row and self._intake.bufferable:
            self._intake.doubt(caveat("mixed", _TUPLES, width=len(item)))
        self._is_first = False
        return 0

    def _is_single(self, item: object) -> bool:
        """Whether it is one observation: a number, or a row of them where rows are taken."""
        if isinstance(item, float | int | numbers.Real):
            return True
        if self._intake.bufferable or hasattr(item, "columns"):
            return False
        values = item.values() if isinstance(item, Mapping) else item
        return isinstance(values, Iterable) and any(map(np.isscalar, itertools.islice(values, 1)))

    def _require_new(self, values: Floats) -> None:
        """Refuse a finished series that a session has had before. A ``Labatch`` is only warned."""
        intake = self._intake
        if intake.state.goal and not intake.outcome() and Lookout(intake.past).repeats(values):
            raise InvalidArgumentError(
                "The session began with these same values, and run() would count them again. To "
                "pass the whole series once more, use feed(values, start=0)."
            )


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


def given_a_count(simulate: Any, doubt: Callable[[Caveat], object]) -> Callable[[int], Any]:
    """``simulate``, made to report a ``doubt`` if it seems to take the count for its seed."""
    name = ""
    with contextlib.suppress(TypeError, ValueError):  # Some built-in functions have no signature.
        name = next(iter(inspect.signature(simulate, follow_wrapped=False).parameters), "")
    found = caveat("replay", _TAKES_A_SEED, name=name)

    def doubted(count: int) -> Any:
        try:
            chunk = simulate(count)
        except Exception as error:
            error.add_note(found.message)
            raise
        if callable(chunk):
            raise InvalidArgumentError(found.message)
        doubt(found)
        return chunk

    return doubted if name in ("rng", "seed", "random_state") else simulate


def saving(run: Any, path: PathLike | None, load_arguments: str = "path") -> Callable[[], object]:
    """An ``outcome`` for ``pieces`` that first saves ``run``. Refuses a file it would spoil."""
    require_no_loss(run, path, load_arguments)

    def saved_outcome() -> object:
        if path is not None:
            run.save(path)
        return run.outcome

    return saved_outcome


def pieces(
    outcome: Callable[[], object],
    may_never_end: Callable[[], bool] = bool,
    largest_piece: int = LARGEST_PIECE,
    progress: Callable[[], str] | None = None,
) -> Generator[int, None, None]:
    """How many observations to draw next, each time, until ``outcome()`` is no request.

    If ``progress`` is given, ``progress()`` is the text beside a bar, which closes when this does.
    """
    warned, total = False, 0
    with ProgressBar(progress) if progress else contextlib.nullcontext() as bar:
        while isinstance(request := outcome(), NeedMore):
            total, piece = request.total, min(request.count, largest_piece)
            if not warned and request.total - request.count >= _LONG_RUN and may_never_end():
                warn(f"The run has no budget and may never end. {request.reason}")
                warned = True
            if bar:  # A slow model's bar should move within a long request.
                bar.show(request)
                piece = min(piece, max(request.total // 100, _SMALLEST_SHOWN_PIECE))
            yield piece
        if bar and total:
            bar.finish(total)
