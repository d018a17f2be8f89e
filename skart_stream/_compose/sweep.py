"""``sweep``: a function's estimates at each point of a grid, saved as plain data as they finish."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base import errors
from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import CheckpointError, InvalidArgumentError, WorkerError, warn
from skart_stream._base.inputs.arguments import generator
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, Estimate, QuantileEstimate, Status
from skart_stream._base.results.verdicts import issue_each
from skart_stream._compose.finished.compare import Change
from skart_stream._compose.workers.calls import Failure, Workers, packed_function, unpacked
from skart_stream._compose.workers.hosts import workers_for
from skart_stream._storage.checkpoint import Snapshot
from skart_stream._storage.files import PathLike
from skart_stream._storage.resumable import Resumable, from_snapshot, snapshot_of

_STALE = Caveat("other_function", "The function has changed since this result was saved.")


class Sweep(Shown, Resumable):
    """A sweep's ``results`` and ``failures``, keyed by a tuple of the ``parameters``' values."""

    __slots__ = ("_fields", "failures", "parameters", "results", "rows", "seed")
    _kind = "Sweep"

    def at(self, /, **point: Any) -> Any:
        """The estimate or ``GroupEstimate`` at one point, as in ``table.at(doctors=9)``."""
        if (key := _key(point, self.parameters)) not in self.results:
            raise KeyError(f"{label(point)} has no result: {self.failures.get(key, 'not run')}")
        return self.results[key]

    def to_frame(self) -> Any:
        """A pandas ``DataFrame``, with a row for each point and ``output``, even if it failed."""
        found, rows = GroupEstimate(_estimates(self)).to_frame().to_dict("index"), []
        for point, name, each in self.rows:
            cells = {"output": name, "status": each, "converged": False}
            cells |= found.get(label(point, name), {})
            rows.append(point | {k + "_result" * (k in point): x for k, x in cells.items()})
        return errors.require("pandas", extra="pandas").DataFrame(rows)

    def __repr__(self) -> str:
        return str(self)

    def _report(self) -> Report:
        gaps = [f"{label(point)} {x}" for point, _, x in self.rows if isinstance(x, str)]
        return Report(_estimates(self), notes=gaps)

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._kind, self._fields)

    def _restore(self, snapshot: Snapshot) -> None:
        self._fields = fields = snapshot.fields
        self.parameters, self.seed = tuple(map(str, fields["parameters"])), int(fields["seed"])
        self.results: dict[tuple[Any, ...], Any] = {}
        self.failures: dict[tuple[Any, ...], BaseException] = {}
        self.rows: list[tuple[dict[str, Any], str, Any]] = []  # Point, output, estimate or why not.
        for entry in fields["points"]:
            key = _key(entry["at"], self.parameters)
            found: dict[str, Any] = {"": str(entry.get("error", "not run"))}
            if "outputs" in entry:
                doubts = [_STALE] * (entry["function"] != fields["function"])
                found = {name: _estimate(x, doubts) for name, x in entry["outputs"].items()}
                self.results[key] = found[""] if [*found] == [""] else GroupEstimate(found)
            elif "error" in entry:
                self.failures[key] = WorkerError(entry["error"])
            self.rows += [(dict(zip(self.parameters, key, strict=True)), *x) for x in found.items()]
        repr(self), GroupEstimate(_estimates(self)).to_dict()  # Refuses what cannot be shown.


def sweep(
    function: Callable[..., Any],
    points: Any,
    *,
    rng: Any = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Sweep:
    """Call ``function(rng, **point)`` at each point, for an estimate or a dictionary of them.

    ``points`` maps each parameter to its values, or is a list of dictionaries. Every point gets
    ``default_rng(table.seed)``. The last three arguments are as in ``ParallelRuns.run``.
    """
    names, asked = _grid(points)
    data, state = packed_function(function, "function"), _resumed(checkpoint, names, rng)
    # One death breaks a process pool. With homes, processes that can be replaced stand in for it.
    hosts = workers_for(executor, workers, homes=isinstance(executor, ProcessPoolExecutor))
    fields, failures = state.fields, dict[Any, BaseException]()
    saved = {_key(each["at"], names): each for each in fields["points"] if "outputs" in each}
    entries = {key: saved.get(key, {}) | {"at": point} for key, point in asked.items()}
    # The checkpoint shares the entries, which are filled in below, and keeps other grids' results.
    kept = [*entries.values(), *(each for key, each in saved.items() if key not in asked)]
    fields.update(parameters=names, function=_fingerprint(function), points=kept)
    save: Any = partial(from_snapshot(Sweep, state).save, checkpoint) if checkpoint else lambda: 0
    save()  # A path that cannot be written is found before any work is done.
    calls = {k: partial(_outputs, data, fields["seed"], asked[k]) for k in asked if k not in saved}
    bar = errors.require("tqdm.auto", extra="progress").tqdm if progress else lambda x, total: x
    with contextlib.closing(hosts):
        for key, answer in bar(_answers(hosts, calls), total=len(calls)):
            if isinstance(answer, BaseException):
                entries[key]["error"] = f"FAILED with {type(answer).__name__}: {answer}"
                failures.setdefault(key, answer).add_note(f"At {label(asked[key])}.")
            else:
                entries[key].update(outputs=answer, function=fields["function"])
            save()
    fields["points"] = list(entries.values())
    table = from_snapshot(Sweep, state)
    table.failures.update(failures)  # The errors themselves, of which only the text is saved.
    for point, _, each in table.rows:
        if isinstance(each, str):
            warn(f"At {label(point)}: {each}")
    issue_each({name: each.warnings for name, each in _estimates(table).items()}, "At")
    return table


def _resumed(checkpoint: PathLike | None, names: list[str], rng: Any) -> Snapshot:
    """The saved state if there is one and it fits these arguments, or else an empty one."""
    drawn = generator(rng).integers(2**63)
    seed = int(rng if isinstance(rng, int | np.integer) else drawn)
    if not (checkpoint and os.path.exists(checkpoint) and os.path.getsize(checkpoint)):
        return Snapshot("Sweep", {"seed": seed, "points": []})
    old = Sweep.load(checkpoint)
    if set(old.parameters) != set(names) or (rng is not None and seed != old.seed):
        made = f"the parameters {list(old.parameters)} and rng={old.seed}"
        raise CheckpointError(f"{checkpoint} was made with {made}. Use those, or another file.")
    return snapshot_of(old)


def _fingerprint(function: Callable[..., Any]) -> int:
    """A number that changes with the function's source, or with the settings bound to it."""
    enclosed = [each.cell_contents for each in getattr(function, "__closure__", None) or ()]
    settings = [each for each in enclosed if isinstance(each, int | float | str | tuple)]
    text = re.sub(r" at 0x\w+", "", repr([function, settings]))
    with contextlib.suppress(OSError, TypeError):  # One typed at a prompt has no source.
        text += inspect.getsource(getattr(function, "func", function))
    return zlib.crc32(ascii(text).encode())


def _estimates(table: Sweep) -> dict[str, Any]:
    return {label(point, name): x for point, name, x in table.rows if not isinstance(x, str)}


def label(point: Mapping[str, Any], output: str = "") -> str:
    return " ".join([*(f"{name}={value!r}" for name, value in point.items()), output]).strip()


def _grid(points: Any) -> tuple[list[str], dict[Any, dict[str, Any]]]:
    if isinstance(points, Mapping):
        axes = (x if np.iterable(x) and not isinstance(x, str) else [x] for x in points.values())
        points = [dict(zip(points, x, strict=True)) for x in itertools.product(*axes)]
    grid = list(points) if np.iterable(points) else []
    if not grid or not all(isinstance(x, Mapping) and {*map(type, x)} == {str} for x in grid):
        raise InvalidArgumentError("Give a grid, such as {'n': [1, 2]}, or a list of dictionaries.")
    keys = dict.fromkeys(_key(point, grid[0]) for point in grid)  # Equal points count once.
    return list(grid[0]), {key: dict(zip(grid[0], key, strict=True)) for key in keys}


def _key(point: Mapping[str, Any], names: Any) -> tuple[Any, ...]:
    if set(point) != set(names):
        raise InvalidArgumentError(f"Each point must name {list(names)}, not {list(point)}.")
    return tuple(_plain(point[name]) for name in names)


def _plain(value: Any) -> Any:
    """A parameter's value as it will come back from a checkpoint."""
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value
    if type(value) in (list, tuple):
        return tuple(map(_plain, value))
    if type(value) not in (type(None), bool, int, float, str) or value != value:
        advice = "Use numbers, strings, None or tuples, and let the function look up anything else."
        raise InvalidArgumentError(f"{value!r:.60} cannot be saved as a parameter. {advice}")
    return value


def _answers(hosts: Workers, calls: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Each point with its outputs or its error, as they finish."""
    for batch in (batches := [list(calls)]):
        tasks = {hosts.submit(calls[key]): key for key in batch}
        while tasks:
            hosts.wait(tasks)
            for task in [each for each in tasks if each.done()]:
                key, answer = tasks.pop(task), task.exception() or task.result()
                if task.exception() and len(batch) > 1 and not isinstance(answer, WorkerError):
                    batches.append([key])  # Dask blames a death on all of that worker's tasks.
                else:
                    yield key, answer.rebuilt() if isinstance(answer, Failure) else answer


def _outputs(function: bytes, seed: int, point: Mapping[str, Any]) -> Any:
    """On a worker: the estimates as plain data. It is the parent that issues their warnings."""
    try:
        with errors.silence():
            found = unpacked(function)(np.random.default_rng(seed), **point)
        group = found if isinstance(found, Mapping) and found else {"": found}
        if not all(isinstance(x, Estimate | QuantileEstimate | Change) for x in group.values()):
            raise TypeError(f"Return estimates of means, quantiles or changes, not {found!r:.80}.")
        records = {str(name): attrs.asdict(each) for name, each in group.items()}
        return json.loads(json.dumps(records, default=np.generic.item))
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def _estimate(fields: Mapping[str, Any], doubts: list[Caveat]) -> Any:
    warnings = *(Caveat(str(x["code"]), str(x["message"])) for x in fields["warnings"]), *doubts
    sides = {side: _estimate(fields[side], []) for side in ("old", "new") if side in fields}
    kind = Change if sides else QuantileEstimate if "p" in fields else Estimate
    return kind(**{**fields, **sides, "status": Status(fields["status"]), "warnings": warnings})
