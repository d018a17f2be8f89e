"""Calls on the caller's own ``concurrent.futures.Executor``."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Collection
from concurrent import futures
from typing import Any

from skart_stream._compose.workers.base import PATIENCE, Workers, shut_down


class ExecutorWorkers(Workers):
    """The shelves stay in this process, so only an executor of threads may be given a home."""

    def __init__(self, executor: futures.Executor, size: int, check: Callable[[], None]) -> None:
        """``check`` raises if the executor will never finish its tasks."""
        self._executor, self.size, self._check = executor, size, check
        self._shelves: dict[str, dict[str, Any]] = {}
        self._tasks: weakref.WeakSet[futures.Future[Any]] = weakref.WeakSet()

    def submit(
        self, function: Callable[..., Any], *arguments: Any, home: str | None = None
    ) -> futures.Future[Any]:
        if home is not None:
            arguments = self._shelves.setdefault(home, {}), *arguments
        self._check()
        try:
            task = self._executor.submit(_called, function, arguments, os.urandom(16))
        except futures.BrokenExecutor:
            raise
        except RuntimeError as error:
            raise shut_down(str(error)) from error
        self._tasks.add(task)
        return task

    def release(self, home: str) -> None:
        self._shelves.pop(home, None)

    def close(self) -> None:
        for task in list(self._tasks):
            task.cancel()
        self._shelves.clear()

    def _attend(self, tasks: Collection[futures.Future[Any]]) -> None:
        # A task that shutdown() cancels wakes no one who waits for it, so the wait needs a limit.
        if not futures.wait(tasks, PATIENCE, futures.FIRST_COMPLETED).done:
            self._check()


def _called(function: Callable[..., Any], arguments: tuple[Any, ...], ticket: bytes) -> Any:
    """``ticket`` only makes the call unique.

    Dask names a task by its arguments, and would confuse a round that is tried again with the one
    that was cancelled.
    """
    return function(*arguments)
