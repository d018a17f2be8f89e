"""The package's exceptions and its one warning category, and the import of an optional extra."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skart_stream._base.results.outcomes import Estimate

_SILENT = ContextVar("silent", default=False)  # Unlike a warnings filter, it holds for one thread.


class SkartError(Exception):
    """The base of every error that this package raises."""


class InvalidArgumentError(SkartError, ValueError):
    """An argument that makes no sense, such as ``confidence_level=95``."""


class InvalidObservationError(SkartError, ValueError):
    """Data that cannot be averaged. Nothing from the refused call was taken.

    ``position`` is the 0-based place of the first bad value in the stream, if that is known.
    """

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


class NotEnoughDataError(SkartError, ValueError):
    """Too few observations for an answer.

    ``needed`` is how many more to get before trying again. ``estimate`` is the provisional
    answer, or None where there are too few even for that.
    """

    def __init__(self, message: str, needed: int = 0, estimate: Estimate | None = None) -> None:
        super().__init__(message)
        self.needed = needed
        self.estimate = estimate


class CheckpointError(SkartError, ValueError):
    """A checkpoint that cannot be read, or a state that cannot be written as one."""


class WorkerError(SkartError, RuntimeError):
    """The workers of a parallel run cannot carry on. The work that they finished is kept."""


class MissingExtraError(SkartError, ImportError):
    """An optional dependency is not installed. The message names the extra that has it."""


class SkartWarning(UserWarning):
    """An estimate was delivered that has not converged, or that carries warnings."""


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """No ``SkartWarning`` is issued by this thread in the block. Its caller issues them later."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str) -> None:
    """Issue a ``SkartWarning``, blaming the caller's line however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skart_stream."):
        frame, level = frame.f_back, level + 1
    if not _SILENT.get():
        warnings.warn(message, SkartWarning, stacklevel=level)


def require(module: str, *, extra: str, distribution: str | None = None) -> ModuleType:
    """The module, or an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = distribution or module.partition(".")[0]
        raise MissingExtraError(
            f"This needs {package}, which comes with the extra skart-stream[{extra}]. Run "
            f'pip install ".[{extra}]" in the project\'s folder, or pip install {package}.'
        ) from error
