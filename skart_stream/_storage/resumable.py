"""``save``, ``load``, ``metadata``, pickling and copying, for any class with a snapshot."""

from __future__ import annotations

import abc
import importlib
import io
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, ClassVar, Self, TypeVar

import attrs

from skart_stream._base.errors import CheckpointError, InvalidArgumentError
from skart_stream._storage.checkpoint import Snapshot, decode, encode
from skart_stream._storage.files import PathLike, checked_path, write_atomically

_T = TypeVar("_T")
_R = TypeVar("_R", bound="Resumable")

# What reading a header of the wrong shape can raise.
_MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_NOT_A_FILE = "For anything else, use to_bytes() and from_bytes()."

# These modules lie above this one, so they are imported when first needed. A checkpoint can only
# choose among their classes: it never names a module itself.
_PUBLIC_MODULES = "skart_stream", "skart_stream.baselines", "skart_stream.classical"


class Resumable(abc.ABC):
    """An object whose whole state goes into one checkpoint."""

    # Slots make a mistyped or read-only setting, such as session.confidence_level = ..., an error.
    __slots__ = ("__weakref__", "_metadata")

    _kind: ClassVar[str]  # The name in checkpoints, which must never change.

    def __init__(self) -> None:
        self._metadata: dict[str, Any] = {}

    @property
    def metadata(self) -> dict[str, Any]:
        """A JSON dictionary saved in the same atomic step, for the model's own state."""
        return self._metadata

    @metadata.setter
    def metadata(self, value: dict[str, Any]) -> None:
        if not isinstance(value, dict):
            raise InvalidArgumentError(f"metadata must be a dict, not {type(value).__name__}.")
        self._metadata = value

    def save(self, path: PathLike) -> None:
        """Write a checkpoint. If this fails or is killed, any earlier one stays whole."""
        write_atomically(checked_path(path, _NOT_A_FILE), self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """A new object from a checkpoint file. Raises ``CheckpointError`` or ``OSError``."""
        return load_with(cls._from_snapshot, path)

    def to_bytes(self) -> bytes:
        """The checkpoint that ``save`` would write."""
        return encode(snapshot_of(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A new object from the result of ``to_bytes``. Raises ``CheckpointError``."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise CheckpointError(
                f"from_bytes() takes bytes, not {type(data).__name__}. For a file, use load()."
            )
        return _read(io.BytesIO(data), cls._from_snapshot)

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Any, ...]]:
        return type(self).from_bytes, (self.to_bytes(),)

    @abc.abstractmethod
    def _snapshot(self) -> Snapshot:
        """The state, apart from the metadata."""

    @abc.abstractmethod
    def _restore(self, snapshot: Snapshot) -> None:
        """Set up an uninitialised object. Raises ``ValueError`` or the like for a bad state."""

    @classmethod
    def _from_snapshot(cls, snapshot: Snapshot) -> Self:
        if snapshot.kind != cls._kind:
            raise CheckpointError(
                f"The checkpoint holds a {snapshot.kind!r:.60}, not a {cls._kind!r}. "
                "Load it with its own class."
            )
        instance = cls.__new__(cls)
        instance.metadata = snapshot.metadata
        instance._restore(snapshot)  # noqa: SLF001
        return instance


def snapshot_of(thing: Resumable) -> Snapshot:
    """The whole state, for an object that saves this one as a part of itself."""
    return attrs.evolve(thing._snapshot(), metadata=thing.metadata)  # noqa: SLF001


def from_snapshot(cls: type[_R], snapshot: Snapshot) -> _R:
    """The reverse of ``snapshot_of``."""
    return cls._from_snapshot(snapshot)


def saved_classes() -> Iterator[type[Resumable]]:
    """Each public class that can be saved. Its name is its kind in checkpoints."""
    for module in map(importlib.import_module, _PUBLIC_MODULES):
        yield from (x for name, x in vars(module).items() if getattr(x, "_kind", None) == name)


def restored(snapshot: Snapshot) -> Resumable:
    """The object in a snapshot, whichever class it is."""
    for cls in saved_classes():
        if cls.__name__ == snapshot.kind:
            return from_snapshot(cls, snapshot)
    raise CheckpointError(
        f"The checkpoint holds a {snapshot.kind!r:.60}, which this release does not know."
    )


def load_any(path: PathLike) -> Resumable:
    """The object in a checkpoint file, whichever class it is."""
    return load_with(restored, path)


def load_with(rebuild: Callable[[Snapshot], _T], path: PathLike) -> _T:
    """What ``rebuild`` makes of a checkpoint file. Any fault becomes a ``CheckpointError``."""
    with open(checked_path(path, _NOT_A_FILE), "rb") as file:
        try:
            return _read(file if file.seekable() else io.BytesIO(file.read()), rebuild)
        except CheckpointError as error:
            raise CheckpointError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read(file: BinaryIO, rebuild: Callable[[Snapshot], _T]) -> _T:
    try:
        return rebuild(decode(file))
    except CheckpointError:
        raise
    except RecursionError:
        raise CheckpointError("The checkpoint is malformed: it is nested too deep.") from None
    except _MALFORMED as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise CheckpointError(f"The checkpoint is malformed: {detail:.200}") from error


def require_no_loss(run: Any, path: PathLike | None, load_arguments: str = "path") -> None:
    """Refuse a file that holds more observations than ``run``, or that is not of its class.

    A script that is run again after a kill would otherwise start by erasing its own work.
    """
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return
    if not os.path.getsize(path):
        return
    try:
        saved = _total(type(run).load(path))
    except CheckpointError as error:
        raise CheckpointError(f"{error} It was not replaced: give another name.") from None
    if saved > _total(run):
        raise CheckpointError(
            f"{os.fspath(path)} holds {saved:,} observations, which this run would erase. To carry "
            f"on from them, run {type(run).__name__}.load({load_arguments}) in place of a new one. "
            "To start afresh, delete the file."
        )


def _total(run: Any) -> int:
    count = run.n_observations
    return int(sum(count.values()) if isinstance(count, Mapping) else count)


# When a public class moves, its old module is added here, under the public module that has it.
_FORMER_NAMES = {
    "skart_stream": (
        "_errors",
        "_fixed",
        "_goal",
        "_group",
        "_labatch",
        "_labatch.analysis",
        "_labatch.api",
        "_outcomes",
        "_parallel",
        "_parallel.api",
        "_session",
        "_sessions",
        "_time_weighted",
    ),
    "skart_stream.classical": ("_quantile_estimate", "_region", "_sequential"),
}


def answer_to_former_names(public: str) -> None:
    """Keep pickles opening, though they name the private module that defined each class."""
    for former in _FORMER_NAMES[public]:
        sys.modules[f"{public}.{former}"] = sys.modules[public]
