"""The methods by which a caller gives observations to a session or a ``Labatch``."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import AsyncIterable, Awaitable, Callable, Generator
from functools import partial
from typing import Any, Generic, TypeAlias

from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs.observations import LARGEST, Chunk, as_number
from skart_stream._base.results.outcomes import NeedMore, ResultT
from skart_stream._base.results.verdicts import announce, issue, source_ran_dry
from skart_stream._engine.intake import Intake, StateT
from skart_stream._engine.progress import so_far
from skart_stream._engine.repeats import counted_from_restart
from skart_stream._engine.run import LARGEST_PIECE, Drawing, Source, pieces

AsyncSource: TypeAlias = Callable[[int], Awaitable[Chunk]] | AsyncIterable[Any]

_SMALLEST = -LARGEST
_NOT_ASYNC = (
    "run_async() takes an async function simulate(n), or an async iterable such as calling an "
    "async generator gives. For any other source, use run()."
)


class Consumer(Shown, Generic[StateT, ResultT]):
    """A mixin with no state of its own. Every method passes to the object's ``Intake``."""

    __slots__ = ()

    _intake: Intake[StateT]

    def feed(self, chunk: Chunk, *, start: int | None = None) -> ResultT | NeedMore:
        """Take any number of observations, and return the estimate or a request for more.

        ``start`` is the 0-based position of the chunk's first value in the stream. Values already
        seen are skipped, and a gap is an error, so a replay counts nothing twice. A refused chunk
        changes nothing. No reference to the chunk is kept.
        """
        intake = self._intake
        values, start = intake.converted(chunk, start)
        intake.take(values, start)
        if start == 0:
            intake.doubt(counted_from_restart(intake.state.past, values))
        outcome: ResultT | NeedMore = intake.outcome()
        return outcome

    def add(self, value: float) -> bool:
        """Take one observation, faster than ``feed`` would. Returns True once done."""
        intake = self._intake
        if type(value) is not intake.bufferable:
            if not intake.bufferable:
                return bool(self.feed([value]))
            plain = isinstance(value, float) or (isinstance(value, int) and abs(value) < LARGEST)
            value = float(value) if plain else as_number(value, intake.n_observations)
        if not (value >= _SMALLEST and value <= LARGEST):
            as_number(value, intake.n_observations)
        pending = intake.pending
        pending.append(value)
        if len(pending) < intake.room:
            return intake.done
        return bool(intake.outcome())

    @property
    def outcome(self) -> ResultT | NeedMore:
        """The current answer. Once it is an estimate, more data do not change its numbers."""
        outcome: ResultT | NeedMore = self._intake.outcome()
        return outcome

    @property
    def done(self) -> bool:
        """Whether the outcome is an estimate, converged or not."""
        intake = self._intake
        return intake.done if len(intake.pending) < intake.room else bool(intake.outcome())

    @property
    def n_observations(self) -> int:
        """How many observations have been fed, including any that the estimate does not use."""
        return self._intake.n_observations

    def estimate(self) -> ResultT:
        """The best estimate from everything so far, whatever the precision.

        It changes nothing, and issues no ``SkartWarning``: its status says whether the data are
        enough for a valid interval. With too few for any, it raises ``NotEnoughDataError``.
        """
        estimate: ResultT = self._intake.current().best_estimate()
        return estimate

    def coroutine(self) -> Generator[NeedMore, Chunk, ResultT]:
        """A generator that yields ``NeedMore``, is sent chunks, and returns the estimate.

        An error ends the generator and loses nothing: call this again to carry on.
        """
        while isinstance(outcome := self.outcome, NeedMore):
            seen = self.n_observations
            chunk = yield outcome
            # None is what a for loop sends, which is fine if its body did the feeding.
            if chunk is not None or self.n_observations == seen:
                self.feed(chunk)
        return outcome

    def run(self, source: Source, *, progress: bool = False) -> ResultT:
        """Draw from ``source`` until there is an estimate, and return it.

        ``source`` is a function ``simulate(n)``, or an iterable of values or chunks. Its values
        are added after those already fed. If it runs dry, the result is the best estimate so far,
        with status ``"insufficient_data"``, and more can still be fed. ``progress=True`` shows a
        bar, and needs the ``progress`` extra.
        """
        intake = self._intake
        with self._pieces(progress) as counts:
            left = Drawing(self, intake).draw(source, counts)
        estimate = final_estimate(self)
        if len(left):
            # The rest of an array is not taken, but it is at hand and may contradict the estimate.
            with contextlib.suppress(InvalidObservationError):
                state = intake.current()
                checked = state.extended(left, state.length).compared_to_the_end().result
                issue(checked.warnings[len(estimate.warnings) :], intake.name)
                estimate = checked
        return estimate

    async def run_async(self, source: AsyncSource, *, progress: bool = False) -> ResultT:
        """As ``run``, for an async function ``simulate(n)`` or an async iterable.

        If it is cancelled, the session keeps everything that the source has given.
        """
        drawing = Drawing(self, self._intake)
        with self._pieces(progress) as counts:
            if isinstance(source, AsyncIterable):
                items = aiter(source)
                for count in counts:
                    async for item in items:
                        if (count := drawing.item(item, count)) <= 0:
                            break
                    else:  # The source has run dry.
                        break
            elif inspect.isasyncgenfunction(source) or not callable(source):
                raise InvalidArgumentError(_NOT_ASYNC)
            else:
                for count in counts:
                    if not inspect.isawaitable(chunk := source(count)):
                        drawing.chunk(chunk)  # The model has moved on, so these must not be lost.
                        raise InvalidArgumentError(_NOT_ASYNC)
                    if not drawing.chunk(await chunk, is_whole_call=True):
                        break
        return final_estimate(self)

    def _pieces(
        self, progress: bool, largest: int = LARGEST_PIECE
    ) -> contextlib.closing[Generator[int, None, None]]:
        intake = self._intake
        largest = max(min(8 * LARGEST_PIECE // intake.width, largest), 1)
        shown = partial(progress_of, self) if progress else None
        return contextlib.closing(
            pieces(intake.outcome, lambda: intake.state.may_never_end, largest, shown)
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._count()}, {self.outcome!r}>"

    def _report(self) -> Report:
        title = f"{type(self).__name__} with {self._count()}"
        notes = [] if self.done else [f"So far: {progress_of(self)}"]
        return Report({"": checked_outcome(self)}, title, notes)

    def _count(self) -> str:
        state = self._intake.current()
        use = "is kept for estimate() and refine()"
        if not state.keeps_surplus:
            use = "lies beyond the total, and is not used"
        surplus = state.length - state.total
        note = f" (a surplus of {surplus:,} {use})" if surplus > 0 else ""
        return f"{state.length:,} observations{note}"


def intake_of(consumer: Consumer[StateT, Any]) -> Intake[StateT]:
    """The one way in for groups, time weighting, plots and commands, which users do not need."""
    return consumer._intake  # noqa: SLF001


def state_of(consumer: Consumer[StateT, Any]) -> StateT:
    """The immutable state after everything fed so far."""
    return intake_of(consumer).current()


def checked_outcome(consumer: Consumer[Any, Any]) -> Any:
    """The outcome, with a warning if any of the later observations contradict it."""
    return consumer.outcome and state_of(consumer).compared_to_the_end().result


def progress_of(consumer: Consumer[Any, Any]) -> str:
    """The interval so far beside the goal, in a few words."""
    return so_far(lambda: consumer.outcome or consumer.estimate(), intake_of(consumer).state.goal)


def final_estimate(consumer: Consumer[Any, ResultT]) -> ResultT:
    """What a run ends with: the outcome, or the best estimate if the source ran dry first."""
    outcome = consumer.outcome
    if not isinstance(outcome, NeedMore):
        return outcome
    return announce(source_ran_dry(consumer.estimate(), outcome), intake_of(consumer).name)
