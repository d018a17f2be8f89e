"""Turns models, calls and errors into bytes, which no executor can share or change."""

from __future__ import annotations

import contextlib
import importlib.util
import pickle
import traceback
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError, WorkerError

_CLOUDPICKLE = "install cloudpickle (the extra skart-stream[cloudpickle])"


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
    """On a worker: the packed result of a packed call, or its ``Failure``.

    If there is a shelf, the function gets it as its first argument.
    """
    try:
        function, arguments = pickle.loads(call)
        return packed(function(*arguments) if shelf is None else function(shelf, *arguments))
    except BaseException as error:
        return packed(Failure.of(error))
