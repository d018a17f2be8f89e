"""The two forms in which a model goes to a worker, and what the worker does with each.

Both are immutable, and a round returns the next one. So a round that is lost, or is run twice,
counts nothing twice.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError, WorkerError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._compose.workers.parcels import packed, unpacked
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
        self, shelf: dict[str, Any], stream: Stream[Any], length: int
    ) -> tuple[Resident, Stream[Any]]:
        # Off the shelf while it runs, so that a model which failed part way is never used again.
        reached, simulate = shelf.pop("model", (None, None))
        rounds = self.rounds
        if stream.length > max(rounds[-1:], default=0):  # The caller has fed the stream itself.
            rounds = (*rounds, stream.length)
        if reached != rounds:
            simulate = checked_model(unpacked(self.data)())
            _replay(simulate, rounds, stream)
        stream, rounds = _extended(simulate, stream, length), (*rounds, length)
        shelf["model"] = rounds, simulate
        return Resident(self.data, rounds), stream


Model: TypeAlias = Travelling | Resident


def checked_model(simulate: Any, maker: str = "The function that builds a model") -> Simulate:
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
