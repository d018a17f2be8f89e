"""Models that cannot be pickled, and so live on workers, in ``ParallelRuns`` and ``Selection``."""

import collections
import contextlib
import copy
import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import simpy
from support import eventually

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    ParallelRuns,
    Selection,
    SkartWarning,
    WorkerError,
)
from skart_stream.simpy import simulator

GOAL = {"copies": 3, "rng": 1, "min_observations": 15_000, "max_round_size": 1500, "discard": 7}
RULES = {"indifference": 0.02, "first_review": 400, "discard": 7}
LEVELS = {"a": 0.0, "b": 0.04, "c": 0.2, "d": 0.5, "e": 0.08}


class Twin:
    """Can be pickled. Its values depend on how they are asked for, as many models' do."""

    def __init__(self, rng, level=0.0):
        self.rng, self.level = np.random.default_rng(rng), level

    def __call__(self, n):
        return self.level + self.rng.normal(size=n) - self.rng.random(n)


class Bound(Twin):
    """Cannot be pickled. It logs its builds, and past 3,000 values it meets each fault once."""

    def __init__(self, rng, level=0.0, folder=None):
        super().__init__(rng, level)
        self.lock, self.folder, self.count = threading.Lock(), folder, 0
        if folder:
            with open(folder / "builds", "a") as log:
                print(os.getpid(), file=log)

    def __call__(self, n):
        self.count += n
        if self.folder and self.count > 3000:
            with contextlib.suppress(FileNotFoundError):
                (self.folder / "kill").unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            with contextlib.suppress(FileNotFoundError):
                (self.folder / "fail").unlink()
                self.divide_by_zero()
        return super().__call__(n)

    def divide_by_zero(self):
        return 1 / 0


def builds(folder):
    """The worker process of each build since the last call."""
    found = (folder / "builds").read_text().split()
    (folder / "builds").unlink()
    return [pid for pid in found if pid != str(os.getpid())]


def builders(folder=None):
    return {k: partial(Bound, seed, LEVELS[k], folder) for seed, k in enumerate(LEVELS)}


def ticks(rng):
    """SimPy, with a stream spawned from the one given."""
    env, values, own = simpy.Environment(), [], rng.spawn(1)[0]

    def clock():
        while True:
            yield env.timeout(1)
            values.append(own.random())

    env.process(clock())
    return simulator(env, values)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(scope="module")
def expected():
    with ThreadPoolExecutor(1) as executor:
        return ParallelRuns(Twin, **GOAL).run(executor)


@pytest.fixture(scope="module")
def chosen():
    choice = Selection(LEVELS, **RULES).run({name: make() for name, make in builders().items()})
    assert len({each.n_observations for each in choice.estimates.values()}) > 2
    return choice


@pytest.mark.parametrize("workers", [1, 2])
def test_each_model_is_built_once_and_gives_the_bits_of_its_twin(expected, workers, tmp_path):
    assert ParallelRuns(partial(Bound, folder=tmp_path), **GOAL).run(workers=workers) == expected
    assert len(builds(tmp_path)) == 3


def test_a_simpy_model_needs_no_setting(threads):
    twin = ParallelRuns(lambda rng: rng.spawn(1)[0].random, **GOAL).run(threads)
    assert ParallelRuns(ticks, **GOAL).run() == twin


def test_a_process_pool_lends_its_initializer_and_steps_share_their_models(expected, tmp_path):
    runs = ParallelRuns(partial(Bound, folder=tmp_path), **GOAL)
    with ProcessPoolExecutor(2, initializer=(tmp_path / "begun").touch) as pool:
        runs.step(pool)
        runs.step(pool)
        assert runs.run(pool) == expected
    assert (len(builds(tmp_path)), (tmp_path / "begun").exists()) == (3, True)


def test_build_in_workers_never_builds_here(expected, tmp_path):
    runs = ParallelRuns(partial(Bound, folder=tmp_path), **GOAL, build_in_workers=True)
    assert not (tmp_path / "builds").exists()
    assert runs.run(workers=1) == expected


def test_a_model_that_stops_being_picklable_is_pointed_to_the_setting(threads, expected):
    class Lazy(Twin):
        def __call__(self, n):
            self.lock = threading.Lock()
            return super().__call__(n)

    with pytest.raises(InvalidArgumentError, match="build_in_workers=True"):
        ParallelRuns(Lazy, **GOAL).run(threads)
    assert ParallelRuns(Lazy, **GOAL, build_in_workers=True).run(threads) == expected


def assert_survives_a_death(executor, expected, folder):
    (folder / "kill").touch()
    with pytest.warns(SkartWarning, match="A worker died.*repeats its run"):
        assert ParallelRuns(partial(Bound, folder=folder), **GOAL).run(executor) == expected
    assert len(builds(folder)) > 3


def assert_survives_an_error(executor, expected, folder):
    (folder / "fail").touch()
    runs = ParallelRuns(partial(Bound, folder=folder), **GOAL)
    with pytest.raises(ZeroDivisionError) as failure:
        runs.run(executor)
    text = "".join(traceback.format_exception(failure.value))
    assert ("divide_by_zero" in text, "In copy" in text, runs.n_observations > 0) == (True,) * 3
    assert runs.run(executor) == expected


def test_a_death_or_an_error_changes_no_bit(expected, threads, tmp_path):
    assert_survives_a_death(None, expected, tmp_path)
    for executor in None, threads:
        assert_survives_an_error(executor, expected, tmp_path)


def test_resumes_from_a_checkpoint_after_any_round(threads, expected):
    runs = ParallelRuns(Bound, **GOAL)
    while not runs.done:
        runs.step(threads)
        runs = copy.deepcopy(runs)
    assert runs.outcome == expected


def test_a_checkpoint_of_builders_needs_trust(threads, monkeypatch):
    data = ParallelRuns(Bound, **GOAL).to_bytes()
    monkeypatch.delattr(pickle, "loads")
    with pytest.raises(CheckpointError, match="trusted=True"):
        ParallelRuns.from_bytes(data).run(threads)


def test_a_model_that_does_not_repeat_itself_is_refused_and_nothing_is_lost(threads):
    runs = ParallelRuns(lambda rng: Bound(None), **GOAL)
    runs.step(threads)
    runs = copy.deepcopy(runs)
    before = runs.to_bytes()
    with pytest.raises(WorkerError, match="not the same as before"):
        runs.run(threads)
    assert runs.to_bytes() == before


def test_mistakes_are_named():
    with pytest.raises(InvalidArgumentError, match=r"simpy\.simulator"):
        ParallelRuns(lambda rng: simpy.Environment(), **GOAL)
    with pytest.raises(InvalidArgumentError, match="cannot send a task to a chosen worker"):
        ParallelRuns(Bound, **GOAL).run(Executor())
    with pytest.raises(InvalidArgumentError, match="True or False"):
        ParallelRuns(Bound, **GOAL, build_in_workers="yes")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_selection_on_workers_makes_the_serial_choice(chosen, workers, tmp_path):
    assert Selection(LEVELS, **RULES).run(build=builders(tmp_path), workers=workers) == chosen
    homes = builds(tmp_path)
    # With two workers each system has a process, so whichever two are left can run side by side.
    assert (len(homes), len(set(homes))) == (5, {1: 4, 2: 5}[workers])


def test_a_selection_frees_the_systems_that_it_drops(tmp_path):
    class Counting(Selection):
        def save(self, path):
            alive.append((len(self.requests), len(set(multiprocessing.active_children()) - others)))

    alive, others = [], set(multiprocessing.active_children())
    Counting(LEVELS, **RULES).run(build=builders(), workers=2, checkpoint=tmp_path / "unused")
    assert alive[-1] == (0, alive[-2][0])
    assert max(count for _, count in alive) == 5 > alive[-1][1]


def test_a_selection_carries_on_from_its_checkpoint(chosen, threads, tmp_path):
    path = tmp_path / "race.skart"
    (tmp_path / "fail").touch()
    with pytest.raises(ZeroDivisionError):
        Selection(LEVELS, **RULES).run(build=builders(tmp_path), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(CheckpointError, match=r"would erase.*Selection\.load"):
        Selection(LEVELS, **RULES).run(build=builders(), checkpoint=path)
    reseeded = {name: partial(Bound, 99, level) for name, level in LEVELS.items()}
    with pytest.raises(WorkerError, match="not the same as before"):
        Selection.load(path).run(build=reseeded, executor=threads, checkpoint=path)
    assert path.read_bytes() == before
    assert Selection.load(path).run(build=builders(), executor=threads, checkpoint=path) == chosen
    assert Selection.load(path).outcome == chosen


def test_a_selection_begun_in_this_process_carries_on_in_workers(threads):
    build = {seed: lambda seed=seed: ticks(np.random.default_rng(seed)) for seed in range(3)}
    whole, begun = (Selection(build, indifference=0.05, first_review=400) for _ in range(2))
    begun.feed(1, build[1]()(555))
    choice = whole.run({name: make() for name, make in build.items()})
    assert begun.run(build=build, executor=threads) == choice


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"systems": builders() | {"a": lambda: None}}, "If it builds the model, pass build="),
        ({"systems": {k: Twin(0) for k in LEVELS}, "workers": 2}, "To use workers"),
        ({"systems": {}, "build": {}}, "not both"),
        ({"build": {k: Twin(0) for k in LEVELS}}, "must take no arguments"),
        ({"build": {"a": builders()["a"]}}, "also needs a function for 'b'"),
        ({"build": list(builders().values())}, "Pass build="),
        ({"build": builders() | {"b": partial(Twin, threading.Lock())}}, "'b' cannot be pickled"),
        ({"build": builders() | {"b": list}}, "must return a simulate"),
    ],
)
def test_a_selection_names_mistakes(arguments, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        Selection(LEVELS, **RULES).run(**arguments)


def test_a_cold_restart_cannot_make_builders_count_twice():
    selection = Selection(LEVELS, **RULES)
    selection.feed("a", builders()["a"]()(100))
    selection.cold_restart(10)
    with pytest.raises(InvalidArgumentError, match="same values twice"):
        selection.run(build=builders())


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_dask_actors_give_the_same_bits_through_errors_and_deaths(expected, chosen, tmp_path):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path}
    with (
        LocalCluster(
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            **settings,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        executor = client.get_executor()
        assert Selection(LEVELS, **RULES).run(build=builders(tmp_path), executor=executor) == chosen
        assert sorted(collections.Counter(builds(tmp_path)).values()) == [2, 3]
        assert eventually(lambda: not cluster.scheduler.tasks)
        assert_survives_a_death(executor, expected, tmp_path)
        assert_survives_an_error(executor, expected, tmp_path)
        runs = ParallelRuns(Bound, **GOAL)
        runs.step(executor)
        executor.shutdown(wait=False)
        with pytest.raises(WorkerError, match="shut down"):
            runs.run(executor)
        assert runs.run(client.get_executor()) == expected
