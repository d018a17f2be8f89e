"""Chooses the workers for what the caller passed: an executor, a number, or neither.

Executors have no public way to tell their size or whether they are shut down. This is the only file
that reads their private attributes.
"""

from __future__ import annotations

import sys
from concurrent import futures
from functools import partial
from typing import Any

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._compose.workers.actors import ActorWorkers
from skart_stream._compose.workers.base import Workers, shut_down
from skart_stream._compose.workers.executors import ExecutorWorkers
from skart_stream._compose.workers.local import Launch, LocalWorkers

_UNKNOWN_SIZE = 64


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
    check_client = partial(_require_running, client)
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


def _require_running(client: Any) -> None:
    if client and client.status in ("closing", "closed"):
        raise shut_down("its Dask client is closed")
