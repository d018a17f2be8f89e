"""A pool of local processes that, unlike ``ProcessPoolExecutor``, can send a call to a chosen one.

A model that cannot be pickled can never move to an idle process. So homes are spread over more
processes than there are cores, and only ``size`` of them work at a time. Any core can then take any
model's next round, and the last two systems of a selection seldom have to wait for each other.

Each process answers calls over a pipe, and ends when its parent does.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from multiprocessing import connection
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeAlias

from skart_stream._base.errors import WorkerError
from skart_stream._compose.workers.calls import PATIENCE, Task, Workers, answer

# The multiprocessing context that starts a process, and any function that the process calls first.
Launch: TypeAlias = tuple[Any, Callable[[], object] | None]

_GRACE = 5.0  # Seconds for an idle worker to flush its files and leave.
_PROCESSES_PER_CORE = 4
_MOST_ON_WINDOWS = 61  # It cannot wait for more at once.
_MAIN_GUARD = ' A script must start its run under if __name__ == "__main__":'


@contextlib.contextmanager
def starting_processes(context: Any) -> Iterator[None]:
    """Unless it is forked, a new process first runs the caller's script, and may die of it."""
    main = vars(sys.modules["__main__"])
    # A script from standard input claims the file "<stdin>". Without that, it is like a notebook.
    path = main.get("__file__")
    if hidden := path and not os.path.isfile(path) and context.get_start_method() != "fork":
        del main["__file__"]
    try:
        yield
    except (ConnectionError, EOFError) as error:
        raise WorkerError(f"A worker died as it started ({error}).{_MAIN_GUARD}") from error
    finally:
        if hidden:
            main["__file__"] = path


class _Child:
    """The parent's end. ``task`` is the call under way, and ``homes`` are those that live here."""

    def __init__(self, context: Any, prepare: Callable[[], object] | None) -> None:
        self.task: Task | None = None
        self.homes: set[str] = set()
        self.pipe, far_end = context.Pipe()
        # Not a daemon, since a daemon's model could start no process of its own.
        self._process: BaseProcess = context.Process(target=_serve, args=(far_end, prepare))
        with far_end, starting_processes(context):
            self._process.start()
        # Unlike weakref.finalize, this is sure to run before Python waits for its children at exit,
        # and never runs in a forked child.
        self._end = multiprocessing.util.Finalize(
            self, _end, (self._process, self.pipe), exitpriority=0
        )

    def begin(self, task: Task) -> None:
        self.task = task
        with contextlib.suppress(OSError):  # If it has died, ``reply`` says so.
            self.pipe.send((task.home, task.call, self.homes))

    def reply(self) -> bytes | None:
        """The answer, or None if there is none yet. Raises ``EOFError`` if the process has died."""
        alive = self._process.is_alive()
        with contextlib.suppress(OSError):
            if self.pipe.poll():
                data: bytes = self.pipe.recv_bytes()
                return data
            if alive:
                return None
        raise EOFError

    def dismiss(self) -> None:
        """Ask it to leave, if it is idle. That is quick, so many can be leaving at once."""
        if self.task is None:
            with contextlib.suppress(OSError):
                self.pipe.send(None)

    def end(self, *, patiently: bool) -> int | None:
        """See that it has gone, and return its exit code."""
        try:
            self._process.join(_GRACE if patiently else 0)
        finally:
            self._end()
        return self._process.exitcode


def _end(process: BaseProcess, pipe: Connection) -> None:
    process.kill()
    process.join()
    pipe.close()


def _serve(pipe: Connection, prepare: Callable[[], object] | None) -> None:
    # Ctrl-C reaches every process of the terminal, and is for the parent to act on. And a handler
    # of the parent's, which might save a checkpoint, must not run in a fork of it.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), daemon=True).start()
    if prepare is not None:
        prepare()
    shelves: dict[str, dict[str, Any]] = {}
    with contextlib.suppress(EOFError, ConnectionError):
        while message := pipe.recv():
            home, call, homes = message
            shelves = {name: shelves.get(name, {}) for name in homes}
            pipe.send_bytes(answer(call, shelves.get(home)))


def _exit_with_parent(parent_id: int) -> None:
    # Each sign can fail alone. Another fork of the parent keeps is_alive() true, getppid() never
    # changes on Windows or under a fork server, and a dead process has an id until it is reaped.
    parent: Any = multiprocessing.parent_process()
    with contextlib.suppress(ProcessLookupError):
        while parent.is_alive() and os.getppid() == parent_id:
            if sys.platform != "win32":
                os.getpgid(parent.pid)
            parent.join(1.0)
    os._exit(1)


class LocalWorkers(Workers):
    """Starts processes as calls need them, and replaces any that dies."""

    def __init__(self, size: int | None, launch: Launch, check: Callable[[], None]) -> None:
        """``size`` is by default every usable core. ``check`` raises if the work is to stop."""
        if size is None:  # A batch system or taskset may have limited the cores.
            affinity = getattr(os, "sched_getaffinity", None)
            size = len(affinity(0)) if affinity else os.cpu_count() or 1
        self.size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self._launch, self._check = launch, check
        self._processes: list[_Child] = []
        self._queue: list[Task] = []

    def submit(self, call: Callable[..., Any], home: str | None = None) -> Future[Any]:
        self._check()
        task = Task(call, home)
        self._queue.append(task)
        self._dispatch()
        return task

    def release(self, home: str) -> None:
        for process in [each for each in self._processes if home in each.homes]:
            process.homes.remove(home)
            if not process.homes and process.task is None:
                self._processes.remove(process)
                process.dismiss()
                process.end(patiently=True)

    def close(self) -> None:
        processes, self._processes, self._queue = self._processes, [], []
        for process in processes:
            process.dismiss()
        for process in processes:
            process.end(patiently=process.task is None)

    def _attend(self, tasks: Collection[Future[Any]]) -> None:
        busy = {process: process.task for process in self._processes if process.task}
        connection.wait([process.pipe for process in busy], PATIENCE)
        for process, task in busy.items():
            try:
                reply = process.reply()
            except EOFError:
                self._processes.remove(process)
                code = process.end(patiently=True)
                # Python exits with 1 when a new process imports a script that starts a run.
                if task.survives_death(f"exit code {code}", _MAIN_GUARD if code == 1 else ""):
                    self._queue.insert(0, task)
                continue
            if reply is not None:
                process.task = None
                task.answered(reply)
        self._dispatch()

    def _dispatch(self) -> None:
        """Begin the earliest calls whose processes are free."""
        free = self.size - sum(process.task is not None for process in self._processes)
        for task in list(self._queue):
            if not free:
                return
            process = self._process_for(task.home)
            if process.task is None:
                self._queue.remove(task)
                process.begin(task)
                free -= 1

    def _process_for(self, home: str | None) -> _Child:
        if home is None:
            return next((x for x in self._processes if x.task is None), None) or self._new()
        for process in self._processes:
            if home in process.homes:
                return process
        if len(self._processes) < _PROCESSES_PER_CORE * self.size:
            process = self._new()
        else:
            process = min(self._processes, key=lambda each: len(each.homes))
        process.homes.add(home)
        return process

    def _new(self) -> _Child:
        self._processes.append(_Child(*self._launch))
        return self._processes[-1]
