"""Makes the copies of a model for ``ParallelRuns``, and writes them into its checkpoint."""

from __future__ import annotations

import base64
import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._compose.workers.models import (
    Model,
    Resident,
    Simulate,
    Travelling,
    checked_model,
    restored_rounds,
)
from skart_stream._compose.workers.parcels import packed, packed_function


def made(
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
    models = [checked_model(first, "make_model")]
    # One model is enough to show that they cannot be pickled, and the rest may be dear to build.
    if _packed_all(models) is None:
        return None
    models += [checked_model(make_model(stream), "make_model") for stream in streams[1:]]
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
