"""A call on a worker: who runs it, how it travels, and what becomes of it if its worker dies.

Models, calls and errors travel as bytes, which no executor can share or change.

A call may have a *home*: a name, such as "copy 3". All the calls with one home run on one worker,
and get as their last argument that home's *shelf*, a dictionary that stays on the worker. After a
worker's death the shelf is empty again, so a call must be able to rebuild what it left there.
"""

from __future__ import annotations

import abc
import contextlib
import importlib.util
import pickle
import traceback
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError, WorkerError, warn

# Seconds between looks for what sends no signal, such as an executor that was shut down.
PATIENCE = 0.1
_MOST_DEATHS = 3

_CLOUDPICKLE = "install cloudpickle (the extra skart-stream[cloudpickle])"


class Workers(abc.ABC):
    """Runs calls for one thread of the parent. Calls may make progress only during ``wait``."""

    size: int  # How many calls can run at once.
    _check: Callable[[], None]  # Raises if the calls will never be finished.

    @abc.abstractmethod
    def submit(self, call: Callable[..., Any], home: str | None = None) -> Future[Any]:
        """Ask for ``call()``, or with a home, ``call(shelf)``."""

    def wait(self, tasks: Collection[Future[Any]]) -> None:
        """Return once any of these is done. Raises ``WorkerError`` if one was cancelled."""
        while not any(task.done() for task in tasks):
            self._check()
            self._attend(tasks)
        if any(task.cancelled() for task in tasks):
            raise shut_down()

    @abc.abstractmethod
    def release(self, home: str) -> None:
        """Free the shelf of a home that has no call under way, if it has a shelf."""

    @abc.abstractmethod
    def close(self) -> None:
        """Give up the calls under way, and free every shelf. A caller's executor stays open."""

    @abc.abstractmethod
    def _attend(self, tasks: Collection[Future[Any]]) -> None:
        """Move the calls along, blocking for a short time at most."""


class Task(Future[Any]):
    """A call that travels as bytes, and is sent again if its worker dies."""

    def __init__(self, call: Callable[..., Any], home: str | None) -> None:
        super().__init__()
        self.call, self.home, self._deaths = packed(call), home, 0

    def answered(self, data: bytes) -> None:
        """Finish with what ``answer`` gave."""
        result = pickle.loads(data)
        if isinstance(result, Failure):
            self.set_exception(result.rebuilt())
        else:
            self.set_result(result)

    def survives_death(self, detail: str, advice: str = "") -> bool:
        """Count a death of its worker. True if it is to be sent again, and else it has failed."""
        self._deaths += 1
        if self._deaths < _MOST_DEATHS:
            cost = f" The model of {self.home} is rebuilt, and repeats its run so far."
            warn(f"A worker died ({detail}), and another takes over.{cost if self.home else ''}")
            return True
        self.set_exception(
            WorkerError(
                f"A worker died {_MOST_DEATHS} times on the same work ({detail}). The model may "
                f"crash, or run out of memory.{advice}"
            )
        )
        return False


def shut_down(detail: str = "its tasks were cancelled") -> WorkerError:
    return WorkerError(
        f"The executor was shut down before the run was done ({detail}). The finished work is "
        "kept: run again on another executor to carry on."
    )


def packed(thing: object) -> bytes:
    """``thing`` as a pickle. What cannot be pickled may raise any kind of error."""
    # pickle sends only the name of a class. cloudpickle sends one from a notebook or script whole.
    library = "cloudpickle" if importlib.util.find_spec("cloudpickle") else "pickle"
    data: bytes = importlib.import_module(library).dumps(thing)
    return data


def packed_function(function: object, name: str) -> bytes:
    """A function of the caller's as a pickle, or an error that calls it ``name``."""
    try:
        return packed(function)
    except Exception as error:
        raise InvalidArgumentError(
            f"{name} cannot be pickled, so it cannot go to a worker ({error}). Make it a function "
            "at the top level of a module, which builds all that the model needs when it is "
            "called. To give it settings, use functools.partial. For a lambda or a nested "
            f"function, {_CLOUDPICKLE}."
        ) from error


def unpacked(data: bytes) -> Any:
    """On a worker: the caller's model or function. Loading it inside a call breaks no executor."""
    try:
        return pickle.loads(data)
    except (AttributeError, ImportError) as error:
        raise WorkerError(
            f"A worker cannot load the model ({error}). If it is defined in a notebook, at a "
            f"prompt or on standard input, {_CLOUDPICKLE} or move the model to a module, and then "
            "set up the run again. A checkpoint needs the modules that it was saved with. One "
            "saved without cloudpickle carries on from a script that defines the model at its "
            "top level."
        ) from error


class _WorkerTracebackError(Exception):
    """Shows, as the cause of an error, where on the worker it arose."""


@attrs.frozen
class Failure:
    """An error on its way back from a worker, with the traceback that a pickle would lose."""

    error: bytes
    text: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        data = b""
        with contextlib.suppress(Exception):
            data = packed(error)
        return cls(data, "".join(traceback.format_exception(error)).rstrip())

    def rebuilt(self) -> BaseException:
        error: BaseException
        try:
            error = pickle.loads(self.error)
        except Exception:
            error = WorkerError("The error shown above arose on a worker, and cannot be pickled.")
        error.__cause__ = _WorkerTracebackError(f"\n{self.text}")
        return error


def answer(call: bytes, shelf: dict[str, Any] | None) -> bytes:
    """On a worker: the packed result of a packed call, or its ``Failure``."""
    try:
        function = pickle.loads(call)
        return packed(function() if shelf is None else function(shelf))
    except BaseException as error:
        return packed(Failure.of(error))
