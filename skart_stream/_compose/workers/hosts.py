"""The workers of one run, from what the caller passed: an executor, a number, or neither.

Executors have no public way to tell their size or whether they are shut down. This is the only file
that reads their private attributes.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import sys
import weakref
from collections.abc import Callable, Collection
from concurrent import futures
from functools import partial
from typing import Any

from skart_stream._base.errors import InvalidArgumentError, WorkerError
from skart_stream._base.inputs import arguments
from skart_stream._compose.workers.actors import ActorWorkers
from skart_stream._compose.workers.calls import PATIENCE, Workers, shut_down
from skart_stream._compose.workers.local import LocalWorkers, starting_processes

_UNKNOWN_SIZE = 64


def workers_for(executor: futures.Executor | None, workers: int | None, *, homes: bool) -> Workers:
    """Checks the two arguments, and starts nothing yet. ``homes`` is whether calls have any."""
    if executor is None:
        size = None if workers is None else arguments.count("workers", workers, minimum=1)
        return LocalWorkers(size, (multiprocessing, None), lambda: None)
    require_executor(executor)
    if workers is not None:
        raise InvalidArgumentError(
            "Pass an executor or workers, not both. An executor has its own number of workers."
        )
    inside: Any = vars(executor) if hasattr(executor, "__dict__") else {}
    dask = sys.modules.get("distributed.cfexecutor")
    client = inside["_client"] if dask and isinstance(executor, dask.ClientExecutor) else None

    def check_client() -> None:
        if client and client.status in ("closing", "closed"):
            raise shut_down("its Dask client is closed")

    check_client()
    size = sum(client.nthreads().values()) if client else inside.get("_max_workers")
    if not homes or isinstance(executor, futures.ThreadPoolExecutor):
        return ExecutorWorkers(executor, size or _UNKNOWN_SIZE, check_client)

    def check() -> None:
        check_client()
        if inside.get("_shutdown") or inside.get("_shutdown_thread"):
            raise shut_down("it takes no more tasks")

    if client:
        return ActorWorkers(client, inside["_kwargs"], size or _UNKNOWN_SIZE, check)
    if isinstance(executor, futures.ProcessPoolExecutor):
        # It gives a task to whichever process is free, so processes like its own stand in for it.
        prepare = inside["_initializer"] and partial(inside["_initializer"], *inside["_initargs"])
        return LocalWorkers(size, (inside["_mp_context"], prepare), check)
    raise InvalidArgumentError(
        f"Each model must stay on the worker that built it, and a {type(executor).__name__} cannot "
        "send a task to a chosen worker. Leave the executor out to use local processes, or pass "
        "client.get_executor() from Dask."
    )


def require_executor(executor: object) -> None:
    if not isinstance(executor, futures.Executor):
        raise InvalidArgumentError(
            f"Expected a concurrent.futures.Executor, not {type(executor).__name__}. With Dask, "
            "pass client.get_executor(). For a number of local processes, call run(workers=...)."
        )


class ExecutorWorkers(Workers):
    """The caller's own executor. Shelves stay in this process, so only threads may have a home."""

    def __init__(self, executor: futures.Executor, size: int, check: Callable[[], None]) -> None:
        """``check`` raises if the executor will never finish its tasks."""
        self._executor, self.size, self._check = executor, size, check
        self._shelves: dict[str, dict[str, Any]] = {}
        self._tasks: weakref.WeakSet[futures.Future[Any]] = weakref.WeakSet()

    def submit(self, call: Callable[..., Any], home: str | None = None) -> futures.Future[Any]:
        if home is not None:
            call = partial(call, self._shelves.setdefault(home, {}))
        self._check()
        context = getattr(self._executor, "_mp_context", None)  # A process pool starts on demand.
        try:
            with starting_processes(context) if context else contextlib.nullcontext():
                task = self._executor.submit(_called, call, os.urandom(16))
        except (futures.BrokenExecutor, WorkerError):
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
        futures.wait(tasks, PATIENCE, futures.FIRST_COMPLETED)


def _called(call: Callable[[], Any], ticket: bytes) -> Any:
    """``ticket`` only makes the call unique.

    Dask names a task by its arguments, and would confuse a round that is tried again with the one
    that was cancelled.
    """
    return call()
