"""Kills, failing disks, rival writers and interrupts. None may cost a bit of the answer.

Each trial returns its counts, and raises AssertionError at the first loss. They need fork.
"""

from __future__ import annotations

import argparse
import contextlib
import copy
import errno
import io
import itertools
import mmap
import multiprocessing
import os
import random
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import attrs
import numpy as np

import skart_stream
from skart_stream import (
    AdaptiveSession,
    ControlledSession,
    FormulaSession,
    Labatch,
    LabatchGroup,
    ParallelRuns,
    PooledSession,
    QuantileSession,
    SBatchSession,
    Selection,
    SessionGroup,
    SkartSession,
    SkartWarning,
    Sweep,
    TimeWeighted,
    baselines,
    processes,
    sweep,
)
from skart_stream._cli.main import main as command_line
from skart_stream._storage import resumable
from skart_stream.classical import SequentialReplications
from skart_stream.readers._io import input as _input

LENGTH = 20_000
VALUES = processes.create("mm1_wait_50", rng=0)(LENGTH)
TIMES = np.cumsum(np.random.default_rng(1).exponential(size=LENGTH))
TABLE = np.column_stack([VALUES, VALUES > 1])
GOAL = {"relative_precision": 0.01, "max_observations": LENGTH}

_FORK = multiprocessing.get_context("fork")
_NOBODY = 65534


@attrs.frozen
class Subject:
    """A class that can be saved, and the columns of data that its ``feed`` takes."""

    make: Callable[[], Any]
    columns: tuple[np.ndarray, ...] = (VALUES,)
    review: int = 1280  # A length at which it does some work.

    def feed(self, target: Any, start: int, stop: int = LENGTH) -> Any:
        target.feed(*(column[start:stop] for column in self.columns), start=start)
        return target

    def add(self, target: Any, start: int, stop: int) -> None:
        add = target.record if isinstance(target, TimeWeighted) else target.add
        for row in zip(*(column[start:stop].tolist() for column in self.columns), strict=True):
            add(*row)

    def fed(self, stop: int = LENGTH) -> Any:
        return self.feed(self.make(), 0, stop)

    def load(self, path: Path) -> Any:
        return type(self.make()).load(path)


class Systems(Subject):
    """A selection, whose systems are named after the columns."""

    def feed(self, target: Any, start: int, stop: int = LENGTH) -> Any:
        for name, column in enumerate(self.columns):
            target.feed(name, column[start:stop], start=start)
        return target

    def add(self, target: Any, start: int, stop: int) -> None:
        for position in range(start, stop):
            self.feed(target, position, position + 1)


class _AtOnce(ThreadPoolExecutor):
    """Runs each task in the caller's thread, so that an interrupt can land in a worker's code."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(task(*arguments))
        return future


class Rounds(Subject):
    """Parallel runs, which make their own data. They go on to each review up to ``stop``."""

    def feed(self, target: Any, start: int, stop: int = LENGTH) -> Any:
        executor = _AtOnce(1)
        while not target.done and target.outcome.total <= stop:
            target.step(executor)
        return target

    add = feed

    def load(self, path: Path) -> Any:
        return ParallelRuns.load(path, trusted=True)


def _queue(rng: np.random.Generator) -> Any:
    return processes.create("mm1_wait_50", rng=rng)


class Controlled(Subject):
    """Its stream is idle, since the trials cut and replay the values at will."""

    def feed(self, target: Any, start: int, stop: int = LENGTH) -> Any:
        target.stream("luck", random.Random(0))  # As a program does after loading.
        return super().feed(target, start, stop)


_COPIES = partial(ParallelRuns, _queue, copies=2, rng=0)

SUBJECTS = {
    "skart": Subject(partial(SkartSession, **GOAL)),
    "sbatch": Subject(partial(SBatchSession, **GOAL), review=16_384),
    "adaptive": Subject(partial(AdaptiveSession, **GOAL), review=9600),
    "labatch": Subject(partial(Labatch, LENGTH), review=LENGTH // 2),
    "replications": Subject(partial(SequentialReplications, **GOAL), review=10),
    "time-weighted": Subject(
        lambda: TimeWeighted(SkartSession(**GOAL), interval=0.7),
        (TIMES, VALUES),
        review=int(np.searchsorted(TIMES, 1280 * 0.7)),
    ),
    "group": Subject(
        lambda: SessionGroup({"wait": SkartSession(**GOAL), "long": SkartSession()}), (TABLE,)
    ),
    "quantile": Subject(partial(QuantileSession, 0.9, **GOAL), review=8192),
    "formula": Subject(partial(FormulaSession, "var(a) / mean(b)", **GOAL), (TABLE,), review=6400),
    "pooled": Subject(
        partial(PooledSession, 2, **GOAL), (np.column_stack([VALUES, VALUES[::-1]]),), review=6400
    ),
    "threshold": Subject(partial(AdaptiveSession, threshold=1.05), review=6400),
    "period": Subject(partial(AdaptiveSession, period=24.5, **GOAL), review=6400),
    "controlled": Controlled(partial(ControlledSession, **GOAL), review=6400),
    "sampled": Subject(
        lambda: TimeWeighted(QuantileSession(0.9, **GOAL), interval=0.7, sample=True),
        (TIMES, VALUES),
        review=int(np.searchsorted(TIMES, 6400 * 0.7)),
    ),
    "quantile-selection": Systems(
        partial(Selection, [0, 1], indifference=0.5, session=QuantileSession(0.9)),
        (VALUES, VALUES[::-1] + 0.5),
        review=6400,
    ),
    "selection": Systems(
        partial(Selection, [0, 1], indifference=0.1), (VALUES, VALUES[::-1] + 0.1), review=6400
    ),
    "dated": Subject(
        lambda: TimeWeighted(SkartSession(**GOAL), interval=np.timedelta64(700, "ms")),
        (np.datetime64("2024-01-01", "us") + (1e6 * TIMES).astype(int), VALUES),
        review=int(np.searchsorted(TIMES - TIMES[0], 1280 * 0.7)),
    ),
    "asap3": Subject(partial(baselines.ASAP3Session, **GOAL), review=4096),
    "wassp": Subject(partial(baselines.WASSPSession, **GOAL), review=4096),
    "law-carson": Subject(partial(baselines.LawCarsonSession, **GOAL), review=800),
    "heidelberger-welch": Subject(partial(baselines.HeidelbergerWelchSession, **GOAL), review=3000),
    "labatch-group": Subject(
        partial(LabatchGroup, LENGTH, ["wait", "long"]), (TABLE,), review=LENGTH // 2
    ),
    "parallel": Rounds(partial(_COPIES, **GOAL), review=2560),
    "parallel-quantile": Rounds(
        partial(_COPIES, session=QuantileSession(0.9, **GOAL), build_in_workers=True), review=12_800
    ),
}


def state(target: Any) -> tuple[object, bytes]:
    return target.outcome, target.to_bytes()


@cache
def unbroken(name: str) -> tuple[object, bytes]:
    return state(SUBJECTS[name].fed())


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def command(*arguments: object, piped: bytes = b"") -> tuple[int, str, str]:
    """The exit code, output and errors of the command line. It reads in many small blocks."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.multiple(sys, stdin=io.TextIOWrapper(io.BytesIO(piped)), stdout=out, stderr=err),
        mock.patch.object(_input, "_READ", 1 << 13),
    ):
        return command_line(list(map(str, arguments))), out.getvalue(), err.getvalue()


def csv_text(rows: int) -> bytes:
    lines = (f"{t:.4f},{x:.4f},{x > 1:d}\n" for t, x in zip(TIMES[:rows], VALUES, strict=False))
    return f"time,wait,long\n{''.join(lines)}".encode()


@contextlib.contextmanager
def _child(job: Callable[[], object]) -> Iterator[Any]:
    """A process that does not outlive the block."""
    child = _FORK.Process(target=job)
    child.start()
    try:
        yield child
    finally:
        child.kill()
        child.join()


def _killed(job: Callable[[], object], delay: float, folder: Path) -> Counter[str]:
    """SIGKILL the job so long after it starts, and say what it was doing."""
    writing, started, write = mmap.mmap(-1, 1), _FORK.Semaphore(0), resumable.write_atomically

    def flagged(*arguments: Any) -> None:
        writing[0] = 1
        write(*arguments)
        writing[0] = 0

    def run() -> None:
        with mock.patch.object(resumable, "write_atomically", flagged):
            started.release()
            job()

    with _child(run) as child:
        started.acquire()
        child.join(delay)
    assert child.exitcode in (0, -signal.SIGKILL)
    return Counter(
        {
            "kills": int(child.exitcode != 0),
            "inside a write": writing[0],
            "leaving a temporary file": len(list(folder.glob(".*.tmp"))),
        }
    )


def _duration(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def kills(count: int, rng: random.Random) -> Counter[str]:
    """Kill a process that feeds and saves by turns, and carry on from what it left."""

    def job(subject: Subject, path: Path) -> None:
        target = subject.make()
        for start in range(0, LENGTH, 2000):
            subject.feed(target, start, start + 2000).metadata["next"] = start + 2000
            target.save(path)

    counts, durations = Counter[str](), dict[str, float]()
    for name, subject in itertools.cycle(SUBJECTS.items()):
        if counts["kills"] >= count:
            break
        with scratch() as folder:
            path, first, expected = folder / "run.skart", subject.make(), unbroken(name)
            if name not in durations:
                durations[name] = _duration(partial(job, subject, path))
            first.save(path)
            delay = rng.uniform(0, durations[name])
            counts.update(_killed(partial(job, subject, path), delay, folder))
            resumed = subject.load(path)
        assert state(subject.feed(resumed, resumed.metadata.pop("next", 0))) == expected, name
    return counts


def watch_kills(count: int, rng: random.Random) -> Counter[str]:
    """Kill ``watch --checkpoint`` while it saves after every block, and run it again."""
    rows, counts, expected, durations = 4000, Counter[str](), {}, {}
    text = csv_text(rows)
    ways = ["FILE -c wait", "FILE", "FILE --time-column time --interval 0.5", "-"]

    def watch(way: str, folder: Path) -> tuple[int, str, bytes]:
        file, *flags = way.split()
        flags += ["-r", "1e-6", "--max-observations", rows * (2 if "--interval" in way else 1)]
        flags += ["--json", "--save-every", "1e-9", "--checkpoint", folder / "run.skart"]
        code, out, _ = command("watch", table if file == "FILE" else file, *flags, piped=text)
        return code, out, (folder / "run.skart").read_bytes()

    with scratch() as home:
        (table := home / "run.csv").write_bytes(text)
        for way in ways:
            with scratch() as first, scratch() as second:
                expected[way] = watch(way, first)
                durations[way] = _duration(partial(watch, way, second))
        for way in itertools.cycle(ways):
            if counts["kills"] >= count:
                break
            with scratch() as folder:
                # The first third goes on judging the layout, when there is nothing to lose.
                delay = rng.uniform(durations[way] / 3, durations[way])
                found = _killed(partial(watch, way, folder), delay, folder)
                found["after the first save"] = found["kills"] * (folder / "run.skart").exists()
                counts.update(found)
                durations[way] *= 1.01 if found["kills"] else 0.9  # The machine's load may change.
                assert watch(way, folder) == expected[way], way
    return counts


def _point(rng: np.random.Generator, size: int, kind: str) -> Any:
    """An estimate, a group with a quantile, or for too few values an error or a warning."""
    values = _queue(rng)(size)
    if kind == "mean":
        return skart_stream.nskart(values)
    return skart_stream.summarize({"wait": values}, quantiles=[0.9])


def swept(path: Path | None = None) -> Sweep:
    grid = {"size": [30, 2000, 3000], "kind": ["mean", "group"]}
    with ThreadPoolExecutor(1) as executor:
        return sweep(_point, grid, rng=0, checkpoint=path, executor=executor)


def sweep_kills(count: int, rng: random.Random) -> Counter[str]:
    """Kill a sweep, which saves after every point, and run it again."""
    counts, expected = Counter[str](), swept().to_bytes()
    with scratch() as folder:
        duration = _duration(partial(swept, folder / "run.skart"))
    while counts["kills"] < count:
        with scratch() as folder:
            path = folder / "run.skart"
            counts.update(_killed(partial(swept, path), rng.uniform(0, duration), folder))
            counts["points kept"] += len(Sweep.load(path).results) if path.exists() else 0
            assert swept(path).to_bytes() == path.read_bytes() == expected
    return counts


def _fails_cleanly(target: Any, path: Path, hinder: Callable[[], object], code: int) -> None:
    """In a child that has been hindered, a save must fail by name, and change no file."""

    def job() -> None:
        hinder()
        path.read_bytes()  # The folder is within reach, so only the writing can fail.
        try:
            target.save(path)
        except OSError as error:
            sys.exit((error.errno, error.filename) != (code, str(path)))
        sys.exit("The save did not fail.")

    before = path.read_bytes()
    with _child(job) as child:
        child.join()
    assert (child.exitcode, list(path.parent.iterdir()), path.read_bytes()) == (0, [path], before)


def bad_disks(count: int, rng: random.Random) -> Counter[str]:
    """Save where there is room for only part of the file, and to a read-only folder."""

    def fill(room: int) -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    def lose_privileges() -> None:
        if os.getuid() == 0:  # Root may write anywhere.
            os.setuid(_NOBODY)

    for subject in itertools.islice(itertools.cycle(SUBJECTS.values()), count):
        with scratch() as folder:
            path, later = folder / "run.skart", subject.fed(2000)
            subject.fed(1000).save(path)
            size = len(later.to_bytes())
            room = rng.choice([0, size - 1, rng.randrange(size), rng.randrange(size)])
            _fails_cleanly(later, path, partial(fill, room), errno.EFBIG)
            path.chmod(0o644)
            folder.chmod(0o555)
            _fails_cleanly(later, path, lose_privileges, errno.EACCES)
            folder.chmod(0o700)
    return Counter({"full disks": count, "read-only folders": count})


def rivals(count: int, rng: random.Random) -> Counter[str]:
    """Two processes save to one path, so many times each, while a third loads from it."""
    sessions = [
        Subject(partial(SkartSession, **GOAL)).fed(rng.randrange(1, LENGTH)) for _ in range(2)
    ]
    whole, counts = [session.to_bytes() for session in sessions], Counter(saves=2 * count)

    def job(session: SkartSession) -> None:
        for _ in range(count):
            session.save(path)

    with scratch() as folder, contextlib.ExitStack() as stack:
        sessions[0].save(path := folder / "run.skart")
        writers = [stack.enter_context(_child(partial(job, session))) for session in sessions]
        running, last = True, 0
        while running:
            running = any(writer.is_alive() for writer in writers)
            found = SkartSession.load(path).to_bytes()
            assert found in whole
            counts.update({"loads": 1, "changes of writer seen": int(whole.index(found) != last)})
            last = whole.index(found)
        assert ([writer.exitcode for writer in writers], list(folder.iterdir())) == ([0, 0], [path])
    return counts


def _calls(name: str) -> Iterator[tuple[int, Callable[[Any], object]]]:
    """Calls to interrupt, each with the length to feed before it. They all cross a review."""
    subject = SUBJECTS[name]
    start = subject.review - 3
    yield start, partial(subject.feed, start=start)
    yield start, partial(subject.add, start=start, stop=start + 6)
    yield LENGTH - 2, partial(subject.add, start=LENGTH - 2, stop=LENGTH)


def _check_recovery(name: str, target: Any, start: int) -> None:
    """Both the object and a checkpoint taken just after the interrupt must carry on."""
    for each in copy.copy(target), target:  # A copy goes through a checkpoint.
        assert state(SUBJECTS[name].feed(each, start)) == unbroken(name), name


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    # An interrupt can skip the exit of numpy's with block, or land in a finaliser and be dropped.
    with (
        np.errstate(),
        mock.patch.object(sys, "unraisablehook"),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def _lines_run(call: Callable[[], object], interrupt_at: int = -1) -> list[tuple[str, int]]:
    """The package's lines in the order that the call runs them, up to any interrupt."""
    lines = []

    def on_line(frame: Any, event: str, _: object) -> Any:
        if event == "line":
            if len(lines) == interrupt_at:
                raise KeyboardInterrupt
            lines.append((frame.f_code.co_filename, frame.f_lineno))
        return on_line

    def on_call(frame: Any, *_: object) -> Any:
        return on_line if frame.f_code.co_filename.startswith(skart_stream.__path__[0]) else None

    tracer = sys.gettrace()
    with _interruptible():
        sys.settrace(on_call)
        call()
    sys.settrace(tracer)
    return lines


def line_interrupts(count: int, rng: random.Random) -> Counter[str]:
    """Raise KeyboardInterrupt at the first, the last and one other visit to each line of a call.

    ``count`` limits the interrupts for one call.
    """
    counts = Counter[str]()
    for name, subject in SUBJECTS.items():
        for start, call in _calls(name):
            visits = defaultdict(list)
            for step, line in enumerate(_lines_run(partial(call, subject.fed(start)))):
                visits[line].append(step)
            steps = {s for each in visits.values() for s in (each[0], each[-1], rng.choice(each))}
            for step in rng.sample(sorted(steps), min(count, len(steps))):
                _lines_run(partial(call, target := subject.fed(start)), step)
                _check_recovery(name, target, start)
            counts.update({"lines": len(visits), "interrupted": min(count, len(steps))})
    return counts


def signal_interrupts(count: int, rng: random.Random) -> Counter[str]:
    """Have a timer's signal raise KeyboardInterrupt, as Ctrl-C does, in so many calls."""
    counts = Counter[str]()
    cases = [(name, *case) for name in SUBJECTS if unbroken(name) for case in _calls(name)]
    durations = [_duration(partial(call, SUBJECTS[name].fed(start))) for name, start, call in cases]

    def interrupt(*_: object) -> None:
        counts["interrupted"] += 1
        raise KeyboardInterrupt

    handler = signal.signal(signal.SIGALRM, interrupt)
    try:
        for (name, start, call), duration in itertools.cycle(zip(cases, durations, strict=True)):
            if counts["interrupted"] >= count:
                break
            target = SUBJECTS[name].fed(start)
            with _interruptible():
                try:
                    signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, duration))
                    call(target)
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
            _check_recovery(name, target, start)
    finally:
        signal.signal(signal.SIGALRM, handler)
    return counts


TRIALS = {
    "kills": (kills, 1000),
    "watch-kills": (watch_kills, 1000),
    "sweep-kills": (sweep_kills, 1000),
    "bad-disks": (bad_disks, 200),
    "rivals": (rivals, 2000),
    "line-interrupts": (line_interrupts, sys.maxsize),
    "signal-interrupts": (signal_interrupts, 2000),
}


def summary(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--subjects", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    parser.add_argument("--count", type=int, help="in place of each trial's full number")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SkartWarning)
    for name in SUBJECTS.keys() - options.subjects:
        del SUBJECTS[name]
    for name in options.only:
        trial, count = TRIALS[name]
        counts = trial(options.count or count, random.Random(options.seed))
        print(f"{name}: {summary(counts)}", flush=True)


if __name__ == "__main__":
    main()
