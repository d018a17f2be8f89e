"""Turns models, calls and errors into bytes, which no executor can share or change."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import pickle
import traceback
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError, WorkerError


def packed(thing: object) -> bytes:
    """``thing`` as a pickle. What cannot be pickled may raise any kind of error."""
    # Dask brings cloudpickle, which can carry a class from a script or notebook to another machine.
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
            "called. To give it settings, use functools.partial."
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
