"""Runs replications on workers ahead of need, and gives their results in a fixed order."""

from __future__ import annotations

import collections
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._compose.workers.base import Workers
from skart_stream._compose.workers.parcels import Failure, unpacked

# Quick replications are sent several at a time, so that a task takes about this many seconds.
_TASK_SECONDS = 0.05
_LARGEST_TASK = 1000
# For each worker: tasks under way, and tasks whose results may wait behind a slow one.
_UNDER_WAY, _AHEAD = 2, 64
_CHECKED = 10  # So many replications are checked for drawing their numbers from elsewhere.


def results_in_order(
    workers: Workers, replicate: bytes, parent: np.random.Generator, most: int
) -> Iterator[Any]:
    """Up to ``most`` results of the pickled ``replicate``, one for each stream yet to be spawned.

    An error is raised only when its replication's turn comes. Taking results as they finish would
    favour the quick replications, and bias the mean.
    """
    tasks: collections.deque[Future[Any]] = collections.deque()
    bits: Any = parent.bit_generator
    kind, seed = type(bits), bits.seed_seq.state
    sent, taken, size = 0, 0, 1
    while taken < most:
        under_way = [task for task in tasks if not task.done()]
        room = min(_UNDER_WAY * workers.size - len(under_way), _AHEAD * workers.size - len(tasks))
        for start in range(sent, min(sent + room * size, most), size):
            sent = min(start + size, most)
            tasks.append(workers.submit(_replicated, replicate, kind, seed, range(start, sent)))
            under_way.append(tasks[-1])
        workers.wait([tasks[0], *under_way])
        while tasks and tasks[0].done() and not tasks[0].cancelled():
            results, failure, seconds = tasks.popleft().result()
            yield from results
            if failure:
                raise failure.rebuilt()
            taken += len(results)
            fitting = _TASK_SECONDS * len(results) / max(seconds, 1e-9)
            # Never so large that the work under way at the end is more than the run itself.
            size = max(int(min(fitting, taken / (_UNDER_WAY * workers.size), _LARGEST_TASK)), 1)


def _replicated(
    replicate: bytes, kind: Callable[..., Any], seed: dict[str, Any], numbers: range
) -> tuple[list[Any], Failure | None, float]:
    """On a worker: the results up to the first error, that error, and the time taken."""
    function, results, failure = unpacked(replicate), [], None
    skipped = seed["n_children_spawned"] + numbers.start
    children = np.random.SeedSequence(**seed | {"n_children_spawned": skipped}).spawn(len(numbers))
    start = time.perf_counter()
    try:
        for number, child in zip(numbers, children, strict=True):
            stream = np.random.Generator(kind(child))
            before = _use_of(stream) if number < _CHECKED else None
            result = function(stream)
            if before and _use_of(stream) == before:
                _require_repeatable(result, function(stream))
            results.append(result)
    except Exception as error:
        failure = Failure.of(error)
    return results, failure, time.perf_counter() - start


def _use_of(stream: np.random.Generator) -> bytes:
    """It changes if the stream is drawn from or spawns another."""
    bits: Any = stream.bit_generator
    return pickle.dumps((bits.state, bits.seed_seq.n_children_spawned))


def _require_repeatable(first: object, second: object) -> None:
    """For a function that left its stream alone. Any other source is copied to every worker."""
    if repr(first) != repr(second):
        raise InvalidArgumentError(
            "replicate gives random results without using the generator that it is given. Each "
            "worker would repeat the same numbers, and they would count twice. Draw only from that "
            "generator, or seed the model from it."
        )
