"""The default pool's size and lifetime, and executors that stop in the middle of a run."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest
from support import eventually, quiet

from skart_stream import InvalidArgumentError, ParallelRuns, SkartWarning, WorkerError
from skart_stream._compose.workers.hosts import workers_for

GOAL = {"copies": 6, "rng": 1, "min_observations": 20_000, "max_round_size": 1280}

SCRIPT = """
import multiprocessing, os, signal, sys, time
from skart_stream import ParallelRuns

def for_ever(n):
    os.write(1, b"%d\\n" % os.getpid())
    while True:
        time.sleep(1)

def make_model(rng):
    return for_ever

def fork_and_die(*_):
    if os.fork():
        os.kill(os.getpid(), signal.SIGKILL)
    os.read(0, 1)  # The fork holds all the parent's pipes open until the test ends.
    os._exit(0)

if __name__ == "__main__":
    # A shell's background job starts with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, fork_and_die)
    multiprocessing.set_start_method(sys.argv[1])
    ParallelRuns(make_model, copies=2).run(workers=2)
"""


class Gated:
    """Noise. From its second round, it says that it has begun and waits for the gate to open."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self.calls = folder, rng, 0

    def __call__(self, n):
        self.calls += 1
        if self.calls > 1:
            (self.folder / "begun").touch()
            assert eventually((self.folder / "open").exists)
        return self.rng.normal(size=n)


class Signing:
    def __init__(self, folder, rng):
        self.folder, self.rng = folder, rng

    def __call__(self, n):
        (self.folder / str(os.getpid())).touch()
        return self.rng.normal(size=n)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Needs CPU affinity.")
def test_the_default_pool_has_a_process_for_each_core_that_it_may_use(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        ParallelRuns(partial(Signing, tmp_path), **GOAL).run()
    finally:
        os.sched_setaffinity(0, cores)
    (worker,) = tmp_path.iterdir()
    assert not psutil.pid_exists(int(worker.name))


@pytest.mark.parametrize(("platform", "size"), [("win32", 61), ("darwin", 128)])
def test_windows_gets_at_most_61_workers(platform, size, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(os, "sched_getaffinity", raising=False)
        patch.setattr(os, "cpu_count", lambda: 128)
        patch.setattr(sys, "platform", platform)
        sizes = [workers_for(None, asked, homes=False).size for asked in (None, 128)]
    assert sizes == [size, size]


@pytest.mark.skipif(sys.platform != "linux", reason="Needs fork and POSIX signals.")
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("SIGTERM", "fork"),
        ("SIGKILL", "spawn"),
        ("SIGINT", "fork"),
        ("SIGKILL", "forkserver"),
        ("SIGUSR1", "forkserver"),
    ],
)
def test_busy_workers_end_with_their_parent(name, start, tmp_path):
    def has_ended(worker):
        try:
            return not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    (tmp_path / "job.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "job.py", start]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as job:
        workers = [psutil.Process(int(job.stdout.readline())) for _ in range(2)]
        job.send_signal(getattr(signal, name))
        job.wait()
        eventually(lambda: all(map(has_ended, workers)))
        left = [worker for worker in workers if not has_ended(worker)]
        for worker in left:
            worker.kill()
    assert left == []


@pytest.mark.parametrize("resident", [False, True])
@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_run_ends_when_its_executor_is_shut_down(kind, resident, tmp_path):
    make = partial(ParallelRuns, partial(Gated, tmp_path), **GOAL, build_in_workers=resident)
    runs, errors = make(), []

    def run():
        with pytest.raises(WorkerError, match="shut down") as failure:
            runs.run(executor)
        errors.append(failure.value)

    with kind(1) as executor:
        runs.step(executor)
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        assert eventually((tmp_path / "begun").exists)
        executor.shutdown(wait=False, cancel_futures=True)
        ended = eventually(lambda: errors)
        (tmp_path / "open").touch()
    assert (ended, runs.n_observations) == (True, 6 * 1280)
    with pytest.raises(WorkerError, match="shut down"):
        runs.run(executor)
    with ThreadPoolExecutor(1) as another:
        assert runs.run(another) == make().run(another)


def dies_once(trigger, rng, n):
    if trigger.exists():
        trigger.unlink()
        os._exit(9)
    return rng.normal(size=n)


def test_the_default_pool_replaces_a_worker_that_dies(tmp_path):
    make = partial(ParallelRuns, lambda rng: partial(dies_once, tmp_path / "die", rng), **GOAL)
    expected = make().run(workers=1)
    (tmp_path / "die").touch()
    with pytest.warns(SkartWarning, match="exit code 9"):
        assert make().run(workers=1) == expected


@quiet
def test_a_model_that_always_crashes_is_given_up():
    with pytest.raises(WorkerError, match=r"died 3 times.*exit code 1.*__main__"):
        ParallelRuns(lambda rng: lambda n: os._exit(1), **GOAL).run(workers=1)


def test_an_error_that_cannot_be_pickled_still_shows_its_traceback():
    def simulate(n):
        raise ValueError("awkward", threading.Lock())

    with pytest.raises(WorkerError, match="cannot be pickled") as failure:
        ParallelRuns(lambda rng: simulate, **GOAL).run(workers=1)
    assert "awkward" in str(failure.value.__cause__)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"workers": 0}, "workers must be a whole number"),
        ({"executor": 4}, r"run\(workers="),
        ({"executor": ThreadPoolExecutor(1), "workers": 2}, "not both"),
    ],
)
def test_a_bad_choice_of_workers_is_named(arguments, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        ParallelRuns(lambda rng: np.zeros, **GOAL).run(**arguments)
