"""The workers of one run, from what the caller passed: an executor, a number, or neither.

Executors have no public way to tell their size or whether they are shut down. This is the only file
that reads their private attributes.
"""

from __future__ import annotations

import contextlib
import os
import sys
import weakref
from collections.abc import Callable, Collection, Mapping
from concurrent import futures
from typing import Any, Generic, TypeVar

from skart_stream._base.errors import InvalidArgumentError, WorkerError
from skart_stream._base.inputs import arguments
from skart_stream._compose.workers.actors import ActorWorkers
from skart_stream._compose.workers.calls import PATIENCE, Workers, shut_down
from skart_stream._compose.workers.local import Launch, LocalWorkers, starting_processes
from skart_stream._compose.workers.models import Resident, Travelling
from skart_stream._summaries.stream import Stream

_Key = TypeVar("_Key")
_Model = TypeVar("_Model", bound=Travelling | Resident)

_UNKNOWN_SIZE = 64


class Hosts(Generic[_Key]):
    """Advances models in rounds. It holds only a cache: the caller keeps models and streams.

    So closing it loses nothing, and it can be used again, at the cost of replaying the models that
    lived on its workers. ``noun`` is what messages call a model, such as "copy".
    """

    def __init__(
        self, executor: futures.Executor | None, workers: int | None, *, noun: str, resident: bool
    ) -> None:
        self.executor, self._noun = executor, noun
        self._workers = workers_for(executor, workers, homes=resident)
        self._residents: set[_Key] = set()

    def advance(
        self, work: Mapping[_Key, tuple[_Model, Stream[Any], int]]
    ) -> dict[_Key, tuple[_Model, Stream[Any]]]:
        """Run each model until its stream has the length given, and return them all or raise."""
        try:
            # The longest first, so that the round does not end with one worker on a long task.
            order = sorted(work, key=lambda key: work[key][1].length - work[key][2])
            tasks = {key: self._submit(key, *work[key]) for key in order}
            waiting = dict(tasks)
            while waiting:
                self._workers.wait(waiting.values())
                for key in [k for k in waiting if tasks[k].done() and not tasks[k].cancelled()]:
                    if (error := waiting.pop(key).exception()) is not None:
                        error.add_note(
                            f"In {self._name(key)}. The rounds before this one are kept."
                        )
                        raise error
            return {key: tasks[key].result() for key in work}
        except BaseException:
            self.close()
            raise

    def keep_only(self, keys: Collection[_Key]) -> None:
        """Free the other models, which will not be advanced again."""
        for key in self._residents.difference(keys):
            self._residents.remove(key)
            self._workers.release(self._name(key))

    def close(self) -> None:
        self._residents.clear()
        self._workers.close()

    def _submit(
        self, key: _Key, model: Travelling | Resident, stream: Stream[Any], length: int
    ) -> futures.Future[Any]:
        if isinstance(model, Travelling):
            return self._workers.submit(model.advanced, stream, length)
        self._residents.add(key)
        return self._workers.submit(model.advanced, stream, length, home=self._name(key))

    def _name(self, key: _Key) -> str:
        return f"{self._noun} {key!r}"


def workers_for(executor: futures.Executor | None, workers: int | None, *, homes: bool) -> Workers:
    """Checks the two arguments, and starts nothing yet. ``homes`` is whether calls have any."""
    if executor is None:
        size = None if workers is None else arguments.count("workers", workers, minimum=1)
        return LocalWorkers(size, Launch())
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
        launch = Launch(inside["_mp_context"], inside["_initializer"], inside["_initargs"])
        return LocalWorkers(size, launch, check)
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

    def submit(
        self, function: Callable[..., Any], *arguments: Any, home: str | None = None
    ) -> futures.Future[Any]:
        if home is not None:
            arguments = self._shelves.setdefault(home, {}), *arguments
        self._check()
        context = getattr(self._executor, "_mp_context", None)  # A process pool starts on demand.
        try:
            with starting_processes(context) if context else contextlib.nullcontext():
                task = self._executor.submit(_called, function, arguments, os.urandom(16))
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
        if not futures.wait(tasks, PATIENCE, futures.FIRST_COMPLETED).done:
            self._check()


def _called(function: Callable[..., Any], arguments: tuple[Any, ...], ticket: bytes) -> Any:
    """``ticket`` only makes the call unique.

    Dask names a task by its arguments, and would confuse a round that is tried again with the one
    that was cancelled.
    """
    return function(*arguments)
