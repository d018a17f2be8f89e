"""Homes on a Dask cluster. Each is an actor: an object that Dask keeps on one worker."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from typing import Any

from skart_stream._compose.workers.calls import Task, Workers, answer, shut_down

# An actor's answer takes no callback, and may never come if its worker dies, so it is polled.
_PAUSE = 0.002


class Home:
    """The actor."""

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

    def submit(self, call: Callable[..., Any], home: str | None = None) -> Future[Any]:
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

    def _attend(self, tasks: Collection[Future[Any]]) -> None:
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
