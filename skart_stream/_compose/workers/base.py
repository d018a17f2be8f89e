"""What every kind of workers offers, and what becomes of a call whose worker dies.

A call may have a *home*: a name, such as "copy 3". All the calls with one home run on one worker,
and get as their first argument that home's *shelf*, a dictionary that stays on the worker. After a
worker's death the shelf is empty again, so a call must be able to rebuild what it left there.
"""

from __future__ import annotations

import abc
import pickle
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any

from skart_stream._base.errors import WorkerError, warn
from skart_stream._compose.workers.parcels import Failure, packed

# Seconds between looks for what sends no signal, such as an executor that was shut down.
PATIENCE = 0.1
_MOST_DEATHS = 3


class Workers(abc.ABC):
    """Runs calls for one thread of the parent. Calls may make progress only during ``wait``."""

    size: int  # How many calls can run at once.

    @abc.abstractmethod
    def submit(
        self, function: Callable[..., Any], *arguments: Any, home: str | None = None
    ) -> Future[Any]:
        """Ask for ``function(*arguments)``, or with a home, ``function(shelf, *arguments)``."""

    def wait(self, tasks: Collection[Future[Any]]) -> None:
        """Return once any of these is done. Raises ``WorkerError`` if one was cancelled."""
        while not any(task.done() for task in tasks):
            self._attend(tasks)
        if any(task.cancelled() for task in tasks):
            raise shut_down()

    @abc.abstractmethod
    def release(self, home: str) -> None:
        """Free the shelf of a home that has no call under way."""

    @abc.abstractmethod
    def close(self) -> None:
        """Give up the calls under way, and free every shelf. A caller's executor stays open."""

    @abc.abstractmethod
    def _attend(self, tasks: Collection[Future[Any]]) -> None:
        """Move the calls along, blocking for a short time at most."""


class Task(Future[Any]):
    """A call that travels as bytes, and is sent again if its worker dies."""

    def __init__(self, function: Callable[..., Any], arguments: object, home: str | None) -> None:
        super().__init__()
        self.call, self.home, self._deaths = packed((function, arguments)), home, 0

    def answered(self, data: bytes) -> None:
        """Finish with what ``parcels.answer`` gave."""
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
