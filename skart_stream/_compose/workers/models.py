"""The two forms in which a model goes to a worker: how each is advanced there, made and saved.

Both are immutable, and a round returns the next one. So a round that is lost, or is run twice,
counts nothing twice.
"""

from __future__ import annotations

import base64
import copy
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, WorkerError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._compose.workers.calls import Workers, packed, packed_function, unpacked
from skart_stream._engine.run import LARGEST_PIECE
from skart_stream._summaries.stream import Stream

Simulate: TypeAlias = Callable[[int], Chunk]

_ROUNDING = 1e-9  # A replay on another processor may differ in its last digits.


@attrs.frozen
class Travelling:
    """A pickled model, which goes to any free worker for each round and comes back."""

    data: bytes

    def advanced(self, stream: Stream[Any], length: int) -> tuple[Travelling, Stream[Any]]:
        simulate = unpacked(self.data)
        stream = _extended(simulate, stream, length)
        try:
            return Travelling(packed(simulate)), stream
        except Exception as error:
            raise InvalidArgumentError(
                f"The model cannot be pickled once it has run ({error}). Pass "
                "build_in_workers=True, so that it never has to leave its worker."
            ) from error


@attrs.frozen
class Resident:
    """A model that is built on a worker and stays there. This is how to make it again.

    ``data`` is a pickled function of no arguments that builds it, and ``rounds`` has its length
    after each round. A replay asks for the same counts, since the values may depend on them.
    """

    data: bytes
    rounds: tuple[int, ...] = ()

    def advanced(
        self, stream: Stream[Any], length: int, shelf: dict[str, Any]
    ) -> tuple[Resident, Stream[Any]]:
        # Off the shelf while it runs, so that a model which failed part way is never used again.
        reached, simulate = shelf.pop("model", (None, None))
        rounds = self.rounds
        if stream.length > max(rounds[-1:], default=0):  # The caller has fed the stream itself.
            rounds = (*rounds, stream.length)
        if reached != rounds:
            simulate = _checked_model(unpacked(self.data)())
            _replay(simulate, rounds, stream)
        stream, rounds = _extended(simulate, stream, length), (*rounds, length)
        shelf["model"] = rounds, simulate
        return Resident(self.data, rounds), stream


Model: TypeAlias = Travelling | Resident


def advance(workers: Workers, work: Mapping[str, tuple[Model, Stream[Any], int]]) -> list[Any]:
    """Run each model until its stream has the length given. Returns each model and stream in order.

    The keys are what messages call the models, such as "copy 3". A failure closes the workers,
    which loses nothing: they can be used again, at the cost of replaying the models that they held.
    """
    try:
        tasks = {}
        # The longest first, so that the round does not end with one worker on a long task.
        for name in sorted(work, key=lambda name: work[name][1].length - work[name][2]):
            model, stream, length = work[name]
            home = name if isinstance(model, Resident) else None
            tasks[name] = workers.submit(partial(model.advanced, stream, length), home)
        waiting = dict(tasks)
        while waiting:
            workers.wait(waiting.values())
            for name in [x for x in waiting if tasks[x].done() and not tasks[x].cancelled()]:
                if (error := waiting.pop(name).exception()) is not None:
                    error.add_note(f"In {name}. The rounds before this one are kept.")
                    raise error
        return [tasks[name].result() for name in work]
    except BaseException:
        workers.close()
        raise


def _checked_model(simulate: Any, maker: str = "The function that builds a model") -> Simulate:
    if callable(simulate):
        return simulate  # type: ignore[no-any-return]
    is_simpy = hasattr(simulate, "active_process")
    raise InvalidArgumentError(
        f"{maker} must return a simulate(n) to call, not {type(simulate).__name__}."
        + (" For SimPy, return skart_stream.simpy.simulator(env, values)." if is_simpy else "")
    )


def restored_rounds(field: Any, length: int) -> tuple[int, ...]:
    """``Resident.rounds`` from a checkpoint. Raises ``ValueError`` if they do not fit."""
    rounds = tuple(arguments.count("rounds", each) for each in field)
    if any(a >= b for a, b in itertools.pairwise((0, *rounds, length + 1))):
        raise ValueError("its rounds do not fit the number of observations that it claims")
    return rounds


def _extended(simulate: Simulate, stream: Stream[Any], length: int) -> Stream[Any]:
    while stream.length < length:
        count = min(length - stream.length, LARGEST_PIECE)
        values = stream.summary.converted(simulate(count), stream.length)
        if len(values) != count:
            raise InvalidObservationError(
                f"The model was asked for {count:,} observations and returned {len(values):,}. On "
                "a worker it must return just as many as it is asked for."
            )
        stream = stream.extended(values, stream.length)
    return stream


def _replay(simulate: Simulate, rounds: tuple[int, ...], stream: Stream[Any]) -> None:
    """Bring a new model to the end of ``stream``, and check that it came by the same values."""
    again = stream.emptied()
    checked = 0
    for length in rounds:
        again = _extended(simulate, again, length)
        # At each doubling too, so that a model which differs is refused without a long wait.
        if length == stream.length or length >= 2 * checked:
            checked = length
            if not _agree(again.summary, stream.summary):
                raise WorkerError(
                    "The model was built again, to carry on after a restart or the loss of its "
                    f"worker, but its first {length:,} observations were not the same as before. "
                    "It must take all its randomness from its own seed or rng, share nothing with "
                    "other models, and not be changed during a run."
                )


def _agree(part: Any, whole: Any) -> bool:
    if part.length < whole.length:
        edge = part.floor(part.length)
        part, whole = part.prefix(edge), whole.prefix(edge)
    return all(
        new.shape == old.shape
        and np.allclose(new, old, rtol=0, atol=_ROUNDING * np.abs(old).max(initial=0))
        for new, old in zip(part.arrays().values(), whole.arrays().values(), strict=True)
    )


def copies_of(
    make_model: Callable[[np.random.Generator], Simulate],
    streams: Sequence[np.random.Generator],
    build_in_workers: bool,
) -> tuple[Model, ...]:
    """The models themselves if all can be pickled, and else the means to build each on a worker."""
    if not callable(make_model):
        raise InvalidArgumentError(f"make_model must be a function or class: {make_model!r}.")
    if not isinstance(build_in_workers, bool):
        raise InvalidArgumentError(
            f"build_in_workers must be True or False, not {build_in_workers!r}."
        )
    builders = [partial(make_model, _as_new(stream)) for stream in streams]
    if not build_in_workers and (models := _travelling(make_model, streams)):
        return models
    return tuple(Resident(packed_function(builder, "make_model")) for builder in builders)


def as_fields(models: Sequence[Model]) -> dict[str, Any]:
    texts = [base64.b64encode(model.data).decode("ascii") for model in models]
    if isinstance(models[0], Resident):
        return {"builders": texts, "rounds": models[0].rounds}
    return {"models": texts}


def from_fields(fields: Mapping[str, Any], length: int) -> tuple[Model, ...]:
    """The reverse of ``as_fields``, for copies of this length. It unpickles nothing."""
    decoded = partial(base64.b64decode, validate=True)
    if "builders" not in fields:
        return tuple(Travelling(decoded(text)) for text in fields["models"])
    rounds = restored_rounds(fields["rounds"], length)
    return tuple(Resident(decoded(text), rounds) for text in fields["builders"])


def _travelling(
    make_model: Callable[[np.random.Generator], Simulate], streams: Sequence[np.random.Generator]
) -> tuple[Travelling, ...] | None:
    try:
        first = make_model(streams[0])
    except Exception as error:
        error.add_note("make_model was called with a numpy Generator, to return a simulate(n).")
        raise
    models = [_checked_model(first, "make_model")]
    # One model is enough to show that they cannot be pickled, and the rest may be dear to build.
    if _packed_all(models) is None:
        return None
    models += [_checked_model(make_model(stream), "make_model") for stream in streams[1:]]
    return _packed_all(models)


def _packed_all(models: Sequence[Simulate]) -> tuple[Travelling, ...] | None:
    try:
        return tuple(Travelling(packed(model)) for model in models)
    except Exception:
        return None


@attrs.frozen
class _Call:
    """Comes out of a pickle as ``function(argument)``, so the pickle names no class of ours."""

    function: Callable[[Any], object]
    argument: object

    def __reduce__(self) -> tuple[Callable[[Any], object], tuple[object]]:
        return self.function, (self.argument,)


def _as_new(stream: np.random.Generator) -> Any:
    """What to pickle in place of a generator that has not been used yet.

    Before numpy 2, a generator's own pickle forgets its seed, so what it spawned would not repeat.
    """
    bits = stream.bit_generator
    return _Call(np.random.Generator, _Call(type(bits), copy.deepcopy(bits.seed_seq)))
