"""``Hosts``: advances a set of models on workers, a round at a time."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from concurrent import futures
from typing import Any, Generic, Self, TypeVar

from skart_stream._compose.workers.choice import workers_for
from skart_stream._compose.workers.models import Resident, Travelling
from skart_stream._summaries.stream import Stream

_Key = TypeVar("_Key")
_Model = TypeVar("_Model", bound=Travelling | Resident)


class Hosts(Generic[_Key]):
    """The workers of one run. It holds only a cache: the caller keeps the models and the streams.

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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit(
        self, key: _Key, model: Travelling | Resident, stream: Stream[Any], length: int
    ) -> futures.Future[Any]:
        if isinstance(model, Travelling):
            return self._workers.submit(model.advanced, stream, length)
        self._residents.add(key)
        return self._workers.submit(model.advanced, stream, length, home=self._name(key))

    def _name(self, key: _Key) -> str:
        return f"{self._noun} {key!r}"
