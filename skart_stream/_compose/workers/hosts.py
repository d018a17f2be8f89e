"""The workers of one run, from what the caller passed: an executor, a number, or neither.

Executors have no public way to tell their size or whether they are shut down. This is the only file
that reads their private attributes.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import sys
import time
import weakref
from collections.abc import Callable, Collection, Mapping
from concurrent import futures
from functools import partial
from typing import Any

from skart_stream._base.errors import InvalidArgumentError, WorkerError
from skart_stream._base.inputs import arguments
from skart_stream._compose.workers.calls import PATIENCE, Task, Workers, answer, shut_down
from skart_stream._compose.workers.local import LocalWorkers, starting_processes

_UNKNOWN_SIZE = 64
# An actor's answer takes no callback, and may never come if its worker dies, so it is polled.
_PAUSE = 0.002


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


class Home:
    """A home on a Dask cluster. It is an actor: an object that Dask keeps on one worker."""

    def __init__(self) -> None:
        self._shelf: dict[str, Any] = {}

    def answer(self, call: bytes) -> bytes:
        return answer(call, self._shelf)


class ActorWorkers(Workers):
    """Spreads the homes evenly over the workers. A Dask worker runs one actor at a time."""

    def __init__(
        self, client: Any, options: Mapping[str, Any], size: int, check: Callable[[], None]
    ) -> None:
        """``options`` are those of ``client.get_executor``. ``check`` raises if it is shut down."""
        self._client, self._options, self.size, self._check = client, options, size, check
        self._actors: dict[str | None, Any] = {}  # Dask's future of each home's actor.
        self._answers: dict[Task, Any] = {}  # None until the actor exists and has been called.

    def submit(self, call: Callable[..., Any], home: str | None = None) -> futures.Future[Any]:
        self._check()
        task = Task(call, home)
        self._answers[task] = None
        return task

    def release(self, home: str | None) -> None:
        # Dropping the future is not enough, since each handle on the actor holds another.
        with contextlib.suppress(Exception):  # It may be gone already, or its client closed.
            self._actors.pop(home).cancel()

    def close(self) -> None:
        self._answers.clear()
        for home in list(self._actors):
            self.release(home)

    def _attend(self, tasks: Collection[futures.Future[Any]]) -> None:
        for task in list(self._answers):
            if task.home not in self._actors:
                self._actors[task.home] = self._new_actor()
            if self._actors[task.home].cancelled():
                raise shut_down()
            try:
                reply = self._reply(task)
            except Exception as error:  # A model's own error comes as a reply, so this is Dask's.
                self._check()
                self.release(task.home)
                self._answers[task] = None
                if not task.survives_death(f"Dask says: {error}"):
                    del self._answers[task]
                continue
            if reply is not None:
                del self._answers[task]
                task.answered(reply)
        if not any(task.done() for task in tasks):
            time.sleep(_PAUSE)

    def _new_actor(self) -> Any:
        options = self._options
        if not options.keys() & {"workers", "resources"}:
            # Only among named workers does the scheduler choose the one with the fewest actors.
            everyone = list(self._client.nthreads()) or None
            options = {**options, "workers": everyone, "allow_other_workers": bool(everyone)}
        return self._client.submit(Home, actor=True, **options)

    def _reply(self, task: Task) -> bytes | None:
        """The answer, or None if there is none yet. Raises if the actor has been lost."""
        actor, pending = self._actors[task.home], self._answers[task]
        if pending is None:
            if actor.status != "pending":
                with self._client.as_current():
                    self._answers[task] = actor.result().answer(task.call)
        elif pending.done():
            return bytes(pending.result())
        elif actor.status != "finished":
            raise ConnectionError("the worker that held the model was lost")
        return None
